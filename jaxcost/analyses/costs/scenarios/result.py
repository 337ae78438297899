"""The results of several scenarios, side by side."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.costs.effectiveness import TrialEffectiveness
from jaxcost.analyses.costs.scenarios import findings, plotting, tables
from jaxcost.analyses.costs.scenarios.running import by_scenario, for_each
from jaxcost.analyses.results.told import Told
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPTIONS = {
    "net_benefit": (
        "Net benefit by scenario",
        "To the right of zero, the arm is better value than its comparator. The dashed line is the "
        "base case's estimate.",
    ),
    "plane": (
        "The scenarios on the cost-effectiveness plane",
        "Each mark is one scenario's estimate. Its uncertainty is in the tables.",
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """The results of several scenarios side by side, as `scenarios` returns them.

    Indexing by a scenario's name gives its own `TrialEffectiveness`. Iterating gives the names, the
    base case first.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.questionnaire_data(seed=0, dropout=0)
    >>> found = jc.scenarios(trial, {"Six months": {"horizon": 6}}, comparator="standard")
    >>> list(found), found["Six months"].settings["horizon"]
    (['Base case', 'Six months'], 6.0)
    """

    _results: Mapping[str, TrialEffectiveness]
    _changes: Mapping[str, str]
    _doubts: Mapping[str, tuple[str, ...]]

    def __getitem__(self, name: str) -> TrialEffectiveness:
        return self._results[arguments.choice("The scenario", name, self._results)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def base(self) -> TrialEffectiveness:
        """The base case's result."""
        return next(iter(self._results.values()))

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """By scenario, the options as they were applied."""
        return {name: result.settings for name, result in self._results.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every scenario's warnings. Each is given once, with the scenarios that it applies to."""
        return tuple(self._notes().values())

    def _notes(self) -> dict[str, str]:
        return by_scenario({x: self[x].warnings + self._doubts[x] for x in self})

    def table(self) -> pd.DataFrame:
        """The main figures of every scenario in one table.

        Returns:
            A table with a row for each `scenario`, comparison (`group`) and willingness to pay.

            - `subjects`: the number analysed, in all arms.
            - `cost`, `cost_lower`, `cost_upper`: the difference in mean cost, in money per patient,
              and its confidence limits.
            - `effect`, `effect_lower`, `effect_upper`: the same for the effect.
            - `icer`, `per`, `label`, `shape`, `low`, `high`: the ICER and Fieller's set, as in
              `CostEffectiveness.icers`.
            - `changes`: how the scenario differs from the base case, in words.

            If the scenarios have a willingness to pay, it also has these.

            - `wtp`: the willingness to pay per unit of effect.
            - `net_benefit`, `net_benefit_lower`, `net_benefit_upper`: the incremental net benefit,
              in money per patient, and its confidence limits.
            - `probability`: the probability that the net benefit is above zero.
            - `best`, `best_probability`: the arm with the highest estimated net benefit, and the
              probability that it truly has the highest.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        return tables.stacked(
            {x: tables.comparisons(self[x]).assign(changes=self._changes[x]) for x in self}
        )

    def tidy(self) -> pd.DataFrame:
        """Every scenario's means, differences and ICERs, one below another.

        Returns:
            A table with the `scenario`; the columns of `CostEffectiveness.tidy`, which are `group`,
            `term`, `estimate`, `se`, `lower`, `upper` and `note`; and each row's `unit`.
        """
        return tables.stacked({x: tables.with_units(self[x]) for x in self})

    def frontier(self) -> pd.DataFrame:
        """Every scenario's efficiency frontier, one below another.

        Returns:
            A table with the `scenario`; the columns of `CostEffectiveness.frontier`, which are
            `group`, `cost`, `effect`, `status`, `versus` and `icer`; and the unit of effect that
            the ICER is `per`.
        """
        return tables.frontiers(self._results)

    def bootstrap(self, replicates: int = 2000, seed: int = 0, **options: Any) -> Self:
        """The same scenarios, each with errors and intervals from a bootstrap.

        Args:
            replicates: The number of bootstrap samples in each scenario.
            seed: The seed of the draws, which is the same in each scenario.
            options: `interval`, `memory`, `chunk_size`, `progress`, `precision`, `client` and
                `checkpoint`, as in `CostEffectiveness.bootstrap`. In a `checkpoint`, each scenario
                has a numbered folder.

        Returns:
            A new `Scenarios`.

        Raises:
            DataError: If an option is not valid, or a scenario does not allow that kind of
                interval.
            ConvergenceError: If too many replicates of some scenario give no estimate.
        """
        folder, names = options.pop("checkpoint", None), list(self)

        def resampled(name: str) -> TrialEffectiveness:
            own = None if folder is None else Path(folder, str(names.index(name)))
            return self[name].bootstrap(replicates, seed, checkpoint=own, **options)

        return replace(self, _results=for_each(names, resampled))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        wtp: float | None = None,
        currency: str | None = None,
    ) -> "Axes":
        """Draw the scenarios side by side, as a forest plot or on the cost-effectiveness plane.

        A row that is valued otherwise than the base case says so. An axis of effects has only the
        scenarios that share the base case's unit, and the plot names the others.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "net_benefit", "cost" or "effect", for a forest plot of those differences; or
                "plane". By default the net benefit if a willingness to pay is known, and else the
                plane.
            wtp: One willingness to pay per unit of effect. By default each scenario's own, or the
                middle one if it has several.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If `kind` is none of these, the net benefit has no `wtp`, or a `wtp` is given
                for "cost" or "effect".
        """
        priced = wtp is not None or "wtp" in self._table
        kind = ("net_benefit" if priced else "plane") if kind is None else kind
        return plotting.draw(ax, self._results, kind, wtp, currency)

    def told(self, currency: str | None = None) -> Told:
        """What the scenarios add to the base case's report. There is no need to call it yourself.

        Args:
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            A record of sentences, tables and figures, which `including` reads.
        """
        table, priced = self._table, "wtp" in self._table
        said = [*findings.of_ratios(table, {x: self[x].comparator for x in self}, currency)]
        said += findings.of_choices(table, currency) if priced else []
        base, *others = self
        methods = (
            f"We repeated the analysis in {len(others):,} scenario{'s' * (len(others) > 1)}, with "
            f"the changes that the table of scenarios lists, and all else as in “{base}”."
        )
        return Told(
            sections=tables.sections(table, self._results),
            methods=[methods],
            figures=[
                Figure(*words, partial(self.plot, kind=kind))
                for kind, words in _CAPTIONS.items()
                if priced or kind == "plane"
            ],
            findings=said,
            covers=["sensitivity"],
            warnings=[x for text, x in self._notes().items() if text not in self.base.warnings],
        )

    def summary(self) -> Summary:
        """The scenarios' tables, findings and warnings, for reading.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
        told = self.told()
        last = Section("Findings", lines=told.findings), Section("Warnings", lines=self.warnings)
        return Summary.of([*told.sections, *last])

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        about: str | Sequence[str] = (),
        currency: str | None = None,
    ) -> Path:
        """Write the base case's report, with the scenarios in it, as one self-contained HTML page.

        Args:
            path: The file to write. Its name must end in .html.
            title: The heading. By default "Cost-effectiveness, with scenarios".
            about: A line, or a list of lines, to put below the heading, such as where the data came
                from.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The path of the page.

        Raises:
            DataError: If `path` does not end in .html, or its folder does not exist.
        """
        whole = self.base.including(SimpleNamespace(told=partial(self.told, currency)))
        title = title or "Cost-effectiveness, with scenarios"
        return whole.report(path, title=title, about=about, currency=currency)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
