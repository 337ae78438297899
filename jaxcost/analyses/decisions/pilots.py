"""Trials that are drawn from a pilot's own subjects, and the reasons to doubt them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.decisions.trials import Benefits, Effort, Sizes, Trials
from jaxcost.errors import DataError, warn
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.jobs import Part
from jaxcost.inference.intervals import Floats, critical_value
from jaxcost.inference.pooling import Pooled
from jaxcost.inference.resized import resized_parts, strata_of
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.report.summary import format_number

_FEW_AT_HORIZON = 10
_ROUGH_VARIANCE = 0.25
"""A relative error of the variance, and so of the size needed. 32 normal values give as much."""
_TOLERATED = 0.1
"""The share by which the arms' sizes, or two kinds of interval, may differ without a word."""


class Pilot(Trials):
    """Multinomial weights with another total, on the samples of an analysis."""

    most_steps = 50_000

    def __init__(
        self, estimates: Estimates, follow_up: pd.DataFrame, comparator: int, per: str
    ) -> None:
        if isinstance(estimates, Pooled):
            raise DataError(
                "Power cannot be resampled from imputed data, whose imputed values would count as "
                "answers. Take the pilot with missing='complete_case', and raise the size that it "
                "gives by the share who will be lost."
            )
        if not estimates.differentiable:
            raise DataError(
                "Power needs a standard error in each resampled trial, and this estimate has no "
                "derivative to give one."
            )
        if any(x.se for x in estimates.given):
            raise DataError(
                "Power is the chance of a clear result from patients alone, and no trial shrinks "
                "the error of an uncertain input. Give the inputs as plain numbers, or use evppi()."
            )
        if not estimates.analytic.any():
            raise DataError(
                "Nothing in this comparison varies between subjects, as with known laws, so there "
                "is no pilot to resample. Fit it to data, or simulate trials with jc.PlannedTrial."
            )
        self.arms, self.comparator = tuple(follow_up["group"]), comparator
        self.level, self.per, self.means = estimates.level, per, estimates.values
        self._estimates, self._follow_up = estimates, follow_up
        self._strata = strata = strata_of(estimates.samples)
        self._by_arm = np.array_equal(strata.subjects, follow_up.get("subjects", ()))
        self._clustered = bool((strata.units < strata.subjects).any())
        self._arms_each = 1 if self._by_arm else len(self.arms)
        self.step = max(float((strata.subjects / strata.units).max()) / self._arms_each, 1.0)
        self.at_horizon = np.full(len(self.arms), np.inf)
        if "at_horizon" in follow_up:
            share = follow_up["at_horizon"] / follow_up["subjects"]
            self.at_horizon = np.where(follow_up["censored"] > 0, share, np.inf)

    def units(self, sizes: Sizes) -> Sizes:
        if not self._by_arm and np.ptp(sizes):
            raise DataError(
                "The arms of this pilot are resampled together, since they share clusters or fits. "
                "So they cannot have sizes of their own: give subjects as plain numbers."
            )
        strata = self._strata
        wanted = sizes if self._by_arm else sizes.sum()
        units = np.rint(wanted * strata.units / strata.subjects).astype(int)
        if units.min() < 2:
            raise DataError(
                f"subjects={sizes.min()} makes fewer than two clusters of the pilot's mean size. "
                f"It counts subjects and not clusters: give {np.ceil(2 * self.step):.0f} or more."
            )
        return units

    def columns(self, sizes: Sizes) -> dict[str, Any]:
        units = self.units(sizes)
        return super().columns(sizes) | ({"clusters": units.sum()} if self._clustered else {})

    def parts(self, sizes: Sizes, seed: int) -> list[Part]:
        return resized_parts(self._estimates.samples, self.units(sizes), seed)

    def _squares(self, benefits: Benefits) -> Floats:
        """[unit, row] Each unit's part in the variance of each net benefit."""
        influence = self._estimates.influence()
        ends = np.cumsum([scores.shape[1] for scores in influence])[:-1]
        pairs = zip(influence, np.split(benefits.contrasts.T, ends), strict=True)
        return np.vstack([scores @ part for scores, part in pairs]) ** 2

    def spread(self, benefits: Benefits, effort: Effort) -> Floats:
        subjects = self._strata.subjects[self._strata.of_unit] / self._arms_each
        return np.sqrt(subjects @ self._squares(benefits))

    def limits(self, benefits: Benefits) -> Floats | None:
        return None if benefits.assumed else self._estimates.limits(benefits.contrasts)

    def cautions(self, benefits: Benefits) -> tuple[str, ...]:
        limits, squares = self._estimates.limits(benefits.contrasts), self._squares(benefits)
        notes = (
            None if benefits.assumed else _of_truth(benefits, limits, self.level),
            self._of_variance(benefits, squares),
            self._of_intervals(benefits, limits[:, 0], np.sqrt(squares.sum(axis=0))),
            self._of_horizon(),
            self._of_allocation(),
        )
        return tuple(warn(text) for text in notes if text)

    def _of_variance(self, benefits: Benefits, squares: Floats) -> str | None:
        stratum = self._strata.of_unit
        sums = np.array([np.bincount(stratum, own) for own in squares.T]).T
        about_mean = squares - (sums / self._strata.units[:, None])[stratum]
        rough = safe_divide(np.linalg.norm(about_mean, axis=0), squares.sum(axis=0))
        # A few units cannot show how much their squares vary, so normal ones set a floor.
        rough = np.maximum(rough, np.sqrt(2 / len(stratum)))
        if rough.max() <= _ROUGH_VARIANCE:
            return None
        return (
            f"The pilot tells the variance of the net benefit of {benefits.name(rough.argmax())} "
            f"only to about {rough.max():.0%}, as it rests on few subjects or clusters. The size "
            "needed is in proportion to that variance, and a small pilot more often understates it."
        )

    def _of_intervals(self, benefits: Benefits, lower: Floats, errors: Floats) -> str | None:
        reach = self.true_values(benefits.contrasts) - lower
        varies = self._estimates.se(benefits.contrasts) > 0
        ratio = np.where(varies, safe_divide(reach, critical_value(self.level) * errors, 1), 1)
        worst = int(np.abs(ratio - 1).argmax())
        if abs(ratio[worst] - 1) <= _TOLERATED:
            return None
        return (
            "The resampled trials are judged by normal limits with influence-function errors. This "
            f"result's own lower limit for {benefits.name(worst)} is {ratio[worst]:.2f} times as "
            "far from the estimate, so a trial that is analysed as it was may have "
            f"{'less' if ratio[worst] > 1 else 'more'} power."
        )

    def _of_horizon(self) -> str | None:
        table = self._follow_up[np.isfinite(self.at_horizon)]
        if table.empty or table["at_horizon"].min() >= _FEW_AT_HORIZON:
            return None
        thin = table.loc[table["at_horizon"].idxmin()]
        return (
            f"The pilot follows only {thin['at_horizon']} to the horizon in arm {thin['group']!r}. "
            "A resampled trial of any size has only copies of them, so its late costs vary too "
            "little and its power may be overstated. Consider an earlier horizon."
        )

    def _of_allocation(self) -> str | None:
        if self._by_arm:
            return None
        if "subjects" not in self._follow_up:
            return (
                f"Present values do not say which arm a subject is in. So a trial has "
                f"{len(self.arms)} times `subjects` in all, a share for each strategy, drawn from "
                f"all {self._strata.subjects.sum():,} of the pilot: its arms keep the pilot's "
                "proportions. See the column 'total'."
            )
        sizes = self._follow_up["subjects"]
        if np.ptp(sizes) <= 2 * _TOLERATED * sizes.mean():
            return None
        return (
            "The arms share clusters, so they keep the pilot's proportions, "
            f"{':'.join(map(str, sizes))}. `subjects` is their mean size."
        )


def _of_truth(benefits: Benefits, limits: Floats, level: float) -> str | None:
    unsure = np.flatnonzero((limits[:, 0] < 0) & (limits[:, 1] > 0))
    if not unsure.size:
        return None
    row = unsure[0]
    truth, lower, upper = (format_number(x, 3) for x in (benefits.truth[row], *limits[row]))
    return (
        "The pilot's own net benefit is taken as the truth, but even its sign is in doubt. For "
        f"{benefits.name(row)} it is {truth}, with a {100 * level:g}% interval from {lower} to "
        f"{upper}. The real power may be far from this. Give the net benefit that is worth "
        "detecting, as net_benefit=."
    )
