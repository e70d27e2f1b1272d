"""From the arguments of `update` and `update_many` to batches."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any, Protocol

import numpy as np

from .._keys.scalars import is_a, is_null
from .._keys.values import value_of
from .._layout import ANY_KEY, AnyLayout
from .._parameters import one_of, warn
from . import slices
from .batches import Batch, Rules
from .columns import Once, as_column, is_collection
from .deltas import checked_number, read_numbers
from .parts import Reading
from .reading import CHUNK
from .rules import NULL_POLICIES
from .times import TimeRule, read_time, read_times, require_time
from .zones import MICROSECOND, UTC_EPOCH

Add = Callable[[Batch], None]

_ITERATOR_CHUNK = 2**14
_SAMPLED_ROWS = 1000


class Target(Protocol):
    """A blueprint, as far as its input is concerned."""

    @property
    def layout(self) -> AnyLayout: ...
    @property
    def real(self) -> bool: ...
    @property
    def time_rule(self) -> TimeRule: ...


def feed_one(
    target: Target, key: object, delta: object, nulls: str, add: Add, **beside: object
) -> None:
    layout, real, nulls = target.layout, target.real, one_of("nulls", nulls, NULL_POLICIES)
    if nulls == "refuse" or not is_null(delta):
        rules = Rules(
            layout, real, nulls, checked_number(delta, real, None), time_rule=target.time_rule
        )
        add(Batch(rules, {noun: [item] for noun, item in {"key": key, **beside}.items()}, 1, None))


def feed(
    target: Target, keys: object, deltas: object, nulls: str, add: Add, **beside: object
) -> None:
    """Pass the updates, and any columns `beside` them, to `add`, which takes all or none.

    Sized keys make one batch. An iterator makes many, and is added up to its first bad item.
    """
    real, rule = target.real, target.time_rule
    rules = Rules(target.layout, real, one_of("nulls", nulls, NULL_POLICIES), time_rule=rule)
    if "time" in beside and not is_column(beside["time"]):
        if read_time(time := beside.pop("time"), rule=rule) is None and nulls != "refuse":
            return
        rules = rules._replace(time=require_time(time, rule))
    if isinstance(keys, Mapping):
        if deltas is not None:
            raise TypeError("a mapping gives both keys and deltas: pass no deltas beside it")
        columns = {"key": Once(keys), "delta": Once(keys.values())}
    else:
        columns = {"key": as_column(keys, "key")}
        if deltas is None:
            _warn_of_counts(keys)
            rules = rules._replace(pairs=False)
        elif is_column(deltas):
            beside = {"delta": deltas, **beside}
        elif rules.nulls != "refuse" and is_null(deltas):
            return
        else:
            rules = rules._replace(delta=checked_number(deltas, real, None))
    for noun, source in beside.items():
        if isinstance(source, Mapping | Set):
            kind = type(source).__name__
            raise TypeError(f"{noun}s pair with keys by position, which a {kind} lacks")
        columns[noun] = as_column(source, noun)
    if isinstance(columns["key"], Iterator):
        _feed_iterator(rules, columns, add)
    elif (batch := _sized_batch(rules, columns)).length != 0:
        add(batch)


def null_policy(nulls: str) -> dict[str, str]:
    """The keyword to pass on. The default is left out: a subclass's `update` may not take it."""
    return {} if nulls == "refuse" else {"nulls": nulls}


def is_column(source: object) -> bool:
    return is_collection(source) and getattr(source, "ndim", None) != 0


def _looks_like_counts(keys: Any) -> bool:
    """value_counts() names its result, and groupby().size() names nothing but the index. Other
    aggregates sort the index and, unlike a column of keys, seldom repeat a value."""
    index = keys.index
    labelled, text = any(name is not None for name in index.names), index.dtype.kind in "OU"
    if keys.name in ("count", "proportion"):
        ranked = keys.is_monotonic_decreasing or keys.is_monotonic_increasing
        suspect = labelled or index.dtype.kind != "i" or ranked
    elif keys.name is None:
        suspect = labelled or text
    else:
        distinct = labelled and text and len(keys) > 1 and keys.iloc[:_SAMPLED_ROWS].is_unique
        suspect = distinct and index.is_monotonic_increasing
    return bool(suspect and index.is_unique)


def _warn_of_counts(keys: object) -> None:
    if not is_a(keys, "pandas", "Series") or keys.dtype.kind not in "iuf" or not len(keys):
        return
    try:
        if not _looks_like_counts(keys):
            return
    except (TypeError, NotImplementedError):  # The index holds what cannot be hashed.
        return
    warn(
        "this Series looks like counts, but its values are taken as the keys: call "
        "update_many(counts.index, counts), or pass deltas=1 if the values are the keys"
    )


def _sized_batch(rules: Rules, columns: dict[str, Any]) -> Batch:
    """What can be read only once is listed if it is short, and otherwise read as it is added."""
    keys, streamed = columns["key"], False
    if isinstance(keys, Once):
        supply = iter(keys)
        columns["key"] = keys = list(itertools.islice(supply, rules.at_once + 1))
        if streamed := len(keys) > rules.at_once:
            columns["key"] = itertools.chain(iter(keys), supply)
    count, known = len(keys), not streamed
    for noun, column in columns.items():
        if noun == "key":
            continue
        if not isinstance(column, Once | Iterator):
            if known and len(column) != count:
                raise ValueError(f"unequal lengths: {count} keys but {len(column)} {noun}s")
        elif count > rules.at_once:
            columns[noun], streamed = iter(column), True
        else:
            columns[noun] = items = list(itertools.islice(column, count + 1))
            if len(items) != count:
                given = len(items) if len(items) < count else f"more than {count}"
                raise ValueError(f"unequal lengths: {count} keys but {given} {noun}s")
    return Batch(rules, columns, None if streamed else count)


def _items(rules: Rules, noun: str, column: Any) -> Iterator[object]:
    """A column, item by item. Arrow reads strings unchecked, so they are checked first."""
    if isinstance(column, Once | Iterator | list | np.ndarray):
        yield from column
        return
    spans = [(start, min(start + CHUNK, len(column))) for start in range(0, len(column), CHUNK)]
    while spans:
        start, stop = spans.pop(0)
        try:
            items = _checked_items(rules, noun, column, start, stop)
        except (TypeError, ValueError):  # The rows before the bad one still count.
            if stop - start == 1:
                raise
            spans[:0] = (start, (start + stop) // 2), ((start + stop) // 2, stop)
        else:
            yield from items


def _checked_items(rules: Rules, noun: str, column: Any, start: int, stop: int) -> Iterable[object]:
    part, reading = slices.read(column, start, stop), Reading(ANY_KEY, start, noun)
    if noun == "time":
        times, nulls = read_times(part, reading, rules.time_rule)
        listed = np.ma.array(times, mask=False if nulls is None else nulls).tolist()
        return [None if time is None else UTC_EPOCH + time * MICROSECOND for time in listed]
    if noun == "delta":
        read_numbers(part, start, rules.real, unused=np.ones(len(part), bool))
        return list(column[start:stop])
    part.hash(reading)
    return map(value_of, part.canonical())


def _feed_iterator(rules: Rules, columns: dict[str, Any], add: Add) -> None:
    nouns, end = list(columns), object()
    others = [_items(rules, noun, columns[noun]) for noun in nouns[1:]]
    rows = itertools.zip_longest(columns["key"], *others, fillvalue=end)
    for first in itertools.count(0, _ITERATOR_CHUNK):
        taken: list[Any] = []
        try:
            if not others:
                taken.extend(itertools.islice(columns["key"], _ITERATOR_CHUNK))
            for row in itertools.islice(rows, _ITERATOR_CHUNK if others else 0):
                for item in row:
                    if item is end:
                        short = nouns[[item is end for item in row].index(True)]
                        raise ValueError(
                            f"unequal lengths: the {short}s ran out at position "
                            f"{first + len(taken)}; the updates before it were added"
                        )
                taken.append(row)
        finally:  # What was read before an iterator failed cannot be read again, so it is added.
            if taken:
                lists = map(list, zip(*taken, strict=True)) if others else [taken]
                by_noun = dict(zip(nouns, lists, strict=True))
                _add_up_to_error(Batch(rules, by_noun, len(taken), first), add)
        if len(taken) < _ITERATOR_CHUNK:
            return


def _add_up_to_error(batch: Batch, add: Add) -> None:
    """Add a batch of lists. If it is refused, halve it until the bad item stands alone."""
    assert batch.length
    assert batch.first is not None
    try:
        return add(batch)
    except OverflowError as error:
        if batch.length == 1:
            raise OverflowError(f"the update at position {batch.first} failed: {error}") from None
    except Exception:
        if batch.length == 1:
            raise
    for start, stop in ((0, batch.length // 2), (batch.length // 2, batch.length)):
        half = {noun: column[start:stop] for noun, column in batch.columns.items()}
        _add_up_to_error(Batch(batch.rules, half, stop - start, batch.first + start), add)
