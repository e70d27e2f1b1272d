"""The keys on which two replicas differ, exactly, from bytes in proportion to their number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NoReturn

from .._difference import pieces as streams
from .._difference.answers import Vector, exact, too_full
from .._difference.layout import LARGEST_K, DifferenceLayout, cells_for
from .._difference.peeling import Peeling
from .._difference.state import Differences, NativeTable
from .._engines import native_call
from .._layout import MAX_KEY_BYTES, Array
from .._parameters import checked_integer
from .._storage import kinds
from ..estimates import Estimates
from ._blueprint import Family, Parameter
from ._candidates import keys_in
from .base import Sketch

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self


def _shown(parameters: Mapping[str, object]) -> Mapping[str, object]:
    return {name: value for name, value in parameters.items() if name != "dtype"}


class DifferenceSketch(Sketch):
    """Any number of keys go in. While at most about k are other than zero, all come back exactly.

    So the difference of two replicas' sketches gives every key on which they differ. Every answer
    is exact, or raises `RecoveryError`: `estimate`, `query`, `norm` and `dot` recover the whole
    vector first. Deltas are whole numbers, and a value can be recovered while it fits an int64.

    Parameters
    ----------
    k : int
        How many keys may be other than zero when the sketch is read. With up to k, `recover`
        succeeds for at least 999 seeds in 1,000. A generous k costs memory, but `pieces` sends
        no more for it.
    max_key_bytes : int
        Strings and bytes up to this length, UUIDs from 16, and other keys whose names fit come
        back whole, as integers always do. The rest come back as `PartialKey`s.
    seed, hash
        As for `CountSketch`.

    Examples
    --------
    >>> here, there = DifferenceSketch(), DifferenceSketch()
    >>> here.update_many(range(100_000))
    >>> there.update_many(range(2, 100_001))
    >>> dict(here.reconcile(there.pieces()))
    {0: 1, 1: 1, 100000: -1}
    """

    _FAMILY = Family(kinds.DIFFERENCE, NativeTable, DifferenceLayout, _shown)

    _state: Differences

    k = Parameter[int]()
    max_key_bytes = Parameter[int]()
    cells = Parameter[int]()

    def __init__(
        self, k: int = 1000, *, max_key_bytes: int = 0, seed: int = 0, hash: str = "xxh64"
    ) -> None:
        k = checked_integer("k", k, 1, LARGEST_K)
        max_key_bytes = checked_integer("max_key_bytes", max_key_bytes, 0, MAX_KEY_BYTES)
        self._configure(k, max_key_bytes, cells_for(k), seed=seed, dtype="int64", hash=hash)

    @property
    def total(self) -> int:
        """The sum of all deltas, exactly."""
        return self._lock.read(self._state.sums).total

    @property
    def counters(self) -> Array:
        """The sum of the deltas in each cell now, modulo 2**64. The cells hold more than this."""
        return super().counters

    @native_call
    def update_many(
        self,
        keys: Iterable[object],
        deltas: object = None,
        *,
        nulls: str = "refuse",
        threads: int = 1,
    ) -> None:
        """Add a batch, on one thread. A frame gives one tuple a row. See `Sketch.update_many`."""
        self._add_many(keys, deltas, nulls, threads)

    def estimate(self, key: object) -> int:
        """The exact value of `key`. Each call costs a `recover`, and raises as that does."""
        return int(super().estimate(key))

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = 0.95
    ) -> Estimates:
        """The exact values of a set of keys, by `recover`. The two options make no difference."""
        return super().query(S, method=method, confidence=confidence)

    def norm(self) -> float:
        """The l2 norm of the vector that `recover` gives."""
        return super().norm()

    def dot(self, other: Self) -> float:
        """The inner product of the vectors that `recover` gives for the two sketches."""
        return super().dot(other)

    def recover(
        self, *, candidates: Iterable[object] | None = None, partial: bool = False
    ) -> Estimates:
        """Every key that is not zero, with its exact value, the largest in magnitude first.

        A checksum of the whole vector confirms the answer. A string and its UTF-8 bytes are one
        key, which comes back as a str if it is valid UTF-8, unless a candidate has it as bytes.

        Parameters
        ----------
        candidates : iterable, optional
            Full keys, to replace the `PartialKey`s of those that are too long to be spelled.
        partial : bool
            If the sketch is too full, give the keys that could be found, with an infinite `cutoff`.

        Raises
        ------
        RecoveryError
            If the sketch is too full, or a value has left int64. The message, and the attribute
            `differences`, say about how many keys are not zero.

        Examples
        --------
        >>> old, new = DifferenceSketch(max_key_bytes=8), DifferenceSketch(max_key_bytes=8)
        >>> old.update_many({"bolts": 40, "nuts": 75, "pins": 3})
        >>> new.update_many({"bolts": 40, "nuts": 60, "rivets": 9})
        >>> dict((new - old).recover())
        {'nuts': -15, 'rivets': 9, 'pins': -3}
        """
        layout, cutoff, advice = self._state.dimensions, 0.0, ""
        peeling = Peeling(layout, self._lock.read(self._state.lanes), whole=True)
        if not peeling.extend(layout.cells):
            error = too_full(peeling.keys_in_all(), layout.k)
            if not partial:
                raise error
            cutoff, advice = math.inf, f"The list is not whole: {error}."
        return self._listed(Vector(layout, peeling.found), candidates, cutoff, advice)

    def _listed(
        self, vector: Vector, candidates: Iterable[object] | None, cutoff: float, advice: str = ""
    ) -> Estimates:
        keys = None if candidates is None else keys_in(self._state.dimensions, candidates, True)
        return exact(vector.keys(keys), vector.values, cutoff, advice)

    def pieces(self) -> Iterator[bytes]:
        """This sketch as it is now, coarsest first, for the other side's `reconcile`.

        Send each piece as one message, in order, until the other side has enough.

        Examples
        --------
        >>> len(next(DifferenceSketch().pieces()))  # All that equal replicas need.
        68
        """
        return streams.write(self._state.dimensions, self._lock.read(self._state.lanes))

    def reconcile(
        self, pieces: Iterable[Buffer], *, candidates: Iterable[object] | None = None
    ) -> Estimates:
        """`(self - theirs).recover()`, from as few of `theirs.pieces()` as that takes.

        The two sides may differ in k, and the smaller one counts. This sketch is not changed.

        Parameters
        ----------
        pieces : iterable of bytes
            The next is asked for only when it is needed, so a generator can fetch each on demand.
        candidates : iterable, optional
            As for `recover`.

        Raises
        ------
        RecoveryError
            If too many keys differ, or the pieces end too soon.
        CorruptSketchError
            If a piece is damaged, repeated or out of order.
        IncompatibleSketchError
            If the pieces come from a sketch with another `max_key_bytes`, seed or hash.

        Examples
        --------
        >>> mine, theirs = DifferenceSketch(100), DifferenceSketch(5000)
        >>> mine.update_many([1, 2, 3, 3])
        >>> theirs.update_many([2, 3, 4])
        >>> dict(mine.reconcile(theirs.pieces()))
        {1: 1, 3: 1, 4: -1}
        """
        vector = streams.reconcile(
            self._state.dimensions, self._lock.read(self._state.lanes), pieces
        )
        return self._listed(vector, candidates, 0.0)

    def shrink(self, k: int) -> Self:
        """The sketch that any smaller k would have given.

        Examples
        --------
        >>> large, small = DifferenceSketch(1000), DifferenceSketch(7)
        >>> for sketch in (large, small):
        ...     sketch.update_many(range(5000))
        >>> large.shrink(7) == small
        True
        """
        if (k := checked_integer("k", k)) > self.k:
            raise ValueError(f"cannot shrink k={self.k:,} to {k:,}: build a new sketch")
        blueprint = self._blueprint.but(k=k, cells=min(self.cells, cells_for(k)))
        return self._on(blueprint, self._lock.read(self._state.folded, blueprint))

    def __truediv__(self, divisor: float) -> NoReturn:
        raise TypeError("a DifferenceSketch holds whole numbers, so it cannot be divided")

    __itruediv__ = __truediv__  # type: ignore[assignment]
