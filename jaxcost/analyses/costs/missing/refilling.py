"""The arrays by which a bootstrap turns new donors into the analysis's covariates and totals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.missing.departures import Departure
from jaxcost.analyses.costs.missing.imputations import Imputations
from jaxcost.analyses.costs.questions import Plan
from jaxcost.errors import DataError
from jaxcost.inference.samples import Sample, pad
from jaxcost.kernels.imputation.completed import Completed, ImputedAgain, InAny, Refill
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Floats, some_quoted


def _totals(
    found: Imputations, departure: Departure, places: np.ndarray, slots: int
) -> list[Floats]:
    """`Refill`'s known totals, values, spreads and slopes."""
    assert found.cells is not None
    assert found.chains is not None
    cells, arms, variables = found.cells, found.data.arm_codes(), found.chains.models.variables
    known, slopes = cells.totals(), np.zeros((len(variables), slots + 1, cells.known.shape[1]))
    for at, variable in enumerate(variables):
        if (cell := variable.cell) is not None:
            shares, total = cells.shares[:, cell] * variable.missing, cells.cells[cell].total
            known[:, total] += shares * departure.shift[arms, cell]
            slopes[at, : len(arms), total] = shares * departure.scale[arms, cell]
    values = np.array([pad(x.columns[:, 0], slots) for x in variables])
    slopes = slopes[np.arange(len(variables))[:, None], places]
    return [pad(known, slots), values, found.chains.models.spreads, slopes]


def _factors(plan: Plan, frame: pd.DataFrame, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each column of `x` as a product: one part that is the subject's, and one for each covariate.

    The parts are found by changing the covariates of a subject for whom the column is not zero.
    """
    x, everyone = plan.x[: len(frame)], np.arange(len(frame))
    base, factors = np.zeros(x.shape), np.ones((len(names), *x.shape))
    examples = (x != 0).argmax(axis=0)
    for example in np.unique(examples):
        own, alike = examples == example, frame.iloc[0 * everyone + example].set_axis(frame.index)
        base[:, own] = plan.code(replaced(frame, {name: alike[name] for name in names}))[:, own]
        for at, name in enumerate(names):
            changed = plan.code(replaced(alike, {name: frame[name]}))[:, own]
            with np.errstate(divide="ignore", invalid="ignore"):
                factors[at][:, own] = np.nan_to_num(changed / x[example, own])
    return base, factors


def _covariates(found: Imputations, plan: Plan, names: Sequence[str], slots: int) -> list[Floats]:
    """`Refill`'s base and factors, checked against the formulas on subjects with others' values."""
    frame = found.subjects(0)
    base, factors = _factors(plan, frame, names)
    moved = [np.roll(np.arange(len(frame)), at + 1) for at in range(len(names))]
    others = {
        name: frame[name].iloc[rows].set_axis(frame.index)
        for name, rows in zip(names, moved, strict=True)
    }
    product = base * np.prod([x[rows] for x, rows in zip(factors, moved, strict=True)], axis=0)
    if not np.allclose(
        product, plan.code(replaced(frame, others)), 1e-7, 1e-9 * np.abs(base).max()
    ):
        raise DataError(
            f"The bootstrap cannot impute {some_quoted(names)} again, since a term of the analysis "
            "joins it to another covariate other than by multiplying, as I(a + b) does. Compute "
            "that term as a column of the table, or use the errors from Rubin's rules."
        )
    return [pad(base, slots), np.array([pad(x, slots) for x in factors])]


def for_bootstrap(
    found: Imputations,
    departure: Departure,
    plan: Plan,
    completed: Completed,
    covariates: Sequence[str],
) -> Sample:
    """The analysis with new imputations under any weights; or with one of those made elsewhere."""
    if found.chains is None:
        return Sample(InAny(plan.estimate), completed, plan.design)
    (variables, arrays, *_), slots = found.chains.models, len(plan.x)
    members = pad(arrays.members.T, arrays.members.shape[1] + 1, slots).T
    places = members[np.arange(len(members))[:, None, None], arrays.holes]
    totals = [None] * 4 if found.cells is None else _totals(found, departure, places, slots)
    read = {x.covariate: at for at, x in enumerate(variables) if x.covariate in covariates}
    coded: Sequence[Floats | None] = [None] * 3
    if read:
        names = list(map(str, read))
        coded = [np.array(list(read.values()), np.int32), *_covariates(found, plan, names, slots)]
    refill = Refill(completed.first, places, *totals, *coded)
    return Sample(
        ImputedAgain(found.chains.equations, plan.estimate), (arrays, refill), plan.design
    )
