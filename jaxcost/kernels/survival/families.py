"""Laws of a lifetime, as functions of log time, a linear predictor and their own parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, log_ndtr

from jaxcost.kernels.numerics.searches import bisect

Law = Callable[[Array, Array, Array], tuple[Array, Array]]
"""`law(log_time, eta, own) -> (cumulative hazard, log hazard)`, for one scalar time.

A law with a true `may_fall` can have a negative hazard, and one with `may_level` can leave some
survivors for ever.
"""

_LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_TAIL_DEPTH = 36.0
"""The tail is integrated until its density has fallen by exp(−36), the float64 epsilon."""


@dataclass(frozen=True)
class _LocationScale:
    """log T = eta + scale·W, with own = (log scale, the parameters of W)."""

    standard: Callable[[Array, Array], tuple[Array, Array]]

    def __call__(self, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
        cumulative, log_hazard = self.standard((log_time - eta) * jnp.exp(-own[0]), own[1:])
        return cumulative, log_hazard - own[0] - log_time


def exponential(log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """A constant hazard of exp(−eta)."""
    return jnp.exp(log_time - eta), -eta


def constant_rate(log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """A constant hazard of exp(eta)."""
    return exponential(log_time, -eta, own)


def power_law(log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """The Weibull hazard in proportional form: shape · t^(shape − 1) · exp(eta)."""
    log_cumulative = eta + own[0] * log_time
    return jnp.exp(log_cumulative), jnp.log(own[0]) + log_cumulative - log_time


@dataclass(frozen=True)
class _Gompertz:
    """The hazard exp(eta + shape · t)."""

    may_level = True

    def __call__(self, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
        time, most = jnp.exp(log_time), 0.4 * float(np.log(jnp.finfo(log_time.dtype).max))
        growth = jnp.clip(own[0] * time, -1e4, most)
        near = jnp.abs(growth) < 0.01
        u = jnp.where(near, growth, 0)
        series = 1 + u / 2 * (1 + u / 3 * (1 + u / 4 * (1 + u / 5 * (1 + u / 6 * (1 + u / 7)))))
        far = jnp.expm1(growth) / jnp.where(near, 1, own[0])
        return jnp.exp(eta) * jnp.where(near, time * series, far), eta + growth


def positive_log(value: Array) -> Array:
    """The logarithm; or so low a number that no fit accepts it, but that a weight of 0 cancels."""
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1)), -1e30)


def _extreme_value(w: Array, _: Array) -> tuple[Array, Array]:
    return jnp.exp(w), w


def _logistic(w: Array, _: Array) -> tuple[Array, Array]:
    return jax.nn.softplus(w), -jax.nn.softplus(-w)


def _normal(w: Array, _: Array) -> tuple[Array, Array]:
    cumulative = -log_ndtr(-w)
    return cumulative, cumulative - w**2 / 2 - _LOG_ROOT_TWO_PI


def _log_gamma_kernel(w: Array, q: Array) -> Array:
    """−(exp(qw) − 1 − qw) / q², which is −w²/2 at q = 0."""
    u = q * w
    near = jnp.abs(u) < 0.05
    series = 1 / 2 + u * (
        1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720 + u * (1 / 5040 + u / 40320))))
    )
    far = jnp.where(near, 1, jnp.minimum(u, 80))
    return -(w**2) * jnp.where(near, series, (jnp.expm1(far) - far) / far**2)


def _log_gamma_constant(q: Array) -> Array:
    """The log density at its mode, through the error of Stirling's formula for Γ(1/q²)."""
    near = jnp.abs(q) < 0.25
    k, s = 1 / jnp.where(near, 1, q) ** 2, q**2
    exact = gammaln(k) - (k - 0.5) * jnp.log(k) + k - _LOG_ROOT_TWO_PI
    series = s * (1 / 12 - s**2 * (1 / 360 - s**2 * (1 / 1260 - s**2 * (1 / 1680 - s**2 / 1188))))
    return -_LOG_ROOT_TWO_PI - jnp.where(near, series, exact)


def _log_gamma(w: Array, own: Array) -> tuple[Array, Array]:
    """Prentice's (1974) log-gamma law, smooth through the normal at q = 0.

    JAX's incomplete gamma has no second derivative in its shape, and fails as q nears 0. So the
    density, which is log-concave with its mode at 0, is integrated over the nearer tail.
    """
    q, side = own[0], jnp.where(w < 0, -1, 1).astype(w.dtype)
    here = _log_gamma_kernel(w, q)

    def deep(log: Array) -> Array:
        fall = here - _log_gamma_kernel(w + side * jnp.exp(log), q)
        return lax.stop_gradient(fall) > _TAIL_DEPTH

    reach = jnp.exp(bisect(deep, w, -30, 8, 10)[1])
    nodes = jnp.asarray((_NODES + 1) / 2, w.dtype)
    # Squaring crowds the nodes toward w, where the density changes fastest.
    heights = jnp.exp(_log_gamma_kernel(w + side * reach * nodes**2, q) - here)
    ratio = reach * jnp.sum(jnp.asarray(_NODE_WEIGHTS, w.dtype) * nodes * heights)
    log_density = here + _log_gamma_constant(q)
    log_tail = log_density + jnp.log(ratio)
    cumulative = jnp.where(w < 0, -jnp.log1p(-jnp.exp(log_tail)), -log_tail)
    return cumulative, jnp.where(w < 0, log_density + cumulative, -jnp.log(ratio))


weibull = _LocationScale(_extreme_value)
log_normal = _LocationScale(_normal)
log_logistic = _LocationScale(_logistic)
generalised_gamma = _LocationScale(_log_gamma)
gompertz = _Gompertz()
STANDARD = {"hazard": _extreme_value, "odds": _logistic, "normal": _normal}
"""The law of a spline's value, on each of its scales."""


def gamma(log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
    """The gamma law of rate exp(eta) and shape exp(own): the generalised one with Q = scale."""
    spread = jnp.stack([-own[0] / 2, jnp.exp(-own[0] / 2)])
    return generalised_gamma(log_time, own[0] - eta, spread)


@dataclass(frozen=True)
class FromCumulative:
    """The law of a `cumulative(time, *parameters)`, whose hazard comes from autodiff."""

    cumulative: Callable[..., Array]
    units: tuple[float, ...]
    """Each parameter is its unit times its entry in `own`."""
    proportional: bool
    """Whether exp(eta) multiplies the hazard, or else the lifetime."""

    def __call__(self, log_time: Array, eta: Array, own: Array) -> tuple[Array, Array]:
        parameters = [own[at] * unit for at, unit in enumerate(self.units)]
        time = jnp.exp(log_time if self.proportional else log_time - eta)
        value, slope = jax.jvp(
            lambda t: self.cumulative(t, *parameters), (time,), (jnp.ones_like(time),)
        )
        if self.proportional:
            return value * jnp.exp(eta), jnp.log(slope) + eta
        return value, jnp.log(slope) - eta


LOG_SHORTEST, LOG_LONGEST = -200.0, 80.0


def log_time(time: Array) -> Array:
    """The logarithm, finite at zero and at infinity, and with a finite gradient."""
    inside = (time > 0) & (time < jnp.inf)
    outside = jnp.where(time > 0, LOG_LONGEST, LOG_SHORTEST)
    return jnp.where(inside, jnp.log(jnp.where(inside, time, 1)), outside)
