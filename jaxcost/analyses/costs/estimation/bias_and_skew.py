"""Warnings that a mean cost is biased by its method, or that its interval covers too seldom."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcost.analyses.results.result import SKEWED
from jaxcost.data.costs.settings import METHODS, CostSettings
from jaxcost.errors import warn
from jaxcost.inference.estimates import Estimates
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables.columns import Floats, some

CONSISTENT = {"lin_history": "zt", "lin_total": "bt"}
"""What each of Lin's estimators equals when censoring falls at the ends of its intervals."""

_TOLERATED_BIAS = 0.2
"""In standard errors. A 95% interval then covers 94.5% of the time."""
_SKEWED_MEAN = 0.3
"""By Edgeworth's expansion, a 95% interval for so skewed an estimate covers about 93%."""
_SKEWED_COSTS = 2.0
"""The skewness of an exponential law."""


def warn_of_naive_method(settings: CostSettings, follow_up: pd.DataFrame) -> tuple[str, ...]:
    """A plain mean is biased if anyone is censored before the horizon."""
    subjects, censored = follow_up["subjects"].sum(), follow_up["censored"].sum()
    if settings.method not in ("available", "complete_case") or not censored:
        return ()
    message = (
        f"method={settings.method!r} is biased here: it {METHODS[settings.method].bias}, and "
        f"censoring ends follow-up before the horizon for {censored:,} of {subjects:,} subjects. "
        "Use the default method, which allows for censoring."
    )
    return (warn(message),)


def warn_of_coarse_intervals(
    settings: CostSettings, arms: Sequence[str], estimates: Estimates, consistent: Floats
) -> tuple[str, ...]:
    """Where one of Lin's estimates is far from the `consistent` one of the same data."""
    gaps = estimates.values - consistent
    in_errors = np.abs(safe_divide(gaps, estimates.se()))
    if in_errors.max() <= _TOLERATED_BIAS:
        return ()
    worst, better = int(in_errors.argmax()), CONSISTENT[settings.method]
    arm, term = divmod(worst, len(gaps) // len(arms))
    place = f" of arm {arms[arm]!r}" if len(arms) > 1 else ""
    message = (
        f"method={settings.method!r} is biased when censoring falls inside its intervals. Here the "
        f"mean {'effect' if term else 'cost'}{place} is {in_errors[worst]:.2f} standard errors "
        f"{'below' if gaps[worst] < 0 else 'above'} that of method={better!r}. Use that method, or "
        "more intervals."
    )
    return (warn(message),)


def influence_skewness(estimates: Estimates) -> tuple[Floats, Floats]:
    """The skewness of each estimate, and the number of subjects or clusters in its sample."""
    skewness, units = [], []
    for scores in estimates.influence():
        squares = scores * scores
        skewness.append(safe_divide((squares * scores).sum(axis=0), squares.sum(axis=0) ** 1.5))
        units.append(np.full(scores.shape[1], len(scores)))
    return np.concatenate(skewness), np.concatenate(units)


def warn_of_skew(
    names: Sequence[str], skewness: Floats, units: Floats, remedy: str | None
) -> tuple[str, ...]:
    """Name the mean costs whose estimates are too skewed for a normal interval."""
    skewed = (skewness > _SKEWED_MEAN) & (skewness * np.sqrt(units) > _SKEWED_COSTS)
    if not skewed.any():
        return ()
    named = [repr(name) for name, flagged in zip(names, skewed, strict=True) if flagged]
    place = f" for {some(named)}" if len(names) > 1 else ""
    message = (
        f"{SKEWED}{place}: the estimate of the mean has a skewness of "
        f"{'up to ' if skewed.sum() > 1 else ''}{skewness[skewed].max():.2f}, so its interval is "
        "likely to lie too low."
    )
    message += f" Use {remedy} with interval='studentized'." if remedy else ""
    if len(names) > 1:
        message += " A difference between groups of like size and skew is much less affected."
    return (warn(message),)


def warn_of_skewed_means(
    names: Sequence[str], estimates: Estimates, each: int = 1, remedy: str = "a bootstrap"
) -> tuple[str, ...]:
    """`warn_of_skew`, if there are `each` estimates to a name, of which the first is a cost."""
    if estimates.interval == "studentized":
        return ()
    skewness, units = influence_skewness(estimates)
    return warn_of_skew(names, skewness[::each], units[::each], remedy)
