"""The rows of a cost regression: amounts, each with the time by which it is fully seen."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.costs.amounts import amounts_of
from jaxcost.data.costs.arms import Arm, Costs
from jaxcost.data.costs.followed_subjects import Followed, follow_costs, follow_paths
from jaxcost.data.costs.settings import CostSettings, life_until
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError, warn
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.cells import replaced
from jaxcost.tables.checks.running_totals import sum_doubts
from jaxcost.tables.columns import Flags, Floats, Indices, one_label, some
from jaxcost.tables.later import LaterColumns, with_columns
from jaxcost.tables.options import listed

TIME, INTERVAL = "time", "interval"
MOST_ROWS = 50_000_000


class CostRows(NamedTuple):
    """Rows in the order of subjects and of time. Each block is a regression of its own."""

    kind: str
    """"total", "by_interval", "pooled", "transition", "sojourn" or "plain"."""
    followed: Followed
    frame: pd.DataFrame
    subject: Indices
    amount: Floats
    """[block, row]"""
    time: Floats
    seen: Flags
    clocks: tuple[str, ...] = ()
    """The columns that hold the row's time."""
    length: Floats | None = None
    """[row] Of a sojourn, whose amount is a rate."""
    covers: tuple[str, ...] = ()
    """The transitions or the states that the rows are of."""
    span: Floats | None = None
    """[row] The sojourn's whole length, over which its rate is known. `time` is its middle."""
    shadowed: tuple[str, ...] = ()
    """The data's own columns that were replaced by those of the cost's time and state."""
    source: Costs | Sojourns | LaterColumns | None = None
    """What holds the columns that were left unread."""

    def with_columns(self, names: Collection[Any]) -> tuple[pd.DataFrame, Followed]:
        """`frame` with any of these columns that were left unread, and `followed` to judge them."""
        source, followed = self.source, self.followed
        if source is None or isinstance(source, LaterColumns):
            return with_columns(self.frame, source, names), followed
        if source.later is None:
            return self.frame, followed
        if isinstance(source, Sojourns):
            more = follow_paths(source.with_columns(names), np.inf)
            frame = with_columns(self.frame, source.later, names)
        else:
            more = follow_costs(source.with_columns(names), np.inf)
            new = more.frame.loc[:, ~more.frame.columns.isin(self.frame.columns)].iloc[self.subject]
            frame = replaced(self.frame, dict(new.items()))
        return frame, followed._replace(frame=more.frame, varying=more.varying)


def by_interval(arm: Arm, settings: CostSettings, outcome: str) -> Floats:
    """[interval, subject] The "cost" or "effect" seen in each interval, or up to the horizon."""
    ends = settings.intervals or (settings.horizon,)
    until = np.minimum(arm.time, np.array(ends)[:, None])
    if outcome == "cost" or settings.effect == "qaly":
        records, rate = amounts_of(arm, settings, outcome)
        if settings.totals == "within_horizon":
            records = records._replace(stop=records.start)
        so_far = np.array([accrual.accrued(records, end, rate) for end in until])
    elif settings.effect == "life":
        so_far = life_until(settings, until)
    else:
        so_far = np.zeros(until.shape)
        so_far[-1] = ~(arm.event & reaches(settings.horizon, arm.time))
    return np.diff(so_far, axis=0, prepend=0)


def interval_times(followed: Followed, settings: CostSettings) -> tuple[Floats, Flags]:
    """[interval, subject] When each amount is complete, and whether that is seen."""
    ends = np.array(settings.intervals or [settings.horizon])[:, None]
    return np.minimum(followed.end, ends), followed.complete | reaches(followed.end, ends)


def subject_rows(
    data: Costs, settings: CostSettings, mix: dict[str, float], pooled: bool
) -> CostRows:
    """Totals or amounts by interval, of the "cost" and "effect" times their entries in `mix`."""
    data = data.with_columns([TIME, INTERVAL])
    followed = follow_costs(data, settings.horizon)
    frame, subject = followed.frame, np.arange(len(followed.end))
    if len(subject) * len(settings.intervals or [0]) > MOST_ROWS:
        raise DataError(f"Subjects times intervals is over {MOST_ROWS:,}. Use fewer intervals.")
    time, seen = interval_times(followed, settings)
    amount: Any = np.zeros(time.shape)
    for arm in data.arms:
        amount[:, arm.members] = sum(by * by_interval(arm, settings, x) for x, by in mix.items())
    if settings.intervals is None:
        clocks = tuple(dict.fromkeys([frame.columns[0], *([] if TIME in frame else [TIME])]))
        frame = frame.assign(**dict.fromkeys(clocks[1:], followed.end))
        return CostRows("total", followed, frame, subject, amount, time, seen, clocks, source=data)
    if not pooled:
        return CostRows("by_interval", followed, frame, subject, amount, time, seen, source=data)
    subject = np.repeat(subject, len(amount))
    amount, time, seen = amount.T.reshape(1, -1), time.T.reshape(1, -1), seen.T.reshape(1, -1)
    shadowed = tuple(x for x in (TIME, INTERVAL) if x in frame.columns[1:])
    frame, clocks = with_intervals(frame, settings.intervals), (TIME, INTERVAL)
    found = CostRows("pooled", followed, frame, subject, amount, time, seen, clocks)
    return found._replace(shadowed=shadowed, source=data)


def with_intervals(frame: pd.DataFrame, ends: tuple[float, ...]) -> pd.DataFrame:
    """Each row once per interval, with the interval's number and the time at which it ends."""
    number = np.tile(np.arange(len(ends)), len(frame))
    repeated = frame.iloc[np.repeat(np.arange(len(frame)), len(ends))]
    return repeated.assign(**{INTERVAL: number + 1, TIME: np.array(ends)[number]})


def path_rows(
    paths: Sojourns, horizon: float, cost: str, transitions: Any, states: Any
) -> CostRows:
    """The costs of transitions up to the horizon; or with `states`, the rates of cost in them."""
    if (unknown := np.isnan(paths.stop)).any():
        raise DataError(f"A cost regression needs every time, but {paths.who(unknown)} lacks one.")
    if transitions is not None and states is not None:
        raise DataError("Give transitions or states, not both: they need a regression each.")
    if any(isinstance(x, list | tuple) and not x for x in (transitions, states)):
        raise DataError("The list of transitions or states is empty. Name some, or leave it out.")
    followed, (graph, move) = follow_paths(paths, horizon), paths.transitions()
    followed = followed._replace(outcomes=(*followed.outcomes, cost))
    names, stop = np.array(paths.names), np.minimum(paths.stop, horizon)
    if states is None:
        every = range(len(graph.graph.source))
        chosen = [graph.find_transition(x, "transitions") for x in _pairs(transitions)]
        chosen = list(every) if transitions is None else chosen
        keep = np.isin(move, chosen) & reaches(horizon, paths.stop)
        titles = np.array([graph.transition(at) for at in every])
        covers = tuple(map(graph.transition, chosen))
        added = {"transition": titles[move[keep]], "to": names[paths.to[keep]], TIME: stop[keep]}
        present = np.isin(chosen, move[keep])
    else:
        named = list(graph.living) if states is True else listed(states)
        chosen = [graph.find(name, "states") for name in named]
        # A row that ends in censoring is not complete. One that is followed by another is.
        complete = (paths.to >= 0) | ~paths.last | reaches(paths.stop, horizon)
        keep = np.isin(paths.state, chosen) & complete & ~reaches(paths.start, horizon)
        covers, added = tuple(names[chosen].tolist()), {TIME: (paths.start + paths.stop)[keep] / 2}
        present = np.isin(chosen, paths.state[keep & (stop > paths.start)])
    if not present.all():
        raise DataError(
            f"No complete cost of {some(np.array(covers)[~present])} is seen by the horizon. Leave "
            "it out with transitions= or states=."
        )
    if paths.per_patient and (np.diff(paths.subject[keep]) == 0).any():
        raise DataError(
            f"The table has one row per patient, so column {cost!r} would be counted for each of "
            "their sojourns. Name the one transition or state that it is the cost of."
        )
    amount = columns.numbers(paths.frame[keep], cost)[None]
    added["state"] = names[paths.state[keep]]
    frame = paths.frame[keep].assign(**added)
    shadowed = tuple(x for x in added if x in paths.frame and paths.roles.get(x) != x)
    # A row that is cut with no move is known to be complete only if follow-up goes on after it.
    goes_on = (paths.to < 0) & ~reaches(paths.stop, horizon)
    time = np.where(goes_on, stop * (1 + 2 * TIME_TOLERANCE), stop)[None, keep]
    subject, seen = paths.subject[keep], np.ones(amount.shape, bool)
    found = CostRows("transition", followed, frame, subject, amount, time, seen, (TIME,))
    found = found._replace(covers=covers, shadowed=shadowed, source=paths)
    if states is None:
        return found
    whole, length = (paths.stop - paths.start)[keep], (stop - paths.start)[keep]
    if (instant := (whole == 0) & (amount[0] != 0)).any():
        raise DataError(
            f"column {cost!r} gives a cost to a sojourn of length zero in "
            f"{columns.rows(frame, instant)}, which has no rate. Move it to the transition."
        )
    rate, seen = amount / np.where(whole > 0, whole, 1), length[None] > 0
    return found._replace(kind="sojourn", amount=rate, seen=seen, length=length, span=whole)


def _pairs(given: Any) -> tuple[Any, ...]:
    """The transitions that were named. A tuple of states is one, and not a list of them."""
    single = isinstance(given, tuple) and not any(isinstance(x, tuple | list) for x in given)
    return (given,) if single else listed(given)


def warn_of_totals(frame: pd.DataFrame, cost: str, subject: Indices) -> tuple[str, ...]:
    """Warn if rows hold their subject's total, or that so far. Unused rows may hold no cost."""
    series = pd.to_numeric(columns.column(frame, cost), errors="coerce")
    amount = series.to_numpy(float, na_value=np.nan)
    return tuple(map(warn, sum_doubts(cost, subject, amount)))


def plain_rows(frame: pd.DataFrame, cost: str, id: str | None) -> CostRows:
    """Uncensored amounts. Each row is a subject, unless `id` joins them."""
    columns.require_rows(frame)
    subjects, subject = frame, np.arange(len(frame))
    if id is not None:
        roster = Roster(frame, id)
        order = np.argsort(roster.subject, kind="stable")
        subjects, subject = frame.iloc[roster.first].set_axis(roster.ids), roster.subject[order]
        frame = frame.iloc[order]
    size, amount = len(subjects), columns.numbers(frame, cost)[None]
    followed = Followed(subjects, np.zeros(size), np.ones(size, bool), one_label(size))
    return CostRows("plain", followed, frame, subject, amount, 0 * amount, amount == amount)
