"""The likelihood of start-stop rows under a parametric hazard.

The parameters are the coefficients of the linear predictor, followed by the law's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, gram, product
from jaxcost.kernels.numerics.platforms import on_cpu
from jaxcost.kernels.numerics.searches import bisect
from jaxcost.kernels.numerics.solver import Derivatives, by_autodiff
from jaxcost.kernels.survival.families import Law

_ROWS_AT_ONCE = 4096


class Rows(NamedTuple):
    """Each field is [row]."""

    log_exit: AnyArray
    log_entry: AnyArray | None
    """Equal to `log_exit` where entry is not `delayed`. None if it never is."""
    delayed: AnyArray | None
    event: AnyArray


class ParametricData(NamedTuple):
    """Prepared rows. Covariates are scaled, and centred if there is an intercept."""

    x: AnyArray
    rows: Rows
    weight: AnyArray


def _row(law: Law, local: Array, row: Rows) -> Array:
    """One row's log-likelihood, given its linear predictor and the law's own parameters."""
    cumulative, log_hazard = law(row.log_exit, local[0], local[1:])
    if row.log_entry is not None and row.delayed is not None:
        cumulative -= jnp.where(row.delayed, law(row.log_entry, local[0], local[1:])[0], 0)
    return jnp.where(row.event, log_hazard, 0) - cumulative


def _split(x: Array, theta: Array) -> tuple[Array, Array]:
    return product(x, theta[: x.shape[1]]), theta[x.shape[1] :]


def log_likelihood(law: Law, data: ParametricData, theta: Array, weights: Array) -> Array:
    """Σ weight · {event · log h(exit) − H(exit) + H(entry)}."""
    eta, own = _split(data.x, theta)
    parts = jax.vmap(lambda eta, row: _row(law, jnp.append(eta, own), row))(eta, data.rows)
    return jnp.sum(data.weight * weights * parts)


def derivatives(law: Law, data: ParametricData, theta: Array, weights: Array) -> Derivatives:
    """The log-likelihood, score and information.

    Each row is differentiated in its linear predictor and not in every coefficient, so the cost
    of autodiff does not grow with the number of covariates.
    """
    eta, own = _split(data.x, theta)

    def expand(item: tuple[Array, Rows]) -> Derivatives:
        return by_autodiff(lambda local: _row(law, local, item[1]), jnp.append(item[0], own))

    size = max(k for k in range(1, _ROWS_AT_ONCE + 1) if len(eta) % k == 0)
    values, slopes, curvatures = lax.map(
        expand, (eta, data.rows), batch_size=size if on_cpu() else len(eta)
    )
    weight, x = data.weight * weights, jnp.asarray(data.x)
    slopes, curvatures = weight[:, None] * slopes, weight[:, None, None] * curvatures
    score = jnp.concatenate([product(slopes[:, 0], x), slopes[:, 1:].sum(axis=0)])
    across = product(x.T, curvatures[:, 0, 1:])
    information = jnp.block(
        [
            [gram(x, curvatures[:, 0, 0]), across],
            [across.T, curvatures[:, 1:, 1:].sum(axis=0)],
        ]
    )
    return Derivatives(jnp.sum(weight * values), score, information)


class Points(NamedTuple):
    """Points at which to predict."""

    x: AnyArray
    """[point, coefficient]"""
    at: AnyArray
    """[point] A time, or for quantiles a probability."""


def predict(law: Law, theta: Array, points: Points) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard at each point."""
    eta, own = _split(points.x, theta)
    begun = points.at > 0
    log_time = jnp.log(jnp.where(begun, points.at, 1))
    cumulative, log_hazard = jax.vmap(law, in_axes=(0, 0, None))(log_time, eta, own)
    return jnp.where(begun, cumulative, 0), jnp.exp(log_hazard)


def quantiles(law: Law, theta: Array, points: Points) -> Array:
    """The time by which the event has happened with each probability; NaN if it never has."""
    return time_at(law, *_split(points.x, theta), -jnp.log1p(-points.at))


def time_at(law: Law, eta: Array, own: Array, target: Array) -> Array:
    """The time at which each cumulative hazard reaches its target; NaN if it never does."""
    evaluate = jax.vmap(law, in_axes=(0, 0, None))
    fixed = lax.stop_gradient((eta, own))
    root = bisect(lambda logs: ~(evaluate(logs, *fixed)[0] < target), eta, -80, 80, 60)[0]
    cumulative, log_hazard = evaluate(root, eta, own)
    # One Newton step from the root leaves it there, and gives it its derivative.
    time = jnp.exp(root) - (cumulative - target) / lax.stop_gradient(jnp.exp(log_hazard))
    return jnp.where(jnp.abs(cumulative / target - 1) < 1e-3, time, jnp.nan)


@dataclass(frozen=True)
class FullLikelihood:
    """The likelihood of a family, for `numerics.fits`."""

    law: Law
    concave: bool = False

    def value(self, data: ParametricData, theta: Array, weights: Array) -> Array:
        return log_likelihood(self.law, data, theta, weights)

    def derivatives(self, data: ParametricData, weights: Array) -> Callable[[Array], Derivatives]:
        return partial(derivatives, self.law, data, weights=weights)


KINDS = ("survival", "cumulative_hazard", "hazard")


@dataclass(frozen=True)
class Prediction:
    law: Law
    kind: str

    def __call__(self, data: Any, theta: Array, weights: Any, points: Points) -> Array:
        if self.kind == "quantile":
            return quantiles(self.law, theta, points)
        cumulative, hazard = predict(self.law, theta, points)
        return dict(zip(KINDS, (jnp.exp(-cumulative), cumulative, hazard), strict=True))[self.kind]
