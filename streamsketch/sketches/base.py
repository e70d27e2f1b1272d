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
    """The base class of the six sketches, which holds what they share. Do not build it directly.

    A sketch summarises a stream of updates in bounded memory. Each update adds a number, the delta,
    to a key. A key's value is the sum of its deltas, and its magnitude is that value without the
    sign. The sketch keeps sums of many keys' values in counters, or cells. The noise in a key's
    estimate comes from the other keys that share its cells.

    A key can be an integer, a string, bytes, a float, a `Decimal`, a date, a time, a duration, a
    UUID, an IP address, or a tuple of keys. A `HeavyHitterSketch` takes only its `key_type`, and a
    `BlockHeavyHitterSketch` only integers.

    Two sketches can be combined if they have the same class and parameters. Only the k of a
    `TopKSketch` may differ. Sketches also work with `pickle` and `copy`.

    Operators
    ---------
    a + b, a += b, sum(sketches)
        The sketch of both streams together. To add many sketches, use `merge_all`.
    a - b, a -= b, -a
        The sketch of each key's value in a minus its value in b, or of the negated values.
    a * c, c * a, a *= c
        Multiply every value by the number c, which must be whole unless the dtype is "float64".
    a / c, a /= c
        Divide every value by c. The dtype must be "float64", which a `DifferenceSketch` never is.
    a == b
        Whether the sketches can be combined and have equal counters.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> monday, tuesday = TopKSketch(), TopKSketch()
    >>> monday.update("tea", 5)
    >>> tuesday.update("tea", 2)
    >>> (monday + tuesday).estimate("tea"), (tuesday - monday).estimate("tea")
    (7, -3)
    """

    _NOUN = "sketch"
    _FAMILY: ClassVar[Family]
    _blueprint: SketchBlueprint
    _state: SketchState

    seed = Parameter[int]("The seed that chose the hash functions.")
    dtype = Parameter[str]('The type of the counters: "int64" or "float64".')
    hash = Parameter[str]('The hash algorithm: "xxh64" or "murmur3".')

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
        """The counters as a flat, read-only array.

        It is a view in which later updates show, except that a `TopKSketch` and a
        `DifferenceSketch` give a copy.
        """
        return np.asarray(self._lock.read(self._state.counters).data.toreadonly())

    # Updates.

    @native_call
    def update(self, key: object, delta: object = 1, *, nulls: str = "refuse") -> None:
        """Add `delta` to the value of `key`. A negative delta takes away.

        `nulls` says what to do if the key or the delta is missing, as in `update_many`.
        """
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
        """Add a batch of updates. For many keys, this is faster than a loop over `update`.

        If a list, an array or another batch with a length holds a bad item, nothing is added. From
        an iterator, everything before the bad item is added. The error gives its position.

        Parameters
        ----------
        keys : iterable or mapping
            A list, NumPy array, pandas or Polars Series, Arrow array or other iterable of keys.
            Each row of a DataFrame is one tuple key, for a sketch that takes tuples. A mapping,
            such as a `Counter`, gives both the keys and their deltas.
        deltas : number or iterable, optional
            One number for all the keys, or one for each, paired by position. The default is 1. If
            the keys are pairs that end in a number, pass `deltas=1` to show that they are keys.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, such as None or NaN. "refuse" raises an error, and
            "skip" drops the row. "count" counts a missing key, or member of a tuple, as None, and
            drops a row whose delta is missing. A `HeavyHitterSketch` or `BlockHeavyHitterSketch`
            cannot hold the key None, so it raises an error for that.
        threads : int
            How many threads may share a large batch with a length. The result is the same, and each
            thread needs its own copy of the counters. A float64 sketch, a `TopKSketch` and a
            `DifferenceSketch` ignore it.

        Raises
        ------
        OverflowError
            If a counter would leave the range of its dtype.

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
        """Estimate the value of `key`, as one number with no interval.

        For intervals, use `query`. It also keeps the keys that you name from adding noise to each
        other.
        """
        return cast(float, self.estimate_many(One(key)).item())

    def estimate_many(self, keys: Iterable[object]) -> Array:
        """Return the `estimate` of each of `keys`, as an array of the sketch's dtype."""
        estimate = partial(self._lock.read, self._state.estimates)
        parts = [estimate(hashed) for _, hashed in hashed_parts(self._layout, keys)]
        estimates = np.concatenate([np.empty(0, self.dtype), *parts])
        return estimates + 0.0 if self._blueprint.real else estimates  # No -0.0.

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = 0.95
    ) -> Estimates:
        """Estimate the values of a set of keys together, with an interval for each.

        The sketch solves for all the keys at once, so the error comes from the keys outside the
        set. A large key in the set does not disturb a small one, as it can in `estimate`.

        Parameters
        ----------
        S : iterable
            The keys, in any collection that `update_many` takes. Their order does not matter.
        method : {"refine", "peel"}
            "peel" is the algorithm of Price's set query paper, as written. "refine" is more
            accurate, needs fewer cells, and marks the keys that it cannot determine as not
            `resolved`. A `TopKSketch` and a `DifferenceSketch` answer alike for both.
        confidence : float
            The share of the keys whose intervals should hold the true value.

        Returns
        -------
        Estimates
            A mapping from each key to its estimate.

        Raises
        ------
        RecoveryError
            If the sketch has too few cells for "peel" to finish. The message says how many would
            do.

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
        """Estimate the l2 norm: the square root of the sum of all keys' squared values.

        The square of the result has the error that `dot` describes.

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
        """Estimate the inner product: the sum, over all keys, of this value times the other's.

        The standard error is at most about `sqrt(2 / w) * self.norm() * other.norm()`. Here w is
        the `width` of a `CountSketch`, and `cells` for the sketches that have that attribute. For a
        `TopKSketch` it is 768 at 256 KiB, and doubles at each power of two of the budget. The error
        does not shrink with the true product, so two streams with no key in common can give a large
        result, and a cosine that you work out from it can exceed 1.

        Parameters
        ----------
        other : sketch
            A sketch of the same class, with the same parameters.
        """
        work = partial(self._state.product, like(self, other)._state)
        return math.prod(self._lock.read_with(other._lock, work))

    # The algebra.

    subtract, clear, astype = algebra.subtract, algebra.clear, algebra.astype
    __sub__, __isub__, __neg__ = algebra.difference, algebra.subtract_in_place, algebra.negate
    __mul__ = __rmul__ = algebra.multiply
    __imul__ = algebra.multiply_in_place
    __truediv__, __itruediv__ = algebra.divide, algebra.divide_in_place
