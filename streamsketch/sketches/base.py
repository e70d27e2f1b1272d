"""The base of every sketch: its public calls, each handed on to the part that does the work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from .. import algebra, engines, storage
from ..inputs.feeding import feed, feed_one
from ..inputs.objects import mark_of
from ..inputs.parts import Hashed
from ..inputs.reading import KeySet, One, hashed_parts, read_set
from ..keys.fingerprints import fingerprint
from ..keys.plain import plain
from ..layout import Array, Hashing, Layout
from ..parameters import fraction, one_of, whole
from ..partial_key import PartialKey
from ..recovery.estimates import Estimates
from ..recovery.products import inner_product
from ..recovery.set_query import query
from ..state.base import State
from ..state.counters import Counters
from .blueprint import Blueprint, Parameter

if TYPE_CHECKING:
    from typing_extensions import Self

_MAX_THREADS = 1024
_HEADROOM = 2.0**200
_LARGE_FLOAT = 2.0**823


class Sketch(storage.Storable, engines.Core):
    """The base of the sketch classes, for `isinstance` and annotations.

    A sketch is a blueprint and a state. A subclass names its stored `_KIND`, and turns that kind's
    fields into a layout in `_lay_out`.
    """

    _KIND: ClassVar[storage.Kind]
    _STATE: ClassVar[type[State]] = Counters
    _FREE: ClassVar[tuple[str, ...]] = ()
    """The parameters in which sketches that are combined may differ."""

    seed = Parameter[int]()
    dtype = Parameter[str]()
    hash = Parameter[str]()

    @classmethod
    def _lay_out(cls, hashing: Hashing, *fields: Any) -> Layout[Any]:
        """Check the stored fields, which may come from a file, and give their layout."""
        raise NotImplementedError

    @classmethod
    def _shown(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters as a user knows them."""
        return parameters

    def _configure(self, *fields: Any, seed: Any, dtype: Any, hash: Any) -> None:
        blueprint = Blueprint.of(type(self), fields, seed, dtype, hash)
        self._attach(blueprint, blueprint.state())

    def _attach(self, blueprint: Blueprint[Any], state: State) -> None:
        self._blueprint, self._layout, self._state = blueprint, blueprint.layout, state
        if engines.active.NAME == "native":
            self._bind(*state.binding())

    def __repr__(self) -> str:
        return repr(self._blueprint)

    @property
    def counters(self) -> Array:
        """A flat, read-only view of the counters. It follows later updates, but for a
        `TopKSketch`, which works them out on each call."""
        return np.asarray(self._state.read(memoryview).toreadonly())  # type: ignore[arg-type]

    @property
    def nbytes(self) -> int:
        """The memory that the counters and any names take."""
        return self._state.nbytes

    # Updates.

    def _update(self, key: Any, delta: Any = 1, *, nulls: str = "refuse") -> None:
        feed_one(self._blueprint, key, delta, nulls, self._state.add_batch)

    def _identify(self, key: Any) -> tuple[int, int] | None:
        """For the native engine: the fingerprint and the mark of a key that it cannot read."""
        if isinstance(key, PartialKey):
            return None
        checked = plain(key)
        return fingerprint(self._layout.hashing, checked), mark_of(checked)

    def update_many(
        self, keys: Iterable[Any], deltas: Any = None, *, nulls: str = "refuse", threads: int = 1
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
        if type(threads) is int and threads == 1 and self._try_many(keys, deltas, nulls):
            return
        threads = whole("threads", threads, 1, _MAX_THREADS)
        add = partial(self._state.add_batch, threads=threads)
        feed(self._blueprint, keys, deltas, nulls, add)

    # Questions.

    def _estimate(self, key: Any) -> Any:
        return self.estimate_many(One(key)).item()

    def estimate_many(self, keys: Iterable[Any]) -> Array:
        """The point estimate of each key, as an array of the sketch's dtype."""
        estimate = self._estimator()
        parts = [estimate(hashed) for _, hashed in hashed_parts(self._layout, keys)]
        estimates = np.concatenate([np.empty(0, self.dtype), *parts])
        return estimates + 0.0 if self._blueprint.real else estimates  # No -0.0.

    def _estimator(self) -> Callable[[Hashed], Array]:
        def medians(fingerprints: Array, counters: Array) -> Array:
            layout = self._layout
            return engines.active.estimate(layout.table, layout.table_of(counters), fingerprints)

        return lambda hashed: self._state.read(partial(medians, hashed.keys.fingerprints))

    @property
    def _repetitions(self) -> int:
        return 1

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
        return self._query(read_set(self._layout, S), method, confidence)

    def _query(self, keys: KeySet, method: str, confidence: float) -> Estimates:
        def decode(counters: Array) -> Estimates:
            table, cells = self._layout.table, self._layout.table_of(counters)
            return query(
                table, cells, keys.values, keys.fingerprints, confidence, method, self._repetitions
            )

        return self._state.read(lambda counters: self._decode(decode, counters))

    def _decode(self, decode: Callable[[Array], Estimates], counters: Array) -> Estimates:
        """Decoders add counters up, so floats near the top of their range are scaled down first."""
        if self._state.bound < _LARGE_FLOAT:
            return decode(counters)
        return decode(counters / _HEADROOM)._times(_HEADROOM)

    def _decode_snapshot(self, decode: Callable[[Array], Estimates]) -> Estimates:
        """For a decoder that may take long, and so should not hold up updates."""
        snapshot = self.copy()
        return snapshot._decode(decode, snapshot._state.read(np.asarray))

    def _product(self, other: State) -> tuple[float, float, float]:
        table, table_of = self._layout.table, self._layout.table_of
        return self._state.read_with(
            other, lambda a, b: inner_product(table, table_of(a), table_of(b))
        )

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
        square, unit, _ = self._product(self._state)
        return math.sqrt(square) * unit

    def dot(self, other: Self) -> float:
        """An estimate of the inner product with the vector of a like sketch.

        With rows of w cells, its standard error is at most sqrt(2 / w) times the product of the two
        norms, however small the true product is. So a cosine can pass 1.
        """
        return math.prod(self._product(self._state_of(other)))

    # The algebra.

    def _is_kin(self, other: object) -> bool:
        return isinstance(other, Sketch)

    def _state_of(self, other: object) -> State:
        if not isinstance(other, Sketch):
            raise TypeError(f"expected a sketch, not {type(other).__name__}")
        self._blueprint.require_like(other._blueprint)
        return other._state

    def merge(self, other: Self) -> Self:
        """Add the stream of a like sketch, in place. A failed merge changes nothing.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> a, b = CountSketch(100), CountSketch(100)
        >>> a.update("x", 5)
        >>> b.update("x", 2)
        >>> (a - b).estimate("x"), (3 * b).estimate("x"), a.merge(b).estimate("x")
        (3, 6, 7)
        """
        self._state.combine(self._state_of(other), np.add)
        return self

    def subtract(self, other: Self) -> Self:
        """Take away the stream of a like sketch, in place. A failure changes nothing."""
        self._state.combine(self._state_of(other), np.subtract)
        return self

    def _scale(self, factor: Any, operation: np.ufunc) -> None:
        self._state.scale(self._blueprint.checked_factor(factor, operation), operation)

    def clear(self) -> None:
        """Set every counter to zero."""
        self._state.clear()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        alike = not self._blueprint.difference(other._blueprint)
        return alike and self._state.equals(other._state)

    __add__ = algebra.add
    __radd__ = algebra.add_to_zero
    __iadd__ = algebra.add_in_place
    __sub__ = algebra.subtract
    __isub__ = algebra.subtract_in_place
    __neg__ = algebra.negate
    __mul__ = __rmul__ = algebra.multiply
    __truediv__ = algebra.divide
    __itruediv__ = algebra.divide_in_place
    __imul__ = algebra.multiply_in_place
    __hash__ = None  # type: ignore[assignment]
    __array_ufunc__ = None  # So that `np.float64(2) * sketch` comes to __rmul__.

    # Copies and the stored form.

    def copy(self) -> Self:
        return blueprint_of(self).sketch(self._state.copy())

    def empty_like(self) -> Self:
        """An empty sketch that can be merged with this one."""
        return blueprint_of(self).sketch()

    def astype(self, dtype: Any) -> Self:
        """A copy with another type of counter: "float64" to decay it, or to join one that is.

        Integers above 2**53 are rounded. Floats become "int64" only if all are whole and fit.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(100)
        >>> sketch.update("a", 5)
        >>> (sketch.astype("float64") / 2).estimate("a")
        2.5
        """
        blueprint = blueprint_of(self).but(dtype=dtype)
        if blueprint.dtype == self.dtype:
            return self.copy()
        converted = self._state.export(lambda held: blueprint.state(held.astype(blueprint.dtype)))
        return blueprint.sketch(converted)

    def to_bytes(self, compress: bool = False) -> bytes:
        return self._state.export(storage.encode, self._blueprint.description, compress)

    @classmethod
    def _restore(cls, record: storage.Record) -> Self | None:
        if record.class_name != cls._KIND.name:
            return None
        blueprint = Blueprint.stored(cls, record.description)
        return blueprint.sketch(blueprint.state(record.held(blueprint.layout.size)))


S = TypeVar("S", bound=Sketch)


def blueprint_of(template: S) -> Blueprint[S]:
    if not isinstance(template, Sketch):
        raise TypeError(f"template must be a sketch, not {type(template).__name__}")
    return template._blueprint


def state_of(sketch: Sketch) -> State:
    """The state itself: a change to it is a change to the sketch."""
    return sketch._state
