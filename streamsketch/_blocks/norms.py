"""The norms of some blocks, from a set query on all their indices."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._decode.bounds import normal_quantile
from .._decode.system import magnitude, size_at, unit_of
from .._layout import Array, Layout
from .._set_query.answer import Answer
from .._set_query.decoder import set_query
from .layout import BlockLocator

# An energy must exceed zero by so many standard deviations. Unless the locator agrees, it must
# also outweigh one error as large as this quantile of the cells' noise. With these two,
# benchmarks/sweep_values.py lists no empty block.
_SIGNIFICANCE = 3.5
_SPIKE_QUANTILE = 0.98
# Standard deviations of a block's lead over the noise that are put down to chance. With fewer,
# the sweep's overloaded sketches fall short of their confidence.
_LUCK = 2.5
# The bootstrap draws ten errors for each miss allowed: 50 blocks' worth at 95%, up to 40,000.
_MISSES_PER_BLOCK, _RAREST_ERROR = 4, 1 / 4000


class Norms(NamedTuple):
    """An energy is a squared norm, in `unit` squared. Arrays have a row for each block."""

    blocks: Array
    indices: Array
    owners: Array
    """For each index, its block's row."""
    answer: Answer
    unit: float
    energy: Array
    noise_energy: Array
    """The energy that an empty block may seem to have."""
    null_variance: Array
    gain: Array
    """The variance of an energy is `null_variance`, plus this times the true energy."""

    def heavy_rows(self) -> Array:
        """The blocks that are surely not empty, largest first."""
        rows = np.flatnonzero(self.energy > self.noise_energy)
        return rows[np.argsort(-self.energy[rows], kind="stable")]

    def passing_chance(self, rows: Array) -> float:
        """Cautiously, how often these heavy blocks would stand out again under other seeds."""
        leads = (self.energy - self.noise_energy)[rows].tolist()
        deviations = np.sqrt(self.null_variance + self.gain * self.energy.clip(0))[rows].tolist()
        chances = [
            math.erfc((_LUCK - lead / deviation) / math.sqrt(2)) / 2 if deviation else 1.0
            for lead, deviation in zip(leads, deviations, strict=True)
        ]
        return sum(chances) / len(chances) if chances else 1.0

    def norm(self, energy: Array) -> Array:
        return np.asarray(self.unit * np.sqrt(energy.clip(0)))

    def bounds(self, confidence: float) -> tuple[Array, Array]:
        """The lowest and the highest norm that each block may have."""
        energy, z = self.energy.clip(0), normal_quantile(confidence)
        deviation = np.sqrt(self.null_variance + self.gain * energy)
        # A block that only just stands out has probably been lifted by noise.
        lead = np.where(energy > self.noise_energy, energy - self.noise_energy, np.inf)
        below = z * deviation * np.maximum(1, z * deviation / lead)
        # The true energy may be the larger, and with it the variance.
        shift = z * z * self.gain / 2
        above = shift + np.hypot(z * deviation, shift)
        rare = self._rare_error(confidence)
        lower = self.norm(energy - np.maximum(below, rare))
        upper = self.norm(energy + np.maximum(above, rare))
        slack = self._rounding()
        return (lower - slack).clip(0), upper + slack

    def _rare_error(self, confidence: float) -> Array:
        """What a single wrong value may do to each energy. Rare errors are far from Gaussian."""
        sizes, root = self._total(np.ones(len(self.owners))), np.sqrt(self.energy.clip(0))
        largest = sizes.max(initial=1)
        # It may fall on the one value that holds all the energy, or, more often, on any value.
        on_one, on_any = (
            np.sqrt(self._total((self.answer.margins(level) / self.unit) ** 2) / sizes)
            for level in (confidence, 1 - (1 - confidence) / largest)
        )
        doubt = normal_quantile(confidence) * self.answer.doubt / self.unit
        seen = self._total((doubt * (2 * np.abs(self.answer.values / self.unit) + doubt)) ** 2)
        with np.errstate(invalid="ignore"):
            errors = [on_one * (2 * root + on_one), on_any * (2 * root / sizes**0.5 + on_any)]
        return np.asarray(np.where(np.isinf(on_any), np.inf, np.max([*errors, seen**0.5], axis=0)))

    def _rounding(self) -> Array:
        """Even the norm of exact integers is rounded, once its square passes 2**53."""
        norm = self.norm(self.energy)
        return np.asarray(np.where(norm < 2**26, 0, norm * 2.0**-44))

    def _total(self, values: Array) -> Array:
        return np.bincount(self.owners, values, len(self.blocks))


def measure(
    layout: Layout[BlockLocator], counters: Array, blocks: Array, located: Array, confidence: float
) -> Norms:
    """`located` marks the blocks that the locator has already told from empty ones."""
    starts = blocks * layout.locator.block_size
    sizes = np.minimum(layout.locator.block_size, layout.integer_range[1] - starts)
    owners = np.repeat(np.arange(len(blocks)), sizes)
    indices = np.arange(len(owners)) + (starts - (sizes.cumsum() - sizes))[owners]
    fingerprints = _engines.active.fingerprint_integers(layout.hashing, indices)
    cells = layout.table_of(counters)
    # The bootstrap must show errors so rare that few blocks have one.
    rarity = max((1 - confidence) * _MISSES_PER_BLOCK / layout.locator.block_size, _RAREST_ERROR)
    answer = set_query(layout.table, cells, fingerprints, max(confidence, 1 - rarity))

    def total(values: Array) -> Array:
        return np.bincount(owners, values, len(blocks))

    unit, resolved = unit_of(cells), np.isfinite(answer.spread)
    spread = np.where(resolved, answer.spread, 0)
    variance, weight = answer.moment(2, unit), total(spread**2)
    energy = total((answer.values * resolved / unit) ** 2) - variance * weight
    # The squared errors vary, and so does the bootstrap's measure of their mean.
    samples = max(1, min(len(answer.errors), len(answer.noise)) // 2)
    null_variance = answer.moment(4, unit) * (total(spread**4) + weight**2 / samples)
    noise_energy = (
        _SIGNIFICANCE * np.sqrt(null_variance)
        + ~located * (_spike(answer) / unit) ** 2 * weight / sizes
        + (answer.rounding / unit) ** 2 * sizes
    )
    gain = 4 * variance * weight / sizes
    return Norms(blocks, indices, owners, answer, unit, energy, noise_energy, null_variance, gain)


def _spike(answer: Answer) -> float:
    """About the largest error that one value may have."""
    return max(size_at(answer.noise, _SPIKE_QUANTILE), magnitude(answer.errors))
