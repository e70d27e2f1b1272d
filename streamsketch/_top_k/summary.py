"""A vector as named keys with their counts, plus a prefix table of all the rest.

While the keys fit the budget there is no table, and the summary is exact. Its counters are always
the table plus the entries' columns, so they do not depend on which keys have names.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._decode.system import magnitude
from .._inputs.chunks import Chunk
from .._inputs.parts import kind_column
from .._keys.names import CUT_TEXT, FORM_BITS
from .._layout import NO_INTEGER, Array
from .._state import arithmetic
from .._state.totals import Total
from . import loops, retention, summary_loops
from .entries import EXACT, Entries, Pace
from .layout import PrefixLayout, Updates, fold
from .packed import ENTRY_BYTES, Space, size_of
from .summary_loops import places_of

_FIRST_NAMES, _NAME_BYTES_AT_ONCE = 32, 2**20


class Summary:
    """For one thread. A call that raises may leave it half changed, so callers work on a copy.

    Integer parts may wrap, as long as the counters that they add up to do not.
    """

    def __init__(
        self,
        layout: PrefixLayout,
        cells: Array | None,
        entries: Entries,
        total: Total,
        pace: Pace = Pace(),  # noqa: B008
        bound: float | None = None,
    ) -> None:
        self.layout, self.cells, self.entries = layout, cells, entries
        self.total, self.pace = total, pace
        self.bound = self._tight_bound() if bound is None else bound

    @property
    def space(self) -> Space:
        return retention.space_for(self.layout, self.cells is None)

    def _tight_bound(self) -> float:
        """At least every counter, and every part of one, however the entries are poured."""
        counts = self.entries.counts
        held = magnitude(counts) * len(counts)
        if held > arithmetic.limit(counts) / 4:
            held = sum(map(abs, counts.tolist()))
        table = 0.0 if self.cells is None else magnitude(self.cells)
        return (table + held) * (1 + 2.0**-40)

    def _evict(self, cells: Array, entries: Entries) -> None:
        if arithmetic.is_real(cells):  # So that rounding does not depend on the entries' order.
            entries = entries.in_order()
        with np.errstate(over="ignore", invalid="ignore"):
            loops.add_prefixes(
                self.layout.prefixes, cells, entries.fingerprints, entries.kinds, entries.counts
            )

    def live_entries(self) -> Entries:
        counts = self.entries.counts
        return self.entries if counts.all() else self.entries.take(np.flatnonzero(counts))

    def _blank(self) -> Array:
        return np.zeros(self.layout.size, self.entries.counts.dtype)

    def counters(self, entries: Entries | None = None) -> Array:
        """The table plus all the entries, or just those given."""
        counters = self._blank() if self.cells is None else self.cells.copy()
        self._evict(counters, self.entries if entries is None else entries)
        return counters

    def _estimates(self, entries: Entries) -> Array:
        values = entries.counts.copy()
        if self.cells is not None and len(rows := np.flatnonzero(~entries.exact)):
            keys = entries.fingerprints[rows], entries.kinds[rows]
            with np.errstate(over="ignore"):
                values[rows] += loops.estimate_prefixes(self.layout.prefixes, self.cells, *keys)
        return values

    def look_up(self, fingerprints: Array, kinds: Array) -> Entries:
        """The keys' entries. A key that has none gets a count of zero."""
        places = places_of(self.entries.fingerprints, fingerprints)
        counts = np.append(self.entries.counts, self.entries.counts.dtype.type(0))[places]
        exact_rows = np.append(self.entries.exact, self.cells is None)[places]
        return Entries.nameless(fingerprints, counts, kinds | exact_rows * np.uint8(EXACT))

    def estimates(self, fingerprints: Array, kinds: Array) -> Array:
        return self._estimates(self.look_up(fingerprints, kinds))

    def add(self, chunk: Chunk) -> None:
        count, deltas, old = chunk.length, chunk.deltas, self.entries
        if not count:
            return
        updates = Updates(chunk.keys.fingerprints, kind_column(chunk.kinds, count), deltas)
        mass = magnitude(deltas) * count
        risky = not self._reserve(mass + arithmetic.slack(deltas))
        if risky:
            arithmetic.checked_change(self.counters(), deltas, partial(self._add_to, updates))
        tick, due, threshold, certain, allowance = self.pace
        with np.errstate(over="ignore", invalid="ignore"):
            counts, origins = summary_loops.tally(
                self.layout.prefixes,
                self.cells,
                old.fingerprints,
                old.counts,
                updates,
                (threshold, certain),
                tick,
            )
        self.total = self.total.after(deltas, count, mass)
        self.pace = Pace(tick + count, due, threshold, certain, allowance - mass)
        flags = updates.kinds[origins] | np.uint8(EXACT * (self.cells is None))
        new = Entries.nameless(updates.fingerprints[origins], counts[len(old.flags) :], flags)
        entries = old._replace(counts=counts[: len(old.flags)]).followed_by(new)
        # Most newcomers may be thrown out at once, so their names are fetched last. Until then, a
        # negative start says where in the chunk the name is.
        entries.starts[len(old.flags) :] = np.where(new.kinds == NO_INTEGER, ~origins, 0)
        self.entries = entries
        overdue = self.pace.allowance < 0 and self.pace.tick >= due
        self.fit(retention.AFTER_UPDATES, overdue, chunk)
        if risky:
            self._verify()

    def _add_to(self, updates: Updates, cells: Array, deltas: Array) -> None:
        loops.add_prefixes(self.layout.prefixes, cells, *updates[:2], deltas)

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`. False if a counter might then overflow."""
        limit = arithmetic.limit(self.entries.counts)
        if self.bound + growth > limit:
            self.bound = self._tight_bound()
        self.bound += growth
        return self.bound <= limit

    def combine(self, other: Summary, operation: np.ufunc) -> None:
        """Add or subtract `other`, and unite the names."""
        risky = not self._reserve(other.bound + arithmetic.slack(other.entries.counts))
        if risky:
            arithmetic.checked_sum(self.counters(), other.counters(), operation)
        mine, theirs = self.entries, other.entries
        places = places_of(mine.fingerprints, theirs.fingerprints)
        shared, both = places >= 0, places[places >= 0]
        counts, exact_rows = mine.counts.copy(), mine.exact & (other.cells is None)
        exact_rows[both] = mine.exact[both] & theirs.exact[shared]
        with np.errstate(over="ignore", invalid="ignore"):
            counts[both] = operation(counts[both], theirs.counts[shared])
            theirs = theirs._replace(counts=operation(0, theirs.counts))
            exact = self.cells is None
            if other.cells is not None:
                self.cells = operation(0 if self.cells is None else self.cells, other.cells)
        all_rows = mine.followed_by(theirs)
        # Each key's row, for its name. Theirs serves where mine has only the start of one.
        rows = np.concatenate([np.arange(len(counts)), len(counts) + np.flatnonzero(~shared)])
        cut = mine.flags[both] & FORM_BITS >= CUT_TEXT
        rows[both[cut]] = len(counts) + np.flatnonzero(shared)[cut]
        united, exact_rows = (
            all_rows.take(rows),
            np.append(exact_rows, theirs.exact[~shared] & exact),
        )
        self.entries = united._replace(
            counts=np.append(counts, theirs.counts[~shared]),
            flags=united.flags & FORM_BITS | exact_rows * np.uint8(EXACT),
        )
        self.total = self.total.combined(other.total, operation)
        self.settle(risky)

    def scale(self, factor: float, operation: np.ufunc) -> None:
        stretch = abs(factor) if operation is np.multiply else 1 / abs(factor)
        if self._tight_bound() * stretch > arithmetic.limit(self.entries.counts):
            arithmetic.checked_product(self.counters(), factor, operation)
        with np.errstate(over="ignore"):
            self.entries = self.entries._replace(counts=operation(self.entries.counts, factor))
            self.cells = None if self.cells is None else operation(self.cells, factor)
        self.total = self.total.scaled(factor, operation)
        self.settle(True)

    def fold(self, layout: PrefixLayout) -> None:
        """Move to a smaller budget."""
        factor = self.layout.size // layout.size
        if self._tight_bound() * factor > arithmetic.limit(self.entries.counts):
            arithmetic.checked_fold(self.counters(), factor)
        with np.errstate(over="ignore", invalid="ignore"):
            self.cells = (
                None
                if self.cells is None
                else fold(self.layout.prefixes, self.cells, layout.table.width)
            )
        self.layout = layout
        self.settle(True)

    def settle(self, risky: bool) -> None:
        """Fit the budget, after a change to the whole. If `risky`, work the bound out again."""
        self.fit(1, True)
        if risky:
            self._verify()

    def _verify(self) -> None:
        for part in (self.entries.counts, self.cells):
            if part is not None and arithmetic.is_real(part) and not np.isfinite(part).all():
                raise arithmetic.overflow(part)
        self.bound = self._tight_bound()

    def fit(self, fill: float, review: bool, chunk: Chunk | None = None) -> None:
        """If the entries exceed their room, keep the largest in `fill` of it."""
        if review and self.cells is not None:
            self._cancel(self.cells)
        if self.cells is None:
            self.entries = self.live_entries()
            if self._all_fit(chunk):
                return
            self.cells, self.pace, review = self._blank(), Pace(), True
        fit = self._all_fit(chunk)
        if fit and not review:
            return
        entries, (room, longest) = self.entries, self.space
        sizes = np.abs(self._estimates(entries).astype(np.float64))
        if not fit:
            rows = retention.ranking(sizes, entries.fingerprints, int(room * fill) // ENTRY_BYTES)
            best = _named(entries.take(rows), chunk, longest)
            kept = retention.worth_keeping(sizes[rows], best.lengths, int(room * fill))
            evicted = np.ones(len(sizes), bool)
            evicted[rows[kept]] = False
            self._evict(self.cells, entries.take(np.flatnonzero(evicted)))
            self.entries, sizes = best.take(kept).compacted(), sizes[rows[kept]]
        crowded = 2 * size_of(self.entries) > room
        self.pace = retention.pace_after(self.layout, sizes, self.cells, crowded, self.pace.tick)

    def _cancel(self, cells: Array) -> None:
        """After deletions, counts may be the opposite of what the table has for their keys.

        Then both are better off together. If nothing at all is left there, the summary is exact.
        """
        entries, width = self.entries, self.layout.table.width
        both = self.counters(entries.take(np.flatnonzero(~entries.exact)))
        with np.errstate(over="ignore"):
            before, after = (np.abs(each[-width:]).sum(dtype=np.float64) for each in (cells, both))
        if after < before or not after:
            self.entries = entries._replace(counts=np.where(entries.exact, entries.counts, 0))
            self.cells = both
            if not after and not both.any():
                self.cells, self.pace = None, Pace()

    def _all_fit(self, chunk: Chunk | None) -> bool:
        room, longest = self.space
        if ENTRY_BYTES * len(self.entries.flags) > room:
            return False
        self.entries = _named(self.entries, chunk, longest, room)
        return size_of(self.entries) <= room


def _named(entries: Entries, chunk: Chunk | None, longest: int, most: float = np.inf) -> Entries:
    """Fetch the names that are still in the chunk, unless they come to more than `most` bytes."""
    entries = entries.cut(longest)
    if chunk is None or not len(rows := np.flatnonzero(entries.starts < 0)):
        return entries
    rows, step = rows[np.argsort(~entries.starts[rows])], _FIRST_NAMES
    while len(rows):
        some, rows = rows[:step], rows[step:]
        entries = entries.with_names(some, chunk.canonical(~entries.starts[some]), longest)
        if len(rows) and size_of(entries) > most:
            break
        # Names may be long, and a cut one may have been any length.
        if (entries.flags[some] & FORM_BITS).max() < CUT_TEXT:
            step = 1 + _NAME_BYTES_AT_ONCE // (1 + int(entries.lengths[some].max()))
    return entries
