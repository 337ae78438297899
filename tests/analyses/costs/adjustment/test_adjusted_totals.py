"""Regressions, propensity scores and survey weights on complete totals."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from simulations.adjustment_coverage import RIGHT, WRONG, cohort, totals
from tests.oracles import adjustment as plain

R = json.loads(Path(plain.__file__).with_suffix(".json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:Costs are very skewed")


@pytest.fixture(scope="module")
def pbs(reference):
    """The complete cases, as in oracles/adjustment.R."""
    long = pd.read_csv(reference / "pbs.csv")
    u, c = (long.pivot(index="id", columns="month", values=x) for x in ("utility", "cost"))
    table = long.groupby("id").first().assign(u0=u[0], c0=c[0], cost=c[6] + c[12])
    table = table.assign(qaly=(u[0] + 2 * u[6] + u[12]) / 4).dropna().reset_index()
    table["weight"] = 1 + table["disability"] ** 2 + 3 * table["gender"]
    table["large"], table["well"] = (
        table["cost"] * (table["cost"] > 2000),
        1 * (table["qaly"] > 0.6),
    )
    return table.drop(columns=["month", "utility"])


def analyse(table, cost="cost", qaly="qaly", group="trt", **options):
    data = jc.CostData(table, id="id", group=group, cost=cost, qaly=qaly)
    return jc.cost_effectiveness(data, comparator=1, **options)


def compare(table, cost="cost", qaly="qaly", **options):
    return jc.cost_effectiveness(totals(table, cost, qaly), comparator="standard", **options)


def means(result):
    """[arm, (cost, effect)]"""
    return result.tidy()["estimate"].to_numpy()[: 2 * len(result.arms)].reshape(-1, 2)


def gaps(result):
    """[(cost, effect), (estimate, se)]"""
    return result.tidy()[["estimate", "se"]].to_numpy()[4:6]


def test_linear_adjustment_is_lm_with_robust_errors(pbs):
    adjust = {"cost": "c0", "effect": "u0"}
    fixed_arms = gaps(analyse(pbs, adjust=adjust))
    assert_allclose(fixed_arms[:, 0], [1943.740, 0.0759478], rtol=1e-6)
    assert_allclose(fixed_arms, R["lm"], rtol=1e-3)
    assert_allclose(gaps(analyse(pbs.assign(one=1), adjust=adjust, weights="one")), R["lm"], 1e-9)


@pytest.mark.filterwarnings("ignore:.*clusters")
@pytest.mark.parametrize("unit", ["id", "site"])
def test_survey_weights_match_the_survey_package(pbs, unit):
    theirs, options = R[unit], {"weights": "weight", "cluster": unit}
    factor = theirs["units"] / (theirs["units"] - 1)
    result = analyse(pbs, **options)
    assert_allclose(means(result).ravel(), theirs["means"], rtol=1e-10)
    assert_allclose(result.vcov().iloc[:4, :4] * factor, theirs["covariance"], 1e-9, atol=1e-12)
    for name, subgroup in (("adjusted", None), ("domain", {"gender": 0})):
        found = gaps(analyse(pbs, adjust="c0 + age", subgroup=subgroup, **options))[0]
        assert_allclose(found * [1, factor**0.5], theirs[name], rtol=1e-9)


def test_each_model_is_standardised_as_glm_predicts(pbs):
    table, adjust = pbs.assign(more=pbs["cost"] + 1), "age + u0"
    logs = analyse(
        table, "more", "cost", adjust=adjust, model={"cost": "gamma", "effect": "poisson"}
    )
    assert_allclose(means(logs).T, [R["gamma"], R["poisson"]], rtol=1e-7)
    model = {"cost": "two_part", "effect": "logistic"}
    chances = analyse(table, "large", "well", adjust=adjust, model=model)
    assert_allclose(means(chances).T, [R["two_part"], R["logistic"]], rtol=1e-7)


def test_slopes_may_differ_by_arm_even_if_arms_are_numbers(pbs):
    result = analyse(pbs, adjust={"cost": "trt * (age + C(disability))"})
    assert_allclose(means(result)[:, 0], R["crossed"], rtol=1e-10)
    assert_allclose(means(result)[:, 1], pbs.groupby("trt")["qaly"].mean(), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
def test_three_arms_are_weighted_by_a_multinomial_model(pbs):
    result = analyse(pbs, group="disability", propensity="age + u0")
    assert_allclose(means(result)[:, 0], R["multinomial"], rtol=1e-6)


@pytest.mark.parametrize("models", [None, ("linear", "linear"), ("two_part", "poisson")])
def test_weighted_estimates_and_their_covariance_are_those_of_the_formula(models):
    table = cohort(1, 120).assign(weight=lambda x: 1 + x["coin"])
    arm, z = 1.0 * (table["arm"] == "new").to_numpy(), table[["risk", "severe"]].to_numpy()

    def estimate(counts):
        weights = counts * table["weight"].to_numpy()
        chance, found = plain.propensity(z, arm, weights), []
        for at, y in enumerate(table[["sometimes", "qaly"]].to_numpy().T):
            fitted = (
                plain.predictions(z, arm, y, weights, models[at]) if models else np.zeros((2, 120))
            )
            found.append(plain.arm_means(fitted, arm, y, weights, chance=chance))
        return np.transpose(found)[::-1].ravel()  # "new" comes first.

    options = (
        {"adjust": WRONG, "model": dict(zip(("cost", "effect"), models, strict=True))}
        if models
        else {}
    )
    result = compare(table, "sometimes", propensity=WRONG, weights="weight", **options)
    assert_allclose(means(result).ravel(), estimate(np.ones(120)), rtol=1e-10)
    assert_allclose(result.vcov().iloc[:4, :4], plain.jackknife(estimate, 120), rtol=1e-5)


def test_a_doubly_robust_estimate_needs_only_one_model_to_be_right():
    table = cohort(0, 1000)
    # With little noise, a wrong model's bias shows in one sample.
    table["cost"] = 500 * _new(table) + 1000 * table["square"] + 100 * table["luck"]

    def error(adjust, propensity):
        estimate, se = gaps(compare(table, adjust=adjust, propensity=propensity))[0]
        return abs(estimate - 500) / se

    assert max(error(WRONG, RIGHT), error(RIGHT, WRONG)) < 3 < 6 < error(WRONG, WRONG)


def test_a_replicate_is_the_analysis_of_its_subjects_even_without_a_rare_level(x64):
    table = cohort(2, 120).assign(ward=lambda x: np.where(x["id"] < 2, "rare", x["coin"]))
    table.loc[:1, "arm"] = ["new", "standard"]
    options = {"adjust": "ward + risk", "propensity": "ward", "model": {"cost": "gamma"}}
    result = compare(table, **options)
    counts = np.random.default_rng(0).poisson(1.5, 120) * (table["id"] > 1).to_numpy()
    drawn = table.loc[table.index.repeat(counts)].assign(id=range(counts.sum()))
    found = pickle.loads(pickle.dumps(result)).as_function()(1.0 * counts)
    assert_allclose(found, compare(drawn, **options).tidy()["estimate"], rtol=1e-8)


@pytest.mark.parametrize("model", ["two_part", "gamma"])
def test_an_arm_whose_costs_are_all_zero_or_all_positive_is_no_failure(model):
    table = cohort(1, 120).assign(weight=lambda x: 1 + x["coin"])
    new = table["arm"] == "new"
    table["cost"] *= new
    found = compare(table, adjust=WRONG, model={"cost": model}).tidy()
    x = np.column_stack([np.ones(120), table[["risk", "severe"]]])
    fitted = plain.regress(x[new], table["cost"][new].to_numpy(), np.ones(new.sum()), "gamma")
    assert_allclose(found["estimate"][[0, 2]], [fitted(x).mean(), 0], rtol=1e-9)


def test_separation_in_a_regression_is_warned_of_and_gives_the_limit():
    table = cohort(1, 120)
    table["used"] *= table["coin"] > 0
    with pytest.warns(jc.DataWarning, match="logistic model of effect shows separation"):
        result = compare(table, qaly="used", adjust="C(coin)", model={"effect": "logistic"})
    rest = compare(
        table[table["coin"] > 0], qaly="used", adjust="C(coin)", model={"effect": "logistic"}
    )
    assert_allclose(means(result)[:, 1], means(rest)[:, 1] * (table["coin"] > 0).mean(), 1e-9)
    assert_allclose(gaps(result)[1, 1], gaps(result.bootstrap(1000, progress=False))[1, 1], 0.1)


def test_balance_is_the_standardised_difference_and_weights_restore_it():
    table = cohort(3, 1000).assign(ward=lambda x: x["coin"].map({0: "a", 1: "b", 2: "c"}))
    result = compare(table, propensity="risk + I(risk**2) + severe + ward")
    found, scores = result.balance().set_index("term"), result.propensity_scores()
    terms = ["risk", "severe", "ward: a", "ward: b", "ward: c", "I(risk ** 2)"]
    assert list(found.index) == terms
    z = pd.get_dummies(table[["risk", "square", "severe", "ward"]], drop_first=True).to_numpy(float)
    arm = (table["arm"] == "new").to_numpy()
    chance = plain.propensity(z, 1.0 * arm, np.ones(1000))
    assert_allclose(scores["chance_of_new"], chance, rtol=1e-9)
    new, old = table["square"][arm], table["square"][~arm]
    spread = np.sqrt((new.var(ddof=0) + old.var(ddof=0)) / 2)
    after = np.average(new, weights=1 / chance[arm]) - np.average(
        old, weights=1 / (1 - chance[~arm])
    )
    expected = np.array([new.mean() - old.mean(), after]) / spread
    assert_allclose(found.loc[terms[-1], ["before", "after"]].to_numpy(float), expected, rtol=1e-7)
    assert expected[0] > 0.3 > 0.05 > found["after"].abs().max()
    assert_allclose(result.balance("square")[["before", "after"]].iloc[0], expected, rtol=1e-7)
    drawn = {x.get_label(): x.get_xdata() for x in result.plot_balance(axes()).lines}
    assert_allclose(drawn["new vs standard, before"], found["before"])
    assert_allclose(drawn["new vs standard, weighted"], found["after"])
    stairs = [x.get_data() for x in result.plot_overlap(axes()).patches if x.get_label() == "new"]
    assert_allclose(stairs[0].values, np.histogram(chance[arm], stairs[0].edges)[0] / arm.sum())


def axes():
    from matplotlib.figure import Figure

    return Figure().subplots()


def test_the_report_says_what_was_done(tmp_path):
    table = cohort(1, 240).assign(weight=lambda x: 1.0 * (x["id"] >= 10))
    options = {"adjust": {"cost": WRONG}, "propensity": WRONG, "weights": "weight"}
    result = compare(table, subgroup={"coin": [0, 1]}, **options)
    page = result.report(tmp_path / "r.html").read_text()
    analysed = ((table["coin"] < 2) & (table["id"] >= 10)).sum()
    assert result.follow_up()["subjects"].sum() == analysed
    assert "coin is 0 or 1" in page.split("</h1>")[0]
    for words in ("doubly robust", "Effect had no regression", "weight was zero", "Overlap"):
        assert words in page
    assert {name: result.settings[name] for name in options} == options


def _with(**columns):
    return lambda table: table.assign(**columns)


def _new(table):
    return table["arm"] == "new"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (_with(twice=lambda x: 2 * x["risk"]), {"adjust": "risk + twice"}, "'twice' is collinear"),
        (_with(same=0.1), {"propensity": "risk + same"}, "'same' is constant"),
        (_with(z=lambda x: _new(x) + x["risk"] / 10), {"adjust": "z"}, "nearly collinear with the"),
        (_with(z=lambda x: x["id"] % 30), {"adjust": "C(z)"}, "31 coefficients for 120 subjects"),
        (_with(w=lambda x: 1 + 40 * (x["id"] == 7)), {"weights": "w"}, "extreme for id 7:"),
        (_with(z=lambda x: _new(x) & (x["id"] < 20)), {"propensity": "z"}, "shows separation"),
        (_with(z=lambda x: 2 * _new(x) + x["risk"]), {"propensity": "z"}, "overlap poorly"),
        (
            _with(),
            {"subgroup": "risk > 1"},
            "only .* subjects in arm 'standard' where risk is over 1",
        ),
    ],
)
def test_doubtful_models_are_warned_of(change, options, message):
    with pytest.warns(jc.DataWarning) as caught:
        result = compare(change(cohort(1, 120)), **options)
    assert pd.Series(result.warnings).str.contains(message).any()
    assert {str(x.message) for x in caught} == set(result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "rsik"}, "no column 'rsik'. Did you mean 'risk'"),
        ({"adjust": {"qaly": "risk"}}, "key of adjust must be one of 'cost', 'effect'"),
        ({"adjust": ["risk"]}, "adjust lists covariates as text"),
        ({"adjust": "cost ~ risk"}, "lists only the covariates"),
        ({"adjust": "copy"}, "'copy' is collinear with the arm"),
        ({"model": "gama"}, "Did you mean 'gamma'"),
        ({"model": "logistic"}, "needs each cost to be from 0 to 1, but it is not for id 0"),
        ({"propensity": "arm + risk"}, "leave 'arm' out"),
        ({"propensity": "copy"}, "separate the arms completely"),
        ({"weights": "risk"}, "'risk' has weights below zero, for id"),
        ({"weights": "holes"}, "'holes' has missing values for id 3"),
        ({"weights": "copy"}, "no subjects with a weight above zero in arm 'standard'"),
        ({"weights": [1, 2]}, "name of a column"),
        ({"subgroup": {"severe": 2}}, "'severe' has no level '2'"),
        ({"subgroup": {"risk": (1, 0)}}, "the lower must come first"),
        ({"subgroup": {"coin": (0, 1, 2)}}, "several levels as a list"),
        ({"subgroup": "severe"}, r"call subgroups\(\)"),
        ({"subgroup": "risk > high"}, "must be followed by a number"),
        ({"subgroup": "risk > 9"}, "no subjects in arm 'new' where risk is over 9"),
        ({"subgroup": "severe == 1 or coin == 2"}, "Cannot read the subgroup"),
    ],
)
def test_impossible_models_are_refused(options, message):
    table = cohort(1, 120).assign(copy=lambda x: 1 * _new(x), holes=lambda x: x["rate"].drop(3))
    with pytest.raises(jc.DataError, match=message):
        compare(table, **options)
