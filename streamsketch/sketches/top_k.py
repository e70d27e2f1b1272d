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
    """The keys of largest magnitude: exact while they are few, and within a budget when not.

    It takes any key of any length, and like every sketch here it deletes, merges and subtracts.

    Parameters
    ----------
    k : int
        The default for `budget` and for `top_k()`. Sketches with another k can be combined.
        Without a `budget` it is at most 838,860, which takes the largest budget, 2 GiB.
    budget : int, optional
        The most bytes that the sketch takes, held or stored, from 16 KiB. The default is 256 KiB,
        doubled until there are 2.5 KiB for each of the k.
    seed, dtype, hash
        As for `CountSketch`.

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

    k = Parameter[int]()
    budget = Parameter[int]()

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
        """The sum of all deltas. It is exact for int64."""
        return self._lock.read(self._state.total)

    @property
    def exact(self) -> bool:
        """Whether every key is held with its own count, so that every answer is exact."""
        return self._lock.read(self._state.is_exact)

    @property
    def counters(self) -> Array:
        """The counters as they are now, flat and read-only. They are worked out on each call."""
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
        """Add a batch of updates.

        A batch with a length is added whole or not at all. From an iterator, everything before
        a bad item is added, and the error gives the item's position.

        Parameters
        ----------
        keys : iterable or mapping
            Any collection or column of keys. A frame gives one tuple a row. A mapping, such as a
            Counter, gives the deltas too.
        deltas : number or iterable, default 1
            One number for every key, or one for each, paired by position.
        nulls : {"refuse", "skip", "count"}
            "skip" drops the rows with a null. "count" takes a null as the key None.
        """
        self._add_many(keys, deltas, nulls, threads)

    def query(
        self, S: Iterable[object], *, method: str = "refine", confidence: float = _CONFIDENCE
    ) -> Estimates:
        """Estimate a set of keys together, so that they add nothing to each other's error.

        Parameters
        ----------
        S : iterable
            The keys, in any form that `update_many` takes. Their order does not matter.
        confidence : float
            The share of true values that the intervals should cover.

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
        """The keys of largest magnitude, largest first, with their signed values.

        There are fewer than k when the stream has fewer, or when noise hides the rest. The
        result's `cutoff` bounds every key that is left off, and is 0 if there is none.

        Parameters
        ----------
        k : int, optional
            Any number. The default is the sketch's own k.
        sign : {0, 1, -1}
            1 lists only rises and -1 only falls. The cutoff then speaks of those alone.
        candidates : iterable, optional
            Full keys, to replace the `PartialKey`s whose names were lost. Among them may be
            sketches, live or as stored bytes, and then the names that those hold are tried.
        confidence : float
            The share of the listed keys whose intervals should cover the truth, and the chance
            that the cutoff should hold.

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
        """Every key whose magnitude is at least `level`. The rest is as for `top_k`.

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
        """A copy with a smaller budget, and the counters that such a sketch would have.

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
