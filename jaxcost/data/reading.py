"""One way in for every table: a pandas or polars frame, or a file."""

import csv
import os
import struct
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from jaxcost.errors import DataError

Table: TypeAlias = Any
"""A pandas or polars frame, or the path of a CSV or Stata file."""

_MISSING = ("", "NA", "NaN", "nan", ".")


def read_table(table: Table, text: Collection[str | None] = ()) -> pd.DataFrame:
    """The table as a pandas frame, whose index is how messages name its rows.

    A frame keeps its own index. A CSV file's rows are numbered as a spreadsheet shows them, and a
    Stata file's as Stata does. The `text` columns of a CSV file are not read as numbers.
    """
    if isinstance(table, pd.DataFrame):
        frame = table
    elif isinstance(table, str | os.PathLike):
        frame = _read_file(Path(table), [name for name in text if name is not None])
    elif type(table).__module__.startswith("polars") and hasattr(table, "get_columns"):
        frame = pd.DataFrame({column.name: column.to_numpy() for column in table.get_columns()})
    else:
        raise DataError(
            f"A table must be a pandas or polars DataFrame, or a file's path, not "
            f"{type(table).__name__}."
        )
    _require_distinct(list(frame.columns))
    return frame


def _require_distinct(names: list[Any]) -> None:
    repeated = pd.Index(names)[pd.Index(names).duplicated()]
    if len(repeated):
        raise DataError(f"column {repeated[0]!r} appears more than once. Rename or remove one.")


def _read_file(path: Path, text: list[str]) -> pd.DataFrame:
    stata = path.suffix.lower() == ".dta"
    try:
        frame = pd.read_stata(path, convert_categoricals=False) if stata else _read_csv(path, text)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot open {str(path)!r}: {error.strerror or error}.") from None
    except UnicodeError:
        raise DataError(f"{str(path)!r} is not UTF-8 text. Save it as CSV UTF-8 or .dta.") from None
    except (ValueError, EOFError, csv.Error, struct.error, pd.errors.ParserWarning) as error:
        kind = "Stata" if stata else "CSV"
        reason = " ".join(str(error).split())
        raise DataError(f"Cannot read {str(path)!r} as a {kind} file: {reason}") from None
    frame.index = pd.RangeIndex(len(frame)) + (1 if stata else 2)
    return frame


def _read_csv(path: Path, text: list[str]) -> pd.DataFrame:
    with path.open(encoding="utf-8-sig", newline="") as file:
        _require_distinct([name for name in next(csv.reader(file), []) if name])
    with warnings.catch_warnings():
        # pandas only warns when it cuts off rows that are longer than the header.
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            path,
            encoding="utf-8-sig",
            dtype=dict.fromkeys(text, str),
            index_col=False,
            keep_default_na=False,
            na_values=_MISSING,
            low_memory=False,
        )
