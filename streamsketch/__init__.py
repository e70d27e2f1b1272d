"""Linear sketches for streams with deletions: top keys, set queries and exact differences.

A sketch summarises a stream of updates in bounded memory. Each update adds a number, the delta, to
a key, and a key's value is the sum of its deltas. Start with `TopKSketch`, which lists the keys
with the largest values. `Sketch` describes what all the sketches share.

Examples
--------
>>> sketch = TopKSketch(k=2)
>>> sketch.update_many(["a", "b", "c", "a"], [100, 50, 10, -100])
>>> dict(sketch.top_k())
{'b': 50, 'c': 10}
"""

from . import dask as dask
from . import spark as spark
from ._engines import engine
from ._loading import from_bytes, load
from ._merging import merge_all
from .errors import CorruptSketchError, IncompatibleSketchError, RecoveryError, SketchError
from .estimates import Estimates
from .groups import GroupedSketch
from .partial_key import PartialKey
from .sketches import (
    BlockHeavyHitterSketch,
    CountSketch,
    DifferenceSketch,
    HeavyHitterSketch,
    SetQuerySketch,
    Sketch,
    TopKSketch,
)
from .window import SlidingWindow

__version__ = "1.2.0"

__all__ = [
    "BlockHeavyHitterSketch",
    "CorruptSketchError",
    "CountSketch",
    "DifferenceSketch",
    "Estimates",
    "GroupedSketch",
    "HeavyHitterSketch",
    "IncompatibleSketchError",
    "PartialKey",
    "RecoveryError",
    "SetQuerySketch",
    "Sketch",
    "SketchError",
    "SlidingWindow",
    "TopKSketch",
    "engine",
    "from_bytes",
    "load",
    "merge_all",
]
