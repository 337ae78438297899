"""The gaps between a subject's events, weighted so that each subject counts once."""

from collections.abc import Collection

import numpy as np

from jaxcost import arguments
from jaxcost.data.recurrent.container import RecurrentData, history_of
from jaxcost.data.recurrent.model_rows import subject_spells
from jaxcost.data.survival.spells import Spells
from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import Floats, Indices, count, some

_DRIFT_Z = 2.576
"""A two-sided test at 1%."""
_DRIFT_SHARE = 0.03
"""The share of all subjects by which rises and falls must differ, for the curve to feel it."""


def gap_spells(
    data: RecurrentData,
    names: Collection[str],
    events: str,
    cluster: str | None,
    *,
    costed: bool = False,
) -> tuple[Spells, Floats | None, tuple[str, ...]]:
    """One row per complete gap, or per subject with none; each row's cost; and any warnings.

    A subject's last, unfinished gap tends to be long, so it counts only if it is also their first.
    If the analysis is `costed`, the costs must keep one law from event to event, as the gaps must.
    """
    people, subject, time, notes = subject_spells(data, names, cluster)
    history = history_of(data)
    assert people.cluster is not None
    if history.entry.any():
        raise DataError(
            f"Follow-up starts after time zero for id {some(history.ids[history.entry > 0])}, so "
            "their first gap is not known. Count time from each subject's first event."
        )
    first = np.diff(subject, prepend=-1) > 0
    keep = first | (arguments.choice("events", events, ("all", "first")) == "all")
    gap = np.where(first, time, np.diff(time, prepend=0))[keep]
    number = np.bincount(subject[keep], minlength=len(people.exit))
    idle = np.flatnonzero(number == 0)
    owner = np.append(subject[keep], idle)
    if people.event.any():
        deaths = count(int(people.event.sum()), "death")
        message = f"The gaps take {deaths} as censoring, and so describe a world without death."
        notes += (warn(message),)
    drift = _warn_of_drift(gap, number, "gap is longer", "shorter")
    if costed and history.cost is not None and not drift:
        drift = _warn_of_drift(history.cost[keep], number, "cost is higher", "lower")
    spells = people._replace(
        frame=people.frame.iloc[owner],
        entry=None,
        exit=np.append(gap, people.exit[idle]),
        event=np.arange(len(owner)) < len(gap),
        weight=1 / np.maximum(number, 1)[owner],
        closed=None,
        cluster=people.cluster[owner],
    )
    cost = None if history.cost is None else np.append(history.cost[keep], np.zeros(len(idle)))
    return spells, cost, notes + drift


def _warn_of_drift(values: Floats, number: Indices, more: str, less: str) -> tuple[str, ...]:
    """A sign test of each subject's last value against their first; they have `number` each.

    Under one law a subject's complete gaps are exchangeable, however follow-up cuts them off.
    """
    last = np.cumsum(number)[number > 1] - 1
    final, first = values[last], values[last - number[number > 1] + 1]
    differs = ~np.isclose(final, first, rtol=1e-9, atol=0)
    up, down = int((differs & (final > first)).sum()), int((differs & (final < first)).sum())
    if abs(up - down) <= max(_DRIFT_Z * np.sqrt(up + down), _DRIFT_SHARE * len(number)):
        return ()
    message = (
        f"The last complete {more} than the first for {count(up, 'subject')}, and {less} for "
        f"{down:,}. The estimate assumes one law from event to event, and is a blend of several. "
        "Use events='first', or recurrent_model with clock='gap' and strata='count'."
    )
    return (warn(message),)
