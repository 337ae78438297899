"""One analysis of every completed data set, pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxcost import limits
from jaxcost.analyses.costs.missing.departures import Departure
from jaxcost.analyses.costs.missing.imputations import Imputations
from jaxcost.analyses.costs.missing.refilling import for_bootstrap
from jaxcost.analyses.costs.questions import Plan, Question
from jaxcost.data.costs.settings import CostSettings
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.intervals import Floats
from jaxcost.inference.pooling import Pooled, analyse_each
from jaxcost.inference.samples import Sample, pad
from jaxcost.kernels.imputation.completed import Averaged, Completed, InOne


@dataclass(frozen=True, eq=False)
class ImputedAnalysis:
    """A question's plan, with the covariates and totals of all completed sets."""

    imputations: Imputations
    departure: Departure
    plan: Plan
    covariates: Sequence[str]
    x: Floats | None
    """[imputation, slot, column] None if no covariate of the analysis is imputed."""

    @classmethod
    def of(
        cls, question: Question, found: Imputations, departure: Departure, settings: CostSettings
    ) -> Self:
        """The plan is made and checked on the first set."""
        totals, first = found.totals(departure), found.data._replace(subjects=found.subjects(0))
        plan, x = question.plan(first, settings, None if totals is None else totals[0]), None
        if any(name in found.covariates for name in question.columns):
            limits.MATRIX_CELLS.check(found.size * plan.x.size, "The imputed covariates have")
            coded = (plan.code(found.subjects(at)) for at in range(found.size))
            x = np.array([pad(own, len(plan.x)) for own in coded])
        return cls(found, departure, plan, question.columns, x)

    def under(self, departure: Departure) -> Self:
        """The same imputations, scaled and shifted in another way."""
        return replace(self, departure=departure)

    def pooled(self, level: float) -> Pooled:
        """By Rubin's rules."""
        found, plan = self.imputations, self.plan
        if (totals := found.totals(self.departure)) is not None:
            totals = np.array([pad(own, len(plan.x)) for own in totals])
        completed = Completed((plan.x, plan.y, plan.own), self.x, totals)
        each, within = analyse_each(
            Sample(InOne(plan.estimate), completed, plan.design), found.size
        )
        averaged = Sample(Averaged(plan.estimate), completed, plan.design)
        again = Deferred(for_bootstrap, found, self.departure, plan, completed, self.covariates)
        # Covariates use up the degrees of freedom of subjects, and only the arms those of clusters.
        used = plan.parameters if plan.design.unit is None else len(found.data.arms)
        groups = plan.members or [np.ones(len(found.data.subjects), bool)]
        unit = np.arange(len(plan.x)) if plan.design.unit is None else plan.design.unit
        sizes = [len(np.unique(unit[: len(own)][own])) for own in groups]
        units = np.repeat(sizes, len(within) // len(sizes))
        return Pooled.of(each, within, units, used, averaged, again, level)
