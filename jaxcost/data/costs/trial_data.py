"""A trial's totals or visits as the `Costs` that analyses take."""

from functools import partial

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs, split_arms
from jaxcost.data.costs.panels.layouts import Layout
from jaxcost.data.costs.panels.panel import Panel
from jaxcost.data.costs.settings import cost_settings
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats
from jaxcost.tables.later import later_columns
from jaxcost.tables.options import Table
from jaxcost.tables.value_labels import arm_aliases

FOLLOW_UP, DIED = "jaxcost: follow-up", "jaxcost: died"
"""The first two of the subjects' columns, which no table gave."""


def read_trial(layout: Layout, table: Table) -> Costs:
    """Read the table. The arms hold no records: amounts come from the panel."""
    panel, roster, intake, used, notes = layout.read(table)
    group, cluster, prices = layout.group, layout.cluster, layout.spending.prices
    if prices is not None:
        panel = panel._replace(methods=(*prices.methods, *panel.methods))
        notes = (*prices.warnings, *notes)
    found = columns.one_label(panel.size)
    if group is not None:
        found = roster.read(group, columns.labels, "The arm")
        limits.ARMS.check(len(found.levels), f"column {group!r} has")
    labels, last = found.text(), panel.schedule[-1] if panel.schedule else np.inf
    end = np.minimum(panel.lifetime, last)
    died = np.isfinite(panel.lifetime) & reaches(last, panel.lifetime)
    subjects, varying = roster.covariates(used)
    subjects.insert(0, FOLLOW_UP, end)
    subjects.insert(1, DIED, died)
    nothing = np.zeros(0, np.int32), np.zeros(0), np.zeros(0)
    distinct, index = (
        index_times(end) if panel.schedule else (end[:1], np.zeros(panel.size, np.int32))
    )
    arms = split_arms(labels, found.codes, distinct, index, died, nothing, [np.zeros(0)])
    warnings = (*intake.notes, *notes, *map(warn, columns.lookalikes(group, labels)))
    costs = Costs(
        tuple(arm._replace(panel=panel.select(arm.members)) for arm in arms),
        subjects,
        varying,
        group,
        arm_aliases(labels, intake.value_labels.get(group, {})),
        panel.time_unit,
        bool(panel.schedule),
        panel.has_qalys,
        warnings,
        later=roster.later(later_columns(intake)),
        panel=panel,
        categories=panel.categories,
        cluster=cluster,
        prices=prices,
        reread=partial(read_trial, layout),
    )
    if cluster not in (None, subjects.index.name):
        subject_column(costs, str(cluster))
    return _with_baselines(costs, panel)


def _with_baselines(costs: Costs, panel: Panel) -> Costs:
    """With the answers at baseline among the covariates. The table may hold them already."""
    cells, values, _ = panel.answers()
    own: dict[str, Floats] = {x.column: values[:, at] for at, x in enumerate(cells) if x.column}
    costs = costs.with_columns(own)
    for name, found in own.items():
        same = name not in costs.varying
        if name in costs.subjects:
            given = columns.numbers(costs.subjects, name, missing=True)
            same = np.allclose(given, found, rtol=1e-6, equal_nan=True)
        if not same:
            raise DataError(
                f"column {name!r} differs from the answers at time 0, which take that name. "
                "Rename the column."
            )
    subjects = costs.subjects.assign(**own)
    return costs._replace(subjects=subjects)


def subject_totals(costs: Costs, given: Options) -> pd.DataFrame:
    """The table of `CostData.totals`."""
    assert costs.panel is not None
    cells = costs.panel.cells(cost_settings(costs, given, holes=True))
    totals = np.where(cells.lacking @ cells.adding > 0, np.nan, cells.totals())
    found = {"cost": totals[:, :-1].sum(axis=1)}
    found |= {f"cost of {name}": totals[:, at] for at, name in enumerate(costs.categories)}
    found |= {"qaly": totals[:, -1]} if costs.panel.has_qalys else {}
    return pd.DataFrame(found, costs.subjects.index)
