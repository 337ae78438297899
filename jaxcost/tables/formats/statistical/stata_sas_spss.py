"""Stata, SAS and SPSS files, whose columns have types and formats. Rows are numbered from 1."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.tables.columns import Indices, folded
from jaxcost.tables.formats.common import Cells, readable_columns, whole_numbers
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.formats.statistical import time_formats
from jaxcost.tables.formats.statistical.time_formats import Scale, ScaleOf, UnknownScale, as_times
from jaxcost.tables.formats.stores import ColumnsWanted, TypedFile
from jaxcost.tables.options import ReadOptions, Roles

_FUNCTIONS = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}


def _doubt(scale: Scale, series: pd.Series) -> str | None:
    """What a user of this column of times may not expect."""
    if scale.since is None:
        return f"holds {scale.unit}. They are counted in days, or in the time_unit if one is given"
    if scale.coarse:
        return f"holds {scale.unit}. Each is read as its first day, and time is counted in days"
    if scale.unit != "days" and 0 < series.abs().max() < 86_400:
        return f"has all its moments on {scale.since}. If it holds days, give it a date's format"
    if series.dtype == np.float32 and scale.unit == "milliseconds":
        return "is stored as a float, which is up to a minute off and may change the day"
    return None


def _with_times(
    frame: pd.DataFrame, formats: Mapping[Any, str | None], scale_of: ScaleOf, roles: Roles
) -> tuple[str, ...]:
    """Turn the columns whose formats say so into dates and durations; and note any doubts."""
    notes = []
    for name, series in frame.items():
        if series.dtype.kind not in "iuf" or not formats.get(name):
            continue
        about = f"column {name!r}, with the format {formats[name]},"
        values = series.to_numpy(np.float64)
        try:
            scale = scale_of(str(formats[name]), values)
        except UnknownScale:
            if roles.is_time(name):
                notes.append(
                    f"{about} is read as plain numbers, since that format is not known. If it "
                    "holds dates or seconds, give it a standard format."
                )
            continue
        if scale is None:
            continue
        if folded(name) in map(folded, roles.covariates) and not roles.is_time(name):
            if scale.unit != "years":
                notes.append(f"{about} enters the model as a number of {scale}.")
            continue
        if scale.coarse and scale.unit == roles.time_unit and roles.is_time(name):
            notes.append(
                f"{about} is read as a number of {scale}. Any origin= must count the same."
            )
            continue
        frame[name] = as_times(values, scale).array
        if roles.is_time(name) and (doubt := _doubt(scale, series)):
            notes.append(f"{about} {doubt}.")
    return tuple(notes)


class Stata(TypedFile):
    """The codes, with their value labels beside them."""

    def __init__(self, source: Source, reader: ReadOptions, roles: Roles) -> None:
        super().__init__(source, roles)
        with self._opened() as file:
            names = list(file.variable_labels())
            # pandas offers no public way to the number of rows, the types, formats or labels' sets.
            size, numeric = file._nobs, [x in tuple("bhlfd") for x in file._typlist]
            self._formats = dict(zip(names, file._fmtlist, strict=True))
            self._sets = dict(zip(names, file._lbllist, strict=True))
        if size * len(names) > source.size():
            source.check_shape(size, len(names))
            raise ValueError("it is shorter than its header says")
        self.describe(names, size, numeric)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with (
            self.source.open() as opened,
            pd.read_stata(opened, iterator=True) as file,
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", UnicodeWarning)
            yield file

    def read(self, names: Sequence[Any], rows: Indices | None) -> Cells:
        """pandas takes in whole rows, but converts only the columns asked for."""
        with self._opened() as file:
            read = partial(file.read, convert_categoricals=False, convert_dates=False)
            frame = pd.DataFrame(columns=names)
            if len(self.index):
                frame = read(columns=list(names) if len(names) < len(self.names) else None)
            sets = file.value_labels()
        frame = frame if rows is None else frame.iloc[rows].copy()
        labels = {name: sets[own] for name, own in self._sets.items() if own in sets}
        notes = _with_times(frame, self._formats, time_formats.stata_scale, self.roles)
        return Cells(frame, typed=True, value_labels=labels, notes=notes)


class SasOrSpss(TypedFile):
    """SPSS's user-defined missing values are missing. SAS keeps its labels in another file."""

    def __init__(self, source: Source, reader: ReadOptions, roles: Roles) -> None:
        super().__init__(source, roles)
        self._function = _FUNCTIONS.get(source.format(), "read_sav")
        self._encoding = reader.encoding
        with self._reader() as read:
            about = read(metadataonly=True)[1]
            names, size = about.column_names, about.number_rows
            numeric = [about.readstat_variable_types.get(name) != "string" for name in names]
            if size is None:  # A transport file does not say.
                size = len(read(usecols=(list(compress(names, numeric)) or names)[:1])[0])
        self._formats, self._labels = about.original_variable_types, about.variable_value_labels
        self.describe(names, size, numeric)

    @contextmanager
    def _reader(self) -> Iterator[Callable[..., Any]]:
        function = getattr(self.source.library("pyreadstat", "sas-spss"), self._function)
        with self.source.on_disk() as path:
            yield partial(function, path, encoding=self._encoding, disable_datetime_conversion=True)

    def read(self, names: Sequence[Any], rows: Indices | None) -> Cells:
        """Only the columns asked for."""
        readstat, whole = (
            self.source.library("pyreadstat", "sas-spss"),
            len(names) == len(self.names),
        )
        notes: tuple[str, ...] = ()
        with self._reader() as read:
            if rows is not None and self._function != "read_sas7bdat":  # It may hide deleted rows.
                first, rows = int(rows[0]), rows - rows[0]
                read = partial(read, row_offset=first, row_limit=int(rows[-1]) + 1)
            try:
                frame = read(usecols=None if whole else list(names))[0]
                if not whole and list(frame.columns) != list(names):  # Some have the same name.
                    raise ColumnsWanted(self.names)
            except (readstat.ReadstatError, UnicodeError):  # Perhaps only some text is damaged.
                plain = read(usecols=[name for name in names if name in self.numeric])[0]

                def column(at: int) -> pd.Series:
                    own = plain if names[at] in plain else read(usecols=[names[at]])[0]
                    return own[names[at]]

                frame, notes = readable_columns(names, column, self.roles)
        if rows is not None and frame.shape[1]:
            frame = frame.iloc[rows].copy()
        for name in frame.columns:
            frame[name] = whole_numbers(frame[name])
        spss = self._function == "read_sav"
        scale_of = time_formats.spss_scale if spss else time_formats.sas_scale
        notes += _with_times(frame, self._formats, scale_of, self.roles)
        return Cells(frame, True, value_labels=self._labels, notes=notes)
