"""Released files keep their meaning. If a test here fails, mend the library, never the files."""

import json
import math
import pickle
from ast import literal_eval
from pathlib import Path

import pytest

from streamsketch import SlidingWindow, load

from ..golden import write
from ..reference import Reference

GOLDEN = Path(__file__).parents[1] / "golden"
EXPECTED = json.loads((GOLDEN / "expected.json").read_text())


def files_of(cls):
    return [name for name, entry in EXPECTED.items() if entry["class"] == cls]


def read(name):
    path = GOLDEN / name
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else load(path)


def read_sketch(name):
    return read(name).sketch if EXPECTED[name]["panes"] else read(name)


def vector(name, field="values"):
    return {literal_eval(key): value for key, value in EXPECTED[name][field].items()}


def nonzero(values):
    return {key: value for key, value in values.items() if value}


def test_every_file_has_its_expectations():
    assert {path.name for path in [*GOLDEN.glob("*.sketch"), *GOLDEN.glob("*.pickle")]} == {
        *EXPECTED
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_parameters_are_as_written(engine, name):
    loaded, sketch, entry = read(name), read_sketch(name), EXPECTED[name]
    assert (loaded.panes if isinstance(loaded, SlidingWindow) else 0) == entry["panes"]
    assert type(sketch).__name__ == entry["class"]
    found = {field: getattr(sketch, field) for field in entry["parameters"]}
    if "key_type" in found:
        found["key_type"] = found["key_type"].__name__
    assert found == entry["parameters"]


@pytest.mark.parametrize("name", EXPECTED)
def test_estimates_and_queries_give_the_true_values(engine, name):
    sketch, values = read_sketch(name), vector(name)
    assert {key: sketch.estimate(key) for key in values} == values
    assert dict(sketch.query(list(values))) == values


@pytest.mark.parametrize("name", files_of("HeavyHitterSketch"))
def test_top_k_finds_the_true_keys_largest_first(engine, name):
    ranked = sorted(nonzero(vector(name)).items(), key=lambda item: -abs(item[1]))
    assert list(read_sketch(name).top_k().items()) == ranked


@pytest.mark.parametrize("name", files_of("BlockHeavyHitterSketch"))
def test_heavy_blocks_and_recover_find_the_true_blocks(engine, name):
    sketch, values = read_sketch(name), nonzero(vector(name))
    size = EXPECTED[name]["parameters"]["block_size"]
    blocks = {key // size: range(key - key % size, key - key % size + size) for key in values}
    norms = {b: math.hypot(*(values.get(key, 0) for key in keys)) for b, keys in blocks.items()}
    assert dict(sketch.heavy_blocks()) == pytest.approx(norms, rel=1e-12)
    assert dict(sketch.recover()) == {
        key: values.get(key, 0) for keys in blocks.values() for key in keys
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_a_further_update_gives_the_recorded_checksum(engine, name):
    loaded, further = read(name), vector(name, "further")
    if EXPECTED[name]["panes"]:
        loaded.advance()
    loaded.update_many(list(further), list(further.values()))
    assert loaded.to_bytes()[-8:].hex() == EXPECTED[name]["checksum"]


@pytest.mark.parametrize("name", EXPECTED)
def test_it_merges_with_its_empty_like_and_with_itself(engine, name):
    sketch, values = read_sketch(name), vector(name)
    assert (sketch + sketch.empty_like()).to_bytes() == sketch.to_bytes()
    doubled = sketch + read_sketch(name)
    assert dict(doubled.query(list(values))) == {key: 2 * value for key, value in values.items()}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.endswith(".sketch")])
def test_the_reference_reads_the_same_counters_and_values(name):
    reference, values = Reference((GOLDEN / name).read_bytes()), vector(name)
    assert read(name).to_bytes() == reference.to_bytes()
    assert {key: reference.estimate(key) for key in values} == values


def test_the_writer_refuses_to_overwrite(tmp_path):
    (tmp_path / "expected.json").write_text("released")
    with pytest.raises(SystemExit, match="exists"):
        write.main(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["released"]
