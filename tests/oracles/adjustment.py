"""Adjusted means by arm in plain NumPy, as functions of one weight per subject."""

import numpy as np


def regress(x, y, weights, model="linear"):
    """The function that predicts, by Fisher scoring."""
    if model == "two_part":
        chance = regress(x, y > 0, weights, "logistic")
        size = regress(x, y, weights * (y > 0), "gamma")
        return lambda new: chance(new) * size(new)
    if model == "linear":
        beta = np.linalg.solve((x.T * weights) @ x, (x.T * weights) @ y)
        return lambda new: new @ beta
    mean = (lambda eta: 1 / (1 + np.exp(-eta))) if model == "logistic" else np.exp
    beta = np.zeros(x.shape[1])
    beta[0] = 0 if model == "logistic" else np.log(np.average(y, weights=weights))
    for _ in range(200):
        mu = mean(x @ beta)
        residual = (y - mu) / mu if model == "gamma" else y - mu
        curvature = {"gamma": 1, "poisson": mu, "logistic": mu * (1 - mu)}[model]
        step = np.linalg.solve((x.T * weights * curvature) @ x, (x.T * weights) @ residual)
        beta += step
        if np.abs(step).max() < 1e-13:
            return lambda new: mean(new @ beta)
    raise RuntimeError("The fit did not converge.")


def propensity(z, arm, weights):
    """The chance of arm 1."""
    x = np.column_stack([np.ones(len(arm)), z])
    return regress(x, arm, weights, "logistic")(x)


def predictions(z, arm, y, weights, model="linear"):
    """[arm, subject]"""
    rows = [np.column_stack([np.ones(len(arm)), a + 0 * arm, z]) for a in (arm, 0, 1)]
    fitted = regress(rows[0], y, weights, model)
    return np.array([fitted(rows[1]), fitted(rows[2])])


def arm_means(fitted, arm, y, weights, seen=1, chance=None):
    """The mean prediction; with the `chance` of arm 1, plus each arm's weighted mean residual."""
    means = np.average(fitted, axis=1, weights=weights)
    if chance is not None:
        inverse = np.array([(1 - arm) / (1 - chance), arm / chance]) * weights * seen
        means += np.average(y - fitted, axis=1, weights=inverse)
    return means


def censoring_weights(time, dead, arm, end, weights):
    """One over Kaplan-Meier's chance of being followed until death or `end`, or 0 if censored."""
    until, complete = np.minimum(time, end), dead | (time >= end)
    found = np.zeros(len(time))
    for own in (arm == 0, arm == 1):
        times = np.unique(until[own & ~complete])[:, None]
        lost = ((until == times) & ~complete) @ (weights * own)
        staying = (until > times) @ (weights * own)
        curve = np.append(1, np.cumprod(staying / (staying + lost)))
        found[own] = 1 / curve[np.searchsorted(times[:, 0], until[own])]
    return found * complete


def jackknife(estimate, size, step=1e-5):
    """The covariance from numerical derivatives in each subject's weight."""
    slopes = np.array([estimate(1 + h) - estimate(1 - h) for h in step * np.eye(size)]) / (2 * step)
    return slopes.T @ slopes
