"""Incremental cost-effectiveness ratios: their value, their confidence set and their meaning."""

from typing import Any, NamedTuple

import numpy as np

from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats
from jaxcost.kernels.decisions.ratios import EMPTY, INTERVAL, SHAPES, TWO_RAYS, RatioSet
from jaxcost.report.summary import format_number


class Ratio(NamedTuple):
    """One comparison's ratio."""

    cost: float
    effect: float
    estimate: float
    se: float
    """By the delta method."""
    gradient: Floats
    """The contrast that is the ratio to first order. NaN if the effects are equal."""
    confidence: RatioSet
    pair: Floats
    """The contrasts of the numerator and the denominator."""

    @property
    def label(self) -> str:
        """The quadrant of the plane, which the ratio's sign does not tell."""
        if self.cost == 0 and self.effect == 0:
            return "equivalent"
        if self.cost <= 0 <= self.effect:
            return "dominant"
        if self.effect <= 0 <= self.cost:
            return "dominated"
        return "more effective, more costly" if self.effect > 0 else "less effective, less costly"

    @property
    def is_trade_off(self) -> bool:
        """Whether the ratio is a price: more for more, or less for less."""
        return self.cost * self.effect > 0

    @property
    def hull(self) -> tuple[float, float]:
        """The smallest interval around the confidence set."""
        shape, low, high = self.confidence
        return (float(low), float(high)) if shape == INTERVAL else (-np.inf, np.inf)

    def describe_set(self, scale: float = 1.0) -> str:
        """The confidence set in words, for the ratio multiplied by `scale`."""
        shape, low, high = self.confidence
        return set_in_words(SHAPES[shape], float(low) * scale, float(high) * scale)

    def row(self, labelled: bool) -> tuple[float, float, float, float, str]:
        """The estimate, error, limits and note of a tidy table. Only an ICER is `labelled`."""
        notes = [self.label] if labelled else []
        if self.confidence.shape != INTERVAL:
            notes.append(f"confidence set: {self.describe_set()}")
        return self.estimate, self.se, *self.hull, "; ".join(notes)

    def details(self, per: str) -> dict[str, Any]:
        """The columns of a table of ratios."""
        shape, low, high = self.confidence
        values = {"cost": self.cost, "effect": self.effect, "icer": self.estimate, "per": per}
        return values | {
            "label": self.label,
            "shape": SHAPES[shape],
            "low": float(low),
            "high": float(high),
        }


def set_in_words(shape: str, low: float, high: float, digits: int = 5) -> str:
    """A confidence set, from the columns of a table of ratios."""
    start, end = format_number(low, digits), format_number(high, digits)
    if shape == SHAPES[INTERVAL]:
        return f"{start} to {end}"
    if shape == SHAPES[TWO_RAYS]:
        return f"two rays, below {start} and above {end}"
    return "empty" if shape == SHAPES[EMPTY] else "the whole line"


def ratio(estimates: Estimates, pair: Floats) -> Ratio:
    """The ratio of a pair of contrasts: the difference in cost, then in effect."""
    cost, effect = map(float, estimates.estimate(pair))
    confidence = estimates.ratio_set(*pair)
    if effect == 0:
        return Ratio(
            cost,
            effect,
            cost * float("inf"),
            np.inf,
            np.full(pair.shape[1], np.nan),
            confidence,
            pair,
        )
    gradient = (pair[0] - cost / effect * pair[1]) / effect
    return Ratio(cost, effect, cost / effect, estimates.se(gradient)[0], gradient, confidence, pair)
