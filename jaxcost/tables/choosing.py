"""Which columns of a table are parsed when it is first read."""

from collections.abc import Collection
from typing import Any

from jaxcost.tables.checks.doubts import is_site
from jaxcost.tables.checks.repeating_forms import own_columns
from jaxcost.tables.columns import folded
from jaxcost.tables.formats.stores import Store
from jaxcost.tables.options import ReadOptions, Roles, listed
from jaxcost.tables.row_filter import condition_words

_LEADING = 3
"""The first columns are where ids, totals, remarks and repeated headers show."""
_FEWEST_CELLS, _CELLS_A_COLUMN = 200_000, 1000
"""Less work than so many cells is not worth putting off. A column costs as much as a thousand."""


def first_choice(
    store: Store, reader: ReadOptions, roles: Roles, also: Collection[Any]
) -> set[Any]:
    """The columns that the analysis, the options and the checks name; or all, of a small table."""
    every = set(store.names)
    if not _worth_it(store, len(every) - _LEADING) or not any(map(roles.uses, store.names)):
        return every
    words = condition_words(reader.where or "")
    named = set(map(folded, (*roles.names(), *also, *words, *listed(reader.drop_missing))))
    chosen = {x for x in store.names if folded(x) in named or is_site(x) or roles.is_amount(x)}
    chosen = every & {*chosen, *store.names[:_LEADING], *own_columns(store.names)}
    # Columns that are read later find their rows by label.
    labelled = store.index.nlevels == 1 and store.index.is_unique
    return chosen if labelled and _worth_it(store, len(every) - len(chosen)) else every


def _worth_it(store: Store, unread: int) -> bool:
    cells = unread * (len(store.index) + _CELLS_A_COLUMN)
    return unread >= store.fewest_unread and cells >= _FEWEST_CELLS
