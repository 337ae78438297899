"""The patients of a partitioned model's fits, and what is said of how they were joined."""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.extrapolation.joining import doubts_of_counts
from jaxcost.analyses.survival.extrapolation.matching import Match, ends_of, match, people_of
from jaxcost.analyses.survival.extrapolation.records import Basis
from jaxcost.errors import DataError, warn
from jaxcost.inference.models.populations import Population, join
from jaxcost.inference.models.row_labels import Marks
from jaxcost.tables.columns import Indices, count, ids_as_text


class Patients(NamedTuple):
    """Everyone in the fits."""

    population: Population | None
    """None if nothing was fitted."""
    positions: list[Indices]
    """[fit] The place of each of its rows among all, padded with −1."""
    joined: bool
    """Whether anyone is in more than one fit."""
    sentences: list[str]
    """What was done, for each pair of curves."""
    warnings: tuple[str, ...]


def _account(inner: str, outer: str, matches: list[Match], stated: bool | None) -> tuple[str, Any]:
    """A sentence on the fits of two curves, and any warning."""
    pair, size = f"{inner!r} and {outer!r}", max(len(x.inner) for x in matches)
    best = next(x for x in matches if len(x.inner) == size)
    if size:
        said = f"The fits for {pair} share {count(size, 'patient')}, matched by {best.how}"
        note = (
            f"{said}, but {best.disordered:,} of them are followed longer for {inner!r}. Nobody "
            "can leave an inner curve later than an outer one, so check those times."
        )
        return said, note if best.disordered else None
    if stated:
        raise DataError(
            f"same_patients is True, but the fits for {pair} cannot be matched: {best.how}. Give "
            "both the same id=."
        )
    said = f"The fits for {pair} are taken to be of different patients: {best.how}"
    note = (
        f"{said}. If they are of the same patients, the errors leave out their correlation: give "
        "both fits id=. To confirm that they are not, give same_patients=False."
    )
    return said, note if best.doubtful else None


def _population(bases: Sequence[Basis], people: list[Indices], outermost: Sequence[int]) -> Any:
    """All the patients as one population, and where each fit's rows are in it."""
    own = [x.population._replace(ids=y, ends=None) for x, y in zip(bases, people, strict=True)]
    plan, positions, _ = join(own)
    size = 1 + max(int(x.max()) for x in positions)
    ids, ends, marks = np.full(size, None, object), np.full(size, np.nan), []
    for at in reversed(range(len(bases))):
        spells = bases[at].spells
        subject = positions[at][: len(spells.exit)]
        marks.append(Marks(spells.frame.index, spells.exit, subject))
        if at in outermost:
            ends[subject] = ends_of(bases[at])
        if spells.ids is not None:
            # An id that two patients have, by what was stated, is kept for the outer fit's.
            free = ~(text := ids_as_text(spells.ids)).isin(ids)
            ids[subject[free]] = text[free]
    named = ids if pd.notna(ids).any() else None
    clusters = None if plan.unit is None else np.asarray(plan.unit)[:size]
    return Population(named, size, clusters, ends, plan, tuple(marks)), positions


def patients_of(
    bases: Sequence[Basis], curves: Mapping[str, Sequence[int]], stated: bool | None
) -> Patients:
    """The patients of the fits.

    Args:
        bases: The distinct fits, in the order in which the curves first use them.
        curves: For each state, the places of its curve's fits among those.
        stated: The argument `same_patients`.
    """
    if not bases:
        return Patients(None, [], False, [], ())
    home = {at: name for name, own in list(curves.items())[::-1] for at in own}
    matches = {
        (a, b): match(bases[a], bases[b], (home[a], home[b]), stated)
        for a, b in combinations(range(len(bases)), 2)
    }
    fitted, sentences, notes = [x for x in curves.items() if x[1]], [], []
    for (inner_name, inners), (outer_name, outers) in pairwise(fitted):
        between = [x for (a, b), x in matches.items() if a in inners and b in outers]
        if between and not set(inners) & set(outers):
            said, note = _account(inner_name, outer_name, between, stated)
            sentences.append(said)
            notes += [note] if note else []
    joined = any(len(x.inner) for x in matches.values())
    notes += doubts_of_counts(bases) if joined else []
    outermost = list(curves.values())[-1]
    population, positions = _population(bases, people_of(bases, matches), outermost)
    return Patients(population, positions, joined, sentences, tuple(map(warn, notes)))
