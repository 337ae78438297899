"""The closed-form covariance of Chen, Rolfes and Zhao (2015, §2), an alternative to autodiff."""

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.costs.means import CostSample, accrued_at_risk, bang_tsiatis, weighted_means
from jaxcost.kernels.numerics.arithmetic import following, remaining_sum, safe_divide
from jaxcost.kernels.survival.product_limit import (
    censoring,
    exit_sums,
    inverse_weights,
    survival,
)


def closed_form_covariance(
    sample: CostSample, weights: Array, products: Array, centre: Array, *, deaths_first: bool = True
) -> Array:
    """The covariance of means by Zhao-Tian (outcomes with a history) and by Bang-Tsiatis.

    The article's five formulas are one bilinear form, which also covers two outcomes that both
    have a history. `products[cell, a, b]` is the weighted sum, over those at risk of censoring at
    the edge, of the product of what they have accrued of a and of b. The variances are taken
    about `centre`.
    """
    follow, outcomes = sample
    n = jnp.sum(weights)
    curve = censoring(follow, weights, deaths_first=deaths_first)
    seen = weights * inverse_weights(follow, curve)
    alive = n * survival(follow, weights)
    spread = safe_divide(curve.censored, curve.after**2)

    def survivors(values: Array) -> Array:
        """The article's G: the weighted mean over those who complete after each edge."""
        sums = remaining_sum(exit_sums(follow, seen * values)[0])
        return safe_divide(following(sums, 0) if deaths_first else sums, alive)

    def so_far(a: int, by: Array) -> Array:
        return accrued_at_risk(outcomes[a], follow, by, deaths_first=deaths_first)

    def with_history(a: int, b: int) -> Array:
        """Among survivors, the covariance of a so far with the final total of b."""
        total = outcomes[b].total
        joint = safe_divide(so_far(a, seen * total), alive)
        return joint - safe_divide(so_far(a, seen), alive) * survivors(total)

    def entry(a: int, b: int) -> Array:
        x, y = outcomes[a].total, outcomes[b].total
        if a == b:
            complete = jnp.sum(seen * (x - centre[a]) ** 2)
        else:
            complete = jnp.sum(seen * x * y) - jnp.sum(seen * x) * jnp.sum(seen * y) / n
        lost = survivors(x * y) - survivors(x) * survivors(y)
        if outcomes[a].history is not None:
            lost -= with_history(a, b)
        if outcomes[b].history is not None:
            lost -= with_history(b, a)
        if outcomes[a].history is not None and outcomes[b].history is not None:
            means = [safe_divide(so_far(k, weights), curve.at_risk) for k in (a, b)]
            lost += safe_divide(products[:, a, b], curve.at_risk) - means[0] * means[1]
        return (complete + jnp.sum(spread * lost)) / n**2

    size = range(len(outcomes))
    upper = {(a, b): entry(a, b) for a in size for b in size if a <= b}
    return jnp.array([[upper[min(a, b), max(a, b)] for b in size] for a in size])


def arm_covariance(
    sample: CostSample, weights: Array, products: Array, means: Array, stata: bool
) -> Array:
    """`closed_form_covariance` about an arm's `means`, or as hcost has it."""
    if stata:  # hcost centres even the Zhao-Tian variance on the Bang-Tsiatis mean.
        means = jnp.stack(weighted_means(sample, weights, (bang_tsiatis,) * 2, deaths_first=False))
    return closed_form_covariance(sample, weights, products, means, deaths_first=not stata)
