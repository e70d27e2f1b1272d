"""A state for each group, found by the group's fingerprint."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np

from ..errors import CorruptSketchError
from ..inputs.chunks import Chunk
from ..keys.fingerprints import fingerprint
from ..keys.names import packed
from ..keys.plain import Plain, holds_null, plain
from ..sketches import Blueprint
from ..state.base import Draft, Holding, Plan, State
from ..state.latch import Latch
from .members import MemberDrafts, Members

_MOST_LIVE = 2**12


class Groups(Holding):
    __slots__ = ("_members", "blueprint", "names")

    def __init__(self, blueprint: Blueprint[Any], contents: Any, latch: Latch) -> None:
        self.blueprint, self.latch, self._members = blueprint, latch, Members(blueprint, latch)
        self.names: dict[int, Plain] = {}
        for group, held in contents or ():
            if (label := self.label_of(group)) in self.names:
                raise CorruptSketchError("the payload is damaged: it holds a group twice")
            self.names[label], self._members.states[label] = group, self._members.new(held)

    @property
    def nbytes(self) -> int:
        """A group's name counts as a word and its length."""
        return self.latch.read(
            lambda: (
                self._members.nbytes + sum(8 + len(packed(name)) for name in self.names.values())
            )
        )

    def label_of(self, group: Plain) -> int:
        return fingerprint(self.blueprint.layout.hashing, group)

    def sketch_at(self, label: int) -> Any:
        return self.blueprint.sketch(cast(State, self._members.states[label]))

    def live(self, group: Any, nulls: bool) -> Any:
        """The group's sketch, to update, or None. Without `nulls`, a group with one has none."""
        if type(group) is not str and type(group) is not int:
            if holds_null(group := plain(group, "the group")) and not nulls:
                return None
            group = (self.label_of(group),)
        sketch = self._members.live.get(group)
        return self.latch.read(self._make_live, group) if sketch is None else sketch

    def _make_live(self, known_as: Any) -> Any:
        label = (
            known_as[0] if type(known_as) is tuple else self.label_of(plain(known_as, "the group"))
        )
        if label not in self.names:
            return None
        if len(self._members.live) >= _MOST_LIVE:
            self._members.live.clear()
        return self._members.live.setdefault(known_as, self.sketch_at(label))

    def contents(self) -> list[tuple[Plain, Any]]:
        states = self._members.states
        return [(name, states[label].contents()) for label, name in self.names.items()]

    def _copy(self, latch: Latch) -> Groups:
        twin = Groups(self.blueprint, None, latch)
        twin.names, twin._members.states = self.names.copy(), self._members.copies(latch)
        return twin

    def equals(self, other: Groups) -> bool:
        return self.latch.read_with(
            other.latch, lambda: self._members.equals(other._members.states)
        )

    def is_empty(self) -> bool:
        return self.latch.read(self._members.equals, {})

    def draft(self) -> Draft:
        return _GroupsDraft(self.names, MemberDrafts(self._members))

    def plan_drop(self, labels: list[int]) -> Plan:
        return [*self._members.plan_drop(labels), *(partial(self.names.pop, at) for at in labels)]

    def plan_put(self, group: Plain, state: Holding) -> Plan:
        """Make a copy of `state` the group's."""
        label, states = self.label_of(group), self._members.states
        if states.get(label) is state:  # As `grouped[group] += other` ends.
            return []
        copied = partial(states.__setitem__, label, state.copy(self.latch))
        return [copied, partial(self.names.setdefault, label, group), self._members.live.clear]

    def plan_clear(self) -> Plan:
        return self.plan_drop(list(self.names))

    def plan_combine(self, other: Groups, operation: np.ufunc) -> Plan:
        new = {label: name for label, name in other.names.items() if label not in self.names}
        plan = self._members.plan_combine(other._members.states, operation)
        return [*plan, partial(self.names.update, new)]

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        states = self._members.states.values()
        return [step for state in states for step in state.plan_scale(factor, operation)]


class _GroupsDraft(Draft):
    def __init__(self, names: dict[int, Plain], drafts: MemberDrafts) -> None:
        self._names, self._drafts = names, drafts
        self._new: dict[int, Plain] = {}

    def add(self, chunk: Chunk) -> None:
        assert chunk.groups is not None
        if not chunk.length:
            return
        firsts, shares = chunk._replace(groups=None).split(chunk.groups, self._drafts.traced)
        labels = chunk.groups[firsts]
        if (new := np.array(list(map(self._drafts.is_new, labels.tolist())))).any():
            names = chunk.plain(firsts[new], "group")
            self._new.update(zip(labels[new].tolist(), names, strict=True))
        self._drafts.add(labels, shares, chunk.length)

    def compact(self) -> None:
        self._drafts.compact()

    def plan(self) -> Plan:
        return [*self._drafts.plan(), partial(self._names.update, self._new)]
