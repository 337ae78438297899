"""Pradhan's formulas in plain NumPy, written for clarity and not for speed.

An illness-death sample is a frame with the first sojourn `x`, how it `ends` (0 censored, 1 ill,
2 dead), the second sojourn `y`, and whether that ended `dead`.
"""

import numpy as np
import pandas as pd
from scipy import integrate, stats


def hypoexponential(rates, q):
    """(2.7): the survival of a sum of exponentials with distinct rates."""
    return sum(
        np.exp(-own * q) * np.prod([other / (other - own) for other in rates if other != own])
        for own in rates
    )


def progressive(onward, dying, utilities, q):
    """§2.3.2: each state leads to the next at the rate `onward`, and to death at
    the rate `dying`.
    """
    leaving = np.add(onward, dying)
    reached = np.append(1, np.cumprod(np.divide(onward, leaving)))
    rates = leaving / utilities
    return sum(
        reached[m] * dying[m] / leaving[m] * hypoexponential(rates[: m + 1], q)
        for m in range(len(rates))
    )


def competing(onset, direct, dying, utilities, q):
    """(2.5) and (2.11), and §2.4.2 with its slip mended."""
    total, (w0, *others) = sum(onset) + direct, utilities
    well = np.exp(-total * q / w0)
    return well + sum(
        a / (total - d * w0 / w) * (np.exp(-d * q / w) - well)
        for a, d, w in zip(onset, dying, others, strict=True)
    )


def two_gammas(first, second, q):
    """Result 2.8.1: the survival of a sum of two gammas, each (shape, rate)."""
    a, b = (stats.gamma(shape, scale=1 / rate) for shape, rate in (first, second))
    if second[0] == 0:
        return a.sf(q)
    return a.sf(q) + integrate.quad(lambda x: a.pdf(x) * b.sf(q - x), 0, q, epsabs=1e-13)[0]


def reversible(onset, direct, recovery, dying, utilities, q):
    """(2.13) and (2.14)."""
    well, ill = onset + direct, recovery + dying
    a, b, loop = well / utilities[0], ill / utilities[1], onset * recovery / well / ill
    return sum(
        loop**v
        * (
            onset * dying / well / ill * two_gammas((v + 1, a), (v + 1, b), q)
            + direct / well * two_gammas((v + 1, a), (v, b), q)
        )
        for v in range(int(np.log(1e-12) / np.log(loop)) + 1)
    )


def simulated_paths(laws, initial, subjects, forward=False):
    """Whole paths as a frame of sojourns, under Weibull laws {(from, to): (rate, shape)}.

    A third number is the dependence on the sojourn before.
    """
    rng, rows = np.random.default_rng(5), []
    ids, state, time = np.arange(subjects), np.full(subjects, initial, object), np.zeros(subjects)
    before = np.zeros(subjects)
    while len(ids):
        stop, to = np.full(len(ids), np.inf), state.copy()
        for (source, target), (rate, shape, *slope) in laws.items():
            begun, needed = time * forward, rng.exponential(size=len(ids))
            needed *= np.exp(-sum(slope) * before)
            end = ((rate * begun) ** shape + needed) ** (1 / shape) / rate
            end += time - begun
            first = (state == source) & (end < stop)
            stop[first], to[first] = end[first], target
        rows.append(pd.DataFrame({"id": ids, "start": time, "stop": stop, "state": state}))
        alive = np.isin(to, [source for source, _ in laws])
        ids, state, time, before = ids[alive], to[alive], stop[alive], (stop - time)[alive]
    return pd.concat(rows)


def simulated_qal(table, utilities):
    return np.bincount(
        table["id"], (table["stop"] - table["start"]) * table["state"].map(utilities)
    )


def illness_death(table):
    """The sample from one row per sojourn in "well" and "ill"."""
    well, ill = (table[table["state"] == name].set_index("id") for name in ("well", "ill"))
    found = pd.DataFrame(
        {"x": well["stop"], "ends": well["to"].map({"ill": 1, "dead": 2}).fillna(0)}
    )
    found["y"] = (ill["stop"] - ill["start"]).reindex(found.index, fill_value=0)
    return found.assign(dead=(ill["to"] == "dead").reindex(found.index, fill_value=False))


def kaplan_meier(time, event, at, weights=None, strictly=False, events_first=False):
    """With `events_first`, those who are not counted leave the risk set before those who are."""
    time, event, survival = np.asarray(time), np.asarray(event), np.ones(np.shape(at))
    weights = np.ones(len(time)) if weights is None else weights
    for u in np.unique(time[event]):
        now = weights[(time == u) & event].sum()
        risk = now + weights[time > u].sum() if events_first else weights[time >= u].sum()
        survival = survival * np.where(u < at if strictly else u <= at, 1 - now / risk, 1)
    return survival


def plug_in(sample, w, q, z=None, betas=(0, 0, 0), information=(1, 1, 1), profile=0):
    """(5.6) with its variance (5.9); or with one covariate `z`, (6.7) and (6.10)."""
    ill = (sample["ends"] == 1).to_numpy()
    x, y = sample["x"].to_numpy(), sample["y"].to_numpy()[ill]
    own = np.zeros(len(x)) if z is None else np.asarray(z)
    parts = [(x, ill, own), (x, sample["ends"] == 2, own), (y, sample["dead"][ill], own[ill])]
    u, v = np.unique(x), np.unique(y)
    steps, sums, centred = [], [], []
    for (time, event, covariate), beta, grid in zip(parts, betas, (u, u, v), strict=True):
        risks = (time >= grid[:, None]) * np.exp(beta * (covariate - profile))
        sums.append(risks.sum(axis=1))
        steps.append(((time == grid[:, None]) & np.asarray(event)).sum(axis=1) / sums[-1])
        centred.append(profile - risks @ covariate / sums[-1])
    within = w[0] * u <= q
    well = np.cumprod(1 - np.minimum(steps[0] + steps[1], 1))
    before, staying = np.append(1, well[:-1]), np.append(1, well)[within.sum()]
    reach = w[0] * u[:, None] + w[1] * v <= q
    lasts = np.prod(1 - np.minimum(steps[2], 1) * reach, axis=1) * within
    mass = before * steps[0] * lasts
    later = np.cumsum(mass[::-1])[::-1] - mass
    slopes = [
        (before * lasts - later - staying) * within,
        -(later + staying) * within,
        -mass @ reach,
    ]
    variance = sum(np.sum(h**2 * a / s) for h, a, s in zip(slopes, steps, sums, strict=True))
    if z is not None:
        terms = zip(slopes, steps, centred, information, strict=True)
        variance += sum(np.sum(h * a * c) ** 2 / i for h, a, c, i in terms)
    return staying + mass.sum(), variance


def zhao_tsiatis(table, utilities, q):
    """§1.7: the simple and the improved estimate, and the improved one's variance."""
    table = table.assign(u=table["state"].map(utilities))
    paths = [rows[["start", "stop", "u"]].to_numpy() for _, rows in table.groupby("id")]
    dead = (table.groupby("id")["to"].last() == "dead").to_numpy()

    def accrued(path, t):
        return np.sum(path[:, 2] * np.clip(t - path[:, 0], 0, path[:, 1] - path[:, 0]))

    time, passed = [], []
    for path, died in zip(paths, dead, strict=True):
        over = [row for row in path if accrued(path, row[1]) > q]
        about_to = not died and accrued(path, np.inf) == q and path[-1, 2] > 0
        passed.append(bool(over) or about_to)
        time.append(
            over[0][0] + (q - accrued(path, over[0][0])) / over[0][2] if over else path[-1, 1]
        )
    time, passed, n = np.array(time), np.array(passed), len(paths)
    lost = ~passed & ~dead
    weight = passed / kaplan_meier(time, lost, time, strictly=True, events_first=True)
    top = bottom = correction = cost = 0.0
    for i in np.flatnonzero(lost):
        u = time[i]
        k, risk = kaplan_meier(time, lost, u, events_first=True), (time > u) | (lost & (time == u))
        if k == 0:
            continue
        e = np.array([accrued(path, u) for path in paths])
        e -= e[risk].mean()
        top += np.sum((weight * e)[risk]) / risk.sum() / k
        bottom += np.sum(e[risk] ** 2) / risk.sum() / k**2
        correction += e[i] / k
        share = weight[time > u].sum() * k / (time > u).sum()
        cost += share * (1 - share) / k**2
    slope = top / bottom if bottom > 1e-12 else 0
    improved = weight.mean() + slope * correction / n
    return weight.mean(), improved, (improved * (1 - improved) + (cost - slope * top) / n) / n


def _uncensored(sample, at, strictly):
    dead = sample["dead"] | (sample["ends"] == 2)
    return kaplan_meier(sample["x"] + sample["y"], ~dead, at, strictly=strictly, events_first=True)


def lin_sun_ying(sample, w, q):
    """(5.20) and (5.21)."""
    moved = sample[(sample["ends"] > 0) & (w[0] * sample["x"] <= q)]
    x, needed = moved["x"].to_numpy(), (q - w[0] * moved["x"].to_numpy()) / w[1]
    lasts = moved["y"].to_numpy() > needed
    later = 1 / _uncensored(sample, (x + needed)[lasts], False)
    return 1 - (np.sum(1 / _uncensored(sample, x, True)) - later.sum()) / len(sample)


def wang_wells(sample, w, q):
    """(5.22), and (5.23) with its signs mended."""
    moved = sample[sample["ends"] > 0]
    x, y = moved["x"].to_numpy(), moved["y"].to_numpy()
    dead = (moved["dead"] | (moved["ends"] == 2)).to_numpy()

    def joint(a, b, closed):
        among, value = (x >= a) if closed else (x > a), 1.0
        for v in np.unique(y[among & dead & (y <= b)]):
            risk = among & (y >= v)
            weight = 1 / _uncensored(sample, x[risk] + v, True)
            value *= 1 - weight[(dead & (y == v))[risk]].sum() / weight.sum()
        return value * kaplan_meier(sample["x"], sample["ends"] > 0, a, strictly=closed)

    ends = [(a, (q - w[0] * a) / w[1]) for a in np.unique(x[w[0] * x <= q])]
    first = kaplan_meier(sample["x"], sample["ends"] > 0, q / w[0])
    return first + sum(joint(a, b, True) - joint(a, b, False) for a, b in ends)


def em_estimate(sample, unknown, w, q, iterations=400):
    """§5.6.3 and (5.2), for a sample with no direct deaths whose `unknown` rows give only x + y."""
    known, hidden = sample[~unknown], sample[unknown]
    support = np.unique(known["x"][known["ends"] == 1])
    pairs = [
        (i, a, row.x + row.y - a, row.dead)
        for i, row in enumerate(hidden.itertuples())
        for a in support[support < row.x + row.y]
    ]
    who, a, b, dead = map(np.array, zip(*pairs, strict=True))
    ill = known[known["ends"] == 1]
    first = np.append(known["x"], a), np.append(known["ends"] == 1, np.ones(len(a), bool))
    second = np.append(ill["y"], b), np.append(ill["dead"], dead)

    def curve(data, at, share, strictly=False):
        weights = np.append(np.ones(len(data[0]) - len(share)), share)
        return kaplan_meier(*data, at, weights, strictly)

    share = 1 / np.bincount(who)[who]
    for _ in range(iterations):
        mass = curve(first, a, share, True) - curve(first, a, share)
        after = curve(second, b, share)
        chance = mass * np.where(dead, curve(second, b, share, True) - after, after)
        share = np.maximum(chance / np.bincount(who, chance)[who], 1e-200)
    x = support[w[0] * support <= q]
    mass = curve(first, x, share, True) - curve(first, x, share)
    return curve(first, q / w[0], share) + mass @ curve(second, (q - w[0] * x) / w[1], share)
