"""A result as an Arrow table that Parquet, Polars and DuckDB can hold, and back."""

from __future__ import annotations

import contextlib
import decimal
import json
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from .._keys.canonical import canonical
from .._keys.tags import NOT_A_TIME, Canonical, Tagged, nanoseconds_of, signed
from .._keys.text import Json, from_json_value, json_number, json_value, type_name
from .._keys.values import key_array, value_of
from ..partial_key import PartialKey
from . import as_json
from .base import COLUMNS, Fields, Result, exported, largest_cutoff, library, prefix_text, stacked

if TYPE_CHECKING:
    import pyarrow

_METADATA = b"streamsketch"
_MOST_DIGITS = 38  # Polars and DuckDB have no wider decimal.


def write(result: Result) -> pyarrow.Table:
    return _table({None: result}, {}, as_json.summary(result))


def write_groups(results: Mapping[object, Result]) -> pyarrow.Table:
    library("pyarrow", "to_arrow()")
    rows = np.arange(len(results)).repeat([len(result.index) for result in results.values()])
    groups, types = (column.take(rows) for column in _key_columns(list(results)))
    about: dict[str, Json] = {"cutoff": json_number(largest_cutoff(results))}
    return _table(results, {"group": groups, "group_type": types}, about)


def _table(
    results: Mapping[object, Result], columns: dict[str, pyarrow.Array], about: dict[str, Json]
) -> pyarrow.Table:
    pyarrow = library("pyarrow", "to_arrow()")
    keys = [key for result in results.values() for key in result.index.tolist()]
    partial = [key if isinstance(key, PartialKey) else None for key in keys]
    if first := next(filter(None, partial), None):
        about = about | {"seed": first.seed, "hash": first.hash}
    columns["key"], types = _key_columns(keys)
    for name, numbers in stacked(results).items():
        columns[name] = pyarrow.array(numbers, from_pandas=True)  # No cutoff is a null.
    columns["type"] = types
    columns["fingerprint"] = pyarrow.array([key and key.fingerprint for key in partial], "uint64")
    columns["prefix"] = pyarrow.array([key and prefix_text(key) for key in partial], "string")
    return pyarrow.table(columns, metadata={_METADATA: json.dumps(about)})


def _key_columns(keys: list[object]) -> tuple[pyarrow.Array, pyarrow.Array]:
    """The keys, and their types. Keys that no one type of Arrow's holds exactly become text."""
    names, pyarrow = list(map(exported, keys)), sys.modules["pyarrow"]
    types = [
        "partial" if isinstance(key, PartialKey) else _text(type_name(name))
        for key, name in zip(keys, names, strict=True)
    ]
    if (column := _typed(names)) is None:
        texts = [None if name is None else _text(json_value(name)) for name in names]
        column = pyarrow.array(texts, "string")
    return column, pyarrow.array(types, "string")


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _typed(keys: Sequence[Canonical]) -> pyarrow.Array | None:
    pyarrow, present = sys.modules["pyarrow"], [key for key in keys if key is not None]
    if present and all(type(key) is tuple for key in present):
        return _tuples(cast("Sequence[tuple[Canonical, ...] | None]", keys))
    kinds = {"tuple" if type(key) is tuple else str(type_name(key)) for key in present}
    if kinds <= {"str"} or kinds == {"bytes"}:
        return pyarrow.array(keys, "binary" if "bytes" in kinds else "string")
    if kinds <= {"int", "float", "decimal"}:
        return _numbers(keys, kinds)
    if kinds == {"uuid"}:
        uuids = [key and bytes.fromhex(str(json_value(key)).replace("-", "")) for key in keys]
        return pyarrow.uuid().wrap_array(pyarrow.array(uuids, pyarrow.binary(16)))
    if len(kinds) == 1 and not kinds & {"ip", "tuple"}:
        return _times(cast("Sequence[Tagged | None]", keys), kinds.pop())
    return None


def _tuples(keys: Sequence[tuple[Canonical, ...] | None]) -> pyarrow.Array | None:
    """A struct if they have one length, else a list."""
    pyarrow = sys.modules["pyarrow"]
    nulls = pyarrow.array([key is None for key in keys], "bool")
    lengths = {len(key) for key in keys if key is not None}
    if len(lengths) == 1 and (length := lengths.pop()):
        fields = [_typed([key[at] if key else None for key in keys]) for at in range(length)]
        if any(field is None for field in fields):
            return None
        return pyarrow.StructArray.from_arrays(
            fields, [f"f{at}" for at in range(length)], mask=nulls
        )
    if (members := _typed([member for key in keys for member in key or ()])) is None:
        return None
    edges = pyarrow.array(np.cumsum([0, *(len(key or ()) for key in keys)]), "int32")
    return pyarrow.ListArray.from_arrays(edges, members, mask=nulls)


def _numbers(keys: Sequence[Canonical], kinds: set[str]) -> pyarrow.Array | None:
    """A column of money comes back as integers, floats and decimals, and goes out as decimals."""
    pyarrow = sys.modules["pyarrow"]
    values = cast("list[int | float | decimal.Decimal | None]", list(map(value_of, keys)))
    integers = [value for value in values if isinstance(value, int)]
    low, high = min(integers, default=0), max(integers, default=0)
    if kinds == {"int"} and (high < 2**63 or low >= 0):
        return pyarrow.array(values, "int64" if high < 2**63 else "uint64")
    if "decimal" not in kinds and max(-low, high) < 2**53:
        return pyarrow.array(values, "float64")
    with decimal.localcontext(decimal.Context(traps=[])):
        exact = [None if value is None else decimal.Decimal(value) for value in values]
    with contextlib.suppress(ValueError):  # An infinity's exponent is a letter.
        places = max(-int(value.as_tuple().exponent) for value in exact if value is not None)
        whole = max(value.adjusted() + 1 for value in exact if value is not None)
        if max(whole, 0) + places <= _MOST_DIGITS:
            return pyarrow.array(exact, pyarrow.decimal128(_MOST_DIGITS, places))
    return None


def _times(keys: Sequence[Tagged | None], kind: str) -> pyarrow.Array | None:
    pyarrow = sys.modules["pyarrow"]
    if kind == "date":
        ticks, lowest = [key and signed(key.words[0]) for key in keys], -(2**31)
        storage, arrow_type = "int32", pyarrow.date32()
    else:
        ticks, lowest = [key and nanoseconds_of(key) for key in keys], NOT_A_TIME
        if (unit := "ns" if any(tick and tick % 1000 for tick in ticks) else "us") == "us":
            ticks = [tick and tick // 1000 for tick in ticks]
        storage, arrow_type = (
            "int64",
            {
                "datetime": pyarrow.timestamp(unit),
                "instant": pyarrow.timestamp(unit, "UTC"),
                "duration": pyarrow.duration(unit),
                "time": pyarrow.time64(unit),
            }[kind],
        )
    if all(lowest < tick < -lowest for tick in ticks if tick):
        return pyarrow.array(ticks, storage).view(arrow_type)
    return None


def read(table: pyarrow.Table) -> Fields:
    pyarrow = library("pyarrow", "from_arrow()")
    if not isinstance(table, pyarrow.Table):
        raise TypeError(f"expected an Arrow table, not {type(table).__name__}")
    try:
        about = json.loads((table.schema.metadata or {})[_METADATA])
        rows = zip(
            table["key"],
            *(table[n].to_pylist() for n in ("type", "fingerprint", "prefix")),
            strict=True,
        )
        keys = [
            PartialKey(prefix, fingerprint, seed=about["seed"], hash=about["hash"])
            if name == "partial"
            else value_of(_key_of(canonical(key), name))
            for key, name, fingerprint, prefix in rows
        ]
        estimate, lower, upper, resolved = (table[name].to_numpy() for name in COLUMNS)
        return Fields(
            key_array(keys), estimate, lower, upper, resolved, *as_json.read_summary(about)
        )
    except KeyError as error:
        raise ValueError(
            f"this is not what Estimates.to_arrow() writes, with its metadata: it lacks {error}"
        ) from None


def _key_of(key: Canonical, name: str) -> Canonical:
    if not isinstance(key, str):
        return key
    if name.startswith("["):
        return from_json_value(json.loads(key), json.loads(name))
    return from_json_value(key, name)
