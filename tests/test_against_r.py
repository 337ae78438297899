"""Each kind of fit beside R's answers, which are stored: this needs neither R nor reference data.

The scripts that made the answers, and the simulated data, are in `oracles/against_r`.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc

FOLDER = Path(__file__).parent / "oracles" / "against_r"
SURVIVAL, FLEXSURV, COSTS, MICE = (
    json.loads((FOLDER / f"{name}.json").read_text())
    for name in ("survival", "flexsurv", "costs", "imputation")
)
PATIENTS, VISITS, QUESTIONNAIRES = (
    pd.read_csv(FOLDER / f"simulated_{name}.csv")
    for name in ("patients", "visits", "questionnaires")
)
HEART = jc.datasets.stanford_heart()
ROWS = {
    "stanford": HEART.assign(x=HEART["surgery"], t=HEART["days"] + 1),
    "simulated": PATIENTS.assign(x=PATIENTS["arm"], t=PATIENTS["years"]),
}
TIMES = {"stanford": [30, 200, 900], "simulated": [0.5, 2, 4]}
COLUMNS = {"time": "t", "event": "dead"}
SAMPLING = {"stanford": {}, "simulated": {"weights": "weight", "cluster": "site"}}
LATE = {"stanford": {}, "simulated": {"entry": "entry"}}
PROFILES = {"x": [0, 1], "age": [50, 60]}
TREATED = {"arm": 1, "age": 60}

close = partial(assert_allclose, rtol=1e-6)


def with_errors(result):
    return result.tidy()[["estimate", "se"]].to_numpy().T


def agrees(fit, theirs):
    close(with_errors(fit), [theirs["coef"], theirs["se"]])
    close(fit.log_likelihood, theirs["loglik"], rtol=1e-9)


@pytest.mark.parametrize("name", ROWS)
def test_kaplan_meier_and_nelson_aalen_are_survfits(name):
    theirs = SURVIVAL[f"curves {name}"]
    options = {"group": "x", **COLUMNS, **SAMPLING[name], **LATE[name]}
    survival = jc.kaplan_meier(ROWS[name], TIMES[name], **options).tidy()
    close(survival[["estimate", "se", "lower", "upper"]].T, theirs["survival"])
    close(with_errors(jc.nelson_aalen(ROWS[name], TIMES[name], **options)), theirs["hazard"])


# R's model-based errors and tests are compared too, although the rows have sampling weights.
@pytest.mark.filterwarnings("ignore:.* take the rows of each 'site' as independent")
@pytest.mark.parametrize(("name", "ties"), [("stanford", "breslow"), ("simulated", "efron")])
def test_cox_models_are_coxphs(name, ties):
    theirs, times, profiles = SURVIVAL[f"cox {name} {ties}"], TIMES[name], PROFILES
    options = {"ties": ties, **COLUMNS, **SAMPLING[name], **LATE[name]}
    if name == "simulated":
        options, profiles = options | {"strata": "male"}, profiles | {"male": [0, 1]}
    fit, robust = (
        jc.cox(ROWS[name], "x + age", variance=kind, **options) for kind in ("model", "robust")
    )
    agrees(fit, theirs)
    close(robust.tidy()["se"], theirs["robust"])
    close(with_errors(fit.baseline(times)), theirs["baseline"])
    close(with_errors(fit.predict(profiles, times)), theirs["survival"])
    close(fit.residuals()[:20], theirs["martingale"])
    close(fit.proportional_hazards_test()["statistic"], theirs["zph"])


def test_a_time_varying_coefficient_is_coxphs():
    fit = jc.cox(ROWS["stanford"], "x + age", time_varying="age", **COLUMNS)
    agrees(fit, SURVIVAL["cox time-varying"])


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("stanford", "exponential"),
        ("simulated", "weibull"),
        ("stanford", "lognormal"),
        ("simulated", "loglogistic"),
    ],
)
def test_parametric_fits_are_survregs(name, family):
    theirs = SURVIVAL[f"{family} {name}"]
    fit = jc.parametric_survival(ROWS[name], "x + age", family=family, **COLUMNS, **SAMPLING[name])
    agrees(fit, theirs)
    close(with_errors(fit.quantiles(PROFILES)), theirs["median"])


FLEXIBLE = {
    **{name: name for name in ("gengamma", "gompertz", "gamma")},
    **{f"spline {scale}": jc.Spline(2, scale) for scale in ("hazard", "odds", "normal")},
    "cure": jc.Cure("weibull"),
}


@pytest.mark.parametrize("name", FLEXIBLE)
def test_flexible_fits_and_their_extrapolations_are_rs(name):
    theirs, columns = FLEXSURV[name], {"time": "years", "event": "dead", "entry": "entry"}
    fit = jc.parametric_survival(PATIENTS, "arm + age", family=FLEXIBLE[name], **columns)
    agrees(fit, theirs)
    if name in ("gompertz", "spline hazard", "cure"):  # Each takes a second to compile.
        close(fit.restricted_mean(TREATED, 30).tidy()["estimate"], theirs["mean"])


@pytest.fixture(scope="module")
def visits():
    return jc.RecurrentData.from_rows(VISITS, id="id", start="start", stop="stop", event="visit")


RECURRENT = {
    "Andersen-Gill": {},
    "by count": {"strata": "count", "max_count": 2},
    "gap time": {"clock": "gap"},
}


@pytest.mark.parametrize("name", RECURRENT)
def test_models_of_repeat_visits_are_coxphs(visits, name):
    agrees(jc.recurrent_model(visits, "arm + age", **RECURRENT[name]), SURVIVAL[name])


def test_the_cumulative_intensity_is_survfits(visits):
    curve = jc.cumulative_intensity(visits, [100, 300, 600], group="arm")
    close(with_errors(curve), SURVIVAL["intensity"])


@pytest.fixture(scope="module")
def paths():
    events = {"relapsed": ("relapse", "relapsed"), "dead": ("years", "dead")}
    return jc.StateData.from_events(PATIENTS, id="id", initial="well", events=events)


def by_state(curve, column="estimate"):
    grid = curve.tidy().pivot(index="time", columns="state", values=column)
    return grid[["well", "relapsed", "dead"]]


def test_aalen_johansen_occupancy_is_survfits(paths):
    curve = jc.multistate(paths, clock="forward").occupancy(TIMES["simulated"])
    for column, theirs in SURVIVAL["occupancy"].items():
        assert_allclose(by_state(curve, column), theirs, rtol=0, atol=1e-9)


def test_a_multi_state_cox_model_is_coxphs(paths):
    theirs = SURVIVAL["multi-state cox"]
    fit = jc.multistate(paths, "arm + age", clock="forward", ties="breslow", variance="robust")
    order = [(" → ".join(pair), term) for pair in theirs["transitions"] for term in TREATED]
    table = fit.tidy().set_index(["transition", "term"]).loc[order]
    close(table[["estimate", "se"]].T, [theirs["coef"], theirs["se"]])
    close(by_state(fit.occupancy(TIMES["simulated"], profile=TREATED)), theirs["occupancy"])


@pytest.fixture(scope="module")
def costs():
    roles = {"id": "id", "time": "years", "event": "dead", "cost": "cost", "group": "arm"}
    return jc.CostData.from_wide(PATIENTS, periods=1, time_unit="years", **roles)


def test_censoring_weights_are_survfits(costs):
    close(jc.censoring_weights(costs, 4).sort_values("id")["weight"], COSTS["weights"])


@pytest.mark.parametrize("method", ["bt", "zt", "partitioned"])
def test_mean_costs_are_those_weighted_by_survfit(costs, method):
    intervals = 4 if method == "partitioned" else None
    table = jc.mean_cost(costs, 4, method=method, intervals=intervals).tidy()
    for term, theirs in (("cost", method), ("effect", "lifetime")):
        close(table.loc[table["term"] == term, ["estimate", "se"]][:2].T, COSTS[theirs])


@pytest.mark.parametrize("model", ["linear", "poisson"])
def test_regressions_of_censored_costs_are_rs_weighted_ones(costs, model):
    close(with_errors(jc.cost_regression(costs, "arm + age", horizon=4, model=model)), COSTS[model])


def test_a_two_part_model_of_censored_costs_is_two_weighted_glms(costs):
    fit = jc.cost_regression(costs, "arm + age", horizon=4, model="two_part")
    chance = fit.tidy()["term"].str.startswith("any: ")
    close(with_errors(fit)[:, chance], COSTS["any cost"])
    close(with_errors(fit)[:, ~chance], COSTS["amount"])


ANSWERED = QUESTIONNAIRES.dropna().eval("year = month / 12")


@pytest.mark.parametrize("model", ["linear", "log", "poisson", "gamma"])
def test_regressions_of_uncensored_costs_are_lms_and_glms(model):
    fit = jc.cost_regression(ANSWERED, "arm + age", cost="cost", id="id", model=model)
    close(with_errors(fit), COSTS[f"uncensored {model}"])


@pytest.mark.parametrize(("effects", "method"), [("intercept", "reml"), ("slope", "ml")])
def test_mixed_models_are_lmers(effects, method):
    theirs = COSTS[f"{effects} {method}"]
    options = {"random_by": "id", "reml": method == "reml", "variance": "model"}
    options |= {"model": "log", "random": "year"} if effects == "slope" else {}
    fit = jc.cost_regression(ANSWERED, "arm + age + year", cost="cost", **options)
    agrees(fit, theirs)
    close(fit.variance_components()["estimate"][:-1], theirs["variances"])


def pooled(missing):
    """The differences in cost and in QALYs, each adjusted for its baseline."""
    roles = {"id": "id", "time": "month", "group": "arm", "cost": "cost", "utility": "utility"}
    data = jc.CostData.from_visits(QUESTIONNAIRES, time_unit="months", **roles)
    adjust = {"cost": "baseline_cost", "effect": "baseline_utility"}
    result = jc.cost_effectiveness(data, comparator=0, adjust=adjust, missing=missing)
    return result.missing_information().tail(2)


def test_mices_own_sets_are_pooled_as_mice_pools_them():
    sets = [QUESTIONNAIRES.assign(**{".imp": k + 1}) for k in range(len(MICE["cost"]))]
    for name in ("cost", "utility"):
        for table, values in zip(sets, MICE[name], strict=True):
            table.loc[table[name].isna(), name] = values
    with pytest.warns(jc.DataWarning, match="With 3 imputations, another seed would move"):
        found = pooled(jc.Imputed(pd.concat(sets, ignore_index=True)))
    for column in ("estimate", "se", "df"):
        close(found[column], MICE["few"][column])


def test_imputation_is_mices_within_monte_carlo_error():
    theirs, found = MICE["all"], pooled(jc.Imputation("age", imputations=200, corrected=False))
    noise = np.hypot(found["monte_carlo_error"], theirs["monte_carlo"])
    assert (np.abs(found["estimate"] - theirs["estimate"]) < 3 * noise).all()
    close(found["se"], theirs["se"], rtol=0.05)
