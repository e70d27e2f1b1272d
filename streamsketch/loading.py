"""Opening stored data of whichever class it holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import files
from .sketches import CLASSES, CountSketch
from .sketches.storable import checked_max_bytes, verified
from .storage import DEFAULT_MAX_BYTES
from .window import SlidingWindow

if TYPE_CHECKING:
    from typing_extensions import Buffer


def from_bytes(data: Buffer, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Any:
    """Restore the sketch or window that `to_bytes` stored.

    Raises
    ------
    CorruptSketchError
        If the data is damaged, or its counters would take more than `max_bytes` of memory.

    Examples
    --------
    >>> from streamsketch import CountSketch
    >>> from_bytes(CountSketch(100).to_bytes())
    CountSketch(width=100, depth=5, seed=0, dtype='int64', hash='xxh64')
    """
    view, header = verified(data, max_bytes)
    stored = header.description
    # Any class refuses an unknown kind.
    cls = SlidingWindow if stored.panes else CLASSES.get(stored.kind, CountSketch)
    return cls._restore(view, header)


def load(path: files.Path, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Any:
    """Restore the sketch or window that `save` wrote. See `from_bytes`."""
    return from_bytes(files.read_sketch(path, checked_max_bytes(max_bytes)), max_bytes=max_bytes)
