from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.data.survival import cox_arrays
from jaxcost.inference import infer
from jaxcost.inference.samples import linearise
from jaxcost.kernels import fit_cox
from jaxcost.kernels.numerics.fits import reported
from jaxcost.kernels.survival import cox as kernel


@pytest.fixture(scope="module")
def table():
    """Simulated start-stop rows with heavy ties, two to a subject."""
    rng = np.random.default_rng(0)
    x, arm, start = rng.integers(0, 3, 300), rng.integers(0, 2, 300), rng.integers(0, 4, 300)
    stop = start + np.ceil(rng.exponential(6 * np.exp(-0.4 * x + 0.3 * arm))).clip(1, 12)
    columns = {"id": np.arange(300) // 2, "x": x, "arm": np.array(["old", "new"])[arm]}
    columns |= {"site": rng.integers(0, 2, 300), "start": start, "stop": stop}
    return pd.DataFrame(columns | {"dead": rng.random(300) < 0.7, "w": rng.uniform(0.5, 2, 300)})


def fit(table, formula="x + arm", **options):
    return jc.cox(
        table,
        formula,
        **{"time": "stop", "entry": "start", "event": "dead", "cluster": "id"} | options,
    )


@pytest.mark.parametrize("layout", ["constant", "patterns", "rows"])
def test_the_fused_derivatives_are_autodiffs(x64, monkeypatch, table, layout):
    monkeypatch.setattr(cox_arrays, "_LARGEST_TABLE", 10**6 * (layout == "patterns"))
    model = fit(
        table, strata="site", weights="w", time_varying=None if layout == "constant" else "x"
    )._fit.model
    data = model.data
    assert (data.varying is not None and data.varying.pattern is not None) == (layout == "patterns")
    beta = jnp.array([0.3, -0.2, 0.1])[: len(model.names)]
    weights = jnp.asarray(np.random.default_rng(1).integers(0, 3, len(data.sets.weight)), float)
    value = partial(kernel.log_likelihood, data, weights=weights)
    expected = jax.jit(lambda b: (value(b), jax.grad(value)(b), -jax.hessian(value)(b)))(beta)
    found = jax.jit(lambda b: kernel.derivatives(data, kernel.prepare(data, weights), b))(beta)
    for pair in zip(found, expected, strict=True):
        assert_allclose(*pair, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:Each row is taken")
@pytest.mark.parametrize(("ties", "cluster"), [("efron", "id"), ("breslow", None)])
def test_the_fused_influence_is_autodiffs(table, ties, cluster):
    table = table.assign(x=table["x"] + table["w"], w=table["w"] * (table.index % 9 > 0))
    found = fit(table, strata="site", weights="w", ties=ties, cluster=cluster)._fit
    assert found.data.varying is None
    assert_allclose(found.influence, linearise(found.sample(reported, np.eye(2)))[1], atol=1e-12)


def test_rows_that_are_summed_in_blocks_give_the_fit_of_weighted_rows(table, monkeypatch):
    monkeypatch.setattr(cox_arrays, "_LARGEST_TABLE", 0)
    table, copies = table.assign(x=table["x"] + table["w"]), 700
    rows = table.loc[table.index.repeat(copies)].reset_index(drop=True)
    many = fit(rows.assign(copy=rows.index), ties="breslow")
    assert many._fit.data.varying is None
    few = fit(table.assign(w=copies), weights="w", ties="breslow")
    assert_allclose(*(x.tidy()[["estimate", "se"]] for x in (many, few)), rtol=1e-8)


@pytest.mark.parametrize("time_varying", [None, "x"])
def test_a_bootstrap_replicate_is_a_weighted_refit(table, time_varying):
    draws = fit(table, time_varying=time_varying).bootstrap(50).replicates()
    counts = infer(lambda _, w: w, None, 150).bootstrap(50).replicates()
    for at in range(3):
        weighted = table.assign(w=counts[at][table["id"]])
        for rows in (weighted, weighted[weighted["w"] > 0]):
            expected = fit(rows, weights="w", time_varying=time_varying).tidy()["estimate"]
            assert_allclose(draws.iloc[at], expected, atol=1e-5)


def test_every_kind_of_bootstrap_interval_is_near_the_robust_one(table):
    robust = fit(table)
    resampled = robust.bootstrap(2000, interval="studentized", progress=False)
    for interval in ("percentile", "bca", "studentized"):
        gap = (
            resampled.with_interval(interval).tidy()[["lower", "upper"]]
            - robust.tidy()[["lower", "upper"]]
        )
        assert (gap.abs().max(axis=1) < 0.3 * robust.tidy()["se"]).all()


@pytest.mark.parametrize("time_varying", [None, "x"])
def test_robust_errors_of_a_prediction_are_its_derivatives_in_the_weights(table, time_varying):
    few = table.assign(id=table["id"] % 20)
    options = {"strata": "site", "time_varying": time_varying, "weights": "w"}

    def predicted(rows):
        return fit(rows, **options).predict({"x": 2, "arm": "old", "site": [0, 1]}, [3, 7])

    def nudged(id, step):
        return predicted(few.assign(w=few["w"] * (1 + step * (few["id"] == id))))._estimates.values

    slopes = np.array([(nudged(id, 1e-4) - nudged(id, -1e-4)) / 2e-4 for id in range(20)])
    assert_allclose(predicted(few).vcov(), slopes.T @ slopes, rtol=1e-5)
    assert_allclose(predicted(few).tidy()["se"] ** 2, (slopes**2).sum(axis=0), rtol=1e-5)


def test_stratum_specific_coefficients_are_separate_fits(table):
    joint = fit(table, strata="site", by_stratum=True, variance="model")
    alone = fit(table[table["site"] == 1], variance="model")
    assert joint.tidy()["term"][2] == "x | 1"
    assert_allclose(joint.tidy().iloc[2:, 1:], alone.tidy().iloc[:, 1:], rtol=1e-7)
    profile = {"x": 1, "arm": "new", "site": 1}
    pd.testing.assert_frame_equal(
        joint.predict(profile).tidy(), alone.predict(profile).tidy(), rtol=1e-7
    )
    assert joint.compare(fit(table, strata="site"))["df"].tolist() == [2, 2]
    assert joint.wald_tests()["df"].tolist() == [2, 2]


def test_a_model_without_covariates_is_nelson_aalen(table):
    found = fit(table, "1", ties="breslow").baseline().tidy()
    expected = jc.nelson_aalen(table, time="stop", entry="start", event="dead", cluster="id").tidy()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
    assert fit(table, "1").compare(fit(table))["df"][0] == 2


def test_order_units_rounding_and_column_types_change_nothing(table):
    expected = fit(table).tidy()
    noise = 1 + np.random.default_rng(0).uniform(-1e-12, 1e-12, (2, 300))
    for changed in (
        table.sample(frac=1, random_state=0),
        table.assign(x=table["x"] + 5e6),
        table.assign(start=table["start"] / 7 * noise[0], stop=table["stop"] / 7 * noise[1]),
        table.convert_dtypes(),
        table.astype({"arm": pd.CategoricalDtype(["new", "unused", "old"]), "x": np.int8}),
    ):
        pd.testing.assert_frame_equal(fit(changed).tidy(), expected, rtol=1e-7)


@pytest.mark.parametrize("size", [40, 600])
def test_the_simulation_kernel_is_the_same_fit(x64, table, size):
    rows = table.sample(size, replace=True, random_state=0)
    expected = jc.cox(
        rows, "x + site", time="stop", event="dead", ties="breslow", weights="w", variance="model"
    )
    found = jax.jit(fit_cox)(
        *(rows[c].to_numpy(float) for c in (["x", "site"], "stop", "dead", "w"))
    )
    assert found.status == 0
    assert_allclose(found.parameters, expected.tidy()["estimate"], rtol=1e-7)
    assert_allclose(found.covariance, expected.vcov(), rtol=1e-4)


def test_failures_under_vmap_are_a_status(x64):
    time, event = jnp.arange(1.0, 9), jnp.ones(8, bool)
    x = jnp.array([[1.0, 0, 0, 1, 1, 0, 1, 0], [1, 1, 1, 1, 0, 0, 0, 0], [1] * 8])[:, :, None]
    found = jax.vmap(fit_cox, (0, None, None))(x, time, event)
    assert found.status.tolist() == [0, 1, 2]
    assert np.isnan(found.parameters[1:]).all()


@pytest.mark.filterwarnings("ignore:Of the 150 clusters, rare")
def test_replicates_with_an_infinite_coefficient_are_counted(table):
    rare = table.assign(
        rare=table["id"].isin(table.loc[table["dead"], "id"].unique()[:2]).astype(int)
    )
    with pytest.warns(jc.DataWarning, match="gave no estimate"):
        resampled = fit(rare, "x + rare").bootstrap(500)
    assert 0.08 * 500 < resampled.failed_replicates < 0.3 * 500
    assert resampled.replicates()["rare"].abs().max() < 6


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (
            lambda t: t.assign(x=t["x"].where(t.index != 7)),
            "bs(x, df=3)",
            {},
            "'x' has missing values in row 7",
        ),
        (lambda t: t, "x + arms", {}, "Did you mean 'arm'"),
        (lambda t: t, "dead ~ x", {}, "only the covariates"),
        (lambda t: t, "x +* arm", {}, "Cannot read the formula"),
        (lambda t: t, "np.log(x)", {}, "'np.log\\(x\\)' is not a finite number in rows"),
        (lambda t: t.assign(z=0.1), "x + z", {}, "'z' is constant"),
        (lambda t: t, "x + site", {"strata": "site"}, "'site' is constant within every stratum"),
        (
            lambda t: t.assign(z=2 * t["x"] - t["site"]),
            "x + arm + site + z",
            {},
            "'z' is collinear with 'x', 'site'",
        ),
        (
            lambda t: t.assign(dead=t["dead"] & (t["x"] < 2)),
            "C(x)",
            {},
            "'x' has no events at level 2",
        ),
        (
            lambda t: t.assign(dead=t["dead"] & (t["site"] == 1)),
            "site",
            {},
            "'site' has no events at level 0",
        ),
        (
            lambda t: t.assign(dead=t["dead"] & (t["site"] == 1)),
            "x",
            {"strata": "site", "by_stratum": True},
            "no events in stratum '0'",
        ),
        (lambda t: t.assign(dead=0), "x", {}, "no events"),
        (
            lambda t: t.assign(stop=t["stop"].mask(t.index == 4, t["start"])),
            "x",
            {},
            "not after column 'start' in row 4",
        ),
        (
            lambda t: t.assign(start=t["stop"] - 1),
            "x + stop",
            {},
            "'stop' is constant, or collinear with others, among those at risk",
        ),
        (lambda t: t.assign(w=-t["w"]), "x", {"weights": "w"}, "'w' is negative"),
        (lambda t: t, "x", {"time_varying": "arm"}, "not a term of the formula"),
        (
            lambda t: t,
            "x",
            {"time_varying": {"x": lambda t: jnp.log(t - 1)}},
            "not finite at the event time 1",
        ),
    ],
)
def test_bad_input_is_named_before_fitting(table, change, formula, options, message):
    with pytest.raises(jc.DataError, match=message):
        fit(change(table), formula, **options)


@pytest.mark.parametrize(
    "sorter", [lambda t: -t["stop"] - 0.5 * ~t["dead"], lambda t: (t["stop"] < 4) * 1e6]
)
def test_an_infinite_coefficient_is_reported_with_its_column(table, sorter):
    with pytest.raises(jc.ConvergenceError, match=r"of 'z' \(toward \+∞\) is infinite"):
        fit(table.assign(z=sorter), "x + z")


def test_what_does_not_stop_a_fit_gets_a_warning(table):
    with pytest.warns(jc.DataWarning, match="no events in stratum '0'"):
        fit(table.assign(dead=table["dead"] & (table["site"] == 1)), strata="site")
    with pytest.warns(jc.DataWarning, match="Each row is taken as a subject"):
        fit(table, cluster=None).bootstrap(50)


def test_bad_profiles_and_comparisons_are_named(table):
    model = fit(table, "C(x) + arm", strata="site")
    good = {"x": 1, "arm": "old", "site": 0}
    for change, message in [
        ({"arm": "newer"}, r"'arm' has a level .* row 0 \(newer\). Its levels are new, old"),
        ({"x": 5}, "'x' has a level"),
        ({"site": 3}, "not seen the stratum"),
        ({"x": None}, "'x' has missing values"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            model.predict(good | change)
    for other, message in [
        (fit(table, "w", strata="site"), "not nested"),
        (fit(table, "x"), "differ in strata"),
        (fit(table[1:], "x", strata="site"), "different rows"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            model.compare(other)


def test_plots_show_the_ratios_and_the_model_over_the_curves(table):
    model = fit(table, "arm")
    ax = model.plot(Figure().subplots())
    assert_allclose(ax.lines[0].get_xdata(), np.exp(model.tidy()["estimate"]))
    observed = jc.kaplan_meier(table, time="stop", entry="start", event="dead", group="arm")
    predicted = model.predict(pd.DataFrame({"arm": ["old"]}, index=["old"]))
    for log_log in (False, True):
        ax = observed.plot(Figure().subplots(), model=predicted, log_log=log_log)
        ax.figure.draw_without_rendering()
        survival = predicted.tidy()["estimate"]
        assert_allclose(ax.lines[2].get_ydata(), -np.log(survival) if log_log else survival)
    assert "Hazard ratios" in repr(model)
    assert "<table>" in observed._repr_html_()


@pytest.mark.parametrize(
    ("values", "formula", "profile"),
    [
        (lambda t: t["x"].astype("category"), "k", [0, 1, 2]),
        (lambda t: t["x"], "C(k)", ["0", 1.0, 2]),
        (lambda t: t["x"] > 0, "C(k)", [0, 1]),
        (lambda t: 1 * (t["x"] > 0), "C(k)", [False, True]),
        (lambda t: pd.cut(t["x"], [-1, 0, 1, 2]), "k", [pd.Interval(a, a + 1) for a in (-1, 0, 1)]),
    ],
)
def test_a_profiles_level_is_coded_as_the_datas_was(table, values, formula, profile):
    model = fit(table.assign(k=values), formula, variance="model")
    hazards = model.predict({"k": profile}, [5], kind="cumulative_hazard").tidy()["estimate"]
    assert_allclose(hazards[1:] / hazards[0], model.hazard_ratios()["estimate"])


def test_formulas_that_would_mislead_are_refused(table):
    with pytest.raises(jc.DataError, match="depends on the other rows"):
        fit(table, "x.rank() + arm").predict({"x": 2, "arm": "old"})
    with pytest.raises(jc.DataError, match="no powers"):
        fit(table, "x + x^2")
    with pytest.raises(jc.DataError, match="backticks"):
        fit(table.rename(columns={"x": "ph.ecog"}), "C(ph.ecog)")
    assert len(fit(table, "(x + arm)**2 + I(x**2)", time_varying={"x": np.log}).tidy()) == 5


def test_a_covariate_that_drifts_with_time_gives_the_same_fit(table):
    period = table["id"] % 4
    shifted = table.assign(start=table["start"] + 20 * period, stop=table["stop"] + 20 * period)
    expected = fit(shifted).tidy()
    drift = period / expected["estimate"][0]
    pd.testing.assert_frame_equal(
        fit(shifted.assign(x=table["x"] + 4 * drift)).tidy(), expected, rtol=1e-5
    )
    with pytest.warns(jc.DataWarning, match="may have lost digits"):
        steep = fit(shifted.assign(x=table["x"] + 6 * drift))
    assert_allclose(steep.tidy()["estimate"], expected["estimate"], rtol=1e-5)


def test_a_bootstrap_of_rows_that_count_people_gets_a_warning(table):
    with pytest.warns(jc.DataWarning, match="not the people"):
        jc.kaplan_meier(table.assign(w=100), time="stop", event="dead", weights="w").bootstrap(50)
    alone = table.assign(id=table["id"] * (table["arm"] == "new"))
    with pytest.raises(jc.DataError, match="one cluster in group 'old'"):
        jc.kaplan_meier(alone, time="stop", event="dead", group="arm", cluster="id")
