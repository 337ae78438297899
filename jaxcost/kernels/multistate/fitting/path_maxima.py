"""The maxima of the likelihoods of prepared paths, found inside a trace from no true value."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxcost.kernels.multistate.fitting.estimator import HazardEstimator
from jaxcost.kernels.multistate.fitting.likelihood import SHIFTS, JointLikelihood
from jaxcost.kernels.multistate.fitting.path_rows import Prepared, hidden_moves
from jaxcost.kernels.multistate.fitting.specification import Specification
from jaxcost.kernels.numerics.arithmetic import safe_divide, take
from jaxcost.kernels.numerics.fits import FIT_TOLERANCE, Likelihood
from jaxcost.kernels.numerics.solver import CONVERGED, holding, maximise
from jaxcost.kernels.survival.cox import PartialLikelihood

_NEVER = -1000.0
"""The log rate of a transition with no events. Its exponential is exactly zero."""


class Maximum(NamedTuple):
    """Where Newton's method stopped. It has no derivative: `refit` gives it one."""

    parameters: Array
    covariance: Array
    status: Array


def estimator_of(spec: Specification, unknown: bool) -> HazardEstimator:
    """The estimator of a model's hazards, with or without integrals over unknown times."""
    process, likelihood = spec.process, None
    sizes = np.array([spec.size(at) for at in range(len(process.laws))])
    smooth = np.array([law is not None for law in process.laws])
    if smooth.any():
        hidden = hidden_moves(process.graph) if unknown else ()
        likelihood = JointLikelihood(process, tuple((sizes * smooth).tolist()), hidden)
    return HazardEstimator(process, likelihood, tuple((sizes * ~smooth).tolist()), ())


def _best(likelihood: Likelihood, data: Any, weights: Array, starts: Array, free: Array) -> Maximum:
    derivatives = holding(likelihood.derivatives(data, weights), free)

    def climb(start: Array) -> tuple[Maximum, Array]:
        found = maximise(derivatives, start, FIT_TOLERANCE, concave=likelihood.concave)
        height = jnp.where(found.status == CONVERGED, found.final.value, -jnp.inf)
        covariance = found.covariance * jnp.outer(free, free)
        return Maximum(found.parameters, covariance, found.status), height

    if len(starts) == 1:
        return climb(starts[0])[0]
    found, heights = lax.map(climb, starts)
    return jax.tree.map(lambda x: x[jnp.argmax(heights)], found)


def _starts(spec: Specification, hidden: tuple[int, ...], rows: Prepared, count: int) -> Array:
    """[start, parameter] Constant hazards, with time moved between the sojourns of hidden pairs."""
    graph, parts = spec.process.graph, []
    rates = safe_divide(rows.events, rows.exposure, 1)
    for at, (law, proportional, _, own) in enumerate(spec.hazards):
        if law is not None:
            second = any(graph.source[at] == graph.target[other] for other in hidden)
            shifts = ((at in hidden) - second) * jnp.array(SHIFTS[:count])
            logs = jnp.where(rows.events[at] > 0, jnp.log(rates[at]) + shifts, _NEVER)
            rest = jnp.array([0.0] * (spec.width(at) - 1) + list(own))
            parts += [logs if proportional else -logs, jnp.tile(rest, (count, 1))]
    return jnp.column_stack(parts)


def find_maxima(
    spec: Specification, estimator: HazardEstimator, rows: Prepared, weights: Array, starts: int
) -> Maximum:
    """All parameters, in the estimator's order. Those of a transition with no events are held."""
    rows, weights = lax.stop_gradient((rows, weights))
    seen = (rows.events > 0).astype(float)
    parts = [Maximum(jnp.zeros(0), jnp.zeros((0, 0)), jnp.int32(CONVERGED))]
    if (joint := estimator.likelihood) is not None:
        first = _starts(spec, joint.hidden, rows, starts if joint.hidden else 1)
        free = jnp.repeat(seen, np.array(joint.sizes))
        parts.append(_best(joint, rows.arrays.smooth, weights, first, free))
    for at, (own, size) in enumerate(zip(rows.arrays.stepped, estimator.cox_sizes, strict=True)):
        if own is not None and size:
            counted, free = take(weights, own.subject), jnp.full(size, seen[at])
            parts.append(_best(PartialLikelihood(), own.data, counted, jnp.zeros((1, size)), free))
    parameters, covariances, statuses = zip(*parts, strict=True)
    return Maximum(jnp.concatenate(parameters), block_diag(*covariances), jnp.stack(statuses).max())
