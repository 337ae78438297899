"""Prices as a few nodes and a matrix of weights, with what must be said of their values."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from jaxcost.analyses.multistate.partitioned.claims import Claim, Claims
from jaxcost.analyses.multistate.partitioned.rules import Rule, coarsened
from jaxcost.analyses.multistate.partitioned.source import PartitionedSource
from jaxcost.analyses.multistate.partitioned.survey import of_crossings, survey
from jaxcost.analyses.multistate.values.present_values import Asked
from jaxcost.analyses.results.told import Told
from jaxcost.compiling import program
from jaxcost.errors import warn
from jaxcost.kernels.multistate.partitioned import PartitionedValues, Weights
from jaxcost.tables.columns import Floats

_LEAST_ERROR, _LARGE_ERROR = 1e-9, 1e-4
_amounts = program(PartitionedValues.amounts, "self")


def _tests(claim: Claim, curves: Floats) -> Floats:
    """[sum, curve, node] Sums that a rule must get right for a claim, in units of their size."""
    spread = claim.spread
    if claim.covariates is not None:  # Its means are not yet known, but its covariates are.
        spread = np.column_stack([np.ones(len(spread)), *claim.covariates]).T @ spread
    sizes = np.abs(spread @ curves.T) @ np.abs(claim.whom[1:])
    if claim.by_parts:
        sizes += np.abs(claim.paid).sum() * (1 - curves[-1, -1])
    return (spread[sizes > 0] / sizes[sizes > 0, None])[:, None] * claim.whom[1:, None]


def _weights(claims: list[Claim], fine: Rule, rule: Rule) -> Weights:
    """The claims on the nodes of a coarser rule, and then at their own times."""
    moving = [x.whom[1:].any() for x in claims]
    times = np.unique(np.hstack([[], *(x.times for x in compress(claims, moving))]))
    onto, rows, offsets = rule.matrix(fine.nodes), [], []
    for claim, moves in zip(claims, moving, strict=True):
        paid = np.zeros((len(claim.paid), len(times)))
        if moves:
            paid[:, np.searchsorted(times, claim.times)] = claim.paid
        rows.append(claim.whom[1:, None, None] * np.hstack([claim.spread @ onto, paid]))
        offsets.append(claim.whom[0] * (claim.spread.sum(axis=1) + claim.paid.sum(axis=1)))
    covariates = tuple(x.covariates for x in claims)
    nodes = np.append(rule.nodes, times)
    return Weights(nodes, np.concatenate(rows, axis=1), np.concatenate(offsets), covariates)


class Priced:
    """The prices of one question, for the curves of one profile."""

    def __init__(self, source: PartitionedSource, asked: Asked, unit: str | None) -> None:
        given, self._source, self._unit = Claims(asked, source.moves), source, unit
        self._found = found = survey(source, asked.horizon, given.breaks)
        self._claims = claims = given.on(found.rule)
        tests = np.concatenate([_tests(x, found.curves) for x in claims])
        self._rule = coarsened(found.rule, found.curves, tests, found.breaks, found.kinks)
        self._weights = _weights(claims, found.rule, self._rule)
        regressions = tuple(asked.regressions.get(at) for at in range(len(claims)))
        self.read = PartitionedValues(source.partition, regressions)
        self.extra = source.arrays, self._weights
        self._lines, crossed = of_crossings(found, source, unit)
        said = "Where a curve rose above the next, it was cut to that one."
        self.told = Told(methods=[said] if self._lines else [])
        if gaps := [x.integral.spacing for x in given.functions.values()]:
            gap = f"{max(gaps):.2g} {unit or ''}".strip()
            self._lines.append(
                f"Functions of time: read every {gap}, and more finely where they jump or bend"
            )
        self.warnings = given.warnings + crossed + source.moves.cautions(asked.prices, found.curves)
        self.warnings += source.cautions(asked.horizon, found.alive, unit)

    def _summed(self, rows: Sequence[Floats], costs: Any) -> Floats:
        """[price] From what each of its rows is worth."""
        means = [None] * len(rows)
        if any(self.read.regressions):
            means = _amounts(self.read, costs, self._weights.covariates)
        return np.array([x[0] if m is None else m @ x for x, m in zip(rows, means, strict=True)])

    def beyond(self, matrix: Floats, costs: Any = ()) -> Floats | None:
        """[sum] The part of each that falls after follow-up; None if no curve is fitted."""
        if (end := self._source.followed) is None:
            return None
        rule, curves = self._found[:2]
        if end >= rule.edges[-1]:
            return np.zeros(len(matrix))
        return matrix @ self._summed([x.worth(rule, curves, end) for x in self._claims], costs)

    def remarks(
        self, matrix: Floats, sizes: Floats, costs: Any = ()
    ) -> tuple[list[str], tuple[str, ...]]:
        """The lines of a summary, with the numerical error of some sums; and any warning of it."""
        (fine, curves), rule = self._found[:2], self._rule
        missed = rule.at(fine.at(curves, rule.nodes), fine.nodes) - curves
        rows = [x.spread @ (x.whom[1:] @ missed) for x in self._claims]
        errors = np.abs(matrix @ self._summed(rows, costs))
        error = max(np.max(errors[sizes > 0] / sizes[sizes > 0], initial=0), _LEAST_ERROR)
        lines = [
            f"Alive at the horizon: {100 * max(self._found.alive, 0):.2f}%",
            *self._lines,
            f"Numerical error: about {error:.0e} of each value or less, with the curves read at "
            f"{len(self._weights.nodes):,} times",
        ]
        message = (
            f"The numerical error may be {error:.0e} of a value. A curve falls very steeply, or "
            "the horizon is far beyond the time that anyone lives."
        )
        return lines, (warn(message),) if error > _LARGE_ERROR else ()
