"""What bounds the warm cases: `python -m benchmarks.bounds`.

Each case is timed beside parts of it that no fit can do without. Its ratio to a peer can rise by at
most the last column. All data are simulated.
"""

from functools import partial

import jax
import numpy as np

import jaxcost as jc
from benchmarks import regressions, survival
from benchmarks.harness import timed
from jaxcost.data.formula import model_matrix
from jaxcost.kernels.numerics.sorting import in_order
from simulations import harness
from simulations.studies import qal


def study(replicate, replicates=10_000):
    return partial(jc.monte_carlo, jax.jit(replicate), replicates, progress=False)


def totals(arrays):
    """A few numbers that need all of the arrays."""
    return [x.sum() * 1.0 for x in arrays]


def cox_study():
    def drawn(key):
        return totals(survival.simulated_rows(key))

    def ordered(key):
        rows = survival.simulated_rows(key)
        return totals(rows), in_order(rows[1])[0]

    parts = {"drawing the data": study(drawn), "drawing and sorting them": study(ordered)}
    return study(survival.simulated_fit), parts


def cox_large():
    table, formula = survival.large_table()
    columns = {"time": "exit", "entry": "entry", "event": "event", "cluster": "id"}
    x = np.ascontiguousarray(table.iloc[:, :10])

    def passes():
        """Two for each of four steps of Newton's method, and two for the robust errors."""
        return [x @ np.ones(10) for _ in range(10)]

    parts = {"one copy of the covariates": x.copy, "ten passes over them": passes}
    return lambda: jc.cox(table, formula, **columns), parts


def multilevel():
    table = jc.simulate.inpatient_stays()
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "random": "days"}
    parts = {"coding the formula": partial(model_matrix, table, regressions.FORMULA)}
    return lambda: jc.cost_regression(table, regressions.FORMULA, **options), parts


def qal_table():
    design = harness.tables()["pradhan-5.5"]["design"]
    model, censoring = qal.state_model(design["laws"]), jc.Exponential(design["censoring"])
    drawn = study(lambda key: totals(model.simulate(key, 200, censoring=censoring)))
    return study(qal.replicate_of(design, 200)), {"drawing the paths, n = 200": drawn}


if __name__ == "__main__":
    print("| Case | Warm, s | Part | Its time, s | Case over part |\n" + "|---" * 5 + "|")
    for case in (cox_study, cox_large, multilevel, qal_table):
        call, parts = case()
        name, whole = case.__name__.replace("_", "-"), timed(call, 3).warm
        for part, alone in parts.items():
            taken = timed(alone, 3).warm
            print(f"| {name} | {whole:.2g} | {part} | {taken:.2g} | {whole / taken:.1f} |")
