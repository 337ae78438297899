"""Amounts that will be added up, but seem to hold the total so far."""

import re
from typing import Any

import numpy as np

from jaxcost.tables.checks.repeats import first_subjects, total_doubts
from jaxcost.tables.columns import Floats, Indices, count, some

_NAMED = re.compile(r"(?<![a-z])(?:[ck]um|ac?cumul|running|ytd)|to.?date|so.?far", re.IGNORECASE)
_FEWEST_RISES, _FEWEST_SUBJECTS, _TARIFFS = 20, 5, 10
_FALLS = 0.05
"""The share of a running total's changes that refunds may turn into falls."""
_INDEXED = 1.15
"""Prices that follow inflation rise by less than this factor at each step."""


def sum_doubts(
    name: Any, subject: Indices, amount: Floats, time: Floats | None = None, what: str = "cost"
) -> list[str]:
    """Messages if amounts that will be added up hold their subject's total, or that so far."""
    chosen = first_subjects(subject)
    repeated = total_doubts(name, subject[chosen], amount[chosen], what)
    return repeated + running_doubts(name, subject, amount, time)


def running_doubts(
    name: Any, subject: Indices, amount: Floats, time: Floats | None = None
) -> list[str]:
    """A message if amounts hardly ever fall within a subject, by `time` or else from row to row."""
    chosen = first_subjects(subject)
    subject, amount = subject[chosen], amount[chosen]
    when = np.arange(len(subject), dtype=float) if time is None else time[chosen]
    order = np.lexsort((when, subject))
    subject, amount, when = subject[order], amount[order], when[order]
    follows = np.diff(subject, prepend=-1) == 0
    before, length = np.roll(amount, 1), when - np.where(follows, np.roll(when, 1), 0)
    # After a zero, a total and an amount of its own are the same.
    steps = follows & (length > 0) & (before > 0) & ~np.isclose(amount, before, 1e-9, 0)
    rises, falls = np.flatnonzero(steps & (amount > before)), int((steps & (amount < before)).sum())
    if not len(rises) or falls > _FALLS * (len(rises) + falls):
        return []
    if not _NAMED.search(str(name)):
        growth = amount[rises] / before[rises]
        tariffs = len(np.unique(amount)) < _TARIFFS and np.ptp((amount - before)[rises]) > 1e-6
        if (
            len(rises) < _FEWEST_RISES
            or (np.bincount(subject[rises]) > 1).sum() < _FEWEST_SUBJECTS
            or tariffs
            or len(np.unique(subject[rises][growth > _INDEXED]))
            < 0.05 * len(np.unique(subject[rises]))
            or (time is not None and _by_length(growth, length[rises], length[rises - 1]))
        ):
            return []
    example = amount[subject == np.bincount(subject[rises]).argmax()][:4]
    return [
        f"column {name!r} looks like a running total: within subjects it rises "
        f"{count(len(rises), 'time')} and falls {count(falls, 'time')}, and one subject's values "
        f"begin {some(example)}. They are all added up. If each includes the "
        "earlier ones, give the differences between them instead."
    ]


def _by_length(growth: Floats, length: Floats, earlier: Floats) -> bool:
    """Whether amounts grow only as their periods do, as with visits at 1, 3, 6 and 12 months."""
    longer = (length > 1.1 * earlier).mean() > 0.9
    return bool(longer and np.median(growth * earlier / length) < _INDEXED)
