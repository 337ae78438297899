"""A simulated cohort that moves through states and runs up costs, with its exact present values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.integrate import solve_ivp

from jaxcost import arguments, limits
from jaxcost.compiling import compiled, own_settings
from jaxcost.kernels.multistate.paths import Paths
from jaxcost.kernels.multistate.process import Graph, Hazards, Process
from jaxcost.simulate.laws import Weibull
from jaxcost.simulate.paths import draw_paths, paths_table

STATES = ("well", "ill", "dead")
_GRAPH = Graph(2, 3, (0, 0, 1), (1, 2, 2))
_LAWS = (Weibull(0.25, 1.2), Weibull(0.06, 1.0), Weibull(0.3, 1.3))
_TREATMENT, _AGE = np.array([-0.5, -0.1, -0.2]), np.array([0.3, 0.5, 0.3])
"""Log hazard ratios by transition; those of age are per decade."""


def _move_cost(dying: Any, time: Any, trt: Any, decades: Any) -> Any:
    return 8000 + 4000 * dying + 1500 * trt + 1000 * decades + 600 * time - 60 * time**2


def _yearly_cost(ill: Any, time: Any, trt: Any, decades: Any) -> Any:
    return 1000 + 4000 * ill + 2500 * trt + 300 * decades + 150 * time


@compiled("subjects", optimise=True)
def _draw(key: Array, subjects: int, informative: Array) -> tuple[Paths, tuple[Array, ...]]:
    keys = jax.random.split(key, 5)
    trt = jnp.arange(subjects) % 2
    decades = jax.random.uniform(keys[0], (subjects,), minval=-1.5, maxval=1.5)
    staying = jnp.exp(-informative * (0.7 * decades + 0.3 * trt))
    lost = jax.random.exponential(keys[1], (subjects,)) / 0.1 * staying
    kernels, eta, own = zip(*(law.as_kernel() for law in _LAWS), strict=True)
    shapes = tuple(map(jnp.array, own))
    hazards = Hazards(np.array([1.0, 0]), jnp.array(eta), shapes, np.zeros(3), ())
    risks = jnp.exp(trt[:, None] * _TREATMENT + decades[:, None] * _AGE)
    process = Process(_GRAPH, kernels, forward=True)
    paths = draw_paths(keys[2], process, hazards, _LAWS, jnp.minimum(lost, 8), 2, risks)
    # Log-normal noise of mean 1: one factor for the patient, and one for each cost.
    patient = jnp.exp(0.3 * jax.random.normal(keys[3], (subjects, 1)) - 0.045)
    noise = patient * jnp.exp(0.4 * jax.random.normal(keys[4], (2, subjects, 2)) - 0.08)
    trt, decades, middle = trt[:, None], decades[:, None], (paths.start + paths.stop) / 2
    move = _move_cost(paths.to == 2, paths.stop, trt, decades) * (paths.to >= 0) * noise[0]
    rate = _yearly_cost(paths.state == 1, middle, trt, decades)
    columns = trt, 60 + 10 * decades, move, rate * (paths.stop - paths.start) * noise[1]
    return paths, tuple(jnp.broadcast_to(x, move.shape) for x in columns)


def cost_cohort(subjects: int = 1000, seed: int = 0, *, informative: bool = False) -> pd.DataFrame:
    """Simulated paths through "well", "ill" and "dead" with their costs, for `jaxcost.StateData`.

    Hazards are Weibull in the time since the start, and proportional in treatment and age. Mean
    costs are linear in those covariates and in time (with its square, for transitions). Follow-up
    is at most 8 years, and censoring before that has a constant hazard. `cohort_truth` gives the
    exact means.

    Args:
        subjects: How many. Half of them are treated.
        seed: A whole number, 0 or more. The same seed gives the same data.
        informative: Whether the hazard of censoring rises with age and with treatment.

    Returns:
        A table with a row for each stay in a state. Its columns are `id`; `start` and `stop` in
        years; the `state`, and the state moved `to`, which is missing after censoring; `trt` (0 or
        1) and `age` at entry; the `transition_cost` of the move; and the `sojourn_cost` of the
        whole stay.

    Raises:
        DataError: If `subjects` or `seed` is not a whole number in range.

    >>> list(cost_cohort(10).columns)
    ['id', 'start', 'stop', 'state', 'to', 'trt', 'age', 'transition_cost', 'sojourn_cost']
    """
    subjects = arguments.whole("subjects", subjects, 1, limits.SIMULATED)
    seed = arguments.whole("seed", seed, 0)
    with own_settings():
        key = jax.random.key(seed, impl="threefry2x32")
        paths, more = jax.device_get(_draw(key, subjects, np.float64(informative)))
    names = ("trt", "age", "transition_cost", "sojourn_cost")
    columns = {name: x[paths.state >= 0] for name, x in zip(names, more, strict=True)}
    return paths_table(paths, STATES).assign(**columns)


def cohort_truth(trt: float, age: float, horizon: float, discount: float = 0.0) -> dict[str, float]:
    """The exact mean cost and time in each state, for one kind of patient in `cost_cohort`.

    Args:
        trt: 1 for the treated, and 0 for the others.
        age: The age at entry, in years.
        horizon: In years.
        discount: The continuous discount rate per year, for costs and for years alike.

    Returns:
        A dictionary of the mean `cost`, the mean years `well` and the mean years `ill`.

    Raises:
        DataError: If an argument is traced. The truth is worked out with NumPy, so call this
            outside `jit`, `vmap` and `grad`.

    >>> round(cohort_truth(trt=0, age=60, horizon=5)["well"], 1)
    2.6
    """
    arguments.untraced("An argument", (trt, age, horizon, discount))
    decades = (age - 60) / 10
    risks = np.exp(trt * _TREATMENT + decades * _AGE)

    def slopes(time: float, state: Any) -> list[float]:
        well, ill = state[:2]
        hazards = [law.shape * law.rate * (law.rate * time) ** (law.shape - 1) for law in _LAWS]
        moves = risks * hazards * np.array([well, well, ill])
        cost = moves @ _move_cost(np.array([0, 1, 1]), time, trt, decades)
        cost += state[:2] @ _yearly_cost(np.array([0, 1]), time, trt, decades)
        worth = np.exp(-discount * time)
        return [-moves[0] - moves[1], moves[0] - moves[2], worth * cost, worth * well, worth * ill]

    ends = solve_ivp(slopes, (0, horizon), [1, 0, 0, 0, 0], rtol=1e-11, atol=1e-12).y[2:, -1]
    return dict(zip(("cost", "well", "ill"), ends.tolist(), strict=True))
