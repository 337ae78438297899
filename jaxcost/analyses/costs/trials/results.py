"""What a result can say of its missing values."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import pandas as pd

from jaxcost.analyses.costs.adjustment.options import Adjustment
from jaxcost.analyses.costs.missing import diagnostics
from jaxcost.analyses.costs.missing.description import tell_errors
from jaxcost.analyses.costs.missing.pooled import ImputedAnalysis
from jaxcost.analyses.costs.trials.answers import Answer, Trial
from jaxcost.analyses.decisions.arms import MeansByArm
from jaxcost.analyses.results.told import Told, joined
from jaxcost.errors import DataError
from jaxcost.inference.pooling import Pooled
from jaxcost.report.summary import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FurtherAnalysis(Protocol):
    """What a report can include."""

    def told(self) -> Told:
        """Its findings, tables, figures and methods."""


@dataclass(frozen=True, eq=False, repr=False)
class TrialResult(MeansByArm):
    """Means by arm that keep their trial, so that more can be asked of it."""

    _trial: Trial = field(kw_only=True)
    _question: Adjustment = field(kw_only=True)
    _answer: Answer | None = field(kw_only=True)
    _further: tuple[Told, ...] = field(default=(), kw_only=True)

    def including(self, *analyses: FurtherAnalysis) -> Self:
        """The same result, with further analyses in its summary and its report.

        Args:
            analyses: Any number of results of `tipping_point`, `subgroups`, `by_category` and
                `scenarios`.

        Returns:
            A new result of the same class, with the same estimates. It also has the warnings of
            those analyses.

        Raises:
            DataError: If one of them is anything else.
        """
        for analysis in analyses:
            if not callable(getattr(analysis, "told", None)):
                raise DataError(
                    "including() takes what tipping_point(), subgroups() or jc.scenarios() gave, "
                    f"not a {type(analysis).__name__}."
                )
        told = [x.told() for x in analyses]
        notes = dict.fromkeys(x for own in told for x in own.warnings if x not in self.warnings)
        return replace(self, _further=(*self._further, *told), _warnings=(*self._warnings, *notes))

    def missing_information(self) -> pd.DataFrame:
        """How much precision the missing values cost each mean and each difference.

        Returns:
            A table with a row for each `group` and `term` of `tidy()`, but for the ICERs.

            - `estimate`, `se`: the estimate and its standard error, by Rubin's rules.
            - `df`: Barnard and Rubin's degrees of freedom.
            - `missing_information`: the fraction of information that is missing, from 0 to 1.
            - `monte_carlo_error`: how much the estimate would vary with the imputation's seed, in
              its own unit. More imputations make it smaller.

        Raises:
            DataError: If the analysis imputed nothing.

        Rubin (1987), Multiple Imputation for Nonresponse in Surveys; Barnard and Rubin (1999),
        Biometrika 86:948.
        """
        self._imputed("missing_information")
        assert isinstance(self._estimates, Pooled)
        keys, contrasts = self._terms()
        return diagnostics.information(keys, self._estimates, contrasts)

    def imputed(self) -> pd.DataFrame:
        """The completed data sets, after any shift or scale, one below another.

        Returns:
            A table with a row for each subject in each set. It has the `imputation`, counted from
            1, the id and the `group`; the covariates that were imputed; each answer; and the
            `total_cost` and `total_effect` that were analysed.

        Raises:
            DataError: If the analysis imputed nothing.
        """
        analysis = self._imputed("imputed")
        return analysis.imputations.table(analysis.departure)

    def plot_imputed(self, ax: "Axes | None" = None, *, what: str | None = None) -> "Axes":
        """Draw observed values beside imputed ones, by arm, to judge whether those are plausible.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            what: "utility", "qaly" or "cost", for the six such answers that are most often missing;
                or the name of one answer or covariate, as in `imputed()`. By default the first of
                those that was imputed.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If the analysis imputed nothing, or nothing of that name.
        """
        analysis = self._imputed("plot_imputed")
        return diagnostics.plot_imputed(analysis.imputations, analysis.departure, ax, what)

    def plot_convergence(self, ax: "Axes | None" = None, *, what: str | None = None) -> "Axes":
        """Draw the mean of the imputed values in each iteration, which should level off.

        If it still drifts at the end, give the `Imputation` more `iterations`.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            what: The name of an answer or a covariate. By default the one most often missing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If the analysis imputed nothing, or nothing of that name, or the data were
                `Imputed` elsewhere.
        """
        return diagnostics.plot_convergence(self._imputed("plot_convergence").imputations, ax, what)

    def _imputed(self, call: str) -> ImputedAnalysis:
        if self._answer is None or self._answer.imputed is None:
            asked = not isinstance(self._trial.missing, str | None)
            why = "nothing that it needs is missing" if asked else "give it missing=jc.Imputation()"
            raise DataError(f"{call}() needs imputed values, and this analysis has none: {why}.")
        return self._answer.imputed

    def _account(self) -> Told:
        own: list[Any] = []
        if self._answer is not None and (analysis := self._answer.imputed) is not None:
            table = self.missing_information().drop(columns="estimate")
            table = table.round({"df": 0, "missing_information": 3})
            lines = [
                "Standard errors are by Rubin's rules. The Monte Carlo error is how much an "
                "estimate would vary if the imputation were run again with another seed."
            ]
            own = [
                Told(sections=[Section("Missing information", table, lines)]),
                tell_errors(analysis, self._estimates.resampled is not None),
            ]
        return joined(super()._account(), *own, *self._further)
