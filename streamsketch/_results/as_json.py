"""A result as JSON, and back. docs/interface.md shows the form."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._keys.text import Json, from_json_value, json_number, json_value, type_name
from .._keys.values import key_array, value_of
from ..partial_key import PartialKey
from .base import COLUMNS, Fields, Result, exported, largest_cutoff, prefix_text


def write(result: Result) -> str:
    return json.dumps(_document(result), allow_nan=False)


def write_groups(results: Mapping[object, Result]) -> str:
    groups = [_named("group", group) | _document(result) for group, result in results.items()]
    document = {"cutoff": json_number(largest_cutoff(results)), "groups": groups}
    return json.dumps(document, allow_nan=False)


def summary(result: Result) -> dict[str, Json]:
    cutoff, noise = json_number(result.cutoff), json_number(result.noise)
    return {"cutoff": cutoff, "noise": noise, "advice": result.advice}


def read_summary(fields: Mapping[str, Any]) -> tuple[float, float | None, str]:
    cutoff = fields["cutoff"]
    return float(fields["noise"]), None if cutoff is None else float(cutoff), fields["advice"]


def _named(noun: str, key: object) -> dict[str, object]:
    if isinstance(key, PartialKey):
        # As text, since many readers hold every number as a double.
        known = {"fingerprint": str(key.fingerprint), "seed": str(key.seed), "hash": key.hash}
        return {noun: None, "type": "partial", "prefix": prefix_text(key), **known}
    return {noun: json_value(name := exported(key)), "type": type_name(name)}


def _document(result: Result) -> dict[str, object]:
    columns = [map(json_number, getattr(result, name).tolist()) for name in COLUMNS]
    rows = [
        _named("key", key) | dict(zip(COLUMNS, numbers, strict=True))
        for key, *numbers in zip(result.index.tolist(), *columns, strict=True)
    ]
    return {**summary(result), "rows": rows}


def _key_of(row: Mapping[str, Any]) -> object:
    if row["type"] != "partial":
        return value_of(from_json_value(row["key"], row["type"]))
    fingerprint, seed = int(row["fingerprint"]), int(row["seed"])
    return PartialKey(row["prefix"], fingerprint, seed=seed, hash=row["hash"])


def read(text: str | bytes) -> Fields:
    document = json.loads(text)
    try:
        rows = document["rows"]
        estimate, lower, upper, resolved = ([row[name] for row in rows] for name in COLUMNS)
        return Fields(
            key_array(list(map(_key_of, rows))),
            np.array(estimate, np.int64 if set(map(type, estimate)) <= {int} else float),
            np.array(lower, float),
            np.array(upper, float),
            np.array(resolved, bool),
            *read_summary(document),
        )
    except (LookupError, TypeError, ArithmeticError) as error:
        raise ValueError(f"this is not what Estimates.to_json() writes: {error!r}") from None
