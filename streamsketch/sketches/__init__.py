"""The public sketch classes, and the linear base that they share."""

from .base import Sketch
from .block_heavy_hitters import BlockHeavyHitterSketch
from .count import CountSketch
from .heavy_hitters import HeavyHitterSketch
from .set_query import SetQuerySketch

__all__ = [
    "CLASSES",
    "BlockHeavyHitterSketch",
    "CountSketch",
    "HeavyHitterSketch",
    "SetQuerySketch",
    "Sketch",
]

CLASSES: dict[int, type[Sketch]] = {
    cls._KIND: cls
    for cls in (CountSketch, SetQuerySketch, HeavyHitterSketch, BlockHeavyHitterSketch)
}
"""The class for each number in the stored form."""
