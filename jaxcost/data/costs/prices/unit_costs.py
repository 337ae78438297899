"""`UnitCosts`: the price of each resource, in the money of one year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError, warn
from jaxcost.omissions import spoken
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, count, folded, rows, show, some, some_quoted
from jaxcost.tables.options import Roles, Table
from jaxcost.tables.reader import Intake


class UnitCosts:
    """A table of prices by item, brought to one price year. Give it to `CostData` as `prices`.

    A price from another year is multiplied by the index of `price_year`, and divided by the index
    of its own year.

    Args:
        table: A frame, a file's path or a `Reader`, with one row per item.
        item, price: The columns of the item, and of the price of one unit of it. Items are matched
            whatever their case. One that is used and has no price is an error.
        category: The column of the category in which an item's cost is reported.
        year: The column of the year in whose money each price is, such as 2021 or "2021/22".
        index: The level of a price index in each year: a dictionary, a pandas Series, or a table of
            two columns, the year and then the level. It is needed if any year is not `price_year`.
        price_year: The year in whose money costs are to be. Costs that the data give as money are
            taken to be in it already.

    Raises:
        DataError: If an item is repeated, a price is negative, or there are no prices; the prices
            are of several years, and `price_year` or `index` is lacking; the index lacks a year
            that is needed; or there is an `index` and no `year`.

    >>> table = pd.DataFrame({"item": ["gp", "bed_day"], "price": [40, 500], "year": [2020, 2023]})
    >>> prices = UnitCosts(table, item="item", price="price", year="year",
    ...                    index={2020: 100, 2023: 110}, price_year=2023)
    >>> prices.tidy()
          item  price  year  unit_cost
    0       gp   40.0  2020       44.0
    1  bed_day  500.0  2023      500.0
    """

    def __init__(
        self,
        table: Table,
        *,
        item: str,
        price: str,
        category: str | None = None,
        year: str | None = None,
        index: Mapping[Any, float] | Table | None = None,
        price_year: int | str | None = None,
    ) -> None:
        intake = Intake()
        roles = Roles(None, (item, category, year), [price], amounts=[price], holes=True)
        frame = intake.read(table, roles)
        columns.require_rows(frame)
        names, prices = _texts(frame, item), columns.numbers(frame, price, missing=True)
        keys = pd.Index(map(folded, names))
        if (twice := keys.duplicated(keep=False)).any():
            raise DataError(
                f"column {item!r} of the unit costs repeats an item, in "
                f"{rows(frame, twice, names)}. Keep one price for each."
            )
        if (prices < 0).any():
            raise DataError(f"column {price!r} is negative in {rows(frame, prices < 0, prices)}.")
        frame, priced = frame[~np.isnan(prices)], ~np.isnan(prices)
        if not priced.any():
            raise DataError(f"column {price!r} is empty. Give the items their prices.")
        found: dict[str, Any] = {"item": names[priced]}
        found |= {} if category is None else {"category": _texts(frame, category)}
        found["price"] = prices[priced]
        self.item = item
        """The column of items. A table of records has it too, unless it names another."""
        self.price_year = None if price_year is None else show(price_year).strip()
        """As text, if it is known."""
        factor: Floats = np.ones(len(frame))
        notes: list[str] = []
        if year is not None:
            found["year"] = years = _texts(frame, year)
            if self.price_year is None and len(set(years)) == 1 and index is None:
                self.price_year = years[0]
            factor, notes = _factors(years, index, self.price_year)
        elif index is not None:
            raise DataError("An index needs the year of each price. Name its column as year=.")
        notes += map(
            warn, columns.lookalikes(category, list(dict.fromkeys(found.get("category", ()))))
        )
        # As plain text, since a report would count rows that were left out here as patients.
        self.warnings = (*(f"In the unit costs: {x}" for x in spoken(intake.notes)), *notes)
        """What was reported on reading. Data that use these prices repeat it."""
        self._table = pd.DataFrame(
            found | {"unit_cost": found["price"] * factor}, range(len(frame))
        )
        self._keys, self._inflated = keys[priced], bool((factor != 1).any())

    def tidy(self) -> pd.DataFrame:
        """The prices as they were given, and in the money of the price year.

        Returns:
            A table with a row for each item that has a price.

            - `item`: its name.
            - `category`: its category, if that column was named.
            - `price`: the price of one unit, as given.
            - `year`: the year of that price, if that column was named.
            - `unit_cost`: the price in the price year, which is what analyses use.
        """
        return self._table.copy()

    def of(self, items: Sequence[Any], source: str) -> pd.DataFrame:
        """Look up the prices of some items.

        Args:
            items: Their names, in any case.
            source: A few words on where the items are used, for the message of an error.

        Returns:
            The rows of `tidy()` for these items, in their order.

        Raises:
            DataError: If an item has no price.
        """
        place = self._keys.get_indexer([folded(x) for x in items])
        if lacking := [show(x) for x, at in zip(items, place, strict=True) if at < 0]:
            hint = arguments.suggestion(lacking[0], self._table["item"][:2000].tolist())
            raise DataError(
                f"There is no price for {some_quoted(lacking)}, in {source}.{hint} Give every item "
                "a price in the unit costs, 0 if it is free."
            )
        return self._table.iloc[place]

    @property
    def methods(self) -> tuple[str, ...]:
        """The sentences in which a report says how resource use was valued."""
        said = "Resource use was valued at unit costs"
        if self.price_year is not None:
            said += f" in {self.price_year} prices"
        inflated = ("Unit costs of other years were brought to that year by a price index.",)
        return (f"{said}.", *(inflated if self._inflated else ()))

    def __repr__(self) -> str:
        year = "" if self.price_year is None else f", in {self.price_year} prices"
        return f"UnitCosts: {count(len(self._table), 'item')}{year}"


def _texts(frame: pd.DataFrame, name: str) -> Any:
    found = columns.labels(frame, name)
    return np.array(found.text(), object)[found.codes]


def _levels(index: Any) -> dict[str, float]:
    """The index by year."""
    if isinstance(index, Mapping | pd.Series):
        pairs = [(show(year).strip(), level) for year, level in index.items()]
    else:
        frame = Intake().read(index, Roles())
        if frame.shape[1] != 2:
            raise DataError(
                "A table of an index needs two columns, the year and then the level, but has "
                f"{some_quoted(frame.columns)}."
            )
        year, level = frame.columns
        pairs = list(zip(_texts(frame, year), columns.numbers(frame, level), strict=True))
    if len(dict(pairs)) < len(pairs):
        raise DataError("The index has a year twice. Keep one level for each.")
    return {year: arguments.positive(f"The index of {year}", level) for year, level in pairs}


def _factors(years: Any, index: Any, price_year: str | None) -> tuple[Floats, list[str]]:
    """What brings each price to the price year, and any warning."""
    distinct = sorted(set(years))
    if price_year is None:
        raise DataError(f"The prices are of {some(distinct)}. Name the one year as price_year=.")
    if index is None:
        if distinct != [price_year]:
            raise DataError(
                f"The prices are of {some(distinct)}. To bring them to {price_year}, give the "
                "level of a price index in each year, as index={2021: 100, 2022: 104.2}."
            )
        return np.ones(len(years)), []
    levels = _levels(index)
    if lacking := sorted({*distinct, price_year} - set(levels)):
        raise DataError(
            f"The index has no level for {some(lacking)}. It has {some(list(levels), most=20)}."
        )
    factor = np.array([levels[price_year] / levels[year] for year in years])
    ordered = np.array([levels[year] for year in sorted(levels)])
    steps = ordered[1:] / ordered[:-1]
    if not ((steps < 0.9).any() or (ordered.max() < 20 and (steps > 1.3).any())):
        return factor, []
    message = (
        f"The index, {some(ordered)}, moves too fast for levels of prices, which it is taken to "
        "be. If these are yearly rates of inflation, compound them into levels first."
    )
    return factor, [warn(message)]
