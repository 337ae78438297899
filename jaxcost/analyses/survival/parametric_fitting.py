"""Fitting a parametric family to checked rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from jaxcost.analyses.results.coefficient_tests import span_map
from jaxcost.analyses.survival.hazard_fits import HazardFit, require_convergence
from jaxcost.analyses.survival.parametric_checks import warn_of_rounding, warn_of_runaways
from jaxcost.data.formula import model_matrix
from jaxcost.data.survival.covariates import require_events, standardise
from jaxcost.data.survival.spells import Spells, choose_variance
from jaxcost.errors import DataError
from jaxcost.inference.covariances import (
    block_diagonal,
)
from jaxcost.inference.likelihoods import find_maxima
from jaxcost.inference.samples import pad
from jaxcost.kernels.survival import parametric as kernel
from jaxcost.kernels.survival.forms import Form
from jaxcost.kernels.survival.parametric import FullLikelihood
from jaxcost.tables.columns import Floats, rows


@dataclass(frozen=True, eq=False)
class ParametricHazards(HazardFit):
    """A maximised likelihood of a family."""

    form: Form

    def code(self, frame: pd.DataFrame) -> Floats:
        x = self.coding.profiles(frame)
        x = np.column_stack([np.ones((len(x), int(self.form.intercept))), x])
        return x @ self.transform[: x.shape[1], : x.shape[1]]

    def covariates(self) -> list[int]:
        """The places of the covariates' coefficients."""
        return [at + self.form.intercept for at in range(len(self.coding.names))]

    def ratio_terms(self) -> list[int]:
        if not self.form.proportional:
            raise DataError(
                "These covariates stretch time. For hazard ratios fit with covariates='ph'."
            )
        return self.covariates()

    def embed(self, small: Self) -> Floats | None:
        size = len(self.spells.exit)
        matrix = span_map(small.data.x[:size], self.data.x[:size])
        if small.form.law == self.form.law:
            embedding = np.zeros((len(self.names), len(small.names)))
            embedding[: len(matrix), : matrix.shape[1]] = matrix
            embedding[len(matrix) :, matrix.shape[1] :] = np.eye(len(self.form.own))
            return embedding
        built_in = small.form.intercept and self.form.intercept
        if not built_in or small.form.title not in (self.form.title, *self.form.contains):
            raise DataError(
                f"The {small.form.title} family is not nested in the {self.form.title}. "
                "Compare aic."
            )
        return None


def _rows(spells: Spells, slots: int) -> tuple[kernel.Rows, Floats]:
    """The rows in log time, and their weights.

    Padding repeats a real time, so that it is finite.
    """
    if (instant := spells.event & (spells.exit == 0)).any():
        raise DataError(
            f"There is an event at time zero in {rows(spells.frame, instant)}, which a "
            "continuous law cannot give. Give it a small time, such as half a unit; or drop such "
            "rows, and their events, with drop_zero_length=True in jc.Reader."
        )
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
    spells: Spells, formula: str, form: Form, variance: str | None = "model", solver: str = "newton"
) -> ParametricHazards:
    """Fit checked rows."""
    variance, few = choose_variance(spells, variance)
    x, coding = model_matrix(spells.frame, formula)
    require_events(spells, coding)
    scaled, centre, scale = standardise(
        x, coding.names, spells.weight, np.zeros(len(x), int), 1, form.intercept
    )
    transform: Floats = np.diag(1 / scale)
    names, begin = coding.names + form.own, np.zeros(len(scale))
    if form.intercept:
        scaled, names = np.column_stack([np.ones(len(scaled)), scaled]), ("Intercept", *names)
        transform = np.diag(np.append(1, 1 / scale))
        transform[0, 1:] = -centre[0] / scale
        exposure = spells.weight @ (spells.exit - (0 if spells.entry is None else spells.entry))
        log_rate = np.log(spells.weight @ spells.event / np.maximum(exposure, 1e-300))
        begin = np.append(log_rate if form.proportional else -log_rate, begin)
    data = kernel.ParametricData(scaled, *_rows(spells, len(scaled)))

    # With `free` given here too, the checks of the maximum need no other program.
    likelihood, free = FullLikelihood(form.law), np.ones(len(names))
    starts = [np.append(begin, own) for own in form.starts]
    attempts = find_maxima(likelihood, data, np.ones(len(scaled)), starts, solver, free=free)
    found = attempts[0]
    if not np.isfinite(found.initial.value):
        raise DataError(
            "The likelihood is not finite at the family's start. Choose other starting values."
        )
    require_convergence(found, names, len(form.own))
    transform = block_diagonal([transform, np.diag(np.array(form.units, float))])
    terms = {term: [at + form.intercept for at in own] for term, own in coding.terms.items()}
    solved, plan = (likelihood, data, found, transform), spells.design(len(scaled))
    fit = ParametricHazards(*solved, spells, plan, variance, names, terms, coding, form)
    few = few or fit.warn_of_errors({})
    doubts = warn_of_runaways(fit, len(form.own), attempts) or warn_of_rounding(fit, len(form.own))
    return fit.with_warnings(doubts + few + coding.warnings)
