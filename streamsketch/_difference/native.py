"""The inner loops of a difference table in C. The contracts are on their twins."""

from __future__ import annotations

from .._engines import extension
from .._layout import Array
from .layout import DifferenceLayout


def reduce(layout: DifferenceLayout, lanes: Array) -> None:
    extension.difference_reduce(layout.shape, lanes)


def fold(layout: DifferenceLayout, lanes: Array, cells: int) -> None:
    extension.difference_fold(layout.shape, lanes, cells)


def pack(layout: DifferenceLayout, lanes: Array, start: int, stop: int, checks: bool) -> bytes:
    return extension.difference_pack(layout.shape, lanes, start, stop, checks)


def unpack(
    layout: DifferenceLayout,
    lanes: Array,
    start: int,
    stop: int,
    checks: bool,
    sign: int,
    data: memoryview,
) -> int:
    return extension.difference_unpack(layout.shape, lanes, start, stop, checks, sign, data)


def peel(
    layout: DifferenceLayout,
    lanes: Array,
    spent: Array,
    found: Array,
    count: int,
    start: int,
    stop: int,
    whole: bool,
) -> tuple[int, bool]:
    return extension.difference_peel(layout.shape, lanes, spent, found, count, start, stop, whole)


def names_of(layout: DifferenceLayout, found: Array) -> list[str | bytes]:
    return extension.difference_names(layout.shape, found)
