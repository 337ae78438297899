"""The weights that propensity scores and a survey give, and how alike they make the arms."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.adjustment.checks import where
from jaxcost.analyses.costs.adjustment.covariates import Coded, Subjects
from jaxcost.analyses.costs.adjustment.subsets import Subset
from jaxcost.compiling import program
from jaxcost.data.costs.horizon_checks import LARGE_WEIGHT
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.kernels.adjustment.means import AdjustedMeans, Own
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, Indices, count, show, some

_NEVER = 1e-6
"""A fitted chance this small, under separation, is on its way to zero."""
_RARE, _TOO_MANY = 1 / 20, 0.05
"""Overlap is poor if so many subjects have a chance of an arm below that part of its share."""
_UNBALANCED = 0.25
"""A standardised difference that weighting should not leave (Stuart 2010)."""

_propensities = program(AdjustedMeans.propensities, "self")


class Weighted(NamedTuple):
    """The subjects who are analysed, with their weights."""

    ids: pd.Index
    labels: tuple[str, ...]
    arm: Indices
    survey: Floats
    chances: Floats | None
    """[subject, arm] The propensity scores, if there are any."""
    separated: bool = False

    @property
    def weights(self) -> Floats:
        """The survey weight over the chance of the subject's own arm. Each arm's mean is one."""
        weights = self.survey
        if self.chances is not None:
            weights = weights / self.chances[np.arange(len(self.arm)), self.arm]
        return weights / (np.bincount(self.arm, weights) / np.bincount(self.arm))[self.arm]

    def sizes(self) -> pd.DataFrame:
        """Per arm: the subjects, how many of equal weight they are worth, and the extremes."""
        weights = pd.Series(self.weights).groupby(self.arm)
        effective = weights.sum() ** 2 / np.bincount(self.arm, self.weights**2)
        table = {"group": self.labels, "subjects": weights.size(), "effective_size": effective}
        return pd.DataFrame(
            table | {"smallest_weight": weights.min(), "largest_weight": weights.max()}
        )


def weigh(
    estimator: AdjustedMeans, subjects: Subjects, x: Floats, own: Own, members: list[Flags]
) -> list[Weighted]:
    """The `members` of each subgroup, with any propensity scores fitted among them."""
    found: list[Any] = [(None, False)] * len(members)
    if estimator.propensity is not None:
        alone = AdjustedMeans(propensity=estimator.propensity, subgroups=estimator.subgroups)
        chances, separated = _propensities(
            alone, (x, None, own._replace(censored=())), np.ones(len(x))
        )
        found = [(chances[at, : len(f)][f], bool(separated[at])) for at, f in enumerate(members)]
    return [
        Weighted(
            subjects.frame.index[f], subjects.labels, subjects.arm[f], subjects.survey[f], *fit
        )
        for f, fit in zip(members, found, strict=True)
    ]


def _judge_overlap(found: Weighted, chances: Floats, place: str) -> list[str]:
    if not np.isfinite(chances).all():
        raise ConvergenceError(f"The propensity model did not converge{place}. Use fewer terms.")
    never = (chances < _NEVER).any(axis=1) & found.separated
    if never.all():
        raise DataError(
            f"The terms of propensity separate the arms completely{place}: no subject is like any "
            "in some other arm, so no weights can compare them. Remove the term that tells the arm."
        )
    if never.any():
        return [
            f"The propensity model shows separation{place}: {count(never.sum(), 'subject')} (id "
            f"{some(found.ids[never])}) are of a kind that some arm never has. No weights can "
            "stand for them there. Merge rare levels, or leave those subjects out with subgroup=."
        ]
    shares = np.average(chances, axis=0, weights=found.survey)
    rare = np.average(chances < _RARE * shares, axis=0, weights=found.survey)
    if rare.max() <= _TOO_MANY:
        return []
    at = int(rare.argmax())
    return [
        f"The arms overlap poorly{place}: {rare[at]:.0%} of the subjects have a chance below "
        f"{_RARE * shares[at]:.2g} of being in arm {found.labels[at]!r}. The estimate may be "
        "biased and its interval too narrow. See plot_overlap(), and consider a narrower subgroup=."
    ]


def judge_weighting(found: Weighted, terms: "Covariates", subset: Subset) -> tuple[str, ...]:
    """Warn of separation, of extreme weights, and of the propensity's `terms` if unbalanced."""
    place = where(subset)
    notes = [] if found.chances is None else _judge_overlap(found, found.chances, place)
    weights = found.weights
    if (heavy := np.flatnonzero(weights > LARGE_WEIGHT)).size:
        heavy = heavy[np.argsort(-weights[heavy], kind="stable")]
        arm = found.sizes().iloc[found.arm[heavy[0]]]
        notes.append(
            f"Weights are extreme{place} for id {some(found.ids[heavy])}: up to "
            f"{weights[heavy[0]]:,.0f} times the mean of the arm. The {arm['subjects']:,} subjects "
            f"of arm {arm['group']!r} count as {arm['effective_size']:,.0f}, and intervals may be "
            "too narrow. See influential()."
        )
    if found.chances is not None and terms.names and not notes:
        pairs = combinations(range(len(found.labels)), 2)
        worst = np.max([np.abs(terms.differences(found, *pair)[1]) for pair in pairs], axis=0)
        if worst.max() > _UNBALANCED:
            notes.append(
                f"After weighting, the arms still differ{place} in "
                f"{terms.names[worst.argmax()]!r}, by {worst.max():.2f} standard deviations. See "
                "balance(), and add squares or interactions to propensity."
            )
    return tuple(map(warn, notes))


@dataclass(frozen=True, eq=False)
class Covariates:
    """What the arms are compared in."""

    names: list[str]
    values: Floats
    """[subject, name]"""

    def among(self, members: Flags) -> "Covariates":
        """Of some subjects, without what is constant among them."""
        varies = np.ptp(self.values[members], axis=0) > 0
        names = [name for name, kept in zip(self.names, varies, strict=True) if kept]
        return Covariates(names, self.values[members][:, varies])

    def means(self, found: Weighted, arm: int) -> Floats:
        """[2, name] An arm's means, before and after it is weighted by the propensity scores."""
        own = found.arm == arm
        return np.array(
            [np.average(self.values[own], 0, x[own]) for x in (found.survey, found.weights)]
        )

    def differences(self, found: Weighted, arm: int, other: int) -> Floats:
        """[2, name] The gaps in those means, over the spread within arms before weighting."""
        variance = np.zeros(len(self.names))
        for at in (arm, other):
            own = found.arm == at
            squares = (self.values[own] - self.means(found, at)[0]) ** 2
            variance += np.average(squares, 0, found.survey[own]) / 2
        # A covariate that is constant in both arms has a spread only over all subjects.
        overall = self.values.var(axis=0)
        spread = np.sqrt(np.where(variance > 1e-20 * overall, variance, overall))
        return np.asarray(safe_divide(self.means(found, arm) - self.means(found, other), spread))


def covariates_of(subjects: Subjects, formulas: dict[str, Coded]) -> Covariates:
    """The formulas' columns, with every level of a factor; and their terms that are functions."""
    frame, found = subjects.frame, dict[str, Any]()
    for formula, coded in formulas.items():
        coding = coded.coding
        for name in (x for x in coding.columns if x not in subjects.arm_names(formula)):
            series = columns.column(frame, name)
            if name in coding.levels or series.dtype.kind not in "iufb":
                codes, levels = columns.labels(frame, name)
                shown = list(enumerate(levels))[len(levels) == 2 :]
                found |= {f"{name}: {show(level)}": codes == at for at, level in shown}
            else:
                found[name] = series.to_numpy(float)
        if len(coded.arms) == 1:
            plain = {x for name in coding.columns for x in (name, f"C({name})", f"C(`{name}`)")}
            derived = {at for term, own in coding.terms.items() if term not in plain for at in own}
            each = zip(coded.kept, coded.names, coded(frame).T, strict=True)
            found |= {name: values for at, name, values in each if at in derived}
    return Covariates(list(found), np.column_stack([np.zeros((len(frame), 0)), *found.values()]))
