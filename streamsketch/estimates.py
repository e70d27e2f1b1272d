"""The result of a query."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _presentation as presentation
from ._decode.later import Later, kept
from ._keys.canonical import canonical
from ._keys.fingerprints import fingerprint
from ._keys.values import key_array
from ._layout import ANY_KEY, Array
from .partial_key import PartialKey

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


def _frozen(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view


def _identity(key: object) -> int | None:
    try:
        return fingerprint(ANY_KEY.hashing, canonical(key))
    except (TypeError, ValueError):
        return None


class _Intervals(NamedTuple):
    lower: Array
    upper: Array
    resolved: Array
    noise: float


class Estimates(Mapping[Any, Any]):
    """A read-only mapping from key to estimate, with intervals. Later updates do not change it.

    The arrays have a row for each key as it was asked for, duplicates included. `in`, `[]` and
    `get` find a `PartialKey` by its full key too. `query` works out `lower`, `upper`, `resolved`
    and `noise` when one is first read, from what the sketch held at the call.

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
        The magnitude below which a value cannot be told from zero. Larger keys may be missing
        from a list: see `cutoff`.
    cutoff : float or None
        Nothing left off the list is larger in magnitude than this, with the confidence that was
        asked for. 0 means that the list is the entire vector. None for `query` and `recover`.
    advice : str
        What to change, if noise made the list short. Otherwise empty.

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
    _values: Array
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
    ) -> Estimates:
        centre = estimate.astype(np.float64)
        if estimate.dtype.kind == "i" and np.abs(centre).max(initial=0) >= 2.0**53:
            margin = margin + np.where(np.abs(centre) >= 2.0**53, np.abs(np.spacing(centre)), 0)
        estimate = estimate + 0  # No -0.0.
        return cls(
            index, estimate, centre - margin, centre + margin, resolved, noise, cutoff, advice
        )

    @classmethod
    def _exact(cls, keys: list[object], estimate: Array, cutoff: float) -> Estimates:
        """A listing with no error. It keeps both arguments, which nothing else may change."""
        self = cls.__new__(cls)
        self._keys, self._values, self._cutoff = keys, estimate, cutoff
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

    # Only `_exact` leaves these three to be worked out.

    @kept
    def _index(self) -> Array:
        assert self._keys is not None
        return _frozen(key_array(self._keys))

    @kept
    def _estimate(self) -> Array:
        return _frozen(self._values + 0)  # No -0.0.

    @kept
    def _intervals(self) -> Callable[[], _Intervals]:
        count = len(self._values)
        return self._around(
            self.index, self._values, np.zeros(count), np.ones(count, bool), 0
        )._intervals

    @property
    def index(self) -> Array:
        return self._index

    @property
    def estimate(self) -> Array:
        return self._estimate

    @property
    def lower(self) -> Array:
        return self._intervals().lower

    @property
    def upper(self) -> Array:
        return self._intervals().upper

    @property
    def resolved(self) -> Array:
        return self._intervals().resolved

    @property
    def noise(self) -> float:
        return self._intervals().noise

    @property
    def cutoff(self) -> float | None:
        return None if self._cutoff is None else self._cutoff + 0.0

    @property
    def advice(self) -> str:
        return self._advice

    @kept
    def _partial_keys(self) -> list[PartialKey]:
        return [key for key in self._mapping if isinstance(key, PartialKey)]

    @kept
    def _by_identity(self) -> dict[int | None, list[object]]:
        others = (key for key in self._mapping if not isinstance(key, PartialKey))
        return {_identity(key): [key] for key in others}

    @kept
    def _mapping(self) -> dict[object, int | float]:
        if self._keys is not None:
            return dict(zip(self._keys, self._values.tolist(), strict=True))
        return dict(zip(self.index.tolist(), self.estimate.tolist(), strict=True))

    def __getitem__(self, key: object) -> Any:
        with contextlib.suppress(KeyError):
            return self._mapping[key]
        if isinstance(key, PartialKey):
            found = [known for known in self._mapping if key.matches(known)]
        else:
            found = [partial for partial in self._partial_keys if partial.matches(key)]
            if type(key) is not int:  # Another type of the same key may have another hash.
                found += self._by_identity.get(_identity(key), [])
        return self._mapping[found[0] if found else key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._mapping)

    def __len__(self) -> int:
        return len(self._mapping)

    def __reduce__(self) -> tuple[object, ...]:
        # Release 1.0.0 takes six arguments, and can still load the result of a query.
        more = () if self.cutoff is None and not self.advice else (self.cutoff, self.advice)
        return type(self), (self.index, self.estimate, *self._intervals(), *more)

    def to_pandas(self) -> pandas.DataFrame:
        """A DataFrame of `estimate`, `lower`, `upper` and `resolved`, indexed by key."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error
        columns = {name: getattr(self, name) for name in ("estimate", "lower", "upper", "resolved")}
        index = pandas.Index(self.index, self.index.dtype, True, "key", tupleize_cols=False)
        return pandas.DataFrame(columns, index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values, their intervals and the cutoff. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return presentation.plot(self, ax)

    def __repr__(self) -> str:
        return presentation.as_text(self)

    def _repr_html_(self) -> str:
        return presentation.as_html(self)
