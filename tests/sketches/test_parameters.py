import os
import sys

import numpy as np
import pytest

from streamsketch import BlockHeavyHitterSketch, CountSketch, HeavyHitterSketch, SetQuerySketch

from ..support import python

ABSURD = {
    "CountSketch(10**15)": "limit of 2,147,483,648",
    "CountSketch(2**31, 5)": "80 GiB",
    "CountSketch(10, depth=10**6)": "limit of 64",
    "CountSketch(10**5000)": "limit",
    "CountSketch(nan)": "width must be an integer, not nan",
    "CountSketch.for_error(1e-9)": "1e+19 counters",
    "CountSketch.for_error(0.1, 1e-300)": "limit of 64",
    "SetQuerySketch(10**15)": "limit",
    "SetQuerySketch(10, eps=1e-9)": "GiB",
    "SetQuerySketch(10, eps=5e-324)": "GiB",
    "SetQuerySketch(10, eps=nan)": "eps must be above 0 and at most 1, not nan",
    "SetQuerySketch(10, eps=10**400)": "eps must be above 0",
    "SetQuerySketch(10, failure=nan)": "failure must be above 0",
    "SetQuerySketch(10, depth=10**6)": "limit of 64",
    "SetQuerySketch(10, repetitions=10**6)": "limit of 73",
    "HeavyHitterSketch(10**15)": "limit",
    "HeavyHitterSketch(10**7)": "GiB",
    "HeavyHitterSketch(10, eps=1e-9)": "GiB",
    "HeavyHitterSketch(10, universe=2**64)": "limit of 1,099,511,627,776",
    "HeavyHitterSketch(10, key_type=str, max_key_bytes=10**9)": "limit of 4,096",
    "BlockHeavyHitterSketch(10**18, 10, 1)": "number of blocks",
    "BlockHeavyHitterSketch(10**12, 10**6, 10**6)": "GiB",
    "BlockHeavyHitterSketch(1000, 10, 5, eps=1e-9)": "GiB",
    "SlidingWindow(CountSketch(10), 10**15)": "limit of 131,072",
    "SlidingWindow(CountSketch(10**6), 10**5)": "GiB",
    "CountSketch(10).update_many([1], threads=10**9)": "limit of 1,024",
    "CountSketch(10).query([1], confidence=nan)": "confidence must be above 0",
}


@pytest.mark.skipif(
    sys.platform != "linux" or "ASAN_OPTIONS" in os.environ,
    reason="needs a cap on address space, which AddressSanitizer cannot run under",
)
def test_absurd_parameters_are_refused_under_a_cap_on_memory_and_time():
    code = f"""
import resource
from math import nan
from streamsketch import *
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
for call in {list(ABSURD)}:
    try:
        print("accepted", eval(call))
    except (TypeError, ValueError) as error:
        print(error)
"""
    messages = python("-c", code, OPENBLAS_NUM_THREADS="1").stdout.splitlines()
    for (call, expected), message in zip(ABSURD.items(), messages, strict=True):
        assert expected in message, call


@pytest.mark.parametrize(
    ("call", "error", "name"),
    [
        (lambda: CountSketch(0), ValueError, "width"),
        (lambda: CountSketch(10.0), TypeError, "width"),
        (lambda: CountSketch(True), TypeError, "width"),
        (lambda: CountSketch(10, seed=-1), ValueError, "seed"),
        (lambda: CountSketch(10, seed=None), TypeError, "seed"),
        (lambda: CountSketch(10, dtype="int32"), ValueError, "'int64' or 'float64'"),
        (lambda: CountSketch(10, hash="md5"), ValueError, "'xxh64' or 'murmur3'"),
        (lambda: CountSketch(10).query([1], method="best"), ValueError, "'refine' or 'peel'"),
        (lambda: SetQuerySketch(10, "0.1"), TypeError, "eps"),
        (lambda: SetQuerySketch(10, norm=3), ValueError, "norm"),
        (lambda: SetQuerySketch(10, cells=6), ValueError, "cells=6.*depth=7"),
        (lambda: HeavyHitterSketch(10, key_type=float), ValueError, "the type int or the type str"),
        (lambda: HeavyHitterSketch(10, key_type=str, universe=9), ValueError, "key_type=int"),
        (lambda: BlockHeavyHitterSketch(100, 10, 11), ValueError, "blocks.*limit of 10"),
    ],
)
def test_a_bad_parameter_is_named(call, error, name):
    with pytest.raises(error, match=name):
        call()


def test_numpy_values_serve_as_parameters():
    made = SetQuerySketch(np.int32(10), np.float64(0.5), seed=np.uint64(3), dtype=np.float64)
    assert made.to_bytes() == SetQuerySketch(10, 0.5, seed=3, dtype="float64").to_bytes()


@pytest.mark.parametrize(
    ("cls", "given"),
    [
        (CountSketch, {"width": 10, "depth": 3}),
        (
            SetQuerySketch,
            {"k": 3, "eps": 0.5, "failure": 0.1, "cells": 99, "depth": 4, "repetitions": 2},
        ),
        (HeavyHitterSketch, {"k": 3, "eps": 0.5, "max_key_bytes": 9, "universe": None}),
        (BlockHeavyHitterSketch, {"n": 100, "block_size": 7, "blocks": 2, "eps": 0.5}),
    ],
)
def test_parameters_are_read_only_attributes_that_repr_shows(cls, given):
    given = given | {"seed": 4, "dtype": "float64", "hash": "murmur3"}
    sketch = cls(**given)
    for name, value in given.items():
        assert getattr(sketch, name) == value
        assert f"{name}={value!r}" in repr(sketch)
        with pytest.raises(AttributeError):
            setattr(sketch, name, value)
