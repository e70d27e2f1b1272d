"""Arithmetic on counters that never wraps and never reaches infinity.

Each array travels with a *bound*: a number at least as large as its largest magnitude. While
bounds stay under `limit`, nothing can overflow and nothing is checked. Past it, the result is
computed aside and checked counter by counter. A refusal changes nothing.

int64 counters keep to +-(2**63 - 1), so that every one of them can be negated.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _engines
from .._decode.system import magnitude
from .._inputs.deltas import LARGEST_INTEGER
from .._layout import Addends, AnyLayout, Array, Keys

# Bounds are floats, which round by up to 512 near 2**63. Each operation adds this to stay above.
_INTEGER_SLACK = 4096.0


def is_real(array: Array) -> bool:
    return array.dtype.kind == "f"


def limit_for(real: bool) -> float:
    return 2.0**1023 if real else 2.0**63 - _INTEGER_SLACK


def limit(array: Array) -> float:
    return limit_for(is_real(array))


def slack(array: Array) -> float:
    return 0.0 if is_real(array) else _INTEGER_SLACK


def bound_of(array: Array) -> float:
    """The tightest bound, at the price of reading every counter."""
    return magnitude(array) + slack(array)


def mass_of(deltas: Array, count: int) -> float:
    """At least the sum of the magnitudes of `count` deltas, given one for each or one for all."""
    return (abs(float(deltas[0])) if len(deltas) == 1 else magnitude(deltas)) * count


def growth(layout: AnyLayout, addends: Addends) -> float:
    """The most that the updates can add to a bound."""
    return layout.gain * mass_of(addends.deltas, len(addends.keys.codes)) + slack(addends.deltas)


def checked_update(layout: AnyLayout, array: Array, keys: Keys, deltas: Array) -> Array:
    """`array` plus the updates, as a new array."""
    return checked_change(
        array, deltas, lambda to, some: _engines.active.add(layout, to, keys, some)
    )


def checked_change(array: Array, deltas: Array, add: Callable[[Array, Array], None]) -> Array:
    """A new array, to which `add` has added the deltas."""
    result, shadow = array.copy(), array.astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        add(result, deltas)
        if not is_real(array):
            add(shadow, deltas.astype(np.float64))
    return _verified(result, shadow)


def checked_fold(array: Array, factor: int) -> Array:
    """The sum of each `factor` neighbours."""
    with np.errstate(over="ignore", invalid="ignore"):
        runs = array.reshape(-1, factor)
        return _verified(runs.sum(axis=1), runs.sum(axis=1, dtype=np.float64))


def checked_sum(array: Array, other: Array, operation: np.ufunc) -> Array:
    """`array` plus or minus `other`, as a new array."""
    with np.errstate(over="ignore"):
        return _verified(operation(array, other), operation(array, other, dtype=np.float64))


def checked_product(array: Array, factor: float, operation: np.ufunc) -> Array:
    """`array` times or over `factor`, as a new array."""
    with np.errstate(over="ignore"):
        return _verified(operation(array, factor), operation(array, float(factor)))


def _verified(result: Array, shadow: Array) -> Array:
    """`shadow` is the same sum in floats. Where an integer wrapped, the two are 2**64 apart."""
    if is_real(result):
        sound = math.isfinite(result.min()) and math.isfinite(result.max())
    else:
        sound = result.min() >= -LARGEST_INTEGER and np.abs(shadow - result).max() < 2.0**62
    if not sound:
        raise overflow(result)
    return result


def overflow(array: Array) -> OverflowError:
    cure = "" if is_real(array) else ' or use dtype="float64"'
    return OverflowError(
        f"a counter would overflow {array.dtype}, so nothing was changed: "
        f"scale the values down{cure}"
    )


def converted(values: Array, real: bool) -> Array:
    if not real and not ((np.trunc(values) == values) & (abs(values) < 2.0**63)).all():
        raise ValueError("the sketch holds a fraction, or a number too large for int64")
    return values.astype(np.float64 if real else np.int64)
