"""A probabilistic analysis of three states over a lifetime, beside loops over draws in NumPy.

Each loop works out one draw at a time, with array operations over the times. One has weekly cycles,
as a decision model usually does. The other has Gauss's rule on 96 times, much as we do.
"""

import warnings
from functools import partial

import numpy as np

import jaxcost as jc
from benchmarks.harness import on_every_core, report, timed

DRAWS, HORIZON, DISCOUNT, WTP = 10_000, 40, 0.035, 30_000
ARMS, DOSES = ("standard", "new"), 21 / 365.25 * np.arange(35)
PRICE = jc.Uncertain(2000, se=200, law="gamma", name="price")
CARE = jc.Uncertain(9000, se=1500, law="gamma", name="care")
WELL = jc.Uncertain(0.8, se=0.03, law="beta", name="well")
ILL = jc.Uncertain(0.6, se=0.05, law="beta", name="ill")


def _compare(model):
    values = {
        arm: model.present_value(
            HORIZON,
            profile={"arm": arm},
            discount=DISCOUNT,
            state_costs={"well": jc.Schedule(price, every=DOSES[1], times=35), "ill": CARE},
            utilities={"well": WELL, "ill": ILL},
        )
        for arm, price in zip(ARMS, (500, PRICE), strict=True)
    }
    return jc.compare_present_values(values, comparator="standard", wtp=WTP)


def _weekly():
    """Times, the weights of an integral over them, and the integral up to each."""
    edges, step = np.linspace(0, HORIZON, 52 * HORIZON + 1, retstep=True)
    return edges[1:] - step / 2, step, lambda x: (np.cumsum(x) - x / 2) * step


def _gauss():
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(8)
    roots = (np.arange(12)[:, None] + (points + 1) / 2).ravel() / 12
    stretch = HORIZON * 3 * roots**2 / 24
    series = legendre.legint(np.linalg.inv(legendre.legvander(points, 7)), lbnd=-1)
    running = np.kron(np.eye(12), legendre.legvander(points, 8) @ series)
    running += np.kron(np.tri(12, k=-1), np.tile(weights, (8, 1)))
    return HORIZON * roots**3, np.tile(weights, 12) * stretch, (running * stretch).dot


def _loop(rule, mean, covariance):
    """Net benefits. Each Weibull law has an intercept, an effect of the arm and a log scale."""
    (times, weights, running), rng = rule(), np.random.default_rng(0)
    logs, at_doses = np.log(times), np.log(DOSES[1:])
    worth, paid = weights * np.exp(-DISCOUNT * times), np.exp(-DISCOUNT * DOSES[1:])
    laws = rng.multivariate_normal(mean, covariance, DRAWS).reshape(DRAWS, -1, 3)
    inputs = [rng.gamma(100, 20, DRAWS), rng.gamma(36, 250, DRAWS)]
    inputs += [rng.beta(141.42, 35.36, DRAWS), rng.beta(57, 38, DRAWS)]
    found = np.zeros(DRAWS)
    for at, (own, price, care, well, ill) in enumerate(zip(laws, *inputs, strict=True)):
        shape = np.exp(-own[:, 2:])
        for arm in (0, 1):
            place = own[:, :1] + arm * own[:, 1:2]
            total, dosed = np.exp((logs - place) * shape), np.exp((at_doses - place) * shape)
            if len(own) == 2:  # Progression-free and overall survival.
                first, alive = np.exp(-total)
                first, treated = np.minimum(first, alive), np.exp(-dosed.max(axis=0))
                second = alive - first
            else:  # Progression, death before it, and death after it.
                first, later = np.exp(-total[0] - total[1]), np.exp(-total[2])
                second = later * running(first * total[0] * shape[0] / times / later)
                treated = np.exp(-dosed[0] - dosed[1])
            years, drug = (worth @ first, worth @ second), (price if arm else 500)
            benefit = WTP * (well * years[0] + ill * years[1]) - care * years[1]
            found[at] += (2 * arm - 1) * (benefit - drug * (1 + paid @ treated))
    return found


def _rows(case, comparison, fits, joint):
    mean = np.concatenate([fit.tidy()["estimate"] for fit in fits])
    ours = timed(lambda: comparison.probabilistic(DRAWS, progress=False), 9)
    draws = ours.answer.draws()
    benefits = WTP * (draws["effect: new"] - draws["effect: standard"])
    benefits -= draws["cost: new"] - draws["cost: standard"]
    for name, rule in (("weekly cycles", _weekly), ("Gauss's rule", _gauss)):
        seconds, theirs = on_every_core(partial(_loop, rule, mean, joint))
        assert abs(benefits.mean() - theirs.mean()) < 0.06 * theirs.std()
        np.testing.assert_allclose(benefits.std(), theirs.std(), rtol=0.08)
        yield report(f"10,000 probabilistic draws, {case}", ours, f"NumPy loop, {name}", seconds)


def _weibull(table, time, event, **options):
    return jc.parametric_survival(table, "arm", time=time, event=event, id="id", **options)


def partitioned():
    table = jc.simulate.progression_table(0)
    fits = _weibull(table, "pfs_years", "pfs_event"), _weibull(table, "os_years", "dead")
    model = jc.partitioned_survival(
        dict(zip(("well", "ill"), fits, strict=True)), time_unit="years"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        comparison = _compare(model)
    influence = np.hstack([fit.influence() for fit in fits])
    yield from _rows("partitioned survival", comparison, fits, influence.T @ influence)


def illness_death():
    from scipy.linalg import block_diag

    table = jc.simulate.progression_table(0)
    table["ill"] = table["pfs_years"] < table["os_years"]
    table["early"] = ~table["ill"] & (table["dead"] == 1)
    events = {"ill": ("pfs_years", "ill"), "dead": ("os_years", "dead")}
    paths = jc.StateData.from_events(
        table, id="id", initial="well", events=events, time_unit="years"
    )
    fits = [_weibull(table, "pfs_years", event) for event in ("ill", "early")]
    fits.append(_weibull(table[table["ill"]], "os_years", "dead", entry="pfs_years"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        comparison = _compare(jc.multistate(paths, "arm", hazards="weibull", clock="forward"))
    yield from _rows("illness-death", comparison, fits, block_diag(*(x.vcov() for x in fits)))


CASES = {"draws-partitioned": partitioned, "draws-multistate": illness_death}
