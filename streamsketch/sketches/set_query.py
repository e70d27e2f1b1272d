"""The sketch of Eric Price's "Efficient Sketches for the Set Query Problem".

For a set S of k keys, `query` returns x' with |x' - x_S| <= eps * |x - x_S|: the error depends on
the keys outside S alone. The paper's w is `cells`, its d is `depth`, and its b is `counters`.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, cast

from .._parameters import checked_integer
from .._set_query.layout import checked_accuracy, set_query_cells, set_query_layout
from .._set_query.state import NativeCounters
from .._storage import kinds
from ._blueprint import Family, Parameter
from ._matrix import matrix, with_counters
from .base import Sketch

if TYPE_CHECKING:
    from numpy.typing import DTypeLike


class SetQuerySketch(Sketch):
    """Estimates the values of any k keys that you name afterwards, within a bound that you set.

    This is the sketch of Eric Price's "Efficient Sketches for the Set Query Problem". Its size
    grows with k, and not with the number of keys in the stream. The error of `query` depends only
    on the keys outside the set, and with int64 counters the answer does not depend on the order of
    the updates. It does not keep the keys, so it cannot list them. `Sketch` describes the
    operators.

    Parameters
    ----------
    k : int
        The most keys that you will name in one `query`. With more, the bound no longer holds.
    eps : float
        The bound: the norm of the k errors is at most `eps` times the norm of the values of all the
        other keys.
    norm : {2, 1}
        Which norm that is. 2 is the root of the sum of squares, and needs cells in proportion to
        `k / eps**2`. 1 is the sum of magnitudes, and needs cells in proportion to `k / eps`.
    failure : float
        The probability, over the choice of seed, that the error may exceed the bound.
    cells : int, optional
        The size of the table, if you want to set it yourself. `eps` and `failure` then promise
        nothing.
    depth : int
        How many cells each key adds to. At depth 1, or at depth 2 with fewer than three
        repetitions, the bound often fails, and the constructor warns unless you set `cells`.
    repetitions : int
        How many independent tables there are, each of `cells` cells. `query` takes the median of
        their answers.
    seed : int
        Chooses the hash functions, from 0 to 2**64 - 1. Sketches that you combine must share it.
    dtype : {"int64", "float64"}
        The type of the counters. "int64" never rounds, and takes only whole deltas.
    hash : {"xxh64", "murmur3"}
        The hash algorithm. Sketches that you combine must share it.

    Examples
    --------
    >>> sketch = SetQuerySketch(k=3)
    >>> sketch.update_many(["a", "b", "a", "c"], [5, 7, -1, 2])
    >>> dict(sketch.query(["a", "b", "c"]))
    {'a': 4, 'b': 7, 'c': 2}
    """

    _FAMILY = Family(kinds.SET_QUERY, NativeCounters, set_query_layout)

    k = Parameter[int]("The most keys in a query that the sketch is sized for.")
    eps = Parameter[float]("The error bound that was asked for.")
    failure = Parameter[float]("The accepted probability of an error beyond the bound.")
    cells = Parameter[int]("How many counters each table has.")
    depth = Parameter[int]("How many cells of a table each key adds to.")
    repetitions = Parameter[int]("How many tables there are.")

    matrix = matrix
    with_counters = with_counters

    def __init__(
        self,
        k: int,
        eps: float = 0.1,
        *,
        norm: int = 2,
        failure: float = 0.01,
        cells: int | None = None,
        depth: int = 7,
        repetitions: int = 1,
        seed: int = 0,
        dtype: DTypeLike = "int64",
        hash: str = "xxh64",
    ) -> None:
        accuracy = checked_accuracy(k, eps, norm, failure, depth)
        derived = cells is None
        cells = set_query_cells(*accuracy) if derived else checked_integer("cells", cells)
        repetitions = checked_integer("repetitions", repetitions)
        self._configure(*accuracy, cells, repetitions, seed=seed, dtype=dtype, hash=hash)
        if derived and (self.depth == 1 or (self.depth == 2 and self.repetitions < 3)):
            warnings.warn(
                f"at depth={self.depth} the error can exceed eps far more often than `failure` "
                "allows, since a key has too few cells to outvote a bad one: use a depth of 3 or "
                "more, or choose `cells` yourself",
                stacklevel=2,
            )

    @property
    def error_norm(self) -> int:
        """The constructor's `norm` argument, 2 or 1. The name `norm` is taken by a method."""
        return cast(int, self._blueprint.parameters["norm"])
