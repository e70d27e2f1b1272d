"""The rows of the speed benchmark on the sketches that are counters alone."""

from __future__ import annotations

import collections
import ctypes
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import bounter
import datasketches
import hazy
import heavykeeper
import numpy as np
import polars
import pyarrow
import sketch_oxide
import zpds
from racing import COUNT, Data, Race, Work, each, each_pair
from scipy.sparse.linalg import lsqr

from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    HeavyHitterSketch,
    SetQuerySketch,
    from_bytes,
)

WIDTH, DEPTH = 65_536, 5
LARGE_WIDTH = 256 * 2**20 // 8 // DEPTH


def single_calls(data: Data) -> Iterator[Race]:
    count = COUNT // 4
    deltas = data.deltas[:count].tolist()
    for kind, keys in (("int", data.zipf[:count].tolist()), ("str", data.strings[:count])):
        ours, apache = (
            CountSketch(WIDTH, DEPTH),
            datasketches.count_min_sketch(DEPTH, WIDTH),
        )
        rust = hazy.CountMinSketch(width=WIDTH, depth=DEPTH)
        oxide = sketch_oxide.CountMinSketch(np.e / (WIDTH - 1), 0.01)
        calls = {  # update(key), update(key, delta), estimate(key)
            "datasketches": (apache.update, apache.update, apache.get_estimate),
            "hazy": (rust.add, rust.add_count, rust.query),
            "sketch-oxide": (oxide.update, None, oxide.estimate),
        }
        if kind == "str":
            bounded = bounter.CountMinSketch(width=WIDTH, depth=DEPTH)
            zig = zpds.CountMinSketch.from_shape(WIDTH, DEPTH, 1)
            calls["bounter"] = bounded.increment, bounded.increment, bounded.__getitem__
            calls["zpds"] = zig.add, zig.add, zig.estimate
        rivals = {name: each(call[0], keys) for name, call in calls.items()}
        yield Race(f"`update(key)`, {kind}", each(ours.update, keys), rivals, count)
        rivals = {name: each_pair(call[1], keys, deltas) for name, call in calls.items() if call[1]}
        work = each_pair(ours.update, keys, deltas)
        yield Race(f"`update(key, delta)`, {kind}", work, rivals, count)
        rivals = {name: each(call[2], keys) for name, call in calls.items()}
        yield Race(f"`estimate(key)`, {kind}", each(ours.estimate, keys), rivals, count)


def scatter_floor(sketch: Any, keys: np.ndarray) -> Work:
    """A C loop that only adds, a row at a time, with every cell and sign worked out before."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("scatter_floor.c"), f"{folder}/floor.so"
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", library], check=True)
        scatter = ctypes.CDLL(library).scatter
    matrix = sketch.matrix(keys)
    cells = matrix.indices.reshape(-1, DEPTH).T.astype(np.uint32, order="C")
    signs = matrix.data.reshape(-1, DEPTH).T.astype(np.int8, order="C")
    counters = np.zeros(matrix.shape[0], np.int64)
    return lambda: scatter(counters.ctypes, cells.ctypes, signs.ctypes, ctypes.c_size_t(cells.size))


def array_batches(data: Data) -> Iterator[Race]:
    ours, peer = (
        CountSketch(WIDTH, DEPTH),
        zpds.CountMinSketch.from_shape(WIDTH, DEPTH, 1),
    )
    zipf, unsigned = partial(ours.update_many, data.zipf), data.deltas.astype(np.uint64)
    unweighted = {"zpds": partial(peer.add_many, data.zipf)}
    weighted = {"zpds": partial(peer.add_many, data.zipf, unsigned)}
    for path in ("avx512", "avx2", "baseline"):
        name = f"`update_many`, int64, {path}"
        yield Race(name, zipf, unweighted, path=path)
        if path != "baseline":
            yield Race(f"{name}, with deltas", partial(zipf, data.deltas), weighted, path=path)
    uniform = partial(ours.update_many, data.uniform)
    yield Race(
        "`update_many`, uniform int64", uniform, {"zpds": partial(peer.add_many, data.uniform)}
    )
    yield Race(
        "`update_many`, int64, floor", zipf, {"bare scatter": scatter_floor(ours, data.zipf)}
    )
    exact = {"np.unique": partial(np.unique, data.zipf, return_counts=True)}
    yield Race("`update_many`, int64, exact", zipf, exact)
    rivals = {"zpds": partial(peer.estimate_many, data.zipf)}
    yield Race("`estimate_many`, int64", partial(ours.estimate_many, data.zipf), rivals)
    many = np.tile(data.zipf, 20)
    work = partial(ours.update_many, many)
    yield Race("`threads=2`", partial(work, threads=2), {"one thread": work}, len(many))
    work = partial(CountSketch(LARGE_WIDTH, DEPTH).update_many, data.uniform)
    large = zpds.CountMinSketch.from_shape(LARGE_WIDTH, DEPTH, 1)
    yield Race("`update_many`, 256 MB table", work, {"zpds": partial(large.add_many, data.uniform)})


def string_batches(data: Data) -> Iterator[Race]:
    update = CountSketch(WIDTH, DEPTH).update_many
    for name, keys in (("str", data.strings), ("100-byte str", data.long_strings)):
        rivals = {
            "hazy": partial(hazy.CountMinSketch(width=WIDTH, depth=DEPTH).update_many, keys),
            "bounter": partial(bounter.CountMinSketch(width=WIDTH, depth=DEPTH).update, keys),
        }
        yield Race(f"`update_many`, list of {name}", partial(update, keys), rivals)
    from_list = partial(update, data.strings)
    exact = {"Counter": partial(collections.Counter, data.strings)}
    yield Race("`update_many`, list of str, exact", from_list, exact)
    for name, make in (("Arrow", pyarrow.array), ("Polars", polars.Series)):
        work = partial(update, make(data.strings))
        yield Race(f"`update_many`, {name} strings", work, {"our list of str": from_list})


def heavy_hitters(data: Data) -> Iterator[Race]:
    for name, keys in (("int64", data.zipf), ("uniform int64", data.uniform)):
        rivals = {
            "datasketches": each(datasketches.frequent_items_sketch(10).update, keys.tolist())
        }
        work = partial(HeavyHitterSketch(100).update_many, keys)
        yield Race(f"Heavy hitters, {name}", work, rivals)
    for name, keys in (("str", data.strings), ("100-byte str", data.long_strings)):
        rivals = {
            "heavykeeper": partial(heavykeeper.HeavyKeeper(100, 2048, 4, 0.9).add_bulk, keys),
            "Counter": partial(collections.Counter, keys),
        }
        work = partial(HeavyHitterSketch(100, key_type=str).update_many, keys)
        yield Race(f"Heavy hitters, list of {name}", work, rivals)
    ours, peer = HeavyHitterSketch(100), datasketches.frequent_items_sketch(10)
    keys = data.zipf[: COUNT // 4].tolist()
    rivals = {"datasketches": each(peer.update, keys)}
    yield Race("Heavy hitters, `update(key)`", each(ours.update, keys), rivals, len(keys))
    rivals = {
        "datasketches": partial(
            peer.get_frequent_items, datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
        )
    }
    yield Race("Heavy hitters, `top_k()`", ours.top_k, rivals, 1)


def blocks(data: Data) -> Iterator[Race]:
    ours = BlockHeavyHitterSketch(10**7, 256, 10)
    touched = ours.locator_rows + 7
    same_cells = np.resize(data.zipf, COUNT * touched // DEPTH)
    rivals = {"CountSketch, as many cells": partial(CountSketch(WIDTH).update_many, same_cells)}
    scattered = partial(ours.update_many, data.uniform % ours.n)
    yield Race("Blocks, scattered indices", scattered, rivals)
    yield Race("Blocks, runs", partial(ours.update_many, np.arange(COUNT)), rivals)


def queries(data: Data) -> Iterator[Race]:
    k = 100_000
    sketch, keys = SetQuerySketch(k, cells=32 * k), np.arange(k)
    sketch.update_many(range(COUNT), (1e9 / np.arange(1, COUNT + 1) ** 1.1).astype(np.int64))
    cells = sketch.counters.astype(np.float64)
    rivals = {"SciPy lsqr": lambda: lsqr(sketch.matrix(keys).astype(np.float64), cells)}
    for method in ("peel", "refine"):
        work = partial(sketch.query, keys, method=method)
        yield Race(f"`query`, k = 100,000, {method}", work, rivals, 1)


def storage(data: Data) -> Iterator[Race]:
    ours, peer = CountSketch(WIDTH, DEPTH), datasketches.count_min_sketch(DEPTH, WIDTH)
    ours.update_many(data.zipf)
    each(peer.update, data.zipf.tolist())()
    total, a, b, times = ours.copy(), ours.counters.copy(), ours.counters.copy(), 20
    rivals = {"np.add": each(lambda other: np.add(a, other, out=a), [b] * times)}
    yield Race("`merge`", each(total.merge, [ours] * times), rivals, times)
    sizes = f"{len(ours.to_bytes()) / 1e6:.2f} MB against {len(peer.serialize()) / 1e6:.2f} MB"
    rivals = {"datasketches": each(lambda s: s.deserialize(s.serialize()), [peer] * times)}
    work = each(lambda sketch: from_bytes(sketch.to_bytes()), [ours] * times)
    yield Race(f"`to_bytes` + `from_bytes` ({sizes})", work, rivals, times)


GROUPS = (
    single_calls,
    array_batches,
    string_batches,
    heavy_hitters,
    blocks,
    queries,
    storage,
)
