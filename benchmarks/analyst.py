"""An analyst's script on small public data: `python benchmarks/analyst.py [SHARE [SEED]]`.

It prints each step's seconds and answers as JSON, and uses only what the first release had.
SHARE of the subjects are kept. Importing JAX and pandas is not counted; importing jaxcost is.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import jax.numpy  # noqa: F401
import numpy as np
import pandas as pd


def steps(share, seed):
    import jaxcost as jc

    def some(table):
        ids = table["id"].unique()
        kept = np.random.default_rng(seed).permutation(ids)[: round(share * len(ids))]
        return table[table["id"].isin(kept)]

    def read(name):
        return pd.read_csv(Path(os.environ["JAXCOST_REFERENCE_DATA"]) / name)

    roles = {"id": "id", "time": "surv", "event": "delta", "cost": "cost", "group": "trt"}
    costs = jc.CostData(
        some(read("hcost.csv")), start="start", stop="stop", time_unit="days", **roles
    )
    result = jc.cost_effectiveness(costs, 1461, comparator=0, discount=0.03)
    yield "cost-effectiveness", result
    yield "its bootstrap", result.bootstrap(progress=False)

    heart = some(jc.datasets.stanford_heart())
    rows = {"time": "stop", "entry": "start", "event": "event", "cluster": "id"}
    result = jc.cox(some(read("heart.csv")), "age + surgery + transplant", **rows)
    yield "Cox", result
    yield "its bootstrap", result.bootstrap(progress=False)

    yield "cost regression", jc.cost_regression(costs, "trt", horizon=1461)

    cancer = some(read("bc.csv").reset_index(names="id"))
    yield "Weibull", jc.parametric_survival(cancer, "group", time="recyrs", event="censrec")

    events = {"transplanted": ("wait", "transplanted"), "dead": ("days", "dead")}
    paths = jc.StateData.from_events(
        heart, id="id", initial="waiting", events=events, shortest=0.5, time_unit="days"
    )
    fit, utilities = jc.multistate(paths), {"waiting": 0.3, "transplanted": 0.8}
    yield "QAL survival", fit.qal_survival([30, 100, 200, 400], utilities)

    prices = {"state_costs": {"waiting": 200, "transplanted": 60}, "discount": 0.03}
    prices["transition_costs"] = {("waiting", "transplanted"): 150_000}
    yield "present value", fit.present_value(730, utilities=utilities, **prices)


def main(share=1.0, seed=0):
    warnings.simplefilter("ignore")
    found, start = [], time.perf_counter()
    for name, result in steps(float(share), int(seed)):
        answer = result.tidy()[["estimate", "se"]].to_numpy(float).ravel().tolist()
        found.append([name, time.perf_counter() - start, answer])
        start = time.perf_counter()
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
