"""The answers that survival.R stored, and the tables that it computed them from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

ANSWERS = json.loads((Path(__file__).parent / "survival.json").read_text())

# start, stop, event, stratum, covariates
_SETS = {
    "heart": ("start", "stop", "event", "surgery", "age + year + transplant"),
    "cgd": ("tstart", "tstop", "status", "inherit", "age + treat + steroids"),
    "readmission": ("t.start", "t.stop", "event", "sex", "enum + chemo + dukes"),
    "hfactioncpx12": ("entry", "time", "status", None, "trt + Count1"),
}


def load(folder, name):
    """A table with the derived columns, and its formula."""
    start, stop, event, stratum, formula = _SETS[name]
    table = pd.read_csv(folder / f"{name}.csv")
    table = table.assign(t0=table[start], t1=table[stop], span=table[stop] - table[start])
    table["hit"] = table[event] == 1
    table["s"] = table[stratum] if stratum else table["id"] % 3
    if name == "cgd":  # R sorts levels without regard to case.
        table["s"] = table["s"].str.lower()
    table["w"] = 0.5 + (table.index + 1) % 7 / 4
    return table, formula


def digest(values):
    """Twelve evenly spread values, and the sum of the squares of all."""
    values = np.asarray(values)
    some = np.unique(np.linspace(1, len(values), 12).round().astype(int)) - 1
    return np.append(values[some], values @ values)
