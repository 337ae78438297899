"""Occupancy and cumulative incidence of a fitted model, in each group of subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.analyses.multistate import description
from jaxcost.analyses.multistate.arms import Arm, arrangement, read_arms
from jaxcost.analyses.multistate.curves.answers import Question
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.identification import (
    check_steps,
    identified_occupancy,
    require_predictable,
)
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import MOST_QUOTED, listed, moment, named, quoted
from jaxcost.arguments import Options
from jaxcost.errors import DataError, naming
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.chains import chained
from jaxcost.inference.covariances import block_diagonal, covariance_of
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import Design, Sample, design, pad
from jaxcost.kernels.multistate.predictions.quantities import Occupancy
from jaxcost.kernels.numerics.composing import EndToEnd, Picked, Placed
from jaxcost.tables.columns import Flags, Floats, Labels, one_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GroupedStates(StateCurve):
    """The chance of each `state` at each `time`, by `group`."""

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """A curve for each group and state, with its intervals. `label` names the vertical axis."""
        from jaxcost.report.state_plots import by_group

        return by_group(ax, self.tidy(), self._time_unit, label or self._title)

    def _findings(self, currency: str | None) -> list[str]:
        table, said = self.tidy(), []
        groups = table[table["identified"]].groupby("group", sort=False)
        for label, part in list(groups)[:MOST_QUOTED]:
            last = part[part["time"] == part["time"].max()].to_dict("records")
            each = listed(f"{quoted(x, self.level)} in {named(x['state'], 'state')}" for x in last)
            whose = f" of {named(label, 'group')}" if table["group"].nunique() > 1 else ""
            when = moment(last[0]["time"], self._time_unit)
            said.append(f"At {when}, the share of patients{whose} is {each}.")
        return said


def _stratified(fit: StateFit, groups: Labels) -> Design:
    """The whole fit's subjects or clusters, drawn within groups unless clusters span them."""
    paths, name = fit.paths, fit.options.cluster
    cluster = None if name is None else paths.subject_labels(name).codes
    slots = len(fit.arrays.first_state)
    return design(len(paths.ids), slots, groups.codes, cluster, paths.unit_labels(name))


def _joined(
    fit: StateFit, groups: Labels, arms: Sequence[Arm], times: Floats, roots: Sequence[Any]
) -> tuple[Sample, Floats]:
    """All arms under one weight for each subject of the whole fit, and their errors' root."""
    apart = arms[0].fit is not fit
    plan, estimates, prepared, by_unit = _stratified(fit, groups) if apart else fit.plan, [], [], []
    for at, (arm, (units, _)) in enumerate(zip(arms, roots, strict=True)):
        own = chained(arm.source.stage, Occupancy(arm.source.process, False), times, None)
        members = np.flatnonzero(groups.codes == at).astype(np.int32)
        place = pad(members, len(arm.fit.arrays.first_state), -1) if apart else None
        estimates.append(Placed(own.estimate))
        prepared.append((own.prepared, place))
        by_unit.append(np.zeros((len(plan.labels), units.shape[1])))
        rows = plan.labels.get_indexer(arm.fit.plan.labels)[: len(units)]
        by_unit[-1][rows] = units[: len(rows)]
    by_parameter = (block_diagonal if apart else np.hstack)([own for _, own in roots])
    root = np.vstack([np.hstack(by_unit), by_parameter])
    return Sample(EndToEnd(tuple(estimates)), prepared, plan), root


def _judged(arm: Arm, times: Floats) -> tuple[Floats, Any, Flags, Sequence[str], tuple[str, ...]]:
    """An arm's occupancy [time × state], its roots, what is identified, and what is to be said."""
    source, states = arm.source, arm.fit.states
    read = Occupancy(source.process, False)
    source.begin(len(times))
    values, *roots, _ = Question(source, read, None).root(times, ())
    curves = Curves.of(chained(source.stage, read, times, None), values, "log-log")
    lines, notes = grid_error(source, read, times, None, values, 1.0)
    within, beyond = identified_occupancy(
        source, states, times, curves.with_root(np.vstack(roots)), False, 0.0
    )
    return values, roots, within, lines, notes + beyond + check_steps(source, states, times.max())


def states_by_group(
    fit: StateFit,
    times: Floats,
    given: Options,
    absorbing: bool,
    time_unit: str | None,
    like: Resamplable,
    notes: tuple[str, ...],
) -> GroupedStates:
    """See `MultiStateFit.occupancy`. If `absorbing`, only of the states that nobody leaves."""
    group, names = given.group, fit.states.names
    shown = np.arange(len(fit.states.living) * absorbing, len(names))
    if not len(shown):
        raise DataError("The model has no absorbing state. Name one in the data, as absorbing=.")
    if group is None:
        groups = one_label(len(fit.paths.ids))
        arms = [Arm("all", fit, fit.source(given.profile, given.initial))]
        require_predictable(arms[0].source.process)
    else:
        groups = fit.paths.subject_labels(group)
        limits.ARMS.check(len(groups.levels), f"group={group!r} gives")
        everyone = range(len(groups.levels))
        arms = read_arms(fit, group, groups, everyone, given.profile, given.initial)
    found = []
    for arm in arms:
        with naming(f"arm {arm.label!r}"):
            found.append(_judged(arm, times))
    values, roots, within, lines, cautions = zip(*found, strict=True)
    sample, root = _joined(fit, groups, arms, times, roots)

    places = np.arange(root.shape[1], dtype=np.int32).reshape(len(arms), len(times), len(names))
    order = places.transpose(0, 2, 1)[:, shown].ravel()
    picked = Sample(Picked(sample.estimate), (sample.prepared, order), sample.design)
    estimates = np.concatenate(values)[order]
    curves = Curves.of(picked, estimates, "log-log")
    keys = pd.MultiIndex.from_product([groups.text(), [names[at] for at in shown], times])
    said = fit.describe(given.profile, given.initial) + list(
        dict.fromkeys(x for own in lines for x in own)
    )
    notes += tuple(
        x for arm, own in zip(arms, cautions, strict=True) for x in arm.source.warnings + own
    )
    return GroupedStates(
        curves.with_covariance(covariance_of(root[:, order], estimates)).like(like),
        tuple(dict.fromkeys(notes)),
        keys.to_frame(index=False, name=["group", "state", "time"]),
        np.reshape(within, (len(arms), len(names), -1))[:, shown].ravel(),
        "Cumulative incidence" if absorbing else "State occupancy",
        (*said, *([] if group is None else [arrangement(fit, group)])),
        arms[0].source.errors,
        _time_unit=time_unit,
        _told=joined(
            description.of_fit(fit),
            Told() if group is None else description.of_groups(group, group in fit.columns()),
            description.of_patient(given.profile, given.initial),
        ),
    )
