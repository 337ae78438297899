"""Warnings about a curve that is carried over a lifetime."""

from collections.abc import Mapping

from jaxcost.analyses.results.wording import moment
from jaxcost.analyses.survival.extrapolation.records import Lifetime
from jaxcost.errors import warn
from jaxcost.tables.columns import count

STILL_ALIVE = 0.01
"""The share of patients who may outlive the horizon of a lifetime without a warning."""
_MOST_NAMED = 4


def warn_of_falls(lifetime: Lifetime, horizon: float) -> tuple[str, ...]:
    """Warn if a spline behind the curve has a negative hazard before the horizon."""
    return tuple(warn(fall.message) for fall in lifetime.falls if fall.begins < horizon)


def warn_of_survivors(
    alive: Mapping[str, float], horizon: float | None, unit: str | None, remark: str = ""
) -> tuple[str, ...]:
    """Warn if many outlive the horizon. `alive` is their share, by the name of each curve."""
    many = sorted((x for x in alive.items() if x[1] > STILL_ALIVE), key=lambda x: -x[1])
    if not many:
        return ()
    when = "" if horizon is None else f" of {moment(horizon, unit)}"
    named = [f"{x:.0%} for {name}" for name, x in many[:_MOST_NAMED]]
    rest = len(many) - len(named)
    more = f"; and over 1% on {count(rest, 'more curve')}" if rest else ""
    each = f" ({'; '.join(named)}{more})" * (len(alive) > 1)
    message = (
        f"{'Up to ' * (len(many) > 1)}{many[0][1]:.0%} of patients are still alive, or free of the "
        f"event, at the horizon{when}{each}. The lifetime result is cut off there, and depends on "
        "that horizon. Add background mortality from a life table, or choose another family or a "
        "longer horizon."
    )
    return (warn(message + remark),)
