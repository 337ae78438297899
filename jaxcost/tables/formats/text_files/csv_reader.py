"""CSV, TSV and the like."""

import io
import json
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.errors import DataError
from jaxcost.tables.columns import Indices, folded, rows, some_quoted
from jaxcost.tables.formats.common import Cells
from jaxcost.tables.formats.encodings import DAMAGED, decode, sound_text
from jaxcost.tables.formats.footnotes import is_remark
from jaxcost.tables.formats.headers import column_names
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.formats.stores import ColumnsWanted, Store
from jaxcost.tables.formats.text_files import decimal_marks, fields, separators
from jaxcost.tables.options import ReadOptions, Roles
from jaxcost.tables.parsing.numbers import readings

_HEAD_BYTES = 2**21
_ROW_NAMES = "Unnamed: row"
_FEWEST_TRIED = 2000
"""In a file of fewer lines, numbers are read as text quickly enough."""


def read(source: Source, reader: ReadOptions, roles: Roles) -> Cells | Store:
    """Rows are numbered as a spreadsheet shows them."""
    with source.open() as file:
        decoded = sound_text(file, source.path, reader.encoding)
    data, notes, damage = decoded or decode(source.content(), source.path, reader.encoding)
    held = io.BytesIO(data)
    del decoded, data  # Bytes that nothing else refers to can be changed without a copy.
    if damage is None:
        return _Text(held, notes, source, reader, roles)
    try:
        text = _Text(held, (), source, reader, roles)
        cells = text.cells(text.names)
    except (ValueError, DataError):
        raise DataError(damage) from None
    return cells._replace(notes=(*notes, _only_unused(damage, cells.frame, roles), *cells.notes))


def _only_unused(damage: str, frame: pd.DataFrame, roles: Roles) -> str:
    """A note of bytes that are not text, which must not touch the columns asked for."""
    touched = [
        name
        for name, series in frame.items()
        if DAMAGED in name
        or (series.dtype.kind not in "iufb" and series.astype(str).str.contains(DAMAGED).any())
    ]
    found = set(map(folded, frame.columns)) >= set(map(folded, roles.names()))
    if not (roles.names() and found) or any(map(roles.uses, touched)):
        raise DataError(damage)
    return f"{damage} That touches only {some_quoted(touched) or 'the title'}."


class _Text(Store):
    """The bytes of a text file, and what its first rows show."""

    def __init__(
        self,
        held: io.BytesIO,
        notes: tuple[str, ...],
        source: Source,
        reader: ReadOptions,
        roles: Roles,
    ) -> None:
        layout = separators.find_layout(
            held.read(_HEAD_BYTES).decode(errors="ignore"), reader, roles
        )
        separator, header = layout.separator, layout.header
        self._widest = max(map(len, layout.rows), default=0)
        if not header.matches:  # Then all the columns are parsed.
            limits.COLUMNS.check(self._widest, f"{source} has at least")
        self._spaced = separator == " " and reader.separator is None
        if self._spaced:
            held = io.BytesIO(
                held.getvalue().replace(b'\\"', b'""')
            )  # As R writes a quotation mark.
        if not reader.keep_totals:
            separators.quote_remarks(held, separator, header.at)
        data = held.getvalue()
        head = data[:_HEAD_BYTES].decode(errors="ignore")
        head = head[: head.rfind("\n") + 1] if len(data) > _HEAD_BYTES else head
        layout = layout._replace(
            rows=separators.first_rows(head, separator, header.at + separators.ROWS_SAMPLED)
            or layout.rows
        )
        self.names = names = column_names(layout.rows, header, reader, roles)
        below = [row for row in layout.body() if len(row) > 1 or not is_remark(row[0])]
        if separators.has_row_names(head, layout):
            names = [_ROW_NAMES, *names]
        trailing = bool(below) and all(row[len(names) :] == [""] for row in below[:99])
        if below and len(below[0]) > len(names) and not trailing:
            raise ValueError(_explain("Length of header", separator))
        self._fields = [*names, ""] if trailing else names
        self._data, self._separator, self._header = data, separator, header.at
        self._source, self._roles = source._replace(held=None), roles
        self._reader, self._lines = replace(reader, table=None), fields.count_lines(data)
        self.index = pd.RangeIndex(self._lines + 1) + header.at + 2
        self._starts: Indices | None = None
        split = separators.split_numbers(below, names, roles) if separator == "," else []
        self._notes = (*notes, *split)
        written = {
            name: [row[at] for row in below if at < len(row)]
            for at, name in enumerate(names)
            if roles.is_amount(name)
        }
        # A few texts that stayed where they are would hold on to the memory of all the sample.
        sample = json.dumps([written, below[: max(20, 20_000 // len(names))]])
        del layout, below, written
        self._written, self._first = json.loads(sample)
        # pandas reads plain numbers fastest. Whatever it could misread is left as text.
        self._points = separator == "," and reader.decimal != ","

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        """A file whose fields cannot be found without parsing them is read in full."""
        whole = rows is None and len(names) == len(self.names)
        if whole:
            limits.COLUMNS.check(self._widest, f"{self._source} has at least")
        self._source.check_shape(self._lines if rows is None else len(rows), len(names))
        chosen = {*names, ""}
        own = self._fields if whole else [name for name in self._fields if name in chosen]
        data = self._data if whole else self._cut(own, rows)
        frame, marks = self._numbers(data, own, whole) or (self._plain(data, own, whole), {})
        if "" in own and (extra := frame.pop("").notna().to_numpy()).any():
            line = extra.argmax() + self._header + 2
            raise ValueError(_explain(f"in line {line}", self._separator))
        frame.index = self.index[: len(frame)] if rows is None else self.index[rows]
        if whole and len(frame) + self._header + data.endswith(b"\n") < self._lines:
            _refuse_swallowed_rows(frame, self._separator)
        if self._spaced:
            _refuse_short_rows(frame, data)
        frame = frame.drop(columns=_ROW_NAMES) if frame.shape[1] > len(names) else frame
        return Cells(frame, False, self._points, {}, self._notes, self._written, marks)

    def kept(self) -> Store:
        """The bytes are a copy already."""
        return self

    def spellings(self, rows: Indices) -> Indices:
        """Lines are compared byte by byte."""
        seen: dict[memoryview, int] = {}
        return np.fromiter((seen.setdefault(x, len(seen)) for x in self._lines_at(rows)), np.intp)

    def _lines_at(self, rows: Indices) -> Iterator[memoryview]:
        assert self._starts is not None
        spans = map(slice, self._starts[rows], self._starts[rows + 1])
        return map(memoryview(self._data).__getitem__, spans)

    def _cut(self, names: list[str], rows: Indices | None) -> bytes:
        """A file of only these columns and rows, with no header."""
        if self._separator == " ":  # Several spaces count as one.
            raise ColumnsWanted(self.names)
        at = pd.Index(self._fields).get_indexer(names)
        shape = self._separator, len(self._fields), at
        try:
            if rows is None:
                data, self._starts = fields.cut(self._data, *shape, self._header + 1)
                return data
            steps = range(0, len(rows), step := max(2**22 * self._lines // len(self._data), 1))
            parts = (b"".join(self._lines_at(rows[first : first + step])) for first in steps)
            return b"".join(fields.cut(lines, *shape).data for lines in parts)
        except fields.IrregularRows:
            raise ColumnsWanted(self.names) from None

    def _parse(
        self, data: bytes, names: list[str], whole: bool, as_text: Collection[str], **more: Any
    ) -> pd.DataFrame:
        headed = whole and len(names) == len(self.names)
        with warnings.catch_warnings():
            # pandas only warns when it cuts off rows that are longer than the header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            try:
                return pd.read_csv(
                    io.BytesIO(data),
                    sep=self._separator,
                    skiprows=self._header + (not headed) if whole else 0,
                    header=0 if headed else None,
                    names=names,
                    dtype=dict.fromkeys(as_text, str),
                    index_col=False,
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                    **more,
                )
            except (pd.errors.ParserWarning, pd.errors.ParserError) as error:
                raise ValueError(_explain(str(error), self._separator)) from None

    @cached_property
    def _padded(self) -> bool:
        return fields.has_leading_zeros(self._data, self._separator)

    def _codes(self, names: list[str]) -> set[str]:
        """The columns that numbers could not stand for."""
        labels = set(map(folded, self._roles.text()))
        return {
            name
            for name in filter(None, names)
            if folded(name) in labels or (name not in self._written and self._padded)
        }

    def _plain(self, data: bytes, names: list[str], whole: bool) -> pd.DataFrame:
        """The columns as text, but for plain numbers in a file with commas between its fields."""
        every = set(filter(None, names))
        as_text = self._codes(names) if self._points else every
        frame = self._parse(data, names, whole, as_text)
        again = {name for name in every if _is_rounded(frame[name])}
        if self._points and any(_has_commas(frame[x]) for x in every if x in self._written):
            again = every
        return self._parse(data, names, whole, as_text | again) if again - as_text else frame

    def _numbers(
        self, data: bytes, names: list[str], whole: bool
    ) -> tuple[pd.DataFrame, dict[str, str]] | None:
        """The columns of a long file whose decimal mark is open, and the mark that some show."""
        amounts = self._written.values()
        if self._lines < _FEWEST_TRIED or self._spaced:
            return None
        if self._points and not any("," in cell for cells in amounts for cell in cells):
            return None
        free = set(names) - self._codes(names) - {"", _ROW_NAMES}
        first = {
            name: [row[at] for row in self._first if at < len(row)]
            for at, name in enumerate(self._fields)
            if name in free
        }
        mark, integers, fractions = decimal_marks.trial(first, self._reader)
        if not (tried := integers | fractions):
            return None
        options = {"decimal": mark, "dtype_backend": "numpy_nullable"}
        frame = self._parse(data, names, whole, set(names) - tried, **options)
        found = {name: decimal_marks.confirmed(frame[name], name in fractions) for name in tried}
        marks = {name: mark for name in fractions if found[name] is not None}
        if self._points and (mark == "." or marks.keys().isdisjoint(self._written)):
            return None
        if failed := [name for name in tried if found[name] is None]:
            found |= dict(self._parse(data, names, whole, failed, usecols=failed).items())
        return pd.DataFrame(dict(frame.items()) | found, copy=False), marks


def _refuse_short_rows(frame: pd.DataFrame, data: bytes) -> None:
    """Between spaces an empty value leaves no trace, and moves the later ones to the left."""
    last = frame.iloc[:, -2 if frame.columns[-1].startswith("Unnamed") else -1]
    short = (last.isna() & (frame.notna().sum(axis=1) > 1)).to_numpy()
    if short.sum() > data.count(b' ""\n'):
        raise DataError(
            f"The file has spaces between its fields, and too few fields in {rows(frame, short)}. "
            "Write NA for each missing value, or save it with commas."
        )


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
    return series.dtype.kind == "f" and bool((np.abs(series.to_numpy()) >= 2**53).any())


def _has_commas(series: pd.Series) -> bool:
    if series.dtype.kind in "iufb":
        return False
    texts = np.array([x for x in series.dropna().unique() if "," in str(x)], object)
    return len(texts) > 0 and readings(texts).evidence != "."


def _refuse_swallowed_rows(frame: pd.DataFrame, separator: str) -> None:
    """Two stray quotation marks make one value of all the rows between them."""
    for name, series in frame.items():
        if series.dtype.kind not in "iufb":
            text, mark = series.fillna("").astype(str), re.escape(separator)
            many = text.str.count(mark) >= max(frame.shape[1] - 1, 1)
            many &= text.str.contains(rf"(?:^|{mark}|\n)[-0-9.]+(?:{mark}|\n)")
            if (swallows := (many & text.str.contains("\n")).to_numpy(bool)).any():
                raise DataError(
                    f"column {name!r} seems to hold whole rows in {rows(frame, swallows)}, "
                    "between stray quotation marks. Remove those marks."
                )
