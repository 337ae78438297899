"""Reading questionnaires at visits, from a long table or a wide one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data.costs.panels import dates
from jaxcost.data.costs.panels.assembly import Answers, Visits, make_panel
from jaxcost.data.costs.panels.layouts import Reading, by_category, read_use, require_some
from jaxcost.data.costs.panels.schedule import (
    Schedule,
    positions,
    shown_schedule,
    visits_of,
    with_baseline,
)
from jaxcost.data.costs.panels.wide import WideNames, times_of
from jaxcost.data.costs.prices.spending import (
    CostColumns,
    Source,
    Spending,
    named_columns,
    require_distinct,
)
from jaxcost.data.subjects import Roster
from jaxcost.data.time import per_year
from jaxcost.errors import DataError, warn
from jaxcost.tables import columns, event_codes
from jaxcost.tables.checks.running_totals import sum_doubts
from jaxcost.tables.columns import Flags, Floats, Indices, rows, show, some, some_quoted
from jaxcost.tables.durations import Clock
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import Intake, column_names


def _names(own: Any) -> list[Any]:
    """A question's columns: one in a long table, and one a visit in a wide one."""
    return list(own.values()) if isinstance(own, dict) else [] if own is None else [own]


def _source(own: Any) -> str:
    return f"column{'s' if len(_names(own)) > 1 else ''} {some_quoted(_names(own))}"


class _Grid(NamedTuple):
    """Where a table's cells lie among subjects and visits."""

    frame: pd.DataFrame
    subject: Indices
    visit: Indices | None
    """[row] None in a wide table."""
    schedule: Floats
    size: int

    def values(self, own: Any, read: dates.Parse) -> Floats:
        """[subject, visit] A question's answers, NaN where there are none."""
        values = np.full((self.size, len(self.schedule)), np.nan)
        if self.visit is None:
            for at, name in zip(self._visits(own), own.values(), strict=True):
                values[self.subject, at] = read(self.frame, name)
            return values
        found = read(self.frame, own)
        given = ~np.isnan(found)
        place = self.subject * len(self.schedule) + self.visit
        if (twice := given & (np.bincount(place, given)[place] > 1)).any():
            first = twice & (place == place[twice][0])
            raise DataError(
                f"column {own!r} has more than one answer for a subject's visit, at time "
                f"{show(self.schedule[self.visit[first][0]])} in {rows(self.frame, first)}. Keep "
                "one row for each subject and visit."
            )
        values.flat[place[given]] = found[given]
        return values

    def offered(self, own: Any) -> Flags:
        """[visit] Where the table has room for an answer."""
        every = np.arange(len(self.schedule))
        return np.isin(every, self._visits(own) if self.visit is None else every)

    def _visits(self, own: dict[float, Any]) -> Indices:
        visit, off = positions(self.schedule, np.array(list(own)))
        if off.any():
            raise DataError(
                f"column {_names(own)[off.argmax()]!r} is off the schedule, "
                f"{some(self.schedule, most=20)}. If its number counts visits, give their times as "
                "in schedule={1: 0, 2: 6, 3: 12}."
            )
        return visit


def _flags(frame: pd.DataFrame, name: str) -> Floats:
    given, values = columns.column(frame, name).notna().to_numpy(), np.full(len(frame), np.nan)
    values[given] = event_codes.flags(frame[given], name) if given.any() else 0
    return values


@dataclass(frozen=True, eq=False)
class VisitColumns:
    """The arguments of `CostData.from_visits`."""

    id: str
    time: str | None
    spending: Spending
    utility: CostColumns | None
    group: str | None
    cluster: str | None
    time_unit: str | None
    schedule: Schedule
    asked: Mapping[str, Sequence[float]] | None
    death: str | None
    actual: CostColumns | None
    origin: str | None
    one_off: CostColumns | None
    records: Table | None
    visit: str | None
    answered: CostColumns | None

    def read(self, table: Table) -> Reading:
        """Check the table. A blank is a missing answer, and so is a visit with no row."""
        self.spending.check(self.records is not None)
        if self.records is None and (self.visit is not None or self.answered is not None):
            raise DataError("visit and answered go with records=. Leave them out.")
        if all(
            x is None for x in (self.spending.cost, self.spending.use, self.utility, self.answered)
        ):
            raise DataError(
                "A visit with no record may have cost nothing, or may be missing. Name a column "
                "that says whether it was answered, as answered=."
            )
        sources, (utility, actual, answered), notes = self._columns(table)
        once = [
            (name, x) for name, own in named_columns(self.one_off, "one_off") for x in listed(own)
        ]
        questions = [*(x.columns for x in sources), utility]
        amounts = [*(name for own in questions for name in _names(own)), *(x for _, x in once)]
        require_distinct(amounts)
        labels, numbers = self.schedule.roles(self.time)
        times = [*numbers, self.death, self.origin, *_names(actual)]
        intake = Intake(Clock((*times, *self.schedule.roles(self.visit)[1]), self.time_unit))
        optional = [self.death, *_names(actual), *_names(answered), *amounts]
        roles = Roles(
            self.id,
            (self.group, *labels),
            (*times, *amounts),
            covariates=(self.cluster, *_names(answered)),
            optional=optional,
            amounts=amounts,
            holes=True,
        )
        roster = Roster(intake.read(table, roles), self.id, gaps=True)
        unit = intake.clock.unit
        if utility is not None:
            per_year(unit, "Counting QALYs")
        grid = self._grid(
            roster, intake, [x for x in (*questions, actual, answered) if x is not None]
        )

        def answers(kind: str, source: Source) -> Answers:
            values = grid.values(source.columns, partial(source.values, missing=True))
            where = _source(source.columns)
            offered = grid.offered(source.columns)
            return Answers(kind, source.category, where, offered, require_some(values, where))

        costs = [answers("cost", source) for source in sources]
        for source, own in zip(sources, costs, strict=True):
            if source.price is None:
                subject, visit = np.nonzero(~np.isnan(own.values))
                name, amount = _names(source.columns)[-1], own.values[subject, visit]
                if (later := visit > 0).any():
                    found = sum_doubts(
                        name, subject[later], amount[later], grid.schedule[visit[later]]
                    )
                    notes += map(warn, found)
        utilities = [] if utility is None else [answers("utility", Source(utility, None))]
        if self.records is not None:
            given = None if answered is None else grid.values(answered, _flags)
            costs += self._priced(intake, roster, grid, given, costs or utilities)
        read = partial(columns.numbers, missing=True)
        upfront = [
            (name, require_some(roster.read(x, read, "A one-off cost"), _source(x)))
            for name, x in once
        ]
        visits, doubts = self._visits(roster, grid, actual, unit)
        panel, found = make_panel(visits, costs + utilities, upfront, self.asked or {})
        used = (self.id, self.time, self.origin, *optional)
        return Reading(panel, roster, intake, used, (*notes, *doubts, *found))

    def _columns(self, table: Table) -> tuple[list[Source], list[Any], list[str]]:
        """The sources of cost; the utility, the actual time and `answered`; and any warning."""
        others = {"utility": self.utility, "actual": self.actual, "answered": self.answered}
        if self.time is not None:
            for name in (x for x, own in others.items() if not isinstance(own, str | int | None)):
                raise DataError(f"Beside time=, {name} is one column. A wide table has no time=.")
            return self.spending.sources(), list(others.values()), []
        wide = WideNames(column_names(table, Roles(self.id, [self.group])), self.schedule)
        found = [None if own is None else wide.columns(own, x) for x, own in others.items()]
        sources = wide.sources(self.spending)
        used = [name for own in (*found, *(x.columns for x in sources)) for name in _names(own)]
        return sources, found, wide.doubts(used)

    def _grid(self, roster: Roster, intake: Intake, questions: list[Any]) -> _Grid:
        frame, schedule, size = roster.frame, self.schedule.times, len(roster.ids)
        if self.time is None:
            roster.require_one_row_each("For a table with a row per visit, name time=.")
            schedule = with_baseline(times_of(questions)) if schedule is None else schedule
            return _Grid(frame, roster.subject, None, schedule, size)
        # A row with no answer may be off the schedule, as a form of screening or consent is.
        filled = frame[[columns.column(frame, x).name for x in questions]].notna().any(axis=1)
        if not (filled := filled.to_numpy()).any():
            raise DataError(f"There is no value in the columns {some_quoted(questions)}.")
        labels = intake.value_labels.get(self.time, {})
        times = self.schedule.read(frame[filled], self.time, labels)
        if schedule is None:
            schedule = shown_schedule(frame[filled], self.time, times)
            schedule = with_baseline(
                np.append(schedule, self._unanswered(frame[~filled], schedule, size))
            )
        limits.ANSWERS.check(size * len(schedule), "The data have")
        visit = visits_of(frame[filled], self.time, times, schedule)
        return _Grid(frame[filled], roster.subject[filled].astype(np.int64), visit, schedule, size)

    def _unanswered(self, blank: pd.DataFrame, schedule: Floats, size: int) -> Floats:
        """The times at which most subjects have a row, though none has an answer."""
        times = pd.to_numeric(blank[self.time], errors="coerce").value_counts()
        return times.index[(2 * times > size) & (times.index > 0)].to_numpy(float)

    def _priced(
        self,
        intake: Intake,
        roster: Roster,
        grid: _Grid,
        given: Floats | None,
        others: list[Answers],
    ) -> list[Answers]:
        """The records' cost by category. A visit with none is zero only if it was answered."""
        if (name := self.time if self.visit is None else self.visit) is None:
            raise DataError("Name the records' column of the scheduled visit, as visit=.")
        own = Roles(None, *self.schedule.roles(name))
        frame, subject, found = read_use(intake, self.records, roster, self.spending, own)
        times = self.schedule.read(frame, name, intake.value_labels.get(self.time, {}))
        visit, shape = visits_of(frame, name, times, grid.schedule), (grid.size, len(grid.schedule))
        place = subject.astype(np.int64) * shape[1] + visit
        if given is not None:
            seen = given == 1
            if (unseen := given.flat[place] == 0).any():
                raise DataError(
                    f"The records have resource use in {rows(frame, unseen)}, at a visit that "
                    "answered= says was not answered. Correct the one or the other."
                )
        else:
            seen = np.any([~np.isnan(x.values) for x in others], axis=0)
        seen.flat[place] = True
        offered = (grid.schedule > 0) | (visit == 0).any()
        blank = np.where(seen & offered, 0, np.nan)
        return [
            Answers("cost", x, "the records", offered, blank + own.reshape(shape), seen.any(axis=0))
            for x, own in by_category(found, place, seen.size).items()
        ]

    def _visits(
        self, roster: Roster, grid: _Grid, actual: Any, unit: str | None
    ) -> tuple[Visits, list[str]]:
        held, died, notes = None, None, list[str]()
        if actual is not None:
            read, dated = dates.parser(grid.frame, _names(actual))
            values = require_some(grid.values(actual, read), _source(actual))
            held = dates.Moments(values, dated, _source(actual))
        if self.death is not None:
            died, notes = dates.read_deaths(roster, self.death, grid.schedule)
        when, death = dates.since_baseline(roster, self.origin, held, died, unit)
        if death is not None:
            notes += dates.doubt_deaths(death, grid.schedule, str(self.death))
        return Visits(roster.ids, grid.schedule, unit, when, death), notes
