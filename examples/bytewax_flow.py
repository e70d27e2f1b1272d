"""Each site's top pages of the last hour, in a Bytewax dataflow that is cut off and resumed.

The state of each site is a SlidingWindow, which Bytewax snapshots. Needs `pip install bytewax`.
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

from streamsketch import SlidingWindow, TopKSketch

VIEWS, MINUTE = 20_000, 60

random = np.random.default_rng(0)
sites = random.choice(["blog", "shop"], VIEWS).tolist()
pages = [f"/page/{number % 500}" for number in random.zipf(1.3, VIEWS)]
# Ninety minutes of views, each of which arrives up to ten minutes late.
times = np.linspace(0, 90 * MINUTE, VIEWS) - random.uniform(0, 10 * MINUTE, VIEWS)
views = list(zip(sites, zip(pages, times, strict=True), strict=True))


def count(window, batch):
    if window is None:
        window = SlidingWindow(TopKSketch(3), panes=60, pane_length=MINUTE)
    pages, times = zip(*batch, strict=True)
    window.update_many(pages, times=times)
    return window, (window.start, dict(window.sketch.top_k()))


def by_site(views):
    """A batch for each site: one call of update_many costs far less than many of update."""
    for site in {site for site, _ in views}:
        yield site, [view for where, view in views if where == site]


reports = []
stream = [*views[:15_000], TestingSource.ABORT(), *views[15_000:]]
flow = Dataflow("top_pages")
arrivals = op.input("views", flow, TestingSource(stream, batch_size=1000))
batches = op.flat_map_batch("by_site", arrivals, by_site)
op.output("reports", op.stateful_map("count", batches, count), TestingSink(reports))

with tempfile.TemporaryDirectory() as folder:
    init_db_dir(Path(folder), 1)
    settings = {"recovery_config": RecoveryConfig(Path(folder)), "epoch_interval": timedelta(0)}
    run_main(flow, **settings)
    before = len(reports)
    reports.clear()
    run_main(flow, **settings)

print(f"{before} batches before the abort, and {len(reports)} after resuming from the checkpoint")
assert 0 < len(reports) < before

for site, (start, top) in sorted(dict(reports).items()):
    print(f"{site} since {start:%H:%M}: {top}")
    own = [view for where, view in views if where == site]
    newest = max(time for _, time in own) // MINUTE
    exact = Counter(page for page, time in own if time // MINUTE > newest - 60)
    assert top == dict(exact.most_common(3))
