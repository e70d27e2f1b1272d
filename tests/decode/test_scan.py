"""A scan of an empty sketch ends at once, and a long one can show its progress."""

import sys

import pytest

from streamsketch import BlockHeavyHitterSketch, HeavyHitterSketch
from streamsketch._decode import scan
from streamsketch._heavy_hitters.universe import largest_keys

from ..support import holding


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_an_empty_sketch_is_not_scanned(engine, monkeypatch, dtype):
    blocks = BlockHeavyHitterSketch(10**12, 1000, 3, dtype=dtype)
    keys = HeavyHitterSketch(3, universe=10**12, dtype=dtype)
    for sketch in (blocks, keys):
        sketch.update_many([7, 7], [5, -5])
    largest = scan.largest

    def only_of_nothing(layout, count, *rest):
        assert count == 0
        return largest(layout, count, *rest)

    monkeypatch.setattr(scan, "largest", only_of_nothing)
    assert len(blocks.heavy_blocks()) == len(blocks.recover()) == len(keys.top_k()) == 0


@pytest.mark.parametrize("call", ["heavy_blocks", "recover"])
def test_a_bar_counts_every_block_and_changes_no_answer(capsys, call):
    pytest.importorskip("tqdm")
    decode = getattr(holding(BlockHeavyHitterSketch(10**5, 4, 2), [3, 4], [40, 41]), call)
    quiet = decode()
    assert capsys.readouterr().err == ""
    assert decode(progress=True) == quiet
    assert "25.0k/25.0k" in capsys.readouterr().err


def test_a_bar_counts_every_key(capsys):
    pytest.importorskip("tqdm")
    sketch = holding(HeavyHitterSketch(2, universe=10**5), [3], [40])
    assert largest_keys(sketch._layout, sketch.counters, 1, progress=True).tolist() == [40]
    assert "100k/100k" in capsys.readouterr().err


def test_only_the_bar_needs_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    sketch = holding(BlockHeavyHitterSketch(100, 4, 2), [3])
    assert sketch.heavy_blocks() == {0: 3}
    with pytest.raises(ImportError, match="pip install tqdm"):
        sketch.heavy_blocks(progress=True)
