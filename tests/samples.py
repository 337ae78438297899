"""Small simulated tables that the tests share."""

import numpy as np
import pandas as pd

import jaxcost as jc

ROLES = {"id": "id", "time": "time", "event": "dead", "cost": "cost"}
DATED = ROLES | {"start": "start", "stop": "stop"}


def tied_table(seed=0, subjects=60, arms=1, censor=True):
    """Whole years from 0 to 10, so deaths, censorings and records tie heavily; refunds too."""
    rng = np.random.default_rng(seed)
    rows = []
    for id in range(subjects * arms):
        # A quarter of each arm is followed to the end, so that no horizon up to 10 is thin.
        time = 10 if id // arms < subjects // 4 else rng.integers(0, 11)
        dead = int(rng.random() < 0.5 or not censor)
        for _ in range(rng.integers(1, 6)):
            start, stop = np.sort(rng.integers(0, time + 1, 2))
            cost, qaly = rng.gamma(2, 500) - 100, rng.random() * (stop - start)
            rows.append((id, id % arms, time, dead, start, stop, cost, qaly))
    return pd.DataFrame(
        rows, columns=["id", "arm", "time", "dead", "start", "stop", "cost", "qaly"]
    )


def cost_data(table, **options):
    defaults = {"time_unit": "years", "qaly": "qaly" if "qaly" in table else None}
    return jc.CostData(table, **(DATED | defaults | options))


def complete_arms(**arms):
    """Arms of uncensored subjects from (costs, lifetimes), with each cost a lump at time zero."""
    parts = [pd.DataFrame({"arm": arm, "cost": c, "time": t}) for arm, (c, t) in arms.items()]
    table = pd.concat(parts, ignore_index=True).assign(dead=1, start=0, stop=0)
    return cost_data(table.assign(id=table.index), group="arm")


def row(result, term="cost", group="all"):
    return result.tidy().set_index(["group", "term"]).loc[group, term]
