"""Survival analyses of plain arrays, with robust errors, for `jit`, `vmap` and `grad`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray
from jaxcost.kernels.numerics.composing import Picked, Placed, WeightedEstimator
from jaxcost.kernels.numerics.fits import FIT_TOLERANCE, Fitted, FromFit, reported
from jaxcost.kernels.numerics.influence import Estimated, estimated
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.solver import CONVERGED, maximise
from jaxcost.kernels.survival.cox import PartialLikelihood
from jaxcost.kernels.survival.forms import USUAL, Form, named_form
from jaxcost.kernels.survival.layout import cox_data, latest_cell, risk_sets
from jaxcost.kernels.survival.parametric import FullLikelihood, ParametricData, Rows
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.kernels.survival.risk_sets import nelson_aalen, product_limit
from jaxcost.kernels.survival.traced_rows import (
    TracedRows,
    read_rows,
    require_option,
    standardised,
)


def _with_errors(estimate: WeightedEstimator, prepared: Any, rows: TracedRows) -> Estimated:
    """The case weights are in the data, so that each subject counts once in the errors."""
    subjects = rows.subjects
    ones, placed = jnp.ones_like(subjects.weight), (prepared, rows.subject)
    found = estimated(Placed(estimate), placed, ones, cluster=subjects.cluster)
    # As a factor, a failure reaches the gradient too.
    factor = jnp.where(subjects.valid & ~jnp.isnan(found.estimate).any(), 1, jnp.nan)
    return Estimated(factor * found.estimate, factor * found.covariance)


def cox_of_rows(rows: TracedRows, ties: str) -> Estimated:
    """`cox`, of rows that have been read."""
    efron = require_option("ties", ties, ("efron", "breslow")) == "efron"
    x, weight, stratum, *_ = rows.subjects
    if x.shape[1] == 0:
        raise ValueError("x must have at least one column: a Cox model has no other parameter.")
    x, _, scale = standardised(x, weight, stratum)
    stratum = None if stratum is None else rows.spread(stratum)
    data, _ = cox_data(
        rows.spread(x), rows.exit, rows.event, rows.entry, stratum, rows.weight, efron, rows.closed
    )
    prepared = Fitted(data, jnp.zeros_like(scale), None), jnp.diag(1 / scale)
    return _with_errors(FromFit(PartialLikelihood(), reported), prepared, rows)


def _in_log_time(rows: TracedRows) -> tuple[Rows, Array]:
    """The rows and their weights. Those with no time at risk borrow a real time, to be finite."""
    latest = lax.stop_gradient(jnp.max(jnp.where(rows.weight > 0, rows.exit, 0)))
    begun = (rows.exit > 0) & (rows.exit <= latest)
    exit = jnp.where(begun, rows.exit, latest)
    weight = rows.weight * jnp.where(rows.event & ~begun & (rows.weight > 0), jnp.nan, begun)
    if rows.entry is None:
        return Rows(jnp.log(exit), None, None, rows.event), weight
    delayed = begun & (rows.entry > 0)
    log_entry = jnp.log(jnp.where(delayed, rows.entry, exit))
    return Rows(jnp.log(exit), log_entry, delayed, rows.event), weight


def _best_start(likelihood: FullLikelihood, data: ParametricData, starts: Array) -> Array:
    """The highest of the maxima to which the starts lead."""
    if len(starts) == 1:
        return starts[0]
    data, starts = lax.stop_gradient((data, starts))
    derivatives = likelihood.derivatives(data, jnp.ones_like(data.weight))
    found = jax.vmap(lambda start: maximise(derivatives, start, FIT_TOLERANCE))(starts)
    converged = found.status == CONVERGED
    best = jnp.argmax(jnp.where(converged, found.final.value, -jnp.inf))
    return jnp.where(converged[best], found.parameters[best], starts[0])


def parametric_of_rows(rows: TracedRows, form: Form) -> Estimated:
    """`parametric_survival`, of rows that have been read."""
    x, centre, scale = standardised(rows.subjects.x, rows.subjects.weight)
    x = rows.spread(jnp.column_stack([jnp.ones(len(x)), x]))
    transform = jnp.diag(jnp.concatenate([jnp.ones(1), 1 / scale, jnp.asarray(form.units)]))
    transform = transform.at[0, 1 : x.shape[1]].set(-centre[0] / scale)
    exposure = jnp.sum(rows.weight * (rows.exit - (0 if rows.entry is None else rows.entry)))
    log_rate = jnp.log(jnp.sum(rows.weight * rows.event) / exposure)
    begin = jnp.append(form.sign * log_rate, jnp.zeros_like(scale))
    starts = jnp.stack([jnp.append(begin, jnp.asarray(own)) for own in form.starts])
    likelihood, data = FullLikelihood(form.law), ParametricData(x, *_in_log_time(rows))
    prepared = Fitted(data, _best_start(likelihood, data, starts), None), transform
    return _with_errors(FromFit(likelihood, reported), prepared, rows)


@usual_promotion()
def cox(
    x: AnyArray,
    time: AnyArray,
    event: AnyArray,
    *,
    entry: AnyArray | None = None,
    strata: AnyArray | None = None,
    ties: str = "efron",
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The log hazard ratios of a Cox model, from arrays and with robust errors.

    It is `jaxcost.cox` for use under `jit`, `vmap` and `grad`. Hazards are taken as proportional,
    and censoring as independent given the covariates.

    Args:
        x: The covariates, [row, covariate], or [row] for one.
        time, event, entry: Each is [row]. A row is at risk after `entry` (by default from the
            start) and up to `time`. `event` is true for an event and false for censoring.
        weights: Case weights, [row]. In the errors a row is one subject, whatever its weight. A row
            of weight zero is absent, and may hold anything.
        cluster: Integer codes, from 0 to below the number of rows. Give the rows of one subject the
            same code.
        strata: Integer codes in the same range. Each stratum has its own baseline hazard.
        ties: The rule for tied events, "efron" or "breslow".

    Returns:
        An `Estimated`, with a log hazard ratio for each column of `x`. All are NaN if the fit
        fails, or if a row holds values that `jaxcost.cox` would refuse.

    Raises:
        ValueError: If an array has the wrong shape, or an option is not known.

    >>> fit = jax.jit(cox)(jnp.array([1, 0, 1, 0]), jnp.array([1, 2, 3, 4]), jnp.ones(4))
    >>> round(float(fit.estimate[0]), 3)
    0.941

    Cox (1972); Efron (1977); Lin and Wei (1989).
    """
    return cox_of_rows(read_rows(x, time, event, entry, strata, weights, cluster), ties)


@usual_promotion()
def parametric_survival(
    x: AnyArray | None,
    time: AnyArray,
    event: AnyArray,
    *,
    family: str = "weibull",
    covariates: str = USUAL,
    entry: AnyArray | None = None,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The parameters of a parametric survival model, from arrays and with robust errors.

    It is `jaxcost.parametric_survival` for use under `jit`, `vmap` and `grad`. The fit is by
    maximum likelihood, and censoring must be independent given the covariates.

    Args:
        x: The covariates, [row, covariate], with no intercept; or None.
        time, event, entry: Each is [row]. A row is at risk after `entry` (by default from the
            start) and up to `time`. `event` is true for an event and false for censoring.
        weights: Case weights, [row]. In the errors a row is one subject, whatever its weight. A row
            of weight zero is absent, and may hold anything.
        cluster: Integer codes, from 0 to below the number of rows. Give the rows of one subject the
            same code.
        family: "exponential", "weibull", "lognormal", "loglogistic", "gengamma", "gompertz" or
            "gamma". Splines and cure models are not taken here.
        covariates: "aft", where they stretch time, or "ph", where they multiply the hazard. The
            default is "aft", unless the family has only one way for them to act.

    Returns:
        An `Estimated` of the intercept, a coefficient for each column of `x`, and then the family's
        own parameters. Those are log(scale) and any Q under "aft", the Weibull shape under "ph",
        the Gompertz shape, or the gamma's log(shape). All are NaN if the fit fails, or a row is
        impossible.

    Raises:
        ValueError: If an array has the wrong shape, or `family` is not a named family that allows
            these `covariates`.

    >>> fit = jax.jit(parametric_survival, static_argnames="family")
    >>> days, dead = jnp.array([10, 20, 30, 40]), jnp.array([1, 1, 0, 0])
    >>> round(float(jnp.exp(fit(None, days, dead, family="exponential").estimate[0])), 2)
    50.0
    """
    rows = read_rows(x, time, event, entry, None, weights, cluster)
    return parametric_of_rows(rows, named_form(family, covariates))


def _curve(rows: TracedRows, times: AnyArray, *, survival: bool) -> Estimated:
    times = jnp.atleast_1d(jnp.asarray(times, float))
    if times.ndim != 1:
        raise ValueError(f"times must be a number or a vector, not of shape {list(times.shape)}.")
    sets, cell_time = risk_sets(rows.exit, rows.event, rows.entry, None, rows.weight)
    cell = latest_cell(jnp.zeros_like(sets.last), cell_time, jnp.int32(0), times, False)
    curve = Picked(product_limit if survival else nelson_aalen)
    values, covariance = _with_errors(curve, (sets, cell), rows)
    followed = reaches(jnp.max(jnp.where(rows.weight > 0, rows.exit, -1)), times)
    known = (times >= 0) & (followed | survival & (values == 0))
    covariance = jnp.where(known & known[:, None], covariance, jnp.nan)
    return Estimated(jnp.where(known, values, jnp.nan), covariance)


@usual_promotion()
def survival_curve(
    time: AnyArray,
    event: AnyArray,
    times: AnyArray,
    *,
    entry: AnyArray | None = None,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The Kaplan-Meier survival at some times, from arrays and with robust errors.

    It is `jaxcost.kaplan_meier` for use under `jit` and `vmap`. Censoring must be independent of
    survival. For one group's curve, give the others weight zero.

    Args:
        time, event, entry: Each is [row]. A row is at risk after `entry` (by default from the
            start) and up to `time`. `event` is true for an event and false for censoring.
        weights: Case weights, [row]. In the errors a row is one subject, whatever its weight. A row
            of weight zero is absent, and may hold anything.
        cluster: Integer codes, from 0 to below the number of rows. Give the rows of one subject the
            same code.
        times: When the curve is wanted, as a number or a vector.

    Returns:
        An `Estimated`, with a probability for each of the `times`. It is NaN before time zero, and
        after the end of follow-up unless it has reached zero. All are NaN if a row is impossible.

    Raises:
        ValueError: If an array has the wrong shape.

    >>> curve = jax.jit(survival_curve)(jnp.array([5, 8, 8, 12]), jnp.array([1, 1, 0, 0]), 9)
    >>> round(float(curve.estimate[0]), 3), round(float(curve.se[0]), 3)
    (0.5, 0.25)
    """
    return _curve(read_rows(None, time, event, entry, None, weights, cluster), times, survival=True)


@usual_promotion()
def cumulative_hazard(
    time: AnyArray,
    event: AnyArray,
    times: AnyArray,
    *,
    entry: AnyArray | None = None,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The Nelson-Aalen cumulative hazard at some times, from arrays and with robust errors.

    It is `jaxcost.nelson_aalen` for use under `jit` and `vmap`. Censoring must be independent of
    survival. For one group's curve, give the others weight zero.

    Args:
        time, event, entry: Each is [row]. A row is at risk after `entry` (by default from the
            start) and up to `time`. `event` is true for an event and false for censoring.
        weights: Case weights, [row]. In the errors a row is one subject, whatever its weight. A row
            of weight zero is absent, and may hold anything.
        cluster: Integer codes, from 0 to below the number of rows. Give the rows of one subject the
            same code.
        times: When the curve is wanted, as a number or a vector.

    Returns:
        An `Estimated`, with a value for each of the `times`. It is NaN before time zero and after
        the end of follow-up. All are NaN if a row is impossible.

    Raises:
        ValueError: If an array has the wrong shape.

    >>> curve = jax.jit(cumulative_hazard)(jnp.array([5, 8, 8, 12]), jnp.array([1, 1, 0, 0]), 9)
    >>> round(float(curve.estimate[0]), 3)
    0.583
    """
    rows = read_rows(None, time, event, entry, None, weights, cluster)
    return _curve(rows, times, survival=False)
