"""Bytes, files, pickles and copies, written once for the sketches and their containers."""

from __future__ import annotations

import sys
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..errors import IncompatibleSketchError
from . import files
from .records import DEFAULT_MAX_BYTES, Record

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self


class Storable:
    """A subclass gives `nbytes`, `to_bytes`, `copy` and `_restore`; the rest is here."""

    @property
    def nbytes(self) -> int:
        raise NotImplementedError

    def to_bytes(self, compress: bool = False) -> bytes:
        """The stored form. `compress` applies zlib.

        Equal sketches give equal bytes, unless they differ in the names that they remember.
        """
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
        return restore(cls, Record(data, max_bytes))

    def save(self, path: files.Place, compress: bool = False) -> None:
        """Write the stored form to a path, or to an open binary file at its position.

        If writing to a path fails, the previous file stays whole.
        """
        files.write_sketch(path, self.to_bytes(compress))

    @classmethod
    def load(cls, path: files.Place, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Self:
        """Restore what `save` wrote to a path or an open file. See `from_bytes`."""
        return cls.from_bytes(files.read_sketch(path, max_bytes), max_bytes=max_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(self.from_bytes, max_bytes=sys.maxsize), (compact_bytes(self),)

    @classmethod
    def _unpickle(cls, data: bytes) -> Self:
        """The pickles of release 1.0.0 name this method, so it must stay."""
        return cls.from_bytes(data, max_bytes=sys.maxsize)

    def __sizeof__(self) -> int:
        """Dask plans its memory by this."""
        return object.__sizeof__(self) + self.nbytes

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()


T = TypeVar("T", bound=Storable)


def restore(cls: type[T], record: Record) -> T:
    if (restored := cls._restore(record)) is None:
        raise IncompatibleSketchError(
            f"the data holds a {record.class_name}, not a {cls.__name__}: "
            "streamsketch.load and streamsketch.from_bytes open any class"
        )
    return restored


def compact_bytes(item: Storable) -> bytes:
    """The stored form, compressed if it is mostly zeros: then that is quick, and gains most."""
    plain = item.to_bytes()
    sparse = len(plain) > 1024 and 8 * np.count_nonzero(np.frombuffer(plain, np.uint8)) < len(plain)
    return item.to_bytes(compress=True) if sparse else plain
