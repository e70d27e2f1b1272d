"""What several test files share."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings

import streamsketch

ROOT = Path(__file__).resolve().parent.parent

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def if_installed(name):
    """Polars and DuckDB have no free-threaded wheels, and Polars does not run under Wine."""
    return importlib.import_module(name) if importlib.util.find_spec(name) else None


def examples(quick, thorough):
    """CI draws more examples than a run on each change has time for."""
    return thorough if os.environ.get("STREAMSKETCH_THOROUGH") else quick


def python(*arguments, timeout=120, check=True, cwd=None, **environment):
    """Run Python in a new process, on the package and engine that this one is testing."""
    inherited = {
        "PYTHONPATH": str(Path(streamsketch.__file__).parent.parent),
        "PYTHONUTF8": "1",
        "STREAMSKETCH_ENGINE": streamsketch.engine(),
    }
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | inherited | environment,
        cwd=cwd or ROOT / "tests",
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def holding(sketch, values, keys=None):
    keys = list(keys) if isinstance(keys, dict) else keys
    sketch.update_many(range(len(values)) if keys is None else keys, values)
    return sketch


def zipf(count, exponent, random):
    magnitudes = (1e10 / np.arange(1, count + 1) ** exponent).astype(np.int64)
    return magnitudes * random.choice([-1, 1], count)


def covers(result, truth):
    return (result.lower <= truth) & (truth <= result.upper)
