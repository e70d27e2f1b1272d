"""Block heavy hitters and block-sparse recovery, from the paper's last appendix.

The paper's b is `block_size`, its s is `blocks`, its m is `locator_rows` and its l is
`locator_width`.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from .._blocks import decoder
from .._blocks.layout import BlockLayout, block_dimensions, block_layout, checked_blocks
from .._parameters import fraction
from .._set_query.state import Dense, NativeCounters
from .._storage import kinds
from ..estimates import Estimates
from ._blueprint import Family, Parameter
from .base import Sketch

if TYPE_CHECKING:
    from numpy.typing import DTypeLike


class BlockHeavyHitterSketch(Sketch):
    """Finds the blocks of a long vector that hold the largest values, and those values.

    The keys are the vector's indices, from 0 to n - 1, and a block is a run of `block_size`
    indices. For example, with the index `location * block_size + hour`, each block is one
    location's time series. `Sketch` describes the operators.

    Parameters
    ----------
    n : int
        The length of the vector. The sketch does not allocate a vector of this length.
    block_size : int
        How many indices a block has. Index i lies in block `i // block_size`, and the last block
        may be short.
    blocks : int
        How many blocks to recover.
    eps : float
        The accuracy to size the sketch for. The vector that `recover` returns should be off, in l2
        norm, by at most 1 + eps times as much as an exact copy of the heaviest blocks would be.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    dtype : {"int64", "float64"}
        The type of the counters. "int64" never rounds, and takes only whole deltas.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

    Examples
    --------
    >>> sketch = BlockHeavyHitterSketch(n=3000, block_size=3, blocks=1)
    >>> sketch.update_many([30, 31, 2999], [3, -4, 1])
    >>> dict(sketch.heavy_blocks())
    {10: 5.0}
    >>> dict(sketch.recover())
    {30: 3, 31: -4, 32: 0}
    """

    _FAMILY = Family(kinds.BLOCKS, NativeCounters, block_layout)

    _state: Dense
    _layout: BlockLayout

    n = Parameter[int]("The length of the vector.")
    block_size = Parameter[int]("How many indices a block has.")
    blocks = Parameter[int]("How many blocks the sketch recovers.")
    eps = Parameter[float]("The accuracy that the sketch is sized for.")
    cells = Parameter[int]("How many counters the table that measures values has.")
    locator_rows = Parameter[int]("How many rows the locator has: the part that finds blocks.")
    locator_width = Parameter[int]("How many buckets each row of the locator has.")

    def __init__(
        self,
        n: int,
        block_size: int,
        blocks: int,
        eps: float = 0.1,
        *,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> None:
        given = checked_blocks(n, block_size, blocks, eps)
        self._configure(*given, *block_dimensions(*given), seed=seed, dtype=dtype, hash=hash)

    def heavy_blocks(self, *, confidence: float = 0.95, progress: bool = False) -> Estimates:
        """List the blocks with the largest l2 norms, largest first.

        The list has at most `blocks` entries, and leaves out a block that cannot be told from an
        empty one. The call scans every block, so its time grows with `n / block_size`.

        Parameters
        ----------
        confidence : float
            The share of the listed blocks whose intervals should hold the true norm, and the
            probability that the result's `cutoff` should hold.
        progress : bool
            Whether to show a progress bar during the scan. Needs tqdm.

        Returns
        -------
        Estimates
            A mapping from each block's number to its norm.
        """
        confidence = fraction("confidence", confidence)
        return self._lock.read(self._state.copy).decoded(
            partial(decoder.heavy_blocks, self._layout, self.blocks, confidence, progress)
        )

    def recover(self, *, confidence: float = 0.95, progress: bool = False) -> Estimates:
        """Estimate the value at every index of the blocks that `heavy_blocks` lists.

        Parameters
        ----------
        confidence : float
            The share of the indices whose intervals should hold the true value.
        progress : bool
            Whether to show a progress bar while every block is scanned. Needs tqdm.

        Returns
        -------
        Estimates
            A mapping from each index to its value, with the indices in rising order.
        """
        confidence = fraction("confidence", confidence)
        return self._lock.read(self._state.copy).decoded(
            partial(decoder.recover, self._layout, self.blocks, confidence, progress)
        )
