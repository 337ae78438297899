"""Fuzz the parsing that jaxcost does itself: `python -m tests.fuzz.parsers TARGET
-max_total_time=60`.

It needs `pip install atheris`, and is not run with the tests. Any exception but a `DataError` is a
finding, and goes into tests/tables/test_misreadings.py.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np
import pandas as pd

import jaxcost.kernels  # noqa: F401  It is loaded first, so that JAX is not instrumented.

with atheris.instrument_imports(include=["jaxcost"]):
    from jaxcost import CostData, DataError, DataWarning, Reader, StateData
    from jaxcost.tables.parsing.dates import read_dates
    from jaxcost.tables.parsing.numbers import readings
    from jaxcost.tables.row_filter import filter_rows

FILE = Path(tempfile.mkdtemp()) / "table.csv"
WORDS = [
    "0",
    "1",
    "2",
    "7",
    "007",
    "1,234",
    "1.234",
    "12,5",
    "(3)",
    "$4",
    "-",
    ".",
    ".a",
    "NA",
    "inf",
    "1e400",
    "True",
    "no",
    "Total",
    "dead",
    "é",
    "\x00",
    "\u0661",
    "1e17",
    "",
    " ",
    '"',
    "\n",
    "2011-03-31",
    "01/02/2011",
    "13/01/11",
    "31mar2011",
    "20110331",
    "99999999999999999999",
    "Note",
]
TABLE = pd.DataFrame({"a": [1, None], "b": ["x", None], "c": [True, False], "d": ["1,5", "2"]})


def raw(data):
    FILE.write_bytes(data)
    Reader(FILE).read()


def table(data):
    """Each byte after the first picks a cell."""
    mode, *cells = data or b"\0"
    separator = ",;\t"[mode % 3]
    words = [WORDS[x % len(WORDS)] if x < 128 else str(x % 2) for x in cells]
    lines = [words[at : at + 5] for at in range(0, len(words), 5)]
    FILE.write_text("\n".join(map(separator.join, [list("abcde"), *lines])), encoding="utf-8")
    reader = Reader(FILE, drop_missing=bool(mode & 4), decimal="," if mode & 8 else None)
    origin = "e" if mode & 16 else None
    if mode & 32:
        StateData(reader, id="a", start="b", stop="c", state="d", to="e")
    else:
        found = CostData(reader, id="a", time="b", event="c", cost="d", origin=origin)
        assert np.isfinite(found._costs.arms[0].cost.amount).all()


def cell(data):
    texts = np.array(data.decode(errors="ignore").split("\n"), object)
    read_dates(texts)
    readings(texts).choose(None)


def condition(data):
    filter_rows(TABLE, data.decode(errors="ignore"))


if __name__ == "__main__":
    target = {"raw": raw, "table": table, "cell": cell, "condition": condition}[sys.argv.pop(1)]
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)

    def run(data):
        with contextlib.suppress(DataError):
            target(data)

    atheris.Setup(sys.argv, run)
    atheris.Fuzz()
