"""How does cost-effectiveness change with the time that is allowed for it to show?"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.costs import curve_report
from jaxcost.analyses.costs.bands import FORMS, Grid, Window, make_grid
from jaxcost.analyses.costs.description import describe
from jaxcost.analyses.costs.estimation.arm_means import Checked, arm_samples, check_costs
from jaxcost.analyses.costs.estimation.bias_and_skew import warn_of_skew
from jaxcost.analyses.costs.estimation.curve_increments import StepwiseCurves
from jaxcost.analyses.costs.estimation.weighted_curves import prepare_weighted_curves
from jaxcost.analyses.costs.estimation.weighted_means import check_weighted_costs
from jaxcost.analyses.decisions.arms import (
    Valued,
    plausible_wtp,
    require_comparison,
    slopes_of,
    with_notes,
    wtp_values,
)
from jaxcost.analyses.decisions.effectiveness import CostEffectiveness
from jaxcost.analyses.decisions.ratios import Ratio, ratio
from jaxcost.analyses.results.result import key_index, labelled_matrix
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.weighting.censoring import CensoringModel
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.arrays import prepare_curves
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.settings import LIFE, CostSettings, cost_settings
from jaxcost.data.costs.subject_columns import cluster_codes
from jaxcost.errors import DataError
from jaxcost.inference.curves import Curves
from jaxcost.inference.functions import Rows
from jaxcost.inference.intervals import critical_value
from jaxcost.inference.samples import bucket
from jaxcost.kernels.costs.curves import CostAndEffect
from jaxcost.kernels.costs.weighted_curves import WeightedCurves
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.weighting.inverse_probability import InverseProbability
from jaxcost.limits import TIMES
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, Indices, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TERMS = ("icer", "cost", "effect", "net_benefit")


@dataclass(frozen=True, eq=False, repr=False)
class CostEffectivenessCurve(Valued[Curves]):
    """Costs, effects and their ratio as the horizon grows, from `cost_effectiveness_curve`.

    `tidy()` has the "cost", "effect" and "icer" up to each `time`, by arm and comparison. Tables
    are at the `times` that were asked for, and plots show the whole curve. The intervals of
    `tidy()` hold at one time each. Those of `bands` hold at once over a window of time, which runs
    to the horizon.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> curve = jc.cost_effectiveness_curve(trial, [730, 1461], comparator="standard", wtp=150)
    >>> len(curve.icers()), len(curve.net_benefit()), len(curve.bands("net_benefit"))
    (2, 2, 2)
    >>> curve.cost_effective_from()["group"].item()
    'new vs standard'
    """

    _grid: Grid

    def tidy(self) -> pd.DataFrame:
        """The means, their differences and the ICERs up to each time, with pointwise intervals.

        Returns:
            A table with a row for each time, group and term.

            - `group`: an arm; or a difference, as in "new vs standard".
            - `term`: "cost", in money per patient; "effect", which is a time, a probability or
              QALYs; or "icer", in money per unit of effect.
            - `time`: the time up to which they count, in the data's unit.
            - `estimate`, `se`, `lower`, `upper`: the estimate, its standard error and its
              confidence limits. An ICER's limits are Fieller's, and are infinite if its set is not
              an interval.
            - `note`: for an ICER, what it means, such as "dominant".
        """
        return _by_time(((time, self._at(at).tidy()) for at, time in self._asked()), 2)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, across times too; for the ICERs, by the delta method.

        Returns:
            A square table with a row and a column for each row of `tidy()`, labelled by `group`,
            `term` and `time`.
        """
        asked, keys = self._grid.asked, self.tidy()[["group", "term", "time"]]
        rows = np.array([slopes_of(self._at(at)) for at in asked])
        covariance = self._estimates.covariance(asked)
        whole = np.einsum("sap,sptq,tbq->satb", rows, covariance, rows, optimize=True)
        return labelled_matrix(whole.reshape(len(keys), -1), keys)

    def replicates(self) -> pd.DataFrame:
        """The means and their differences in each bootstrap replicate that succeeded.

        Returns:
            A table with a row for each replicate, and a column for each `group`, `term` and `time`
            of `tidy()`. The ICERs have no column.

        Raises:
            DataError: If the result has not been bootstrapped.
        """
        keys, contrasts = self._terms()
        draws = self._estimates.replicates()[:, self._grid.asked] @ contrasts.T
        keys = pd.concat([keys.assign(time=time) for _, time in self._asked()])
        return pd.DataFrame(draws.reshape(len(draws), -1), columns=key_index(keys))

    def icers(self) -> pd.DataFrame:
        """The incremental cost-effectiveness ratio up to each time, with pointwise limits.

        Returns:
            A table with a row for each time and comparison.

            - `group`, `time`: the comparison, and the time in the data's unit.
            - `cost`, `effect`, `icer`, `per`, `label`: as in `CostEffectiveness.icers`.
            - `shape`, `low`, `high`: Fieller's confidence set, as there.
            - `symmetric_low`, `symmetric_high`: the limits by the delta method.

        Raises:
            DataError: If there is only one arm.
        """
        require_comparison(self.arms)
        z = critical_value(self.level)
        rows = []
        for at, time in self._asked():
            for group, found in self._ratios(at).items():
                centre = found.estimate if np.isfinite(found.se) else 0
                symmetric = {
                    "symmetric_low": centre - z * found.se,
                    "symmetric_high": centre + z * found.se,
                }
                rows.append({"group": group, "time": time} | found.details(self._per) | symmetric)
        return pd.DataFrame(rows)

    def net_benefit(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The incremental net benefit up to each time, with pointwise intervals.

        It is `wtp` times the difference in effect, less the difference in cost.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.

        Returns:
            A table with a row for each comparison, time and willingness to pay.

            - `group`, `time`: the comparison, and the time in the data's unit.
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `estimate`, `se`, `lower`, `upper`: the net benefit in money per patient, its standard
              error and its confidence limits.
            - `probability`: the probability that the net benefit is above zero.

        Raises:
            DataError: If there is only one arm, or no `wtp`.
        """
        require_comparison(self.arms)
        values = tuple(self._thresholds(wtp))
        table = _by_time(((t, self._at(at, values).net_benefit()) for at, t in self._asked()), 1)
        place = table["group"].map(list(self._differences()).index)
        return table.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)

    @property
    def start(self) -> dict[str, float]:
        """By comparison, the time at which the bands for the ICER and the effect begin.

        It is the `start` that was given, or else the first time at which the effects differ
        significantly. It is infinite if they never do.
        """
        return {group: self._window.start(pair) for group, pair in self._differences().items()}

    def bands(
        self,
        term: str = "icer",
        *,
        form: str = "Fb_F",
        wtp: ArrayLike | None = None,
        multipliers: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Simultaneous confidence bands: limits that hold at all times of the window at once.

        The window runs to the horizon from the analysis's `start`. By default that is zero for
        money; and for the ICER and the effect, the first time at which the effects differ
        significantly. Bands rest on the influence function, also after a bootstrap.

        Args:
            term: "icer", "cost", "effect" or "net_benefit". Each curve has its own band.
            form: The ICER's band. "Sb_S" is symmetric about the estimate. "Fb_S" is made of
                Fieller's sets, with the symmetric band's critical value. "Fb_F" is made of
                Fieller's sets with a critical value of their own, and covers most surely.
            wtp: For the net benefit, values of willingness to pay. By default the analysis's own.
            multipliers: The number of draws of Gaussian multipliers that find the critical value.
            seed: The seed of those draws.

        Returns:
            A table with a row for each curve, at each of the `times` that lie in its window.

            - `group`, `time`: the arm or comparison, and the time in the data's unit.
            - `estimate`, `se`: the estimate and its standard error, in the term's unit.
            - `lower`, `upper`: the band. An ICER's are infinite unless its set is an interval.
            - `critical`: the value that takes the place of a pointwise interval's 1.96.
            - `shape`, `low`, `high`: for the ICER, its set, as in `CostEffectiveness.icers`.
            - `wtp`: for the net benefit, the willingness to pay.

        Raises:
            DataError: If none of the times lies in the window; or if the term needs a second arm or
                a `wtp`, and there is none.

        Yee (2014), PhD thesis, University of Washington, §3.2.4.
        """
        return self._bands(self._grid.asked, term, form, wtp, multipliers, seed)

    def cost_effective_from(
        self, wtp: ArrayLike | None = None, *, multipliers: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """The first time from which an arm's net benefit stays above zero, up to the horizon.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.
            multipliers, seed: The draws for the simultaneous band, as in `bands`.

        Returns:
            A table with a row for each comparison and willingness to pay. Each time is in the
            data's unit, is found on a grid of about 300 times at most, and is infinite if there is
            no such time.

            - `group`: the comparison, as in "new vs standard".
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `time`: from when the estimated net benefit stays above zero.
            - `pointwise`: from when its lower normal confidence limit does.
            - `simultaneous`: from when the lower edge of its band does.

        Raises:
            DataError: If there is only one arm, or no `wtp`.
        """
        require_comparison(self.arms)
        draws = self._window.draws(multipliers, seed)
        rows = [
            {"group": group, "wtp": value, "per": self._per}
            | self._window.positive_from(pair, value, draws)
            for group, pair in self._differences().items()
            for value in self._thresholds(wtp)
        ]
        return pd.DataFrame(rows)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        form: str = "Fb_F",
        wtp: ArrayLike | None = None,
        multipliers: int = 1000,
        seed: int = 0,
        currency: str | None = None,
    ) -> "Axes":
        """Draw a curve over time with its simultaneous band.

        Where a band has no limit it runs off the plot, and is marked.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "icer", "net_benefit", or each arm's "cost" or "effect". By default the ICER, or
                the cost if there is one arm.
            form, wtp, multipliers, seed: As in `bands`.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If `kind` is none of these; or if it needs a second arm or a `wtp`, and there
                is none.
        """
        from jaxcost.report.band_plots import banded
        from jaxcost.report.plots import in_units

        kind = kind or ("icer" if len(self.arms) > 1 else "cost")
        table = self._bands(
            self._grid.fine, arguments.choice("kind", kind, TERMS), form, wtp, multipliers, seed
        )
        if kind in ("cost", "effect"):
            table = table[table["group"].isin(self.arms)]
        labels = {
            "icer": f"ICER, per {self._per}",
            "cost": "Mean cost",
            "effect": f"Mean effect ({self._method.basis.plural})",
        }
        name = in_units(
            labels.get(kind, "Incremental net benefit"), currency if kind != "effect" else None
        )
        time = in_units("Time", self._method.basis.time_unit)
        return banded(ax, table, time, f"{name}, with {100 * self.level:g}% band", self.arms)

    def _bands(
        self,
        rows: Indices,
        term: str,
        form: str,
        wtp: ArrayLike | None,
        multipliers: int,
        seed: int,
    ) -> pd.DataFrame:
        arguments.choice("form", form, FORMS)
        if arguments.choice("term", term, TERMS) in ("icer", "net_benefit"):
            require_comparison(self.arms)
        window, differences = self._window, self._differences()
        # Money needs no difference in effect; but before the first deaths an effect has no error.
        given, in_money = self._grid.start or 0.0, term in ("cost", "net_benefit")
        starts = {
            group: given if in_money else window.usable_start(group, pair)
            for group, pair in differences.items()
        }
        draws, tables = window.draws(multipliers, seed), []
        for group, pair in differences.items():
            if term == "icer":
                if form == "Sb_S":
                    window.warn_of_symmetric_band(group, pair, starts[group])
                tables.append(
                    window.ratio_band(pair, starts[group], draws, form, rows).assign(group=group)
                )
            for value in self._thresholds(wtp) if term == "net_benefit" else ():
                band = window.band(value * pair[1] - pair[0], starts[group], draws, rows)
                tables.append(band.assign(group=group, wtp=value))
        if term in ("cost", "effect"):
            earliest = min(starts.values(), default=given)
            for group, pair in [*zip(self.arms, self._means(), strict=True), *differences.items()]:
                band = window.band(
                    pair[int(term == "effect")], starts.get(group, earliest), draws, rows
                )
                tables.append(band.assign(group=group))
        table = pd.concat(tables, ignore_index=True)
        if table.empty:
            raise DataError("None of the times lies in the window. Give an earlier start=.")
        return table[["group", *table.columns.drop("group")]]

    @cached_property
    def _window(self) -> Window:
        return Window(self._estimates, self._grid)

    def _equal_effects(self) -> list[str]:
        differences = self._differences()
        return [
            f"{group} at time {show(time)}"
            for at, time in self._asked()
            for group, pair in differences.items()
            if self._estimates.at(at).estimate(pair[1])[0] == 0
        ]

    def _at(self, at: int, wtp: tuple[float, ...] = ()) -> CostEffectiveness:
        """The comparison with one of the grid's times as its horizon."""
        arms = self._method, self._follow_up, self._comparator
        return CostEffectiveness(self._estimates.at(at), (), *arms, wtp, np.inf)

    def _rows(self) -> Rows:
        pairs = np.array(list(self._differences().values()))
        positions = self._estimates.positions[self._grid.asked]
        return Rows(positions, self._terms()[1], pairs if len(pairs) else None)

    def _asked(self) -> list[tuple[int, float]]:
        return [(at, self._grid.times[at]) for at in self._grid.asked]

    def _ratios(self, at: int) -> dict[str, Ratio]:
        return {
            group: ratio(self._estimates.at(at), pair)
            for group, pair in self._differences().items()
        }

    def _account(self) -> Told:
        return joined(super()._account(), curve_report.told_of(len(self.arms) > 1))

    def _contents(self, currency: str | None) -> Contents:
        each = [(time, self._estimates.at(place)) for place, time in self._asked()]
        own = curve_report.contents_of(self, each, self._teller(currency), self._sections())
        return self._report_of(own, currency)

    def _sections(self) -> list[Section]:
        lines = [
            f"{group}: "
            + (
                f"from {show(start)}"
                if np.isfinite(start)
                else "the effects never differ significantly"
            )
            for group, start in self.start.items()
        ]
        estimates = Section(
            "Estimates",
            self._shown(self.tidy()),
            [f"The ICER is per {self._per}."] if lines else [],
        )
        benefit = self.net_benefit().drop(columns="per") if self._wtp and lines else None
        return [
            *self._opening("Cost-effectiveness over time"),
            estimates,
            Section(f"Incremental net benefit, by willingness to pay per {self._per}", benefit),
            Section("Window of the bands for the ICER and the effect", lines=lines),
        ]


def _by_time(tables: Iterable[tuple[float, pd.DataFrame]], place: int) -> pd.DataFrame:
    """The tables end to end, with their `time` as the column at this place."""
    times, parts = zip(*tables, strict=True)
    table = pd.concat(parts, ignore_index=True)
    table.insert(place, "time", np.repeat(times, len(parts[0])))
    return table


def _fit_curves(
    data: Costs,
    settings: CostSettings,
    asked: Floats,
    start: float | None,
    level: float,
    censoring: CensoringModel | None,
) -> tuple[Checked, Grid, Curves]:
    if censoring is None:
        checked = check_costs(data, settings)
    else:
        checked, fits = check_weighted_costs(data, settings, censoring)
    grid = make_grid(data.arms, asked, start)
    if censoring is None:
        plain = [prepare_curves(arm, settings, grid.times) for arm in data.arms]
        curves = CostAndEffect(settings.effect)
        samples = arm_samples(data, curves, plain, settings.cluster)
        stepwise = [StepwiseCurves.of(sample, curves) for sample in samples]
    else:
        weighted = [
            prepare_weighted_curves(arm, fit, settings, grid.times)
            for arm, fit in zip(data.arms, fits, strict=True)
        ]
        estimator = WeightedCurves(InverseProbability(fits[0].law), settings.effect)
        samples = arm_samples(data, estimator, weighted, settings.cluster)
        stepwise = []
    times = len(grid.times)
    return checked, grid, Curves.side_by_side(samples, (bucket(times), 2), times, level, stepwise)


@keeps_options
def cost_effectiveness_curve(
    data: CostData,
    times: ArrayLike,
    *,
    comparator: object = None,
    effect: str = LIFE,
    effect_unit: str | None = None,
    wtp: ArrayLike | None = None,
    start: float | None = None,
    discount: float = 0.0,
    effect_discount: float | None = None,
    compounding: str = "continuous",
    level: float = 0.95,
    cluster: str | None = None,
    censoring: CensoringModel | None = None,
) -> CostEffectivenessCurve:
    """How costs, effects, the ICER and net benefit change as the horizon grows.

    At each time this is `cost_effectiveness` with that horizon, and it makes the same assumption:
    within each arm, censoring is independent of survival and of costs, given any covariates of the
    `censoring` model. The result also has confidence bands that hold over a whole window of time.

    Args:
        data: The subjects and their costs, which must be dated records or answers at visits.
        times: The times to report, in the data's unit. The last is the horizon; the others change
            no estimate.
        comparator: The arm that the others are compared with. It is needed if there are several.
        effect, effect_unit: As in `cost_effectiveness`.
        wtp: One or more values of willingness to pay per unit of effect, for net benefits.
        start: Where the window of the simultaneous bands begins. By default zero for money; and for
            the ICER and the effect, the first time at which the effects differ significantly.
        discount: The annual discount rate, such as 0.035, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous", "annual" or "stepped", as in `mean_cost`.
        level: The confidence level of the intervals, between 0 and 1.
        cluster: A column that groups subjects whose outcomes may be correlated, such as the
            hospital.
        censoring: A `CensoringModel`, if censoring depends on covariates. It is fitted once in each
            arm, up to the last of the times. Errors, bands and the bootstrap count that fit.

    Returns:
        A `CostEffectivenessCurve`. Its `tidy()`, `icers` and `net_benefit` are by time, with
        pointwise intervals. `bands` and `plot` give simultaneous ones, and `cost_effective_from`
        says from when an arm is worth its cost.

    Raises:
        DataError: If the costs are not dated, or answers are missing; the last time is beyond an
            arm's follow-up; there are several arms and no `comparator`; or `start` is not between 0
            and the last time.
        ConvergenceError: If the `censoring` model cannot be fitted.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> curve = jc.cost_effectiveness_curve(trial, [730, 1461], comparator="standard")
    >>> curve.icers()["icer"].is_monotonic_decreasing
    True

    Yee (2014), PhD thesis, University of Washington, chapter 3.
    """
    options, trial = (
        Options.of(cost_effectiveness_curve, locals()),
        costs_of(data).named_as(comparator),
    )
    asked = np.unique(arguments.non_negative_values("times", times))
    TIMES.check(len(asked), "times holds")
    if not trial.has_history:
        raise DataError(
            "A curve over time needs dated costs. Name their columns as start= and stop=, or read "
            "visits with CostData.from_visits."
        )
    settings = cost_settings(trial, options.but(horizon=asked[-1], method="cook_lawless"))
    asked = np.unique(np.minimum(asked, settings.horizon))
    if comparator is None and len(trial.labels) > 1:
        raise DataError(f"Name the comparator=, one of the arms {', '.join(trial.labels[:20])}.")
    position, values = (
        0 if comparator is None else trial.find_comparator(comparator),
        wtp_values(wtp),
    )
    checked, grid, curves = _fit_curves(trial, settings, asked, start, level, censoring)
    notes, settings, follow_up = checked
    clusters = None if settings.cluster is None else cluster_codes(trial, settings.cluster)
    units = [
        len(arm.members if clusters is None else np.unique(clusters[arm.members]))
        for arm in trial.arms
    ]
    remedy = "mean_cost, and its bootstrap"
    second, third = (moment[-1] for moment in curves.moments())
    skewness = safe_divide(third, np.diag(second) ** 1.5)
    notes += warn_of_skew(trial.labels, skewness[::2], np.array(units), remedy)
    described = describe(settings, trial)
    plausible = plausible_wtp(described.basis, effect_unit, curves.values[-1].reshape(-1, 2))
    return with_notes(
        CostEffectivenessCurve(
            curves, notes, described, follow_up, position, values, plausible, grid
        )
    )
