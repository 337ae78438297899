"""Utilities that are numbers or follow time, as the kernels take them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.curves.answers import Question
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.horizons import Span
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.values.price_tables import Tariff
from jaxcost.analyses.multistate.values.prices import Price, prices_of
from jaxcost.analyses.multistate.values.time_functions import TimeFunction
from jaxcost.data.multistate.sojourns import States
from jaxcost.inference.chains import values_at
from jaxcost.inference.samples import bucket
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, TimeInStates
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.tables.columns import Floats, show

_WELL_PAST = 1.1


class Utilities:
    """Checked utilities. They may hold the user's functions, so no result keeps them."""

    def __init__(self, states: States, given: Any) -> None:
        found, living = states.by_state(given, "utilities"), states.graph.living
        self.states = states
        self.functions = {at: found[at] for at in range(living) if callable(found.get(at))}
        fixed = found | dict.fromkeys(self.functions, 0)
        self.numbers = states.utilities({states.names[at]: x for at, x in fixed.items()})
        self.weights = np.append(self.numbers, np.ones(len(self.functions)))
        """What makes QAL from the answers to `question`."""

    def describe(self) -> str:
        """The line of a summary."""
        shown = dict(enumerate(map(show, self.numbers)))
        shown |= dict.fromkeys(self.functions, "a function of time")
        return f"Utilities: {', '.join(f'{self.states.names[k]} {x}' for k, x in shown.items())}"

    def prices(self) -> list[Price]:
        """What values the QAL in each living state."""
        given, living = dict(enumerate(self.numbers)) | self.functions, self.states.living
        return [Price("qaly", at, living[at], own) for at, own in given.items()]

    def question(self, source: Source, span: Span, unit: Any) -> tuple[Question, Span]:
        """The time in each state, and then the QAL in each that has a function; with remarks."""
        if not self.functions:
            return Question(source, TimeInStates(source.process), span.extra), span
        assert span.horizon is not None
        prices = life_prices(self.states) + [x for x in self.prices() if x.at in self.functions]
        tariff = Tariff(prices, self.states, pd.DataFrame(), span.horizon, (span.rate, span.rate))
        read = Values(source.process, tuple((x.kind, x.at, None) for x in prices))
        hazards, each = source.inputs.hazards, np.eye(len(prices))
        extra, rough = tariff.tables(source.process, hazards)
        values = values_at(read, source.inputs, NO_POINT, (*extra, each))
        halved = tariff.tables(read.coarser().process, hazards).extra if rough else extra
        scale = np.full(len(prices), values @ self.weights)
        scale[: len(self.numbers)] = values[: len(self.numbers)].sum()
        lines, notes = grid_error(
            source, read, NO_POINT, (*halved, each), values, scale, always=rough
        )
        lines, notes = span.lines + tariff.resolution(unit) + lines, span.warnings + notes
        span = span._replace(lines=lines, warnings=notes + tariff.warnings)
        return Question(source, read, (*extra, each)), span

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
    states.utilities({states.names[at]: 0 if at < living else x for at, x in found.items()})
    return [x for at in range(living) for x in prices_of("qaly", at, states.names[at], found[at])]


def life_prices(states: States) -> list[Price]:
    """What values the time in each living state."""
    return [Price("life", at, name, 1.0) for at, name in enumerate(states.living)]
