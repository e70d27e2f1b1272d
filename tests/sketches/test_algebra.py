"""The laws of a linear sketch, on every kind."""

import itertools

import numpy as np
import pytest

from streamsketch import CountSketch, HeavyHitterSketch, IncompatibleSketchError, SetQuerySketch

from ..support import holding, zipf


def test_any_split_order_or_chunking_gives_the_same_bytes(kind):
    keys, deltas = kind.stream(1)
    batched, one_by_one = holding(kind.make(), deltas, keys), kind.make()
    for key, delta in zip(keys, deltas, strict=True):
        one_by_one.update(key, delta)
    random = np.random.default_rng(2)
    shares = np.split(random.permutation(len(keys)), np.sort(random.integers(0, len(keys), 5)))
    parts = [holding(kind.make(), [deltas[i] for i in s], [keys[i] for i in s]) for s in shares]
    assert batched.counters.any()
    assert batched == one_by_one == sum(parts)
    assert np.array_equal(batched.counters, sum(parts).counters)
    if getattr(batched, "exact", True):  # Otherwise the order decides which names are remembered.
        assert batched.to_bytes() == one_by_one.to_bytes() == sum(parts).to_bytes()


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_operators_act_on_the_counters_and_leave_their_operands_alone(kind, dtype):
    a, b = kind.filled(1, dtype=dtype), kind.filled(2, dtype=dtype)
    x, y = a.counters.copy(), b.counters.copy()
    results = [a + b, a - b, -a, 3 * a, a * -2.0, np.int64(2) * a, sum([a]), sum([a, b, b])]
    expected = [x + y, x - y, -x, 3 * x, -2 * x, 2 * x, x, x + 2 * y]
    for result, counters in zip(results, expected, strict=True):
        assert type(result) is type(a)
        assert np.array_equal(result.counters, counters)
        result.clear()
    assert (a + b) - b == a != b
    assert np.array_equal(a.counters, x)
    assert np.array_equal(b.counters, y)


def test_merge_and_subtract_work_in_place(kind):
    a, b = kind.filled(1), kind.filled(2)
    before = a.copy()
    assert a.merge(b) is a
    assert a == before + b
    assert a.subtract(b) is a
    assert a == before


def test_a_sketch_with_itself_doubles_or_empties(kind):
    sketch = kind.filled(1)
    counters = sketch.counters.copy()
    sketch += sketch
    assert np.array_equal(sketch.counters, 2 * counters)
    sketch -= sketch
    assert sketch == kind.make()


def test_a_fraction_scales_float64_only(kind):
    with pytest.raises(ValueError, match='dtype="float64"'):
        kind.filled(1) * 0.5
    sketch = kind.filled(1, dtype="float64")
    assert np.array_equal((sketch * 0.5).counters, sketch.counters / 2)
    for factor in (np.nan, np.inf):
        with pytest.raises(ValueError, match="NaN and infinity"):
            sketch *= factor


def test_other_operands_are_refused(kind):
    sketch = kind.make()
    for call in (
        lambda: sketch + 1,
        lambda: 1 + sketch,
        lambda: sketch * sketch,
        lambda: hash(sketch),
    ):
        with pytest.raises(TypeError):
            call()
    with pytest.raises(TypeError, match="expected a sketch"):
        sketch.merge(b"")
    assert sketch != 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 7}, r"seed \(0 and 7\)"),
        ({"dtype": float}, r"dtype \('int64' and 'float64'\)"),
        ({"hash": "murmur3"}, r"hash \('xxh64' and 'murmur3'\)"),
    ],
)
def test_a_mismatch_names_the_parameter_and_both_values(kind, options, message):
    a, b = kind.make(), kind.make(**options)
    assert a != b
    for call in (a.merge, a.subtract, a.dot, a.__add__):
        with pytest.raises(IncompatibleSketchError, match=message):
            call(b)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (CountSketch(10, 6), CountSketch(12, 5), r"width \(10 and 12\)"),
        (CountSketch(10), SetQuerySketch(1), r"class \(CountSketch and SetQuerySketch\)"),
        (SetQuerySketch(1), SetQuerySketch(1, norm=1), r"norm \(2 and 1\)"),
        (HeavyHitterSketch(1), HeavyHitterSketch(1, key_type=str), r"key_type \(int and str\)"),
    ],
)
def test_a_mismatch_of_shape_is_named(a, b, message):
    with pytest.raises(IncompatibleSketchError, match=message):
        a.merge(b)


def test_overflow_changes_nothing(kind):
    if kind.is_modular:
        pytest.skip("only its total and checksum overflow, as tests/difference/ checks")
    key = kind.key(1)
    a = holding(kind.make(), [2**56], [key])
    step = int(np.abs(a.counters).max()) // 2**56
    large = -(-(2**62) // step)
    a = holding(kind.make(), [large], [key])
    b, before = a.copy(), a.to_bytes()
    attempts = [
        lambda: a.merge(b),
        lambda: a.subtract(-b),
        lambda: a.update(key, large),
        lambda: a.update_many([kind.key(2), key], [1, large]),
        lambda: a.update_many([key] * 4, large),  # Wraps all the way round.
        lambda: a.__imul__(2),
        lambda: a.__imul__(-4),
    ]
    for attempt in attempts:
        with pytest.raises(OverflowError, match="nothing was changed"):
            attempt()
        assert a.to_bytes() == b.to_bytes() == before
    assert a.subtract(b) == kind.make()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_last_integer_fits_and_the_next_does_not(engine, sign):
    sketch = CountSketch(8)
    sketch.update("a", sign * (2**63 - 2))
    sketch.update("a", sign)
    with pytest.raises(OverflowError):
        sketch.update("a", sign)
    assert sketch.estimate("a") == sign * (2**63 - 1) == -(-sketch).estimate("a")


def test_large_updates_that_cancel_never_overflow(kind):
    sketch, key, large = kind.make(), kind.key(1), 2**62 // kind.gain
    for delta in [large, -large] * 20:
        sketch.update(key, delta)
    sketch.update_many([key] * 41, [large, -large] * 20 + [5])
    assert sketch == holding(kind.make(), [5], [key])


def test_a_float_counter_never_becomes_infinite(kind):
    key, large = kind.key(1), 1e308 / kind.gain
    sketch = holding(kind.make(dtype="float64"), [large], [key])
    before = sketch.copy()
    for attempt in (lambda: sketch.update_many([key] * 9, large), lambda: sketch.__imul__(1e9)):
        with pytest.raises(OverflowError):
            attempt()
    assert sketch == before
    assert sketch.query([key])[key] == pytest.approx(large)
    assert sketch.norm() == pytest.approx(large)


def test_a_huge_float_outside_the_set_overflows_no_decoder(engine):
    result = holding(CountSketch(8, 3, dtype="float64"), [1.7e308, 1, 1]).query([1, 2])
    assert np.isfinite(result.estimate).all()
    assert (result.upper >= 1).all()
    top = holding(HeavyHitterSketch(2, dtype="float64"), [1.7e308, -1e307]).top_k()
    assert top == pytest.approx({0: 1.7e308, 1: -1e307})


def test_copies_are_independent_and_counters_read_only(kind):
    sketch = kind.filled(1)
    twin, empty = sketch.copy(), sketch.empty_like()
    twin.update(kind.key(1))
    assert sketch == kind.filled(1) != twin
    assert not empty.counters.any()
    assert kind.version > 1 or sketch.nbytes == 8 * len(sketch.counters)
    with pytest.raises(ValueError, match="read-only"):
        sketch.counters[0] = 1
    with pytest.raises(ValueError, match="WRITEABLE"):
        sketch.counters.flags.writeable = True


def test_norm_and_dot_are_close_to_the_truth(engine):
    x, y = (zipf(5000, 0.7, np.random.default_rng(seed)).astype(float) for seed in (1, 2))
    y = x + y
    makers = (lambda **o: CountSketch(4000, **o), lambda **o: SetQuerySketch(100, **o))
    for make, seed in itertools.product((*makers, lambda **o: HeavyHitterSketch(100, **o)), (0, 1)):
        a, b = holding(make(seed=seed), x), holding(make(seed=seed), y)
        assert a.norm() == pytest.approx(np.linalg.norm(x), rel=0.05)
        assert abs(a.dot(b) - x @ y) < 0.05 * np.linalg.norm(x) * np.linalg.norm(y)


def test_an_integer_sketch_becomes_a_float_one_to_decay_or_to_join_it(kind):
    integers, real = kind.filled(1), kind.filled(1, dtype="float64")
    assert integers.astype("float64") == real
    assert real.astype(int) == integers == integers.astype("int64")
    third = real / 3
    # Named keys and the table are divided apart, so their sum rounds otherwise.
    assert np.abs(third.counters - real.counters / 3).max() <= 1e-11 * kind.holds_names
    real /= 3
    assert real == third
    with pytest.raises(ValueError, match="fraction"):
        third.astype("int64")
    with pytest.raises(TypeError, match=r'astype\("float64"\)'):
        integers / 2
    with pytest.raises(IncompatibleSketchError, match=r'astype\("float64"\)'):
        integers + real
    with pytest.raises(ZeroDivisionError):
        real / 0
    with pytest.raises(OverflowError):
        real /= 1e-320
    assert real == third
