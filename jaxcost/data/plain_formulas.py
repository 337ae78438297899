"""Sums of columns, coded as formulaic codes them. Importing it takes longer than most fits."""

import re
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcost.tables.columns import Floats

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def added_columns(formula: object) -> tuple[str, ...] | None:
    """The columns of a formula like "age + arm", or none for "1". Any other formula gives None."""
    if not isinstance(formula, str):
        return None
    names = [x for part in formula.split("+") if (x := part.strip(" ")) != "1"]
    plain = all(_NAME.fullmatch(x) and not iskeyword(x) and x != "Intercept" for x in names)
    return tuple(dict.fromkeys(names)) if plain else None


@dataclass(frozen=True)
class PlainSum:
    """Numbers as they are, and factors against their first level."""

    columns: tuple[str, ...]
    levels: dict[str, list[Any]]

    @classmethod
    def of(cls, used: pd.DataFrame) -> Self | None:
        """The sum of these columns, if each is a number or a factor of two or more plain levels."""
        levels = {}
        for name, series in used.items():
            if isinstance(series.dtype, pd.CategoricalDtype):
                levels[str(name)] = own = list(series.cat.categories)
                if len(own) < 2 or not all(type(x) in (str, int) for x in own):
                    return None
            elif series.dtype.kind not in "ifb":
                return None
        found = cls(tuple(used.columns), levels)
        return found if len(set(found.names())) == len(found.names()) else None

    def _names(self, column: str) -> list[str]:
        if column not in self.levels:
            return [column]
        return [f"{column}[T.{level}]" for level in self.levels[column][1:]]

    def names(self) -> tuple[str, ...]:
        """The coefficients."""
        return tuple(name for column in self.columns for name in self._names(column))

    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each column."""
        places = iter(range(len(self.names())))
        return {column: [next(places) for _ in self._names(column)] for column in self.columns}

    def matrix(self, used: pd.DataFrame) -> Floats:
        """[row, coefficient]. Every value of a factor must be one of its levels."""
        found = np.empty((len(used), len(self.names())), order="F")
        for column, places in self.terms().items():
            if column in self.levels:
                codes = pd.Categorical(used[column], self.levels[column]).codes
                found[:, places] = codes[:, None] == np.arange(1, len(places) + 1)
            else:
                found[:, places[0]] = used[column].to_numpy()
        return found
