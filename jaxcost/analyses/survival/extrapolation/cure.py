"""The result that holds cure fractions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxcost.analyses.results.curves import Pointwise
from jaxcost.analyses.results.wording import MOST_QUOTED, named, quoted
from jaxcost.report.summary import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CureFraction(Pointwise):
    """The share of patients who are cured, from `ParametricFit.cure_fraction`.

    `tidy()` has a row for each `profile`, with the share as an `estimate` from 0 to 1, and its
    `se`, `lower` and `upper`.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> family = jc.Cure("exponential")
    >>> fit = jc.parametric_survival(heart, time="days", event="dead", family=family)
    >>> fit.cure_fraction().tidy()["estimate"].round(1).item()
    0.2
    """

    _lines: tuple[str, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each profile's cure fraction with its interval.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report.plots import forest, with_interval

        return forest(ax, self.tidy(), "profile", with_interval("Cure fraction", self.level))

    def _sections(self) -> list[Section]:
        return self._showing("Cure fraction", self._lines, self._told.errors, self.tidy())

    def _findings(self, currency: str | None) -> list[str]:
        rows = self.tidy().head(MOST_QUOTED).to_dict("records")
        whose = [f" for {named(x['profile'], 'the value')}" * (len(rows) > 1) for x in rows]
        return [
            f"The share who are cured{own} is {quoted(row, self.level, '{:.1%}'.format)}."
            for own, row in zip(whose, rows, strict=True)
        ]
