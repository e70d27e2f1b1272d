"""The fingerprints that lie in given cells of a prefix table, without a search down the tree.

Keys that share a long prefix and cancel leave nothing in the first rows to follow. But a row's
hash is linear in the fingerprint's parts, modulo 2**32, so the hashes of all fingerprints form a
lattice, and a cell in each of several rows is a box. Few lattice points lie in one box. They are
listed by the reduction of Lenstra, Lenstra and Lovász, and the enumeration of Fincke and Pohst.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._layout import Array
from .layout import KIND_FACTOR, KINDS, TREE_ROWS, PrefixTable, prefix_bits

MOST_ROWS = 14
"""Only this many of the last rows may be given."""
_KEY_BITS = 65.5
_BOXES_AT_ONCE = 256
_MOST_POINTS = 2**18


class _Lattice(NamedTuple):
    """Its axes are the rows' hashes and then the fingerprint's parts, scaled so a box is a cube."""

    basis: Array
    duals: Array
    """A vector times the ith of these is its multiple of what the ith basis vector adds."""
    lengths: Array
    """The squared length of what each basis vector adds to the span of those before it."""
    words: Array
    """What each basis vector adds to the fingerprint."""
    middles: Array
    """The middle of each part's range."""


def rows_needed(table: PrefixTable) -> int:
    """How many rows' cells leave about one fingerprint."""
    return math.ceil(_KEY_BITS / math.log2(table.width + 1))


def fingerprints_in(table: PrefixTable, cells: Mapping[int, Array]) -> Iterator[Array]:
    """Nearly every fingerprint that, with some kind, has one of `cells[row]` in each given row.

    They come in batches, and the work grows with the product of the numbers of cells.
    """
    lattice, shape = _lattice(table, tuple(cells)), tuple(map(len, cells.values()))
    boxes = math.prod(shape)
    for start in range(0, boxes, _BOXES_AT_ONCE):
        picks = np.unravel_index(np.arange(start, min(start + _BOXES_AT_ONCE, boxes)), shape)
        hashes = np.stack([own[at] + 0.5 for own, at in zip(cells.values(), picks, strict=True)], 1)
        centres = np.hstack([hashes, np.tile(lattice.middles, (len(hashes), 1))])
        yield np.unique(_points_near(lattice, centres))


def _points_near(lattice: _Lattice, gaps: Array) -> Array:
    """The fingerprints in the unit cubes around `gaps`. One basis vector at a time, from the last,
    it takes every multiple that can still end within a ball that holds over 99% of a cube."""
    axes = len(lattice.basis)
    deviations = 4 if axes <= 12 else 2.6  # With many axes, a wider ball costs far more.
    room = np.full(len(gaps), axes / 12 + deviations * math.sqrt(axes / 180))
    words = np.zeros(len(gaps), np.uint64)
    for at in reversed(range(axes)):
        ideal = np.einsum("ij,j", gaps, lattice.duals[at])
        reach = np.sqrt(np.maximum(room, 0) / lattice.lengths[at])
        lowest = np.ceil(ideal - reach)
        counts = (np.floor(ideal + reach) - lowest + 1).astype(np.intp)
        counts[counts.cumsum() > _MOST_POINTS] = 0  # Some salts make a lopsided lattice.
        parents = np.arange(len(counts)).repeat(counts)
        multiples = (lowest - counts.cumsum() + counts)[parents] + np.arange(len(parents))
        room = room[parents] - np.square(multiples - ideal[parents]) * lattice.lengths[at]
        gaps = gaps[parents] - multiples[:, None] * lattice.basis[at]
        words = words[parents] + multiples.astype(np.int64).view(np.uint64) * lattice.words[at]
    return np.asarray(words[(np.abs(gaps) <= 0.500001).all(axis=1)])


@functools.lru_cache(16)
def _lattice(table: PrefixTable, rows: tuple[int, ...]) -> _Lattice:
    """The parts are the kind, the upper half, as much of the lower half as every row sees, and
    then each pair of bits."""
    salts, unseen = np.frombuffer(table.salts, np.uint32).tolist(), 64 - prefix_bits(min(rows))
    # For each part: its number of values, its place in the fingerprint, and its factor in each row.
    parts = [
        (len(KINDS), 0, [salts[2 * row] * KIND_FACTOR * (row >= TREE_ROWS) for row in rows]),
        (2**32, 2**32, [salts[2 * row] for row in rows]),
    ]
    for shift in range(unseen, -1, -2):
        factors = [(salts[2 * row + 1] | 1) * (2**shift >> 64 - prefix_bits(row)) for row in rows]
        parts.append((2 ** (32 - unseen) if shift == unseen else 4, 2**shift, factors))
    axes = len(rows) + len(parts)
    # Python's integers keep it exact. The last column carries the fingerprint.
    vectors = np.zeros((axes, axes + 1), object)
    for at in range(len(rows)):
        vectors[at, at] = 2**32
    for at, (_, place, factors) in enumerate(parts, len(rows)):
        vectors[at, : len(rows)] = [factor % 2**32 for factor in factors]
        vectors[at, at], vectors[at, -1] = 1, place
    sizes = np.array([size for size, _, _ in parts], np.float64)
    scales = np.r_[np.full(len(rows), table.width / 2**32), 1 / sizes]
    _reduce(vectors, scales)
    basis = vectors[:, :-1].astype(np.float64) * scales
    directions, triangle = np.linalg.qr(basis.T)
    heights, words = triangle.diagonal(), (vectors[:, -1] % 2**64).astype(np.uint64)
    return _Lattice(basis, (directions / heights).T.copy(), heights**2, words, 0.5 - 0.5 / sizes)


def _reduce(vectors: Array, scales: Array) -> None:
    """Make the integer `vectors` short and nearly orthogonal, as `scales` measure them."""
    added = np.zeros((len(vectors), len(scales)))  # To the span of the vectors before.
    lengths, at = np.zeros(len(vectors)), 0
    for _ in range(100 * len(vectors) ** 2):
        if at == len(vectors):
            break
        vector = vectors[at, :-1].astype(np.float64) * scales
        share, reduced = 0.0, True
        for before in reversed(range(at)):
            own = float(vector.dot(added[before])) / lengths.item(before)
            if abs(own) > 0.51:
                vectors[at] -= round(own) * vectors[before]
                vector, reduced = vectors[at, :-1].astype(np.float64) * scales, False
            elif before == at - 1:
                share = own
        if not reduced:  # Floats lose digits to large multiples, so look again.
            continue
        for _ in range(2):
            shares = np.einsum("ij,j", added[:at], vector) / lengths[:at]
            vector = vector - np.einsum("i,ij", shares, added[:at])
        added[at], lengths[at] = vector, vector.dot(vector)
        if at and lengths[at] < (0.95 - share**2) * lengths[at - 1]:
            vectors[[at - 1, at]] = vectors[[at, at - 1]]
            at -= 1
        else:
            at += 1
