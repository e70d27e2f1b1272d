"""Sketching a Spark DataFrame. PySpark is imported on the first call."""

from __future__ import annotations

import functools
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from .inputs.frames import check_columns
from .sketches import Blueprint, Sketch, blueprint_of

S = TypeVar("S", bound=Sketch)

_FAN_IN = 8
_TYPES = {
    **dict.fromkeys(("boolean", "byte", "short", "integer", "long"), int),
    **dict.fromkeys(("float", "double", "decimal"), float),
    **dict.fromkeys(("string", "char", "varchar"), str),
    "binary": bytes,
}


def sketch(template: S, frame: Any, key: str, delta: str | None = None) -> S:
    """A new sketch, configured like `template`, of the rows of a Spark DataFrame.

    Each partition is sketched from Arrow batches, and the executors merge the sketches in a tree,
    so the driver receives one. The executors need streamsketch and pyarrow installed.

    Parameters
    ----------
    template : sketch
        Its counters are neither counted nor changed.
    frame : pyspark.sql.DataFrame
        From a classic session: the merge uses RDDs, which Spark Connect lacks.
    key, delta : column names
        Without `delta`, each row counts 1.
    """
    try:
        import pyspark.sql
    except ImportError as error:
        raise ImportError("this needs PySpark: pip install pyspark pyarrow pandas") from error
    blueprint = blueprint_of(template)
    if not isinstance(frame, pyspark.sql.DataFrame):
        kind = type(frame)
        raise TypeError(f"expected a Spark DataFrame, not {kind.__module__}.{kind.__name__}")

    def type_of(name: str) -> tuple[type | None, str]:
        data_type = frame.schema[name].dataType
        return _TYPES.get(data_type.typeName()), data_type.simpleString()

    check_columns(blueprint.layout, frame.columns, key, delta, type_of)

    restore = functools.partial(type(template).from_bytes, max_bytes=sys.maxsize)
    names = {"key": key} if delta is None else {"key": key, "delta": delta}
    rows = frame.select([frame[_quoted(name)].alias(role) for role, name in names.items()])
    level = rows.mapInArrow(functools.partial(_sketch_partition, blueprint), "sketch binary").rdd
    level = level.map(operator.itemgetter(0))
    while (count := level.getNumPartitions()) > 1:
        groups = level.mapPartitionsWithIndex(_address).groupByKey(-(-count // _FAN_IN), int)
        level = groups.values().map(functools.partial(_merge, restore))
    return next(map(restore, level.collect()), template.empty_like())


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _sketch_partition(blueprint: Blueprint[Sketch], batches: Iterable[Any]) -> Iterator[Any]:
    import pyarrow

    result = blueprint.sketch()
    for batch in batches:
        result.update_many(*batch.columns)
    yield pyarrow.record_batch([pyarrow.array([result.to_bytes()], pyarrow.binary())], ["sketch"])


def _address(number: int, stored: Iterable[bytes]) -> Iterator[tuple[int, tuple[int, bytes]]]:
    return ((number // _FAN_IN, (number, data)) for data in stored)


def _merge(restore: Callable[[bytes], Sketch], group: Iterable[tuple[int, bytes]]) -> bytes:
    """In the order of the partitions, so that float sums round the same way in every run."""
    sketches = (restore(data) for _, data in sorted(group))
    return functools.reduce(Sketch.merge, sketches).to_bytes()
