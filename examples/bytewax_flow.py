"""Each site's top pages of the last hour, in a Bytewax dataflow that is cut off and resumed.

The state of each site is a SlidingWindow, which Bytewax snapshots. Each minute that leaves the
window goes downstream as a stored sketch. Needs `pip install bytewax`.
"""

import tempfile
from collections import Counter
from datetime import timedelta
from pathlib import Path

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import TestingSink, TestingSource, run_main

from streamsketch import SlidingWindow, TopKSketch, merge_all

VIEWS, MINUTE = 20_000, 60

random = np.random.default_rng(0)
sites = random.choice(["blog", "shop"], VIEWS).tolist()
pages = [f"/page/{number % 500}" for number in random.zipf(1.3, VIEWS)]
# Ninety minutes of views, each of which arrives up to ten minutes late.
times = np.linspace(0, 90 * MINUTE, VIEWS) - random.uniform(0, 10 * MINUTE, VIEWS)
views = list(zip(sites, zip(pages, times, strict=True), strict=True))


def count(window, view):
    if window is None:
        window = SlidingWindow(TopKSketch(3), panes=60, pane_length=MINUTE, keep_expired=True)
    page, time = view
    window.update(page, time=time)
    closed = [(start, pane.to_bytes()) for start, pane in window.pop_expired()]
    return window, (window.start, dict(window.top_k()), closed)


reports = []
stream = [*views[:15_000], TestingSource.ABORT(), *views[15_000:]]
flow = Dataflow("top_pages")
arrivals = op.input("views", flow, TestingSource(stream, batch_size=1000))
op.output("reports", op.stateful_map("count", arrivals, count), TestingSink(reports))

with tempfile.TemporaryDirectory() as folder:
    init_db_dir(Path(folder), 1)
    settings = {"recovery_config": RecoveryConfig(Path(folder)), "epoch_interval": timedelta(0)}
    run_main(flow, **settings)
    before = len(reports)
    run_main(flow, **settings)

after = len(reports) - before
print(f"{before:,} views before the abort, and {after:,} after resuming from the checkpoint")
assert 0 < after < before

# What came after the last checkpoint is emitted again, so a sink writes each minute by its key.
minutes = {(site, start): stored for site, (*_, closed) in reports for start, stored in closed}

for site, (start, top, _) in sorted(dict(reports).items()):
    earlier = merge_all(stored for (where, _), stored in minutes.items() if where == site)
    print(f"{site} since {start:%H:%M}: {top}; before that: {dict(earlier.top_k())}")
    own = [view for where, view in views if where == site]
    inside = Counter(page for page, time in own if time >= start.timestamp())
    assert top == dict(inside.most_common(3))
    assert earlier.above(1) == Counter(page for page, _ in own) - inside
