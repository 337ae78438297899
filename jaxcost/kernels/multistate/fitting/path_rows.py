"""Paths as the rows that `HazardEstimator` takes, in shapes that do not depend on the data."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.fitting.estimator import SortedRows, StateArrays, StepRows
from jaxcost.kernels.multistate.fitting.likelihood import Hidden, SmoothData
from jaxcost.kernels.multistate.fitting.specification import Specification
from jaxcost.kernels.multistate.paths import Paths, earlier, later, transitions_made
from jaxcost.kernels.multistate.process import Graph
from jaxcost.kernels.numerics.arithmetic import (
    TIME_TOLERANCE,
    following,
    product,
    running_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.sorting import ascending_order
from jaxcost.kernels.survival.families import constant_rate, exponential
from jaxcost.kernels.survival.layout import cox_data, risk_sets
from jaxcost.kernels.survival.parametric import ParametricData, Rows
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.kernels.survival.risk_sets import hazard_steps

_FEW_SUBJECTS = 512
INSTANT = 1e-14
"""A length, relative to the longest, at which a constant hazard's likelihood is that at zero."""


class Visits(NamedTuple):
    """The sojourns in one state, among rows that are not `present`. Each field is [row]."""

    subject: Array
    present: Array
    start: Array
    stop: Array
    before: Array
    """The length of the sojourn before."""
    move: Array
    """The transition that ends it, or −1."""
    unknown: Array
    """Whether it ends at an unknown time, for which `stop` is a guess."""
    paired: Array
    """Whether it ends or begins at one."""
    next_stop: Array
    next_move: Array


class Scaling(NamedTuple):
    """The centres and scales of a transition's covariates. The last may be the sojourn before."""

    centre: Array
    scale: Array

    def code(self, spec: Specification, at: int, x: Array, before: Array | float) -> Array:
        """[row, coefficient] Covariates as the likelihood takes them."""
        x = (_columns(spec, at, x, before) - self.centre) / self.scale
        return x if spec.hazards[at].law is None else jnp.column_stack([jnp.ones(len(x)), x])

    def direction(self, spec: Specification, at: int) -> Array:
        """What a unit of the sojourn before adds to those."""
        zeros = jnp.zeros(spec.width(at))
        return zeros.at[-1].set(1 / self.scale[-1]) if spec.dependent[at] else zeros

    def transform(self, spec: Specification, at: int) -> Array:
        """The map from the likelihood's parameters to those on the covariates' own scales."""
        if spec.hazards[at].law is None:
            return jnp.diag(1 / self.scale)
        units = jnp.concatenate([jnp.ones(1), 1 / self.scale, jnp.ones(len(spec.hazards[at].own))])
        return jnp.diag(units).at[0, 1 : spec.width(at)].set(-self.centre / self.scale)


class Prepared(NamedTuple):
    """What a fit needs. Tuples and vectors are by transition."""

    arrays: StateArrays
    scalings: tuple[Scaling, ...]
    centre: Array
    """The length of the sojourn before at which steps are taken: its mean."""
    events: Array
    exposure: Array
    sound: Array


def hidden_moves(graph: Graph) -> tuple[int, ...]:
    """The transitions between living states."""
    return tuple(at for at, to in enumerate(graph.target) if to < graph.living)


def halved(spec: Specification, paths: Paths, unknown: Array) -> tuple[Paths, Array]:
    """The paths with each unknown time halfway between its neighbours, and where that can be."""
    start, stop = jnp.where(earlier(unknown), 0, paths.start), jnp.where(unknown, 0, paths.stop)
    middle = (start + later(stop)) / 2
    possible = ~unknown | (~later(unknown, True) & (later(paths.state) >= 0) & (middle > start))
    for state, dependent in zip(spec.process.graph.source, spec.dependent, strict=True):
        possible &= ~(dependent & earlier(unknown) & (paths.to == state))
    start = jnp.where(earlier(unknown), earlier(middle), start)
    return paths._replace(start=start, stop=jnp.where(unknown, middle, stop)), possible


def _visits(graph: Graph, paths: Paths, unknown: Array, state: int, every: bool) -> Visits:
    """One row per subject if the graph has no loop; otherwise, or for `every`, one per sojourn."""
    present, move, (size, sojourns) = (
        paths.state == state,
        transitions_made(graph, paths),
        paths.state.shape,
    )
    every |= graph.longest == np.inf

    def rows(values: Array) -> Array:
        own = jnp.where(present, values, jnp.zeros_like(values))
        return own.ravel() if every else jnp.sum(own, axis=1).astype(values.dtype)

    return Visits(
        subject=jnp.repeat(jnp.arange(size, dtype=jnp.int32), sojourns if every else 1),
        present=rows(present),
        start=rows(paths.start),
        stop=rows(paths.stop),
        before=rows(earlier(paths.stop - paths.start)),
        move=rows(move + 1) - 1,
        unknown=rows(unknown),
        paired=rows(unknown | earlier(unknown)),
        next_stop=rows(later(paths.stop)),
        next_move=rows(later(move + 1)) - 1,
    )


def _columns(spec: Specification, at: int, x: Array, before: Array | float) -> Array:
    return jnp.column_stack([x, before + jnp.zeros(len(x))]) if spec.dependent[at] else x


def _scaling(x: Array, weights: Array) -> Scaling:
    share = safe_divide(weights, jnp.sum(weights))
    centre = product(share, x)
    variance = product(share, (x - centre) ** 2)
    return lax.stop_gradient(Scaling(centre, jnp.sqrt(jnp.where(variance > 0, variance, 1))))


def _smooth_rows(spec: Specification, at: int, own: Visits, x: Array) -> ParametricData:
    forward, event = spec.process.forward, own.move == at
    exit = own.stop if forward else own.stop - own.start
    if spec.hazards[at].law in (constant_rate, exponential):
        exit = jnp.where(event & (exit == 0), INSTANT * jnp.max(exit), exit)
    counted = own.present & ~own.paired & (exit > 0)
    # The other rows repeat a real time, at which every law is finite.
    spare = lax.stop_gradient(safe_divide(jnp.sum(exit * counted), jnp.sum(counted), 1))
    log_exit, delayed = jnp.log(jnp.where(counted, exit, spare)), counted & (own.start > 0)
    rows = Rows(log_exit, None, None, event)
    if forward:
        log_entry = jnp.where(delayed, jnp.log(jnp.where(delayed, own.start, 1)), log_exit)
        rows = Rows(log_exit, log_entry, delayed, event)
    return ParametricData(x, rows, counted.astype(float))


def _pairs(
    spec: Specification, move: int, own: Visits, x: Array, scalings: list[Scaling]
) -> Hidden:
    graph, chosen = spec.process.graph, own.unknown & (own.move == move)
    coded: list[Array | None] = [None] * len(scalings)
    for state, before in ((graph.source[move], own.before), (graph.target[move], 0.0)):
        for at in graph.exits(state):
            coded[at] = scalings[at].code(spec, at, x, before)
    span, zeros = jnp.where(chosen, own.next_stop - own.start, 0), jnp.zeros(len(chosen))
    span = jnp.where(chosen, span, lax.stop_gradient(safe_divide(span.sum(), chosen.sum(), 1)))
    start = own.start * chosen if spec.process.forward else zeros
    outcome = jnp.where(chosen, own.next_move, -1)
    return Hidden(own.subject, chosen.astype(float), start, zeros, span, outcome, tuple(coded))


def _instants(paths: Paths) -> tuple[Array, Array]:
    """[row] Entry and exit on the forward clock. An empty sojourn ends just after it began."""
    empty, place = paths.start == paths.stop, jnp.arange(paths.stop.shape[1])
    depth = place - lax.cummax(jnp.where(empty, -1, place), axis=1)
    step = 4 * max(TIME_TOLERANCE, float(jnp.finfo(paths.stop.dtype).eps))
    entry, exit = (
        (time + count * (step * time + 1e-30)).ravel()
        for time, count in ((paths.start, earlier(depth)), (paths.stop, depth))
    )
    return entry, exit


def _laid_out(
    spec: Specification, at: int, own: Visits, x: Array, paths: Paths
) -> tuple[StepRows, Array]:
    """The rows, and the times of their cells. On one clock, every transition has the same."""
    entry, exit = _instants(paths) if spec.process.forward else (None, own.stop - own.start)
    given = exit, own.move == at, entry, None, own.present
    data, times = cox_data(x, *given, spec.efron) if spec.width(at) else risk_sets(*given)
    if spec.process.forward:
        sets: Any = getattr(data, "sets", data)
        times = take(paths.stop.ravel(), take(sets.event_row, sets.event_cell))
    return StepRows(data, own.subject, None, None), times[: len(exit)]


def _in_order(exits: list[int], own: Visits) -> tuple[list[StepRows], Array]:
    """The same for all exits of a state, on the reset clock and without covariates."""
    order = ascending_order(own.stop - own.start)
    times, move = (
        take(own.stop - own.start, order),
        take(jnp.where(own.present, own.move, -2), order),
    )
    tied, subject = reaches(times, following(times, jnp.inf)), take(own.subject, order)
    rows = [SortedRows(move > -2, move == at, tied) for at in exits]
    return [StepRows(data, subject, None, None) for data in rows], times


def _event_times(times: Array, rivals: list[Any], weights: Array) -> Array:
    """Cells without events take the time of the event before, so a grid can find their unit."""
    used = jnp.zeros(len(times), bool)
    for data, subject, *_ in rivals:
        counted = take(weights, subject)
        if isinstance(data, SortedRows):
            used |= data.hazard_steps(counted) > 0
        else:
            used |= hazard_steps(getattr(data, "sets", data), counted)[:-1] > 0
    return running_sum(jnp.where(used, times, 0), ~used)


def _steps(
    spec: Specification, paths: Paths, visits: list[Visits], coded: list[Array], weights: Array
) -> tuple[tuple[StepRows | None, ...], tuple[Array | None, ...]]:
    """The rows by transition and the times by living state, where the hazards are in steps."""
    process, graph = spec.process, spec.process.graph
    rows: dict[int, StepRows] = {}
    times: dict[int, Array] = {}
    for state in filter(process.stepped, range(graph.living)):
        exits = graph.exits(state)
        if process.forward or any(map(spec.width, exits)):
            for at in exits:
                rows[at], times[state] = _laid_out(spec, at, visits[state], coded[at], paths)
        else:
            found, times[state] = _in_order(exits, visits[state])
            rows |= dict(zip(exits, found, strict=True))
    # Few and short paths on the reset clock are summed exactly, with no grid.
    if process.forward or graph.longest > 2 or len(weights) > _FEW_SUBJECTS:
        for state, own in times.items():
            rivals = [rows[at] for at in (rows if process.forward else graph.exits(state))]
            times[state] = _event_times(own, rivals, weights)
    return tuple(map(rows.get, range(len(coded)))), tuple(map(times.get, range(graph.living)))


def _first_states(spec: Specification, paths: Paths, weights: Array) -> Array:
    """On the forward clock, those count who are seen before the first transition."""
    start, counted = paths.start[:, 0], paths.state[:, 0] >= 0
    if spec.process.forward:
        moved = (paths.to >= 0) & (weights > 0)[:, None]
        earliest = jnp.min(jnp.where(weights > 0, start, jnp.inf))
        counted &= (start < jnp.min(jnp.where(moved, paths.stop, jnp.inf))) | (start == earliest)
    return jnp.where(counted, paths.state[:, 0], spec.process.graph.living)


def prepare(
    spec: Specification, paths: Paths, x: Array, unknown: Array | None, weights: Array
) -> Prepared:
    """The rows of checked paths, whose `unknown` times are `halved`."""
    process, graph, count = spec.process, spec.process.graph, len(spec.hazards)
    marks = jnp.zeros(paths.state.shape, bool) if unknown is None else unknown
    shared = process.forward and not process.smooth
    visits = [_visits(graph, paths, marks, state, shared) for state in range(graph.living)]
    smooth: list[tuple[Any, Any, Any]] = [(None, None, None)] * count
    scalings, coded, totals, sound = [], [], [], jnp.asarray(True)
    for at, state in enumerate(graph.source):
        own = visits[state]
        counted, covariates = take(weights, own.subject) * own.present, take(x, own.subject)
        scalings.append(_scaling(_columns(spec, at, covariates, own.before), counted))
        coded.append(scalings[at].code(spec, at, covariates, own.before) * own.present[:, None])
        event, centre = own.move == at, 0.0
        if not process.stepped(state):
            rows = _smooth_rows(spec, at, own, coded[at])
            smooth[at] = rows, own.subject, scalings[at].direction(spec, at)
            sound &= ~jnp.any(event & (counted > 0) & ~own.paired & (rows.weight == 0))
        elif spec.dependent[at]:
            centre = safe_divide(product(counted, own.before), jnp.sum(counted))
        totals.append([centre, jnp.sum(counted * event), product(counted, own.stop - own.start)])
    hidden = []
    for at in () if unknown is None else hidden_moves(graph):
        own = visits[graph.source[at]]
        hidden.append(_pairs(spec, at, own, take(x, own.subject), scalings))
    known, subjects, directions = zip(*smooth, strict=True)
    data = SmoothData(known, subjects, directions, tuple(hidden))
    first = _first_states(spec, paths, weights)
    stepped, times = _steps(spec, paths, visits, coded, weights)
    arrays = StateArrays(first, data, stepped, times, None, None, None)
    centres, events, exposure = (jnp.array(part, float) for part in zip(*totals, strict=True))
    return Prepared(arrays, tuple(scalings), centres, events, exposure, sound)
