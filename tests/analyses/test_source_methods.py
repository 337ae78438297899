"""The sources' methods on graphs and with options that the main tests of their topics leave out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcost as jc
from tests.samples import estimates, sojourn_table, state_data

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")

W, Q = {"a": 1.0, "b": 0.6, "c": 0.25}, [10, 30]
GRAPHS = {
    "competing": {"ab": 0.04, "ac": 0.05, "az": 0.01, "bz": 0.08, "cz": 0.15},
    "progressive": {"ab": 0.04, "az": 0.01, "bc": 0.05, "bz": 0.02, "cz": 0.1},
    "reversible": {"ab": 0.05, "az": 0.01, "ba": 0.03, "bz": 0.06},
}


def laws(graph, risk=1.0):
    return {tuple(pair): jc.Exponential(rate * risk) for pair, rate in GRAPHS[graph].items()}


def utilities(graph):
    return {state: W[state] for state, _ in laws(graph)}


def near_truth(result, graph, risk=1.0):
    truth = estimates(jc.StateModel(laws(graph, risk), "a").qal_survival(Q, utilities(graph)))
    found = result.tidy()
    assert (np.abs(found["estimate"] - truth) < 3.5 * found["se"]).all()
    assert found["se"].max() < 0.02


@pytest.mark.parametrize("hazards", ["nonparametric", "exponential"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_fits_on_every_graph_find_the_truth(graph, hazards):
    fit = jc.multistate(state_data(sojourn_table(2000, laws(graph))), hazards=hazards)
    near_truth(fit.qal_survival(Q, utilities(graph)), graph)


@pytest.fixture(scope="module")
def two_groups():
    parts = [sojourn_table(1000, laws("progressive", 2.0**z), seed=z) for z in (0, 1)]
    table = pd.concat([x.assign(z=z, id=x["id"] + 1000 * z) for z, x in enumerate(parts)])
    return table.assign(u=table["id"] % 7)


@pytest.mark.parametrize("hazards", ["cox", "exponential"])
def test_covariates_on_a_progressive_graph(two_groups, hazards):
    fit = jc.multistate(state_data(two_groups), "z", hazards=hazards)
    near_truth(fit.qal_survival(Q, W, profile={"z": 1}), "progressive", 2.0)


def stacked(table):
    """One row for each transition at risk."""
    parts = [
        table[table["state"] == a].assign(pair=a + b, target=b) for a, b in GRAPHS["progressive"]
    ]
    return pd.concat(parts).assign(moved=lambda t: t["to"] == t["target"])


def test_shared_coefficients_are_those_of_a_stratified_cox_model(two_groups):
    table = two_groups[two_groups["id"] % 4 == 0]
    options = {"time": "stop", "entry": "start", "event": "moved", "strata": "pair"}
    for variance, cluster in (("model", None), ("robust", "id")):
        fit = jc.multistate(
            state_data(table), "z + u", clock="forward", shared="z", variance=variance
        )
        expected = jc.cox(stacked(table), "z + u:pair", cluster=cluster, **options)
        rows = fit.tidy().query("term == 'z'")[["estimate", "se"]]
        assert_allclose(
            rows, np.tile(expected.tidy()[["estimate", "se"]].iloc[0], (5, 1)), rtol=1e-6
        )
    assert fit.aic == pytest.approx(expected.aic)
    with pytest.raises(jc.DataError, match="not a term of two or more"):
        jc.multistate(state_data(table), "z", shared="u")
    with pytest.raises(jc.DataError, match="from its own rows"):
        jc.multistate(state_data(table), "scale(u)", shared="scale(u)")
    kind = np.where(table["z"] == 1, "severe", np.where(table["state"] == "a", "low", "mid"))
    with pytest.raises(jc.DataError, match="levels differ"):
        jc.multistate(state_data(table.assign(kind=kind)), "kind", shared="kind")


def test_errors_of_a_profiles_occupancy_and_of_later_starts_match_the_bootstrap(two_groups):
    fit = jc.multistate(
        state_data(two_groups[two_groups["id"] % 4 == 0]), "z", clock="forward", shared="z"
    )
    found = fit.transition_probabilities([20], start=5, profile={"z": 1})
    errors = found.tidy()["se"]
    assert_allclose(found.bootstrap(600).tidy()["se"], errors, rtol=0.15, atol=0.003)


def test_errors_on_a_long_path_match_the_bootstrap():
    found = jc.multistate(
        state_data(sojourn_table(300, laws("progressive"))), grid=128
    ).qal_survival(Q, W)
    assert_allclose(found.bootstrap(600).tidy()["se"], found.tidy()["se"], rtol=0.12)


def test_a_covariate_may_change_during_a_sojourn():
    table = sojourn_table(200).assign(z=lambda t: t["id"] % 2)
    middle = (table["start"] + table["stop"]) / 2
    cut = pd.concat(
        [table.assign(stop=middle, to=None), table.assign(start=middle, z=table["id"] % 3)]
    )
    ill = cut[cut["state"] == "ill"].assign(dead=lambda t: t["to"] == "dead")
    expected = jc.cox(ill, "z", time="stop", entry="start", event="dead")
    found = jc.multistate(state_data(cut), {("ill", "dead"): "z"}, clock="forward")
    assert_allclose(found.tidy().query("term == 'z'")["estimate"], estimates(expected), rtol=1e-6)


def test_dependence_in_accelerated_time_is_the_weibull_model_written_otherwise():
    paths = state_data(sojourn_table(300))
    ph, aft = (
        jc.multistate(paths, hazards="weibull", dependence=True, covariates=x)
        .qal_survival(Q, {"well": 1, "ill": 0.3})
        .tidy()
        for x in ("ph", "aft")
    )
    assert_allclose(aft[["estimate", "se"]], ph[["estimate", "se"]], rtol=1e-4)


def test_densities_of_competing_paths_and_of_repeated_rates():
    model = jc.StateModel(laws("competing"), "a")
    slope = -np.diff(estimates(model.qal_survival([9.999, 10.001], W))) / 0.002
    assert_allclose(estimates(model.qal_density(10, W)), slope, rtol=1e-6)
    chain = zip(["ab", "bc", "cd", "dz"], [0.1, 0.1, 0.3, 0.3], strict=True)
    model = jc.StateModel({tuple(pair): jc.Exponential(rate) for pair, rate in chain}, "a")
    first, second = (stats.gamma(2, scale=1 / rate).pdf for rate in (0.1, 0.3))
    expected = integrate.quad(lambda x: first(x) * second(10 - x), 0, 10)[0]
    assert_allclose(estimates(model.qal_density(10, dict.fromkeys("abcd", 1))), expected, rtol=1e-7)


def test_the_multilevel_models_summaries():
    stays, options = jc.simulate.inpatient_stays(1500, 50), {"cost": "charge", "model": "log"}
    small, large = (
        jc.cost_regression(stays, "days + comorbid", random_by="hospital", random=x, **options)
        for x in ("1", "days")
    )
    between, within, icc = small.variance_components()["estimate"]
    assert icc == pytest.approx(between / (between + within))
    gain = 2 * (large.log_likelihood - small.log_likelihood)
    test = large.compare(small).iloc[0]
    assert test["p_value"] == pytest.approx(stats.chi2.sf(gain, [1, 2]).mean())
    assert small.aic == pytest.approx(2 * 5 - 2 * small.log_likelihood)
    assert large.bic == pytest.approx(np.log(1500) * 7 - 2 * large.log_likelihood)


def test_the_symmetric_interval_of_the_ratio_is_the_delta_methods():
    curve = jc.cost_effectiveness_curve(
        jc.simulate.trial_data(0, 60), [1000], comparator="standard"
    )
    keys = [("new vs standard", term, 1000) for term in ("cost", "effect")]
    found, covariance = curve.icers().iloc[0], curve.vcov().loc[keys, keys].to_numpy()
    cost, effect = curve.tidy().set_index(["group", "term", "time"]).loc[keys, "estimate"]
    slopes = np.array([1, -cost / effect]) / effect
    width = 2 * 1.959964 * np.sqrt(slopes @ covariance @ slopes)
    assert found["symmetric_high"] - found["symmetric_low"] == pytest.approx(width)


def test_coefficients_by_stratum_of_visits_are_those_of_separate_fits():
    subjects, events, _ = jc.simulate.visit_tables(0, 600)

    def fit(people, **options):
        data = jc.RecurrentData(
            people,
            events[events["id"].isin(people["id"])],
            id="id",
            end="end",
            time="day",
            changing=[],
        )
        return np.sort(estimates(jc.recurrent_model(data, "age", time_varying="age", **options)))

    apart = np.concatenate([fit(part) for _, part in subjects.groupby("male")])
    assert_allclose(fit(subjects, strata="male", by_stratum=True), np.sort(apart), rtol=1e-5)
