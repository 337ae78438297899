"""The columns of a wide table that an analysis has not named, and that are left unparsed.

The checks of rows go by whole rows. They look at the few rows that the parsed columns leave in
doubt, and raise `ColumnsWanted` if they cannot decide as they would on the whole table.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.tables.cells import clear_codes, clear_missing, settle
from jaxcost.tables.columns import Indices
from jaxcost.tables.formats.common import Cells
from jaxcost.tables.formats.stores import ColumnsWanted, Store
from jaxcost.tables.options import ReadOptions, Roles

_CELLS_AT_ONCE, _FEWEST_COLUMNS = 2**19, 8


class Unread(NamedTuple):
    """A view of those columns for the checks. Rows are given by their labels."""

    store: Store
    names: Sequence[Any]
    reader: ReadOptions

    def want_all(self) -> NoReturn:
        """Have the table read again in full."""
        raise ColumnsWanted(self.names)

    def worded(self) -> "Unread":
        """Without the columns that are known to hold no text."""
        return self._replace(names=[name for name in self.names if name not in self.store.numeric])

    def _cells(self, names: Sequence[Any], labels: pd.Index) -> Cells:
        rows = self.store.index.get_indexer(labels)
        cells = self.store.cells(names, rows)
        cells.frame.index = labels[: len(cells.frame)]
        return cells

    def raw(self, labels: pd.Index) -> Iterator[pd.DataFrame]:
        """These rows as the table has them, some columns at a time. Copies may be left out."""
        limits.CELLS.check(len(labels) * len(self.names), "The rows that seem empty have")
        if (spelled := self.spellings(labels)) is not None:
            labels = labels[~pd.Index(spelled).duplicated()]
        step = max(_CELLS_AT_ONCE // (len(labels) + 100), _FEWEST_COLUMNS)
        for start in range(0, len(self.names), step):
            yield self._cells(self.names[start : start + step], labels).frame

    def cleaned(self, names: Sequence[Any], labels: pd.Index) -> pd.DataFrame:
        """Some columns of these rows, with their missing values and numbers read."""
        cells, options = self._cells(names, labels), (self.reader, Roles())
        return clear_codes(settle(clear_missing(cells, *options), cells, *options), *options)

    def batch(self, done: int, rows: int) -> Sequence[Any]:
        """The next columns to compare so many rows by: few at first, since few mostly suffice."""
        size = np.clip(3 * done, _FEWEST_COLUMNS, max(4 * _CELLS_AT_ONCE // rows, _FEWEST_COLUMNS))
        return self.names[done : done + size]

    def spellings(self, labels: pd.Index) -> Indices | None:
        """See `Store.spellings`."""
        return self.store.spellings(self.store.index.get_indexer(labels))
