"""The public sketch classes, and the interface that containers and adapters use.

That interface is `blueprint_of`, `state_of` and `stored_blueprint`, and the `Blueprint` and `State`
that they give.
"""

from ..state.base import State
from ..storage import Description
from .base import Sketch, blueprint_of, state_of
from .block_heavy_hitters import BlockHeavyHitterSketch
from .blueprint import Blueprint
from .count import CountSketch
from .heavy_hitters import HeavyHitterSketch
from .set_query import SetQuerySketch
from .top_k import TopKSketch

__all__ = [
    "CLASSES",
    "BlockHeavyHitterSketch",
    "Blueprint",
    "CountSketch",
    "HeavyHitterSketch",
    "SetQuerySketch",
    "Sketch",
    "State",
    "TopKSketch",
    "blueprint_of",
    "state_of",
    "stored_blueprint",
]

CLASSES: dict[str, type[Sketch]] = {
    cls.__name__: cls
    for cls in (CountSketch, SetQuerySketch, HeavyHitterSketch, BlockHeavyHitterSketch, TopKSketch)
}


def stored_blueprint(description: Description) -> Blueprint[Sketch]:
    return Blueprint.stored(CLASSES[description.kind.name], description)
