"""Tables that have been opened, and whose columns are parsed when they are asked for."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from copy import copy
from itertools import compress
from typing import Any

import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.columns import Indices
from jaxcost.tables.formats.common import Cells
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.options import Roles

FEWEST_IN_MEMORY = 20
"""A column that is in memory, and has its type, costs little to read at once."""
_VERY_LONG = 10_000_000
"""With so many rows, the memory of every column counts."""


class ColumnsWanted(Exception):
    """The columns at hand do not settle how a table is read. It is read again with these too."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = set(names)


class Store(ABC):
    """A table's cells, as they were when it was opened."""

    names: Sequence[Any]
    index: pd.Index
    """How messages name the rows. A text file's may run past its end."""
    numeric: Collection[Any] = ()
    """Columns that are known to hold no text, where it saves parsing them to know."""
    fewest_unread = 5
    """Fewer unused columns than this are read at once, in case they are needed."""

    @abstractmethod
    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        """Some of the columns, in the table's order; and perhaps only some rows, by position."""

    def kept(self) -> "Store":
        """The same cells, in a form that pickles, and that no change to their source can reach."""
        cells = self.cells(self.names)
        return Parsed(cells._replace(frame=cells.frame.copy()))

    def spellings(self, rows: Indices) -> Indices | None:
        """A number for each row, equal where the rows are written alike; if that is quick."""
        return None


class Parsed(Store):
    """Cells that a library has parsed in full, so that only their cleaning is left."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self.names, self.index = cells, list(cells.frame.columns), cells.frame.index
        if cells.typed:
            self.fewest_unread = FEWEST_IN_MEMORY

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        """With the notes of the whole table."""
        return self._cells._replace(frame=part(self._cells.frame, names, rows))

    def kept(self) -> Store:
        """Nobody else holds these cells."""
        return self


class TypedFile(Store):
    """A file with typed columns, which is opened again for each look. Rows are numbered from 1."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self.source, self.roles = source, roles
        self._stamp = source.stamp()

    def describe(self, names: Sequence[Any], size: int, numeric: Iterable[bool]) -> None:
        """Take the names of the columns, the number of rows, and which columns hold no text."""
        self.names, self.index = names, pd.RangeIndex(size) + 1
        self.numeric = set(compress(names, numeric))
        if size >= _VERY_LONG:
            self.fewest_unread = 1

    @abstractmethod
    def read(self, names: Sequence[Any], rows: Indices | None) -> Cells:
        """What `cells` gives, from the file."""

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        """Within the limits of size."""
        self.source.check_shape(len(self.index if rows is None else rows), len(names))
        cells = self.read(names, rows)
        self._refuse_changed()
        return cells

    def kept(self) -> Store:
        """With the file's bytes in memory."""
        twin = copy(self)
        twin.source = self.source._replace(held=self.source.content())
        self._refuse_changed()
        return twin

    def _refuse_changed(self) -> None:
        if self.source.held is None and self.source.stamp() != self._stamp:
            raise DataError(f"{self.source} changed while it was being read. Read it again.")


def part(frame: pd.DataFrame, names: Sequence[Any], rows: Indices | None) -> pd.DataFrame:
    """Some columns and rows of a frame, as a frame of their own."""
    if len(names) < frame.shape[1]:
        frame = frame.iloc[:, frame.columns.get_indexer(names)]
    return (frame if rows is None else frame.iloc[rows]).copy(deep=False)
