"""Each arm's mean cost, broken down by category."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.decisions.arms import ArmResult
from jaxcost.analyses.results.result import ContrastResult
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import named
from jaxcost.errors import DataError
from jaxcost.inference.estimates import Estimates
from jaxcost.report.page import Contents, Figure
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALL = "all categories"
CATEGORIES = Told(
    methods=["Each category of cost was analysed as the whole cost was."], covers=["categories"]
)


@dataclass(frozen=True, eq=False, repr=False)
class Categories(ArmResult[Estimates], ContrastResult):
    """The result of `by_category()`. Its table is by `group` and `category`.

    The groups are the arms and their differences. The last category is "all categories".
    """

    _categories: tuple[str, ...]
    _additive: bool

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        names = (*self._categories, ALL)
        means = np.eye(len(self.arms) * len(names)).reshape(len(self.arms), len(names), -1)
        groups = dict(zip(self.arms, means, strict=True))
        groups |= {
            f"{label} vs {self.comparator}": own - means[self._comparator]
            for label, own in groups.items()
            if label != self.comparator
        }
        keys = [(group, name) for group in groups for name in names]
        return pd.DataFrame(keys, columns=["group", "category"]), np.vstack(list(groups.values()))

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "means", currency: str | None = None
    ) -> "Axes":
        """Draw each arm's "means", or their "differences" from the comparator's, by category."""
        from jaxcost.report.plots import with_interval
        from jaxcost.report.subgroup_plots import grouped_forest

        means = arguments.choice("kind", kind, ("means", "differences")) == "means"
        table = self.tidy()
        table = table[table["group"].isin(self.arms) == means]
        if table.empty:
            raise DataError("There is only one arm, and so no difference to draw.")
        label = "Mean cost" if means else "Difference in mean cost"
        return grouped_forest(
            ax, table, "category", self.arms, with_interval(label, self.level, currency)
        )

    def told(self) -> Told:
        """What the analysis's own report says of this, through its `including`."""
        table = self._sections()[-1]._replace(title="Costs by category")
        return CATEGORIES._replace(
            sections=[table], figures=self._contents(None).figures, warnings=self.warnings
        )

    def _sections(self) -> list[Section]:
        lines = [f"Differences are the arm minus the comparator, {self.comparator}."]
        lines = lines if len(self.arms) > 1 else []
        if not self._additive:
            lines.append(
                "Each category has its own fit of a model that is not linear, so they need not "
                f"add up to “{ALL}”."
            )
        return [self._heading("Costs by category"), Section("Mean costs", self.tidy(), lines)]

    def _contents(self, currency: str | None) -> Contents:
        draw = partial(self.plot, currency=currency)
        figures = [Figure("Costs by category", "Each arm's mean cost per patient.", draw)]
        if len(self.arms) > 1:
            caption = f"Right of zero, the arm costs more than {named(self.comparator)}."
            figures.append(
                Figure("Differences by category", caption, partial(draw, kind="differences"))
            )
        return Contents(self._sections(), figures, self._findings(currency))

    def _findings(self, currency: str | None) -> list[str]:
        teller, table, said = self._teller(currency), self.tidy(), []
        table = table[table["category"] != ALL]
        for arm in (x for x in self.arms if x != self.comparator or len(self.arms) == 1):
            own = table[table["group"] == (f"{arm} vs {self.comparator}" if self.arms[1:] else arm)]
            largest = own.loc[own["estimate"].abs().idxmax()]
            what = f"difference between {named(arm)} and {named(self.comparator)}"
            said.append(
                f"The largest {what if self.arms[1:] else 'cost'} is in “{largest['category']}”, "
                f"at {teller.cost(largest)} per patient."
            )
        return said
