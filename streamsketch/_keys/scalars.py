"""The scalars of NumPy, pandas and Arrow, recognised without importing pandas or Arrow.

Each Arrow type that is understood is named here. Any other is refused, whatever stores it.
"""

from __future__ import annotations

import math
import reprlib
import sys
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeGuard

import numpy as np

from ..errors import InvalidTimeError
from .tags import DAY_NANOSECONDS, NANOSECONDS, NOT_A_TIME, Tag, Tagged, day_key, time_key
from .values import value_of

if TYPE_CHECKING:
    import pyarrow

ANY_CURE = (
    "convert it to a number, string, bytes, date, time, datetime, timedelta, UUID or IP address, "
    "or a tuple of these"
)
CURES = {
    "list": "make it a tuple",
    "ndarray": "make it a tuple",
    "set": "make it a sorted tuple",
    "frozenset": "make it a sorted tuple",
    "dict": "make a tuple of its values",
    "Series": "pass a column to update_many or estimate_many",
    "DataFrame": "pass a frame to update_many, with a call for each if there are several",
    "Period": "convert it to its start, with to_timestamp(), or to a string",
    "Interval": "convert it to a tuple of its ends, or to a string",
}
_PANDAS_TYPES = {"pandas.period": "Period", "pandas.interval": "Interval"}
_READ_AS_STORED = ("arrow.json", "arrow.bool8", "arrow.fixed_shape_tensor")
_BUILTIN = frozenset((type(None), int, float, str, bytes, tuple))
_SIMPLE = (
    *("BooleanScalar", "DoubleScalar", "BinaryScalar"),  # Strings are binary too.
    *(f"{sign}Int{bits}Scalar" for sign in ("", "U") for bits in (8, 16, 32, 64)),
    *(f"Decimal{bits}Scalar" for bits in (32, 64, 128, 256)),
)


class Refused:
    """Stands for a value that is no key, delta or time, until its position is known."""

    def __init__(self, what: str, cure: str, error: type[TypeError] = InvalidTimeError) -> None:
        self.what, self.cure, self._error = what, cure, error

    def error(self, subject: str) -> TypeError:
        return self._error(f"{subject} is {self.what}: {self.cure}")

    @classmethod
    def of_type(cls, name: str) -> Refused:
        name = _PANDAS_TYPES.get(name, name)
        cure = "cast it to a type that is understood, such as a string (VARCHAR) or int64 (BIGINT)"
        return cls(f"of type {name}", CURES.get(name, cure), TypeError)


def shown(value: object) -> str:
    """What follows "the key is" in an error."""
    if isinstance(value, Refused):
        return value.what
    if type(value) is Tagged:
        value = value_of(value)
    return f"{reprlib.repr(value)}, of type {type(value).__name__}"


def is_a(value: object, library: str, *names: str) -> TypeGuard[Any]:
    """isinstance, with no import: whoever holds a library's object has loaded the library."""
    module = sys.modules.get(library)
    if module is not None:
        for name in names:
            if isinstance(value, getattr(module, name, ())):
                return True
    return False


def is_integer(value: object) -> TypeGuard[SupportsIndex]:
    return hasattr(type(value), "__index__") and not isinstance(value, np.ndarray)


def means_its_storage(extension: str, encoded: bool) -> bool:
    """Whether the values of an Arrow extension type are those that store them.

    Integers and bytes are `encoded`: they may stand for anything, as 648 stands for January 2024.
    A struct, a float or a string in a user's own type is taken at its word.
    """
    return extension in _READ_AS_STORED or not (
        encoded or extension.startswith(("arrow.", "pandas."))
    )


def extension_refusal(name: str, storage: pyarrow.DataType) -> Refused | None:
    types = sys.modules["pyarrow"].types
    while hasattr(storage, "storage_type") or hasattr(storage, "value_type"):
        storage = getattr(storage, "storage_type", None) or storage.value_type
    encoded = types.is_integer(storage) or "binary" in str(storage).partition("<")[0]
    return None if means_its_storage(name, encoded) else Refused.of_type(name)


def field_refusal(field: pyarrow.Field) -> Refused | None:
    """Arrow gives an extension type that nobody has registered as its storage, and a note."""
    name = (field.metadata or {}).get(b"ARROW:extension:name")
    return extension_refusal(name.decode(errors="replace"), field.type) if name else None


def has_own_values(kind: pyarrow.BaseExtensionType) -> bool:
    """Whether an extension type says which Python objects its values are."""
    default = sys.modules["pyarrow"].ExtensionScalar.as_py
    return kind.__arrow_ext_scalar_class__().as_py is not default


def unboxed(item: object) -> object:
    """An item out of its Arrow scalar or 0-d array, and None for every library's null.

    An Arrow time comes as its canonical key, since Python's own types cannot hold them all.
    """
    if type(item) in _BUILTIN:
        return item
    if is_a(item, "pyarrow", "Scalar"):
        return _from_arrow(item) if item.is_valid else None
    if isinstance(item, np.ndarray) and not item.ndim:
        item = item[()]
    return None if type(item).__name__ in ("NAType", "NaTType", "MaskedConstant") else item


def is_null(value: object) -> bool:
    if is_a(value := unboxed(value), "decimal", "Decimal"):
        return bool(value.is_nan())
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def _from_arrow(item: pyarrow.Scalar) -> object:
    types, kind = sys.modules["pyarrow"].types, item.type
    if is_a(item, "pyarrow", *_SIMPLE):
        return item.as_py()
    if types.is_floating(kind):
        return np.dtype(f"f{kind.byte_width}").type(item.as_py())
    if types.is_temporal(kind):
        return _from_arrow_time(item)
    if types.is_struct(kind):
        return tuple(field_refusal(field) or item[at] for at, field in enumerate(kind))
    if is_a(item, "pyarrow", "ListScalar") and not types.is_map(kind):
        return field_refusal(kind.value_field) or tuple(item.values)
    if is_a(item, "pyarrow", "DictionaryScalar", "RunEndEncodedScalar", "UnionScalar"):
        return unboxed(item.value)
    if not is_a(item, "pyarrow", "ExtensionScalar"):
        return Refused.of_type(str(kind))
    if has_own_values(kind):
        return item.as_py()
    if refusal := extension_refusal(kind.extension_name, kind.storage_type):
        return Refused.of_type(kind.type_name) if hasattr(kind, "vendor_name") else refusal
    return unboxed(item.value)


def _from_arrow_time(item: pyarrow.Scalar) -> object:
    types, kind = sys.modules["pyarrow"].types, item.type
    if types.is_interval(kind):
        months, days, nanoseconds = item.value
        if months:
            cure = "a month has no fixed length, so give it in days, or cast it to a string"
            return Refused("an interval with months", cure)
        return time_key(Tag.DURATION, days * DAY_NANOSECONDS + nanoseconds)
    if types.is_date(kind) and item.value != NOT_A_TIME:
        return day_key(item.value if types.is_date32(kind) else item.value // 86_400_000)
    return arrow_time(tag_of(kind), getattr(kind, "unit", "ms"), item.value)


def tag_of(kind: pyarrow.DataType) -> Tag:
    """For one of Arrow's types of time."""
    types = sys.modules["pyarrow"].types
    if types.is_timestamp(kind):
        return Tag.DATETIME if kind.tz is None else Tag.INSTANT
    if types.is_date(kind):
        return Tag.DATE
    return Tag.TIME_OF_DAY if types.is_time(kind) else Tag.DURATION


def arrow_time(tag: Tag, unit: str, ticks: int) -> Tagged | Refused:
    """Arrow and Polars can store counts that are no time."""
    if ticks == NOT_A_TIME:
        return Refused(f"-2**63 {unit}, which is no time but stands for NaT", "make it a null")
    nanoseconds = ticks * NANOSECONDS[unit]
    if tag == Tag.TIME_OF_DAY and not 0 <= nanoseconds < DAY_NANOSECONDS:
        return Refused("a time of day outside 00:00 to 23:59:59.999999999", "cast it to a duration")
    return time_key(tag, nanoseconds)
