"""Paths as rows at risk on a model's clock, with candidates for transitions of unknown time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.multistate.path_checks import take_rows
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.survival.empty_stretches import Stretches, empty_stretches
from jaxcost.data.time import distinct_times
from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags, Floats, Indices

MOST_CANDIDATES = 500_000


class Clocked(NamedTuple):
    """Each array is [row at risk]."""

    row: Indices
    """The row of the paths that it stands for."""
    entry: Floats
    exit: Floats
    candidate: Indices
    """The division of a pair of sojourns that it belongs to, or −1."""

    def select(self, keep: Flags) -> "Clocked":
        """Some of the rows."""
        return Clocked(*(x[keep] for x in self))


def without_empty_cuts(paths: Sojourns) -> Sojourns:
    """Without the rows of no length that are only part of a sojourn.

    Its last row keeps its move.
    """
    closes = paths.last | (paths.to >= 0)
    sojourn: Indices = np.cumsum(closes) - closes
    lasting = paths.start != paths.stop
    keep = lasting | (closes & (np.bincount(sojourn, lasting)[sojourn] == 0))
    if keep.all():
        return paths
    final = np.diff(sojourn[keep], append=len(keep)) > 0
    to = np.where(final, paths.to[closes][sojourn[keep]], -1)
    return take_rows(paths, keep)._replace(to=to)


def on_clock(paths: Sojourns, forward: bool) -> Clocked:
    """The rows in time since the start, or else since their state was entered."""
    origin = 0 if forward else paths.entered()[0]
    size = len(paths.start)
    return Clocked(np.arange(size), paths.start - origin, paths.stop - origin, np.full(size, -1))


def in_instants(paths: Sojourns) -> tuple[Clocked, Floats]:
    """The rows on the forward clock in ranks, and the time of each rank.

    A sojourn of length zero ends one rank after it began, at the same time.
    """
    empty = paths.start == paths.stop
    run = np.cumsum(paths.first | ~empty)
    depth = pd.Series(empty).groupby(run).cumsum().to_numpy()
    depths = np.append(np.where(paths.first, 0, np.roll(depth, 1)), depth)
    times, position = np.unique(np.append(paths.start, paths.stop), return_inverse=True)
    keys, rank = np.unique(position * (depth.max() + 1) + depths, return_inverse=True)
    entry, exit = rank.reshape(2, -1).astype(float)
    rows = on_clock(paths, True)._replace(entry=entry, exit=exit)
    return rows, times[keys // (depth.max() + 1)]


def empty_states(paths: Sojourns) -> Stretches:
    """When each living state has nobody in it on the forward clock, from the first entry on."""
    every, origin = np.arange(paths.living), np.full(paths.living, paths.start.min())
    entry, exit = np.append(paths.start, origin), np.append(paths.stop, origin)
    moves = np.bincount(paths.state, paths.to >= 0, paths.living).astype(float)
    return empty_stretches(entry, exit, np.ones(len(exit)), np.append(paths.state, every), moves)


def halved(paths: Sojourns) -> Sojourns:
    """The paths with each unknown time halfway between its neighbours, for a first guess."""
    middle = (paths.start + np.roll(paths.stop, -1)) / 2
    return paths._replace(
        stop=np.where(np.isnan(paths.stop), middle, paths.stop),
        start=np.where(np.isnan(paths.start), np.roll(middle, 1), paths.start),
    )


def with_candidates(
    paths: Sojourns, states: States, move: Indices, wanted: Flags
) -> tuple[Clocked, Indices]:
    """Rows on the reset clock, with two for each division of the pairs that `wanted` begins.

    A pair may be divided at any length that its transition is seen to have. If none is short
    enough, half of the shortest such pair is added. Also returns each candidate's first row.
    """
    rows, began = on_clock(paths, False), paths.entered()[0]
    whole = np.roll(paths.stop, -1) - began
    firsts, lengths = [], []
    for at in np.unique(move[wanted]):
        pairs = np.flatnonzero(wanted & (move == at))
        seen = rows.exit[(move == at) & ~np.isnan(rows.exit)]
        if not len(seen):
            raise DataError(
                f"No transition {states.transition(at)} has a known time, so a nonparametric fit "
                "cannot place the others. Choose a parametric family for both states."
            )
        support = distinct_times(seen)
        if len(pairs) * len(support) > MOST_CANDIDATES:
            raise DataError(
                f"{len(pairs):,} unknown times of {states.transition(at)} with {len(support):,} "
                "places each are too many for EM. Round the times, or choose a parametric family."
            )
        lead, end = rows.entry[pairs, None], whole[pairs, None]
        fits = ((support > lead) | (lead == 0)) & ~reaches(support, end)
        while not fits.any(axis=1).all():
            extra = ((lead + end) / 2)[~fits.any(axis=1)].min()
            support = np.append(support, extra)
            fits = np.column_stack([fits, (extra >= lead) & (extra <= end)])
        pair, place = np.nonzero(fits)
        firsts.append(pairs[pair])
        lengths.append(support[place])
    first, length = np.concatenate(firsts), np.concatenate(lengths)
    number = np.arange(len(first))
    parts = (
        rows.select(~np.isnan(rows.exit)),
        (first, rows.entry[first], length, number),
        (first + 1, np.zeros(len(first)), whole[first] - length, number),
    )
    return Clocked._make(map(np.concatenate, zip(*parts, strict=True))), first
