"""Yee's Table 2.1, one replicate at a time: `python -m simulations.plain.gaps`.

It prints the variance of the estimates, and the mean of two estimates of it: from the exact
influence function, and from the appendix's, which treats the hazard as continuous.
"""

import numpy as np

TIMES, MARKS = np.array([1, 2]), np.array([0.25, 0.5, 0.75, 1])


def one_trial(rng, c, n):
    """[(estimate, exact variance, appendix's variance), time, mark], with follow-up fixed at 2."""
    x, (u, v) = rng.random((n, 1)), rng.random((2, n, 12))
    alpha = np.exp((c or 1e-6) * x)
    r = alpha**u + (alpha - alpha**u) * v
    gap, mark = (
        2 * (-np.log(1 - u) / x) ** (1 / 1.5),
        np.log(r / (r + (1 - alpha) * v)) / np.log(alpha),
    )
    who, which = np.nonzero(gap.cumsum(axis=1) <= 2)
    order = np.argsort(gap[who, which])
    who, gap, mark = who[order], gap[who, which][order], mark[who, which][order]

    mass = (np.arange(n)[:, None] == who) / np.bincount(who, minlength=n)[who]
    risk = 1 - (mass.cumsum(axis=1) - mass)
    at_risk = risk.mean(axis=0)
    hazard = mass.mean(axis=0) / at_risk
    before = np.append(1, np.cumprod(1 - hazard))[:-1]
    counted = ((gap[:, None, None] <= TIMES[:, None]) & (mark[:, None, None] <= MARKS)).reshape(
        len(gap), -1
    )
    jumps = (mass - risk * hazard) / at_risk
    found = [(before * hazard) @ counted]
    for steps in (jumps / (1 - hazard), jumps):
        scores = (before * (jumps - hazard * (steps.cumsum(axis=1) - steps))) @ counted
        found.append((scores**2).sum(axis=0) / n**2)
    return np.reshape(found, (3, len(TIMES), -1))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for c, n in ((-10, 200), (-10, 400), (0, 200), (10, 200)):
        trials = np.array([one_trial(rng, c, n) for _ in range(4000)])
        print(f"c={c}, n={n}; t=1 then t=2; variances × 100,000")
        print("  mean × 1,000  ", (1e3 * trials[:, 0].mean(axis=0)).round(1).ravel())
        print("  empirical     ", (1e5 * trials[:, 0].var(axis=0)).round(1).ravel())
        for at, name in ((1, "exact         "), (2, "appendix's    ")):
            print(f"  {name}", (1e5 * trials[:, at].mean(axis=0)).round(1).ravel())
