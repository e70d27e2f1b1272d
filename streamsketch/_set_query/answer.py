"""What a set query found: values, a sample of their errors, and the intervals that follow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._decode.bounds import normal_quantile
from .._decode.round_off import drift
from .._decode.system import size_at
from .._layout import Array
from ..estimates import Estimates


class Answer(NamedTuple):
    """Key i is off by about `spread[i]` times a draw from `errors`, or by `doubt[i]` if more."""

    values: Array
    spread: Array
    """Infinite where the counters do not determine the key."""
    errors: Array
    """Empty if the noise cannot be measured."""
    noise: Array
    """A sample of what cells hold besides S."""
    doubt: Array
    """How far the key's own cells disagree with its value, beyond what that noise explains."""
    rounding: float
    """The error of float sums, which is there even when no other noise is."""

    def moment(self, power: int, unit: float) -> float:
        """The mean of the errors to a power, in `unit`s. 0 if they are unknown."""
        return float(np.mean((self.errors / unit) ** power)) if len(self.errors) else 0.0

    def margins(self, confidence: float) -> Array:
        """The half-width of each key's interval."""
        return self._widen(self._noise_margins(confidence), confidence)

    def estimates(self, index: Array, rows: Array, confidence: float) -> Estimates:
        """The result for the keys `index`, which are these `rows` of the answer."""
        floor, resolved = self._noise_margins(confidence), np.isfinite(self.spread)
        noise = float(floor.min()) + self.rounding if len(floor) else 0.0
        margins = self._widen(floor, confidence)
        return Estimates._around(index, self.values[rows], margins[rows], resolved[rows], noise)

    def _noise_margins(self, confidence: float) -> Array:
        # To call a value exact, errors must be clearly rarer than the confidence allows.
        quantile = self._quantile(confidence) or self._quantile(1 - (1 - confidence) / 3)
        return self.spread * quantile if quantile else np.where(np.isinf(self.spread), np.inf, 0)

    def _widen(self, margins: Array, confidence: float) -> Array:
        if self.doubt.any():
            margins = np.maximum(margins, normal_quantile(confidence) * self.doubt)
        return margins + (self.rounding + drift(self.values))

    def _quantile(self, share: float) -> float:
        if not (count := len(self.errors)):
            return math.inf
        return size_at(self.errors, share * (count + 1) / count)
