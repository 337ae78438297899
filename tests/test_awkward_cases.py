"""Cases that trip other packages. Each expected value is worked out by hand or by an identity."""

import numpy as np
import pandas as pd
import pytest

import jaxcost as jc
from tests.samples import DATED, complete_arms, cost_data, estimates, row, tied_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")


def lumps(time, dead, cost):
    table = pd.DataFrame({"time": time, "dead": dead, "cost": cost, "start": 0, "stop": 0})
    return table.assign(id=table.index)


def means(table, horizon, **options):
    return estimates(jc.mean_cost(jc.CostData(table, **DATED), horizon, **options))


def survival(table, times, **options):
    return estimates(jc.kaplan_meier(table, time="time", event="dead", times=times, **options))


def test_a_death_tied_with_the_last_censoring():
    table = lumps([1, 2, 2], [1, 1, 0], [30, 60, 90])
    assert survival(table, 2) == pytest.approx(1 / 3)
    for method in ("zt", "bt"):
        assert means(table, 2, method=method) == pytest.approx([60, 5 / 3])
    with pytest.raises(jc.DataError, match="horizon"):
        means(table, 3)


def test_an_event_at_time_zero():
    table = lumps([0, 2, 4, 4], [1, 1, 1, 0], [100, 20, 40, 40])
    assert survival(table, 0) == pytest.approx(0.75)
    assert means(table, 4) == pytest.approx([50, 2.5])


def test_an_event_on_the_day_of_entry():
    table = pd.DataFrame({"entry": "2020-02-28", "time": ["2020-02-28", "2020-03-01"], "dead": 1})
    assert survival(table, [0, 1, 2], origin="entry") == pytest.approx([0.5, 0.5, 0])
    with pytest.raises(jc.DataError, match="zero length is never at risk"):
        survival(lumps([3, 5], 1, 0).assign(entry=3), 4, entry="entry")


def test_times_equal_but_for_rounding():
    exact, rounded = (
        lumps([x, 0.3, 0.5, 0.7], [1, 0, 1, 1], [1, 2, 4, 8]) for x in (0.3, 0.1 + 0.2)
    )
    assert means(rounded, 0.7, method="bt") == pytest.approx(means(exact, 0.7, method="bt"))
    assert survival(rounded, 0.3) == pytest.approx(0.75)


def test_one_subject():
    result = jc.mean_cost(jc.CostData(lumps([5], 1, 10), **DATED), 5)
    assert estimates(result).tolist() == [10, 5]
    assert "standard errors of 0 mean nothing" in result.warnings[0]
    assert survival(lumps([5], 1, 10), [4, 5]).tolist() == [1, 0]


def test_no_deaths():
    table = lumps([5, 6, 7], 0, [1, 2, 6]).assign(x=[0, 1, 0])
    assert means(table, 5) == pytest.approx([3, 5])
    assert survival(table, 5) == 1
    for fit in (jc.cox, jc.parametric_survival):
        with pytest.raises(jc.DataError, match="no events"):
            fit(table, "x", time="time", event="dead")


def test_everyone_dead():
    result = jc.mean_cost(jc.CostData(lumps([1, 2, 6], 1, [1, 2, 6]), **DATED), 6)
    assert row(result)[["estimate", "se"]].tolist() == pytest.approx([3, np.sqrt(14) / 3])
    curve = jc.kaplan_meier(lumps([1, 2, 6], 1, 0), time="time", event="dead").tidy()
    assert curve.iloc[-1][["estimate", "se", "lower", "upper"]].tolist() == [0, 0, 0, 0]


def test_all_costs_zero():
    data = cost_data(tied_table(arms=2).assign(cost=0), group="arm")
    result = jc.cost_effectiveness(data, 8, comparator=0)
    assert (result.tidy().query("term == 'cost'")[["estimate", "se"]] == 0).all(axis=None)
    assert row(result, "icer", "1 vs 0")["estimate"] == 0
    assert result.tidy().notna().all(axis=None)


def test_equal_effects_in_both_arms():
    data = complete_arms(a=([1, 2, 3], [1, 2, 3]), b=([11, 12, 14], [3, 2, 1]))
    result = jc.cost_effectiveness(data, 3, comparator="a")
    assert row(result, "icer", "b vs a")["estimate"] == np.inf
    assert "effects are equal" in " ".join(result.warnings)


def test_costs_of_a_billion_with_cents(tmp_path):
    cents = np.array([1, 2, 4, 9]) / 100
    table = lumps([1, 2, 3, 4], 1, [f"{1e9 + x:,.2f}" for x in cents])
    table.to_csv(path := tmp_path / "t.csv", index=False)
    found = row(jc.mean_cost(jc.CostData(path, **DATED), 4))
    assert found["estimate"] - 1e9 == pytest.approx(0.04, abs=1e-6)
    assert found["se"] == pytest.approx(cents.std() / 2, rel=1e-4)


@pytest.mark.parametrize("fit", [jc.cox, jc.parametric_survival])
def test_a_covariate_in_the_millions(fit):
    table = tied_table().query("time > 0").assign(x=lambda t: t["cost"] / 1000)
    small, large = (
        fit(table.assign(x=a + b * table["x"]), "x", time="time", event="dead")
        .tidy()
        .set_index("term")
        .loc["x"]
        for a, b in ((0, 1), (5e7, 1e6))
    )
    assert (1e6 * large[["estimate", "se"]]).tolist() == pytest.approx(
        small[["estimate", "se"]].tolist()
    )
