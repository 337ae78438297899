"""Taking checked numbers and labels out of a frame's columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.arguments import suggestion
from jaxcost.errors import DataError
from jaxcost.tables.blocks import by_blocks, map_blocks
from jaxcost.tables.parsing.dates import is_date
from jaxcost.tables.parsing.numbers import currencies, read_as, readings

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[Any]

_NEEDS_ORIGIN = "Dates need a column of start dates, named as origin=."
_FILL_OR_DROP = (
    "Fill them in or remove those rows: none is dropped unless you ask, with drop_missing= in "
    "jc.Reader."
)
_FILL_PARTS = (
    "Fill them in, or leave out those subjects altogether. Removing only these rows would count "
    "what they hold as zero."
)
_PLAIN_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.0|\.[0-9]*[1-9])?"
_UNSEEN_MARKS = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_NO_DIFFERENCE = re.compile(r"(?<![0-9]) | (?![0-9])|(?<![0-9.,])0+(?=[0-9])|\.0?$", re.MULTILINE)
"""Spaces, unless they part two numbers; leading zeros; and a last full stop or ".0"."""

PARTS = "jaxcost: rows are parts of a subject's history"
"""A frame has this among its `attrs` if dropping a row would count what it holds as zero."""
HEADER = "jaxcost: the columns of the table"
"""Among the `attrs` of a frame with columns left unread: all the names in order, parted by zero
bytes. An unread one follows a "?", and any other a "!". pandas copies text at no cost."""


class Labels(NamedTuple):
    """A column of labels: the distinct ones in order, and each row's position among them."""

    codes: Indices
    levels: pd.Index

    def text(self) -> tuple[str, ...]:
        """The distinct labels as text."""
        return tuple(map(show, self.levels))


class Texts(NamedTuple):
    """The text in a column: the distinct texts, trimmed, and each row's position among them."""

    codes: Indices
    """−1 where a cell is missing, or is not text."""
    texts: NDArray[Any]
    other: Flags
    """The cells that are neither missing nor text."""

    def where(self, marked: Flags) -> Flags:
        """The cells that hold one of the marked texts."""
        return np.append(marked, False)[self.codes]


def in_arrow(series: pd.Series) -> bool:
    """Whether a column is text that Arrow holds, and can search faster than Python."""
    return isinstance(series.dtype, pd.StringDtype) and series.dtype.storage == "pyarrow"


def texts_of(series: pd.Series) -> Texts:
    """The text in a column, whatever else it holds."""
    other = np.zeros(len(series), bool)
    if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
        other = np.array([not isinstance(x, str) for x in series], bool) & series.notna().to_numpy()
    elif isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "O":  # Decimals, lists.
        return Texts(np.full(len(series), -1), np.zeros(0, object), series.notna().to_numpy())
    codes, values = pd.factorize(series.mask(other) if other.any() else series)
    values = np.asarray(values, object)  # Arrow's text is slow to take cell by cell.
    if pd.api.types.infer_dtype(values, skipna=False) != "string":
        spelled = np.array([isinstance(x, str) for x in values], bool)
        other = other | np.append(~spelled, False)[codes]
        codes = np.append(np.where(spelled, np.cumsum(spelled) - 1, -1), -1)[codes]
        values = values[spelled]
    texts = values.tolist()
    if not "".join(texts).isascii():
        texts = [unicodedata.normalize("NFC", x) for x in texts]
    return Texts(codes, np.fromiter(map(str.strip, texts), object, len(texts)), other)


def folded(name: Any) -> str:
    """A name without what does not tell names apart: case, and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", show(name)).split()).casefold()


def show(value: Any) -> str:
    """A value as a person would write it: 3, not 3.0."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.15g}"
    return str(value)


def count(number: int, noun: str) -> str:
    """'1 row' or '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def ids_as_text(ids: pd.Index) -> pd.Index:
    """Ids as they are compared between tables, so that 3, 3.0 and "3" are one."""
    return pd.Index(list(map(show, ids)))


def some(items: Sequence[Any] | NDArray[Any], total: int | None = None, most: int = 5) -> str:
    """The first few items, and how many more there are."""
    more = (len(items) if total is None else total) - most
    return ", ".join(map(show, items[:most])) + (f" and {more:,} more" if more > 0 else "")


def some_quoted(names: Iterable[Any], most: int = 5) -> str:
    """The first few names in quotation marks, and how many more there are."""
    return some(list(map(repr, names)), most=most)


def rows(frame: pd.DataFrame, where: Flags, values: Any = None) -> str:
    """Name the first rows marked in `where`, each with its value if `values` is given."""
    found = np.flatnonzero(where)
    names = [show(frame.index[at]) for at in found[:5]]
    if values is not None:
        shown = np.asarray(values)[found[:5]]
        names = [f"{name} ({show(value)[:40]})" for name, value in zip(names, shown, strict=True)]
    return f"row{'s' if len(found) > 1 else ''} {some(names, len(found))}"


def find_column(frame: pd.DataFrame, name: Any) -> Any:
    """The column called `name`, or else the one that differs only in case or spaces; or None."""
    if name in frame.columns:
        return name
    alike = [other for other in frame.columns if folded(other) == folded(name)]
    if len(alike) > 1:
        raise DataError(f"{name!r} could be any of the columns {some_quoted(alike)}.")
    return alike[0] if alike else None


def _all_names(frame: pd.DataFrame) -> list[str]:
    """The frame's columns, with any that were left unread in their places."""
    own, lines = dict.fromkeys(map(str, frame.columns)), frame.attrs.get(HEADER, "").split("\0")
    listed = [line[1:] for line in lines if line[:1] == "?" or (line and line[1:] in own)]
    return list(dict.fromkeys([*listed, *own]))


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The column called `name`, which must exist."""
    if not isinstance(name, str | int):
        raise DataError(f"Columns are given by name, not as {type(name).__name__}.")
    if (found := find_column(frame, name)) is None:
        names = [x[:60] for x in _all_names(frame) if not x.startswith("jaxcost: ")]  # Our own.
        if not names:
            raise DataError(f"{name!r} is needed, but no column or profile gives it.")
        raise DataError(
            f"There is no column {name!r}.{suggestion(name, names[:2000])} "
            f"The columns are {some(names, most=20)}."
        )
    return frame[found]


def require_rows(frame: pd.DataFrame) -> None:
    """Refuse an empty table."""
    if len(frame) == 0:
        raise DataError("The table has no rows.")


def one_label(size: int, label: str = "all") -> Labels:
    """So many rows in a single arm or stratum."""
    return Labels(np.zeros(size, np.int32), pd.Index([label]))


def refuse_missing(frame: pd.DataFrame, name: str, missing: Flags) -> None:
    """Raise the error for missing values, if there are any."""
    if missing.any():
        remedy = _FILL_PARTS if frame.attrs.get(PARTS) else _FILL_OR_DROP
        raise DataError(f"column {name!r} has missing values in {rows(frame, missing)}. {remedy}")


def _from_text(frame: pd.DataFrame, name: str, decimal: str | None) -> pd.Series:
    """A column that is not of a numeric type as numbers."""
    series = column(frame, name)
    codes, texts, other = texts_of(series)
    given = texts != ""
    ways, values = readings(texts[given]), np.full(len(texts) + 1, np.nan)
    if (found := ways.choose(decimal)) is None:
        raise DataError(f"column {name!r} {_why_unread(frame, series)}")
    values[:-1][given] = found
    values = values[codes]
    if other.any():
        parsed = pd.to_numeric(series[other].astype(object), errors="coerce")
        truths = [isinstance(x, bool | np.bool_ | complex) for x in series[other]]
        unread = np.zeros(len(series), bool)
        unread[other] = parsed.isna().to_numpy() | truths
        if unread.any():
            raise DataError(
                f"column {name!r} must hold numbers, but does not in {rows(frame, unread, series)}."
                + (f" {_NEEDS_ORIGIN}" if is_date(show(series[unread].iloc[0])) else "")
            )
        values[other] = parsed.to_numpy(np.float64)
    return pd.Series(values)


def _why_unread(frame: pd.DataFrame, series: pd.Series) -> str:
    found = texts_of(series)
    texts = found.texts

    def where(marked: Flags) -> str:
        return rows(frame, found.where(marked & (texts != "")), series)

    point, comma = (read_as(texts, mark) for mark in ".,")
    if (neither := np.isnan(point) & np.isnan(comma) & (texts != "")).any():
        dated = is_date(texts[neither][0])
        return f"must hold numbers, but does not in {where(neither)}. " + (
            _NEEDS_ORIGIN if dated else "Write plain numbers, with no words or units."
        )
    if len(signs := currencies(texts)) > 1:
        return f"mixes the currencies {some(signs)}. Convert the amounts to one."
    if np.isnan(point[texts != ""]).any() and np.isnan(comma[texts != ""]).any():
        return (
            f"must hold numbers in one style, but has a decimal comma in {where(np.isnan(point))} "
            f"and a decimal point in {where(np.isnan(comma))}."
        )
    return (
        f"can be read two ways in {where(point != comma)}. Name its decimal mark with "
        "decimal='.' or decimal=',' in jc.Reader."
    )


def numbers(
    frame: pd.DataFrame, name: str, *, missing: bool = False, decimal: str | None = None
) -> Floats:
    """The column as finite float64 numbers, and NaN if `missing` allows. Never a view.

    `decimal` is the mark of any text that can be read two ways.
    """
    series = column(frame, name)
    if series.dtype.kind in "mM":
        raise DataError(
            f"column {name!r} holds dates or durations. Give numbers; or for times that are dates, "
            "name the column of each subject's start date as origin=."
        )
    if series.dtype.kind not in "iuf":
        series = _from_text(frame, name, decimal)
    plain = isinstance(series.dtype, np.dtype)
    raw = series.to_numpy() if plain else series.to_numpy(dtype=np.float64, na_value=np.nan)
    values = by_blocks(lambda block: raw[block], len(raw), np.float64)
    if raw.dtype.kind == "f" and not np.isfinite(values).all():
        refuse_missing(frame, name, np.isnan(values) & (not missing))
        if np.isinf(values).any():
            where = rows(frame, np.isinf(values))
            raise DataError(f"column {name!r} is infinite in {where}. Give finite numbers.")
    if series.dtype.kind == "f" and series.dtype.itemsize == 4:
        return _as_written(values)
    return values


def _as_written(values: Floats) -> Floats:
    """Single-precision numbers as the decimals they stand for, so that 0.7 equals a typed 0.7."""
    fractional = np.flatnonzero(values != np.rint(values))
    distinct, position = np.unique(values[fractional], return_inverse=True)
    values[fractional] = distinct.astype(np.float32).astype(str).astype(np.float64)[position]
    return values


def are_digit_dates(values: Floats) -> bool:
    """Whether half or more of the first known values are dates such as 20110331."""
    first = values[:1000][~np.isnan(values[:1000])]
    likely = first[(first >= 19000101) & (first <= 21001231)]
    return 0 < len(first) <= 2 * sum(is_date(show(x)) for x in likely)


def times(frame: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """The column as times since the start of follow-up, and NaN if `missing` allows."""
    values = numbers(frame, name, missing=missing)
    least = np.fmin.reduce(values, initial=np.inf)
    if least >= 0 and are_digit_dates(values):
        raise DataError(
            f"column {name!r} holds dates, such as {show(np.nanmax(values))}. Name the column of "
            "each subject's start date as origin=."
        )
    if least < 0:
        raise DataError(
            f"column {name!r} is negative in {rows(frame, values < 0, values)}. "
            "Times count from zero, the start of each subject's follow-up."
        )
    return values


def labels(frame: pd.DataFrame, name: str) -> Labels:
    """The column as labels, sorted so that the order of rows and the file's format do not matter.

    Text becomes numbers only where nothing is lost: '7' and '7.0' do, but not '007' or '7.10'.
    """
    series = column(frame, name)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "i" and len(series):
        values = series.to_numpy(np.int64)
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):
            return _dense_labels(values, low, high)
    codes, levels = pd.factorize(series)
    refuse_missing(frame, name, codes < 0)
    ordered = isinstance(series.dtype, pd.CategoricalDtype)
    if not ordered and levels.dtype.kind not in "iufb":
        plain = levels.inferred_type == "string"
        levels = (levels if plain else levels.map(show)).astype(str).str.strip()
        if not "".join(levels.to_numpy(object)).isascii():
            levels = pd.Index([unicodedata.normalize("NFC", text) for text in levels])
        refuse_missing(frame, name, np.asarray(levels == "")[codes])
        if levels.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
            levels = levels.astype(np.int64)
        elif levels.str.fullmatch(_PLAIN_NUMBER).all() and levels.str.len().max() <= 15:
            levels = levels.astype(np.float64)
    elif levels.dtype.kind == "f" and (levels % 1 != 0).any():
        levels = levels.map(show).astype(np.float64)  # Labels that print alike are one.
    position, levels = pd.factorize(levels, sort=True)
    return Labels(position.astype(np.int32)[codes], pd.Index(np.asarray(levels)))


def ids(frame: pd.DataFrame, name: str) -> Labels:
    """The column as labels that tell subjects apart, which rounded numbers do not."""
    series, found = column(frame, name), labels(frame, name)
    rounded = np.zeros(len(found.levels), bool)
    if series.dtype.kind == "f":
        bits = 24 if series.dtype.itemsize == 4 else 53
        rounded = np.abs(found.levels.astype(float)) >= 2**bits
    elif found.levels.inferred_type == "string":
        rounded = found.levels.str.fullmatch(r"[1-9](?:[.,][0-9]+)?[Ee]\+[1-9][0-9]")
    if np.any(rounded):
        raise DataError(
            f"column {name!r} holds ids that were rounded, so subjects may have merged: "
            f"{rows(frame, np.asarray(rounded, bool)[found.codes], series)}. Export the ids "
            "as text."
        )
    return found


def merge_as_numbers(values: Any) -> bool:
    """Whether `labels` reads these values as numbers, so that '7' and '7.0' are one."""
    texts = (show(value).strip() for value in values)
    return all(len(text) <= 15 and re.fullmatch(_PLAIN_NUMBER, text) for text in texts)


def plain_spellings(texts: Sequence[str]) -> list[str]:
    """Labels without what is easily lost or mistyped: case, width, spaces and leading zeros."""
    joined = "\0".join(texts).replace("\n", " ").replace("\0", "\n")
    if not joined.isascii():
        joined = _UNSEEN_MARKS.sub("", unicodedata.normalize("NFKC", joined))
    return _NO_DIFFERENCE.sub("", re.sub(r"[ \t]{2,}|\t", " ", joined.casefold())).split("\n")


def lookalikes(name: Any, levels: Any) -> list[str]:
    """A message about labels that differ only in their `plain_spellings`, if there are any."""
    texts = [x if isinstance(x, str) else show(x) for x in np.asarray(levels, object).tolist()]
    plain = plain_spellings(texts)
    if len(set(plain)) == len(plain) or len(plain) != len(texts):
        return []
    seen: dict[str, str] = {}
    trimmed = (unicodedata.normalize("NFC", text).strip() for text in texts)
    pairs = [
        (seen[key], text)
        for key, text in zip(plain, trimmed, strict=True)
        if seen.setdefault(key, text) != text
    ]
    if not pairs:
        return []
    more = f", as do {count(len(pairs) - 1, 'more such pair')}" if len(pairs) > 1 else ""
    return [
        f"column {name!r} has both {pairs[0][0]!r} and {pairs[0][1]!r}, which count as "
        f"different{more}. If they are the same, spell them one way."
    ]


def _dense_labels(values: Indices, low: int, high: int) -> Labels:
    """Integers in a narrow range, as ids mostly are, need a lookup table and no hashing."""
    present = np.zeros(high - low + 1, bool)
    present[[0, -1]] = True
    if not present.all():  # Two neighbours, such as 0 and 1, need no search.
        map_blocks(lambda block: present.__setitem__(values[block] - low, True), len(values))
    position, whole = np.cumsum(present, dtype=np.int32) - 1, present.all()

    def number(block: slice) -> Indices:
        return values[block] - low if whole else position.take(values[block] - low)

    codes = by_blocks(number, len(values), np.int32)
    return Labels(codes, pd.Index(np.flatnonzero(present) + low))


def find_label(value: object, options: Sequence[str]) -> int | None:
    """The position of the label that `value` spells: as text, or else as an equal number."""
    text = show(value).strip()
    if text in options:
        return options.index(text)
    spelled = [{"True": "1", "False": "0"}.get(label, label) for label in (text, *options)]
    wanted, *numeric = pd.to_numeric(pd.Series(spelled), errors="coerce")
    equal = [at for at, option in enumerate(numeric) if option == wanted]
    return equal[0] if len(equal) == 1 else None
