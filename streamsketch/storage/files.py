"""Reading and writing stored sketches as files."""

from __future__ import annotations

import contextlib
import os
import stat
from typing import TypeAlias

from .header import HEADER_BYTES, MAGIC, read_header
from .records import checked_max_bytes

Path: TypeAlias = "str | os.PathLike[str]"

_READ_BYTES = 2**24


def write_atomically(path: Path, data: bytes) -> None:
    """Replace the file at `path`. Whatever happens, it holds the old bytes or the new ones."""
    target = os.path.realpath(os.fsdecode(path))  # Write through a link, as open() would.
    folder, name = os.path.split(target)
    mode = None
    with contextlib.suppress(FileNotFoundError):
        mode = os.stat(target).st_mode
    if mode is not None and not stat.S_ISREG(mode):
        refusal = IsADirectoryError if stat.S_ISDIR(mode) else OSError
        raise refusal(f"cannot save to {os.fspath(path)!r}: it is not a regular file")
    draft = os.path.join(folder, f".{name[:40]}.{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if mode is not None:
                os.chmod(draft, stat.S_IMODE(mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.errno:
            error.filename = os.fspath(path)
        raise
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_sketch(path: Path, max_bytes: int) -> bytearray:
    """A file's bytes, but no more than its header accounts for, and one to show an excess."""
    if isinstance(path, bytes | bytearray) and path.startswith(MAGIC):
        raise TypeError("expected a path, not a stored sketch: to read bytes, use from_bytes()")
    max_bytes = checked_max_bytes(max_bytes)
    with open(os.fspath(path), "rb") as file:
        data = bytearray(file.read(HEADER_BYTES))
        wanted = read_header(bytes(data), max_bytes).total_bytes + 1
        while more := file.read(min(wanted - len(data), _READ_BYTES)):
            data += more
    return data
