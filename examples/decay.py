"""Exponential decay: scale a float64 sketch at each tick, so that old events fade."""

import math

from streamsketch import TopKSketch

HALF_LIFE = 5  # ticks
sketch = TopKSketch(k=10, dtype="float64")

sketch.update("old hit", 1_000)
for tick in range(1, 21):
    sketch *= 0.5 ** (1 / HALF_LIFE)
    sketch.update("steady", 20)
    if tick % HALF_LIFE == 0:
        print(f"tick {tick:2}:", {key: round(value, 1) for key, value in sketch.top_k().items()})

top = sketch.top_k()
assert list(top) == ["steady", "old hit"]
assert math.isclose(top["old hit"], 1_000 / 16)
