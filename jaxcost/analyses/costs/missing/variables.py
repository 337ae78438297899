"""The variables of an imputation model: what is imputed, and the columns that predict it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cell, Cells
from jaxcost.data.costs.subject_columns import subject_values
from jaxcost.data.formula import formula_columns, model_matrix
from jaxcost.errors import DataError
from jaxcost.tables.columns import Flags, Floats

_WORST_UTILITY = -1.0
"""Time trade-off, by which most tariffs are made, gives none lower."""


class Variable(NamedTuple):
    """An answer or a covariate, or something that only predicts."""

    name: str
    columns: Floats
    """[subject, part] As a predictor. If it is a number, the first part is that number."""
    missing: Flags
    gives: Flags
    """Who may be a donor: those who have a value, and were alive to give it."""
    required: bool = False
    """Whether the analysis reads it as a covariate, so that every model must have it."""
    cell: int | None = None
    covariate: str | None = None
    factor: bool = False
    bounds: tuple[float, float] | None = None
    """Of an answer after baseline, whose donor's value may be corrected. Others are only copied."""


def _known(name: str, values: Floats, required: bool = False) -> Variable:
    none = np.zeros(len(values), bool)
    return Variable(name, np.asarray(values, float).reshape(len(values), -1), none, ~none, required)


def _terms(
    frame: pd.DataFrame, formulas: Sequence[str]
) -> tuple[list[tuple[str, set[str], Floats]], set[str], tuple[str, ...]]:
    """Each term with the columns that it reads, the columns that are factors, and warnings."""
    terms, factors, notes = [], set[str](), list[str]()
    for formula in formulas:
        matrix, coding = model_matrix(frame, formula)
        factors |= set(coding.levels)
        notes += coding.warnings
        for (name, own), reads in zip(coding.terms.items(), coding.term_columns()[1:], strict=True):
            terms.append((name, reads & set(coding.columns), matrix[:, own]))
    return terms, factors, tuple(notes)


def _covariates(
    data: Costs, formulas: Sequence[str], required: Sequence[str]
) -> tuple[list[Variable], tuple[str, ...]]:
    """The covariates, each with the terms that read it alone; then the other complete terms."""
    read = [name for formula in formulas for name in formula_columns(formula)]
    alone = [f"`{name}`" for name in required if name not in read]
    given = {name: subject_values(data, name) for name in dict.fromkeys([*required, *read])}
    for name, series in given.items():
        if series.isna().all():
            raise DataError(f"column {name!r} has no values at all, so none can be imputed.")
    # Any observed value stands in a hole until the first donor's replaces it.
    filled = {name: series.fillna(series.dropna().iloc[0]) for name, series in given.items()}
    frame = pd.DataFrame(filled, data.subjects.index)
    terms, factors, notes = _terms(frame, [*formulas, *([" + ".join(alone)] if alone else [])])
    found = []
    for name, series in given.items():
        missing, factor = series.isna().to_numpy(), name in factors
        factor = factor or not pd.api.types.is_numeric_dtype(series)
        parts = [x for _, reads, x in terms if reads == {name}]
        if missing.any() or not parts:
            plain = pd.get_dummies(frame[name], drop_first=True) if factor else frame[[name]]
            parts.insert(0, plain.to_numpy(float))
        columns = np.hstack(parts)
        own = Variable(name, columns, missing, ~missing, name in required, None, name, factor)
        found.append(own)
    for name, reads, columns in terms:
        if len(reads) > 1 and not any(given[x].isna().any() for x in reads):
            found.append(_known(name, columns, reads <= set(required)))
    return found, notes


def _bounds(cell: Cell, values: Floats) -> tuple[float, float] | None:
    """No cost is below zero and no health above full, unless an observed one is."""
    if cell.time == 0 or not len(values):
        return None
    if cell.kind == "cost":
        return min(values.min(), 0), np.inf
    full = values.max() if cell.kind == "qaly" else max(values.max(), 1)
    return min(values.min(), _WORST_UTILITY * abs(full)), full


def _answers(cells: Cells, covariates: list[Variable]) -> Iterator[Variable]:
    same = {x.covariate: x for x in covariates if x.covariate is not None}
    for at, cell in enumerate(cells.cells):
        values, twin = cells.values[:, at], same.get(cell.column or "")
        missing, columns = np.isnan(values), np.nan_to_num(values)[:, None]
        if twin is not None:
            columns = np.hstack([columns, twin.columns])
        required = twin is not None and twin.required
        gives = ~missing & ~cells.dead[:, at]
        bounds = _bounds(cell, values[gives])
        yield Variable(cell.name, columns, missing, gives, required, at, cell.column, False, bounds)


def _course(data: Costs, cells: Cells | None) -> Iterator[Variable]:
    """How each subject's follow-up went: death, or for censored records all that was observed."""
    if cells is not None and (panel := data.panel) is not None:
        if cells.dead.any():
            alive = np.minimum(panel.lifetime, panel.schedule[-1])
            yield _known("death", np.column_stack([cells.dead, alive]))
        return
    found = np.zeros((len(data.subjects), 4))
    for arm in data.arms:
        found[arm.members, 0], found[arm.members, 1] = arm.time, arm.event
        for at, records in enumerate((arm.cost, arm.qaly), 2):
            if records is not None:
                found[arm.members, at] = np.bincount(records[0], records.amount, len(arm.time))
    yield _known("follow-up", found, required=True)


def gather_variables(
    data: Costs, cells: Cells | None, formulas: Sequence[str], required: Sequence[str]
) -> tuple[list[Variable], tuple[str, ...]]:
    """The variables in the order of imputation, covariates first, and any warnings.

    A term that joins an incomplete covariate to another is no predictor, though its parts are.
    """
    covariates, notes = _covariates(data, formulas, required)
    answers = [] if cells is None else list(_answers(cells, covariates))
    if cells is not None:
        times = [cell.time or 0 for cell in cells.cells]
        answers = [answers[at] for at in np.argsort(times, kind="stable")]
    baseline = {x.covariate for x in answers} - {None}
    others = [x for x in covariates if x.covariate not in baseline]
    return [*others, *_course(data, cells), *answers], notes
