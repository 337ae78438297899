"""Curves without a model: Kaplan-Meier and Nelson-Aalen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Curve, time_points, warn_beyond
from jaxcost.analyses.results.result import with_options
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.survival.cluster_checks import judge_rows
from jaxcost.analyses.survival.description import of_curve, of_rows
from jaxcost.analyses.survival.empty_risk import warn_of_empty_risk
from jaxcost.compiling import program
from jaxcost.data.survival.risk_sets import Cells, Layout, lay_out
from jaxcost.data.survival.spells import (
    Spells,
    choose_variance,
    describe_errors,
    read_groups,
    read_spells,
    resampling_cautions,
    strata_columns,
)
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.curves import Curves
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.samples import Design, Sample, bucket, evaluate, pad
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.composing import Picked
from jaxcost.kernels.survival import risk_sets
from jaxcost.tables.columns import Floats, Indices, Labels
from jaxcost.tables.options import Table

Groups = str | Sequence[str] | None


@keeps_options
def kaplan_meier(
    table: Table,
    times: ArrayLike | None = None,
    *,
    time: str,
    event: str,
    entry: str | None = None,
    group: Groups = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
) -> Curve:
    """The survival curve of each `group`, at `times` or else at its event times.

    Errors are Greenwood's, or robust, and intervals are on the log-log scale. The other arguments
    are those of `cox`.

    >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
    >>> kaplan_meier(table, time="days", event="dead").tidy()[["time", "estimate", "se"]].round(3)
       time  estimate     se
    0   5.0      0.75  0.217
    1   8.0      0.50  0.250
    """
    spells, notes = read_spells(
        table, time, event, entry, cluster, weights, event_value, origin, strata_columns(group)
    )
    return step_curve(spells, group, times, variance, level, "survival", notes, None)


@keeps_options
def nelson_aalen(
    table: Table,
    times: ArrayLike | None = None,
    *,
    time: str,
    event: str,
    entry: str | None = None,
    group: Groups = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
) -> Curve:
    """The cumulative hazard, Σ events / at risk, with the arguments of `kaplan_meier`.

    Errors are Aalen's, or robust, and intervals are on the log scale.

    >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
    >>> nelson_aalen(table, time="days", event="dead").tidy()["estimate"].round(3).tolist()
    [0.25, 0.583]
    """
    spells, notes = read_spells(
        table, time, event, entry, cluster, weights, event_value, origin, strata_columns(group)
    )
    return step_curve(spells, group, times, variance, level, "cumulative hazard", notes, None)


def judged_groups(
    spells: Spells, group: Groups, variance: str | None
) -> tuple[Labels, str, tuple[str, ...]]:
    """The groups, the kind of error, and any warning about them or their clusters."""
    groups, alike = read_groups(spells.frame, group)
    variance, few = choose_variance(spells, variance, groups)
    if variance == "robust":
        few = few or judge_rows(spells, None, {})
    return groups, variance, alike + few


def curve_points(
    spells: Spells,
    groups: Labels,
    layout: Layout,
    times: ArrayLike | None,
    most: int | None,
    *,
    product_limit: bool,
) -> tuple[pd.DataFrame, Indices, tuple[str, ...]]:
    """The keys and the cell of each point, and warnings of those that follow-up does not cover."""
    cells = layout.cells
    group, time = time_points(times, np.split(cells.time, cells.begins()[1:]), most)
    keys = pd.DataFrame({"group": np.array(groups.text())[group], "time": time})
    notes = warn_beyond(keys, spells.last_seen(groups)[group]) + warn_of_empty_risk(
        keys, group, spells, groups, layout, survival=product_limit, product_limit=product_limit
    )
    return keys, cells.latest(group, time), notes


def estimate_curve(
    kernel: Callable[[Any, Array], Array],
    sets: Any,
    cell: Indices,
    plan: Design,
    scale: str,
    level: float,
) -> Curves:
    sample = Sample(Picked(kernel), (sets, pad(cell, bucket(len(cell)))), plan)
    return Curves.of(sample, evaluate(sample)[: len(cell)], scale, level)


def step_curve(
    spells: Spells,
    group: Groups,
    times: ArrayLike | None,
    variance: str | None,
    level: float,
    quantity: str,
    notes: tuple[str, ...],
    told: Told | None,
) -> Curve:
    """Kaplan-Meier for the quantity "survival", otherwise Nelson-Aalen.

    `told` is for the report, where the rows are not those of the user's table.
    """
    groups, variance, doubts = judged_groups(spells, group, variance)
    layout, survival = lay_out(spells, groups), quantity == "survival"
    cells, sets = layout.cells, layout.sets
    most = MOST_DEFAULT_TIMES if variance == "robust" else None
    keys, cell, late = curve_points(spells, groups, layout, times, most, product_limit=survival)
    kernel, scale = (
        (risk_sets.product_limit, "log-log") if survival else (risk_sets.nelson_aalen, "log")
    )
    curves = estimate_curve(
        kernel, sets, cell, spells.design(len(sets.weight), groups.codes), scale, level
    )
    if variance == "model":
        events, at_risk = _counts(sets, np.ones(len(sets.weight)))
        steps = safe_divide(events, at_risk * (at_risk - events * survival))
        slope = curves.values if survival else np.ones(len(cell))
        curves = _with_independent_steps(curves, cells, cell, np.maximum(steps, 0), slope)
    lines = (spells.describe(),)
    curve = Curve(
        curves,
        notes + doubts + late,
        keys,
        quantity,
        lines,
        describe_errors(spells, variance),
        True,
        resampling_cautions(spells, variance),
        _time_unit=spells.time_unit,
        _told=told or joined(of_curve(quantity, group), of_rows(spells, variance, groups)),
    )
    return with_options(curve, {"variance": variance})


_counts = program(risk_sets.counts)


def _with_independent_steps(
    curves: Curves, cells: Cells, cell: Indices, steps: Floats, slope: Floats
) -> Curves:
    """The errors of `slope` times a sum of independent steps, whose variances are `steps`."""
    steps = steps[: len(cells.key)]
    sums = pad(pd.Series(steps).groupby(cells.stratum).cumsum().to_numpy(), cells.slots)
    model = Deferred(_covariance_of_steps, cells, cell, steps, slope)
    return replace(curves, variance=slope**2 * sums[cell], model=model)


def _covariance_of_steps(cells: Cells, cell: Indices, steps: Floats, slope: Floats) -> Floats:
    return covariance_of((slope[:, None] * cells.up_to(cell) * np.sqrt(steps)).T)
