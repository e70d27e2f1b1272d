"""Name the pages whose traffic changed most between two days, from two stored sketches alone."""

import tempfile
from pathlib import Path

import numpy as np

import streamsketch
from streamsketch import HeavyHitterSketch

random = np.random.default_rng(0)
pages = [f"/page/{number}" for number in range(100_000)]
usual_hits = 1e6 / np.arange(1, len(pages) + 1)
surprises = {"/page/7": -90_000, "/page/31337": 40_000, "/new/распродажа": 25_000}

with tempfile.TemporaryDirectory() as folder:
    for day, extra in (("yesterday", {}), ("today", surprises)):
        sketch = HeavyHitterSketch(k=20, key_type=str)
        sketch.update_many(pages, random.poisson(usual_hits))
        sketch.update_many(extra)
        sketch.save(Path(folder, day))

    today, yesterday = (streamsketch.load(Path(folder, day)) for day in ("today", "yesterday"))

changes = (today - yesterday).top_k(5)
print(changes)
assert list(changes)[:3] == list(surprises)
