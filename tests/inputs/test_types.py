"""A type is read as its values, through any wrapper, or else refused. It is never its storage."""

import datetime as dt
import decimal
import io
import subprocess
import sys
from decimal import Decimal
from ipaddress import ip_address

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsketch import CountSketch, GroupedSketch, HeavyHitterSketch, SlidingWindow, TopKSketch

from ..reference import Reference


def sketch_of(keys, deltas=1, nulls="count"):
    sketch = CountSketch(257, 3, seed=1)
    sketch.update_many(keys, deltas, nulls=nulls)
    return sketch


def sql(expression, lossless=True):
    connection = duckdb.connect(config={"arrow_lossless_conversion": lossless, "threads": 1})
    return connection.sql(f"select {expression} as x")


class Wrapped(pa.ExtensionType):
    def __init__(self, storage):
        super().__init__(storage, "example.wrapped")

    def __arrow_ext_serialize__(self):
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, data):
        return cls(storage)


def extension(array):
    return Wrapped(array.type).wrap_array(array)


def run_end(array):
    ends = pa.array(range(1, len(array) + 1), pa.int32())
    return pa.RunEndEncodedArray.from_arrays(ends, array)


def dictionary(array):
    return pa.DictionaryArray.from_arrays(pa.array(range(len(array)), pa.uint64()), array)


WRAPPERS = {
    "extension": extension,
    "run-end": run_end,
    "dictionary": dictionary,
    "nested": lambda array: dictionary(dictionary(array)),
    "all": lambda array: run_end(dictionary(extension(array))),
}
wrappers = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def assert_refused_everywhere(column, message):
    window = SlidingWindow(CountSketch(9), 2, pane_length=60)
    ones = [1] * len(column)
    with pytest.raises(TypeError, match=message):
        sketch_of(column)
    with pytest.raises(TypeError, match=message):
        GroupedSketch(TopKSketch()).update_many(column, ones)
    with pytest.raises(TypeError):
        HeavyHitterSketch(1).update_many(column)
    with pytest.raises(TypeError):
        sketch_of(ones, column)
    with pytest.raises(TypeError):
        window.update_many(ones, times=column)
    assert window.end is None


def test_a_period_is_refused_from_every_container(engine):
    series = pd.Series([pd.Period("2024-01", "M")])
    array, file = pa.array(series), io.BytesIO()
    series.to_frame("x").to_parquet(file)
    columns = [series, array, list(array), pq.read_table(file), run_end(array), dictionary(array)]
    columns.append(pa.ListArray.from_arrays([0, 1], array))
    if hasattr(pl, "Extension"):  # An older Polars keeps only the integers.
        columns += [pl.Series(array), pl.read_parquet(file.getvalue())]
    for column in columns:
        assert_refused_everywhere(column, "position 0 is.* of type Period: convert it to its start")


def test_an_extension_that_arrow_has_not_registered_is_refused_too(engine):
    field = pa.field("x", pa.int64(), metadata={"ARROW:extension:name": "example.money"})
    table = pa.table([[5]], schema=pa.schema([field]))
    struct = pa.array([(5,)], pa.struct([field]))
    for column in (table, struct, list(struct), pa.array([[5]], pa.list_(field))):
        assert_refused_everywhere(column, "of type example.money: cast it")


@pytest.mark.parametrize(
    "value", ["5::bignum", "5::hugeint", "5::uhugeint", "'01:02:03+02'::timetz"]
)
def test_an_opaque_type_is_refused_with_a_cast(engine, value):
    array = sql(value).to_arrow_table()["x"]
    columns = [sql(value).to_arrow_table(), array, list(array)]
    for column in columns + [sql(value).pl()["x"]] * hasattr(pl, "Extension"):
        assert_refused_everywhere(column, "position 0.*cast it.*BIGINT")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (extension(pa.array([None, 5])), "example.wrapped: cast"),
        (pa.array([None, [(1, 2)]], pa.map_(pa.int8(), pa.int8())), "map<int8, int8>: cast"),
        (pa.array(pd.Series([None, pd.Interval(0, 1)], dtype="interval")), "Interval"),
        (pa.array([(0, 1, 0), (1, 0, 0)], pa.month_day_nano_interval()), "months.*in days"),
        (pa.array([0, 86_400], pa.time32("s")), "time of day outside"),
        (pa.array([0, -(2**63)], pa.timestamp("ns")), "no time"),
        (pa.array([0, -(2**63)], pa.duration("s")), "no time"),
        (pa.array([0, -(2**63)], pa.date64()), "no time"),
        (pl.Series([0, -(2**63)]).cast(pl.Datetime("ns")), "no time"),
        (np.array([0, 2**62], "M8[h]"), "check its unit"),
        (np.array([0, 2**62], "M8[Y]"), "check its unit"),
        (np.array([0, 2**62], "m8[10ns]"), "check its unit"),
        (np.array(["NaT", 1], "m8[M]"), "fixed length"),
        (pa.array([[[1.0], []], [[], [2, 2.0**53]]]), "lost digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_value_that_is_no_key_is_refused_at_its_position(engine, column, message):
    for form in (column, list(column))[: 1 if isinstance(column, pl.Series) else 2]:
        with pytest.raises((TypeError, ValueError), match=f"position 1 .*{message}"):
            sketch_of(form)


@wrappers
def test_a_wrapper_hides_no_type_from_its_rule(engine, wrap):
    column = wrap(pa.array([1, 2**24 + 1], pa.float64()).cast(pa.float32()))
    for form in (column, list(column)):
        with pytest.raises(ValueError, match=r"position 1.*2\*\*24"):
            sketch_of(form)


PLAIN = {
    "struct": (pa.array([{"a": 1, "b": "x"}, None, {"b": "y"}]), [(1, "x"), None, (None, "y")]),
    "list": (pa.array([[0.5], None, []]), [(0.5,), None, ()]),
    "json": (pa.array(["{}", None, "1"], pa.json_()), ["{}", None, "1"]),
    "decimal32": (
        pa.array([Decimal(1), None, Decimal("-0.19")], pa.decimal32(5, 2)),
        [1, None, Decimal("-0.19")],
    ),
}


@wrappers
@pytest.mark.parametrize(("array", "values"), PLAIN.values(), ids=PLAIN)
def test_a_wrapped_column_is_the_plain_one(engine, wrap, array, values):
    if array.type == pa.json_() and wrap in (extension, WRAPPERS["all"]):
        array = array.storage  # Arrow does not nest extension types.
    column = wrap(array)
    assert sketch_of(column) == sketch_of(list(column)) == sketch_of(values)
    assert sketch_of(column[1:]) == sketch_of(values[1:])
    top = TopKSketch()
    top.update_many(column, 1, nulls="count")
    assert top.top_k() == dict.fromkeys(values, 1)


def test_bool8_is_true_for_any_byte_but_zero(engine):
    array = pa.bool8().wrap_array(pa.array([0, 7, None], pa.int8()))
    for column in (array, dictionary(array), list(array)):
        assert sketch_of(column) == sketch_of([False, True, None])


@wrappers
def test_wrapped_deltas_are_the_plain_ones(engine, wrap):
    for deltas in (pa.array([2.0, None, -3]), pa.array([Decimal("2.0"), None, Decimal(-3)])):
        assert sketch_of(["a", "b", "c"], wrap(deltas)) == sketch_of(["a", "c"], [2, -3])


def test_long_runs_are_cut_where_a_slice_cuts_them(engine):
    column = pa.RunEndEncodedArray.from_arrays([3, 70_000, 70_005], ["a", "b", None])
    assert sketch_of(column[2:-1]) == sketch_of(["a", "b", None], [1, 69_997, 4])


def test_an_extension_that_names_its_own_values_gives_those(engine):
    class Address(pa.ExtensionScalar):
        def as_py(self, **options):
            return ip_address(self.value.as_py())

    class Addresses(Wrapped):
        def __arrow_ext_scalar_class__(self):
            return Address

    column = Addresses(pa.uint32()).wrap_array(pa.array([1], pa.uint32()))
    assert sketch_of(column) == sketch_of([ip_address("0.0.0.1")])


@pytest.mark.parametrize("kind", [pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256])
def test_a_sketch_of_integers_takes_whole_decimals_and_no_others(engine, kind):
    whole, expected = [Decimal("7.00"), Decimal("-2")], HeavyHitterSketch(2)
    expected.update_many([7, -2])
    for column in (whole, pa.array(whole, kind(5, 2)), pl.Series(whole)):
        sketch = HeavyHitterSketch(2)
        sketch.update_many(column)
        assert sketch == expected
    assert expected.estimate(whole[0]) == 1
    for column in (mixed := [whole[0], Decimal("0.5")], pa.array(mixed, kind(5, 2))):
        with pytest.raises(TypeError, match=r"position 1 is Decimal.*key_type=int"):
            expected.update_many(column)


def test_money_at_two_scales_has_no_difference(engine):
    cents = [*range(-300, 300), 10**16 + 25, 5**22, -(2**54 + 1) * 5, (2**53 - 1) * 50]
    prices = [Decimal(number).scaleb(-2) for number in cents]
    reference = Reference(sketch_of([]).to_bytes())
    for price in prices:
        reference.update(price, 1)
    for scale in (2, 4, 20):
        for count in (600, len(prices)):
            assert sketch_of(pa.array(prices[:count], pa.decimal128(38, scale))) == sketch_of(
                prices[:count]
            )
    with decimal.localcontext(decimal.Context(prec=1, traps=list(decimal.getcontext().traps))):
        assert sketch_of(prices).to_bytes() == reference.to_bytes()
    top = TopKSketch()
    top.update_many(pa.array(prices))
    assert top.above(1) == dict.fromkeys(prices, 1)


def test_decimals_are_deltas_too(engine):
    sketch = CountSketch(99, dtype="float64")
    sketch.update_many(["a", "a"], pa.array([Decimal("0.19"), Decimal(2)]))
    assert sketch.estimate("a") == 2.19


@pytest.mark.parametrize(
    ("expression", "key"),
    [
        ("interval 3 day + interval 1 second", dt.timedelta(3, 1)),
        ("interval 200000 day", dt.timedelta(200_000)),
        ("time '01:02:03.5'", dt.time(1, 2, 3, 500_000)),
        ("-0.19::decimal(18, 4)", Decimal("-0.19")),
        ("[['a'], [], null]", (("a",), (), None)),
        ("[1, 2]::int[2]", (1, 2)),
        ("true", 1),
        ("union_value(a := 1.5::float)", 1.5),
    ],
)
def test_duckdb_values_are_the_keys_that_they_show(engine, expression, key):
    assert sketch_of(sql(expression).to_arrow_table()["x"]) == sketch_of([key])
    assert sketch_of(sql(expression)) == sketch_of([(key,)])


def test_a_column_of_lists_is_tuples_in_every_library(engine):
    rows = [[1, 2], [], None, [3, None, 5], [7, 8]]
    expected = sketch_of([row if row is None else tuple(row) for row in rows])
    kinds = (pa.list_, pa.large_list, pa.list_view, pa.large_list_view)
    arrays = [pa.array(rows, kind(pa.int8())) for kind in kinds]
    for column in (*arrays, pl.Series(rows), pd.Series(rows), arrays[0].to_pandas()):
        assert sketch_of(column, None) == expected
        assert sketch_of(column, None, "skip") == sketch_of([(1, 2), (), (7, 8)])
    pairs = [[1, 2], None, [7, 8]]
    for column in (
        pa.array(pairs, pa.list_(pa.int8(), 2)),
        pl.Series(pairs, dtype=pl.Array(pl.Int8, 2)),
    ):
        assert sketch_of(column) == sketch_of([(1, 2), None, (7, 8)])
    assert sketch_of(np.array([([1, 2],)], [("a", "i2", 2)])) == sketch_of([((1, 2),)])
    with pytest.raises(TypeError, match="make it a tuple"):
        sketch_of(rows)


def test_long_lists_are_read_in_pieces(native):
    values = np.arange(600_000.0)
    column = pa.FixedSizeListArray.from_arrays(values, 1000)
    assert sketch_of(column) == sketch_of(list(map(tuple, values.reshape(-1, 1000).tolist())))
    values[-1001] = 2.0**60
    with pytest.raises(ValueError, match="member of the key at position 598 "):
        sketch_of(pa.FixedSizeListArray.from_arrays(values, 1000))


@pytest.mark.thorough
def test_polars_needs_no_pyarrow_for_any_key():
    script = """if True:
        import sys; sys.modules["pyarrow"] = None
        import datetime as dt, decimal, polars as pl, streamsketch
        for key in (decimal.Decimal("0.19"), dt.time(1), dt.timedelta(1), ("a", "b")):
            sketch = streamsketch.TopKSketch()
            sketch.update_many(pl.Series([list(key) if type(key) is tuple else key]))
            assert sketch.top_k() == {key: 1}
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("bits", [np.uint16(0x7C01), np.uint32(0x7F800001)])
def test_a_signalling_nan_is_a_null_and_gives_no_warning(engine, bits):
    keys, sketch = np.array([bits, 0], bits.dtype).view(f"f{bits.itemsize}"), TopKSketch()
    sketch.update_many(keys, nulls="count")
    assert dict(sketch.top_k()) == {None: 1, 0: 1}
