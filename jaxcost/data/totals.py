"""Rows that are not patients: empty ones, and the totals below a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.data.columns import rows, show, texts_of
from jaxcost.data.files.common import whole_numbers
from jaxcost.errors import DataError

_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?(?:totals?|totale|totaal|sum|summe|gesamt|gesamtergebnis|合计|合計|итого)"
    r"(?: \(?[a-z =0-9]{1,30}\)?)?:?|mean:?|average:?|median:?",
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


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have anything in them."""
    empty = np.arange(len(frame))
    for _, series in frame.items():
        cells = series.iloc[empty] if len(empty) < len(frame) else series
        blank = cells.isna().to_numpy(copy=True)
        if cells.dtype.kind in "OU":
            found = texts_of(cells)
            blank |= np.append(found.texts == "", False)[found.codes]
        if not len(empty := empty[blank]):
            return frame
    return _shortened(frame.drop(index=frame.index[empty]))


def _sums(frame: pd.DataFrame) -> list[bool]:
    """For each number in the last row, whether it is the sum or the mean of those above it."""
    found = []
    for _, series in frame.items():
        if series.dtype.kind in "iuf" and pd.notna(last := series.iloc[-1]):
            above = series.iloc[:-1].dropna().astype(float)
            sums = np.isclose(float(last), [above.sum(), above.mean() if len(above) else 0], 1e-6)
            found.append(bool(sums.any()) and (above != 0).sum() > 1 and above.nunique() > 1)
    return found


def _is_total(frame: pd.DataFrame, id: Any) -> bool:
    last = {name: series.iloc[-1] for name, series in frame.items()}
    empty = [name for name, cell in last.items() if cell is None or pd.isna(cell) is True]
    words = [
        x for x, cell in last.items() if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip())
    ]
    # A word such as "total" may also be a level, as of a knee replacement.
    words = [name for name in words if not frame[name].iloc[:-1].isin([last[name]]).any()]
    if id in words or (words and id in empty):
        return True
    if id in last and id not in empty:
        return False
    gaps = [name for name in empty if frame[name].iloc[:-1].notna().all()]
    if not (words or gaps):
        return False
    sums = _sums(frame)
    return (any(sums) or len(gaps) > 1) if words else len(frame) > 3 and any(sums) and all(sums)


def without_totals(frame: pd.DataFrame, id: Any) -> tuple[pd.DataFrame, list[str]]:
    """The table less any totals at its foot, and a note of them."""
    found: list[str] = []
    while len(frame) > 1 and len(found) < _MOST_TOTALS and _is_total(frame, id):
        found.insert(0, show(frame.index[-1]))
        frame = _shortened(frame.iloc[:-1])
    return frame, [f"Row {row} is a total and not a patient, so it is left out." for row in found]


def refuse_subtotals(frame: pd.DataFrame, id: Any) -> None:
    """Refuse totals among the patients."""
    if id in frame.columns and frame[id].dtype.kind in "OU":
        found = texts_of(frame[id])
        if "total" in "\n".join(found.texts).lower():
            totals = np.array([bool(_SUBTOTAL.fullmatch(text)) for text in found.texts])
            if (where := np.append(totals, False)[found.codes]).any():
                raise DataError(
                    f"column {id!r} holds totals and not patients in "
                    f"{rows(frame, where, frame[id])}. Remove those rows."
                )
