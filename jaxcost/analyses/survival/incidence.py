"""The chance of each of several competing events: cumulative incidence."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Pointwise, thin
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.wording import MOST_QUOTED, listed, moment, named, quoted
from jaxcost.analyses.survival.observed.steps import (
    Groups,
    Observed,
    curve_points,
    describe,
    estimate_curve,
    observe,
)
from jaxcost.data.survival.causes import read_causes
from jaxcost.data.survival.spells import describe_errors, resampling_cautions, strata_columns
from jaxcost.inference.samples import pad
from jaxcost.kernels.survival.summaries import cumulative_incidences
from jaxcost.report.summary import Section
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class CumulativeIncidence(Pointwise):
    """The chance of each competing event over time, from `cumulative_incidence`.

    `tidy()` has a row for each `group`, `cause` and `time`. Its `estimate` is the chance that this
    cause has come first by then, with `se`, `lower` and `upper`. Times are in the data's unit.

    >>> table = pd.DataFrame({"days": [5, 8, 9, 12], "ended": [1, 2, 0, 1]})
    >>> list(cumulative_incidence(table, time="days", event="ended").tidy())
    ['group', 'cause', 'time', 'estimate', 'se', 'lower', 'upper']
    """

    _observed: Observed = field(kw_only=True)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's curve of each cause, with its intervals.

        If the analysis was given no `times`, they are steps from zero to the end of the group's
        follow-up.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report.state_plots import by_group

        table, whole = self.tidy(), self._options_given.get("times") is None
        if whole:
            ends = dict(zip(self._observed.groups.text(), self._observed.last_seen(), strict=True))
            last = table.groupby(["group", "cause"], sort=False).tail(1)
            first = last.assign(time=-np.finfo(float).tiny, estimate=0.0, lower=0.0, upper=0.0)
            table = pd.concat([first, table, last.assign(time=last["group"].map(ends))])
        return by_group(ax, table, self._time_unit, "Cumulative incidence", whole)

    def _bootstrap_cautions(self) -> tuple[str, ...]:
        return resampling_cautions(self._observed.spells, "robust")

    def _caption(self) -> str:
        return f"The shading is the {100 * self.level:g}% interval at each point."

    def _findings(self, currency: str | None) -> list[str]:
        groups, said = self.tidy().groupby("group", sort=False), []
        for label, part in list(groups)[:MOST_QUOTED]:
            last = part[part["time"] == part["time"].max()].to_dict("records")
            each = listed(f"{quoted(x, self.level)} for {named(x['cause'], 'cause')}" for x in last)
            whose = f" in {named(label, 'group')}" if groups.ngroups > 1 else ""
            when = moment(last[0]["time"], self._time_unit)
            said.append(f"By {when}, the chance{whose} is {each}.")
        return said

    def _sections(self) -> list[Section]:
        spells, parts = self._observed.spells, self.tidy().groupby(["group", "cause"], sort=False)
        shown = pd.concat([x.iloc[thin(np.arange(len(x)), _MOST_ROWS_SHOWN)] for _, x in parts])
        errors = describe_errors(spells, "robust")
        return self._showing("Cumulative incidence", [spells.describe()], errors, shown)


@keeps_options
def cumulative_incidence(
    table: Table,
    times: ArrayLike | None = None,
    *,
    time: str,
    event: str,
    censored: object = None,
    entry: str | None = None,
    group: Groups = None,
    weights: str | None = None,
    cluster: str | None = None,
    level: float = 0.95,
    origin: str | None = None,
    time_unit: str | None = None,
) -> CumulativeIncidence:
    """The chance that each of several competing events has come first, in each `group`.

    It is Aalen and Johansen's estimate. One minus Kaplan-Meier, with the other causes taken as
    censoring, would be too high. Censoring must be independent of the events within each group.

    Args:
        table: A pandas or polars frame, a file's path, or a `Reader`.
        times: By default each group's event times, thinned to 200.
        time, entry: The columns of a row's end, and of its start if it enters late.
        event: The column of what ended the row: a code or a name for each cause.
        censored: The code of censoring in that column, or several. By default 0 or "censored".
        group: One column or several, whose combinations each get curves.
        weights: A column of sampling weights. Errors take each row as one subject.
        cluster: The column of the subject, or of a larger group, for errors and the bootstrap.
        level: The confidence level.
        origin: The column of the date on which follow-up starts, if times are dates.
        time_unit: "days", "weeks", "months" or "years", for plots and reports.

    Returns:
        A `CumulativeIncidence`. Its `tidy()` has a row for each `group`, `cause` and `time`, with
        `estimate`, `se`, `lower` and `upper`. Its errors are robust, as in R's `survfit`, and its
        intervals are on the log-log scale.

    Raises:
        DataError: If the code of censoring is not clear, or there are no events.

    >>> ended = ["relapse", "death", "censored", "relapse"]
    >>> table = pd.DataFrame({"days": [5, 8, 9, 12], "ended": ended})
    >>> found = cumulative_incidence(table, [10], time="days", event="ended")
    >>> found.tidy()[["cause", "estimate", "se"]].round(3)
         cause  estimate     se
    0    death      0.25  0.217
    1  relapse      0.25  0.217

    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5:141.
    """
    spells, causes, notes = read_causes(
        table,
        time,
        event,
        censored,
        entry,
        cluster,
        weights,
        origin,
        strata_columns(group),
        time_unit,
    )
    observed = observe(spells, group, "robust", True, notes)
    layout, size = observed.layout, len(causes.levels)
    keys, cell, late = curve_points(
        spells, observed.groups, layout, times, MOST_DEFAULT_TIMES, product_limit=True
    )
    keys = pd.concat([keys.assign(cause=x) for x in causes.text()], ignore_index=True)
    order = np.argsort(pd.factorize(keys["group"])[0], kind="stable")
    cell = (layout.cells.slots * np.arange(size, dtype=np.int32)[:, None] + cell).ravel()[order]
    of_cause = pad(np.eye(size)[causes.codes[layout.events]], len(layout.sets.event_row)).T
    curves = estimate_curve(
        cumulative_incidences, (layout.sets, of_cause), cell, observed.plan, "log-log", level
    )
    return CumulativeIncidence(
        curves,
        observed.warnings + late,
        keys.iloc[order][["group", "cause", "time"]].reset_index(drop=True),
        _time_unit=spells.time_unit,
        _told=describe(observed, "cumulative incidence", group),
        _observed=observed,
    )
