"""The windows of format 3 against the specification, golden files and damage."""

import datetime as dt
import pickle

import pytest

from streamsketch import (
    CorruptSketchError,
    CountSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    load,
)

from ..golden.write_3_windows import DAY, FOLDER, empty_ones, objects
from ..reference_2 import packed
from ..reference_windows import EPOCH, MICROSECOND, StoredWindows
from ..support import holding
from .test_format_2 import resealed

STEMS = [stem for stem, _ in empty_ones()]
A, B = packed("a"), packed(("b", 1))


def timeline(panes, expired=(), late=0, early=0):
    """Starts are given in UTC, as text without the year 2024."""

    def by_start(panes):
        return {
            start
            if isinstance(start, int)
            else (dt.datetime.fromisoformat(f"2024-{start}:00+00:00") - EPOCH) // MICROSECOND: pane
            for start, pane in dict(panes).items()
        }

    return {"late": late, "early": early, "panes": by_start(panes), "expired": by_start(expired)}


V, W, X, Z = {"v": 1}, {"w": 2}, {"x": 4}, {"z": 64}
MONDAY, TUESDAY = {"y": 300}, {"y": -16}
EXPECTED = {
    "window-days": timeline(
        {"03-11 04": MONDAY, "03-12 04": TUESDAY},
        {"01-29 05": V, "03-09 05": W, "03-10 05": X},
        late=1,
        early=1,
    ),
    "window-weeks": timeline(
        {"03-04 05": W | X | Z, "03-11 04": {"y": 284}}, {"01-29 05": V}, early=1
    ),
    "window-months": timeline({"03-01 00": W | X | Z | {"y": 284}}, {"01-01 00": V}, early=1),
    "window-origin": timeline(
        {"03-11 02": MONDAY, "03-12 02": TUESDAY},
        {"01-29 02": V, "03-09 02": W, "03-10 02": X},
        late=1,
        early=1,
    ),
    "window-groups": timeline(
        {"03-11 00": {A: MONDAY}, "03-12 00": {A: TUESDAY}},
        {"01-29 00": {A: V}, "03-09 00": {A: W}, "03-10 00": {B: X}},
        late=1,
        early=1,
    ),
    "window-manual": timeline(
        {-1: TUESDAY, 0: MONDAY | Z}, {-2 - 2**33: V, -2: W | X | {"early": 8}}
    ),
    "groups-windows": {
        A: timeline({1_787_702_400 * 10**6: {"early": 8}}, late=2),
        B: timeline({"03-09 00": Z, "03-10 00": X}),
    },
    "groups-days": {
        A: timeline(
            {"03-11 04": MONDAY, "03-12 04": TUESDAY}, {"01-29 05": V, "03-09 05": W}, early=1
        ),
        B: timeline({"03-09 05": Z, "03-10 05": X}),
    },
}


def test_golden_files_and_pickles_open_and_go_on(engine):
    pickled = pickle.loads((FOLDER / "windows.pickle").read_bytes())
    for stem, item in objects():
        loaded = load(FOLDER / f"{stem}.sketch")
        assert (repr(loaded), loaded, pickled[stem]) == (repr(item), item, item)
        assert loaded.to_bytes() == item.to_bytes()
        assert loaded + item == item + item != item


@pytest.mark.parametrize("stem", STEMS)
def test_a_golden_file_holds_its_events_as_the_specification_says(engine, stem):
    data = (FOLDER / f"{stem}.sketch").read_bytes()

    def check(found, expected):
        if isinstance(expected, int):
            assert found == expected
        elif "counters" not in found:
            assert list(found) == list(expected)
            for part in expected:
                check(found[part], expected[part])
        elif stored.cls == 5:
            assert found["counters"] == stored.counters_of(expected)
        else:
            sketch = holding(CountSketch(16, 3), expected.values(), expected)
            assert found["counters"] == sketch.counters.tolist()

    for stored in (StoredWindows(data), StoredWindows(from_bytes(data).to_bytes())):
        check(stored.contents, EXPECTED[stem])


def test_the_settings_are_stored_as_the_specification_says():
    def settings(stem):
        stored = StoredWindows((FOLDER / f"{stem}.sketch").read_bytes())
        names = "panes pane_length max_jump keeps skips period unit origin zone"
        return tuple(getattr(stored, name) for name in names.split())

    day, jump = DAY * 10**6, 100 * DAY * 10**6
    assert settings("groups-days") == (2, 0, jump, True, True, 1, 0, 0, "America/New_York")
    assert settings("window-months") == (1, 0, jump, True, True, 3, 0, 0, "UTC")
    assert settings("window-origin") == (2, day, jump, True, True, 0, 1, 7200 * 10**6, "")
    assert settings("groups-windows") == (2, day, 0, False, False, 0, 0, 0, "")
    assert settings("window-manual") == (2, 0, 0, True, False, 0, 0, 0, "")


def test_a_golden_window_gives_its_expired_panes_once(engine):
    window = load(FOLDER / "window-days.sketch")
    assert [(start.day, pane.top_k()) for start, pane in window.pop_expired()] == [
        (29, V),
        (9, W),
        (10, X),
    ]
    assert from_bytes(window.to_bytes()).pop_expired() == []


def test_only_what_needs_format_3_is_written_in_it():
    plain = SlidingWindow(TopKSketch(), 2, pane_length=60, max_jump=60)
    kept = SlidingWindow(CountSketch(4), 2, keep_expired=True)
    items = plain, SlidingWindow(GroupedSketch(TopKSketch()), 2), GroupedSketch(plain), kept
    assert [item.to_bytes()[8] for item in items] == [2, 2, 3, 3]
    with pytest.raises(CorruptSketchError, match="header is damaged"):
        from_bytes(resealed(GroupedSketch(plain).to_bytes(), 8, b"\2"))


@pytest.mark.parametrize("age", [1, 2, 2**60])
def test_an_expired_pane_of_a_wrong_age_is_refused(engine, age):
    data = (FOLDER / "window-manual.sketch").read_bytes()
    offset = data.rindex((2 + 2**33).to_bytes(8, "little"))
    with pytest.raises(CorruptSketchError, match="out of order, or outside"):
        from_bytes(resealed(data, offset, age.to_bytes(8, "little")))


@pytest.mark.parametrize("stem", ["window-days", "window-origin", "window-manual", "groups-days"])
def test_any_changed_byte_under_a_right_checksum_is_refused_or_works(stem):
    data, refused = (FOLDER / f"{stem}.sketch").read_bytes(), 0
    for offset in [*range(8, 48), *range(112, len(data) - 8)]:
        changed = resealed(data, offset, bytes([data[offset] ^ 0x85]))
        try:
            loaded = from_bytes(changed, max_bytes=2**20)
        except CorruptSketchError:
            refused += 1
            continue
        assert from_bytes(loaded.to_bytes()) == loaded
        for window in loaded.values() if stem.startswith("groups") else [loaded]:
            starts = [start for start, _ in window.pop_expired() + window.by_pane()]
            assert starts == sorted(starts)
    assert refused > 50
