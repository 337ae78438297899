"""Utilities that are numbers or follow time, as the kernels take them."""

import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.multistate.curves.answers import Question
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.horizons import Span
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.values.price_tables import Tariff
from jaxcost.analyses.multistate.values.price_words import utilities_in_words
from jaxcost.analyses.multistate.values.prices import Price, factored_out, prices_of
from jaxcost.analyses.multistate.values.time_functions import TimeFunction
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError, DataWarning, warn
from jaxcost.inference.chains import values_at
from jaxcost.inference.inputs.supplying import base_case
from jaxcost.inference.inputs.uncertain import Amount, Uncertain, factored, nominal
from jaxcost.inference.samples import bucket
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, TimeInStates
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.tables.columns import Floats

_WELL_PAST = 1.1


def _only_in_means(price: Price) -> bool:
    return bool(price.timing or price.label) or isinstance(factored(price.amount)[0], Amount)


class Utilities:
    """Checked utilities. They may hold the user's functions, so no result keeps them."""

    def __init__(self, states: States, given: Any, *, for_mean: bool = False) -> None:
        """Only those `for_mean` may be negative, uncertain, in parts or by time since entry."""
        self.states, self._prices = states, utility_prices(states, given)
        self.varying = [x for x in self._prices if _only_in_means(x) or callable(x.amount)]
        """The prices that are not a state's one plain number."""
        self.functions = {x.at: x.amount for x in self.varying if callable(x.amount)}
        if not for_mean and (refused := list(filter(_only_in_means, self.varying))):
            raise DataError(
                f"The utility of {refused[0].name!r} must be one number or one function of the "
                "time since the start here. mean_qal and present_value take Uncertain, SinceEntry "
                "and lists."
            )
        fixed = {x.name: x.amount for x in self._prices} | {x.name: 0 for x in self.varying}
        if for_mean:
            numbers = [arguments.number(f"The utility of {k!r}", x) for k, x in fixed.items()]
        self.numbers = np.array(numbers) if for_mean else states.utilities(fixed)
        self.weights = np.append(self.numbers, np.ones(len(self.varying)))
        """What makes QAL from the answers to `question`."""

    def describe(self, unit: str | None = None) -> str:
        """The line of a summary."""
        shown = utilities_in_words(self._prices, unit)
        return f"Utilities: {', '.join(f'{name} {x}' for name, x in shown.items())}"

    def prices(self) -> list[Price]:
        """What values the QAL in each living state."""
        return list(self._prices)

    def question(self, source: Source, span: Span, unit: Any) -> tuple[Question, Span]:
        """The time in each state, and then the QAL from each price that varies; with remarks."""
        if not self.varying:
            return Question(source, TimeInStates(source.process), span.extra), span
        assert span.horizon is not None
        factors, prices = factored_out(life_prices(self.states) + self.varying)
        tariff = Tariff(prices, self.states, pd.DataFrame(), span.horizon, (span.rate, span.rate))
        read = Values(source.process, tuple((x.kind, x.at, None) for x in prices))
        hazards, matrix = source.inputs.hazards, np.eye(len(prices)) * factors
        each = base_case(matrix)
        extra, rough = tariff.tables(source.process, hazards)
        values = values_at(read, source.inputs, NO_POINT, (*extra, each))
        halved = tariff.tables(read.coarser().process, hazards).extra if rough else extra
        scale = np.full(len(prices), np.abs(values) @ np.abs(self.weights))
        scale[: len(self.numbers)] = values[: len(self.numbers)].sum()
        lines, notes = grid_error(
            source, read, NO_POINT, (*halved, each), values, scale, always=rough
        )
        lines, notes = span.lines + tariff.resolution(unit) + lines, span.warnings + notes
        span = span._replace(lines=lines, warnings=notes + tariff.warnings)
        return Question(source, read, (*extra, matrix)), span

    def within_follow_up(self, source: Source, span: Span, unit: Any) -> Floats:
        """The answers to `question` up to the end of follow-up, in the base case."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # Given already.
            _, read, extra = self.question(source, span._replace(horizon=source.followed), unit)[0]
        return values_at(read, source.inputs, NO_POINT, base_case(extra))

    def table(self, end: float, q: float = np.inf) -> tuple[Floats | Accrual, tuple[str, ...]]:
        """Numbers if none varies; or else tables up to `end`, or until every path has passed q."""
        if not self.functions:
            return self.numbers, ()
        reach = min(end, 2 * q or end)
        while True:
            read = {
                at: TimeFunction(x, f"the utility of {self.states.names[at]}", reach, 0.0, 0)
                for at, x in self.functions.items()
            }
            nodes = np.unique(np.concatenate([x.integral.edges for x in read.values()]))
            gained, rates = np.outer(self.numbers, nodes), np.outer(self.numbers, nodes[1:] > 0)
            for at, function in read.items():
                gained[at] = function.integral.until(nodes)[:, 0]
                rates[at] = function((nodes[1:] + nodes[:-1]) / 2)
            if reach == end or np.diff(gained).min(axis=0).sum() > _WELL_PAST * q:
                break
            reach = min(end, 4 * reach)
        notes = tuple(note for function in read.values() for note in function.cautions())
        if not np.ptp(rates, axis=1).any():
            return rates[:, 0], notes
        places = np.arange(bucket(len(nodes)))
        return Accrual(*(x.take(places, -1, mode="clip") for x in (nodes, gained, rates))), notes


def utility_prices(states: States, given: Any) -> list[Price]:
    """What values the QAL in each living state, for a mean. Amounts may be negative.

    They are left as they were given, so those that should be numbers are still to be checked.
    """
    found, living = states.by_state(given, "utilities"), states.graph.living
    # This finds a living state that is left out, and an absorbing one that has a utility.
    states.utilities({states.names[at]: 0 if at < living else x for at, x in found.items()})
    return [x for at in range(living) for x in prices_of("qaly", at, states.names[at], found[at])]


def warn_of_high_utilities(prices: Sequence[Price]) -> tuple[str, ...]:
    """Warn of a utility that is above full health, or whose law reaches well above it."""
    notes, utilities = [], [x for x in prices if x.kind == "qaly"]
    for price in (x for x in utilities if not x.label):  # A part may be offset by another.
        own, start = price.amount, price.title
        if isinstance(value := nominal(own), Real) and float(value) > 1:
            notes.append(f"{start} is {value:g}, but full health is 1. Check its scale.")
        elif isinstance(own, Uncertain) and own.law != "beta" and own.quantiles(0.975)[0] > 1:
            notes.append(
                f"{start} has a {own.law} law that often passes 1, which is full health. Give it "
                "law='beta', or write it as 1 less an uncertain loss."
            )
    return tuple(map(warn, dict.fromkeys(notes)))


def life_prices(states: States) -> list[Price]:
    """What values the time in each living state."""
    return [Price("life", at, name, 1.0) for at, name in enumerate(states.living)]
