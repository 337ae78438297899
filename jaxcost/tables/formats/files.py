"""From a file of any known format to its cells."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.columns import Indices
from jaxcost.tables.formats.common import Cells, is_damage, reason
from jaxcost.tables.formats.sources import open_source, unpacked
from jaxcost.tables.formats.stores import ColumnsWanted, Parsed, Store
from jaxcost.tables.options import ReadOptions, Roles

_SAS_OR_SPSS = "statistical.stata_sas_spss:SasOrSpss"
_READERS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), ("an Excel", "excel.workbooks:read")),
    ".dta": ("a Stata", "statistical.stata_sas_spss:Stata"),
    ".sas7bdat": ("a SAS", _SAS_OR_SPSS),
    ".xpt": ("a SAS transport", _SAS_OR_SPSS),
    **dict.fromkeys((".sav", ".zsav"), ("an SPSS", _SAS_OR_SPSS)),
    **dict.fromkeys((".parquet", ".pq"), ("a Parquet", "arrow:Parquet")),
    **dict.fromkeys((".feather", ".arrow", ".arrows"), ("a Feather", "arrow:Feather")),
    **dict.fromkeys((".rds", ".rda", ".rdata"), ("an R", "statistical.r_data:read")),
}
"""A reader is imported when a file needs it."""
_WITH_SHEETS = ("an Excel", "an R")
_OTHERS = {
    **dict.fromkeys((".pkl", ".pickle"), "a pickle"),
    **dict.fromkeys((".zip", ".gz", ".bz2", ".xz"), "an archive inside other archives"),
    **{suffix: f"a {suffix} archive" for suffix in (".zst", ".7z", ".rar", ".tar")},
    ".ods": "an OpenDocument file",
    ".xlsb": "a binary workbook",
    ".numbers": "a Numbers workbook",
    ".pdf": "a PDF",
    ".sqlite": "a database",
    ".cport": "made by SAS's PROC CPORT",
    ".html": "a web page",
    ".xml": "an XML file",
}


def _with_blanks_missing(cells: Cells) -> Cells:
    """Most typed formats have no other missing text than the empty one."""
    frame = cells.frame
    for name, series in frame.items() if cells.typed else ():
        if pd.api.types.infer_dtype(series) == "string":
            frame[name] = series.mask(series.str.strip() == "")
    return cells


@contextmanager
def _naming(path: Path, kind: str) -> Iterator[None]:
    """The libraries fail on a damaged file in many ways, and each must name the file."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, ColumnsWanted) or not is_damage(error):
            raise
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
        raise DataError(f"Cannot read {str(path)!r} as {kind} file: {reason(error)}") from None


class _File(Store):
    """What a format's reader has opened."""

    def __init__(self, store: Store, path: Path, kind: str, notes: tuple[str, ...]) -> None:
        self._store, self._about, self._notes = store, (path, kind), notes
        self.names, self.index = store.names, store.index
        self.numeric, self.fewest_unread = store.numeric, store.fewest_unread

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        with _naming(*self._about):
            cells = _with_blanks_missing(self._store.cells(names, rows))
        if cells.typed and rows is None:
            cells.frame.index = pd.RangeIndex(len(cells.frame)) + 1
        return cells._replace(notes=(*self._notes, *cells.notes))

    def kept(self) -> Store:
        with _naming(*self._about):
            return _File(self._store.kept(), *self._about, self._notes)

    def spellings(self, rows: Indices) -> Indices | None:
        return self._store.spellings(rows)


def open_file(path: Path, reader: ReadOptions, roles: Roles) -> Store:
    """A file, in the format that its content shows. Any other is taken as text."""
    with _naming(path, "a compressed"):
        source = unpacked(open_source(path), reader.sheet)
        if (suffix := source.format()) in _OTHERS:
            raise DataError(
                f"{str(path)!r} is {_OTHERS[suffix]}, and such files are not read. Save its "
                "table as CSV, xlsx or Parquet."
            )
    if source.held is not None and reader.sheet in (source.name.name, str(source.name)):
        reader = replace(reader, sheet=None)  # It named a file in an archive.
    kind, name = _READERS.get(suffix, ("a CSV", "text_files.csv_reader:read"))
    read = resolve_name(f"jaxcost.tables.formats.{name}")
    with _naming(path, kind):
        found = read(source, reader, roles)
    if isinstance(found, Cells):
        if found.typed:
            found.frame.index = pd.RangeIndex(len(found.frame)) + 1
        found = Parsed(found)
    notes: tuple[str, ...] = ()
    if reader.sheet is not None and kind not in _WITH_SHEETS:
        notes = (
            f"The sheet {reader.sheet!r} was asked for, but {str(path)!r} holds {kind} file, which "
            "has no sheets. Its one table was read: check that it is the one you meant.",
        )
    return _File(found, path, kind, notes)
