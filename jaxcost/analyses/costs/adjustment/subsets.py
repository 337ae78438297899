"""Who belongs to a subgroup: conditions on a covariate's levels or on its range."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from keyword import iskeyword
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, show, some

_MOST_NUMBERS, _MOST_LEVELS = 10, 50
_COMPARISON = re.compile(
    r"""\s*(`[^`]+`|[^<>=!`]+?)\s*(<=|>=|==|!=|<|>|=)\s*("[^"]*"|'[^']*'|[^<>=!|"']+?)\s*"""
)
_AND = re.compile(r"""(?:\s+and\s+|&)(?=(?:[^"'`]|"[^"]*"|'[^']*'|`[^`]*`)*$)""")
_FORMS = "as in {'sex': 'female'}, {'site': [1, 2]}, {'age': (65, None)} or 'age >= 65'"


@dataclass(frozen=True)
class Among:
    """A column has one of these levels, or none of them."""

    column: str
    levels: tuple[str, ...]
    negated: bool = False

    def holds(self, frame: pd.DataFrame) -> Flags:
        """[row] Whether it is so."""
        found = columns.labels(frame, self.column)
        places = [columns.find_label(level, found.text()) for level in self.levels]
        return np.isin(found.codes, [at for at in places if at is not None]) != self.negated

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse a level that nobody has."""
        known = columns.labels(frame, self.column).text()
        for level in self.levels:
            if columns.find_label(level, known) is None:
                raise DataError(
                    f"column {self.column!r} has no level {level!r}."
                    f"{arguments.suggestion(level, known)} Its levels are {some(known, most=20)}."
                )

    @property
    def label(self) -> str:
        """What the column is, in words."""
        if self.negated:
            return "not " + " nor ".join(self.levels)
        return " or ".join(self.levels)

    @property
    def terms(self) -> tuple[str, ...]:
        """Those of a formula that tell who meets the condition."""
        return (f"C({_quoted(self.column)})",)


@dataclass(frozen=True)
class Between:
    """A number lies in a range. By default the range holds its lower end, and not its upper."""

    column: str
    low: float = -math.inf
    high: float = math.inf
    closed: tuple[bool, bool] = (True, False)

    def holds(self, frame: pd.DataFrame) -> Flags:
        """[row] Whether it is so."""
        values = columns.numbers(frame, self.column)
        above = values >= self.low if self.closed[0] else values > self.low
        return above & (values <= self.high if self.closed[1] else values < self.high)

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse a column that does not hold numbers."""
        columns.numbers(frame, self.column)

    @property
    def label(self) -> str:
        """What the column is, in words."""
        low, high = show(self.low), show(self.high)
        under = f"{high} or less" if self.closed[1] else f"under {high}"
        if self.high == math.inf:
            return f"{low} or more" if self.closed[0] else f"over {low}"
        return under if self.low == -math.inf else f"{low} to {under}"

    @property
    def terms(self) -> tuple[str, ...]:
        """Those of a formula that tell who meets the condition."""
        signs = ">=" if self.closed[0] else ">", ">" if self.closed[1] else ">="
        ends = zip(signs, (self.low, self.high), strict=True)
        name = _quoted(self.column)
        return tuple(f"I({name} {sign} {end!r})" for sign, end in ends if math.isfinite(end))


Subset: TypeAlias = tuple[Among | Between, ...]
"""Those who meet all of some conditions. With none, it is everyone."""


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z]\w*", name) and not iskeyword(name) else f"`{name}`"


def title_of(subset: Subset) -> str:
    """The conditions in words, as in "age is 65 or more"."""
    return " and ".join(f"{condition.column} is {condition.label}" for condition in subset)


def members_of(subset: Subset, frame: pd.DataFrame) -> Flags:
    """[row] Whether each is in the subset."""
    flags = [np.ones(len(frame), bool), *(condition.holds(frame) for condition in subset)]
    return np.asarray(np.all(flags, axis=0))


def read_subgroup(given: object) -> Subset:
    """The conditions in the argument `subgroup`."""
    if given is None:
        return ()
    if isinstance(given, str):
        return tuple(map(_from_text, _AND.split(given)))
    if not isinstance(given, Mapping) or not given or not all(isinstance(x, str) for x in given):
        raise DataError(f"subgroup must give a column's level or range, {_FORMS}; not {given!r}.")
    return tuple(_from_value(name, value) for name, value in given.items())


def _from_text(text: str) -> Among | Between:
    if (found := _COMPARISON.fullmatch(text)) is None:
        raise DataError(
            f"Cannot read the subgroup {text!r}. Give a column's level or range, {_FORMS}. To "
            "compare all the levels of a column, call subgroups() on the result."
        )
    name, sign, value = found[1].strip("`"), found[2], found[3]
    if sign in ("=", "==", "!="):
        return Among(name, (value[1:-1] if value[0] in "\"'" else value,), sign == "!=")
    try:
        end = arguments.number("subgroup", float(value))
    except ValueError:
        raise DataError(f"In the subgroup {text!r}, {sign} must be followed by a number.") from None
    if sign[0] == ">":
        return Between(name, low=end, closed=(sign == ">=", False))
    return Between(name, high=end, closed=(True, sign == "<="))


def _from_value(name: str, value: Any) -> Among | Between:
    if not isinstance(value, tuple):
        listed = isinstance(value, list | set | frozenset | range | np.ndarray)
        levels = list(value) if listed else [value]
        if not levels or not all(np.isscalar(level) for level in levels):
            raise DataError(f"The subgroup of {name!r} must be a level or a range, {_FORMS}.")
        texts = dict.fromkeys(map(show, levels))
        return Among(name, tuple(sorted(texts) if isinstance(value, set | frozenset) else texts))
    if len(value) != 2 or any(isinstance(end, str) for end in value):
        raise DataError(
            f"The subgroup of {name!r} is a tuple, and so a range (from, below), but is {value!r}. "
            "Give several levels as a list."
        )
    low, high = (
        far if end is None or end == far else arguments.number(f"An end of {name!r}", end)
        for end, far in zip(value, (-math.inf, math.inf), strict=True)
    )
    if not low < high or (low, high) == (-math.inf, math.inf):
        raise DataError(
            f"The range {value!r} of {name!r} needs an end, and the lower must come first. It "
            "holds its lower end, and not its upper."
        )
    return Between(name, low, high)


def split_by(frame: pd.DataFrame, name: str, cuts: Any) -> Sequence[Among | Between]:
    """A condition for each level of a column, or for each range between the cuts."""
    if cuts is not None:
        ends = [arguments.number("cuts", cut) for cut in np.unique(arguments.values("cuts", cuts))]
        return [Between(name, *pair) for pair in pairwise([-math.inf, *ends, math.inf])]
    known = frame[columns.column(frame, name).notna().to_numpy()]
    found = columns.labels(known, name)
    numeric = found.levels.dtype.kind in "iuf"
    if len(found.levels) > (_MOST_NUMBERS if numeric else _MOST_LEVELS):
        remedy = "Merge some of them."
        if numeric:
            middle = np.median(found.levels[found.codes])
            remedy = f"Say where to divide it, as in cuts=[{middle:.4g}], which is its median."
        raise DataError(f"column {name!r} has {len(found.levels):,} values. {remedy}")
    if len(found.levels) < 2:
        raise DataError(f"column {name!r} is the same for all who are analysed: it parts nobody.")
    return [Among(name, (level,)) for level in found.text()]
