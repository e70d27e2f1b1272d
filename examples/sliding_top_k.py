"""The top searches of the last three minutes. A trend appears, and later expires."""

import numpy as np

from streamsketch import HeavyHitterSketch, SlidingWindow

random = np.random.default_rng(0)
window = SlidingWindow(HeavyHitterSketch(k=10, key_type=str), panes=3)

leaders = []
for minute in range(7):
    window.advance()
    window.update_many(f"search {rank}" for rank in random.zipf(1.2, 5_000))
    if minute == 2:
        window.update("eclipse", 6_000)
    top = window.sketch.top_k(2)
    print(f"minute {minute}: {dict(top)}")
    leaders.append(top.index[0])

assert [minute for minute, key in enumerate(leaders) if key == "eclipse"] == [2, 3, 4]
