"""Why each special path stays beside the general one: `python -m benchmarks.copies`.

Each pair gives the same standard errors or estimates, and each side runs in a new process.
"""

import os
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcost as jc
from benchmarks.harness import fresh, timed
from jaxcost.compiling import own_settings, program
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import bucket, linearise
from jaxcost.inference.sweeps import sweep
from jaxcost.kernels.numerics.composing import Placed
from jaxcost.kernels.numerics.influence import influence


def _whole(result, size):
    """Errors from the influence of every unit on every output at once."""
    return np.linalg.norm(linearise(result._estimates.samples[0])[1], axis=0)[:size]


def _lifetimes(subjects):
    rng = np.random.default_rng(0)
    columns = {"time": rng.exponential(1, subjects), "dead": rng.random(subjects) < 0.7}
    return pd.DataFrame(columns).assign(x=rng.normal(size=subjects))


def long_curve(general):
    table, times = _lifetimes(50_000), np.linspace(0.01, 2, 500)

    def errors():
        curve = jc.kaplan_meier(table, times, time="time", event="dead", variance="robust")
        return _whole(curve, len(times)) if general else curve.tidy()["se"]

    return errors


def few_estimates(general):
    """The analysis has compiled one side already, so only the second calls can be compared."""
    sample = jc.mean_cost(jc.simulate.trial_data(0, 50_000), 1461)._estimates.samples[0]
    if general:
        return lambda: np.sqrt(sweep(sample, np.arange(2)[:, None])[0].ravel())
    return lambda: np.linalg.norm(linearise(sample)[1], axis=0)


def one_pass(general):
    data, grid = jc.simulate.trial_data(0, 10_000), np.linspace(30, 1400, 300)
    quick = jc.cost_effectiveness_curve(data, grid, comparator="standard")._estimates
    points, stepwise = len(quick.values), () if general else quick.stepwise

    def errors():
        return Curves.side_by_side(quick.samples, (bucket(points), 2), points, 0.95, stepwise).se()

    return errors


def two_stages(general):
    paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    fit, sizes = jc.multistate(paths, hazards="weibull", variance="robust"), iter(range(60, 70))

    def ask(size):
        return fit.qal_survival(np.linspace(5, 400, size), utilities)

    if not general:
        return lambda: ask(next(sizes)).tidy()["se"]
    # Each call asks for another number of points, as in a notebook.
    curves = iter([ask(size) for size in (60, 61)])
    return lambda: _whole(next(curves), None)


def twin(general):
    table = _lifetimes(500)
    fit = jc.parametric_survival(table, "x", time="time", event="dead")
    estimate, prepared, plan = sample = fit._estimates.samples[0]

    def iterating():
        with own_settings():
            counts = 1.0 * (plan.size > 0)
            return program(influence, "estimate")(Placed(estimate), (prepared, None), counts)[1]

    return lambda: np.linalg.norm(iterating() if general else linearise(sample)[1], axis=0)


def curve_influence(general):
    def errors(key):
        arm = jc.simulate.cost_arm(key, jc.simulate.ArmDesign(), 200)
        times = jnp.linspace(30, 900, 30)
        sample = jc.kernels.curve_sample(arm.time, arm.event, arm.cost, times)
        if general:
            return jnp.linalg.norm(
                influence(jc.kernels.cost_curves, sample, jnp.ones(200))[1], axis=0
            )
        return jnp.linalg.norm(jc.kernels.curve_influence(sample)[1], axis=0).ravel()

    study = jax.jit(errors)
    return lambda: jc.monte_carlo(study, 200, progress=False)


CASES = {
    "`sweep` and `Curves`: Kaplan-Meier, 50,000 subjects, 500 times": long_curve,
    "`linearise` and `Estimates`, against a sweep: two means, 50,000 subjects": few_estimates,
    "`increments`, against a sweep: cost curves, 10,000 subjects, 300 times": one_pass,
    "Two stages: Weibull QAL survival at 60 points, and then at 61": two_stages,
    "The first-order twin: a Weibull fit's influence": twin,
    "`curve_influence`: 200 simulated cost curves": curve_influence,
}


def _measure(case, general):
    warnings.simplefilter("ignore", jc.DataWarning)
    return timed(case(general), repeats=1)


if __name__ == "__main__":
    os.environ["JAXCOST_CACHE"] = "off"
    print("| Path | First, s | Second, s | Peak, GB |\n|---|---|---|---|")
    for name, case in CASES.items():
        own, other = (fresh(_measure, case, general) for general in (False, True))
        np.testing.assert_allclose(own.answer, other.answer, rtol=1e-5, atol=1e-9)
        pairs = (own.first, other.first), (own.warm, other.warm), (own.peak / 1e9, other.peak / 1e9)
        print(
            f"| {name} | {' | '.join(f'{a:.2g} against {b:.2g}' for a, b in pairs)} |", flush=True
        )
