"""One way in for every table: a pandas or polars frame, or a file."""

import os
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.errors import DataError, warn
from jaxcost.omissions import LeftOut, Omission, omission, spoken
from jaxcost.tables import columns
from jaxcost.tables.cells import clear_codes, clear_missing, doubtful_points, settle
from jaxcost.tables.checks import footers, repeating_forms, repeats
from jaxcost.tables.checks.doubts import doubts
from jaxcost.tables.choosing import first_choice
from jaxcost.tables.columns import count, rows, show, some_quoted
from jaxcost.tables.durations import Clock
from jaxcost.tables.formats.common import Cells
from jaxcost.tables.formats.frames import MARK_OPEN, open_frame
from jaxcost.tables.formats.stores import ColumnsWanted, Store
from jaxcost.tables.options import ReadOptions, Roles, Table, listed
from jaxcost.tables.row_filter import filter_rows
from jaxcost.tables.unread import Unread
from jaxcost.tables.value_labels import apply_labels


@dataclass(frozen=True, eq=False)
class Reader(ReadOptions):
    """A table with options for reading it. Give it wherever a table is asked for.

    Most files need no options: what a file shows is detected, and what it leaves open is refused
    with the name of the option that settles it. Text, Excel, Stata, SAS, SPSS, R and Parquet files
    can be read. Nothing is read until the `Reader` is used.

    Args:
        table: A file's path, a pandas or polars frame, or an Arrow table.
        decimal: The decimal mark of numbers written as text, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        encoding: Of a text, SAS, SPSS or R file, such as "cp1252".
        separator: Between the fields of a text file.
        header: The row of the column names, counted from 1.
        sheet: The name of a workbook's sheet, of a file in a zip archive, or of a data frame in an
            R workspace.
        missing: The texts that stand for a missing value, in place of the usual ones. Numbers, such
            as -99, may be among them. An empty cell is always missing.
        drop_missing: True drops each row that lacks a value which the analysis needs on reading. A
            list of columns also drops the rows that lack those. The result says how many.
        where: Keep the rows that meet a Stata-style condition, such as "age >= 65 & trt == 1".
        value_labels: True reads every labelled column of a Stata or SPSS file as its labels, and
            False none. By default states are read so, and arms and events answer to both.
        text: Columns that are not read as numbers, such as a site coded 1.1 and 1.10.
        keep_totals: Keep rows at the foot that look like totals or notes.
        drop_zero_length: Drop the rows of a survival table that end when they begin. The result
            says how many, and how many events go with them.

    Raises:
        DataError: If an option has a value that it cannot take. Faults in the table itself are
            raised when it is read.

    >>> table = pd.DataFrame({"days": ["1,200", "900"], "dead": ["yes", "no"]})
    >>> from jaxcost import kaplan_meier
    >>> curve = kaplan_meier(Reader(table, decimal="."), time="days", event="dead")
    >>> curve.tidy()["time"].tolist()
    [1200.0]
    """

    def read(self) -> pd.DataFrame:
        """Read the table now, to see it as jaxcost does.

        Returns:
            A pandas frame with the table's columns, and the rows that `where` and `drop_missing`
            keep.

        Raises:
            DataError: If the file cannot be found or read, or its content leaves open something
                that an option must settle.

        >>> Reader(pd.DataFrame({"age": [70, 50]}), where="age > 60").read()
           age
        0   70
        """
        return Intake().read(self, Roles())


class _Read(NamedTuple):
    """A table that has been read, of which nothing has been reported yet."""

    frame: pd.DataFrame
    cells: Cells
    notes: list[str]
    unread: Unread | None
    clock: Clock
    gone: set[str]
    """The subjects who were left out."""


class Intake:
    """Reads the tables of one analysis, that of the subjects first, and keeps its warnings."""

    def __init__(self, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self.notes: tuple[str, ...] = ()
        self.value_labels: Mapping[Any, Mapping[Any, str]] = {}
        """Those of the first table."""
        self.drop_zero_length = False
        """Whether the last table's `Reader` asks for that."""
        self._dropped = False
        self._gone: set[str] | None = None
        """The subjects who were left out of the first table."""
        self.unread: tuple[Unread, Roles] | None = None
        """What was left of the first table, and how the rest of it was read."""

    def read(self, table: Table, roles: Roles, also: Collection[Any] = ()) -> pd.DataFrame:
        """The table as a pandas frame, with its columns spelled as `roles` has them.

        Its index is how messages name its rows: a frame's own, a spreadsheet's row numbers, or
        the numbers of a statistical package's observations. A wide table may lack the columns that
        neither `roles` nor `also` names: see `later_columns`.
        """
        reader = table if isinstance(table, Reader) else Reader(table)
        roles = roles._replace(labels=(*roles.labels, *listed(reader.text)))
        times = [x for x in self.clock.names if x in roles.names()]
        roles = roles._replace(times=times, time_unit=self.clock.given)
        store, again = _opened(reader, roles), isinstance(reader, AlreadyRead)
        chosen = set(store.names) if again else first_choice(store, reader, roles, also)
        kept, cells, notes, unread, self.clock, gone = self.parsed(store, chosen, reader, roles)
        if self._gone is None:
            self.value_labels = {} if reader.value_labels is not None else cells.value_labels
            self._dropped, self._gone = bool(reader.drop_missing), gone
            self.unread = None if unread is None else (unread, roles)
        for note in spoken((*cells.notes, *notes)):
            warn(note)
        self.notes += (*cells.notes, *notes)
        kept = apply_labels(kept, cells.value_labels, roles, reader.value_labels)
        if not again:
            labels = {} if reader.value_labels is False else cells.value_labels
            found = doubts(kept, roles, labels, unread)
            self.notes += tuple(warn(x) for x in found if x not in self.notes)
        if roles.parts or columns.PARTS in kept.attrs:
            kept = kept.copy(deep=False)
            kept.attrs[columns.PARTS] = roles.parts
        self.drop_zero_length = reader.drop_zero_length
        return kept

    def parsed(self, store: Store, chosen: set[Any], reader: ReadOptions, roles: Roles) -> _Read:
        """The chosen columns, and any more without which they might be read differently."""
        while True:
            left = [name for name in store.names if name not in chosen]
            unread = Unread(store, left, reader) if left else None
            try:
                cells = store.cells([name for name in store.names if name in chosen])
                return self._cleaned(cells, unread, reader, roles)
            except ColumnsWanted as more:
                if more.names <= chosen:
                    raise
                chosen = chosen | more.names

    def _cleaned(
        self, cells: Cells, unread: Unread | None, reader: ReadOptions, roles: Roles
    ) -> _Read:
        frame, notes = repeats.without_repeated_headers(cells.frame, roles, unread)
        cells, clock = _respelled(cells._replace(frame=frame), roles), deepcopy(self.clock)
        id, frame = roles.id if isinstance(roles.id, str | int) else None, cells.frame

        if unread:
            left, own = set(unread.names), frame.columns
            spelled = (
                x if x in left or x in own else _respelling(own, x) for x in unread.store.names
            )
            frame.attrs[columns.HEADER] = "\0".join(
                f"{'?' if x in left else '!'}{x}" for x in spelled
            )

        def noting(found: tuple[pd.DataFrame, list[str]]) -> pd.DataFrame:
            notes.extend(found[1])
            return found[0]

        def settled(frame: pd.DataFrame, cells: Cells) -> pd.DataFrame:
            frame = settle(frame, cells, reader, roles, unread.names if unread else ())
            return clear_codes(frame, reader, roles)

        if not cells.typed:
            frame = footers.without_empty_rows(frame, unread)
            frame = frame if reader.keep_totals else noting(footers.without_notes(frame, unread))
        whole = frame = settled(clear_missing(cells._replace(frame=frame), reader, roles), cells)
        if not reader.keep_totals:
            whole = noting(footers.without_totals(frame, id, unread))
            footers.refuse_subtotals(whole, id)
        whole = noting(repeating_forms.spread_forms(whole, roles))
        kept = whole = noting(clock.counted(whole, roles.times))
        if reader.where is not None:
            kept = filter_rows(whole, reader.where, reader.date_order)
            why = f"they did not meet the condition {reader.where}"
            notes += self._counted("", why, whole, kept, roles, reader.where)
        before, (kept, said) = kept, repeating_forms.without_other_forms(kept, roles)
        why = "their REDCap forms lack the columns that were analysed"
        notes += self._counted(said[0], why, before, kept, roles) if said else []
        if len(kept) < len(frame):  # What kept a column from being numbers may be gone.
            kept = settled(kept, cells._replace(marks=dict.fromkeys(cells.marks)))
        if not (cells.points or cells.typed):
            kept.attrs[MARK_OPEN] = True
        if self._gone and id in kept.columns:
            orphans = kept[id].map(_spelling).isin(self._gone).to_numpy()
            kept, lost = kept[~orphans], count(int(orphans.sum()), "row")
            if orphans.any() and self._dropped:
                notes.append(f"The {lost} of those subjects in another table went with them.")
        if reader.drop_missing:
            before, (kept, text, why) = kept, _complete(kept, roles, reader.drop_missing)
            notes += self._counted(text, why, before, kept, roles)
        gone: set[str] = set()
        if self._gone is None and len(kept) < len(whole) and id in kept.columns:
            gone = _subjects(whole[id]) - _subjects(kept[id])
        notes += doubtful_points(kept, cells, reader, roles)
        return _Read(kept, cells, notes, unread, clock, gone)

    def _counted(
        self,
        text: str,
        why: str,
        before: pd.DataFrame,
        after: pd.DataFrame,
        roles: Roles,
        condition: str = "",
    ) -> list[Omission]:
        """A note of the rows that one step dropped. With no `text`, it is not a warning."""
        if not (dropped := len(before) - len(after)):
            return []
        left, first = LeftOut(why, rows=dropped), self._gone is None
        if first and isinstance(roles.id, str | int) and roles.id in before.columns:
            left = left._replace(subjects=before[roles.id].nunique() - after[roles.id].nunique())
        if first and (left.subjects or roles.id is None):
            left = left._replace(condition=condition)
        said = text or f"Left out {count(dropped, 'row')} of {len(before):,}, because {why}."
        return [omission(said, left, quiet=not text)]


def _respelling(names: pd.Index, name: Any) -> Any:
    return next((x for x in names if columns.folded(x) == columns.folded(name)), name)


def _spelling(id: Any) -> str:
    return show(id).strip()


def _subjects(ids: pd.Series) -> set[str]:
    return set(map(_spelling, ids.dropna().unique()))


def column_names(table: Table, roles: Roles) -> list[Any]:
    """The names in a table, for a caller that must see them to know which it wants."""
    return list(_opened(table if isinstance(table, Reader) else Reader(table), roles).names)


def _opened(reader: Reader, roles: Roles) -> Store:
    table = reader.table
    if isinstance(table, str | os.PathLike):
        from jaxcost.tables.formats.files import open_file

        return open_file(Path(table).expanduser(), reader, roles)
    return open_frame(table, roles)


def _respelled(cells: Cells, roles: Roles) -> Cells:
    """Give a column the name that was asked for, where only case or spaces differ."""
    frame, wanted = cells.frame, roles.names()
    found = {columns.find_column(frame, name): name for name in wanted if name not in frame.columns}
    names = {old: new for old, new in found.items() if old is not None and old not in wanted}
    if not names:
        return cells
    frame = frame.copy(deep=False)
    frame.columns = [names.get(name, name) for name in frame.columns]
    labels = {names.get(name, name): own for name, own in cells.value_labels.items()}
    written = {names.get(name, name): own for name, own in cells.written.items()}
    marks = {names.get(name, name): own for name, own in cells.marks.items()}
    return cells._replace(frame=frame, value_labels=labels, written=written, marks=marks)


def _complete(frame: pd.DataFrame, roles: Roles, asked: Any) -> tuple[pd.DataFrame, str, str]:
    """The rows that lack nothing, a note of the others, and the reason for a report."""
    names = [name for name in roles.names() if name not in roles.optional]
    names = list(dict.fromkeys(names + ([] if asked is True else list(listed(asked)))))
    names = names or list(frame.columns)
    lacking = {name: columns.column(frame, name).isna().to_numpy() for name in names}
    if repeating_forms.NO_RECORD in frame.columns:
        recorded = ~frame[repeating_forms.NO_RECORD].to_numpy()
        lacking |= {name: lacking[name] & recorded for name in names if name in roles.records}
    dropped = np.any(list(lacking.values()), axis=0)
    if not dropped.any():
        return frame, "", ""
    if dropped.all():
        raise DataError("Every row has a missing value, so none would be left.")
    where = some_quoted(name for name, own in lacking.items() if own.any())
    note = (
        f"Dropped {count(int(dropped.sum()), 'row')} of {len(frame):,} for missing values in "
        f"{where}: {rows(frame, dropped)}."
    )
    if roles.parts and not roles.records and not roles.states and not roles.events:
        note += " Their subjects stay, and what these rows hold counts as zero."
    elif roles.id is not None:
        touched, left = (set(frame[roles.id][own].dropna()) for own in (dropped, ~dropped))
        note += f" That leaves out {count(len(touched - left), 'subject')} wholly"
        note += f", and {len(touched & left):,} in part." if touched & left else "."
        if roles.parts and (touched & left or frame[roles.id][dropped].hasnans):
            note += " For subjects who stay, what the dropped rows hold counts as zero."
    return frame[~dropped], note, f"a value was missing in {where}"


class AlreadyRead(Reader):
    """A table that was made from one already read, so that its doubts have been reported."""
