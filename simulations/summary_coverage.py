"""Do the summaries of survival curves cover, and does the log-rank test keep its size?

`python -m simulations.summary_coverage`. For a test, `coverage` is one minus its size.
"""

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome

SIZE, HORIZON = 400, 3.0
COLUMNS = {"time": "time", "event": "dead"}
RATES = np.array([0.4, 0.28])
FRAILTY = 0.5
"""The variance of a cluster's gamma frailty."""


def summaries(table, means, quantile, **options):
    """`means` are the two arms' true restricted means, and `quantile(p)` is the first's."""
    curves = jc.kaplan_meier(table, [1], group="arm", **COLUMNS, **options)
    rows = curves.restricted_mean(HORIZON).tidy().to_dict("records")
    yield outcome(rows[0], means[0], quantity="restricted mean")
    yield outcome(rows[2], means[1] - means[0], quantity="its difference")
    for row in curves.quantiles([0.25, 0.5]).to_dict("records")[:2]:
        yield outcome(row | {"se": 1.0}, quantile(row["p"]), quantity=f"quantile {row['p']}")
    alike = jc.kaplan_meier(table, [1], group="coin", **COLUMNS, **options)
    for name, strata in (("log-rank", None), ("stratified log-rank", "arm")):
        test = alike.log_rank(strata).iloc[0]
        found = {"estimate": test["statistic"], "se": np.sqrt(2), "covered": test["p_value"] > 0.05}
        yield {"quantity": name, "truth": 1.0} | found


def independent(seed):
    """200 in each arm, with exponential lifetimes, censored between times 1 and 6."""
    rng, arm = np.random.default_rng(seed), np.arange(SIZE) % 2
    life, lost = rng.exponential(1 / RATES[arm]), rng.uniform(1, 6, SIZE)
    table = pd.DataFrame({"arm": arm, "time": np.minimum(life, lost), "dead": life <= lost})
    table["coin"] = rng.integers(2, size=SIZE)
    means = -np.expm1(-RATES * HORIZON) / RATES
    yield from summaries(table, means, lambda p: -np.log1p(-p) / RATES[0])


def clustered(seed):
    """50 clusters of 5 in each arm, with a shared frailty, weights, and late entry for a third."""
    rng, cluster = np.random.default_rng(seed), np.arange(500) // 5
    frailty, arm = rng.gamma(1 / FRAILTY, FRAILTY, 100)[cluster], cluster % 2
    life, lost = rng.exponential(1 / (frailty * RATES[arm])), rng.uniform(1, 6, 500)
    table = pd.DataFrame({"arm": arm, "time": np.minimum(life, lost), "dead": life <= lost})
    table = table.assign(cluster=cluster, coin=cluster // 2 % 2, weight=rng.uniform(0.5, 1.5, 500))
    table["entry"] = rng.uniform(0, 1, 500) * (rng.random(500) < 1 / 3)
    slope, power = FRAILTY * RATES, 1 - 1 / FRAILTY  # Survival is (1 + slope · t)^(power − 1).
    yield from summaries(
        table[table["time"] > table["entry"]],
        ((1 + slope * HORIZON) ** power - 1) / (slope * power),
        lambda p: ((1 - p) ** -FRAILTY - 1) / slope[0],
        entry="entry",
        weights="weight",
        cluster="cluster",
    )


def states(seed):
    """200 in each arm of an illness-death model with constant hazards, read at time 2."""
    rng, arm = np.random.default_rng(seed), np.arange(SIZE) % 2
    direct, later = 0.1, 0.5
    ill, dead = rng.exponential(1 / RATES[arm]), rng.exponential(1 / direct, SIZE)
    lost, fell = rng.uniform(1, 6, SIZE), ill < dead
    dead = np.where(fell, ill + rng.exponential(1 / later, SIZE), dead)
    table = pd.DataFrame({"id": range(SIZE), "arm": arm, "time": np.minimum(dead, lost)})
    table = table.assign(dead=dead <= lost, ill=fell & (ill <= lost))
    table["first"] = np.where(table["ill"], ill, table["time"])
    table["cause"] = np.where(table["ill"], 1, 2 * table["dead"])

    leaving = RATES[1] + direct
    well = np.exp(-2 * leaving)
    sick = RATES[1] * (well - np.exp(-2 * later)) / (later - leaving)
    found = jc.cumulative_incidence(table, [2], time="first", event="cause", group="arm").tidy()
    for row, rate in zip(found.to_dict("records")[2:], (RATES[1], direct), strict=True):
        yield outcome(row, rate / leaving * (1 - well), quantity=f"incidence of {row['cause']}")
    events = {"ill": ("first", "ill"), "dead": ("time", "dead")}
    paths = jc.StateData.from_events(table, id="id", initial="well", events=events)
    found = jc.multistate(paths, clock="forward").occupancy([2], group="arm").tidy()
    for row, truth in zip(found.to_dict("records")[3:], (well, sick, 1 - well - sick), strict=True):
        yield outcome(row, truth, quantity=f"occupancy of {row['state']}")


STUDIES = {"summaries": independent, "clustered-summaries": clustered, "states-by-group": states}

if __name__ == "__main__":
    main(STUDIES, replicates=1000)
