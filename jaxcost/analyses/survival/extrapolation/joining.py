"""The fits behind some curves under one set of weights, so that their correlation counts."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxcost.analyses.survival.extrapolation.matching import match, people_of
from jaxcost.analyses.survival.extrapolation.records import Basis
from jaxcost.errors import DataError, warn
from jaxcost.inference.covariances import covariance_of, root_of
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.models.populations import join, summed_into
from jaxcost.inference.models.row_labels import shared
from jaxcost.inference.samples import Sample
from jaxcost.kernels.numerics.composing import Placed, Together
from jaxcost.tables.columns import Floats, Indices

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
        people, doubts = _matched(bases)
        pairs = zip(bases, people, strict=True)
        plan, places, notes = join([own.population._replace(ids=x) for own, x in pairs])
        notes += tuple(map(warn, dict.fromkeys(doubts)))
        placed = Together(tuple(map(Placed, estimates)))
        sample = Sample(placed, list(zip(arrays, places, strict=True)), plan)
        each = zip(bases, plans, places, strict=True)
        scores = np.vstack([summed_into(plan, own, at, x.influence.T) for x, own, at in each]).T
    notes += tuple(map(warn, doubts_of_counts(bases)))
    root, influence = root_of(covariance_of(scores)), Deferred(np.asarray, scores)
    return Joint(parameters, sample, root, influence, joint_errors(bases), notes)


def doubts_of_counts(bases: Sequence[Basis]) -> list[str]:
    """What to warn of, if one of these joined fits took its weights as counts of patients."""
    counted = any(x.spells.weight.max() > 1 and "model" in x.errors for x in bases)
    return [_COUNTED_ROWS] if counted else []


def cluster_of(bases: Sequence[Basis]) -> str | None:
    """The column of clusters, in the first fit that has one."""
    return next(filter(None, (x.spells.cluster_name for x in bases)), None)


def joint_errors(bases: Sequence[Basis]) -> str:
    """The kind of errors that joined fits have, in words."""
    cluster = cluster_of(bases)
    return "robust errors of the fits together" + (f", clustered by {cluster}" if cluster else "")


def _matched(bases: Sequence[Basis]) -> tuple[list[Indices], list[str]]:
    """Each fit's patients as numbers, and why those of some fits may be wrongly kept apart."""
    if len({own.spells.ids is None for own in bases}) > 1:
        raise DataError(f"One of the fits knows its patients' ids, and another does not. {_REMEDY}")
    order = np.argsort([own.spells.exit.mean() for own in bases], kind="stable").tolist()
    matches = {(a, b): match(bases[a], bases[b]) for a, b in combinations(order, 2)}
    doubts = []
    for (a, b), found in matches.items():
        inner, outer = bases[a].spells, bases[b].spells
        apart = f"The fits are taken to be of different patients: {found.how}."
        if not found.doubtful:
            continue
        if inner.ids is not None or len(shared(inner.frame.index, outer.frame.index)[0]):
            doubts.append(f"{apart} {_REMEDY}")
        elif len(inner.exit) == len(outer.exit) >= _ENOUGH:
            paired = np.mean(inner.exit <= outer.exit) >= _ORDERED
            like = "But row by row their times look like two endpoints of the same ones."
            doubts += [f"{apart} {like} {_REMEDY}"] if paired else []
    return people_of(bases, matches), doubts
