"""Schedules and rates since entry, path by path and day by day, in plain NumPy."""

import numpy as np


def stays(laws, clock, subjects, horizon, seed):
    """Simulated stays, as arrays of subject, state, entry and exit. All start in the first state.

    `laws` maps (from, to) to a Weibull's rate and shape, and perhaps its log hazard ratio for each
    unit of the stay before.
    """
    rng, living = np.random.default_rng(seed), list(dict.fromkeys(a for a, _ in laws))
    who, found = np.arange(subjects), []
    state, now, before = np.zeros(subjects, int), np.zeros(subjects), np.zeros(subjects)
    while len(who):
        leaves, to = np.full(len(who), np.inf), np.full(len(who), -1)
        origin = now if clock == "forward" else 0 * now
        for (a, b), (rate, shape, *slope) in laws.items():
            needed = rng.exponential(size=len(who)) * np.exp(-sum(slope) * before)
            time = now - origin + ((rate * origin) ** shape + needed) ** (1 / shape) / rate
            sooner = (state == living.index(a)) & (time < leaves)
            leaves[sooner], to[sooner] = time[sooner], living.index(b) if b in living else -1
        found.append((who, state, now, leaves))
        on = (to >= 0) & (leaves < horizon)
        who, state, now, before = who[on], to[on], leaves[on], (leaves - now)[on]
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def scheduled(entry, leaves, horizon, discount, every, times=np.inf):
    """The discounted number of payments in each stay: a geometric series."""
    made = np.minimum(np.ceil((np.minimum(leaves, horizon) - entry) / every), times)
    return (
        np.exp(-discount * entry) * np.expm1(-discount * every * made) / np.expm1(-discount * every)
    )


def between(entry, leaves, horizon, discount, start, stop):
    """The discounted time in each stay from `start` to `stop` after entry."""
    a, b = (np.minimum(entry + x, np.minimum(leaves, horizon)) for x in (start, stop))
    return (np.exp(-discount * a) - np.exp(-discount * b)) / discount


def by_day(table, clock, horizon):
    """For each state, [day, days since entry] the chance of being there after that day's moves.

    The hazards are Nelson and Aalen's, from a table of stays in whole days. All start as the first.
    """
    names = list(table["state"].unique())
    origin = 0 * table["start"] if clock == "forward" else table["start"]
    begins, ends = table["start"] - origin, table["stop"] - origin
    hazard = {}
    for (a, b), moves in table.dropna(subset="to").groupby(["state", "to"]):
        own, days = table["state"] == a, range(horizon + 1)
        at_risk = [(own & (begins < day) & (ends >= day)).sum() for day in days]
        hazard[a, b] = np.array([(ends[moves.index] == day).sum() for day in days])
        hazard[a, b] = hazard[a, b] / np.maximum(at_risk, 1)
    there = {name: np.zeros((horizon, horizon)) for name in names}
    there[names[0]][0, 0] = 1
    for day in range(1, horizon):
        for name in names:
            there[name][day, 1:] = there[name][day - 1, :-1]
        for (a, b), steps in hazard.items():
            moving = there[a][day - 1, :-1] * (steps[day] if clock == "forward" else steps[1:-1])
            there[a][day, 1:] -= moving
            if b in there:
                there[b][day, 0] += moving.sum()
    return there
