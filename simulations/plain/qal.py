"""Pradhan's simulations in plain NumPy, one replicate at a time: `python -m simulations.plain.qal`.

It gives the figures in the tables' notes, and is the peer of the benchmark.
"""

import numpy as np

from simulations import harness


def draw(rng, laws, censoring, n):
    """Each of state, start, stop and to is [subject, sojourn]; −1 marks no state and no move."""
    state, start, end = np.zeros(n, int), np.zeros(n), rng.exponential(1 / censoring, n)
    laws = {tuple(map(int, pair.split())): law for pair, law in laws.items()}
    death, columns = max(to for _, to in laws), []
    while (state >= 0).any():
        stop, to = np.where(state >= 0, end, start), np.full(n, -1)
        for (source, target), law in laws.items():
            time = start + rng.weibull(law.get("shape", 1), n) / law["rate"]
            first = (state == source) & (time < stop)
            stop, to = np.where(first, time, stop), np.where(first, target, to)
        columns.append((state, start, stop, to))
        state, start = np.where(to == death, -1, to), stop
    return [np.column_stack(part) for part in zip(*columns, strict=True)]


def _kaplan_meier(time, event):
    order = np.argsort(time)
    hazard = event[order] / np.arange(len(time), 0, -1)
    return order, np.append(1, np.cumprod(1 - hazard))


def plug_in(paths, utilities, q, keep=True):
    """(5.6). Unless it is to `keep` it, the mass beyond the last observation dies there."""
    _, start, stop, to = paths
    ill, x = to[:, 0] == 1, stop[:, 0]
    y = (stop - start)[ill, -1]
    (first, well), (second, after) = (
        _kaplan_meier(x, to[:, 0] > 0),
        _kaplan_meier(y, to[ill, -1] > 0),
    )
    mass, x = -np.diff(well) * ill[first], x[first]
    if not keep:
        well[-1] = after[-1] = 0
    rest = q[:, None] - utilities[0] * x
    lasts = after[np.searchsorted(y[second], rest / utilities[1], side="right")]
    return well[np.searchsorted(x, q / utilities[0], side="right")] + (lasts * (rest >= 0)) @ mass


def zhao_tsiatis(paths, utilities, q):
    """The improved estimate of §1.7, from a table of each subject's QAL at each censoring time."""
    state, start, stop, to = paths
    pace, end = np.append(utilities, 0)[state], stop[:, -1]
    dead = (to == len(utilities)).any(axis=1)
    gained = np.cumsum(pace * (stop - start), axis=1)
    censored = np.flatnonzero(~dead)
    censored = censored[np.argsort(end[censored])]
    accrued = sum(
        pace[:, k] * np.clip(end[censored, None] - start[:, k], 0, stop[:, k] - start[:, k])
        for k in range(pace.shape[1])
    )
    found, subject = [], np.arange(len(end))
    for at in q:
        passed, k = gained[:, -1] > at, (gained > at).argmax(axis=1)
        speed = np.where(passed, pace[subject, k], 1)
        time = np.where(passed, stop[subject, k] - (gained[subject, k] - at) / speed, end)
        lost = ~passed[censored]
        u, e = end[censored[lost]], accrued[lost]
        risk = time >= u[:, None]
        size = risk.sum(axis=1)
        curve = np.append(1, np.cumprod(1 - 1 / size))
        weight = np.divide(1, curve[np.searchsorted(u, time)], where=passed, out=np.zeros(len(end)))
        inverse = np.divide(1, curve[1:], where=curve[1:] > 0, out=np.zeros(len(u)))
        e = (e - ((e * risk).sum(axis=1) / size)[:, None]) * risk
        top, bottom = e @ weight @ (inverse / size), (e * e).sum(axis=1) @ (inverse**2 / size)
        correction = e[np.arange(len(u)), censored[lost]] @ inverse
        found.append(
            (weight.sum() + (top / bottom if bottom > 1e-12 else 0) * correction) / len(end)
        )
    return np.array(found)


def study(panel, n, replicates, estimators, seed=0):
    """[replicate, estimator, q]"""
    rng, q = np.random.default_rng(seed), np.array(panel["q"], float)
    utilities = np.array(list(panel["utilities"].values()), float)
    samples = (draw(rng, panel["laws"], panel["censoring"], n) for _ in range(replicates))
    return np.array(
        [[estimate(paths, utilities, q) for estimate in estimators] for paths in samples]
    )


def main(replicates=4000):
    for name in ("4.5", "4.12", "4.13", "5.1", "5.5"):
        design = harness.tables()[f"pradhan-{name}"]["design"]
        estimators = {"ZT": zhao_tsiatis}
        if name.startswith("5"):
            estimators |= {"NP": plug_in, "NP, tail dead": lambda *x: plug_in(*x, keep=False)}
        for panel in (design | own for own in design.get("panels", [{}])):
            for n in panel["subjects"]:
                draws = study(panel, n, replicates, estimators.values())
                print(f"Table {name} {panel.get('name', '')} n={n}, q={panel['q']}")
                for label, own in zip(estimators, draws.swapaxes(0, 1), strict=True):
                    print(
                        f"  {label}: mean {own.mean(axis=0).round(3)}, SSE "
                        f"{own.std(axis=0).round(3)}"
                    )


if __name__ == "__main__":
    main()
