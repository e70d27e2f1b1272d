"""A state for each group, found by the group's fingerprint."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._inputs.chunks import Chunk
from .._keys import names
from .._keys.canonical import Canonical, canonical
from .._keys.fingerprints import fingerprint
from .._keys.values import value_of
from .._state.base import Blueprint, Plan, State, Transaction
from .._state.lock import Lock
from .._storage.fields import Reader, Writer, damaged
from . import members
from .members import Members, MemberTransactions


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
        containers = "GroupedSketch", *member.form.containers
        self.form = member.form._replace(version=max(member.form.version, 2), containers=containers)

    def __reduce__(self) -> tuple[object, ...]:
        return GroupsBlueprint, (self._wrapper, self.member)

    def __repr__(self) -> str:
        return f"GroupedSketch({self.member!r})"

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
            name = bytes(reader.take(*reader.integers("I")))
            reader.claim(len(name))
            if (label := self.label_of(group := _stored_group(name))) in groups.names:
                raise damaged("it holds a group twice")
            groups.names[label] = names.packed(group)
            groups.members[label] = self.member.decode(reader)
        return groups


def _stored_group(name: bytes) -> Canonical:
    try:
        group, end = names.unpacked(name)
        if end == len(name) and canonical(value_of(group)) == group:
            return group
    except (TypeError, ValueError, OverflowError):
        pass
    except ImportError:  # It is sound, but only pandas can show it.
        return group
    raise damaged("a group's name is no key")


class Groups(State):
    """`names` has each group as a packed key, in the same order as `members`."""

    __slots__ = "blueprint", "members", "names"

    def __init__(
        self, blueprint: GroupsBlueprint, members: Members, names: dict[int, bytes]
    ) -> None:
        self.blueprint, self.members, self.names = blueprint, members, names

    @property
    def nbytes(self) -> int:
        """A group's name counts as a word and its length."""
        states = sum(state.nbytes for state in self.members.values())
        return states + 8 * len(self.names) + sum(map(len, self.names.values()))

    def encode(self, writer: Writer) -> None:
        writer.numbers("I", len(self.names))
        for label in sorted(self.names, key=self.names.__getitem__):
            writer.numbers("I", len(self.names[label]))
            writer.put(self.names[label])
            self.members[label].encode(writer)

    def copy(self) -> Groups:
        copies = {label: state.copy() for label, state in self.members.items()}
        return Groups(self.blueprint, copies, self.names.copy())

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

    def transaction(self) -> Transaction:
        return _GroupsTransaction(self)

    def plan_drop(self, label: int) -> Plan:
        return [partial(self.members.pop, label), partial(self.names.pop, label)]

    def plan_put(self, group: Canonical, state: State) -> Plan:
        """Make a copy of `state` the group's."""
        label = self.blueprint.label_of(group)
        if self.members.get(label) is state:  # As `grouped[group] += other` ends.
            return []
        copied = partial(self.members.__setitem__, label, state.copy())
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
