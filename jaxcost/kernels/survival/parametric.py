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
from jaxcost.kernels.survival.families import Law, positive_log

_ROWS_AT_ONCE = 4096


class Rows(NamedTuple):
    """Each field is [row]."""

    log_exit: AnyArray
    log_entry: AnyArray | None
    """Equal to `log_exit` where entry is not `delayed`. None if it never is."""
    delayed: AnyArray | None
    event: AnyArray
    background: AnyArray = None
    """The population's hazard at exit, if the law is that of the excess over it."""
    expected: AnyArray = None
    """Its integral over the row."""


class Ancillary(NamedTuple):
    """What the law takes beside the linear predictor, if not just the last parameters."""

    constants: AnyArray
    """[constant], or [row, constant] if there is a `z`."""
    z: AnyArray | None = None
    """[row, coefficient] The covariates of the law's own parameters, if those differ by row."""
    slots: AnyArray = None
    """[coefficient, own parameter] 1 at the one that each coefficient adds to."""
    held: AnyArray | None = None
    """[1] The coefficient of the last column of x, if that is an offset and so has no parameter."""

    def at(self, rows: Any) -> "Ancillary":
        """That of some rows."""
        if self.z is None:
            return self
        return self._replace(constants=self.constants[rows], z=self.z[rows])


class ParametricData(NamedTuple):
    """Prepared rows. Covariates are scaled, and centred if there is an intercept."""

    x: AnyArray
    rows: Rows
    weight: AnyArray
    ancillary: Ancillary | None = None

    def with_held(self, theta: Array) -> Array:
        """The parameters with a coefficient for every column of x."""
        return with_held(theta, self.x.shape[1], self.ancillary)

    def with_constants(self, own: Array) -> Array:
        """What the law takes as its `own`, where all rows have these parameters."""
        return own if self.ancillary is None else jnp.append(own, self.ancillary.constants)


def _signed(law: Law, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard, which has no logarithm if it is negative."""
    if not getattr(law, "may_fall", False):
        cumulative, log_hazard = law(log_time, eta, own)
        return cumulative, jnp.exp(log_hazard)
    return jax.jvp(lambda at: law(at, eta, own)[0], (log_time,), (jnp.exp(-log_time),))


def on_curve(law: Law, time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard at one time, which may be zero."""
    cumulative, hazard = _signed(law, jnp.log(jnp.where(time > 0, time, 1)), eta, own)
    return jnp.where(time > 0, cumulative, 0), hazard


def _row(law: Law, given: Array, constants: Array, row: Rows) -> Array:
    """One row's log-likelihood, given its linear predictor and the law's own parameters."""
    eta, own = given[0], jnp.append(given[1:], constants) if len(constants) else given[1:]
    if row.background is None:
        cumulative, log_hazard = law(row.log_exit, eta, own)
    else:
        cumulative, excess = _signed(law, row.log_exit, eta, own)
        cumulative, log_hazard = cumulative + row.expected, positive_log(excess + row.background)
    if row.log_entry is not None and row.delayed is not None:
        cumulative -= jnp.where(row.delayed, law(row.log_entry, eta, own)[0], 0)
    return jnp.where(row.event, log_hazard, 0) - cumulative


def with_held(theta: Array, width: int, ancillary: Ancillary | None) -> Array:
    """The parameters with the coefficient of any offset among them, for an x of this width."""
    if ancillary is None or ancillary.held is None:
        return theta
    return jnp.concatenate([theta[: width - 1], ancillary.held, theta[width - 1 :]])


def local(x: Array, theta: Array, ancillary: Ancillary | None) -> tuple[Array, Array, Array]:
    """Each row's linear predictor; and the law's own parameters and constants, by row or not."""
    theta = with_held(theta, x.shape[1], ancillary)
    eta, own = product(x, theta[: x.shape[1]]), theta[x.shape[1] :]
    if ancillary is None:
        return eta, own, own[:0]
    if ancillary.z is not None:
        own = product(ancillary.z * own[None], ancillary.slots)
    return eta, own, jnp.asarray(ancillary.constants)


def _by_row(data: ParametricData, theta: Array) -> tuple[Any, Callable[[Any], Any]]:
    """What differs from row to row; and how to make the arguments of `_row` from one of those."""
    eta, own, constants = local(data.x, theta, data.ancillary)
    if own.ndim == 2:
        return (jnp.column_stack([eta, own]), constants, data.rows), tuple
    return (eta, data.rows), lambda item: (jnp.append(item[0], own), constants, item[1])


def log_likelihood(law: Law, data: ParametricData, theta: Array, weights: Array) -> Array:
    """Σ weight · {event · log h(exit) − H(exit) + H(entry)}."""
    items, whole = _by_row(data, theta)
    parts = jax.vmap(lambda item: _row(law, *whole(item)))(items)
    return jnp.sum(data.weight * weights * parts)


def derivatives(law: Law, data: ParametricData, theta: Array, weights: Array) -> Derivatives:
    """The log-likelihood, score and information.

    Each row is differentiated in its linear predictor and not in every coefficient, so the cost
    of autodiff does not grow with the number of covariates.
    """
    (items, whole), rows = _by_row(data, theta), len(data.weight)

    def expand(item: Any) -> Derivatives:
        given, constants, row = whole(item)
        return by_autodiff(lambda at: _row(law, at, constants, row), given)

    size = max(k for k in range(1, _ROWS_AT_ONCE + 1) if rows % k == 0)
    values, slopes, curvatures = lax.map(expand, items, batch_size=size if on_cpu() else rows)
    weight, x = data.weight * weights, jnp.asarray(data.x)
    x = x if data.ancillary is None or data.ancillary.held is None else x[:, :-1]
    slopes, curvatures = weight[:, None] * slopes, weight[:, None, None] * curvatures
    on_own, beside, within = slopes[:, 1:], curvatures[:, 0, 1:], curvatures[:, 1:, 1:]
    if data.ancillary is None or data.ancillary.z is None:
        within = within.sum(axis=0)
    else:
        chain = data.ancillary.z[:, :, None] * data.ancillary.slots[None]
        on_own, beside = (jnp.sum(chain * part[:, None], axis=2) for part in (on_own, beside))
        within = jnp.einsum("rak,rkl,rbl->ab", chain, within, chain, precision="highest")
    score = jnp.concatenate([product(slopes[:, 0], x), on_own.sum(axis=0)])
    across = product(x.T, beside)
    information = jnp.block([[gram(x, curvatures[:, 0, 0]), across], [across.T, within]])
    return Derivatives(jnp.sum(weight * values), score, information)


class Points(NamedTuple):
    """Points at which to predict."""

    x: AnyArray
    """[point, coefficient]"""
    at: AnyArray
    """[point] A time, or for quantiles a probability."""
    ancillary: Ancillary | None = None
    background: AnyArray | None = None
    """[(cumulative hazard, hazard), point] The population's, to add to the law's."""


def _at_points(theta: Array, points: Points) -> tuple[Array, Array]:
    """The linear predictors, and all else that the law takes: by point, or for all."""
    eta, own, constants = local(points.x, theta, points.ancillary)
    return eta, jnp.concatenate([own, constants], axis=-1)


def predict(law: Law, theta: Array, points: Points) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard at each point."""
    eta, own = _at_points(theta, points)
    each = jax.vmap(partial(on_curve, law), (0, 0, 0 if own.ndim == 2 else None))
    cumulative, hazard = each(jnp.asarray(points.at), eta, own)
    if points.background is None:
        return cumulative, hazard
    return cumulative + points.background[0], hazard + points.background[1]


def quantiles(law: Law, theta: Array, points: Points) -> Array:
    """The time by which the event has happened with each probability; NaN if it never has."""
    return time_at(law, *_at_points(theta, points), -jnp.log1p(-points.at))


def time_at(law: Law, eta: Array, own: Array, target: Array) -> Array:
    """The time at which each cumulative hazard reaches its target; NaN if it never does."""
    evaluate = jax.vmap(law, in_axes=(0, 0, 0 if own.ndim == 2 else None))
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
        if self.kind == "cure":
            own = local(points.x, theta, points.ancillary)[1]
            return jnp.broadcast_to(jax.nn.sigmoid(own[..., -1]), points.at.shape)
        cumulative, hazard = predict(self.law, theta, points)
        return dict(zip(KINDS, (jnp.exp(-cumulative), cumulative, hazard), strict=True))[self.kind]
