"""Telling whether fits that were given no ids are of the same subjects, by their tables' rows."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcost.errors import warn
from jaxcost.inference.models.populations import Population

_AGREEING = 0.98
"""With this share of their times equal, rows that have the same labels are the same rows."""


class Marks(NamedTuple):
    """What the rows of one fit are known by. Each field is [row]."""

    labels: Any
    """A pandas index."""
    times: NDArray[Any]
    subject: NDArray[Any]
    """Its place in a population."""


def shared(one: Any, other: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """The places in two pandas indexes of the labels that are in both. Repeats pair off in turn."""
    import pandas as pd

    if one.equals(other):
        return np.arange(len(one)), np.arange(len(one))
    codes = pd.factorize(one.to_flat_index().append(other.to_flat_index()))[0]
    keys = [
        pd.Index(own + len(codes) * pd.Series(own).groupby(own).cumcount().to_numpy())
        for own in np.split(codes, [len(one)])
    ]
    places = keys[1].get_indexer(keys[0])
    return np.flatnonzero(places >= 0), places[places >= 0]


def same_times(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """Whether paired times are those of one outcome in the same people.

    Ties at the last time say nothing, since two trials may have one cut-off.
    """
    if not len(one):
        return False
    equal = np.isclose(one, other, 1e-6, 0)
    telling = equal[~equal | (one < one.max() * (1 - 1e-6))]
    return bool(not len(telling) or telling.mean() >= _AGREEING)


def recognised(populations: Sequence[Population]) -> tuple[list[Population], tuple[str, ...]]:
    """The populations with ids for those who have only `marks`, one for each person; and warnings.

    Such a subject's id is None. Two are one if their rows have the same labels, in fits whose
    times agree.
    """
    found, notes = list(populations), []
    unnamed = {
        at: np.ones(x.size, bool) if x.ids is None else np.equal(x.ids, np.array(None))
        for at, x in enumerate(found)
        if x.marks
    }
    if len(found) == 1 and found[0].ids is None:
        return found, ()
    order = sorted(unnamed, key=lambda at: unnamed[at].mean())
    for count, at in enumerate(order):
        own, blank = found[at], unnamed[at]
        if not blank.any():
            continue
        ids = np.array([f"row {k:09d} of fit {at}" for k in range(own.size)], object)
        for earlier in (found[k] for k in order[:count]):
            overlap = linked = False
            for mine, theirs in product(own.marks, earlier.marks):
                here, there = shared(mine.labels, theirs.labels)
                overlap |= bool(len(here))
                if same_times(mine.times[here], theirs.times[there]):
                    ids[mine.subject[here]], linked = earlier.ids[theirs.subject[there]], True
            if overlap and not linked:
                notes.append(
                    "The survival fits of the strategies have the same row labels but other times, "
                    "so they are taken to be of different patients. To be sure, fit them with id=."
                )
        found[at] = own._replace(ids=ids if own.ids is None else np.where(blank, ids, own.ids))
        if blank.all() and len(unnamed) < len(found):
            notes.append(
                "The survival fits have no ids, so their patients are taken to be different from "
                "those of the other fits, such as cost regressions. If any are the same, the "
                "errors are wrong. Give id= to parametric_survival."
            )
    return found, tuple(map(warn, dict.fromkeys(notes)))
