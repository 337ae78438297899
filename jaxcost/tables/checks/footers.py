"""Rows that are not patients: empty ones, and the totals below a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.columns import Flags, in_arrow, rows, show, texts_of
from jaxcost.tables.formats.common import whole_numbers
from jaxcost.tables.formats.footnotes import is_mark, is_remark
from jaxcost.tables.formats.stores import ColumnsWanted
from jaxcost.tables.unread import Unread

_SUM = r"(?:grand |sub-? ?)?(?:totals?|totale|totaal)|summe|gesamt|gesamtergebnis|合计|合計|итого"
_TOTAL = re.compile(rf"(?:{_SUM}):?", re.IGNORECASE)
_MAYBE_TOTAL = re.compile(
    rf"(?:{_SUM}|sum|all|overall|mean|average|median)(?: \(?[a-z =0-9]{{1,30}}\)?)?:?",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"^(?:.* )?(?:sub-?)?totals?:?$", re.IGNORECASE | re.MULTILINE)
_MOST_TOTALS = 3


def _shortened(frame: pd.DataFrame) -> pd.DataFrame:
    """With some rows gone, columns may have a narrower type."""
    frame = frame.infer_objects()
    for name in frame.columns[frame.dtypes == np.float64]:
        frame[name] = whole_numbers(frame[name])
    return frame


def _blank(cells: pd.Series) -> Flags:
    blank = cells.isna().to_numpy(copy=True)
    if cells.dtype.kind in "OU":
        found = texts_of(cells)
        blank |= found.where(found.texts == "")
    return blank


def _want_filled(unread: Unread | None, labels: pd.Index, most: int) -> None:
    """Ask for the first few unread columns that have something in each of these rows."""
    wanted, seen = [], np.zeros(1, int)
    for frame in unread.raw(labels) if unread else ():
        for name in frame.columns[frame.notna().any()]:
            filled = ~_blank(frame[name])
            wanted += [name] if (filled & (seen < most)).any() else []
            seen = seen + filled
        if (seen >= most).all():
            break
    if wanted:
        raise ColumnsWanted(wanted)


def without_empty_rows(frame: pd.DataFrame, unread: Unread | None = None) -> pd.DataFrame:
    """The rows that have anything in them."""
    empty = np.arange(len(frame))
    for _, series in sorted(frame.items(), key=lambda item: item[1].dtype.kind in "OU"):
        cells = series.iloc[empty] if len(empty) < len(frame) else series
        if not len(empty := empty[_blank(cells)]):
            return frame
    _want_filled(unread, frame.index[empty], 1)
    return _shortened(frame.drop(index=frame.index[empty]))


def _numbers(row: dict[Any, Any], body: pd.DataFrame) -> list[tuple[float, pd.Series]]:
    """Each number in the row, with the column above it."""
    names = [name for name, own in body.items() if own.dtype.kind in "iuf" and _filled(row[name])]
    return [(float(row[name]), body[name]) for name in names]


def _varies(series: pd.Series) -> bool:
    """Whether a column's sum could not be one of its own values by chance."""
    return bool((series != 0).sum() > 1 and series.nunique() > 1)


def _sums_up(value: float, series: pd.Series) -> bool:
    """Whether a number sums up a column, to within a display's rounding."""
    above = series.dropna().astype(float)
    near = np.isclose(value, [above.sum(), above.mean(), above.median()], 0.005)
    return bool(near.any()) and _varies(above)


def _filled(cell: Any) -> bool:
    return pd.isna(cell) is not True


def _names_rows(series: pd.Series) -> bool:
    """Whether a column is like ids. Elsewhere "total" may be a level, as of a knee replacement."""
    return 4 * series.nunique() > 3 * len(series) > 6


def _is_total(row: dict[Any, Any], body: pd.DataFrame, id: Any, unread: Unread | None) -> bool:
    texts = {name: cell.strip() for name, cell in row.items() if isinstance(cell, str)}
    words = [name for name, text in texts.items() if _MAYBE_TOTAL.fullmatch(text)]
    if id in row and _filled(row[id]):
        words = [name for name in words if name == id]
        if not words:
            return False
    words = [name for name in words if not body[name].isin([row[name]]).any()]
    sure = [name for name in words if _TOTAL.fullmatch(texts[name])]
    if any(name == id or _names_rows(body[name]) for name in sure):
        return True
    gaps = [name for name, cell in row.items() if not _filled(cell) and body[name].notna().all()]
    if words:
        labelled = any(name == id or _names_rows(body[name]) for name in words)
        sums = (_sums_up(value, own) for value, own in _numbers(row, body))
        found = len(gaps) > 1 or (any(sums) and (labelled or bool(sure or gaps)))
        return found or (unread is not None and unread.want_all())
    if not (gaps or unread) or len(body) <= 2:
        return False
    # Without a label, every number must be exactly the sum of its column.
    pairs = _numbers(row, body)
    exact = all(np.isclose(value, float(own.sum()), 1e-9) for value, own in pairs)
    if exact and unread:
        unread.want_all()
    return exact and any(_varies(own) for _, own in pairs)


def _row(frame: pd.DataFrame, at: int) -> dict[Any, Any]:
    return {name: series.iloc[at] for name, series in frame.items()}


def _remark(cells: list[str], apart: bool) -> str | None:
    """The remark that is all a row holds, perhaps with its mark in a cell of its own."""
    marked = len(cells) == 2 and is_mark(cells[0])
    return " ".join(cells) if marked or (len(cells) == 1 and is_remark(cells[0], apart)) else None


def without_notes(
    frame: pd.DataFrame, unread: Unread | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A file's table less any remarks below it, and a note of them."""
    found: list[str] = []
    size = len(frame)
    while size > 1 < frame.shape[1]:
        apart = frame.index[size - 1] - frame.index[size - 2] > 1
        row = _row(frame, size - 1).values()
        cells = [text for cell in row if _filled(cell) and (text := show(cell).strip())]
        if len(cells) < 3:
            _want_filled(unread, frame.index[size - 1 : size], 3 - len(cells))
        if (remark := _remark(cells, apart)) is None:
            break
        size -= 1
        found.insert(0, f"Row {frame.index[size]} is a remark, so it is left out: {remark[:60]!r}.")
    return (_shortened(frame.iloc[:size]) if found else frame), found


def _want_words(unread: Unread, labels: pd.Index) -> None:
    """Ask for the unread columns in which any of these rows has a word for a total."""
    wanted = [
        name
        for frame in unread.worded().raw(labels)
        for name, cells in zip(frame.columns, frame.to_numpy(object).T, strict=True)
        if any(isinstance(x, str) and _MAYBE_TOTAL.fullmatch(x.strip()) for x in cells)
    ]
    if wanted:
        raise ColumnsWanted(wanted)


def without_totals(
    frame: pd.DataFrame, id: Any, unread: Unread | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table less any totals at its foot, and a note of them."""
    last = frame[id].iloc[-1] if id in frame.columns and len(frame) else None
    if _filled(last) and not (isinstance(last, str) and _MAYBE_TOTAL.fullmatch(last.strip())):
        return frame, []
    foot = [_row(frame, at) for at in range(-min(_MOST_TOTALS, len(frame) - 1), 0)]
    if unread and not all(id in row and _filled(row[id]) for row in foot):
        _want_words(unread, frame.index[-len(foot) :])
    for size in range(len(foot), 0, -1):
        if all(_is_total(row, frame.iloc[:-size], id, unread) for row in foot[-size:]):
            found = [
                f"Row {show(at)} is a total and not a patient, so it is left out. keep_totals=True "
                "in jc.Reader would keep it."
                for at in frame.index[-size:]
            ]
            return _shortened(frame.iloc[:-size]), found
    return frame, []


def _may_say_total(series: pd.Series) -> bool:
    """A first look, where that is quicker than finding the distinct texts."""
    return not in_arrow(series) or bool(series.str.contains("total", case=False, regex=False).any())


def refuse_subtotals(frame: pd.DataFrame, id: Any) -> None:
    """Refuse totals among the ids; or, if none are named, in a first column that is like them."""
    name = frame.columns[0] if id is None and frame.shape[1] else id
    if name in frame.columns and frame[name].dtype.kind in "OU" and _may_say_total(frame[name]):
        found = texts_of(frame[name])
        if "total" in "\n".join(found.texts).lower():
            totals = np.array([bool(_SUBTOTAL.fullmatch(text)) for text in found.texts])
            where = found.where(totals)
            if where.any() and (id is not None or _names_rows(frame[name][~where])):
                raise DataError(
                    f"column {name!r} holds totals and not patients in "
                    f"{rows(frame, where, frame[name])}. Remove those rows."
                )
