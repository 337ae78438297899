"""The arguments that say what was spent, and the cost by category that they give."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data.costs.prices.unit_costs import UnitCosts
from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, Indices, rows, show
from jaxcost.tables.options import listed

CostColumns = str | Sequence[str] | Mapping[Any, Any]
RESOURCES = "resource use"
"""The category of priced items that have none, where other costs have theirs."""


class Source(NamedTuple):
    """A column of costs or of quantities. In a wide table, those of all its visits."""

    columns: Any
    category: str | None
    price: float | None = None
    """Of one unit, if the column holds quantities."""

    def values(self, frame: pd.DataFrame, name: str, *, missing: bool) -> Floats:
        """One of its columns as money."""
        if self.price is None:
            return columns.numbers(frame, name, missing=missing)
        return quantities(frame, name, missing=missing) * self.price


class Itemised(NamedTuple):
    """Rows that each belong to one category."""

    amount: Floats
    codes: Indices
    categories: tuple[str | None, ...]


def quantities(frame: pd.DataFrame, name: str, *, missing: bool) -> Floats:
    """A column of resources used."""
    values = columns.numbers(frame, name, missing=missing)
    if (values < 0).any():
        raise DataError(
            f"column {name!r} is negative in {rows(frame, values < 0, values)}, but holds "
            "quantities. If that is a code for no answer, name it with missing= in jc.Reader."
        )
    return values


def _labels(frame: pd.DataFrame, name: str, needed: Flags) -> tuple[Indices, tuple[str, ...]]:
    """A column of labels, which may be blank in rows that do not need one. Those get code 0."""
    given = needed | columns.column(frame, name).notna().to_numpy()
    found, codes = columns.labels(frame[given], name), np.zeros(len(frame), np.int32)
    codes[given] = found.codes
    return codes, found.text()


@dataclass(frozen=True, eq=False)
class Spending:
    """The arguments of `CostData` that name costs and resources."""

    cost: CostColumns | None = None
    use: CostColumns | None = None
    prices: UnitCosts | None = None
    item: str | None = None
    quantity: str | None = None
    category: str | None = None

    def check(self, itemised: bool) -> None:
        """Refuse what does not go together. `itemised` rows hold an item and its quantity."""
        if not isinstance(self.prices, UnitCosts | None):
            raise DataError("prices must be a jc.UnitCosts: wrap the table in one.")
        if self.prices is None and (itemised or self.use is not None):
            raise DataError("Resource use needs its unit costs, as prices=jc.UnitCosts(...).")
        if self.prices is not None and not itemised and self.use is None:
            raise DataError("prices needs resource use: columns of it as use=, or records=.")
        if not itemised and (self.item is not None or self.quantity is not None):
            raise DataError("item and quantity are columns of records that prices= values.")
        if not (itemised or listed(self.cost) or listed(self.use)):
            raise DataError("Costs are given by name, as cost=; or as use= with prices=.")

    @property
    def item_column(self) -> str | None:
        """That of a table of records. By default it has the name that the unit costs' has."""
        return self.prices.item if self.item is None and self.prices else self.item

    def sources(self) -> list[Source]:
        """The columns of `cost` and `use`. A cost that is not in a list has no category."""
        single = isinstance(self.cost, str | int)
        found = [Source(self.cost, None)] if single else []
        for name, own in () if single else named_columns(self.cost, "cost"):
            found += [Source(x, name) for x in listed(own)]
        for item, own in named_columns(self.use, "use"):
            found += [self.priced(item, x) for x in listed(own)]
        return found

    def priced(self, item: str, own: Any) -> Source:
        """The columns that hold the quantities of one item."""
        assert self.prices is not None
        row = self.prices.of([item], "use=").iloc[0]
        return Source(own, row.get("category", RESOURCES), float(row["unit_cost"]))

    def itemised(self, frame: pd.DataFrame, *, missing: bool) -> Itemised:
        """The cost of rows that each hold an item. Without a quantity, a row is one unit."""
        assert self.prices is not None
        name = str(self.item_column)
        used: Floats = np.ones(len(frame))
        if self.quantity is not None:
            used = quantities(frame, self.quantity, missing=missing)
        codes, items = _labels(frame, name, used != 0)
        if not items:
            return Itemised(used, codes, (RESOURCES,))
        table = self.prices.of(items, f"column {name!r}")
        own, categories = pd.factorize(table.get("category", pd.Series([RESOURCES] * len(items))))
        return Itemised(used * table["unit_cost"].to_numpy()[codes], own[codes], tuple(categories))

    def categorised(self, frame: pd.DataFrame) -> Itemised:
        """The cost of rows that each name their category."""
        amount = columns.numbers(frame, str(self.cost))
        codes, categories = _labels(frame, str(self.category), amount != 0)
        return Itemised(amount, codes, categories or (None,))


def named_columns(given: CostColumns | None, argument: str) -> list[tuple[str, Any]]:
    """Each name with its columns: from a dictionary, or from a list of columns that are names."""
    if isinstance(given, Mapping):
        return [(show(name), own) for name, own in given.items()]
    if not all(isinstance(x, str | int) for x in listed(given)):
        raise DataError(f"The columns of {argument}= are given by name, alone or in a list.")
    return [(show(name), name) for name in listed(given)]


def category_names(found: Iterable[str | None]) -> dict[str | None, str | None]:
    """The name under which each category is reported. One that stands alone may need none."""
    distinct = list(dict.fromkeys(found))
    limits.CATEGORIES.check(len(distinct), "The costs have")
    if distinct in ([None], [RESOURCES]):
        return {distinct[0]: None}
    return {name: "other" if name is None else name for name in distinct}


def require_distinct(names: Sequence[Any]) -> None:
    """Refuse a column that is named twice, and so would be counted twice."""
    for name in pd.Index(names, dtype=object)[pd.Index(names, dtype=object).duplicated()]:
        raise DataError(f"column {name!r} is named twice. Each outcome needs its own.")
