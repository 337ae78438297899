"""The curves as they were estimated, read finely up to a horizon, and where they cross."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcost.analyses.multistate.partitioned.rules import Rule
from jaxcost.analyses.multistate.partitioned.source import PartitionedSource
from jaxcost.analyses.results.wording import moment
from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import Floats
from jaxcost.tables.time_units import PER_YEAR

_ROUNDING, _BEND, _WORTH_A_WARNING = 1e-9, 1e-6, 1e-4
"""By how much one curve may pass another: unseen, with no panel of its own, and with no warning."""
_SLIGHT = 1e-3
_TAIL, _LONGEST = 1e-8, 24
"""The share of a mean over all of life that may be left out, within so many doublings of time."""


class Crossing(NamedTuple):
    """A stretch of time in which a curve lies above the next."""

    curve: int
    start: float
    stop: float
    gap: float
    """The largest, as a share of patients."""
    area: float


class Survey(NamedTuple):
    """The curves at the nodes of a fine rule."""

    rule: Rule
    curves: Floats
    """[curve, node] Each cut to the next."""
    breaks: Floats
    """The edges at which a curve or an amount may bend."""
    crossings: list[Crossing]

    @property
    def kinks(self) -> Floats:
        """Where cutting bends a curve."""
        return np.ravel([(x.start, x.stop) for x in self.crossings if x.gap > _BEND])

    @property
    def alive(self) -> float:
        """The share who are alive at the horizon."""
        return float(self.rule.at(self.curves[-1], self.rule.edges[-1:])[0])


def cut(curves: Floats) -> Floats:
    """[curve, time] Each cut to the next, where it would lie above."""
    return np.minimum.accumulate(curves[::-1])[::-1]


def _crossings(rule: Rule, uncut: Floats) -> list[Crossing]:
    times, found = np.concatenate([[0], rule.nodes, rule.edges[-1:]]), []
    for at, gap in enumerate(uncut[:-1] - cut(uncut)[1:]):
        turns = np.flatnonzero(np.diff(gap > 0, prepend=False, append=False))
        for first, end in turns.reshape(-1, 2):
            if (largest := gap[first:end].max()) <= _ROUNDING:
                continue
            # Each end lies between a node inside the stretch and one outside it.
            inside, outside = times[[first + 1, end]], times[[first, end + 1]]
            for _ in range(20):
                here = rule.at(uncut[at:], middle := (inside + outside) / 2)
                above = here[0] > here[1:].min(axis=0)
                inside, outside = np.where(above, middle, inside), np.where(above, outside, middle)
            area = rule.weights[first:end] @ gap[first:end]
            start = outside[0] if gap[:first].min(initial=0) < -_ROUNDING else 0
            found.append(Crossing(at, start, outside[1], largest, area))
    return found


def survey(source: PartitionedSource, horizon: float, *breaks: ArrayLike) -> Survey:
    """The curves on a rule that has edges at the breaks, and wherever a curve bends."""
    bends = np.hstack([*breaks, *(x.breaks for x in source.lifetimes)])
    rule = Rule.fine(horizon, bends, source.followed or ())
    uncut = source.survival(rule.nodes)
    if crossings := _crossings(rule, uncut):
        bends = np.append(bends, [(x.start, x.stop) for x in crossings])
        rule = Rule.fine(horizon, bends, source.followed or ())
        uncut = source.survival(rule.nodes)
    return Survey(rule, cut(uncut), bends, crossings)


def of_crossings(
    found: Survey, source: PartitionedSource, unit: str | None
) -> tuple[list[str], tuple[str, ...]]:
    """The lines of a summary on curves that were cut, and a warning for each cut that matters."""
    names, horizon, lines, notes = source.moves.states.names, found.rule.edges[-1], [], []
    for at, start, stop, gap, area in found.crossings:
        if gap <= _BEND:
            continue
        begins, ends = (moment(float(f"{x:.3g}"), unit) for x in (start, stop))
        span = f"from {begins if start else 'the start'} "
        span += "on" if stop == horizon else f"to {ends}"
        size = f"by up to {100 * gap:.2g}% of patients"
        lines.append(f"Cut: {names[at]} to {names[at + 1]}, {span}, {size}")
        if gap > _WORTH_A_WARNING:
            whose = f" for {source.label}" if source.label else ""
            advice = "Check the order of the curves, or try other families."
            if area < _SLIGHT * found.rule.weights @ found.curves[at]:
                advice = f"That is under {_SLIGHT:.1%} of the area."
            notes.append(
                f"The curves cross{whose}: that of {names[at]!r} lies above that of "
                f"{names[at + 1]!r} {span}, {size}. It is cut to the outer one there, which takes "
                f"{area:.2g} {unit or 'units of time'} from the area under it, and leaves nobody "
                f"in {names[at + 1]!r}. {advice}"
            )
    return lines, tuple(map(warn, notes))


def whole_life(source: PartitionedSource) -> float:
    """A horizon beyond which next to nothing of the mean lifetime lies."""
    times = 2.0 ** np.arange(-40, 64)
    alive = source.survival(times, finite=False)[-1]
    median = int(np.argmax(alive < 0.5))
    spent = times * alive < _TAIL * times[median]
    if not (ends := np.flatnonzero(spent[median : median + _LONGEST])).size or alive[median] >= 0.5:
        raise DataError(
            "The outer curve has so heavy a tail that the mean lifetime is infinite, or rests on "
            "extreme times. Give a horizon."
        )
    return float(times[median + ends[0]])


def worth_showing(source: PartitionedSource, unit: str | None) -> float:
    """When nearly all have died, or else a long life's end."""
    times = 2 ** np.arange(-20, 30, 0.1)
    alive = source.survival(times, finite=False)[-1]
    limit = 20 * (source.followed or times[np.argmax(alive < 0.5)])
    limit = limit if unit is None else min(limit, 60 * PER_YEAR[unit])
    return float(max(times[alive < 0.005].min(initial=limit), source.followed or 0))
