"""The comparison of arms in cost and effect: ratios, net benefit, acceptability and EVPI."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions import acceptability, frontier_and_evpi, report
from jaxcost.analyses.decisions.arms import (
    MeansByArm,
    WithRatios,
    plausible_wtp,
    with_notes,
)
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.decisions.pilots import Pilot
from jaxcost.analyses.decisions.planning import Planning
from jaxcost.analyses.decisions.ratios import Ratio, ratio
from jaxcost.analyses.results.told import Told, joined
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats
from jaxcost.kernels.decisions.ratios import INTERVAL
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section, format_number
from jaxcost.tables.time_units import PER_YEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTS = ("plane", "net_benefit", "acceptability", "acceptability_frontier", "frontier", "evpi")


class CostEffectiveness(WithRatios, MeansByArm, Planning):
    """A comparison of arms in cost and effect, with all that a decision needs.

    `tidy()` has each arm's mean "cost" (money per patient) and "effect" (a time, a probability or
    QALYs), their differences from the comparator, and each comparison's "icer". `icers`,
    `net_benefit`, `acceptability`, `frontier` and `evpi` give the tables for a decision, and `plot`
    draws them.

    A willingness to pay, `wtp`, is money per unit of effect, and the column `per` names that unit.
    Left out, it is the analysis's own `wtp`, or else a grid from zero to beyond the ratios. `power`
    and `sample_size` take the data as the pilot of another trial, and have no such grid.

    Probabilities and the value of information take the sampling distribution of the estimates as
    what is known of the true means. That is the replicates after a bootstrap. Otherwise it is the
    normal distribution, or Student's t after multiple imputation.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> result = jc.cost_effectiveness(trial, 1461, comparator="standard", effect="qaly", wtp=5e4)
    >>> result.icers()["label"].item(), result.frontier()["status"].tolist()
    ('more effective, more costly', ['frontier', 'frontier'])
    >>> result.acceptability()["best"].tolist(), len(result.net_benefit()), len(result.evpi())
    ([False, True], 1, 1)
    """

    def icers(self) -> pd.DataFrame:
        """The incremental cost-effectiveness ratio (ICER) of each arm against the comparator.

        The ICER is the difference in mean cost over the difference in mean effect. Its confidence
        set is Fieller's, which is not an interval if the effects may be equal. To choose among
        three or more arms, use `frontier`.

        Returns:
            A table with a row for each comparison.

            - `group`: the comparison, as in "new vs standard".
            - `cost`, `effect`: the arm's mean minus the comparator's, per patient.
            - `icer`: their ratio, in money per unit of effect. It is not finite if the effects are
              equal.
            - `per`: that unit of effect, such as "QALY".
            - `label`: "dominant", "dominated", "more effective, more costly", "less effective, less
              costly" or "equivalent". The ratio's sign does not tell these apart.
            - `shape`, `low`, `high`: the confidence set. It is an "interval" (from `low` to
              `high`), "two rays" (everything outside them) or the "whole line". It is "empty" if
              only the costs can differ, and do.

        Fieller (1954), JRSS B 16:175.
        """
        return pd.DataFrame(
            [{"group": group} | r.details(self._per) for group, r in self._ratios.items()]
        )

    def net_benefit(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The incremental net monetary benefit of each arm against the comparator.

        It is `wtp` times the difference in effect, less the difference in cost. Above zero, the arm
        is better value than the comparator.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.

        Returns:
            A table with a row for each comparison and willingness to pay.

            - `group`: the comparison, as in "new vs standard".
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `estimate`, `se`, `lower`, `upper`: the net benefit in money per patient, its standard
              error and its confidence limits.
            - `probability`: the probability that the net benefit is above zero.

        Raises:
            DataError: If a `wtp` is negative or not finite.
        """
        values = self._thresholds(wtp)
        tables = [
            pd.DataFrame(
                {"group": group, "wtp": values, "per": self._per}
                | frontier_and_evpi.net_benefit(self._estimates, pair, values)
            )
            for group, pair in self._differences().items()
        ]
        return pd.concat(tables, ignore_index=True)

    def acceptability(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The acceptability curves: each arm's probability of having the highest net benefit.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.

        Returns:
            A table with a row for each arm and willingness to pay.

            - `group`: the arm.
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `probability`: that the arm has the highest net benefit. It adds up to 1 over the
              arms.
            - `best`: whether the arm's estimated net benefit is the highest.

        Raises:
            DataError: If a `wtp` is negative or not finite.
        """
        values = self._thresholds(wtp)
        cost, effect = self._estimates.values.reshape(-1, 2).T
        benefit = np.outer(values, effect) - cost
        table = {
            "group": np.repeat(self.arms, len(values)),
            "wtp": np.tile(values, len(self.arms)),
            "per": self._per,
            "probability": frontier_and_evpi.choice(self._estimates, values).probability.T.ravel(),
            "best": (benefit.max(axis=1) == benefit.T).ravel(),
        }
        return pd.DataFrame(table)

    def acceptability_frontier(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The arm to choose at each willingness to pay, and the probability that it is the best.

        The arm to choose has the highest estimated net benefit. It need not be the arm that is most
        likely to be the best, which may be best more often but by less.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.

        Returns:
            A table with a row for each willingness to pay.

            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `group`: the arm with the highest estimated net benefit.
            - `probability`: that this arm truly has the highest.
            - `most_likely`: the arm for which that probability is greatest.

        Raises:
            DataError: If a `wtp` is negative or not finite.

        >>> import jaxcost as jc
        >>> trial = jc.simulate.trial_data(seed=0)
        >>> result = jc.cost_effectiveness(trial, 1461, comparator="standard", effect="qaly")
        >>> result.acceptability_frontier([0, 100_000])["group"].tolist()
        ['standard', 'new']

        Fenwick, Claxton and Sculpher (2001), Health Economics 10:779.
        """
        return acceptability.frontier_of(self.acceptability(wtp), len(self.arms))

    def evpi(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The expected value of perfect information (EVPI), per patient.

        It is the expected gain in net benefit from choosing an arm with no uncertainty, and so the
        most that further research could be worth.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.

        Returns:
            A table with a row for each `wtp`. `per` names the unit of effect, and `evpi` is in
            money per patient.

        Raises:
            DataError: If a `wtp` is negative or not finite.
        """
        values = self._thresholds(wtp)
        evpi = frontier_and_evpi.choice(self._estimates, values).evpi
        return pd.DataFrame({"wtp": values, "per": self._per, "evpi": evpi})

    def frontier(self) -> pd.DataFrame:
        """The efficiency frontier: which arms are worth considering, and the ICERs between them.

        An arm is dominated if another is no more costly and no less effective, and is better in one
        of the two. It is extendedly dominated if a mix of two others dominates it. Only the point
        estimates are used.

        Returns:
            A table with a row for each arm, by rising effect.

            - `group`: the arm.
            - `cost`, `effect`: its means per patient.
            - `status`: "frontier", "dominated" or "extendedly dominated".
            - `versus`, `icer`: the arm before it on the frontier, and the ICER against that arm in
              money per unit of effect. For the first arm, and for those off the frontier, `versus`
              is empty and `icer` is NaN.
        """
        return frontier_and_evpi.frontier(self.arms, *self._estimates.values.reshape(-1, 2).T)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "plane",
        wtp: ArrayLike | None = None,
        currency: str | None = None,
    ) -> "Axes":
        """Draw the cost-effectiveness plane, or another picture of the decision.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "plane", for the differences in cost and effect with their uncertainty; or
                "net_benefit", "acceptability", "frontier" or "evpi", for the table of that name.
                "acceptability_frontier" marks on the acceptability curves which arm to choose.
            wtp: Values of willingness to pay per unit of effect. On the plane each is a line, and
                by default they are the analysis's own. For a curve they are the horizontal axis, by
                default a grid from zero. "frontier" does not use them.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If `kind` is none of these, or a `wtp` is negative.
        """
        from jaxcost.report import decision_plots as plots

        arguments.choice("kind", kind, PLOTS)
        basis = self._method.basis
        words = {"life": " of life", "survival": " of survival", "qaly": ""}
        units = basis.units["effect"] + words[basis.effect]
        if kind == "frontier":
            return plots.frontier(ax, self.frontier(), units, currency, self.arms)
        if kind == "plane":
            found = self._estimates
            clouds = [
                plots.Cloud(
                    group,
                    found.estimate(pair),
                    found.covariance(pair),
                    found.replicates(pair) if found.resampled else None,
                )
                for group, pair in self._differences().items()
            ]
            lines = self._wtp if wtp is None else self._thresholds(wtp).tolist()
            return plots.plane(ax, clouds, self.level, lines, units, currency, self.arms)
        values = self._grid() if wtp is None else self._thresholds(wtp)
        if kind == "acceptability_frontier":
            values = acceptability.with_switches(values, self.frontier()["icer"].to_numpy())
            table = self._swept(values).acceptability()
            return plots.acceptability_frontier(ax, table, self._per, currency)
        swept = self._swept(values)
        if kind == "net_benefit":
            return plots.net_benefit(
                ax, swept.net_benefit(), self.level, self._per, currency, self.arms
            )
        if kind == "acceptability":
            return plots.acceptability(ax, swept.acceptability(), self._per, currency)
        return plots.evpi(ax, swept.evpi(), self._per, currency)

    def _swept(self, wtp: Floats) -> Self:
        return replace(self, _wtp=tuple(wtp))

    @cached_property
    def _ratios(self) -> dict[str, Ratio]:
        return {group: ratio(self._estimates, pair) for group, pair in self._differences().items()}

    def _quotients(self) -> dict[tuple[str, str], Ratio]:
        return {(group, "icer"): found for group, found in self._ratios.items()}

    def _equal_effects(self) -> list[str]:
        return [name for name, found in self._ratios.items() if found.effect == 0]

    def _grid(self) -> Floats:
        """Round values from zero to where the choice has settled."""
        reach = [1.25 * value for value in self._wtp]
        pairs, means = list(self._differences().values()), self._means()
        if len(pairs) > 1 and len(steps := self.frontier().dropna()):
            named = dict(zip(self.arms, means, strict=True))
            pairs = [named[step.group] - named[step.versus] for step in steps.itertuples()]
        for pair in pairs:
            cost, effect = np.hypot(self._estimates.estimate(pair), self._estimates.se(pair))
            reach += [2.5 * cost / effect] if effect > 0 else []
        top = max(reach, default=0) or 1.0
        magnitude = 10.0 ** np.floor(np.log10(top))
        return np.linspace(0, np.ceil(top / magnitude) * magnitude, 101)

    def _thresholds(self, wtp: ArrayLike | None) -> Floats:
        return self._grid() if wtp is None and not self._wtp else super()._thresholds(wtp)

    def _stated_thresholds(self, wtp: ArrayLike | None) -> Floats:
        """The given values or the analysis's own, and never a grid."""
        return super()._thresholds(wtp)

    def _trials(self, wtp: ArrayLike | None) -> tuple[Pilot, Floats]:
        pilot = Pilot(self._estimates, self._follow_up, self._comparator, self._per)
        return pilot, self._stated_thresholds(wtp)

    def _ratio_lines(self) -> list[str]:
        scales = {self._per: 1.0}
        if self._method.basis.effect_unit is not None:
            scales["life-year"] = PER_YEAR[self._method.basis.effect_unit]
        lines = []
        for group, found in self._ratios.items():
            lines.append(f"{group}: {found.label}")
            for per, scale in scales.items():
                kind, limits = f"{100 * self.level:g}% Fieller set", found.describe_set(scale)
                unit = f"saved per {per} lost" if found.effect < 0 else f"per {per}"
                price = f"  {format_number(found.estimate * scale)} {unit}; {kind}: {limits}"
                lines.append(price if found.is_trade_off else f"  {kind} per {per}: {limits}")
        if any(found.confidence.shape != INTERVAL for found in self._ratios.values()):
            lines.append("A set is unbounded where the effects may be equal: read the net benefit.")
        if len(self.arms) > 2:
            lines.append("These are against the comparator. To choose an arm, use the frontier's.")
        return lines

    def _account(self) -> Told:
        covers = ["evaluation", *(["acceptability"] if self._estimates.se().any() else [])]
        return joined(super()._account(), Told(covers=covers))

    def _contents(self, currency: str | None) -> Contents:
        parts = self._teller(currency), self._sections(), self._grid(), self._swept
        return self._report_of(report.contents_of(self, self._estimates, *parts), currency)

    def _sections(self) -> list[Section]:
        sections = self._mean_sections("Cost-effectiveness")
        sections.append(Section("Incremental cost-effectiveness ratio", lines=self._ratio_lines()))
        if len(self.arms) > 2:
            table = self.frontier()
            sections.append(Section("Frontier", table.astype(object).where(table.notna(), "")))
        if self._wtp:
            pay = f"by willingness to pay per {self._per}"
            best = self.acceptability().pivot(index="wtp", columns="group", values="probability")
            best = best[list(self.arms)].rename(columns=lambda arm: f"P({arm} best)").round(3)
            best = best.join(self.evpi().set_index("wtp")["evpi"].rename("EVPI per patient"))
            benefit = self.net_benefit().drop(columns="per").round({"probability": 3})
            sections.append(Section(f"Incremental net benefit, {pay}", benefit))
            sections.append(Section(f"Acceptability, {pay}", best.reset_index()))
        return sections


R = TypeVar("R", bound=CostEffectiveness)


def decide(
    kind: Callable[..., R],
    estimates: Estimates,
    warnings: tuple[str, ...],
    method: Method,
    arms: pd.DataFrame,
    comparator: int,
    wtp: tuple[float, ...],
    stated_unit: str | None,
) -> R:
    """The comparison of any analysis's estimates, which run arm by arm: cost, then effect.

    `arms` has their labels as `group`. `stated_unit` is the unit of effect, if the user gave one.
    """
    plausible = plausible_wtp(method.basis, stated_unit, estimates.values.reshape(-1, 2))
    return with_notes(kind(estimates, warnings, method, arms, comparator, wtp, plausible))
