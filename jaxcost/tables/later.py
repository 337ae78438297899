"""Columns that a data object did not need on reading, and that an analysis names later.

Each goes through the same reading as the first ones did, beside them, from a copy of the table.
So it has the values that it would have had then, whatever has been asked for in between.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.errors import warn
from jaxcost.tables import columns
from jaxcost.tables.durations import Clock
from jaxcost.tables.options import Roles
from jaxcost.tables.reader import Intake
from jaxcost.tables.unread import Unread
from jaxcost.tables.value_labels import apply_labels


class LaterColumns:
    """The columns that were left unread, each parsed from a copy of the table when first named."""

    def __init__(self, unread: Unread, roles: Roles) -> None:
        self._unread, self._roles = unread, roles
        self._found: dict[Any, pd.Series | None] = {}
        self.names = unread.names

    def columns(self, names: Iterable[Any]) -> dict[Any, pd.Series]:
        """The unread columns that go by these names, on the rows that were kept."""
        asked = {columns.folded(name) for name in names if name is not None}
        wanted = [name for name in self.names if columns.folded(name) in asked] if asked else []
        if new := [name for name in wanted if name not in self._found]:
            (store, left, reader), roles = self._unread, self._roles
            chosen = set(store.names).difference(left).union(new)
            read = Intake(Clock(roles.times, roles.time_unit)).parsed(store, chosen, reader, roles)
            frame = apply_labels(read.frame, read.cells.value_labels, roles, reader.value_labels)
            for name in (name for name in new if name not in frame.columns):
                for note in (x for x in read.cells.notes if x.startswith(f"column {name!r} ")):
                    warn(note)
            self._found |= {name: frame[name].copy() if name in frame else None for name in new}
        return {name: own for name in wanted if (own := self._found[name]) is not None}

    def joined(self, frame: pd.DataFrame, more: dict[Any, Any], first: int = 0) -> pd.DataFrame:
        """The frame with more columns. All but its `first` few are in the table's order."""
        if not more:
            return frame
        place = {name: at for at, name in enumerate(self._unread.store.names)}
        place = {columns.folded(name): at for name, at in place.items()} | place
        added = pd.DataFrame({name: own.array for name, own in more.items()}, frame.index)
        whole = pd.concat([frame, added], axis=1)
        places = [place.get(x, place.get(columns.folded(x), np.inf)) for x in whole.columns[first:]]
        whole = whole.iloc[:, [*range(first), *(first + np.argsort(places, kind="stable"))]]
        whole.attrs = dict(frame.attrs)
        return whole


def later_columns(intake: Intake) -> LaterColumns | None:
    """Keep the columns of the first table that were left unread, if any were."""
    if intake.unread is None:
        return None
    (store, names, reader), roles = intake.unread
    return LaterColumns(Unread(store.kept(), names, replace(reader, table=None)), roles)


def with_columns(
    frame: pd.DataFrame, later: LaterColumns | None, names: Iterable[Any]
) -> pd.DataFrame:
    """Some of a table's rows, under their own labels, with these of its columns too."""
    if later is None:
        return frame
    found = later.columns(names)
    found = {name: own.loc[frame.index] for name, own in found.items() if name not in frame.columns}
    return later.joined(frame, found)
