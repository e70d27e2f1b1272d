"""`python -m streamsketch FILE`."""

import pytest

from streamsketch import (
    BlockHeavyHitterSketch,
    DifferenceSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    load,
)
from streamsketch.__main__ import describe

from .support import holding, python


def test_it_prints_top_keys_with_control_characters_escaped(tmp_path):
    window = SlidingWindow(GroupedSketch(TopKSketch()), 2, pane_length=60)
    window.update_many(["\x1b[2Jé\n", ("\x9b", 1)], [7, 3], times=0, groups=["\a\u202e"] * 2)
    window.save(tmp_path / "s")
    printed = python("-m", "streamsketch", tmp_path / "s", PYTHONIOENCODING="ascii").stdout
    assert all(line.isprintable() for line in printed.splitlines())
    for text in (
        "SlidingWindow(GroupedSketch(TopKSketch",
        "1970-01-01",
        "Total 10",
        r"'\x1b[2J\xe9\n'",
    ):
        assert text in printed


def test_it_describes_every_kind_of_sketch(kind, tmp_path):
    holding(kind.make(), [12345], kind.keys([8])).save(tmp_path / "s")
    assert "12,345" in "".join(describe(load(tmp_path / "s")))


def test_it_starts_no_long_scan():
    assert "not shown" in "".join(describe(holding(BlockHeavyHitterSketch(10**12, 10, 1), [1])))


@pytest.mark.parametrize(("name", "message"), [("text", "not a stored sketch"), ("no", "No such")])
def test_a_bad_file_gets_one_line(tmp_path, name, message):
    (tmp_path / "text").write_text("hello")
    done = python("-m", "streamsketch", tmp_path / name, check=False)
    assert (done.returncode, message in done.stderr, done.stderr.count("\n")) == (1, True, 1)


@pytest.mark.parametrize(
    ("count", "shown"), [(3, "Nothing is left out"), (900, "too many for k=5")]
)
def test_a_difference_sketch_shows_its_keys_or_how_full_it_is(count, shown):
    sketch = DifferenceSketch(5)
    sketch.update_many(range(count))
    total, listing = describe(sketch)
    assert total == f"Total {count}."
    assert shown in " ".join(listing.split())
