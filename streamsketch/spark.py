"""Sketching a Spark DataFrame, through DataFrame calls alone. PySpark is imported on first use."""

from __future__ import annotations

import functools
import itertools
import operator
import sys
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar, cast, overload

from ._inputs.frames import Columns, Job, find_column
from ._merging import merge_all
from ._state.base import Blueprint
from ._state.summable import Summable, blueprint_of, compact_bytes, empty, overrides
from .groups import GroupedSketch
from .sketches import Sketch

if TYPE_CHECKING:
    from pyarrow import RecordBatch
    from pyspark.sql import DataFrame

S = TypeVar("S", bound=Sketch)

_FAN_IN, _MOST_MERGERS, _FIXED_TASKS = 16, 64, 8
# The JVM holds thousands of rows at once, and several copies of each, so sketches go in pieces.
_PIECE_BYTES, _PIECES_AT_ONCE = 2**12, 2**10
_PIECES = "source long, piece long, data binary"
_TYPES = {
    **dict.fromkeys(("boolean", "byte", "short", "integer", "long", "decimal"), int),
    **dict.fromkeys(("float", "double"), float),
    **dict.fromkeys(("string", "char", "varchar"), str),
    **dict.fromkeys(("date", "timestamp", "timestamp_ntz", "time", "daytimeinterval"), tuple),
    **dict.fromkeys(("struct", "array"), tuple),
    "binary": bytes,
    "void": object,
}


@overload
def sketch(
    template: S,
    frame: DataFrame,
    key: str | list[str],
    delta: str | None = None,
    *,
    by: None = None,
    nulls: str = "refuse",
) -> S: ...
@overload
def sketch(
    template: S,
    frame: DataFrame,
    key: str | list[str],
    delta: str | None = None,
    *,
    by: Columns,
    nulls: str = "refuse",
) -> GroupedSketch[S]: ...
def sketch(
    template: Sketch,
    frame: DataFrame,
    key: str | list[str],
    delta: str | None = None,
    *,
    by: Columns | None = None,
    nulls: str = "refuse",
) -> Summable:
    """Build a sketch from the rows of a Spark DataFrame.

    The executors sketch the partitions and merge the results, so the driver receives only one
    sketch. They need streamsketch and pyarrow installed. The call starts the job and waits for it.
    For example, `streamsketch.spark.sketch(TopKSketch(), frame, "url")` counts the rows of each
    URL.

    Parameters
    ----------
    template : sketch
        The result has its class and parameters. What it holds is ignored, and it is not changed.
    frame : pyspark.sql.DataFrame
        Each row is one update. The frame may come from a classic session or from Spark Connect. For
        a streaming frame, call this on each batch, inside `foreachBatch`.
    key : column name, or a list of them
        The column of keys. With a list, each key is a tuple of those columns' values.
    delta : column name, optional
        The column of deltas. Without it, each row counts 1.
    by : column name, or a list of them, optional
        The column to group by. The result is then a `GroupedSketch`.
    nulls : {"refuse", "skip", "count"}
        What to do with a missing value, as in `Sketch.update_many`.
    """
    try:
        import pyspark.sql
    except ImportError as error:
        raise ImportError("this needs PySpark: pip install pyspark pyarrow pandas") from error
    blueprint = blueprint_of(template if by is None else GroupedSketch(template))
    if not isinstance(frame, pyspark.sql.DataFrame):
        kind = type(frame)
        raise TypeError(f"expected a Spark DataFrame, not {kind.__module__}.{kind.__name__}")
    if frame.isStreaming:
        raise TypeError("the frame is a stream: sketch each of its batches, in foreachBatch")
    job, fields = Job(cast(Columns, key), delta, by, nulls), frame.schema.fields

    def type_of(name: str) -> tuple[type | None, str]:
        data_type = fields[_place(frame, name)].dataType
        return _TYPES.get(data_type.typeName()), data_type.simpleString()

    job.check(blueprint.layout, type_of)

    # Renamed by position, no column needs quoting, which some settings read as a pattern.
    renamed = frame.toDF(*(f"c{place}" for place in range(len(fields))))
    rows = renamed.select([f"c{_place(frame, name)}" for name in job.names])
    pieces = rows.mapInArrow(functools.partial(_sketch_partition, blueprint, job), _PIECES)
    shares = pieces.selectExpr("*", f"source div {_FAN_IN} % {_MOST_MERGERS} as merger")
    cls: type[Summable] = type(template) if by is None else GroupedSketch
    pieces = _merged(cls, _by_merger(shares))
    pieces = _merged(cls, pieces.selectExpr("*", "0L as merger").repartition(1))
    received = pieces.toArrow()["data"]
    return _restore(cls, received.to_pylist()) if len(received) else empty(blueprint)


def _is_set(frame: DataFrame, setting: str) -> bool:
    return bool(frame.sparkSession.conf.get(setting).lower() == "true")


def _place(frame: DataFrame, name: Hashable) -> int:
    """The column that Spark's own `select` would find."""
    names = frame.columns
    if not _is_set(frame, "spark.sql.caseSensitive"):
        names = [name if known.lower() == str(name).lower() else known for known in names]
    find_column(names, name)
    return int(names.index(name))


def _by_merger(shares: DataFrame) -> DataFrame:
    """Unless it may drop the empty ones, which in a stream it may not, Spark runs 200 tasks."""
    settings = "spark.sql.adaptive.enabled", "spark.sql.adaptive.coalescePartitions.enabled"
    if all(_is_set(shares, setting) for setting in settings):
        return shares.repartition("merger")
    return shares.repartition(_FIXED_TASKS, "merger")


def _merged(cls: type[Summable], shares: DataFrame) -> DataFrame:
    in_order = shares.sortWithinPartitions("merger", "source", "piece")
    return in_order.mapInArrow(functools.partial(_merge, cls), _PIECES)


def _sketch_partition(
    blueprint: Blueprint, job: Job, batches: Iterable[RecordBatch]
) -> Iterator[RecordBatch]:
    from pyspark import TaskContext

    result, places = None, {name: place for place, name in enumerate(job.names)}
    for batch in batches:
        result = empty(blueprint) if result is None else result
        job.feed(result, {name: batch[at] for name, at in places.items()}.get, len(batch))
    if result is not None:
        yield from _in_pieces(TaskContext.get().partitionId(), result)


def _in_pieces(source: int, result: Summable) -> Iterator[RecordBatch]:
    import pyarrow

    data = compact_bytes(result)
    starts = range(0, len(data), _PIECE_BYTES)
    for first in range(0, len(starts), _PIECES_AT_ONCE):
        some = starts[first : first + _PIECES_AT_ONCE]
        pieces = [data[start : start + _PIECE_BYTES] for start in some]
        yield pyarrow.record_batch({"source": [source] * len(some), "piece": some, "data": pieces})


def _restore(cls: type[Summable], pieces: Iterable[bytes]) -> Summable:
    return cls.from_bytes(b"".join(pieces), max_bytes=sys.maxsize)


def _merge(cls: type[Summable], batches: Iterable[RecordBatch]) -> Iterator[RecordBatch]:
    """In the order of the partitions, so that float sums round the same way in every run."""
    rows = (row for batch in batches for row in batch.to_pylist())
    for merger, share in itertools.groupby(rows, operator.itemgetter("merger")):
        by_source = itertools.groupby(share, operator.itemgetter("source"))
        sketches = (_restore(cls, (row["data"] for row in pieces)) for _, pieces in by_source)
        own = overrides(cls, "__iadd__")
        yield from _in_pieces(
            merger, functools.reduce(operator.iadd, sketches) if own else merge_all(sketches)
        )
