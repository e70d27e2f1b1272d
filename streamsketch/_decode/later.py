"""Work that is put off until its result is wanted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Later(Generic[T]):
    """Call it for the result of `work`, which is then kept, while the work is let go.

    There is no lock for a fork or a signal handler to find held. Threads that ask at once may each
    do the work, and all get the result of the first to finish. Interrupted work starts afresh.
    """

    __slots__ = ("_results", "_work")

    def __init__(self, work: Callable[[], T]) -> None:
        self._work: Callable[[], T] | None = work
        self._results: dict[None, T] = {}

    def __call__(self) -> T:
        if (work := self._work) is not None:
            self._results.setdefault(None, work())
            self._work = None
        return self._results[None]
