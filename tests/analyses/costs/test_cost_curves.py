import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxcost as jc
from jaxcost import kernels
from jaxcost.analyses.costs.estimation import curve_increments
from jaxcost.inference import increments
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import bucket
from simulations.plain import icer_curves as plain
from tests.kernels.costs.test_costs import arrays
from tests.samples import complete_arms, cost_data, tied_table

NUMBERS = ["estimate", "se", "lower", "upper"]
ARM = {"scale": 5, "shape": 1, "initial": (10, 30), "yearly": (10, 30), "terminal": (50, 100)}
ARM |= {"terminal_lead": 1, "longest_follow_up": 12.5}


def at(curve, time):
    return curve.tidy().query("time == @time").drop(columns="time").reset_index(drop=True)


@pytest.mark.parametrize("effect", ["life", "survival", "qaly"])
def test_at_every_time_the_curve_is_the_analysis_with_that_horizon(effect):
    data = cost_data(tied_table(arms=3), group="arm")
    options = {"comparator": 1, "effect": effect, "discount": 0.04}
    curve = jc.cost_effectiveness_curve(data, [8, 2.5, 5], **options)
    for time in (2.5, 5, 8):
        single = jc.cost_effectiveness(data, time, **options)
        pd.testing.assert_frame_equal(at(curve, time), single.tidy(), rtol=1e-8)
    assert_allclose(curve.vcov().iloc[-12:, -12:], single.vcov(), rtol=1e-7, atol=1e-12)
    assert_allclose(
        curve.net_benefit(900).query("time == 8")[NUMBERS], single.net_benefit(900)[NUMBERS]
    )


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_so_it_is_after_a_bootstrap_and_with_clusters_that_span_arms(cluster):
    data = cost_data(tied_table(arms=2).assign(centre=lambda t: t["id"] // 4), group="arm")
    curve = jc.cost_effectiveness_curve(data, [4, 8], comparator=0, cluster=cluster)
    single = jc.cost_effectiveness(data, 8, comparator=0, cluster=cluster)
    assert_allclose(at(curve, 8)[NUMBERS], single.tidy()[NUMBERS], rtol=1e-8)
    curve, single = curve.bootstrap(200, 3), single.bootstrap(200, 3)
    assert_allclose(at(curve, 8)[NUMBERS], single.tidy()[NUMBERS], rtol=1e-6)
    assert_allclose(curve.replicates().iloc[:, 6:], single.replicates())
    assert_allclose(np.diag(curve.vcov()), curve.tidy()["se"] ** 2)


def test_autodiff_influence_is_the_appendixs(x64):
    time, dead, when, amount = plain.draw_arm(np.random.default_rng(0), ARM, 200)
    grid = np.array([1.5, 4, 8])
    values, scores = plain.curves(time, dead, when, amount, grid)
    moment = np.minimum(when, time[:, None]).ravel()
    records = kernels.Records(jnp.repeat(jnp.arange(200), 12), moment, moment, amount.ravel())
    sample = jax.jit(kernels.curve_sample)(time, dead, records, grid)
    assert_allclose(jax.jit(kernels.cost_curves)(sample, jnp.ones(200)), values, rtol=1e-12)
    found = jax.jit(jax.jacrev(kernels.cost_curves, 1))(sample, jnp.ones(200))
    assert_allclose(np.moveaxis(found, 2, 0), scores, atol=1e-12)


def test_the_fused_influence_is_autodiffs_with_ties_spans_and_discounting(x64):
    sample = jax.jit(kernels.curve_sample)(
        *arrays(tied_table()), jnp.array([0, 2.5, 5, 8]), 0.05, 0.02
    )
    values, scores = jax.jit(kernels.curve_influence)(sample)
    assert_allclose(values, jax.jit(kernels.cost_curves)(sample, jnp.ones(60)), rtol=1e-12)
    expected = jax.jit(jax.jacrev(kernels.cost_curves, 1))(sample, jnp.ones(60))
    assert_allclose(scores, np.moveaxis(expected, 2, 0), atol=1e-10)


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize(
    ("effect", "ward", "dense"),
    [("life", None, False), ("qaly", "within", False), ("survival", "across", True)],
)
def test_one_pass_gives_the_moments_and_draws_of_autodiff(effect, ward, dense, monkeypatch):
    """Nothing is paid before time 1, and in one arm all have died by time 7."""
    table = tied_table(arms=2).query("start >= 1 and (arm == 0 or stop <= 7)")
    table = table.assign(
        time=np.minimum(table["time"], 10 - 3 * table["arm"]),
        dead=table["dead"] | table["arm"] & (table["time"] >= 7),
        within=table["id"] // 6 * 2 + table["arm"],
        across=table["id"] // 4,
    )
    monkeypatch.setattr(increments, "_UNITS_AT_ONCE", 7)
    monkeypatch.setattr(curve_increments, "_RECORDS_AT_ONCE", 50)
    if not dense:
        monkeypatch.setattr("jaxcost.data.costs.arrays._LARGEST_TABLE", 0)
    options = {"effect": effect, "cluster": ward, "discount": 0.04}
    options |= {} if effect == "survival" else {"effect_discount": 0.02}
    data = cost_data(table, group="arm")
    quick = jc.cost_effectiveness_curve(data, [1, 7], comparator=0, **options)._estimates
    assert (quick.stepwise[0].arms[0].sample.amounts[0].spans is None) == dense
    points = len(quick.values)
    general = Curves.side_by_side(quick.samples, (bucket(points), 2), points, 0.95)
    assert_allclose(quick.values, general.values, rtol=1e-12)
    assert_array_equal(quick.se() == 0, general.se() == 0)
    some = np.arange(0, points, 3)
    found, expected = (
        (*x.moments(), x.draws(100, 5, some).reshape(-1, 4)) for x in (quick, general)
    )
    # The multipliers are in single precision, and each route compiles its own.
    for a, b, tolerance in zip(found, expected, (1e-11, 1e-11, 1e-6), strict=True):
        scale = np.abs(b).max(axis=0) + 1e-300
        assert_allclose(a / scale, b / scale, rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def trial():
    return jc.simulate.trial_data(seed=0)


@pytest.fixture(scope="module")
def curve(trial):
    return jc.cost_effectiveness_curve(trial, [365, 730, 1461], comparator="standard")


def test_the_grid_changes_no_estimate_window_or_band(trial, curve):
    other = jc.cost_effectiveness_curve(trial, [500, 730, 1000.5, 1461], comparator="standard")
    pd.testing.assert_frame_equal(at(other, 730), at(curve, 730), rtol=1e-10)
    assert other.start == curve.start
    assert_allclose(
        other.bands().iloc[-1][NUMBERS].tolist(), curve.bands().iloc[-1][NUMBERS].tolist()
    )


@pytest.mark.filterwarnings("ignore:The symmetric band")
def test_critical_values_are_those_of_the_curves_own_normal_law(trial):
    start = 500
    first = jc.cost_effectiveness_curve(trial, [1461], comparator="standard", start=start)
    times = first._grid.times[first._grid.times >= start]
    dense = jc.cost_effectiveness_curve(trial, times, comparator="standard", start=start)
    covariance = (
        dense.vcov().sort_index().sort_index(axis=1).loc["new vs standard", "new vs standard"]
    )
    rng = np.random.default_rng(0)

    def largest(term):
        block = covariance.loc[term, term].to_numpy()
        block = block / np.sqrt(np.outer(np.diag(block), np.diag(block)))
        return np.abs(
            rng.multivariate_normal(0 * times, block, 40_000, method="eigh", tol=1e-6)
        ).max(axis=1)

    expected = {
        ("icer", "Sb_S"): largest("icer"),
        ("icer", "Fb_S"): largest("icer"),
        ("icer", "Fb_F"): np.maximum(largest("cost"), largest("effect")),
        ("cost", "Fb_F"): largest("cost"),
    }
    for (term, form), draws in expected.items():
        band = (
            first.bands(term, form=form, multipliers=8000)
            .query("group == 'new vs standard'")
            .iloc[0]
        )
        assert_allclose(band["critical"], np.quantile(draws, 0.95), atol=0.06)
        if form == "Sb_S" or term == "cost":
            assert_allclose(band["upper"] - band["estimate"], band["critical"] * band["se"])
        else:
            benefit = first.net_benefit([band["lower"], band["upper"]])
            assert_allclose(np.abs(benefit["estimate"] / benefit["se"]), band["critical"])


@pytest.mark.filterwarnings("ignore:The effects are equal")
def test_the_window_and_the_time_from_which_it_pays(trial, curve):
    times = curve._grid.times[curve._grid.fine]
    dense = jc.cost_effectiveness_curve(trial, times, comparator="standard", wtp=200)
    effect = dense.tidy().query("group == 'new vs standard' and term == 'effect'")
    assert dense.start == {"new vs standard": effect.query("lower > 0 or upper < 0")["time"].min()}
    found, benefit = dense.cost_effective_from().iloc[0], dense.net_benefit()
    for name, table, column in [
        ("time", benefit, "estimate"),
        ("pointwise", benefit, "lower"),
        ("simultaneous", dense.bands("net_benefit"), "lower"),
    ]:
        assert (table.loc[table["time"] >= found[name], column] > 0).all()
        assert table.loc[table["time"] < found[name], column].iloc[-1] <= 0
    assert dense.cost_effective_from(1)["time"][0] == np.inf


@pytest.mark.filterwarnings("ignore:Costs are very skewed")
def test_the_articles_example(reference):
    roles = {
        "id": "id",
        "time": "surv",
        "event": "delta",
        "cost": "cost",
        "start": "start",
        "stop": "stop",
    }
    data = jc.CostData(reference / "hcost.csv", group="trt", **roles)
    curve = jc.cost_effectiveness_curve(data, [730, 1095, 1461], comparator=0)
    for time in (730, 1461):
        expected = jc.cost_effectiveness(data, time, comparator=0).tidy()
        pd.testing.assert_frame_equal(at(curve, time), expected, rtol=1e-8)
    icers, band = curve.icers(), curve.bands()
    assert (band["lower"] < icers["low"]).all()
    assert (band["upper"] > icers["high"]).all()
    assert_allclose((icers["symmetric_low"] + icers["symmetric_high"]) / 2, icers["icer"])
    everyone = jc.cost_effectiveness_curve(jc.CostData(reference / "hcost.csv", **roles), 1461)
    assert_allclose(
        everyone.tidy().loc[0, ["estimate", "se"]].tolist(), [80157.586, 5607.865], atol=5e-4
    )


@pytest.mark.parametrize("kind", ["icer", "cost", "effect", "net_benefit"])
def test_plots_mark_a_band_without_limit(curve, kind):
    ax = curve.plot(Figure().subplots(), kind=kind, wtp=100)
    ax.figure.draw_without_rendering()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert ("band without limit" in labels) == (kind == "icer")
    assert ax.lines[0].get_xdata()[[0, -1]].tolist() == [
        curve.start["new vs standard"] * (kind in ("icer", "effect")),
        1461,
    ]
    assert "Window of the bands" in repr(curve)


def test_bad_input_is_named(trial, curve):
    with pytest.warns(jc.DataWarning, match="equal in new vs standard at time 0"):
        jc.cost_effectiveness_curve(trial, [0, 1461], comparator="standard")
    twins = tied_table()
    twins = pd.concat(
        [twins, twins.assign(arm=1, id=twins["id"] + 100, dead=twins["dead"] * (twins["id"] != 20))]
    )
    level = jc.cost_effectiveness_curve(
        cost_data(twins, group="arm"), [10], comparator=0, effect="qaly", start=None
    )
    with pytest.warns(jc.DataWarning, match="never differ significantly"):
        level.bands()
    for call, message in [
        (
            lambda: jc.cost_effectiveness_curve(trial, [3000], comparator="standard"),
            "largest usable",
        ),
        (lambda: jc.cost_effectiveness_curve(trial, [365]), "Name the comparator"),
        (
            lambda: jc.cost_effectiveness_curve(trial, [365], comparator="new", start=400),
            "start must lie",
        ),
        (
            lambda: jc.cost_effectiveness_curve(cost_data(twins, start=None, stop=None), [5]),
            "dated costs",
        ),
        (curve.net_benefit, "wtp="),
        (lambda: curve.bands(form="Fieller"), "form must be one of"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()


def test_where_all_have_died_the_effects_are_equal():
    old, new = np.linspace(0.5, 8, 30), np.linspace(2, 10, 31)
    data = complete_arms(old=(1000 * old, old), new=(1000 * new, new))
    with pytest.warns(jc.DataWarning, match="equal in new vs old at time 10"):
        curve = jc.cost_effectiveness_curve(
            data, [0.7, 2.3, 10], comparator="old", effect="survival"
        )
    assert curve.icers()["time"].tolist() == [0.7, 2.3, 10]
    assert curve.icers().iloc[-1][["effect", "icer", "label"]].tolist() == [0, np.inf, "dominated"]


@pytest.mark.filterwarnings("ignore:The effects are equal")
def test_a_short_dip_between_scheduled_payments_is_seen():
    people = pd.DataFrame({"id": range(60), "arm": np.arange(60) % 2, "time": 10, "dead": 0})
    entry = people.assign(stop=0, cost=people["id"] + 1000 * (people["arm"] == 0))
    table = pd.concat([entry, people.assign(stop=5.08 - 0.06 * people["arm"], cost=5000)])
    curve = jc.cost_effectiveness_curve(cost_data(table, start=None, group="arm"), 10, comparator=0)
    assert curve.cost_effective_from(100).iloc[0, 3:].tolist() == [5.08] * 3
