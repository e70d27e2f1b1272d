"""The columns of a distributed frame, checked on its schema so that a doomed job never starts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from .._layout import ANY_KEY, KEY_TYPES, AnyLayout
from .._parameters import one_of
from ..errors import MissingColumnError
from .columns import Frame
from .feeding import null_policy
from .rules import FLOAT_CURE, NULL_POLICIES, key_rule, takes_any_key

Columns = str | int | tuple[Hashable, ...] | list[Hashable]
"""A column's name, or a list of names."""

TypeOf = Callable[[Any], tuple[type | None, str]]
"""Gives a column's values as int, float, str, bytes, `tuple` (any other key), `object` (unknown
until read) or None (no key), and the name that the frame has for that type."""


def find_column(names: Sequence[Hashable], name: Hashable) -> None:
    if name not in names:
        raise MissingColumnError(f"the frame has no column {name!r}; it has {list(names)}")
    if list(names).count(name) > 1:
        raise ValueError(f"the frame has more than one column named {name!r}")


class Job(NamedTuple):
    """Which columns are sketched, and how. A list of columns makes a tuple of each row."""

    key: Columns
    delta: Hashable
    by: Columns | None
    nulls: str

    @property
    def names(self) -> list[Hashable]:
        """Each column that is read, once."""
        return list(dict.fromkeys(_listed(self.key) + _listed(self.delta) + _listed(self.by)))

    def check(self, layout: AnyLayout, type_of: TypeOf) -> None:
        one_of("nulls", self.nulls, NULL_POLICIES)
        if isinstance(self.key, list) and not takes_any_key(layout):
            raise TypeError(f"a list of key columns gives tuples, but {key_rule(layout)}")
        if not _listed(self.key) or self.by == []:
            raise ValueError("key and by must each name at least one column")
        if isinstance(self.delta, list):
            raise TypeError("delta must name one column, not a list")
        for name in _listed(self.key):
            _check_key(layout, f"the key column {name!r}", *type_of(name))
        for name in _listed(self.by):
            _check_key(ANY_KEY, f"the group column {name!r}", *type_of(name))
        if self.delta is not None:
            kind, shown = type_of(self.delta)
            if kind not in (int, float, object):
                raise TypeError(f"the delta column {self.delta!r} is of type {shown}, not numbers")

    def feed(self, target: Any, column: Callable[[Hashable], object], length: int) -> None:
        """Add a partition's rows to `target`. `column` fetches one by its name."""

        def keys(names: Columns) -> object:
            if isinstance(names, list):
                return Frame(map(column, names), length, "key")
            return column(names)

        groups = [] if self.by is None else [keys(self.by)]
        deltas = 1 if self.delta is None else column(self.delta)
        target.update_many(*groups, keys(self.key), deltas, **null_policy(self.nulls))


def _listed(names: Hashable | list[Hashable]) -> list[Hashable]:
    return names if isinstance(names, list) else [] if names is None else [names]


def _check_key(layout: AnyLayout, subject: str, kind: type | None, shown: str) -> None:
    if takes_any_key(layout):
        if kind is None:
            raise TypeError(f"{subject} is of type {shown}, which is no key: cast it to a string")
    elif kind is float:
        raise TypeError(f"{subject} holds floats ({shown}), but {key_rule(layout)}. {FLOAT_CURE}")
    elif kind is not object and not (kind and KEY_TYPES.get(kind, 0) & layout.key_types):
        raise TypeError(f"{subject} is of type {shown}, but {key_rule(layout)}")
