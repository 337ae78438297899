"""The Python peers' side of benchmarks/survival.py, run in an environment of their own.

python peers.py CASE FOLDER COUNT PEER prints one JSON line.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def rust():
    from survival.regression import coxph_fit

    def fit(x, exit, event, entry=None, cluster=None, weights=None, start=None):
        found = coxph_fit(exit, event, x, entry=entry, cluster=cluster, weights=weights, init=start)
        return np.append(found.coefficients, np.sqrt(np.diag(found.var)))

    return fit


def statsmodels():
    from statsmodels.duration.hazard_regression import PHReg

    def fit(x, exit, event, entry=None, cluster=None, weights=None, start=None):
        rows = slice(None) if weights is None else np.repeat(np.arange(len(x)), weights.astype(int))
        # PHReg counts a row as at risk at its entry time, so entries are moved just past it.
        late = None if entry is None else entry[rows] + 1e-9
        model = PHReg(exit[rows], x[rows], event[rows], entry=late, ties="efron")
        found = model.fit(groups=cluster, start_params=start)
        return np.append(found.params, found.bse)

    return fit


def lifelines():
    from lifelines import CoxPHFitter

    def fit(x, exit, event, entry=None, cluster=None, weights=None, start=None):
        named = {"entry": entry, "cluster": cluster, "weights": weights}
        named = {name: values for name, values in named.items() if values is not None}
        table = pd.DataFrame(x).add_prefix("x").assign(exit=exit, event=event, **named)
        found = CoxPHFitter().fit(table, "exit", "event", **{f"{name}_col": name for name in named})
        return np.append(found.params_, found.standard_errors_)

    return fit


def study(fit, table, count, rng):
    draws = []
    for _ in range(count):
        x = np.column_stack([rng.normal(size=200), rng.random(200) < 0.5])
        life, lost = rng.exponential(np.exp(-x @ [0.5, -0.5])), rng.uniform(0, 3, 200)
        draws.append(fit(x, np.minimum(life, lost), (life <= lost).astype(np.int32))[:2])
    return np.append(np.mean(draws, axis=0), np.std(draws, axis=0))


def _arrays(table):
    x = np.ascontiguousarray(table.drop(columns=["id", "entry", "exit", "event"]))
    return x, table["exit"].to_numpy(), table["event"].to_numpy(np.int32), table["entry"].to_numpy()


def large(fit, table, count, rng):
    return fit(*_arrays(table), cluster=table["id"].to_numpy(np.int32))


def bootstrap(fit, table, count, rng):
    arrays, (subject, ids) = _arrays(table), pd.factorize(table["id"])
    size, start, draws = arrays[0].shape[1], None, []
    for _ in range(count):
        weights = (
            np.bincount(rng.integers(len(ids), size=len(ids)), minlength=len(ids))[subject] * 1.0
        )
        kept = weights > 0
        draws.append(fit(*(a[kept] for a in arrays), weights=weights[kept], start=start)[:size])
        start = np.mean(draws, axis=0)
    return np.std(draws, axis=0, ddof=1)


if __name__ == "__main__":
    case, folder, count, peer = sys.argv[1:]
    columns = (Path(folder) / "columns.txt").read_text().split()
    values = np.fromfile(Path(folder) / "table.bin").reshape(len(columns), -1)
    fit = {"survival": rust, "statsmodels": statsmodels, "lifelines": lifelines}[peer]()
    run = {"study": study, "large": large, "bootstrap": bootstrap}[case]
    table, begun = pd.DataFrame(values.T, columns=columns), time.perf_counter()
    answer = run(fit, table, int(count), np.random.default_rng(0))
    seconds = time.perf_counter() - begun
    print(json.dumps({"peer": f"PyPI {peer}", "seconds": seconds, "answer": answer.tolist()}))
