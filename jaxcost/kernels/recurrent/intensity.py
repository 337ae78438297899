"""Models of repeat visits with gaps in risk, from padded arrays by subject."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, AnyArray
from jaxcost.kernels.numerics.influence import Estimated
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.survival.estimators import cox_of_rows, parametric_of_rows
from jaxcost.kernels.survival.forms import named_form
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.kernels.survival.traced_rows import (
    Subjects,
    TracedRows,
    by_subject,
    read_subjects,
    require_option,
)


def _latest_before(times: Array) -> Array:
    """The largest of each subject's earlier entries, or zero."""
    return lax.cummax(jnp.pad(times[:, :-1], ((0, 0), (1, 0))), axis=1)


def visit_rows(
    subjects: Subjects, end: Array, visits: Array, admission: Array, discharge: Array, gap: bool
) -> TracedRows:
    """A row that ends at each visit, admission and end of follow-up; of weight zero if it is empty.

    It begins at the visit before it or at the discharge, whichever is later.
    """
    end, seen = end[:, None], visits != jnp.inf
    sound = (end[:, 0] >= 0) & (end[:, 0] < jnp.inf)
    sound &= jnp.all(~seen | (visits >= 0) & reaches(end, visits), axis=1)
    ordered = admission - discharge <= TIME_TOLERANCE * jnp.abs(discharge)
    sound &= jnp.all((admission == jnp.inf) | ordered, axis=1)
    matters = ~reaches(admission, end) & (discharge > 0) & ~reaches(admission, discharge)
    admission, discharge = jnp.where(matters, admission, jnp.inf), jnp.where(matters, discharge, 0)

    # A visit on the day of admission comes before the stay.
    order = jnp.argsort(jnp.hstack([visits * (1 - TIME_TOLERANCE), admission, end]), axis=1)
    exit = jnp.take_along_axis(jnp.hstack([visits, admission, end]), order, axis=1)
    stops = jnp.hstack([jnp.zeros_like(visits), discharge, jnp.zeros_like(end)])
    out_until = _latest_before(jnp.take_along_axis(stops, order, axis=1))
    visit = (order < visits.shape[1]) & (exit < jnp.inf)
    last_visit = _latest_before(jnp.where(visit, exit, 0))
    closed = ~reaches(last_visit, out_until)
    entry = jnp.where(closed, out_until, last_visit)
    at_risk = jnp.where(closed, reaches(exit, entry), ~reaches(entry, exit)) & (exit < jnp.inf)
    # A visit that is not at risk is inside a stay, unless it repeats a time or is at time zero.
    sound &= jnp.all(~visit | at_risk | reaches(last_visit, exit), axis=1)
    at_risk &= sound[:, None]
    origin = last_visit if gap else 0
    entry, exit = (jnp.where(at_risk, times - origin, 0) for times in (entry, exit))

    subjects = subjects._replace(valid=subjects.valid & jnp.all(sound | (subjects.weight == 0)))
    subject = jnp.repeat(jnp.arange(len(exit)), exit.shape[1])
    fields = entry, exit, visit & at_risk, at_risk * subjects.weight[:, None], closed
    return TracedRows(subjects, subject, *map(jnp.ravel, fields))


def _packed(rows: TracedRows, size: int) -> TracedRows:
    """The rows that have weight, in so many places. They are not valid if there are more."""
    count = jnp.sum(rows.weight > 0)
    kept = jnp.flatnonzero(rows.weight > 0, size=size)
    subjects = rows.subjects._replace(valid=rows.subjects.valid & (count <= size))
    packed = TracedRows(subjects, *(jnp.asarray(field)[kept] for field in rows[1:]))
    return packed._replace(weight=packed.weight * (jnp.arange(size) < count))


@usual_promotion()
def recurrent_model(
    x: AnyArray | None,
    end: AnyArray,
    visits: AnyArray,
    admission: AnyArray | None = None,
    discharge: AnyArray | None = None,
    *,
    clock: str = "total",
    baseline: str = "nonparametric",
    strata: AnyArray | None = None,
    ties: str = "efron",
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
    most_rows: int | None = None,
) -> Estimated:
    """The effects of covariates on the rate of repeat visits, from arrays.

    It is `jaxcost.recurrent_model` for use under `jit`, `vmap` and `grad`. Rates are taken as
    proportional, and errors are clustered by subject or by `cluster`. A visit at time zero is no
    repeat, and several at one time count as one.

    Args:
        x: The covariates, [subject, covariate]. With a "power" baseline it may be None.
        end: The end of each subject's follow-up, which starts at zero.
        visits: Their times, [subject, visit], in any order and padded with infinity.
        admission, discharge: [subject, stay], padded likewise. Nobody is at risk between the two.
        clock: "total" for time since entry (Andersen-Gill), or "gap" for time since the last visit.
        baseline: "nonparametric", or "power", which puts the intercept first and the shape last.
        strata, ties, weights, cluster: As for `cox`, by subject.
        most_rows: A bound on the number of subjects, visits and stays together. Padding then costs
            almost no time. The result is NaN if more rows than this are needed.

    Returns:
        An `Estimated` of the log rate ratios, one for each column of `x`, and the terms of a
        "power" baseline. All are NaN if the fit fails, or a visit is inside a stay or after the end
        of follow-up.

    Raises:
        ValueError: If an array has the wrong shape, or an option is not known. Also if a "power"
            baseline has strata, or only one of `admission` and `discharge` is given.

    >>> import jax
    >>> visits = jnp.array([[1.0, 2.0], [3.0, jnp.inf]])
    >>> fit = jax.jit(recurrent_model)(jnp.array([1, 0]), jnp.array([4, 4]), visits)
    >>> round(float(jnp.exp(fit.estimate[0])), 3)
    2.0

    Andersen and Gill (1982); Wang (2014).
    """
    gap = require_option("clock", clock, ("total", "gap")) == "gap"
    power = require_option("baseline", baseline, ("nonparametric", "power")) == "power"
    require_option("ties", ties, ("efron", "breslow"))
    if power and strata is not None:
        raise ValueError("strata need baseline='nonparametric'.")
    if most_rows is not None and not (isinstance(most_rows, int) and most_rows > 0):
        raise ValueError(f"most_rows must be a plain whole number above zero, not {most_rows!r}.")
    end = by_subject("end", end).astype(float)
    if admission is None and discharge is None:
        admission = discharge = jnp.zeros((len(end), 0))
    if admission is None or discharge is None or jnp.shape(admission) != jnp.shape(discharge):
        raise ValueError("admission and discharge go together, and must have the same shape.")
    given = {"visits": visits, "admission": admission, "discharge": discharge}
    visits, admission, discharge = (
        by_subject(name, times, len(end), 2).astype(float) for name, times in given.items()
    )
    subjects = read_subjects(len(end), x, weights, strata, cluster)
    rows = visit_rows(subjects, end, visits, admission, discharge, gap)
    if most_rows is not None and most_rows < len(rows.exit):
        rows = _packed(rows, most_rows)
    if power:
        return parametric_of_rows(rows, named_form("weibull", "ph"))
    return cox_of_rows(rows, ties)
