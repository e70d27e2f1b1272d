import importlib.util

import pytest

from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine

from .kinds import KINDS

NATIVE = engines.active if engines.engine() == "native" else None


def pytest_report_header():
    built = importlib.util.find_spec("streamsketch._engines._native") is not None
    return f"streamsketch: {'both engines' if NATIVE else 'NumPy engine only'} (C built: {built})"


@pytest.fixture
def native():
    """The native engine's module. Afterwards, it is back on its own vector path."""
    if NATIVE is None:
        pytest.skip("the native engine is not in use")
    yield NATIVE
    NATIVE.select_path(engines.vector_path)


@pytest.fixture(params=["native", pytest.param("numpy", marks=pytest.mark.numpy_engine)])
def engine(request, monkeypatch):
    """Run the test once on each engine. Sketches must be built inside the test."""
    module = numpy_engine if request.param == "numpy" else request.getfixturevalue("native")
    monkeypatch.setattr(engines, "active", module)
    return request.param


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def on_both(request, native, monkeypatch):
    """Runs a function on one vector path of the native engine, and then on NumPy."""
    if not native.select_path(request.param):
        pytest.skip(f"this processor has no {request.param}")

    def run(work):
        for module in (native, numpy_engine):
            monkeypatch.setattr(engines, "active", module)
            yield work()

    return run


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def kind(request, engine):
    """Run the test once for each kind of sketch, on each engine."""
    return request.param
