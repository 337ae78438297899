"""Laws that are built on others: Royston and Parmar's splines, and mixtures with a cure.

A law's `own` holds its parameters, and after them any constants, such as a spline's knots.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, namespace, product
from jaxcost.kernels.survival.families import STANDARD, Law, positive_log


def spline_parts(logs: AnyArray, gamma: AnyArray, knots: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The spline without its intercept, and its slope, at these log times."""
    xp, first, inner, last = namespace(logs, gamma, knots), knots[0], knots[1:-1], knots[-1]
    share = (last - inner) / (last - first)
    # Beyond the last knot the cubes cancel to a line, which is continued without them.
    held = xp.where(logs < last, logs, last)
    past, since = xp.maximum(held[..., None] - inner, 0), xp.maximum(held[..., None] - first, 0)
    bend, rise = (
        xp.sum(gamma[1:] * (past**power - share * since**power), axis=-1) for power in (3, 2)
    )
    return gamma[0] * logs + bend + 3 * rise * (logs - held), gamma[0] + 3 * rise


@dataclass(frozen=True)
class SplineLaw:
    """A natural cubic spline in log time gives the log cumulative hazard, log odds or probit.

    Its terms are nearly collinear, so it is fitted in uncorrelated ones. `own` has their
    coefficients; and then the knots, and the matrix that takes those coefficients to the spline's
    own: a constant, that of log time, and one for each inner knot.
    """

    scale: str
    inner: int
    may_fall = True

    def __call__(self, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
        size = self.inner + 1
        free, knots, matrix = jnp.split(own, [size, 2 * size + 1])
        gamma = jnp.sum(matrix.reshape(size + 1, size) * free[None], axis=1)
        value, slope = spline_parts(log_time, gamma[1:], knots)
        cumulative, log_hazard = STANDARD[self.scale](eta + gamma[0] + value, own[:0])
        return cumulative, log_hazard + positive_log(slope) - log_time

    def along(self, times: Array, eta: Array, free: Array, constants: Array) -> tuple[Array, Array]:
        """The cumulative hazard and the hazard at many times.

        The terms there depend on no parameter, so all the draws of a `vmap` share them.
        """
        knots, matrix = jnp.split(constants, [self.inner + 2])
        gammas, logs = matrix.reshape(-1, len(free)).T, jnp.log(jnp.where(times > 0, times, 1))
        at_times = jax.vmap(spline_parts, (0, None, None))
        values, slopes = jax.vmap(at_times, (None, 0, None))(logs, gammas[:, 1:], knots)
        cumulative, hazard = jax.jvp(
            jax.vmap(lambda value: STANDARD[self.scale](value, free[:0])[0]),
            (eta + product(free, values + gammas[:, :1]),),
            (product(free, slopes) * jnp.exp(-logs),),
        )
        return jnp.where(times > 0, cumulative, 0), hazard


@dataclass(frozen=True)
class Cured:
    """Survival is p + (1 − p)·S(t). The log odds of p come after the `size` parameters of S."""

    uncured: Law
    size: int
    may_level = True

    @property
    def may_fall(self) -> bool:
        """Whether the hazard can be negative."""
        return getattr(self.uncured, "may_fall", False)

    def __call__(self, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
        rest = jnp.concatenate([own[: self.size], own[self.size + 1 :]])
        spent, log_hazard = self.uncured(log_time, eta, rest)
        cured, liable = (jax.nn.log_sigmoid(sign * own[self.size]) for sign in (1, -1))
        early = -jnp.log1p(jnp.exp(liable) * jnp.expm1(-jnp.minimum(spent, 1)))
        cumulative = jnp.where(spent < 1, early, -jnp.logaddexp(cured, liable - spent))
        return cumulative, log_hazard + liable - spent + cumulative


def uncured(law: Law) -> Law:
    """The law of those who are not cured, which without a cure is everyone's."""
    return law.uncured if isinstance(law, Cured) else law
