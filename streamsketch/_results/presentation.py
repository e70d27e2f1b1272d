"""A result as text, as HTML and as a plot. Each form says what the result may leave out."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..partial_key import PartialKey
from .base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADER = ["key", "estimate", "lower", "upper"]
_TEXT_ROWS, _HTML_ROWS, _NAMED_ROWS = 10, 25, 30
_TABLE_KEY_WIDTH, _PLOT_KEY_WIDTH = 72, 36
_LINE_WIDTH = 88
_LARGEST_DRAWN = 1e300  # Beyond it, matplotlib's arithmetic on the axis overflows.


def as_text(result: Result) -> str:
    lines = [_title(result)]
    if rows := _rows(result, _TEXT_ROWS):
        table = [_HEADER, *rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in table
        ]
    notes = _notes(result, len(rows))
    return "\n".join(lines + [textwrap.fill(note, _LINE_WIDTH) for note in notes])


def as_html(result: Result) -> str:
    from html import escape  # Slow to import, and most programs never need it.

    def element(tag: str, text: str, attributes: str = "") -> str:
        return f"<{tag}{attributes}>{escape(text)}</{tag}>"

    def line(tag: str, key: str, *numbers: str) -> str:
        name = element(tag, key, ' style="text-align: left; white-space: pre"')
        return f"<tr>{name}{''.join(element(tag, number) for number in numbers)}</tr>"

    parts = [element("p", _title(result))]
    if rows := _rows(result, _HTML_ROWS):
        body = "".join(line("td", *row) for row in rows)
        parts.append(f"<table><thead>{line('th', *_HEADER)}</thead><tbody>{body}</tbody></table>")
    parts += [element("p", note) for note in _notes(result, len(rows))]
    # A notebook would otherwise typeset whatever lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def plot(result: Result, ax: Axes | None) -> Axes:
    count, cutoff = len(result.index), result.cutoff
    named = count <= _NAMED_ROWS
    ax = _new_axes(count if named else _NAMED_ROWS // 2) if ax is None else ax
    columns = np.array([result.estimate, result.lower, result.upper], np.float64)
    extent = np.append(columns, [0, cutoff or 0])
    extent = extent[np.isfinite(extent)]
    unit = _LARGEST_DRAWN if np.abs(extent).max() > _LARGEST_DRAWN else 1.0
    low, high, columns = extent.min() / unit, extent.max() / unit, columns / unit
    if not count:
        low = -high
    padding = (high - low) / 20 or 1
    low, high = low - padding, high + padding

    places, bounded = np.arange(1, count + 1), np.isfinite(columns).all(axis=0)
    values, lower, upper = columns.clip(low, high)
    if count:
        ax.plot(values, places, "o", color="C0", markersize=4 if named else 1.5, label="estimate")
    for rows, style, label in ((bounded, "-", "interval"), (~bounded, ":", "unbounded interval")):
        if rows.any():
            ax.hlines(places[rows], lower[rows], upper[rows], "C0", style, label=label, alpha=0.5)
    if cutoff:
        label = f"anything left out: up to {_rounded_up(cutoff)}"
        left, right = max(-cutoff / unit, low), min(cutoff / unit, high)
        ax.axvspan(left, right, color="C1", alpha=0.2, linewidth=0, zorder=0, label=label)
    ax.axvline(0, color="grey", linewidth=0.5, zorder=0)

    if named:
        names = [_plot_name(key) for key in result.index.tolist()]
        ax.set_yticks(places, names, parse_math=False, usetex=False)
    ax.set(xlim=(low, high), ylim=(max(count, 1) * 1.02 + 0.5, 0.5 - count * 0.02))
    ax.set(xlabel="value" if unit == 1 else f"value / {unit:g}", ylabel="" if named else "row")
    title = [_title(result), *(textwrap.fill(note, 60) for note in _notes(result, count))]
    ax.set_title("\n".join(title), loc="left", fontsize="medium", parse_math=False, usetex=False)
    if count or cutoff:
        ax.legend(loc="best" if named else "lower right", fontsize="small")
    return ax


def _new_axes(rows: int) -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
    ax: Axes = pyplot.subplots(figsize=(8, 2.5 + rows / 6), layout="constrained")[1]
    return ax


def _title(result: Result) -> str:
    count, unresolved = len(result.index), int((~result.resolved).sum())
    title = f"Estimates of {count:,} key{'' if count == 1 else 's'}, noise {result.noise:.3g}"
    return f"{title}, {unresolved:,} unresolved" if unresolved else title


def _rows(result: Result, most: int) -> list[list[str]]:
    columns = (result.index, result.estimate, result.lower, result.upper)
    return [
        [_shortened(_key_text(key), _TABLE_KEY_WIDTH), *map(_number, numbers)]
        for key, *numbers in zip(*(column[:most].tolist() for column in columns), strict=True)
    ]


def _notes(result: Result, rows_shown: int) -> list[str]:
    hidden = len(result.index) - rows_shown
    more = f"... and {hidden:,} more" if hidden else ""
    unnamed = sum(isinstance(key, PartialKey) for key in result.index[:rows_shown].tolist())
    naming = (
        "Pass candidates= to name the partial keys."
        if unnamed and result.cutoff is not None
        else ""
    )
    return list(filter(None, [more, naming, _what_is_missing(result.cutoff), result.advice]))


def _what_is_missing(cutoff: float | None) -> str:
    if cutoff is None:
        return ""
    if cutoff == 0:
        return "Nothing is left out."
    if math.isinf(cutoff):
        return "Keys of any size may be missing."
    return f"Keys of magnitude up to {_rounded_up(cutoff)} may be missing from this list."


def _key_text(key: Any) -> str:
    try:
        return repr(key)
    except (NotImplementedError, OverflowError):  # pandas cannot print an instant past 9999.
        if isinstance(key, tuple):
            return f"({', '.join(map(_key_text, key))})"
        return f"{key.to_datetime64()} UTC"


def _plot_name(key: object) -> str:
    name = f"{key.prefix!r}..." if isinstance(key, PartialKey) else _key_text(key)
    return _shortened(name, _PLOT_KEY_WIDTH)


def _shortened(text: str, width: int) -> str:
    """Long keys tend to differ at one end or the other, so the middle goes."""
    half = (width - 3) // 2
    return text if len(text) <= width else f"{text[:half]}...{text[-half:]}"


def _number(number: float) -> str:
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e19 else f"{number:.4g}"


def _rounded_up(bound: float) -> str:
    """A bound must still hold when it is printed short."""
    if 1e3 <= bound < 1e19:
        return _number(math.ceil(bound))
    if float(_number(bound)) < bound:
        bound += 10.0 ** (math.floor(math.log10(bound)) - 3)
    return _number(bound)
