"""What the text in a table's cells stands for: nothing, a number, a date, or itself."""

import datetime
import re
import string
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.errors import DataError
from jaxcost.tables.columns import Texts, folded, in_arrow, show, texts_of
from jaxcost.tables.formats.common import Cells, whole_numbers
from jaxcost.tables.formats.stores import ColumnsWanted
from jaxcost.tables.options import ReadOptions, Roles, listed
from jaxcost.tables.parsing import dates
from jaxcost.tables.parsing.numbers import Readings, read_as, readings, thousands_or_decimals

_MISSING = frozenset(
    {"NA", "NaN", "nan", "<NA>", "NULL", "#N/A", "#NULL!", ".", "._"}
    | {f".{letter}" for letter in string.ascii_letters}
)
"""The spellings of R, Stata, SAS, SPSS, Excel and SQL."""
_NO_NUMBER = _MISSING | {"N/A", "n/a", "na", "null", "NaT", "NAN"}
"""Missing among numbers, dates, events and states, though elsewhere they may be labels."""


def _is_text(series: pd.Series) -> bool:
    nested = isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "O"
    return series.dtype.kind in "OU" and not nested


def _only_digits(series: pd.Series) -> bool:
    """Whether Arrow can tell at once that there is nothing to clean, as with most ids."""
    return (
        in_arrow(series) and len(series) > 1000 and bool(series.str.isdecimal().all(skipna=False))
    )


def _codes(reader: ReadOptions) -> list[float]:
    """The numbers that stand for a missing value."""
    given = read_as(np.array(list(map(show, listed(reader.missing))), object), ".")
    return given[~np.isnan(given)].tolist()


def _missing(texts: NDArray[Any], reader: ReadOptions, usual: Collection[str]) -> NDArray[np.bool_]:
    spellings = usual if reader.missing is None else map(show, listed(reader.missing))
    return pd.Index(texts, dtype=object).isin(["", *spellings])


def _rebuilt(series: pd.Series, found: Texts, values: Any) -> pd.Series:
    """The column with these values for its distinct texts. Other cells stay as they are."""
    cells = np.append(values, np.nan)[found.codes]
    if found.other.any():
        cells = np.where(found.other, series.to_numpy(object), cells)
    return pd.Series(cells, series.index, name=series.name).infer_objects()


def clear_missing(cells: Cells, reader: ReadOptions, roles: Roles) -> pd.DataFrame:
    """The frame with text that stands for no value marked as missing, and a file's trimmed."""
    changed, strict = {}, set(map(folded, (*roles.states, *roles.events)))
    everywhere = not cells.typed or reader.missing is not None or reader.drop_missing
    for name, series in cells.frame.items():
        if _is_text(series) and (everywhere or folded(name) in strict):
            if not cells.typed and reader.missing is None and _only_digits(series):
                continue
            found = texts_of(series)
            usual = _NO_NUMBER if folded(name) in strict else () if cells.typed else _MISSING
            lacking = _missing(found.texts, reader, usual)
            if name == roles.id:  # Patient 999 is a patient.
                lacking[lacking] = np.isnan(read_as(found.texts[lacking], "."))
            if isinstance(series.dtype, pd.CategoricalDtype):
                changed[name] = series.mask(found.where(lacking))
            else:
                changed[name] = _rebuilt(series, found, np.where(lacking, np.nan, found.texts))
    return replaced(cells.frame, changed)


def clear_codes(frame: pd.DataFrame, reader: ReadOptions, roles: Roles) -> pd.DataFrame:
    """The frame with numbers that stand for no value marked as missing, however spelled."""
    changed: dict[Any, pd.Series] = {}
    codes = _codes(reader)
    for name, series in frame.items() if codes else ():
        if name != roles.id and (series.dtype.kind in "iuf" or _is_text(series)):
            lacking = series.isin(codes).to_numpy()
            if _is_text(series):
                found = texts_of(series)
                spelled = np.isin(read_as(found.texts, reader.decimal or "."), codes)
                lacking = lacking | found.where(spelled)
            changed |= {name: series.mask(lacking)} if lacking.any() else {}
    return replaced(frame, changed)


def replaced(frame: pd.DataFrame, changed: dict[Any, Any]) -> pd.DataFrame:
    """The frame with some columns changed. The caller's own is left alone."""
    frame = frame.copy(deep=False) if changed else frame
    for name, series in changed.items():
        frame[name] = series.array if isinstance(series, pd.Series) else series
    return frame


def _loses_identity(texts: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether numbers would merge codes that differ, as 007 and 7, or two of 18 digits."""
    joined = "\n".join(texts)
    long, padded = (re.search(x, joined, re.MULTILINE) for x in ("^[0-9]{16,}$", "^0[0-9][0-9]"))
    return bool(long or (padded and len(set(values)) < len(set(texts))))


def settle(
    frame: pd.DataFrame,
    cells: Cells,
    reader: ReadOptions,
    roles: Roles,
    unread: Collection[Any] = (),
) -> pd.DataFrame:
    """Turn text into numbers and dates wherever it has one reading. The rest stays text.

    The columns of amounts and times lend each other their evidence of the decimal mark, and of the
    order of day and month. Failing theirs, that of the `unread` columns may be wanted.
    """
    text, amounts = set(map(folded, roles.text())), list(filter(roles.is_amount, frame.columns))
    others = [x for x in frame.columns if folded(x) not in text]
    if cells.typed:  # Its text is meant as text, unless a decimal mark is given for it.
        plain = (x for x in others if not isinstance(frame[x].dtype, pd.CategoricalDtype))
        others = list(plain) if reader.decimal else []
    spelled: dict[Any, tuple[Texts, Any, Readings]] = {}
    for name in dict.fromkeys(amounts + others):
        if _is_text(frame[name]) and len((found := texts_of(frame[name])).texts):
            given = ~_missing(found.texts, reader, _NO_NUMBER)
            spelled[name] = found, given, readings(found.texts[given], reader.decimal)
    evidence = {name: ways.evidence for name, (_, _, ways) in spelled.items()} | dict(cells.marks)
    marks = {evidence.get(name) for name in amounts or evidence} - {None}
    if cells.points and any(_has_fractions(frame[x]) for x in amounts if x not in cells.marks):
        marks.add(".")
    # Other columns may hold codes such as 250.00, so amounts never go by them.
    wider = marks or set(evidence.values()) - {None}
    open_ones = (ways.differ.any() for name, (_, _, ways) in spelled.items() if name not in amounts)
    if unread and not marks and any(open_ones):
        raise ColumnsWanted(unread)
    changed, dated = {}, {}
    for name, (found, given, ways) in spelled.items():
        assumed = "." if cells.points and ways.plain and not marks else None
        shown, texts = marks if name in amounts else wider, found.texts
        numbers = ways.choose(next(iter(shown)) if len(shown) == 1 else assumed)
        if name not in amounts and not given.any():
            continue
        if numbers is not None and (name in amounts or not _loses_identity(texts[given], numbers)):
            values = np.full(len(texts), np.nan)
            values[given] = numbers
            changed[name] = _rebuilt(frame[name], found, values)
            if not cells.typed and not any("." in x or "," in x for x in texts[given]):
                changed[name] = whole_numbers(changed[name])
        elif name in amounts:
            changed[name] = _rebuilt(frame[name], found, np.where(given, texts, np.nan))
            if not ways.by_mark and dates.is_date(texts[given][0]):
                dated[name] = texts_of(changed[name])
            elif reader.decimal is not None and readings(texts[given]).by_mark:
                raise DataError(
                    f"column {name!r} holds numbers, but not with {reader.decimal!r} as their "
                    "decimal mark. Correct decimal= in jc.Reader, or leave it out."
                )
        elif len(texts) <= 6 and {x.lower() for x in texts} <= {"true", "false"}:
            truths = np.array([x.lower() == "true" for x in texts], object)
            changed[name] = _rebuilt(frame[name], found, truths)
    return replaced(frame, changed | _dates(changed, dated, reader.date_order))


def doubtful_points(
    frame: pd.DataFrame, cells: Cells, reader: ReadOptions, roles: Roles
) -> list[str]:
    """Notes of amounts such as 12.500 beside 850, whose point was taken as a decimal mark."""
    if reader.decimal is not None or not cells.points:
        return []
    notes = []
    for name in filter(roles.is_amount, frame.columns):
        if frame[name].dtype.kind == "f" and (name in cells.written or _is_text(cells.frame[name])):
            first = cells.written.get(name) or texts_of(cells.frame[name].iloc[:2000]).texts
            if (pair := thousands_or_decimals(first)) and not (frame[name].abs() >= 1000).any():
                notes.append(
                    f"column {name!r} has {pair[0]} beside {pair[1]}, so its points may mark "
                    f"thousands. {pair[0]} is read as {show(float(pair[0]))}. Name the decimal "
                    "mark with decimal=',' or decimal='.' in jc.Reader."
                )
    return notes


def _has_fractions(series: pd.Series) -> bool:
    """Whether a column that is already numbers shows that the point is the decimal mark."""
    first = series.iloc[:1000].dropna()
    return series.dtype.kind == "f" and bool(np.modf(first.to_numpy(float))[0].any())


def _dates(
    columns: dict[Any, pd.Series], dated: dict[Any, Texts], given: str | None
) -> dict[Any, pd.Series]:
    found = {name: dates.read_dates(own.texts, given) for name, own in dated.items()}
    fits = {name: dates.fitting(own) for name, own in found.items()}
    orders = [x for x in dates.ORDERS if all(x in own for own in fits.values() if own)]
    if (given is not None and given not in orders) or not orders:
        problem = "one order of day and month. Write them alike."
        if given is not None:
            problem = f"the order {given!r}. Correct them, or date_order= in jc.Reader."
        raise DataError(f"The dates in {' and '.join(map(repr, dated))} are not all in {problem}")
    for name, texts in dated.items():
        cells = [x for x in columns[name][texts.other] if isinstance(x, datetime.date)]
        if cells and 0 < len(fits[name]) < 3 and max(x.day for x in cells) <= 12:
            raise DataError(
                f"column {name!r} has dates up to the 12th as dates, and others as text. A "
                "spreadsheet has most likely swapped day and month in the former. Read the "
                "original."
            )
    settled = {}
    for name, own in found.items():
        days = [own[order] for order in ([given] if given else orders)]
        if fits[name] and all(np.array_equal(days[0], other) for other in days):
            moments = days[0].astype("datetime64[D]").astype("datetime64[s]").astype(object)
            settled[name] = _rebuilt(columns[name], dated[name], moments)
    return settled
