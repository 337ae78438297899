"""Data sets that another program imputed, checked against the incomplete data."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.analyses.costs.missing.imputations import Imputations, Taken
from jaxcost.analyses.costs.missing.options import Imputed
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.data.costs.subject_columns import subject_values
from jaxcost.errors import DataError, DataWarning, warn
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, count, show, some
from jaxcost.tables.reader import Reader

_SINGLE = 1e-6
"""A number that passed through single precision, as in Stata, is still the same."""


def _sets(data: Costs, option: Imputed) -> dict[str, Costs]:
    reader = option.table if isinstance(option.table, Reader) else Reader(option.table)
    table = reader.read()
    numbered = columns.labels(table, option.imputation)
    names = numbered.text()
    limits.IMPUTATIONS.check(len(names), f"column {option.imputation!r} numbers")
    found = {}
    for at, name in enumerate(names):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # The data themselves gave these.
                if name != "0":
                    found[name] = data.read_like(table[numbered.codes == at])
        except DataError as error:
            raise DataError(f"In imputed data set {name}: {error}") from None
    if len(found) < 2:
        raise DataError(
            f"column {option.imputation!r} numbers {count(len(found), 'imputed data set')}. It "
            "takes two or more to show how uncertain the imputed values are."
        )
    return found


def _check(sets: Sequence[str], ids: pd.Index, name: str, lacking: Flags, changed: Flags) -> None:
    """Refuse holes that are left, and observed values that differ. Both are [set, subject]."""
    problems = {"is still missing": lacking, "differs from the observed value in the data": changed}
    for problem, flags in problems.items():
        if flags.any():
            at = int(flags.any(axis=1).argmax())
            raise DataError(
                f"In imputed data set {sets[at]}, {name} {problem} for id {some(ids[flags[at]])}."
            )


def _differ(imputed: Floats, observed: Floats) -> Flags:
    return ~np.isnan(observed) & ~np.isclose(imputed, observed, _SINGLE, _SINGLE)


def _covariate(data: Costs, sets: dict[str, Costs], name: str) -> Taken:
    own = subject_values(data, name)
    each = [subject_values(other, name) for other in sets.values()]
    missing, rows = own.isna().to_numpy(), np.flatnonzero(own.isna())
    if all(pd.api.types.is_numeric_dtype(x) for x in (own, *each)):
        changed = _differ(np.array(each, float), own.to_numpy(float))
    else:
        changed = ~missing & (np.array([x.map(show) for x in each]) != np.array(own.map(show)))
    lacking = np.array([x.isna() for x in each])
    _check(list(sets), own.index, f"column {name!r}", lacking, changed)
    values = pd.concat([own, *(x.iloc[rows] for x in each)], ignore_index=True)
    if isinstance(own.dtype, pd.CategoricalDtype) and values.dtype != own.dtype:
        levels = dict.fromkeys([*own.cat.categories, *values.dropna()])
        values = values.astype(pd.CategoricalDtype(list(levels)))
    return Taken(values, rows, len(own) + np.arange(len(each) * len(rows)).reshape(len(each), -1))


def read_imputed(
    data: Costs, cells: Cells | None, option: Imputed, covariates: Sequence[str]
) -> Imputations:
    """What the sets have in the holes that the analysis needs. All else must be as in the data."""
    sets = _sets(data, option)
    assert cells is not None
    values = np.array([x.panel.answers()[1] for x in sets.values() if x.panel is not None])
    answers = {}
    for at, cell in enumerate(cells.cells):
        imputed, observed = values[:, :, at], cells.values[:, at]
        lacking, holes = np.isnan(imputed) & cells.lacking[:, at], np.isnan(observed)
        _check(list(sets), data.subjects.index, cell.name, lacking, _differ(imputed, observed))
        if holes.any() and (cells.lacking[:, at].any() or not np.isnan(imputed).any()):
            answers[at] = imputed[:, holes]
    each = {name: _covariate(data, sets, name) for name in covariates}
    taken = {name: own for name, own in each.items() if len(own.rows)}
    filled = [*answers.values(), *(pd.factorize(x.values)[0][x.positions] for x in taken.values())]
    notes: tuple[str, ...] = ()
    if all((x == x[0]).all() for x in filled):
        message = (
            f"The {len(sets):,} imputed data sets are all the same, so the errors do not count the "
            "uncertainty of the imputed values, and are too small."
        )
        notes = (warn(message),)
    return Imputations(data, cells, len(sets), answers, taken, None, notes)
