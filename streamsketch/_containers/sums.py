"""The sum of a window's panes, at a cost that does not grow with their number.

Integers have a *running sum*: each event goes to it as well, and a pane is subtracted when it
leaves. c/containers/panes.c is the twin of that. Floats would keep their rounding errors for good,
so they have a tree of partial sums, which only ever adds.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._state.base import Blueprint, SketchState, State
from .._state.lock import commit
from .groups import Groups
from .members import Members

OPEN_PANES = 2
"""Events come a little out of order, so the newest panes still get some. Older ones are packed."""

_PANES_READ_FOR_A_MOVE = 64
_FAN_OUT = 8


def add_up(member: Blueprint, panes: Iterable[State]) -> State:
    total = member.state()
    for pane in panes:
        total.absorb(pane)
    total.settle()
    return total


def running_sum(member: Blueprint, panes: Members) -> State:
    numbers = sorted(panes)
    total = add_up(member, map(panes.__getitem__, numbers))
    sums = total.sketches()
    for at in numbers:
        for label in panes[at].sketches():
            sums[label].last_pane = at
    return total


def copy_of(total: State) -> State:
    copies = (twin := total.copy()).sketches()
    for label, sketch in total.sketches().items():
        copies[label].last_pane, copies[label].recount_at = sketch.last_pane, sketch.recount_at
    return twin


def take_out(total: State, leaving: Members, panes: Members, window: range) -> None:
    """Subtract the panes that a move to the numbers in `window` leaves behind."""
    sums, changed = total.sketches(), {}
    for pane in leaving.values():
        for label, sketch in pane.sketches().items():
            if label in sums and isinstance(total, Groups) and sums[label].last_pane < window.start:
                commit(total.plan_drop(label))
            elif label in sums:
                sums[label].take_out(sketch)
                changed[label] = sums[label]
    for label, sketch in changed.items():
        if not sketch.is_lossless() and window[-1] >= sketch.recount_at:
            _recount(sketch, label, panes, window)


def _recount(total: SketchState, label: int, panes: Members, window: range) -> None:
    """After a burst has left, the panes may add up without loss again. If they do not, there is no
    use in trying before the pane that spoiled it has left too."""
    fresh = total.copy()
    commit(fresh.plan_clear())
    for at in reversed(window):
        if at in panes and (part := panes[at].sketches().get(label)) is not None:
            commit(fresh.plan_combine(part, np.add))
            if not fresh.is_lossless():
                soonest = window[-1] + (window[-1] - at) // _PANES_READ_FOR_A_MOVE
                total.recount_at = max(at + len(window), soonest)
                return
    commit(total.plan_clear())
    commit(total.plan_combine(fresh, np.add))


def folded(blueprint: Blueprint, parts: Iterable[State | None]) -> State:
    total = blueprint.state()
    for part in filter(None, parts):
        commit(total.plan_combine(part, np.add))
    return total


class SumTree:
    """Node i of a level is the sum of eight nodes of the level below, and level 0 is the panes.

    A run of nodes is summed from those at its two ends, and a run of the level above. Each level
    keeps its last run, so moving on by a pane changes the level above one time in four. The result
    depends on the panes alone, and not on when it was asked for.
    """

    def __init__(self, member: Blueprint, panes: Members) -> None:
        self._member, self._panes = member, panes
        self._nodes: dict[int, dict[int, State | None]] = {}
        self._runs: dict[int, tuple[range, State]] = {}

    @property
    def nbytes(self) -> int:
        nodes = [node for level in self._nodes.values() for node in level.values() if node]
        return sum(state.nbytes for state in nodes + [run for _, run in self._runs.values()])

    def forget(self, changed: Iterable[int]) -> None:
        for pane in changed:
            self._runs.clear()
            for level, nodes in self._nodes.items():
                nodes.pop(pane // _FAN_OUT**level, None)

    def _node(self, level: int, at: int) -> State | None:
        if not level:
            return self._panes.get(at)
        if at not in (nodes := self._nodes.setdefault(level, {})):
            parts = [self._node(level - 1, at * _FAN_OUT + child) for child in range(_FAN_OUT)]
            node = folded(self._member, parts) if any(parts) else None
            commit(node.plan_pack() if node else [])
            nodes[at] = node
        return nodes[at]

    def run(self, numbers: range, level: int = 0) -> State:
        if level in self._runs and (known := self._runs[level])[0] == numbers:
            return known[1]
        inner = range(-(-numbers.start // _FAN_OUT), numbers.stop // _FAN_OUT)
        if len(numbers) <= 2 * _FAN_OUT:
            parts = [self._node(level, at) for at in numbers]
        else:
            parts = [self._node(level, at) for at in range(numbers.start, inner.start * _FAN_OUT)]
            parts.append(self.run(inner, level + 1))
            parts += [self._node(level, at) for at in range(inner.stop * _FAN_OUT, numbers.stop)]
        if (
            len(nodes := self._nodes.get(level, {}))
            > len(numbers) + len(numbers) // _FAN_OUT + _FAN_OUT
        ):
            self._nodes[level] = {at: node for at, node in nodes.items() if at >= numbers.start}
        self._runs[level] = numbers, (total := folded(self._member, parts))
        return total
