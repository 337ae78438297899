"""Is a resampled pilot's power that of whole trials? `python -m simulations.power`.

A pilot's net benefit is not the truth. Even with 20,000 subjects an arm, its error would move the
power at 200 by 0.04, which is many Monte Carlo errors. So each pilot is told the true net benefit,
and supplies all else: spread, skew, censoring, and the error of each trial's standard error. Its
spread is in error too, so the power is averaged over pilots, and its error is that between them.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import jaxcost as jc

HORIZON, SIZES, WTP = 1461, (100, 200, 400), (40_000, 50_000)
OPTIONS = {"comparator": "standard", "effect": "qaly", "discount": 0.03, "wtp": WTP}
PLAN = jc.PlannedTrial(jc.simulate.DEMO_ARMS, HORIZON, **OPTIONS)


def analysed(seed, subjects):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)  # The odd skewed trial still counts.
        return jc.cost_effectiveness(jc.simulate.trial_data(seed, subjects), HORIZON, **OPTIONS)


def beside(whole, method, power, error):
    """Another figure beside that of whole trials, and their difference in Monte Carlo errors."""
    table = whole[["wtp", "subjects"]].assign(method=method, power=power, mc_se=error)
    table = table.assign(whole=whole["power"], whole_mc_se=whole["mc_se"])
    return table.assign(errors=(power - whole["power"]) / np.hypot(error, whole["mc_se"]))


def over_pilots(found):
    return np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / np.sqrt(len(found))


def front_door(seeds, subjects):
    """The share of trials that succeed, each made as a table and analysed as a user would."""
    share = np.mean([analysed(x, subjects).net_benefit()["lower"] > 0 for x in seeds], axis=0)
    return share, np.sqrt(share * (1 - share) / len(seeds))


def check(sizes=SIZES, trials=4000, pilots=20, pilot_size=1000, each=400, loops=400):
    whole = PLAN.power(sizes, replicates=trials, progress=False)
    truth = whole.groupby("wtp")["net_benefit"].first().to_numpy()
    resampled, formula = [], []
    for seed in range(1, pilots + 1):
        pilot = analysed(seed, pilot_size)
        table = pilot.power(sizes, net_benefit=truth, replicates=each, seed=seed, progress=False)
        resampled.append(table["power"])
        errors = np.outer(pilot.net_benefit()["se"], np.sqrt(pilot_size / np.array(sizes)))
        formula.append(norm.cdf(truth[:, None] / errors - norm.ppf(0.975)).ravel())
    tables = [
        beside(whole, "resampled pilots", *over_pilots(resampled)),
        beside(whole, "normal formula", *over_pilots(formula)),
    ]
    if loops:
        middle = sizes[len(sizes) // 2]
        looped = front_door(range(pilots + 1, pilots + 1 + loops), middle)
        tables.append(beside(whole[whole["subjects"] == middle], "plain loop", *looped))
    return pd.concat(tables, ignore_index=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4000, help="whole trials at each size")
    parser.add_argument("--pilots", type=int, default=20)
    options = parser.parse_args()
    print(check(trials=options.trials, pilots=options.pilots).round(4).to_string(index=False))
