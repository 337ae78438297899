"""Fieller's argument with any interval: the ratios r whose x − r·y could be zero."""

from collections.abc import Callable

import numpy as np

from jaxcost.inference.intervals import Floats
from jaxcost.kernels.decisions.ratios import INTERVAL, TWO_RAYS, WHOLE_LINE, RatioSet

_DIRECTIONS, _CLOSE = 24, 1e-12


def root(
    function: Callable[[float], float], below: float, above: float, close: float = _CLOSE
) -> float:
    """Where a function changes sign, between a point where it is below zero and one where above.

    It is the Illinois method. Every third step halves the bracket, so a jump is found too.
    """
    ends, values = [below, above], [function(below), function(above)]
    last, steps = None, 0
    while abs(ends[1] - ends[0]) > close:
        steps += 1
        share = values[0] / (values[0] - values[1]) if steps % 3 else 0.5
        point = ends[0] + share * (ends[1] - ends[0])
        if abs(value := function(point)) < close:
            return point
        side = int(value > 0)
        if side == last:
            values[1 - side] /= 2
        ends[side], values[side], last = point, value, side
    return (ends[0] + ends[1]) / 2


def invert_limits(values: Floats, errors: Floats, limits: Callable[[Floats], Floats]) -> RatioSet:
    """The confidence set for values[0] / values[1], given `limits(c)` for any contrast c·values.

    A ratio is a direction in the plane, so the search runs over angles and meets infinity as one
    angle among the others. Quantiles of replicated ratios, by contrast, mix up the quadrants
    whenever the denominator changes sign. Both `errors` must be above zero.
    """

    def margin(angle: float) -> float:
        """Above zero if the ratio at this angle is rejected."""
        lower, upper = limits(np.array([np.cos(angle), -np.sin(angle)]) / errors)
        return float(np.clip(max(lower, -upper), -1e6, 1e6))

    def ratio(angle: float) -> float:
        return float(np.tan(angle) * errors[0] / errors[1])

    # Half a turn from the estimate leads back to it, through every ratio.
    origin = np.arctan2(*(values / errors))
    angles = origin + np.linspace(0, np.pi, _DIRECTIONS + 1)
    margins = np.array([margin(angle) for angle in angles])
    margins[[0, -1]] = np.minimum(margins[[0, -1]], 0)
    if margins.max() <= 0:
        # A narrow rejected arc can lie between two angles: look again around the likeliest.
        near = int(np.clip(margins.argmax(), 1, _DIRECTIONS - 1))
        angles = np.linspace(angles[near - 1], angles[near + 1], _DIRECTIONS + 1)
        margins = np.array([margin(angle) for angle in angles])
        margins[[0, -1]] = np.minimum(margins[[0, -1]], 0)
    rejected = np.flatnonzero(margins > 0)
    if rejected.size == 0:
        return RatioSet(WHOLE_LINE, -np.inf, np.inf)

    def crossing(inside: float, outside: float) -> float:
        return inside if margin(inside) >= 0 else root(margin, inside, outside)

    upper = ratio(crossing(angles[rejected[0] - 1], angles[rejected[0]]))
    lower = ratio(crossing(angles[rejected[-1] + 1], angles[rejected[-1]]))
    if lower <= upper:
        return RatioSet(INTERVAL, lower, upper)
    return RatioSet(TWO_RAYS, upper, lower)
