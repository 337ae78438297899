"""Cost-effectiveness over time: a whole simulation table, and one very large band."""

import numpy as np

import jaxcost as jc
from benchmarks.harness import on_every_core, report, timed
from simulations.harness import tables
from simulations.plain import icer_curves as plain
from simulations.studies import icer_curves as study


def table():
    found = tables()["yee-3.1"]
    design, replicates = found["design"], found["replicates"]
    ours = timed(lambda: study.simulate(design, replicates, 0), repeats=1)
    truths = [result[0] for result in ours.answer]
    seconds, theirs = on_every_core(
        lambda: plain.simulate(design, replicates, 0, study.grid(design), truths)
    )
    for mine, other in zip(ours.answer, theirs, strict=True):
        for at, statistic in ((1, lambda x: x), (2, np.log), (3, lambda x: x)):
            a, b = statistic(mine[at] * 1.0), statistic(other[at] * 1.0)
            error = np.sqrt((a.var(axis=0) + b.var(axis=0)) / replicates)
            assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 5 * error).all()
    yield report("Yee's Table 3.1", ours, "NumPy loop", seconds)


def band(subjects=100_000, times=1000):
    data = jc.simulate.trial_data(0, subjects // 2)
    grid = np.linspace(1461 / times, 1461, times)
    ours = timed(lambda: jc.cost_effectiveness_curve(data, grid, comparator="standard").bands(), 0)
    yield report(f"An ICER band, {subjects:,} subjects, {times:,} times", ours)


CASES = {"curve-table": table, "curve-band": band}
