"""Gap times with correlated costs, as in Yee (2014), §2.3."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion


@usual_promotion()
def marked_gaps(
    key: Array, dependence: float, subjects: int, events: int = 10
) -> tuple[Array, Array]:
    """Draw the gaps between each subject's repeated events, with a cost (a mark) for each.

    Given a subject's uniform frailty x, gaps have survival exp(−x (t/2)^1.5) and marks are uniform
    on (0, 1). Frank's copula with α = exp(dependence · x) joins them. It runs under `jit` and
    `vmap`.

    Args:
        key: A JAX random key.
        dependence: Below zero, long gaps cost more. With 0, gaps and marks are independent.
        subjects: How many, as a plain integer.
        events: How many gaps each subject has.

    Returns:
        The gaps and the marks, each [subject, event], for `jaxcost.kernels.gap_sample`. Nothing is
        censored yet.

    >>> marked_gaps(jax.random.key(0), dependence=-10, subjects=5)[0].shape
    (5, 10)

    Yee (2014), §2.3.
    """
    frailty_key, pair_key = jax.random.split(key)
    frailty = 1 - jax.random.uniform(frailty_key, (subjects, 1))
    u, v = jax.random.uniform(pair_key, (2, subjects, events))
    theta = dependence * frailty
    stay, move = theta * u + jnp.log1p(-v), jnp.log(v)
    marks = safe_divide(jnp.logaddexp(stay, theta + move) - jnp.logaddexp(stay, move), theta)
    marks = jnp.where(jnp.abs(theta) < 1e-4, v, marks.clip(0, 1))
    return 2 * (-jnp.log1p(-u) / frailty) ** (1 / 1.5), marks


def marked_gap_truth(dependence: float, time: float, mark: float) -> float:
    """The exact joint distribution of a gap and its mark in `marked_gaps`.

    Args:
        dependence: As in `marked_gaps`.
        time: A length of gap.
        mark: A mark, from 0 to 1.

    Returns:
        The chance that a gap is at most `time` and its mark at most `mark`.

    Raises:
        DataError: If an argument is traced. The truth is worked out with NumPy, so call this
            outside `jit`, `vmap` and `grad`.

    >>> round(marked_gap_truth(-10, time=1, mark=0.25), 3)
    0.101
    """
    arguments.untraced("An argument", (dependence, time, mark))
    nodes, weights = np.polynomial.legendre.leggauss(64)
    frailty = (nodes + 1) / 2
    u, theta = -np.expm1(-frailty * (time / 2) ** 1.5), dependence * frailty
    if dependence == 0:
        return float(weights @ u * mark / 2)
    # Two terms of one sign, where the usual form of the copula subtracts nearly equal ones.
    inner = np.exp(theta * u) * np.expm1(theta * mark)
    inner += np.exp(theta * mark) * np.expm1(theta * (1 - mark))
    return float(weights @ (np.log(inner / np.expm1(theta)) / theta) / 2)
