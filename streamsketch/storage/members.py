"""The contents of sketches, groups and panes, as the pieces of a format 2 payload."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple, TypeAlias

from ..keys import names
from ..keys.plain import Plain, plain
from ..keys.values import value_of
from .fields import Reader, damaged, write_run
from .named import NamedContents, read_named, write_named
from .payload import Contents

Held: TypeAlias = "Contents | NamedContents | list[tuple[Plain, Any]] | None"
"""A sketch's contents, or each group's. None is a sketch whose counters are all zero."""

# About what a group or a pane costs in memory, however little it holds.
MEMBER_BYTES = 400


class Shape(NamedTuple):
    """What each sketch in a payload is like."""

    size: int
    named: bool
    grouped: bool


class Clock(NamedTuple):
    """A window's times, in microseconds. All are 0 in a window that is advanced by hand."""

    pane_length: int = 0
    max_jump: int = 0
    """0 for none."""
    late: int = 0
    started: int = 0
    newest: int = 0


def write_held(held: Held) -> list[Any]:
    if isinstance(held, list):
        pieces: list[Any] = [struct.pack("<I", len(held))]
        for name, contents in sorted({names.packed(group): inner for group, inner in held}.items()):
            pieces += [struct.pack("<I", len(name)), name, *write_held(contents)]
        return pieces
    if isinstance(held, NamedContents):
        return write_named(held)
    return write_run(held.counters if held and held.bound != 0 and held.counters.any() else None)


def read_held(reader: Reader, shape: Shape) -> Held:
    if shape.grouped:
        (count,) = reader.numbers("I")
        reader.claim(MEMBER_BYTES * count)
        inner = shape._replace(grouped=False)
        return [(_read_group(reader), read_held(reader, inner)) for _ in range(count)]
    if shape.named:
        return read_named(reader, shape.size)
    if (contents := reader.run(shape.size)) is None:
        reader.claim(8 * shape.size)
    return contents


def _read_group(reader: Reader) -> Plain:
    name = bytes(reader.take(*reader.numbers("I")))
    reader.claim(len(name))
    try:
        group, end = names.unpacked(name)
        if end == len(name) and plain(value_of(group)) == group:
            return group
    except (TypeError, ValueError, OverflowError):
        pass
    except ImportError:  # It is sound, but only pandas can show it.
        return group
    raise damaged("a group's name is no key")


def write_window(clock: Clock, panes: dict[int, Held]) -> list[Any]:
    """`panes` are those that hold something, by their age."""
    pieces: list[Any] = [struct.pack("<QQQBqI", *clock, len(panes))]
    for age in sorted(panes, reverse=True):
        pieces += [struct.pack("<I", age), *write_held(panes[age])]
    return pieces


def read_window(reader: Reader, shape: Shape, span: int) -> tuple[Clock, dict[int, Held]]:
    *times, count = reader.numbers("QQQBqI")
    clock, panes = Clock(*times), {}
    unstarted = clock.pane_length and not clock.started
    if clock.started > 1 or (unstarted and count) or (not clock.pane_length and any(clock)):
        raise damaged("the window's times contradict each other")
    reader.claim(MEMBER_BYTES * count)
    for _ in range(count):
        (age,) = reader.numbers("I")
        if age >= span:
            raise damaged("the panes are out of order, or outside the window")
        panes[age], span = read_held(reader, shape), age
    return clock, panes
