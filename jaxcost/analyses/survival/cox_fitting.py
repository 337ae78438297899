"""Fitting a Cox model to checked rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.coefficient_tests import span_map
from jaxcost.analyses.survival.hazard_fits import HazardFit, expect_influence, require_convergence
from jaxcost.compiling import ahead, program
from jaxcost.data.survival.covariates import dependent_columns
from jaxcost.data.survival.cox_arrays import CoxModel, TimeVarying, cox_model
from jaxcost.data.survival.spells import (
    Spells,
    choose_variance,
)
from jaxcost.errors import DataError, warn
from jaxcost.inference.likelihoods import find_maxima
from jaxcost.inference.samples import Design
from jaxcost.kernels.numerics.solver import Derivatives
from jaxcost.kernels.survival.cox import PartialLikelihood, influence
from jaxcost.tables.columns import Floats, Indices

_influence = program(influence, "units")


def _units(plan: Design) -> tuple[Indices, int]:
    """Each row's unit, and their padded number. Padding has no weight, so any unit will do."""
    slots = len(plan.size)
    unit = np.arange(slots, dtype=np.int32) if plan.unit is None else np.maximum(plan.unit, 0)
    return unit, slots


@dataclass(frozen=True, eq=False)
class CoxHazards(HazardFit):
    """A maximised partial likelihood."""

    model: CoxModel

    @cached_property
    def influence(self) -> Floats:
        if self.data.varying is not None or not self.names:
            return super().influence
        return _influence(*self.fitted, *_units(self.plan))[: np.count_nonzero(self.plan.size)]

    def code(self, frame: pd.DataFrame) -> Floats:
        return self.model.code(self.coding.profiles(frame), self.model.stratum_of(frame))

    def ratio_terms(self) -> list[int]:
        return list(range(len(self.names)))

    def embed(self, small: Self) -> Floats:
        return _embedding(small.model, self.model)


def fit_cox_model(
    spells: Spells,
    formula: str,
    ties: str = "efron",
    strata: tuple[str, ...] = (),
    by_stratum: bool = False,
    time_varying: TimeVarying = None,
    variance: str | None = "model",
    solver: str = "newton",
) -> CoxHazards:
    """Fit checked rows."""
    efron = arguments.choice("ties", ties, ("efron", "breslow")) == "efron"
    variance, few = choose_variance(spells, variance)
    model = cox_model(spells, formula, strata, by_stratum, time_varying, efron)
    likelihood, slots = PartialLikelihood(), len(model.data.sets.weight)
    start = np.zeros(len(model.names))
    plan = spells.design(slots)
    if variance != "model" and len(start) and model.data.varying is None:
        ahead(_influence, model.data, start, np.eye(len(start)), *_units(plan))
    elif variance != "model" and len(start):
        expect_influence(likelihood, model.data, len(start), plan)
    (found,) = find_maxima(likelihood, model.data, np.ones(slots), [start], solver)
    _require_information(found.initial, model.names)
    require_convergence(found, model.names)
    notes = _warn_of_cancellation(model, np.asarray(found.parameters))
    solved = likelihood, model.data, found, np.diag(1 / model.scale)
    named = model.names, model.terms, model.coding
    fit = CoxHazards(*solved, spells, plan, variance, *named, model)
    few = few or fit.warn_of_errors({", ".join(strata): model.strata} if by_stratum else {})
    return fit.with_warnings(notes + few + model.coding.warnings + model.warnings)


def _warn_of_cancellation(model: CoxModel, beta: Floats) -> tuple[str, ...]:
    """Risk sets are running sums, from which the rows that enter late are subtracted."""
    if model.data.sets.before is None or np.ptp(model.data.event_x @ beta) < 16:
        return ()
    message = (
        "Relative risks differ by seven orders of magnitude or more, so with late entry the "
        "estimates may have lost digits. If a covariate drifts with time, subtract the drift."
    )
    return (warn(message),)


def _require_information(initial: Derivatives, names: tuple[str, ...]) -> None:
    """Columns can differ in the table and yet not among those at risk together."""
    flat = np.diag(initial.information) <= 1e-12 * max(abs(float(initial.value)), 1e-3)
    dependent = None if flat.any() else dependent_columns(np.asarray(initial.information))
    if flat.any() or dependent is not None:
        name = names[flat.argmax() if dependent is None else dependent[0]]
        raise DataError(
            f"The term {name!r} is constant, or collinear with others, among those at risk at "
            "every event. The baseline already holds any function of time: remove it from the "
            "model."
        )


def _embedding(small: CoxModel, large: CoxModel) -> Floats:
    """The map from a nested model's coefficients to the larger's: function of time by function."""
    if small.data.efron != large.data.efron or not np.array_equal(
        small.strata.codes, large.strata.codes
    ):
        raise DataError(
            "The fits differ in strata or ties, so their likelihoods cannot be compared."
        )
    matrix = np.zeros((len(large.names), len(small.names)))
    (x, basis, uses), (wide_x, wide_basis, wide_uses) = _parts(small), _parts(large)
    for function, own in zip(basis.T, uses, strict=True):
        same = np.isclose(wide_basis, function[:, None]).all(axis=0)
        others = wide_uses[same].any(axis=0)
        matrix[np.ix_(others, own)] = span_map(x[:, own], wide_x[:, others])
    return matrix


def _parts(model: CoxModel) -> tuple[Floats, Floats, Floats]:
    """The covariates by row, the functions of time by cell, and the coefficients that use each."""
    x, varying, cells = model.data.x, model.data.varying, len(model.layout.cells.key)
    size = len(model.spells.exit)
    if varying is None:
        return x[:size], np.ones((cells, 1)), np.ones((1, x.shape[1]), bool)
    by_row = x if varying.pattern is None else x[varying.pattern]
    return by_row[:size], varying.basis[:cells], varying.uses > 0
