"""A state for each group, found by the group's fingerprint."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import numpy as np

from .. import _engines
from .._engines import extension
from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._keys import names
from .._keys.canonical import Canonical, canonical
from .._keys.fingerprints import fingerprint
from .._keys.tags import Tagged
from .._keys.values import value_of
from .._layout import MEMBER_SIZE
from .._state.base import Blueprint, Plan, SketchState, State, Transaction
from .._state.lock import Lock, commit
from .._state.native import NativeState
from .._storage.fields import Reader, Writer, check_tag, damaged
from . import members
from .members import Members, MemberTransactions

_GROUP_BYTES = 170
"""What the dicts and the objects of a group take, besides its name and its sketch."""
_WIDEST_CHARACTER = 4
"""The most that a byte of a name takes in a str."""


class GroupsBlueprint(Blueprint):
    def __init__(
        self, wrapper: Callable[[Blueprint, State, Lock], object], member: Blueprint
    ) -> None:
        self._wrapper, self.member = wrapper, member
        self.layout, self.real, self.columns = (
            member.layout,
            member.real,
            ("group", *member.columns),
        )
        self.time_rule = member.time_rule
        containers = "GroupedSketch", *member.form.containers
        version = max(member.form.version, 3 if member.form.containers else 2)
        self.form = member.form._replace(version=version, containers=containers)

    def __reduce__(self) -> tuple[object, ...]:
        return GroupsBlueprint, (self._wrapper, self.member)

    def __repr__(self) -> str:
        return f"GroupedSketch({self.member!r})"

    @property
    def matrix(self) -> extension.Matrix | None:
        """C tells groups of windows from groups of sketches by the times that they take."""
        return (
            None if self.member.form.containers and not self.member.columns else self.member.matrix
        )

    def label_of(self, group: Canonical) -> int:
        return fingerprint(self.layout.hashing, group)

    def state(self) -> Groups:
        return Groups(self, {}, {})

    def wrap(self, state: State, lock: Lock) -> object:
        return self._wrapper(self, state, lock)

    def difference(self, other: Blueprint) -> str | None:
        if not isinstance(other, GroupsBlueprint):
            return f"what they hold ({self!r} and {other!r})"
        return self.member.difference(other.member)

    def but(self, **changes: object) -> GroupsBlueprint:
        return GroupsBlueprint(self._wrapper, self.member.but(**changes))

    def write_settings(self, writer: Writer) -> None:
        self.member.write_settings(writer)

    def decode(self, reader: Reader) -> Groups:
        (count,), groups = reader.integers("I"), self.state()
        reader.claim_members(count, self.member.least_bytes)
        for _ in range(count):
            (length,) = reader.integers("I")
            reader.claim(_WIDEST_CHARACTER * length)
            name = bytes(reader.take(length))
            if (label := self.label_of(_stored_group(name, reader))) in groups.names:
                raise damaged("it holds a group twice")
            groups.names[label] = name
            groups.members[label] = self.member.decode(reader)
        return groups


def _stored_group(name: bytes, reader: Reader) -> Canonical:
    """A tuple's members are claimed before any is built: a byte of a name can be an object."""
    if name and name[0] & names.FORM_BITS == names.TUPLE:
        for _ in names.heads(name):
            reader.claim(MEMBER_SIZE)
    try:
        group, end = names.unpacked(name)
        if end == len(name) and _is_canonical(group):
            return group
    except (TypeError, ValueError, OverflowError):
        check_tag(names.highest_tag(names.TUPLE, name))
    raise damaged("a group's name is no key")


def _is_canonical(key: Canonical) -> bool:
    """Its size is no matter here, since earlier releases had no limit."""
    if not isinstance(key, Tagged):
        return not isinstance(key, tuple) or all(map(_is_canonical, key))
    try:
        return canonical(value_of(key)) == key
    except ImportError:  # Only pandas or Arrow can show it.
        return True


class Groups(extension.Groups, State):
    """`names` has each group as a packed key, in the same order as `members`."""

    __slots__ = ()

    blueprint: GroupsBlueprint
    members: Members
    names: dict[int, bytes]

    def __init__(
        self, blueprint: GroupsBlueprint, members: Members, names: dict[int, bytes]
    ) -> None:
        self.blueprint, self.members, self.names = blueprint, members, names

    @property
    def nbytes(self) -> int:
        states = sum(state.nbytes for state in self.members.values())
        return states + _GROUP_BYTES * len(self.names) + sum(map(len, self.names.values()))

    def encode(self, writer: Writer) -> None:
        writer.numbers("I", len(self.names))
        names = iter(self.names.values())
        while some := b"".join(itertools.islice(names, 1024)):  # Joining takes 80 bytes for each.
            writer.note_tag(_engines.active.highest_tag(some))
        for label in sorted(self.names, key=self.names.__getitem__):
            writer.numbers("I", len(self.names[label]))
            writer.put(self.names[label])
            self.members[label].encode(writer)

    def copy(self) -> Groups:
        copies = {label: state.copy() for label, state in self.members.items()}
        return Groups(self.blueprint, copies, self.names.copy())

    def snapshot(self) -> Groups:
        copies = {label: state.snapshot() for label, state in self.members.items()}
        return Groups(self.blueprint, copies, self.names.copy())

    def sketches(self) -> Mapping[int, SketchState]:
        return cast("dict[int, SketchState]", self.members)

    def astype(self, blueprint: Blueprint) -> Groups:
        assert isinstance(blueprint, GroupsBlueprint)
        states = {label: state.astype(blueprint.member) for label, state in self.members.items()}
        return Groups(blueprint, states, self.names.copy())

    def equals(self, other: Groups) -> bool:
        return members.equal(self.members, other.members)

    def is_empty(self) -> bool:
        return members.equal(self.members, {})

    def is_blank(self) -> bool:
        """A group stays even if its counts return to zero."""
        return not self.names

    def plan_pack(self) -> Plan:
        return [step for state in self.members.values() for step in state.plan_pack()]

    def transaction(self) -> Transaction:
        return _GroupsTransaction(self)

    def _route(self, chunk: Chunk, original: Groups | None = None) -> bool:
        blueprint = self.blueprint
        matrix = None if blueprint.member.form.containers else blueprint.matrix
        return bool(matrix and members.route(matrix, blueprint.layout, self, chunk, original))

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        if batch.is_one_chunk:
            lock.write(lambda: self._add_chunk(batch.all_rows().read()))
        elif self.blueprint.matrix and not self.blueprint.member.form.containers:
            lock.write(self._add_chunks, batch)
        else:
            super().add_batch(lock, batch)

    def _add_chunk(self, chunk: Chunk) -> None:
        """In place, and all or nothing."""
        if not self._route(chunk):
            (transaction := self.transaction()).add(chunk)
            commit(transaction.plan())

    def _add_chunks(self, batch: Batch) -> None:
        """To copies of the groups that the batch reaches, which those then adopt."""
        copies, mine = self.blueprint.state(), cast("dict[int, NativeState]", self.members)
        for rows in batch.split(batch.step):
            if not copies._route(chunk := rows.read(), self):
                assert chunk.groups is not None
                for label in (set(chunk.groups.tolist()) & mine.keys()) - copies.members.keys():
                    copies.members[label], copies.names[label] = (
                        mine[label].copy(),
                        self.names[label],
                    )
                copies._add_chunk(chunk)
        old = {label: copies.members.pop(label) for label in copies.members.keys() & mine.keys()}
        plan: Plan = [partial(mine[label].adopt, cast(NativeState, old[label])) for label in old]
        commit(
            [
                *plan,
                partial(self.members.update, copies.members),
                partial(self.names.update, copies.names),
            ]
        )

    def absorb(self, other: Groups) -> None:
        for label, state in other.members.items():
            if label not in self.members:
                self.members[label], self.names[label] = (
                    self.blueprint.member.state(),
                    other.names[label],
                )
            self.members[label].absorb(state)

    def settle(self) -> None:
        for state in self.members.values():
            state.settle()

    def plan_drop(self, label: int) -> Plan:
        return [partial(self.members.pop, label), partial(self.names.pop, label)]

    def plan_put(self, group: Canonical, state: State) -> Plan:
        """Make a copy of `state` the group's."""
        label = self.blueprint.label_of(group)
        if self.members.get(label) is state:  # As `grouped[group] += other` ends.
            return []
        copied = partial(self.members.__setitem__, label, self.blueprint.member.copy_of(state))
        return [copied, partial(self.names.setdefault, label, names.packed(group))]

    def plan_clear(self) -> Plan:
        return [self.members.clear, self.names.clear]

    def plan_combine(self, other: Groups, operation: np.ufunc) -> Plan:
        new = {label: name for label, name in other.names.items() if label not in self.names}
        plan = members.plan_combine(self.blueprint.member, self.members, other.members, operation)
        return [*plan, partial(self.names.update, new)]

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return members.plan_scale(self.members, factor, operation)


class _GroupsTransaction(Transaction):
    def __init__(self, groups: Groups) -> None:
        self._names = groups.names
        self._members = MemberTransactions(groups.blueprint.member, groups.members)
        self._new: dict[int, bytes] = {}

    def add(self, chunk: Chunk) -> None:
        assert chunk.groups is not None
        if not chunk.length:
            return
        firsts, shares = self._members.split(chunk._replace(groups=None), chunk.groups)
        labels = chunk.groups[firsts]
        if (new := np.array(list(map(self._members.is_new, labels.tolist())))).any():
            groups = map(names.packed, chunk.canonical(firsts[new], "group"))
            self._new.update(zip(labels[new].tolist(), groups, strict=True))
        self._members.add(labels, shares, chunk.length)

    def compact(self) -> None:
        self._members.compact()

    def plan(self) -> Plan:
        return [*self._members.plan(), partial(self._names.update, self._new)]
