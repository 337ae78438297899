"""Completed data sets, wherever they were imputed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.missing.departures import Departure
from jaxcost.analyses.costs.missing.models import Models
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.kernels.imputation.chains import ChainedEquations
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Flags, Floats, Indices


class Chains(NamedTuple):
    """How our own imputations were made."""

    models: Models
    equations: ChainedEquations
    means: Floats
    """[imputation, arm, iteration, variable] Of the imputed values, in the variable's units."""
    predictors: tuple[str, ...]
    """The names of those that are not answers."""


class Taken(NamedTuple):
    """A covariate in each completed set, as positions among its values."""

    values: pd.Series
    rows: Indices
    """[hole] The subjects who lack it."""
    positions: Indices
    """[imputation, hole]"""

    def column(self, at: int, index: pd.Index) -> pd.Series:
        """The whole covariate in one set. The data's own values come first among `values`."""
        positions = np.arange(len(index))
        positions[self.rows] = self.positions[at]
        return self.values.iloc[positions].set_axis(index)


@dataclass(frozen=True, eq=False)
class Imputations:
    """What each of several sets has in the holes of the data."""

    data: Costs
    cells: Cells | None
    size: int
    answers: dict[int, Floats]
    """By cell, [imputation, hole], with the holes in the order of the subjects."""
    covariates: dict[str, Taken]
    chains: Chains | None = None
    warnings: tuple[str, ...] = field(default=())

    def holes(self, cell: int) -> Flags:
        """[subject] Who lacks this answer."""
        assert self.cells is not None
        return np.isnan(self.cells.values[:, cell])

    def subjects(self, at: int) -> pd.DataFrame:
        """The subjects' columns in one set."""
        frame = self.data.subjects
        return replaced(
            frame, {x: own.column(at, frame.index) for x, own in self.covariates.items()}
        )

    def departed(self, cell: int, departure: Departure) -> Floats:
        """[imputation, hole] The imputed answers, scaled and shifted."""
        arms = self.data.arm_codes()[self.holes(cell)]
        return self.answers[cell] * departure.scale[arms, cell] + departure.shift[arms, cell]

    def totals(self, departure: Departure) -> Floats | None:
        """[imputation, subject, total], or None for censored records."""
        if self.cells is None:
            return None
        totals = np.repeat(self.cells.totals()[None], self.size, axis=0)
        for cell in self.answers:
            holes, total = self.holes(cell), self.cells.cells[cell].total
            shares = self.cells.shares[holes, cell]
            totals[:, holes, total] += np.where(
                shares != 0, self.departed(cell, departure) * shares, 0
            )
        return totals

    def table(self, departure: Departure) -> pd.DataFrame:
        """A row for each subject in each set: the imputed covariates, all answers, the totals."""
        index, labels = self.data.subjects.index, np.array(self.data.labels)
        found = {
            "imputation": np.repeat(np.arange(1, self.size + 1), len(index)),
            index.name or "id": np.tile(index, self.size),
            "group": np.tile(labels[self.data.arm_codes()], self.size),
        }
        for name, own in self.covariates.items():
            found[name] = pd.concat(own.column(at, index) for at in range(self.size)).array
        if self.cells is not None and (totals := self.totals(departure)) is not None:
            for at, cell in enumerate(self.cells.cells):
                values = np.tile(self.cells.values[:, at], (self.size, 1))
                if at in self.answers:
                    values[:, self.holes(at)] = self.departed(at, departure)
                found[cell.name] = values.ravel()
            found["total_cost"] = totals[..., :-1].sum(axis=2).ravel()
            found["total_effect"] = totals[..., -1].ravel()
        return pd.DataFrame(found)
