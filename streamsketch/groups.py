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
    """A mapping that keeps one sketch for each group, like SQL's GROUP BY.

    A group can be a string, a number, a tuple or any other value that a `TopKSketch` takes as a
    key. It appears with its first update, and stays until you remove it, even if its values return
    to zero.

    Parameters
    ----------
    template : sketch or SlidingWindow
        Each group gets an empty object of this class, with these parameters. What the template
        holds is ignored, and it is not changed. If it is a window, each group's window moves with
        that group's events alone.

    Operators
    ---------
    grouped[group]
        The group's own sketch, not a copy: updating it updates the group. An absent group raises
        `KeyError`.
    grouped[group] = sketch, del grouped[group]
        Store a copy of a sketch that has the template's class and parameters, or remove a group.
    group in grouped, len(grouped), iter(grouped)
        Test for a group, count the groups, or go through them.
    a + b, a += b, sum(parts), a - b, a -= b, -a, a == b
        Add, subtract or compare group by group. A group that one side lacks counts as empty.
    a * c, c * a, a *= c, a / c, a /= c
        Scale every group by the number c, under the rules of `Sketch`.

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
        """Add `delta` to the value of `key` in the sketch of `group`.

        Parameters
        ----------
        time : datetime, ISO 8601 text or number
            When the event happened. Pass it only if the template is a window with a `pane_length`,
            which needs it.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, as in `update_many`.
        """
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
        """Add a batch of updates, each to the sketch of its own group.

        Parameters
        ----------
        groups : iterable
            The group of each key, paired by position.
        keys, deltas
            As in `Sketch.update_many`.
        times : datetime, ISO 8601 text, number, or a column of them
            When the events happened. Pass it only if the template is a window with a `pane_length`,
            which needs it.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, as in `Sketch.update_many`. A missing group is treated
            as a missing key is: "count" puts the row in the group None.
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
        """Return the sketch of `group`, not a copy, or `default` if there is no such group."""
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
        return self._lock.read(self._state.names.__contains__, self._label(group))

    def __iter__(self) -> Iterator[Any]:
        return map(_group_of, self._lock.read(list, self._state.names.values()))

    def __len__(self) -> int:
        return self._lock.read(len, self._state.names)

    def keys(self) -> KeysView[Any]:
        """Return a view of the groups, as a dict does."""
        return KeysView(self)

    def values(self) -> ValuesView[S]:
        """Return a view of the groups' sketches, as a dict does. They are not copies."""
        return _Values(self)

    def items(self) -> ItemsView[Any, S]:
        """Return a view of the `(group, sketch)` pairs, as a dict does."""
        return _Items(self)

    def _pairs(self) -> Iterator[tuple[object, S]]:
        """The groups of one instant, whatever other threads remove meanwhile."""
        state = self._state
        names, members = self._lock.read(lambda: (state.names.copy(), state.members.copy()))
        return ((_group_of(name), self._live(members[label])) for label, name in names.items())

    def pop(self, group: object, default: object = _ABSENT) -> Any:
        """Remove `group` and return its sketch.

        If there is no such group, return `default`, or raise `KeyError` if you gave none.
        """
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
        """The sum of all deltas in all groups.

        Only groups of a `TopKSketch` or a `DifferenceSketch`, or of windows of those, have it.
        """
        member, state = self._blueprint.member, self._state
        zero = member.wrap(member.state(), self._lock).total  # type: ignore[attr-defined]
        live = partial(map, self._live, state.members.values())
        return cast(float, self._lock.read(lambda: sum((each.total for each in live()), zero)))

    def top_k(self, k: int | None = None, **options: object) -> dict[Any, Estimates]:
        """Return a dict from each group to its largest keys, all read at one instant.

        The template must be a `TopKSketch` or a `HeavyHitterSketch`, or a window of one. `k` and
        `options` are passed to each group's own `top_k`, which returns an `Estimates`.
        """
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
        """Return the largest keys of every group as one DataFrame. Needs pandas.

        `k` and `options` are as in `top_k`. The columns are `group`, `key`, `estimate`, `lower`,
        `upper`, `resolved` and `cutoff`.
        """
        return as_pandas.write_groups(self.top_k(k, **options))

    def to_json(self, k: int | None = None, **options: object) -> str:
        """Return the largest keys of every group as JSON text.

        `k` and `options` are as in `top_k`. Under "groups", the object lists each group with the
        fields that `Estimates.to_json` writes.
        """
        from ._results import as_json

        return as_json.write_groups(self.top_k(k, **options))

    def to_arrow(self, k: int | None = None, **options: object) -> pyarrow.Table:
        """Return the largest keys of every group as one Arrow table. Needs pyarrow.

        `k` and `options` are as in `top_k`. The columns are `group`, `group_type` and those of
        `Estimates.to_arrow`.
        """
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
