"""A trial that answers questions, each under the same rule for missing values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jaxcost.analyses.costs.missing.chained import impute
from jaxcost.analyses.costs.missing.departures import read_departure
from jaxcost.analyses.costs.missing.description import NOTHING_MISSING, tell_imputation
from jaxcost.analyses.costs.missing.elsewhere import read_imputed
from jaxcost.analyses.costs.missing.holes import Holes, complete_cases, find_holes, refusal
from jaxcost.analyses.costs.missing.imputations import Imputations
from jaxcost.analyses.costs.missing.options import Imputation, Imputed, Missing
from jaxcost.analyses.costs.missing.pooled import ImputedAnalysis
from jaxcost.analyses.costs.questions import Plan, Question
from jaxcost.analyses.results.told import Told, joined, paragraph
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.data.costs.settings import CostSettings
from jaxcost.inference.estimates import Estimates


class Answer(NamedTuple):
    """A question's estimates, and how they came about."""

    estimates: Estimates
    plan: Plan
    """After imputation, that of the first completed set."""
    data: Costs
    """The subjects of the plan."""
    warnings: tuple[str, ...]
    told: Told
    imputed: ImputedAnalysis | None = None


def _in_turn(question: Told, missing: Told) -> Told:
    """Both accounts. Incomplete cases leave first, and a subgroup is then taken from the rest."""
    told = joined(
        paragraph(question), missing if missing is NOTHING_MISSING else paragraph(missing)
    )
    return told._replace(left_out=(*missing.left_out, *question.left_out))


@dataclass(frozen=True, eq=False)
class Trial:
    """The data and the options that all questions of one analysis share."""

    data: Costs
    settings: CostSettings
    missing: Missing
    level: float
    _imputations: dict[Any, Imputations] = field(default_factory=dict, repr=False)

    @cached_property
    def cells(self) -> Cells | None:
        """None for censored records."""
        return None if self.data.panel is None else self.data.panel.cells(self.settings)

    def answer(self, question: Question) -> Answer:
        """Its estimates from everyone, from complete cases, or pooled over imputations.

        A question that reads other covariates gets other imputations, whose models include them.
        """
        data = self.data.with_columns(question.columns)
        holes = find_holes(data, self.cells, question.columns)
        if isinstance(option := self.missing, Imputation | Imputed):
            departure, said = read_departure(data, self.cells, option.scale, option.shift)
            if holes.names:
                found = self._impute(data, option, question, holes)
                analysis = ImputedAnalysis.of(question, found, departure, self.settings)
                plan, first = analysis.plan, found.data._replace(subjects=found.subjects(0))
                told = _in_turn(plan.told, tell_imputation(option, analysis, holes, said))
                notes = tuple(dict.fromkeys(found.warnings + plan.warnings))
                return Answer(analysis.pooled(self.level), plan, first, notes, told, analysis)
        if not holes.names:
            silent = self.cells is None and option is None
            return self._as_they_are(question, data, (), Told() if silent else NOTHING_MISSING)
        if option is None:
            raise refusal(data, holes)
        kept, note, told = complete_cases(data, holes)
        return self._as_they_are(question, kept, (note,), told)

    def _as_they_are(
        self, question: Question, data: Costs, notes: tuple[str, ...], told: Told
    ) -> Answer:
        totals = None if data.panel is None else data.panel.cells(self.settings).totals()
        plan = question.plan(data, self.settings, totals)
        estimates = Estimates.from_samples([plan.sample], self.level)
        return Answer(estimates, plan, data, notes + plan.warnings, _in_turn(plan.told, told))

    def _impute(
        self, data: Costs, option: Imputation | Imputed, question: Question, holes: Holes
    ) -> Imputations:
        formulas, columns = key = question.formulas, question.columns
        if key not in self._imputations:
            self._imputations[key] = (
                read_imputed(data, self.cells, option, columns)
                if isinstance(option, Imputed)
                else impute(
                    data, self.cells, option, formulas, columns, holes.names, self.settings.cluster
                )
            )
        return self._imputations[key]
