"""Find the active locations in a location x time stream, and recover their time series."""

import numpy as np

from streamsketch import BlockHeavyHitterSketch

LOCATIONS, HOURS = 100_000, 168
random = np.random.default_rng(0)
sketch = BlockHeavyHitterSketch(n=LOCATIONS * HOURS, block_size=HOURS, blocks=3)

# Stray readings come from everywhere, and three locations are busy.
strays = random.integers(0, LOCATIONS * HOURS, 200_000)
sketch.update_many(strays, random.integers(-2, 3, len(strays)))
hours = np.arange(HOURS)
busy = {
    4_242: (900 * np.sin(2 * np.pi * hours / 24)).round(),  # A daily tide, which sums to zero.
    77_000: 5_000 * (hours == 100),  # One spike.
    99_999: 3 * hours,  # A slow rise.
}
for location, series in busy.items():
    sketch.update_many(location * HOURS + hours, series)

active, values = sketch.heavy_blocks(), sketch.recover()
print(f"{sketch.nbytes / 1e3:.0f} kB stand for {LOCATIONS * HOURS:,} values.\n{active}")
for location in active:
    series = np.array([values[location * HOURS + hour] for hour in hours])
    print(f"location {location}: largest error {np.abs(series - busy[location]).max():.0f}")
assert set(active) == set(busy)
