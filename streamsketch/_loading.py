"""Opening stored data of whichever class it holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._state.summable import STORED_CLASSES, restore
from ._storage import files
from ._storage.records import DEFAULT_MAX_BYTES
from .groups import GroupedSketch
from .sketches import CLASSES
from .window import SlidingWindow

if TYPE_CHECKING:
    from typing_extensions import Buffer

STORED_CLASSES.update({cls.__name__: cls for cls in (*CLASSES, SlidingWindow, GroupedSketch)})


def from_bytes(data: Buffer, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Any:
    """Restore the sketch, window or groups that `to_bytes` stored.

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
    return restore(data, max_bytes)


def load(path: files.Place, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Any:
    """Restore whatever `save` wrote to a path or an open file. See `from_bytes`."""
    return from_bytes(files.read_sketch(path, max_bytes), max_bytes=max_bytes)
