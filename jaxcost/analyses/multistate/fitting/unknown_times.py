"""Transitions that are known to have happened, but not when."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcost.analyses.multistate.fitting.options import Choice
from jaxcost.analyses.multistate.fitting.transitions import Transition
from jaxcost.compiling import program
from jaxcost.data.multistate.clocks import Clocked
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.likelihoods import find_maxima, height
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.multistate.fitting.likelihood import (
    SHIFTS,
    Hidden,
    JointLikelihood,
    SmoothData,
)
from jaxcost.kernels.multistate.fitting.missing_times import Candidates
from jaxcost.kernels.multistate.process import Process
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.numerics.solver import CONVERGED, Solution
from jaxcost.tables.columns import Flags, Floats, Indices, some

Maximum = tuple[Floats, Floats, Any]
"""Parameters, their covariance and the log-likelihood."""

_RIVAL = 5.0
"""Another maximum is reported if its log-likelihood is within this of the best."""
_FLAT = 100.0
"""The factor by which unknown times may inflate a variance before the likelihood counts as flat."""


def check_unknown_times(
    paths: Sojourns, states: States, move: Indices, choices: Sequence[Choice], process: Process
) -> tuple[Flags, Flags]:
    """The rows that end at an unknown time: those for EM, and those for a likelihood's integral."""
    unknown, graph = np.isnan(paths.stop), states.graph
    stepped = np.array([process.stepped(state) for state in range(graph.living)])
    for at in np.unique(move[unknown]).tolist():
        pairs, source, target = unknown & (move == at), graph.source[at], graph.target[at]
        rivals = [choices[other] for other in graph.exits(source) + graph.exits(target)]
        plain = not process.forward and process.product and not any(x.cox for x in rivals)
        problem = None
        if len({choice.form is None for choice in rivals}) > 1:
            problem = "the exits of both states must have parametric hazards, or none of them"
        elif stepped[source] and not (plain and stepped[target]):
            problem = (
                "EM needs clock='reset', steps='product', no covariates, and an exit from the "
                "second state. Otherwise choose a parametric family"
            )
        elif (paths.start == np.roll(paths.stop, -1))[pairs].any():
            problem = "both neighbouring times are equal, so give it that time"
        else:
            after = paths.to[np.roll(pairs, 1)]
            if any(choices[x].dependent for to in np.unique(after) for x in graph.exits(to)):
                problem = "no hazard can depend on the sojourn that follows it"
        if problem is not None:
            raise DataError(
                f"{states.transition(at)} has an unknown time ({paths.who(pairs)}): {problem}."
            )
    return unknown & stepped[paths.state], unknown & ~stepped[paths.state]


def candidate_arrays(
    paths: Sojourns, rows: Clocked, first: Indices, grids: list[Any], uncertain: tuple[int, ...]
) -> Candidates:
    """Where EM finds the likelihood of each candidate's two rows."""
    states, move = paths.transitions()
    rows = rows.select(rows.candidate >= 0)
    places, offset = np.zeros(len(rows.row), np.int32), 0
    for state in uncertain:
        own, grid, exits = paths.state[rows.row] == state, grids[state], states.graph.exits(state)
        cells, length, moved = bucket(len(grid)), rows.exit[own], move[rows.row[own]]
        ended = np.searchsorted(grid, length) * len(exits) + np.searchsorted(exits, moved)
        passed = np.searchsorted(grid, length * (1 + TIME_TOLERANCE), side="right")
        places[own] = offset + np.where(moved >= 0, ended, cells * len(exits) + passed)
        offset += cells * (len(exits) + 1) + 1
    size = bucket(len(first) + 1)
    return Candidates(
        pair=pad(np.unique(first, return_inverse=True)[1].astype(np.int32), size, size - 1),
        subject=pad(paths.subject[first].astype(np.int32), size),
        places=pad(places.reshape(2, -1).T, size),
        real=pad(np.ones(len(first)), size),
    )


def _pairs(
    paths: Sojourns, process: Process, move: Indices, own: list[Transition], first: Indices
) -> Hidden:
    graph, size = process.graph, bucket(len(first))
    weight, first = pad(np.ones(len(first)), size), pad(first, size, first[0])
    began, before = paths.entered()
    lead = (paths.start - began)[first]
    x: list[Floats | None] = [None] * len(own)
    for rows in (first, first + 1):
        for at in graph.exits(paths.state[rows[0]]):
            coded, direction = own[at].code(paths.frame.iloc[rows])
            x[at] = coded + np.outer(before[rows], direction) if rows is first else coded
    start, span = paths.start[first], paths.stop[first + 1] - paths.start[first]
    begins = start if process.forward else lead
    return Hidden(paths.subject[first], weight, begins, lead, span, move[first + 1], tuple(x))


_value = program(JointLikelihood.value, "self")


def fit_jointly(
    likelihood: JointLikelihood,
    data: SmoothData,
    guesses: list[Maximum],
    paths: Sojourns,
    transitions: list[Transition],
    pairs: Flags,
    solver: str,
) -> tuple[JointLikelihood, SmoothData, Maximum, tuple[str, ...]]:
    """Maximise the likelihood with its integrals, from several starts, and judge the maximum."""
    (states, move), slots = paths.transitions(), bucket(len(paths.ids))
    hidden, graph = tuple(np.unique(move[pairs]).tolist()), states.graph
    blocks = (
        _pairs(paths, likelihood.process, move, transitions, np.flatnonzero(pairs & (move == at)))
        for at in hidden
    )
    likelihood, data = replace(likelihood, hidden=hidden), data._replace(hidden=tuple(blocks))
    guess = np.concatenate([part[0] for part in guesses])
    begins, shift = np.cumsum([0, *likelihood.sizes]), np.zeros(len(guess))
    for at, transition in enumerate(transitions):
        if (form := transition.choice.form) is not None and form.intercept:
            later = any(graph.source[at] == graph.target[other] for other in hidden)
            shift[begins[at]] = ((at in hidden) - later) * form.sign
    starts = [guess + by * shift for by in SHIFTS]
    attempts = find_maxima(likelihood, data, np.ones(slots), starts, solver)
    maxima = [found for found in attempts if found.status == CONVERGED]
    names = some([states.transition(at) for at in hidden])
    if not maxima:
        raise ConvergenceError(
            f"The likelihood is flat, or has no maximum: the data do not say when {names} "
            "happened. Use simpler families, or supply some of the times."
        )
    best = maxima[0]
    notes = _judge(best, attempts, block_diagonal([part[1] for part in guesses]), names)
    finer = replace(likelihood, nodes=2 * likelihood.nodes - 1)
    error = abs(float(_value(finer, data, best.parameters, np.ones(slots)) - best.final.value))
    if not error < 0.01:
        notes.append(
            f"The integrals over the unknown times of {names} are off by {error:.2g} in the "
            "log-likelihood, since a fitted law is extremely narrow or steep. Do not rely on it."
        )
    whole = (np.asarray(best.parameters), np.asarray(best.covariance), best.final.value)
    return likelihood, data, whole, tuple(map(warn, notes))


def _judge(best: Solution, attempts: list[Solution], complete: Floats, names: str) -> list[str]:
    notes = []
    for other in sorted(attempts, key=height, reverse=True):
        apart, fall = other.parameters - best.parameters, best.final.value - other.final.value
        rival = fall < (_RIVAL if other.status == CONVERGED else 0)
        if rival and apart @ best.final.information @ apart > 0.01:
            notes.append(
                f"The likelihood has several modes: another has a log-likelihood that differs by "
                f"{abs(fall):.2g}. The data hardly say when {names} happened, and the standard "
                "errors describe one mode only."
            )
            break
    inflation = np.linalg.eigvals(np.linalg.solve(complete, best.covariance)).real.max()
    if inflation > _FLAT:
        notes.append(
            f"The likelihood is nearly flat: a variance is {inflation:,.0f} times what it would be "
            f"if the times of {names} were known. Normal intervals are unreliable."
        )
    return notes
