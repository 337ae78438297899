"""Utilities that are functions of the time since the start."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxcost as jc

FALLING = {"well": lambda t: np.exp(-t / 100), "ill": lambda t: 0.5 * (t < 60)}
INTEGRALS = {"well": lambda t: -100 * np.expm1(-t / 100), "ill": lambda t: 0.5 * np.minimum(t, 60)}
LAWS = {("well", "ill"): jc.Exponential(0.02), ("ill", "dead"): jc.Exponential(0.04)}
MODEL, Q = jc.StateModel(LAWS, "well"), np.array([10.0, 25.0, 45.0])


def estimates(result):
    return result.tidy()["estimate"].to_numpy()


def read(table):
    return jc.StateData(table, **{x: x for x in ("id", "start", "stop", "state", "to")})


def gains(table, until=np.inf):
    start, stop = (np.minimum(table[x], until) for x in ("start", "stop"))
    parts = [(table["state"] == k) * (own(stop) - own(start)) for k, own in INTEGRALS.items()]
    return sum(parts).groupby(table["id"]).sum().to_numpy()


def test_one_sojourn_has_its_exact_law():
    model, utilities = (
        jc.StateModel({("well", "dead"): jc.Exponential(0.02)}, "well"),
        {"well": FALLING["well"]},
    )
    left = 1 - Q / 100
    assert estimates(model.qal_survival([*Q, 101], utilities)) == pytest.approx(
        [*left**2, 0], abs=1e-6
    )
    assert estimates(model.qal_density(Q, utilities)) == pytest.approx(left / 50, rel=1e-4)
    assert estimates(model.qal_quantiles(0.75, utilities)) == pytest.approx(50, rel=1e-5)
    assert estimates(model.mean_qal(utilities)) == pytest.approx(1 / 0.03, rel=1e-5)


def exact_survival(q):
    first = -100 * np.log1p(-q / 100)

    def later(x):
        needed = 2 * (q - INTEGRALS["well"](x))
        return 0.02 * np.exp(-0.02 * x - 0.04 * needed) * (x + needed < 60)

    return np.exp(-0.02 * first) + quad(later, 0, first, limit=500, epsabs=1e-11)[0]


def test_two_sojourns_match_an_integral_although_a_utility_drops_to_zero():
    q = np.array([10.0, 25.0, 35.0])
    true = [exact_survival(x) for x in q]
    assert estimates(MODEL.qal_survival(q, FALLING)) == pytest.approx(true, abs=2e-5)
    slopes = [(exact_survival(x - 0.05) - exact_survival(x + 0.05)) / 0.1 for x in q]
    assert estimates(MODEL.qal_density(q, FALLING)) == pytest.approx(slopes, rel=5e-3)


@pytest.mark.parametrize(
    ("more", "clock"),
    [
        ({("ill", "well"): jc.Exponential(0.05)}, "reset"),
        ({("ill", "dead"): jc.Weibull(0.04, 1.5)}, "reset"),
        ({("ill", "dead"): jc.Weibull(0.04, 1.5)}, "forward"),
    ],
)
def test_known_laws_match_simulated_paths(more, clock):
    model = jc.StateModel(LAWS | more, "well", clock=clock)
    seen = gains(model.sample(50_000, seed=1))
    true = (seen[:, None] > Q).mean(axis=0)
    assert estimates(model.qal_survival(Q, FALLING)) == pytest.approx(true, abs=0.008)


def test_a_forward_fit_with_recovery_matches_its_own_paths():
    table = jc.StateModel(LAWS | {("ill", "well"): jc.Exponential(0.05)}, "well").sample(3000, 2)
    found = jc.multistate(read(table), clock="forward").qal_survival(Q, FALLING).tidy()
    true = (gains(table)[:, None] > Q).mean(axis=0)
    assert (abs(found["estimate"] - true) < 2 * found["se"]).all()


@pytest.fixture(scope="module")
def table():
    return MODEL.sample(200, seed=3, censoring=jc.Exponential(0.01))


def test_weighted_estimates_match_rows_that_are_summed_by_hand(table):
    """Zhao and Tsiatis's sums, over each censoring time in turn."""
    q, last = 25.0, table.groupby("id").last()
    total, lost = gains(table), (table["to"] == "dead").groupby(table["id"]).sum().to_numpy() == 0
    passed, uncensored, weight = total > q, 1.0, np.ones(len(total))
    rows = []
    for who in sorted(np.flatnonzero(lost & ~passed), key=last["stop"].to_numpy().__getitem__):
        time = last["stop"].iloc[who]
        now = gains(table, time)
        risk = (last["stop"].to_numpy() >= time) & (now <= q)
        uncensored *= 1 - 1 / risk.sum()
        weight[risk] = 1 / uncensored
        rows.append((risk, now - now[risk].mean(), who, 1 / uncensored))
    simple = (passed * weight).mean()
    top = sum(k * (passed * weight * x)[risk].mean() for risk, x, _, k in rows)
    bottom = sum(k**2 * (x[risk] ** 2).mean() for risk, x, _, k in rows)
    improved = simple + top / bottom * sum(k * x[who] for _, x, who, k in rows) / len(total)
    for method, true in (("zt_simple", simple), ("zt", improved)):
        found = jc.weighted_qal_survival(read(table), q, FALLING, method=method)
        assert estimates(found) == pytest.approx(true, abs=1e-7)


def test_means_match_present_values_and_results_pickle(table):
    fit, utilities = jc.multistate(read(table.assign(arm=table["id"] % 2))), FALLING | {"ill": 0.3}
    mean = fit.mean_qal(utilities, 50)
    value = fit.present_value(50, state_costs={"ill": 1}, utilities=utilities).effects()
    columns = ["estimate", "se"]
    assert mean.tidy()[columns].iloc[0].tolist() == pytest.approx(value[columns].iloc[1].tolist())
    assert "well a function of time, ill 0.3" in str(mean.summary())
    twist = fit.q_twist("arm", horizon=50, utilities=utilities, comparator=0)
    arm = jc.multistate(read(table[table["id"] % 2 == 0])).mean_qal(utilities, 50)
    assert estimates(twist)[2] == pytest.approx(estimates(arm)[0])
    assert twist.thresholds(points=11)["estimate"][3] == pytest.approx(estimates(twist)[-1])
    with pytest.raises(jc.DataError, match="a function cannot run"):
        twist.thresholds(["well"])
    curves = fit.qal_survival(25, utilities), jc.weighted_qal_survival(read(table), 25, utilities)
    for result in (mean, twist, *curves):
        copy = pickle.loads(pickle.dumps(result))
        pd.testing.assert_frame_equal(copy.tidy(), result.tidy())
    for result in (mean, *curves):
        again = pickle.loads(pickle.dumps(result)).bootstrap(200, seed=0)
        assert again.tidy()["se"][0] == pytest.approx(result.tidy()["se"][0], rel=0.2)


def test_a_constant_function_gives_the_numbers_answer(table):
    paths, numbers = read(table), {"well": 1, "ill": 0.3}
    for ask in (
        lambda x: jc.multistate(paths).qal_survival(Q, x),
        lambda x: jc.multistate(paths).mean_qal(x, 50),
        lambda x: jc.weighted_qal_survival(paths, Q, x),
    ):
        found = ask(numbers | {"ill": lambda t: 0.3})
        pd.testing.assert_frame_equal(found.tidy(), ask(numbers).tidy(), rtol=1e-9)


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_a_q_beyond_follow_up_is_not_identified(clock):
    paths = read(MODEL.sample(200, seed=3, censoring=30))
    utilities = {"well": lambda t: np.exp(-t / 30), "ill": 0.5}
    fit = jc.multistate(paths, clock=clock)
    for ask in (fit.qal_survival, lambda *x: jc.weighted_qal_survival(paths, *x)):
        with pytest.warns(jc.DataWarning, match="identify"):
            assert ask([3, 22], utilities).tidy()["identified"].tolist() == [True, False]


def test_what_takes_no_function_says_so(table):
    loop = jc.StateModel(LAWS | {("ill", "well"): jc.Weibull(0.05, 2)}, "well")
    for ask, message in (
        (lambda: loop.qal_survival(10, FALLING), "clock='forward'"),
        (lambda: jc.weighted_qal_survival(read(table), 10, FALLING, method="lsy"), "Use 'zt'"),
        (lambda: MODEL.induced_censoring(9, FALLING, censoring=jc.Exponential(1)), "a number here"),
        (lambda: MODEL.qal_survival(45, FALLING | {"well": lambda t: 1 - t / 20}), "well is -"),
    ):
        with pytest.raises(jc.DataError, match=message):
            ask()
