"""Mean costs: the bootstrap of a small trial, and one analysis of a very large table."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcost as jc
from benchmarks.harness import fresh, on_every_core, once, reference, report, timed

ROLES = {"id": "id", "time": "surv", "event": "delta", "cost": "cost"}
ROLES |= {"start": "start", "stop": "stop", "time_unit": "days"}
HORIZON = 1461


def _censoring(time, complete):
    """The censoring times, and the Kaplan-Meier curve of censoring before each and after all."""
    lost, ties = np.unique(time[~complete], return_counts=True)
    later = len(time) - np.searchsorted(np.sort(time), lost, side="right")
    return lost, np.append(1, np.cumprod(later / (later + ties)))


def numpy_mean(time, complete, start, stop, cost):
    """The Zhao-Tian mean in NumPy, as its Cook-Lawless sum: linear in the records."""
    lost, curve = _censoring(time, complete)
    knots = np.concatenate([[0], lost, [HORIZON]])
    area = np.append(0, np.cumsum(np.diff(knots) / curve))
    lump = start == stop
    spread = np.interp(stop[~lump], knots, area) - np.interp(start[~lump], knots, area)
    total = cost[~lump] @ (spread / (stop - start)[~lump])
    seen = lump & (stop <= HORIZON)
    return (total + cost[seen] @ (1 / curve[np.searchsorted(lost, stop[seen])])) / len(time)


def _arrays(table):
    subjects = table.groupby("id")[["surv", "delta"]].first()
    time = np.minimum(subjects["surv"].to_numpy(float), HORIZON)
    complete = (subjects["delta"] == 1).to_numpy() | (time == HORIZON)
    return time, complete, *(table[name].to_numpy(float) for name in ("start", "stop", "cost"))


def bootstrap(replicates=10_000):
    table = pd.read_csv(reference("hcost.csv")).sort_values("id", kind="stable")
    result = jc.mean_cost(jc.CostData(table, **ROLES), HORIZON)
    ours = timed(lambda: result.bootstrap(replicates, seed=0, progress=False).tidy(), repeats=15)

    time, complete, *records = _arrays(table)
    np.testing.assert_allclose(numpy_mean(time, complete, *records), ours.answer["estimate"][0])
    sizes = table.groupby("id").size().to_numpy()
    firsts = np.cumsum(sizes) - sizes

    def refit(pick):
        counts = sizes[pick]
        rows = np.repeat(firsts[pick] - (np.cumsum(counts) - counts), counts) + np.arange(
            counts.sum()
        )
        return numpy_mean(time[pick], complete[pick], *(column[rows] for column in records))

    # A harder peer does not refit: it tabulates each subject's cost per interval once.
    edges = np.append(np.unique(time[~complete]), HORIZON)
    start, stop, cost = (column[:, None] for column in records)
    share = np.where(stop <= edges, 1, np.clip((edges - start) / np.maximum(stop - start, 1), 0, 1))
    increments = np.diff(np.add.reduceat(cost * share, firsts), axis=1, prepend=0)

    def reweight(pick):
        lost, curve = _censoring(time[pick], complete[pick])
        totals = np.bincount(pick, minlength=len(time)) @ increments
        return totals @ (1 / curve[np.searchsorted(lost, edges)]) / len(time)

    for name, one in (("resamples and refits", refit), ("reweights a prepared table", reweight)):
        picks = np.random.default_rng(0).integers(len(time), size=(replicates, len(time)))
        seconds, draws = on_every_core(lambda one=one, picks=picks: [one(pick) for pick in picks])
        np.testing.assert_allclose(np.std(draws), ours.answer["se"][0], rtol=0.04)
        yield report(
            f"{replicates:,} ZT bootstraps of hcost.csv", ours, f"NumPy loop that {name}", seconds
        )


def _write_large(path, subjects, whole_days, shuffled):
    """Simulated subjects with ten records each, in the layout of hcost.csv."""
    rng = np.random.default_rng(0)
    death, censoring = rng.exponential(1800, subjects), rng.uniform(1, 2200, subjects)
    time = np.minimum(death, censoring)
    subject = np.repeat(np.arange(subjects), 10)
    start = rng.uniform(0, time[subject])
    stop = np.minimum(start + rng.exponential(60, len(start)) * (subject % 3 > 0), time[subject])
    as_time = (lambda x: np.ceil(x).astype(int)) if whole_days else (lambda x: x.round(6))
    columns = {"id": subject + 1, "start": as_time(start), "stop": as_time(stop)}
    columns |= {"cost": rng.lognormal(6, 1.5, len(start)).round(2), "trt": subject % 2}
    columns |= {"delta": (death <= censoring)[subject].astype(int), "surv": as_time(time)[subject]}
    table = pd.DataFrame(columns)
    (table.sample(frac=1, random_state=0) if shuffled else table).to_csv(path, index=False)


def large(whole_days, shuffled, subjects=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        fresh(_write_large, path, subjects, whole_days, shuffled)
        reading = min(once(lambda: len(pd.read_csv(path)))[0] for _ in range(2))
        table = pd.read_csv(path)
    analyse, prepare = jc.mean_cost, jc.CostData
    ours = timed(lambda: analyse(prepare(table, **ROLES), HORIZON).tidy(), repeats=3)
    size = table.memory_usage(deep=True).sum() / 1e9
    np.testing.assert_allclose(numpy_mean(*_arrays(table)), ours.answer["estimate"][0], rtol=1e-7)
    kind = f"{'whole days' if whole_days else 'continuous times'}{', shuffled' * shuffled}"
    case = f"ZT with errors, {subjects:,} subjects, {len(table):,} records ({size:.2f} GB), {kind}"
    yield report(case, ours, "pandas.read_csv", reading)


CASES = {
    "cost-bootstrap": bootstrap,
    "cost-large-days": partial(large, whole_days=True, shuffled=False),
    "cost-large-continuous": partial(large, whole_days=False, shuffled=False),
    "cost-large-shuffled": partial(large, whole_days=False, shuffled=True),
}
