"""Rows of time at risk, which may end in an event: what every survival model is fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.data.cluster_checks import judge_clusters
from jaxcost.data.origins import from_origin
from jaxcost.errors import DataError, warn
from jaxcost.inference.samples import Design, design
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.omissions import LeftOut, omission
from jaxcost.tables import columns, event_codes
from jaxcost.tables.columns import Flags, Floats, Indices, Labels, count, rows
from jaxcost.tables.durations import Clock
from jaxcost.tables.later import LaterColumns, later_columns
from jaxcost.tables.options import Roles, Table
from jaxcost.tables.reader import Intake


class Spells(NamedTuple):
    """Each array is [row]. A row is at risk on (entry, exit]."""

    frame: pd.DataFrame
    """The covariates. Its index names the rows in messages."""
    entry: Floats | None
    """None if every row is at risk from the start, time zero included."""
    exit: Floats
    event: Flags
    weight: Floats
    closed: Flags | None = None
    """Rows that are at risk at their entry time too."""
    cluster: Indices | None = None
    cluster_name: str | None = None
    time_unit: str | None = None
    cluster_labels: pd.Index | None = None
    """By their codes."""
    ids: pd.Index | None = None
    """Whose each row is, if the table says."""
    later: LaterColumns | None = None
    """The columns of a wide table that were left unread, if they were kept."""

    def design(self, slots: int, stratum: Indices | None = None) -> Design:
        """The sampling design, for weights padded to `slots`."""
        labels = self.frame.index.rename("row") if self.ids is None else self.ids
        if self.cluster_labels is not None:
            labels = self.cluster_labels.take(self.cluster).rename(self.cluster_name)
        return design(len(self.exit), slots, stratum, self.cluster, labels)

    def last_seen(self, strata: Labels) -> Floats:
        """The end of follow-up in each stratum."""
        last = np.zeros(len(strata.levels))
        np.maximum.at(last, strata.codes, self.exit)
        return last

    def describe(self) -> str:
        """How many rows, events and clusters there are."""
        parts = [count(len(self.exit), "row"), count(int(self.event.sum()), "event")]
        if self.cluster is not None:
            parts.append(count(int(np.count_nonzero(np.bincount(self.cluster))), "cluster"))
        return ", ".join(parts)


def read_spells(
    table: Table,
    time: str,
    event: str,
    entry: str | None,
    cluster: str | None,
    weights: str | None,
    event_value: object,
    origin: str | None,
    covariates: Sequence[str],
    *,
    id: str | None = None,
    time_unit: str | None = None,
    keep: bool = False,
) -> tuple[Spells, tuple[str, ...]]:
    """The rows of a table, and what was reported on reading it.

    With `keep` they hold a copy of the table, for a result that may be asked about any column.
    """
    intake = Intake(Clock((time, entry, origin), time_unit))
    numbers = time, entry, weights, origin
    roles = Roles(None, [cluster, id], numbers, [event], (), covariates, event_value=event_value)
    roles = roles._replace(amounts=[weights])
    frame, origins = from_origin(intake.read(table, roles), origin, (time, entry))
    notes = intake.notes
    if intake.drop_zero_length:
        empty, more = zero_length(frame, time, event, entry, event_value)
        frame, notes = frame[~empty], notes + more
    frame = frame.copy() if keep else frame
    spells = spells_of(frame, time, event, entry, cluster, weights, event_value)
    spells = spells._replace(later=later_columns(intake)) if keep else spells
    if cluster is not None:
        notes += warn_of_lookalikes(frame, [cluster])
    if id is not None:
        spells = _with_ids(spells, id)
    return spells._replace(time_unit=origins.unit(intake.clock.unit)), notes


def _with_ids(spells: Spells, id: str) -> Spells:
    """The rows with their ids. Those of one subject must not overlap, and form a cluster."""
    codes, levels = columns.ids(spells.frame, id)
    spells = spells._replace(ids=levels.take(codes).rename(id))
    if len(levels) == len(codes):
        return spells
    begins = np.zeros(len(codes)) if spells.entry is None else spells.entry
    order, overlap = np.lexsort((begins, codes)), np.zeros(len(codes), bool)
    same = np.diff(codes[order]) == 0
    overlap[order[1:]] = same & ~reaches(begins[order[1:]], spells.exit[order[:-1]])
    if overlap.any():
        raise DataError(
            f"column {id!r} repeats an id over the same stretch of time in "
            f"{rows(spells.frame, overlap, spells.frame[id])}. Keep one row for each patient and "
            "endpoint, or give start times as entry=. For groups of patients, use cluster=."
        )
    if spells.cluster is not None:
        return spells
    return spells._replace(cluster=codes, cluster_name=id, cluster_labels=levels)


def zero_length(
    frame: pd.DataFrame,
    time: str,
    event: str,
    entry: str | None,
    event_value: object,
    id: str | None = None,
) -> tuple[Flags, tuple[str, ...]]:
    """The rows that end when they begin, and a warning that they are dropped."""
    exit = columns.times(frame, time)
    begins = np.zeros(len(frame)) if entry is None else columns.times(frame, entry)
    empty = reaches(begins, exit) & reaches(exit, begins)
    if not empty.any():
        return empty, ()
    lost = int(event_codes.events(frame, event, event_value)[empty].sum())
    message = (
        f"Dropped {count(int(empty.sum()), 'row')} of zero length, with {count(lost, 'event')}: "
        f"{rows(frame, empty)}."
    )
    gone = 0 if id is None else frame[id].nunique() - frame[id][~empty].nunique()
    left = LeftOut("follow-up ended when it began", gone, rows=int(empty.sum()))
    return empty, (omission(warn(message), left),)


def warn_of_lookalikes(frame: pd.DataFrame, names: Sequence[str]) -> tuple[str, ...]:
    """Warn of labels in these columns that differ only in case, spaces or leading zeros."""
    found = []
    for name in names:
        series = columns.column(frame, name)
        if series.dtype.kind not in "iufb":
            levels = series.dropna().unique()
            found += [] if columns.merge_as_numbers(levels) else columns.lookalikes(name, levels)
    return tuple(map(warn, found))


def spells_of(
    frame: pd.DataFrame,
    time: str,
    event: str,
    entry: str | None,
    cluster: str | None,
    weights: str | None,
    event_value: object,
) -> Spells:
    """Right-censored or start-stop rows, checked."""
    columns.require_rows(frame)
    exit = columns.times(frame, time)
    begins = None if entry is None else columns.times(frame, entry)
    if begins is not None and (empty := reaches(begins, exit)).any():
        backward = ~reaches(exit, begins)
        remedy = (
            "A row of zero length is never at risk. Lengthen it; or drop such rows, and any events "
            "in them, with drop_zero_length=True in jc.Reader."
        )
        raise DataError(
            f"column {time!r} is not after column {entry!r} in "
            f"{rows(frame, backward if backward.any() else empty)}. "
            f"{'Correct or swap the times.' if backward.any() else remedy}"
        )
    weight = np.ones(len(frame)) if weights is None else columns.numbers(frame, weights)
    if weight.min() < 0:
        raise DataError(
            f"column {weights!r} is negative in {rows(frame, weight < 0)}. Weights cannot be."
        )
    codes, levels = (None, None) if cluster is None else columns.ids(frame, cluster)
    happened = event_codes.events(frame, event, event_value)
    return Spells(frame, begins, exit, happened, weight, None, codes, cluster, None, levels)


def strata_columns(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """One name, several or none, as a tuple."""
    return () if names is None else (names,) if isinstance(names, str) else tuple(names)


def read_strata(frame: pd.DataFrame, names: tuple[str, ...]) -> Labels:
    """The combinations of these columns that occur; a single stratum "all" if there are none."""
    if not names:
        return columns.one_label(len(frame))
    found = columns.labels(frame, names[0])
    for name in names[1:]:
        more = columns.labels(frame, name)
        left, right = found.text(), more.text()
        combined = found.codes.astype(int) * len(right) + more.codes
        pairs, codes = np.unique(combined, return_inverse=True)
        text = [f"{left[pair // len(right)]}, {right[pair % len(right)]}" for pair in pairs]
        found = Labels(codes.astype(np.int32), pd.Index(text))
    return found


def read_groups(
    frame: pd.DataFrame, group: str | Sequence[str] | None
) -> tuple[Labels, tuple[str, ...]]:
    """The arms that get a curve each, and any warning about their labels."""
    names = strata_columns(group)
    groups = read_strata(frame, names)
    limits.ARMS.check(len(groups.levels), f"group={' and '.join(map(repr, names))} gives")
    return groups, warn_of_lookalikes(frame, names)


def choose_variance(
    spells: Spells, variance: str | None, groups: Labels | None = None
) -> tuple[str, tuple[str, ...]]:
    """The kind of errors, and any warning. As in R, clusters or fractional weights mean robust.

    Each of the `groups`, if they are estimated apart, needs clusters of its own.
    """
    if variance is None:
        plain = spells.cluster is None and np.array_equal(spells.weight, np.rint(spells.weight))
        variance = "model" if plain else "robust"
    if (variance := arguments.variance(variance, ("model", "robust"))) == "model":
        return variance, ()
    if spells.cluster is None:
        return variance, tuple(map(warn, resampling_cautions(spells, variance)))
    clusters, place = np.count_nonzero(np.bincount(spells.cluster)), ""
    if groups is not None and len(groups.levels) > 1:
        each = pd.Series(spells.cluster).groupby(groups.codes).nunique()
        clusters, place = each.min(), f" in group {groups.text()[each.idxmin()]!r}"
    return variance, judge_clusters(int(clusters), str(spells.cluster_name), place)


def describe_errors(spells: Spells, variance: str) -> str:
    """The kind of errors, in words."""
    if variance == "model":
        return "model-based errors"
    clustered = f", clustered by {spells.cluster_name}" if spells.cluster_name else ""
    return f"robust errors{clustered}"


def resampling_cautions(spells: Spells, variance: str) -> tuple[str, ...]:
    """Where rows, which robust errors and the bootstrap take as subjects, may not be."""
    cautions = []
    if spells.entry is not None and spells.cluster is None:
        cautions.append(
            "Each row is taken as a subject. If a subject has several, name the id as cluster=."
        )
    if variance == "model" and spells.weight.max() > 1:
        cautions.append(
            "The bootstrap resamples rows, not the people that their weights count. "
            "If the weights are counts, repeat the rows instead."
        )
    return tuple(cautions)
