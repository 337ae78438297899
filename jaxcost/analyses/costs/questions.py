"""What is asked of a trial, apart from how its missing values are dealt with."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import pandas as pd

from jaxcost.analyses.results.told import Told as Told
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.settings import CostSettings
from jaxcost.inference.samples import Design, Sample
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.tables.columns import Flags, Floats


class Plan(NamedTuple):
    """An estimator whose covariates and totals can be replaced by imputed ones.

    It is `estimate((x, y, own), weights)`, and gives one vector. Its rows are the data's subjects
    in order, padded to their `bucket`.
    """

    estimate: WeightedEstimator
    x: Floats
    """[slot, column] Everything that follows from the question's `columns`."""
    y: Any
    """[slot, total] The totals that the question was given. For censored costs, anything."""
    own: Any
    design: Design
    code: Callable[[pd.DataFrame], Floats]
    """[row, column] `x` for any rows of subjects with other values of the covariates."""
    parameters: int
    """The coefficients behind one estimate. Each costs a degree of freedom."""
    warnings: tuple[str, ...] = ()
    told: Told = Told()
    members: Sequence[Flags] = ()
    """If the estimates are of subgroups, one after another: for each, [subject] who is in it."""

    @property
    def sample(self) -> Sample:
        """The estimator on the data as they are."""
        return Sample(self.estimate, (self.x, self.y, self.own), self.design)


class Question(Protocol):
    """Some means that are wanted, and the models that give them."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that it reads and that may be imputed."""

    @property
    def formulas(self) -> tuple[str, ...]:
        """Its models' covariates as they enter them. A formula may name the arm."""

    def plan(self, data: Costs, settings: CostSettings, totals: Floats | None) -> Plan:
        """Its checked estimator. `totals` are [subject, total], or None for censored costs."""
