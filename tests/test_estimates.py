import pickle
from collections.abc import Mapping

import numpy as np
import pytest

from streamsketch import SetQuerySketch

from .support import holding


def test_a_result_is_a_mapping_of_python_values_with_aligned_arrays(engine):
    result = holding(SetQuerySketch(5), [3, -4], ["a", 7]).query([np.str_("a"), "a", np.int8(7)])
    assert isinstance(result, Mapping)
    assert [(type(key), type(value)) for key, value in result.items()] == [(str, int), (int, int)]
    assert result == {"a": 3, 7: -4}
    assert (result.index.tolist(), result.estimate.tolist()) == (["a", "a", 7], [3, 3, -4])
    with pytest.raises(KeyError):
        result["b"]


def test_a_result_is_a_read_only_snapshot(kind):
    keys = np.array(kind.keys([4, 8]))
    sketch = holding(kind.make(), [1, 2], keys)
    result = sketch.query(keys)
    sketch.update_many(keys)
    keys[:] = keys[0]
    assert result == dict(zip(kind.keys([4, 8]), [1, 2], strict=True))
    for copy in (result, pickle.loads(pickle.dumps(result))):
        for name in ("index", "estimate", "lower", "upper", "resolved"):
            assert not getattr(copy, name).flags.writeable
        with pytest.raises(AttributeError):
            copy.noise = 0


def test_a_long_result_prints_as_a_short_table():
    lines = repr(holding(SetQuerySketch(500), np.arange(500) * 1000).query(range(500))).splitlines()
    assert len(lines) == 13
    assert lines[3].split() == ["1", "1,000", "1,000", "1,000"]
    assert lines[-1] == "... and 490 more"
