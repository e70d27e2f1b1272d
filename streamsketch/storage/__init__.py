"""The stored form: bytes, files and pickles. docs/format.md is its specification."""

from .header import MAX_PANES
from .kinds import Description, Kind
from .payload import Contents
from .records import DEFAULT_MAX_BYTES, Record, encode_sketch, encode_window
from .storable import Storable, compact_bytes

__all__ = [
    "DEFAULT_MAX_BYTES",
    "MAX_PANES",
    "Contents",
    "Description",
    "Kind",
    "Record",
    "Storable",
    "compact_bytes",
    "encode_sketch",
    "encode_window",
]
