"""Do the intervals for mean costs and the ICER cover? `python -m simulations.cost_coverage`."""

from functools import partial

import numpy as np

import jaxcost as jc
from simulations.coverage import main, outcome

HORIZON, DISCOUNT = 1461, 0.03
ROLES = {"id": "id", "time": "time", "event": "dead", "cost": "cost", "qaly": "qaly"}
ROLES |= {"start": "start", "stop": "stop", "group": "arm", "time_unit": "days"}
DIFFERENCE = "new vs standard"


def truths(effect="life", discount=DISCOUNT):
    """The exact values of the demo's arms, which do not depend on the frailty."""
    old, new = (
        jc.simulate.true_means(arm, HORIZON, discount) for arm in jc.simulate.DEMO_ARMS.values()
    )
    cost, gain = new["cost"] - old["cost"], new[effect] - old[effect]
    return {"cost": old["cost"], "effect": old[effect], "difference": cost, "icer": cost / gain}


def outcomes(result, truth, quantities, **keys):
    """The standard arm's means, the difference in cost and the ICER, against their truth."""
    tidy = result.tidy().set_index(["group", "term"])
    rows = {"cost": ("standard", "cost"), "effect": ("standard", "effect")}
    rows |= {"difference": (DIFFERENCE, "cost"), "icer": (DIFFERENCE, "icer")}
    for quantity in quantities:
        found = outcome(tidy.loc[rows[quantity]], truth[quantity], quantity=quantity, **keys)
        if quantity == "icer" and (icer := result.icers().iloc[0])["shape"] == "two rays":
            found["covered"] = not icer["low"] < truth["icer"] < icer["high"]
        yield found


def analyse(data, **options):
    options = {"discount": DISCOUNT} | options
    return jc.cost_effectiveness(data, HORIZON, comparator="standard", **options)


def intervals(seed, sigma):
    """Every kind of interval, with 160 subjects an arm and 999 bootstrap replicates."""
    arms = {name: arm._replace(frailty_sigma=sigma) for name, arm in jc.simulate.DEMO_ARMS.items()}
    data = jc.simulate.trial_data(seed, 160, arms)
    for method in ("zt", "bt"):
        normal = analyse(data, method=method)
        resampled = normal.bootstrap(999, seed, interval="studentized", progress=False)
        results = {"normal": normal, "chen": analyse(data, method=method, variance="chen")}
        results |= {kind: resampled.with_interval(kind) for kind in ("percentile", "bca")}
        for kind, result in (results | {"studentized": resampled}).items():
            quantities = ("cost", "difference", "icer")
            yield from outcomes(result, truths(), quantities, method=method, interval=kind)


def errors(seed):
    """The normal interval of every other method and effect, with 500 subjects an arm."""
    data = jc.simulate.trial_data(seed, 500)
    for method in ("zt", "bt", "partitioned", "lin_history", "lin_total", "available"):
        yield from outcomes(analyse(data, method=method), truths(), ["cost"], case=method)
    naive = analyse(data, method="complete_case")
    yield from outcomes(naive, truths(), ["cost"], case="complete_case")
    for effect in ("life", "survival", "qaly"):
        for variance in ("influence", "chen"):
            result = analyse(data, effect=effect, variance=variance)
            case = f"{effect}, {variance}"
            yield from outcomes(result, truths(effect), ["effect", "icer"], case=case)
            if (effect, variance) == ("life", "influence"):
                benefit = result.net_benefit(100).iloc[0]
                truth = truths()["difference"] * (100 / truths()["icer"] - 1)
                yield outcome(benefit, truth, quantity="net benefit", case=case)
    stata = analyse(data, convention="stata", discount=0)
    yield from outcomes(stata, truths(discount=0), ["cost", "icer"], case="stata")


def clusters(seed):
    """Costs with a shared log-normal factor in 50 centres an arm, or in 50 that hold both arms."""
    table = jc.simulate.trial_table(seed, 500)
    factor = np.random.default_rng(seed).lognormal(-(0.3**2) / 2, 0.3, 100)
    for layout, centre in (("nested", (table["id"] - 1) // 10), ("shared", table["id"] % 50)):
        data = jc.CostData(
            table.assign(centre=centre, cost=table["cost"] * factor[centre]), **ROLES
        )
        clustered = analyse(data, cluster="centre")
        results = {"ignored": analyse(data), "normal": clustered}
        results["studentized"] = clustered.bootstrap(
            999, seed, interval="studentized", progress=False
        )
        for kind, result in results.items():
            yield from outcomes(
                result, truths(), ["cost", "difference"], centres=layout, interval=kind
            )


STUDIES = {
    "cost-intervals-mild": partial(intervals, sigma=0.3),
    "cost-intervals-skewed": partial(intervals, sigma=1.0),
    "cost-errors": errors,
    "cost-clusters": clusters,
}

if __name__ == "__main__":
    main(STUDIES, replicates=2000)
