"""The inner loops of the set query's refinement, in NumPy."""

from __future__ import annotations

import math

import numpy as np

from .._engines import numpy_engine, twin
from .._layout import Array
from . import native
from .split import Effort, Split, dot

# benchmarks/accuracy_set_query.py measures the error that these two give.
_TRIAL_ROUNDS = 3
_TYPICAL_CELLS = 512
_NARROWEST, _WIDEST = 1e-12, 1e12  # Their squares fit single precision.
_LARGEST_STEP = 2.0**63 - 1024


@twin(native.untouched)
def untouched(cells: Array, touched: Array, shift: int) -> Array:
    """A copy of every 2**shift-th cell, but for those whose numbers are in `touched`."""
    free = np.ones(-(-len(cells) >> shift), bool)
    free[touched[touched & ((1 << shift) - 1) == 0] >> shift] = False
    return cells[:: 1 << shift][free]


@twin(native.resample)
def resample(noise: Array, draws: Array) -> Array:
    """A cell of `noise`, with either sign, for each of the uint32 `draws`."""
    return np.concatenate([noise, -noise]).take((draws.astype(np.int64) * 2 * len(noise)) >> 32)


@twin(native.best_scale)
def best_scale(noise: Array, draws: Array, choices: Array) -> float:
    """The scale with the least squared error, in reweighting keys that are made of pure noise.

    A key is a column of `draws`, which are uint32 and pick its cells. `choices` are multiples of
    a typical cell: the size that nine in ten do not exceed. Single precision can rank them.
    """
    sizes = np.abs(noise[:: len(noise) // _TYPICAL_CELLS or 1], dtype=np.float64)
    if not len(sizes) or not (typical := float(np.sort(sizes)[len(sizes) * 9 // 10])):
        return 0.0
    picks = (draws.astype(np.int64) * len(noise)) >> 32
    limit = _WIDEST * typical
    readings = noise.take(picks).astype(np.float64).clip(-limit, limit) / typical
    readings[::2] *= -1
    ordered, depth = np.sort(readings, axis=0), len(readings)
    medians = ordered[(depth - 1) // 2] / 2 + ordered[depth // 2] / 2
    readings, errors = readings.astype(np.float32), medians.astype(np.float32)
    floors = (3 * choices * choices).astype(np.float32)[:, None]
    for _ in range(_TRIAL_ROUNDS):
        total, pull = np.zeros((2, len(choices), len(medians)), np.float32)
        for row in readings:
            weights = np.reciprocal(np.square(row - errors) + floors)
            total += weights
            pull += weights * row
        errors = pull / total
    squares = [dot(row, row) for row in errors.astype(np.float64)]
    return typical * float(choices[np.argmin(squares)])


@twin(native.reweight)
def reweight(
    slots: Array, values: Array, residual: Array, scale: float, replay: Array, effort: Effort
) -> Array:
    """Improve `values` and their `residual` in place, and return the scale that each round took.

    A cell weighs 1 / (residual**2 + 3 * scale**2), as under Student's t. While many cells fit
    badly, a narrow scale would only hold the values where they are. So a round's scale is at least
    the median residual or, if `replay` is not empty, its entry for that round. Some key must touch
    each cell.
    """

    def move(step: Array) -> None:
        np.add(values, step, out=values)
        numpy_engine.scatter(slots, -step, residual)

    if not residual.any():
        return np.empty(0)
    # Reweighting cannot free a key that was read from one bad cell and fits it perfectly.
    for _ in range(effort.sweeps):
        move(numpy_engine.medians(slots, residual))
    # In units of a power of two near the largest cell, squares are safe.
    unit = math.ldexp(1.0, math.frexp(np.abs(residual, dtype=np.float64).max())[1] - 1)
    scale = min(max(scale / unit, _NARROWEST), _WIDEST)
    misfits = [misfit / unit for misfit in replay.tolist()]
    correction, scales = _correction(Split(slots, residual / unit), scale, misfits, effort)
    correction *= unit
    if values.dtype.kind == "i":
        correction = np.rint(correction).clip(-_LARGEST_STEP, _LARGEST_STEP).astype(np.int64)
    move(correction)
    return np.array([each * unit for each in scales])


def _correction(
    split: Split, scale: float, replay: list[float], effort: Effort
) -> tuple[Array, list[float]]:
    depth, keys = split.own.shape
    correction, scales = np.zeros(keys), []
    for turn in range(effort.rounds):
        misfit = replay[min(turn, len(replay) - 1)] if replay else split.misfit()
        scales.append(min(max(scale, misfit), _WIDEST))
        step = split.descend(scales[-1], effort.steps, effort.tolerance)
        correction += step
        if dot(step, step) < effort.settled * scale * scale * keys / depth:
            break
        split.subtract(step)
    return correction, scales


@twin(native.peel)
def peel(slots: Array, residual: Array, least: int) -> tuple[Array, Array]:
    """The paper's recovery procedure, which subtracts each key's value from `residual`.

    Take the key with the most cells to itself (of those, the one that got there last), give it
    the median of those cells, remove it, and repeat while some key has `least` such cells.
    Returns the values and how many cells each was read from; both are 0 for a key that is left.
    """
    count, depth = slots.shape
    cells = (slots >> 1).astype(np.intp)
    population = np.bincount(cells.ravel(), minlength=len(residual))
    levels = (population[cells] == 1).sum(axis=1)
    values, own_cells = np.zeros(count, residual.dtype), np.zeros(count, np.uint16)

    # Keys that share no cell affect no other, so they are all peeled at once.
    alone = levels == depth
    values[alone], own_cells[alone] = numpy_engine.medians(slots[alone], residual), depth
    numpy_engine.scatter(slots[alone], -values[alone], residual)

    others = np.flatnonzero(~alone).tolist()
    level = dict(zip(others, levels[others].tolist(), strict=True))
    columns = dict(zip(others, slots[others].tolist(), strict=True))
    stacks: list[dict[int, None]] = [{} for _ in range(depth + 1)]
    tenants: dict[int, set[int]] = {}
    for key in others:
        stacks[level[key]][key] = None
        for slot in columns[key]:
            tenants.setdefault(slot >> 1, set()).add(key)
    left = dict(zip(tenants, residual[list(tenants)].tolist(), strict=True))
    real = residual.dtype.kind == "f"

    def wrap(number: float) -> float:
        return number if real else (number + 2**63) % 2**64 - 2**63

    while stack := next(filter(None, reversed(stacks[least:])), None):
        key, _ = stack.popitem()
        own = (slot for slot in columns[key] if len(tenants[slot >> 1]) == 1)
        readings = sorted(wrap(-left[s >> 1] if s & 1 else left[s >> 1]) for s in own)
        low, value = readings[(len(readings) - 1) // 2], readings[len(readings) // 2]
        if len(readings) % 2 == 0:
            value = low / 2 + value / 2 if real else (low + value + (low + value < 0)) // 2
        values[key], own_cells[key] = value, len(readings)
        for slot in columns[key]:
            left[slot >> 1] += value if slot & 1 else -value
            sharers = tenants[slot >> 1]
            sharers.remove(key)
            if len(sharers) == 1:
                (heir,) = sharers
                del stacks[level[heir]][heir]
                level[heir] += 1
                stacks[level[heir]][heir] = None
    residual[list(left)] = [wrap(number) for number in left.values()]
    return values, own_cells
