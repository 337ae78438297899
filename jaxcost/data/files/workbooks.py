"""Excel workbooks. Formulas give the values that Excel stored, and are never computed."""

import re
import zipfile
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.data import columns
from jaxcost.data.columns import folded, some
from jaxcost.data.files.common import Cells, check_unpacked, extra, whole_numbers
from jaxcost.data.files.headers import ROWS_SEARCHED, column_names, find_header
from jaxcost.data.reader import Reader, Roles
from jaxcost.errors import DataError

_FAR_CELL = re.compile(rb'r="(?:([A-Z]{2,})([0-9]+)|[A-Z]([0-9]{4,}))"[^<>]{0,80}(?<!/)>')
"""A cell with content that is not near the top left."""
_ERROR = re.compile(rb"<v>(#(?:REF!|VALUE!|DIV/0!|NAME\?|NUM!))</v>")


def _survey(path: Path) -> set[bytes]:
    """Refuse a sheet too large to hold as a full rectangle, and find the errors in its cells."""
    errors = set()
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        check_unpacked(path, path.stat().st_size, sum(part.file_size for part in parts))
        for part in (x for x in parts if "worksheets/" in x.filename):
            height, width, tail = 1000, 26, b""
            with archive.open(part) as file:
                while block := file.read(2**22):
                    found = _FAR_CELL.findall(tail + block)
                    height = max([height, *(int(a or b) for _, a, b in found)])
                    for letters in {cell[0] for cell in found}:
                        width = max(width, reduce(lambda n, x: 26 * n + x - 64, letters, 0))
                    limits.SHEET_CELLS.check(height * width, f"A sheet of {str(path)!r} spans")
                    errors.update(_ERROR.findall(tail + block))
                    tail = block[-100:]
    return errors


def _choose_sheet(book: Any, reader: Reader, roles: Roles) -> Any:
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
            rows = sheet.to_python(False, nrows=max(ROWS_SEARCHED, reader.header or 0))
            header = find_header(rows, reader, roles)
            if header.width and header.matches >= most:
                best, most = [*(best if header.matches == most else []), sheet], header.matches
    if not best:
        raise ValueError("it is empty")
    if len(best) > 1 and (most or not roles.names()):
        raise DataError(
            f"The table could be on any of the sheets {some([repr(x.name) for x in best])}. "
            "Name one with sheet= in jc.Reader."
        )
    return best[0]


def read(path: Path, reader: Reader, roles: Roles) -> Cells:
    """The one sheet that has the columns asked for, with its own row numbers."""
    calamine = extra("python_calamine", "excel", path)
    with path.open("rb") as file:
        errors = _survey(path) if file.read(2) == b"PK" else set()
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
    try:
        rows = _choose_sheet(book, reader, roles).to_python(False)
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise ValueError("it is damaged") from None
    header = find_header(rows[: max(ROWS_SEARCHED, reader.header or 0)], reader, roles)
    names = column_names(rows, header, reader, roles)
    index = pd.RangeIndex(header.at + 2, len(rows) + 1)
    frame = pd.DataFrame(rows[header.at + 1 :], index, names, dtype=object)
    frame = frame.mask(frame == "").infer_objects()
    for name in names:
        if folded(name) == folded(roles.id):
            rounded = np.array([isinstance(x, float) and abs(x) >= 1e15 for x in frame[name]], bool)
            if rounded.any():
                raise DataError(
                    f"column {name!r} holds ids that were rounded, since Excel keeps 15 "
                    "digits of a "
                    f"number: {columns.rows(frame, rounded)}. Export the ids as text."
                )
        frame[name] = whole_numbers(frame[name])
    note = (
        f"{path.name!r} has cells with {some(sorted(x.decode() for x in errors))}, read as empty."
    )
    return Cells(frame, typed=False, points=False, notes=(note,) * bool(errors))
