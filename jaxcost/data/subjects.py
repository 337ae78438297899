"""From rows to subjects: who each row belongs to, and what must be the same on all their rows."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.data import columns
from jaxcost.data.columns import Indices, count, rows, show, some
from jaxcost.errors import DataError
from jaxcost.kernels.survival import reaches


class Roster:
    """The subjects of a table, in the order of their ids."""

    def __init__(self, frame: pd.DataFrame, id: str) -> None:
        self.frame, self.id = frame, id
        self.subject, self.ids = columns.labels(frame, id)
        if len(frame) == 0:
            raise DataError("The table has no rows.")
        self.first = np.full(len(self.ids), len(frame))
        np.minimum.at(self.first, self.subject, np.arange(len(frame)))

    def require_one_row_each(self, remedy: str) -> None:
        """Refuse a table in which an id is repeated."""
        if len(self.ids) < len(self.frame):
            repeated = np.flatnonzero(np.bincount(self.subject) > 1)
            raise DataError(
                f"column {self.id!r} repeats id {some(self.ids[repeated])}, the first in "
                f"{rows(self.frame, self.subject == repeated[0])}. {remedy}"
            )

    def constant(self, name: str, values: NDArray[Any], what: str) -> NDArray[Any]:
        """Each subject's one value of column `name`. Numbers may differ by rounding."""
        own = values[self.first]
        differ = np.flatnonzero(values != own[self.subject])
        if values.dtype.kind == "f":
            seen, expected = values[differ], own[self.subject[differ]]
            np.maximum.at(own, self.subject[differ], seen)
            differ = differ[~(reaches(seen, expected) & reaches(expected, seen))]
        if differ.size:
            subject = self.subject[differ[0]]
            pair = [
                f"{show(self.frame[name].iloc[at])} (row {show(self.frame.index[at])})"
                for at in (self.first[subject], differ[0])
            ]
            others = len(np.unique(self.subject[differ])) - 1
            more = f"; it also does in {count(others, 'more subject')}" if others else ""
            raise DataError(
                f"column {name!r} changes within a subject: id {show(self.ids[subject])} has "
                f"{pair[0]} and {pair[1]}{more}. "
                f"{what} must be the same on all of a subject's rows."
            )
        return own

    def covariates(self, skip: Collection[str | None]) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The columns that are constant within subjects, by id, and the names of the others."""
        names = [name for name in self.frame.columns if name not in skip]
        varying = tuple(name for name in names if self._varies(self.frame[name]))
        table = self.frame[[name for name in names if name not in varying]].iloc[self.first]
        return table.set_axis(self.ids.rename(self.id)), varying

    def _varies(self, series: pd.Series) -> bool:
        if len(self.ids) == len(self.frame):
            return False
        try:
            codes = pd.factorize(series)[0]
        except TypeError:  # Lists and the like are no covariates.
            return True
        return bool((codes != codes[self.first][self.subject]).any())

    def match(self, other: pd.DataFrame, what: str) -> Indices:
        """The subject of each row of a second table, all of whose ids must be known."""
        found = columns.labels(other, self.id)
        if found.levels.dtype == self.ids.dtype:
            position = self.ids.get_indexer(found.levels)
        else:
            position = pd.Index(self.ids.map(show)).get_indexer(pd.Index(found.text()))
        if (position < 0).any():
            raise DataError(
                f"column {self.id!r} of the {what} has ids that are not among the subjects, in "
                f"{rows(other, (position < 0)[found.codes], other[self.id])}. "
                "Add those subjects or remove their rows."
            )
        return position.astype(np.int32)[found.codes]
