"""Which fits of a partitioned model are of the same patients.

Ids settle it. Without them, rows with the same label are one patient only if the times bear that
out: each patient's inner time is at most the outer one, which chance would not give.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.extrapolation.records import Basis
from jaxcost.errors import DataError, warn
from jaxcost.inference.populations import Population, join
from jaxcost.inference.row_labels import Marks, same_times, shared
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats, Indices, count, show

_SLIPS, _STRANGERS = 0.02, 0.1
"""The share of patients whose times may be out of order, if rows are matched by label and by id."""
_TELLING = 5
"""So many would have to be out of order by chance, for their being in order to show anything."""
_TIED, _SORTED = 0.1, 0.9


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


class _Match(NamedTuple):
    """The rows of two fits that are of the same patients, and how that is known or why not."""

    inner: Indices
    outer: Indices
    how: str
    doubtful: bool = False
    disordered: int = 0


def _apart(why: str, *, doubtful: bool = True) -> _Match:
    return _Match(np.zeros(0, int), np.zeros(0, int), why, doubtful)


def _spelled(ids: pd.Index) -> pd.Index:
    """As text, so that 3, 3.0 and "3" are one."""
    return pd.Index(list(map(show, ids)))


def _ends(basis: Basis) -> Floats:
    """[row] When the follow-up of its patient ends."""
    spells = basis.spells
    if spells.ids is None or spells.ids.is_unique:
        return spells.exit
    return pd.Series(spells.exit).groupby(spells.ids).transform("max").to_numpy()


def _doubt(inner: Floats, outer: Floats, disordered: int) -> str | None:
    """Why times that are paired by their rows' labels may not be those of the same patients."""
    by_chance = np.searchsorted(np.sort(outer), inner).sum() / len(outer)
    if disordered >= _TELLING and reaches(inner, outer).mean() >= 1 - _SLIPS:
        return "the inner time is never the earlier, so the curves seem to be in the wrong order"
    if disordered > max(_SLIPS * len(inner), 1) or disordered > by_chance / 4:
        return (
            f"the inner time is the later in {disordered:,} of the {len(inner):,} rows with the "
            "same label"
        )
    if _sorted(inner, outer):
        return "both tables are sorted by time, as those read from published curves are"
    # Ties at the last time may be only a cut-off that two trials have in common.
    tied = np.isclose(inner, outer, 1e-6, 0) & (outer < outer.max())
    if by_chance >= _TELLING or tied.mean() >= _TIED:
        return None
    return "their times would be in order however the rows were paired"


def _sorted(*times: Floats) -> bool:
    steps = [np.sign(np.diff(x))[np.diff(x) != 0] for x in times]
    return all(len(x) and max((x > 0).mean(), (x < 0).mean()) >= _SORTED for x in steps)


def _match(inner: Basis, outer: Basis, names: tuple[str, str], stated: bool | None) -> _Match:
    """Of two fits, with the states of their curves. Those of one curve share their times."""
    first, second, one_curve = inner.spells, outer.spells, names[0] == names[1]
    if stated is False and not one_curve:
        return _apart("as stated", doubtful=False)
    by_id = first.ids is not None and second.ids is not None
    keys = [_spelled(x.ids) if by_id else x.frame.index for x in (first, second)]
    here, there = shared(*keys)
    if not len(here):
        return _apart(f"they share no {'id' if by_id else 'row label'}", doubtful=not by_id)
    earlier, later = _ends(inner)[here], _ends(outer)[there]
    how = "id" if by_id else "row label"
    if same_times(earlier, later):
        return _Match(here, there, how)
    disordered = int((~reaches(later, earlier)).sum())
    if by_id and not stated and disordered > _STRANGERS * len(here):
        raise DataError(
            f"The fits for {' and '.join(map(repr, dict.fromkeys(names)))} share {len(here):,} "
            f"ids, but for {disordered:,} of them the first's time is the later. Give the curves "
            "from the innermost to overall survival. If the fits are of different patients, give "
            "them different ids, or same_patients=False."
        )
    if not by_id and one_curve:
        return _apart("their times differ")
    if not (by_id or stated) and (why := _doubt(earlier, later, disordered)):
        return _apart(why)
    return _Match(here, there, how, disordered=disordered)


def _account(inner: str, outer: str, matches: list[_Match], stated: bool | None) -> tuple[str, Any]:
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
            ends[subject] = _ends(bases[at])
        if spells.ids is not None:
            # An id that two patients have, by what was stated, is kept for the outer fit's.
            free = ~(text := _spelled(spells.ids)).isin(ids)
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
    people, size = [], 0
    for spells in (x.spells for x in bases):
        own = np.arange(len(spells.exit)) if spells.ids is None else pd.factorize(spells.ids)[0]
        people.append(size + own)
        size += int(own.max()) + 1
    matches, person = {}, np.arange(size)
    for inner, outer in combinations(range(len(bases)), 2):
        match = _match(bases[inner], bases[outer], (home[inner], home[outer]), stated)
        matches[inner, outer] = match
        person[people[outer][match.outer]] = person[people[inner][match.inner]]
    fitted, sentences, notes = [x for x in curves.items() if x[1]], [], []
    for (inner_name, inners), (outer_name, outers) in pairwise(fitted):
        between = [x for (a, b), x in matches.items() if a in inners and b in outers]
        if between and not set(inners) & set(outers):
            said, note = _account(inner_name, outer_name, between, stated)
            sentences.append(said)
            notes += [note] if note else []
    joined = any(len(x.inner) for x in matches.values())
    if joined and any(x.spells.weight.max() > 1 and "model" in x.errors for x in bases):
        notes.append(
            "Joined fits have robust errors, which take each row as one patient whatever its "
            "weight. If the weights are counts of patients, repeat the rows instead."
        )
    outermost = list(curves.values())[-1]
    population, positions = _population(bases, [person[x] for x in people], outermost)
    return Patients(population, positions, joined, sentences, tuple(map(warn, notes)))
