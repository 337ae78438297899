"""Resource use at unit costs, and categories of cost, in every layout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.data.costs.container import costs_of

NAN = np.nan
TARIFF = pd.DataFrame(
    {
        "item": ["GP", "nurse", "bed_day", "scan"],
        "price": [40, 10, 500, NAN],
        "kind": ["primary", "primary", "hospital", "hospital"],
        "year": ["2020/21", "2022/23", "2021/22", None],
    }
)
INDEX = {"2020/21": 100, "2021/22": 104, "2022/23": 130}
USE = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 2],
        "month": [0, 6, 12] * 2,
        "eq5d": [0.5, 0.5, 0.5, 0.7, 0.7, NAN],
        "gp": [1, 2, 0, 0, 0, NAN],
        "nurse": [0, 3, 1, 0, 0, NAN],
        "bed_day": [0, 0, 4, 0, 0, NAN],
    }
)
ITEMS = ["gp", "nurse", "bed_day"]
RECORDS = USE.melt(["id", "month"], ITEMS, "item", "n").query("n > 0")
VISITS = {"id": "id", "time": "month", "utility": "eq5d", "time_unit": "months"}
FIRST = [2 * 52 + 40 + 4 * 625, 2 * 52 + 40, 4 * 625]


def prices(table=TARIFF, **options):
    usual = {"category": "kind", "year": "year", "index": INDEX, "price_year": "2022/23"}
    return jc.UnitCosts(table, item="item", price="price", **usual | options)


def costs(data, *horizon):
    return data.totals(*horizon)[["cost", "cost of primary", "cost of hospital"]]


@pytest.mark.parametrize("index", [INDEX, pd.Series(INDEX), pd.Series(INDEX).reset_index()])
def test_prices_are_brought_to_the_price_year(index):
    assert_allclose(prices(index=index).tidy()["unit_cost"], [52, 10, 625])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (USE, {"use": ITEMS}),
        (
            USE.rename(columns={"gp": "q1"}),
            {"use": {"gp": "q1", "nurse": "nurse", "bed_day": "bed_day"}},
        ),
        (USE[["id", "month", "eq5d"]], {"records": RECORDS, "quantity": "n"}),
        (
            USE[["id", "month", "eq5d"]],
            {"records": RECORDS.loc[RECORDS.index.repeat(RECORDS["n"])].assign(n=range(11))},
        ),
    ],
)
def test_columns_and_records_of_use_cost_the_same(table, options):
    data = jc.CostData.from_visits(table, **VISITS, prices=prices(), **options)
    assert_allclose(costs(data), [FIRST, [NAN] * 3], equal_nan=True)
    assert_allclose(costs(data, 6), [[134, 134, 0], [0, 0, 0]])
    assert data.subjects["baseline_cost"].tolist() == [52, 0]
    assert "at unit costs in 2022/23 prices" in costs_of(data).methods[0]


def test_a_workbook_with_a_wide_sheet_and_sheets_of_use_prices_and_an_index(tmp_path):
    pytest.importorskip("openpyxl")
    table = USE.assign(back=["yes", "yes", "yes", "yes", "no", "yes"]).pivot(
        index="id", columns="month"
    )
    table.columns = [f"{name}_{time}" for name, time in table.columns]
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        sheets = {"use": RECORDS, "patients": table.reset_index(), "prices": TARIFF}
        for name, own in (sheets | {"index": pd.Series(INDEX).reset_index(name="level")}).items():
            own.to_excel(book, sheet_name=name, index=False)
    tariff = prices(path, index=jc.Reader(path, sheet="index"))
    roles = VISITS | {"time": None, "prices": tariff}
    patients = jc.Reader(path, sheet="patients")
    assert_allclose(costs(jc.CostData.from_visits(patients, **roles, use=ITEMS)).loc[1], FIRST)
    use = {"records": path, "visit": "month", "quantity": "n", "answered": "back"}
    data = jc.CostData.from_visits(patients, **roles, **use)
    assert_allclose(costs(data).loc[1], FIRST)
    assert data.missing().query("missing > 0 and outcome == 'cost'")["time"].tolist() == [6, 6]


def test_a_record_with_no_quantity_leaves_only_its_category_missing():
    records = RECORDS.assign(n=RECORDS["n"].where(RECORDS["item"] != "bed_day"))
    data = jc.CostData.from_visits(USE, **VISITS, prices=prices(), records=records, quantity="n")
    assert_allclose(costs(data).loc[1], [NAN, FIRST[1], NAN], equal_nan=True)


def test_totals_take_money_and_use_together():
    table = pd.DataFrame({"id": [2, 1], "drugs": [NAN, 7], "gp": [1, 2], "e": [0.1, -0.2]})
    roles = {"id": "id", "cost": ["drugs"], "qaly": "e", "prices": prices()}
    found = jc.CostData(table, **roles, use="gp").totals()
    assert_allclose(found, [[111, 7, 104, -0.2], [NAN, NAN, 52, 0.1]], equal_nan=True)
    data = jc.CostData(table, **roles, records=RECORDS, quantity="n")
    assert_allclose(data.totals()["cost of primary"], [3 * 52 + 40, 0])
    assert data.missing()["missing"].tolist() == [1, 0, 0, 0]


def test_censored_records_keep_their_categories_however_they_are_given():
    table = jc.simulate.trial_table(0, 30).drop(columns="qaly")
    lump, roles = (
        table["start"] == table["stop"],
        {"id": "id", "time": "time", "event": "dead", "group": "arm"},
    )
    roles |= {"start": "start", "stop": "stop"}
    hospital, primary = table["cost"] * lump, table["cost"] * ~lump
    item, n = np.where(lump, "bed_day", "nurse"), hospital / 625 + primary / 10
    layouts = [
        jc.CostData(
            table.assign(primary=primary, hospital=hospital), **roles, cost=["primary", "hospital"]
        ),
        jc.CostData(
            table.assign(k=np.where(lump, "hospital", "primary")),
            **roles,
            cost="cost",
            category="k",
        ),
        jc.CostData(table.assign(item=item, n=n), **roles, prices=prices(), quantity="n"),
        jc.CostData(
            table.assign(bed_day=n * lump, nurse=n * ~lump),
            **roles,
            prices=prices(),
            use=["bed_day", "nurse"],
        ),
    ]
    keep = np.arange(60) % 2 == 0
    for data in layouts:
        for own, expected in (
            (costs_of(data), table["cost"]),
            (costs_of(data).of_category("hospital"), hospital),
            (costs_of(data).select(keep).of_category("primary"), primary[table["id"] % 2 == 1]),
        ):
            found = np.concatenate([np.bincount(x.cost.subject, x.cost.amount) for x in own.arms])
            assert_allclose(found, expected.groupby(table["id"]).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": None}, "give the level of a price index"),
        ({"price_year": None}, "price_year="),
        ({"price_year": 2024}, "no level for 2024"),
        ({"year": None}, "year="),
        ({"index": INDEX | {"2020/21": 0}}, "above zero"),
        ({"table": TARIFF.assign(item=["GP", "gp", "a", "b"])}, r"repeats an item, in rows 0 \(GP"),
        ({"table": TARIFF.assign(price=[1, -2, 3, NAN])}, "negative in row 1"),
    ],
)
def test_unit_costs_that_cannot_be_right_are_refused(options, message):
    with pytest.raises(jc.DataError, match=message):
        prices(**options)


def test_a_filter_of_the_prices_leaves_out_no_patient():
    tariff = prices(jc.Reader(TARIFF, where="price < 100"))
    data = jc.CostData.from_visits(USE, **VISITS, prices=tariff, use="gp")
    assert tariff.tidy()["item"].tolist() == ["GP", "nurse"]
    assert costs_of(data).warnings == ()


def test_categories_that_look_alike_get_a_warning():
    with pytest.warns(jc.DataWarning, match="both 'primary' and 'Primary'"):
        prices(TARIFF.assign(kind=["primary", "Primary", "hospital", None]))


def test_rates_of_inflation_in_place_of_levels_get_a_warning():
    with pytest.warns(jc.DataWarning, match="compound them"):
        prices(index=dict(zip(INDEX, [2.5, 1.7, 7.1], strict=True)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"use": {"scan": "gp"}}, "no price for 'scan'"),
        ({"records": RECORDS.replace("nurse", "nurze")}, "no price for 'nurze'.*mean 'nurse'"),
        ({"records": RECORDS.assign(month=7)}, "off the schedule"),
        ({"records": RECORDS.assign(id=9)}, "not among the subjects"),
        ({"records": RECORDS.assign(n=-1.5), "quantity": "n"}, "holds quantities"),
        ({"records": RECORDS, "utility": None}, "answered="),
        ({"records": RECORDS, "answered": "no"}, "was not answered"),
        ({"use": ITEMS, "prices": None}, "needs its unit costs"),
        ({"cost": "gp"}, "prices needs resource use"),
        ({"use": ITEMS, "quantity": "n"}, "columns of records"),
    ],
)
def test_use_that_cannot_be_valued_is_refused(options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.CostData.from_visits(USE.assign(no=0), **VISITS | {"prices": prices()} | options)
