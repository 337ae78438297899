"""What a lifetime result must say of the time after follow-up: its share, and who outlives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import listed, moment
from jaxcost.analyses.survival.extrapolation.checks import STILL_ALIVE, warn_of_survivors
from jaxcost.data.time import nearly_reaches
from jaxcost.errors import warn
from jaxcost.inference.chains import values_at
from jaxcost.kernels.multistate.predictions.quantities import Occupancy
from jaxcost.tables.columns import Floats
from jaxcost.tables.time_units import PER_YEAR

_LIFETIME_YEARS, _LIFETIME_FOLLOW_UPS = 20, 5
"""A horizon is taken to be a lifetime from so many years, or else so many times the follow-up."""
GREAT_AGE = 100
_NO_LIFE_TABLE = " A multi-state fit takes no life table, but partitioned_survival does."


def is_lifetime(horizon: float, followed: float | None, unit: str | None) -> bool:
    """Whether a horizon is so distant that all are meant to have died by then."""
    if unit is None:
        return horizon >= _LIFETIME_FOLLOW_UPS * (followed or np.inf)
    return horizon >= _LIFETIME_YEARS * PER_YEAR[unit] * 0.999


def share_of(parts: Any, wholes: Any) -> Floats:
    """Each part over its whole, without rounding's dust. Of nothing, the share is 0."""
    return np.divide(parts, wholes, out=np.zeros(len(parts)), where=wholes != 0).round(9) + 0.0


def totals_of(estimates: Floats) -> Floats:
    """The cost, life and QALYs, from the estimates of a present value."""
    return np.append(estimates[:-2].sum(), estimates[-2:])


def of_extrapolation(source: Source, shares: Mapping[str, float], unit: str | None) -> Told:
    """How much of some totals comes after follow-up."""
    assert source.followed is not None
    ended = moment(float(f"{source.followed:.3g}"), unit)
    each = listed(f"{share:.0%} of {name}" for name, share in shares.items())
    said = f"Follow-up ended at {ended}. What comes later rests on extrapolation: {each}."
    return Told(lines=[f"Beyond follow-up ({ended}): {each}"], findings=[said])


def of_value(source: Source, later: Floats, whole: Floats, qalys: bool, unit: str | None) -> Told:
    """The same for the estimates of a present value, and the parts of them that come `later`."""
    names = ["the cost", "the time alive", "the QALYs"][: 2 + qalys]
    shares = share_of(totals_of(later), totals_of(whole))
    return of_extrapolation(source, dict(zip(names, shares, strict=False)), unit)


def warn_of_great_ages(alive: float, remark: str = "") -> tuple[str, ...]:
    """Warn if a mean over all of life counts many who are alive after `GREAT_AGE` years."""
    message = (
        f"{alive:.0%} of patients are still alive after {GREAT_AGE} years, and the mean over all "
        "of life counts their time. Add background mortality from a life table, or give a horizon."
    )
    return (warn(message + remark),) if alive > STILL_ALIVE else ()


def extrapolates(source: Source, horizon: float | None) -> bool:
    """Whether a multi-state fit has a smooth hazard that is read after its follow-up ends."""
    if source.followed is None or not any(source.process.laws):
        return False
    return horizon is None or not nearly_reaches(source.followed, horizon)


def warn_of_outliving(source: Source, horizon: float | None, unit: str | None) -> tuple[str, ...]:
    """Warn if such a fit leaves many alive at a lifetime horizon, or else at a great age."""
    end = GREAT_AGE * PER_YEAR.get(unit or "", np.nan) if horizon is None else horizon
    if not is_lifetime(end, source.followed, unit):
        return ()
    shares = values_at(Occupancy(source.process), source.inputs, np.array([end], float), None)
    alive = shares[: source.process.graph.living].sum()
    if horizon is None:
        return warn_of_great_ages(alive, _NO_LIFE_TABLE)
    return warn_of_survivors({"": alive}, horizon, unit, _NO_LIFE_TABLE)
