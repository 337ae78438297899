"""The methods of a trial's result that ask further questions of it."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.costs.adjustment.options import Adjustment
from jaxcost.analyses.costs.adjustment.results.balance import Balance, balance_of
from jaxcost.analyses.costs.adjustment.results.categories import CATEGORIES, Categories
from jaxcost.analyses.costs.adjustment.results.subgroups import Subgroups, tell_subgroups
from jaxcost.analyses.costs.adjustment.subsets import members_of, split_by
from jaxcost.analyses.decisions.arms import MeansByArm, with_notes, wtp_values
from jaxcost.analyses.decisions.effectiveness import CostEffectiveness
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import named
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.errors import ConvergenceError, DataError, DataWarning
from jaxcost.inference.estimates import Estimates
from jaxcost.report.page import Figure, check_report_path
from jaxcost.report.summary import Section
from jaxcost.tables import columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BALANCE = "Austin PC, Stuart EA (2015). Statistics in Medicine 34:3661."
_Fields: TypeAlias = tuple[Estimates, tuple[str, ...], Method, pd.DataFrame, int]


class CategoryMethods(MeansByArm):
    """For a result that holds its `Trial`, its question, and the `Answer` if that gave it."""

    _trial: Any
    _question: Adjustment
    _answer: Any

    @property
    def _analysed(self) -> Costs:
        """After imputation, the first completed set."""
        data: Costs = (self._answer or self._trial).data
        return data

    def _ask(self, question: Adjustment, told: Told) -> tuple[Any, _Fields]:
        """A further answer, and the first fields of its result."""
        question.settings_for(self._trial.data, self._trial.settings)
        answer = self._trial.answer(question)
        own = () if self._answer is None else self._answer.warnings
        notes = (*(text for text in self._warnings if text not in own), *answer.warnings)
        replaced = () if self._answer is None else self._answer.told.methods
        kept = Told(methods=[x for x in self._method.told.methods if x not in replaced])
        method = replace(self._method, told=joined(kept, answer.told, told), report=None)
        members = question.members(answer.data)
        sizes = [int(members[arm.members].sum()) for arm in answer.data.arms]
        arms = pd.DataFrame({"group": self.arms, "subjects": sizes})
        if sizes == self._follow_up["subjects"].tolist():
            arms = self._follow_up
        estimates = answer.estimates.like(self._estimates)
        return answer, (estimates, tuple(dict.fromkeys(notes)), method, arms, self._comparator)

    def by_category(self) -> Categories:
        """Each arm's mean cost in each category, and the differences, with their intervals.

        Each category is analysed as the whole cost was: with the same model, weights, imputations
        and bootstrap. The categories add up to the whole, unless a model of cost that is not linear
        was used.

        Returns:
            A result with `tidy`, `plot`, `summary` and `report`. Its `plot` draws the arms' means,
            or with `kind="differences"` their differences. Its `tidy()` has these columns.

            - `group`: an arm; or a difference, as in "new vs standard".
            - `category`: the category of cost. The last is "all categories".
            - `estimate`, `se`, `lower`, `upper`: the mean in money per patient, its standard error
              and its confidence limits.

        Raises:
            DataError: If the costs have no categories.
            ConvergenceError: If the model cannot be fitted to some category.

        >>> import jaxcost as jc
        >>> table = pd.DataFrame({"id": range(4), "arm": list("aabb"), "qaly": [0.5, 0.7, 0.6, 0.9],
        ...                       "drugs": [10, 20, 50, 70], "visits": [40, 60, 30, 40]})
        >>> data = jc.CostData(table, id="id", group="arm", cost=["drugs", "visits"], qaly="qaly")
        >>> costs = jc.cost_effectiveness(data, comparator="a").by_category().tidy()
        >>> costs[["group", "category", "estimate"]].tail(3)
            group        category  estimate
        6  b vs a           drugs      45.0
        7  b vs a          visits     -15.0
        8  b vs a  all categories      30.0
        """
        if not (categories := self._trial.data.categories):
            raise DataError(
                "The costs have no categories. Give cost= a list of columns, or give the unit "
                "costs a category=."
            )
        question = replace(self._question, by_category=True)
        fields = self._ask(question, CATEGORIES)[1]
        additive = question.cost is None or question.cost.model == "linear"
        return Categories(*fields, categories, additive)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        about: str | Sequence[str] = (),
        currency: str | None = None,
    ) -> Path:
        """Write the result as one self-contained HTML page, for readers who do not code.

        The page has the findings in sentences, the tables and figures, the methods with their
        references, and every warning. Costs that have categories are broken down by them. To add
        further analyses, call `including` first.

        Args:
            path: The file to write. Its name must end in .html.
            title: The heading. By default it names the analysis. Any subgroup is added to it.
            about: A line, or a list of lines, to put below the heading, such as where the data came
                from.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The path of the page.

        Raises:
            DataError: If `path` does not end in .html, or its folder does not exist.
        """
        check_report_path(path)
        whole = self
        if self._trial.data.categories and "categories" not in self._account().covers:
            told = self._tell_categories()
            method = replace(self._method, told=joined(self._method.told, told))
            new = tuple(text for text in told.warnings if text not in self.warnings)
            whole = replace(self, _method=method, _warnings=self._warnings + new)
        return MeansByArm.report(whole, path, title=title, about=about, currency=currency)

    def _tell_categories(self) -> Told:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # Any that are new go in the report.
            try:
                return self.by_category().told()
            except (DataError, ConvergenceError) as error:
                return Told(sections=[Section("Costs by category", lines=[f"Not shown. {error}"])])


class AdjustedMethods(CategoryMethods, CostEffectiveness):
    """Those, and the methods that need a comparison."""

    def subgroups(
        self, column: str, cuts: ArrayLike | None = None, *, wtp: ArrayLike | None = None
    ) -> Subgroups:
        """The same analysis within each level of a covariate, or each range between `cuts`.

        Every model is fitted again in each subgroup, as it would be with `subgroup=`.

        Args:
            column: A covariate known at the start. Any imputation includes it as a predictor.
            cuts: The values at which to divide a numeric covariate. A range holds its lower end,
                and not its upper.
            wtp: Values of willingness to pay, in place of the analysis's own.

        Returns:
            A result with `summary`, `report` and these methods.

            - `tidy()`: by `subgroup`, `group` and `term`, each arm's mean "cost" and "effect" and
              their differences, with `estimate`, `se`, `lower` and `upper`.
            - `icers()`, `net_benefit(wtp)`: the tables of `CostEffectiveness`, by `subgroup`.
            - `sizes()`: the number of `subjects`, by `subgroup` and `group`.
            - `interaction(wtp)`: Wald tests that a difference between arms is the same in every
              subgroup, by `group` and `term`, with `statistic`, `df` and `p_value`.
            - `plot(kind=...)`: a forest plot of the "net_benefit", "cost" or "effect".

        Raises:
            DataError: If `column` is not one of the data's, or changes within a subject; or if a
                subgroup has too few subjects in some arm to be analysed.
            ConvergenceError: If a model cannot be fitted in some subgroup.

        >>> import jaxcost as jc
        >>> trial = jc.simulate.questionnaire_data(0, dropout=0)
        >>> result = jc.cost_effectiveness(trial, comparator="standard", wtp=20_000)
        >>> by_age = result.subgroups("age", cuts=[60])
        >>> by_age.icers()["subgroup"].tolist()
        ['under 60', '60 or more']
        >>> by_age.interaction()["term"].tolist()
        ['cost', 'effect', 'cost and effect', 'net benefit at 20,000']
        """
        if not isinstance(column, str):
            raise DataError(f"Name one column, as in subgroups('sex'), and not {column!r}.")
        values = self._wtp if wtp is None else wtp_values(wtp)
        data = self._analysed
        members, data = self._question.members(data), self._trial.data.with_columns([column])
        if column in data.varying:
            subject_column(data, column)
        frame = data.subjects.loc[self._analysed.subjects.index[members]]
        question = replace(self._question, split=tuple(split_by(frame, column, cuts)))
        answer, fields = self._ask(question, tell_subgroups(column))
        data = answer.data.with_columns([column])
        members = question.members(data)
        sizes = pd.DataFrame(
            {"subgroup": part.label, "group": arm.label, "subjects": inside[arm.members].sum()}
            for part in question.split
            for inside in [members & members_of((part,), data.subjects)]
            for arm in data.arms
        )
        own = values, self._plausible_wtp, column, sizes, self._estimates.values.reshape(-1, 2)
        return with_notes(Subgroups(*fields, *own))

    @cached_property
    def _own_balance(self) -> Balance:
        return balance_of(self._question, self._analysed)

    def balance(self, formula: str | None = None) -> pd.DataFrame:
        """How the arms differ in their covariates, before and after weighting by propensity.

        The measure is the standardised difference: the gap between two arms' means, over the root
        of the mean of their variances before weighting. Within ±0.1 is usually taken as balance.
        Survey weights count both before and after. Imputed covariates are those of the first
        completed set.

        Args:
            formula: The covariates to compare, as in "age + sex". By default, those of the
                analysis's models.

        Returns:
            A table with a row for each comparison (`group`) and covariate (`term`).

            - `mean`, `comparator_mean`: the covariate's mean in the arm and in the comparator, in
              its own unit.
            - `weighted_mean`, `weighted_comparator_mean`: the same after weighting.
            - `before`, `after`: the standardised difference, which has no unit.

        Raises:
            DataError: If there is no covariate that varies, or `formula` names an unknown column.

        >>> import jaxcost as jc
        >>> trial = jc.simulate.questionnaire_data(0, dropout=0)
        >>> result = jc.cost_effectiveness(trial, comparator="standard", propensity="age + severe")
        >>> bool(result.balance()["after"].abs().max() < 0.01)
        True

        Austin and Stuart (2015), Statistics in Medicine 34:3661.
        """
        if formula is None:
            return self._own_balance.table(self._comparator)
        return balance_of(self._question, self._analysed, formula).table(self._comparator)

    def propensity_scores(self) -> pd.DataFrame:
        """Each subject's estimated chance of being in each arm, and the weight that it gives them.

        Returns:
            A table with a row for each subject, by id.

            - `group`: the arm that the subject is in.
            - `weight`: the subject's weight, over the mean weight in that arm.
            - `chance_of_<arm>`: the probability of being in that arm, with a column for each.

        Raises:
            DataError: If the analysis was run without `propensity`.
        """
        return self._own_balance.scores()

    def plot_balance(self, ax: "Axes | None" = None, *, formula: str | None = None) -> "Axes":
        """Draw the standardised differences of `balance`, with a band at ±0.1.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            formula: The covariates to compare. By default, those of the analysis's models.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: In the same cases as `balance`.
        """
        from jaxcost.report.balance_plots import balance

        return balance(ax, self.balance(formula), self.arms, self._question.propensity is not None)

    def plot_overlap(self, ax: "Axes | None" = None, *, arm: object = None) -> "Axes":
        """Draw each arm's spread of propensity scores, to see whether the arms overlap.

        Where one arm has subjects and another has none, they cannot be compared.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            arm: The arm whose chance is drawn. By default the first that is not the comparator.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If the analysis was run without `propensity`, or there is no such arm.
        """
        from jaxcost.report.balance_plots import overlap

        others = [label for label in self.arms if label != self.comparator]
        if (at := columns.find_label(others[0] if arm is None else arm, self.arms)) is None:
            arguments.choice("arm", arm, self.arms)
        chances = self.propensity_scores().iloc[:, 2:].to_numpy(float)
        own = self._own_balance.weighted.arm
        return overlap(ax, chances[:, at], own, self.arms, self.arms[at or 0])

    def _account(self) -> Told:
        if self._question.propensity is None or not self._own_balance.covariates.names:
            return super()._account()
        table = self.balance()[["group", "term", "mean", "comparator_mean", "before", "after"]]
        lines = ["Standardised differences, before and after weighting. Within ±0.1 is balanced."]
        figures = [
            Figure(
                "Balance",
                "How the arms differ in each covariate, in standard deviations, before and after "
                "weighting. Points in the grey band are well balanced.",
                self.plot_balance,
            )
        ]
        caption = "Where one arm has subjects and another has none, they cannot be compared."
        others = [label for label in self.arms if len(self.arms) > 2 or label != self.comparator]
        figures += [
            Figure(
                f"Overlap in the chance of {named(x)}", caption, partial(self.plot_overlap, arm=x)
            )
            for x in others
        ]
        before, after = (table.loc[table[x].abs().idxmax()] for x in ("before", "after"))
        said = (
            f"The largest standardised difference between arms was {abs(before['before']):.2f} "
            f"before weighting (in {before['term']}), and {abs(after['after']):.2f} after it (in "
            f"{after['term']})."
        )
        section = Section("Balance", table.round({"before": 3, "after": 3}), lines)
        return joined(super()._account(), Told((), [section], [said], [_BALANCE], figures))
