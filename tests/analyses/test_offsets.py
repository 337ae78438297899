"""Offsets and natural splines in every kind of model."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.data.formula import model_matrix
from jaxcost.data.profiles import read_profiles
from tests.estimators import draw
from tests.oracles.r_summaries import ANSWERS, NEW, load

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
close = partial(assert_allclose, rtol=1e-6, atol=1e-10)
HEART, COLUMNS = load("late"), {"time": "t1", "event": "hit"}
BOTH = ["estimate", "se"]


@pytest.mark.parametrize("case", ANSWERS["splines"], ids=lambda case: case["term"])
def test_natural_splines_are_rs_within_the_data_and_beyond(case):
    coding = model_matrix(HEART, case["term"])[1]
    close(coding.profiles(read_profiles(NEW)).ravel(), case["basis"])


@pytest.mark.parametrize("case", ANSWERS["cox"], ids=lambda case: case["terms"])
def test_cox_is_rs(case):
    cluster = "centre" if case["robust"] else None
    fit = jc.cox(HEART, case["terms"], entry="t0", cluster=cluster, **COLUMNS)
    close(fit.tidy()[BOTH].T, [case["coef"], case["se"]])
    close(fit.log_likelihood, case["loglik"])
    close(fit.residuals()[:8], case["martingale"])
    close(fit.proportional_hazards_test()["statistic"].iloc[-1], case["zph"])
    close(np.sqrt((fit.influence() ** 2).sum()) if cluster else case["se"], case["se"])
    predicted = fit.predict(NEW, [30, 300])
    close(predicted.tidy()["estimate"], case["survival"])
    close(np.diag(predicted.vcov()), predicted.tidy()["se"] ** 2)
    if not case["robust"]:
        close(predicted.tidy()["se"], case["survival_se"])


@pytest.mark.parametrize("case", ANSWERS["aft"], ids=lambda case: case["family"])
def test_parametric_fits_are_rs(case):
    formula = "ns(age, 2) + offset(log(z))"
    fit = jc.parametric_survival(HEART, formula, family=case["family"], **COLUMNS)
    close(fit.tidy()[BOTH].T, [case["coef"], case["se"]])
    close([fit.log_likelihood, fit.aic], [case["loglik"], 8 - 2 * case["loglik"]])
    close(fit.quantiles(NEW).tidy()["estimate"], case["median"])
    smaller = jc.parametric_survival(HEART, "offset(log(z))", family=case["family"], **COLUMNS)
    close(fit.compare(smaller)["statistic"][1], fit.wald_tests()["statistic"][0])


@pytest.mark.parametrize("case", ANSWERS["glm"], ids=lambda case: case["model"])
def test_cost_regressions_are_rs(case):
    fit = jc.cost_regression(HEART, "age + offset(log(z))", cost="days", model=case["model"])
    close(fit.tidy()["estimate"], case["coef"])
    close(fit.predict(NEW).tidy()["estimate"], case["predicted"])
    close(fit.average().tidy()["estimate"], case["average"])


STUDY, SCALED = draw(1), HEART.assign(age=HEART["age"] / 10 - 4)
PROFILE = {"age": 0.7}


def costs(model, **options):
    return (
        lambda x: jc.cost_regression(STUDY.costs, x, 6, model=model, **options),
        lambda fit: fit.predict(PROFILE),
    )


def rates(formula):
    return jc.cost_regression(STUDY.paths, formula, 6, cost="cost", states=True, model="poisson")


def unknown_times():
    rows = STUDY.rows.astype({"start": float, "stop": float})
    rows.loc[(rows["id"] % 3 == 0) & (rows["to"] == "ill"), "stop"] = np.nan
    rows.loc[(rows["id"] % 3 == 0) & (rows["state"] == "ill"), "start"] = np.nan
    return STUDY._replace(rows=rows).paths


MODELS = {
    "Cox, strata and time": (
        lambda x: jc.cox(formula=x, strata="arm", time_varying="age", **STUDY.spells),
        lambda fit: fit.predict(PROFILE | {"arm": 1}, [3]),
    ),
    "recurrent": (
        lambda x: jc.recurrent_model(STUDY.visits, x),
        lambda fit: fit.predict(PROFILE, [3]),
    ),
    "multi-state Cox": (
        lambda x: jc.multistate(STUDY.paths, x, clock="forward"),
        lambda fit: fit.occupancy([3], profile=PROFILE),
    ),
    "multi-state Weibull": (
        lambda x: jc.multistate(STUDY.paths, x, hazards="weibull", dependence=True),
        lambda fit: fit.time_in_states(6, profile=PROFILE),
    ),
    "unknown times": (
        lambda x: jc.multistate(unknown_times(), x, hazards="exponential"),
        lambda fit: fit.occupancy([3], profile=PROFILE),
    ),
    "power law": (
        lambda x: jc.recurrent_model(STUDY.visits, x, baseline="power"),
        lambda fit: fit.predict(PROFILE, [3]),
    ),
    "spline by arm": (
        lambda x: jc.parametric_survival(SCALED, x, family=jc.Spline(1), by="s", **COLUMNS),
        lambda fit: fit.restricted_mean(PROFILE | {"s": True}, 600),
    ),
    "linear": costs("linear"),
    "log": costs("log"),
    "rates in a present value": (
        rates,
        lambda fit: jc.multistate(STUDY.paths, clock="forward").present_value(
            6, state_costs=fit, profile=PROFILE
        ),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_offset_along_a_covariate_moves_its_coefficient_and_no_prediction(name):
    make, ask = MODELS[name]
    plain, shifted = make("age"), make("age + offset(0.4 * age)")
    table = plain.tidy()
    slopes = table["term"].str.fullmatch(r"age( \[.*)?")
    close(shifted.tidy()["estimate"], table["estimate"] - 0.4 * slopes)
    close(shifted.tidy()["se"], table["se"])
    close(ask(shifted).tidy()[BOTH], ask(plain).tidy()[BOTH])


def test_an_offset_alone_weights_the_risk_sets_and_is_needed_in_a_profile():
    fit = jc.cox(HEART, "offset(log(z))", ties="breslow", **COLUMNS)
    deaths = HEART["t1"][(HEART["hit"] == 1) & (HEART["t1"] <= 30)]
    expected = sum(1 / HEART["z"][HEART["t1"] >= time].sum() for time in deaths)
    close(fit.baseline(30).tidy()["estimate"], expected)
    close(fit.predict({"z": 2}, 30).tidy()["estimate"], np.exp(-2 * expected))
    events = {"dead": ("t1", "hit")}
    paths = jc.StateData.from_events(HEART, id="id", initial="alive", events=events)
    model = jc.multistate(paths, "offset(log(z))", ties="breslow", steps="exponential")
    close(model.occupancy(30, profile={"z": 2}).tidy()["estimate"][0], np.exp(-2 * expected))
    with pytest.raises(jc.DataError, match="'z'"):
        fit.predict({"age": 50})
    with pytest.raises(jc.DataError, match="different offsets"):
        fit.compare(jc.cox(HEART, "log(z)", ties="breslow", **COLUMNS))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("age - offset(z)", "as a term by itself"),
        ("age * offset(z)", "as a term by itself"),
        ("I(2 * offset(z))", "as a term by itself"),
        ("offset(z) + offset(z)", "added once"),
        ("offset(C(g))", "numbers"),
        ("offset(log(surgery))", "not a finite number"),
        ("offset(days)", "on the log scale"),
        ("ns(surgery, df=3)", "smaller df"),
        ("ns(age, df=0)", "whole number"),
        ("ns(age, knots=[90])", "lie between"),
        ("cr(age, df=3)", r"Write ns\(x, df=3\)"),
    ],
)
def test_what_cannot_be_meant_is_refused(formula, words):
    with pytest.raises(jc.DataError, match=words):
        jc.cox(HEART, formula, **COLUMNS)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: jc.CensoringModel(x),
        lambda x: jc.Imputation(x),
        lambda x: jc.compare_families(SCALED, x, families=["weibull", "gompertz"], **COLUMNS),
        lambda x: jc.parametric_survival(family=jc.Cure("weibull", x), **STUDY.spells),
        lambda x: jc.cost_effectiveness(STUDY.costs, 6, comparator=0, adjust=x),
        lambda x: jc.cost_effectiveness(STUDY.costs, 6, comparator=0, propensity=x),
        lambda x: jc.cost_regression(STUDY.costs, x, 6, intervals=2),
        lambda x: jc.cost_regression(HEART, cost="days", random_by="centre", random=x),
        lambda x: jc.cost_regression(STUDY.costs, f"arm + {x}", 6).cost_effectiveness(comparator=0),
    ],
)
def test_an_offset_is_never_ignored(call):
    with pytest.raises(jc.DataError, match=r"offset\(\)"):
        call("offset(age)")
