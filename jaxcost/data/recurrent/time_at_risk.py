"""Each subject's time at risk as intervals: taking stays out of it, and cutting it at times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.time import index_times
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags, Floats, Indices


class Intervals(NamedTuple):
    """Disjoint intervals (entry, exit], by subject and then by time."""

    subject: Indices
    entry: Floats
    exit: Floats
    closed: Flags
    """Whether the entry time belongs to the interval too, as the day of discharge does."""


def outside_stays(end: Floats, subject: Indices, start: Floats, stop: Floats) -> Intervals:
    """What is left of each subject's (0, end] without the open intervals (start, stop)."""
    matter = ~reaches(start, end[subject]) & (stop > 0) & ~reaches(start, stop)
    order = np.flatnonzero(matter)[np.lexsort((start[matter], subject[matter]))]
    subject, start = subject[order], start[order]
    out_until = pd.Series(stop[order]).groupby(subject).cummax().to_numpy()
    first = np.diff(subject, prepend=-1) > 0
    # Stays that only touch leave their common day at risk.
    opens = first | reaches(start, np.roll(out_until, 1))
    closes = np.roll(opens, -1)

    everyone = np.arange(len(end))
    owner = np.concatenate([everyone, subject[opens]])
    entry = np.append(np.zeros(len(end)), out_until[closes])[np.argsort(owner, kind="stable")]
    order = np.argsort(np.append(subject[opens], everyone), kind="stable")
    exit = np.append(start[opens], end)[order]
    owner, closed = np.sort(owner), entry > 0
    keep = reaches(exit, entry) & (exit > 0)
    return Intervals(owner[keep], np.minimum(entry, exit)[keep], exit[keep], closed[keep])


class Cut(NamedTuple):
    """Intervals cut just after some points, which are sorted by subject and then by time."""

    pieces: Intervals
    source: Indices
    """[piece] The interval it came from."""
    earlier: Indices
    """[piece] How many of the subject's points lie before it."""
    ends_at_point: Flags
    """[piece]"""
    inside: Flags
    """[point] Whether it lies in an interval."""


def cut(intervals: Intervals, subject: Indices, time: Floats) -> Cut:
    """Cut the intervals after each of these points."""
    size = len(intervals.subject)
    distinct, index = index_times(np.concatenate([intervals.entry, intervals.exit, time]))
    # Position 2i is the i-th time and 2i + 1 the open stretch after it, so that open and closed
    # ends are both plain integers, and one sorted key orders subjects and times together.
    stride = 2 * len(distinct)
    owner = intervals.subject.astype(int) * stride
    low = owner + 2 * index[:size] + ~intervals.closed
    high = owner + 2 * index[size : 2 * size]
    point = subject.astype(int) * stride + 2 * index[2 * size :]
    host = np.searchsorted(low, point, side="right") - 1
    inside = (host >= 0) & (point <= high[host])
    cuts = np.unique(point[inside & (point < high[host])])
    starts, stops = np.sort(np.append(low, cuts + 1)), np.sort(np.append(high, cuts))

    own = starts // stride
    entry, exit = (distinct[key % stride // 2] for key in (starts, stops))
    pieces = Intervals(own, entry, exit, starts % 2 == 0)
    earlier = np.searchsorted(point, starts) - np.searchsorted(point, own * stride)
    source = np.searchsorted(low, starts, side="right") - 1
    return Cut(pieces, source, earlier, np.isin(stops, point), inside)
