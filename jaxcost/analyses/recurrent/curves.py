"""Curves of recurrent events without a model: their intensity, and their mean number."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxcost.analyses.recurrent import description
from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Curve
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.survival.observed.steps import (
    Groups,
    curve_points,
    estimate_curve,
    judged_groups,
    step_curve,
)
from jaxcost.data.recurrent.container import RecurrentData, history_of
from jaxcost.data.recurrent.model_rows import subject_spells, visit_spells
from jaxcost.data.survival.risk_sets import event_cells, lay_out
from jaxcost.data.survival.spells import (
    describe_errors,
    strata_columns,
)
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival import risk_sets


@keeps_options
def cumulative_intensity(
    data: RecurrentData,
    times: ArrayLike | None = None,
    *,
    group: Groups = None,
    clock: str = "total",
    max_count: int | None = None,
    seasons: Mapping[str, int] | None = None,
    cluster: str | None = None,
    level: float = 0.95,
) -> Curve:
    """The cumulative intensity of visits over time, without a model.

    It is the generalised Nelson-Aalen estimate: the sum, over the times of visits, of their number
    divided by the number of subjects who are followed and not in a stay. Its slope is the rate of
    visits among those at risk. The end of follow-up must be independent of the visits. For the
    number of visits that a subject has, given stays and death, use `mean_events`.

    Args:
        data: The subjects, visits and stays.
        times: The times at which to report, in the data's unit. By default those of the visits, of
            which at most 200 a group are taken.
        group: A column, or a list of columns, whose values each get a curve. It may also name
            `count`, the number of earlier visits, and `season`.
        clock: "total" for time since entry, or "gap" for time since the last visit.
        max_count, seasons: How `count` and `season` are made, as in `recurrent_model`.
        cluster: A column of groups larger than the subject, on which to cluster the errors. By
            default they cluster on the subject.
        level: The confidence level of the intervals, between 0 and 1.

    Returns:
        A `Curve`. Its `tidy()` has a row for each `group` and `time`, with the cumulative intensity
        as `estimate`, in visits per subject at risk, and its `se`, `lower` and `upper`.

    Raises:
        DataError: If a column is unknown or has missing values; `season` is used and the data have
            no dates; or `max_count` or `seasons` is given without its term.

    >>> import jaxcost as jc
    >>> visits = jc.simulate.visit_data(seed=0, subjects=2000)
    >>> cumulative_intensity(visits, group="male", times=[365]).tidy()["group"].tolist()
    ['0', '1']

    Wang (2014), MSc project, Simon Fraser University, §2.2.2.
    """
    spells, notes = visit_spells(
        data, strata_columns(group), clock, cluster=cluster, max_count=max_count, seasons=seasons
    )
    told = description.of_intensity(data, group, clock, cluster)
    return step_curve(spells, group, times, "robust", level, "cumulative intensity", notes, told)


@keeps_options
def mean_events(
    data: RecurrentData,
    times: ArrayLike | None = None,
    *,
    group: Groups = None,
    cluster: str | None = None,
    level: float = 0.95,
) -> Curve:
    """The mean number of events that a subject has by each time, when death ends them.

    At the time of each event, the number of events is divided by the number of subjects who are
    alive and followed, in a stay or not. That rate is multiplied by the Kaplan-Meier chance of
    being alive just before, and the products are summed. Censoring must be independent of the
    events and of death.

    Args:
        data: The subjects and their visits, with any deaths.
        times: The times at which to report, in the data's unit. By default those of the events, of
            which at most 200 a group are taken.
        group: A column, or a list of columns, whose values at entry each get a curve.
        cluster: A column of groups larger than the subject, on which to cluster the errors. By
            default they cluster on the subject.
        level: The confidence level of the intervals, between 0 and 1.

    Returns:
        A `Curve`. Its `tidy()` has a row for each `group` and `time`, with the mean number of
        events per subject as `estimate`, and its `se`, `lower` and `upper`.

    Raises:
        DataError: If a column is unknown or has missing values, the cluster changes within a
            subject, or a time is negative.

    >>> import jaxcost as jc
    >>> visits = jc.simulate.visit_data(seed=0, subjects=2000)
    >>> len(mean_events(visits, times=[365, 730]).tidy())
    2

    Cook and Lawless (1997), Statistics in Medicine 16:911.
    """
    spells, visitor, visit_time, notes = subject_spells(data, strata_columns(group), cluster)
    groups, _, doubts = judged_groups(spells, group, "robust")
    moments = np.append(visit_time, spells.exit[spells.event])
    owners = np.append(groups.codes[visitor], groups.codes[spells.event])
    cells = event_cells(moments, owners, len(groups.levels))
    layout = lay_out(spells, groups, cells)
    deaths = layout.sets
    cell, slots = cells.passed(groups.codes[visitor], visit_time, True), bucket(len(visitor))
    events = deaths._replace(
        event_row=pad(visitor.astype(np.int32), slots),
        event_cell=pad(cell.astype(np.int32), slots),
        event_weight=pad(np.ones(len(visitor)), slots),
    )
    keys, cell, late = curve_points(
        spells, groups, layout._replace(sets=events), times, MOST_DEFAULT_TIMES, product_limit=False
    )
    plan = spells.design(len(deaths.weight), groups.codes)
    curves = estimate_curve(risk_sets.mean_count, (events, deaths), cell, plan, "log", level)
    ending = (
        "no deaths were given"
        if history_of(data).dead is None
        else f"{spells.event.sum():,} deaths"
    )
    lines = (f"{len(spells.exit):,} subjects, {len(visitor):,} events, {ending}",)
    return Curve(
        curves,
        notes + doubts + late,
        keys,
        "mean number of events",
        lines,
        describe_errors(spells, "robust"),
        _time_unit=spells.time_unit,
        _told=description.of_mean(data, group, cluster),
    )
