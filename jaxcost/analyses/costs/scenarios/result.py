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
    """The result of `scenarios`. It gives each scenario's own result by name, the base case first.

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
        """Every scenario's warnings. Each is given once, after the scenarios that it is of."""
        return tuple(self._notes().values())

    def _notes(self) -> dict[str, str]:
        return by_scenario({x: self[x].warnings + self._doubts[x] for x in self})

    def table(self) -> pd.DataFrame:
        """A row for each `scenario`, each comparison (`group`) and each `wtp`.

        Returns:
            The `subjects` analysed, in all arms. The differences in `cost` and `effect`, each with
            its `_lower` and `_upper` limit. The `icer`, what it is `per`, its `label` and Fieller's
            set, as in `icers()`. With a `wtp`: the incremental `net_benefit`, its limits and its
            `probability` of exceeding 0; the arm that is `best`, and `best_probability`, the chance
            that it is. Last, the scenario's `changes` from the base case.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        return tables.stacked(
            {x: tables.comparisons(self[x]).assign(changes=self._changes[x]) for x in self}
        )

    def tidy(self) -> pd.DataFrame:
        """By `scenario`, the rows of each result's `tidy()`, with their `unit`."""
        return tables.stacked({x: tables.with_units(self[x]) for x in self})

    def frontier(self) -> pd.DataFrame:
        """By `scenario`, the rows of each result's `frontier()`, with what an ICER is `per`."""
        return tables.frontiers(self._results)

    def bootstrap(self, replicates: int = 2000, seed: int = 0, **options: Any) -> Self:
        """The same scenarios, each bootstrapped with this seed.

        The `options` are those of a result's `bootstrap`. In a `checkpoint`, each scenario has a
        numbered folder.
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
        """A forest plot of the "net_benefit", "cost" or "effect"; or the "plane" of estimates.

        By default it is of the net benefit if a willingness to pay is known, and else the plane.
        Of a scenario's several values of `wtp`, the middle one is taken. A row that is valued
        otherwise than the base case says so. An axis of effects has only the scenarios that share
        the base case's unit, and the plot names the others.
        """
        priced = wtp is not None or "wtp" in self._table
        kind = ("net_benefit" if priced else "plane") if kind is None else kind
        return plotting.draw(ax, self._results, kind, wtp, currency)

    def told(self, currency: str | None = None) -> Told:
        """What the base case's report says of the scenarios, through its `including`."""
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
        """The scenarios as text, or as HTML in a notebook."""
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
        """Write the base case's report with the scenarios in it, and return its path."""
        whole = self.base.including(SimpleNamespace(told=partial(self.told, currency)))
        title = title or "Cost-effectiveness, with scenarios"
        return whole.report(path, title=title, about=about, currency=currency)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
