"""The public sketch classes, one a file, and their base. Each hands its work to its family."""

from .base import Sketch
from .block_heavy_hitters import BlockHeavyHitterSketch
from .count import CountSketch
from .difference import DifferenceSketch
from .heavy_hitters import HeavyHitterSketch
from .set_query import SetQuerySketch
from .top_k import TopKSketch

__all__ = [
    "BlockHeavyHitterSketch",
    "CountSketch",
    "DifferenceSketch",
    "HeavyHitterSketch",
    "SetQuerySketch",
    "Sketch",
    "TopKSketch",
]

CLASSES = (
    CountSketch,
    SetQuerySketch,
    HeavyHitterSketch,
    BlockHeavyHitterSketch,
    TopKSketch,
    DifferenceSketch,
)
