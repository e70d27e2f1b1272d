"""pandas, Polars and Arrow columns give the sketch that a list of their values gives."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamsketch import BlockHeavyHitterSketch, CountSketch, HeavyHitterSketch

from ..support import holding, python

WORDS = ["", "a", "ёж", "twelve bytes", "thirteen byte", "🙂" * 20, "a", "b\0"]
NUMBERS = [7, 0, 100, 7, 3]


def sliced(make):
    return lambda values: make([values[-1]] * 3 + values + values)[3 : 3 + len(values)]


def chunked(make):
    return lambda values: pa.chunked_array([make(values[:1]), make(values)[:0], make(values[1:])])


def arrow_forms(*types):
    for kind in types:

        def plain(values, kind=kind):
            return pa.array(values, kind)

        def encoded(values, kind=kind):
            distinct = [None, *dict.fromkeys(values)]  # An unused null does no harm.
            rows = pa.array([distinct.index(v, 1) for v in values], pa.int8())
            return pa.DictionaryArray.from_arrays(rows, pa.array(distinct, kind))

        for name, make in (("plain", plain), ("dictionary", encoded)):
            for shape, wrap in (("whole", lambda f: f), ("sliced", sliced), ("chunked", chunked)):
                yield pytest.param(wrap(make), id=f"arrow-{kind}-{name}-{shape}")


def pandas_forms(*dtypes):
    for dtype in dtypes:
        yield pytest.param(
            lambda values, dtype=dtype: pd.Series(values, np.arange(len(values))[::-1], dtype),
            id=f"series-{dtype}",
        )
        yield pytest.param(lambda values, dtype=dtype: pd.Index(values, dtype), id=f"index-{dtype}")


def polars_forms(*dtypes):
    for dtype in dtypes:

        def in_two_chunks(values, dtype=dtype):
            return pl.Series(values[:1], dtype=dtype).append(pl.Series(values[1:], dtype=dtype))

        yield pytest.param(sliced(in_two_chunks), id=f"polars-{dtype.base_type()}-sliced")
        yield pytest.param(in_two_chunks, id=f"polars-{dtype.base_type()}")


STRING_FORMS = [
    *arrow_forms(pa.string(), pa.large_string(), pa.string_view()),
    *pandas_forms(
        object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"
    ),
    *polars_forms(pl.String, pl.Categorical, pl.Enum(list(dict.fromkeys(WORDS)))),
]
BYTES_FORMS = [
    *arrow_forms(pa.binary(), pa.large_binary(), pa.binary_view()),
    *polars_forms(pl.Binary),
]
NULLABLE_INTEGER_FORMS = [
    *arrow_forms(pa.int8(), pa.uint64()),
    *pandas_forms(object, "Int32", "UInt64", "int64[pyarrow]", "category"),
    *polars_forms(pl.Int16, pl.UInt64),
]


def assert_same_as_list(make, form, values):
    deltas = list(range(1, len(values) + 1))
    sketch = holding(make(), deltas, values)
    assert holding(make(), deltas, form(values)).to_bytes() == sketch.to_bytes()
    assert np.array_equal(sketch.estimate_many(form(values)), sketch.estimate_many(values))
    result = sketch.query(form(values))
    assert result.index.tolist() == values
    assert dict(result) == dict(sketch.query(values))


@pytest.mark.parametrize("form", STRING_FORMS)
def test_string_columns(engine, form):
    assert_same_as_list(lambda: HeavyHitterSketch(4, 1, key_type=str), form, WORDS)


@pytest.mark.parametrize("form", BYTES_FORMS)
def test_binary_columns(engine, form):
    values = [word.encode() for word in WORDS] + [b"\xff"]
    assert_same_as_list(lambda: HeavyHitterSketch(4, 1, key_type=bytes), form, values)


@pytest.mark.parametrize("form", list(arrow_forms(pa.binary(3))))
def test_fixed_size_binary_columns(engine, form):
    assert_same_as_list(lambda: CountSketch(99), form, [b"abc", b"a\0\0", b"\0\0\0", b"abc"])


@pytest.mark.parametrize("form", [*NULLABLE_INTEGER_FORMS, *pandas_forms("int64", "uint8")])
def test_integer_columns_as_keys_and_as_deltas(engine, form):
    assert_same_as_list(lambda: BlockHeavyHitterSketch(101, 4, 2), form, NUMBERS)
    by_position = holding(CountSketch(99), form(NUMBERS), pd.Series(WORDS[:5]))
    assert by_position == holding(CountSketch(99), NUMBERS, WORDS[:5])


@pytest.mark.parametrize(
    "form",
    [*arrow_forms(pa.uint64()), *pandas_forms("UInt64", "category"), *polars_forms(pl.UInt64)],
)
def test_large_integers_do_not_pass_through_floats(engine, form):
    assert_same_as_list(lambda: HeavyHitterSketch(4), form, [2**64 - 1, 2**53 + 1, 2**53])


@pytest.mark.parametrize(
    ("form", "values"),
    [
        pytest.param(form.values[0], values, id=form.id)
        for forms, values in ((STRING_FORMS, WORDS), (NULLABLE_INTEGER_FORMS, NUMBERS))
        for form in forms
    ],
)
def test_a_null_is_refused_with_its_position(form, values):
    sketch, column = CountSketch(99), form([*values[:2], None, values[0]])
    with pytest.raises(ValueError, match="key at position 2"):
        sketch.update_many(column)
    if values is NUMBERS:
        with pytest.raises(ValueError, match="delta at position 2"):
            sketch.update_many(range(4), column)
    assert not sketch.counters.any()


def test_a_null_far_down_a_chunked_column_has_its_position():
    column = pa.chunked_array([["a"] * 70_000, ["b"] * 5 + [None]])
    with pytest.raises(ValueError, match="position 70005"):
        CountSketch(9).update_many(column)


def test_a_series_of_one_is_the_same_key_as_the_number(engine):
    sketch = CountSketch(99)
    for key in (1, np.int32(1), np.uint64(1)):
        sketch.update(key)
    sketch.update_many(pd.Series([1]))
    sketch.update_many(list(pa.array([1])), pl.Series([0.0]))
    assert sketch.estimate(1) == 4


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (pd.Series([1, None]), TypeError, "position 1 is NaN.*pandas turns"),
        (pl.Series([1.0]), TypeError, "float"),
        (pa.array([1.0]), TypeError, "float"),
        (pd.Series(pd.to_datetime(["2020-01-01"])), TypeError, "position 0"),
        (pa.array([[1]]), TypeError, "tuple"),
        (pd.MultiIndex.from_tuples([(1, 2)]), TypeError, "tuple"),
        (pd.DataFrame({"a": [1]}), ValueError, "one column"),
        (pl.DataFrame({"a": [1]}), ValueError, "one column"),
        (pa.table({"a": [1]}), ValueError, "one column"),
    ],
)
def test_columns_that_cannot_be_integer_keys_are_refused(keys, error, message):
    with pytest.raises(error, match=message):
        HeavyHitterSketch(1).update_many(keys)


def test_a_column_of_the_wrong_type_names_key_type(engine):
    with pytest.raises(TypeError, match="key_type=int"):
        HeavyHitterSketch(1).update_many(pa.array(["a"]))
    with pytest.raises(TypeError, match="key_type=str"):
        HeavyHitterSketch(1, key_type=str).update_many(pl.Series([1]))


@pytest.mark.parametrize("make", [pa.array, pl.Series, lambda v: pd.array(v, "string[pyarrow]")])
def test_arrow_strings_become_no_python_objects(native, make):
    column, sketch = make([f"{number:0200}" for number in range(20_000)]), CountSketch(9)
    sketch.update_many(column[:1])
    tracemalloc.start()
    sketch.update_many(column)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * len(column)


def test_results_convert_to_pandas():
    frame = holding(CountSketch(99), [5, 7], ["a", 1]).query(["a", 1, "a"]).to_pandas()
    assert frame.index.tolist() == ["a", 1, "a"]
    assert frame.iloc[1].to_dict() == {"estimate": 7, "lower": 7, "upper": 7, "resolved": True}


def test_importing_the_package_loads_no_extra():
    loaded = set(python("-c", "import streamsketch, sys; print(*sys.modules)").stdout.split())
    assert "streamsketch.spark" in loaded
    assert not loaded & {"dask", "pandas", "polars", "pyarrow", "pyspark", "scipy"}


@pytest.mark.thorough
def test_pandas_and_polars_columns_need_no_pyarrow():
    code = """
import sys; sys.modules["pyarrow"] = None
import pandas, polars, streamsketch
sketch = streamsketch.CountSketch(99)
for column in (polars.Series(["a"]), pandas.Series(["a"]), pandas.Series(["a"], dtype="category")):
    sketch.update_many(column)
print(sketch.estimate("a"))
"""
    assert python("-c", code).stdout == "3\n"


@pytest.mark.parametrize("fill", [0, 7])
@pytest.mark.parametrize("kind", ["uint64", "int64"])
def test_sparse_integers_do_not_pass_through_floats(engine, kind, fill):
    deltas = pd.Series(np.array([2**53 + 1, 0], kind)).astype(pd.SparseDtype(kind, fill))
    assert holding(CountSketch(99), deltas, ["ab"] * 2).estimate("ab") == 2**53 + 1
    assert holding(CountSketch(99), 1, deltas).estimate(2**53 + 1) == 1


@pytest.mark.parametrize("protocol", ["__arrow_c_array__", "__arrow_c_stream__"])
def test_an_object_with_only_arrows_c_interface_is_a_column(engine, protocol):
    def bare(values):
        column = pa.array(values) if "array" in protocol else pa.chunked_array([values])
        return type("Bare", (), {protocol: staticmethod(getattr(column, protocol))})()

    sketch = holding(CountSketch(99), bare([2, 3]), bare(["a", "b"]))
    assert sketch.query(bare(["a", "b"])) == {"a": 2, "b": 3}


@pytest.mark.filterwarnings("error")
def test_counts_given_as_keys_are_counted_with_a_warning():
    frame = pd.DataFrame({"user": list("abab"), "id": [0, 0, 0, 1], "count": [5, 1, 9, 1]})
    suspects = [frame.user.value_counts(), frame.id.value_counts(), frame.groupby("user").size()]
    suspects += [frame.groupby("user")["count"].sum(), pd.Series({"b": 5, "a": 3})]
    suspects += [frame.groupby(["user", "id"])["count"].size().cumsum().rename("running")]
    for counts in suspects:
        sketch = CountSketch(99)
        with pytest.warns(UserWarning, match=r"update_many\(counts.index, counts\)") as caught:
            sketch.update_many(counts)
        assert caught[0].filename == __file__
        assert sketch == holding(CountSketch(99), 1, counts)
    columns = [frame["count"], frame.set_index("user").id, pd.Series([3, 2, 1])]
    columns += [frame.id.set_axis(pd.Index(list("abcd"), name="order"))]
    columns += [pd.Series([5, 6], [{"a": 1}, {"a": 2}])]
    for column in columns:
        CountSketch(99).update_many(column)


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda sketch: sketch.update(pd.Series(["a"])), "update_many"),
        (lambda sketch: sketch.update_many(iter([pd.DataFrame({"a": [1]})])), "a call for each"),
        (lambda sketch: sketch.update_many(pl.col("a")), "collected"),
        (lambda sketch: sketch.update_many(pl.LazyFrame({"a": [1]})), "collected"),
        (lambda sketch: sketch.update_many(["a"], pd.DataFrame({"a": [1]})), "frame's row"),
    ],
)
def test_a_natural_mistake_with_frames_is_told_its_cure(call, cure):
    with pytest.raises(TypeError, match=cure):
        call(CountSketch(99))


def test_bytes_that_are_not_utf_8_in_a_string_column_invent_no_key(engine):
    counts = {b"caf": 900, b"caf\xe9": 5, b"\xe9t\xe9": 70}
    column = pa.array(list(counts)).view(pa.string())
    top = holding(HeavyHitterSketch(5, key_type=str), counts.values(), column).top_k()
    assert [key for key in top if isinstance(key, str)] == ["caf"]
    assert {key: top[key] for key in counts} == counts
