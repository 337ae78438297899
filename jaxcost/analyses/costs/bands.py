"""The window of time over which a curve is judged, and its simultaneous bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.curves import thin
from jaxcost.data.costs.arms import Arm
from jaxcost.data.time import distinct_times
from jaxcost.errors import DataError, warn
from jaxcost.inference.covariances import (
    ROUNDING,
)
from jaxcost.inference.curves import Curves
from jaxcost.inference.intervals import critical_value
from jaxcost.kernels.decisions.bands import band_critical, ratio_criticals, ratio_se
from jaxcost.kernels.decisions.ratios import INTERVAL, SHAPES, WHOLE_LINE, RatioSet, fieller
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.survival.product_limit import locate, reaches
from jaxcost.tables.columns import Flags, Floats, Indices, show

FORMS = ("Sb_S", "Fb_S", "Fb_F")
_EVEN_TIMES, _DEATH_TIMES, _COST_TIMES = 100, 150, 60
_PRECISE_EFFECT = 10
"""A denominator this many errors from zero leaves a ratio nearly symmetric."""


class Grid(NamedTuple):
    """The times at which a curve is computed."""

    times: Floats
    asked: Indices
    fine: Indices
    """The times that stand for the whole curve. Only the horizon and the start decide them."""
    start: float | None


def make_grid(arms: Sequence[Arm], asked: Floats, start: float | None) -> Grid:
    """The user's times, among even ones, the deaths (thinned) and those of the largest payments."""
    horizon = asked[-1]
    deaths = np.concatenate([arm.time[arm.event] for arm in arms])
    paid = pd.concat([pd.Series(np.abs(arm.cost.amount), arm.cost.stop) for arm in arms])
    payments = paid[paid.index < horizon].groupby(level=0).sum().nlargest(_COST_TIMES).index
    even, deaths = np.linspace(0, horizon, _EVEN_TIMES + 1), np.unique(deaths[deaths < horizon])
    fine = np.concatenate([even, thin(deaths, _DEATH_TIMES), payments])
    if start is not None:
        start = arguments.number("start", start)
        if not 0 <= start <= horizon:
            raise DataError(f"start must lie between 0 and the last of the times, {show(horizon)}.")
        fine = np.append(fine, start)
    times = distinct_times(np.append(fine, asked))
    rows, fine_rows = locate(times, asked), np.unique(locate(times, fine))
    times[rows] = asked  # As they were written, and not a neighbour that differs by rounding.
    return Grid(times, np.unique(rows), fine_rows, start)


@dataclass(frozen=True, eq=False)
class Window:
    """Bands for contrasts of the curves. A `pair` is a difference in cost, then in effect."""

    curves: Curves
    grid: Grid
    _drawn: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def draws(self, multipliers: int, seed: int) -> Floats:
        """Multiplier draws at the fine times, which all bands of this call and the next share."""
        if (multipliers, seed) not in self._drawn:
            self._drawn.clear()
            self._drawn[multipliers, seed] = self.curves.draws(multipliers, seed, self.grid.fine)
        return self._drawn[multipliers, seed]

    def start(self, pair: Floats) -> float:
        """The given start, or the first time at which the effects differ significantly."""
        if self.grid.start is not None:
            return self.grid.start
        effect, se = (values[self.grid.fine] for values in self._curve(pair[1]))
        differs = np.abs(effect) > critical_value(self.curves.level) * se
        return float(self.grid.times[self.grid.fine][differs].min(initial=np.inf))

    def usable_start(self, group: str, pair: Floats) -> float:
        """The start; or zero, with a warning, if the effects never differ."""
        if np.isfinite(start := self.start(pair)):
            return start
        warn(
            f"The effects never differ significantly in {group}, so its window begins at 0. "
            "Give start=."
        )
        return 0.0

    def warn_of_symmetric_band(self, group: str, pair: Floats, start: float) -> None:
        """A ratio is far from symmetric wherever its denominator is uncertain."""
        inside = self._from(start, self.grid.fine)
        effect, se = (values[inside] for values in self._curve(pair[1]))
        if (np.abs(effect) <= _PRECISE_EFFECT * se).any():
            warn(
                f"The symmetric band form='Sb_S' covers too seldom for {group}, because the "
                "difference in effect is uncertain in part of its window. Use form='Fb_F'."
            )

    def band(self, contrast: Floats, start: float, draws: Floats, rows: Indices) -> pd.DataFrame:
        """The band of one contrast, at those of the `rows` that lie in the window."""
        values, se = self._curve(contrast)
        inside, rows = self._from(start, self.grid.fine), self._from(start, rows)
        critical = self._at_least_pointwise(
            band_critical(self._late(draws, inside) @ contrast, se[inside], self.curves.level)
        )
        columns = {"time": self.grid.times, "estimate": values, "se": se}
        columns |= {"lower": values - critical * se, "upper": values + critical * se}
        return pd.DataFrame(columns).iloc[rows].assign(critical=critical)

    def ratio_band(
        self, pair: Floats, start: float, draws: Floats, form: str, rows: Indices
    ) -> pd.DataFrame:
        """The band of a ratio.

        `lower` and `upper` are infinite unless its `shape` is an interval.
        """
        values = np.column_stack([self._curve(contrast)[0] for contrast in pair])
        covariance = pair @ self.curves.moments()[0] @ pair.T
        inside, rows = self._from(start, self.grid.fine), self._from(start, rows)
        criticals = ratio_criticals(
            values[inside],
            covariance[inside],
            self._late(draws, inside) @ pair.T,
            self.curves.level,
        )
        critical = self._at_least_pointwise(criticals[form == "Fb_F"])
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate, se = values[:, 0] / values[:, 1], ratio_se(values, covariance)
        found = fieller(values[:, 0], values[:, 1], covariance, critical)
        if form == "Sb_S":
            centre = safe_divide(values[:, 0], values[:, 1])
            found = RatioSet(
                np.where(np.isinf(se), WHOLE_LINE, INTERVAL),
                centre - critical * se,
                centre + critical * se,
            )
        bounded = found.shape == INTERVAL
        columns = {"time": self.grid.times, "estimate": estimate, "se": se}
        columns |= {
            "lower": np.where(bounded, found.low, -np.inf),
            "upper": np.where(bounded, found.high, np.inf),
        }
        table = pd.DataFrame(columns).assign(
            critical=critical, shape=np.array(SHAPES)[found.shape], low=found.low, high=found.high
        )
        return table.iloc[rows]

    def positive_from(self, pair: Floats, wtp: float, draws: Floats) -> dict[str, float]:
        """From when the net benefit, its pointwise lower limit and its band stay above zero."""
        contrast, fine = wtp * pair[1] - pair[0], self.grid.fine
        values, se = (x[fine] for x in self._curve(contrast))
        band = self.band(contrast, self.grid.start or 0.0, draws, fine)

        def lasting(times: Floats, positive: Flags) -> float:
            return float(times[np.logical_and.accumulate(positive[::-1])[::-1]].min(initial=np.inf))

        return {
            "time": lasting(self.grid.times[fine], values > 0),
            "pointwise": lasting(
                self.grid.times[fine], values > critical_value(self.curves.level) * se
            ),
            "simultaneous": lasting(band["time"].to_numpy(), band["lower"].to_numpy() > 0),
        }

    def _curve(self, contrast: Floats) -> tuple[Floats, Floats]:
        values = self.curves.values @ contrast
        values[np.abs(values) <= ROUNDING * np.abs(self.curves.values) @ np.abs(contrast)] = 0
        return values, np.sqrt(np.maximum(self.curves.moments()[0] @ contrast @ contrast, 0))

    def _late(self, draws: Floats, inside: Indices) -> Floats:
        return draws[:, np.searchsorted(self.grid.fine, inside)]

    def _from(self, start: float, rows: Indices) -> Indices:
        return rows[reaches(self.grid.times[rows], start)]

    def _at_least_pointwise(self, critical: float) -> float:
        """In a short window, chance could otherwise make a band narrower than the intervals."""
        return max(float(critical), critical_value(self.curves.level))
