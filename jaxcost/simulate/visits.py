"""A simulated cohort of children with repeat emergency visits and hospital stays.

Time is in days.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxcost import arguments, limits
from jaxcost.compiling import compiled, own_settings
from jaxcost.data.recurrent.container import RecurrentData
from jaxcost.errors import DataError
from jaxcost.inference.execution.jobs import replicate_key, seed_words
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.tables.calendar import months

COVARIATES = ("unsubsidised", "age", "male", "urban")
_STUDY_START = np.datetime64("2002-04-01")
_STUDY_DAYS = 3000
_MOST_STAYS = 6
_MOST_CANDIDATES = 400
_MONTHS = months(_STUDY_START.astype(float) + np.arange(_STUDY_DAYS + 2)) % 12
_IS_WINTER = np.isin(_MONTHS, (11, 0, 1))


class CohortDesign(NamedTuple):
    """The design of a simulated cohort of children with repeat emergency visits. Time is in days.

    The covariates x are `unsubsidised`, `age` (whole years at entry), `male` and `urban`. Outside
    hospital stays, the rate of visits is the product of

    - shape · t^(shape − 1) · exp(intercept + x·(effects + log_time_effects · log t));
    - exp(interaction · unsubsidised · male + count_effect · min(earlier visits, 2) + winter_effect
      from December to February);
    - a gamma frailty of mean 1, which all of a child's visits share.

    Stays are independent of visits. Follow-up ends with the study or at the 18th birthday.

    Args:
        intercept: The log of the baseline rate's multiplier.
        shape: The power of time. Below 1 the rate falls with time.
        effects: The log rate ratios of the four covariates.
        log_time_effects: How much each of those changes for a unit of log t.
        interaction: The further log rate ratio of being both unsubsidised and male.
        count_effect: The log rate ratio of each earlier visit, up to two.
        winter_effect: The log rate ratio of December to February.
        frailty_variance: The variance of the frailty. With 0 there is none.
        gap_clock: If true, t is the time since the last visit. Otherwise it is the time since
            entry.
        stays_per_subject: The mean number of hospital stays. A child has at most 6.

    >>> len(visit_tables(0, 50, CohortDesign(frailty_variance=0.5))[0])
    50
    """

    intercept: float = -4.82
    shape: float = 0.5
    effects: tuple[float, ...] = (-0.4, 0.08, -0.3, 0.1)
    log_time_effects: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    interaction: float = 0.0
    count_effect: float = 0.0
    winter_effect: float = 0.0
    frailty_variance: float = 1.5
    gap_clock: bool = False
    stays_per_subject: float = 0.447


class Cohort(NamedTuple):
    """Arrays of fixed shape, with the subjects first. Absent visits and stays are at infinity."""

    x: Array
    exact_age: Array
    origin: Array
    end: Array
    visits: Array
    admission: Array
    discharge: Array
    complete: Array
    """False if some subject had more visits than the arrays hold."""


@usual_promotion()
def visit_cohort(
    key: Array, design: CohortDesign, subjects: int, *, most_visits: int | None = None
) -> Cohort:
    """Draw a cohort with repeat visits, as arrays for `jaxcost.kernels.recurrent_model`.

    Visits are drawn by thinning: candidates are proposed, and those in a stay are dropped, as are
    some others if the rate depends on the season. It runs under `jit` and `vmap`.

    Args:
        key: A JAX random key.
        design: A `CohortDesign`, which may be traced.
        subjects: How many, as a plain integer.
        most_visits: The room for each subject's candidate visits, by default 400. Giving it lets
            `grad` through, and does not change the draws. A subject who needs more room then has an
            `end` of NaN.

    Returns:
        A named tuple of arrays, with times in days since the subject's entry.

        - `x`, [subject, 4], holds the covariates of `CohortDesign`.
        - `exact_age` is the age at entry in years, and `origin` the day of the study on which the
          subject entered.
        - `end` is the end of each subject's follow-up.
        - `visits`, [subject, visit], holds their times. Unused places hold infinity.
        - `admission` and `discharge`, [subject, 6], hold the stays in the same way.
        - `complete` is one flag. It is false if any subject needed more room, or had a power of
          time that is not above zero.

    Raises:
        DataError: If `most_visits` is not a whole number above zero.

    >>> visit_cohort(jax.random.key(0), CohortDesign(), subjects=10).x.shape
    (10, 4)
    """
    room = _MOST_CANDIDATES
    if most_visits is not None:
        room = arguments.whole("most_visits", most_visits, 1)
    keys = jax.random.split(key, 5)
    u = jax.random.uniform(keys[0], (5, subjects))
    age = 17.99 * u[0] ** 0.23
    x = jnp.column_stack([u[1] < 0.65, jnp.floor(age), u[2] < 0.43, u[3] < 0.76])
    origin = jnp.floor(u[4] * _STUDY_DAYS)
    end = jnp.minimum(_STUDY_DAYS - origin, jnp.ceil((18 - age) * 365))
    chance, when = jax.random.uniform(keys[1], (2, subjects, _MOST_STAYS))
    admitted = chance < design.stays_per_subject / _MOST_STAYS
    admission = jnp.where(admitted, when * end[:, None], jnp.inf)
    discharge = admission + 5 * jnp.exp(1.55 * jax.random.normal(keys[2], admission.shape))
    variance = jnp.maximum(design.frailty_variance, 1e-12)
    frailty = jax.random.gamma(keys[3], 1 / variance, (subjects,)) * variance

    power = design.shape + x @ jnp.array(design.log_time_effects)
    ceiling = jnp.maximum(design.winter_effect, 0)
    linear = x @ jnp.array(design.effects) + design.interaction * x[:, 0] * x[:, 2]
    level = frailty * jnp.exp(design.intercept + linear + ceiling) * design.shape / power

    def propose(state: tuple[Array, ...]) -> tuple[Array, ...]:
        step, time, zero, count, visits = state
        wait, keep = jax.random.uniform(jax.random.fold_in(keys[4], step), (2, subjects))
        rate = level * jnp.exp(design.count_effect * jnp.minimum(count, 2))
        # A power below 1 has no derivative at zero.
        spent = jnp.where(time > zero, jnp.where(time > zero, time - zero, 1) ** power, 0)
        time = zero + (spent - jnp.log1p(-wait) / rate) ** (1 / power)
        time = jnp.minimum(time, end + 1)
        winter = jnp.asarray(_IS_WINTER)[(origin + jnp.ceil(time)).astype(int)]
        staying = ((admission < time[:, None]) & (time[:, None] < discharge)).any(axis=1)
        visit = (time <= end) & ~staying & (keep < jnp.exp(design.winter_effect * winter - ceiling))
        zero = jnp.where(visit & design.gap_clock, time, zero)
        visits = visits.at[step].set(jnp.where(visit, time, jnp.inf))
        return step + 1, time, zero, count + visit, visits

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[0] < room) & jnp.any(state[1] <= end)

    zeros, no_visits = jnp.zeros(subjects), jnp.full((room, subjects), jnp.inf)
    start: tuple[Array, ...] = (jnp.asarray(0), zeros, zeros, zeros, no_visits)
    if most_visits is None:
        _, time, _, _, visits = lax.while_loop(unfinished, propose, start)
    else:
        _, time, _, _, visits = lax.fori_loop(0, room, lambda _, state: propose(state), start)
        end = jnp.where((time > end) & (power > 0), end, jnp.nan)
    complete = jnp.all(time > end) & jnp.all(power > 0)
    return Cohort(x, age, origin, end, visits.T, admission, discharge, complete)


@compiled("subjects", optimise=True)
def _draw(seed: Array, design: CohortDesign, subjects: int) -> Cohort:
    return visit_cohort(replicate_key(seed, jnp.uint32(0)), design, subjects)


def visit_tables(
    seed: int = 0,
    subjects: int = 28_000,
    design: CohortDesign | None = None,
    *,
    whole_days: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A simulated cohort as its tables of subjects, visits and stays.

    By default it is the size of Wang's (2014) Alberta cohort, with about 13,000 repeat visits and
    12,500 stays.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many children.
        design: The law of their visits. By default it is `CohortDesign()`.
        whole_days: Whether times are rounded up to whole days, with at most one visit a day, as in
            claims data. The design holds exactly only if this is false.

    Returns:
        Three tables, with times in days since the subject's entry.

        - The subjects, with `id`, the date of entry as `origin`, the `end` of follow-up, `age` at
          entry in whole years, and `unsubsidised`, `male` and `urban` as 0 or 1.
        - The visits, with `id`, `day`, and the `age` on that day.
        - The hospital stays, with `id`, `start` and `stop`.

    Raises:
        DataError: If `seed` or `subjects` is not a whole number in range, or the design is traced,
            gives a subject over 400 visits, or has a power of time that is not above zero.

    >>> subjects, visits, stays = visit_tables(seed=1, subjects=2000)
    >>> list(subjects.columns)
    ['id', 'origin', 'end', 'unsubsidised', 'age', 'male', 'urban']
    """
    seed = arguments.whole("seed", seed, 0)
    subjects = arguments.whole("subjects", subjects, 1, limits.SIMULATED)
    arguments.untraced("The design", design)
    with own_settings():
        cohort = jax.device_get(_draw(seed_words(seed), design or CohortDesign(), subjects))
    if not cohort.complete:
        raise DataError(
            f"The design gives a subject over {_MOST_CANDIDATES} visits, or a power of time that "
            "is not above zero. Lower the intercept, the frailty or the log-time effects."
        )
    rounded = np.ceil if whole_days else np.asarray
    origin = _STUDY_START + cohort.origin.astype("timedelta64[D]")
    people = pd.DataFrame({"id": np.arange(1, subjects + 1), "origin": origin, "end": cohort.end})
    people[list(COVARIATES)] = cohort.x.astype(int)
    who, which = np.nonzero(np.isfinite(cohort.visits))
    day = rounded(cohort.visits[who, which])
    age = np.minimum(cohort.exact_age[who] + day / 365, 17).astype(int)
    visits = pd.DataFrame({"id": who + 1, "day": day, "age": age})
    # In doubles a very short gap can vanish beside a long time.
    distinct = (np.diff(who, prepend=-1) > 0) | (np.diff(day, prepend=0) > 1e-7 * day)
    who, which = np.nonzero(np.isfinite(cohort.admission))
    start, stop = (rounded(times[who, which]) for times in (cohort.admission, cohort.discharge))
    stays = pd.DataFrame({"id": who + 1, "start": start, "stop": stop})
    return people, visits[distinct].reset_index(drop=True), stays


def visit_data(
    seed: int = 0,
    subjects: int = 28_000,
    design: CohortDesign | None = None,
    *,
    whole_days: bool = True,
) -> RecurrentData:
    """The simulated cohort of `visit_tables`, ready for analysis.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many children.
        design: The law of their visits. By default it is `CohortDesign()`.
        whole_days: Whether times are rounded up to whole days, with at most one visit a day, as in
            claims data. The design holds exactly only if this is false.

    Returns:
        A `jaxcost.RecurrentData` with time in days, in which the stays are gaps in risk.

    Raises:
        DataError: If `seed` or `subjects` is not a whole number in range, or the design is traced,
            gives a subject over 400 visits, or has a power of time that is not above zero.

    >>> visit_data(seed=1, subjects=2000).time_unit
    'days'
    """
    tables = visit_tables(seed, subjects, design, whole_days=whole_days)
    roles = {"id": "id", "end": "end", "time": "day", "gap_start": "start", "gap_stop": "stop"}
    return RecurrentData(*tables, origin="origin", changing=[], **roles)  # type: ignore[arg-type]
