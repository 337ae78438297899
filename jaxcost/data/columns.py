"""Taking checked numbers, labels and event codes out of a frame's columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.arguments import suggestion
from jaxcost.data.blocks import by_blocks, map_blocks
from jaxcost.errors import DataError

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[Any]

_EVENT_CODES = (("0", "1"), ("false", "true"), ("no", "yes"), ("alive", "dead"))
_PLAIN_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.0|\.[0-9]*[1-9])?"


class Labels(NamedTuple):
    """A column of labels: the distinct ones in order, and each row's position among them."""

    codes: Indices
    levels: pd.Index

    def text(self) -> tuple[str, ...]:
        """The distinct labels as text."""
        return tuple(map(show, self.levels))


def show(value: Any) -> str:
    """A value as a person would write it: 3, not 3.0."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.15g}"
    return str(value)


def count(number: int, noun: str) -> str:
    """'1 row' or '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(items: Sequence[Any] | NDArray[Any], total: int | None = None, most: int = 5) -> str:
    """The first few items, and how many more there are."""
    more = (len(items) if total is None else total) - most
    return ", ".join(map(show, items[:most])) + (f" and {more:,} more" if more > 0 else "")


def rows(frame: pd.DataFrame, where: Flags, values: Any = None) -> str:
    """Name the first rows marked in `where`, each with its value if `values` is given."""
    found = np.flatnonzero(where)
    names = [show(frame.index[at]) for at in found[:5]]
    if values is not None:
        shown = np.asarray(values)[found[:5]]
        names = [f"{name} ({show(value)[:40]})" for name, value in zip(names, shown, strict=True)]
    return f"row{'s' if len(found) > 1 else ''} {some(names, len(found))}"


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The column called `name`, which must exist."""
    if not isinstance(name, str | int):
        raise DataError(f"Columns are given by name, not as {type(name).__name__}.")
    if name not in frame.columns:
        names = [str(other) for other in frame.columns]
        raise DataError(
            f"There is no column {name!r}.{suggestion(name, names)} "
            f"The columns are {some(names, most=20)}."
        )
    return frame[name]


def refuse_missing(frame: pd.DataFrame, name: str, missing: Flags) -> None:
    """Raise the error for missing values, if there are any."""
    if missing.any():
        raise DataError(
            f"column {name!r} has missing values in {rows(frame, missing)}. "
            "Fill them in or remove those rows: none is dropped for you."
        )


def numbers(frame: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """The column as finite float64 numbers, and NaN if `missing` allows. Never a view."""
    series = column(frame, name)
    if series.dtype.kind in "mM":
        raise DataError(
            f"column {name!r} holds dates or durations. Give times as numbers, counted from each "
            "subject's own start of follow-up."
        )
    if series.dtype.kind not in "iuf":
        parsed = pd.to_numeric(series.astype(object), errors="coerce")
        unread = (parsed.isna() & series.notna()).to_numpy() | (parsed.dtype.kind in "bc")
        if unread.any():
            raise DataError(
                f"column {name!r} must hold numbers, but does not in {rows(frame, unread, series)}."
                " Write plain numbers, with a decimal point and no other signs."
            )
        series = parsed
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


def times(frame: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """The column as times since the start of follow-up, and NaN if `missing` allows."""
    values = numbers(frame, name, missing=missing)
    if np.fmin.reduce(values, initial=0) < 0:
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
        refuse_missing(frame, name, np.asarray(levels == "")[codes])
        if levels.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
            levels = levels.astype(np.int64)
        elif levels.str.fullmatch(_PLAIN_NUMBER).all() and levels.str.len().max() <= 15:
            levels = levels.astype(np.float64)
    elif levels.dtype.kind == "f" and (levels % 1 != 0).any():
        levels = levels.map(show).astype(np.float64)  # Labels that print alike are one.
    position, levels = pd.factorize(levels, sort=True)
    return Labels(position.astype(np.int32)[codes], pd.Index(np.asarray(levels)))


def _dense_labels(values: Indices, low: int, high: int) -> Labels:
    """Integers in a narrow range, as ids mostly are, need a lookup table and no hashing."""
    present = np.zeros(high - low + 1, bool)
    map_blocks(lambda block: present.put(values[block] - low, True), len(values))
    position = np.cumsum(present, dtype=np.int32) - 1
    codes = by_blocks(lambda block: position.take(values[block] - low), len(values), np.int32)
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


def flags(frame: pd.DataFrame, name: str) -> Flags:
    """A column of 0/1, true/false or yes/no."""
    found = labels(frame, name)
    spelled = np.array([text.casefold() for text in found.text()])
    noes, yeses = zip(*_EVENT_CODES[:3], strict=True)
    if (strange := ~np.isin(spelled, noes + yeses)).any():
        where = rows(frame, strange[found.codes], frame[name])
        raise DataError(
            f"column {name!r} must be 0/1, true/false or yes/no, but is not in {where}."
        )
    return np.isin(spelled, yeses)[found.codes]


def events(frame: pd.DataFrame, name: str, event_value: object = None) -> Flags:
    """The column as True for an event and False for censoring."""
    found = labels(frame, name)
    spelled = np.array([text.casefold() for text in found.text()])
    codes = list(dict.fromkeys(spelled.tolist()))
    if event_value is None:
        known = max(_EVENT_CODES, key=lambda pair: np.isin(spelled, pair)[found.codes].sum())
        strange = ~np.isin(spelled, known)
        if not strange.any():
            return (spelled == known[1])[found.codes]
        where = rows(frame, strange[found.codes], frame[name])
        problem = f"has other codes than 0/1, true/false, yes/no or dead/alive in {where}"
    elif len(codes) > 2:
        rarest = found.codes == np.bincount(found.codes).argmin()
        problem = (
            f"has more than two codes ({some(codes)}), as in {rows(frame, rarest, frame[name])}"
        )
    else:
        at = find_label(show(event_value).casefold(), codes)
        if at is None:
            raise DataError(
                f"event_value={event_value!r} does not occur in column {name!r}, which holds "
                f"{some(found.text())}. If there is no event at all, code the column as 0."
            )
        return (spelled == codes[at])[found.codes]
    remedy = "Name the code of an event with event_value=." if len(codes) <= 2 else ""
    raise DataError(f"column {name!r} {problem}. {remedy or 'Recode it to 1 (event) and 0.'}")
