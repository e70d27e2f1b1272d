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
    """Restore a sketch, window or `GroupedSketch` from the bytes that `to_bytes` returned.

    The result has whichever class was stored.

    Parameters
    ----------
    data : bytes-like
        The stored bytes, compressed or not.
    max_bytes : int
        The most memory that the restored object may take. Lower it for data that you do not trust.

    Raises
    ------
    CorruptSketchError
        If the data is damaged, is in a newer format, or needs more than `max_bytes`.

    Examples
    --------
    >>> from streamsketch import CountSketch
    >>> from_bytes(CountSketch(100).to_bytes())
    CountSketch(width=100, depth=5, seed=0, dtype='int64', hash='xxh64')
    """
    return restore(data, max_bytes)


def load(path: files.Place, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Any:
    """Restore a sketch, window or `GroupedSketch` from a file that `save` wrote.

    The result has whichever class was stored.

    Parameters
    ----------
    path : str, path or binary file
        An open file is read from its current position, to the end of one stored object.
    max_bytes : int
        The most memory that the restored object may take. Lower it for data that you do not trust.

    Raises
    ------
    CorruptSketchError
        If the file is damaged, is in a newer format, or needs more than `max_bytes`.

    Examples
    --------
    >>> import io
    >>> from streamsketch import TopKSketch
    >>> sketch, file = TopKSketch(), io.BytesIO()
    >>> sketch.update("a", 3)
    >>> sketch.save(file)
    >>> _ = file.seek(0)
    >>> dict(load(file).top_k())
    {'a': 3}
    """
    return from_bytes(files.read_sketch(path, max_bytes), max_bytes=max_bytes)
