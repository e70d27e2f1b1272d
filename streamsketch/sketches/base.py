"""The base of every sketch: its updates and questions, each handed on to its state."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from .. import _engines
from .._engines import native_call
from .._inputs.feeding import feed, feed_one
from .._inputs.reading import One, hashed_parts, read_set
from .._layout import AnyLayout, Array
from .._parameters import checked_integer, fraction, one_of
from .._state import algebra
from .._state.base import Blueprint, SketchState
from .._state.lock import Lock
from .._state.summable import Summable, like
from .._storage.fields import Reader
from .._storage.records import Record
from ..errors import CorruptSketchError
from ..estimates import Estimates
from ._blueprint import Family, Parameter, SketchBlueprint

if TYPE_CHECKING:
    from typing_extensions import Self

_MAX_THREADS = 1024


class Sketch(Summable):
    """The base of the sketch classes, for `isinstance` and annotations."""

    _NOUN = "sketch"
    _FAMILY: ClassVar[Family]
    _blueprint: SketchBlueprint
    _state: SketchState

    seed = Parameter[int]()
    dtype = Parameter[str]()
    hash = Parameter[str]()

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if hasattr(cls, "_FAMILY"):
            cls._STORED_AS = cls._FAMILY.kind.name
        if "_FAMILY" in vars(cls):
            _engines.specialise(cls, *{"update", "estimate"} - vars(cls).keys())

    @property
    def _layout(self) -> AnyLayout:
        return self._blueprint.layout

    def _configure(self, *fields: float, seed: object, dtype: object, hash: object) -> None:
        blueprint = SketchBlueprint.of(type(self), fields, seed, dtype, hash)
        self._attach(blueprint, blueprint.state(), Lock())

    @classmethod
    def _stored_blueprint(cls, record: Record) -> tuple[Blueprint, Reader]:
        description = record.header.description
        try:
            blueprint = SketchBlueprint.of(cls, *description[1:])
        except ValueError as error:
            raise CorruptSketchError(f"the header is damaged: {error}") from None
        return blueprint, record.reader(blueprint.layout.size)

    @property
    def counters(self) -> Array:
        """The counters, as a flat, read-only view that follows later updates."""
        return np.asarray(self._lock.read(self._state.counters).data.toreadonly())

    # Updates.

    @native_call
    def update(self, key: object, delta: object = 1, *, nulls: str = "refuse") -> None:
        """Add `delta` to `key`. A negative delta deletes. `nulls` is as in `update_many`."""
        feed_one(self._blueprint, key, delta, nulls, partial(self._state.add_batch, self._lock))

    @native_call
    def update_many(
        self,
        keys: Iterable[object],
        deltas: object = None,
        *,
        nulls: str = "refuse",
        threads: int = 1,
    ) -> None:
        """Add a batch of updates.

        A batch with a length is added whole or not at all. From an iterator, everything before
        a bad item is added, and the error gives the item's position.

        Parameters
        ----------
        keys : iterable or mapping
            A list, array, pandas or Polars Series, Arrow array or any iterable of keys. A frame
            gives one tuple a row. A mapping, such as a Counter, gives the deltas too.
        deltas : number or iterable, default 1
            One number for every key, or one for each, paired by position.
        nulls : {"refuse", "skip", "count"}
            "skip" drops the rows with a null in the key or the delta. "count" takes a null as the
            key, or tuple member, None, and drops the rows with a null delta.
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
        self._add_many(keys, deltas, nulls, threads)

    def _add_many(self, keys: Iterable[object], deltas: object, nulls: str, threads: int) -> None:
        threads = checked_integer("threads", threads, 1, _MAX_THREADS)
        add = partial(self._state.add_batch, self._lock, threads=threads)
        feed(self._blueprint, keys, deltas, nulls, add)

    # Questions.

    @native_call
    def estimate(self, key: object) -> int | float:
        """The point estimate of `key`: the median of its cells."""
        return cast(float, self.estimate_many(One(key)).item())

    def estimate_many(self, keys: Iterable[object]) -> Array:
        """The point estimate of each key, as an array of the sketch's dtype."""
        estimate = partial(self._lock.read, self._state.estimates)
        parts = [estimate(hashed) for _, hashed in hashed_parts(self._layout, keys)]
        estimates = np.concatenate([np.empty(0, self.dtype), *parts])
        return estimates + 0.0 if self._blueprint.real else estimates  # No -0.0.

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = 0.95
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
        return self._lock.read(self._state.query, read_set(self._layout, S), method, confidence)()

    def norm(self) -> float:
        """An estimate of the l2 norm of the stream's vector.

        Its square has the error of `dot`.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(1000)
        >>> sketch.update_many({"a": 3, "b": -4})
        >>> sketch.norm(), sketch.dot(sketch)
        (5.0, 25.0)
        """
        square, unit, _ = self._lock.read(self._state.product, self._state)
        return math.sqrt(square) * unit

    def dot(self, other: Self) -> float:
        """An estimate of the inner product with the vector of a like sketch.

        With rows of w cells, its standard error is at most sqrt(2 / w) times the product of the two
        norms, however small the true product is. So a cosine can pass 1.
        """
        work = partial(self._state.product, like(self, other)._state)
        return math.prod(self._lock.read_with(other._lock, work))

    # The algebra.

    subtract, clear, astype = algebra.subtract, algebra.clear, algebra.astype
    __sub__, __isub__, __neg__ = algebra.difference, algebra.subtract_in_place, algebra.negate
    __mul__ = __rmul__ = algebra.multiply
    __imul__ = algebra.multiply_in_place
    __truediv__, __itruediv__ = algebra.divide, algebra.divide_in_place
