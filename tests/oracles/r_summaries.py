"""The answers that summaries.R stored, and the tables that it computed them from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcost as jc

ANSWERS = json.loads((Path(__file__).parent / "summaries.json").read_text())
PROBABILITIES = [0.1, 0.25, 0.5, 0.75]
NEW = {"age": [5, 45, 70], "z": [0.5, 1, 2], "surgery": [0, 0, 0]}

# t1, hit, g, s, t0
_SETS = {
    "stanford": lambda d: (d.days, d.dead, 1 * (d.age > 44) + (d.age > 50), d.surgery, 0),
    "late": lambda d: (d.days, d.dead, d.surgery, d.age > 48, (d.id % 4 == 0) * (d.days // 3)),
    "bc": lambda d: (d.recyrs, d.censrec, d.group, (d.index + 1) % 4, 0),
    "jasa": lambda d: (d.futime, d.fustat, d.surgery, d.age > 48, 0),
    "ebmt3": lambda d: (d.rfstime, d.rfsstat, d.dissub, d.tcd, 0),
    "heart": lambda d: (d.stop, d.event, d.surgery, d.transplant, d.start),
}


def load(name, request=None):
    """A table with the derived columns. All but two need the `request`, for the reference data."""
    if name in ("stanford", "late"):
        table = jc.datasets.stanford_heart()
        table["days"] += 1
        table["cause"] = np.where(table["transplanted"] == 1, 1, 2 * table["dead"])
        table["first"] = np.where(table["transplanted"] == 1, table["wait"] + 0.5, table["days"])
    else:
        table = pd.read_csv(request.getfixturevalue("reference") / f"{name}.csv")
    if name == "ebmt3":
        table["cause"] = np.where(table["prstat"] == 1, 1, 2 * table["rfsstat"])
        table["first"] = table["prtime"]
    row = table.index + 1
    table = table.assign(
        **dict(zip(("t1", "hit", "g", "s", "t0"), _SETS[name](table), strict=True))
    )
    w = 0.5 + row % 7 / 4
    return table.assign(one=1, n=1 + row % 3, w=w, z=w, centre=row % 45)
