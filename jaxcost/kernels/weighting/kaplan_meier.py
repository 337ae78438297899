"""Kaplan-Meier weights for censoring, laid out inside a trace."""

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.survival.layout import risk_sets
from jaxcost.kernels.survival.product_limit import FollowUp
from jaxcost.kernels.weighting.inverse_probability import Part


def kaplan_meier_part(follow: FollowUp, arm: Array | None) -> Part:
    """A curve in each arm, asked of one row per subject at the end of their follow-up."""
    censored, subject = ~follow.complete, jnp.arange(len(follow.cell), dtype=jnp.int32)
    # In ranks, deaths come before the censorings at their time.
    sets, _ = risk_sets(2.0 * follow.cell + 1 + censored, censored, stratum=arm)
    return Part(sets, None, subject, jnp.ones_like(censored), subject, sets.last[None])
