"""The blueprint of a window: its settings, and their place in the stored form."""

from __future__ import annotations

from collections.abc import Callable

from .._engines import extension
from .._inputs.zones import EARLIEST, LATEST
from .._state.base import Blueprint, State
from .._state.lock import Lock
from .._storage.fields import Reader, Writer, damaged
from .panes import Panes, Settings
from .timed import TimedPanes

_KEEP_EXPIRED = 1


def read_settings(reader: Reader) -> Settings:
    if reader.flat:
        return Settings()
    pane_length, max_jump = reader.integers("QQ")
    (flags,) = reader.integers("B") if reader.version > 2 else (0,)
    if max_jump and not pane_length:
        raise damaged("the window's times contradict each other")
    if max(pane_length, max_jump) > LATEST - EARLIEST:
        raise damaged("the window's times are out of range")
    if flags > _KEEP_EXPIRED:
        raise damaged("the window has an unknown setting")
    return Settings(pane_length, max_jump, bool(flags & _KEEP_EXPIRED))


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
        self.columns = ("time",) * bool(settings.pane_length) + member.columns
        version = 3 if settings.keep_expired else 2 if settings.pane_length else 1
        self.form = member.form._replace(
            version=max(member.form.version, version),
            containers=("SlidingWindow", *member.form.containers),
            panes=span,
        )

    def __reduce__(self) -> tuple[object, ...]:
        return WindowBlueprint, (self._wrapper, self.member, self.span, self.settings, self.custom)

    def __repr__(self) -> str:
        pane_length, max_jump, keep_expired = self.settings
        shown = {
            "pane_length": pane_length / 1e6,
            "max_jump": max_jump / 1e6,
            "keep_expired": keep_expired,
        }
        more = "".join(f", {name}={value}" for name, value in shown.items() if value)
        return f"SlidingWindow({self.member!r}, panes={self.span}{more})"

    @property
    def matrix(self) -> extension.Matrix | None:
        return None if self.custom else self.member.matrix

    def state(self) -> Panes:
        kind = TimedPanes if self.settings.pane_length else Panes
        return kind(self.member, self.span, self.settings, self.custom)

    def wrap(self, state: State, lock: Lock) -> object:
        return self._wrapper(self, state, lock)

    def difference(self, other: Blueprint) -> str | None:
        if not isinstance(other, WindowBlueprint):
            return f"what they hold ({self!r} and {other!r})"
        mine, theirs = self.settings, other.settings
        for name, a, b in (
            ("panes", self.span, other.span),
            ("pane_length", mine.pane_length / 1e6 or None, theirs.pane_length / 1e6 or None),
            ("keep_expired", mine.keep_expired, theirs.keep_expired),
        ):
            if a != b:
                return f"{name} ({a} and {b})"
        if mine.pane_length != theirs.pane_length:
            return f"pane_length ({mine.pane_length:,} and {theirs.pane_length:,} microseconds)"
        return self.member.difference(other.member)

    def but(self, **changes: object) -> WindowBlueprint:
        member = self.member.but(**changes)
        return WindowBlueprint(self._wrapper, member, self.span, self.settings, self.custom)

    def write_settings(self, writer: Writer) -> None:
        if not writer.flat:
            writer.numbers("QQ", self.settings.pane_length, self.settings.max_jump)
        if writer.version > 2:
            writer.numbers("B", _KEEP_EXPIRED * self.settings.keep_expired)

    def decode(self, reader: Reader) -> Panes:
        (window := self.state()).decode(reader)
        return window
