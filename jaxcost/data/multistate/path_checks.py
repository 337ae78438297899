"""From rows in any order to whole paths, naming whatever is broken."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import Flags, Floats, Indices, count, find_label, rows, show, some

_DEATH = re.compile(r"dead|death|died|deceased", re.IGNORECASE)
_CENSORED = re.compile(r"\(?cens.*|none|alive|lost|ltfu|0", re.IGNORECASE)


def take_rows(paths: Sojourns, chosen: Indices | Flags) -> Sojourns:
    """These rows, by position or by mark, with the subjects and states numbered as before."""
    arrays = {x: getattr(paths, x)[chosen] for x in ("subject", "state", "to", "start", "stop")}
    return paths._replace(frame=paths.frame.iloc[chosen], **arrays)


def assemble(
    moves: Sojourns, absorbing: Any, shortest: float | None
) -> tuple[Sojourns, tuple[str, ...]]:
    """Order and check the rows that a layout has read, and find which states are absorbing."""
    start, stop = _merge_times(moves)
    late, early = np.isnan(start), np.isnan(stop)
    ties = np.where(late, -np.inf, np.where(early, np.inf, stop))
    order = np.lexsort((ties, np.where(late, stop, start), moves.subject))
    to = np.where(moves.to == moves.state, -1, moves.to)
    paths = take_rows(moves._replace(to=to, start=start, stop=stop), order)
    ends = _absorbing(paths, absorbing)
    _check_unknown_times(paths)
    _check_joins(paths)
    if (paths.to < 0).all():
        raise DataError("No row ends in a transition, so there is nothing to estimate.")
    notes = () if absorbing is not None else _warn_of_open_ends(paths, ends)
    if shortest is not None:
        paths = _lengthen(paths, arguments.positive("shortest", shortest))
    return _in_order(paths, ends), notes


def _merge_times(moves: Sojourns) -> tuple[Floats, Floats]:
    both = np.stack([moves.start, moves.stop])
    known = ~np.isnan(both)
    if (neither := ~known.any(axis=0)).any():
        raise DataError(
            f"Both start and stop are missing in {rows(moves.frame, neither)}. Only one transition "
            "between two known times can be at an unknown time."
        )
    distinct, position = index_times(both[known])
    both[known] = distinct[position]
    if (backward := both[1] < both[0]).any():
        raise DataError(f"A sojourn stops before it starts in {rows(moves.frame, backward)}.")
    return both[0], both[1]


def _broken(paths: Sojourns, where: Flags, problem: str, remedy: str) -> None:
    """Refuse rows marked in `where`; `problem` may use the fields of the first and of its next."""
    if not where.any():
        return
    at = int(where.argmax())
    after = min(at + 1, len(where) - 1)
    text = problem.format(
        row=show(paths.frame.index[at]),
        next=show(paths.frame.index[after]),
        stop=show(paths.stop[at]),
        start=show(paths.start[after]),
        state=paths.names[paths.state[at]],
        end=paths.names[paths.to[at] if paths.to[at] >= 0 else paths.state[at]],
        begin=paths.names[paths.state[after]],
    )
    others = np.unique(paths.subject[where])[1:]
    more = f" So does id {some(paths.ids[others])}." if len(others) else ""
    raise DataError(f"The path of id {show(paths.ids[paths.subject[at]])} {text}.{more} {remedy}")


def _check_joins(paths: Sojourns) -> None:
    inner, start = ~paths.last, np.roll(paths.start, -1)
    times = "row {row} stops at {stop}, and row {next} starts at {start}"
    remedy = "Each row must start where the one before it stops."
    _broken(paths, inner & (start < paths.stop), f"has an overlap: {times}", remedy)
    _broken(paths, inner & (start > paths.stop), f"has a hole: {times}", remedy)
    jumps = inner & (np.roll(paths.state, -1) != np.where(paths.to < 0, paths.state, paths.to))
    problem = "jumps: row {row} ends in {end!r}, but row {next} is in {begin!r}"
    _broken(paths, jumps, problem, "Give the next state as the first row's `to`.")


def _check_unknown_times(paths: Sojourns) -> None:
    late, early = np.isnan(paths.start), np.isnan(paths.stop)
    joined = early & ~paths.last & np.roll(late, -1) & (paths.to >= 0)
    remedy = (
        "For a transition at an unknown time, leave out both the stop of the row that it ends and "
        "the start of the next."
    )
    _broken(paths, early & ~joined, "has no stop in row {row}", remedy)
    _broken(paths, late & ~np.roll(joined, 1), "has no start in row {row}", remedy)
    cut = late & (paths.to < 0) & ~paths.last
    _broken(paths, cut, "cuts a sojourn of unknown start in two, after row {row}", "Join its rows.")


def _absorbing(paths: Sojourns, given: Any) -> Flags:
    """[state] Whether it ends a path."""
    size = len(paths.names)
    occupied = np.bincount(paths.state, minlength=size) > 0
    if given is None:
        entries = np.bincount(paths.to[paths.to >= 0], minlength=size)
        ending = np.bincount(paths.to[(paths.to >= 0) & paths.last], minlength=size)
        deadly = np.array([bool(_DEATH.fullmatch(name)) for name in paths.names])
        left = np.bincount(paths.state[paths.to >= 0], minlength=size) > 0
        ends = ~occupied | deadly | ((2 * ending > entries) & (ending > 2) & ~left)
        for name in np.array(paths.names)[~occupied].tolist():
            if _CENSORED.fullmatch(name):
                raise DataError(
                    f"Paths end in {name!r}. If that stands for censoring, say censored={name!r}; "
                    "if it is a state, name the absorbing ones with absorbing=."
                )
    else:
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        found = [find_label(name, paths.names) for name in listed]
        if None in found:
            name = listed[found.index(None)]
            raise DataError(
                f"absorbing names {show(name)!r}, which no path enters."
                f"{arguments.suggestion(name, paths.names)}"
            )
        ends = np.isin(np.arange(size), np.array(found))
    problem = "goes on in {state!r} in row {row}, though that state ends a path"
    remedy = "Remove such rows, or if it does not, name the states that do with absorbing=."
    _broken(paths, ends[paths.state], problem, remedy)
    return ends


def _warn_of_open_ends(paths: Sojourns, ends: Flags) -> tuple[str, ...]:
    unfinished = paths.last & (paths.to >= 0) & ~ends[paths.to]
    if not unfinished.any():
        return ()
    message = (
        f"{count(int(unfinished.sum()), 'path')} end on entering a living state "
        f"({paths.who(unfinished)}), and are taken as censored there. Name the absorbing states "
        "with absorbing= to confirm it."
    )
    return (warn(message),)


def _lengthen(paths: Sojourns, shortest: float) -> Sojourns:
    """Give each sojourn of no length this one, and delay the rest of its path."""
    alone = (paths.stop == paths.entered()[0]) & ((paths.to >= 0) | paths.last)
    added = pd.Series(shortest * alone).groupby(paths.subject).cumsum().to_numpy()
    delay = np.where(paths.first, 0, np.roll(added, 1))
    return paths._replace(start=paths.start + delay, stop=paths.stop + added)


def _in_order(paths: Sojourns, ends: Flags) -> Sojourns:
    """Put the living states first, in the order in which paths tend to reach them."""
    moved = pd.Series(paths.to >= 0).groupby(paths.subject).cumsum().to_numpy()
    visits = np.concatenate([paths.state[paths.first], paths.to[paths.to >= 0]])
    place = np.concatenate([np.zeros(len(paths.ids)), moved[paths.to >= 0]])
    often = np.bincount(visits, minlength=len(ends))
    mean = np.bincount(visits, place, len(ends)) / often
    ordered = with_states(paths, np.lexsort((-often, np.where(ends, 0, mean), ends)))
    return ordered._replace(living=int((~ends).sum()))


def with_states(paths: Sojourns, kept: Indices) -> Sojourns:
    """The paths with only these states, numbered in this order."""
    number = np.full(len(paths.names) + 1, -1, np.int32)
    number[kept] = np.arange(len(kept))
    names = tuple(paths.names[at] for at in kept)
    return paths._replace(names=names, state=number[paths.state], to=number[paths.to])
