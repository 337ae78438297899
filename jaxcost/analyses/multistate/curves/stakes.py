"""How much probability a fitted process keeps in a state only because nobody was seen there.

These are rough figures for judging a prediction, in plain NumPy so that nothing is compiled.
"""

from typing import NamedTuple

import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.results.stakes import MOST_STAKE
from jaxcost.kernels.survival.product_limit import reaches, surviving
from jaxcost.tables.columns import Flags, Floats

_CELLS = 512
_MOST_ROUNDS = 200
_SLICE = 0.01
"""The hazard that is taken in one step, on the forward clock."""
_OUTWEIGHS = 3.0
"""How many times their share of the sample the last in a state may stand for."""


class Stakes(NamedTuple):
    """Each array is [place, living state], but for the places."""

    place: Floats
    """In order, on the scale that is asked about."""
    stranded: Floats
    """The probability that stays for ever from each place on."""
    unwatched: Floats
    """The probability that is misplaced from there on, through a risk set that fills again."""
    present: Floats
    """The probability of being in the state, up to the next place."""


def _chances(source: Source, state: int) -> Floats:
    """[cell, exit] The chance of each exit at each step, for one who is still there."""
    steps = source.inputs.hazards.steps[state]
    assert steps is not None
    hazard = np.asarray(steps.hazard)
    total = hazard.sum(axis=1, keepdims=True)
    leaving = np.minimum(total, 1) if source.process.product else -np.expm1(-total)
    return hazard * leaving / np.where(total > 0, total, 1)


def by_sojourns(source: Source, initial: Floats, pace: Floats, reach: float, left: Flags) -> Stakes:
    """The stakes up to `reach`, from the sojourns' laws, which strand some in the states `left`.

    Sojourns are rounded down, and parametric ones take no time, so the stakes come early.
    """
    assert source.last_seen is not None
    graph, width = source.process.graph, max(reach, 1e-300) / _CELLS
    ends, staying = np.zeros((len(graph.source), _CELLS + 1)), np.ones(graph.living)
    for state, steps in enumerate(source.inputs.hazards.steps):
        if steps is None:
            ends[graph.exits(state), 0] = 1
            continue
        chances = _chances(source, state)
        still = np.append(1, surviving(chances.sum(axis=1)))
        cell = np.minimum(pace[state] * np.asarray(steps.time), reach + 1.5 * width) // width
        for at, mass in zip(graph.exits(state), chances.T * still[:-1], strict=True):
            ends[at] = np.bincount(cell.astype(int), mass, _CELLS + 2)[:-1]
        staying[state] = still[-1]

    arriving = np.zeros((graph.size, _CELLS + 1))
    arriving[: graph.living, 0] = initial
    entered, gone = np.zeros_like(arriving), np.zeros_like(arriving)
    for _ in range(_MOST_ROUNDS):
        entered += arriving
        arriving, before = np.zeros_like(arriving), arriving
        for at, (state, to) in enumerate(zip(graph.source, graph.target, strict=True)):
            moving = np.convolve(before[state], ends[at])[: _CELLS + 1]
            arriving[to] += moving
            gone[state] += moving
        arriving = np.minimum(arriving, 1)
        if arriving[: graph.living].sum() < 1e-6:
            break
    place, stranded = width * np.arange(_CELLS + 1), np.zeros((_CELLS + 1, graph.living))
    for state in np.flatnonzero(left).tolist():
        if (limit := pace[state] * source.last_seen[state]) <= reach:
            lag = int(limit // width)
            stranded[lag:, state] = staying[state] * entered[state, : _CELLS + 1 - lag]
    present = np.cumsum(entered - gone, axis=1)[: graph.living].T.clip(0, 1)
    return Stakes(place, stranded, np.zeros_like(stranded), present)


def by_time(source: Source, initial: Floats, start: float, left: Flags, points: Floats) -> Stakes:
    """The stakes in the time since the start, for steps on the forward clock after `start`."""
    assert source.last_seen is not None
    assert source.empty is not None
    assert source.population is not None
    assert source.population.ends is not None
    graph, empty, all_steps = source.process.graph, source.empty, source.inputs.hazards.steps
    time = next(np.asarray(steps.time) for steps in all_steps if steps is not None)
    chances = np.zeros((len(time), len(graph.source)))
    for state in filter(graph.exits, range(graph.living)):
        chances[:, graph.exits(state)] = _chances(source, state)
    if start > 0:
        chances[reaches(start, time)] = 0

    marks = np.concatenate([[0, start], empty.begin, empty.end, source.last_seen, points])
    total = np.cumsum(chances.sum(axis=1)) // _SLICE
    cuts = np.flatnonzero(np.diff(total, prepend=0))
    cuts = np.unique(np.concatenate([[0], cuts, cuts + 1, np.searchsorted(time, marks, "right")]))
    cuts = cuts[cuts < len(time)]
    # A slice is dated by its last step, and no slice spans a mark.
    dates, slices = time[np.append(cuts[1:], len(time)) - 1], np.add.reduceat(chances, cuts)
    origin, net = np.array(graph.source), (graph.enters - graph.leaves)[:, : graph.living]
    held = np.empty((len(cuts) + 1, graph.living))
    held[0] = initial
    for at, step in enumerate(slices):
        held[at + 1] = np.maximum(held[at] + held[at, origin] * step @ net, 0)

    place = np.unique(np.concatenate([marks, dates]))
    present = held[np.searchsorted(dates, place, "right")]
    stranded, unwatched = np.zeros_like(present), np.zeros_like(present)
    for state in np.flatnonzero(left).tolist():
        at = int(np.searchsorted(place, source.last_seen[state]))
        stranded[at, state] = present[at, state]
    followed = np.sort(source.population.ends)
    for state, begin, end, rate in zip(*empty, strict=True):
        if end <= start:
            continue
        first, last = np.searchsorted(place, [max(begin, start), end])
        kept = np.exp(-rate * (place[first : last + 1] - place[first]))
        unwatched[first:last, state] -= present[first, state] * np.diff(kept)
        # The last to leave can take with them far more probability than their own.
        swept = held[np.searchsorted(dates, begin), state] - present[first, state]
        share = 1 / max(len(followed) - np.searchsorted(followed, begin), 1)
        emptied = source.process.product and present[first, state] < 1e-9
        if emptied and swept > max(MOST_STAKE, _OUTWEIGHS * share):
            unwatched[np.searchsorted(place, begin * (1 - 1e-9)) - 1, state] += swept
    return Stakes(place, stranded, unwatched, present)
