"""A vector as named keys with their counts, plus a prefix table of all the rest.

While the keys fit the budget there is no table, and the summary is exact. Its counters are always
the table plus the entries' columns, so they do not depend on which keys have names. This is the
specification of c/top_k/, which gives the same bytes.
"""

from __future__ import annotations

import copy

import numpy as np

from .._decode.system import magnitude
from .._inputs.chunks import Chunk
from .._inputs.parts import kind_column
from .._keys.names import CUT_TEXT, FORM_BITS
from .._layout import NO_INTEGER, Array
from .._state import arithmetic
from .._state.native import EXPIRING, ROOMY
from .._state.totals import Total
from . import loops, retention
from .entries import ENTRY_BYTES, EXACT, Entries, Pace, entries_of
from .layout import PrefixLayout, fold

_UPDATES_AT_ONCE, _FIRST_NAMES, _NAME_BYTES_AT_ONCE = 2**13, 32, 2**20
_CANCELLED = 0.9


class Summary:
    """For one thread. A call that raises may leave it half changed, so callers work on a copy.

    Integer parts may wrap, as long as the counters that they add up to do not. Without a table,
    no entry has a count of zero.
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

    def copy(self) -> Summary:
        """Entries are never changed in place, so they are shared."""
        twin = copy.copy(self)
        twin.cells = None if self.cells is None else self.cells.copy()
        return twin

    @property
    def space(self) -> retention.Space:
        return retention.space_for(self.layout, self.cells is None)

    @property
    def _total_size(self) -> float:
        net = abs(self.total.net)
        return float(min(net, 2**63) if isinstance(net, int) else net)

    def _tight_bound(self) -> float:
        """At least every counter, and every part of one, however the entries are evicted."""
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
        places = self.entries.rows_of(fingerprints)
        counts = np.append(self.entries.counts, self.entries.counts.dtype.type(0))[places]
        exact_rows = np.append(self.entries.exact, self.cells is None)[places]
        return Entries.nameless(fingerprints, counts, kinds | exact_rows * np.uint8(EXACT))

    def estimates(self, fingerprints: Array, kinds: Array) -> Array:
        return self._estimates(self.look_up(fingerprints, kinds))

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`. False if a counter might then overflow."""
        limit = arithmetic.limit(self.entries.counts)
        if self.bound + growth > limit:
            self.bound = self._tight_bound()
        self.bound += growth
        return self.bound <= limit

    def scale(self, factor: float, operation: np.ufunc) -> None:
        stretch = abs(factor) if operation is np.multiply else 1 / abs(factor)
        if self._tight_bound() * stretch > arithmetic.limit(self.entries.counts):
            arithmetic.checked_product(self.counters(), factor, operation)
        with np.errstate(over="ignore"):
            self.entries = self.entries._replace(counts=operation(self.entries.counts, factor))
            self.cells = None if self.cells is None else operation(self.cells, factor)
        self.total = self.total.scaled(factor, operation)
        self.fit(retention.FULL)
        self._verify()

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
        self.fit(retention.FULL)
        self._verify()

    def _verify(self) -> None:
        for part in (self.entries.counts, self.cells):
            if part is not None and arithmetic.is_real(part) and not np.isfinite(part).all():
                raise arithmetic.overflow(part)
        self.bound = self._tight_bound()

    # Updates.

    def add(self, chunk: Chunk) -> None:
        """Each update is judged in turn, so a batch gives what single calls give."""
        count, kinds = chunk.length, kind_column(chunk.kinds, chunk.length)
        if not count:
            return
        mass = arithmetic.mass_of(chunk.deltas, count)
        updates = Entries.nameless(
            chunk.keys.fingerprints, np.broadcast_to(chunk.deltas, count), kinds
        )
        if risky := not self._reserve(mass + arithmetic.slack(chunk.deltas)):
            table, keys = self.layout.prefixes, (updates.fingerprints, kinds)
            arithmetic.checked_change(
                self.counters(),
                chunk.deltas,
                lambda to, some: loops.add_prefixes(table, to, *keys, some),
            )
        start = 0
        with np.errstate(over="ignore", invalid="ignore"):
            while start < count:
                some = updates.take(np.arange(start, min(start + _UPDATES_AT_ONCE, count)))
                start += self._add_until_review(some, chunk, start, mass)
        if risky:
            self._verify()

    def _add_until_review(self, updates: Entries, chunk: Chunk, start: int, mass: float) -> int:
        """Add the first of the updates, which are the chunk's from `start`, and say how many."""
        pace, exact, sizes = (
            self.pace,
            self.cells is None,
            np.abs(updates.counts.astype(np.float64)),
        )
        allowances = np.append(pace.allowance, -sizes).cumsum()[1:]
        count = len(sizes) if exact else self._until_due(updates.counts, allowances)
        won = sizes > 0 if exact else retention.admitted(pace, updates.fingerprints, sizes)
        rows = np.flatnonzero((won & (self.entries.rows_of(updates.fingerprints) < 0))[:count])
        origins = np.sort(rows[np.unique(updates.fingerprints[rows], return_index=True)[1]])
        known = len(self.entries.flags)
        origins = origins[: self._admit(updates.take(origins), chunk, start + origins)]
        if self.entries.size > self.space.room:
            count = int(origins[-1]) + 1

        updates, entries = updates.take(np.arange(count)), self.entries
        rows, counts = entries.rows_of(updates.fingerprints), entries.counts.copy()
        held = (
            np.arange(count) >= np.concatenate([np.zeros(known, np.intp), origins, [count]])[rows]
        )
        np.add.at(counts, rows[held], updates.counts[held])
        self.entries = entries._replace(counts=counts)
        self.total = self.total.after(updates.counts, count, mass)
        if self.cells is not None:
            missed = updates.where(~held)
            keys = missed.fingerprints, missed.kinds
            loops.add_prefixes(self.layout.prefixes, self.cells, *keys, missed.counts)
            self.pace = pace._replace(
                tick=pace.tick + count, allowance=float(allowances[count - 1])
            )
        else:
            self._drop_zeros()
        tick, due, *_, allowance = self.pace
        if self.entries.size > self.space.room or (
            allowance < 0 and (tick >= due or not self.total.net)
        ):
            self.review(retention.AFTER_UPDATES)
        return count

    def _until_due(self, deltas: Array, allowances: Array) -> int:
        """How many updates may pass before a review can be due."""
        net = self.total.net
        first = np.array(
            [net if isinstance(net, float) else (net + 2**63) % 2**64 - 2**63], deltas.dtype
        )
        passed = np.arange(1, len(deltas) + 1) >= self.pace.due - self.pace.tick
        due = (allowances < 0) & (passed | (np.append(first, deltas).cumsum()[1:] == 0))
        return int(due.argmax()) + 1 if due.any() else len(deltas)

    def _admit(self, keys: Entries, chunk: Chunk, rows: Array) -> int:
        """Give entries to the keys, which are these rows of the chunk, up to the first that does
        not fit the room. Says how many that is."""
        (room, longest), taken, step = self.space, 0, _FIRST_NAMES
        flags = keys.flags | np.uint8(EXACT * (self.cells is None))
        keys = keys._replace(counts=np.zeros_like(keys.counts), flags=flags)
        while taken < len(rows) and (free := room - self.entries.size) >= 0:
            some = np.arange(taken, min(taken + step, taken + free // ENTRY_BYTES + 1, len(rows)))
            new = keys.take(some)
            if (new.kinds == NO_INTEGER).any():
                new = entries_of(new, chunk.canonical(rows[some]))
            step = 1 + _NAME_BYTES_AT_ONCE // (1 + int(new.lengths.max()))
            new = new.cut(longest)
            fitting = np.searchsorted((ENTRY_BYTES + new.lengths).cumsum(), free, "right")
            new = new.take(some[: fitting + 1] - taken).compacted()
            self.entries, taken = self.entries.followed_by(new), taken + len(new.flags)
        return taken

    # Merging.

    def combine(self, other: Summary, operation: np.ufunc, merging: int) -> None:
        """Add or subtract `other`, and unite the names."""
        if risky := not self._reserve(other.bound + arithmetic.slack(other.entries.counts)):
            arithmetic.checked_sum(self.counters(), other.counters(), operation)
        exact = self.cells is None
        with np.errstate(over="ignore", invalid="ignore"):
            if other.cells is not None:
                self.cells = operation(
                    self._open_table() if self.cells is None else self.cells, other.cells
                )
                self.pace = other.pace if exact else self.pace
            self._take_entries(other, operation, exact, exact or merging != EXPIRING)
        self.total = self.total.combined(other.total, operation)
        usual = other.cells is None and self.entries.size <= self.space.room
        if merging == ROOMY:
            if self.entries.size > (room := retention.spare_room(self.layout)):
                self._evict_to(
                    self._open_table() if self.cells is None else self.cells,
                    room // retention.PART_KEPT,
                )
        elif merging == EXPIRING and self.cells is not None:
            self.pace = self.pace._replace(allowance=self.pace.allowance - other._total_size)
            if not usual or self.pace.allowance < 0:
                self._rebalance(self.cells)
                self.review(retention.AFTER_MERGING)
        elif not usual or operation is np.subtract:
            self.review(retention.AFTER_MERGING)
        if risky:
            self._verify()

    def _take_entries(self, other: Summary, operation: np.ufunc, exact: bool, admit: bool) -> None:
        """`exact` says that a key which is new here has no part in my own table."""
        mine, theirs = self.entries, other.entries.cut(self.space.longest)
        places = mine.rows_of(theirs.fingerprints)
        shared, both = places >= 0, places[places >= 0]
        counts, exact_rows = mine.counts.copy(), mine.exact & (other.cells is None)
        exact_rows[both] = mine.exact[both] & theirs.exact[shared]
        counts[both] = operation(counts[both], theirs.counts[shared])
        theirs = theirs._replace(counts=operation(0, theirs.counts))
        if self.cells is not None and not admit:
            self._evict(self.cells, theirs.where(~shared))
        new = np.flatnonzero(~shared & admit)
        # Each key's row, for its name. Theirs serves where mine is only the start of one.
        rows = np.concatenate([np.arange(len(counts)), len(counts) + new])
        better = (mine.flags[both] & FORM_BITS >= CUT_TEXT) & (
            theirs.flags[shared] & FORM_BITS < CUT_TEXT
        )
        rows[both[better]] = len(counts) + np.flatnonzero(shared)[better]
        united = mine.followed_by(theirs).take(rows)
        flags = united.flags & FORM_BITS | np.append(
            exact_rows, theirs.exact[new] & exact
        ) * np.uint8(EXACT)
        self.entries = united._replace(counts=np.append(counts, theirs.counts[new]), flags=flags)
        self._drop_zeros()

    def _rebalance(self, cells: Array) -> None:
        """Move what the table has of each named key to its count. Panes hold a key in either place,
        so as they leave a window's sum, the two would grow in opposite directions."""
        values = self._estimates(self.entries)
        self._evict(cells, self.entries._replace(counts=self.entries.counts - values))
        self.entries = self.entries._replace(counts=values)

    # Keeping within the budget.

    def fit(self, fill: int) -> None:
        """Review the names, after a change to all of them."""
        self.entries = self.entries.cut(self.space.longest)
        self._drop_zeros()
        self.review(fill)

    def review(self, fill: int) -> None:
        """Evict down to `fill` if the entries exceed their room, and set the pace."""
        if self.cells is not None:
            self._cancel(self.cells)
        if self.cells is None and self.entries.size <= self.space.room:
            return
        cells = self._open_table() if self.cells is None else self.cells
        full = self.entries.size > (room := self.space.room)
        noise = retention.noise_in(self.layout, cells)
        least = noise if fill == retention.AFTER_UPDATES else 0.0
        sizes = (
            self._evict_to(cells, room * fill // retention.FULL, least) if full else self._sizes()
        )
        self.pace = retention.pace_after(
            self.layout, sizes, self.entries.size, noise, self.pace.tick, self._total_size
        )

    def _drop_zeros(self) -> None:
        entries = self.entries
        if self.cells is None and not entries.counts.all():
            self.entries = entries = entries.where(entries.counts != 0)
        if len(entries.text) > 2 * entries.size:
            self.entries = entries.compacted()

    def _open_table(self) -> Array:
        self.cells, self.pace = self._blank(), retention.first_pace(self.entries)
        self.entries = self.entries.cut(self.space.longest)
        return self.cells

    def _sizes(self) -> Array:
        return np.asarray(np.abs(self._estimates(self.entries).astype(np.float64)))

    def _evict_to(self, cells: Array, target: int, noise: float = 0.0) -> Array:
        """Returns the sizes of the entries that are kept."""
        sizes = self._sizes()
        kept = retention.kept(self.layout, self.entries, sizes, self.pace.tick, target, noise)
        self._evict(cells, self.entries.where(~kept))
        self.entries = self.entries.where(kept).compacted()
        return np.asarray(sizes[kept])

    def _cancel(self, cells: Array) -> None:
        """After deletions, counts may be the opposite of what the table has for their keys.

        Then both are better off in the table. If nothing is left there, the summary is exact.
        """
        entries, width = self.entries, self.layout.table.width
        both = self.counters(entries.where(~entries.exact))
        with np.errstate(over="ignore"):
            before, after = (
                np.abs(each[-width:], dtype=np.float64).cumsum()[-1] for each in (cells, both)
            )
        if after < _CANCELLED * before or not after:
            self.entries = entries._replace(counts=np.where(entries.exact, entries.counts, 0))
            self.cells = both
            if not both.any():
                self.cells, self.pace = None, Pace()
                self._drop_zeros()
