import datetime
import io
import pickle
import sys
import uuid
from xml.etree import ElementTree

import numpy as np
import pytest

from streamsketch import Estimates, HeavyHitterSketch, PartialKey

AWKWARD = ["$x^$", "a\0\n\x1b", "<script>&", "\ud800", b"\xff", "y" * 5000, PartialKey("$_$", 1)]
OBJECTS = [("a", 1), ("b", 2), None, datetime.date(2020, 1, 2), uuid.UUID(int=5)]


def result(keys, values=None, margin=1.0, cutoff=None, advice=""):
    values = np.arange(len(keys), 0, -1) * 10 if values is None else np.array(values)
    margin = np.broadcast_to(margin, len(keys))
    index, resolved = np.fromiter(keys, object, len(keys)), np.isfinite(margin)
    return Estimates(index, values, values - margin, values + margin, resolved, 1, cutoff, advice)


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


@pytest.mark.parametrize(
    ("cutoff", "words"),
    [
        (0, "Nothing is left out."),
        (7, "Keys of magnitude up to 7 may be missing from this list."),
        (1234.01, "up to 1,235 may"),
        (0.123412, "up to 0.1235 may"),
        (np.inf, "Keys of any size may be missing."),
    ],
)
@pytest.mark.parametrize("keys", [[], ["a"], range(100)])
def test_a_list_says_what_may_be_missing_and_what_to_change(keys, cutoff, words):
    listed = result(keys, cutoff=cutoff, advice="Use a larger k.")
    for shown in (repr(listed), listed._repr_html_()):
        assert words in shown
        assert "Use a larger k." in shown


def test_a_query_says_nothing_of_other_keys():
    assert result(["a"]).cutoff is None
    assert repr(result(["a"])).splitlines()[-1].split() == ["'a'", "10", "9", "11"]


def test_pickles_keep_the_cutoff_and_a_query_keeps_the_released_form():
    copy = pickle.loads(pickle.dumps(result(["a"], cutoff=3, advice="More.")))
    assert (copy, copy.cutoff, copy.advice) == ({"a": 10}, 3, "More.")
    make, arguments = result(["a"]).__reduce__()
    assert len(arguments) == 6
    assert (make(*arguments).cutoff, make(*arguments).advice) == (None, "")


@pytest.mark.parametrize("key_type", [str, bytes])
def test_a_long_key_is_found_by_its_full_name(key_type):
    long, other = (str(uuid.UUID(int=number)) for number in (1, 2))
    long, other = (key if key_type is str else key.encode() for key in (long, other))
    sketch = HeavyHitterSketch(3, key_type=key_type, seed=9)
    sketch.update(long, 5)
    top = sketch.top_k()
    assert isinstance(top.index[0], PartialKey)
    assert (long in top, top[long], top.get(long), top[top.index[0]]) == (True, 5, 5, 5)
    assert (other in top, top.get(other), 7 in top) == (False, None, False)
    with pytest.raises(KeyError, match="0002"):
        top[other]


def test_any_key_prints_on_one_short_line_and_is_escaped_in_html():
    for keys in (AWKWARD, OBJECTS):
        lines = repr(result(keys)).splitlines()
        assert len(lines) == 2 + len(keys)
        assert all(line.isprintable() and len(line) < 100 for line in lines)
        rows = ElementTree.fromstring(result(keys)._repr_html_()).findall("table/tbody/tr")
        assert [row[0].text for row in rows][:5] == list(map(repr, keys[:5]))


@pytest.mark.parametrize("keys", [OBJECTS, OBJECTS[:2], [datetime.datetime(2020, 1, 2), None]])
def test_keys_of_any_type_reach_pandas_unchanged(keys):
    pytest.importorskip("pandas")
    index = result(keys).to_pandas().index
    assert (index.nlevels, index.tolist()) == (1, keys)


def test_a_plot_shows_values_intervals_and_the_cutoff(pyplot):
    ax = pyplot.subplots()[1]
    assert result(["a", "b"], [30, -20], [2, np.inf], cutoff=5).plot(ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["'a'", "'b'"]
    assert ax.lines[0].get_xdata().tolist() == [30, -20]
    spans = [lines.get_segments()[0][:, 0].tolist() for lines in ax.collections]
    assert spans == [[28, 32], list(ax.get_xlim())]
    band = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
    assert band.intervalx == pytest.approx([-5, 5])


@pytest.mark.parametrize(
    "listed",
    [
        result([]),
        result([], cutoff=np.inf, advice="$^$"),
        result(AWKWARD + OBJECTS, cutoff=0),
        result(range(3000), cutoff=50),
        result([1, 2], [1.7e308, -1.7e308], cutoff=1e308),
    ],
    ids=["empty", "unbounded", "awkward", "long", "huge"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_result_can_be_drawn(pyplot, listed):
    ax = listed.plot()
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert np.isfinite(ax.get_xlim()).all()
    assert len(ax.get_yticks()) < 30


def test_a_plot_without_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result(["a"]).plot()
