"""A result that is a short table of means."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcost.analyses.results.result import MONEY, ContrastResult
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import MOST_QUOTED, named, quoted, quoted_money
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Means(ContrastResult):
    """A short table of means that a model predicts, such as mean costs or times in states.

    `tidy()` has a row for each mean, and for any sum or difference of them. Its key is `profile`,
    `group` or `state`, as the call that made it says, and its column `unit` gives the unit.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> fit = jc.cost_regression(trial, "arm", 1461)
    >>> fit.average({"arm": ["standard", "new"]}).tidy()["group"][2]
    'new vs standard'
    """

    _keys: pd.DataFrame
    _contrasts: Floats
    _title: str
    _lines: tuple[str, ...]
    _errors: str
    _axis: str
    _unit: str
    _palette: tuple[str, ...] = field(default=(), kw_only=True)
    """The data's arms, if each `group` is one of them or a comparison of two."""

    def tidy(self) -> pd.DataFrame:
        """The means as a table, with their standard errors and confidence limits.

        Returns:
            A table with a row for each quantity. It begins with the key that names the quantity,
            such as `profile`, `group` or `state`. Then come these.

            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
            - `unit`: the unit of those four, such as "money" or "years".
        """
        return super().tidy().assign(unit=self._unit)

    def plot(self, ax: "Axes | None" = None, *, currency: str | None = None) -> "Axes":
        """Draw each estimate with its confidence interval.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.
        """
        from jaxcost.report.plots import forest, with_interval

        table = self.tidy().assign(label=self._keys.agg(": ".join, axis=1))
        return forest(
            ax,
            table,
            "label",
            with_interval(
                self._axis, self.level, currency if self._unit.startswith(MONEY) else None
            ),
            self._palette,
        )

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        return self._keys, self._contrasts

    def _account(self) -> Told:
        return self._told._replace(errors=self._errors)

    def _quoted(self, row: Any, currency: str | None) -> str:
        if self._unit.startswith(MONEY):
            return quoted_money(row, self.level, currency, self._unit.removeprefix(MONEY).strip())
        return quoted(row, self.level, unit=self._unit.replace("probability", ""))

    def _findings(self, currency: str | None) -> list[str]:
        key, rows = self._keys.columns[0], self.tidy().head(MOST_QUOTED).to_dict("records")
        what, said = self._title.split(",")[0].lower(), []
        what = f"mean {self._axis.lower()}" if key in ("group", "profile") else what
        for row in rows:
            label, value = row[key], self._quoted(row, currency)
            pair = label.split(" vs ")
            if key == "group" and len(pair) == 2 and set(pair) <= set(self._keys[key]):
                first, second = (named(x, "value") for x in pair)
                said.append(f"The difference, {first} minus {second}, is {value}.")
                continue
            whose = {
                "state": " in all living states" if label == "all" else f" in {named(label, key)}",
                "group": "" if label == "all" else f" with {named(label, 'the value')}",
                "profile": f" for {named(label, key)}" if len(rows) > 1 else "",
            }
            said.append(f"The {what}{whose.get(key, '')} is {value}.")
        return said

    def _sections(self) -> list[Section]:
        lines = [*self._lines, f"Uncertainty: {self._uncertainty(self._errors)}"]
        return [Section(self._title, lines=lines), Section("Estimates", self.tidy())]
