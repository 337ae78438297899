"""How long until the next event, and what does it cost?"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.recurrent import description
from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Curve
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.wording import MOST_QUOTED, duration, money, named, quoted
from jaxcost.analyses.survival.observed.steps import Groups, curve_points, judged_groups, step_curve
from jaxcost.data.recurrent.container import RecurrentData, history_of
from jaxcost.data.recurrent.gaps import gap_spells
from jaxcost.data.survival.risk_sets import lay_out
from jaxcost.data.survival.spells import (
    describe_errors,
    strata_columns,
)
from jaxcost.errors import DataError
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import Sample, bucket, flat_values, pad
from jaxcost.kernels.recurrent.gaps import GapSample, gap_cost
from jaxcost.limits import MATRIX_CELLS, POINTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GapCostDistribution(Curve):
    """The joint distribution of the time to the next event and its cost.

    `gap_cost_distribution` returns it. `tidy()` has a row for each `group`, `time` and `cost`. Its
    `estimate` is the probability that the next event comes within that time, in the data's unit,
    and costs at most that amount.

    >>> import jaxcost as jc
    >>> subjects, events, _ = jc.simulate.visit_tables(seed=0, subjects=300)
    >>> visits = jc.RecurrentData(subjects, events.assign(fee=90), id="id", end="end", time="day",
    ...                           cost="fee")
    >>> list(jc.gap_cost_distribution(visits, [365], [100], events="first").tidy())[:3]
    ['group', 'time', 'cost']
    """

    def plot(
        self, ax: "Axes | None" = None, *, currency: str | None = None, **options: Any
    ) -> "Axes":
        """Draw the probability against gap time, with one curve for each group and cost.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.
            options: None is taken. The `model` and `log_log` of other curves do not apply here.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If any other option is given.
        """
        from jaxcost.report.curve_plots import over_time
        from jaxcost.report.plots import in_units
        from jaxcost.report.summary import format_number

        if options:
            raise DataError(f"This plot takes no option {next(iter(options))!r}.")
        table = self.tidy()
        names = "cost ≤ " + table["cost"].map(format_number) + f" {currency or ''}".rstrip()
        table["group"] = names if table["group"].nunique() == 1 else table["group"] + ", " + names
        ax = over_time(ax, table, "joint probability of gap and cost", False, None, False, None)
        ax.set_xlabel(in_units("Gap time", self._time_unit))
        return ax

    def _findings(self, currency: str | None) -> list[str]:
        table = self.tidy()
        last = table[table["time"] == table.groupby("group")["time"].transform("max")]
        several = table["group"].nunique() > 1
        return [
            f"The probability of an event within {duration(row['time'], self._time_unit)} that "
            f"costs at most {money(row['cost'], currency)} is {quoted(row, self.level)}"
            + (f" in {named(row['group'], 'group')}." if several else ".")
            for row in last.head(MOST_QUOTED).to_dict("records")
        ]


@keeps_options
def gap_survival(
    data: RecurrentData,
    times: ArrayLike | None = None,
    *,
    group: Groups = None,
    events: str = "all",
    cluster: str | None = None,
    level: float = 0.95,
) -> Curve:
    """The chance that the gap from one event to the next lasts beyond each time.

    A subject's gaps may be correlated, but must have one distribution from event to event, and be
    independent of the end of follow-up. Each subject counts once, shared among their complete gaps.
    A gap runs from one event to the next, stays included. Deaths are taken as censoring, with a
    warning.

    Args:
        data: The subjects and their visits.
        times: The lengths of gap at which to report, in the data's unit. By default the observed
            ones, of which at most 200 a group are taken.
        group: A column, or a list of columns, whose values at entry each get a curve.
        events: "all"; or "first", for the Kaplan-Meier curve of the first event alone.
        cluster: A column of groups larger than the subject, on which to cluster the errors.
        level: The confidence level of the intervals, between 0 and 1.

    Returns:
        A `Curve`. Its `tidy()` has a row for each `group` and `time`, with the probability as
        `estimate`, and its `se`, `lower` and `upper`.

    Raises:
        DataError: If someone's follow-up starts after time zero, so that their first gap is not
            known; or if a column is unknown, or a time is negative.

    >>> import jaxcost as jc
    >>> visits = jc.simulate.visit_data(seed=0, subjects=2000)
    >>> gap_survival(visits, [30, 365], events="first").tidy()["estimate"].is_monotonic_decreasing
    True

    Wang and Chang (1999).
    """
    spells, _, notes = gap_spells(data, strata_columns(group), events, cluster)
    told = description.of_gaps(data, group, events, cluster, costed=False)
    return step_curve(spells, group, times, "robust", level, "survival", notes, told)


@keeps_options
def gap_cost_distribution(
    data: RecurrentData,
    times: ArrayLike | None,
    costs: ArrayLike,
    *,
    group: Groups = None,
    events: str = "all",
    cluster: str | None = None,
    level: float = 0.95,
) -> GapCostDistribution:
    """The chance that the next event comes within a given time and costs at most a given amount.

    A subject's gaps and costs may be correlated, but must have one distribution from event to
    event, and be independent of the end of follow-up. Each subject counts once, shared among their
    complete gaps. A gap runs from one event to the next, stays included. Deaths are taken as
    censoring, with a warning.

    Args:
        data: The subjects and their visits, which must have a `cost`.
        times: The lengths of gap at which to report, in the data's unit; or None for the observed
            ones, of which at most 200 a group are taken.
        costs: The amounts of money at which to report.
        group: A column, or a list of columns, whose values at entry each get a distribution.
        events: "all"; or "first" for Huang and Louis's (1998) estimate from first events only.
        cluster: A column of groups larger than the subject, on which to cluster the errors.
        level: The confidence level of the intervals, between 0 and 1.

    Returns:
        A `GapCostDistribution`. Its `tidy()` has a row for each `group`, `time` and `cost`, with
        the probability as `estimate`, and its `se`, `lower` and `upper`.

    Raises:
        DataError: If the visits have no costs; someone's follow-up starts after time zero; or the
            times and costs make too many points.

    >>> import pandas as pd
    >>> subjects = pd.DataFrame({"id": range(20), "end": 10})
    >>> visits = pd.DataFrame({"id": range(10), "day": 4, "cost": [50, 900] * 5})
    >>> data = RecurrentData(subjects, visits, id="id", end="end", time="day", cost="cost")
    >>> gap_cost_distribution(data, times=[5], costs=[100, 1000]).tidy()["estimate"].tolist()
    [0.25, 0.5]

    Yee (2014), PhD thesis, University of Washington, chapter 2.
    """
    spells, cost, notes = gap_spells(data, strata_columns(group), events, cluster, costed=True)
    if cost is None:
        raise DataError("The visits have no costs. Name their column as cost=.")
    limits = np.unique(arguments.values("costs", costs))
    groups, _, doubts = judged_groups(spells, group, "robust")
    layout = lay_out(spells, groups)
    sets = layout.sets
    keys, cell, late = curve_points(
        spells, groups, layout, times, MOST_DEFAULT_TIMES, product_limit=True
    )
    POINTS.check(len(keys) * len(limits), "The times and costs make")
    MATRIX_CELLS._replace(noun="gaps times costs").check(len(cost) * len(limits), "There are")
    # A day's visits are added up, so a cost may pass a limit by rounding alone.
    cheap = pad(cost, len(sets.weight))[sets.event_row, None] <= limits + 1e-12 * np.abs(limits)
    prepared = GapSample(sets, np.arange(len(sets.weight)), cheap, pad(cell, bucket(len(cell))))
    sample = Sample(gap_cost, prepared, spells.design(len(sets.weight), groups.codes))
    keys = (
        keys.loc[keys.index.repeat(len(limits))]
        .assign(cost=np.tile(limits, len(keys)))
        .reset_index(drop=True)
    )
    curves = Curves.of(sample, flat_values(sample)[: len(keys)].clip(0, 1), "log-log", level)
    lines = (f"{len(history_of(data).ids):,} subjects, {spells.event.sum():,} complete gaps",)
    return GapCostDistribution(
        curves,
        notes + doubts + late,
        keys,
        "joint distribution of gap time and cost",
        lines,
        describe_errors(spells, "robust"),
        _time_unit=spells.time_unit,
        _told=description.of_gaps(data, group, events, cluster, costed=True),
    )
