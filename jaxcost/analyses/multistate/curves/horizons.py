"""The time over which a prediction is summed: its horizon and its discount rate."""

from typing import Any, NamedTuple

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.identification import check_horizon, check_steps, whole_life
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.time import COMPOUNDING, rate_per_unit
from jaxcost.errors import DataError
from jaxcost.inference.chains import values_at
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, TimeInStates
from jaxcost.kernels.multistate.questions import discount_fits
from jaxcost.tables.columns import show


class Span(NamedTuple):
    """The time over which something is summed."""

    horizon: float | None
    """None for all of life, where that needs no horizon."""
    rate: float
    lines: list[str]
    warnings: tuple[str, ...]

    @property
    def extra(self) -> tuple[Any, Any]:
        """What `TimeInStates` takes."""
        return None if self.horizon is None else np.float64(self.horizon), np.float64(self.rate)


def checked_timing(
    unit: str | None, horizon: Any, discount: Any, compounding: Any
) -> tuple[float | None, float, list[str]]:
    """The horizon, if any; the rate of discount per unit of time; and their lines of a summary."""
    annual = arguments.fraction("discount", discount, zero=True)
    compounding = arguments.choice("compounding", compounding, COMPOUNDING)
    rate = rate_per_unit(annual, compounding, unit)
    if horizon is None:
        if rate:
            raise DataError("Discounting needs a horizon. Give one that few outlive.")
        return None, rate, ["Horizon: none"]
    end = arguments.positive("horizon", horizon)
    lines = [f"Horizon: {show(end)} {unit or ''}".strip()]
    lines += [f"Discount: {100 * annual:g}% a year, {compounding}"] if rate else []
    return end, rate, lines


def read_span(
    source: Source,
    states: States,
    unit: str | None,
    horizon: Any,
    discount: Any,
    compounding: Any,
    tabled: bool = False,
) -> Span:
    """The checked horizon and discount rate, with all that must be said of them.

    What is `tabled` over time always needs an end, and states its own numerical error.
    """
    end, rate, lines = checked_timing(unit, horizon, discount, compounding)
    end = whole_life(source, states, tabled) if end is None else end
    notes = () if end is None else check_horizon(source, states, end)
    notes += check_steps(source, states, end or np.inf)
    span, read = Span(end, rate, lines, notes), TimeInStates(source.process)
    if end is None or not read.gridded(source.inputs.hazards):
        return span
    if not discount_fits(read, source.inputs.hazards, end, rate):
        raise DataError("The horizon is too distant for the grid. Give one that few outlive.")
    if tabled:
        return span
    values = values_at(read, source.inputs, NO_POINT, span.extra)
    more, coarse = grid_error(source, read, NO_POINT, span.extra, values, values.sum())
    return span._replace(lines=lines + more, warnings=notes + coarse)
