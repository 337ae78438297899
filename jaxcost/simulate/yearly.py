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
    """The law of an arm or of a compliance class. Each cost is uniform between its two bounds.

    A subject has a cost at entry, one at a random moment of each year if alive then, and one at
    death or up to `terminal_lead` years before it.

    >>> YearlyDesign(scale=8.0).longest_follow_up
    12.5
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
    """Draw an arm. A field of the design may hold one value per subject. It runs under `vmap`.

    Yearly costs stop after `years`, so make that at least the horizon.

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
    """The exact mean `cost`, restricted `life` and `survival` at each time, as for `yearly_arm`.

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
    """A trial in which some take the treatment, or refuse it, whatever their arm.

    >>> ComplianceDesign(*[YearlyDesign()] * 4, never_takers=0.3).always_takers
    0.2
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
    """Draw `subjects` in all, each assigned by a fair coin: their data, `assigned` and `received`.

    The design may be traced. Impossible shares are then not refused, but make the times NaN.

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
    """The exact value of each term of `complier_effects`, by name and in its order.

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
