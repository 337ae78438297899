"""Reading subjects, visits and stays into rows at risk."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data.origins import Origins
from jaxcost.data.recurrent.time_at_risk import Intervals, cut, outside_stays
from jaxcost.data.subjects import Roster
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, Indices, count, rows, show, some
from jaxcost.tables.later import LaterColumns, with_columns

_DAYS_PER_YEAR_OF_AGE = 365
"""As in Wang (2014), §2.1.2."""

Stays = tuple[Indices, Floats, Floats]
"""Each stay's subject, admission and discharge."""


class Visits(NamedTuple):
    """Visits by subject and then by time."""

    subject: Indices
    time: Floats
    row: Indices
    """The visit's position in its table."""

    def select(self, keep: Flags) -> "Visits":
        """The visits marked in `keep`."""
        return Visits(*(values[keep] for values in self))


class History(NamedTuple):
    """Everything that recurrent-event analyses need."""

    ids: pd.Index
    entry: Floats
    """[subject] When follow-up begins."""
    end: Floats
    dead: Flags | None
    origins: Origins
    at_risk: Intervals
    """Cut at every visit."""
    event: Flags
    """[interval]"""
    covariates: pd.DataFrame
    baseline: Indices
    """[subject] Their row of `covariates` at entry."""
    source: Indices
    """[interval] Its row of `covariates`."""
    cost: Floats | None
    """[visit]"""
    stays: Floats
    """[stay] The length of each, as given."""
    id: str
    """The column of the subject."""
    ignored_changes: tuple[str, ...] = ()
    """Covariates that change at visits, but are taken as at entry."""
    later: LaterColumns | None = None
    """The columns of a wide table that are not in `covariates` until they are asked for."""

    def with_columns(self, names: Iterable[Any]) -> "History":
        """This history, with any of these columns that were left unread."""
        return self._replace(covariates=with_columns(self.covariates, self.later, names))


def read_visits(frame: pd.DataFrame, roster: Roster, origins: Origins, time: str) -> Visits:
    """Every row of the visits table, those at time zero included."""
    subject = roster.match(frame, "events")
    when = origins.since(frame, time, subject)
    _refuse(frame, roster, subject, when < 0, "A visit is before the start of follow-up")
    if len(when):
        distinct, index = index_times(when)
        when = distinct[index]
    order = np.lexsort((when, subject))
    return Visits(subject[order], when[order], order)


def _refuse(
    frame: pd.DataFrame, roster: Roster, subject: Indices, bad: Flags, problem: str
) -> None:
    if bad.any():
        raise DataError(
            f"{problem} for id {some(roster.ids[pd.unique(subject[bad])])}, in {rows(frame, bad)}. "
            "Correct the times. A row that is removed counts as if it had not happened."
        )


def age_limit_ends(
    roster: Roster, events: pd.DataFrame, visits: Visits, age: str, limit: Any, days_per_unit: float
) -> tuple[Floats, tuple[str, ...]]:
    """When each subject reaches the age limit, from a birth date averaged over their visits.

    An age in whole years is taken to be half a year short, on average, of the exact age.
    """
    limit, year = arguments.positive("age_limit", limit), _DAYS_PER_YEAR_OF_AGE / days_per_unit
    size = len(roster.ids)
    later = visits.select((visits.time > 0) & (age in events.columns))
    ages = [columns.times(roster.frame, age)[roster.first]]
    ages += [columns.times(events, age)[later.row]] if age in events.columns else []
    years, subject = np.concatenate(ages), np.append(np.arange(size), later.subject)
    too_old = years[:size] >= limit
    if too_old.any():
        raise DataError(
            f"column {age!r} is past the age limit at entry for id {some(roster.ids[too_old])}."
        )
    births = np.append(np.zeros(size), later.time) - (years + 0.5 * (years % 1 == 0).all()) * year
    spread = pd.Series(births).groupby(subject).agg(["mean", "min", "max"])
    if (odd := (spread["max"] - spread["min"] > 1.1 * year).to_numpy()).any():
        raise DataError(
            f"column {age!r} does not advance with time for id {some(roster.ids[odd])}. "
            "It must hold the age in years at each visit."
        )
    end = spread["mean"].to_numpy() + limit * year
    known_younger = later.select(years[size:] < limit)
    extended = end.copy()
    np.maximum.at(extended, known_younger.subject, known_younger.time)
    message = (
        f"The estimated birthday ends follow-up before a visit under the age limit for "
        f"{count(int((extended > end).sum()), 'subject')} (id {some(roster.ids[extended > end])}). "
        "Their follow-up is extended to that visit."
    )
    return extended, ((warn(message),) if (extended > end).any() else ())


def read_stays(
    frame: pd.DataFrame, roster: Roster, origins: Origins, start: str, stop: str
) -> Stays:
    """The rows of the gaps table."""
    subject = roster.match(frame, "gaps")
    begins, ends = (origins.since(frame, name, subject) for name in (start, stop))
    backwards = begins - ends > 1e-8 * np.abs(ends)
    _refuse(frame, roster, subject, backwards, f"column {stop!r} is before column {start!r}")
    return subject, begins, ends


def distinct_visits(
    frame: pd.DataFrame, roster: Roster, visits: Visits
) -> tuple[Flags, tuple[str, ...]]:
    """Which visits count: none at time zero, and the last of several at one time."""
    repeated = np.append((np.diff(visits.subject) == 0) & (np.diff(visits.time) == 0), False)
    repeated = repeated[: len(visits.time)] & (visits.time > 0)
    opening = visits.time == 0
    fates = {
        "at time zero mark the start of follow-up, and are not counted as repeats": opening,
        "that share their time with another are counted with it, as one": repeated,
    }
    notes = []
    for fate, which in fates.items():
        if which.any():
            where = rows(frame, np.isin(np.arange(len(frame)), visits.row[which]))
            ids = some(roster.ids[np.unique(visits.subject[which])])
            size = count(int(which.sum()), "visit")
            notes.append(warn(f"Visits {fate}: {size} ({where}; id {ids})."))
    return (visits.time > 0) & ~repeated, tuple(notes)


def rows_at_risk(
    frame: pd.DataFrame, roster: Roster, visits: Visits, end: Floats, stays: Stays
) -> tuple[Intervals, Flags, Indices]:
    """The intervals at risk cut at visits; which end in one; and the visit before each, or −1."""

    def refuse(bad: Flags, problem: str) -> None:
        back = np.argsort(visits.row)
        _refuse(frame.iloc[visits.row[back]], roster, visits.subject[back], bad[back], problem)

    refuse(~reaches(end[visits.subject], visits.time), "A visit is after the end of follow-up")
    intervals = outside_stays(end, *stays)
    if len(intervals.subject) == 0:
        raise DataError("Nobody is ever at risk. Check the end of follow-up.")
    found = cut(intervals, visits.subject, visits.time)
    problem = "A visit is inside a stay, after the day of admission and before that of discharge,"
    refuse(~found.inside, problem)
    previous = np.searchsorted(visits.subject, found.pieces.subject) + found.earlier - 1
    return found.pieces, found.ends_at_point, np.where(found.earlier > 0, previous, -1)


def with_changes(
    baseline: pd.DataFrame, frame: pd.DataFrame, visits: Visits, changing: Sequence[str]
) -> pd.DataFrame:
    """The subjects' covariates, then the same for each visit with its own `changing` values."""
    table = baseline.iloc[np.append(np.arange(len(baseline)), visits.subject)]
    updated = {}
    for name in changing:
        parts = [columns.column(baseline, name), columns.column(frame, name).iloc[visits.row]]
        columns.refuse_missing(frame.iloc[visits.row], name, parts[1].isna().to_numpy())
        updated[name] = pd.concat(parts).array
    return table.assign(**updated)


def changed_columns(baseline: pd.DataFrame, frame: pd.DataFrame, visits: Visits) -> tuple[str, ...]:
    """The covariates that the visits table records too, with other values."""

    def differs(name: str) -> bool:
        before, after = baseline[name].iloc[visits.subject], frame[name].iloc[visits.row]
        return bool((before.map(show).to_numpy() != after.map(show).to_numpy()).any())

    return tuple(name for name in baseline.columns if name in frame.columns and differs(name))
