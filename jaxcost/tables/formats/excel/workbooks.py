"""Excel workbooks. Formulas give the values that Excel stored, and are never computed."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.columns import folded, some, some_quoted
from jaxcost.tables.formats.common import Cells, whole_numbers
from jaxcost.tables.formats.excel import merged_cells
from jaxcost.tables.formats.excel.cell_formats import blocks, column_number, mixed_currencies
from jaxcost.tables.formats.excel.merged_cells import Merge, Rows
from jaxcost.tables.formats.headers import Header, column_names, find_header, rows_searched
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.options import ReadOptions, Roles

_FAR_CELL = re.compile(rb'r="(?:([A-Z]{2,})([0-9]+)|[A-Z]([0-9]{4,}))"[^<>]{0,80}(?<!/)>')
"""A cell with content that is not near the top left."""
_ERROR = re.compile(rb"<v>(#(?:REF!|VALUE!|DIV/0!|NAME\?|NUM!))</v>")


def _survey(archive: zipfile.ZipFile, source: Source) -> set[bytes]:
    """Refuse a sheet too large to hold as a full rectangle, and find the errors in its cells."""
    errors, parts = set(), archive.infolist()
    source.check_unpacked(source.size(), sum(part.file_size for part in parts))
    for part in (x for x in parts if "worksheets/" in x.filename):
        height, width = 1000, 26
        for block in blocks(archive, part.filename):
            found = _FAR_CELL.findall(block)
            height = max([height, *(int(a or b) for _, a, b in found)])
            width = max([width, *map(column_number, {cell[0] for cell in found})])
            limits.SHEET_CELLS.check(height * width, f"A sheet of {source} spans")
            errors.update(_ERROR.findall(block))
    return errors


def _choose_sheet(book: Any, reader: ReadOptions, roles: Roles) -> Any:
    if reader.sheet is not None:
        if (name := str(reader.sheet)) not in book.sheet_names:
            raise DataError(
                f"There is no sheet {name!r}.{arguments.suggestion(name, book.sheet_names)} "
                f"The sheets are {some(book.sheet_names, most=20)}."
            )
        return book.get_sheet_by_name(name)
    best: list[Any] = []
    most = -1
    for about in book.sheets_metadata:
        if str(about.typ).endswith("WorkSheet"):
            sheet = book.get_sheet_by_name(about.name)
            rows = sheet.to_python(False, nrows=rows_searched(reader))
            header = find_header(rows, reader, roles)
            if header.width and header.matches >= most:
                best, most = [*(best if header.matches == most else []), sheet], header.matches
    if not best:
        raise ValueError("it is empty")
    if len(best) > 1 and (most or not roles.names()):
        raise DataError(
            f"The table could be on any of the sheets {some_quoted(x.name for x in best)}. "
            "Name one with sheet= in jc.Reader."
        )
    return best[0]


def _header(
    rows: Rows, merges: list[Merge], reader: ReadOptions, roles: Roles
) -> tuple[Rows, Header]:
    """The first rows and the header among them, which ends where its merged cells do."""
    head = rows[: rows_searched(reader)]
    header = find_header(head, reader, roles)
    if not (across := [x for x in merges if x.top <= header.at <= x.bottom < len(head)]):
        return head, header
    head = merged_cells.lowered(head, across)
    at = max(x.bottom for x in across)
    lower = [cell for cell in head[at] if cell != ""]
    if not all(isinstance(cell, str) for cell in lower):  # They reach into the data.
        return rows, header
    head[at] = [b if b != "" else a for a, b in zip(head[header.at], head[at], strict=True)]
    return head, header._replace(at=at)


def read(source: Source, reader: ReadOptions, roles: Roles) -> Cells:
    """The one sheet that has the columns asked for, with its own row numbers."""
    calamine = source.library("python_calamine", "excel")
    content = source.content()
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    errors = set() if archive is None else _survey(archive, source)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheet = _choose_sheet(book, reader, roles)
    rows = sheet.to_python(False)
    merges = merged_cells.merges_of(sheet, rows)
    head, header = _header(rows, merges, reader, roles)
    names = column_names(head, header, reader, roles)
    notes = merged_cells.fill(rows, [x for x in merges if x.top > header.at], names, roles)
    if archive is not None:
        amounts = {at: name for at, name in enumerate(names, 1) if roles.is_amount(name)}
        notes += mixed_currencies(archive, sheet.name, amounts, header.at + 1)
    index = pd.RangeIndex(header.at + 2, len(rows) + 1)
    frame = pd.DataFrame(rows[header.at + 1 :], index, names, dtype=object)
    frame = frame.mask(frame == "").infer_objects()
    for name in names:
        if folded(name) == folded(roles.id):
            rounded = np.array([isinstance(x, float) and abs(x) >= 1e15 for x in frame[name]], bool)
            if rounded.any():
                raise DataError(
                    f"column {name!r} holds ids that were rounded, since Excel keeps 15 digits of "
                    f"a number: {columns.rows(frame, rounded)}. Export the ids as text."
                )
        frame[name] = whole_numbers(frame[name])
    if errors:
        shown = some(sorted(x.decode() for x in errors))
        notes.append(f"{source.path.name!r} has cells with {shown}, read as empty.")
    return Cells(frame, typed=False, points=False, notes=tuple(notes))
