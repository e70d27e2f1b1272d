"""Like holdings by number, which share a latch. One that is absent counts as empty."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..inputs.chunks import Chunk
from ..layout import Array
from ..state.base import Draft, Holding, Plan
from ..state.latch import Latch

_MOST_BORROWED = 2**20


class Members:
    """The caller holds the latch for every call."""

    def __init__(self, blueprint: Any, latch: Latch) -> None:
        """`blueprint` is a sketch's, or that of groups."""
        self.blueprint, self.latch = blueprint, latch
        self.states: dict[int, Holding] = {}
        self.live: dict[Any, Any] = {}
        """Sketches that work on some of the states, kept to make single updates quick."""

    @property
    def nbytes(self) -> int:
        return sum(state.nbytes for state in self.states.values())

    def new(self, contents: Any = None) -> Holding:
        state: Holding = self.blueprint.state(contents, self.latch)
        return state

    def copies(self, latch: Latch) -> dict[int, Holding]:
        return {label: state.copy(latch) for label, state in self.states.items()}

    def equals(self, theirs: dict[int, Holding]) -> bool:
        for label in self.states.keys() | theirs.keys():
            both = [each[label] for each in (self.states, theirs) if label in each]
            if not (both[0].equals(both[1]) if len(both) == 2 else both[0].is_empty()):
                return False
        return True

    def plan_drop(self, labels: Iterable[int]) -> Plan:
        return [*(partial(self.states.pop, label, None) for label in labels), self.live.clear]

    def plan_combine(self, theirs: dict[int, Holding], operation: np.ufunc) -> Plan:
        plan, new = [], {}
        for label, state in theirs.items():
            if label in self.states:
                plan += self.states[label].plan_combine(state, operation)
            elif operation is np.add:
                new[label] = state.copy(self.latch)
            else:
                new[label] = self.new()
                plan += new[label].plan_combine(state, operation)
        return [*plan, partial(self.states.update, new)]


class MemberDrafts:
    """A draft for each member that a batch reaches."""

    def __init__(self, members: Members) -> None:
        self._members, self._borrowed = members, 0
        self.traced = members.blueprint.shape.named or members.blueprint.shape.grouped
        """Whether the members need to look up the names of their updates."""
        self._drafts: dict[int, Draft] = {}
        self._new: dict[int, Holding] = {}

    def is_new(self, label: int) -> bool:
        return label not in self._drafts and label not in self._members.states

    def add(self, labels: Array, shares: Iterable[Chunk], count: int) -> None:
        """The shares of a chunk of `count` updates."""
        for label, share in zip(labels.tolist(), shares, strict=True):
            if (draft := self._drafts.get(label)) is None:
                if (state := self._members.states.get(label)) is None:
                    state = self._new[label] = self._members.new()
                draft = self._drafts[label] = state.draft()
            draft.add(share)
        self._borrowed += count
        if self._borrowed > _MOST_BORROWED:
            self.compact()

    def compact(self) -> None:
        self._borrowed = 0
        for draft in self._drafts.values():
            draft.compact()

    def forget_before(self, oldest: int) -> None:
        for label in [label for label in self._drafts if label < oldest]:
            del self._drafts[label]
            self._new.pop(label, None)

    def plan(self) -> Plan:
        plan: Plan = [partial(self._members.states.update, self._new)]
        while self._drafts:  # Each draft is let go as soon as it has been planned.
            plan += self._drafts.popitem()[1].plan()
        return plan
