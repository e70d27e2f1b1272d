"""Taking turns: among threads, with signal handlers, and across a fork."""

from __future__ import annotations

import collections
import operator
import os
import threading
from collections.abc import Callable
from typing import TypeVar

from .._engines import FREE_THREADED, extension

T = TypeVar("T")
Step = Callable[[], object]

_FREE, _HELD, _CHANGING, _TORN = range(4)
_take_step = operator.methodcaller("__call__")
_SHARDS = 61
_in_use: list[dict[object, Lock]] = [{} for _ in range(_SHARDS)]
"""The locks that calls hold or wait for. Threads that shared one dict would queue for it."""
_paused = threading.local()
_forks: list[threading.RLock] = []
"""One for each fork that is under way, held by the thread that forks."""
_FORK_PATIENCE = 0.5  # Seconds.


def commit(steps: list[Step]) -> None:
    """Take the steps with no signal handler between them. Each must be a builtin that cannot fail.

    Handlers run only between Python instructions, and there are none here.
    """
    collections.deque(map(_take_step, steps), 0)


class Lock(extension.Lock):
    """A re-entrant `mutex`, and a `flag` that is set while Python holds it.

    Native calls take no mutex. They step aside whenever the flag is set, and setting it waits for
    those that have begun (see c/lock.h).
    """

    __slots__ = ()

    new_mutex = type(threading.RLock())  # The factory itself takes as long again.

    def read(self, work: Callable[..., T], *arguments: object) -> T:
        """Run `work` while no other thread holds the lock."""
        return self._hold(_HELD, work, arguments)

    def write(self, work: Callable[..., T], *arguments: object) -> T:
        """Run `work`, which changes what the lock guards, while no other call holds it."""
        return self._hold(_CHANGING, work, arguments)

    def exclude(self, work: Callable[..., T], *arguments: object) -> T:
        """Run `work` with other threads kept out. It may itself read and write."""
        return self._hold(_FREE, work, arguments)

    def read_with(self, other: Lock, work: Callable[[], T]) -> T:
        """Hold `other` too. Locks are taken in one global order, to rule out deadlock."""
        first, second = (other, self) if id(other) < id(self) else (self, other)
        return first.read(lambda: second.read(work))

    def write_with(self, other: Lock, work: Callable[[], T]) -> T:
        if id(other) < id(self):
            return other.read(lambda: self.write(work))
        return self.write(lambda: other.read(work))

    def _hold(self, purpose: int, work: Callable[..., T], arguments: tuple[object, ...]) -> T:
        ticket, in_use = object(), _in_use[threading.get_ident() % _SHARDS]
        try:
            in_use[ticket] = self
            if _forks:
                _wait_for_forks(in_use)
            with self.mutex:
                if (outer := self.flag) and (outer == _TORN or purpose == _CHANGING):
                    raise RuntimeError(_FORKED if outer == _TORN else _REENTERED)
                try:
                    self.flag = outer or purpose
                    return work(*arguments)
                finally:
                    self.flag = outer
        finally:
            in_use.pop(ticket, None)

    def _recover_in_child(self) -> None:
        """Only the forking thread lives on, so what another one held would never be released."""
        ours = self.mutex.acquire(blocking=False)
        if ours:
            self.mutex.release()
        if not (ours and self.flag):
            self.mutex = self.new_mutex()
            self.flag = _TORN if self.flag >= _CHANGING else _FREE


_REENTERED = (
    "a sketch cannot be changed from inside one of its own calls, "
    "such as by a signal handler or a key's __index__"
)
_FORKED = (
    "this process was forked while another thread was changing the sketch, so its copy may hold "
    "part of that change: fork between updates, pass a copy(), or use the 'spawn' start method"
)


def _locks_in_use() -> set[Lock]:
    return {lock for shard in _in_use for lock in shard.copy().values()}


def _wait_for_forks(in_use: dict[object, Lock]) -> None:
    """Begin no call while a fork is under way, unless it is part of one that the fork waits for."""
    if not any(lock.mutex._is_owned() for lock in in_use.copy().values()):  # type: ignore[attr-defined]
        for fork in _forks:
            if fork.acquire(timeout=_FORK_PATIENCE):
                fork.release()


def _before_fork() -> None:
    """Let other threads finish their calls, if that is quick, so that the child finds none open."""
    (fork := threading.RLock()).acquire()
    held = _paused.locks = [fork]
    _forks.append(fork)
    for lock in sorted(_locks_in_use(), key=id):  # The order in which calls take two.
        if lock.mutex.acquire(timeout=_FORK_PATIENCE):
            held.append(lock.mutex)
    _paused.in_use = _locks_in_use()


def _after_fork() -> None:
    vars(_paused).pop("in_use", None)
    for lock in vars(_paused).pop("locks", ()):
        if lock in _forks:
            _forks.remove(lock)
        lock.release()


def _after_fork_in_child() -> None:
    if FREE_THREADED:  # A dict that a thread was waiting for can stay locked in the child.
        in_use, _in_use[:] = vars(_paused).get("in_use", ()), [{} for _ in range(_SHARDS)]
    else:
        in_use = _locks_in_use()
    _after_fork()
    _forks.clear()
    for lock in in_use:
        lock._recover_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
