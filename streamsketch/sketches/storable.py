"""Bytes, files, pickles and copies, written once for the sketches and the window."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

from .. import files, storage
from ..engines.layout import Array
from ..errors import CorruptSketchError
from .parameters import whole

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self


def verified(data: Buffer, max_bytes: int) -> tuple[memoryview, storage.Header]:
    """`data` as plain bytes, and its header, once the length and checksum are seen to be right."""
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(
            f"expected bytes, not {type(data).__name__}: to read a file, use load()"
        ) from None
    view = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
    return view, storage.verify(view, checked_max_bytes(max_bytes))


def checked_max_bytes(max_bytes: int) -> int:
    return whole("max_bytes", max_bytes, 0, math.inf)


class Storable:
    """A subclass says how it maps to a description and counters; the rest is here."""

    _KIND: int

    def to_bytes(self, compress: bool = False) -> bytes:
        """The stored form. Equal sketches give equal bytes. `compress` applies zlib."""
        raise NotImplementedError

    def copy(self) -> Self:
        """An equal, independent copy."""
        raise NotImplementedError

    @classmethod
    def _restore(cls, data: memoryview, header: storage.Header) -> Self:
        raise NotImplementedError

    @classmethod
    def from_bytes(cls, data: Buffer, *, max_bytes: int = storage.DEFAULT_MAX_BYTES) -> Self:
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
        return cls._restore(*verified(data, max_bytes))

    def save(self, path: files.Path, compress: bool = False) -> None:
        """Write the stored form to a file. If that fails, the previous file stays whole."""
        files.write_atomically(path, self.to_bytes(compress))

    @classmethod
    def load(cls, path: files.Path, *, max_bytes: int = storage.DEFAULT_MAX_BYTES) -> Self:
        """Restore what `save` wrote. See `from_bytes`."""
        data = files.read_sketch(path, checked_max_bytes(max_bytes))
        return cls.from_bytes(data, max_bytes=max_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unpickle, (self.to_bytes(),)

    @classmethod
    def _unpickle(cls, data: bytes) -> Self:
        """Pickles name this method, so it must stay."""
        return cls.from_bytes(data, max_bytes=sys.maxsize)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()


def counters_of(data: memoryview, header: storage.Header, expected: int) -> Array:
    if header.counters != expected:
        raise CorruptSketchError(
            f"the header is damaged: its dimensions need {expected:,} counters, "
            f"but it claims {header.counters:,}"
        )
    return storage.read_counters(data, header)
