"""The public sketch classes, and the interface that containers and adapters use.

That interface is `blueprint_of`, `state_of` and `stored_blueprint`, and the `Blueprint` and `State`
that they give.
"""

from ..state.base import State
from ..state.latch import together
from ..storage import Description
from .base import Sketch, blueprint_of, state_of
from .block_heavy_hitters import BlockHeavyHitterSketch
from .blueprint import Blueprint
from .count import CountSketch
from .heavy_hitters import HeavyHitterSketch
from .set_query import SetQuerySketch

__all__ = [
    "CLASSES",
    "BlockHeavyHitterSketch",
    "Blueprint",
    "CountSketch",
    "HeavyHitterSketch",
    "SetQuerySketch",
    "Sketch",
    "State",
    "blueprint_of",
    "state_of",
    "stored_blueprint",
    "together",
]

CLASSES: dict[str, type[Sketch]] = {
    cls.__name__: cls
    for cls in (CountSketch, SetQuerySketch, HeavyHitterSketch, BlockHeavyHitterSketch)
}


def stored_blueprint(description: Description) -> Blueprint[Sketch]:
    return Blueprint.stored(CLASSES[description.kind.name], description)
