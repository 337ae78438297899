"""The papers' formulas for mean costs, term by term in plain NumPy. Deaths precede censorings."""

import numpy as np


class Cohort:
    """One arm of a table with the columns of `samples.tied_table`, restricted to a horizon."""

    def __init__(self, table, horizon, rate=0.0, amount="cost"):
        self.groups = [part for _, part in table.groupby("id")]
        self.records = [part[["start", "stop", amount]].to_numpy(float) for part in self.groups]
        self.time = np.array([part["time"].iloc[0] for part in self.groups], float)
        self.dead = np.array([part["dead"].iloc[0] == 1 for part in self.groups])
        self.horizon, self.rate, self.n = horizon, rate, len(self.groups)
        self.x = np.minimum(self.time, horizon)
        self.delta = self.dead | (self.time >= horizon)
        self.total = self.accrued(horizon)
        self.weight = self.delta / np.array([self.censoring(t, before=True) for t in self.x])

    def accrued(self, t):
        """M_i(t) for every subject."""
        totals = np.zeros(self.n)
        for i, records in enumerate(self.records):
            for start, stop, amount in records:
                end = min(stop, t, self.time[i])
                if start == stop and end == stop:
                    totals[i] += amount * np.exp(-self.rate * start)
                elif end > start:
                    totals[i] += amount / (stop - start) * (self.life(end) - self.life(start))
        return totals

    def life(self, t):
        return (1 - np.exp(-self.rate * t)) / self.rate if self.rate else t

    def at_risk_of_censoring(self, t):
        return (self.x > t) | ((self.x == t) & ~self.delta)

    def censoring(self, t, before=False):
        curve = 1.0
        for u in np.unique(self.x[~self.delta]):
            if u < t or (u == t and not before):
                curve *= (
                    1 - np.sum((self.x == u) & ~self.delta) / self.at_risk_of_censoring(u).sum()
                )
        return curve

    def survival(self, t, before=False):
        curve = 1.0
        for u in np.unique(self.time[self.dead]):
            if u < t or (u == t and not before):
                curve *= 1 - np.sum((self.time == u) & self.dead) / np.sum(self.time >= u)
        return curve

    def greenwood(self, t):
        total = 0.0
        for u in np.unique(self.time[self.dead & (self.time <= t)]):
            deaths, at_risk = np.sum((self.time == u) & self.dead), np.sum(self.time >= u)
            total += deaths / (at_risk * (at_risk - deaths))
        return self.survival(t) ** 2 * total

    def survival_area(self):
        knots = np.unique([0, *self.x, self.horizon])
        return np.diff(self.life(knots)) @ [self.survival(t) for t in knots[:-1]]

    def bt(self):
        """Chen (1)."""
        return np.mean(self.weight * self.total)

    def zt(self):
        """Chen (2)."""
        extra = 0.0
        for i in np.flatnonzero(~self.delta):
            so_far = self.accrued(self.x[i])
            average = so_far[self.at_risk_of_censoring(self.x[i])].mean()
            extra += (so_far[i] - average) / self.censoring(self.x[i])
        return self.bt() + extra / self.n

    def partitioned(self, ends):
        """Sirbu (2.7), with the cost at time zero added."""
        total, earlier = 0.0, 0.0
        for end in [0, *ends]:
            seen = self.dead | (self.time >= end)
            weight = seen / np.array([self.censoring(min(t, end), before=True) for t in self.x])
            total += weight @ (self.accrued(end) - earlier) / weight.sum()
            earlier = self.accrued(end)
        return total

    def lin_history(self, ends):
        """Sirbu (2.1), with intervals closed on the right and the cost at time zero added."""
        total = self.accrued(0).mean()
        for begin, end in zip([0, *ends], ends, strict=False):
            increment = self.accrued(end) - self.accrued(begin)
            total += self.survival(begin) * increment[self.x > begin].mean()
        return total

    def lin_total(self, ends):
        """Sirbu (2.2), with those who reach the horizon as a last group."""
        reach = self.x == self.horizon
        total = self.survival(self.horizon, before=True) * self.total[reach].mean()
        for begin, end in zip([-1, 0, *ends], [0, *ends], strict=False):
            died = self.dead & (self.x > begin) & (self.x <= end) & ~reach
            chance = self.survival(begin) - self.survival(end, before=end == self.horizon)
            total += chance * self.total[died].mean() if died.any() else 0
        return total

    def available(self):
        return self.total.mean()

    def complete_case(self):
        return self.total[self.delta].mean()

    def chen(self, method):
        """The covariance of mean cost and mean lifetime, from the five formulas of Chen §2."""
        m, t, w, n = self.total, self.life(self.x), self.weight, self.n
        centre = getattr(self, method)()
        cost = w @ (m - centre) ** 2
        life = w @ (t - w @ t / n) ** 2
        both = w @ (m * t) - (w @ m) * (w @ t) / n
        for c in self.x[~self.delta]:
            g = w * (self.x > c) / (n * self.survival(c))
            scale = self.censoring(c) ** -2
            cost += scale * (g @ m**2 - (g @ m) ** 2)
            life += scale * (g @ t**2 - (g @ t) ** 2)
            both += scale * (g @ (t * m) - (g @ m) * (g @ t))
            if method == "zt":
                so_far = self.accrued(c)
                cost -= 2 * scale * (g @ (m * so_far) - (g @ m) * (g @ so_far))
                cost += scale * so_far[self.at_risk_of_censoring(c)].var()
                both -= scale * (g @ (t * so_far) - (g @ so_far) * (g @ t))
        return np.array([[cost, both], [both, life]]) / n**2
