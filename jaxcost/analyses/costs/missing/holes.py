"""What an analysis needs and the data lack; refusing it, or leaving those subjects out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.results.told import Told
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.data.costs.subject_columns import subject_values
from jaxcost.errors import DataError, warn
from jaxcost.omissions import LeftOut
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Flags, count, some


class Holes(NamedTuple):
    """The missing values that an analysis needs."""

    names: tuple[str, ...]
    """Of the answers and covariates that someone lacks."""
    lacking: Flags
    """[subject, name]"""

    @property
    def incomplete(self) -> Flags:
        """[subject]"""
        return np.asarray(self.lacking.any(axis=1))

    def table(self, data: Costs) -> pd.DataFrame:
        """How many subjects of each arm lack each value."""
        flags = np.column_stack([self.lacking, self.incomplete])
        table = pd.DataFrame({"missing": [*self.names, "any of these"]})
        for arm in data.arms:
            table[f"{arm.label} (of {len(arm.members):,})"] = flags[arm.members].sum(axis=0)
        return table


def find_holes(data: Costs, cells: Cells | None, covariates: Sequence[str]) -> Holes:
    """Those among the answers that add to a total, and among these covariates."""
    found = {}
    if cells is not None:
        found = dict(zip((cell.name for cell in cells.cells), cells.lacking.T, strict=True))
    same = {} if cells is None else {cell.column: cell.name for cell in cells.cells}
    for name in covariates:
        found[same.get(name, name)] = subject_values(data, name).isna().to_numpy()
    found = {name: flags for name, flags in found.items() if flags.any()}
    lacking = np.array(list(found.values()), bool).reshape(len(found), len(data.subjects))
    return Holes(tuple(found), lacking.T)


def refusal(data: Costs, holes: Holes) -> DataError:
    """The error of an analysis that was not told what to do."""
    counts = [f"{x} ({n:,})" for x, n in zip(holes.names, holes.lacking.sum(axis=0), strict=True)]
    lacking, everyone = int(holes.incomplete.sum()), len(data.subjects)
    return DataError(
        f"Values that the analysis needs are missing for {lacking:,} of {everyone:,} subjects: "
        f"{some(counts, most=6)}. Their ids are {some(data.subjects.index[holes.incomplete])}. "
        "Say what to do: missing=jc.Imputation() imputes them, missing=jc.Imputed(table) takes "
        "data imputed elsewhere, and missing='complete_case' leaves those subjects out."
    )


def complete_cases(data: Costs, holes: Holes) -> tuple[Costs, str, Told]:
    """The subjects who lack nothing, a warning, and the account of those left out."""
    gone = holes.incomplete
    by_arm = tuple((arm.label, int(gone[arm.members].sum())) for arm in data.arms)
    for arm, (label, lost) in zip(data.arms, by_arm, strict=True):
        if len(arm.members) - lost < 2:
            raise DataError(
                f"Arm {label!r} has {count(len(arm.members) - lost, 'complete case')} among its "
                f"{len(arm.members):,} subjects, too few to analyse. What is missing: "
                f"{some(holes.names)}."
            )
    lost, everyone = int(gone.sum()), len(gone)
    note = warn(
        f"The analysis uses the {everyone - lost:,} complete cases, and leaves out {lost:,} of "
        f"{everyone:,} subjects ({lost / everyone:.0%}). That is biased if those with missing "
        "values differ from the rest. missing=jc.Imputation() uses everyone."
    )
    told = Told(
        lines=[f"Missing values: {everyone - lost:,} complete cases of {everyone:,} subjects"],
        methods=[
            "Only complete cases were analysed. That assumes that, within each arm and given any "
            "covariates of the analysis, patients with missing values were like the others."
        ],
        sections=[Section("Missing values", holes.table(data))],
        left_out=[LeftOut("a value that the analysis needs was missing", lost, by_arm)],
        covers=["missing"],
    )
    return data.select(~gone), note, told
