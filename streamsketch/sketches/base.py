"""The calls that every sketch answers: updates, point estimates, the set query and norms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import engines
from ..engines.layout import Array
from ..inputs.batches import Batch, feed
from ..inputs.deltas import plain_number
from ..inputs.keys import chunks, plain_key, read_keys, read_set
from ..partial_key import PartialKey
from ..recovery.estimates import Estimates
from ..recovery.set_query import set_query
from ..recovery.system import unit_of
from .drafts import add_batch
from .linear import Linear
from .parameters import fraction, one_of, whole

if TYPE_CHECKING:
    from typing_extensions import Self

_MAX_THREADS = 1024
_HEADROOM = 2.0**200
_LARGE_FLOAT = 2.0**823


class Sketch(Linear):
    """The base of the four sketch classes, for `isinstance` and annotations."""

    @property
    def _repetitions(self) -> int:
        return 1

    def _update(self, key: Any, delta: Any = 1) -> None:
        keys, delta = [plain_key(self._layout, key, None)], plain_number(delta, self._real, None)
        add_batch(self._counters, Batch(self._layout, self._real, keys, delta, 1))

    def update_many(self, keys: Iterable[Any], deltas: Any = None, *, threads: int = 1) -> None:
        """Add a batch of updates.

        A batch with a length is added whole or not at all. From an iterator, everything before
        a bad item is added, and the error gives the item's position.

        Parameters
        ----------
        keys : iterable or mapping
            A list, array, pandas or Polars Series, Arrow array or any iterable of integers,
            strings or bytes. A mapping, such as a Counter, gives the deltas too.
        deltas : number or iterable, default 1
            One number for every key, or one for each, paired by position.
        threads : int
            How many threads share a large batch of an int64 sketch. Each needs `nbytes` of
            memory. The result is the same.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(100)
        >>> sketch.update_many(["a", "b", "a"])
        >>> sketch.update_many({"a": 10, "b": -1})
        >>> sketch.estimate_many(["a", "b"]).tolist()
        [12, 0]
        """
        threads = whole("threads", threads, 1, _MAX_THREADS)
        add = partial(add_batch, self._counters, threads=threads)
        feed(self._layout, self._real, keys, deltas, add)

    def _estimate(self, key: Any) -> Any:
        key = key if isinstance(key, PartialKey) else plain_key(self._layout, key, None)
        return self.estimate_many([key]).item()

    def estimate_many(self, keys: Iterable[Any]) -> Array:
        """The point estimate of each key, as an array of the sketch's dtype."""

        def estimate(fingerprints: Array) -> Array:
            table, engine = self._layout.table, engines.active
            return self._counters.read(
                lambda c: engine.estimate(table, self._layout.table_of(c), fingerprints)
            )

        parts = [
            estimate(read_keys(self._layout, *chunk, partial=True).fingerprints)
            for chunk in chunks(keys)
        ]
        estimates = np.concatenate([np.empty(0, self.dtype), *parts])
        return estimates + 0.0 if self._real else estimates  # No -0.0.

    def query(
        self, S: Iterable[Any], *, method: str = "refine", confidence: float = 0.95
    ) -> Estimates:
        """Estimate a set of keys together, so that they add nothing to each other's error.

        Parameters
        ----------
        S : iterable
            The keys, in any form that `update_many` takes. Their order does not matter.
        method : {"refine", "peel"}
            "peel" is the paper's algorithm as written. "refine" is more accurate, needs fewer
            cells, and marks the keys that it cannot determine.
        confidence : float
            The share of true values that the intervals should cover.

        Raises
        ------
        RecoveryError
            If "peel" gets stuck.

        Examples
        --------
        >>> from streamsketch import SetQuerySketch
        >>> sketch = SetQuerySketch(2)
        >>> sketch.update_many({"a": 2**60 + 1, "b": -7})
        >>> dict(sketch.query(["a", "b"]))
        {'a': 1152921504606846977, 'b': -7}
        """
        method = one_of("method", method, ("refine", "peel"))
        confidence = fraction("confidence", confidence)
        index, fingerprints = read_set(self._layout, S)
        distinct, rows = np.unique(fingerprints, return_inverse=True)

        def decode(counters: Array) -> Estimates:
            table, cells = self._layout.table, self._layout.table_of(counters)
            answer = set_query(table, cells, distinct, confidence, method, self._repetitions)
            return answer.estimates(index, rows, confidence)

        return self._counters.read(lambda counters: self._decode(decode, counters))

    def _decode(self, decode: Callable[[Array], Estimates], counters: Array) -> Estimates:
        """Decoders add counters up, so floats near the top of their range are scaled down first."""
        if self._counters.bound < _LARGE_FLOAT:
            return decode(counters)
        return decode(counters / _HEADROOM)._times(_HEADROOM)

    def _decode_snapshot(self, decode: Callable[[Array], Estimates]) -> Estimates:
        """For a decoder that may take long, and so should not hold up updates."""
        snapshot = self.copy()
        return snapshot._decode(decode, snapshot._counters.array)

    def _product(self, mine: Array, theirs: Array) -> tuple[float, float, float]:
        """The inner product, as a number and two units that it is still to be multiplied by."""
        table = self._layout.table
        a, b = (
            self._layout.table_of(counters).reshape(table.rows, -1) for counters in (mine, theirs)
        )
        units = unit_of(a), unit_of(b)
        by_row = np.einsum("ij,ij->i", a / units[0], b / units[1]) / table.picks
        return float(np.median(by_row)), *units

    def norm(self) -> float:
        """An estimate of the l2 norm of the stream's vector.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(1000)
        >>> sketch.update_many({"a": 3, "b": -4})
        >>> sketch.norm(), sketch.dot(sketch)
        (5.0, 25.0)
        """
        square, unit, _ = self._counters.read(lambda counters: self._product(counters, counters))
        return math.sqrt(square) * unit

    def dot(self, other: Self) -> float:
        """An estimate of the inner product with the vector of a like sketch."""
        return math.prod(self._counters.read_with(self._counters_of(other), self._product))


def require_sketch(template: object) -> None:
    if not isinstance(template, Sketch):
        raise TypeError(f"template must be a sketch, not {type(template).__name__}")
