"""Fitting each transition of a multi-state model, and gathering the fits."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.multistate.fitting.options import PREVIOUS, Choice, read_options
from jaxcost.analyses.multistate.fitting.shared_coefficients import fit_shared
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.fitting.transitions import Transition
from jaxcost.analyses.multistate.fitting.unknown_times import (
    candidate_arrays,
    check_unknown_times,
    fit_jointly,
)
from jaxcost.analyses.survival.cluster_checks import factors_of
from jaxcost.analyses.survival.cox_fitting import CoxHazards, fit_cox_model
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards, fit_parametric_model
from jaxcost.arguments import Options
from jaxcost.compiling import ONE_PASS, program, quick_up_to
from jaxcost.data.cluster_checks import judge_adjusted_clusters
from jaxcost.data.formula import formula_columns
from jaxcost.data.multistate import clocks
from jaxcost.data.multistate.clocks import Clocked
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.survival.risk_sets import lay_out
from jaxcost.data.survival.spells import Spells
from jaxcost.data.time import distinct_times
from jaxcost.errors import ConvergenceError, DataError, naming, warn
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.models.populations import Population
from jaxcost.inference.samples import bucket, design, pad
from jaxcost.kernels.multistate.fitting.estimator import HazardEstimator, StateArrays, StepRows
from jaxcost.kernels.multistate.fitting.likelihood import JointLikelihood, SmoothData
from jaxcost.kernels.multistate.fitting.path_rows import INSTANT
from jaxcost.kernels.multistate.process import Process
from jaxcost.kernels.survival.families import constant_rate, exponential
from jaxcost.tables.columns import Floats, Indices, Labels, count, one_label, some


def _spells(paths: Sojourns, rows: Clocked, event: Any, before: Floats) -> Spells:
    frame = paths.frame.iloc[rows.row].assign(**{PREVIOUS: before[rows.row]})
    entry = rows.entry if rows.entry.any() else None
    return Spells(frame, entry, rows.exit, event, np.ones(len(event)))


def _fit_smooth(
    spells: Spells, choice: Choice, paths: Sojourns, rows: Clocked, solver: str
) -> ParametricHazards:
    assert choice.form is not None
    if (instant := spells.event & (spells.exit == 0)).any():
        if choice.form.law not in (constant_rate, exponential) or not spells.exit.any():
            where = np.isin(np.arange(len(paths.subject)), rows.row[instant])
            raise DataError(
                f"A sojourn of length zero ends in it ({paths.who(where)}), which the "
                f"{choice.form.title} family cannot give. Give such sojourns a length with "
                "StateData's shortest=, such as half a unit."
            )
        spells = spells._replace(exit=np.where(instant, INSTANT * spells.exit.max(), spells.exit))
    return fit_parametric_model(spells, choice.terms, choice.form, solver=solver)


def _fit_steps(
    spells: Spells, choice: Choice, options: Options, forward: bool
) -> tuple[CoxHazards | None, Any, Floats]:
    """The Cox fit if there are covariates, the kernel's rows, and the times of their cells."""
    if spells.entry is not None and not forward:
        spells = spells._replace(closed=spells.entry == 0)
    if not choice.cox:
        layout = lay_out(spells, one_label(len(spells.exit)))
        return None, layout.sets, layout.cells.time
    fit = fit_cox_model(spells, choice.terms, options.ties, solver=options.solver)
    return fit, fit.data, fit.model.layout.cells.time


def _starts(paths: Sojourns, forward: bool, slots: int) -> tuple[Indices, tuple[str, ...]]:
    """Each subject's state at the start if they count toward it, and any warning of late entry.

    On the forward clock those count who are seen before the first transition, as in R.
    """
    start, state = paths.start[paths.first], paths.state[paths.first]
    notes: tuple[str, ...] = ()
    if forward and start.any():
        first_move = np.nanmin(paths.stop[paths.to >= 0], initial=np.inf)
        early = (start < first_move) | (start == start.min())
        if start.min() > 0 or (np.ptp(state) > 0 and (start == 0).mean() < 0.5):
            message = (
                "Most subjects enter late. The state at time zero is taken from the "
                f"{early.sum():,} seen before the first transition; to set it yourself, give "
                "initial=."
            )
            notes = (warn(message),)
        alike = np.ptp(state[early]) == 0
        state = np.where(early | alike, state[early][0] if alike else state, paths.living)
    elif not forward and start.any():
        message = (
            f"{count(int((start > 0).sum()), 'path')} begin after time zero "
            f"({paths.who(paths.first & (paths.start > 0))}). On the reset clock, each is taken to "
            "enter its first state then. For late entry use clock='forward'."
        )
        notes = (warn(message),)
    return pad(state.astype(np.int32), slots, paths.living), notes


def _warn_of_dead_ends(states: States) -> tuple[str, ...]:
    stuck = [repr(name) for at, name in enumerate(states.living) if not states.graph.exits(at)]
    if not stuck:
        return ()
    return (warn(f"No transition out of {some(stuck)} has any events, so nobody leaves it."),)


def _judge_clusters(
    paths: Sojourns, cluster: Indices, name: str, fits: list[tuple[Any, Indices]], variance: str
) -> tuple[str, ...]:
    """Warn of errors that ignore the clusters, or that rest on the few in some state or level.

    `fits` holds each transition that has parameters: its fit, and the subject of each of its rows.
    """
    if variance == "model" and fits:
        message = (
            f"With variance='model' the parameters' errors ignore the clusters of {name!r}, and "
            "are too small if those differ. Use variance='robust'."
        )
        return (warn(message),)
    visited, state = np.unique(paths.state, return_inverse=True)
    states = {"state": Labels(state, pd.Index(paths.names)[visited])}
    notes = judge_adjusted_clusters(cluster, name, paths.subject, states)
    for fit, subject in fits:
        factors = factors_of(fit.spells.frame, fit.coding)
        notes = notes or judge_adjusted_clusters(cluster, name, subject, factors)
    return notes


@quick_up_to(ONE_PASS)
def fit_states(paths: Sojourns, options: Options) -> StateFit:
    """Fit checked paths."""
    paths = clocks.without_empty_cuts(paths)
    states, move = paths.transitions()
    if not states.graph.source:
        raise DataError("No transition has any events.")
    choices, process = read_options(options, states)
    named = [name for choice in choices for name in formula_columns(choice.formula)]
    paths = paths.with_columns([*named, options.cluster])
    graph, slots = states.graph, bucket(len(paths.ids))
    variance = options.variance or ("model" if options.cluster is None else "robust")
    variance = arguments.variance(variance, ("model", "robust"))
    cluster, few = paths.clusters(options.cluster)
    first_state, late = _starts(paths, process.forward, slots)
    notes = few + late + _warn_of_dead_ends(states)

    by_em, by_integral = check_unknown_times(paths, states, move, choices, process)
    guessed = clocks.halved(paths)
    before, plain = guessed.entered()[1], clocks.on_clock(guessed, process.forward)
    clocked, time_of, candidate_rows = plain, None, None
    if by_em.any():
        clocked, candidate_rows = clocks.with_candidates(paths, states, move, by_em)
    elif process.forward and not process.smooth:
        clocked, time_of = clocks.in_instants(paths)
    grids = _grids(process, paths, move, clocked)

    transitions: list[Transition] = []
    stepped: list[StepRows | None] = []
    subjects: list[Indices] = []
    for at, choice in enumerate(choices):
        rows = clocked if choice.form is None else plain
        rows = rows.select(paths.state[rows.row] == graph.source[at])
        spells = _spells(paths, rows, move[rows.row] == at, before)
        subjects.append(paths.subject[rows.row])
        with naming(states.transition(at)):
            if choice.form is not None:
                transitions.append(
                    Transition(choice, _fit_smooth(spells, choice, paths, rows, options.solver))
                )
                stepped.append(None)
                continue
            fit, data, cells = _fit_steps(spells, choice, options, process.forward)
        sets = data if fit is None else data.sets
        subject = pad(subjects[-1].astype(np.int32), len(sets.weight))
        candidate = pad(rows.candidate, len(subject), -1) if by_em.any() else None
        cell = pad(np.searchsorted(grids[graph.source[at]], cells), len(sets.continues))
        transitions.append(Transition(choice, fit))
        stepped.append(StepRows(data, subject, candidate, cell))

    fits = [own.fit for own in transitions if isinstance(own.fit, CoxHazards)]
    parts = [(fit.fitted.theta, fit.fitted.covariance, fit.found.final.value) for fit in fits]
    tied = None
    if options.shared:
        tied, together = fit_shared(fits, options.shared, options.solver)
        parts = [together]
    modelled = [(t.fit, x) for t, x in zip(transitions, subjects, strict=True) if t.fit is not None]
    notes += tuple(text for fit, _ in modelled for text in fit.warnings)
    if cluster is not None and not few:
        notes += _judge_clusters(paths, cluster, str(options.cluster), modelled, variance)
    likelihood, smooth = None, None
    if any(process.laws):
        likelihood, smooth = _smooth_data(process, paths, transitions, by_integral)
        own = [t.fit for t in transitions if isinstance(t.fit, ParametricHazards)]
        joint = [(fit.fitted.theta, fit.fitted.covariance, fit.found.final.value) for fit in own]
        if by_integral.any():
            likelihood, smooth, whole, cautions = fit_jointly(
                likelihood, smooth, joint, paths, transitions, by_integral, options.solver
            )
            joint, notes = [whole], notes + cautions
        parts = joint + parts

    uncertain = tuple(np.union1d(paths.state[by_em], paths.to[by_em]).tolist())
    sizes = tuple(len(t.fit.names) if isinstance(t.fit, CoxHazards) else 0 for t in transitions)
    estimator = HazardEstimator(process, likelihood, sizes, uncertain)
    times = [
        None if grid is None else grid if time_of is None else time_of[grid.astype(int)]
        for grid in grids
    ]
    padded = tuple(None if x is None else pad(x, bucket(len(x)), x[-1]) for x in times)
    covariance = block_diagonal([np.zeros((0, 0)), *(part[1] for part in parts)])
    arrays = StateArrays(first_state, smooth, tuple(stepped), padded, None, None, covariance, tied)
    if candidate_rows is not None:
        candidates = candidate_arrays(paths, clocked, candidate_rows, grids, uncertain)
        arrays = _run_em(estimator, arrays._replace(candidates=candidates), len(paths.ids))
        message = (
            f"{count(int(by_em.sum()), 'transition')} of unknown time are placed by EM. That "
            "estimate has no derivative to rely on, so errors come from a bootstrap; and it can be "
            "biased when many times are unknown. Compare it with a parametric fit."
        )
        notes += (warn(message),)
    last_seen = np.zeros(graph.living)
    seen = clocked.exit if time_of is None else paths.stop
    np.maximum.at(last_seen, paths.state[clocked.row], seen)
    entering = paths.last & (paths.to >= 0) & (paths.to < graph.living)
    np.maximum.at(last_seen, paths.to[entering], paths.stop[entering] * process.forward)
    plan = design(len(paths.ids), slots, None, cluster, paths.unit_labels(options.cluster))
    return StateFit(
        paths=paths,
        states=states,
        options=options,
        transitions=transitions,
        estimator=estimator,
        arrays=arrays,
        parameters=np.concatenate([np.zeros(0), *(part[0] for part in parts)]),
        plan=plan,
        population=Population(paths.ids, len(paths.ids), cluster, paths.stop[paths.last], plan),
        variance=variance,
        last_seen=last_seen,
        empty=None if time_of is None else clocks.empty_states(paths),
        log_likelihood=float(sum(part[2] for part in parts)),
        warnings=notes,
    )


def _grids(process: Process, paths: Sojourns, move: Indices, rows: Clocked) -> list[Any]:
    """[living state] The times of its steps, or None."""
    moved, state = move[rows.row] >= 0, paths.state[rows.row]
    return [
        distinct_times(rows.exit[moved & (process.forward | (state == at))])
        if process.stepped(at)
        else None
        for at in range(paths.living)
    ]


def _smooth_data(
    process: Process, paths: Sojourns, transitions: list[Transition], pairs: Any
) -> tuple[JointLikelihood, SmoothData]:
    """The rows of known length: those of the `pairs` get no weight."""
    known = ~(pairs | np.roll(pairs, 1))
    parts: list[tuple[Any, ...]] = []
    for at, transition in enumerate(transitions):
        if not isinstance(transition.fit, ParametricHazards):
            parts.append((None, None, None, 0))
            continue
        data, own = transition.fit.data, paths.state == process.graph.source[at]
        data = data._replace(weight=data.weight * pad(known[own], len(data.weight)))
        subject = pad(paths.subject[own].astype(np.int32), len(data.weight))
        direction = transition.code(paths.frame.iloc[[own.argmax()]])[1]
        parts.append((data, subject, direction, len(transition.fit.names)))
    rows, subjects, directions, sizes = zip(*parts, strict=True)
    return JointLikelihood(process, sizes), SmoothData(rows, subjects, directions, ())


_shares = program(HazardEstimator.shares, "self")


def _run_em(estimator: HazardEstimator, arrays: StateArrays, subjects: int) -> StateArrays:
    weights = pad(np.ones(subjects), len(arrays.first_state))
    shares = _shares(estimator, arrays, weights)
    if np.isnan(shares).any():
        raise ConvergenceError(
            "EM did not settle: the likelihood is too flat in the unknown times. Choose a "
            "parametric family."
        )
    return arrays._replace(shares=shares)


def fit_again(fit: StateFit, paths: Sojourns) -> StateFit:
    """The same model of some paths, less any transitions that they lack."""
    present, options = paths.transitions()[0].graph, fit.options
    graph, names = fit.states.graph, fit.states.names
    kept = {
        (names[a], names[b]): own.choice
        for a, b, own in zip(graph.source, graph.target, fit.transitions, strict=True)
        if (a, b) in zip(present.source, present.target, strict=True)
    }
    options = options.but(
        formula={pair: choice.formula for pair, choice in kept.items()},
        hazards={pair: choice.family for pair, choice in kept.items()},
        dependence=[pair for pair, choice in kept.items() if choice.dependent],
    )
    return fit_states(paths, options)
