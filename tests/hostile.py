"""Inputs that misbehave while they are read, and the calls that read them."""

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import CountSketch

LONG = 2**16 + 10
REFUSALS = (TypeError, ValueError, OverflowError)


class Index:
    """An integer that runs `action` whenever it is read."""

    def __init__(self, value, action=lambda: None):
        self.value, self.action = value, action

    def __index__(self):
        self.action()
        return self.value


def holding(keys, deltas=None):
    sketch = CountSketch(50, 3)
    sketch.update_many(keys, deltas)
    return sketch


CALLS = {
    "update-key": lambda sketch, item: sketch.update(item),
    "update-delta": lambda sketch, item: sketch.update(1, item),
    "update-named-delta": lambda sketch, item: sketch.update(1, delta=item),
    "batch-key": lambda sketch, item: sketch.update_many([1, item]),
    "batch-delta": lambda sketch, item: sketch.update_many([1, 2], [1, item]),
    "estimate": lambda sketch, item: sketch.estimate(item),
    "estimate-many": lambda sketch, item: sketch.estimate_many([1, item]),
    "query": lambda sketch, item: sketch.query([1, item]),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


BUFFERS = {
    "unaligned": lambda a: np.frombuffer(bytearray(1) + a.tobytes(), a.dtype, offset=1),
    "strided": lambda a: a.repeat(3)[::3],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "packed-field": lambda a: np.rec.fromarrays([a.astype("u1"), a])["f1"],
    "memoryview": lambda a: memoryview(a.repeat(2))[::2],
    "unaligned-arrow": lambda a: pa.Array.from_buffers(
        pa.from_numpy_dtype(a.dtype), len(a), [None, pa.py_buffer(b"\0" + a.tobytes())[1:]]
    ),
}
