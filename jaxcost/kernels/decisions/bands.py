"""Critical values that make pointwise intervals hold at all times at once (Yee 2014, §3.2.4)."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, namespace, product, safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion


@usual_promotion()
def band_critical(draws: AnyArray, se: AnyArray, level: float) -> AnyArray:
    """The multiple of the standard error that makes a band hold at all times at once.

    It is a quantile, over the draws, of the largest absolute error in units of its `se`.

    Args:
        draws: Draws of the curve's errors, centred on zero, [draw, time], as from `gaussian_draws`.
        se: The standard errors, [time]. Times at which it is zero are left out.
        level: The confidence level, as a plain number.

    Returns:
        One number, to use in place of 1.96.

    >>> draws = jax.random.normal(jax.random.key(0), (100_000, 1))
    >>> round(float(band_critical(draws, jnp.ones(1), 0.95)), 1)
    2.0

    Yee (2014), §3.2.4.
    """
    xp, se = namespace(draws, se), se.astype(draws.dtype)
    largest = xp.max(xp.abs(draws) * safe_divide(1, se)[None, :], axis=1)
    rank = min(int(level * (len(draws) + 1) + 0.5), len(draws))
    if xp is jnp:
        return jax.lax.top_k(largest, len(draws) - rank + 1)[0][-1]
    return xp.sort(largest)[rank - 1]


@usual_promotion()
def ratio_se(values: AnyArray, covariance: AnyArray) -> AnyArray:
    """The standard error of a ratio, such as an ICER, by the delta method.

    Args:
        values: The numerator and then the denominator, [..., 2].
        covariance: Their covariance, [..., 2, 2].

    Returns:
        An array with the leading axes of `values`. It is infinite where the denominator is zero.

    >>> float(ratio_se(jnp.array([0.0, 2.0]), jnp.eye(2)))
    0.5
    """
    xp = namespace(values, covariance)
    ratio = safe_divide(values[..., 0], values[..., 1])
    variance = (
        covariance[..., 0, 0] - 2 * ratio * covariance[..., 0, 1] + ratio**2 * covariance[..., 1, 1]
    )
    return safe_divide(xp.sqrt(xp.maximum(variance, 0)), xp.abs(values[..., 1]), xp.inf)


@usual_promotion()
def ratio_criticals(
    values: AnyArray, covariance: AnyArray, draws: AnyArray, level: float
) -> tuple[AnyArray, AnyArray]:
    """The critical values of two bands for a ratio over time, such as an ICER curve.

    Args:
        values: The numerator and then the denominator at each time, [time, 2].
        covariance: Their covariance at each time, [time, 2, 2].
        draws: Draws of their errors, centred on zero, [draw, time, 2].
        level: The confidence level, as a plain number.

    Returns:
        Two numbers. The first, from the linearised ratio, multiplies `ratio_se` for a symmetric
        band. The second, from the ratio's two parts, is the `critical` of `fieller` for a Fieller
        band.

    >>> draws = jax.random.normal(jax.random.key(0), (100_000, 1, 2))
    >>> round(float(ratio_criticals(jnp.ones((1, 2)), jnp.eye(2)[None], draws, 0.95)[0]), 1)
    2.0

    Yee (2014), §3.2.4, where they are b_S and b_F.
    """
    xp = namespace(values, covariance, draws)
    x, y = values[:, 0], values[:, 1]
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    # The linearised ratio times y², which standardises to the same and stays finite at y = 0.
    spread = xp.sqrt(xp.maximum(y**2 * xx - 2 * x * y * xy + x**2 * yy, 0))
    slopes = [safe_divide(part, spread).astype(draws.dtype)[None] for part in (y, x)]
    symmetric = band_critical(
        slopes[0] * draws[..., 0] - slopes[1] * draws[..., 1], xp.ones_like(spread), level
    )
    # The two parts get independent multipliers: each draw's numerator meets another's denominator.
    parts = xp.concatenate([draws[..., 0], xp.roll(draws[..., 1], 1, axis=0)], axis=1)
    return symmetric, band_critical(parts, xp.sqrt(xp.concatenate([xx, yy])), level)


@usual_promotion()
def gaussian_draws(key: Array, covariance: Array, count: int) -> Array:
    """Draws of a curve's errors from their normal law, for `band_critical`.

    A multiplier bootstrap, which gives each subject's influence a standard normal weight, has
    exactly this law. Drawing it directly needs one number per point in place of one per subject.

    Args:
        key: A JAX random key.
        covariance: The covariance of the curve's points, [point, point]. It may be singular.
        count: How many draws, as a plain integer.

    Returns:
        An array of mean zero, [draw, point]. It is in single precision, which is ample for a
        quantile.

    >>> gaussian_draws(jax.random.key(0), jnp.eye(3), 1000).shape
    (1000, 3)
    """
    covariance, size = jnp.asarray(covariance), len(covariance)
    negligible = 1e3 * size * jnp.finfo(covariance.dtype).eps * jnp.diagonal(covariance)

    # Cholesky's factor, with a zero row for each point that the earlier ones determine.
    def extend(at: Array, root: Array) -> Array:
        rest = covariance[at] - jnp.sum(root[:, at, None] * root, axis=0)
        pivot = jnp.where(rest[at] > negligible[at], rest[at], jnp.inf)
        return root.at[at].set(jnp.where(jnp.arange(size) >= at, rest / jnp.sqrt(pivot), 0))

    root = jax.lax.fori_loop(0, size, extend, jnp.zeros_like(covariance))
    noise = jax.random.normal(key, (count, size), jnp.float32)
    return product(noise, root.astype(jnp.float32))
