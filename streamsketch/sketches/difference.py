"""The keys on which two replicas differ, exactly, from bytes in proportion to their number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NoReturn

from .._difference import pieces as streams
from .._difference.answers import Vector, exact, for_missing_names, too_full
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
    """Finds exactly which keys differ between two copies of a data set.

    Sketch each copy. Then subtract the sketches and call `recover`, or, across a network, send one
    side's `pieces` to the other's `reconcile`. The copies may hold any number of keys, because
    those that agree cancel. The size of the sketch depends on how many may differ.

    The sketch does not approximate: `recover`, `estimate`, `query`, `norm` and `dot` give the exact
    answer or raise `RecoveryError`. Deltas must be whole numbers, so the sketch cannot be divided
    or become float64. `Sketch` describes the other operators.

    Parameters
    ----------
    k : int
        The most keys that may differ, that is, have a value other than zero when you read the
        sketch. With up to k, `recover` succeeds for at least 999 seeds in 1,000. A generous k costs
        memory, but does not make `reconcile` read more bytes.
    max_key_bytes : int
        The longest key that comes back in full, in bytes. Integers always do. A string needs the
        length of its UTF-8, and a UUID needs 16. A longer key comes back as a `PartialKey`, as
        strings do with the default of 0.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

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

    k = Parameter[int]("The most keys that may differ.")
    max_key_bytes = Parameter[int]("The longest key that comes back in full, in bytes.")
    cells = Parameter[int]("How many cells the table has.")

    def __init__(
        self, k: int = 1000, *, max_key_bytes: int = 0, seed: int = 0, hash: str = "xxh64"
    ) -> None:
        k = checked_integer("k", k, 1, LARGEST_K)
        max_key_bytes = checked_integer("max_key_bytes", max_key_bytes, 0, MAX_KEY_BYTES)
        self._configure(k, max_key_bytes, cells_for(k), seed=seed, dtype="int64", hash=hash)

    @property
    def total(self) -> int:
        """The exact sum of all deltas."""
        return self._lock.read(self._state.sums).total

    @property
    def counters(self) -> Array:
        """A read-only copy of each cell's sum of deltas, modulo 2**64.

        The cells also hold sums of the keys, which this array does not show.
        """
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
        """Add a batch of updates, whose deltas must be whole numbers.

        `keys`, `deltas` and `nulls` are as in `Sketch.update_many`. This sketch ignores `threads`.
        """
        self._add_many(keys, deltas, nulls, threads)

    def estimate(self, key: object) -> int:
        """Return the exact value of `key`, or raise `RecoveryError` as `recover` does.

        Each call recovers every key. To look up many, call `recover` or `query` once.
        """
        return int(super().estimate(key))

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = 0.95
    ) -> Estimates:
        """Return the exact values of the keys `S`, or raise `RecoveryError` as `recover` does.

        The result is an `Estimates`. `method` and `confidence` make no difference to it.
        """
        return super().query(S, method=method, confidence=confidence)

    def norm(self) -> float:
        """Return the l2 norm of all keys' values, or raise `RecoveryError` as `recover` does."""
        return super().norm()

    def dot(self, other: Self) -> float:
        """Return the sum, over all keys, of this sketch's value times the value in `other`.

        It recovers both sketches, and raises `RecoveryError` if either is too full.
        """
        return super().dot(other)

    def recover(
        self, *, candidates: Iterable[object] | None = None, partial: bool = False
    ) -> Estimates:
        """List every key whose value is not zero, largest in magnitude first.

        A checksum over all the keys confirms a complete list. A string and its UTF-8 bytes are one
        key, which comes back as a str unless `candidates` has it as bytes.

        Parameters
        ----------
        candidates : iterable, optional
            Full keys. Each replaces the `PartialKey` that it matches, if the list has one.
        partial : bool
            If the sketch is too full, return the keys that could be found, and do not raise. The
            result's `cutoff` is then infinite.

        Returns
        -------
        Estimates
            A mapping from each key to its exact value.

        Raises
        ------
        RecoveryError
            If too many keys are not zero, or a value does not fit an int64. If the sketch can tell
            about how many keys there are, the error's `differences` gives that number.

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
        layout = self._state.dimensions
        keys = vector.keys(None if candidates is None else keys_in(layout, candidates, True))
        advice = f"{advice} {for_missing_names(layout, keys)}".strip()
        return exact(keys, vector.values, cutoff, advice)

    def pieces(self) -> Iterator[bytes]:
        """Return an iterator over the messages, as bytes, that the other side's `reconcile` reads.

        Send them in order, and stop when the other side has enough. The fewer keys differ, the
        fewer pieces it needs. Later updates do not change the pieces.

        Examples
        --------
        >>> len(next(DifferenceSketch().pieces()))  # All that equal replicas need.
        68
        """
        return streams.write(self._state.dimensions, self._lock.read(self._state.lanes))

    def reconcile(
        self, pieces: Iterable[Buffer], *, candidates: Iterable[object] | None = None
    ) -> Estimates:
        """List the keys on which this sketch and a remote one differ, from the remote one's pieces.

        It reads only as many pieces as it needs, and does not change this sketch. The two sides may
        have different k, and then the smaller k is the limit.

        Parameters
        ----------
        pieces : iterable of bytes
            What the other sketch's `pieces` gave, in order. Each is requested only when it is
            needed, so a generator can fetch them over a network one at a time.
        candidates : iterable, optional
            Full keys. Each replaces the `PartialKey` that it matches, if the list has one.

        Returns
        -------
        Estimates
            A mapping from each key that differs to this side's value minus the other side's.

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
        """Return the sketch that the same stream would have given with a smaller `k`.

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
