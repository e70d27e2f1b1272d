"""Adding up many sketches at once."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, cast

from ._engines import extension
from ._inputs import blobs
from ._state.base import State
from ._state.summable import Summable, blueprint_of, like, overrides, parts_of, restore
from ._storage.records import DEFAULT_MAX_BYTES, checked_max_bytes
from .errors import SketchError

# No stored sketch takes more memory than this times its length, besides its counters.
_MOST_GROWTH = 8

_CURES: dict[type, str] = {
    tuple: "if it is a row, or a pair from by_pane(), pass its sketch alone",
    type(None): "leave it out, since only a column's nulls are skipped",
    **dict.fromkeys((str, os.PathLike), "if these are files, pass map(streamsketch.load, paths)"),
}


def merge_all(
    parts: Iterable[object], *, template: Summable | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> Any:
    """Add up many sketches, windows or `GroupedSketch`es, live or as stored bytes.

    The result is a new object that equals the `sum` of the parts, and no part is changed. Prefer
    this to `sum`, which copies the running total at every step. It reads one part at a time, so it
    needs only a few times the result's memory, however many parts there are.

    If the parts are of your own subclass with its own `merge`, that method adds them.

    Parameters
    ----------
    parts : iterable
        Objects of one class with the same parameters, the bytes that their `to_bytes` returned, or
        a mixture. A binary column of pandas, Polars or Arrow works too, and its nulls are skipped.
        A None in any other collection is an error.
    template : sketch, GroupedSketch or SlidingWindow, optional
        The parts must have its class and parameters. What it holds is not added. If there are no
        parts, the result is `template.empty_like()`.
    max_bytes : int
        The most memory that one stored part may take once it is restored.

    Raises
    ------
    CorruptSketchError, IncompatibleSketchError, TypeError, OverflowError
        If a part cannot be added. The message gives its position.
    ValueError
        If there are no parts and no template.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> monday, tuesday = TopKSketch(), TopKSketch()
    >>> monday.update_many(["a", "b"])
    >>> tuesday.update("a", 5)
    >>> dict(merge_all([monday.to_bytes(), tuesday]).top_k())
    {'a': 6, 'b': 1}
    """
    max_bytes = checked_max_bytes(max_bytes)
    _require_collection(parts)
    total = None if template is None else _total_like(template, max_bytes)
    for position, part in blobs.rows_of(parts) if blobs.is_column(parts) else enumerate(parts):
        try:
            if total is None:
                part = _opened(part, max_bytes)
                total = _total_like(part, max_bytes, first=True)
            total.add(part)
        except (SketchError, TypeError, OverflowError) as error:
            raise type(error)(f"the part at position {position}: {error}") from None
    if total is None:
        raise ValueError("there are no parts: pass template= to get an empty sum")
    return total.result()


def _require_collection(parts: object) -> None:
    if isinstance(parts, Mapping):
        cure = "to add up what it holds, pass its values()"
    elif hasattr(parts, "columns"):
        cure = "pass the one column that holds the sketches"
    elif isinstance(parts, Summable | str | bytes | bytearray | memoryview):
        cure = "put it in a list"
    else:
        return
    raise TypeError(f"expected a collection of parts, not a {type(parts).__name__}: {cure}")


def _opened(part: object, max_bytes: int) -> Summable:
    if isinstance(part, Summable):
        return part
    try:
        data = part if isinstance(part, bytes) else memoryview(cast(bytes, part))
    except TypeError:
        cure = "".join(f": {cure}" for kind, cure in _CURES.items() if isinstance(part, kind))
        raise TypeError(
            f"expected a sketch or its stored bytes, not {type(part).__name__}{cure}"
        ) from None
    return restore(data, max_bytes)


class _Total:
    def __init__(self, template: Summable, max_bytes: int) -> None:
        blueprint = blueprint_of(template)
        self._sum, self._max_bytes = template.empty_like(), max_bytes
        self._state = parts_of(self._sum)[1]
        self._matrix = None if blueprint.form.containers else blueprint.matrix
        self._longest = (max_bytes - 8 * blueprint.layout.size) // _MOST_GROWTH

    def add(self, part: object) -> None:
        """A stored sketch just like the first goes from its bytes to the sum in C."""
        familiar = self._matrix and type(part) is bytes and len(part) <= self._longest
        if familiar and (found := extension.restore(self._matrix, part)):  # type: ignore[arg-type]
            return self._state.absorb(cast(State, found))
        _, state, lock = parts_of(like(self._sum, _opened(part, self._max_bytes)))
        lock.read(self._state.absorb, state)

    def result(self) -> Summable:
        self._state.settle()
        return self._sum


class _OwnTotal:
    """For a user's subclass that adds in its own way: the very calls that `sum` makes."""

    def __init__(self, start: Summable | None, max_bytes: int) -> None:
        self._sum, self._max_bytes = start, max_bytes

    def add(self, part: object) -> None:
        part = _opened(part, self._max_bytes)
        self._sum = 0 + part if self._sum is None else self._sum + like(self._sum, part)

    def result(self) -> Summable | None:
        return self._sum


class _FloatTotal(_OwnTotal):
    """How named floats round depends on when names are evicted, so these take the steps of `sum`,
    but in place."""

    _started = False

    def add(self, part: object) -> None:
        part = _opened(part, self._max_bytes)
        if self._sum is None or (
            not self._started and repr(blueprint_of(part)) == repr(blueprint_of(self._sum))
        ):
            self._sum = part.copy()
        else:
            self._sum.merge(part)
        self._started = True


def _total_like(model: Summable, max_bytes: int, first: bool = False) -> _Total | _OwnTotal:
    """`first` says that the model is the first part, and no template."""
    if isinstance(model, Summable) and overrides(type(model), "merge", "copy", "__add__"):
        return _OwnTotal(None if first else model.empty_like(), max_bytes)
    if (blueprint := blueprint_of(model)).real and blueprint.layout.records_kinds:
        return _FloatTotal(model.empty_like(), max_bytes)
    return _Total(model, max_bytes)
