"""Totals and visits in the analyses that were made for censored records; stepped discounting."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc

pytestmark = pytest.mark.filterwarnings("ignore:Costs are very skewed")
ROLES = {
    "id": "id",
    "group": "arm",
    "time": "month",
    "utility": "utility",
    "cost": "cost",
    "time_unit": "months",
}


def visits(**options):
    table = jc.simulate.questionnaire_table(5, 100, **options)
    table = table.assign(
        took=(table["arm"] == "new") & (table["id"] % 4 > 0), month=3 * table["month"]
    )
    if "death" in table:
        table["death"] *= 3
    named = {x: own for x, own in (("death", "death"), ("cluster", "site")) if own in table}
    return jc.CostData.from_visits(table, **ROLES, **named)


def totals(data):
    table = data.subjects.join(data.totals()).reset_index()
    return jc.CostData(table, id="id", group="arm", cost="cost", qaly="qaly")


def test_a_curve_is_the_mean_of_the_totals_at_each_time():
    data, rates = visits(deaths=0.2), {"discount": 0.05, "compounding": "stepped"}
    curve = jc.cost_effectiveness_curve(data, [5, 18, 30], comparator="standard", **rates).tidy()
    for time in (5, 18, 30):
        own = data.totals(time, **rates)[data.subjects["arm"] == "new"]
        found = curve.query("group == 'new' and time == @time")
        assert_allclose(found["estimate"], own.mean(), rtol=1e-9)
        assert_allclose(found["se"], own.std(ddof=0) / 10, rtol=1e-7)


def test_regressions_of_visits_and_of_totals_are_least_squares():
    data = visits(deaths=0.2)
    x = np.column_stack(
        [np.ones(200), data.subjects["arm"] == "new", data.subjects["baseline_utility"]]
    )
    expected = np.linalg.lstsq(x, data.totals(), rcond=None)[0]
    for own in (data, totals(data)):
        fit = jc.cost_regression(own, "arm + baseline_utility")
        assert_allclose(fit.tidy()["estimate"], expected[:, 0], rtol=1e-8)
        compared = fit.cost_effectiveness(comparator="standard")
        assert_allclose(compared.tidy()["estimate"][4:6], expected[1], rtol=1e-8)
        assert "quality-adjusted" in str(compared.summary())
        assert "inf" not in str(fit.summary()).split()


def test_complier_effects_are_differences_over_the_share():
    data = visits()
    means = data.totals().groupby(data.subjects["arm"], observed=True).mean()
    for own in (data, totals(data)):
        found = jc.complier_effects(own, comparator="standard", received="took").tidy()
        for expected in means.diff().iloc[1] / 0.75:
            assert np.isclose(found["estimate"], expected, rtol=1e-9).sum() == 1


def test_the_cluster_of_the_data_is_that_of_every_analysis():
    data = visits(clusters=25)
    table = data.subjects.join(data.totals())
    found, plain = (
        jc.cost_regression(data, "age"),
        jc.cost_regression(table, "age", cost="cost", cluster="site"),
    )
    assert "clustered by site" in str(found.summary())
    assert_allclose(found.tidy()["se"], plain.tidy()["se"], rtol=0.01)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda data: jc.cost_regression(data, "arm"),
        lambda data: jc.complier_effects(data, comparator="standard", received="took"),
        lambda data: jc.cost_effectiveness_curve(data, [18], comparator="standard"),
    ],
)
def test_holes_are_refused(analysis):
    with pytest.raises(jc.DataError, match=r"needs every answer.*cost at 9 months"):
        analysis(visits(dropout=0.3))


def test_options_that_a_layout_cannot_honour_are_refused():
    data = visits()
    for call, message in [
        (lambda: data.totals(40), "largest usable horizon is 36"),
        (lambda: totals(data).totals(discount=0.03), "totals have no times"),
        (lambda: jc.cost_regression(data, "arm", outcome="effect", effect="survival"), "death="),
        (lambda: jc.cost_regression(data, "arm", censoring=jc.CensoringModel()), "censored cost"),
        (lambda: jc.cost_effectiveness_curve(totals(data), [1]), "needs dated costs"),
        (lambda: jc.censoring_weights(data, 12), "not censored"),
        (lambda: jc.simulate.trial_data(0, 20).missing(), "totals or visits"),
        (lambda: jc.mean_cost(jc.simulate.trial_data(0, 20), None), "horizon="),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()
    with pytest.warns(jc.DataWarning, match="used whole"):
        totals(data).totals(12)


STEPPED = {"discount": 0.25, "compounding": "stepped"}
RECORDS = {
    "id": "id",
    "time": "time",
    "event": "dead",
    "cost": "cost",
    "start": "start",
    "stop": "stop",
}


@pytest.mark.filterwarnings("ignore:There is one subject")
def test_the_first_year_is_not_discounted_up_to_its_last_day():
    spans = [(0, 0, 1), (12, 12, 10), (13, 13, 100), (6, 42, 3600)]
    table = pd.DataFrame(spans, columns=["start", "stop", "cost"]).assign(id=1, time=42, dead=1)
    data = jc.CostData(table, **RECORDS, time_unit="months")
    life = 12 + 12 * 0.8 + 6 * 0.64
    expected = [1 + 10 + 80 + 100 * (life - 6), life]
    assert_allclose(jc.mean_cost(data, 30, **STEPPED).tidy()["estimate"], expected)


@pytest.mark.parametrize("censoring", [None, jc.CensoringModel()])
def test_stepped_means_and_curves_are_the_discounted_sums_of_plain_years(censoring):
    table = jc.simulate.trial_table(0)
    data = jc.CostData(table, **RECORDS, group="arm", qaly="qaly", time_unit="days")
    years, options = (
        365.25 * np.array([1, 2, 2.5]),
        {"comparator": "standard", "effect": "life", "censoring": censoring},
    )

    def means(horizon, **more):
        return jc.mean_cost(data, horizon, **options, **more).tidy()["estimate"][2:4]

    plain = [means(horizon) for horizon in years]
    expected = np.cumsum(np.diff(plain, axis=0, prepend=0) * [[1], [0.8], [0.64]], axis=0)
    assert_allclose(means(years[-1], **STEPPED), expected[-1], rtol=1e-8)
    if censoring is None:
        found = jc.cost_effectiveness_curve(data, years, **options, **STEPPED).tidy()
        found = found.query("group == 'new'").pivot(index="time", columns="term", values="estimate")
        assert_allclose(found, expected, rtol=1e-8)


def test_analyses_that_need_a_smooth_discount_refuse_steps():
    model = jc.StateModel({("well", "dead"): jc.Exponential(0.1)}, "well", time_unit="years")
    for call in (
        lambda: model.mean_qal({"well": 1}, horizon=5, **STEPPED),
        lambda: model.pure.mean_qal({"well": 1}, horizon=5, **STEPPED),
        lambda: model.present_value(5, state_costs={"well": 1}, **STEPPED),
        lambda: jc.PlannedTrial(jc.simulate.DEMO_ARMS, 1461, comparator="standard", **STEPPED),
    ):
        with pytest.raises(jc.DataError, match="'stepped' is for analyses of CostData"):
            call()
