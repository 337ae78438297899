"""Present values with schedules: `python -m simulations.schedules`.

`agreement` sets known laws beside simulated paths. The other studies give the coverage of fits to
300 patients, whose truth is the known law's value. In all, the ill can recover.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome
from simulations.plain import payments
from simulations.state_coverage import read

HORIZON, DISCOUNT, CYCLE = 5, 0.035, 21 / 365.25
SUBJECTS, POOLED = 300, 100
LAWS = {
    ("well", "ill"): (0.5, 0.8),
    ("well", "dead"): (0.1, 1.5),
    ("ill", "dead"): (0.3, 1.3),
    ("ill", "well"): (0.5, 1.2),
}
PRICES = {
    "state_costs": {
        "well": jc.Schedule(5000, CYCLE, 35),
        "ill": [jc.Schedule(3000, 0.25), jc.SinceEntry({0: 9600, 0.5: 2400})],
    },
    "utilities": {"well": 0.8, "ill": jc.SinceEntry({0: -0.1, 0.5: 0.6})},
    "qaly_losses": {"ill": 0.05},
    "discount": DISCOUNT,
}


def law(clock):
    laws = {pair: jc.Weibull(*own) for pair, own in LAWS.items()}
    return jc.StateModel(laws, "well", clock=clock, time_unit="years")


def rows(value):
    return pd.concat([value.tidy(), value.effects().iloc[1:]], ignore_index=True)


@cache
def truth(clock):
    return rows(law(clock).present_value(HORIZON, **PRICES))


def along_paths(clock, subjects, seed):
    """[term, subject] The same prices, on paths that NumPy simulates."""
    who, state, entry, leaves = payments.stays(LAWS, clock, subjects, HORIZON, seed)
    paid = partial(payments.scheduled, entry, leaves, HORIZON, DISCOUNT)
    spent = partial(payments.between, entry, leaves, HORIZON, DISCOUNT)
    well, ill, early, late = state == 0, state == 1, spent(0, 0.5), spent(0.5, np.inf)
    costs = [well * 5000 * paid(CYCLE, 35), ill * 3000 * paid(0.25)]
    costs.append(ill * (9600 * early + 2400 * late))
    qalys = well * 0.8 * (early + late) + ill * (0.6 * late - 0.1 * early - 0.05 * paid(1, 1))
    return np.array([np.bincount(who, x) for x in (*costs, sum(costs), qalys)])


def agreement(batches=40, subjects=250_000):
    tables = []
    for clock in ("reset", "forward"):
        paths = (along_paths(clock, subjects, seed) for seed in range(batches))
        mean, square = np.mean([(x.mean(axis=1), (x**2).mean(axis=1)) for x in paths], axis=0)
        error = np.sqrt((square - mean**2) / (batches * subjects))
        table = truth(clock)[["term", "estimate"]].assign(clock=clock, simulated=mean, mc_se=error)
        gap = table["estimate"] - mean
        tables.append(table.assign(percent=100 * gap / mean, z=gap / error))
    return pd.concat(tables)


@cache
def pool(clock, seed):
    """Many samples from one call, which takes longer than a trial's analysis."""
    table = law(clock).sample(SUBJECTS * POOLED, seed, censoring=jc.Exponential(0.1))
    return [part for _, part in table.groupby(pd.factorize(table["id"])[0] // SUBJECTS)]


def trial(clock, hazards, formula, seed):
    """The covariate has no effect, so that the truth is the same law's."""
    table = pool(clock, seed // POOLED)[seed % POOLED]
    paths = read(table.assign(x=table["id"] % 2), time_unit="years")
    fit = jc.multistate(paths, formula, hazards=hazards, clock=clock)
    value = fit.present_value(HORIZON, profile=None if formula == "1" else {"x": 1}, **PRICES)
    for (_, row), true in zip(rows(value).iterrows(), truth(clock)["estimate"], strict=True):
        yield outcome(row, true, quantity=row["term"])


if __name__ == "__main__":
    studies = {
        "weibull_reset": partial(trial, "reset", "weibull", "1"),
        "nonparametric_reset": partial(trial, "reset", "nonparametric", "1"),
        "cox_forward": partial(trial, "forward", "cox", "x"),
    }
    main(studies, replicates=700, once={"agreement": agreement})
