"""The rows of a recurrent-event model: its clock, and the columns that the history gives."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data.recurrent.container import RecurrentData, history_of, notes_of
from jaxcost.data.recurrent.layouts import History
from jaxcost.data.recurrent.time_at_risk import Cut, cut
from jaxcost.data.survival.spells import Spells, warn_of_lookalikes
from jaxcost.errors import DataError, warn
from jaxcost.tables import calendar, columns
from jaxcost.tables.columns import Floats, Indices, Labels, rows, some

SEASONS = {"spring": 3, "summer": 6, "autumn": 9, "winter": 12}


def visit_spells(
    data: RecurrentData,
    names: Collection[str],
    clock: str = "total",
    *,
    cluster: str | None = None,
    max_count: int | None = None,
    seasons: Mapping[str, int] | None = None,
) -> tuple[Spells, tuple[str, ...]]:
    """The rows at risk with the columns `names`, clustered on the subject; and any warnings.

    Unless the data have their own, `count` is the number of earlier events, and `season` the
    season of the calendar.
    """
    history = history_of(data).with_columns([*names, cluster])
    pieces, event, source = history.at_risk, history.event, history.source
    found_as = {name: columns.find_column(history.covariates, name) for name in names}
    absent = (name for name in names if name not in history.covariates)
    derived = {name for name in absent if name in ("count", "season") or found_as[name] is None}
    for option, given, needs in (("max_count", max_count, "count"), ("seasons", seasons, "season")):
        if given is not None and needs not in derived:
            raise DataError(
                f"{option} applies only if {needs!r} is asked for, and is not a column of the data."
            )
    season = None
    if "season" in derived:
        found, season = _cut_at_seasons(history, SEASONS if seasons is None else seasons)
        last_piece = np.append(np.diff(found.source) > 0, True)
        pieces, event, source = found.pieces, event[found.source] & last_piece, source[found.source]
    subject, entry, exit, closed = pieces

    for name in derived - {"count", "season"}:
        columns.column(history.covariates, name)
    own = [name for name in found_as if name not in derived]
    frame = history.covariates[[found_as[name] for name in own]].set_axis(own, axis=1)
    for name in frame.columns:
        missing = frame[name].isna().to_numpy()
        if len(who := np.unique(subject[missing[source]])):
            raise DataError(
                f"column {name!r} has missing values for id {some(history.ids[who])}, in "
                f"{rows(frame, missing)}. Fill them in or remove those subjects."
            )
    frame = frame.iloc[source]
    before: Indices = np.cumsum(event) - event
    earlier: Indices = before - before[np.searchsorted(subject, subject)]
    if "count" in derived:
        most = None if max_count is None else arguments.whole("max_count", max_count, 1)
        frame = frame.assign(count=np.clip(earlier, 0, most))
    if season is not None:
        frame = frame.assign(season=season)
    if arguments.choice("clock", clock, ("total", "gap")) == "gap":
        previous = np.where(earlier > 0, np.append(0, exit[event])[before], 0)
        entry, exit = np.maximum(entry - previous, 0), exit - previous

    notes = notes_of(data) + tuple(
        warn(
            f"column {name!r} changes at visits, but its value at entry is used. List it in "
            "changing= to follow it, or give changing=[] to confirm."
        )
        for name in history.ignored_changes
        if name in found_as.values()
    )
    (codes, labels), alike = _clusters(history, cluster)
    spells = Spells(frame, entry, exit, event, np.ones(len(exit)), closed, codes[subject])
    named = spells._replace(
        cluster_name=cluster or history.id, time_unit=data.time_unit, cluster_labels=labels
    )
    return named, notes + alike


def subject_spells(
    data: RecurrentData, names: Collection[str], cluster: str | None
) -> tuple[Spells, Indices, Floats, tuple[str, ...]]:
    """One row per subject, from entry to death or censoring; each visit's subject and time."""
    history = history_of(data).with_columns([*names, cluster])
    for name in names:
        columns.column(history.covariates, name)
    size, ((codes, labels), alike) = len(history.ids), _clusters(history, cluster)
    spells = Spells(
        frame=history.covariates.iloc[history.baseline],
        entry=history.entry,
        exit=history.end,
        event=np.zeros(size, bool) if history.dead is None else history.dead,
        weight=np.ones(size),
        closed=history.entry == 0,
        cluster=codes,
        cluster_name=cluster or history.id,
        time_unit=data.time_unit,
        cluster_labels=labels,
    )
    subject, _, time, _ = history.at_risk
    return spells, subject[history.event], time[history.event], notes_of(data) + alike


def _clusters(history: History, name: str | None) -> tuple[Labels, tuple[str, ...]]:
    """Each subject's cluster, by default their own; and any warning about the labels."""
    if name is None:
        return Labels(np.arange(len(history.ids)), history.ids), ()
    by_row, levels = columns.labels(history.covariates, name)
    codes = by_row[history.baseline]
    if (codes[history.at_risk.subject] != by_row[history.source]).any():
        raise DataError(f"column {name!r} changes within a subject, so it cannot be a cluster.")
    alike = () if name == history.id else warn_of_lookalikes(history.covariates, [name])
    return Labels(codes, levels), alike


def _cut_at_seasons(history: History, seasons: Mapping[str, int]) -> tuple[Cut, pd.Categorical]:
    """Day t of follow-up is (t − 1, t], and its date is the origin's plus t."""
    origin = history.origins.at
    if origin is None or not history.origins.dated:
        raise DataError("Seasons need the calendar. Give the data a column of dates as origin=.")
    firsts = [arguments.whole("A season's first month", month, 1) for month in seasons.values()]
    begins = np.array(firsts) - 1
    if len(set(begins)) < max(len(begins), 2) or begins.max() > 11:
        raise DataError(
            "seasons must give two or more names, each with its own first month, 1 to 12."
        )
    origin = np.floor(origin)
    final = calendar.months(origin + history.end + 1).max()
    months = np.arange(calendar.months(origin).min(), final + 1)
    eves = calendar.first_days(months[np.isin(months % 12, begins)]) - 1
    low = np.searchsorted(eves, origin, side="right")
    sizes = np.maximum(np.searchsorted(eves, origin + history.end) - low, 0)
    subject = np.repeat(np.arange(len(origin)), sizes)
    which = np.arange(len(subject)) + np.repeat(low - (np.cumsum(sizes) - sizes), sizes)
    found = cut(history.at_risk, subject, eves[which] - origin[subject])
    month = calendar.months(origin[found.pieces.subject] + np.ceil(found.pieces.exit)) % 12
    latest_begun = ((np.arange(12)[:, None] - begins) % 12).argmin(axis=1)
    return found, pd.Categorical.from_codes(latest_begun[month], list(seasons))
