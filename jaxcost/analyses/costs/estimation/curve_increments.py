"""The influence on curves of cost and effect under Kaplan-Meier's weights, in closed form.

A subject's influence changes its form only where one of their records begins or ends, and where
their follow-up does. `kernels.curve_influence` is the same formula as a dense array.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcost.compiling import ONE_PASS, program, quick_up_to
from jaxcost.inference.increments import Changes, Increments
from jaxcost.inference.samples import Sample, pad
from jaxcost.kernels.costs.accrual import History
from jaxcost.kernels.costs.curves import CostAndEffect, CurveSample, CurveTerms, curve_terms
from jaxcost.kernels.numerics.composing import Together
from jaxcost.tables.columns import Floats, Indices

_EVERYONE, _LEFT, _REWEIGHTED, _OWN, _DENSITY, _TERMS = 0, 1, 2, 3, 5, 7
"""The terms of one arm. `_OWN` and `_DENSITY` have one for cost, and then one for effect."""
_BATCHES, _RECORDS_AT_ONCE = 16, 2**17

_terms = program(curve_terms)


class _Arm(NamedTuple):
    sample: CurveSample
    terms: CurveTerms
    unit: Indices
    """[real subject]"""
    columns: tuple[int, int]
    """Of the cost and the effect, among the quantities of `cost_curves`."""

    def _clock(self, width: Floats) -> Floats:
        """[cell] What a subject who accrues at unit rate has added to the mean."""
        return np.cumsum(width * self.terms.inverse) / len(self.unit)

    def basis(self, points: Indices) -> Floats:
        """[point, (cost, effect), term]"""
        sample, terms, cells = self.sample, self.terms, self.sample.at[points]
        basis = np.zeros((len(points), 2, _TERMS))
        for at, column in enumerate(self.columns):
            mean, before = terms.means[points, column], terms.before[points]
            followed = mean * before[:, 0] - before[:, 1 + column]
            if column < len(sample.amounts):
                basis[:, at, _DENSITY + at] = self._clock(sample.amounts[column].width)[cells]
            elif column == len(sample.amounts):
                followed += self._clock(sample.life_width)[cells]
            basis[:, at, _EVERYONE] = followed - mean / len(self.unit)
            basis[:, at, _LEFT], basis[:, at, _REWEIGHTED] = -followed, mean
            basis[:, at, _OWN + at] = 1
            if column > len(sample.amounts):  # Once all have died, survival has no error.
                basis[terms.values[points, column] == 0, at] = 0
        return basis

    def changes(self, points: Indices, offset: int) -> Iterator[list[Changes]]:
        """In batches, with the terms numbered from `offset`."""
        sample, size = self.sample, len(self.unit)
        counted_from = np.searchsorted(sample.at[points], np.arange(len(sample.life_width) + 1))
        cell, final, ones = sample.follow.cell[:size], self.terms.final[:size], np.ones(size)
        at_exit = {_LEFT: ones, _REWEIGHTED: final[:, 0]}
        for at, column in enumerate(self.columns):
            at_exit[_OWN + at] = -final[:, 1 + column]
            if column < len(sample.amounts):
                yield from self._accrued(sample.amounts[column], counted_from, offset + at)
            elif column == len(sample.amounts):
                at_exit[_OWN + at] += self._clock(sample.life_width)[cell]
            else:
                at_exit[_OWN + at] -= sample.died[:size] * self.terms.inverse[cell] / size
        found = [Changes(offset + k, self.unit, counted_from[cell], x) for k, x in at_exit.items()]
        yield [Changes(offset + _EVERYONE, self.unit, 0 * cell, ones), *found]

    def _accrued(
        self, history: History, counted_from: Indices, offset: int
    ) -> Iterator[list[Changes]]:
        weight, clock = self.terms.inverse / len(self.unit), self._clock(history.width)
        if history.spans is None:
            table: Any = history.table
            subject, cell = np.nonzero(table[: len(self.unit)])
            amount = table[subject, cell] * weight[cell]
            yield [Changes(offset + _OWN, self.unit[subject], counted_from[cell], amount)]
            return
        count = min(-(-history.spans.subject.size // _RECORDS_AT_ONCE), _BATCHES)
        batches = zip(*(np.array_split(x.ravel(), count) for x in history.spans), strict=True)
        for subject, first, last, head, tail, density in batches:
            # The density begins after the first cell, so that a mean of zero has no error at all.
            unit, opened, closed = self.unit[subject], counted_from[first + 1], counted_from[last]
            ended = tail * weight[last] + density * clock[last - 1]
            yield [
                Changes(offset + _OWN, unit, counted_from[first], head * weight[first]),
                Changes(offset + _OWN, unit, opened, -density * clock[first]),
                Changes(offset + _OWN, unit, closed, ended),
                Changes(offset + _DENSITY, unit, opened, density),
                Changes(offset + _DENSITY, unit, closed, -density),
            ]


@dataclass(frozen=True, eq=False)
class StepwiseCurves:
    """The `Stepwise` curves of one arm, or of all if they share clusters."""

    arms: tuple[_Arm, ...]
    units: int

    @classmethod
    def of(cls, sample: Sample, estimator: CostAndEffect) -> "StepwiseCurves":
        """For a sample that `arm_samples` made from this estimator."""
        units, arms = int((sample.design.size > 0).sum()), []
        unit = np.arange(units) if sample.design.unit is None else sample.design.unit
        parts = [(sample.prepared, np.flatnonzero(unit >= 0))]
        for own, members in sample.prepared if isinstance(sample.estimate, Together) else parts:
            real = unit[members[members >= 0]]
            with quick_up_to(ONE_PASS):
                terms = _terms(own, pad(np.ones(len(real)), len(own.died)))
            arms.append(_Arm(own, terms, real, estimator.columns(own)))
        return cls(tuple(arms), units)

    def values(self) -> Floats:
        """What the sample's estimator gives, end to end."""
        return np.concatenate([arm.terms.values[:, arm.columns].ravel() for arm in self.arms])

    def increments(self, points: Indices) -> Increments:
        """The influence on each arm's cost and effect at these points."""
        basis = np.zeros((len(points), 2 * len(self.arms), _TERMS * len(self.arms)))
        for at, arm in enumerate(self.arms):
            basis[:, 2 * at : 2 * at + 2, _TERMS * at : _TERMS * (at + 1)] = arm.basis(points)
        each = (arm.changes(points, _TERMS * at) for at, arm in enumerate(self.arms))
        return Increments.of(basis, self.units, (batch for own in each for batch in own))
