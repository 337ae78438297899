"""A frame's library, the types of its columns and its unused columns change nothing."""

import datetime
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost import arguments
from jaxcost.data.formula import model_matrix
from jaxcost.data.profiles import read_profiles
from jaxcost.data.survival.spells import read_spells
from tests.tables.forms import ENTRY, IDS, costs, states, visits

KINDS = pytest.mark.parametrize("kind", [costs, states, visits], ids=lambda kind: kind.__name__)
ROLES = {"id": "id", "time": "t", "event": "d", "cost": "c"}
LIBRARIES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": pa.table,
    "Arrow from polars": lambda table: pl.from_pandas(table).to_arrow(),
    "Arrow batch": pa.RecordBatch.from_pandas,
    "pandas on Arrow": lambda table: pa.table(table).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas": lambda table: table,
}
EACH_LIBRARY = pytest.mark.parametrize("library", LIBRARIES.values(), ids=LIBRARIES)


def clean(kind):
    return kind(lambda table: table)


def spells(table, entry=None, origin=None):
    return read_spells(table, "t", "d", entry, None, None, None, origin, ())[0]


def zoned(table):
    """Origins fall on the day before in UTC, and the other dates do not."""
    hours = {x: 2 if x == "entry" else 20 for x in table.select_dtypes("datetime")}
    local = {x: table[x] + pd.Timedelta(hours=hour - 1) for x, hour in hours.items()}
    return table.assign(**{x: own.dt.tz_localize("Asia/Tokyo") for x, own in local.items()})


@KINDS
@EACH_LIBRARY
def test_dates_count_in_their_own_zone(kind, library):
    assert kind(lambda table: library(zoned(table))) == clean(kind)


def test_two_zones_get_a_warning():
    table = pd.DataFrame({"o": pd.to_datetime(["2020-01-01 20:00"], utc=True), "d": 1})
    with pytest.warns(jc.DataWarning, match="Convert them to one zone"):
        spells(table.assign(t=table["o"].dt.tz_convert("Asia/Tokyo")), origin="o")


@EACH_LIBRARY
def test_the_order_of_levels_is_kept(library):
    arm = pd.Categorical(["new", "usual", "new"], ["usual", "spare", "new"], ordered=True)
    table = pd.DataFrame({"id": [1, 2, 3], "t": 1, "d": 1, "c": 1, "arm": arm})
    given = library(table)
    if isinstance(given, pl.DataFrame | pl.LazyFrame):
        given = given.with_columns(pl.col("arm").cast(pl.String).cast(pl.Enum(arm.categories)))
    elif library is LIBRARIES["Arrow from polars"]:
        given = pl.from_pandas(table).cast({"arm": pl.Enum(arm.categories)}).to_arrow()
    assert jc.CostData(given, group="arm", **ROLES).arms == ("usual", "new")
    assert model_matrix(read_profiles(given), "arm")[0].ravel().tolist() == [1, 0, 1]


def test_polars_needs_no_pyarrow(monkeypatch):
    table = pl.DataFrame(
        {
            "factor": pl.Series(["z", None, "a"], dtype=pl.Categorical),
            "enum": pl.Series(["z", None, "a"], dtype=pl.Enum(["z", "a"])),
            "id": pl.Series([2**62 + 1, None, 2**62]),
            "wide": pl.Series([2**70, 1, 2], dtype=pl.Int128),
            "price": [Decimal("0.10"), None, Decimal("2.25")],
            "gaps": [np.nan, None, 1.0],
            "on": pl.Series([0, None, 0]).cast(pl.Datetime("us", "America/Lima")),
            "pair": [{"a": 1}, None, {"a": 2}],
        }
    )
    with monkeypatch.context() as patch, pd.option_context("mode.string_storage", "python"):
        patch.setitem(sys.modules, "pyarrow", None)
        for method in ("to_arrow", "to_pandas"):
            patch.delattr(pl.Series, method)
            patch.delattr(pl.DataFrame, method)
        found = jc.Reader(table).read()
    assert found["factor"].cat.categories.tolist() == ["a", "z"]
    assert found["enum"].cat.categories.tolist() == ["z", "a"]
    assert found.iloc[1].drop("wide").isna().all()
    assert found["gaps"].isna().tolist() == [True, True, False]
    assert (found["id"][0], found["wide"][0]) == (2**62 + 1, 2**70)
    assert (found["price"][0], found["on"][0].year) == (Decimal("0.1"), 1969)


@KINDS
@EACH_LIBRARY
def test_decimals_are_numbers(kind, library):
    def exact(table):
        numbers = table.select_dtypes("number")
        return table.assign(**{x: [Decimal(f"{y:.2f}") for y in table[x]] for x in numbers})

    given, expected = kind(lambda table: library(exact(table))), clean(kind)
    assert given[1:] == expected[1:]
    assert kind is not costs or given == expected


@KINDS
def test_sparse_columns(kind):
    def sparse(table):
        names = table.select_dtypes("number")
        return table.assign(**{x: pd.arrays.SparseArray(table[x], fill_value=0) for x in names})

    assert kind(sparse) == clean(kind)


def test_nan_in_an_arrow_column_is_missing():
    cost = pd.arrays.ArrowExtensionArray(pa.array([np.nan, 4.0], from_pandas=False))
    table = pd.DataFrame({"id": [1, 2], "t": 1, "d": 1, "c": cost})
    with pytest.warns(jc.DataWarning, match="Dropped 1 row"):
        assert len(jc.CostData(jc.Reader(table, drop_missing=True), **ROLES).subjects) == 1


def odd_pandas(table):
    n = len(table)
    odd = {
        "lists": [[at, 1] for at in range(n)],
        "arrays": [np.arange(at + 2) for at in range(n)],
        "dicts": [{"a": at} for at in range(n)],
        "bytes": b"\xff",
        "complex": 1j,
        "half": np.ones(n, np.float16),
        "periods": pd.period_range("2020-01", periods=n, freq="M"),
        "intervals": pd.interval_range(0, n),
        "clock": datetime.time(3),
        "infinite": np.inf,
        "sparse": pd.arrays.SparseArray(["a"] * n),
        "nested": pd.arrays.ArrowExtensionArray(pa.array([[at] for at in range(n)])),
        "struct": pd.arrays.ArrowExtensionArray(pa.array([{"a": at} for at in range(n)])),
    }
    return pd.concat([table.assign(**odd), pd.DataFrame([[1, 2]] * n, columns=["x", "x"])], axis=1)


def odd_polars(table):
    return pl.from_pandas(table).with_columns(
        struct=pl.struct("id", pl.int_range(pl.len())),
        list=pl.concat_list("id", "id"),
        array=pl.concat_list("id", "id").list.to_array(2),
        nothing=None,
        bytes=b"\xff",
        clock=datetime.time(3),
        far=pl.lit(10**8).cast(pl.Date),
        span=pl.duration(days=10**6),
    )


@KINDS
@pytest.mark.parametrize("odd", [odd_pandas, odd_polars, lambda t: odd_polars(t).to_arrow()])
@pytest.mark.parametrize("options", [{}, {"missing": [-99, "NA"]}])
def test_unused_columns_change_nothing(kind, odd, options):
    given, expected = kind(lambda table: jc.Reader(odd(table), **options)), clean(kind)
    assert given[1:] == expected[1:]
    lines = zip(*(str(x[0]).splitlines() for x in (given, expected)), strict=True)
    assert all(line.startswith(start) for line, start in lines)


def test_a_column_that_cannot_be_read_matters_only_if_used():
    table = pa.table({"t": [3], "d": [1], "o": pa.array([0], pa.timestamp("s", "Nowhere/Town"))})
    with pytest.warns(jc.DataWarning, match="'o' cannot be read.*left out"):
        assert spells(table).exit.tolist() == [3]
    with pytest.raises(jc.DataError, match="'o' cannot be read"):
        spells(table, origin="o")
    with pytest.raises(jc.DataError, match="cannot be collected"):
        spells(pl.LazyFrame({"t": [1]}).select("absent"))


@KINDS
@EACH_LIBRARY
def test_durations_beside_dated_origins(kind, library):
    entry = dict(zip(IDS, ENTRY, strict=True))

    def spans(table):
        dates = table.select_dtypes("datetime").columns.drop("entry", errors="ignore")
        return library(table.assign(**{x: table[x] - table["id"].map(entry) for x in dates}))

    assert kind(spans) == clean(kind)


@pytest.mark.parametrize("dtype", ["timedelta64[s]", "timedelta64[ns]", object, "category"])
@pytest.mark.parametrize(
    ("unit", "days"), [(None, 1), ("weeks", 7), ("months", 30.4375), ("year", 365.25)]
)
def test_durations_are_converted_to_the_unit(dtype, unit, days):
    spans = pd.Series(pd.to_timedelta([36, 8766], "h")).astype(dtype)
    data = jc.CostData(
        pd.DataFrame({"id": [1, 2], "t": spans, "d": 1}),
        records=pd.DataFrame({"id": [1, 2], "on": spans, "c": 5}),
        stop="on",
        time_unit=unit,
        **ROLES,
    )
    assert data.time_unit == {None: "days", "year": "years"}.get(unit, unit)
    for found in (data._costs.arms[0].time, data._costs.arms[0].cost.stop):
        assert_allclose(found * days, [1.5, 365.25])


def test_durations_are_not_mixed_with_numbers_silently():
    table = pd.DataFrame({"id": [1, 2], "t": pd.to_timedelta([3, 4], "D"), "d": 1, "a": [0, 1]})
    with pytest.warns(jc.DataWarning, match="'a' are taken as days too"):
        assert spells(table, entry="a").time_unit == "days"
    assert spells(table.assign(a=0), entry="a").exit.tolist() == [3, 4]
    with pytest.raises(jc.DataError, match=r"holds durations, but not in row 1 \(4\)"):
        spells(table.assign(t=[datetime.timedelta(3), 4]))
    with pytest.raises(jc.DataError, match="'c' holds dates or durations"):
        jc.CostData(table.assign(c=table["t"]), **ROLES)


def test_an_argument_is_no_duration():
    for given in (pd.to_timedelta([5], "D"), [np.timedelta64(5, "ns")]):
        with pytest.raises(jc.DataError, match="not as durations"):
            arguments.values("times", given)
    with pytest.raises(jc.DataError, match="not as durations"):
        arguments.number("horizon", np.timedelta64(5, "ns"))
    with pytest.warns(jc.DataWarning, match="is ignored"):
        assert arguments.values("times", np.array([5], "timedelta64[D]")) == [5]


def test_a_condition_on_durations_is_in_the_unit():
    table = pd.DataFrame({"id": [1, 2], "t": pd.to_timedelta([7, 21], "D"), "d": 1, "c": 5})
    data = jc.CostData(jc.Reader(table, where="t > 2"), time_unit="weeks", **ROLES)
    assert data.subjects["t"].tolist() == [3]


@pytest.mark.parametrize("role", ROLES)
def test_a_nested_column_that_is_used_is_named(role):
    table = pl.DataFrame({"id": [1], "t": 1, "d": 1, "c": 1, "x": [[1, 2]]})
    with pytest.raises(jc.DataError, match="'x' holds several values in one cell, in row 0"):
        jc.CostData(table, **ROLES | {role: "x"})
