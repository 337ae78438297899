"""Curves without a model: Kaplan-Meier and Nelson-Aalen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.results.curves import Curve
from jaxcost.analyses.results.result import with_options
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.survival.observed import follow_up, quantiles
from jaxcost.analyses.survival.observed.drawing import drawn_steps
from jaxcost.analyses.survival.observed.log_rank import log_rank_test
from jaxcost.analyses.survival.observed.restricted_means import RestrictedMeans, areas_under
from jaxcost.analyses.survival.observed.steps import (
    Groups,
    Observed,
    curve_fields,
    describe,
    observe,
)
from jaxcost.data.survival.spells import read_spells, strata_columns
from jaxcost.report.summary import Section
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_AT_RISK = 8


@dataclass(frozen=True, eq=False, repr=False)
class ObservedCurve(Curve):
    """The cumulative hazards from `nelson_aalen`, with who was followed and for how long.

    `tidy()` has a row for each `group` and `time`, with the cumulative hazard as `estimate`, and
    its `se`, `lower` and `upper`. Times are in the data's unit.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart()
    >>> curves = jc.nelson_aalen(heart, time="days", event="dead", group="surgery")
    >>> curves.at_risk([0, 365])["at_risk"].tolist(), curves.log_rank()["df"].item()
    ([87, 19, 16, 9], 1)
    """

    _observed: Observed = field(kw_only=True)

    def at_risk(self, times: ArrayLike) -> pd.DataFrame:
        """How many of each group are still followed, and free of the event, at each time.

        Args:
            times: In the data's unit. A row that ends at one of them is still at risk then.

        Returns:
            A table with a row for each `group` and `time`. It has the number `at_risk`, and the
            `events` and `censored` up to and including that time. With `weights` these are sums of
            weights. A row is not censored if another of its `cluster` and group begins as it ends.

        Raises:
            DataError: If a time is negative or missing.

        >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
        >>> kaplan_meier(table, time="days", event="dead").at_risk([0, 8])
          group  time  at_risk  events  censored
        0   all   0.0        4       0         0
        1   all   8.0        3       2         1
        """
        return follow_up.at_risk(self._observed, arguments.non_negative_values("times", times))

    def log_rank(self, strata: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The log-rank test that all groups have the same hazard, as R's `survdiff` gives it.

        Where the curve's errors are robust, as with clusters or fractional weights, so is the test:
        it is then the robust score test of a Cox model with Breslow's ties. It has little power
        against curves that cross.

        Args:
            strata: One column of the table or several. Groups are compared within each of their
                combinations, as in a trial that was randomised within centres.

        Returns:
            A table of one row, with the chi-square `statistic`, its degrees of freedom `df`, and
            the `p_value`.

        Raises:
            DataError: If no two groups are at risk together at any event.

        >>> import jaxcost as jc
        >>> heart = jc.datasets.stanford_heart()
        >>> kaplan_meier(heart, time="days", event="dead", group="surgery").log_rank().round(3)
           statistic  df  p_value
        0      4.443   1    0.035

        Mantel (1966), Cancer Chemotherapy Reports 50:163; Lin and Wei (1989), JASA 84:1074.
        """
        return log_rank_test(self._observed, strata_columns(strata))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        model: Curve | None = None,
        log_log: bool = False,
        at_risk: bool | ArrayLike | None = None,
        censored: bool = True,
    ) -> "Axes":
        """The whole curves, from time zero to the end of follow-up, with their intervals.

        Args:
            ax: The axes to draw on. By default, new ones.
            model: A model's predictions, to be dashed over the curves.
            log_log: Draw the log cumulative hazard against log time instead: parallel curves show
                proportional hazards, and straight ones a Weibull or power law.
            at_risk: Whether to put the numbers at risk under the axis, or the times at which to.
                By default they are there for up to eight groups.
            censored: Whether to mark each time of censoring with a tick.

        Returns:
            The Matplotlib axes that were drawn on.

        Raises:
            DataError: If one of `model` and this curve is survival and the other is not.
        """
        if log_log:
            return super().plot(ax, model=model, log_log=True)
        from jaxcost.report.step_plots import from_the_start, round_times

        observed, laid_over = self._observed, self._laid_over(model)
        end = observed.last_seen().max()
        end = end if laid_over is None else max(end, laid_over.iloc[:, 1].max())
        at_risk = len(observed.groups.levels) <= _MOST_ROWS_AT_RISK if at_risk is None else at_risk
        if isinstance(at_risk, bool | np.bool_):
            numbers = self.at_risk(round_times(end)) if at_risk else None
        else:
            numbers = follow_up.at_risk(observed, arguments.non_negative_values("at_risk", at_risk))
        whole = self._options_given.get("times") is None
        steps = drawn_steps(observed, self._estimates, self._keys if whole else None, censored)
        names = ", ".join(strata_columns(self._options_given.get("group")))
        return from_the_start(
            ax, steps, self._quantity, laid_over, numbers, self._time_unit, names or None
        )

    def _caption(self) -> str:
        return f"{super()._caption()} A tick marks follow-up that ended without the event."


@dataclass(frozen=True, eq=False, repr=False)
class KaplanMeier(ObservedCurve):
    """The survival curves from `kaplan_meier`, with their medians, means and log-rank test.

    `tidy()` has a row for each `group` and `time`, with the chance of no event so far as
    `estimate`, and its `se`, `lower` and `upper`. Times are in the data's unit. Summaries of a
    bootstrapped curve are bootstrapped alike.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart()
    >>> curves = jc.kaplan_meier(heart, time="days", event="dead", group="surgery")
    >>> curves.quantiles()["estimate"].tolist()
    [79.0, 979.0]
    >>> curves.restricted_mean(730).tidy()["group"].tolist()
    ['0', '1', '1 vs 0']
    """

    def quantiles(self, probabilities: ArrayLike = 0.5) -> pd.DataFrame:
        """The time by which the event has happened with each probability: by default the median.

        It is the first time at which survival falls to 1 − p or below. Where the curve stays at
        exactly 1 − p, it is the middle of that stretch, as in R. Its limits are the times at which
        the curve's pointwise limits fall so far.

        Args:
            probabilities: One number or several, between 0 and 1.

        Returns:
            A table with a row for each `group` and probability `p`. It has `estimate`, `lower` and
            `upper`, in the data's unit of time. A quantile that follow-up does not reach is NaN,
            with a warning, and so is its lower limit if that is not reached either. An upper limit
            that is not reached is infinite.

        Raises:
            DataError: If a probability is not between 0 and 1.

        >>> table = pd.DataFrame({"days": [5, 8, 9, 12], "dead": 1})
        >>> kaplan_meier(table, time="days", event="dead").quantiles([0.5])
          group    p  estimate  lower  upper
        0   all  0.5       8.5    5.0    inf

        Brookmeyer and Crowley (1982), Biometrics 38:29.
        """
        given = arguments.non_negative_values("probabilities", probabilities)
        asked = np.array([arguments.fraction("A probability", p) for p in given.tolist()])
        return quantiles.with_limits(self._observed, asked, self._estimates)

    @keeps_options
    def restricted_mean(self, horizon: float, *, comparator: object = None) -> RestrictedMeans:
        """The mean time free of the event up to a horizon: the area under each curve.

        Args:
            horizon: In the data's unit of time. After a group's follow-up its curve is carried
                level, with a warning, unless it has fallen to zero.
            comparator: The group from which the others' differences are taken. By default the
                first.

        Returns:
            A result whose `group` is each group, and then each difference, as "b vs a". Errors are
            of the curve's kind: Greenwood's, as in R, or robust.

        Raises:
            DataError: If the horizon is not positive, or the comparator is not a group.

        >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
        >>> mean = kaplan_meier(table, time="days", event="dead").restricted_mean(10)
        >>> mean.tidy()[["group", "estimate", "se"]].round(3)
          group  estimate     se
        0   all      8.25  1.023

        Irwin (1949), Journal of Hygiene 47:188.
        """
        until = arguments.positive("horizon", horizon)
        return areas_under(self._observed, until, comparator, self._estimates, self._told)

    def _sections(self) -> list[Section]:
        return [*super()._sections(), Section("Groups", quantiles.overview(self._observed))]


C = TypeVar("C", bound=ObservedCurve)


def _result(
    kind: type[C],
    observed: Observed,
    group: Groups,
    times: ArrayLike | None,
    level: float,
    quantity: str,
) -> C:
    fields = curve_fields(observed, times, level, quantity)
    curve = kind(**fields, _told=describe(observed, quantity, group), _observed=observed)
    return with_options(curve, {"variance": observed.variance})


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
    time_unit: str | None = None,
) -> KaplanMeier:
    """The Kaplan-Meier survival curve of each group.

    It is the chance of no event by each time. Censoring must be independent of the event within
    each group. Errors are Greenwood's, or robust, and intervals are on the log-log scale.

    Args:
        table, time, event, entry, weights, cluster: The data and their columns, as in `cox`.
        variance, level, event_value, origin: As in `cox`.
        times: When the curves are wanted, in the data's unit. By default they are each group's
            event times, thinned to 200 if errors are robust.
        group: One column or several, whose combinations each get a curve.
        time_unit: "days", "weeks", "months" or "years", for tables, plots and reports.

    Returns:
        A `KaplanMeier`. Its `tidy()` has a row for each `group` and `time`, with `estimate`, `se`,
        `lower` and `upper`. It also has `quantiles()`, `restricted_mean()`, `log_rank()` and
        `at_risk()`, which rest on the whole curve whatever the `times`.

    Raises:
        DataError: If a time, an event or a group is missing or cannot be read.

    >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
    >>> kaplan_meier(table, time="days", event="dead").tidy()[["time", "estimate", "se"]].round(3)
       time  estimate     se
    0   5.0      0.75  0.217
    1   8.0      0.50  0.250

    Kaplan and Meier (1958).
    """
    named = strata_columns(group)
    spells, notes = read_spells(
        table,
        time,
        event,
        entry,
        cluster,
        weights,
        event_value,
        origin,
        named,
        time_unit=time_unit,
        keep=True,
    )
    observed = observe(spells, group, variance, True, notes)
    return _result(KaplanMeier, observed, group, times, level, "survival")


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
    time_unit: str | None = None,
) -> ObservedCurve:
    """The Nelson-Aalen cumulative hazard of each group.

    It is the sum, over the event times so far, of the events divided by the number at risk.
    Censoring must be independent of the event within each group. Errors are Aalen's, or robust, and
    intervals are on the log scale.

    Args:
        table, time, event, entry, weights, cluster: The data and their columns, as in `cox`.
        variance, level, event_value, origin: As in `cox`.
        times: When the curves are wanted, in the data's unit. By default they are each group's
            event times, thinned to 200 if errors are robust.
        group: One column or several, whose combinations each get a curve.
        time_unit: "days", "weeks", "months" or "years", for tables, plots and reports.

    Returns:
        An `ObservedCurve`. Its `tidy()` has a row for each `group` and `time`, with `estimate`,
        `se`, `lower` and `upper`. It also has `log_rank()`, `at_risk()` and `plot()`.

    Raises:
        DataError: If a time, an event or a group is missing or cannot be read.

    >>> table = pd.DataFrame({"days": [5, 8, 8, 12], "dead": [1, 1, 0, 0]})
    >>> nelson_aalen(table, time="days", event="dead").tidy()["estimate"].round(3).tolist()
    [0.25, 0.583]

    Nelson (1972); Aalen (1978).
    """
    named = strata_columns(group)
    spells, notes = read_spells(
        table,
        time,
        event,
        entry,
        cluster,
        weights,
        event_value,
        origin,
        named,
        time_unit=time_unit,
        keep=True,
    )
    observed = observe(spells, group, variance, False, notes)
    return _result(ObservedCurve, observed, group, times, level, "cumulative hazard")
