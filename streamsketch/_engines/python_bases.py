"""What stands in for the native base classes. Every call then takes the general path."""

from __future__ import annotations

import threading


class Core:
    def _bind(self, blueprint: object, state: object, lock: object, *_: object) -> None:
        self._blueprint, self._state, self._lock = blueprint, state, lock


class Lock:
    def __init__(self) -> None:
        self.flag, self.mutex = 0, threading.RLock()


class State:
    """Of the families' native states, which are never made without the native engine."""


class Groups: ...


class Panes: ...


Counters = Summary = DifferenceTable = State
