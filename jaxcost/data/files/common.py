"""What the readers of all formats share."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.errors import DataError


class Cells(NamedTuple):
    """A table as its file has it. The index is how messages name the rows."""

    frame: pd.DataFrame
    typed: bool
    """Whether the format tells text from numbers reliably."""
    points: bool = True
    """Whether 1.234 is a little over one, unless the table shows otherwise."""
    value_labels: Mapping[Any, Mapping[Any, str]] = {}
    notes: tuple[str, ...] = ()


def extra(module: str, name: str, path: Path) -> Any:
    """Import a reader that is not installed by default."""
    try:
        return import_module(module)
    except ImportError:
        package = module.split(".")[0].replace("_", "-")
        raise DataError(
            f"Reading {path.suffix} files needs jaxcost's extra [{name}]: pip install {package}"
        ) from None


def check_shape(path: Path, rows: int, columns: int) -> None:
    """Refuse a table that is too wide or too large."""
    limits.COLUMNS.check(columns, f"{str(path)!r} has")
    limits.CELLS.check(rows * columns, f"{str(path)!r} has")


def check_unpacked(path: Path, packed: int, unpacked: int) -> None:
    """Refuse a compressed file that grows too much."""
    subject = f"{str(path)!r} unpacks to at least"
    limits.UNPACKED_BYTES.check(unpacked, subject)
    if unpacked > limits.RATIO_FROM_BYTES:
        limits.UNPACKED_RATIO.check(unpacked / max(packed, 1), subject)


def whole_numbers(series: pd.Series) -> pd.Series:
    """Floats as integers, where all are, so that a level is named 2 and not 2.0."""
    if series.dtype != np.float64:
        return series
    values = series.to_numpy()
    whole = (np.abs(values) < 1e15).all() and (values == np.rint(values)).all()
    return series.astype(np.int64) if whole else series
