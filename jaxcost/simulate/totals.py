"""Censored total costs that follow a regression with known coefficients. Time is in years."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.numerics.arithmetic import AnyArray, product
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.regression.scales import AMOUNTS


class TotalsDesign(NamedTuple):
    """The design of `censored_totals`, apart from its coefficients. Time is in years.

    Lifetimes are exponential, follow-up is uniform, and a cost has log-normal noise. By default
    those who live longer cost more. They are also censored more often, so a regression without
    censoring weights is biased.

    Args:
        noise_sigma: The standard deviation of each subject's own noise in log cost.
        group_sigma: The standard deviation of a normal effect on log cost that a group shares.
        correlation: The correlation between the normal scores of the noise and of the lifetime.
        yearly_death_rate: The hazard of death, per year.
        longest_follow_up: Censoring is uniform from zero to this.
        horizon: The time up to which costs are totalled.

    >>> TotalsDesign(noise_sigma=0.8).horizon
    5.0
    """

    noise_sigma: float = 0.5
    group_sigma: float = 0.0
    """Of a normal effect on log cost that a group shares."""
    correlation: float = 0.5
    """Between the normal scores of the noise and of the lifetime."""
    yearly_death_rate: float = 0.2
    longest_follow_up: float = 12.0
    horizon: float = 5.0


class CensoredTotals(NamedTuple):
    """What is observed. The first five fields are the arguments of `kernels.cost_regression`."""

    x: Array
    """[subject, covariate] The arm, and then covariates that are uniform between −1 and 1."""
    cost: Array
    time: Array
    event: Array
    horizon: Array
    arm: Array
    group: Array


_DEFAULT = TotalsDesign()


def _parts(coefficients: AnyArray, model: str) -> Array:
    """[part, coefficient]"""
    parts = 1 + arguments.choice("model", model, AMOUNTS).startswith("two_part")
    values = jnp.asarray(coefficients, float)
    if values.ndim != 1 or len(values) % parts or len(values) < 2 * parts:
        raise DataError(
            "coefficients must list the intercept, the arm's effect and any other slopes; and for "
            "a two-part model, as many again for the log odds of any cost."
        )
    return values.reshape(parts, -1)


def _mean_and_chance(parts: Array, x: Array, design: TotalsDesign, model: str) -> tuple[Array, ...]:
    """The mean of a cost if there is any, and the chance of that."""
    eta = parts[:, 0] + product(x, parts[:, 1:].T)
    shift = (design.noise_sigma**2 + design.group_sigma**2) / 2 if AMOUNTS[model] == "log" else 0
    mean = eta[..., 0] if model == "linear" else jnp.exp(eta[..., 0] + shift)
    return mean, jax.nn.sigmoid(eta[..., 1]) if len(parts) == 2 else jnp.ones_like(mean)


@usual_promotion()
def censored_totals(
    key: Array,
    coefficients: AnyArray,
    subjects: int,
    design: TotalsDesign = _DEFAULT,
    *,
    model: str = "linear",
    groups: int = 1,
) -> CensoredTotals:
    """Draw censored total costs that follow a regression with known coefficients.

    Subjects alternate between two arms, and pairs of them are dealt to the groups in turn. A
    censored subject has accrued the share of their cost that their follow-up covers. It runs under
    `jit` and `vmap`, and the coefficients and the design may be traced.

    Args:
        key: A JAX random key.
        coefficients: The intercept, the effect of the arm, and then a slope for each further
            covariate. A two-part model takes as many again, for the log odds of having any cost.
        subjects: How many in both arms together, as a plain integer.
        design: The noise, lifetimes and follow-up, as a `TotalsDesign`.
        model: The regression whose coefficients these are. One of "linear", "log", "gamma",
            "poisson", "two_part" and "two_part_log".
        groups: How many groups, such as hospitals, there are.

    Returns:
        A named tuple, whose first five fields are the arguments of
        `jaxcost.kernels.cost_regression`.

        - `x`, [subject, covariate], is the arm and then covariates that are uniform between −1 and
          1.
        - `cost` is each subject's observed total.
        - `time` is the years to death or censoring, and `event` is true for a death.
        - `horizon` is that of the design.
        - `arm` and `group` are each subject's codes, from 0.

    Raises:
        DataError: If `model` is not known, the coefficients are too few for it, or `groups` is not
            a whole number above zero.

    >>> censored_totals(jax.random.key(0), [9.0, 0.3, 0.2], 50, model="gamma").x.shape
    (50, 2)
    """
    parts, place = _parts(coefficients, model), jnp.arange(subjects)
    groups, keys = arguments.whole("groups", groups, 1), jax.random.split(key, 4)
    arm, group = place % 2, place // 2 % groups
    others = jax.random.uniform(keys[0], (subjects, parts.shape[1] - 2), minval=-1)
    x = jnp.column_stack([arm, others])
    vigour, own = jax.random.normal(keys[1], (2, subjects))
    entry, use = jax.random.uniform(keys[2], (2, subjects))
    death, lost = -log_ndtr(-vigour) / design.yearly_death_rate, design.longest_follow_up * entry

    score = design.correlation * vigour + jnp.sqrt(1 - design.correlation**2) * own
    noise = design.noise_sigma * score
    noise += design.group_sigma * jax.random.normal(keys[3], (groups,))[group]
    factor = jnp.exp(noise - (design.noise_sigma**2 + design.group_sigma**2) / 2)
    mean, chance = _mean_and_chance(parts, x, design, model)
    accrued = jnp.minimum(lost / jnp.minimum(death, design.horizon), 1)
    cost, horizon = mean * factor * (use < chance) * accrued, jnp.asarray(design.horizon, float)
    return CensoredTotals(x, cost, jnp.minimum(death, lost), death <= lost, horizon, arm, group)


@usual_promotion()
def totals_truth(
    coefficients: AnyArray,
    profiles: AnyArray,
    design: TotalsDesign = _DEFAULT,
    *,
    model: str = "linear",
) -> Array:
    """The exact mean cost of given kinds of patient under `censored_totals`.

    Args:
        coefficients: The intercept, the effect of the arm, and then a slope for each further
            covariate. A two-part model takes as many again, for the log odds of having any cost.
        profiles: The covariates, [profile, covariate], with the arm first and no intercept.
        design: The noise, lifetimes and follow-up, as a `TotalsDesign`.
        model: The regression whose coefficients these are. One of "linear", "log", "gamma",
            "poisson", "two_part" and "two_part_log".

    Returns:
        An array with each profile's mean cost up to the horizon.

    Raises:
        DataError: If `model` is not known, or the coefficients or profiles have the wrong shape.

    >>> totals_truth([9000.0, 3000.0], [[0.0], [1.0]]).tolist()
    [9000.0, 12000.0]
    """
    parts, x = _parts(coefficients, model), jnp.asarray(profiles, float)
    if x.shape[1:] != (parts.shape[1] - 1,):
        raise DataError(f"profiles must be [profile, {parts.shape[1] - 1}], not {x.shape}.")
    mean, chance = _mean_and_chance(parts, x, design, model)
    return mean * chance
