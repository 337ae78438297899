"""Rows that end in one of several competing events."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcost.data.origins import from_origin
from jaxcost.data.survival.spells import Spells, spells_of, warn_of_lookalikes, zero_length
from jaxcost.errors import DataError
from jaxcost.limits import Limit
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Labels, find_label, show, some
from jaxcost.tables.durations import Clock
from jaxcost.tables.event_codes import ALIVE, spellings
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import Intake

_NO_EVENT = ("0", "censor", "no event", *ALIVE)
_CAUSES = Limit(50, "causes", "Check that it is the column of what ended each row.")


def _are_causes(found: Labels, name: str, censored: object) -> Flags:
    """[label] Whether it is an event."""
    spelled = spellings(found)
    if censored is None:
        if (causes := ~np.isin(spelled, _NO_EVENT)).all():
            raise DataError(
                f"column {name!r} holds {some(found.text())}, and none of them plainly means "
                "censored. Name that code with censored=, or say censored=[] if nobody is."
            )
        return causes
    places = {code: find_label(show(code).casefold(), spelled) for code in listed(censored)}
    if absent := [code for code, at in places.items() if at is None]:
        raise DataError(
            f"censored={absent[0]!r} does not occur in column {name!r}, which holds "
            f"{some(found.text())}. If nobody is censored, say censored=[]."
        )
    return ~np.isin(spelled, [spelled[at] for at in places.values() if at is not None])


def read_causes(
    table: Table,
    time: str,
    event: str,
    censored: object,
    entry: str | None,
    cluster: str | None,
    weights: str | None,
    origin: str | None,
    covariates: Sequence[str],
    time_unit: str | None,
) -> tuple[Spells, Labels, tuple[str, ...]]:
    """Rows whose event is any cause; each row's cause, or −1; and what was reported on reading."""
    intake, numbers = (
        Intake(Clock((time, entry, origin), time_unit)),
        (time, entry, weights, origin),
    )
    roles = Roles(None, [cluster], numbers, (), [event], covariates, amounts=[weights])
    read = intake.read(table, roles._replace(spoken=listed(censored)))
    frame, origins = from_origin(read, origin, (time, entry))
    columns.require_rows(frame)
    found = columns.labels(frame, event)
    _CAUSES.check(len(found.levels) - 1, f"column {event!r} has")
    if not (causes := _are_causes(found, event, censored)).any():
        raise DataError(f"column {event!r} holds no events: every row is censored.")
    notes = intake.notes + warn_of_lookalikes(frame, [event, *listed(cluster)])
    cause = np.where(causes, np.cumsum(causes) - 1, -1)[found.codes]
    frame = frame.assign(**{event: 1 * (cause >= 0)})
    if intake.drop_zero_length:
        empty, more = zero_length(frame, time, event, entry, None)
        frame, cause, notes = frame[~empty], cause[~empty], notes + more
    spells = spells_of(frame, time, event, entry, cluster, weights, None)
    spells = spells._replace(time_unit=origins.unit(intake.clock.unit))
    return spells, Labels(cause, pd.Index(found.levels[causes])), notes
