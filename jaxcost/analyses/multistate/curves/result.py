"""The curves that multi-state models and weighted QAL estimates give."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcost.analyses.results.curves import Pointwise, thin
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import duration, listed, moment, named, quoted
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Flags

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 24


@dataclass(frozen=True, eq=False, repr=False)
class StateCurve(Pointwise):
    """A curve from a multi-state analysis, with an interval at each point.

    It holds the chance of being in each state over time, or the distribution of quality-adjusted
    lifetime.

    >>> import jaxcost as jc
    >>> paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    >>> list(jc.multistate(paths).qal_survival([80, 400], utilities).tidy())
    ['q', 'estimate', 'se', 'lower', 'upper', 'identified']
    """

    _identified: Flags
    _title: str
    _lines: tuple[str, ...]
    _errors: str

    def tidy(self) -> pd.DataFrame:
        """The estimates at each point, as a table.

        Returns:
            A table with a row for each point, and these columns.

            - The keys are `state` and `time`, after any `group` or `from`; or `q`, a
              quality-adjusted time; or the `probability` of a quantile. Times are in the data's
              unit.
            - `estimate`, `se`, `lower` and `upper` are probabilities, or for a density are per unit
              of time. Quantiles are times, and have a column `unit`.
            - `identified` is false where follow-up is too short for the data to determine the
              answer.
        """
        return self._with_unit(super().tidy().assign(identified=self._identified))

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the curves with their intervals, or the shares in the states as stacked areas.

        The areas are for a result whose only keys are `state` and `time`.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.
            label: A name for the curve in the legend. Stacked areas do not use it.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report import state_plots

        if list(self._keys) == ["state", "time"]:
            return state_plots.stacked(ax, self.tidy(), self._time_unit)
        return state_plots.with_intervals(ax, self.tidy(), self._title, self._time_unit, label)

    def _account(self) -> Told:
        return super()._account()._replace(errors=self._errors)

    def _caption(self) -> str:
        if list(self._keys) == ["state", "time"]:
            return "The height of each layer is the share of patients in that state."
        band = f" The shading is the {100 * self.level:g}% interval at each point."
        return f"The estimates at the points that were asked for.{band * bool(self._told.counted)}"

    def _findings(self, currency: str | None) -> list[str]:
        table, unit = self.tidy(), self._time_unit
        table, along = table[table["identified"]], self._keys.columns[-1]
        if along == "time" and "from" not in table and len(table):
            last = table[table["time"] == table["time"].max()].to_dict("records")
            each = listed(f"{quoted(x, self.level)} in {named(x['state'], 'state')}" for x in last)
            return [f"At {moment(last[0]['time'], unit)}, the share of patients is {each}."]
        rows = table.iloc[thin(np.arange(len(table)), 3)].to_dict("records")
        if along == "probability":
            return [
                f"For {x[along]:.0%} of patients, quality-adjusted lifetime is at most "
                f"{quoted(x, self.level, unit=x['unit'])}."
                for x in rows
            ]
        return [
            f"The probability that quality-adjusted lifetime exceeds {duration(x['q'], unit)} is "
            f"{quoted(x, self.level)}."
            for x in (rows if self._title.startswith("Survival") else ())
        ]

    def _sections(self) -> list[Section]:
        table = self.tidy()
        along = table[self._keys.columns[-1]]
        points = along.unique()
        shown = table[
            along.isin(thin(points, max(_MOST_ROWS_SHOWN * len(points) // len(table), 2)))
        ]
        marks = np.where(shown["identified"], "", "not identified")
        shown = shown.drop(columns="identified").assign(**({"note": marks} if any(marks) else {}))
        return self._showing(self._title, self._lines, self._errors, shown)
