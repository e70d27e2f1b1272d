"""Block heavy hitters and block-sparse recovery, from the paper's last appendix.

The paper's b is `block_size`, its s is `blocks`, its m is `locator_rows` and its l is
`locator_width`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from ..layout import INT_KEYS, MAX_CELLS_PER_KEY, BlockLocator, Hashing, Layout, Table
from ..parameters import MAX_SCAN, fraction, whole
from ..recovery import blocks as recovery
from ..recovery.estimates import Estimates
from ..storage import kinds
from .base import Sketch
from .blueprint import Parameter
from .sizing import TABLE_DEPTH, block_dimensions


def _checked(n: Any, block_size: Any, blocks: Any, eps: Any) -> tuple[int, int, int, float]:
    n, block_size = whole("n", n, 1, 2**63 - 1), whole("block_size", block_size)
    count = whole("the number of blocks (n / block_size)", -(-n // block_size), 1, MAX_SCAN)
    return n, block_size, whole("blocks", blocks, 1, count), fraction("eps", eps, up_to_one=True)


class BlockHeavyHitterSketch(Sketch):
    """The heaviest blocks of a vector with indices 0..n-1, and the values within them.

    Parameters
    ----------
    n : int
        The length of the vector. Nothing of this size is allocated.
    block_size : int
        Index i lies in block `i // block_size`. The last block may be short.
    blocks : int
        How many blocks to recover.
    eps : float
        `recover()` leaves at most 1 + eps times the l2 error of the best choice of blocks.
    seed, dtype, hash
        As for `CountSketch`.

    Examples
    --------
    >>> sketch = BlockHeavyHitterSketch(n=3000, block_size=3, blocks=1)
    >>> sketch.update_many([30, 31, 2999], [3, -4, 1])
    >>> dict(sketch.heavy_blocks())
    {10: 5.0}
    >>> dict(sketch.recover())
    {30: 3, 31: -4, 32: 0}
    """

    _KIND = kinds.BLOCKS

    n = Parameter[int]()
    block_size = Parameter[int]()
    blocks = Parameter[int]()
    eps = Parameter[float]()
    cells = Parameter[int]()
    locator_rows = Parameter[int]()
    locator_width = Parameter[int]()

    def __init__(
        self,
        n: int,
        block_size: int,
        blocks: int,
        eps: float = 0.1,
        *,
        seed: int = 0,
        dtype: Any = "int64",
        hash: str = "xxh64",
    ) -> None:
        given = _checked(n, block_size, blocks, eps)
        self._configure(*given, *block_dimensions(*given), seed=seed, dtype=dtype, hash=hash)

    @classmethod
    def _lay_out(cls, hashing: Hashing, *fields: Any) -> Layout[BlockLocator]:
        n, block_size, blocks, _ = _checked(*fields[:4])
        cells, rows, width = fields[4:]
        cells = whole("cells", cells, max(TABLE_DEPTH, min(n, blocks * block_size)))
        width = whole("locator_width", width)
        rows = whole("locator_rows", rows, 1, MAX_CELLS_PER_KEY)
        locator = BlockLocator(hashing, width, rows, block_size)
        return Layout(hashing, Table.of(hashing, cells, TABLE_DEPTH), locator, INT_KEYS, n)

    def heavy_blocks(self, *, confidence: float = 0.95, progress: bool = False) -> Estimates:
        """Block number -> l2 norm, largest first, for at most `blocks` blocks.

        A block that cannot be told from an empty one is left out.

        Parameters
        ----------
        confidence : float
            The share of true norms that the intervals should cover.
        progress : bool
            Show a bar while every block is scanned. It needs tqdm.
        """
        confidence = fraction("confidence", confidence)
        return self._decode_snapshot(
            partial(recovery.heavy_blocks, self._layout, self.blocks, confidence, progress)
        )

    def recover(self, *, confidence: float = 0.95, progress: bool = False) -> Estimates:
        """Index -> value, in rising order, for every index of the heavy blocks.

        Parameters
        ----------
        confidence : float
            The share of true values that the intervals should cover.
        progress : bool
            As for `heavy_blocks`.
        """
        confidence = fraction("confidence", confidence)
        return self._decode_snapshot(
            partial(recovery.recover, self._layout, self.blocks, confidence, progress)
        )
