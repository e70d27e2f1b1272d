"""The largest keys of any type and length, within a budget of bytes.

It is a summary of named keys over a prefix table. Whichever names are kept, the counters are those
of the stream's vector.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import numpy as np

from .._engines import native_call
from .._inputs.deltas import checked_number
from .._keys.values import key_array
from .._layout import Array
from .._parameters import checked_integer, fraction, one_of
from .._state.lock import Lock
from .._storage import kinds
from .._top_k import advice, answers
from .._top_k.layout import (
    LARGEST_BUDGET,
    PrefixLayout,
    checked_budget,
    top_k_layout,
)
from .._top_k.retention import BYTES_PER_RANK
from .._top_k.state import Named, NativeSummary
from ..estimates import Estimates
from ._blueprint import Family, Parameter, SketchBlueprint
from ._candidates import completed
from .base import Sketch

if TYPE_CHECKING:
    from numpy.typing import DTypeLike
    from typing_extensions import Self

_DEFAULT_BUDGET = 2**18
_CONFIDENCE = 0.95


class TopKSketch(Sketch):
    """Lists the keys of largest magnitude, within a budget of memory. Start with this sketch.

    It counts every key exactly until the keys fill the budget. From then on it keeps the names of
    the largest keys and a table of counters for the rest, and its values may be estimates. Which
    names it keeps can depend on the order of the updates, and so can those estimates.

    It takes every type of key that `Sketch` lists, and negative deltas. Subtract two sketches to
    find the keys that changed most. `Sketch` describes the operators.

    Parameters
    ----------
    k : int
        How many keys `top_k` lists by default. It also sets the default budget, and without a
        `budget` it can be at most 838,860. Sketches with different k can be combined if their
        budgets are equal.
    budget : int, optional
        The most bytes that the sketch takes, in memory or stored, from 16 KiB to 2 GiB. The default
        is 256 KiB, doubled until there are 2.5 KiB for each of the k keys.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    dtype : {"int64", "float64"}
        The type of the counters. "int64" never rounds, and takes only whole deltas.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

    Examples
    --------
    >>> yesterday, today = TopKSketch(2), TopKSketch(2)
    >>> yesterday.update_many({"home": 900, "cart": 50, "help": 10})
    >>> today.update_many({"home": 905, "cart": 8, "help": 300})
    >>> dict((today - yesterday).top_k())
    {'help': 290, 'cart': -42}
    >>> today.total, today.exact
    (1213, True)
    """

    _FAMILY = Family(kinds.TOP_K, NativeSummary, top_k_layout, free=("k",))

    _state: Named

    k = Parameter[int]("How many keys `top_k` lists by default.")
    budget = Parameter[int]("The most bytes that the sketch takes.")

    def __init__(
        self,
        k: int = 100,
        *,
        budget: int | None = None,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> None:
        try:
            blueprint = _blueprint_once(type(self), k, budget, seed, dtype, hash)  # type: ignore[arg-type]
        except TypeError:  # Perhaps only for an argument that cannot be hashed.
            blueprint = None
        blueprint = blueprint or _blueprint(type(self), k, budget, seed, dtype, hash)
        self._bind(blueprint, blueprint.state(), Lock(), blueprint.matrix, ())

    @property
    def total(self) -> float:
        """The sum of all deltas. With int64 counters it is exact, even when `exact` is False."""
        return self._lock.read(self._state.total)

    @property
    def exact(self) -> bool:
        """Whether the sketch holds every key's own count, so that no value is an estimate."""
        return self._lock.read(self._state.is_exact)

    @property
    def counters(self) -> Array:
        """The counters as a flat, read-only array. Each read works out a new copy."""
        return super().counters

    @native_call
    def update_many(
        self,
        keys: Iterable[object],
        deltas: object = None,
        *,
        nulls: str = "refuse",
        threads: int = 1,
    ) -> None:
        """Add a batch of updates. For many keys, this is faster than a loop over `update`.

        If a list, an array or another batch with a length holds a bad item, nothing is added. From
        an iterator, everything before the bad item is added. The error gives its position.

        Parameters
        ----------
        keys : iterable or mapping
            A list, NumPy array, pandas or Polars Series, Arrow array or other iterable of keys.
            Each row of a DataFrame is one tuple key. A mapping, such as a `Counter`, gives both the
            keys and their deltas.
        deltas : number or iterable, optional
            One number for all the keys, or one for each, paired by position. The default is 1. If
            the keys are pairs that end in a number, pass `deltas=1` to show that they are keys.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, such as None or NaN. "refuse" raises an error, and
            "skip" drops the row. "count" counts a missing key, or member of a tuple, as None, and
            drops a row whose delta is missing.

        Raises
        ------
        OverflowError
            If a counter would leave the range of its dtype.

        Examples
        --------
        >>> sketch = TopKSketch()
        >>> sketch.update_many(["a", "b", "a", None], nulls="skip")
        >>> sketch.update_many(["b", "c"], [10, -5])
        >>> dict(sketch.top_k())
        {'b': 11, 'c': -5, 'a': 2}
        """
        self._add_many(keys, deltas, nulls, threads)

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = _CONFIDENCE
    ) -> Estimates:
        """Estimate the values of a set of keys together, with an interval for each.

        The keys need not be among the largest, or in the stream at all.

        Parameters
        ----------
        S : iterable
            The keys, in any collection that `update_many` takes. Their order does not matter.
        confidence : float
            The share of the keys whose intervals should hold the true value.

        Returns
        -------
        Estimates
            A mapping from each key to its estimate.

        Examples
        --------
        >>> sketch = TopKSketch()
        >>> sketch.update_many({"a": 3, "b": -7})
        >>> dict(sketch.query(["b", "c"]))
        {'b': -7, 'c': 0}
        """
        return super().query(S, method=method, confidence=confidence)

    def top_k(
        self,
        k: int | None = None,
        *,
        sign: int = 0,
        candidates: Iterable[object] | None = None,
        confidence: float = _CONFIDENCE,
    ) -> Estimates:
        """List the keys of largest magnitude, largest first.

        The list is shorter than k if the stream has fewer keys, or if noise hides the rest. The
        result's `cutoff` bounds the magnitude of every key that is left out. A key whose name the
        sketch did not keep is listed as a `PartialKey`.

        Parameters
        ----------
        k : int, optional
            The most keys to list. The default is the sketch's own k, and you may ask for more.
        sign : {0, 1, -1}
            0 lists values of both signs, 1 only positive values, and -1 only negative ones.
            `cutoff` then bounds only the keys of that sign.
        candidates : iterable, optional
            Full keys. Each replaces the `PartialKey` that it matches, if the list has one. You may
            also include sketches, live or as stored bytes, to try the names that they hold.
        confidence : float
            The share of the listed keys whose intervals should hold the true value, and the
            probability that `cutoff` should hold.

        Returns
        -------
        Estimates
            A mapping from each key to its value, which may be negative.

        Examples
        --------
        >>> sketch = TopKSketch()
        >>> sketch.update_many({("JFK", "LAX"): 9, ("EWR", "ORD"): -7, ("LGA", "ATL"): 4})
        >>> dict(sketch.top_k(sign=-1)), sketch.top_k(1).cutoff
        ({('EWR', 'ORD'): -7}, 7.0)
        """
        if type(k) is not int or k < 0:
            k = self.k if k is None else checked_integer("k", k, 0, math.inf)
        return self._list(k, None, sign, candidates, confidence)

    def above(
        self,
        level: float,
        *,
        sign: int = 0,
        candidates: Iterable[object] | None = None,
        confidence: float = _CONFIDENCE,
    ) -> Estimates:
        """List the keys whose magnitude is at least `level`, largest first, as `Estimates`.

        Noise can hide such keys. If the result's `cutoff` is below `level`, the list should be
        complete. `sign`, `candidates` and `confidence` are as in `top_k`.

        Examples
        --------
        >>> sketch = TopKSketch()
        >>> sketch.update_many({"a": 70, "b": 25, "c": 5})
        >>> dict(sketch.above(0.1 * sketch.total))
        {'a': 70, 'b': 25}
        """
        whole_number = isinstance(level, int | np.integer) and abs(int(level)) < 2**63
        if (level := checked_number(level, not whole_number, None, "level")) < 0:
            raise ValueError(f"level is {level}, but it is a magnitude: for falls, pass sign=-1")
        return self._list(0, level, sign, candidates, confidence)

    def _list(
        self,
        k: int,
        level: float | None,
        sign: int,
        candidates: Iterable[object] | None,
        confidence: float,
    ) -> Estimates:
        if type(sign) is not int or not -1 <= sign <= 1 or confidence is not _CONFIDENCE:
            sign, confidence = one_of("sign", sign, (0, 1, -1)), fraction("confidence", confidence)
        if candidates is None:
            most, least = (k, 0) if level is None else (sys.maxsize, math.ceil(level))
            if (listed := self._state.exact_listing(self._lock, most, least, sign)) is not None:
                return listed
        state = self._lock.read(self._state.snapshot)
        found = answers.largest(state.view(), k, level, sign, confidence)
        fingerprints, kinds, values, margins = found.listed
        keys = completed(self._layout, state.keys(fingerprints, kinds), candidates)
        short = len(keys) < k if level is None else found.hidden >= level
        layout = cast(PrefixLayout, self._layout)
        cures = [advice.for_short_list(layout, found.unsettled)] if short and found.cutoff else []
        cures.append(advice.for_missing_names(layout, keys))
        return Estimates._around(
            key_array(keys),
            values,
            margins,
            np.isfinite(margins),
            found.noise,
            found.cutoff,
            " ".join(filter(None, cures)),
            found.shifts,
        )

    def shrink(self, budget: int) -> Self:
        """Return a copy that fits a smaller `budget`, in bytes.

        Use it to combine sketches whose budgets differ. The copy has the counters that the same
        stream would have given with that budget, though it may keep other names.

        Examples
        --------
        >>> TopKSketch().shrink(2**15)
        TopKSketch(k=100, budget=32768, seed=0, dtype='int64', hash='xxh64')
        """
        if checked_budget(budget) > self.budget:
            raise ValueError(f"cannot shrink a budget of {self.budget:,} to {budget:,}")
        blueprint = self._blueprint.but(budget=checked_budget(budget))
        return self._on(blueprint, self._lock.read(self._state.folded, blueprint))


def _blueprint(
    cls: type[TopKSketch], k: int, budget: int | None, seed: int, dtype: DTypeLike, hash: str
) -> SketchBlueprint:
    k = checked_integer("k", k)
    if budget is None and k > (most := LARGEST_BUDGET // BYTES_PER_RANK):
        raise ValueError(
            f"k is {k:,}, but it has a limit of {most:,}, which takes the largest budget, 2 GiB. "
            "With a budget of your own, k is only the length of a list, and may be larger"
        )
    if budget is None:
        budget = max(_DEFAULT_BUDGET, 1 << (k * BYTES_PER_RANK - 1).bit_length())
    return SketchBlueprint.of(cls, (k, checked_budget(budget)), seed, dtype, hash)


# The checks would be most of the cost of a small sketch's whole life.
_blueprint_once = functools.lru_cache(64, typed=True)(_blueprint)
