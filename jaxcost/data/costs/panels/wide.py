"""Finding each question's columns in a table with one row per subject."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxcost import arguments
from jaxcost.data.costs.panels.schedule import Schedule
from jaxcost.data.costs.prices.spending import Source, Spending, named_columns
from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import folded, some, some_quoted
from jaxcost.tables.options import listed

Columns = dict[float, Any]
"""The column of each time."""
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"


class WideNames:
    """The names in a wide table, and the ways to pick out one question's."""

    def __init__(self, names: Sequence[Any], schedule: Schedule) -> None:
        self._names, self._schedule = {x: folded(x) for x in names}, schedule
        self._near: dict[Any, str] = {}

    def columns(self, given: Any, what: str) -> Columns:
        """From a stem or a pattern, a list that follows the schedule, or a dictionary by visit."""
        if isinstance(given, str):
            return self._matching(given)
        if isinstance(given, Mapping):
            found = {self._time(visit, what): name for visit, name in given.items()}
            if len(found) < len(given):
                raise DataError(f"{what} has two columns for one time.")
            return found
        names, times = listed(given), self._schedule.times
        if times is None or len(names) not in (len(times), len(times) - 1):
            raise DataError(
                f"{what} lists {some_quoted(names)}, which needs a schedule= with the time of "
                f"each. Or give them by time, as {what}={{0: ..., 6: ...}}."
            )
        return dict(zip(times[-len(names) :].tolist(), names, strict=True))

    def sources(self, spending: Spending) -> list[Source]:
        """Those of `cost` and `use`, each with its columns by time."""
        cost, found = spending.cost, []
        if cost is not None and self._is_one(cost):
            found.append(Source(self.columns(cost, "cost"), None))
        else:
            for name, own in self._named(cost, "cost"):
                found += [Source(x, name) for x in self._each(own, "cost")]
        for item, own in self._named(spending.use, "use"):
            found += [spending.priced(item, x) for x in self._each(own, "use")]
        return found

    def doubts(self, used: Sequence[Any]) -> list[str]:
        """Warn of columns that begin as a question's do, but were not matched."""
        taken = set(map(folded, used))
        near = {name: stem for name, stem in self._near.items() if folded(name) not in taken}
        message = (
            f"Not read as visits: the columns {some_quoted(near)}, though they begin with "
            f"{some_quoted(dict.fromkeys(near.values()))}. If they are visits, give the columns by "
            "time, as {0: ..., 6: ...}, which also confirms that they are not."
        )
        return [warn(message)] if near else []

    def _named(self, given: Any, what: str) -> list[tuple[str, Any]]:
        pairs = named_columns(given, what)
        if isinstance(given, Mapping):
            return pairs
        return [(name.replace("{}", "").strip("._ "), own) for name, own in pairs]

    def _each(self, given: Any, what: str) -> list[Columns]:
        return [self.columns(x, what) for x in ([given] if self._is_one(given) else listed(given))]

    def _is_one(self, given: Any) -> bool:
        """Whether these are the visits of one question, and not several questions."""
        if isinstance(given, Mapping):
            return all(isinstance(x, Real) or folded(x) in self._schedule.names for x in given)
        known = set(self._names.values())
        return isinstance(given, str) or any(
            folded(x) in known and not self._suffixes(str(x)) for x in listed(given)
        )

    def _time(self, visit: Any, what: str) -> float:
        if self._schedule.names:
            return self._schedule.names[
                arguments.choice(f"A visit of {what}", folded(visit), self._schedule.names)
            ]
        return float(arguments.non_negative_values(f"A time of {what}", visit)[0])

    def _suffixes(self, given: str) -> dict[Any, str]:
        """The visit as each matching column spells it."""
        before, marked, after = folded(given).partition("{}")
        visit = "|".join(map(re.escape, self._schedule.names)) or _NUMBER
        pattern = f"{re.escape(before)}{'' if marked else '[._ ]?'}({visit}){re.escape(after)}"
        matches = {name: re.fullmatch(pattern, own) for name, own in self._names.items()}
        return {name: match[1] for name, match in matches.items() if match}

    def _matching(self, given: str) -> Columns:
        suffixes, found = self._suffixes(given), dict[float, Any]()
        if not suffixes:
            visit = next(iter(self._schedule.names), "6")
            example = (
                given.replace("{}", visit) if "{}" in given else f"{given.rstrip('._')}_{visit}"
            )
            raise DataError(
                f"There is no column of {given!r} and a visit, such as {example!r}. Give a "
                "pattern, as in 'eq5d_{}m', or the columns by time. If the table has a row per "
                f"visit, name time=. The columns are {some(list(self._names), most=20)}."
            )
        for name, visit in suffixes.items():
            time = self._schedule.names[visit] if self._schedule.names else float(visit)
            if found.setdefault(time, name) != name:
                raise DataError(
                    f"Both {found[time]!r} and {name!r} are {given!r} at time {time:g}."
                )
        if stem := folded(given).partition("{}")[0]:
            near = rf"{re.escape(stem)}[._ ]?[a-z]?[0-9]+[._ ]?[a-z]*"
            self._near |= {x: given for x, own in self._names.items() if re.fullmatch(near, own)}
        return found


def times_of(questions: Sequence[Columns]) -> Any:
    """Every time that has a column."""
    return np.array([time for own in questions for time in own], float)
