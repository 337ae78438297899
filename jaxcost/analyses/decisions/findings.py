"""A comparison of arms in sentences, for readers who do not code."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.decisions.frontier_and_evpi import frontier
from jaxcost.analyses.decisions.method import Basis
from jaxcost.analyses.decisions.ratios import Ratio, ratio
from jaxcost.analyses.results.result import interval_columns
from jaxcost.analyses.results.wording import (
    MOST_QUOTED,
    listed,
    money,
    named,
    number,
    opening,
    percent,
    quoted,
    quoted_money,
)
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats

_GAINS = {
    "qaly": ("gave fewer QALYs", "gave the same QALYs", "gave more QALYs"),
    "life": ("gave a shorter life", "gave the same length of life", "gave a longer life"),
    "survival": ("kept fewer patients alive", "kept as many alive", "kept more patients alive"),
}
_COSTS = ("less than", "the same as", "more than")
_DOUBTS = {
    (True, True): ", though neither difference is certain",
    (True, False): ", though the difference in cost is not certain",
    (False, True): ", though the difference in effect is not certain",
    (False, False): "",
}


def unsure(row: Any) -> bool:
    """Whether a tidy row's interval holds zero."""
    return bool(row["lower"] <= 0 <= row["upper"] and row["lower"] < row["upper"])


@dataclass(frozen=True)
class Teller:
    """Puts the costs and effects of one analysis into words."""

    basis: Basis
    level: float
    currency: str | None
    noun: str = "arm"

    @property
    def amount(self) -> Callable[[float], str]:
        """Shows money."""
        return partial(money, currency=self.currency)

    @property
    def gained(self) -> str:
        """What a price buys."""
        return "additional survivor" if self.basis.effect == "survival" else self.basis.per

    def name(self, label: str) -> str:
        """An arm."""
        return named(label, self.noun)

    def over(self, text: str) -> str:
        """A sentence that begins with the horizon, if there is one."""
        return opening(text) if self.basis.horizon is None else f"Over {self.basis.words}, {text}"

    def cost(self, row: Any) -> str:
        """A cost, or a difference in cost, with its interval."""
        return quoted_money(row, self.level, self.currency)

    def effect(self, row: Any) -> str:
        """A difference in effect, with its unit and interval."""
        if self.basis.effect == "survival":
            unit = "percentage points alive at the horizon"
            return quoted(row, self.level, lambda x: number(100 * x), unit)
        return quoted(row, self.level, unit=self.basis.plural)

    def comparison(self, arm: str, other: str, estimates: Estimates, pair: Floats) -> str:
        """One arm against another. `pair` has the contrasts of their cost and effect."""
        cost, effect = pd.DataFrame(interval_columns(estimates, pair)).to_dict("records")
        found, arm, other = ratio(estimates, pair), self.name(arm), self.name(other)
        dearer, better = (int(np.sign(x)) + 1 for x in (found.cost, found.effect))
        text = self.over(
            f"{arm} cost {_COSTS[dearer]} {other} and {_GAINS[self.basis.effect][better]}"
            f"{_DOUBTS[unsure(cost), unsure(effect)]}. Per patient, the difference in cost is "
            f"{self.cost(cost)}, and the difference in effect is {self.effect(effect)}."
        )
        if found.is_trade_off:
            return f"{text} That is {self.price(found)}."
        if found.label == "equivalent":
            return text
        winner, loser = (arm, other) if found.label == "dominant" else (other, arm)
        return f"{text} On these estimates {winner} dominates {loser}, so no ratio is quoted."

    def costs(self, table: pd.DataFrame, arms: Sequence[str], comparator: str) -> list[str]:
        """Each arm's mean cost and then its difference, from tidy rows in that order."""
        rows, shown = table.to_dict("records"), arms[:MOST_QUOTED]
        each = (
            self.cost(row) + (f" in {self.name(arm)}" if len(arms) > 1 else "")
            for arm, row in zip(shown, rows, strict=False)
        )
        said = [self.over(f"the mean cost per patient was {listed(each)}.")]
        for arm, row in zip((x for x in shown if x != comparator), rows[len(arms) :], strict=False):
            how = _COSTS[int(np.sign(row["estimate"])) + 1]
            said.append(
                f"{opening(self.name(arm))} cost {how} {self.name(comparator)}"
                f"{', though that is not certain' if unsure(row) else ''}. Per patient, the "
                f"difference in cost is {self.cost(row)}."
            )
        return said

    def price(self, found: Ratio) -> str:
        """An ICER that is a trade-off, with Fieller's limits."""
        lost = f"saved per {self.basis.per} lost"
        per = lost if found.effect < 0 else f"per {self.gained}"
        lower, upper = found.hull if found.se else (found.estimate,) * 2
        row = {"estimate": found.estimate, "lower": lower, "upper": upper}
        return quoted_money(row, self.level, self.currency, per)

    def decision(self, labels: Sequence[str], comparator: str, estimates: Estimates) -> list[str]:
        """Two arms against each other, or more along their frontier."""
        picks = np.eye(2 * len(labels)).reshape(len(labels), 2, -1)
        means: dict[str, Any] = dict(zip(labels, picks, strict=True))
        if len(labels) > 2:
            arms = frontier(labels, *estimates.values.reshape(-1, 2).T)
            return list(self._along(arms, estimates, means))
        (arm,) = (x for x in labels if x != comparator)
        return [self.comparison(arm, comparator, estimates, means[arm] - means[comparator])]

    def _along(
        self, arms: pd.DataFrame, estimates: Estimates, means: dict[str, Floats]
    ) -> Iterator[str]:
        """Each arm on the frontier against the next best, and then why the others are off it."""
        kept = arms[arms["status"] == "frontier"]
        names = listed(map(self.name, kept["group"]))
        if kept["icer"].isna().all():
            verb = "cost no more than any other and gave at least as much health"
            yield self.over(f"{names} {verb}, and so would be chosen at any willingness to pay.")
        else:
            yield (
                f"Of the {len(arms):,} options, those worth considering are {names}, from the "
                "cheapest to the most effective. Each is compared with the one before it, which is "
                "its next best alternative."
            )
        for step in kept.dropna().itertuples():
            pair = means[step.group] - means[step.versus]
            yield self.comparison(step.group, step.versus, estimates, pair)
        for arm in arms[arms["status"] != "frontier"][::-1].itertuples():
            if arm.status == "dominated":
                no_worse = arms[(arms["cost"] <= arm.cost) & (arms["effect"] >= arm.effect)]
                gaps = no_worse[["cost", "effect"]].to_numpy() != (arm.cost, arm.effect)
                others = listed(map(self.name, no_worse["group"][gaps.any(axis=1)]))
                why = f"{others} would do as much good or more, at no greater cost"
            else:
                below = kept["effect"] < arm.effect
                ends = map(
                    self.name, (kept["group"][below].iloc[-1], kept["group"][~below].iloc[0])
                )
                why = f"a mix of {listed(ends)} would do as much good for less (extended dominance)"
            yield f"On these estimates {self.name(arm.group)} is never the best choice: {why}."

    def choices(self, table: pd.DataFrame, certain: bool) -> Iterator[str]:
        """The best arm at each willingness to pay, from the acceptability frontier."""
        for row in table.itertuples():
            text = (
                f"If one {self.gained} is worth {self.amount(row.wtp)}, {self.name(row.group)} has "
                "the highest estimated net benefit."
            )
            if not certain:
                text += f" The probability that it is the best is {percent(row.probability)}."
            if row.most_likely != row.group:
                text += (
                    f" {opening(self.name(row.most_likely))} is more likely to be the best, but "
                    "gives less on average."
                )
            yield text

    def switches(self, arms: pd.DataFrame) -> list[str]:
        """Where the best choice changes as health is valued more highly."""
        return [
            f"The best choice changes from {self.name(x.versus)} to {self.name(x.group)} at "
            f"{self.amount(x.icer)} per {self.gained}."
            for x in arms.dropna().drop_duplicates("versus").itertuples()
        ]
