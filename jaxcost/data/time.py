"""Units of time, discount rates, and times that differ only by rounding."""

import math

import numpy as np

from jaxcost import arguments
from jaxcost.data.columns import Floats
from jaxcost.errors import DataError
from jaxcost.kernels.survival import reaches

DAYS_PER_YEAR = 365.25
PER_YEAR = {"days": DAYS_PER_YEAR, "weeks": DAYS_PER_YEAR / 7, "months": 12.0, "years": 1.0}
COMPOUNDING = ("continuous", "annual")


def unit_name(name: str, unit: str | None) -> str | None:
    """A unit of time in its plural spelling, or None if it is not known."""
    if unit is None:
        return None
    return arguments.choice(name, f"{unit}s" if f"{unit}s" in PER_YEAR else unit, PER_YEAR)


def per_year(time_unit: str | None, purpose: str) -> float:
    """How many of the data's units make a year. The unit is never guessed."""
    if time_unit is None:
        raise DataError(
            f"{purpose} needs to know the unit of time. Give the data a time_unit: "
            f"{', '.join(map(repr, PER_YEAR))}."
        )
    return PER_YEAR[time_unit]


def rate_per_unit(annual: float, compounding: str, time_unit: str | None) -> float:
    """The r of exp(−r·t), for t in the data's unit, that discounts at an annual rate."""
    if annual == 0:
        return 0.0
    continuous = math.log1p(annual) if compounding == "annual" else annual
    return continuous / per_year(time_unit, "Discounting")


def merge_close(times: Floats) -> Floats:
    """Each run of times that differ only by rounding, replaced by its latest."""
    distinct, position = np.unique(times, return_inverse=True)
    ends_run = np.append(~reaches(distinct[:-1], distinct[1:]), True)
    run = np.cumsum(ends_run) - ends_run
    return distinct[ends_run][run][position]
