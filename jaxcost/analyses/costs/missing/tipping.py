"""How far imputed values must be from the truth before the decision turns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.analyses.costs.missing.departures import OUTCOMES, cells_of, check_amount, each_of
from jaxcost.analyses.costs.missing.pooled import ImputedAnalysis
from jaxcost.analyses.decisions.frontier_and_evpi import net_benefit
from jaxcost.analyses.results.told import ANY_CURRENCY, Told
from jaxcost.analyses.results.wording import money, named
from jaxcost.inference.bootstrap_ratios import root
from jaxcost.inference.intervals import Floats
from jaxcost.inference.pooling import Pooled
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section, Summary
from jaxcost.tables.columns import Flags

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EVERY_ARM = "every arm"
_POINTS = 11
_LEURENT = "Leurent B, Gomes M, Faria R, et al. (2018). PharmacoEconomics 36:889."


@dataclass(frozen=True, eq=False, repr=False)
class TippingPoint:
    """The net benefit as imputed values are shifted or scaled, and where the decision turns.

    `TrialEffectiveness.tipping_point` returns it. To put it in that result's report, give it to the
    result's `including`.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.questionnaire_data(seed=0, dropout=0.2)
    >>> result = jc.cost_effectiveness(trial, comparator="standard", missing=jc.Imputation("age"))
    >>> result.tipping_point(30_000, values=[-0.2]).turning_points()["applied_to"].tolist()
    ['standard', 'new', 'every arm']
    """

    _table: pd.DataFrame
    _turns: pd.DataFrame
    _arms: tuple[str, ...]
    _each: str
    settings: dict[str, Any]
    """The `wtp`, what it is `per`, the `outcome`, whether `by` shift or scale, and the `level`."""

    def tidy(self) -> pd.DataFrame:
        """The incremental net benefit at each shift or scale that was tried.

        Returns:
            A table with a row for each arm that was changed, each value and each comparison.

            - `applied_to`: the arm whose imputed values were changed, or "every arm".
            - `value`: the shift, in the outcome's unit, or the factor.
            - `group`: the comparison, as in "new vs standard".
            - `estimate`, `se`, `lower`, `upper`: the net benefit in money per patient, its standard
              error and its confidence limits.
            - `probability`: the probability that the net benefit is above zero.
            - `best`: the arm with the highest estimated net benefit.
        """
        return self._table.copy()

    def turning_points(self) -> pd.DataFrame:
        """The shifts or scales at which the best arm changes.

        Returns:
            A table with a row for each turn, in order away from no change. Where the decision never
            turns, there is one row for each direction that was tried.

            - `applied_to`: the arm whose imputed values were changed, or "every arm".
            - `turns`: whether the decision turns within the values that were tried.
            - `value`: the shift or factor at which it turns, or else the furthest that was tried.
            - `before`, `after`: the best arm before that value, and beyond it.
        """
        return self._turns.copy()

    def plot(self, ax: "Axes | None" = None, *, currency: str | None = None) -> "Axes":
        """Draw the net benefit against the shift or scale, with a mark where the decision turns.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.
        """
        from jaxcost.report.imputation_plots import tipping

        by, outcome = self.settings["by"], OUTCOMES[self.settings["outcome"]]
        label = f"Added to imputed {outcome}" if by == "shift" else f"Factor on imputed {outcome}"
        turns = self._turns[self._turns["turns"]]
        return tipping(ax, self._table, turns, self._arms, label, self._price(), currency)

    def _shown(self) -> pd.DataFrame:
        return self._turns.assign(turns=np.where(self._turns["turns"], "at", "not up to"))

    def _price(self, currency: str | None = None) -> str:
        return f"{money(self.settings['wtp'], currency)} per {self.settings['per']}"

    def _change(self, value: float) -> str:
        if self.settings["by"] == "scale":
            return f"multiplied by {value:.3g}"
        size = float(f"{abs(value):.3g}")
        return f"{size:,g} {'lower' if value < 0 else 'higher'} than imputed{self._each}"

    def _findings(self, currency: str | None = None) -> list[str]:
        outcome, price, said = OUTCOMES[self.settings["outcome"]], self._price(currency), []
        keys = ["turns", "value", "before", "after"]
        for _, same in self._turns.groupby(keys, sort=False):
            turns, value, before, after = same[keys].iloc[0]
            places = (x if x == EVERY_ARM else f"{named(x)} alone" for x in same["applied_to"])
            case = f"the missing {outcome} in {' or in '.join(places)} were {self._change(value)}"
            said.append(
                f"At {price}, the best choice would turn from {named(before)} to {named(after)} "
                f"if {case}."
                if turns
                else f"At {price}, {named(before)} would still be best if {case}."
            )
        return said

    def told(self) -> Told:
        """What this analysis adds to a report. There is no need to call it yourself.

        Returns:
            A record of sentences, tables and figures, which `including` reads.
        """
        outcome, verb = OUTCOMES[self.settings["outcome"]], self.settings["by"].removesuffix("e")
        caption = "Each line changes the imputed values of one arm, or of all. A dot marks a turn."
        return Told(
            sections=[
                Section(f"Tipping points for missing {outcome}, at {self._price()}", self._shown())
            ],
            methods=[
                f"Imputed {outcome} were {verb}ed over a range, in each arm and in all, to find "
                "where the decision turns."
            ],
            references=[_LEURENT],
            figures=[Figure(f"If {outcome} are missing not at random", caption, self.plot)],
            findings=self._findings(ANY_CURRENCY),
            covers=["sensitivity"],
        )

    def summary(self) -> Summary:
        """The turning points in words, and as a table.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
        return Summary.of([Section("Tipping points", self._shown(), self._findings())])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _usual_values(analysis: ImputedAnalysis, cells: Flags, outcome: str, by: str) -> Floats:
    """From no departure to one that is larger than most would think plausible, for the worse."""
    if by == "scale":
        return np.linspace(1, 2 if outcome == "cost" else 0.5, _POINTS)
    if outcome == "utility":
        return np.linspace(0, -0.5, _POINTS)
    assert analysis.imputations.cells is not None
    usual = float(f"{np.nanmean(np.abs(analysis.imputations.cells.values[:, cells])):.1g}")
    return np.linspace(0, usual if outcome == "cost" else -usual / 2, _POINTS)


def _turns(
    benefit: Callable[[float], Floats], values: Floats, neutral: float, arms: Sequence[str]
) -> list[tuple[bool, float, str, str]]:
    """On each side of no departure, where another arm becomes best."""
    found: list[tuple[bool, float, str, str]] = []
    for side in (values[values < neutral][::-1], values[values > neutral]):
        own, start, best = [], neutral, int(benefit(neutral).argmax())
        for value in side:
            while (other := int(benefit(value).argmax())) != best:
                start, other = _crossing(benefit, best, start, value)
                own.append((True, start, arms[best], arms[other]))
                best = other
            start = value
        found += own or [(False, x, arms[best], arms[best]) for x in side[-1:]]
    return found


def _crossing(
    benefit: Callable[[float], Floats], best: int, start: float, stop: float
) -> tuple[float, int]:
    """Where, between two values, an arm that is better at the second first overtakes the best."""
    end = benefit(stop)

    def share(other: int) -> float:
        def lead(part: float) -> float:
            own = benefit(start + part * (stop - start))
            return float(own[other] - own[best]) / np.abs(end).max()

        return 0.0 if lead(0) >= 0 else 1.0 if lead(1) <= 0 else root(lead, 0, 1, 1e-8)

    rivals = np.flatnonzero((end >= end[best]) & (np.arange(len(end)) != best))
    part, other = min((share(x), int(x)) for x in rivals.tolist())
    return start + part * (stop - start), other


def find_tipping_point(
    analysis: ImputedAnalysis,
    differences: dict[str, Floats],
    given: dict[str, Any],
    values: ArrayLike | None,
) -> TippingPoint:
    """`given` are the result's `settings`, and `differences` the contrasts of each comparison."""
    by = arguments.choice("by", given["by"], ("shift", "scale"))
    outcome = arguments.choice("outcome", given["outcome"], OUTCOMES)
    cells, arms = cells_of(analysis.imputations.cells, outcome), analysis.imputations.data.labels
    values = _usual_values(analysis, cells, outcome, by) if values is None else values
    neutral, wtp = float(by == "scale"), given["wtp"]
    tried = np.unique([neutral, *(check_amount(by, x) for x in arguments.values("values", values))])
    limits.DEPARTURES.check(len(tried), "values holds")
    seen: dict[tuple[str | None, float], Pooled] = {}

    def pooled(place: str, own: Flags, value: float) -> Pooled:
        if (key := (None if value == neutral else place, value)) not in seen:
            departure = analysis.departure.then(by, own[:, None] & cells, value)
            seen[key] = analysis.under(departure).pooled(given["level"])
        return seen[key]

    def benefit(place: str, own: Flags, value: float) -> Floats:
        return pooled(place, own, value).values.reshape(-1, 2) @ [-1, wtp]

    rows, turns = [], []
    places = [*zip(arms, np.eye(len(arms), dtype=bool), strict=True)]
    for place, own in (*places, (EVERY_ARM, np.ones(len(arms), bool))):
        for value in tried.tolist():
            best = arms[benefit(place, own, value).argmax()]
            for group, pair in differences.items():
                found = net_benefit(pooled(place, own, value), pair, np.array([wtp]))
                keys = {"applied_to": place, "value": value, "group": group}
                rows.append(keys | {name: x.item() for name, x in found.items()} | {"best": best})
        turns += [(place, *x) for x in _turns(partial(benefit, place, own), tried, neutral, arms)]
    names = ["applied_to", "turns", "value", "before", "after"]
    each = each_of(analysis.imputations.data, outcome)
    return TippingPoint(pd.DataFrame(rows), pd.DataFrame(turns, columns=names), arms, each, given)
