"""Like states by number, which change as one. One that is absent counts as empty."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._engines import extension
from .._inputs import naming
from .._inputs.chunks import Chunk
from .._layout import AnyLayout, Array
from .._state.base import Blueprint, Plan, State, Transaction
from .._state.native import native_chunk

Members = dict[int, State]

_MOST_BORROWED = 2**20


def equal(mine: Members, theirs: Members) -> bool:
    for label in mine.keys() | theirs.keys():
        both = [each[label] for each in (mine, theirs) if label in each]
        if not (both[0].equals(both[1]) if len(both) == 2 else both[0].is_empty()):
            return False
    return True


def plan_drop(members: Members, labels: Iterable[int]) -> Plan:
    return [partial(members.pop, label, None) for label in labels]


def plan_combine(member: Blueprint, mine: Members, theirs: Members, operation: np.ufunc) -> Plan:
    plan, new = [], {}
    for label, state in theirs.items():
        if label not in mine:
            new[label] = member.state()
        plan += (mine.get(label) or new[label]).plan_combine(state, operation)
    return [*plan, partial(mine.update, new)]


def plan_scale(members: Members, factor: float, operation: np.ufunc) -> Plan:
    return [step for state in members.values() for step in state.plan_scale(factor, operation)]


def route(
    matrix: extension.Matrix,
    layout: AnyLayout,
    container: extension.Groups | extension.Panes,
    chunk: Chunk,
    original: extension.Groups | None = None,
) -> bool:
    """Add a chunk in C, in place. False if that changed nothing, and Python must look."""
    times = b"" if chunk.times is None else np.ascontiguousarray(chunk.times, np.int64)
    return not chunk.length or extension.route(
        matrix, container, original, native_chunk(layout, chunk), times, naming.group_names(chunk)
    )


class MemberTransactions:
    """A transaction for each member that a batch reaches."""

    def __init__(self, member: Blueprint, members: Members) -> None:
        self._member, self._members, self._borrowed = member, members, 0
        self._open: dict[int, Transaction] = {}
        self.new: Members = {}

    def is_new(self, label: int) -> bool:
        return label not in self._open and label not in self._members

    def split(self, chunk: Chunk, labels: Array) -> tuple[Array, Iterable[Chunk]]:
        """As `Chunk.split`. The keys as they were given go along only if members need them."""
        needed = self._member.layout.records_kinds or self._member.columns
        return (chunk if needed else chunk._replace(parts={})).split(labels)

    def add(self, labels: Array, shares: Iterable[Chunk], count: int) -> None:
        """The shares of a chunk of `count` updates."""
        for label, share in zip(labels.tolist(), shares, strict=True):
            if (transaction := self._open.get(label)) is None:
                if (state := self._members.get(label)) is None:
                    state = self.new[label] = self._member.state()
                transaction = self._open[label] = state.transaction()
            transaction.add(share)
        self._borrowed += count
        if self._borrowed > _MOST_BORROWED:
            self.compact()

    def compact(self) -> None:
        self._borrowed = 0
        for transaction in self._open.values():
            transaction.compact()

    def plan(self) -> Plan:
        plan: Plan = [partial(self._members.update, self.new)]
        while self._open:  # Each is let go as soon as it has been planned.
            plan += self._open.popitem()[1].plan()
        return plan
