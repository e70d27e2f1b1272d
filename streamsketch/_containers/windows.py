"""The blueprint of a window: its settings, and their place in the stored form."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from .._engines import extension
from .._inputs.times import TimeRule
from .._state.base import Blueprint, State
from .._state.lock import Lock, commit
from .._storage.fields import Reader, Writer
from .panes import Panes
from .settings import Settings
from .timed import TimedPanes


class WindowBlueprint(Blueprint):
    def __init__(
        self,
        wrapper: Callable[[Blueprint, State, Lock], object],
        member: Blueprint,
        span: int,
        settings: Settings,
        custom: bool = False,
    ) -> None:
        """`custom` says that the member's class has updates of its own, to be called on a pane."""
        self._wrapper, self.member, self.span, self.settings = wrapper, member, span, settings
        self.layout, self.real, self.custom = member.layout, member.real, custom
        self.columns = ("time",) * settings.is_timed + member.columns
        self.time_rule = TimeRule(settings.time_unit, settings.zone)
        self.form = member.form._replace(
            version=max(member.form.version, settings.version),
            containers=("SlidingWindow", *member.form.containers),
            panes=span,
        )

    def __reduce__(self) -> tuple[object, ...]:
        return WindowBlueprint, (self._wrapper, self.member, self.span, self.settings, self.custom)

    def __repr__(self) -> str:
        shown = self.settings.shown()
        more = "".join(f", {name}={value!r}" for name, value in shown.items() if value)
        return f"SlidingWindow({self.member!r}, panes={self.span}{more})"

    @property
    def matrix(self) -> extension.Matrix | None:
        return None if self.custom else self.member.matrix

    def state(self) -> Panes:
        kind = TimedPanes if self.settings.is_timed else Panes
        return kind(self.member, self.span, self.settings, self.custom)

    def wrap(self, state: State, lock: Lock) -> object:
        return self._wrapper(self, state, lock)

    def difference(self, other: Blueprint) -> str | None:
        if not isinstance(other, WindowBlueprint):
            return f"what they hold ({self!r} and {other!r})"
        mine, theirs = self.settings, other.settings
        if self.span != other.span:
            return f"panes ({self.span} and {other.span})"
        a, b = mine.shown(), theirs.shown()
        for name in ("pane_length", "zone", "origin", "keep_expired"):
            if a[name] != b[name]:
                return f"{name} ({a[name]} and {b[name]})"
        if mine.pane_length != theirs.pane_length:
            return f"pane_length ({mine.pane_length:,} and {theirs.pane_length:,} microseconds)"
        return self.member.difference(other.member)

    def copy_of(self, state: State) -> Panes:
        """A like window may have another `max_jump` or `on_jump`, which it leaves behind."""
        window = self.state()
        commit(window.plan_adopt(cast(Panes, state).copy()))
        window.early *= self.settings.skips
        return window

    def but(self, **changes: object) -> WindowBlueprint:
        member = self.member.but(**changes)
        return WindowBlueprint(self._wrapper, member, self.span, self.settings, self.custom)

    def write_settings(self, writer: Writer) -> None:
        self.settings.write(writer)

    def decode(self, reader: Reader) -> Panes:
        (window := self.state()).decode(reader)
        return window
