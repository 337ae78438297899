"""`RecurrentData`: repeat visits, with the stays during which none can happen."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcost.data.origins import from_origin, subject_origins
from jaxcost.data.recurrent import layouts
from jaxcost.data.recurrent.layouts import History
from jaxcost.data.recurrent.summary import describe
from jaxcost.data.recurrent.time_at_risk import Intervals
from jaxcost.data.subjects import Roster
from jaxcost.data.survival.spells import spells_of, zero_length
from jaxcost.data.time import per_year
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.omissions import spoken
from jaxcost.report.summary import Summary
from jaxcost.tables import columns, event_codes
from jaxcost.tables.calendar import holds_dates
from jaxcost.tables.checks.running_totals import sum_doubts
from jaxcost.tables.columns import Flags, Floats, count, rows, some
from jaxcost.tables.durations import Clock
from jaxcost.tables.later import later_columns, with_columns
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import Intake, Reader
from jaxcost.tables.time_units import DAYS_PER_YEAR


class RecurrentData:
    """Subjects with repeat events, such as visits, and the stays in which they can have none.

    It reads and checks the tables for `recurrent_model`, `mean_events` and the other analyses of
    repeat events. Each table is a pandas or polars frame, a file's path, or a `Reader`. For one
    table of start-stop rows, see `from_rows`.

    A visit at time zero is the one that starts follow-up, and is not counted. Visits of one subject
    at one time count as one, with their costs added and the last row's covariates. Both get a
    warning.

    Args:
        subjects: One row per subject. Its other columns are covariates.
        events: One row per visit.
        gaps: One row per stay. Stays may overlap, or run past the end of follow-up. One is at risk
            on the days of admission and discharge, and not between them.
        id: The column of the subject, in every table.
        time: The column of `events` that says when.
        end: The column of `subjects` at which follow-up ends.
        gap_start, gap_stop: The columns of admission and discharge.
        origin: The column of `subjects` at which follow-up starts. With it, times may be dates.
        study_end: A date (or number) at which everyone's follow-up ends.
        age, age_limit: The column of age in years, in `subjects` and if possible in `events`, and
            the birthday at which follow-up ends. The earliest of the ends that are given applies.
        death: The column of `subjects` that says whether follow-up ended in death, at `end`.
        cost: The column of `events` with each visit's cost.
        changing: Covariates that `events` records anew. A visit's value holds from just after it.
        time_unit: "days", "weeks", "months" or "years". With dates it is days.
        event_value: The code for a death, or a list of them. All other codes are censoring.

    Raises:
        DataError: If a column is absent or cannot be read; a subject has two rows in `subjects`; a
            visit or a stay belongs to no subject; follow-up has no end, or ends before it starts;
            only one of `age` and `age_limit` is given; or `gaps` is given without its two columns.

    >>> subjects = pd.DataFrame({"id": [1, 2], "end": [100, 60]})
    >>> events = pd.DataFrame({"id": [1, 1], "day": [10, 30]})
    >>> stays = pd.DataFrame({"id": [1], "start": [10], "stop": [30]})
    >>> RecurrentData(subjects, events, gaps=stays, id="id", end="end", time="day",
    ...               gap_start="start", gap_stop="stop").rows()
       id  entry   exit  closed  event
    0   1    0.0   10.0   False   True
    1   1   30.0   30.0    True   True
    2   1   30.0  100.0   False  False
    3   2    0.0   60.0   False  False
    """

    _history: History
    _roles: tuple[str | None, ...]
    _warnings: tuple[str, ...]

    def __init__(
        self,
        subjects: Table,
        events: Table,
        gaps: Table | None = None,
        *,
        id: str,
        time: str,
        end: str | None = None,
        gap_start: str | None = None,
        gap_stop: str | None = None,
        origin: str | None = None,
        study_end: Any = None,
        age: str | None = None,
        age_limit: float | None = None,
        death: str | None = None,
        cost: str | None = None,
        changing: str | Sequence[str] | None = None,
        time_unit: str | None = None,
        event_value: object = None,
    ) -> None:
        intake = Intake(Clock((end, origin, time, gap_start, gap_stop), time_unit))
        roles = Roles(id, (), (end, origin, age), [death], event_value=event_value)
        roster = Roster(intake.read(subjects, roles._replace(covariates=listed(changing))), id)
        roster.require_one_row_each("The subjects table needs one row per subject.")
        roles = Roles(id, (), (time, cost, age), covariates=listed(changing), optional=[age])
        unread = later_columns(intake)
        # What both tables record may have changed since entry.
        shared = (
            [*roster.frame.columns, *(unread.names if unread else ())] if changing is None else []
        )
        frame = intake.read(events, roles._replace(amounts=[cost], parts=True), shared)
        first, origins = roster.first, subject_origins(roster, origin)
        self._time_unit = origins.unit(intake.clock.unit)
        every = layouts.read_visits(frame, roster, origins, time)

        ends: list[Floats | float] = []
        if end is not None:
            ends.append(origins.since(roster.frame, end, roster.subject)[first])
        if study_end is not None:
            date_order = subjects.date_order if isinstance(subjects, Reader) else None
            ends.append(origins.until("study_end", study_end, date_order))
        extended: tuple[str, ...] = ()
        if (age is None) != (age_limit is None):
            raise DataError("age and age_limit go together. Give both, or neither.")
        if age is not None:
            unit = DAYS_PER_YEAR / per_year(self._time_unit, "An age limit")
            aged, extended = layouts.age_limit_ends(roster, frame, every, age, age_limit, unit)
            ends.append(aged)
        if not ends or (death is not None and end is None):
            raise DataError("Name the column of the end of follow-up as end=.")
        last = reduce(np.minimum, ends, np.full(len(first), np.inf))
        if (last < 0).any():
            raise DataError(f"Follow-up ends before it starts for id {some(roster.ids[last < 0])}.")
        dead = None
        if death is not None:
            died = event_codes.events(roster.frame, death, event_value)[first]
            dead = died & reaches(last, ends[0])

        stays: layouts.Stays = (np.zeros(0, int), np.zeros(0), np.zeros(0))
        if gaps is not None and gap_start is not None and gap_stop is not None:
            table = intake.read(gaps, Roles(id, numbers=(gap_start, gap_stop), parts=True))
            stays = layouts.read_stays(table, roster, origins, gap_start, gap_stop)
        elif gaps is not None:
            raise DataError("With gaps=, name its columns gap_start= and gap_stop=.")

        counted, notes = layouts.distinct_visits(frame, roster, every)
        visits = every.select(counted)
        at_risk, event, previous = layouts.rows_at_risk(frame, roster, visits, last, stays)
        costs: Any = None
        if cost is not None:
            later = every.time > 0
            amounts = columns.numbers(frame, cost)[every.row] * later
            doubts = sum_doubts(cost, every.subject[later], amounts[later], every.time[later])
            notes += tuple(map(warn, doubts))
            costs = np.bincount(np.cumsum(counted) - counted, amounts, len(visits.time) + 1)[:-1]
        covariates, source = roster.frame.iloc[first].copy(), at_risk.subject
        ignored: tuple[str, ...] = ()
        if changing is None:
            covariates = with_columns(covariates, unread, frame.columns)
            changed = layouts.changed_columns(covariates.drop(columns=id), frame, visits)
            ignored = tuple(name for name in changed if name != age)
        else:
            covariates = layouts.with_changes(covariates, frame, visits, listed(changing))
            source = np.where(previous >= 0, len(first) + previous, source)
        self._warnings = intake.notes + extended + notes
        self._roles = (id, end, origin, death)
        self._history = History(
            roster.ids, np.zeros(len(last)), last, dead, origins, at_risk, event, covariates,
            np.arange(len(last)), source, costs, stays[2] - stays[1], id, ignored, unread,
        )  # fmt: skip

    @classmethod
    def from_rows(
        cls,
        table: Table,
        *,
        id: str,
        start: str,
        stop: str,
        event: str,
        death: str | None = None,
        cost: str | None = None,
        origin: str | None = None,
        time_unit: str | None = None,
        event_value: object = None,
    ) -> Self:
        """Read start-stop rows, each of which is a time at risk that may end in an event.

        A subject is at risk after a row's start, up to and including its stop. A hole between a
        subject's rows is a gap in risk, such as a stay.

        Args:
            table: A pandas or polars frame, a file's path, or a `Reader`. Its other columns are
                covariates, which may change from row to row.
            id: The column of the subject.
            start, stop: The columns of when the row begins and ends.
            event: The column that says whether the row ends in an event.
            death: A 0/1 column, which is 1 on the last row of a subject who died then.
            cost: The column of the event's cost. Only rows that end in an event are read.
            origin: The column of the date of time zero. It allows strata by season, and dates as
                `start` and `stop`.
            time_unit: "days", "weeks", "months" or "years". With dates it is days.
            event_value: The code in `event` for an event, or a list of them. All other codes mean
                none.

        Returns:
            A `RecurrentData`. Its `rows()` shows the intervals at risk as they were understood.

        Raises:
            DataError: If a column is absent or cannot be read; a row does not stop after it starts;
                a subject's rows overlap; or follow-up goes on after a death.

        >>> table = pd.DataFrame({"id": [1, 1], "a": [0, 40], "b": [30, 90], "visit": [1, 0]})
        >>> RecurrentData.from_rows(table, id="id", start="a", stop="b", event="visit")
        RecurrentData: 1 subject, 1 repeat visit, 1 stay
        """
        roles = Roles(id, (), (start, stop, cost, origin), (event, death), optional=[cost])
        intake = Intake(Clock((start, stop, origin), time_unit))
        roles = roles._replace(amounts=[cost], plain_events=[death], parts=True)
        frame = intake.read(table, roles._replace(event_value=event_value))
        if origin is not None and holds_dates(columns.column(frame, origin)):
            frame = from_origin(frame, origin, (start, stop), id)[0]
        notes = intake.notes
        if intake.drop_zero_length:
            empty, more = zero_length(frame, stop, event, start, event_value, id)
            frame, notes = _without_rows(frame, empty, id, stop, death), notes + more
        spells = spells_of(frame, stop, event, start, id, None, event_value)
        assert spells.entry is not None
        roster = Roster(frame, id)
        order = np.lexsort((spells.exit, roster.subject))
        subject, entry, exit = roster.subject[order], spells.entry[order], spells.exit[order]
        begins = np.diff(subject, prepend=-1) > 0
        ends = np.roll(begins, -1)

        def refuse(bad: Any, problem: str) -> None:
            if bad.any():
                who = some(roster.ids[np.unique(subject[bad])])
                where = rows(frame, bad[np.argsort(order)])
                raise DataError(f"{problem} for id {who}, in {where}.")

        refuse(~begins & ~reaches(entry, np.roll(exit, 1)), "Rows overlap in time")
        dead = None
        if death is not None:
            dead = event_codes.events(frame, death, has_option=False)[order]
            always = np.logical_and.reduceat(dead, np.flatnonzero(begins))[subject]
            refuse(dead & ~ends & ~always, "Follow-up goes on after a death")
            dead = dead[ends]
        origins = subject_origins(roster, origin)
        happened = spells.event[order]
        costs = None if cost is None else columns.numbers(frame.iloc[order[happened]], cost)
        if costs is not None:
            notes += tuple(map(warn, sum_doubts(cost, subject[happened], costs, exit[happened])))
        holes = (entry - np.roll(exit, 1))[~begins & ~reaches(np.roll(exit, 1), entry)]

        data = cls.__new__(cls)
        data._time_unit = origins.unit(intake.clock.unit)
        data._warnings = notes
        data._roles = (id, start, stop, event, death, cost, origin)
        at_risk = Intervals(subject, entry, exit, np.zeros(len(order), bool))
        data._history = History(
            roster.ids, entry[begins], exit[ends], dead, origins, at_risk, happened, frame.copy(),
            order[begins], order, costs, holes, id, later=later_columns(intake),
        )  # fmt: skip
        return data

    def rows(self) -> pd.DataFrame:
        """The intervals in which each subject is at risk, for checking them.

        Returns:
            A table with a row for each interval. Its first column is the subject's id, under the
            name that it has in the data.

            - `entry`, `exit`: the subject is at risk after `entry`, up to and including `exit`, in
              the data's unit.
            - `closed`: whether they are at risk at `entry` too, as for a visit on a day of
              discharge.
            - `event`: whether the interval ends in an event.
        """
        history = self._history
        table = pd.DataFrame(history.at_risk._asdict()).assign(event=history.event)
        table.insert(0, history.id, history.ids[table.pop("subject")], allow_duplicates=True)
        return table

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if it is known."""
        return self._time_unit

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given on reading. Every result repeats them."""
        return spoken(self._warnings)

    def summary(self) -> Summary:
        """Describe follow-up, visits and stays, and the covariates by the number of repeat visits.

        With dates, it also counts the visits in each calendar year.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
        return describe(self._history, self._roles, self.warnings)

    def __repr__(self) -> str:
        history = self._history
        sizes = {
            "subject": len(history.ids),
            "repeat visit": history.event.sum(),
            "stay": len(history.stays),
        }
        return f"RecurrentData: {', '.join(count(int(size), noun) for noun, size in sizes.items())}"


def history_of(data: object) -> History:
    """What an analysis's argument holds, which must be recurrent events."""
    if not isinstance(data, RecurrentData):
        raise DataError(f"The data must be a RecurrentData, not {type(data).__name__}.")
    return data._history


def notes_of(data: RecurrentData) -> tuple[str, ...]:
    """What a result takes over: the warnings, and the notes of what was left out."""
    return data._warnings


def _without_rows(
    frame: pd.DataFrame, empty: Flags, id: str, stop: str, death: str | None
) -> pd.DataFrame:
    """Drop rows of zero length. A death in one passes to the row that ends at that time."""
    if death is None or not empty.any():
        return frame[~empty]
    dead = event_codes.events(frame, death, has_option=False)
    subject, exit = Roster(frame, id).subject, columns.times(frame, stop)
    died = np.full(subject.max() + 1, np.inf)
    np.minimum.at(died, subject[dead & empty], exit[dead & empty])
    return frame.assign(**{death: dead | reaches(exit, died[subject])})[~empty]
