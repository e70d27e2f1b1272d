"""Bytes, files, pickles and copies, written once for the sketches and their containers."""

from __future__ import annotations

import sys
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import IncompatibleSketchError
from . import files
from .records import DEFAULT_MAX_BYTES, Record

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self


class Storable:
    """A subclass gives `to_bytes`, `copy` and `_restore`; the rest is here."""

    def to_bytes(self, compress: bool = False) -> bytes:
        """The stored form. Equal sketches give equal bytes. `compress` applies zlib."""
        raise NotImplementedError

    def copy(self) -> Self:
        """An equal, independent copy."""
        raise NotImplementedError

    @classmethod
    def _restore(cls, record: Record) -> Self | None:
        """None if the record holds another class."""
        raise NotImplementedError

    @classmethod
    def from_bytes(cls, data: Buffer, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Self:
        """Restore what `to_bytes` stored, which must be of this class.

        Raises
        ------
        CorruptSketchError
            If the data is damaged, or its counters would take more than `max_bytes` of memory.
        IncompatibleSketchError
            If it holds another class.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(100)
        >>> sketch.update("a", 3)
        >>> CountSketch.from_bytes(sketch.to_bytes()).estimate("a")
        3
        """
        record = Record(data, max_bytes)
        if (restored := cls._restore(record)) is None:
            raise IncompatibleSketchError(
                f"the data holds a {record.class_name}, not a {cls.__name__}: "
                "streamsketch.load and streamsketch.from_bytes open any class"
            )
        return restored

    def save(self, path: files.Path, compress: bool = False) -> None:
        """Write the stored form to a file. If that fails, the previous file stays whole."""
        files.write_atomically(path, self.to_bytes(compress))

    @classmethod
    def load(cls, path: files.Path, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Self:
        """Restore what `save` wrote. See `from_bytes`."""
        return cls.from_bytes(files.read_sketch(path, max_bytes), max_bytes=max_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(self.from_bytes, max_bytes=sys.maxsize), (self.to_bytes(),)

    @classmethod
    def _unpickle(cls, data: bytes) -> Self:
        """The pickles of release 1.0.0 name this method, so it must stay."""
        return cls.from_bytes(data, max_bytes=sys.maxsize)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()
