"""Fieller's confidence set for a ratio of two jointly normal estimates."""

from typing import NamedTuple

from jaxcost.kernels.numerics.arithmetic import AnyArray, namespace, safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion

SHAPES = ("interval", "two rays", "whole line", "empty")
INTERVAL, TWO_RAYS, WHOLE_LINE, EMPTY = range(4)


class RatioSet(NamedTuple):
    """A confidence set for a ratio, as `fieller` returns it.

    Attributes:
        shape: A position in `SHAPES`. It is 0 for an interval, 1 for two rays, 2 for the whole
            line, and 3 for the empty set, which needs a denominator that is zero without error.
        low, high: An interval runs from `low` to `high`. Two rays are everything outside those. For
            the other shapes they are infinite.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> k.RatioSet._fields
    ('shape', 'low', 'high')
    """

    shape: AnyArray
    low: AnyArray
    high: AnyArray

    def contains(self, ratio: AnyArray) -> AnyArray:
        """Whether the set holds a ratio, whatever its shape.

        Args:
            ratio: A number, or an array that broadcasts with the set's.

        Returns:
            True or false, for each set.
        """
        between = (self.low <= ratio) & (ratio <= self.high)
        outside = (ratio <= self.low) | (self.high <= ratio)
        inside = namespace(*self, ratio).where(self.shape == TWO_RAYS, outside, between)
        return inside & (self.shape != EMPTY)


@usual_promotion()
def fieller(
    numerator: AnyArray, denominator: AnyArray, covariance: AnyArray, critical: AnyArray
) -> RatioSet:
    """Fieller's confidence set for a ratio of two jointly normal estimates, such as an ICER.

    It holds each ratio r for which numerator − r · denominator is within `critical` standard errors
    of zero. It is a bounded interval only if the denominator is clearly not zero.

    Args:
        numerator, denominator: The estimates, as numbers or arrays of one shape.
        covariance: Their covariance, [..., 2, 2], with the numerator first.
        critical: The normal quantile, such as 1.96 for a 95% set.

    Returns:
        A `RatioSet`, whose fields have the shape of the estimates.

    >>> import numpy as np
    >>> found = fieller(10.0, 2.0, np.diag([1.0, 0.04]), 1.96)
    >>> SHAPES[found.shape], round(float(found.low), 3), round(float(found.high), 3)
    ('interval', 3.772, 6.627)

    Fieller (1954).
    """
    xp = namespace(numerator, denominator, covariance, critical)
    x, y, z2 = numerator, denominator, critical**2
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    # The set is where a r² − 2 b r + c ≤ 0.
    a, b, c = y**2 - z2 * yy, x * y - z2 * xy, x**2 - z2 * xx
    # This is b² − a c with the x² y² that would cancel left out.
    discriminant = z2 * (x**2 * yy - 2 * x * y * xy + y**2 * xx - z2 * (xx * yy - xy**2))
    root = xp.sqrt(xp.where(discriminant > 0, discriminant, 1)) * (discriminant > 0)
    # Of the two ways to write each root, take the one that adds numbers of like sign.
    far = b + xp.where(b < 0, -root, root)
    first = xp.where(a == 0, xp.where(b < 0, -xp.inf, xp.inf), safe_divide(far, a))
    second = safe_divide(c, far)

    flat = (a == 0) & (b == 0)
    shape = xp.where(a >= 0, INTERVAL, xp.where(discriminant > 0, TWO_RAYS, WHOLE_LINE))
    shape = xp.where(flat, xp.where(c > 0, EMPTY, WHOLE_LINE), shape)
    limitless = shape >= WHOLE_LINE
    low = xp.where(limitless, -xp.inf, xp.minimum(first, second))
    high = xp.where(limitless, xp.inf, xp.maximum(first, second))
    return RatioSet(shape, low, high)
