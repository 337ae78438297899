"""Paths as the weighted estimators of quality-adjusted lifetime take them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.time import index_times
from jaxcost.errors import DataError
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.kernels.multistate.weighted_qal import QalSample, TwoSojourns
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.product_limit import FollowUp, reaches
from jaxcost.tables.columns import Flags, Floats, Indices

_LARGEST_TABLE = 2**24


class Seen(NamedTuple):
    """The QAL that was seen. The first five are [row], the next four [subject]."""

    subject: Indices
    start: Floats
    stop: Floats
    state: Indices
    gained: Floats
    """[row, 2] At its start and at its end."""
    total: Floats
    end: Floats
    complete: Flags
    accruing: Flags
    utilities: Floats | Accrual

    def known_at(self, q: float) -> Floats:
        """[subject] When QAL passes q, or else follow-up ends."""
        rows = (self.gained[:, 0] <= q) & (self.gained[:, 1] > q)
        time = self.end.copy()
        start, state, rest = self.start[rows], self.state[rows], q - self.gained[rows, 0]
        if isinstance(own := self.utilities, Accrual):
            rest += _read(own.nodes, own.gained, state, start)
            time[self.subject[rows]] = _read(own.gained, own.nodes, state, rest)
        else:
            time[self.subject[rows]] = start + rest / own[state]
        return time


def _read(xs: Any, ys: Any, state: Indices, x: Floats) -> Floats:
    """[row] Interpolate in each row's own state's table."""
    found = np.zeros(len(x))
    for at, table in enumerate(zip(*np.broadcast_arrays(xs, ys), strict=True)):
        found[state == at] = np.interp(x[state == at], *table)
    return found


def see(paths: Sojourns, utilities: Floats | Accrual, horizon: float) -> Seen:
    """Follow each path up to the horizon."""
    if (unknown := np.isnan(paths.stop)).any():
        raise DataError(
            f"A weighted estimate needs the time of every transition, but {paths.who(unknown)} "
            "lacks one. Use multistate, which allows for that."
        )
    if (late := paths.first & (paths.start > 0)).any():
        raise DataError(
            f"A weighted estimate needs every path from time zero, but {paths.who(late)} begins "
            "later. Use multistate with clock='forward'."
        )
    start, stop = (np.minimum(x, horizon) for x in (paths.start, paths.stop))
    state, last = paths.state, paths.last
    final = np.where(paths.to >= 0, paths.to, state)[last]
    if isinstance(utilities, Accrual):
        nodes, table, rates = map(np.asarray, utilities)
        gain = _read(nodes, table, state, stop) - _read(nodes, table, state, start)
        cell = np.searchsorted(nodes, stop[last] * (1 + TIME_TOLERANCE), "right") - 1
        accruing = pad(rates, len(paths.names))[final, cell] > 0
    else:
        gain = utilities[state] * (stop - start)
        accruing = pad(utilities, len(paths.names))[final] > 0
    after = pd.Series(gain).groupby(paths.subject).cumsum().to_numpy()
    gained = np.column_stack([np.where(paths.first, 0, np.roll(after, 1)), after])
    complete = (final >= paths.living) | reaches(paths.stop[last], horizon)
    ends = after[last], stop[last], complete, accruing
    return Seen(paths.subject, start, stop, state, gained, *ends, utilities)


def qal_sample(seen: Seen, slots: int) -> QalSample:
    """The arrays of the Zhao-Tsiatis estimates, with `slots` weights."""
    times, rows = np.unique(seen.end[~seen.complete]), bucket(len(seen.subject))
    first, last = (np.searchsorted(times, x, side="right") for x in (seen.start, seen.stop))
    first[np.diff(seen.subject, prepend=-1) != 0] = 0
    if isinstance(own := seen.utilities, Accrual):
        table, utility = own, np.eye(len(own.gained), dtype=float)[seen.state]
        since = _read(own.nodes, own.gained, seen.state, seen.start)
    else:
        table, utility = None, own[seen.state]
        since = utility * seen.start
    level = seen.gained[:, 0] - since
    cell = np.searchsorted(times * (1 + TIME_TOLERANCE), seen.end)
    arrays: list[Any] = [pad(times, bucket(len(times)), 2 * seen.end.max() + 1)]
    arrays += [pad(x, rows) for x in (seen.subject, level, utility, first, last, seen.gained)]
    arrays += [pad(x, slots) for x in (seen.total, seen.complete, seen.accruing, cell)]
    return QalSample(*arrays)._replace(table=table)


def lifetimes(time: Floats, event: Flags, slots: int) -> FollowUp:
    """Times that may be censored, with `slots` weights."""
    times, cell = index_times(time)
    return FollowUp(pad(times, bucket(len(times)), times[-1]), pad(cell, slots), pad(event, slots))


def two_sojourns(
    paths: Sojourns, states: States, utilities: Floats, slots: int, tabled: bool
) -> TwoSojourns:
    """The arrays of the estimates from the joint law of two sojourns."""
    first = paths.state[0]
    if paths.living != 2 or states.graph.longest != 2 or (paths.state[paths.first] != first).any():
        raise DataError(
            "This method is for one initial state and one illness, with no recovery. Use 'zt'."
        )
    own = paths.state == first
    leaves = own & (paths.last | ~np.roll(own, -1))
    x, end = paths.stop[leaves], paths.stop[paths.last]
    moved, dead = paths.to[leaves] >= 0, paths.to[paths.last] >= paths.living
    parts = [
        lifetimes(time, event, slots) for time, event in ((x, moved), (end - x, dead), (end, dead))
    ]
    if tabled and len(parts[0].edges) * len(parts[1].edges) > _LARGEST_TABLE:
        raise DataError(
            "The Wang-Wells estimate holds a table of both sojourns' distinct lengths, and these "
            "are too many. Round the times, or use 'lsy' or 'zt'."
        )
    return TwoSojourns(parts[0], parts[1], parts[2], utilities[[first, 1 - first]])
