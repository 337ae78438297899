"""The joint distribution of gap time and mark (Yee, chapter 2)."""

from functools import partial
from itertools import product

import jax.numpy as jnp
import numpy as np

import jaxcost as jc
from simulations import cells
from simulations.running import monte_carlo


def replicate(design, subjects, dependence, key):
    gaps, marks = jc.simulate.marked_gaps(key, dependence, subjects)
    times, limits = (jnp.array(design[name], float) for name in ("times", "marks"))
    sample = jc.kernels.gap_sample(gaps, marks, design["follow_up"], times, limits)
    values, covariance = jc.inference.influence_covariance(
        jc.kernels.gap_cost, sample, jnp.ones(subjects)
    )
    outlasts = jnp.all(gaps.sum(axis=1) > design["follow_up"])
    return jnp.where(outlasts, values, jnp.nan), jnp.diag(covariance)


def run(design, replicates, seed):
    for at, (n, c) in enumerate(product(design["subjects"], design["dependence"])):
        values, variances = monte_carlo(
            partial(replicate, design, n, c), replicates, 100 * seed + at
        )
        for point, (t, m) in enumerate(product(design["times"], design["marks"])):
            row, truth = f"c={c}, n={n}, t={t}, m={m}", jc.simulate.marked_gap_truth(c, t, m)
            estimate, variance = values[:, point], variances[:, point]
            yield row, "true", cells.exact(1e3 * truth)
            yield row, "empirical variance", cells.variance(estimate).times(1e5)
            yield row, "mean", cells.mean(estimate).times(1e3)
            yield row, "mean variance", cells.mean(variance).times(1e5)
            yield (
                row,
                "coverage",
                cells.mean(np.abs(estimate - truth) <= 1.959964 * np.sqrt(variance)),
            )
