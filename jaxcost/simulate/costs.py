"""Simulated trial arms with censored cost histories, and their exact means. Time is in days."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.costs.accrual import Records, discounted_length
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.tables.time_units import DAYS_PER_YEAR

_PERIODS = 12
_UTILITY_SPREAD = 0.15


class ArmDesign(NamedTuple):
    """The design of one arm of a simulated trial, for `trial_table`, `cost_arm` and `cost_trial`.

    Lifetimes are exponential, and follow-up is uniform, as when patients enter at an even pace. A
    subject has a lump cost on entry, running costs in each of twelve periods while alive, and a
    lump at death. Each amount is its mean times two log-normal factors of mean 1: the subject's
    frailty, and noise of its own.

    Args:
        yearly_death_rate: The hazard of death, per year.
        initial_cost: The mean cost on entry.
        yearly_cost: The mean running cost of a year alive.
        terminal_cost: The mean cost at death.
        utility: The mean utility while alive. A subject's own is uniform within 0.15 of it.
        frailty_sigma: The standard deviation of the log of the factor that all of a subject's costs
            share.
        noise_sigma: The standard deviation of the log of each amount's own factor.
        shortest_follow_up, longest_follow_up: Censoring is uniform between these, in days. The
            defaults are half a year and six years.

    >>> ArmDesign(yearly_death_rate=0.1).initial_cost
    10000.0
    """

    yearly_death_rate: float = 0.2
    initial_cost: float = 10_000.0
    yearly_cost: float = 6_000.0
    terminal_cost: float = 15_000.0
    utility: float = 0.7
    frailty_sigma: float = 0.5
    noise_sigma: float = 0.3
    shortest_follow_up: float = 182.625
    longest_follow_up: float = 2191.5


class SimulatedArm(NamedTuple):
    """What is observed of a simulated arm, as `cost_arm` and `cost_trial` return it.

    Attributes:
        time: The days to death or censoring, [subject].
        event: Whether follow-up ended in death, [subject].
        cost: The costs, as `jaxcost.kernels.Records` with times in days. Each subject has 14
            records, and those that never happened have amount zero.
        qaly: The QALYs gained over the same records.

    >>> arm = cost_arm(jax.random.key(0), ArmDesign(), subjects=50)
    >>> arm.time.shape, arm.cost.amount.shape
    ((50,), (700,))
    """

    time: Array
    event: Array
    cost: Records
    qaly: Records


@usual_promotion()
def cost_arm(key: Array, design: ArmDesign, subjects: int) -> SimulatedArm:
    """Draw one arm of a trial with censored costs and QALYs, as JAX arrays.

    The shapes depend on `subjects` alone, so it runs under `jit` and `vmap`. The design is not
    checked. `true_means` gives the exact means.

    Args:
        key: A JAX random key.
        design: The arm's `ArmDesign`, which may be traced.
        subjects: How many, as a plain integer.

    Returns:
        A `SimulatedArm`, with times in days.

    >>> cost_arm(jax.random.key(0), ArmDesign(), subjects=50).time.shape
    (50,)
    """
    uniform_key, normal_key = jax.random.split(key)
    lifetime, entry, quality = jax.random.uniform(uniform_key, (3, subjects))
    normal = jax.random.normal(normal_key, (subjects, _PERIODS + 3))
    death = -jnp.log1p(-lifetime) * DAYS_PER_YEAR / design.yearly_death_rate
    shortest, longest = design.shortest_follow_up, design.longest_follow_up
    censoring = shortest + entry * (longest - shortest)
    time, event = jnp.minimum(death, censoring), death <= censoring

    edges = jnp.minimum(jnp.linspace(0, longest, _PERIODS + 1), time[:, None])
    zero, one = jnp.zeros(subjects), jnp.ones(subjects)
    start = jnp.column_stack([zero, edges[:, :-1], time])
    stop = jnp.column_stack([zero, edges[:, 1:], time])
    years = (stop - start) / DAYS_PER_YEAR
    running = years[:, 1:-1] * design.yearly_cost
    mean = jnp.column_stack([one * design.initial_cost, running, event * design.terminal_cost])
    frailty, noise = design.frailty_sigma, design.noise_sigma
    factor = jnp.exp(frailty * normal[:, :1] + noise * normal[:, 1:] - (frailty**2 + noise**2) / 2)
    utility = design.utility + _UTILITY_SPREAD * (2 * quality - 1)

    subject = jnp.repeat(jnp.arange(subjects), _PERIODS + 2)
    cost = Records(subject, start.ravel(), stop.ravel(), (mean * factor).ravel())
    return SimulatedArm(time, event, cost, cost._replace(amount=(utility[:, None] * years).ravel()))


@usual_promotion()
def cost_trial(
    key: Array, designs: Sequence[ArmDesign], subjects: int
) -> tuple[SimulatedArm, Array]:
    """Draw all the arms of a trial, as arrays for `jaxcost.kernels.cost_effectiveness`.

    It runs under `jit` and `vmap`. `true_means` gives the exact means of each arm.

    Args:
        key: A JAX random key.
        designs: A list with an `ArmDesign` for each arm. Their numbers may be traced.
        subjects: How many in each arm, as a plain integer.

    Returns:
        A pair. The first is a `SimulatedArm` that holds the arms end to end, with times in days.
        The second is each subject's arm, counted from 0.

    Raises:
        DataError: If `designs` is empty, or holds anything but an `ArmDesign`.

    >>> data, arm = cost_trial(jax.random.key(0), [ArmDesign(), ArmDesign(utility=0.8)], 50)
    >>> data.time.shape, int(arm.sum())
    ((100,), 50)
    """
    if not designs or not all(isinstance(design, ArmDesign) for design in designs):
        raise DataError("designs must be a list with one ArmDesign for each arm.")
    stacked = jax.tree.map(lambda *values: jnp.array(values, float), *designs)
    keys, arm = jax.random.split(key, len(designs)), jnp.arange(len(designs))
    drawn = jax.vmap(partial(cost_arm, subjects=subjects))(keys, stacked)
    subject = drawn.cost.subject + subjects * arm[:, None]
    cost, qaly = (records._replace(subject=subject) for records in (drawn.cost, drawn.qaly))
    return jax.tree.map(jnp.ravel, drawn._replace(cost=cost, qaly=qaly)), jnp.repeat(arm, subjects)


def true_means(design: ArmDesign, horizon: float, discount: float = 0.0) -> dict[str, float]:
    """The exact means of an arm up to a horizon, against which to judge estimates.

    Args:
        design: The arm's `ArmDesign`.
        horizon: In days.
        discount: The continuous discount rate per year. It applies to all but survival.

    Returns:
        A dictionary of the mean `cost`, the mean `life` in days, the chance of `survival` to the
        horizon, and the mean `qaly` in years.

    Raises:
        DataError: If an argument is traced. The truth is worked out with NumPy, so call this
            outside `jit`, `vmap` and `grad`.

    >>> round(true_means(ArmDesign(), horizon=1461)["cost"])
    34780
    """
    arguments.untraced("An argument", (design, horizon, discount))
    rate, years = design.yearly_death_rate, horizon / DAYS_PER_YEAR
    lived = float(discounted_length(0.0, years, rate + discount))
    return {
        "cost": design.initial_cost + (design.yearly_cost + rate * design.terminal_cost) * lived,
        "life": lived * DAYS_PER_YEAR,
        "survival": float(np.exp(-rate * years)),
        "qaly": design.utility * lived,
    }
