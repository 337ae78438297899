"""Fitting a parametric family to checked rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxcost.analyses.results.coefficient_tests import span_map
from jaxcost.analyses.survival.extrapolation.records import Basis, Fall
from jaxcost.analyses.survival.family_fits.checks import (
    find_falls,
    warn_of_rounding,
    warn_of_runaways,
)
from jaxcost.analyses.survival.family_fits.terms import Layout, lay_out
from jaxcost.analyses.survival.hazard_fits import HazardFit, require_convergence
from jaxcost.data.survival.life_tables import Matched
from jaxcost.data.survival.spells import Spells, choose_variance, describe_errors
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.inference.likelihoods import find_maxima
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.numerics.fits import reported
from jaxcost.kernels.numerics.solver import Solution
from jaxcost.kernels.survival import parametric as kernel
from jaxcost.kernels.survival.forms import Form
from jaxcost.kernels.survival.parametric import FullLikelihood
from jaxcost.tables.columns import Floats, Indices, rows


@dataclass(frozen=True, eq=False)
class ParametricHazards(HazardFit):
    """A maximised likelihood of a family."""

    layout: Layout
    arm: Indices
    """[row] Among those that have their own parameters."""
    matched: Matched | None
    """The population's mortality, if the family is that of the excess over it."""
    falls: dict[int, Fall]
    """By arm."""

    @property
    def form(self) -> Form:
        """The family."""
        return self.layout.form

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that a profile must have."""
        by = filter(None, [self.layout.arms.column])
        return tuple(dict.fromkeys([*by, *(x for own in self.layout.codings for x in own.columns)]))

    @cached_property
    def basis(self) -> Basis:
        """The fit as the curves of all its profiles share it."""
        sample = self.sample(reported, np.eye(len(self.names)))
        errors = describe_errors(self.spells, self.variance)
        return Basis(self.fitted.theta, self.covariance, sample, self.spells, self.columns, errors)

    def code(self, frame: pd.DataFrame) -> Floats:
        return self.layout.linear.code(frame, self.layout.arms, self.layout.arms.find(frame))

    def covariates(self) -> list[int]:
        """The places of the covariates' coefficients."""
        return self.layout.places(list(range(len(self.coding.names))))

    def ratio_terms(self) -> list[int]:
        if not self.form.proportional and self.form.acts is not None:
            raise DataError(
                f"Hazards are not proportional in the {self.form.title} model. Compare the hazards "
                "of two profiles with predict(kind='hazard')."
            )
        if not self.form.proportional:
            raise DataError(
                "These covariates stretch time. For hazard ratios fit with covariates='ph'."
            )
        return self.covariates()

    def embed(self, small: Self) -> Floats | None:
        size, own = len(self.spells.exit), (small.data.ancillary, self.data.ancillary)
        matrix = span_map(*(fit.coding.split(fit.data.x[:size])[0] for fit in (small, self)))
        if not np.array_equal(small.data.rows.background, self.data.rows.background):
            raise DataError("The fits differ in their background mortality. Compare aic.")
        if small.form.law != self.form.law:
            built_in = small.form.intercept and self.form.intercept
            nested = small.form.title in (self.form.title, *self.form.contains)
            if not (built_in and nested):
                raise DataError(
                    f"The {small.form.title} family is not nested in the {self.form.title}. "
                    "Compare aic."
                )
            if small.form.own and small.layout.arms.column not in (None, self.layout.arms.column):
                raise DataError("Only the smaller fit has a shape for each arm. Compare aic.")
            return None
        if own[0] and own[1] and not (own[0].constants == own[1].constants).all():
            raise DataError("The splines have different knots, so neither is nested. Compare aic.")
        embedding = np.zeros((len(self.names), len(small.names)))
        embedding[: len(matrix), : matrix.shape[1]] = matrix
        if self.form.own:
            embedding[len(matrix) :, matrix.shape[1] :] = span_map(small.shapes(), self.shapes())
        return embedding

    def shapes(self) -> Floats:
        """[row and own parameter, coefficient] From the last parameters to the law's own."""
        ancillary, size = self.data.ancillary, len(self.spells.exit)
        if ancillary is None or ancillary.z is None:
            return np.tile(np.eye(len(self.form.own)), (size, 1))
        return (ancillary.z[:size, None] * ancillary.slots.T).reshape(-1, len(ancillary.slots))


def _refuse_instants(spells: Spells) -> None:
    if (instant := spells.event & (spells.exit == 0)).any():
        raise DataError(
            f"There is an event at time zero in {rows(spells.frame, instant)}, which a "
            "continuous law cannot give. Give it a small time, such as half a unit; or drop such "
            "rows, and their events, with drop_zero_length=True in jc.Reader."
        )


def _rows(spells: Spells, slots: int) -> tuple[kernel.Rows, Floats]:
    """The rows in log time, and their weights.

    Padding repeats a real time, so that it is finite.
    """
    typical = np.log(spells.exit[spells.event][0])
    log_exit = pad(
        np.log(spells.exit, where=spells.exit > 0, out=np.full(len(spells.exit), typical)),
        slots,
        typical,
    )
    delayed = (
        None if spells.entry is None or not spells.entry.any() else pad(spells.entry > 0, slots)
    )
    log_entry = None
    if spells.entry is not None and delayed is not None:
        log_entry = np.log(pad(spells.entry, slots), where=delayed, out=log_exit.copy())
    weight = pad(spells.weight * (spells.exit > 0), slots)
    return kernel.Rows(log_exit, log_entry, delayed, pad(spells.event, slots)), weight


def fit_parametric_model(
    spells: Spells,
    formula: str,
    form: Form,
    variance: str | None = "model",
    solver: str = "newton",
    *,
    by: str | None = None,
    matched: Matched | None = None,
) -> ParametricHazards:
    """Fit checked rows. Each level of `by` has all its own parameters."""
    variance, few = choose_variance(spells, variance)
    slots = bucket(len(spells.exit))
    _refuse_instants(spells)
    layout, x, ancillary, arm, log_rates, notes = lay_out(spells, formula, form, by)
    times, weight = _rows(spells, slots)
    if matched is not None:
        hazard, expected = matched.over(spells.entry, spells.exit)
        times = times._replace(background=pad(hazard, slots), expected=pad(expected, slots))
    data, names, own = kernel.ParametricData(x, times, weight, ancillary), layout.names, layout.own

    # With `free` given here too, the checks of the maximum need no other program.
    likelihood, free = FullLikelihood(form.law), np.ones(len(names))
    starts = [layout.start(log_rates, start) for start in form.starts]
    attempts = find_maxima(likelihood, data, np.ones(slots), starts, solver, free=free)
    found = attempts[0]
    if not np.isfinite(found.initial.value):
        raise DataError(
            "The likelihood is not finite at the family's start. Choose other starting values."
        )
    _require_maximum(found, layout, matched is not None)
    falls = find_falls(layout, np.asarray(found.parameters), matched is not None)
    solved = likelihood, data, found, layout.transform, spells, spells.design(slots), variance
    coded = names, layout.terms, layout.linear.coding, layout, arm
    fit = ParametricHazards(*solved, *coded, matched, falls)
    few = few or fit.warn_of_errors({})
    # A spline's coefficients have large errors by nature, and its likelihood bounds them.
    loose = len(own) if form.knots is None else len(layout.cure.transform) if layout.cure else 0
    doubts = warn_of_runaways(fit, loose, attempts) or warn_of_rounding(fit, len(own))
    doubts += tuple(warn(fall.message) for fall in falls.values())
    return fit.with_warnings(doubts + few + notes)


def _require_maximum(found: Solution, layout: Layout, excess: bool) -> None:
    """Refuse a fit that failed, with the likely cause if it is of a cure or an excess hazard."""
    try:
        require_convergence(found, layout.names, len(layout.own))
    except ConvergenceError as error:
        causes = [" The data may show no sign of a cure."] * (layout.cure is not None)
        causes += [" Some patients may die no faster than the life table says."] * excess
        raise ConvergenceError("".join([str(error), *causes])) from None
