"""Step curves of rows in groups, with their errors: Kaplan-Meier and Nelson-Aalen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Curve, time_points, warn_beyond
from jaxcost.analyses.results.result import with_options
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
    resampling_cautions,
)
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.curves import Curves
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.samples import Design, Sample, bucket, evaluate, pad
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.composing import Picked
from jaxcost.kernels.survival import risk_sets
from jaxcost.tables.columns import Floats, Indices, Labels

Groups = str | Sequence[str] | None

_counts = program(risk_sets.counts)


@dataclass(frozen=True, eq=False)
class Observed:
    """Rows on the event times of their groups."""

    spells: Spells
    groups: Labels
    layout: Layout
    plan: Design
    variance: str
    survival: bool
    """Whether the curve is Kaplan-Meier's, and not Nelson-Aalen's."""
    warnings: tuple[str, ...]
    """Of the rows, whatever is asked of them."""

    def counts(self) -> tuple[Floats, Floats]:
        """[cell] The weighted events, and the weight at risk."""
        sets, size = self.layout.sets, len(self.layout.cells.key)
        events, at_risk = _counts(sets, np.ones(len(sets.weight)))
        return np.asarray(events)[:size], np.asarray(at_risk)[:size]

    def heights(self) -> Floats:
        """[cell] The curve just after each event time."""
        kernel = risk_sets.product_limit if self.survival else risk_sets.nelson_aalen
        return evaluate(Sample(kernel, self.layout.sets, self.plan))[: len(self.layout.cells.key)]

    def step_variances(self) -> Floats:
        """[cell] Greenwood's terms, or Aalen's."""
        events, at_risk = self.counts()
        return np.maximum(safe_divide(events, at_risk * (at_risk - events * self.survival)), 0)

    def cells_of_groups(self) -> list[Indices]:
        """[group] Its cells, in the order of time."""
        cells = self.layout.cells
        return np.split(np.arange(len(cells.key), dtype=np.int32), cells.begins()[1:])

    def last_seen(self) -> Floats:
        """[group] The end of follow-up, among the rows that have weight."""
        spells = self.spells
        return spells._replace(exit=spells.exit * (spells.weight > 0)).last_seen(self.groups)

    def at(self, cell: Indices, level: float) -> Curves:
        """The curve at these cells, with its errors."""
        kernel, scale = (
            (risk_sets.product_limit, "log-log")
            if self.survival
            else (risk_sets.nelson_aalen, "log")
        )
        curves = estimate_curve(kernel, self.layout.sets, cell, self.plan, scale, level)
        if self.variance == "robust":
            return curves
        slope = curves.values if self.survival else np.ones(len(cell))
        return _with_independent_steps(
            curves, self.layout.cells, cell, self.step_variances(), slope
        )

    def warn_of_gaps(self, group: Indices, time: Floats) -> tuple[str, ...]:
        """Warn if the curves at these points come after a time with nobody at risk."""
        keys = pd.DataFrame({"group": np.array(self.groups.text())[group], "time": time})
        rows = self.spells, self.groups, self.layout
        return warn_of_empty_risk(
            keys, group, *rows, survival=self.survival, product_limit=self.survival
        )


def observe(
    spells: Spells, group: Groups, variance: str | None, survival: bool, notes: tuple[str, ...]
) -> Observed:
    """Checked rows, laid out. `notes` are the warnings from reading them."""
    groups, variance, doubts = judged_groups(spells, group, variance)
    layout = lay_out(spells, groups)
    plan = spells.design(len(layout.sets.weight), groups.codes)
    return Observed(spells, groups, layout, plan, variance, survival, notes + doubts)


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
    observed = observe(spells, group, variance, quantity == "survival", notes)
    told = told or describe(observed, quantity, group)
    curve = Curve(**curve_fields(observed, times, level, quantity), _told=told)
    return with_options(curve, {"variance": observed.variance})


def describe(observed: Observed, quantity: str, group: Groups) -> Told:
    """The method and the rows, for a report."""
    rows = of_rows(observed.spells, observed.variance, observed.groups)
    return joined(of_curve(quantity, group), rows)


def curve_fields(
    observed: Observed, times: ArrayLike | None, level: float, quantity: str
) -> dict[str, Any]:
    """What a `Curve` at these times is made from."""
    spells, variance = observed.spells, observed.variance
    most = MOST_DEFAULT_TIMES if variance == "robust" else None
    keys, cell, late = curve_points(
        spells, observed.groups, observed.layout, times, most, product_limit=observed.survival
    )
    return {
        "_estimates": observed.at(cell, level),
        "_warnings": observed.warnings + late,
        "_keys": keys,
        "_quantity": quantity,
        "_lines": (spells.describe(),),
        "_errors": describe_errors(spells, variance),
        "_cautions": resampling_cautions(spells, variance),
        "_time_unit": spells.time_unit,
    }


def _with_independent_steps(
    curves: Curves, cells: Cells, cell: Indices, steps: Floats, slope: Floats
) -> Curves:
    """The errors of `slope` times a sum of independent steps, whose variances are `steps`."""
    sums = pad(pd.Series(steps).groupby(cells.stratum).cumsum().to_numpy(), cells.slots)
    model = Deferred(_covariance_of_steps, cells, cell, steps, slope)
    return replace(curves, variance=slope**2 * sums[cell], model=model)


def _covariance_of_steps(cells: Cells, cell: Indices, steps: Floats, slope: Floats) -> Floats:
    return covariance_of((slope[:, None] * cells.up_to(cell) * np.sqrt(steps)).T)
