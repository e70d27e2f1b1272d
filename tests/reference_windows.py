"""The windows of format 3 in plain Python, written from docs/format.md alone."""

import datetime as dt
from zoneinfo import ZoneInfo

from .reference_2 import Stored

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
MICROSECOND = dt.timedelta(microseconds=1)


class StoredWindows(Stored):
    """`contents` is a timeline, or a dict of them by packed group.

    A timeline is a dict with `late`, `early`, and `panes` and `expired`, each by the pane's start.
    That is in microseconds or, for a window without times, minus the pane's age.
    """

    VERSION = 3

    def payload(self, container):
        self.pane_length, self.max_jump, flags = self.numbers("QQB")
        self.keeps, self.skips = bool(flags & 1), bool(flags & 2)
        self.period, self.unit, self.origin, length = (
            self.numbers("BBQB") if flags & 4 else (0, 0, 0, 0)
        )
        self.zone = self.take(length).decode()
        if container == 4:
            return self.groups(lambda: self.timeline(self.sketch))
        return self.timeline({1: self.sketch, 3: self.groups}[container])

    def timeline(self, member):
        late, _, newest_time = self.numbers("QBq")
        (early,) = self.numbers("Q") if self.skips else (0,)
        if self.period:
            (newest,) = self.numbers("q")
        else:
            newest = self.pane_length and (newest_time - self.origin) // self.pane_length

        def panes(code):
            (count,) = self.numbers("I")
            return {self.start(newest - self.numbers(code)[0]): member() for _ in range(count)}

        inside = panes("I")
        expired = panes("Q") if self.keeps else {}
        return {"late": late, "early": early, "panes": inside, "expired": expired}

    def start(self, pane):
        """For zones whose clocks do not change at midnight."""
        if not self.period:
            return self.origin + pane * (self.pane_length or 1)
        if self.period == 3:
            day = dt.date(1970 + pane // 12, 1 + pane % 12, 1)
        else:
            day = EPOCH.date() + dt.timedelta(pane if self.period == 1 else 7 * pane - 3)
        return (dt.datetime.combine(day, dt.time(), ZoneInfo(self.zone)) - EPOCH) // MICROSECOND
