"""Reading and writing stored sketches as files."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import stat
import time
from collections.abc import Callable
from typing import IO, TypeAlias, TypeGuard, TypeVar, cast

from .header import HEADER_BYTES, MAGIC, read_header
from .records import checked_max_bytes

Place: TypeAlias = "str | os.PathLike[str] | IO[bytes]"
T = TypeVar("T")

_READ_BYTES = 2**24
_MOST_LINKS = 40
_WAIT_SECONDS = 5.0
_PAUSE_SECONDS = 0.005


def _when_free(path: str, action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that is open, and to open one that is being replaced.

    It reports both as it reports a missing permission, so only waiting tells them apart.
    """
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            return action()
        except PermissionError as error:
            if os.name != "nt" or os.path.isdir(path):
                raise
            if time.monotonic() >= deadline:
                cause = "another program keeps the file open, or you lack the permission"
                message = f"access was denied for {_WAIT_SECONDS:g} seconds: {cause}"
                raise PermissionError(errno.EACCES, message, path) from error
        time.sleep(_PAUSE_SECONDS)


def _is_open_file(place: Place, method: str) -> TypeGuard[IO[bytes]]:
    if isinstance(place, io.TextIOBase):
        raise TypeError('the file is open as text: open it with "rb" or "wb"')
    return hasattr(place, method) and not isinstance(place, os.PathLike)


def write_sketch(place: Place, data: bytes) -> None:
    if not _is_open_file(place, "write"):
        _replace(os.fsdecode(cast(str, place)), data)
        return
    while data:
        written = place.write(data)
        if not isinstance(place, io.RawIOBase):  # Only a raw file may take less than it is given.
            return
        if written is None:
            raise BlockingIOError(errno.EAGAIN, "the file would block: pass one that waits")
        data = memoryview(data)[written:]  # type: ignore[assignment]


def _follow_links(path: str) -> str:
    """The file that `open` would write to. A link to an open descriptor has no file to replace."""
    target = path
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(target)
        folder = os.path.realpath(folder)
        if folder == "/dev/fd" or (folder.startswith("/proc/") and folder.endswith("/fd")):
            raise OSError(f"cannot save to {path!r}, an open descriptor: pass the open file itself")
        if not os.path.islink(target):
            return os.path.join(folder, name)
        target = os.path.join(folder, os.readlink(target))
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), path)


def _existing(path: str) -> os.stat_result | None:
    """The file at `path`, if any. Refuses what `open(path, "wb")` would, and any special file."""
    try:
        old = _when_free(path, lambda: os.stat(path))
    except FileNotFoundError:
        folder, name = os.path.split(path)
        if name in ("", os.curdir, os.pardir) or not os.path.isdir(folder or os.curdir):
            raise
        return None
    if not stat.S_ISREG(old.st_mode):
        refusal = IsADirectoryError if stat.S_ISDIR(old.st_mode) else OSError
        raise refusal(f"cannot save to {path!r}: it is not a regular file")
    if os.name == "nt" and not old.st_mode & stat.S_IWRITE:
        raise PermissionError(errno.EACCES, "the file is read-only", path)
    os.close(_when_free(path, lambda: os.open(path, os.O_WRONLY)))
    return old


def _inherit(temporary: str, old: os.stat_result) -> None:
    """Give the new file the old file's group, owner and mode, as far as this process may."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(temporary, owner, group)
    os.chmod(temporary, stat.S_IMODE(old.st_mode))


def _replace(path: str, data: bytes) -> None:
    """Whatever happens, the file holds the old bytes or the new ones."""
    target, old = _follow_links(path), _existing(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:40]}.{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if old is not None:
                _inherit(temporary, old)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _when_free(path, lambda: os.replace(temporary, target))
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.errno:
            error.filename = path
        raise
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_sketch(place: Place, max_bytes: int) -> bytearray:
    """The bytes that the header accounts for. A path gives one more, to show an excess."""
    max_bytes = checked_max_bytes(max_bytes)
    if _is_open_file(place, "read"):
        return _read_one(place, max_bytes)
    if isinstance(place, bytes | bytearray) and place.startswith(MAGIC):
        raise TypeError("expected a path, not a stored sketch: to read bytes, use from_bytes()")
    path = os.fspath(cast(str, place))
    with _when_free(path, lambda: open(path, "rb")) as file:
        data = _read_one(file, max_bytes)
        data += file.read(1)
    return data


def _read_one(file: IO[bytes], max_bytes: int) -> bytearray:
    data = bytearray()

    def read_up_to(size: int) -> None:
        while len(data) < size and (more := file.read(min(size - len(data), _READ_BYTES))):
            data.extend(more)

    read_up_to(HEADER_BYTES)
    read_up_to(read_header(bytes(data), max_bytes).total_bytes)
    return data
