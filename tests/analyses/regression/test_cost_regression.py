import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxcost as jc
from jaxcost.analyses.regression import fitting
from tests.oracles import glm
from tests.oracles.qal import kaplan_meier
from tests.samples import DATED, cohort_costs, estimates, state_data, tied_table

ORACLES = Path(__file__).parents[2] / "oracles"
quiet = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")


@cache
def _cohort(subjects=400):
    return cohort_costs(jc.simulate.cost_cohort(subjects, informative=True))


def _weights(data, horizon):
    return jc.censoring_weights(data, horizon)["weight"].to_numpy()


def _totals(subjects=400, horizon=5):
    rows = jc.simulate.cost_cohort(subjects, informative=True)
    share = (rows["stop"].clip(upper=horizon) - rows["start"]).clip(lower=0) / (
        rows["stop"] - rows["start"]
    )
    amounts = rows["sojourn_cost"] * share + rows["transition_cost"] * (rows["stop"] <= horizon)
    return amounts.groupby(rows["id"]).sum().to_numpy()


def _lin_errors(x, y, beta, weights, bread, within):
    """Lin's (2000) sandwich, with the censoring martingale summed `within` these groups."""
    time, lost = weights["time"].to_numpy(), ~weights["complete"].to_numpy()
    scores = (weights["weight"].to_numpy() * (y - x @ beta))[:, None] * x
    for own in (within == level for level in np.unique(within)):
        t, c = time[own], lost[own]
        at_risk = (t >= t[:, None]).sum(axis=1)
        later = (t > t[:, None]) @ scores[own] / at_risk[:, None]
        scores[own] += c[:, None] * later - ((t[:, None] >= t) * c / at_risk) @ later
    return np.linalg.norm(scores @ np.linalg.inv(bread), axis=0)


def test_net_benefit_regression_matches_netbenreg(reference):
    table = pd.read_csv(reference / "netbenreg_cedata.csv")
    roles = {"id": "id", "time": "survival", "event": "dead", "group": "Trt", "periods": 1}
    data = jc.CostData.from_wide(
        reference / "netbenreg_cedata.csv", cost="cost", qaly="QALY", **roles
    )
    options = {"outcome": "net_benefit", "wtp": 3, "effect": "qaly"}
    simple, yearly = (
        jc.cost_regression(data, "Trt + Age65 + LBBB + Female", 10, intervals=k, **options)
        for k in (None, 10)
    )
    assert_allclose([estimates(simple)[1], estimates(yearly)[1]], [0.29818, 0.45668], atol=5e-6)
    assert yearly.tidy()["se"][1] == pytest.approx(0.53221, rel=0.03)
    assert yearly.by_interval().query("term == 'Trt'")["estimate"].sum() == pytest.approx(
        0.45668, abs=5e-6
    )
    gain = yearly.cost_effectiveness(comparator=0).net_benefit()
    assert_allclose(gain[["estimate", "se"]].iloc[0], yearly.tidy()[["estimate", "se"]].iloc[1])

    # NetBenReg's error is Lin's with an unweighted bread, and risk sets that ignore the arms.
    x = np.column_stack([np.ones(2000), table[["Trt", "Age65", "LBBB", "Female"]]])
    y = sum(3 * table[f"QALY.{k}"] - table[f"cost.{k}"] for k in range(1, 11)).to_numpy()
    weights, beta = simple.weights(), estimates(simple)
    assert _lin_errors(x, y, beta, weights, x.T @ x, x[:, 0])[1] == pytest.approx(0.62447, abs=5e-6)
    own = _lin_errors(x, y, beta, weights, (x.T * weights["weight"].to_numpy()) @ x, x[:, 1])
    assert_allclose(simple.tidy()["se"], own, rtol=0.01)
    assert_allclose(simple.tidy()["se"], simple.bootstrap(4000).tidy()["se"], rtol=0.05)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("effects", ["intercept", "slope"])
def test_mixed_models_match_lme4(reference, effects, method):
    theirs = json.loads((ORACLES / "mixed.json").read_text())[f"{effects} {method}"]
    table, slope = pd.read_csv(reference / "randhie_costs.csv"), effects == "slope"
    fit = jc.cost_regression(
        table[table["meddol"] > 0] if slope else table,
        "coins + xage + female + year",
        cost="meddol",
        random_by="zper",
        reml=method == "reml",
        variance="model",
        **{"model": "log", "random": "year"} if slope else {},
    )
    assert_allclose(
        fit.tidy()[["estimate", "se"]].T, [theirs["coefficients"], theirs["se"]], rtol=1e-5
    )
    assert_allclose(fit.variance_components()["estimate"][:-1], theirs["variances"], rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-5)


def test_groups_that_are_summed_once_give_what_their_rows_do(monkeypatch):
    table = jc.simulate.inpatient_stays().query("hospital % 8 == 0")
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "random": "days"}
    once = jc.cost_regression(table, "age + days", **options)
    monkeypatch.setattr(fitting, "_with_products", lambda arrays, groups, z: groups)
    by_row = jc.cost_regression(table, "age + days", **options)
    assert once._estimates.samples[0].prepared[0].groups.products is not None
    for part in ("tidy", "variance_components"):
        pair = (getattr(x, part)()[["estimate", "se"]] for x in (once, by_row))
        assert_allclose(*pair, rtol=1e-7)


def test_glms_match_statsmodels(reference):
    theirs = json.loads((ORACLES / "glm.json").read_text())
    table = pd.read_csv(reference / "randhie_costs.csv")
    poisson, both = (
        jc.cost_regression(table, glm.FORMULA, cost="meddol", id="zper", model=model)
        .tidy()
        .set_index("term")
        for model in ("poisson", "two_part")
    )
    for name, ours, prefix in (
        ("poisson", poisson, ""),
        ("gamma", both, ""),
        ("logistic", both, "any: "),
    ):
        expected = pd.DataFrame(theirs[name])
        assert_allclose(ours.loc[prefix + expected.index, ["estimate", "se"]], expected, rtol=1e-6)


@quiet
@pytest.mark.parametrize(("method", "intervals"), [("bt", None), ("partitioned", 4)])
def test_a_model_of_the_arm_alone_gives_the_weighted_means(method, intervals):
    data = jc.CostData(tied_table(arms=2).query("stop > 0"), **DATED, group="arm")
    means = jc.mean_cost(data, 8, method=method, intervals=intervals).tidy().query("term == 'cost'")
    fit = jc.cost_regression(data, "C(arm)", 8, intervals=intervals)
    found = fit.average({"arm": list(data.arms)}).tidy()
    assert_allclose(found[["estimate", "se"]], means[["estimate", "se"]])
    if intervals:
        pooled = jc.cost_regression(data, "C(arm) * C(interval)", 8, intervals=4, pooled=True)
        both = pooled.predict({"arm": list(data.arms)}).tidy()
        assert_allclose(both[["estimate", "se"]], means[["estimate", "se"]][:2])


@pytest.mark.filterwarnings("ignore:The variance of log cost changes")
@pytest.mark.filterwarnings("ignore:The residuals of log cost are not normal")
@pytest.mark.filterwarnings("ignore:Censoring depends on a covariate")
def test_the_log_model_smears_with_weights():
    data, y = _cohort(), _totals()
    w, frame = _weights(data, 5), data.subjects
    time = frame["end"].clip(upper=5)
    x = np.column_stack([np.ones(400), frame["age"], time, time**2])
    beta = np.linalg.solve((x.T * w) @ x, (x.T * w) @ np.log(y))
    residual = np.log(y) - x @ beta
    factors = {"smearing": np.exp(residual) @ w / 400, "lognormal": np.exp(residual**2 @ w / 800)}
    for how, factor in factors.items():
        fit = jc.cost_regression(data, "age + time + I(time**2)", 5, model="log", retransform=how)
        assert_allclose(estimates(fit), beta)
        found = fit.predict({"age": 60, "time": 2})
        assert_allclose(estimates(found), np.exp(beta @ [1, 60, 2, 4]) * factor)
    assert_allclose(estimates(fit.average()), np.exp(x @ beta) @ w / 400 * factor)


@quiet
@pytest.mark.parametrize(
    "options",
    [
        {"model": "gamma", "censoring": jc.CensoringModel("age")},
        {
            "model": "poisson",
            "intervals": 2,
            "censoring": jc.CensoringModel("age", family="weibull"),
        },
        {"model": "two_part_log", "intervals": 3, "pooled": True},
    ],
)
def test_errors_that_count_the_weights_agree_with_the_bootstrap(options):
    fit = jc.cost_regression(_cohort(1000), "trt + age", 5, **options)
    result = fit.average({"trt": [0, 1]}, subgroup={"older": True})
    assert_allclose(result.bootstrap(400).tidy()["se"], result.tidy()["se"], rtol=0.12)


@pytest.mark.filterwarnings("ignore:Costs are very skewed")
def test_two_parts_of_one_factor_give_the_cell_means():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"plan": rng.integers(3, size=300), "y": rng.gamma(1, 50, 300) * (rng.random(300) < 0.6)}
    )
    fit = jc.cost_regression(table, "C(plan)", cost="y", model="two_part")
    cells = table.groupby("plan")["y"]
    expected = [cells.mean(), cells.std(ddof=0) / cells.size() ** 0.5]
    assert_allclose(fit.predict({"plan": [0, 1, 2]}).tidy()[["estimate", "se"]].T, expected)
    assert fit.wald_tests()["df"].tolist() == [4]
    assert len(fit.plot().get_yticks()) == 4


def test_cost_effectiveness_by_subgroup_is_that_of_the_subgroup():
    data = _cohort(1000)
    by_cell = jc.CensoringModel(strata="older")
    fit = jc.cost_regression(data, "trt * older", 4, censoring=by_cell, discount=0.03)
    found = fit.cost_effectiveness(comparator=0, subgroup={"older": True}, wtp=20_000)
    rows = jc.simulate.cost_cohort(1000, informative=True)
    alone = jc.cost_effectiveness(
        cohort_costs(rows[rows["age"] > 60]), 4, comparator=0, method="bt", discount=0.03
    )
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(found.tidy()[columns], alone.tidy()[columns], rtol=1e-7)
    assert_allclose(found.net_health_cost()["upper"], -alone.net_benefit(20_000)["lower"])
    assert len(found.plot(kind="acceptability").lines) >= 2


def test_repeated_costs_follow_1_16():
    rows = jc.simulate.cost_cohort(400)
    paths = state_data(rows)
    fit = jc.cost_regression(paths, "to + time", 5, cost="transition_cost", repeated=True)
    last = rows.groupby("id").tail(1)
    moves = rows[rows["to"].notna() & (rows["stop"] <= 5)]
    w = 1 / kaplan_meier(last["stop"], last["to"].isna(), moves["stop"].to_numpy(), strictly=True)
    x, y = (
        np.column_stack([np.ones(len(moves)), moves["to"] == "ill", moves["stop"]]),
        moves["transition_cost"].to_numpy(),
    )
    residual = y - x @ np.linalg.solve((x.T * w) @ x, (x.T * w) @ y)
    second = np.flatnonzero(moves["id"].duplicated())
    between = np.average(residual[second] * residual[second - 1], weights=w[second])
    within = np.average(residual**2, weights=w) - between
    assert_allclose(fit.variance_components()["estimate"][:2], [between, within])
    roots = [np.linalg.cholesky(within * np.eye(n) + between) for n in moves.groupby("id").size()]
    whiten = w[:, None] ** 0.5 * np.linalg.inv(linalg.block_diag(*roots))
    assert_allclose(estimates(fit), np.linalg.lstsq(whiten @ x, whiten @ y)[0])


@cache
def _stays(stays=4000, hospitals=80):
    table = jc.simulate.inpatient_stays(stays, hospitals)
    return table, jc.StateData.from_events(
        table, id="id", initial="in", events={"out": ("days", "discharged")}
    )


@quiet
def test_weights_as_precisions_follow_3_3_and_inflate_the_residual():
    table, paths = _stays()
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "random": "time"}
    formula = "procedure + time + I(time**2)"
    default, theirs = (
        jc.cost_regression(paths, formula, 30, weighting=x, **options)
        for x in ("scaled", "precision")
    )
    assert default.variance_components()["estimate"][3] == pytest.approx(0.089 + 0.0024, rel=0.06)
    a, b, c, residual, _ = theirs.variance_components()["estimate"]
    assert residual > 1.35 * 0.089
    seen = table.assign(w=theirs.weights()["weight"].to_numpy()).query(
        "discharged == 1 and days <= 30"
    )
    left = right = 0
    for _, own in seen.groupby("hospital"):
        z = np.column_stack([np.ones(len(own)), own["days"]])
        x = np.column_stack(
            [z[:, 0], pd.get_dummies(own["procedure"]).iloc[:, 1:], z[:, 1], z[:, 1] ** 2]
        ).astype(float)
        inverse = np.linalg.inv(z @ [[a, b], [b, c]] @ z.T + np.diag(residual / own["w"]))
        left, right = left + x.T @ inverse @ x, right + x.T @ inverse @ np.log(own["charge"])
    assert_allclose(estimates(theirs), np.linalg.solve(left, right), rtol=1e-7)
    drawn = default.bootstrap(200)
    assert_allclose(drawn.tidy()["se"], default.tidy()["se"], rtol=0.25)
    assert_allclose(
        drawn.variance_components()["se"][[0, 3]],
        default.variance_components()["se"][[0, 3]],
        rtol=0.25,
    )


def test_likelihood_ratio_tests_and_the_boundary():
    table = _stays()[0].query("discharged == 1")
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "reml": False}
    plain, sloped = (
        jc.cost_regression(table, "procedure + days", random=x, **options) for x in ("1", "days")
    )
    statistic = 2 * (sloped.log_likelihood - plain.log_likelihood)
    expected = [statistic, 2, (stats.chi2.sf(statistic, 1) + stats.chi2.sf(statistic, 2)) / 2]
    assert_allclose(plain.compare(sloped).iloc[0, 1:].astype(float), expected)
    x = np.column_stack([pd.get_dummies(table["procedure"]), table["days"]]).astype(float)
    squares = np.linalg.lstsq(x, np.log(table["charge"]))[1].item()
    none = -len(table) / 2 * (1 + np.log(2 * np.pi * squares / len(table)))
    assert plain.compare()["statistic"].item() == pytest.approx(2 * (plain.log_likelihood - none))
    even = pd.DataFrame({"ward": np.repeat(np.arange(30), 4), "y": np.tile([1.0, 5, 2, 9], 30)})
    with pytest.warns(
        jc.DataWarning, match="'Intercept' between groups of 'ward' is zero.*boundary"
    ):
        assert (
            jc.cost_regression(even, cost="y", random_by="ward").compare()["p_value"].item() > 0.49
        )
    with pytest.warns(jc.DataWarning, match="between subjects is on its boundary"):
        jc.cost_regression(even, cost="y", id="ward", repeated=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "log", "intervals": 3}, r"zero or negative for id.*'two_part'.*GLM"),
        ({"model": "two_part"}, "No cost is zero"),
        ({"model": "gama"}, "Did you mean 'gamma'"),
        ({"outcome": "net_benefit"}, "needs a willingness to pay"),
        ({"wtp": 5}, "wtp does not apply"),
        ({"random": "age"}, "without random_by="),
        ({"horizon": 50}, "beyond follow-up"),
        ({"horizon": None}, "as horizon="),
        ({"formula": "end", "intervals": 2}, "'end' is an outcome"),
        ({"formula": "age + I(2 * age)"}, "collinear"),
        ({"censoring": "cox"}, "must be a CensoringModel"),
        ({"censoring": jc.CensoringModel("dead")}, "'dead' is an outcome"),
        ({"censoring": jc.CensoringModel(strata="age")}, "ends in censoring"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.cost_regression(_cohort(), **{"formula": "trt", "horizon": 5} | options)


@pytest.mark.filterwarnings("ignore:Censoring depends on a covariate")
def test_a_profile_outside_the_data_is_named():
    with pytest.warns(jc.DataWarning, match="age = 95, outside the data's range"):
        jc.cost_regression(_cohort(), "age", 5).predict({"age": [60, 95]})
