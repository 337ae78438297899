"""From answers at visits to a panel: which visits asked what, when they were, and deaths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data.costs.panels.description import describe
from jaxcost.data.costs.panels.panel import Panel, Series
from jaxcost.data.costs.panels.schedule import positions
from jaxcost.data.costs.prices.spending import category_names
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags, Floats, count, show, some

_POSSIBLE, _USUAL = (-5.0, 2.0), (-2.0, 1 + 1e-6)
"""Utilities outside the first range are refused, and outside the second get a warning."""


class Answers(NamedTuple):
    """One question as it was read."""

    kind: str
    category: str | None
    source: str
    """Where it was read from, as in "column 'eq5d'"."""
    asked: Flags
    """[visit]"""
    values: Floats
    """[subject, visit] NaN where there is no answer."""
    counted: Flags | None = None
    """[visit] For a sum of records, which is zero where there are none: whether anyone answered."""


class Visits(NamedTuple):
    """Who was to be seen, and when."""

    ids: pd.Index
    schedule: Floats
    time_unit: str | None
    actual: Floats | None
    """[subject, visit] NaN where it is not known."""
    death: Floats | None

    def first(self, marked: Flags, values: Floats) -> str:
        """Name the first of the marked [subject, visit] answers, and count the others."""
        subject, visit = np.argwhere(marked)[0]
        more = f", with {count(int(marked.sum()) - 1, 'more such value')}" * bool(marked.sum() > 1)
        return (
            f"{values[subject, visit]:.6g} for id {show(self.ids[subject])} at time "
            f"{self.schedule[visit]:g}{more}"
        )


def make_panel(
    visits: Visits,
    answers: list[Answers],
    one_off: list[tuple[str, Floats]],
    asked: Mapping[str, Sequence[float]],
) -> tuple[Panel, list[str]]:
    """The panel of these answers, costs first, and of each subject's costs at the start.

    `asked` is the argument of that name. Any warnings come with the panel.
    """
    when, notes = _times(visits)
    dead = None if visits.death is None else _dead(visits, when, answers)
    costs = [x.category for x in answers if x.kind == "cost"]
    named = category_names([*costs, *(name for name, _ in one_off)])
    for key in asked:
        known = {x for own in answers for x in (own.kind, own.category) if x is not None}
        arguments.choice("Each key of asked", key, sorted(known))
    series, baseline, merged = [], [], dict[tuple[str, str | None], Answers]()
    for own in answers:
        own, doubts = _as_asked(
            visits, dead, own, asked.get(own.category or "", asked.get(own.kind))
        )
        if dead is not None:
            notes += _doubt_last_stretch(visits, dead, own)
            own = _after_death(visits, when, dead, own)
        notes += doubts + (_check_utilities(visits, own) if own.kind == "utility" else [])
        baseline += [own.values[:, :1]] if own.kind == "cost" and own.asked[0] else []
        key_of = own.kind, named[own.category] if own.kind == "cost" else None
        merged[key_of] = _added(visits, merged[key_of], own) if key_of in merged else own
    series += [Series("cost", None, (0,), np.sum(baseline, axis=0))] if baseline else []
    series += [Series("cost", name, None, values[:, None]) for name, values in _summed(one_off)]
    for (kind, category), own in merged.items():
        at = np.flatnonzero(own.asked & ((visits.schedule > 0) | (kind == "utility")))
        series.append(Series(kind, category, tuple(at.tolist()), own.values[:, at]))
    panel = Panel(
        tuple(series),
        tuple(dict.fromkeys(x for x in named.values() if x is not None)),
        tuple(visits.schedule.tolist()),
        visits.time_unit,
        None if visits.actual is None else when,
        visits.death,
        dead,
    )
    return panel._replace(
        methods=describe(panel, any(x.counted is not None for x in answers))
    ), notes


def _summed(parts: list[tuple[str, Floats]]) -> list[tuple[str, Floats]]:
    names = dict.fromkeys(name for name, _ in parts)
    return [(name, np.sum([x for own, x in parts if own == name], axis=0)) for name in names]


def _as_asked(
    visits: Visits, dead: Flags | None, own: Answers, times: Sequence[float] | None
) -> tuple[Answers, list[str]]:
    """With the visits at which it was asked: those stated, or else those that anyone answered."""
    schedule, given, notes = visits.schedule, ~np.isnan(own.values), []
    if times is not None:
        wanted = arguments.non_negative_values("asked", times)
        at, off = positions(schedule, wanted)
        if off.any():
            raise DataError(
                f"asked has {some(wanted[off])}, which is no visit: {some(schedule, most=20)}."
            )
        asked = np.isin(np.arange(len(schedule)), at)
        if (extra := ~asked & (np.nan_to_num(own.values) != 0)).any():
            raise DataError(
                f"There is {visits.first(extra, own.values)} in {own.source}, but asked= leaves "
                "out that visit. Correct the one or the other."
            )
        asked[0] &= given[:, 0].any()
    else:
        answered = given.any(axis=0) if own.counted is None else own.counted
        asked = own.asked & (answered | (dead is not None and dead.all(axis=0)))
        if (empty := own.asked & ~asked & (schedule > 0)).any():
            how = (
                "the next cost covers that time too" if own.kind == "cost" else "its line skips it"
            )
            message = (
                f"Nobody has a value in {own.source} at time {some(schedule[empty])}. It is taken "
                f"as not asked then, so {how}. To confirm that, list the visits that asked it, as "
                f"in asked={{{own.category or own.kind!r}: [{some(schedule[asked], most=20)}]}}."
            )
            notes = [message]
    if not asked[1:].any():
        raise DataError(
            f"There is nothing after baseline in {own.source}. A cost at time 0 is what was spent "
            "before the trial, and is not counted: name a cost of the treatment as one_off=."
            if own.kind == "cost"
            else f"There is nothing after baseline in {own.source}."
        )
    return own._replace(asked=asked), list(map(warn, notes))


def _added(visits: Visits, one: Answers, other: Answers) -> Answers:
    """Two costs of one category. Where either is missing, their sum is."""
    if (one.asked != other.asked)[1:].any():
        times = [some(visits.schedule[1:][x.asked[1:]], most=20) for x in (one, other)]
        raise DataError(
            f"One category has {one.source}, asked at {times[0]}, and {other.source}, asked at "
            f"{times[1]}. Give them a category each, or write 0 where nothing was used."
        )
    return one._replace(values=one.values + other.values)


def _check_utilities(visits: Visits, own: Answers) -> list[str]:
    if not own.asked[0]:
        raise DataError(
            f"There is no utility at time 0 in {own.source}, and QALYs start from it. Give the "
            "baseline visit the time 0. If visits are numbered, give their times with schedule=, "
            "as in {1: 0, 2: 6, 3: 12}."
        )
    if (wild := (own.values < _POSSIBLE[0]) | (own.values > _POSSIBLE[1])).any():
        raise DataError(
            f"There is {visits.first(wild, own.values)} in {own.source}. A utility is 1 in full "
            "health and 0 in death, and can be a little below 0. Rescale the values; or if they "
            "are codes for no answer, name them with missing= in jc.Reader."
        )
    if not (odd := (own.values < _USUAL[0]) | (own.values > _USUAL[1])).any():
        return []
    return [
        warn(
            f"There is {visits.first(odd, own.values)} in {own.source}, above the 1 of full "
            "health or below −2. Such values are used as they are."
        )
    ]


def _times(visits: Visits) -> tuple[Floats, list[str]]:
    """[subject, visit] The actual times. Where one is not known, the schedule stands in."""
    schedule, size = visits.schedule, len(visits.ids)
    if visits.actual is None:
        return np.broadcast_to(schedule, (size, len(schedule))), []
    actual = visits.actual.copy()
    actual[:, 0] = 0
    before = np.fmax.accumulate(actual, axis=1)
    disordered = np.zeros(actual.shape, bool)
    disordered[:, 1:] = actual[:, 1:] <= before[:, :-1]
    if disordered.any():
        raise DataError(
            "A visit is not later than the one before it: the actual time is "
            f"{visits.first(disordered, actual)}. Correct the dates."
        )
    usual = np.nanmedian(actual[:, 1:] / schedule[1:]) if (actual > 0).any() else 1
    if not 0.5 < usual < 2:
        raise DataError(
            f"The actual times are about {usual:.3g} times the scheduled ones. Give both in one "
            "unit, or give the actual ones as dates."
        )
    when = np.where(np.isnan(actual), schedule, actual)
    for subject in np.flatnonzero((np.diff(when) <= 0).any(axis=1)):
        known = ~np.isnan(actual[subject])
        delay = np.interp(schedule, schedule[known], (actual[subject] - schedule)[known])
        when[subject] = schedule + delay
    edges = np.append(schedule, 2 * schedule[-1] - schedule[-2])
    astray = (actual <= np.append(-np.inf, schedule[:-1])) | (actual >= edges[1:])
    message = (
        "A visit is off its schedule by a whole interval or more: the actual time is {}. It is "
        "used as it is, so check the date."
    )
    return when, [warn(message.format(visits.first(astray, actual)))] if astray.any() else []


def _dead(visits: Visits, when: Floats, answers: list[Answers]) -> Flags:
    """[subject, visit] A subject who gave a utility on the day of their death was still alive."""
    assert visits.death is not None
    dead = reaches(when, visits.death[:, None])
    for own in (x for x in answers if x.kind == "utility"):
        dead &= ~(reaches(visits.death[:, None], when) & (np.nan_to_num(own.values) != 0))
    return dead


def _doubt_last_stretch(visits: Visits, dead: Flags, own: Answers) -> list[str]:
    """Where some who died have a cost for their last stretch, a blank is unlikely to be zero."""
    if own.kind != "cost" or own.counted is not None:
        return []
    later = own.asked & (visits.schedule > 0)
    died = np.flatnonzero(dead[:, later][:, -1])
    last = own.values[:, later][died, dead[:, later][died].argmax(axis=1)]
    if not (np.isnan(last).any() and np.nan_to_num(last).any()):
        return []
    message = (
        f"Some who died have a cost between their last visit and death in {own.source}, but for id "
        f"{some(visits.ids[died[np.isnan(last)]])} it is blank, and counts as zero. Fill it in, "
        "with 0 to confirm that."
    )
    return [warn(message)]


def _after_death(visits: Visits, when: Floats, dead: Flags, own: Answers) -> Answers:
    """With zeros after death. The first visit after it may hold the cost of the last stretch."""
    assert visits.death is not None
    asked, barred = np.flatnonzero(own.asked), dead.copy()
    if own.kind == "cost":
        barred[:, asked[0]] = False
        barred[:, asked[1:]] = ~reaches(visits.death[:, None], when[:, asked[:-1]])
    if (late := barred & own.asked & (np.nan_to_num(own.values) != 0)).any():
        early = " If the visit came before its scheduled time, give its date with actual=."
        raise DataError(
            f"There is {visits.first(late, own.values)} in {own.source}, but that subject died at "
            f"{visits.death[late.any(axis=1)][0]:g}. Correct the one or the other."
            f"{early if visits.actual is None else ''}"
        )
    return own._replace(values=np.where(dead & np.isnan(own.values), 0, own.values))
