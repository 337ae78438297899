"""Survival families, life tables and simulated trials in plain NumPy and SciPy."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

AGES = np.arange(110)
LIFE = pd.DataFrame({"age": AGES, "male": 6e-5 * 1.09**AGES, "female": 3e-5 * 1.095**AGES})
"""Made-up rates of about the right size."""


def trial(seed=0, size=500):
    """A quarter are cured, a few more in the new arm; and everyone can die of other causes."""
    rng = np.random.default_rng(seed)
    new, age = np.arange(size) % 2, rng.uniform(50, 80, size)
    sex = rng.choice(["male", "female"], size)
    ill = np.where(rng.random(size) < 0.25 + 0.1 * new, np.inf, rng.weibull(1.4, size) * (2 + new))
    life = np.minimum(ill, rng.exponential(1 / rate(age + 4, sex)))
    lost, early = rng.uniform(5, 10, size), life * rng.beta(4, 1, size)
    table = {"arm": np.where(new, "new", "control"), "age": age, "sex": sex}
    table |= {"years": np.minimum(life, lost), "dead": life < lost}
    return pd.DataFrame(table | {"pfs": np.minimum(early, lost), "progressed": early < lost})


def rate(age, sex):
    at = np.minimum(age, AGES[-1]).astype(int)
    return np.where(sex == "male", LIFE["male"].to_numpy()[at], LIFE["female"].to_numpy()[at])


def spline_terms(logs, knots):
    """Royston and Parmar's basis without the constant, and its slope: each [time, term]."""
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])

    def cubes(power):
        plus = np.maximum(logs[:, None] - knots, 0) ** power
        return plus[:, 1:-1] - share * plus[:, :1] - (1 - share) * plus[:, -1:]

    return np.column_stack([logs, cubes(3)]), np.column_stack([np.ones(len(logs)), 3 * cubes(2)])


def spline(scale, knots):
    standard = {"hazard": stats.gumbel_l, "odds": stats.logistic, "normal": stats.norm}[scale]

    def law(time, eta, own):
        terms, slopes = spline_terms(np.log(time), knots)
        value = eta + terms @ own
        return standard.sf(value), standard.pdf(value) * (slopes @ own) / time

    return law


def gompertz(time, eta, own):
    survival = np.exp(-np.exp(eta) * np.expm1(own[0] * time) / own[0])
    return survival, survival * np.exp(eta + own[0] * time)


def gamma(time, eta, own):
    law = stats.gamma(np.exp(own[0]), scale=np.exp(-eta))
    return law.sf(time), law.pdf(time)


def weibull(time, eta, own):
    law = stats.weibull_min(np.exp(-own[0]), scale=np.exp(eta))
    return law.sf(time), law.pdf(time)


def weibull_cure(time, eta, own):
    (survival, density), cured = weibull(time, eta, own), special.expit(own[1])
    return cured + (1 - cured) * survival, (1 - cured) * density


def log_likelihood(law, x, time, event, background=0.0):
    """As a function of the parameters. A `law` gives survival and the density."""

    def height(theta):
        survival, density = law(time, x @ theta[: x.shape[1]], theta[x.shape[1] :])
        return np.log(np.where(event, density + background * survival, survival)).sum()

    return height


def maximum(height, start):
    """By a search that shares nothing with the library's, and the errors from its curvature."""

    def depth(theta):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-height(theta), nan=1e10, posinf=1e10)

    theta = optimize.minimize(depth, start, method="BFGS", jac="3-point", tol=1e-9).x
    steps = 1e-4 * np.eye(len(theta))
    bends = [
        [
            sum(i * j * height(theta + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    return theta, np.sqrt(np.diag(np.linalg.inv(-np.array(bends) / 4e-8)))


def area(hazard, horizon, steps=400_000):
    """The mean up to the horizon, from a hazard function by the midpoint rule."""
    width = horizon / steps
    each = hazard((np.arange(steps) + 0.5) * width) * width
    return np.exp(each / 2 - np.cumsum(each)).sum() * width
