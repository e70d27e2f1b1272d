"""A sketch for each group."""

from __future__ import annotations

from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from ._containers.arguments import beside
from ._containers.groups import Groups, GroupsBlueprint
from ._engines import native_call
from ._inputs.feeding import feed, feed_one
from ._keys.canonical import canonical
from ._keys.names import unpacked
from ._keys.values import value_of
from ._results import as_pandas
from ._results.by_key import ByKey
from ._state import algebra
from ._state.base import Blueprint, State
from ._state.lock import Lock, commit
from ._state.summable import Summable, blueprint_of, parts_of, require_like
from ._storage.fields import Reader
from ._storage.records import Record
from .estimates import Estimates

if TYPE_CHECKING:
    import pyarrow

S = TypeVar("S", bound=Summable)
_ABSENT = object()


@Mapping.register
class GroupedSketch(Summable, Generic[S]):
    """A mapping from each group to its live sketch. A group is any key.

    It adds, subtracts and scales group by group, and a group that one side lacks counts as empty.

    Parameters
    ----------
    template : sketch or SlidingWindow
        Gives the class and the parameters. Its counters are neither counted nor changed. With a
        window, each group has its own clock.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> by_airline = GroupedSketch(TopKSketch(1))
    >>> by_airline.update_many(["UA", "AA", "UA", "UA"], ["ORD", "MIA", "SFO", "ORD"])
    >>> {airline: dict(sketch.top_k()) for airline, sketch in by_airline.items()}
    {'UA': {'ORD': 2}, 'AA': {'MIA': 1}}
    """

    _NOUN = _STORED_AS = "GroupedSketch"
    _blueprint: GroupsBlueprint
    _state: Groups

    def __init__(self, template: S) -> None:
        if self._STORED_AS in (member := blueprint_of(template)).form.containers:
            raise TypeError(
                "template must be a sketch or a window of one, not groups: "
                "for groups within groups, make each group a tuple"
            )
        blueprint = GroupsBlueprint(GroupedSketch._on, member)
        self._attach(blueprint, blueprint.state(), Lock())

    @classmethod
    def _stored_blueprint(cls, record: Record) -> tuple[Blueprint, Reader]:
        member, reader = cls._stored_member(record)
        return GroupsBlueprint(GroupedSketch._on, member), reader

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._blueprint.member!r}, groups: {len(self):,}>"

    # Updates.

    @native_call
    def update(
        self,
        group: object,
        key: object,
        delta: object = 1,
        *,
        time: object = ...,
        nulls: str = "refuse",
    ) -> None:
        """Add `delta` to `key` in one group. Groups of windows with a `pane_length` need `time`."""
        add, columns = (
            partial(self._state.add_batch, self._lock),
            beside(self._blueprint, "", time=time, group=group),
        )
        work = partial(feed_one, self._blueprint, key, delta, nulls, add, **columns)
        self._lock.exclude(work)  # Against `pop`.

    @native_call
    def update_many(
        self,
        groups: Iterable[object],
        keys: Iterable[object],
        deltas: object = None,
        *,
        times: object = ...,
        nulls: str = "refuse",
    ) -> None:
        """Add a batch, with a group for each key. The rest is as in a sketch's `update_many`.

        `nulls` applies to the groups as it does to the keys. `times` is as for a window.
        """
        add, columns = (
            partial(self._state.add_batch, self._lock),
            beside(self._blueprint, "s", time=times, group=groups),
        )
        feed(self._blueprint, keys, deltas, nulls, add, **columns)

    # The mapping.

    def _label(self, group: object) -> int:
        return self._blueprint.label_of(canonical(group, "the group"))

    def _live(self, state: State) -> S:
        return cast(S, self._blueprint.member.wrap(state, self._lock))

    def get(self, group: object, default: object = None) -> Any:
        """The group's live sketch, or `default`."""
        state = self._lock.read(self._state.members.get, self._label(group))
        return default if state is None else self._live(state)

    def __getitem__(self, group: object) -> S:
        if (sketch := self.get(group)) is None:
            raise KeyError(group)
        return cast(S, sketch)

    def __setitem__(self, group: object, sketch: S) -> None:
        """Give the group a copy of a like sketch."""
        require_like(self._blueprint.member, blueprint_of(sketch))
        name, (_, state, lock) = canonical(group, "the group"), parts_of(sketch)
        self._lock.write_with(lock, lambda: commit(self._state.plan_put(name, state)))

    def __delitem__(self, group: object) -> None:
        self.pop(group)

    def __contains__(self, group: object) -> bool:
        return self._label(group) in self._state.names

    def __iter__(self) -> Iterator[Any]:
        return map(_group_of, list(self._state.names.values()))

    def __len__(self) -> int:
        return len(self._state.names)

    def keys(self) -> KeysView[Any]:
        return KeysView(self)

    def values(self) -> ValuesView[S]:
        return _Values(self)

    def items(self) -> ItemsView[Any, S]:
        return _Items(self)

    def _pairs(self) -> Iterator[tuple[object, S]]:
        """The groups of one instant, whatever other threads remove meanwhile."""
        state = self._state
        names, members = self._lock.read(lambda: (state.names.copy(), state.members.copy()))
        return ((_group_of(name), self._live(members[label])) for label, name in names.items())

    def pop(self, group: object, default: object = _ABSENT) -> Any:
        """Remove a group and return its sketch, or else `default` if one is given."""
        label = self._label(group)

        def remove() -> object:
            if (state := self._state.members.get(label)) is None:
                return default
            sketch = self._live(state)
            commit(self._state.plan_drop(label))
            return sketch

        if (removed := self._lock.write(remove)) is _ABSENT:
            raise KeyError(group)
        return removed

    # Questions.

    @property
    def total(self) -> float:
        """The sum of all groups' totals, if their sketches have one."""
        member, state = self._blueprint.member, self._state
        zero = member.wrap(member.state(), self._lock).total  # type: ignore[attr-defined]
        live = (self._live(each) for each in state.members.values())
        return cast(float, self._lock.read(lambda: sum((each.total for each in live), zero)))  # type: ignore[attr-defined]

    def top_k(self, k: int | None = None, **options: object) -> dict[Any, Estimates]:
        """Each group's `top_k(k, **options)`, all at one instant."""
        member = self._blueprint.member
        if not hasattr(template := member.wrap(member.state(), self._lock), "top_k"):
            raise TypeError(f"a {type(template).__name__} has no top keys: use a TopKSketch")
        if isinstance(candidates := options.get("candidates"), Iterator):
            options["candidates"] = list(candidates)
        groups, ask = self._lock.read(self._state.snapshot), type(template).top_k
        return ByKey(
            (_group_of(name), ask(member.wrap(groups.members[label], Lock()), k, **options))
            for label, name in groups.names.items()
        )

    def to_pandas(self, k: int | None = None, **options: object) -> Any:
        """`top_k` as one DataFrame, with the columns `group`, `key`, `estimate`, `lower`, `upper`,
        `resolved` and `cutoff`."""
        return as_pandas.write_groups(self.top_k(k, **options))

    def to_json(self, k: int | None = None, **options: object) -> str:
        """`top_k` as JSON: under "groups", each group with what `Estimates.to_json` gives."""
        from ._results import as_json

        return as_json.write_groups(self.top_k(k, **options))

    def to_arrow(self, k: int | None = None, **options: object) -> pyarrow.Table:
        """`top_k` as one table: `group`, `group_type` and the columns of `Estimates.to_arrow`."""
        from ._results import as_arrow

        return as_arrow.write_groups(self.top_k(k, **options))

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    # The algebra.

    subtract, clear, astype = algebra.subtract, algebra.clear, algebra.astype
    __sub__, __isub__, __neg__ = algebra.difference, algebra.subtract_in_place, algebra.negate
    __mul__ = __rmul__ = algebra.multiply
    __imul__ = algebra.multiply_in_place
    __truediv__, __itruediv__ = algebra.divide, algebra.divide_in_place


class _Items(ItemsView[object, S]):
    _mapping: GroupedSketch[S]

    def __iter__(self) -> Iterator[tuple[object, S]]:
        return self._mapping._pairs()


class _Values(ValuesView[S]):
    _mapping: GroupedSketch[S]

    def __iter__(self) -> Iterator[S]:
        return (sketch for _, sketch in self._mapping._pairs())


def _group_of(name: bytes) -> object:
    return value_of(unpacked(name)[0])
