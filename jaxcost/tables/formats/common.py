"""What the readers of all formats share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.options import Roles


class Cells(NamedTuple):
    """A table as its file has it. The index is how messages name the rows."""

    frame: pd.DataFrame
    typed: bool
    """Whether the format tells text from numbers reliably."""
    points: bool = True
    """Whether 1.234 is a little over one, unless the table shows otherwise."""
    value_labels: Mapping[Any, Mapping[Any, str]] = {}
    notes: tuple[str, ...] = ()
    written: Mapping[Any, Sequence[str]] = {}
    """How a text file spells the first cells of each column of amounts."""
    marks: Mapping[Any, str | None] = {}
    """The decimal mark of each column that has shown it, and is numbers already."""


def reason(error: BaseException) -> str:
    """What another library's error says, on one line."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def is_damage(error: BaseException) -> bool:
    """Whether another library failed on what it was given. Those in Rust may panic."""
    failed = isinstance(error, Exception) or type(error).__name__ == "PanicException"
    asked_too_much = type(error).__name__ == "ArrowMemoryError"  # As a damaged length does.
    return asked_too_much or (failed and not isinstance(error, DataError | MemoryError))


def readable_columns(
    names: Sequence[Any], convert: Callable[[int], Any], roles: Roles
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The columns that `convert` gives for each position, and notes of unused ones that fail."""
    found, notes = {}, []
    for at, name in enumerate(names):
        try:
            found[name] = convert(at)
        except BaseException as error:
            if not is_damage(error):
                raise
            problem = f"column {name!r} cannot be read ({reason(error)})"
            if roles.uses(name):
                raise DataError(f"{problem}. Store it as plain numbers, dates or text.") from None
            notes.append(f"{problem}, and is left out.")
    return pd.DataFrame(found, copy=False), tuple(notes)


def whole_numbers(series: pd.Series) -> pd.Series:
    """Floats as integers, where all are, so that a level is named 2 and not 2.0."""
    if series.dtype != np.float64:
        return series
    values = series.to_numpy()
    whole = (np.abs(values) < 1e15).all() and (values == np.rint(values)).all()
    return series.astype(np.int64) if whole else series
