"""The columns that come with a container's keys."""

from __future__ import annotations

from .._state.base import Blueprint

_NEEDS = {
    "time": ("has no pane_length, so it takes no", "has a pane_length, so it needs"),
    "group": ("holds no groups, so it takes no", "holds groups, so it needs"),
}


def beside(blueprint: Blueprint, plural: str, **given: object) -> dict[str, object]:
    """Those that were given, which must be just those that it needs. `...` stands for none."""
    for noun, column in given.items():
        if (needed := noun in blueprint.columns) == (column is ...):
            holder = "window" if blueprint.form.panes else "GroupedSketch"
            raise TypeError(f"this {holder} {_NEEDS[noun][needed]} {noun}{plural}=")
    return {noun: given[noun] for noun in blueprint.columns if noun in given}


def is_plain_data(argument: object) -> bool:
    """Whether reading it involves no other sketch and no generator of the user's."""
    plain = (type(None), int, float, str, bytes, list, tuple, set, frozenset, dict, range)
    return isinstance(argument, plain) or hasattr(argument, "__array__")
