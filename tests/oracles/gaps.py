"""Yee (2014), §2.2.2 and §2.6, in plain NumPy."""

import numpy as np


def joint(histories, time, limit, corrected=True):
    """G(time, limit) and each subject's influence. A history is (gaps, costs, follow-up).

    The appendix's influence of S treats hazards as continuous. `corrected` divides each jump by
    one minus the hazard, which makes it exact; the two differ by terms that vanish with n.
    """
    points = np.unique([gap for gaps, _, _ in histories for gap in gaps if gap <= time])
    risk, mass, cheap = np.zeros((3, len(histories), len(points)))
    for i, (gaps, costs, end) in enumerate(histories):
        for gap, cost in zip(gaps, costs, strict=True):
            risk[i] += (gap >= points) / len(gaps)
            mass[i] += (gap == points) / len(gaps)
            cheap[i] += (gap == points) * (cost <= limit) / len(gaps)
        if len(gaps) == 0:
            risk[i] = end >= points
    at_risk = risk.mean(axis=0)
    hazard, marked = mass.mean(axis=0) / at_risk, cheap.mean(axis=0) / at_risk
    before = np.append(1, np.cumprod(1 - hazard))[:-1]
    of_marked = (cheap - risk * marked) / at_risk
    jumps = (risk * hazard - mass) / at_risk / (1 - hazard * corrected)
    of_survival = before * (np.cumsum(jumps, axis=1) - jumps)
    return before @ marked, of_marked @ before + of_survival @ marked
