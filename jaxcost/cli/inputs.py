"""From flags to the data: the main table, and the further files or sheets that go with it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from jaxcost.cli import values
from jaxcost.cli.options import take_reader
from jaxcost.cli.values import flag_of
from jaxcost.errors import DataError

if TYPE_CHECKING:
    from jaxcost import CostData, Reader, UnitCosts

Flags: TypeAlias = Mapping[str, Any]
TABLES = ("records", "prices", "index", "imputed", "scenarios")
"""Each has a flag for its file, and one for its sheet."""
_PRICES = ("price_item", "price", "price_category", "price_dated", "price_year", "index")
_SHARED = ("id", "group", "time_unit", "item", "quantity")
_RECORDS = ("time", "event", "start", "stop", "qaly", "origin", "event_value", "late_records")
_VISITS = ("schedule", "asked", "death", "actual", "origin", "one_off", "visit", "answered")


class Input(NamedTuple):
    """The data, and the unit costs that valued them."""

    data: "CostData"
    prices: "UnitCosts | None"
    has_effect: bool = True


def is_given(value: Any) -> bool:
    """Whether a flag was used. A zero counts."""
    return value is not None and value is not False and value != ()


def given(flags: Flags, *names: str) -> dict[str, Any]:
    """Those of these flags that were used."""
    return {name: flags[name] for name in names if is_given(flags.get(name))}


def refuse(flags: Flags, names: tuple[str, ...], why: str) -> None:
    """Refuse any of these flags that was used."""
    for name in given(flags, *names):
        raise DataError(f"{flag_of(name)} {why}.")


def files(flags: Flags) -> list[str]:
    """All that are read, and so must not be written over."""
    return list(given(flags, "file", *TABLES).values())


def further_table(flags: Flags, name: str) -> "Reader | None":
    """One of the `TABLES`. What picks the main table's sheet and rows does not apply to it."""
    if not given(flags, name, f"{name}_sheet"):
        return None
    main, file = take_reader(flags["file"], dict(flags)), flags[name] or flags["file"]
    own = replace(main, table=file, sheet=flags[f"{name}_sheet"], header=None, where=None, text=())
    return own if name == "records" else replace(own, drop_missing=False)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Say which of the `TABLES` an error is in, and which flag names its sheet."""
    try:
        yield
    except DataError as error:
        text = str(error).replace(" sheet= in jc.Reader", f" --{name}-sheet")
        text = re.sub(r": none is dropped unless you ask.*", ".", text)
        raise DataError(f"In the table of --{name}: {text}") from None


def _index(flags: Flags) -> Any:
    """The levels by year: as typed, from columns with those names, or from a table of two."""
    import pandas as pd

    from jaxcost.tables import columns
    from jaxcost.tables.options import Roles
    from jaxcost.tables.reader import Intake, column_names

    if flags["index"] is not None and (typed := values.index(flags["index"])) is not None:
        refuse(flags, ("index_sheet",), "does not go with an --index that is typed out")
        return typed
    if (reader := further_table(flags, "index")) is None:
        return None
    with reading("index"):
        roles = Roles(None, ["year"], ["index"])
        named = {"year", "index"} <= set(map(columns.folded, column_names(reader, roles)))
        table = Intake().read(reader, roles)[["year", "index"]] if named else reader.read()
        columns.require_rows(table := table.dropna(axis=1, how="all") if len(table) else table)
        if table.shape[1] != 2:
            raise DataError(
                "It needs columns called 'year' and 'index', or just those two in that order. "
                f"It has {columns.some_quoted(table.columns)}."
            )
        years = columns.labels(table, table.columns[0])
        levels = columns.numbers(table, table.columns[1])
        return pd.Series(levels, [years.text()[code] for code in years.codes])


def _year_column(flags: Flags, names: set[str]) -> str | None:
    """That of the unit costs. Prices of several years must not be added up unawares."""
    if (named := flags["price_dated"]) is not None:
        return None if named == "none" else str(named)
    for usual in ("year", "price year", "price_year"):
        if usual in names:
            return usual
    for name in sorted(x for x in names if "year" in x):
        raise DataError(
            f"The column {name!r} may hold each price's year. If so, name it as --price-dated; if "
            "not, add --price-dated none."
        )
    return None


def _prices(flags: Flags) -> "UnitCosts | None":
    from jaxcost import UnitCosts
    from jaxcost.tables.columns import folded
    from jaxcost.tables.options import Roles
    from jaxcost.tables.reader import column_names

    if (table := further_table(flags, "prices")) is None:
        refuse(flags, (*_PRICES, "index_sheet"), "needs unit costs: add --prices or --prices-sheet")
        return None
    item, price = flags["price_item"] or flags["item"] or "item", flags["price"] or "price"
    index = _index(flags)
    with reading("prices"):
        names = set(map(folded, column_names(table, Roles(None, [item], [price]))))
        return UnitCosts(
            table,
            item=item,
            price=price,
            category=flags["price_category"] or ("category" if "category" in names else None),
            year=_year_column(flags, names - {folded(item), folded(price)}),
            index=index,
            price_year=flags["price_year"],
        )


def _common(flags: Flags, by_time: bool = False) -> dict[str, Any]:
    """The arguments that every layout takes."""
    return given(flags, *_SHARED) | {
        "table": take_reader(flags["file"], dict(flags)),
        "records": further_table(flags, "records"),
        "prices": _prices(flags),
        "use": values.columns("--use", flags["use"], by_time=by_time, alone=False),
    }


def read_records(flags: Flags) -> Input:
    """The data of `jaxcost cea`."""
    from jaxcost import CostData

    if flags["cost"] is not None:
        refuse(flags, ("costs",), "takes the place of --cost. Give each column as --costs")
    cost = values.columns("--costs", flags["costs"], alone=False) or flags["cost"]
    options = _common(flags) | given(flags, *_RECORDS, "category")
    return Input(CostData(cost=cost, **options), options["prices"])


def read_trial(flags: Flags) -> Input:
    """The data of `jaxcost trial`: long visits, wide visits or totals."""
    from jaxcost import CostData

    wide, schedule = flags["wide"], values.schedule(flags["schedule"])
    if flags["time"] is None and not wide:
        why = "is for visits: add --time COLUMN if each has a row, or --wide if each has columns"
        refuse(flags, ("utility", *_VISITS), why)
        options = _common(flags) | given(flags, "qaly", "cluster")
        data = CostData(cost=values.columns("--cost", flags["cost"]), **options)
        return Input(data, options["prices"], "qaly" in options)

    refuse(flags, ("qaly",), "is for totals. At visits, name the --utility")
    if wide:
        refuse(flags, ("time",), "is for a table with a row for each visit, and not for --wide")
    by_time = wide and not isinstance(schedule, dict)
    options = _common(flags, by_time) | given(flags, "time", "death", "origin", "visit", "cluster")
    for name in ("cost", "utility", "actual", "answered"):
        options[name] = values.columns(flag_of(name), flags[name], by_time=by_time)
    data = CostData.from_visits(
        schedule=schedule,
        asked=values.asked(flags["asked"]),
        one_off=values.columns("--one-off", flags["one_off"], alone=False),
        **options,
    )
    return Input(data, options["prices"], bool(given(flags, "utility", "death")))
