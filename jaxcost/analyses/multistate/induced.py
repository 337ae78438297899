"""How far does censoring become informative on the scale of QAL? Pradhan (2009), chapter 3."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcost.compiling import own_settings, program
from jaxcost.errors import DataError, warn
from jaxcost.kernels.multistate.predictions import induced
from jaxcost.kernels.multistate.process import Graph, Hazards, Process
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.simulate.laws import TimeLaw
from jaxcost.tables.columns import Floats

_RARE, _TAIL_TOLERANCE = 1e-12, 1e-3
_BREAKS = np.array([0.5, 2, 8])
"""How far below log q the integral is cut, so that a narrow law is not missed."""


class InducedCensoring(NamedTuple):
    """What censoring in time does on the scale of quality-adjusted lifetime (QAL).

    `StateModel.induced_censoring` returns it. Those who gain QAL slowly are censored at lower
    values, so a plain Kaplan-Meier curve of QAL is biased.

    Attributes:
        covariance: The covariance of QAL with the QAL at the time of censoring, in squared units of
            time. After death the second is taken to grow as in the last living state.
        correlation: Their correlation. Both are NaN, with a warning, if a variance may be infinite.
        bias: A table with a row for each `q`. It has the true `survival`; the large-sample limit of
            the `naive` Kaplan-Meier estimate; the `bias`, which is that limit less the truth; and
            an approximation to it, `second_order_bias`.

    Raises:
        DataError: From `StateModel.induced_censoring`, if the model or the law of censoring does
            not meet its needs. The record itself checks nothing.

    >>> import jaxcost as jc
    >>> laws = {("well", "ill"): jc.Exponential(0.02), ("ill", "dead"): jc.Exponential(0.04)}
    >>> model = jc.StateModel(laws, initial="well")
    >>> found = model.induced_censoring(35, {"well": 1, "ill": 0.3}, censoring=jc.Exponential(0.01))
    >>> found.bias["bias"].round(3).item()
    0.036

    Pradhan (2009), chapter 3. The approximation is its (3.15).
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
    from scipy.integrate import quad
    from scipy.linalg import expm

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


def _bias_table(q: Floats, true: Floats, seen: Floats) -> pd.DataFrame:
    """From the cumulative hazards."""
    survival, excess = np.exp(-true), seen - true
    table = {"q": q, "survival": survival, "naive": np.exp(-seen), "bias": np.exp(-seen) - survival}
    table["second_order_bias"] = survival * (excess**2 / 2 - excess)
    return pd.DataFrame(table)


def with_constant_hazards(
    generator: Floats, initial: Floats, utilities: Floats, rate: float, q: Floats
) -> InducedCensoring:
    """For constant hazards, with this generator among the living, and censoring at this rate."""
    true, seen = (_hazard_seen(generator, initial, utilities, own, q) for own in (0, rate))
    return InducedCensoring(
        *_moments(generator, initial, utilities, rate), _bias_table(q, true, seen)
    )


def two_sojourn_setting(
    process: Process, hazards: Hazards, utilities: Floats, censoring: object
) -> tuple[induced.Processes, induced.Setting]:
    """What the kernels take, if they apply."""
    law, eta, own = censoring.as_kernel() if isinstance(censoring, TimeLaw) else (None, 0.0, ())
    if law is None or getattr(censoring, "dependence", None):
        raise DataError(
            "censoring must be a continuous law without dependence, like jc.Weibull(…)."
        )
    if process.graph.longest > 2 or process.forward or not process.smooth or not utilities.all():
        raise DataError(
            "That needs paths of at most two sojourns, continuous laws, clock='reset' and "
            "utilities above 0. induced_censoring takes any graph if all laws are Exponential."
        )
    lost = Hazards(np.ones(1), np.array([eta]), (np.array(own),), np.zeros(1), (None,))
    processes = induced.Processes(process, Process(Graph(1, 2, (0,), (1,)), (law,)))
    return processes, induced.Setting(hazards, lost, utilities)


_joint = program(induced.joint_survival, "processes")
_hazard = program(induced.hazard_seen, "processes")
_any_moments = program(induced.moments, "processes")


def joint_table(
    processes: induced.Processes, setting: induced.Setting, q: Floats, c: Floats
) -> pd.DataFrame:
    """The joint `survival` at each `q` with each `c`."""
    table = pd.MultiIndex.from_product([q, c], names=["q", "c"]).to_frame(index=False)
    with own_settings():
        found = [float(_joint(processes, setting, *pair)) for pair in table.to_numpy()]
    return table.assign(survival=np.clip(found, 0, 1))


def with_any_hazards(
    processes: induced.Processes, setting: induced.Setting, q: Floats
) -> InducedCensoring:
    """By quadrature."""
    from scipy.integrate import quad

    def excess(log: float) -> float:
        at = np.exp(log)
        return at * float(
            _hazard(processes, setting, at, True) - _hazard(processes, setting, at, False)
        )

    survival = joint_table(processes, setting, q, np.zeros(1))["survival"].to_numpy()
    last = q.max(keepdims=True)
    if (left := joint_table(processes, setting, last, last)["survival"].item()) < _RARE:
        raise DataError(
            f"Only {left:.1g} are still followed at q = {q.max():g}, too few for "
            "the naive estimate to have a meaning. Give smaller values of q."
        )
    with own_settings():
        logs = np.log(np.maximum(q, 1e-50))
        more = [
            quad(excess, log - 40, log, points=log - _BREAKS, epsabs=1e-8, limit=200)[0]
            for log in logs
        ]
        matrix, tails = jax.device_get(_any_moments(processes, setting))
    covariance, correlation = matrix[0, 1], matrix[0, 1] / np.sqrt(matrix.diagonal().prod())
    if not tails < _TAIL_TOLERANCE:
        warn("A law has so heavy a tail that a variance may be infinite, so the covariance is NaN.")
        covariance = correlation = np.nan
    true = -np.log(survival)
    return InducedCensoring(
        float(covariance), float(correlation), _bias_table(q, true, true + more)
    )
