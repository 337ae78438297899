"""The fits behind some curves under one set of weights, so that their correlation counts."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.extrapolation.records import Basis
from jaxcost.errors import DataError, warn
from jaxcost.inference.covariances import covariance_of, root_of
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.populations import join, summed_into
from jaxcost.inference.samples import Sample
from jaxcost.kernels.numerics.composing import Placed, Together
from jaxcost.tables.columns import Floats

_ORDERED = 0.95
"""If one time is no later than the other in this share of rows, they are one patient's."""
_ENOUGH = 30
"""The rows from which that would not happen by chance."""
_REMEDY = "Name a column of ids as id= in each fit, with different ids for different people."
_COUNTED_ROWS = (
    "The errors of several fits together take each row as one patient, whatever its weight. If "
    "the weights are counts, repeat the rows instead."
)


class Joint(NamedTuple):
    """Several fits as one."""

    parameters: tuple[Floats, ...]
    sample: Sample
    """From the weights of all subjects to a vector for each fit."""
    root: Floats
    """[source, parameter] Of the covariance of all the parameters, end to end."""
    influence: Callable[[], Floats]
    """Gives that [unit, parameter]."""
    errors: str
    warnings: tuple[str, ...]


def join_bases(bases: Sequence[Basis]) -> Joint:
    """One fit keeps its own kind of errors. Several get robust ones, from their joint influence."""
    parameters, first = tuple(own.parameters for own in bases), bases[0]
    if len(bases) == 1:
        estimate, prepared, plan = first.sample
        sample = Sample(Together((estimate,)), [prepared], plan)
        influence = Deferred(getattr, first, "influence")
        return Joint(parameters, sample, root_of(first.covariance), influence, first.errors, ())
    estimates, arrays, plans = zip(*(own.sample for own in bases), strict=True)
    notes: tuple[str, ...] = ()
    if all(own.spells is first.spells for own in bases):
        sample = Sample(Together(estimates), list(arrays), plans[0])
        scores = np.hstack([own.influence for own in bases])
    else:
        doubts = [text for pair in combinations(bases, 2) for text in _doubts(*pair)]
        plan, places, notes = join([own.population for own in bases])
        notes += tuple(map(warn, dict.fromkeys(doubts)))
        placed = Together(tuple(map(Placed, estimates)))
        sample = Sample(placed, list(zip(arrays, places, strict=True)), plan)
        each = zip(bases, plans, places, strict=True)
        scores = np.vstack([summed_into(plan, own, at, x.influence.T) for x, own, at in each]).T
    counts = (x.spells.weight.max() > 1 and "model" in x.errors for x in bases)
    notes += (warn(_COUNTED_ROWS),) if any(counts) else ()
    clustered = next(filter(None, (own.spells.cluster_name for own in bases)), None)
    errors = f"robust errors of the fits together{f', clustered by {clustered}' * bool(clustered)}"
    root = root_of(covariance_of(scores))
    return Joint(parameters, sample, root, Deferred(np.asarray, scores), errors, notes)


def _ordered(first: Floats, second: Floats) -> bool:
    return bool(max(np.mean(first >= second), np.mean(first <= second)) >= _ORDERED)


def _doubts(first: Basis, second: Basis) -> list[str]:
    """Why row labels may not tell rightly which patients two fits share."""
    if (first.spells.ids is None) != (second.spells.ids is None):
        raise DataError(f"One of the fits knows its patients' ids, and another does not. {_REMEDY}")
    if first.spells.ids is not None:
        return []
    here = pd.Index(first.population.ids).get_indexer(second.population.ids)
    here, there = here[here >= 0], np.flatnonzero(here >= 0)
    if len(here) == 0:
        exits = first.spells.exit, second.spells.exit
        paired = len(exits[0]) == len(exits[1]) >= _ENOUGH and _ordered(*exits)
        message = (
            "The fits share no row labels, so their patients are taken to be different people. "
            f"But row by row their times look like two endpoints of the same ones. {_REMEDY}"
        )
        return [message] if paired else []
    left, right = first.spells.frame, second.spells.frame
    agree = {
        name: left[name].iloc[here].astype(str).tolist()
        == right[name].iloc[there].astype(str).tolist()
        for name in left.columns.intersection(right.columns)
    }
    for name in (*first.columns, *second.columns):
        if not agree.get(name, True):
            raise DataError(
                f"The fits share {len(here):,} row labels, but those rows differ in {name!r}, so "
                f"they are not the same patients. {_REMEDY}"
            )
    ordered = _ordered(first.spells.exit[here], second.spells.exit[there])
    if ordered or (len(agree) > 1 and all(agree.values())):
        return []
    return [
        f"The fits seem to be of different tables, but share {len(here):,} row labels. Rows with "
        f"one label are taken to be one patient. {_REMEDY}"
    ]
