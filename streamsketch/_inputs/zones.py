"""Between instants and the clocks of a zone, in microseconds. The rules are all `zoneinfo`'s."""

from __future__ import annotations

import contextlib
import datetime
import functools
import re
import sys

from .._keys.scalars import is_a, shown
from .._keys.tags import EPOCH
from .._layout import Array
from .steps import Steps

SECOND = 10**6
DAY = 86_400 * SECOND
MICROSECOND = datetime.timedelta(microseconds=1)
UTC = datetime.timezone.utc
UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
EARLIEST, LATEST = ((end - EPOCH) // MICROSECOND for end in (EPOCH.min, EPOCH.max))
_NAME = r"[A-Za-z][A-Za-z0-9_+-]{0,40}(/[A-Za-z][A-Za-z0-9_+-]{0,40}){0,4}"
_FILE_NAMES_IGNORE_CASE = sys.platform in ("win32", "darwin")


def _inside(time: int) -> datetime.timedelta:
    """No zone changes in the first or last days of the calendar, where `datetime` may overflow."""
    return min(max(time, EARLIEST + 2 * DAY), LATEST - 2 * DAY) * MICROSECOND


class Zone:
    """A local time is counted from 1970-01-01 00:00 on the zone's own clock.

    One that comes twice, or never, is read by the offset before the change, as `datetime` does.
    """

    def __init__(self, name: str, rules: datetime.tzinfo) -> None:
        self.name, self.rules = name, rules
        self.offsets = Steps(self._offset_of_local)
        """How far ahead of UTC each local time is."""

    def __reduce__(self) -> tuple[object, ...]:
        return zone_named, (self.name,)

    def _offset_of_local(self, local: int) -> int:
        offset = self.rules.utcoffset(EPOCH + _inside(local))
        return offset // MICROSECOND if offset else 0

    def local(self, instant: int) -> int:
        offset = (UTC_EPOCH + _inside(instant)).astimezone(self.rules).utcoffset()
        return instant + offset // MICROSECOND if offset else instant

    def instant(self, local: int) -> int:
        return local - self._offset_of_local(local)

    def instants(self, local: Array) -> Array:
        instants: Array = local - self.offsets.of(local)
        return instants

    def as_datetime(self, instant: int) -> datetime.datetime:
        """In this zone. An instant outside the years 1 to 9999 gives the nearest one inside."""
        if EARLIEST + DAY < instant < LATEST - DAY:
            return (UTC_EPOCH + instant * MICROSECOND).astimezone(self.rules)
        local = min(max(self.local(instant), EARLIEST), LATEST)
        return (EPOCH + local * MICROSECOND).replace(tzinfo=self.rules)


UTC_ZONE = Zone("UTC", UTC)


def _as_listed(name: str) -> str:
    """The database's own spelling, which every machine finds, or "" if it has no such zone.

    Windows would open "europe/paris", which Linux cannot, and would take "CON" for the console.
    """
    import zoneinfo

    return next((key for key in zoneinfo.available_timezones() if key.lower() == name.lower()), "")


@functools.lru_cache(64)
def zone_named(name: str) -> Zone:
    if name == "UTC":  # It needs no database of zones.
        return UTC_ZONE
    import zoneinfo

    if name == "localtime":
        raise ValueError('zone "localtime" differs from machine to machine: give its IANA name')
    key = _as_listed(name) if _FILE_NAMES_IGNORE_CASE else name
    if re.fullmatch(_NAME, key):  # A stored name must not lead to any other file or module.
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            return Zone(key, zoneinfo.ZoneInfo(key))
    if not zoneinfo.available_timezones():
        raise ValueError(
            f"zone {name!r} is not known here, because this machine has no database of time "
            "zones: pip install tzdata"
        )
    raise ValueError(
        f'zone {name!r} is not known here: give an IANA name such as "America/New_York" '
        "and, if this is one, pip install tzdata"
    )


def read_zone(zone: object) -> Zone:
    if zone is None or zone is UTC:
        return UTC_ZONE
    name = zone.key if is_a(zone, "zoneinfo", "ZoneInfo") else zone
    if not isinstance(name, str):
        raise TypeError(
            f"zone is {shown(zone)}, which has no name to be stored by: give an IANA name such as "
            '"America/New_York", or a ZoneInfo made from one'
        )
    return zone_named(name)
