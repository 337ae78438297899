"""Each price as weights on a count of patients, at the nodes of a fine rule and at single times."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.multistate.partitioned.moves import Moves, require_known_entry
from jaxcost.analyses.multistate.partitioned.rules import Rule, following
from jaxcost.analyses.multistate.values.present_values import Asked
from jaxcost.analyses.multistate.values.price_tables import clocks, coded
from jaxcost.analyses.multistate.values.prices import START, Price
from jaxcost.analyses.multistate.values.time_functions import TimeFunction, unsettled
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.wording import opening
from jaxcost.data.quadrature import integrate
from jaxcost.data.time_averages import FORMULA_CELLS
from jaxcost.kernels.multistate.predictions.timings import Payments, Phase
from jaxcost.tables.columns import Floats


class Claim(NamedTuple):
    """What one price is worth. It has one row, or one for each node of a regression."""

    whom: Floats
    """The count of those whom it is paid for, as in `Moves`."""
    spread: Floats
    """[row, node] The weights on that count."""
    times: Floats
    paid: Floats
    """[row, time] Those at single times."""
    covariates: Any = None
    """A regression's, at its rows."""
    by_parts: bool = False
    """Whether an amount at moves was integrated by parts, so that no weight belongs to its time."""

    def worth(self, rule: Rule, curves: Floats, after: float = -1.0) -> Floats:
        """[row] Its value, or what falls after an edge of the rule."""
        count = self.whom[0] + self.whom[1:] @ curves
        nodes, times = rule.nodes > after, self.times > after
        spread, paid = self.spread[:, nodes], self.paid[:, times]
        if self.by_parts and after > 0:
            count = count - rule.at(count, np.array([after]))
        return spread @ count[nodes] + paid @ rule.at(count, self.times[times])


class Claims:
    """The prices of one question. Each function is read now, and once for all."""

    def __init__(self, asked: Asked, moves: Moves) -> None:
        self._asked, self.warnings = asked, tuple[str, ...]()
        self.functions: dict[int, TimeFunction] = {}
        self._rules: dict[int, Rule] = {}
        self._counts = [_counted(price, moves, asked.horizon) for price in asked.prices]
        for at, price in enumerate(asked.prices):
            if callable(price.amount):
                rate = self._rate(price) if price.is_rate else None
                self.functions[at] = TimeFunction(price.amount, price.subject, asked.horizon, rate)
                self.warnings += self.functions[at].cautions()
            elif isinstance(price.amount, Prepared) and clocks(price, asked.profile):
                columns = partial(self._columns, price)
                scan = integrate(columns, asked.horizon, FORMULA_CELLS)
                self._rules[at] = following(columns, asked.horizon, scan.jumps)
                self.warnings += unsettled(price.subject, scan)

    @property
    def breaks(self) -> Floats:
        """The times at which the fine rule needs an edge."""
        phases = [x.timing for x in self._asked.prices if isinstance(x.timing, Phase)]
        edges = [rule.edges for rule in self._rules.values()]
        return np.hstack([[], *((x.start, x.stop) for x in phases), *edges])

    def _rate(self, price: Price) -> float:
        """Of discount. A regression of lifetime costs has been discounted already."""
        return 0.0 if price.kind == "lifetime" else self._asked.rates[not price.is_cost]

    def _columns(self, price: Price, times: Floats) -> Floats:
        return np.hstack(coded(price, self._asked.states, self._asked.profile, times, 1))

    def on(self, rule: Rule) -> list[Claim]:
        """Each price on a rule that has the `breaks`."""
        found = []
        for at, price in enumerate(self._asked.prices):
            if at in self.functions:
                found.append(self._of_function(at, price, rule))
            elif isinstance(price.amount, Prepared):
                found.append(self._of_regression(at, price, rule))
            else:
                amount = arguments.number(opening(price.subject), price.amount)
                unit = self._of_one(at, price, rule)
                found.append(unit._replace(spread=amount * unit.spread, paid=amount * unit.paid))
        return found

    def _of_one(self, at: int, price: Price, rule: Rule) -> Claim:
        rate, horizon, nodes = self._rate(price), self._asked.horizon, rule.nodes
        spread, timing = rule.weights * np.exp(-rate * nodes), price.timing
        if price.is_rate:
            phase = timing if isinstance(timing, Phase) else Phase()
            return _claim(self._counts[at], spread * (phase.start < nodes) * (nodes < phase.stop))
        if price.kind.startswith(START):
            return Claim(self._counts[at], 0 * spread[None], np.zeros(1), np.ones((1, 1)))
        if isinstance(timing, Payments) and price.at == 0:
            times = timing.ages(horizon)
            return Claim(self._counts[at], 0 * spread[None], times, np.exp(-rate * times)[None])
        # By parts, a sum over moves needs only the count of them, and not its derivative.
        end = np.array([horizon])
        ending = np.exp(-rate * end)[None]
        return Claim(self._counts[at], rate * spread[None], end, ending, by_parts=True)

    def _of_function(self, at: int, price: Price, rule: Rule) -> Claim:
        integral = self.functions[at].integral
        if price.is_rate:
            edges = np.union1d(integral.edges, rule.edges)
            times, areas = (edges[1:] + edges[:-1]) / 2, np.diff(integral.until(edges)[:, 0])
            return _claim(self._counts[at], rule.gathered(times, areas))
        # Moves within a cell pay its mean amount, so an infinite hazard at zero does no harm.
        edges = integral.edges
        discount = np.exp(-self._rate(price) * (edges[1:] + edges[:-1]) / 2)
        means = discount * integral.areas[:, 0] / np.diff(edges)
        spread = rule.gathered(edges[1:-1], -np.diff(means))
        return Claim(self._counts[at], spread[None], edges[-1:], means[None, -1:], by_parts=True)

    def _of_regression(self, at: int, price: Price, rule: Rule) -> Claim:
        _, states, profile, horizon, *_ = self._asked
        own, end = self._rules.get(at), np.array([horizon])
        times = end if own is None else own.nodes
        spread = rule.weights * np.exp(-self._rate(price) * rule.nodes)
        spread = spread[None] if own is None else own.matrix(rule.nodes).T * spread
        spread = spread if price.is_rate else rule.through_slopes(spread)
        if price.kind != "lifetime":
            covariates = coded(price, states, profile, times, 1)
            return _claim(self._counts[at], spread)._replace(covariates=covariates)
        # A last row is of those who are alive at the horizon.
        last = np.eye(len(times) + 1)[:, -1:]
        covariates = coded(
            price, states, profile, np.append(times, end), 1 - last[:, 0].astype(int)
        )
        # The count here is of the living, whose slope is that of the deaths with its sign turned.
        return Claim(self._counts[at], np.vstack([-spread, 0 * spread[0]]), end, last, covariates)


def _claim(count: Floats, spread: Floats) -> Claim:
    spread = np.atleast_2d(spread)
    return Claim(count, spread, np.zeros(0), spread[:, :0])


def _counted(price: Price, moves: Moves, horizon: float) -> Floats:
    """Whom a price is paid for. It is refused if the curves do not say."""
    require_known_entry(price, horizon)
    if price.kind == "lifetime":
        return moves.alive
    if price.kind.startswith(START):
        return moves.entered(0, price.subject)
    if price.kind.startswith("transition"):
        return moves.moved(price.at, price.subject)
    if price.is_rate or price.at == 0:
        return moves.present(price.at)
    return moves.entered(price.at, price.subject)
