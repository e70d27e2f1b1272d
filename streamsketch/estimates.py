"""The result of a query."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._decode.later import Later, kept
from ._keys.values import key_array
from ._layout import Array
from ._results import presentation
from ._results.by_key import by_identity, for_a_dict, identity
from .partial_key import PartialKey

if TYPE_CHECKING:
    import pandas
    import pyarrow
    from matplotlib.axes import Axes


def _frozen(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view


class _Intervals(NamedTuple):
    lower: Array
    upper: Array
    resolved: Array
    noise: float


class Estimates(Mapping[Any, Any]):
    """A read-only mapping from each key to its estimated value, with an interval for each.

    `query`, `top_k`, `above`, `recover`, `reconcile` and `heavy_blocks` return one. Later updates
    to the sketch do not change it. It has the `get`, `keys`, `values` and `items` of a dict, and
    prints as a table.

    The same data is in the arrays `index`, `estimate`, `lower`, `upper` and `resolved`, which have
    one row for each key. If you named a key twice in `query`, it has two rows.

    Parameters
    ----------
    index, estimate, lower, upper, resolved, noise, cutoff, advice
        The attributes of these names. Sketches build results, so you rarely need to.

    Operators
    ---------
    result[key], key in result
        Look up a key in any form that a sketch treats as the same key, such as `b"a"` for `"a"`. A
        full key also finds the `PartialKey` that stands for it.
    len(result), iter(result)
        Count the distinct keys, or go through them in order.
    a == b
        Compare the keys and their estimates, as for a dict. The intervals are not compared.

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

    _keys: list[object] | None = None
    _estimate: Array
    _cutoff: float | None
    _advice = ""

    def __init__(
        self,
        index: Array,
        estimate: Array,
        lower: Array,
        upper: Array,
        resolved: Array,
        noise: float,
        cutoff: float | None = None,
        advice: str = "",
    ) -> None:
        self._index, self._estimate = _frozen(index), _frozen(estimate)
        intervals = _Intervals(
            _frozen(lower), _frozen(upper), _frozen(resolved), float(noise) + 0.0
        )
        self._intervals = Later(lambda: intervals)
        self._cutoff = None if cutoff is None else float(cutoff)
        self._advice = advice

    @classmethod
    def _around(
        cls,
        index: Array,
        estimate: Array,
        margin: Array,
        resolved: Array,
        noise: float,
        cutoff: float | None = None,
        advice: str = "",
        shift: Array | None = None,
    ) -> Estimates:
        """The intervals lie around `estimate - shift`, and reach at least to the estimate."""
        centre = estimate.astype(np.float64)
        if shift is not None:
            centre, margin = centre - shift, np.maximum(margin, np.abs(shift))
        if estimate.dtype.kind == "i" and np.abs(centre).max(initial=0) >= 2.0**53:
            margin = margin + np.where(np.abs(centre) >= 2.0**53, np.abs(np.spacing(centre)), 0)
        estimate = estimate + 0  # No -0.0.
        return cls(
            index, estimate, centre - margin, centre + margin, resolved, noise, cutoff, advice
        )

    @classmethod
    def _exact(cls, keys: list[object], estimate: Array, cutoff: float) -> Estimates:
        """A listing with no error. It keeps `keys`, and `estimate` if that is read-only."""
        self = cls.__new__(cls)
        self._keys, self._cutoff = keys, cutoff
        self._estimate = _frozen(estimate + 0) if estimate.flags.writeable else estimate  # No -0.0.
        return self

    @classmethod
    def _deferred(
        cls, index: Array, estimate: Array, measured: Callable[[], Estimates]
    ) -> Estimates:
        """A result that takes its intervals from `measured()`, if they are ever read."""
        self = cls.__new__(cls)
        self._index, self._estimate = _frozen(index), _frozen(estimate + 0)  # No -0.0.
        self._intervals = Later(lambda: measured()._intervals())
        self._cutoff, self._advice = None, ""
        return self

    def _times(self, factor: float) -> Estimates:
        """A scaled copy. Bounds may become infinite; estimates stop at the largest float."""
        largest = np.finfo(np.float64).max / factor
        estimate = self.estimate.clip(-largest, largest) * factor
        with np.errstate(over="ignore"):
            lower, upper = self.lower * factor, self.upper * factor
        noise, cutoff = self.noise * factor, self.cutoff and self.cutoff * factor
        return Estimates(
            self.index, estimate, lower, upper, self.resolved, noise, cutoff, self.advice
        )

    # Only `_exact` leaves these two to be worked out.

    @kept
    def _index(self) -> Array:
        assert self._keys is not None
        return _frozen(key_array(self._keys))

    @kept
    def _intervals(self) -> Callable[[], _Intervals]:
        count = len(self._estimate)
        return self._around(
            self.index, self._estimate, np.zeros(count), np.ones(count, bool), 0
        )._intervals

    @property
    def index(self) -> Array:
        """The keys, as an array."""
        return self._index

    @property
    def estimate(self) -> Array:
        """The keys' values, as an array of the sketch's dtype. Block norms are always float64."""
        return self._estimate

    @property
    def lower(self) -> Array:
        """The lower end of each key's interval, as a float64 array."""
        return self._intervals().lower

    @property
    def upper(self) -> Array:
        """The upper end of each key's interval, as a float64 array.

        The intervals should hold the true value for the share of the keys that `confidence` asked
        for. They are infinite if the sketch has too few cells left to measure its noise.
        """
        return self._intervals().upper

    @property
    def resolved(self) -> Array:
        """A boolean array that is False where the sketch cannot determine the key's value.

        Ignore the estimate of such a key. Its interval is infinite.
        """
        return self._intervals().resolved

    @property
    def noise(self) -> float:
        """About the magnitude below which the sketch cannot tell a value from zero.

        A list can miss keys that are larger than this. `cutoff` is the bound on those.
        """
        return self._intervals().noise

    @property
    def cutoff(self) -> float | None:
        """A bound on the magnitude of every key that the list leaves out, or None.

        The bound should hold with the probability that `confidence` asked for. 0 means that nothing
        is left out. It is None for `query` and for `BlockHeavyHitterSketch.recover`.
        """
        return None if self._cutoff is None else self._cutoff + 0.0

    @property
    def advice(self) -> str:
        """What to change if the list is short or lacks names, in words. It may be empty."""
        return self._advice

    @kept
    def _partial_keys(self) -> list[PartialKey]:
        return [key for key in self._mapping if isinstance(key, PartialKey)]

    @kept
    def _by_identity(self) -> dict[int | None, object]:
        return by_identity(self._mapping)

    @kept
    def _mapping(self) -> dict[object, int | float]:
        if self._keys is not None:
            return dict(zip(self._keys, self._estimate.tolist(), strict=True))
        return dict(zip(self.index.tolist(), self.estimate.tolist(), strict=True))

    def __getitem__(self, key: object) -> Any:
        with contextlib.suppress(KeyError, TypeError):  # A bytearray is a key with no hash.
            return self._mapping[for_a_dict(key)]
        if isinstance(key, PartialKey):
            found = [known for known in self._mapping if key.matches(known)]
        else:
            found = [partial for partial in self._partial_keys if partial.matches(key)]
            if type(key) is not int and (code := identity(key)) in self._by_identity:
                found.append(self._by_identity[code])
        return self._mapping[found[0] if found else for_a_dict(key)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._mapping)

    def __len__(self) -> int:
        return len(self._mapping)

    def __reduce__(self) -> tuple[object, ...]:
        # Release 1.0.0 takes six arguments, and can still load the result of a query.
        more = () if self.cutoff is None and not self.advice else (self.cutoff, self.advice)
        return type(self), (self.index, self.estimate, *self._intervals(), *more)

    def to_pandas(self) -> pandas.DataFrame:
        """Return a DataFrame that is indexed by key. Needs pandas.

        Its columns are `estimate`, `lower`, `upper` and `resolved`, and its `attrs["cutoff"]` is
        the cutoff.
        """
        from ._results import as_pandas

        return as_pandas.write(self)

    def to_json(self) -> str:
        """Return the result as JSON text, which `Estimates.from_json` reads back.

        The object has `cutoff`, `noise`, `advice` and `rows`. Each row has `key`, the key's `type`,
        `estimate`, `lower`, `upper` and `resolved`. The row of a `PartialKey` has a null `key`, a
        `fingerprint` and a `prefix`. An infinite number is written as the string "Infinity" or
        "-Infinity".

        Examples
        --------
        >>> import datetime, json, streamsketch
        >>> sketch = streamsketch.TopKSketch()
        >>> sketch.update(("JFK", datetime.date(2024, 7, 4)), 3)
        >>> document = json.loads(sketch.top_k().to_json())
        >>> (row,) = document["rows"]
        >>> row["key"], row["type"], row["estimate"], document["cutoff"]
        (['JFK', '2024-07-04'], ['str', 'date'], 3, 0.0)
        """
        from ._results import as_json

        return as_json.write(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Estimates:
        """Restore a result from the `text` that `to_json` returned."""
        from ._results import as_json

        return cls(*as_json.read(text))

    def to_arrow(self) -> pyarrow.Table:
        """Return an Arrow table, which you can write to Parquet. Needs pyarrow.

        The columns are `key`, `estimate`, `lower`, `upper`, `resolved`, `cutoff`, `type`,
        `fingerprint` and `prefix`. The row of a `PartialKey` has a null `key` and a `fingerprint`.
        If no one Arrow type can hold all the keys, they are written as text.

        DuckDB can query the result itself, without this call. For a Polars frame, use
        `polars.DataFrame(result.to_arrow())`.

        Examples
        --------
        >>> import streamsketch
        >>> sketch = streamsketch.TopKSketch()
        >>> sketch.update_many(["a", "b", "a"])
        >>> sketch.top_k(1).to_arrow().select(["key", "estimate", "cutoff"]).to_pylist()
        [{'key': 'a', 'estimate': 2, 'cutoff': 1.0}]
        """
        from ._results import as_arrow

        return as_arrow.write(self)

    @classmethod
    def from_arrow(cls, table: pyarrow.Table) -> Estimates:
        """Restore a result from the `table` that `to_arrow` returned.

        The table must still have its metadata. Writing it to Parquet and reading it back with
        pyarrow keeps that.
        """
        from ._results import as_arrow

        return cls(*as_arrow.read(table))

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values, their intervals and the cutoff. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return presentation.plot(self, ax)

    def __repr__(self) -> str:
        return presentation.as_text(self)

    def _repr_html_(self) -> str:
        return presentation.as_html(self)
