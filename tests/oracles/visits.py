"""Wang's (2014) estimators, straight from the three tables, in plain NumPy. Ties are Breslow's."""

import numpy as np
from scipy import optimize


class Cohort:
    def __init__(self, subjects, visits, stays):
        self.subjects = subjects
        self.visits = [
            np.sort(visits.loc[visits["id"] == id, "day"].to_numpy()) for id in subjects["id"]
        ]
        self.stays = [
            stays.loc[stays["id"] == id, ["start", "stop"]].to_numpy() for id in subjects["id"]
        ]
        self.end = subjects["end"].to_numpy()

    def at_risk(self, i, t):
        return 0 < t <= self.end[i] and not any(a < t < b for a, b in self.stays[i])

    def risk_sets(self, clock, stratum):
        """Per event: its subject, its time on the clock, and the subjects at risk, with repeats."""
        everyone = range(len(self.end))
        for i in everyone:
            for before, t in zip([0, *self.visits[i]], self.visits[i], strict=False):
                if clock == "total":
                    same = [
                        j for j in everyone if self.at_risk(j, t) and stratum(j, t) == stratum(i, t)
                    ]
                    yield i, t, same
                else:
                    gap = t - before
                    yield (
                        i,
                        gap,
                        [
                            j
                            for j in everyone
                            for zero, until in zip(
                                [0, *self.visits[j]], [*self.visits[j], np.inf], strict=True
                            )
                            if zero + gap <= until and self.at_risk(j, zero + gap)
                        ],
                    )

    def cox(self, x, clock="total", stratum=lambda i, t: 0):
        """The maximum of (3.2) or (4.4), where x(subjects, t) gives the covariates."""
        sets = [(x([i], t)[0], x(rest, t)) for i, t, rest in self.risk_sets(clock, stratum)]

        def score(beta):
            return sum(own - np.average(rest, 0, np.exp(rest @ beta)) for own, rest in sets)

        return optimize.root(score, np.zeros(len(sets[0][0])), tol=1e-12).x

    def breslow(self, risk, until, clock="total"):
        """(3.5) or (4.3), and with a risk of 1 the generalised Nelson-Aalen estimate."""
        return sum(
            1 / risk[rest].sum()
            for _, t, rest in self.risk_sets(clock, lambda i, t: 0)
            if t <= until
        )

    def power_law(self, linear, shape, clock):
        """The log-likelihood (2.2) or (4.6), for whole days."""
        total = 0.0
        for i, visits in enumerate(self.visits):
            days = np.arange(1, self.end[i] + 1)
            zeros = np.append(0, visits)[np.searchsorted(visits, days)] if clock == "gap" else 0
            risk = np.array([self.at_risk(i, day - 0.5) for day in days])
            t = days - zeros
            total -= np.exp(linear[i]) * (t**shape - (t - 1) ** shape) @ risk
            total += np.sum((np.log(shape * t ** (shape - 1)) + linear[i])[np.isin(days, visits)])
        return total
