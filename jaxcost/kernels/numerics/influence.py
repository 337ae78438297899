"""Covariances from the derivative of an estimator with respect to its weights."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcost.kernels.numerics.arithmetic import namespace, product, safe_divide
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.numerics.fits import second_order
from jaxcost.kernels.numerics.platforms import usual_promotion


def influence(
    estimate: WeightedEstimator, prepared: Any, weights: Array, arm: Array | None = None
) -> tuple[Array, Array]:
    """The estimates, flattened, and their derivatives [subject, estimate] in the weights.

    A subject's derivative is their influence function divided by the sample size. The size of the
    sample, or of each `arm`, is fixed by design, so the derivatives are centred within it.
    """

    def outputs(weights: Array) -> list[Array]:
        return [jnp.asarray(x, weights.dtype) for x in jax.tree.leaves(estimate(prepared, weights))]

    leaves, linear = jax.linearize(outputs, weights)

    def pull_back(at: int) -> Array:
        # Leaf by leaf, so that no leaf pays for the parts of the computation it does not use.
        transpose = jax.linear_transpose(lambda w: jnp.ravel(linear(w)[at]), weights)
        basis = jnp.eye(jnp.size(leaves[at]), dtype=leaves[at].dtype)
        return transpose(basis[0])[0][None] if len(basis) == 1 else jax.vmap(transpose)(basis)[0]

    values = ravel_pytree(leaves)[0]
    scores = jnp.concatenate([pull_back(at) for at in range(len(leaves))]).T
    return values, centred(scores, weights, arm)


def centred(scores: Array, weights: Array, arm: Array | None) -> Array:
    """`scores[subject, estimate]` less their weighted mean, within each arm if there are any."""
    if arm is None:
        return scores - jnp.sum(weights[:, None] * scores, axis=0) / jnp.sum(weights)
    sums = jax.ops.segment_sum(weights[:, None] * scores, arm, weights.shape[0])
    sizes = jax.ops.segment_sum(weights, arm, weights.shape[0])
    return scores - safe_divide(sums, sizes[:, None])[arm]


def sandwich(
    estimate: WeightedEstimator,
    prepared: Any,
    weights: Array,
    arm: Array | None = None,
    cluster: Array | None = None,
) -> tuple[Array, Array]:
    """`influence_covariance`, for a replicate that nobody will differentiate."""
    values, scores = influence(estimate, prepared, weights, arm)
    weighted = weights[:, None] * scores
    if cluster is not None:
        scores = weighted = jax.ops.segment_sum(weighted, cluster, weights.shape[0])
    return values, product(weighted.T, scores)


class Estimated(NamedTuple):
    """Estimates as JAX arrays, with their covariance. Both are NaN if a fit failed.

    It is a named tuple, so `jaxcost.monte_carlo` can return it, with a first axis of replicates.
    `se` gives the standard errors.

    Attributes:
        estimate: The estimates, [estimate], in the order that their function describes.
        covariance: Their covariance, [estimate, estimate].

    >>> Estimated(jnp.zeros(2), 4 * jnp.eye(2)).se.tolist()
    [2.0, 2.0]
    """

    estimate: Array
    covariance: Array

    @property
    def se(self) -> Array:
        """The standard errors. They may have leading axes, as `monte_carlo` gives them."""
        xp = namespace(self.covariance)
        variance = xp.diagonal(self.covariance, axis1=-2, axis2=-1)
        # A root has no derivative at zero.
        return xp.sqrt(xp.where(variance == 0, 1, variance)) * (variance != 0)


@usual_promotion()
@second_order()
def influence_covariance(
    estimate: WeightedEstimator,
    prepared: Any,
    weights: Array,
    *,
    arm: Array | None = None,
    cluster: Array | None = None,
) -> tuple[Array, Array]:
    """An estimator's values and their robust covariance, for use under `jit`, `vmap` and `grad`.

    The covariance comes from the estimator's derivative in each subject's weight (the infinitesimal
    jackknife). No small-sample factor is applied.

    Args:
        estimate: A pure JAX function `estimate(prepared, weights)`. Its output is flattened.
        prepared: The data, as any pytree of arrays.
        weights: One float per subject. They count subjects, so a weight of 2 is two like subjects.
        arm: Each subject's arm, as an integer below the number of subjects. The arms' sizes are
            then taken as fixed.
        cluster: Each subject's cluster, as an integer from 0 to below the number of subjects. The
            errors then allow for dependence within clusters.

    Returns:
        A pair of the estimates, [estimate], and their covariance, [estimate, estimate]. An estimate
        that is NaN has NaN in its row and column.

    >>> mean = lambda x, w: w @ x / w.sum()
    >>> value, covariance = influence_covariance(mean, jnp.array([1.0, 3.0]), jnp.ones(2))
    >>> float(value[0]), float(covariance[0, 0])
    (2.0, 0.5)
    """
    values, covariance = sandwich(estimate, prepared, weights, arm, cluster)
    failed = 0 * lax.stop_gradient(values)
    return values, covariance + failed + failed[:, None]


def estimated(
    estimate: WeightedEstimator, prepared: Any, weights: Array, **design: Array | None
) -> Estimated:
    """`influence_covariance` with names for its parts. To JAX a named pair is another type."""
    return Estimated(*influence_covariance(estimate, prepared, weights, **design))
