"""What is asked of a table: the user's options for reading it, and the roles of its columns."""

import codecs
import re
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.tables.columns import folded
from jaxcost.tables.parsing.dates import ORDERS
from jaxcost.tables.parsing.numbers import MARKS

Table: TypeAlias = Any
"""A pandas or polars frame, an Arrow table, a file's path, or a `Reader` of either."""


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """The checked options of a `Reader`, which documents them."""

    table: Table
    _: KW_ONLY
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing: Sequence[str | float] | str | float | None = None
    drop_missing: bool | str | Sequence[str] = False
    where: str | None = None
    value_labels: bool | None = None
    text: str | Sequence[str] = ()
    keep_totals: bool = False
    drop_zero_length: bool = False

    def __post_init__(self) -> None:
        if self.missing is not None:
            object.__setattr__(self, "missing", listed(self.missing))
        if self.decimal is not None:
            arguments.choice("decimal", self.decimal, MARKS)
        if self.date_order is not None:
            arguments.choice("date_order", self.date_order, ORDERS)
        if self.header is not None:
            object.__setattr__(self, "header", arguments.whole("header", self.header, 1))
        if self.separator is not None and self.separator not in list(",;\t|:^~ "):
            raise DataError(
                f"separator must be a tab, a space or one of , ; | : ^ ~, not {self.separator!r}."
            )
        if not isinstance(self.where, str | None):
            raise DataError("where must be a condition as text, such as 'age >= 65'.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"encoding must be a name such as 'utf-8' or 'cp1252', not {self.encoding!r}."
            ) from None


class Roles(NamedTuple):
    """What an analysis will take from a table. A name that is None is ignored."""

    id: str | None = None
    labels: Collection[str | None] = ()
    """Arms and clusters, which are not read as numbers."""
    numbers: Collection[str | None] = ()
    """Amounts, and times or dates."""
    events: Collection[str | None] = ()
    states: Collection[str | None] = ()
    covariates: Collection[str | None] = ()
    optional: Collection[str | None] = ()
    """Those of the above that may have missing values."""
    prefixes: Collection[str] = ()
    """How the names of more columns of amounts begin."""
    event_value: object = None
    spoken: Collection[object] = ()
    """The states that the caller has named."""
    times: Collection[str | None] = ()
    """Those of `numbers` that are times or dates. The `Intake` fills this in."""
    time_unit: str | None = None
    """The unit that the caller gave. The `Intake` fills this in too."""
    amounts: Collection[str | None] = ()
    """Those of the numbers that are costs, QALYs or weights, and not times."""
    records: Collection[str | None] = ()
    """In a long table of costs, the columns of a record. The rest describe its subject."""
    plain_events: Collection[str | None] = ()
    """Those of the events to which `event_value` does not apply."""
    unchecked: Collection[str | None] = ()
    """Those of the numbers in which placeholders may be harmless."""
    parts: bool = False
    """Whether rows are parts of a subject's history, so that one left out counts as zero."""
    holes: bool = False
    """Whether a blank amount is a missing answer, which must never become zero."""

    def names(self) -> list[Any]:
        """Every column that is named."""
        parts = ([self.id], self.labels, self.numbers, self.events, self.states, self.covariates)
        return list(dict.fromkeys(x for part in parts for x in part if isinstance(x, str | int)))

    def uses(self, name: Any) -> bool:
        """Whether a column, as the table spells it, is asked for."""
        return folded(name) in map(folded, self.names()) or self.is_amount(name)

    def is_time(self, name: Any) -> bool:
        """Whether a column, as the table spells it, is one of times or dates."""
        return folded(name) in map(folded, self.times)

    def is_amount(self, name: Any) -> bool:
        """Whether a column, as the table spells it, is one of amounts or times."""
        stem = re.fullmatch(r"(.*?)[._ ]?[0-9]+", own := folded(name))
        numbered = stem is not None and stem[1] in (folded(x).rstrip("._") for x in self.prefixes)
        numbered = numbered and own not in map(folded, self.text())
        return numbered or own in map(folded, self.numbers)

    def text(self) -> list[Any]:
        """The columns that stay text."""
        named = (self.id, *self.labels, *self.states)
        return [x for x in named if isinstance(x, str | int)]


def listed(given: Any) -> tuple[Any, ...]:
    """One thing, several or none, as a tuple."""
    if given is None:
        return ()
    several = isinstance(given, Collection) and not isinstance(given, str)
    return tuple(given) if several else (given,)
