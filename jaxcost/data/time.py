"""Discount rates, and times that differ only by rounding."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcost.errors import DataError
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.blocks import by_blocks, searcher
from jaxcost.tables.columns import Floats, Indices
from jaxcost.tables.time_units import PER_YEAR

_CALENDAR_ROUNDING = 1e-3
"""As a share: a little more than the difference between years of 365 and of 365.25 days."""
STEPPED = "stepped"
COMPOUNDING = ("continuous", "annual", STEPPED)


def per_year(time_unit: str | None, purpose: str) -> float:
    """How many of the data's units make a year. The unit is never guessed."""
    if time_unit is None:
        raise DataError(
            f"{purpose} needs to know the unit of time. Give the data a time_unit: "
            f"{', '.join(map(repr, PER_YEAR))}."
        )
    return PER_YEAR[time_unit]


def smooth(compounding: str) -> str:
    """A way of compounding that has a rate, for an analysis that is exact only with one."""
    if compounding == STEPPED:
        raise DataError(
            "compounding='stepped' is for analyses of CostData. This one integrates a smooth "
            "discount, so use 'annual' or 'continuous', which discount the first year too."
        )
    return compounding


def rate_per_unit(annual: float, compounding: str, time_unit: str | None) -> float:
    """The r of exp(−r·t), for t in the data's unit, that discounts at an annual rate."""
    if annual == 0:
        return 0.0
    continuous = math.log1p(annual) if smooth(compounding) == "annual" else annual
    return continuous / per_year(time_unit, "Discounting")


def nearly_reaches(time: Any, limit: Any) -> Any:
    """Whether `time` is at or past `limit` but for how they were rounded, as 365 is at 365.25."""
    return time * (1 + _CALENDAR_ROUNDING) >= limit


def distinct_times(times: Floats) -> Floats:
    """The distinct times in order. Of a run that differs only by rounding, the latest stands."""
    ordered = np.sort(times)
    return ordered[np.append(~reaches(ordered[:-1], ordered[1:]), True)]


def index_times(times: Floats) -> tuple[Floats, Indices]:
    """The `distinct_times`, and the position of each time among them."""
    distinct = distinct_times(times)
    search = searcher(distinct)
    return distinct, by_blocks(lambda block: search(times[block]), len(times), np.int32)


def locator(edges: Floats) -> Callable[[Floats], Indices]:
    """The kernels' `locate` for one grid, made fast for the host."""
    if np.isinf(edges[-1]):  # The horizon of totals.
        return lambda times: np.searchsorted(edges, times).astype(np.int32)
    return searcher(edges * (1 + TIME_TOLERANCE))
