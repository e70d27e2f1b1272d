"""The programs in examples/ run as they stand."""

import codecs
import importlib.util
import re
import sys

import pytest

from .support import ROOT, python

SLOW = pytest.mark.slow
WITHOUT_FLINK = importlib.util.find_spec("pyflink") is None
MARKS = {
    "bytewax_flow": [SLOW, pytest.mark.skipif(sys.version_info >= (3, 13), reason="no Bytewax")],
    "dask_frame": SLOW,
    "flink_state": [SLOW, pytest.mark.skipif(WITHOUT_FLINK, reason=".ci/run runs it apart")],
    "spark_frame": SLOW,
    "spark_streaming": SLOW,
}


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=MARKS.get(path.stem, ()))
        for path in sorted((ROOT / "examples").glob("*.py"))
    ],
)
def test_an_example_runs_and_its_own_checks_hold(script):
    printed = python(script, timeout=600).stdout
    assert printed
    assert ("resuming at offset" in printed) == (script.stem == "checkpoint")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_quickstart_counts_a_given_file(tmp_path, encoding):
    (tmp_path / "text").write_text("ёж ёж \u0435\u0308ж кот\r\n" * 100, encoding)
    printed = python(ROOT / "examples" / "quickstart.py", tmp_path / "text").stdout
    assert re.search(r"1  ёж +270 +270 to 270 +270\n +2  кот +90 +90 to 90 +90\n", printed)


@pytest.mark.parametrize(
    ("data", "message"),
    [("café".encode("latin-1"), "byte 3"), (b"a\0b\0", "NUL"), (codecs.BOM_UTF8, "no words")],
)
def test_the_quickstart_does_not_guess_at_a_file(tmp_path, data, message):
    (tmp_path / "text").write_bytes(data)
    assert (
        message
        in python(ROOT / "examples" / "quickstart.py", tmp_path / "text", check=False).stderr
    )
