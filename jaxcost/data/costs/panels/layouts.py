"""What the layouts of a trial share: the table, its subjects, and what reading them gives."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from jaxcost.data.costs.panels.panel import Panel
from jaxcost.data.costs.prices.spending import Itemised, Spending
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError
from jaxcost.tables.columns import Floats, Indices
from jaxcost.tables.options import Roles, Table
from jaxcost.tables.reader import Intake


class Reading(NamedTuple):
    """A trial's table, once it is read."""

    panel: Panel
    roster: Roster
    intake: Intake
    used: Collection[Any]
    """The columns that are no covariates."""
    warnings: Sequence[str]
    """Those that the `intake` does not hold."""


class Layout(Protocol):
    """The names of a trial's columns."""

    @property
    def group(self) -> str | None: ...
    @property
    def cluster(self) -> str | None: ...
    @property
    def spending(self) -> Spending: ...

    def read(self, table: Table) -> Reading:
        """Check a table that has them."""


def require_some(values: Floats, source: str) -> Floats:
    """Answers of which some may be missing, but not all."""
    if np.isnan(values).all():
        raise DataError(f"There is no value in {source}. Fill it in, or leave it out.")
    return values


def read_use(
    intake: Intake, records: Table, roster: Roster, spending: Spending, visit: Roles
) -> tuple[pd.DataFrame, Indices, Itemised]:
    """Records of resource use, their subjects and their costs. `visit` names any column of it."""
    own = [spending.quantity]
    labels, numbers = (*visit.labels, spending.item_column), (*visit.numbers, *own)
    roles = Roles(roster.id, labels, numbers, optional=own, amounts=own, parts=True, holes=True)
    frame = intake.read(records, roles)
    return frame, roster.match(frame, "records"), spending.itemised(frame, missing=True)


def by_category(found: Itemised, place: Indices, size: int) -> dict[str | None, Floats]:
    """[place] Each category's sum, which is missing if any of its records is."""
    return {
        name: np.bincount(place, np.where(found.codes == at, found.amount, 0), size).astype(float)
        for at, name in enumerate(found.categories)
    }
