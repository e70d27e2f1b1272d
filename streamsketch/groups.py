"""A sketch for each group."""

from __future__ import annotations

import operator
from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from . import algebra, storage
from .containers.groups import Groups
from .inputs.feeding import feed, feed_one, null_policy
from .keys.plain import plain
from .keys.values import value_of
from .recovery.estimates import Estimates
from .recovery.presentation import as_long_frame
from .sketches import Blueprint, Sketch, blueprint_of, state_of, stored_blueprint
from .state.latch import Latch, together

if TYPE_CHECKING:
    from typing_extensions import Self

S = TypeVar("S", bound=Sketch)
_ABSENT: Any = object()


@Mapping.register
class GroupedSketch(storage.Storable, Generic[S]):
    """A mapping from each group to its live sketch. A group is any key.

    It adds, subtracts and scales group by group, and a group that one side lacks counts as empty.

    Parameters
    ----------
    template : sketch
        Gives the class and the parameters. Its counters are neither counted nor changed.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> by_airline = GroupedSketch(TopKSketch(1))
    >>> by_airline.update_many(["UA", "AA", "UA", "UA"], ["ORD", "MIA", "SFO", "ORD"])
    >>> {airline: dict(sketch.top_k()) for airline, sketch in by_airline.items()}
    {'UA': {'ORD': 2}, 'AA': {'MIA': 1}}
    """

    def __init__(self, template: S) -> None:
        if hasattr(template, "panes"):
            raise TypeError(
                "template must be a sketch, not a window: for a window of groups, write "
                "SlidingWindow(GroupedSketch(template), ...)"
            )
        self._groups = Groups(blueprint_of(template), None, Latch())

    @classmethod
    def _on(cls, groups: Groups) -> Self:
        grouped = cls.__new__(cls)
        grouped._groups = groups
        return grouped

    @property
    def _blueprint(self) -> Blueprint[S]:
        return self._groups.blueprint

    @property
    def nbytes(self) -> int:
        """The memory that the groups' names and sketches take."""
        return self._groups.nbytes

    def __sizeof__(self) -> int:
        return super().__sizeof__() + storage.MEMBER_BYTES * len(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._blueprint!r}, groups: {len(self):,}>"

    # Updates.

    def update(self, group: Any, key: Any, delta: Any = 1, *, nulls: str = "refuse") -> None:
        """Add `delta` to `key` in one group."""
        self._groups.latch.exclude(self._update, group, key, delta, nulls)  # Against `pop`.

    def _update(self, group: Any, key: Any, delta: Any, nulls: str) -> None:
        if (sketch := self._groups.live(group, nulls == "count")) is not None:
            sketch.update(key, delta, **null_policy(nulls))
        else:
            feed_one(self._blueprint, key, delta, nulls, self._groups.add_batch, group=group)

    def update_many(
        self,
        groups: Iterable[Any],
        keys: Iterable[Any],
        deltas: Any = None,
        *,
        nulls: str = "refuse",
    ) -> None:
        """Add a batch, with a group for each key. The rest is as in a sketch's `update_many`.

        `nulls` applies to the groups as it does to the keys.
        """
        feed(self._blueprint, keys, deltas, nulls, self._groups.add_batch, group=groups)

    # The mapping.

    def get(self, group: Any, default: Any = None) -> Any:
        groups = self._groups
        label = groups.label_of(plain(group, "the group"))
        return groups.latch.read(
            lambda: groups.sketch_at(label) if label in groups.names else default
        )

    def __getitem__(self, group: Any) -> S:
        sketch: S | None = self.get(group)
        if sketch is None:
            raise KeyError(group)
        return sketch

    def __setitem__(self, group: Any, sketch: S) -> None:
        """Give the group a copy of a like sketch."""
        self._blueprint.require_like(blueprint_of(sketch))
        groups, name, state = self._groups, plain(group, "the group"), state_of(sketch)
        groups.latch.write_with(state.latch, lambda: together(groups.plan_put(name, state)))

    def __delitem__(self, group: Any) -> None:
        self.pop(group)

    def __contains__(self, group: object) -> bool:
        return self._groups.label_of(plain(group, "the group")) in self._groups.names

    def __iter__(self) -> Iterator[Any]:
        return map(value_of, list(self._groups.names.values()))

    def __len__(self) -> int:
        return len(self._groups.names)

    def keys(self) -> KeysView[Any]:
        return KeysView(self)

    def values(self) -> ValuesView[S]:
        return ValuesView(self)

    def items(self) -> ItemsView[Any, S]:
        return ItemsView(self)

    def pop(self, group: Any, default: Any = _ABSENT) -> Any:
        """Remove a group and return its sketch, or else `default` if one is given."""
        groups = self._groups
        label = groups.label_of(plain(group, "the group"))

        def remove() -> Any:
            if label not in groups.names:
                return default
            sketch = groups.sketch_at(label)
            together(groups.plan_drop([label]))
            return sketch

        if (removed := groups.latch.write(remove)) is _ABSENT:
            raise KeyError(group)
        return removed

    def clear(self) -> None:
        """Remove every group."""
        self._groups.clear()

    # Questions.

    def top_k(self, k: int | None = None, **options: Any) -> dict[Any, Estimates]:
        """Each group's `top_k(k, **options)`, all at one instant."""
        if not hasattr(self._blueprint.cls, "top_k"):
            raise TypeError(f"a {self._blueprint.cls.__name__} has no top keys: use a TopKSketch")
        if isinstance(options.get("candidates"), Iterator):
            options["candidates"] = list(options["candidates"])
        groups, ask = self._groups.copy(), operator.methodcaller("top_k", k, **options)
        return {value_of(name): ask(groups.sketch_at(at)) for at, name in groups.names.items()}

    def to_pandas(self, k: int | None = None, **options: Any) -> Any:
        """`top_k` as one DataFrame, with the columns `group`, `key`, `estimate`, `lower`, `upper`,
        `resolved` and `cutoff`."""
        return as_long_frame(self.top_k(k, **options))

    # The algebra.

    def _is_kin(self, other: object) -> bool:
        return isinstance(other, GroupedSketch)

    def _combine(self, other: object, operation: np.ufunc) -> Self:
        if not isinstance(other, GroupedSketch):
            raise TypeError(f"expected a GroupedSketch, not {type(other).__name__}")
        self._blueprint.require_like(other._blueprint)
        self._groups.combine(other._groups, operation)
        return self

    def merge(self, other: Self) -> Self:
        """Add the groups of a like sketch, in place. A failed merge changes nothing."""
        return self._combine(other, np.add)

    def subtract(self, other: Self) -> Self:
        """Take away the groups of a like sketch, in place. A failure changes nothing."""
        return self._combine(other, np.subtract)

    def _scale(self, factor: Any, operation: np.ufunc) -> None:
        self._groups.scale(self._blueprint.checked_factor(factor, operation), operation)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GroupedSketch):
            return NotImplemented
        return not self._blueprint.difference(other._blueprint) and self._groups.equals(
            other._groups
        )

    __add__ = algebra.add
    __radd__ = algebra.add_to_zero
    __iadd__ = algebra.add_in_place
    __sub__ = algebra.subtract
    __isub__ = algebra.subtract_in_place
    __neg__ = algebra.negate
    __mul__ = __rmul__ = algebra.multiply
    __imul__ = algebra.multiply_in_place
    __truediv__ = algebra.divide
    __itruediv__ = algebra.divide_in_place
    __array_ufunc__ = None

    # Copies and the stored form.

    def copy(self) -> Self:
        return self._on(self._groups.copy())

    def empty_like(self) -> Self:
        """One with no groups, which can be merged with this one."""
        return self._on(Groups(self._blueprint, None, Latch()))

    def astype(self, dtype: Any) -> Self:
        """A copy in which each sketch has been through its `astype`."""
        blueprint = self._blueprint.but(dtype=dtype)

        def convert(held: list[Any]) -> Groups:
            converted = [(group, contents.astype(blueprint.dtype)) for group, contents in held]
            return Groups(blueprint, converted, Latch())

        same = blueprint.dtype == self._blueprint.dtype
        return self.copy() if same else self._on(self._groups.export(convert))

    def to_bytes(self, compress: bool = False) -> bytes:
        return self._groups.export(storage.encode, self._blueprint.description, compress)

    @classmethod
    def _restore(cls, record: storage.Record) -> Self | None:
        if record.class_name != GroupedSketch.__name__:
            return None
        blueprint = stored_blueprint(record.description)
        return cls._on(Groups(blueprint, record.held(blueprint.layout.size), Latch()))


class GroupsBlueprint:
    """What a `Blueprint` is to a sketch, for the windows and adapters that make groups."""

    cls = GroupedSketch

    def __init__(self, member: Blueprint[Any]) -> None:
        self.member, self.description = member, member.description
        self.layout, self.real = member.layout, member.real
        self.shape = member.shape._replace(grouped=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return GroupsBlueprint, (self.member,)

    def __repr__(self) -> str:
        return f"GroupedSketch({self.member!r})"

    def state(self, contents: Any = None, latch: Latch | None = None) -> Groups:
        return Groups(self.member, contents, latch or Latch())

    def sketch(self, state: Groups | None = None) -> GroupedSketch[Any]:
        return self.cls._on(state or self.state())


def any_blueprint_of(template: Any) -> Blueprint[Any] | GroupsBlueprint:
    if isinstance(template, GroupedSketch):
        return GroupsBlueprint(template._blueprint)
    return blueprint_of(template)
