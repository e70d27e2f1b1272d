"""Work that is put off until its result is wanted."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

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


class _Kept(Generic[T]):
    def __init__(self, work: Callable[..., T]) -> None:
        self._work = work

    def __get__(self, owner: object, kind: type | None = None) -> object:
        if owner is None:
            return self
        return vars(owner).setdefault(self._work.__name__, self._work(owner))


if TYPE_CHECKING:
    from functools import cached_property as kept
else:
    kept = _Kept  # As cached_property, which before Python 3.12 has a lock.

__all__ = ["Later", "kept"]
