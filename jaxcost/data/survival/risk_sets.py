"""Laying rows out over the event times of their strata."""

from typing import NamedTuple

import numpy as np

from jaxcost.data.survival.spells import Spells
from jaxcost.data.time import distinct_times
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.risk_sets import RiskSets
from jaxcost.tables.blocks import by_blocks, searcher
from jaxcost.tables.columns import Flags, Floats, Indices, Labels


class Cells(NamedTuple):
    """The event times of each stratum, end to end."""

    times: Floats
    """The distinct event times of all strata together."""
    key: Indices
    """[cell] stratum × (number of times + 1) + the time's position."""
    strata: int

    @property
    def stratum(self) -> Indices:
        """[cell]"""
        return self.key // (len(self.times) + 1)

    @property
    def time(self) -> Floats:
        """[cell]"""
        return self.times[self.key % (len(self.times) + 1)]

    @property
    def slots(self) -> int:
        """The padded number of cells, the last of which is the spare."""
        return bucket(len(self.key) + 1)

    def passed(self, stratum: Indices, time: Floats, strictly: Flags | bool = False) -> Indices:
        """How many cells come up to each time in its stratum: before it only, if `strictly`."""
        search = searcher(np.append(self.times, 2 * self.times.max(initial=1)))
        nudged = time * (1 + TIME_TOLERANCE * (1 - 2 * np.asarray(strictly)))
        nudged += np.finfo(float).tiny * np.logical_not(strictly)
        position = by_blocks(lambda block: search(nudged[block]), len(time), np.int32)
        if self.strata == 1 and len(self.key) == len(self.times):
            return position
        return np.searchsorted(self.key, stratum.astype(int) * (len(self.times) + 1) + position)

    def begins(self) -> Indices:
        """[stratum] Its first cell."""
        return np.searchsorted(self.stratum, np.arange(self.strata))

    def latest(self, stratum: Indices, time: Floats) -> Indices:
        """The stratum's last cell at or before each time, or the spare."""
        passed = self.passed(stratum, time)
        cell = np.where(passed > self.begins()[stratum], passed - 1, self.slots - 1)
        return cell.astype(np.int32)

    def up_to(self, cell: Indices) -> Flags:
        """[point, cell] The cells of each point's stratum, up to its own."""
        stratum = pad(self.stratum, self.slots, -1)
        return (self.stratum == stratum[cell, None]) & (np.arange(len(self.key)) <= cell[:, None])


def event_cells(time: Floats, stratum: Indices, strata: int) -> Cells:
    """The cells of events at these times."""
    times = distinct_times(time) if len(time) else time
    if strata == 1:
        return Cells(times, np.arange(len(times)), 1)
    position = np.searchsorted(times, time)
    return Cells(times, np.unique(stratum.astype(int) * (len(times) + 1) + position), strata)


class Layout(NamedTuple):
    """Rows on their cells."""

    cells: Cells
    sets: RiskSets
    events: Indices
    """The rows that end in an event and have weight, in the order of the cells."""
    span: Indices
    """[2, row] The first and last cell at risk; the last is before the first if there is none."""


def lay_out(spells: Spells, strata: Labels, cells: Cells | None = None) -> Layout:
    """The risk sets of the rows, padded; on their own event times unless `cells` is given."""
    stratum, events = strata.codes, np.flatnonzero(spells.event & (spells.weight > 0))
    if cells is None:
        cells = event_cells(spells.exit[events], stratum[events], len(strata.levels))
    begins, spare, size = cells.begins()[stratum], cells.slots - 1, bucket(len(stratum))
    last = cells.passed(stratum, spells.exit) - 1
    first = begins
    if spells.entry is not None:
        closed = False if spells.closed is None else spells.closed
        first = cells.passed(stratum, spells.entry, closed)
    # An event is at risk in its own cell, however long the run of times merged into that.
    last[events] = cells.passed(stratum[events], spells.exit[events], True)
    first = np.array(first)
    first[events] = np.minimum(first[events], last[events])
    # NumPy sorts short integers by their digits, which is several times faster.
    short = last[events].astype(np.min_scalar_type(-cells.slots))
    events = events[np.argsort(short, kind="stable")]

    def cells_of(rows: Flags, cell: Indices) -> Indices:
        return pad(np.where(rows, cell, spare).astype(np.int32), size, spare)

    late, slots = (last >= first) & (first > begins), bucket(len(events))
    sets = RiskSets(
        last=cells_of(last >= first, last),
        before=cells_of(late, first - 1) if late.any() else None,
        weight=pad(spells.weight, size),
        continues=pad(np.diff(cells.stratum, prepend=-1) == 0, cells.slots),
        event_row=pad(events.astype(np.int32), slots),
        event_cell=pad(last[events].astype(np.int32), slots, spare),
        event_weight=pad(spells.weight[events], slots),
    )
    return Layout(cells, sets, events, np.array([first, last], np.int32))
