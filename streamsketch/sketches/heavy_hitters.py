"""Heavy hitters from the counters alone: a locator, and the table of a set query.

Nothing but counters is kept, so the top keys are right after deletions, in any order of merging,
and for the difference of two sketches.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._heavy_hitters.decoder import read_top_k, scan_top_k
from .._heavy_hitters.layout import heavy_hitter_dimensions, heavy_hitter_layout, scan_shortlist
from .._keys.values import key_array
from .._layout import KEY_TYPES, MAX_KEY_BYTES, Array, Layout
from .._parameters import MAX_SCAN, checked_integer, fraction, one_of
from .._set_query.state import Dense, NativeCounters
from .._storage import kinds
from ..estimates import Estimates
from ._blueprint import Family, Parameter
from ._candidates import completed
from .base import Sketch

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

_KEY_TYPES: dict[object, type] = {code: kind for kind, code in KEY_TYPES.items()}
_LIKE_ROUNDING = 16  # A cutoff that bounds only rounding is within this factor of it.


def _shown(parameters: Mapping[str, object]) -> Mapping[str, object]:
    key_type, universe = _KEY_TYPES[parameters["key_type"]], parameters["universe"] or None
    return {**parameters, "key_type": key_type, "universe": universe}


class HeavyHitterSketch(Sketch):
    """Finds the k keys of largest magnitude from counters alone, without storing any key.

    It works out each key from the counters, so with int64 counters its answers and its stored bytes
    do not depend on the order of the updates. If you do not need that, prefer `TopKSketch`, which
    takes keys of every type and length. `Sketch` describes the operators.

    Parameters
    ----------
    k : int
        How many keys the sketch is sized to find. It is also the default for `top_k`.
    eps : float
        The accuracy. A smaller eps takes more memory, finds smaller keys and gives closer values.
        `query` on k keys meets the bound of `SetQuerySketch(k, eps)`.
    key_type : {int, str, bytes}
        The type of every key.
    max_key_bytes : int
        The longest str or bytes key that comes back in full, in bytes of UTF-8. A longer key is
        still counted, and comes back as a `PartialKey`.
    universe : int, optional
        Set this if every key is an integer from 0 to `universe - 1`. The sketch then refuses other
        keys, and `top_k` scans the whole universe. A universe of up to a few million can save
        memory.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    dtype : {"int64", "float64"}
        The type of the counters. "int64" never rounds, and takes only whole deltas.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

    Examples
    --------
    >>> yesterday, today = (HeavyHitterSketch(2, key_type=str) for _ in range(2))
    >>> yesterday.update_many({"home": 900, "cart": 50, "help": 10})
    >>> today.update_many({"home": 905, "cart": 8, "help": 300})
    >>> dict((today - yesterday).top_k())
    {'help': 290, 'cart': -42}
    """

    _FAMILY = Family(kinds.HEAVY_HITTERS, NativeCounters, heavy_hitter_layout, _shown)

    _state: Dense
    _layout: Layout[Any]
    """Its locator depends on `universe`."""

    k = Parameter[int]("How many keys the sketch is sized to find.")
    eps = Parameter[float]("The accuracy that the sketch is sized for.")
    max_key_bytes = Parameter[int]("The longest str or bytes key that comes back in full.")
    cells = Parameter[int]("How many counters the table that measures values has.")
    locator_rows = Parameter[int]("How many rows the locator has: the part that finds keys.")
    locator_width = Parameter[int]("How many buckets each row of the locator has.")

    def __init__(
        self,
        k: int,
        eps: float = 0.1,
        *,
        key_type: type = int,
        max_key_bytes: int = 32,
        universe: int | None = None,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> None:
        k, eps = checked_integer("k", k), fraction("eps", eps, up_to_one=True)
        universe = 0 if universe is None else checked_integer("universe", universe, 1, MAX_SCAN)
        self._configure(
            k,
            eps,
            KEY_TYPES[one_of("key_type", key_type, tuple(KEY_TYPES))],
            checked_integer("max_key_bytes", max_key_bytes, 1, MAX_KEY_BYTES),
            universe,
            *heavy_hitter_dimensions(k, eps, universe),
            seed=seed,
            dtype=dtype,
            hash=hash,
        )

    @property
    def key_type(self) -> type:
        """The type of every key: int, str or bytes."""
        return _KEY_TYPES[self._layout.key_types]

    @property
    def universe(self) -> int | None:
        """The number that every key must be below, or None if you set none."""
        return self._layout.universe

    def top_k(
        self,
        k: int | None = None,
        *,
        candidates: Iterable[object] | None = None,
        confidence: float = 0.95,
        progress: bool = False,
    ) -> Estimates:
        """List the keys of largest magnitude, largest first.

        The list is shorter than k if the stream has fewer keys, or if noise hides the rest. The
        result's `cutoff` bounds the magnitude of every key that is left out.

        Parameters
        ----------
        k : int, optional
            The most keys to list. The default is the sketch's own k, and you may ask for more.
        candidates : iterable, optional
            Full keys. Each replaces the `PartialKey` that it matches, if the list has one.
        confidence : float
            The share of the listed keys whose intervals should hold the true value, and the
            probability that `cutoff` should hold.
        progress : bool
            Whether to show a progress bar while a `universe` is scanned. Needs tqdm.

        Returns
        -------
        Estimates
            A mapping from each key to its value, which may be negative.

        Examples
        --------
        >>> sketch = HeavyHitterSketch(10, key_type=str, max_key_bytes=4)
        >>> sketch.update_many({"rye": 2, "buckwheat": -7})
        >>> dict(sketch.top_k(candidates=["barley", "buckwheat"]))
        {'buckwheat': -7, 'rye': 2}
        >>> sketch.top_k(1).cutoff, sketch.top_k(2).cutoff
        (2.0, 0.0)
        """
        k = self.k if k is None else checked_integer("k", k, 0, math.inf)
        risk, layout = 1 - fraction("confidence", confidence), self._layout
        most = max(k, self.k)

        def decode(counters: Array) -> Estimates:
            if self.universe:
                shortlist = scan_shortlist(self.k)
                ranking = scan_top_k(layout, counters, k, most, shortlist, risk, progress)
            else:
                ranking = read_top_k(layout, counters, k, most, risk)
            keys, values, margins, noise, cutoff, rounding = ranking
            keys = completed(layout, keys, candidates)
            index = key_array(keys) if self.key_type is int else np.array(keys, object)
            advice = self._advice(cutoff, rounding) if cutoff and len(keys) < k else ""
            resolved = np.isfinite(margins)
            return Estimates._around(index, values, margins, resolved, noise, cutoff, advice)

        return self._lock.read(self._state.copy).decoded(decode)

    def _advice(self, cutoff: float, rounding: float) -> str:
        if cutoff <= _LIKE_ROUNDING * rounding:
            return 'That is as small as the rounding of float sums: dtype="int64" has none.'
        return (
            "The list is short because the rest are too many and too alike to tell from noise: "
            f"build the sketch with a larger k, such as {4 * max(self.k, 25)}, or a smaller eps."
        )
