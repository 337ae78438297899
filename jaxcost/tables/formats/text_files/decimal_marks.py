"""Which columns of a text file pandas may parse as numbers, though the decimal mark is open.

Such a file's cells are otherwise read as text, and each is tried with both marks. A column is
spared that if it holds only integers, or if its first rows show the mark beyond doubt.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.tables.columns import show
from jaxcost.tables.options import ReadOptions, listed
from jaxcost.tables.parsing.numbers import MARKS

_INTEGERS = re.compile(r"(?:(?:-?[0-9]+)?\n)*")
_NUMBERS = {
    x: re.compile(rf"(?:(?:-?[0-9]+(?:[{x}][0-9]+)?(?:[eE][-+]?[0-9]+)?)?\n)*") for x in MARKS
}
_FRACTION = {
    x: re.compile(rf"[{x}](?![0-9]{{3}}\n)0*[1-9][0-9]*\n|^-?0[{x}]0*[1-9][0-9]*\n", re.MULTILINE)
    for x in MARKS
}
"""A number that is not whole, and whose mark cannot be one of thousands."""


class Trial(NamedTuple):
    """What the first rows of a file promise."""

    mark: str
    integers: set[str]
    fractions: set[str]


def trial(first: Mapping[str, Sequence[str]], reader: ReadOptions) -> Trial:
    """The columns to try as numbers, by their first cells."""
    texts = {name: "\n".join([*cells, ""]) for name, cells in first.items()}
    if any(re.search("[.,][0-9]", show(x)) for x in listed(reader.missing)):
        texts = {}  # These are known by their spelling.
    integers = {name for name, text in texts.items() if _INTEGERS.fullmatch(text)}
    shown = {
        mark: {
            name
            for name, text in texts.items()
            if mark in text and _FRACTION[mark].search(text) and _NUMBERS[mark].fullmatch(text)
        }
        for mark in MARKS
    }
    mark = reader.decimal or max(MARKS, key=lambda own: len(shown[own]))
    return Trial(mark, integers, shown[mark])


def confirmed(series: pd.Series, fractions: bool) -> pd.Series | None:
    """A column of a nullable type as plain numbers, if all its rows have kept that promise."""
    if series.dtype.kind != ("f" if fractions else "i"):
        return None
    values = series.to_numpy(np.float64, na_value=np.nan)
    if not np.fmax.reduce(np.abs(values), initial=-1) < 1e15 or np.isnan(values).all():
        return None
    return pd.Series(values if fractions or series.hasnans else values.astype(np.int64))
