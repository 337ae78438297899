"""Schedules, amounts by time since entry and one-off losses, against exact sums and simulation."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcost as jc
from jaxcost.kernels.multistate.predictions import stays
from simulations.plain import payments
from tests.samples import estimates, sojourn_table, state_data

HORIZON, RATE, CYCLE = 10, 0.035, 21 / 365.25
ONWARD = {("a", "b"): (0.5, 0.6), ("a", "dead"): (0.1, 2), ("b", "dead"): (0.2, 1.5)}
LOOP = ONWARD | {("b", "a"): (0.7, 1.2)}
ALIVE = jc.StateModel({("alive", "dead"): jc.Exponential(0.5)}, "alive", time_unit="years")


def known(laws, clock="reset", **options):
    laws = {x: jc.Exponential(w[0]) if w[1] == 1 else jc.Weibull(*w) for x, w in laws.items()}
    return jc.StateModel(laws, "a", clock=clock, **({"time_unit": "years"} | options))


def still_in_b(laws, clock, ages):
    """The discounted chance of reaching each age in b before the horizon, by Gauss's rule."""
    into, dying, leaving = laws.values()
    x, weights = np.polynomial.legendre.leggauss(200)
    x, ages = (x + 1) / 2, np.atleast_1d(ages)[:, None]
    entry, widths = (HORIZON - ages) * x**6, (HORIZON - ages) * 3 * x**5 * weights

    def summed(law, time):
        return (law[0] * time) ** law[1]

    density = into[1] * summed(into, entry) / entry
    density *= np.exp(-summed(into, entry) - summed(dying, entry))
    origin = entry if clock == "forward" else 0
    left = summed(leaving, origin + ages) - summed(leaving, origin)
    left = left * np.exp(sum(leaving[2:]) * entry)
    return (widths * density * np.exp(-left - RATE * (entry + ages))).sum(axis=1)


@pytest.mark.parametrize(
    ("laws", "clock"),
    [
        ({pair: (law[0], 1) for pair, law in ONWARD.items()}, "reset"),
        (ONWARD, "reset"),
        (ONWARD, "forward"),
        (ONWARD | {("b", "dead"): (0.2, 0.7, 0.2)}, "reset"),
    ],
    ids=["constant", "reset", "forward", "dependent"],
)
def test_first_and_later_states_equal_exact_sums(laws, clock):
    later = {
        "drug": jc.Schedule(1, CYCLE),
        "scan": jc.Schedule(1, 1, 8, first=0.5),
        "care": jc.SinceEntry({0: 800, 0.5: 200}),
        "nursing": jc.SinceEntry(lambda age: np.exp(-age) + (age > 2.2)),
    }
    costs = {"a": jc.Schedule(5000, every=CYCLE, times=35), "b": later}
    value = known(laws, clock).present_value(HORIZON, state_costs=costs, discount=RATE)

    def over(start, stop, rate=np.ones_like):
        return quad(lambda x: rate(x) * still_in_b(laws, clock, x)[0], start, stop)[0]

    doses = np.arange(35) * CYCLE
    left = sum((law[0] * doses) ** law[1] for (state, _), law in laws.items() if state == "a")
    exact = [
        5000 * np.exp(-RATE * doses - left).sum(),
        still_in_b(laws, clock, np.arange(0, HORIZON, CYCLE)).sum(),
        still_in_b(laws, clock, np.arange(8) + 0.5).sum(),
        800 * over(0, 0.5) + 200 * over(0.5, HORIZON),
        over(0, HORIZON, lambda age: np.exp(-age)) + over(2.2, HORIZON),
    ]
    assert value.tidy()["term"].tolist() == ["a", *(f"b: {x}" for x in later), "total"]
    assert estimates(value)[0] == pytest.approx(exact[0], rel=1e-13)
    assert_allclose(estimates(value)[1:4], exact[1:4], rtol=1e-8)
    assert_allclose(estimates(value)[4:], [exact[4], sum(exact)], rtol=1e-5)
    assert "Numerical error: about" in str(value)


@pytest.mark.parametrize(
    ("laws", "clock"),
    [
        (LOOP, "reset"),
        (LOOP, "forward"),
        (ONWARD | {("b", "c"): (0.5, 1.2, 0.2), ("c", "dead"): (0.3, 1.4, -0.4)}, "reset"),
    ],
    ids=["reset", "forward", "dependent"],
)
def test_loops_and_long_paths_agree_with_simulated_ones(laws, clock):
    subjects, names = 400_000, list(dict.fromkeys(state for state, _ in laws))
    who, state, *spans = payments.stays(laws, clock, subjects, HORIZON, seed=0)
    first, last = state == 0, state == len(names) - 1
    each = [
        first * payments.scheduled(*spans, HORIZON, RATE, CYCLE, 35),
        last * payments.scheduled(*spans, HORIZON, RATE, 0.75),
        last * payments.between(*spans, HORIZON, RATE, 0.5, 3),
    ]
    paid = np.array([np.bincount(who, x) for x in each])
    later = [jc.Schedule(1, 0.75), jc.SinceEntry({0: 0, 0.5: 1, 3: 0})]
    costs = {"a": jc.Schedule(1, CYCLE, 35), names[-1]: later}
    value = known(laws, clock).present_value(HORIZON, state_costs=costs, discount=RATE)
    errors = (estimates(value)[:3] - paid.mean(axis=1)) / paid.std(axis=1) * subjects**0.5
    assert np.abs(errors).max() < 3.5


@pytest.fixture(scope="module")
def days():
    """Stays of whole days, with a loop."""
    laws = {pair: jc.Weibull(rate / 5, 1 + shape / 4) for pair, (rate, shape) in LOOP.items()}
    table = sojourn_table(300, laws, censoring=0.02, step=1)
    return table.assign(x=table["id"] % 2)


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_nonparametric_fits_equal_a_count_day_by_day(days, clock):
    """Every payment here is due at a time when some leave, and one is due at the horizon."""
    later = [jc.Schedule(1, 3, 4), jc.SinceEntry({0: 5, 2.5: 1}), jc.SinceEntry(lambda age: age)]
    value = jc.multistate(state_data(days), clock=clock).present_value(
        20, state_costs={"a": jc.Schedule(1, 2), "b": later}
    )
    a, b = (x.sum(axis=0) for x in payments.by_day(days, clock, 20).values())
    steps = np.r_[5, 5, 3, np.ones(17)]
    exact = [a[::2].sum(), b[:12:3].sum(), b @ steps, b @ (np.arange(20) + 0.5)]
    assert_allclose(estimates(value)[:4], exact, rtol=1e-8)


@pytest.mark.parametrize(
    "options", [{"clock": "forward"}, {"clock": "forward", "steps": "exponential"}, {}], ids=str
)
def test_a_daily_payment_is_a_rate_in_a_cox_model_of_whole_days(days, options, monkeypatch):
    monkeypatch.setattr(stays, "_MOST_TERMS", 1000)  # So that the sums are taken in blocks.
    fit = jc.multistate(state_data(days), "x", **options)
    costs = {"b": [7, jc.Schedule(7, 1), jc.SinceEntry({0: 7, 4: 7})]}
    table = fit.present_value(19, state_costs=costs, profile={"x": 1}).tidy()
    assert table["term"].tolist() == ["b: running", "b: schedule", "b: since entry", "total"]
    for column in ("estimate", "se"):
        assert_allclose(table[column][1:3], table[column][0], rtol=1e-8)


def test_ties_with_leaving_and_the_horizon_survive_rounding():
    laws = {("a", "b"): jc.Discrete([0.9], [1]), ("b", "dead"): jc.Discrete([0.9, 5], [0.5, 0.5])}
    assert 3 * 0.3 < 0.9
    costs = dict.fromkeys("ab", jc.Schedule(1, 0.3))
    value = jc.StateModel(laws, "a").present_value(2.7, state_costs=costs)
    assert_allclose(estimates(value), [3, (3 + 6) / 2, 7.5], rtol=1e-12)


def test_a_first_state_needs_no_grid_and_a_late_payment_is_not_made():
    costs = [jc.Schedule(1, 1), jc.Schedule(1, times=1, first=3)]
    value = ALIVE.present_value(3, state_costs={"alive": costs})
    assert_allclose(estimates(value)[:2], [1 + np.exp(-0.5) + np.exp(-1), 0], rtol=1e-14)
    assert "Numerical error" not in str(value)


def test_a_cycle_in_the_wrong_unit_gets_a_warning():
    with pytest.warns(jc.DataWarning, match="every 21 years.* for 21 days give 0.05749"):
        ALIVE.present_value(40, state_costs={"alive": jc.Schedule(5000, 21, 35)})


def test_losses_are_in_years_and_discounted_as_effects(x64):
    year, laws = 365.25, {("a", "b"): (0.5 / 365.25, 1), ("b", "dead"): (0.2 / 365.25, 1)}
    model, options = known(laws, time_unit="days"), {"discount": 0.06, "effect_discount": 0.02}
    losses = {
        "start": 0.01,
        "a": jc.Schedule(0.003, year, 2),
        "b": 0.05,
        ("a", "b"): [0.1, lambda days: 0.2 + 0 * days],
        "dead": 0.4,
    }
    options |= {"utilities": {"a": 0.8, "b": -0.1}, "qaly_losses": losses}
    value = model.present_value(80 * year, transition_costs={"start": 9}, **options)
    ill = 0.5 / 0.52
    lost = 0.01 + 0.003 * (1 + np.exp(-0.52)) + 0.35 * ill + 0.4 * ill * 0.2 / 0.22
    assert estimates(value).tolist() == [9, 9]
    qalys = value.effects()["estimate"][1]
    assert qalys == pytest.approx(0.8 / 0.52 - 0.1 * ill / 0.22 - lost, rel=1e-5)
    traced = model.pure.present_value(
        80 * year, transition_costs={"start": 9}, effects=True, **options
    )
    assert traced[-1] == pytest.approx(qalys, rel=1e-5)


def test_a_mean_takes_negative_utilities_and_those_since_entry():
    model = known({("a", "b"): (0.5, 1), ("b", "dead"): (0.2, 1)})
    utilities = {"a": lambda t: 1 - t, "b": [-0.1, jc.SinceEntry({0: -0.3, 1: 0})]}
    exact = 2 - 4 - 0.1 * 5 + 0.3 * 5 * np.expm1(-0.2)
    mean = model.mean_qal(utilities)
    assert estimates(mean)[0] == pytest.approx(exact, rel=1e-4)
    assert "b -0.1 plus -0.3 (then 0 from 1 year after entry)" in str(mean)
    assert estimates(model.mean_qal({"a": 1, "b": -0.2}))[0] == pytest.approx(1)


def test_uncertain_amounts_keep_their_errors():
    price, loss = jc.Uncertain(100, se=10, name="price"), jc.Uncertain(0.2, se=0.05, name="loss")
    value = ALIVE.present_value(
        3,
        state_costs={"alive": [jc.Schedule(price, 1), jc.SinceEntry(price * np.exp)]},
        utilities={"alive": 1},
        qaly_losses={"alive": loss},
    )
    assert_allclose(value.tidy()["se"], estimates(value) / 10)
    assert value.effects()["se"][1] == pytest.approx(0.05)
    mean = ALIVE.mean_qal({"alive": jc.SinceEntry({0: 1 - loss, 1: 1})}, 3)
    assert mean.tidy()["se"][0] == pytest.approx(0.05 * -np.expm1(-0.5) / 0.5)


def test_a_fit_gives_the_delta_method_s_error_and_a_whole_result(tmp_path):
    table = sojourn_table(200, {("alive", "dead"): jc.Exponential(0.5)}, censoring=0.1)
    fit = jc.multistate(state_data(table, time_unit="years"), hazards="exponential")
    value = fit.present_value(
        4,
        state_costs={"alive": jc.Schedule(5000, CYCLE, 35)},
        utilities={"alive": jc.SinceEntry(lambda age: 0.8 - 0.1 * age)},
        qaly_losses={"start": 0.02},
    )
    (rate, se), doses = fit.tidy().loc[0, ["estimate", "se"]], np.arange(35) * CYCLE
    assert value.tidy()["se"][0] == pytest.approx(5000 * doses @ np.exp(-rate * doses) * se)
    copy = pickle.loads(pickle.dumps(value))
    assert_allclose(copy.as_function()(np.ones(200)), estimates(value), rtol=1e-6)
    assert_allclose(copy.bootstrap(200).tidy()["se"], value.tidy()["se"], rtol=0.2)
    assert value.settings["state_costs"]["alive"]["times"] == 35
    value.report(tmp_path / "value.html")
    page = (tmp_path / "value.html").read_text()
    assert "5,000 on entry to “alive” and every 0.05749 years while there (at most 35" in page
    assert "The one-off losses, in QALYs, were 0.02 at the start." in page


def test_pure_has_derivatives_in_amounts_hazards_and_the_horizon(x64):
    def total(x):
        price, rate, horizon = x
        laws = {("a", "b"): jc.Weibull(rate, 1.3), ("b", "dead"): jc.Weibull(0.2, 1.5)}
        costs = [jc.Schedule(price, 0.75, 20), jc.SinceEntry({0: price, 1: 1})]
        costs.append(jc.SinceEntry(lambda age: price * jnp.exp(-age)))
        return jc.StateModel(laws, "a"), {"horizon": horizon, "state_costs": {"b": costs}}

    def pure(x):
        model, options = total(x)
        return model.pure.present_value(**options)[:3]

    def plain(x):
        model, options = total(x)
        return estimates(model.present_value(**options))[:3]

    at = np.array([3, 0.5, 5.0])
    slopes = [(plain(at + step) - plain(at - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    found, linear = jax.jit(lambda x: (pure(x), jax.jacfwd(pure)(x)))(at)
    assert_allclose(found, plain(at), rtol=1e-6)
    assert_allclose(linear.T, slopes, rtol=2e-3)
    with pytest.raises(jc.DataError, match="Give times="):
        jax.jit(lambda x: ALIVE.pure.present_value(x, state_costs={"alive": jc.Schedule(1, 1)}))(
            3.0
        )


def test_kernels_take_a_traced_amount():
    laws = {("alive", "dead"): jc.Exponential(0.5)}
    fit = jc.kernels.fit_multistate(
        ALIVE.simulate(jax.random.key(0), 50), laws, hazards="exponential"
    )

    def values(price):
        costs = {"alive": [jc.Schedule(price, 1), jc.SinceEntry({0: price, 1: 0})]}
        return fit.present_value(3, state_costs=costs, utilities={"alive": -0.5}, errors=False)

    rate, (cost, _, life, qalys) = fit.parameters(errors=False)[0], jax.jit(values)(2.0)
    assert cost == pytest.approx(2 * (np.exp(-rate * np.arange(3)).sum() - np.expm1(-rate) / rate))
    assert qalys == pytest.approx(-0.5 * life)
    with pytest.raises(ValueError, match="the steps of a SinceEntry"):
        fit.present_value(3, state_costs={"alive": jc.SinceEntry(jnp.exp)})


def valued(model=ALIVE, **options):
    return model.present_value(
        5, **{"state_costs": {"alive": 1}, "utilities": {"alive": 1}} | options
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Schedule(1), "needs every="),
        (lambda: jc.Schedule(1, 0), "every must be above zero"),
        (lambda: jc.Schedule(1, 1, 2.5), "times must be a whole number"),
        (lambda: jc.Schedule(1, 1, first=-1), "0 or more"),
        (lambda: jc.Schedule(np.exp, 1), "must be one number"),
        (lambda: jc.SinceEntry({0.5: 800}), "first must be 0"),
        (lambda: jc.SinceEntry(3), "takes a function"),
        (lambda: valued(state_costs={"alive": jc.Schedule(np.nan, 1)}), "finite number"),
        (lambda: valued(state_costs={"alive": jc.Schedule(1, 1e-6)}), "unit of time"),
        (lambda: valued(state_costs={"alive": {0: 800, 1: 200}}), "wrap it in SinceEntry"),
        (lambda: valued(state_costs={"alive": []}), "Nothing is given"),
        (lambda: valued(state_costs={"dead": jc.Schedule(1, 1)}), "absorbing"),
        (lambda: valued(transition_costs={("alive", "dead"): jc.Schedule(1, 1)}), "one moment"),
        (lambda: valued(utilities={"alive": jc.Schedule(1, 1)}), "in qaly_losses"),
        (lambda: valued(qaly_losses={"alive": -0.1}), "It is subtracted"),
        (lambda: valued(qaly_losses={"alive": jc.SinceEntry({0: 1})}), "one-off"),
        (lambda: valued(qaly_losses={"alive": 0.1}, utilities=None), "give utilities"),
        (
            lambda: valued(
                known({("a", "b"): (1, 1)}, time_unit=None),
                state_costs={"a": 1},
                qaly_losses={"a": 1},
            ),
            "time_unit",
        ),
        (lambda: ALIVE.qal_survival(1, {"alive": jc.SinceEntry({0: 1})}), "mean_qal and"),
        (lambda: ALIVE.qal_survival(1, {"alive": lambda t: 1 - 5 * t}), "at time"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()
