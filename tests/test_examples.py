"""The programs in examples/ run as they stand."""

import importlib.util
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
@pytest.mark.thorough
def test_an_example_runs_and_its_own_checks_hold(script):
    printed = python(script, timeout=600).stdout
    assert printed
    assert ("resuming at offset" in printed) == (script.stem == "checkpoint")
