"""CSV, TSV and the like."""

import csv
import io
import re
import warnings
from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data.columns import folded, rows
from jaxcost.data.files.common import Cells, check_shape
from jaxcost.data.files.encodings import utf8_bytes
from jaxcost.data.files.headers import ROWS_SEARCHED, column_names, find_header
from jaxcost.data.reader import Reader, Roles
from jaxcost.data.spelled_numbers import readings
from jaxcost.errors import DataError

_SEPARATORS = (",", ";", "\t", "|")
_HEAD_BYTES, _BLOCK = 2**21, 2**22


def _first_rows(head: str, separator: str, count: int) -> list[list[str]]:
    found: list[list[str]] = []
    parsed = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    try:
        for row in islice(parsed, count):
            found.append(row)
    except csv.Error:  # With the wrong separator, a field may seem to have no end.
        pass
    return found


def _has_leading_zeros(data: bytes) -> bool:
    """Whether any field of a comma-separated file begins as 007 does."""
    for start in range(0, len(data), _BLOCK):
        block = np.frombuffer(data[start : start + _BLOCK + 2], np.uint8)
        # Commas, quotes, spaces and line feeds all come before the minus sign.
        if ((block[1:-1] == 48) & (block[:-2] < 45) & (block[2:] - np.uint8(48) < 10)).any():
            return True
    return False


def read(path: Path, reader: Reader, roles: Roles) -> Cells:
    """Rows are numbered as a spreadsheet shows them."""
    data, notes = utf8_bytes(path, reader.encoding)
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    stated = re.match(r'"?sep=([,;\t|])', head)
    only = reader.separator or (stated and stated[1])
    count = max(ROWS_SEARCHED, reader.header or 0)
    tried = {mark: _first_rows(head, mark, count) for mark in ([only] if only else _SEPARATORS)}
    widest = max((len(row) for found in tried.values() for row in found), default=0)
    limits.COLUMNS.check(widest, f"{str(path)!r} has at least")
    headers = {mark: find_header(found, reader, roles) for mark, found in tried.items()}
    separator = max(headers, key=lambda mark: headers[mark][:2])
    header = headers[separator]
    names, lines = column_names(tried[separator], header, reader, roles), data.count(b"\n")
    check_shape(path, lines, len(names))
    below = [row for row in tried[separator][header.at + 1 :] if any(x.strip() for x in row)]
    trailing = bool(below) and all(row[len(names) :] == [""] for row in below)
    if below and len(below[0]) > len(names) and not trailing:
        raise ValueError(_explain("Length of header", separator))

    def parse(as_text: Collection[str]) -> pd.DataFrame:
        with warnings.catch_warnings():
            # pandas only warns when it cuts off rows that are longer than the header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            try:
                return pd.read_csv(
                    io.BytesIO(data),
                    sep=separator,
                    skiprows=header.at + trailing,
                    header=None if trailing else 0,
                    names=names + [""] * trailing,
                    dtype=dict.fromkeys(as_text, str),
                    index_col=False,
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                )
            except (pd.errors.ParserWarning, pd.errors.ParserError) as error:
                raise ValueError(_explain(str(error), separator)) from None

    # pandas reads plain numbers fastest. Whatever it could misread is left as text.
    points = separator == "," and reader.decimal != ","
    labels, amounts = set(map(folded, roles.text())), set(filter(roles.is_amount, names))
    as_text = {name for name in names if not points or folded(name) in labels}
    if points and _has_leading_zeros(data):
        as_text |= set(names) - amounts
    frame = parse(as_text)
    again = {name for name in names if _is_rounded(frame[name])}
    if any(_has_commas(frame[name]) for name in amounts):
        again = set(names)
    if again - as_text:
        frame = parse(as_text | again)
    if trailing and (extra := frame.pop("").notna().to_numpy()).any():
        raise ValueError(_explain(f"in line {extra.argmax() + header.at + 2}", separator))
    frame.index = pd.RangeIndex(len(frame)) + header.at + 2
    if len(frame) + header.at + data.endswith(b"\n") < lines:
        _refuse_swallowed_rows(frame, separator)
    return Cells(frame, typed=False, points=points, notes=notes)


def _explain(reason: str, separator: str) -> str:
    if "EOF inside string" in reason:
        return "a quotation mark is never closed. Close it, or remove it."
    line = re.search(r"in line (\d+)", reason)
    if line is None and "Length of header" not in reason:
        return reason
    where = f"line {line[1]}" if line else "the first row"
    return (
        f"{where} has more fields than the header. Put quotes around any value that holds "
        f"{separator!r}, and give every column a name (in R, write with row.names=FALSE)."
    )


def _is_rounded(series: pd.Series) -> bool:
    """Whether it holds numbers too long for floating point, as ids may be."""
    return series.dtype.kind == "f" and bool((series.abs() >= 2**53).any())


def _has_commas(series: pd.Series) -> bool:
    if series.dtype.kind in "iufb":
        return False
    texts = np.array([x for x in series.dropna().unique() if "," in str(x)], object)
    return len(texts) > 0 and readings(texts).evidence != "."


def _refuse_swallowed_rows(frame: pd.DataFrame, separator: str) -> None:
    """Two stray quotation marks make one value of all the rows between them."""
    for name, series in frame.items():
        if series.dtype.kind not in "iufb":
            text = series.fillna("").astype(str)
            many = text.str.count(re.escape(separator)) >= max(frame.shape[1] - 1, 1)
            mark = re.escape(separator)
            many &= text.str.contains(rf"(?:^|{mark}|\n)[-0-9.]+(?:{mark}|\n)")
            if (swallows := (many & text.str.contains("\n")).to_numpy(bool)).any():
                raise DataError(
                    f"column {name!r} seems to hold whole rows in {rows(frame, swallows)}, "
                    "between stray quotation marks. Remove those marks."
                )
