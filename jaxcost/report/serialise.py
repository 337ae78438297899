"""Results as JSON that any parser accepts, and as CSV that a spreadsheet takes as data."""

import csv
import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1

_FORMULA = re.compile(r"\s*[-=+@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_HARMLESS = re.compile(r"-[0-9.]+(?: vs -?[0-9.]+)?")


def to_json(document: dict[str, Any]) -> str:
    """The document with its format version. Infinities become strings, and NaN becomes null."""
    return json.dumps(
        _plain({"format_version": FORMAT_VERSION} | document), indent=2, allow_nan=False
    )


def to_csv(table: pd.DataFrame) -> str:
    """The table, with an apostrophe before any text that a spreadsheet would take as a formula."""

    def guarded(cell: Any) -> Any:
        risky = isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell)
        return f"'{cell}" if risky else cell

    text = [name for name in table.columns if table[name].dtype.kind == "O"]
    table = table.assign(**{name: table[name].map(guarded) for name in text})
    # Where lists are separated by semicolons, a spreadsheet would split a cell that is not quoted.
    split = any(re.search(r"[;\t\r]", str(cell)) for name in text for cell in table[name])
    quoting = csv.QUOTE_NONNUMERIC if split else csv.QUOTE_MINIMAL
    return table.to_csv(index=False, lineterminator="\n", quoting=quoting).rstrip("\n")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict(orient="records"))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
