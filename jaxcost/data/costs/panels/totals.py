"""A table with one row per subject, and their total cost and QALYs."""

from dataclasses import dataclass
from typing import Any

from jaxcost.data.costs.panels.layouts import Reading, by_category, read_use, require_some
from jaxcost.data.costs.panels.panel import Panel, Series
from jaxcost.data.costs.prices.spending import Source, Spending, category_names, require_distinct
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError
from jaxcost.tables.columns import Floats
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import Intake


@dataclass(frozen=True, eq=False)
class Totals:
    """The arguments of `CostData` that totals have."""

    id: str
    spending: Spending
    qaly: str | None
    group: str | None
    cluster: str | None
    time_unit: str | None
    records: Table | None

    def read(self, table: Table) -> Reading:
        """Check the table. A blank is a missing total."""
        if self.records is not None and self.spending.prices is None:
            raise DataError(
                "Records of costs need each subject's follow-up, as time= and event=. Beside "
                "totals, records= holds resource use, and needs prices=."
            )
        self.spending.check(self.records is not None)
        sources, intake = self.spending.sources(), Intake()
        names = [*(x.columns for x in sources), *listed(self.qaly)]
        require_distinct(names)
        roles = Roles(self.id, [self.group], names, optional=names, amounts=names, holes=True)
        frame = intake.read(table, roles._replace(covariates=[self.cluster]))
        roster = Roster(frame, self.id)
        roster.require_one_row_each(
            "Totals need one row per subject. For a row per visit, use CostData.from_visits; for a "
            "row per cost record, name time= and event=."
        )

        def read(source: Source) -> Floats:
            values = source.values(frame, source.columns, missing=True)
            return require_some(values, f"column {source.columns!r}")[roster.first]

        parts = [(source.category, read(source)) for source in sources]
        if self.records is not None:
            _, subject, found = read_use(intake, self.records, roster, self.spending, Roles())
            parts += by_category(found, subject, len(frame)).items()
        named, sums = category_names(x for x, _ in parts), dict[str | None, Any]()
        for category, values in parts:
            sums[named[category]] = sums.get(named[category], 0) + values
        series = [Series("cost", category, None, own[:, None]) for category, own in sums.items()]
        if self.qaly is not None:
            series.append(Series("qaly", None, None, read(Source(self.qaly, None))[:, None]))
        said = (
            f"The data gave each patient's total cost{'' if self.qaly is None else ' and QALYs'}."
        )
        categories = tuple(x for x in sums if x is not None)
        panel = Panel(tuple(series), categories, time_unit=self.time_unit, methods=(said,))
        return Reading(panel, roster, intake, (self.id, *names), ())
