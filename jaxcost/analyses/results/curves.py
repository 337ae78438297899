"""A result that is one or more curves over time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.analyses.results.result import Result, key_index, labelled_matrix, time_units
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import MOST_QUOTED, moment, named, number, quoted
from jaxcost.data.time import nearly_reaches
from jaxcost.errors import DataError, warn
from jaxcost.inference.curves import Curves
from jaxcost.inference.functions import Rows
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, Indices, show, some

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DEFAULT_TIMES = 200
_MOST_ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Pointwise(Result[Curves]):
    """Estimates at many points, each with its own interval."""

    _keys: pd.DataFrame
    _order: Any = field(default_factory=lambda: slice(None), kw_only=True)
    """[row] Its place among the estimates."""
    _time_unit: str | None = field(default=None, kw_only=True)

    def tidy(self) -> pd.DataFrame:
        """The estimate at each point, with an interval that holds for that point alone.

        Returns:
            A table with a row for each point. Its first columns are the keys that name the point,
            which the result's class describes. Then come these.

            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
        """
        found = self._estimates
        table = np.column_stack([found.values, found.se(), found.limits()])[self._order]
        return self._keys.assign(
            **dict(zip(("estimate", "se", "lower", "upper"), table.T, strict=True))
        )

    def _account(self) -> Told:
        return self._told._replace(scale=self._estimates.scale)

    def _rows(self) -> Rows:
        return Rows(self._estimates.positions[self._order, None], np.ones((1, 1)))

    def _with_unit(self, table: pd.DataFrame) -> pd.DataFrame:
        """Quantiles are times. Other curves have no unit but that of the times asked for."""
        return table.assign(unit=time_units(self._time_unit)) if "probability" in table else table

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates at all points.

        Returns:
            A square table with a row and a column for each row of `tidy()`, labelled by its keys.
        """
        return labelled_matrix(self._estimates.covariance(self._order), self._keys)

    def replicates(self) -> pd.DataFrame:
        """The estimates in each bootstrap replicate that succeeded.

        Returns:
            A table with a row for each replicate, and a column for each row of `tidy()`, labelled
            by its keys and in its unit.

        Raises:
            DataError: If the result has not been bootstrapped.
        """
        drawn = self._estimates.replicates()[:, self._order]
        return pd.DataFrame(drawn, columns=key_index(self._keys))

    def _showing(
        self, title: str, lines: Sequence[str], errors: str, shown: pd.DataFrame
    ) -> list[Section]:
        """A summary that shows only some of the rows."""
        lines = [*lines, f"Time is in {self._time_unit}"] if self._time_unit else lines
        rest = [f"{len(shown):,} of {len(self._keys):,} rows: tidy() has them all."]
        return [
            Section(title, lines=[*lines, f"Uncertainty: pointwise {self._uncertainty(errors)}"]),
            Section("Estimates", shown, rest if len(shown) < len(self._keys) else []),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Pointwise):
    """One or more estimated curves over time, such as survival, with pointwise intervals.

    `tidy()` has a row for each `group` (or `profile`, for a model's prediction) and `time`. The
    call that made the curve says what is estimated. A curve of quantiles has `probability` in place
    of `time`, and its estimates are times.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> curve = jc.kaplan_meier(heart, time="days", event="dead", times=[365])
    >>> curve.tidy()["estimate"].round(2).item()
    0.32
    """

    _quantity: str
    _lines: tuple[str, ...]
    _errors: str
    _stepped: bool = True
    _cautions: tuple[str, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """The estimate at each point of each curve, with an interval for that point alone.

        Returns:
            A table with a row for each point.

            - `group` or `profile`: the curve that the point is on.
            - `time`: in the data's unit. Quantiles have `probability` in its place, and a joint
              distribution of gap time and cost also has `cost`.
            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
            - `unit`: only for quantiles, whose estimates are times.
        """
        return self._with_unit(super().tidy())

    def plot(
        self, ax: "Axes | None" = None, *, model: "Curve | None" = None, log_log: bool = False
    ) -> "Axes":
        """Draw the curves with their pointwise intervals.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            model: Another `Curve` to draw dashed over these, such as a fitted model's prediction.
            log_log: Draw the log cumulative hazard against log time. Parallel curves then show
                proportional hazards, and straight ones a Weibull or power law.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If only one of this curve and `model` is a survival curve.
        """
        from jaxcost.report.curve_plots import over_time

        laid_over = self._laid_over(model)
        table, group = self.tidy(), self._options_given.get("group")
        if isinstance(group, str) and group not in table:  # It heads the key.
            table = table.rename(columns={"group": group})
        return over_time(
            ax, table, self._quantity, self._stepped, laid_over, log_log, self._time_unit
        )

    def _laid_over(self, model: "Curve | None") -> pd.DataFrame | None:
        if model is not None and (model._quantity == "survival") != (self._quantity == "survival"):
            raise DataError(
                f"The model's curve is {model._quantity}, but this one is {self._quantity}."
            )
        return None if model is None else model._bare()

    def _bare(self) -> pd.DataFrame:
        return self._keys.assign(estimate=self._estimates.values)

    def _bootstrap_cautions(self) -> tuple[str, ...]:
        return self._cautions

    def _caption(self) -> str:
        return f"The shading is the {100 * self.level:g}% interval at each point."

    def _findings(self, currency: str | None) -> list[str]:
        table = self.tidy()
        key, along = table.columns[:2]
        last, said = table.sort_values(along).groupby(key).tail(1).sort_index(), []
        for row in last.head(MOST_QUOTED).to_dict("records"):
            whose = f" for {named(row[key], key)}" if len(last) > 1 else ""
            if along == "time":
                when = moment(row["time"], self._time_unit)
                said.append(f"At {when}, the {self._words}{whose} is {quoted(row, self.level)}.")
            else:
                value = quoted(row, self.level, number, time_units(self._time_unit))
                said.append(f"The chance of the event{whose} reaches {row[along]:.0%} at {value}.")
        return said

    @property
    def _words(self) -> str:
        return self._quantity.replace("survival", "probability of no event so far")

    def _sections(self) -> list[Section]:
        table = self.tidy()
        groups = table.groupby(table.columns[0], sort=False)
        shown = pd.concat(
            [part.iloc[thin(np.arange(len(part)), _MOST_ROWS_SHOWN)] for _, part in groups]
        )
        return self._showing(self._quantity.capitalize(), self._lines, self._errors, shown)


def thin(values: Any, most: int) -> Any:
    """At most `most` of the values, evenly spread, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def time_points(
    times: ArrayLike | None, defaults: list[Floats], most: int | None
) -> tuple[Indices, Floats]:
    """Each point's curve and time: the times given, or each curve's own, thinned to `most`."""
    if times is not None:
        each = [arguments.non_negative_values("times", times)] * len(defaults)
    else:
        each = [thin(own, most or len(own)) if len(own) else np.zeros(1) for own in defaults]
    limits.POINTS.check(sum(map(len, each)), "The curves have")
    return np.repeat(np.arange(len(each)), [len(own) for own in each]), np.concatenate(each)


def warn_beyond(keys: pd.DataFrame, last_seen: Floats) -> tuple[str, ...]:
    """Warn of points after the follow-up of their curve, where a step function just stays level."""
    late = ~nearly_reaches(last_seen, keys["time"].to_numpy())
    if not late.any():
        return ()
    name, first = keys.columns[0], int(late.argmax())
    message = (
        f"Time {show(keys['time'].iloc[first])} is after the last follow-up, "
        f"{show(last_seen[first])}. The curve of {name} {some(keys[name][late].unique())} is "
        "carried level there, and is no estimate."
    )
    return (warn(message),)
