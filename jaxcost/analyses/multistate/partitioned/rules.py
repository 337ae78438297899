"""Quadrature for survival curves: Gauss panels, and the choice of the few that an answer needs.

A curve is a polynomial in the fourth root of time on each panel, which suits a hazard that is zero
or infinite at the start. Anything linear in the curve is then a weight for each node, however rough
the amount that multiplies it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from jaxcost.tables.columns import Floats, Indices

ORDER = 8
"""The nodes in a panel."""
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, ORDER - 1))
_SLOPES = legendre.legvander(_POINTS, ORDER - 2) @ legendre.legder(_TO_LEGENDRE)
_FINE = np.concatenate(
    [2 ** (-np.arange(80) / 4), 0.5 ** np.arange(20, 41), np.linspace(0, 1, 49)[:-1]]
)
"""The edges of the fine rule, as shares of the horizon."""
_SIZES = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
"""The numbers of panels that a rule may have. They are few, so that programs are used again."""
_TOLERANCE, _MOST_HALVINGS = 1e-6, 8
_LOST_AT_FIRST = 0.3
"""The first panel ends before a curve has fallen by so much."""


class Rule(NamedTuple):
    """Panels from zero to a horizon."""

    edges: Floats

    @classmethod
    def through(cls, horizon: float, *times: ArrayLike) -> "Rule":
        """The rule with an edge at each of the times that come before the horizon."""
        edges = np.unique(np.clip(np.hstack([0, horizon, *times]), 0, horizon))
        return cls(edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)])

    @classmethod
    def fine(cls, horizon: float, *breaks: ArrayLike) -> "Rule":
        """A rule with far more panels than a curve needs, and an edge at each of the breaks."""
        return cls.through(horizon, horizon * _FINE, *breaks)

    @property
    def _halves(self) -> Floats:
        return np.diff(self.edges**0.25)[:, None] / 2

    @property
    def nodes(self) -> Floats:
        """The times at which a curve is read, panel by panel."""
        return ((self.edges[:-1, None] ** 0.25 + self._halves * (_POINTS + 1)) ** 4).ravel()

    @property
    def _stretch(self) -> Floats:
        """[panel, node] The time that passes for a step along the panel's standard interval."""
        return 4 * self._halves * self.nodes.reshape(-1, ORDER) ** 0.75

    @property
    def weights(self) -> Floats:
        """[node] Those of the integral over time."""
        return (self._stretch * _WEIGHTS).ravel()

    def panel_of(self, times: Floats) -> Indices:
        """The panel of each time. One at an edge is in the earlier."""
        return np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.edges) - 2)

    def _basis(self, times: Floats) -> tuple[Indices, Floats]:
        """Each [time, ORDER]: the nodes of its panel, and what each counts toward a curve there."""
        panel = self.panel_of(times)
        place = (times**0.25 - self.edges[panel] ** 0.25) / self._halves[panel, 0] - 1
        shares = legendre.legvander(place, ORDER - 1) @ _TO_LEGENDRE
        return ORDER * panel[:, None] + np.arange(ORDER), shares

    def at(self, values: Floats, times: Floats) -> Floats:
        """[…, time] Curves between the nodes, from their `values[…, node]`."""
        nodes, shares = self._basis(times)
        return np.sum(values[..., nodes] * shares, axis=-1)

    def matrix(self, times: Floats) -> Floats:
        """[time, node] The same as a linear map."""
        found = np.zeros((len(times), ORDER * (len(self.edges) - 1)))
        np.put_along_axis(found, *self._basis(times), axis=1)
        return found

    def gathered(self, times: Floats, masses: Floats) -> Floats:
        """[node] The weights that sum a curve at many times, each by its mass."""
        nodes, shares = self._basis(times)
        size = ORDER * (len(self.edges) - 1)
        return np.bincount(nodes.ravel(), (shares * masses[:, None]).ravel(), size).astype(float)

    def through_slopes(self, weights: Floats) -> Floats:
        """[…, node] Weights on a curve, from those on its derivative in time."""
        by_panel = weights.reshape(*weights.shape[:-1], -1, ORDER) / self._stretch
        return (by_panel @ _SLOPES).reshape(weights.shape)


def following(function: Callable[[Floats], Floats], horizon: float, jumps: Floats) -> Rule:
    """A rule whose polynomials follow each column of `function(times)`, which has these jumps."""
    rule = Rule.through(horizon, horizon * 0.25 ** np.arange(12), np.linspace(0, horizon, 9), jumps)
    for _ in range(_MOST_HALVINGS):
        values = function(rule.nodes)
        last = _TO_LEGENDRE[-2:] @ values.reshape(-1, ORDER, values.shape[1])
        missed = np.abs(last).sum(axis=1) * np.diff(rule.edges)[:, None]
        rough = (missed > _TOLERANCE * rule.weights @ np.abs(values)).any(axis=1)
        if not rough.any() or len(rough) > _SIZES[-1]:
            break
        rule = Rule.through(horizon, rule.edges, (rule.edges[1:] + rule.edges[:-1])[rough] / 2)
    return rule


def coarsened(fine: Rule, curves: Floats, weights: Floats, breaks: Floats, kinks: Floats) -> Rule:
    """A rule of few panels that gives the fine rule's sums.

    Panels begin as quarters of the next, so that they also serve parameters far from these. The
    worst is then halved until the sums agree.

    Args:
        fine: The rule on which the rest is given.
        curves: [curve, node] Survival.
        weights: [sum, curve, node] What makes each sum, in units of its size.
        breaks: Edges of the fine rule at which a curve may bend. A panel is split there by choice.
        kinks: Those at which a panel must end.
    """
    nodes, horizon = fine.nodes, fine.edges[-1]
    steps = horizon * 0.25 ** np.arange(20)
    falling = fine.at(curves, steps).min(axis=0) < 1 - _LOST_AT_FIRST
    edges = Rule.through(horizon, steps[: max(falling.sum() + 1, 4)], kinks).edges
    while True:
        rule, size = Rule(edges), len(edges) - 1
        missed = rule.at(fine.at(curves, rule.nodes), nodes) - curves
        starts = np.searchsorted(nodes, edges[:-1])
        errors = np.add.reduceat(np.sum(weights * missed, axis=1), starts, axis=1)
        errors = np.abs(errors).max(axis=0)
        if size >= _SIZES[-1] or (size in _SIZES and errors.sum() <= _TOLERANCE):
            return rule
        whole = np.diff(np.append(starts, len(nodes))) <= ORDER
        if whole.all():
            return rule
        worst = int(np.where(whole, -1, errors).argmax())
        edges = np.insert(edges, worst + 1, _middle(*edges[worst : worst + 2], breaks, fine.edges))


def _middle(start: float, stop: float, *choices: Floats) -> float:
    """Of the first of the choices that has any between start and stop, the most central."""
    within = (x[(x > start * (1 + 1e-8)) & (x < stop * (1 - 1e-8))] for x in choices)
    found = next((x for x in within if len(x)), np.array([(start + stop) / 2]))
    return float(found[np.abs(found**0.25 - (start**0.25 + stop**0.25) / 2).argmin()])
