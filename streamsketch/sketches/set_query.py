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
    """The values of any k keys, named after the stream, in O(k) counters.

    Parameters
    ----------
    k : int
        The most keys that a query will name.
    eps : float
        The error allowed over the whole set, as a share of the norm of all other keys.
    norm : {2, 1}
        The norm in which both are measured. l2 takes O(k / eps**2) cells and l1 O(k / eps).
    failure : float
        The share of seeds for which the error may be larger.
    cells : int, optional
        The size of the table, in place of the one that the parameters above give.
    depth : int
        How many distinct cells a key takes. The size that `eps` gives is too small at depth 1, and
        at depth 2 with fewer than three repetitions, and a warning says so.
    repetitions : int
        How many tables there are, each of `cells` cells. A query takes their median.
    seed, dtype, hash
        As for `CountSketch`.

    Examples
    --------
    >>> sketch = SetQuerySketch(k=3)
    >>> sketch.update_many(["a", "b", "a", "c"], [5, 7, -1, 2])
    >>> dict(sketch.query(["a", "b", "c"]))
    {'a': 4, 'b': 7, 'c': 2}
    """

    _FAMILY = Family(kinds.SET_QUERY, NativeCounters, set_query_layout)

    k = Parameter[int]()
    eps = Parameter[float]()
    failure = Parameter[float]()
    cells = Parameter[int]()
    depth = Parameter[int]()
    repetitions = Parameter[int]()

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
        """The `norm` argument. The name `norm` itself belongs to the method."""
        return cast(int, self._blueprint.parameters["norm"])
