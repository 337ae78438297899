"""The gaps between a subject's events, weighted so that each subject counts once."""

from collections.abc import Collection

import numpy as np

from jaxcost import arguments
from jaxcost.data.columns import Floats, count, some
from jaxcost.data.spells import Spells
from jaxcost.data.visit_spells import subject_spells
from jaxcost.data.visits import RecurrentData
from jaxcost.errors import DataError, warn


def gap_spells(
    data: RecurrentData, names: Collection[str], events: str, cluster: str | None
) -> tuple[Spells, Floats | None, tuple[str, ...]]:
    """One row per complete gap, or per subject with none; each row's cost; and any warnings.

    A subject's last, unfinished gap tends to be long, so it counts only if it is also their first.
    """
    people, subject, time, notes = subject_spells(data, names, cluster)
    history = data._history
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
        notes += (
            warn(f"The gaps take {deaths} as censoring, and so describe a world without death."),
        )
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
    return spells, cost, notes
