"""Find what changed between two days of a web log, from two stored sketches alone.

The log is made up, so that the answer can be checked against exact counts.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

import streamsketch
from streamsketch import TopKSketch

REQUESTS, PAGES = 500_000, 200_000
SURPRISES = {3: 0.2, 12: 0, 40: 6, 9_000: 900}  # How many times as popular these pages become.


def url(page: int) -> str:
    return f"https://shop.example.org/catalogue/item?utm_source=newsletter&lang=en-GB&id={page}"


def one_day(seed: int, surprises: dict[int, float]) -> list[str]:
    popularity = 1 / np.arange(1, PAGES + 1)
    popularity[list(surprises)] *= list(surprises.values())
    pages = np.random.default_rng(seed).choice(PAGES, REQUESTS, p=popularity / popularity.sum())
    return [url(page) for page in pages.tolist()]


def stored_sketch(log: list[str]) -> bytes:
    sketch = TopKSketch()
    sketch.update_many(log)
    return sketch.to_bytes()


yesterday, today = one_day(1, {}), one_day(2, SURPRISES)
before, after = stored_sketch(yesterday), stored_sketch(today)

changes = (streamsketch.from_bytes(after) - streamsketch.from_bytes(before)).top_k(5)
print(changes)

exact = Counter(today)
exact.subtract(yesterday)
print("\nThe exact changes:", *(f"{exact[key]:,}" for key in changes))
print(f"A day takes {len(after) / 1e3:,.0f} kB as a sketch.", end=" ")
print(f"Its {len(set(today)):,} URLs alone take {sum(map(len, set(today))) / 1e3:,.0f} kB.")

assert {url(page) for page in SURPRISES} <= set(changes)
assert all(abs(change - exact[key]) <= 0.05 * abs(change) for key, change in changes.items())
assert all(abs(change) <= changes.cutoff for key, change in exact.items() if key not in changes)
