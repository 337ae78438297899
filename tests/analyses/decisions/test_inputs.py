"""Uncertain inputs in a decision, against closed forms and nested Monte Carlo."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcost as jc
from simulations.plain import decision
from simulations.plain.decision import BASE, INPUTS, WTP, net_benefit, outcomes


@pytest.fixture(scope="module")
def values():
    return decision.strategies()


@pytest.fixture(scope="module")
def comparison(values):
    return jc.compare_present_values(values, comparator="old", wtp=WTP)


@pytest.fixture(scope="module")
def drawn(comparison):
    return comparison.probabilistic(2000, seed=1)


def slope(name):
    step = 1e-5 * BASE[name]
    ends = [net_benefit(**{name: BASE[name] + side * step}) for side in (-1, 1)]
    return (ends[1] - ends[0]) / (2 * step)


def test_the_error_counts_each_input_once_wherever_it_is_used(comparison):
    row = comparison.net_benefit().iloc[0]
    error = np.linalg.norm([slope(name) * own.se for name, own in INPUTS.items()])
    np.testing.assert_allclose([row["estimate"], row["se"]], [net_benefit(), error], rtol=1e-5)
    assert "delta-method errors from 6 uncertain inputs" in str(comparison)


@pytest.mark.parametrize("how", ["probabilistic", "bootstrap"])
def test_each_draw_is_the_model_at_the_inputs_that_are_exported(comparison, drawn, how):
    table = (drawn if how == "probabilistic" else comparison.bootstrap(50, seed=1)).draws()
    assert list(table) == [*sorted(INPUTS), "cost: old", "effect: old", "cost: new", "effect: new"]
    exact = outcomes(**{name: table[name].to_numpy() for name in INPUTS})
    np.testing.assert_allclose(table.iloc[:, -4:], np.transpose(exact), rtol=1e-4)
    np.testing.assert_array_equal(table["price"], INPUTS["price"].draw(len(table), 1))


def test_a_probabilistic_result_says_what_it_is(drawn):
    assert "2,000 probabilistic draws, seed 1" in str(drawn)
    assert drawn.settings["probabilistic"]
    table = drawn.draws()
    benefit = WTP * (table["effect: new"] - table["effect: old"])
    benefit -= table["cost: new"] - table["cost: old"]
    assert drawn.net_benefit()["probability"].item() == (benefit > 0).mean()
    with pytest.raises(jc.DataError, match="needs a bootstrap"):
        drawn.with_interval("bca")
    with pytest.raises(jc.DataError, match="does not apply to uncertain inputs"):
        drawn.bootstrap(interval="studentized")


def test_sensitivity_has_exact_slopes_and_limits(comparison):
    table = comparison.sensitivity()
    assert sorted(table["input"]) == sorted(INPUTS)
    assert (table["at_high"] - table["at_low"]).abs().is_monotonic_decreasing
    assert table["share"].sum() == pytest.approx(1)
    variance = comparison.net_benefit()["se"].item() ** 2
    for row in table.itertuples():
        own, exact = INPUTS[row.input], slope(row.input)
        limits = own.quantiles([0.025, 0.975]) if own.se else [6400, 9600]
        expected = exact, exact * own.value / net_benefit(), (exact * own.se) ** 2 / variance
        np.testing.assert_allclose((row.derivative, row.elasticity, row.share), expected, rtol=1e-3)
        np.testing.assert_allclose([row.low, row.high], limits)
        ends = [net_benefit(**{row.input: x}) for x in limits]
        np.testing.assert_allclose([row.at_low, row.at_high], ends, atol=0.05)


def test_the_tornado_draws_the_table(comparison):
    table = comparison.sensitivity([10_000, WTP])
    with pytest.raises(jc.DataError, match="one wtp"):
        table.plot()
    own = table[table["wtp"] == WTP]
    ax = own.plot(most=3, currency="£")
    assert [x.get_text() for x in ax.get_yticklabels()] == list(own["input"][:3])
    ends = [bar.get_x() + bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(ends, own[["at_low", "at_high"]][:3].T.to_numpy().ravel())
    assert type(table[["input", "share"]]) is type(table.tidy()) is pd.DataFrame


@pytest.mark.parametrize(("name", "bracket"), [("price", (1, 1e5)), ("ratio", (0.3, 0.99))])
def test_a_threshold_is_where_the_net_benefit_is_zero(comparison, name, bracket):
    (row,) = comparison.threshold(INPUTS[name]).itertuples()
    exact = optimize.brentq(lambda x: net_benefit(**{name: x}), *bracket)
    assert (row.threshold, row.below, row.above) == (pytest.approx(exact, rel=1e-5), "new", "old")


def test_thresholds_follow_the_best_of_several_strategies():
    def value(rate, cost):
        model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
        return model.present_value(400, state_costs={"alive": cost})

    price = jc.Uncertain(40, se=0, name="price")
    values = {"a": value(0.5, 0), "b": value(0.2, price), "c": value(0.1, 45 + price)}
    comparison = jc.compare_present_values(values, comparator="a", wtp=100)
    table = comparison.threshold("price")  # Benefits are 200, 500 − 5 price and 550 − 10 price.
    np.testing.assert_allclose(table["threshold"], [10, 60], rtol=1e-5)
    assert table[["below", "above"]].to_numpy().tolist() == [["c", "b"], ["b", "a"]]
    with pytest.warns(jc.DataWarning, match="does not turn between 20 and 50"):
        (row,) = comparison.threshold("price", between=(20, 50)).itertuples()
    assert np.isnan(row.threshold)
    assert row.below == row.above == "b"
    dearer = {"a": values["a"], "c": values["c"]}  # Benefits at 10 are 20 and −350 − 10 price.
    (row,) = jc.compare_present_values(dearer, comparator="a").threshold("price", 10).itertuples()
    assert row.threshold == pytest.approx(-37, rel=1e-5)
    assert "even at zero" in row.note


def test_evppi_of_a_linear_normal_model_is_the_closed_form():
    price, care = jc.Uncertain(500, se=30, name="price"), jc.Uncertain(0, se=80, name="care")
    model = jc.StateModel({("alive", "dead"): jc.Exponential(0.2)}, "alive")
    treated = model.with_hazard_ratios({("alive", "dead"): 0.5})
    values = {
        "old": model.present_value(400, state_costs={"alive": care}),
        "new": treated.present_value(400, state_costs={"alive": care + price}),
    }
    comparison = jc.compare_present_values(values, comparator="old", wtp=[950, 1000, 1020])
    for names, spread in (("price", 300), ([care], 400), (["price", "care"], 500)):
        table = comparison.evppi(names)
        z = np.abs(5 * table["wtp"] - 5000) / spread
        exact = spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        assert list(table) == ["wtp", "evppi", "mc_se"]
        assert (np.abs(table["evppi"] - exact) < 3 * table["mc_se"]).all()
        assert (table["mc_se"] < 0.03 * exact).all()


@pytest.mark.parametrize("names", [["ratio"], ["progression", "utility", "price"]])
def test_evppi_of_a_curved_model_agrees_with_nested_monte_carlo(drawn, names):
    (row,) = drawn.evppi(names).itertuples()
    exact, error = decision.nested_evppi(names, 2000, 2000)
    assert abs(row.evppi - exact) < 3 * np.hypot(row.mc_se, error)
    assert row.mc_se < 0.15 * exact


def test_learning_everything_is_worth_the_evpi_and_scales_to_a_population(drawn):
    table = drawn.evppi_of_each(population=500, years=3).set_index("input")
    assert table["evppi"]["everything"] == pytest.approx(drawn.evpi()["evpi"].item())
    assert table["evppi"].idxmax() == "everything"
    assert "care" not in table.index
    patients = 500 * np.exp(-decision.DISCOUNT * np.arange(3)).sum()
    np.testing.assert_allclose(table["population_evppi"], patients * table["evppi"])


def test_the_report_has_inputs_tornado_thresholds_and_information(drawn, tmp_path):
    again = pickle.loads(pickle.dumps(drawn))
    page = again.report(tmp_path / "a.html", currency="£", population=500, years=3).read_text()
    titles = "Uncertain inputs", "Tornado", "Where the decision turns", "Value of information"
    for text in (*titles, "2,000 draws of the uncertain inputs", "500 patients a year"):
        assert text in page
    for text in ("bootstrap", "taken as known", "no sampling error"):
        assert text not in page


def test_names_are_checked(comparison, values):
    with pytest.raises(jc.DataError, match="Did you mean 'price'"):
        comparison.evppi(["prize"])
    with pytest.raises(jc.DataError, match="no input 'fitted models'"):
        comparison.threshold("fitted models")
    with pytest.raises(jc.DataError, match="years needs a population"):
        comparison.evppi("price", years=5)
    with pytest.raises(jc.DataError, match="no trial shrinks"):
        comparison.power(100)
    other = decision.strategies(death=jc.Uncertain(0.6, se=0.1, law="lognormal", name="death"))
    with pytest.raises(jc.DataError, match="Two different inputs are named 'death'"):
        jc.compare_present_values(values | {"new": other["new"]}, comparator="old")
