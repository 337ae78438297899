"""How far the data identify a multi-state prediction, and how long a whole life is."""

import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.curves.stakes import Stakes, by_sojourns, by_time
from jaxcost.analyses.results.stakes import MOST_STAKE, determined, negligible, percent
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.time import nearly_reaches
from jaxcost.errors import DataError, warn
from jaxcost.inference.chains import values_at
from jaxcost.inference.curves import Curves
from jaxcost.kernels.multistate import questions
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, FarTails
from jaxcost.kernels.multistate.process import Process
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags, Floats, show, some

_FEW_TO_DIE, _MOST_DOUBLINGS = 1e-7, 24
_TIME_AT_STAKE = 0.01
"""The share of the time alive that may rest on no data. For any one state it is `MOST_STAKE`."""


def require_predictable(process: Process) -> None:
    """Refuse the dependent models that have no formula here."""
    if process.dependent and (process.forward or process.graph.longest == np.inf):
        raise DataError(
            "With dependence on an earlier sojourn, predictions need clock='reset' and a graph "
            "without loops."
        )


def _open_states(source: Source, states: States) -> Flags:
    """[living state] Those in which steps leave some for ever."""
    hazards, graph = source.inputs.hazards, states.graph
    left = np.array([not graph.exits(state) for state in range(graph.living)])
    for state, steps in enumerate(hazards.steps):
        if steps is not None and source.last_seen is not None:
            emptied = (steps.hazard.sum(axis=1) > 1 - 1e-9) & source.process.product
            if source.process.forward:
                emptied &= reaches(steps.time, source.last_seen[state])
            left[state] = not emptied.any()
    return left


def _limits(source: Source, states: States, pace: Floats, initial: Floats) -> tuple[Flags, Floats]:
    """[living state] Whether some stay there for ever, to any effect; and the pace of its clock."""
    leads, used = states.leads(), states.reachable(initial > 0)
    # Staying too long changes nothing in a state from which no utility can be had.
    left = _open_states(source, states) & used & (leads @ (pace > 0))
    if source.process.forward:
        pace = np.where(leads & used[:, None], pace[:, None], pace).min(axis=0)
    return left, pace


def _describe_stake(source: Source, states: States, stakes: Stakes, stake: Floats) -> str:
    """Why a probability is at stake, from its parts [stranded or unwatched, living state]."""
    assert source.last_seen is not None
    unwatched, state = divmod(int(stake.argmax()), stake.shape[1])
    name = states.names[state]
    if not unwatched or source.empty is None:
        return (
            f"follow-up in {name!r} ends at {source.last_seen[state]:.6g} with some still there, "
            "who are taken to stay for ever."
        )
    own, worst = source.empty.of(state), stakes.place[stakes.unwatched[:, state].argmax()]
    at = min(np.searchsorted(own.end, worst, "right"), len(own.end) - 1)
    return (
        f"nobody is at risk in {name!r} from time {own.begin[at]:.6g} to {own.end[at]:.6g}, so "
        "the data do not say who leaves it around then. Use parametric hazards, or start later."
    )


def identified(
    source: Source,
    states: States,
    points: Floats,
    pace: Floats,
    name: str,
    estimate: Floats,
    se: Floats,
    initial: Floats | None = None,
    start: float = 0.0,
) -> tuple[Flags, tuple[str, ...]]:
    """The points, on a scale that runs at `pace`, at which little probability is at stake.

    It is judged beside the `estimate` of being alive at each point, and its `se`.
    """
    everywhere = np.ones(len(points), bool), ()
    if source.last_seen is None:
        return everywhere
    initial = np.asarray(source.inputs.hazards.initial) if initial is None else initial
    left, pace = _limits(source, states, pace, initial)
    limits = np.where(left, pace * source.last_seen, np.inf)
    beyond = ~nearly_reaches(limits, points[:, None]) | (limits == 0)
    if source.empty is not None:
        times = (points[:, None] / pace[pace > 0]).ravel()
        stakes = by_time(source, initial, start, left, times)
        places = stakes.place[:, None] * pace * (1 + TIME_TOLERANCE)
    elif beyond.any():
        stakes = by_sojourns(source, initial, pace, points.max(), left)
        places = np.tile(stakes.place[:, None], len(pace))
    else:
        return everywhere
    parts = np.zeros((len(points), 2, len(pace)))
    for state, own in enumerate(places.T):
        passed = np.maximum(np.searchsorted(own, points), (own == 0).sum() * (pace[state] == 0))
        for kind, mass in enumerate((stakes.stranded, stakes.unwatched)):
            parts[:, kind, state] = np.append(0, np.cumsum(mass[:, state]))[passed]
    parts[:, 0] *= beyond
    stake, short = parts.sum(axis=2).T
    # While no event has been seen there is no error to compare with.
    within = determined(stake, estimate, se) & negligible(short, np.where(se > 0, 2 * se, 1))
    if within.all():
        return everywhere
    first = int(np.where(within, np.inf, points).argmin())
    asked = some(np.unique(points[~within]))
    why = _describe_stake(source, states, stakes, parts[first])
    lead = f"The data do not identify {name} = {asked}"
    if parts[first, 0].max() >= parts[first, 1].max():
        sound = points[within & (points < points[first])].max(initial=0)
        limit = max(limits[parts[first, 0].argmax()], sound)
        lead = f"The data identify {name} only up to {limit:.6g}, not {asked}"
    most = percent(min((stake + short)[~within].max(), 1))
    return within, (warn(f"{lead}: {why} A probability of up to {most} is at stake."),)


def identified_occupancy(
    source: Source, states: States, times: Floats, curves: Curves, each: bool, start: float
) -> tuple[Flags, tuple[str, ...]]:
    """`identified` by starting state, state and time; from `each` living state, if asked."""
    living, shape = len(states.living), (len(times), -1, len(states.names))
    assert curves.variance is not None
    alive = curves.values.reshape(shape)[..., :living].sum(axis=2)
    se = np.sqrt(curves.variance.reshape(shape).max(axis=2))
    flags: list[Flags] = []
    notes: list[str] = []
    for at, initial in enumerate(np.eye(living) if each else [None]):
        name = f"time from {states.names[at]!r}" if each else "time"
        within, own = identified(
            source, states, times, np.ones(living), name, alive[:, at], se[:, at], initial, start
        )
        flags.append(np.tile(within, len(states.names)))
        notes += own
    return np.concatenate(flags), tuple(notes)


def check_horizon(source: Source, states: States, horizon: float) -> tuple[str, ...]:
    """Warn if much of the time up to a horizon is spent where the data could not follow."""
    if source.last_seen is None:
        return ()
    initial = np.asarray(source.inputs.hazards.initial)
    left, pace = _limits(source, states, np.ones(len(initial)), initial)
    left &= ~nearly_reaches(source.last_seen, horizon)
    if source.empty is not None:
        stakes = by_time(source, initial, 0.0, left, np.array([horizon]))
    elif left.any():
        stakes = by_sojourns(source, initial, pace, horizon, left)
    else:
        return ()
    rest = np.maximum(horizon - stakes.place, 0)
    spent, stranded = -np.diff(rest, append=0) @ stakes.present, rest @ stakes.stranded
    unwatched = (rest > 0) @ stakes.unwatched
    if stranded.sum() > _TIME_AT_STAKE * spent.sum() or (stranded > MOST_STAKE * spent).any():
        why = _describe_stake(source, states, stakes, stranded[None])
        limit, share = source.last_seen[stranded.argmax()], min(stranded.sum() / spent.sum(), 1)
        message = (
            f"The data identify time only up to {limit:.6g}, not {show(horizon)}: {why} They "
            f"account for up to {percent(share)} of the time alive."
        )
    elif unwatched.sum() > MOST_STAKE:
        why = _describe_stake(source, states, stakes, np.stack([0 * unwatched, unwatched]))
        message = f"The data do not identify the time up to {show(horizon)}: {why}"
    else:
        return ()
    return (warn(message),)


def check_steps(source: Source, states: States, until: float) -> tuple[str, ...]:
    """Name the steps whose probabilities sum to more than 1 for this profile."""
    notes = []
    for state, steps in enumerate(source.inputs.hazards.steps if source.process.product else ()):
        if steps is None:
            continue
        total = steps.hazard.sum(axis=1)
        if (over := (total > 1 + 1e-9) & reaches(until, steps.time)).any():
            message = (
                f"For this profile the chance of leaving {states.names[state]!r} at time "
                f"{some(steps.time[over])} is outside [0, 1], reaching {total[over].max():.3g}, "
                "and is taken as 1. steps='exponential' avoids that."
            )
            notes.append(warn(message))
    return tuple(notes)


def _alive(source: Source) -> Floats:
    """The chance of being alive at each of the horizons."""
    read, horizons = questions.survivors(source.process, source.inputs.hazards), questions.HORIZONS
    found = values_at(read, source.inputs, horizons, None).reshape(len(horizons), -1)
    return found[:, : source.process.graph.living].sum(axis=1)


def last_deaths(source: Source) -> tuple[float, bool]:
    """A time after follow-up by which all who die have died; and whether one table can span it."""
    alive = np.minimum.accumulate(_alive(source))  # Rounding can raise it at absurd horizons.
    half, last = ((alive - alive[-1] <= x).argmax() for x in (np.ptp(alive) / 2, _FEW_TO_DIE))
    seen = 0 if source.last_seen is None else source.last_seen.max()
    return float(max(questions.HORIZONS[last], seen)), bool(last - half <= _MOST_DOUBLINGS)


def slowest(source: Source, utilities: Floats | Accrual) -> Floats:
    """[living state] The least utility during follow-up. It is 0 only if the utility always is."""
    if not isinstance(utilities, Accrual):
        return utilities
    seen = np.full(1, np.inf) if source.last_seen is None else source.last_seen
    nodes, _, rates = map(np.asarray, utilities)
    least = rates[:, nodes <= (seen.max() if source.process.forward else seen.sum())].min(axis=1)
    return np.maximum(least, 1e-9 * rates.max(axis=1))


def whole_life(source: Source, states: States, needed: bool = False) -> float | None:
    """A horizon that nobody outlives, or None if none is `needed`. Refuses an unknown mean."""
    process, remedy = source.process, "Give a horizon."
    used = states.reachable(source.inputs.hazards.initial > 0)
    states.require_mortal(used)
    if (left := _open_states(source, states) & used).any():
        raise DataError(
            f"Follow-up in {states.names[left.argmax()]!r} ends with some still there, so the data "
            f"do not identify the mean over all of life. {remedy}"
        )
    heavy = "has so heavy a tail that its mean is infinite, or rests on extreme times."
    if questions.by_mean_sojourns(process):
        tails = values_at(FarTails(process), source.inputs, NO_POINT, None)
        if not (tails[used] < questions.TAIL_TOLERANCE).all():
            name = states.names[np.where(used, np.nan_to_num(tails, nan=1), 0).argmax()]
            raise DataError(f"The sojourn in {name!r} {heavy} {remedy}")
        if not needed:
            return None
    if process.forward and not process.smooth and source.last_seen is not None:
        return float(source.last_seen.max())
    if np.isnan(horizon := float(questions.outlived_by_none(_alive(source)))):
        raise DataError(f"The lifetime {heavy} {remedy}")
    return horizon
