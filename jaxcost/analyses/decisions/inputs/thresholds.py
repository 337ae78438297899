"""The value of one input at which another strategy becomes the best."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.inference.covariances import ROUNDING
from jaxcost.inference.inputs.supplying import values_of
from jaxcost.inference.inputs.uncertain import Uncertain
from jaxcost.inference.intervals import Floats
from jaxcost.inference.models.modelled import Modelled

_POINTS, _ROUNDS, _REACH = 32, 3, 100.0
"""Each round cuts a bracket into so many points, and a straight line crosses the last."""
_BELOW_ZERO = "the decision does not turn even at zero"
COLUMNS = ["input", "wtp", "value", "threshold", "below", "above", "note"]


def search_range(own: Uncertain, between: Any) -> tuple[float, float]:
    """The user's range, or else a hundred times the input's size each way, within its law."""
    if between is None:
        reach = _REACH * (max(abs(own.value), own.se) or 1)
        low, high = np.clip([own.value - reach, own.value + reach], *own.support)
        return low, high
    low, high = arguments.two_numbers("between", between)
    if not low <= own.value <= high or low == high:
        raise DataError(f"between must run upward past the input's value, {own.value:g}.")
    return low, high


def _outward(value: float, end: float) -> Floats:
    """From a value to an end, in steps that are finest at the value and at zero."""
    points = value + (end - value) * np.append(0, np.geomspace(1e-4, 1, 47))
    if min(value, end) <= 0 <= max(value, end):
        points = np.append(points, value * np.geomspace(1e-9, 0.5, 16))
    return points[np.argsort(np.abs(points - value), kind="stable")]


def _margin(benefits: Floats, best: int) -> Floats:
    """[point] By how much the strategy leads. A tie within rounding counts as a lead."""
    lead = benefits[:, best] - np.delete(benefits, best, axis=1).max(axis=1)
    return lead + ROUNDING * np.abs(benefits).max(axis=1)


def _crossing(
    benefits_at: Callable[[Floats], Floats], points: Floats, benefits: Floats, best: int
) -> tuple[float, int] | None:
    """Where along the points the best strategy is first overtaken, and by which."""
    for turn in range(_ROUNDS + 1):
        margins = _margin(benefits, best)
        if not (behind := np.flatnonzero(margins[1:] < 0)).size:
            return None
        at = behind[0]
        if turn < _ROUNDS:
            points = np.linspace(points[at], points[at + 1], _POINTS)
            benefits = benefits_at(points)
    share = margins[at] / (margins[at] - margins[at + 1])
    return points[at] + share * (points[at + 1] - points[at]), int(benefits[at + 1].argmax())


def thresholds_of(
    estimates: Modelled, arms: Sequence[str], name: str, wtp: Floats, between: Any = None
) -> pd.DataFrame:
    """See `StrategyComparison.threshold`."""
    place = [x.name for x in estimates.given].index(name)
    own, (base,) = estimates.given[place], values_of(estimates.given)

    def outcomes(points: Floats) -> Floats:
        return estimates.model.at(np.where(np.arange(len(base)) == place, points[:, None], base))

    sides = []
    for end in search_range(own, between):
        found = outcomes(points := _outward(own.value, end))
        answered = np.isfinite(found).all(axis=1).cumprod().astype(bool)  # No rate is negative.
        sides.append((points[answered], found[answered]))
    rows = []
    for price in wtp:
        weights = np.kron(np.eye(len(arms)), [[-1], [price]])
        best, turns = int((estimates.values @ weights).argmax()), list[Any]()
        for upward, (points, found) in enumerate(sides):
            turn = _crossing(lambda x, w=weights: outcomes(x) @ w, points, found @ weights, best)  # type: ignore[misc]
            if turn is not None:
                pair = (arms[best], arms[turn[1]]) if upward else (arms[turn[1]], arms[best])
                turns.append((turn[0], *pair, _BELOW_ZERO if turn[0] < 0 < own.value else ""))
        low, high = (round(float(points[-1]), 8) for points, _ in sides)
        none = f"the decision does not turn between {low:,.4g} and {high:,.6g}"
        rows += [(name, price, own.value, *x) for x in turns or [(np.nan, *[arms[best]] * 2, none)]]
    return pd.DataFrame(rows, columns=COLUMNS)
