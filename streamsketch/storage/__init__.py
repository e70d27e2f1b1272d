"""The stored form: bytes, files and pickles. docs/format.md is its specification."""

from .header import MAX_PANES
from .kinds import Description, Kind
from .members import MEMBER_BYTES, Clock, Held, Shape
from .named import NamedContents
from .payload import Contents
from .records import DEFAULT_MAX_BYTES, Record, encode, encode_window
from .storable import Storable, compact_bytes, restore

__all__ = [
    "DEFAULT_MAX_BYTES",
    "MAX_PANES",
    "MEMBER_BYTES",
    "Clock",
    "Contents",
    "Description",
    "Held",
    "Kind",
    "NamedContents",
    "Record",
    "Shape",
    "Storable",
    "compact_bytes",
    "encode",
    "encode_window",
    "restore",
]
