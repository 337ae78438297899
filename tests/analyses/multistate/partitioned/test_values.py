"""The values of a partitioned model, against closed forms, SciPy and simulated patients."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxcost as jc
from tests.progression import FREE, ILL, NEW, STANDARD, UTILITIES, estimates, value_of, weibull_of

RATE, EVERY = 0.035, 21 / 365.25
AGES = np.arange(111)
DEATH_RATES = 6e-5 * np.exp(0.09 * AGES)
"""A Gompertz life table, much like a real one."""


def area(function, start, stop, *points):
    edges = np.unique(np.clip([start, stop, *points], start, stop))
    return sum(integrate.quad(function, a, b, epsabs=1e-11)[0] for a, b in pairwise(edges))


def discounted(curve, rate=RATE):
    return lambda t: curve(t) * np.exp(-rate * t)


def known(first, second, **options):
    return jc.partitioned_survival({FREE: first, ILL: second}, time_unit="years", **options)


@pytest.mark.parametrize("shape", [0.4, 1.3, 6.0])
def test_every_kind_of_amount_agrees_with_scipy(shape):
    first, alive = (stats.weibull_min(shape, scale=x) for x in (1.0, 2.5))
    model = known(jc.Weibull(1.0, shape), jc.Weibull(0.4, shape), progressing=1)
    value = model.present_value(
        15,
        state_costs={
            FREE: {
                "doses": jc.Schedule(5000, every=EVERY, times=35),
                "care": jc.SinceEntry({0: 800, 0.7: 200}),
            },
            ILL: {"care": lambda t: 900 * (t < 3.3) + 50 * t, "scan": jc.Schedule(300, times=1)},
        },
        transition_costs={"start": 70, (FREE, ILL): 1000},
        death_cost={"flat": 4000, "falling": lambda t: 2000 * np.exp(-t) + 100 * (t > 2)},
        utilities={FREE: lambda t: 0.9 - 0.01 * t, ILL: -0.1},
        qaly_losses={"start": 0.01, FREE: jc.Schedule(0.002, every=0.5), "dead": 0.05},
        discount=RATE,
        effect_discount=0.015,
    )

    def ill(t):
        return alive.sf(t) - first.sf(t)

    def total(function, rate=RATE, start=0, stop=15):
        return area(discounted(function, rate), start, stop, 0.7, 2, 3.3)

    costs = [
        5000 * discounted(first.sf)(EVERY * np.arange(35)).sum(),
        800 * total(first.sf, stop=0.7) + 200 * total(first.sf, start=0.7),
        total(lambda t: ill(t) * (900 * (t < 3.3) + 50 * t)),
        300 * total(first.pdf),
        70,
        1000 * total(first.pdf),
        4000 * total(alive.pdf),
        total(lambda t: alive.pdf(t) * (2000 * np.exp(-t) + 100 * (t > 2))),
    ]
    qalys = total(lambda t: first.sf(t) * (0.9 - 0.01 * t) - 0.1 * ill(t), 0.015) - 0.01
    qalys -= 0.002 * discounted(first.sf, 0.015)(np.arange(30) / 2).sum()
    qalys -= 0.05 * total(alive.pdf, 0.015)
    assert_allclose(estimates(value), [*costs, sum(costs), total(alive.sf, 0.015), qalys], 1e-6)
    assert not value.tidy()["se"].any()


def test_three_living_states_give_the_markov_chain_that_their_curves_describe():
    rates = np.array([1.0, 0.5, 0.2])
    model = jc.partitioned_survival(
        dict(zip("abc", map(jc.Exponential, rates), strict=True)), progressing={"a": 1, "b": 0.9}
    )
    assert_allclose(model.time_in_states().tidy()["estimate"], [1, 1, 3, 5], 1e-7)
    shares = model.occupancy([0, 2]).tidy()["estimate"].to_numpy().reshape(4, 2)
    assert_allclose(shares.T, [[1, 0, 0, 0], np.diff([0, *np.exp(-2 * rates), 1])], atol=1e-12)
    moves = {("b", "c"): 1, ("b", "dead"): 1, ("c", "dead"): 1}
    left, dead = 1 - np.exp(-rates[1:] * 4)
    found = model.present_value(4, transition_costs=moves).tidy()["estimate"][:3]
    assert_allclose(found, [0.9 * left, 0.1 * left, dead - 0.1 * left], 1e-6)


def test_curves_that_cross_are_cut_and_the_warning_says_when_and_by_how_much():
    first, alive = stats.lognorm(1.4, scale=0.8).sf, stats.expon(scale=2).sf
    early, crossing = (
        optimize.brentq(lambda t: first(t) - alive(t), *x) for x in ((1e-3, 1), (1, 20))
    )
    times = np.linspace(crossing, 15, 10_000)
    said = (
        f"from {crossing:.3g} years on, by up to {100 * (first(times) - alive(times)).max():.2g}%"
    )
    model = known(jc.LogNormal(0.8, 1.4), jc.Exponential(0.5))
    with pytest.warns(jc.DataWarning, match="curves cross") as caught:
        found = model.time_in_states(15)
    assert len(caught) == 2
    assert f"from the start to {early:.3g} years" in found.warnings[0]
    assert said in found.warnings[1]
    free = area(lambda t: min(first(t), alive(t)), 0, 15, early, crossing)
    assert_allclose(
        found.tidy()["estimate"], [free, area(alive, 0, 15) - free, area(alive, 0, 15)], 1e-6
    )
    with pytest.warns(jc.DataWarning, match="curves cross"):
        assert model.occupancy([12]).tidy()["estimate"][1] == 0


def test_curves_in_the_wrong_order_are_warned_of():
    with pytest.warns(jc.DataWarning, match="from the start on.*Check the order"):
        found = known(jc.Exponential(0.2), jc.Exponential(0.5)).time_in_states(15)
    assert found.tidy()["estimate"][1] == pytest.approx(0, abs=1e-12)


def test_the_share_beyond_follow_up_is_that_of_each_integral(model, fits, trial):
    first, alive = (
        stats.weibull_min(k, scale=1 / r) for r, k in (weibull_of(x, "new") for x in fits.values())
    )
    value, end = value_of(model, NEW, death_cost=1), trial["os_years"].max()
    parts = first.sf, lambda t: alive.sf(t) - first.sf(t), alive.pdf, alive.sf
    later, whole = (np.array([area(discounted(x), a, 40) for x in parts]) for a in (end, 0))
    assert_allclose(value.tidy()["beyond_follow_up"][:3], (later / whole)[:3], 1e-4)
    assert_allclose(value.effects()["beyond_follow_up"][0], later[3] / whole[3], 1e-4)
    assert f"{later[3] / whole[3]:.0%} of the time alive" in value.summary()
    assert not model.time_in_states(2, profile=NEW).tidy()["beyond_follow_up"].any()


def test_a_comparison_says_how_much_of_the_gain_is_extrapolated(model):
    values = {"standard": value_of(model, STANDARD), "new": value_of(model, NEW)}
    old, new = (x.effects().iloc[1] for x in values.values())
    later = new["estimate"] * new["beyond_follow_up"] - old["estimate"] * old["beyond_follow_up"]
    said = f"{later / (new['estimate'] - old['estimate']):.0%} of the difference in QALYs"
    assert said in " ".join(
        jc.compare_present_values(values, comparator="standard").summary().split()
    )


@pytest.fixture(scope="module")
def treated(fits):
    """The new arm, whose effect wanes from year 2 to 5, with a floor; and its hazards in NumPy.

    The patient is 85, and the hazards are halved beneath the floor, so that the floor matters.
    """
    table = jc.LifeTable(pd.DataFrame({"age": AGES, "rate": DEATH_RATES}))
    curves = {
        name: fit.at(NEW)
        .with_waning(fit.at(STANDARD), 2, 5)
        .with_floor(table, age=85.5, time_unit="years")
        for name, fit in fits.items()
    }
    model = jc.partitioned_survival(curves).with_hazard_ratios(dict.fromkeys(curves, 0.5))

    def hazard(fit):
        def of_arm(arm, t):
            rate, shape = weibull_of_arm[arm]
            return shape * rate * (rate * t) ** (shape - 1)

        def found(t):
            waned = np.clip((t - 2) / 3, 0, 1)
            own = (1 - waned) * of_arm("new", t) + waned * of_arm("standard", t)
            return np.maximum(0.5 * own, DEATH_RATES[np.minimum(85.5 + t, 110).astype(int)])

        weibull_of_arm = {arm: weibull_of(fit, arm) for arm in ("new", "standard")}
        return found

    value = value_of(
        model,
        state_costs={FREE: jc.Schedule(5000, every=EVERY, times=35), ILL: 9000},
        death_cost=4000,
    )
    edges = np.linspace(0, 40, 400_001)
    middles = (edges[1:] + edges[:-1]) / 2
    spent = [np.append(0, np.cumsum(hazard(x)(middles)) * edges[1]) for x in fits.values()]
    return value, edges, spent


def test_schedules_waning_and_background_mortality_agree_with_fine_sums(treated):
    value, times, spent = treated
    alive = np.exp(-spent[1] - RATE * times)
    first = np.minimum(np.exp(-spent[0] - RATE * times), alive)
    free, life = (integrate.trapezoid(x, times) for x in (first, alive))
    deaths = -np.diff(np.exp(-spent[1])) @ np.exp(-RATE * (times[1:] - times[1] / 2))
    costs = [5000 * np.interp(EVERY * np.arange(35), times, first).sum(), 9000 * (life - free)]
    costs += [4000 * deaths]
    exact = [*costs, sum(costs), life, 0.8 * free + 0.55 * (life - free)]
    assert_allclose(estimates(value), exact, 2e-5)


def test_they_agree_with_two_million_simulated_patients(treated):
    value, times, spent = treated
    draws = np.random.default_rng(0).exponential(size=2_000_000)
    left, died = (np.interp(draws, x, times) for x in spent)
    left = np.minimum(left, died)
    doses = np.append(0, np.cumsum(np.exp(-RATE * EVERY * np.arange(35))))
    free, life = (-np.expm1(-RATE * x) / RATE for x in (left, died))
    cost = 5000 * doses[np.minimum(np.ceil(left / EVERY), 35).astype(int)] + 9000 * (life - free)
    cost += 4000 * np.exp(-RATE * died) * (died < 40)
    each = np.array([cost, life, 0.8 * free + 0.55 * (life - free)])
    gaps = (estimates(value)[-3:] - each.mean(axis=1)) / stats.sem(each, axis=1)
    assert np.abs(gaps).max() < 3


def test_uncertain_laws_and_ratios_have_the_delta_method_error():
    rate, ratio = jc.Uncertain(0.5, se=0.05, name="rate"), jc.Uncertain(0.8, se=0.1, name="ratio")
    model = known(jc.Exponential(1), jc.Exponential(rate)).with_hazard_ratios({ILL: ratio})
    life = model.time_in_states().tidy().iloc[-1]
    assert_allclose([life["estimate"], life["se"]], [2.5, 2.5 * np.hypot(0.1, 0.125)], 1e-6)
    qal = model.mean_qal({FREE: jc.Uncertain(0.8, se=0.03, name="utility"), ILL: 0}).tidy()
    assert_allclose(qal[["estimate", "se"]].iloc[0], [0.8, 0.03], 1e-6)


def test_cost_regressions_are_read_at_the_profile_and_bring_their_errors():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"time": rng.uniform(0, 15.5, 200), "age": rng.normal(60, 9, 200)})
    rows["cost"] = rng.normal(
        900 + 40 * rows["time"] + 300 * (rows["time"] > 2.2) + rows["age"], 50
    )
    fit = jc.cost_regression(rows, "time + I(time > 2.2) + age", cost="cost")
    model = known(jc.Exponential(1), jc.Weibull(0.4, 1))
    value = model.present_value(
        15, state_costs={ILL: fit}, death_cost=fit, profile={"age": 70}, discount=RATE
    )
    terms = fit.tidy().set_index("term")["estimate"]
    columns = {"Intercept": lambda t: 1, "time": lambda t: t, "age": lambda t: 70}
    columns = [columns.get(name, lambda t: t > 2.2) for name in terms.index]
    weights = lambda t: np.exp(-0.4 * t) - np.exp(-t), lambda t: 0.4 * np.exp(-0.4 * t)
    slopes = np.array(
        [
            [area(discounted(lambda t, x=x, w=w: x(t) * w(t)), 0, 15, 2.2) for x in columns]
            for w in weights
        ]
    )
    assert_allclose(value.tidy()["estimate"][:2], slopes @ terms, 1e-6)
    assert_allclose(value.vcov().iloc[:2, :2], slopes @ fit.vcov().to_numpy() @ slopes.T, 1e-5)


def test_a_regression_of_lifetime_costs_is_paid_at_death_or_the_horizon():
    fit = jc.cost_regression(jc.simulate.trial_data(seed=0, subjects=100), "time + dead", 1461)
    curves = {FREE: jc.Exponential(1 / 400), ILL: jc.Exponential(1 / 1500)}
    ours = jc.partitioned_survival(curves, time_unit="days").present_value(1461, lifetime_cost=fit)
    chain = jc.StateModel({("alive", "dead"): curves[ILL]}, "alive", time_unit="days")
    theirs = chain.present_value(1461, lifetime_cost=fit)
    assert_allclose(ours.tidy()[["estimate", "se"]], theirs.tidy()[["estimate", "se"]], 1e-5)


def test_one_cost_at_every_death_needs_no_share_of_exits():
    model = known(jc.Exponential(1), jc.Exponential(0.4))
    each = model.present_value(5, transition_costs={(FREE, "dead"): 10, (ILL, "dead"): 10}).tidy()
    assert each["term"].tolist() == ["death", "total"]
    assert_allclose(each["estimate"], 10 * (1 - np.exp(-2)))


def test_many_survivors_of_a_lifetime_horizon_are_warned_of():
    model = known(jc.LogNormal(1, 2), jc.LogNormal(5, 2))
    with pytest.warns(jc.DataWarning, match="15% of patients are still alive"):
        model.mean_qal(UTILITIES, 40)
    with pytest.warns(jc.DataWarning, match="3% of patients are still alive after 100 years"):
        known(jc.Exponential(1), jc.Exponential(0.035)).time_in_states()
    assert "Alive at the horizon: 50.00%" in model.time_in_states(5).summary()


def test_a_share_of_exits_that_the_curves_contradict_is_warned_of():
    model = known(jc.Exponential(1), jc.Exponential(0.1), progressing=0.5)
    with pytest.warns(jc.DataWarning, match="curves contradict progressing="):
        model.present_value(10, transition_costs={(FREE, ILL): 1})


@pytest.mark.filterwarnings("ignore:The curves cross")
def test_curves_that_cross_only_at_an_inputs_limit_are_cut_there():
    def compared(shape):
        each = (
            known(jc.Exponential(2), jc.Exponential(1)),
            known(jc.Exponential(0.6), jc.Weibull(0.35, shape)),
        )
        values = dict(zip("ab", map(value_of, each), strict=True))
        return jc.compare_present_values(values, comparator="a", wtp=100_000)

    row = compared(jc.Uncertain(1.15, se=0.2, name="shape")).sensitivity().iloc[0]
    exact = [compared(row[x]).net_benefit()["estimate"].item() for x in ("low", "high")]
    assert_allclose([row["at_low"], row["at_high"]], exact, 5e-4)


def test_a_spline_gives_the_survival_that_its_fit_predicts(trial):
    fit = jc.parametric_survival(
        trial, "arm", time="os_years", event="dead", family=jc.Spline(knots=1)
    )
    times, columns = [0.01, 1, 3, 12], ["estimate", "se"]
    found = jc.partitioned_survival({"alive": fit}).occupancy(times, profile=NEW).tidy()
    assert_allclose(found[columns][:4], fit.predict(NEW, times).tidy()[columns], 1e-8)
