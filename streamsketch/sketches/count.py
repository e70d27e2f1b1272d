"""Count-Sketch (Charikar, Chen and Farach-Colton): a key takes one signed cell in each row."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._parameters import MAX_DEPTH, checked_integer, counters_within_limit, fraction
from .._set_query.layout import count_layout, median_depth
from .._set_query.state import Counters, NativeCounters
from .._state.arithmetic import checked_fold
from .._storage import kinds
from ._blueprint import Family, Parameter
from ._matrix import matrix, with_counters
from .base import Sketch

if TYPE_CHECKING:
    from numpy.typing import DTypeLike
    from typing_extensions import Self

# By Chebyshev's inequality, a row of this many / eps**2 cells fails one time in this many.
_ROW_ODDS = 10


class CountSketch(Sketch):
    """`depth` rows of `width` cells: the fastest sketch, for point estimates, norms and products.

    Parameters
    ----------
    width, depth : int
        The error of an estimate is about `norm() / sqrt(width)`. More rows make a large one rarer.
    seed : int
        From 0 to 2**64 - 1. Only sketches with the same parameters can be combined.
    dtype : {"int64", "float64"}
        The type of the counters. int64 is exact, and takes integer deltas only.
    hash : {"xxh64", "murmur3"}
        The hash of string keys.

    Examples
    --------
    >>> sketch = CountSketch(1024)
    >>> sketch.update("apple", 5)
    >>> sketch.update("apple", -2)
    >>> sketch.estimate("apple")
    3
    """

    _FAMILY = Family(kinds.COUNT, NativeCounters, count_layout)

    width = Parameter[int]()
    depth = Parameter[int]()

    matrix = matrix
    with_counters = with_counters

    def __init__(
        self,
        width: int,
        depth: int = 5,
        *,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> None:
        width = checked_integer("width", width)
        depth = checked_integer("depth", depth, 1, MAX_DEPTH)
        self._configure(width, depth, seed=seed, dtype=dtype, hash=hash)

    @classmethod
    def for_error(
        cls,
        eps: float,
        failure: float = 0.01,
        *,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> Self:
        """A sketch in which a key's error exceeds eps times the l2 norm with chance `failure`.

        Examples
        --------
        >>> CountSketch.for_error(0.1)
        CountSketch(width=1000, depth=5, seed=0, dtype='int64', hash='xxh64')
        """
        eps = fraction("eps", eps, up_to_one=True)
        depth = median_depth(_ROW_ODDS, fraction("failure", failure))
        if depth is None:
            raise ValueError(f"failure={failure} needs more rows than the limit of {MAX_DEPTH}")
        width = counters_within_limit(_ROW_ODDS / eps / eps)
        return cls(width, depth, seed=seed, dtype=dtype, hash=hash)

    def shrink(self, width: int) -> Self:
        """A copy with the counters of a sketch whose `width` divides this one's.

        Examples
        --------
        >>> wide, narrow = CountSketch(1024), CountSketch(256)
        >>> for sketch in (wide, narrow):
        ...     sketch.update_many(range(1000))
        >>> wide.shrink(256) == narrow
        True
        """
        width = checked_integer("width", width)
        if self.width % width:
            raise ValueError(f"the new width must divide {self.width:,}, and {width:,} does not")
        counters = self._lock.read(checked_fold, self.counters, self.width // width)
        blueprint = self._blueprint.but(width=width)
        return self._on(blueprint, blueprint.own(Counters.holding(blueprint.layout, counters)))
