"""What every form of a result shares."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from .._keys.canonical import canonical
from .._keys.tags import Canonical
from .._keys.text import portable
from .._layout import Array
from ..partial_key import PartialKey

COLUMNS = ("estimate", "lower", "upper", "resolved")


class Result(Protocol):
    """What is shown of an `Estimates`."""

    @property
    def index(self) -> Array: ...
    @property
    def estimate(self) -> Array: ...
    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...
    @property
    def resolved(self) -> Array: ...
    @property
    def noise(self) -> float: ...
    @property
    def cutoff(self) -> float | None: ...
    @property
    def advice(self) -> str: ...


class Fields(NamedTuple):
    """The arguments of `Estimates`."""

    keys: Array
    estimate: Array
    lower: Array
    upper: Array
    resolved: Array
    noise: float
    cutoff: float | None
    advice: str


def library(name: str, method: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{method} needs {name}: pip install {name}") from error


def exported(key: object) -> Canonical:
    """A key that has no name is a null."""
    return None if isinstance(key, PartialKey) else portable(canonical(key))


def prefix_text(key: PartialKey) -> str:
    prefix = (
        key.prefix.encode("utf-8", "surrogatepass") if isinstance(key.prefix, str) else key.prefix
    )
    return prefix.decode("utf-8", "backslashreplace")


def stacked(results: Mapping[object, Result]) -> dict[str, Array]:
    """The results' numbers, one result below another."""
    columns = {}
    for name in COLUMNS:
        arrays = [getattr(result, name) for result in results.values()]
        none = np.empty(0, bool if name == "resolved" else float)
        columns[name] = np.concatenate(arrays) if arrays else none
    cutoffs = np.array([result.cutoff for result in results.values()], float)
    return columns | {"cutoff": cutoffs.repeat([len(each.index) for each in results.values()])}


def largest_cutoff(results: Mapping[object, Result]) -> float:
    """It holds for every group, even one that lists nothing and so has no row."""
    return max((result.cutoff or 0.0 for result in results.values()), default=0.0)
