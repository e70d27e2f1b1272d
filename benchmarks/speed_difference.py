"""The rows of the speed benchmark on DifferenceSketch."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from racing import COUNT, Data, Race, Work, each

from streamsketch import CountSketch, DifferenceSketch


def adding(data: Data) -> Iterator[Race]:
    for k, deltas in ((1000, None), (1000, data.deltas), (10**5, None), (10**6, None)):
        sketch = DifferenceSketch(k)
        rival = CountSketch(sketch.cells // 3, 3)
        ours, theirs = (partial(s.update_many, data.uniform, deltas) for s in (sketch, rival))
        name = f"`DifferenceSketch({k:_})`, int64 array{'' if deltas is None else ' with deltas'}"
        yield Race(name, ours, {"`CountSketch`, depth 3, as many cells": theirs})


def _repeated(work: Work, calls: int) -> Work:
    return each(lambda _: work(), [None] * calls)


def _decoding(k: int) -> Iterator[Race]:
    ours, theirs = DifferenceSketch(k), DifferenceSketch(k)
    ids = np.random.default_rng(k).integers(-(2**63), 2**63, COUNT + k // 2)
    ours.update_many(ids[:COUNT])
    theirs.update_many(ids[-COUNT:])
    difference, pieces, calls = ours - theirs, list(theirs.pieces()), max(1, 20_000 // k)
    fromkeys = _repeated(partial(dict.fromkeys, list(difference.recover())), calls)
    recover = _repeated(difference.recover, calls)
    for name, work, rivals in (
        ("`recover`", recover, {"`dict.fromkeys`": fromkeys}),
        ("`reconcile`", _repeated(lambda: ours.reconcile(pieces), calls), {"`recover`": recover}),
        (
            "`pieces` and `reconcile`",
            _repeated(lambda: ours.reconcile(theirs.pieces()), calls),
            {"`recover`": recover},
        ),
    ):
        yield Race(f"{name}, {k:,} differences", work, rivals, calls * k)


def decoding(data: Data) -> Iterator[Race]:
    for k in (100, 10**4, 10**6):
        yield from _decoding(k)


GROUPS = adding, decoding
