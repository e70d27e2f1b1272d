"""The largest keys of any type and length, within a budget of bytes.

It is a ledger of named keys over a prefix table (state/ledger.py). The names are hints: whatever
becomes of them, the counters are those of the stream's vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..inputs.deltas import plain_number
from ..inputs.parts import Hashed
from ..inputs.reading import KeySet
from ..keys.names import name_of
from ..keys.plain import plain
from ..keys.values import key_array
from ..layout import Array, Hashing
from ..parameters import fraction, one_of, whole
from ..prefixes import SMALLEST_BUDGET, PrefixLayout
from ..recovery import listing
from ..recovery.estimates import Estimates
from ..state import answers
from ..state.named import Named
from ..state.retention import BYTES_PER_RANK
from ..storage import kinds
from .base import Sketch, blueprint_of
from .blueprint import Parameter
from .completing import completed

if TYPE_CHECKING:
    from typing_extensions import Self

_DEFAULT_BUDGET, _LARGEST_BUDGET = 2**18, 2**31


class TopKSketch(Sketch):
    """The keys of largest magnitude: exact while they are few, and within a budget when not.

    It takes any key of any length, and like every sketch here it deletes, merges and subtracts.

    Parameters
    ----------
    k : int
        The default for `budget` and for `top_k()`. Sketches with another k can be combined.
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

    _KIND = kinds.TOP_K
    _STATE = Named
    _FREE = ("k",)
    _state: Named

    k = Parameter[int]()
    budget = Parameter[int]()

    def __init__(
        self,
        k: int = 100,
        *,
        budget: int | None = None,
        seed: int = 0,
        dtype: Any = "int64",
        hash: str = "xxh64",
    ) -> None:
        k = whole("k", k, 1, _LARGEST_BUDGET // (BYTES_PER_RANK if budget is None else 1))
        if budget is None:
            budget = max(_DEFAULT_BUDGET, 1 << (k * BYTES_PER_RANK - 1).bit_length())
        self._configure(k, _checked(budget), seed=seed, dtype=dtype, hash=hash)

    @classmethod
    def _lay_out(cls, hashing: Hashing, *fields: Any) -> PrefixLayout:
        whole("k", fields[0])
        return PrefixLayout(hashing, _checked(fields[1]))

    @property
    def total(self) -> Any:
        """The sum of all deltas. It is exact for int64."""
        return self._state.total

    @property
    def exact(self) -> bool:
        """Whether every key is held with its own count, so that every answer is exact."""
        return self._state.exact

    def top_k(
        self,
        k: int | None = None,
        *,
        sign: int = 0,
        candidates: Iterable[Any] | None = None,
        confidence: float = 0.95,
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
            Full keys, to replace the `PartialKey`s whose names were lost.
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
        k = self.k if k is None else whole("k", k, 0, math.inf)
        return self._list(k, None, sign, candidates, confidence)

    def above(
        self,
        level: float,
        *,
        sign: int = 0,
        candidates: Iterable[Any] | None = None,
        confidence: float = 0.95,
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
        if (level := plain_number(level, not whole_number, None, "level")) < 0:
            raise ValueError(f"level is {level}, but it is a magnitude: for falls, pass sign=-1")
        return self._list(0, level, sign, candidates, confidence)

    def _list(
        self, k: int, level: float | None, sign: Any, candidates: Any, confidence: Any
    ) -> Estimates:
        sign, confidence = one_of("sign", sign, (0, 1, -1)), fraction("confidence", confidence)
        ledger = self._state.ledger()
        found = answers.largest(ledger, k, level, sign, confidence)
        keys = listing.keys_of(self._layout.hashing, found.listed, ledger.entries, found.places)
        index = key_array(completed(self._layout, keys, candidates))
        short = len(keys) < k if level is None else found.hidden >= level
        advice = self._advice() if short and found.cutoff else ""
        *_, values, margins = found.listed
        return Estimates._around(
            index, values, margins, np.isfinite(margins), found.noise, found.cutoff, advice
        )

    def _advice(self) -> str:
        if self.exact:
            return 'That is as small as the rounding of float sums: dtype="int64" has none.'
        return (
            "The list may be short, because the rest are too many and too alike to tell from "
            f"noise: build the sketch with a larger budget, such as {4 * self.budget:_}."
        )

    def shrink(self, budget: int) -> Self:
        """A copy with a smaller budget, and the counters that such a sketch would have.

        Examples
        --------
        >>> TopKSketch().shrink(2**15)
        TopKSketch(k=100, budget=32768, seed=0, dtype='int64', hash='xxh64')
        """
        if _checked(budget) > self.budget:
            raise ValueError(f"cannot shrink a budget of {self.budget:,} to {budget:,}")
        blueprint = blueprint_of(self).but(budget=_checked(budget))
        return blueprint.sketch(self._state.folded(blueprint.layout))  # type: ignore[arg-type]

    def _name(self, key: Any) -> bytes:
        """For the native engine."""
        form, name = name_of(plain(key))
        return bytes([form]) + name

    def _estimator(self) -> Callable[[Hashed], Array]:
        ledger = self._state.ledger()
        return lambda hashed: ledger.estimates(hashed.keys.fingerprints, hashed.kind_column)

    def _query(self, keys: KeySet, method: str, confidence: float) -> Estimates:
        return answers.query(self._state.ledger(), keys, confidence)

    def _product(self, other: Any) -> tuple[float, float, float]:
        return answers.product(*self._state.ledgers_with(other))


def _checked(budget: Any) -> int:
    return whole("budget", budget, SMALLEST_BUDGET, _LARGEST_BUDGET)
