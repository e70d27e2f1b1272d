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
    """Estimates the value of any key that you name, and norms and inner products.

    This is the classic Count-Sketch. Each key adds to one cell in each of `depth` rows, and
    `estimate` takes the median of those cells. It does not keep the keys, so it cannot list them.
    `Sketch` describes the operators.

    Parameters
    ----------
    width : int
        How many cells a row has. The error of an estimate is about `norm() / sqrt(width)`.
    depth : int
        How many rows there are. More rows make a large error rarer.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    dtype : {"int64", "float64"}
        The type of the counters. "int64" never rounds, and takes only whole deltas.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

    Examples
    --------
    >>> sketch = CountSketch(1024)
    >>> sketch.update("apple", 5)
    >>> sketch.update("apple", -2)
    >>> sketch.estimate("apple")
    3
    """

    _FAMILY = Family(kinds.COUNT, NativeCounters, count_layout)

    width = Parameter[int]("How many cells a row has.")
    depth = Parameter[int]("How many rows there are.")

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
        """Build a sketch that is large enough for the error that you can accept.

        Parameters
        ----------
        eps : float
            The error allowed in one key's estimate, as a share of the stream's l2 norm.
        failure : float
            The most that the probability of a larger error may be, for each key.
        seed, dtype, hash
            As in `CountSketch`.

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
        """Return the narrower sketch that the same stream would have given.

        The new `width` must divide this sketch's width.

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
