"""Which survival fits are of the same patients.

Ids settle it, unless they plainly only number the rows. Without them, rows with the same label are
one patient only if the times bear that out: they are equal, or each patient's inner time is at most
the outer one, which chance would not give.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.extrapolation.records import Basis
from jaxcost.errors import DataError
from jaxcost.inference.models.row_labels import same_times, shared
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats, Indices, ids_as_text

_SLIPS, _STRANGERS = 0.02, 0.1
"""The share of patients whose times may be out of order, if rows are matched by label and by id."""
_TELLING = 5
"""So many would have to be out of order by chance, for their being in order to show anything."""
_TIED, _SORTED = 0.1, 0.9


class Match(NamedTuple):
    """The rows of two fits that are of the same patients, and how that is known or why not."""

    inner: Indices
    outer: Indices
    how: str
    doubtful: bool = False
    disordered: int = 0


def _apart(why: str, *, doubtful: bool = True) -> Match:
    return Match(np.zeros(0, int), np.zeros(0, int), why, doubtful)


def ends_of(basis: Basis) -> Floats:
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


def match(
    inner: Basis, outer: Basis, names: tuple[str, str] | None = None, stated: bool | None = None
) -> Match:
    """Of two fits, with the states of their curves if they are a partitioned model's.

    Those of one curve share their times.
    """
    first, second = inner.spells, outer.spells
    one_curve = names is not None and names[0] == names[1]
    if stated is False and not one_curve:
        return _apart("as stated", doubtful=False)
    by_id = first.ids is not None and second.ids is not None
    keys = [ids_as_text(x.ids) if by_id else x.frame.index for x in (first, second)]
    here, there = shared(*keys)
    if not len(here):
        return _apart(f"they share no {'id' if by_id else 'row label'}", doubtful=not by_id)
    earlier, later = ends_of(inner)[here], ends_of(outer)[there]
    how = "id" if by_id else "row label"
    if same_times(earlier, later):
        return Match(here, there, how)
    disordered = int((~reaches(later, earlier)).sum())
    if by_id and not stated and len(here) >= _TELLING and _sorted(earlier, later):
        return _apart("both tables are sorted by time, so their ids seem only to number the rows")
    if by_id and not stated and disordered > _STRANGERS * len(here):
        if names is None:
            raise DataError(
                f"The fits share {len(here):,} ids, but their times are neither equal nor in one "
                "order. If they are of different patients, give them different ids."
            )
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
    return Match(here, there, how, disordered=disordered)


def people_of(bases: Sequence[Basis], matches: Mapping[tuple[int, int], Match]) -> list[Indices]:
    """[fit][row] A number for each patient. `matches` are by their inner and their outer fit."""
    people, size = [], 0
    for spells in (x.spells for x in bases):
        own = np.arange(len(spells.exit)) if spells.ids is None else pd.factorize(spells.ids)[0]
        people.append(size + own)
        size += int(own.max()) + 1
    person = np.arange(size)
    for (inner, outer), found in matches.items():
        pair = person[people[inner][found.inner]], person[people[outer][found.outer]]
        merged = np.arange(size)
        merged[np.maximum(*pair)] = np.minimum(*pair)
        person = merged[person]
    return [person[x] for x in people]
