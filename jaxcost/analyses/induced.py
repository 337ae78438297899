"""How far does censoring become informative on the scale of QAL? Pradhan (2009), chapter 3."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.linalg import expm

from jaxcost.data.columns import Floats
from jaxcost.kernels.arithmetic import safe_divide


class InducedCensoring(NamedTuple):
    """What censoring in time does on the scale of quality-adjusted lifetime.

    >>> import jaxcost as jc
    >>> laws = {("well", "ill"): jc.Exponential(0.02), ("ill", "dead"): jc.Exponential(0.04)}
    >>> model = jc.StateModel(laws, initial="well")
    >>> found = model.induced_censoring(35, {"well": 1, "ill": 0.3}, censoring=jc.Exponential(0.01))
    >>> found.bias["bias"].round(3).item()
    0.036
    """

    covariance: float
    """Of QAL and the QAL at the time of censoring, which after death grows as in the last state."""
    correlation: float
    bias: pd.DataFrame
    """By `q`: the true `survival`, the limit of the `naive` Kaplan-Meier estimate, its `bias`, and
    the `second_order_bias` of Pradhan's (3.15)."""


def _moments(generator: Floats, initial: Floats, pace: Floats, rate: float) -> tuple[float, float]:
    """Each moment of what is still to accrue solves a linear system in the state."""
    dying, cut = -generator.sum(axis=1), rate * np.eye(len(pace)) - generator
    life = np.linalg.solve(-generator, pace)
    seen = np.linalg.solve(cut, pace + dying * pace / rate)
    both = np.linalg.solve(cut, pace * (life + seen))
    life_squared = np.linalg.solve(-generator, 2 * pace * life)
    seen_squared = np.linalg.solve(cut, 2 * pace * seen + 2 * dying * (pace / rate) ** 2)
    covariance = initial @ both - (initial @ life) * (initial @ seen)
    variances = (
        initial @ x - (initial @ y) ** 2 for x, y in ((life_squared, life), (seen_squared, seen))
    )
    return float(covariance), float(safe_divide(covariance, np.sqrt(np.prod(list(variances)))))


def _hazard_seen(
    generator: Floats, initial: Floats, pace: Floats, rate: float, q: Floats
) -> Floats:
    """The cumulative hazard of a death being seen on the QAL scale, under censoring at `rate`."""
    counts, dying = pace > 0, -generator.sum(axis=1)
    cut = generator - rate * np.eye(len(pace))
    idle = np.linalg.inv(-cut[np.ix_(~counts, ~counts)])
    through = cut[np.ix_(counts, ~counts)] @ idle
    scaled = (cut[np.ix_(counts, counts)] + through @ cut[np.ix_(~counts, counts)]) / pace[
        counts, None
    ]
    deaths = (dying[counts] + through @ dying[~counts]) / pace[counts]
    start = initial[counts] + initial[~counts] @ idle @ cut[np.ix_(~counts, counts)]
    # Only shares of those at risk matter, so the slowest decay is taken out before it underflows.
    scaled -= np.linalg.eigvals(scaled).real.max() * np.eye(len(scaled))

    def hazard(at: float) -> float:
        present = start @ expm(scaled * at)
        return float(safe_divide(present @ deaths, present.sum()))

    at_zero = -np.log1p(-initial[~counts] @ idle @ dying[~counts])
    return at_zero + np.array([quad(hazard, 0, at, epsabs=1e-11, limit=200)[0] for at in q])


def induced_censoring(
    generator: Floats, initial: Floats, utilities: Floats, rate: float, q: Floats
) -> InducedCensoring:
    """For constant hazards, with this generator among the living, and censoring at this rate."""
    true, seen = (_hazard_seen(generator, initial, utilities, own, q) for own in (0, rate))
    survival, excess = np.exp(-true), seen - true
    table = {"q": q, "survival": survival, "naive": np.exp(-seen), "bias": np.exp(-seen) - survival}
    table["second_order_bias"] = survival * (excess**2 / 2 - excess)
    return InducedCensoring(*_moments(generator, initial, utilities, rate), pd.DataFrame(table))
