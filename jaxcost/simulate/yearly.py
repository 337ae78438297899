"""Trials with uniform yearly costs, with or without non-compliance, as in Yee (2014).

Time is in years.
"""

from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.costs.accrual import Records
from jaxcost.kernels.costs.contrasts import complier_terms
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.simulate.uniforms import uniform


class YearlyDesign(NamedTuple):
    """The design of an arm, or of a compliance class, with yearly costs. Time is in years.

    A subject has a cost at entry, one at a random moment of each year if alive then, and one at or
    shortly before death. Each cost is uniform between two bounds.

    Args:
        scale: The scale of the Weibull lifetime. It is the mean if the shape is 1.
        shape: The shape of that lifetime.
        initial: The lower and upper bounds of the cost at entry.
        yearly: Those of each year's cost.
        terminal: Those of the cost of dying.
        terminal_lead: That cost falls at a uniform moment up to this long before death.
        longest_follow_up: Censoring is uniform from zero to this.

    >>> YearlyDesign(scale=8.0).longest_follow_up
    12.5

    After the simulations of Yee (2014).
    """

    scale: float = 5.0
    """Of the Weibull lifetime: its mean if the shape is 1."""
    shape: float = 1.0
    initial: tuple[float, float] = (1000.0, 3000.0)
    yearly: tuple[float, float] = (1000.0, 3000.0)
    terminal: tuple[float, float] = (5000.0, 10_000.0)
    terminal_lead: float = 0.0
    longest_follow_up: float = 12.5
    """Follow-up is uniform from zero to this."""


class YearlyArm(NamedTuple):
    """What is observed, for the first `years` years.

    Records that never happened have amount zero.
    """

    time: Array
    event: Array
    cost: Records


@usual_promotion()
def yearly_arm(key: Array, design: YearlyDesign, subjects: int, years: int = 10) -> YearlyArm:
    """Draw one arm with yearly costs, as JAX arrays.

    It runs under `jit` and `vmap`. `yearly_truth` gives the exact means.

    Args:
        key: A JAX random key.
        design: A `YearlyDesign`. Each of its numbers may instead be an array with one value per
            subject.
        subjects: How many, as a plain integer.
        years: Yearly costs stop after so many years, so make it at least the horizon.

    Returns:
        A named tuple of each subject's `time` in years to death or censoring, the `event` (true for
        a death), and the `cost` as `jaxcost.kernels.Records`. Each subject has `years` + 2 lumps,
        and those that never happened have amount zero.

    >>> yearly_arm(jax.random.key(0), YearlyDesign(), subjects=50).cost.amount.shape
    (600,)
    """
    u = uniform(key, (2 * years + 5, subjects))
    death = design.scale * (-jnp.log1p(-u[0])) ** (1 / design.shape)
    censoring = design.longest_follow_up * u[1]
    time = jnp.minimum(death, censoring)

    def between(bounds: tuple[float, float], share: Array) -> Array:
        return bounds[0] + (bounds[1] - bounds[0]) * share

    last = jnp.maximum(death - design.terminal_lead * u[2], 0)
    when = jnp.vstack([jnp.zeros(subjects), last, jnp.arange(years)[:, None] + u[5 : 5 + years]])
    lumps = between(design.initial, u[3]), between(design.terminal, u[4])
    amount = jnp.vstack([*lumps, between(design.yearly, u[5 + years :])])
    # XLA would otherwise work these out again, record by record, in everything that reads them.
    seen = jnp.minimum(when, time[None, :]), amount * (when <= time[None, :])
    moment, amount = map(jnp.ravel, jax.lax.optimization_barrier(seen))
    cost = Records(jnp.tile(jnp.arange(subjects), years + 2), moment, moment, amount)
    return YearlyArm(time, death <= censoring, cost)


def yearly_truth(
    design: YearlyDesign, times: Array | np.ndarray | list[float], years: int = 10
) -> dict[str, np.ndarray]:
    """The exact means of `yearly_arm` up to each of some times, not discounted.

    Args:
        design: The arm's `YearlyDesign`.
        times: The times, in years.
        years: Yearly costs stop after so many years, so make it at least the horizon.

    Returns:
        A dictionary of arrays with one value per time. They are the mean `cost`, the restricted
        mean `life` in years, and the chance of `survival`.

    Raises:
        DataError: If an argument is traced. The truth is worked out with NumPy, so call this
            outside `jit`, `vmap` and `grad`.

    >>> yearly_truth(YearlyDesign(), [10.0])["life"].round(4)
    array([4.3233])
    """
    from scipy.special import gamma, gammainc

    arguments.untraced("An argument", (design, times))

    def survival(t: np.ndarray) -> np.ndarray:
        return np.exp(-((t / design.scale) ** design.shape))

    def life(t: np.ndarray) -> np.ndarray:
        mean = design.scale * gamma(1 + 1 / design.shape)
        return mean * gammainc(1 / design.shape, (t / design.scale) ** design.shape)

    t, lead = np.asarray(times, float), design.terminal_lead
    unspent = (life(t + lead) - life(t)) / lead if lead else survival(t)
    running = np.mean(design.yearly) * life(np.minimum(t, years))
    cost = np.mean(design.initial) + running + np.mean(design.terminal) * (1 - unspent)
    return {"cost": cost, "life": life(t), "survival": survival(t)}


class ComplianceDesign(NamedTuple):
    """The design of a trial in which some take the treatment, or refuse it, whatever their arm.

    The others are compliers, who take what they are assigned.

    Args:
        treated_complier: The `YearlyDesign` of a complier who is assigned the treatment.
        untreated_complier: That of a complier who is not.
        always_taker: That of someone who takes the treatment in either arm.
        never_taker: That of someone who takes it in neither.
        always_takers, never_takers: The shares of those two kinds among all subjects.

    >>> ComplianceDesign(*[YearlyDesign()] * 4, never_takers=0.3).always_takers
    0.2

    After the simulations of Yee (2014), chapter 4.
    """

    treated_complier: YearlyDesign
    untreated_complier: YearlyDesign
    always_taker: YearlyDesign
    never_taker: YearlyDesign
    always_takers: float = 0.2
    never_takers: float = 0.2


@usual_promotion()
def compliance_trial(
    key: Array, design: ComplianceDesign, subjects: int, years: int = 10
) -> tuple[YearlyArm, Array, Array]:
    """Draw a trial with non-compliance, as arrays for `jaxcost.kernels.complier_effects`.

    Each subject is assigned by a fair coin. It runs under `jit` and `vmap`.

    Args:
        key: A JAX random key.
        design: A `ComplianceDesign`, which may be traced.
        subjects: How many in both arms together, as a plain integer.
        years: Yearly costs stop after so many years, so make it at least the horizon.

    Returns:
        Three things. The first is the data, as `yearly_arm` gives them. The others are true or
        false for each subject, and say whether the treatment was assigned and whether it was
        received.

    Raises:
        DataError: If a share is negative, or the two add up to more than 1. Traced shares are not
            refused, but make the times NaN.

    >>> design = ComplianceDesign(*[YearlyDesign()] * 4, always_takers=0, never_takers=0)
    >>> _, assigned, received = compliance_trial(jax.random.key(0), design, subjects=50)
    >>> bool((assigned == received).all())
    True
    """
    possible = (design.always_takers >= 0) & (design.never_takers >= 0) & (sum(design[4:]) <= 1)
    if not isinstance(possible, jax.core.Tracer) and not possible:
        raise DataError(
            "The shares of always-takers and never-takers must add up to between 0 and 1."
        )
    class_key, outcome_key = jax.random.split(key)
    coin, kind = jax.random.uniform(class_key, (2, subjects))
    assigned = coin < 0.5
    others = jnp.where(kind < design.always_takers + design.never_takers, 3, 1 - assigned)
    which = jnp.where(kind < design.always_takers, 2, others)

    def by_class(*values: Any) -> Any:
        # What all classes share stays a constant, which the compiler can simplify.
        shared = all(isinstance(x, Real) for x in values) and len(set(values)) == 1
        return values[0] if shared else jnp.array(values, float)[which]

    data = yearly_arm(outcome_key, jax.tree.map(by_class, *design[:4]), subjects, years)
    return data._replace(time=jnp.where(possible, data.time, jnp.nan)), assigned, which % 2 == 0


def compliance_truth(
    design: ComplianceDesign, horizon: float, wtp: float | None = None, years: int = 10
) -> dict[str, float]:
    """The exact value of each term of `jaxcost.complier_effects`, for `compliance_trial`.

    Args:
        design: The trial's `ComplianceDesign`.
        horizon: In years.
        wtp: The willingness to pay for a year of life. Without it there are no net benefits.
        years: Yearly costs stop after so many years, so make it at least the horizon.

    Returns:
        A dictionary, in the order of the estimates. First is the `share` of compliers. Then come
        `itt_cost`, `itt_effect` (in years of life), `itt_net_benefit` and `itt_icer`, by intention
        to treat; and then the same four among compliers, as `complier_cost` and so on. Nothing is
        discounted. A ratio whose denominator is zero is NaN.

    Raises:
        DataError: If an argument is traced. The truth is worked out with NumPy, so call this
            outside `jit`, `vmap` and `grad`.

    >>> design = ComplianceDesign(YearlyDesign(scale=8.0), *[YearlyDesign()] * 3)
    >>> round(compliance_truth(design, horizon=10)["complier_effect"], 3)
    1.385
    """
    arguments.untraced("An argument", (design, horizon, wtp))
    new, old = (yearly_truth(law, [horizon], years) for law in design[:2])
    share = 1 - design.always_takers - design.never_takers
    difference = [*(share * (new[name] - old[name])[0] for name in ("cost", "life")), share]
    linear, ratios = complier_terms(np.array(difference), {} if wtp is None else {"": wtp})
    terms = linear | {term: safe_divide(*pair, np.nan) for term, pair in ratios.items()}
    return {term: float(value) for term, value in terms.items()}
