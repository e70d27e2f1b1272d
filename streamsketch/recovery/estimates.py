"""The result of a query."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..layout import Array

_ROWS_SHOWN = 10


def _frozen(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


class Estimates(Mapping[Any, Any]):
    """A read-only mapping from key to estimate, with intervals. Later updates do not change it.

    The arrays have a row for each key as it was asked for, duplicates included.

    Attributes
    ----------
    index : ndarray
        The keys.
    estimate : ndarray
        Their values, in the sketch's dtype. Block norms are float64.
    lower, upper : ndarray of float64
        The interval, at the confidence that was asked for.
    resolved : ndarray of bool
        False where the counters do not determine the key. Its interval is then infinite.
    noise : float
        The magnitude below which a value cannot be told from zero.

    Examples
    --------
    >>> from streamsketch import SetQuerySketch
    >>> sketch = SetQuerySketch(10)
    >>> sketch.update_many({"a": 3, "b": -20})
    >>> result = sketch.query(["a", "b"])
    >>> result["a"], result.estimate.tolist()
    (3, [3, -20])
    >>> result
    Estimates of 2 keys, noise 0
    key  estimate  lower  upper
    'a'         3      3      3
    'b'       -20    -20    -20
    """

    def __init__(
        self,
        index: Array,
        estimate: Array,
        lower: Array,
        upper: Array,
        resolved: Array,
        noise: float,
    ) -> None:
        self._arrays = tuple(map(_frozen, (index, estimate, lower, upper, resolved)))
        self._noise = float(noise)

    @classmethod
    def _around(
        cls, index: Array, estimate: Array, margin: Array, resolved: Array, noise: float
    ) -> Estimates:
        centre = estimate.astype(np.float64)
        if estimate.dtype.kind == "i" and np.abs(centre).max(initial=0) >= 2.0**53:
            margin = margin + np.where(np.abs(centre) >= 2.0**53, np.abs(np.spacing(centre)), 0)
        estimate = estimate + 0  # No -0.0.
        return cls(index, estimate, centre - margin, centre + margin, resolved, noise)

    def _times(self, factor: float) -> Estimates:
        """A scaled copy. Bounds may become infinite; estimates stop at the largest float."""
        largest = np.finfo(np.float64).max / factor
        estimate = self.estimate.clip(-largest, largest) * factor
        with np.errstate(over="ignore"):
            lower, upper = self.lower * factor, self.upper * factor
        return Estimates(self.index, estimate, lower, upper, self.resolved, self.noise * factor)

    @property
    def index(self) -> Array:
        return self._arrays[0]

    @property
    def estimate(self) -> Array:
        return self._arrays[1]

    @property
    def lower(self) -> Array:
        return self._arrays[2]

    @property
    def upper(self) -> Array:
        return self._arrays[3]

    @property
    def resolved(self) -> Array:
        return self._arrays[4]

    @property
    def noise(self) -> float:
        return self._noise

    @cached_property
    def _mapping(self) -> dict[Any, Any]:
        return dict(zip(self.index.tolist(), self.estimate.tolist(), strict=True))

    def __getitem__(self, key: Any) -> Any:
        return self._mapping[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._mapping)

    def __len__(self) -> int:
        return len(self._mapping)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._arrays, self.noise)

    def to_pandas(self) -> Any:
        """A DataFrame of `estimate`, `lower`, `upper` and `resolved`, indexed by key."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error
        columns = {name: getattr(self, name) for name in ("estimate", "lower", "upper", "resolved")}
        return pandas.DataFrame(columns, pandas.Index(self.index, self.index.dtype, True, "key"))

    def __repr__(self) -> str:
        count, unresolved = len(self.index), int((~self.resolved).sum())
        title = f"Estimates of {count:,} key{'' if count == 1 else 's'}, noise {self.noise:.3g}"
        if unresolved:
            title += f", {unresolved:,} unresolved"
        if not count:
            return title
        table = [["key", "estimate", "lower", "upper"]]
        shown = (array[:_ROWS_SHOWN].tolist() for array in self._arrays[:4])
        for key, *numbers in zip(*shown, strict=True):
            name = reprlib.repr(key) if isinstance(key, str | bytes) else repr(key)
            table.append([name, *map(_show, numbers)])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in table
        ]
        more = [f"... and {count - _ROWS_SHOWN:,} more"] if count > _ROWS_SHOWN else []
        return "\n".join([title, *lines, *more])


def _show(number: float) -> str:
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e19 else f"{number:.4g}"
