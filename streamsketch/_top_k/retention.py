"""Which names a summary keeps, and how readily it admits new ones. c/top_k/review.c is the twin.

No choice here depends on the order of the entries, so a restored summary goes on as the original
does. The names section of benchmarks/accuracy.py measures what the constants do to recall, and
benchmarks/speed_rollups.py what they cost.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._engines.numpy_keys import mix
from .._layout import Array
from .entries import ENTRY_BYTES, Entries, Pace
from .layout import PrefixLayout

BYTES_PER_RANK = 2560
"""A budget is meant to show one key for each this many bytes."""

AFTER_UPDATES, AFTER_MERGING, FULL = 25, 34, 40
"""In 40ths of the room: what an eviction leaves in use, so that the next is not soon."""

# A key that is small in every part and large in their sum would have a name in no part. So this
# much of the room goes to a sample, weighted by size, that differs from part to part.
_SAMPLE = 5
# Where names are so long that few fit, nearly all the room goes to the largest keys.
_SCARCE_FILL, _SCARCE_SAMPLE = 38, 1
# After so many updates for each entry, new names are rare, and an eviction may leave more.
_MATURE_AGE = 256
# The last key that the budget is meant to show escapes admission once in e**6, even if it
# comes last of all, and one four times the smallest that is kept once in e.
_ADMISSION_ODDS, _LEAST_ODDS = 6, 4
# A key far below the table's noise would be admitted only to be thrown out.
_NOISE_SHARE = 0.4
# A cell holds about this many times that, and deletions must take it out to lower the noise.
_NOISES_IN_A_CELL = 4
_ORDINARY_NAMES = 128
_NOISE_CELLS = 512
_SPARE_ROOM, PART_KEPT = 8, 6
_BACKLOG_BYTES = 552
_SALT_SHIFT = 40
_GOLDEN, _HALF, _NO_STATE = np.uint64(0x9E3779B97F4A7C15), np.uint64(32), np.zeros(1, np.uint64)


class Space(NamedTuple):
    """In bytes."""

    room: int
    """What the entries and their names may take."""
    longest: int
    """The longest name."""


def space_for(layout: PrefixLayout, exact: bool) -> Space:
    """The rest is for the native state's own needs, and what zlib may add when storing."""
    free = layout.budget - (0 if exact else 8 * layout.size + _BACKLOG_BYTES)
    room = (free - 256 - layout.budget // 512) * 32 // 33
    return Space(room, layout.budget // 2 if exact else room // 4)


def budget_for_names(layout: PrefixLayout, count: int, length: float) -> int:
    """The first doubling of the budget in which `count` names of this length outlast evictions."""
    needed = max(count, 2) * (ENTRY_BYTES + length) * FULL / (AFTER_UPDATES - _SAMPLE)
    return layout.budget << max(math.ceil(math.log2(needed / space_for(layout, False).room)), 0)


def spare_room(layout: PrefixLayout) -> int:
    """The room of a sum that is being built. It evicts down to one part in `PART_KEPT`."""
    spare = min(_SPARE_ROOM * space_for(layout, False).room, 2**31 - 1)
    return max(spare, space_for(layout, True).room)


def first_pace(entries: Entries) -> Pace:
    salt = int(mix(_NO_STATE, entries.fingerprints.sum(keepdims=True))[0]) >> 44
    return Pace(salt << _SALT_SHIFT)


def admitted(pace: Pace, fingerprints: Array, sizes: Array) -> Array:
    """Which of the next updates would admit their keys."""
    ticks = np.arange(len(sizes), dtype=np.uint64) + np.uint64(pace.tick)
    draws = (fingerprints ^ ticks) * _GOLDEN >> _HALF
    return np.asarray(sizes > np.minimum(draws * (pace.threshold * 2.0**-32), pace.certain))


def noise_in(layout: PrefixLayout, cells: Array) -> float:
    """The magnitude below which a key is lost in the table's noise."""
    sample = np.sort(np.abs(cells[-min(_NOISE_CELLS, layout.table.width) :].astype(np.float64)))
    return _NOISE_SHARE * float(sample[len(sample) // 2])


def kept(
    layout: PrefixLayout, entries: Entries, sizes: Array, tick: int, target: int, noise: float
) -> Array:
    """Which entries to keep in `target` bytes: the largest, and a sample of the others.

    The sample is a priority sample (Duffield, Lund and Thorup). A very long name must earn its
    space. Keys below `noise` stay only in the sample, which puts off the next eviction.
    """
    room, weights = space_for(layout, False).room, ENTRY_BYTES + entries.lengths
    worth = sizes / np.maximum(entries.lengths / (room // _ORDINARY_NAMES + ENTRY_BYTES), 1)
    draws = mix(mix(_NO_STATE, np.full(1, tick >> _SALT_SHIFT, np.uint64)), entries.fingerprints)

    def first(values: Array, among: Array, space: int) -> Array:
        # A float's bits sort as it does. Half of them are enough, and the draw breaks ties.
        keys = values.view(np.uint64) >> _HALF << _HALF | draws >> _HALF | np.uint64(1)
        order = np.flatnonzero(among)[np.argsort(~keys[among])]
        fitting = np.searchsorted(weights[order].cumsum(), space, "right")
        return np.asarray(among & (keys > keys[order[fitting]]) if fitting < len(order) else among)

    scarce = len(sizes) < 2 * layout.budget // BYTES_PER_RANK
    sample = room * (_SCARCE_SAMPLE if scarce else _SAMPLE) // FULL
    target = max(target, scarce * room * _SCARCE_FILL // FULL)
    if tick % 2**_SALT_SHIFT > _MATURE_AGE * len(sizes):
        target = max(target, room * AFTER_MERGING // FULL)
    largest = first(worth, sizes >= noise, target - sample)
    rest = sample if noise else target - int(weights[largest].sum())
    priorities = worth / (draws.astype(np.uint32) + 1.0)
    return np.asarray(largest | first(priorities, ~largest, rest))


def pace_after(
    layout: PrefixLayout, sizes: Array, size: int, noise: float, tick: int, total: float
) -> Pace:
    """`sizes` are the magnitudes of the entries, which take `size` bytes."""
    ordered, room, count = np.sort(sizes)[::-1].tolist(), space_for(layout, False).room, len(sizes)
    threshold, certain, allowance = noise, noise, 0.0
    if count:
        rank = count * (room * (AFTER_UPDATES - _SAMPLE) // FULL) // size
        least = ordered[min(rank, count - 1)] if 2 * size > room else noise
        last = ordered[min(layout.budget // BYTES_PER_RANK, count) - 1]
        threshold = max(min(last / _ADMISSION_ODDS, least * _LEAST_ODDS), noise)
        certain = max(least, noise)
    # Deletions can bring the threshold down only once about as much has passed as is held. If
    # they empty the sketch, the allowance has run out by the last of them.
    if count and 1e-290 < ordered[0] < 1e290:
        scale = 2.0**30 / ordered[0]
        held = int((sizes * scale).astype(np.int64).sum()) / scale
        allowance = max(held, _NOISES_IN_A_CELL * noise * layout.table.width)
        allowance = min(allowance, total / 2) if total else allowance
    return Pace(tick, tick + count, threshold, certain, allowance)
