"""Warnings about a curve that is carried over a lifetime."""

from collections.abc import Mapping

from jaxcost.analyses.results.wording import listed, moment
from jaxcost.analyses.survival.extrapolation.records import Lifetime
from jaxcost.errors import warn

STILL_ALIVE = 0.01
"""The share of patients who may outlive the horizon of a lifetime without a warning."""
_MOST_NAMED = 4


def warn_of_falls(lifetime: Lifetime, horizon: float) -> tuple[str, ...]:
    """Warn if a spline behind the curve has a negative hazard before the horizon."""
    return tuple(warn(fall.message) for fall in lifetime.falls if fall.begins < horizon)


def warn_of_survivors(
    alive: Mapping[str, float], horizon: float | None, unit: str | None
) -> tuple[str, ...]:
    """Warn if many outlive the horizon. `alive` is their share, by the name of each curve."""
    many = sorted((x for x in alive.items() if x[1] > STILL_ALIVE), key=lambda x: -x[1])
    if not many:
        return ()
    shares = [f"{x:.0%} ({name})" if len(alive) > 1 else f"{x:.0%}" for name, x in many]
    more = f" So are over 1% on {len(many) - _MOST_NAMED} more curves." * (len(many) > _MOST_NAMED)
    when = "" if horizon is None else f" of {moment(horizon, unit)}"
    message = (
        f"{listed(shares[:_MOST_NAMED])} of patients are still alive, or free of the event, at the "
        f"horizon{when}.{more} The lifetime result is cut off there, and depends on that horizon. "
        "Add background mortality from a life table, or choose another family or a longer horizon."
    )
    return (warn(message),)
