"""From rows to subjects: who each row belongs to, and what must be the same on all their rows."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.blocks import map_blocks
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Flags, Indices, Labels, count, rows, show, some
from jaxcost.tables.later import LaterColumns


class Roster:
    """The subjects of a table, in the order of their ids.

    With `gaps`, what belongs to a subject may be given on some of their rows and blank on others.
    """

    def __init__(self, frame: pd.DataFrame, id: str, *, gaps: bool = False) -> None:
        self.frame, self.id, self.gaps = frame, id, gaps
        self.subject, self.ids = columns.ids(frame, id)
        columns.require_rows(frame)
        changes = np.append(0, np.flatnonzero(self.subject[1:] != self.subject[:-1]) + 1)
        self.first = np.full(len(self.ids), len(frame))
        np.minimum.at(self.first, self.subject[changes], changes)

    def require_one_row_each(self, remedy: str) -> None:
        """Refuse a table in which an id is repeated."""
        if len(self.ids) < len(self.frame):
            repeated = np.flatnonzero(np.bincount(self.subject) > 1)
            raise DataError(
                f"column {self.id!r} repeats id {some(self.ids[repeated])}, the first in "
                f"{rows(self.frame, self.subject == repeated[0])}. {remedy}"
            )

    def read(self, name: str, reader: Callable[[pd.DataFrame, str], Any], what: str) -> Any:
        """Read a column that has one value per subject, with a function from `columns`."""
        series = self._column(name)
        if not self._varies(series):
            try:
                return reader(series.iloc[self.first].to_frame(name), name)
            except DataError:
                pass  # The whole column fails too, and its message names every row.
        found = reader(series.to_frame(name) if self.gaps else self.frame, name)
        if isinstance(found, Labels):
            return found._replace(codes=self._constant(name, found.codes, what))
        return self._constant(name, found, what)

    def _column(self, name: str) -> pd.Series:
        series = columns.column(self.frame, name)
        return filled(series, self.subject) if self.gaps else series

    def _constant(self, name: str, values: NDArray[Any], what: str) -> NDArray[Any]:
        """Each subject's one value. Numbers may differ by rounding."""
        own = values[self.first]
        differ = np.flatnonzero(values != own[self.subject])
        if values.dtype.kind == "f":
            differ = differ[~(np.isnan(values[differ]) & np.isnan(own[self.subject[differ]]))]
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
                f"{pair[0]} and {pair[1]}{more}. {what} must be the same on all of a subject's "
                "rows."
            )
        return own

    def covariates(self, skip: Collection[str | None]) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The columns that are constant within subjects, by id, and the names of the others."""
        names = [name for name in self.frame.columns if name not in skip]
        frame = (
            replaced(self.frame, {x: self._column(x) for x in names}) if self.gaps else self.frame
        )
        varying = tuple(name for name in names if self._varies(frame[name]))
        table = frame[[name for name in names if name not in varying]].iloc[self.first].copy()
        table.attrs.pop(columns.PARTS, None)
        return table.set_axis(self.ids.rename(self.id)), varying

    def later(self, unread: LaterColumns | None) -> "LaterCovariates | None":
        """What `covariates` needs for the table's unread columns, if it has any."""
        if unread is None:
            return None
        return LaterCovariates(unread, self.subject, self.first, self.gaps)

    def _varies(self, series: pd.Series) -> bool:
        return len(self.ids) < len(self.frame) and varies(series, self.subject, self.first)

    def match(self, other: pd.DataFrame, what: str) -> Indices:
        """The subject of each row of a second table, all of whose ids must be known."""
        found = columns.ids(other, self.id)
        if found.levels.dtype == self.ids.dtype:
            position = self.ids.get_indexer(found.levels)
        else:
            position = pd.Index(self.ids.map(show)).get_indexer(pd.Index(found.text()))
        if (position < 0).any():
            raise DataError(
                f"column {self.id!r} of the {what} has ids that are not among the subjects, in "
                f"{rows(other, (position < 0)[found.codes], other[self.id])}. "
                f"{self._remedy(found.levels[position < 0])}"
            )
        return position.astype(np.int32)[found.codes]

    def _remedy(self, unknown: pd.Index) -> str:
        own, other = (list(map(show, ids)) for ids in (self.ids, unknown))
        known = dict(zip(columns.plain_spellings(own), own, strict=False))
        for plain, text in zip(columns.plain_spellings(other), other, strict=False):
            if plain in known:
                return f"The subjects have {known[plain]!r} for {text!r}: spell the ids one way."
        return "Correct the ids, or add those subjects. Remove only rows from outside the study."


class LaterCovariates(NamedTuple):
    """The unread columns of a table, and whose its rows are."""

    columns: LaterColumns
    subject: Indices
    first: Indices
    gaps: bool = False
    kept: Indices | None = None
    """The subjects who are left, if some were left out after reading."""

    def select(self, keep: Flags) -> "LaterCovariates":
        """For these subjects alone."""
        return self._replace(kept=np.flatnonzero(keep) if self.kept is None else self.kept[keep])

    def added(
        self, subjects: pd.DataFrame, names: Iterable[Any]
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """As `Roster.covariates`, joined to a frame that begins with the time and the event."""
        found = {x: own for x, own in self.columns.columns(names).items() if x not in subjects}
        found = {x: filled(own, self.subject) if self.gaps else own for x, own in found.items()}
        first = self.first if self.kept is None else self.first[self.kept]
        several = len(self.first) < len(self.subject)
        varying = tuple(x for x in found if several and varies(found[x], self.subject, self.first))
        constant = {x: own.iloc[first] for x, own in found.items() if x not in varying}
        return self.columns.joined(subjects, constant, first=2), varying


def filled(series: pd.Series, subject: Indices) -> pd.Series:
    """The column with each blank as the first value that its subject has, if they have one."""
    blank = series.isna().to_numpy()
    if not blank.any():
        return series
    given, own = np.flatnonzero(~blank), np.arange(len(series))
    source = np.full(subject.max() + 1, len(series))
    np.minimum.at(source, subject[given], given)
    taken = np.where(blank & (source[subject] < len(series)), source[subject], own)
    return series.iloc[taken].set_axis(series.index)


def varies(series: pd.Series, subject: Indices, first: Indices) -> bool:
    """Whether any row differs from the `first` of its subject."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufb":
        values = series.to_numpy()
    else:
        try:
            values = pd.factorize(series)[0]
        except TypeError:  # Lists and the like are no covariates.
            return True
    own = values[first]

    def differs(block: slice) -> bool:
        seen, expected = values[block], own.take(subject[block])
        unequal = seen != expected
        return unequal.any() and (unequal & ((seen == seen) | (expected == expected))).any()

    return any(map_blocks(differs, len(values)))


def unit_labels(subjects: pd.DataFrame, cluster: str | None) -> pd.Index:
    """[subject] Their id, or their cluster's label, from a frame by id."""
    if cluster is None or (cluster == subjects.index.name and cluster not in subjects):
        return subjects.index
    codes, levels = columns.labels(subjects, cluster)
    return levels.take(codes).rename(cluster)
