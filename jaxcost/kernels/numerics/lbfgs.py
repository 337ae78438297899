"""L-BFGS with a line search, from optax, for likelihoods on which Newton's method goes astray."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.solver import (
    CONVERGED,
    INFINITE,
    Derivatives,
    Solution,
    maximise,
)

SOLVERS = ("newton", "lbfgs")
_MOST_STEPS = 500
_LAST_STEP, _FLAT = 1e-3, 1e10
"""A last step or a variance beyond these is that of a parameter on its way to infinity."""


def _climb(value: Callable[[Array], Array], start: Array) -> Array:
    """Where L-BFGS stops rising. It needs no curvature, and backs off from what is not finite."""
    import optax

    def loss(at: Array) -> Array:
        # From a poor start a log-likelihood can fall by many orders of magnitude.
        found = jnp.arcsinh(-value(at))
        return jnp.where(jnp.isfinite(found), found, jnp.inf)

    solver, evaluate = optax.lbfgs(), optax.value_and_grad_from_state(loss)
    least = jnp.finfo(start.dtype).eps ** 0.5

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        at, state, steps, _ = carry
        height, slope = evaluate(at, state=state)
        move, state = solver.update(slope, state, at, value=height, grad=slope, value_fn=loss)
        rose = optax.tree.get(state, "value") < height
        steep = jnp.max(jnp.abs(slope), initial=0) > least
        return jnp.where(rose, at + move, at), state, steps + 1, rose & steep

    begun = start, solver.init(start), 0, jnp.asarray(True)
    return lax.while_loop(lambda carry: carry[3] & (carry[2] < _MOST_STEPS), advance, begun)[0]


def maximise_by_lbfgs(
    value: Callable[[Array], Array],
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    tolerance: float,
    *,
    concave: bool = False,
) -> Solution:
    """As `maximise`, which takes the last steps, judges the maximum and gives its information."""
    found = maximise(derivatives, _climb(value, start), tolerance, concave=concave)
    lost = (jnp.abs(found.step) > _LAST_STEP) | (jnp.diagonal(found.covariance) > _FLAT)
    status = jnp.where((found.status == CONVERGED) & jnp.any(lost), INFINITE, found.status)
    return found._replace(status=status, initial=derivatives(start))
