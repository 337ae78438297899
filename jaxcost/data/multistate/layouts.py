"""The three layouts of multi-state tables, each read into sojourns.

These are in no order yet, and none of their states counts as living: `paths.assemble` sees to both.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data.multistate.path_checks import take_rows, with_states
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns, event_codes
from jaxcost.tables.checks.event_meaning import speaks_of_death
from jaxcost.tables.checks.placeholders import placeholder_doubts
from jaxcost.tables.columns import Flags, Floats, Indices, find_label, folded, rows, show, some


def _read_states(
    frame: pd.DataFrame, state: str, to: str, censored: object, names: Mapping[Any, Any] | None
) -> tuple[tuple[str, ...], Indices, Indices]:
    """The names of the states in two columns, and each row's place among them or −1."""
    given = columns.column(frame, to)
    codes, values = pd.factorize(given)
    spelled = [show(value).strip() for value in values]
    mark = None if censored is None else find_label(censored, spelled)
    if censored is not None and mark is None:
        raise DataError(f"censored={censored!r} does not occur in column {to!r}.")
    blank = [at for at, text in enumerate(spelled) if not text or at == mark]
    moves = ~np.isin(codes, [-1, *blank])
    parts = [columns.labels(frame, state)]
    parts += [columns.labels(frame.loc[moves, [to]], to)] if moves.any() else []
    known = list(dict.fromkeys(text for part in parts for text in part.text()))
    limits.STATES.check(len(known), f"columns {state!r} and {to!r} have")
    seen: dict[str, str] = {}
    for text in known if names is None else ():
        if (other := seen.setdefault(folded(text).rstrip("."), text)) != text:
            raise DataError(
                f"With {state!r}, column {to!r} has both {other!r} and {text!r}, which count as "
                "different. Spell each state one way."
            )
    places = [np.array([known.index(text) for text in x.text()])[x.codes] for x in parts]
    target = np.full(len(frame), -1)
    target[moves] = places[-1] if moves.any() else -1
    shown = list(known)
    for label, name in (names or {}).items():
        if (at := find_label(label, known)) is None:
            raise DataError(f"names has {label!r}, which is in neither {state!r} nor {to!r}.")
        shown[at] = show(name)
    if len(set(shown)) < len(shown):
        raise DataError("names gives two states one name. To merge states, recode the table.")
    return tuple(shown), places[0], target


def by_sojourn(
    frame: pd.DataFrame, id: str, roles: tuple[str, ...], censored: object, names: Any
) -> Sojourns:
    """One row per sojourn. `roles` names the columns of the start, stop, state and next state."""
    roster, (start, stop, state, to) = Roster(frame, id), roles
    known, source, target = _read_states(frame, state, to, censored, names)
    begins, ends = (columns.times(frame, name, missing=True) for name in (start, stop))
    named = {start: "", stop: "time", state: "state", to: "to"}
    ids, subject = roster.ids, roster.subject
    return Sojourns(frame, ids, known, 0, subject, source, target, begins, ends, named)


def _never(transitions: list[str]) -> list[str]:
    message = f"These transitions have no events, and are taken as impossible: {some(transitions)}."
    return [message] if transitions else []


def by_transition(moves: Sojourns, status: str) -> tuple[Sojourns, list[str]]:
    """From one row per possible transition to one per sojourn; also any warning."""
    happened = event_codes.flags(moves.frame, status)
    keys = pd.DataFrame({"id": moves.subject, "s": moves.state, "a": moves.start, "b": moves.stop})
    sojourn = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    if (several := np.bincount(sojourn, happened)[sojourn] > 1).any():
        raise DataError(
            f"column {status!r} marks more than one transition out of one sojourn, in "
            f"{rows(moves.frame, several & happened)}."
        )
    if (nowhere := happened & (moves.to < 0)).any():
        raise DataError(f"A transition leads nowhere in {rows(moves.frame, nowhere)}.")
    order = np.lexsort((~happened, sojourn))
    kept = order[np.diff(sojourn[order], prepend=-1) > 0]
    events = pd.Series(happened).groupby([moves.state, moves.to]).any()
    never = [f"{moves.names[a]} → {moves.names[b]}" for a, b in events.index[~events] if b >= 0]
    to, roles = np.where(happened, moves.to, -1), {**moves.roles, status: ""}
    found = take_rows(moves._replace(to=to, roles=roles), kept)
    return with_states(found, np.union1d(found.state, found.to[found.to >= 0])), _never(never)


def living_doubts(
    frame: pd.DataFrame, living: Mapping[Any, tuple[str, str]], event_value: object, guessed: bool
) -> list[str]:
    """Messages about the states of one row per patient that do not end a path.

    Their times matter only where they were entered, so a placeholder elsewhere is harmless.
    """
    found = []
    for state, (time, flag) in living.items() if len(frame) else ():
        entered = event_codes.events(frame, flag, event_value)
        if entered.any():
            times = columns.column(frame, time)[entered].to_frame(time)
            found += placeholder_doubts(times, time, amount=False)
        if guessed and speaks_of_death(state):
            found.append(
                f"The state {show(state)!r} is taken as one that is lived in, because only the "
                "last of events ends a path. Name all that do with absorbing=."
            )
    return found


def _first_end(
    frame: pd.DataFrame, names: Sequence[str], time: Floats, seen: Flags, final: Flags
) -> tuple[Flags, list[str]]:
    """[patient, state] What was entered, up to the first absorbing state; and any warning.

    What follows a death stays, so that it is refused.
    """
    when = np.where(seen & final, time, np.inf)
    end = when.min(axis=1, keepdims=True)
    first = seen & final & reaches(end, when)
    ending, notes = first.argmax(axis=1), []
    if (tied := first.sum(axis=1) > 1).any():
        notes.append(
            f"Several absorbing states are entered at one time in {rows(frame, tied)}. The one "
            "that events lists first ends the path."
        )
    if final.sum() < 2:
        return seen, notes
    lived_on = ~np.array(list(map(speaks_of_death, names)))[ending]
    if (unplaced := (seen & np.isnan(time)).any(axis=1) & ((seen & final).sum(axis=1) > 1)).any():
        raise DataError(
            f"A state is entered at an unknown time in {rows(frame, unplaced)}, which may be "
            "before or after the first of its absorbing states. Give that time."
        )
    followed = np.fmax.reduce(time[:, final], axis=1)[:, None]
    later = ~reaches(end, time) & reaches(followed, time) & lived_on[:, None]
    return seen & ~later & ~(first & (np.arange(len(final)) != ending[:, None])), notes


def by_patient(
    frame: pd.DataFrame,
    id: str | None,
    initial: object,
    events: Mapping[Any, tuple[str, str]],
    absorbing: list[str],
    event_value: object,
) -> tuple[Sojourns, list[str]]:
    """One row per patient, with a time and a flag per state; also any warnings."""
    ids, subject = frame.index, np.arange(len(frame))
    if id is not None:
        roster = Roster(frame, id)
        roster.require_one_row_each("This layout has one row per patient.")
        ids, subject = roster.ids, roster.subject
    names = (show(initial), *map(show, events))
    if len(set(names)) < len(names) or not set(absorbing) <= set(names[1:]):
        raise DataError("events must name each absorbing state, and not the initial one.")
    limits.STATES.check(len(names), "initial and events make")
    final = np.isin(names[1:], absorbing)
    times, flags = zip(*events.values(), strict=True)
    time = np.column_stack([columns.times(frame, name, missing=True) for name in times])
    seen = np.column_stack([event_codes.events(frame, name, event_value) for name in flags])
    # A competing event that did not happen needs no time, if another says when follow-up ends.
    lacking = np.isnan(time) & final & (seen | np.isnan(time[:, final]).all(axis=1, keepdims=True))
    for name, own in zip(times, lacking.T, strict=True):
        columns.refuse_missing(frame, name, own)
    happened, (seen, notes) = seen, _first_end(frame, names[1:], time, seen, final)
    died = (seen & final).any(axis=1)
    end = np.fmin.reduce(np.where(final & (seen | ~np.expand_dims(died, 1)), time, np.nan), axis=1)
    if (after := seen & ~np.isnan(time) & ~reaches(end[:, None], time)).any():
        name = times[after.any(axis=0).argmax()]
        raise DataError(
            f"column {name!r} is after death or the end of follow-up in "
            f"{rows(frame, after.any(axis=1), frame[name])}. A path cannot go on from there."
        )
    cut_short = ~happened & ~reaches(np.fmin(time, np.inf), end[:, None])
    for name, own in zip(times, cut_short.T, strict=True):
        if own.any():
            notes.append(
                f"column {name!r} ends before follow-up does, with no event, in "
                f"{rows(frame, own)}. The event is taken not to have happened later either. If "
                "that is not known, end their follow-up there."
            )
    # An unknown time comes straight after the states listed before it, and death comes last.
    so_far = np.fmax.accumulate(np.where(seen & ~final, time, 0), axis=1)
    key = np.where(final, np.inf, np.where(np.isnan(time), np.nan_to_num(so_far), time))
    patient, entered = np.nonzero(seen)
    order = np.lexsort((key[patient, entered], patient))
    patient, entered = patient[order], entered[order]
    stop = np.append(time[patient, entered], end[~died])
    to = np.append(entered + 1, np.full((~died).sum(), -1))
    patient = np.append(patient, np.flatnonzero(~died))
    order = np.argsort(patient, kind="stable")
    patient, to, stop = patient[order], to[order], stop[order]
    first = np.diff(patient, prepend=-1) > 0
    state, start = (np.where(first, 0, np.roll(x, 1)) for x in (to, stop))
    moves = Sojourns(frame.iloc[patient], ids, names, 0, subject[patient], state, to, start, stop)
    roles = dict.fromkeys(times, "time") | dict.fromkeys(flags, "")
    used = np.append(True, seen.any(axis=0))
    moves = with_states(moves._replace(roles=roles, per_patient=True), np.flatnonzero(used))
    return moves, notes + _never([f"any into {name}" for name in np.array(names)[~used]])
