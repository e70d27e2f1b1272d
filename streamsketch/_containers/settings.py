"""A window's settings: their checks, their words and their place in the stored form."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from .._inputs.times import UNITS, TimeRule, read_duration, require_time
from .._inputs.zones import EARLIEST, LATEST, SECOND, UTC_ZONE, Zone, read_zone, zone_named
from .._layout import Array
from .._parameters import one_of
from .._storage.fields import Reader, Writer, damaged
from ..errors import CorruptSketchError
from .calendar import PERIODS, calendar_of

_KEEP_EXPIRED, _SKIP_JUMPS, _HAS_CLOCK = 1, 2, 4


class Clock(Protocol):
    """Which pane each time falls in. Times are microseconds since 1970 in UTC."""

    @property
    def length(self) -> int:
        """Of a pane, or of one on average."""

    def pane_of(self, time: int) -> int: ...
    def panes_of(self, times: Array) -> Array: ...
    def start_of(self, pane: int) -> int: ...


class FixedPanes(NamedTuple):
    length: int
    origin: int

    def pane_of(self, time: int) -> int:
        return (time - self.origin) // self.length

    def panes_of(self, times: Array) -> Array:
        panes: Array = (times - self.origin if self.origin else times) // self.length
        return panes

    def start_of(self, pane: int) -> int:
        return pane * self.length + self.origin


class Settings(NamedTuple):
    pane_length: int = 0
    """In microseconds, and 0 for none."""
    max_jump: int = 0
    keep_expired: bool = False
    period: str = ""
    """For calendar panes, which have no `pane_length`."""
    zone: Zone = UTC_ZONE
    origin: int = 0
    """The first start of a pane from 1970 on."""
    time_unit: str = "s"
    skips: bool = False
    """Whether an event beyond `max_jump` is dropped, and not refused."""

    @property
    def is_timed(self) -> bool:
        return bool(self.pane_length or self.period)

    @property
    def clock(self) -> Clock:
        if self.period:
            return calendar_of(self.period, self.zone)
        return FixedPanes(self.pane_length, self.origin)

    @property
    def _flags(self) -> int:
        has_clock = bool(self.period or self.origin or self.time_unit != "s")
        return _KEEP_EXPIRED * self.keep_expired + _SKIP_JUMPS * self.skips + _HAS_CLOCK * has_clock

    @property
    def version(self) -> int:
        return 3 if self._flags else 2 if self.pane_length else 1

    def shown(self) -> dict[str, object]:
        """The constructor's arguments. Each is false where it is the default."""
        origin = self.origin and UTC_ZONE.as_datetime(self.origin).isoformat()
        return {
            "pane_length": self.period or self.pane_length / SECOND or None,
            "max_jump": self.max_jump / SECOND,
            "zone": None if self.zone is UTC_ZONE else self.zone.name,
            "origin": origin or None,
            "time_unit": self.time_unit != "s" and self.time_unit,
            "on_jump": self.skips and "skip",
            "keep_expired": self.keep_expired,
        }

    def write(self, writer: Writer) -> None:
        if not writer.flat:
            writer.numbers("QQ", self.pane_length, self.max_jump)
        if writer.version > 2:
            writer.numbers("B", self._flags)
        if self._flags & _HAS_CLOCK:
            zone = self.zone.name.encode() if self.period else b""
            period, unit = ("", *PERIODS).index(self.period), list(UNITS).index(self.time_unit)
            writer.numbers("BBQB", period, unit, self.origin, len(zone))
            writer.put(zone)


def checked_settings(
    pane_length: object,
    max_jump: object,
    zone: object,
    origin: object,
    time_unit: str,
    on_jump: str,
    keep_expired: object,
) -> Settings:
    one_of("time_unit", time_unit, tuple(UNITS))
    skips = one_of("on_jump", on_jump, ("raise", "skip")) == "skip"
    if keep_expired not in (False, True):
        raise TypeError(f"keep_expired must be True or False, not {keep_expired!r}")
    if skips and max_jump is None:
        raise ValueError('on_jump="skip" needs a max_jump')
    settings = Settings(keep_expired=bool(keep_expired), time_unit=time_unit, skips=skips)
    if pane_length is None:
        unit = None if time_unit == "s" else time_unit
        timed = {"max_jump": max_jump, "zone": zone, "origin": origin, "time_unit": unit}
        for name, value in timed.items():
            if value is not None:
                raise ValueError(f"{name} needs a pane_length")
        return settings
    if max_jump is not None:
        settings = settings._replace(max_jump=read_duration("max_jump", max_jump))
    if isinstance(pane_length, str):
        if pane_length not in PERIODS:
            raise TypeError(
                'pane_length must be a timedelta, a number of seconds, "day", "week" or "month", '
                f"not {pane_length!r}"
            )
        if origin is not None:
            raise ValueError(
                f"origin is for panes of a fixed length: a {pane_length} starts at midnight in zone"
            )
        return settings._replace(period=str(pane_length), zone=read_zone(zone))
    length = read_duration("pane_length", pane_length)
    if zone is not None:
        raise ValueError(
            'zone is for calendar panes: pass pane_length="day", "week" or "month" with it, or '
            "shift panes of a fixed length with origin"
        )
    start = 0 if origin is None else require_time(origin, TimeRule(time_unit), "origin")
    return settings._replace(pane_length=length, origin=start % length)


def read_settings(reader: Reader) -> Settings:
    if reader.flat:
        return Settings()
    pane_length, max_jump = reader.integers("QQ")
    (flags,) = reader.integers("B") if reader.version > 2 else (0,)
    period, unit, origin, length = reader.integers("BBQB") if flags & _HAS_CLOCK else (0, 0, 0, 0)
    if flags >= 2 * _HAS_CLOCK or period > len(PERIODS) or unit >= len(UNITS):
        raise damaged("the window has an unknown setting")
    if max(pane_length, max_jump) > LATEST - EARLIEST:
        raise damaged("the window's times are out of range")
    skips, timed = bool(flags & _SKIP_JUMPS), pane_length or period
    if (
        ((max_jump or unit) and not timed)
        or (pane_length and period)
        or (skips and not max_jump)
        or origin >= max(pane_length, 1)
        or bool(length) != bool(period)
    ):
        raise damaged("the window's times contradict each other")
    try:
        zone = zone_named(str(reader.take(length), "utf-8")) if period else UTC_ZONE
    except ValueError as error:
        raise CorruptSketchError(f"the window's zone cannot be read: {error}") from None
    keep, period_name = bool(flags & _KEEP_EXPIRED), ("", *PERIODS)[period]
    return Settings(
        pane_length, max_jump, keep, period_name, zone, origin, list(UNITS)[unit], skips
    )
