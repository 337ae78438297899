"""Hazard ratios and uncertain inputs beside fitted hazards."""

import numpy as np
import pytest
from scipy import stats

import jaxcost as jc

DEATH = ("alive", "dead")
RATIO = jc.Uncertain(0.6, se=0.09, law="gamma", name="ratio")
PRICE = jc.Uncertain(300, se=40, name="price")
TIMES = np.array([1.0, 4.0])


@pytest.fixture(scope="module")
def table():
    model = jc.StateModel({DEATH: jc.Exponential(0.25)}, "alive")
    return model.sample(120, seed=0, censoring=8.0)


@pytest.fixture(scope="module")
def paths(table):
    roles = {name: name for name in ("id", "start", "stop", "state", "to")}
    return jc.StateData(table, **roles)


@pytest.fixture(scope="module")
def fitted(paths):
    return jc.multistate(paths, hazards="exponential")


def compare(model, horizon):
    values = {
        "old": model.present_value(horizon, state_costs={"alive": 0}),
        "new": model.with_hazard_ratios({DEATH: RATIO}).present_value(
            horizon, state_costs={"alive": PRICE}
        ),
    }
    return jc.compare_present_values(values, comparator="old", wtp=1000)


@pytest.fixture(scope="module")
def comparison(fitted):
    return compare(fitted, 7)


@pytest.fixture(scope="module")
def exact(table):
    """The net benefit, the estimated rate, and the error of its logarithm."""

    def benefit(rate, ratio=RATIO.value, price=PRICE.value, wtp=1000):
        old, new = (-np.expm1(-7 * x) / x for x in (rate, rate * ratio))
        return wtp * (new - old) - price * new

    deaths = table["to"].notna().sum()
    return benefit, deaths / table["stop"].sum(), deaths**-0.5


def alive(model):
    return model.occupancy(TIMES).tidy().query("state == 'alive'")[["estimate", "se"]].to_numpy().T


@pytest.mark.parametrize("hazards", ["weibull", "nonparametric"])
def test_a_ratio_raises_survival_to_its_power_and_adds_its_error(paths, hazards):
    fit = jc.multistate(paths, hazards=hazards)
    (plain, error), found = alive(fit), alive(fit.with_hazard_ratios({DEATH: RATIO}))
    expected = plain**0.6
    parts = 0.6 * expected / plain * error, expected * np.log(plain) * RATIO.se
    np.testing.assert_allclose(found, [expected, np.hypot(*parts)], rtol=1e-6)


def test_known_laws_take_uncertain_parameters_and_ratios_multiply():
    rate, shape = jc.Uncertain(0.3, se=0.05, name="rate"), jc.Uncertain(1.5, se=0.1, name="shape")
    model = jc.StateModel({DEATH: jc.Weibull(rate, shape)}, "alive")
    twice = model.with_hazard_ratios({DEATH: RATIO}).with_hazard_ratios({DEATH: 2})
    total = 1.2 * (0.3 * TIMES) ** 1.5
    relative = [1.5 / 0.3 * 0.05 + 0 * TIMES, np.log(0.3 * TIMES) * 0.1, 0.09 / 0.6 + 0 * TIMES]
    error = np.exp(-total) * total * np.linalg.norm(relative, axis=0)
    np.testing.assert_allclose(alive(twice), [np.exp(-total), error], rtol=1e-6)
    plain = jc.StateModel({DEATH: jc.Weibull(0.3, 1.5)}, "alive")
    assert model.sample(5).equals(plain.sample(5))
    with pytest.raises(jc.DataError, match="hazard ratio of alive → dead must be above zero"):
        model.with_hazard_ratios({DEATH: -RATIO})


def test_patients_and_inputs_share_one_error(comparison, exact):
    benefit, rate, error = exact
    steps = [(rate * np.exp(x * error),) for x in (1e-5, -1e-5)]
    steps += [(rate, RATIO.value + x * RATIO.se) for x in (1e-5, -1e-5)]
    steps += [(rate, RATIO.value, PRICE.value + x * PRICE.se) for x in (1e-5, -1e-5)]
    parts = np.diff(np.reshape([benefit(*x) for x in steps], (3, 2))).ravel() / 2e-5
    assert comparison.net_benefit()["se"].item() == pytest.approx(np.linalg.norm(parts), rel=1e-5)
    shares = comparison.sensitivity().set_index("input")["share"]
    expected = parts**2 / (parts @ parts)
    np.testing.assert_allclose(shares[["fitted models", "ratio", "price"]], expected, rtol=1e-4)


def test_probabilistic_draws_take_the_log_rate_from_its_normal_law(comparison, exact):
    benefit, rate, error = exact
    draws = comparison.probabilistic(2000).draws()
    grid = rate * np.exp(np.linspace(6, -6, 20_001) * error)
    rates = np.interp(draws["effect: old"], -np.expm1(-7 * grid) / grid, grid)
    assert stats.kstest(np.log(rates / rate) / error, "norm").statistic < 2 / np.sqrt(2000)
    found = 1000 * (draws["effect: new"] - draws["effect: old"]) - draws["cost: new"]
    np.testing.assert_allclose(found, benefit(rates, draws["ratio"], draws["price"]), atol=0.01)


def test_the_value_of_the_patients_data_is_its_integral(comparison, exact):
    benefit, rate, error = exact
    points = (np.arange(2000) + 0.5) / 2000
    rates, ratios = rate * np.exp(error * stats.norm.ppf(points)), RATIO.quantiles(points)
    means = benefit(rates[:, None], ratios, wtp=1250).mean(axis=1)
    expected = np.maximum(means, 0).mean() - max(means.mean(), 0)
    (row,) = comparison.evppi("fitted models", 1250, draws=2000).itertuples()
    assert abs(row.evppi - expected) < 3 * row.mc_se < expected


def test_a_bootstrap_refits_and_draws_and_the_weights_function_holds_the_inputs(comparison, x64):
    analytic, again = comparison.net_benefit()["se"].item(), comparison.bootstrap(1000)
    assert again.net_benefit()["se"].item() == pytest.approx(analytic, rel=0.1)
    np.testing.assert_allclose(
        comparison.as_function()(np.ones(120)), comparison.tidy()["estimate"]
    )


def test_steps_are_bootstrapped_and_not_drawn(paths):
    comparison = compare(jc.multistate(paths), 7)
    with pytest.raises(jc.DataError, match=r"Use bootstrap\(\)"):
        comparison.probabilistic()
    table = comparison.evppi_of_each(draws=500).set_index("input")["evppi"]
    assert table["everything"] == pytest.approx(comparison.bootstrap(500).evpi()["evpi"].item())
    assert 0 < table["ratio"] < table["everything"]


def test_an_input_may_multiply_a_function_a_schedule_or_a_utility():
    model = jc.StateModel({DEATH: jc.Exponential(0.25)}, "alive", time_unit="years")
    costs = {
        "drug": PRICE * jc.Schedule(1, every=1, times=2),
        "care": PRICE * (lambda t: np.exp(-t) / 2) * 2,
    }
    found = model.present_value(200, state_costs={"alive": costs}).tidy()
    each = np.array([1 + np.exp(-0.25), 1 / 1.25, 1.8 + np.exp(-0.25)])
    np.testing.assert_allclose(found[["estimate", "se"]], np.outer(each, [300, 40]), rtol=1e-4)
    found = model.mean_qal({"alive": RATIO}).tidy()
    np.testing.assert_allclose(found[["estimate", "se"]], [[2.4, 0.36]], rtol=1e-5)
    with pytest.raises(jc.DataError, match="present_value take Uncertain"):
        model.qal_survival([1], {"alive": RATIO})


def test_nameless_twins_are_one_input_and_say_so():
    model = jc.StateModel({DEATH: jc.Exponential(0.25)}, "alive")
    costs = [jc.Uncertain(10, se=1), jc.Uncertain(10, se=1)]
    with pytest.warns(jc.DataWarning, match="taken as one input"):
        found = model.present_value(200, state_costs={"alive": costs})
    assert found.tidy()["se"].iloc[-1] == pytest.approx(8, rel=1e-5)


@pytest.mark.parametrize("kind", ["ratio", "partitioned ratio", "partitioned shape"])
def test_draws_and_thresholds_never_use_a_ratio_or_a_shape_below_zero(kind):
    wide = jc.Uncertain(0.5, se=0.25, name="wide")
    old = jc.partitioned_survival({"alive": jc.Exponential(0.2)})
    new = old.with_hazard_ratios({"alive": wide})
    if kind == "ratio":
        old = jc.StateModel({DEATH: jc.Exponential(0.2)}, "alive")
        new = old.with_hazard_ratios({DEATH: wide})
    elif kind == "partitioned shape":
        new = jc.partitioned_survival({"alive": jc.Weibull(0.2, wide)})
    values = {
        name: model.present_value(7, state_costs={"alive": cost})
        for name, model, cost in (("old", old, 0), ("new", new, 19))
    }
    comparison = jc.compare_present_values(values, comparator="old", wtp=20)
    with pytest.warns(jc.DataWarning, match="drawn below 0"):
        drawn = comparison.probabilistic(300)
    assert drawn.failed_replicates == (wide.draw(300) <= 0).sum() > 0
    with pytest.warns(jc.DataWarning, match="does not turn between 0 and"):
        comparison.threshold("wide")
