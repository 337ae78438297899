"""Whether a parametric fit is what it seems: a true maximum, of times that are fine enough."""

from collections.abc import Sequence

import numpy as np

from jaxcost.analyses.survival.extrapolation.records import Fall
from jaxcost.analyses.survival.family_fits.terms import Layout, between
from jaxcost.analyses.survival.hazard_fits import HazardFit
from jaxcost.errors import warn
from jaxcost.inference.likelihoods import solve
from jaxcost.inference.samples import pad
from jaxcost.kernels.numerics.solver import CONVERGED, Solution
from jaxcost.kernels.survival.flexible import spline_parts
from jaxcost.tables.columns import Floats, show

_LOOSE = 0.3
"""A standard error, in a parameter's own unit, below which it is plainly finite."""
_WILD = 10.0
"""One above which it is taken as unbounded, if its profile likelihood cannot be followed."""
_REACH = 4
"""How many standard errors the profile likelihood is followed for."""
_FALL = 1.92
"""The fall in the log-likelihood that ends a 95% interval."""


def _maximum(fit: HazardFit, data: object, start: Floats, free: Floats) -> Solution:
    return solve(fit.likelihood, data, np.ones(len(fit.data.weight)), start, free)


def _stays_high(fit: HazardFit, at: int, sign: int, unit: float) -> bool:
    """Whether the profile likelihood of a parameter is still high, far out on one side."""
    theta, covariance = np.asarray(fit.fitted.theta), unit * np.asarray(fit.fitted.covariance)
    se, free = np.sqrt(covariance[at, at]), 1.0 * (np.arange(len(theta)) != at)
    here, stride = theta, sign * covariance[at] / se
    for _ in range(_REACH):
        found = _maximum(fit, fit.data, here + stride, free)
        if not np.isfinite(found.final.value):  # A curved ridge is left by a straight stride.
            found = _maximum(fit, fit.data, here + stride * (1 - free), free)
        if not fit.found.final.value - found.final.value < _FALL * unit:
            outward = sign * theta[at] > 0 and se > max(_WILD, abs(theta[at]) / 2)
            return bool(outward and found.status != CONVERGED)
        here, stride = np.asarray(found.parameters), np.asarray(found.parameters) - here
    return True


def warn_of_runaways(fit: HazardFit, own: int, attempts: Sequence[Solution]) -> tuple[str, ...]:
    """Name those of the last `own` parameters, the family's, that the likelihood does not bound.

    Newton's method can come to rest on the way to infinity, or on a bump beside that way.
    """
    weight = fit.spells.weight
    unit = float(weight @ weight / weight.sum()) if fit.variance == "robust" else 1.0
    se = np.sqrt(unit * np.diag(fit.fitted.covariance))
    loose = [at for at in range(len(fit.names) - own, len(fit.names)) if se[at] > _LOOSE]
    running = [(at, sign) for at in loose for sign in (-1, 1) if _stays_high(fit, at, sign, unit)]
    remedy = "Do not rely on the standard errors or on extrapolation. Use a simpler family."
    if running:
        values = fit.transform @ fit.fitted.theta
        listed = " and ".join(
            f"{fit.names[at]!r} (estimated at {values[at]:.3g}) toward {'+' if sign > 0 else '−'}∞"
            for at, sign in running
        )
        message = (
            f"The data hardly bound {listed}: {_REACH} standard errors further out, the fit is "
            f"about as good. {remedy}"
        )
        return (warn(message),)
    higher = [x for x in attempts if x.final.value > fit.found.final.value + 0.01 * unit]
    if not higher:
        return ()
    moved = fit.names[int((np.abs(higher[0].parameters - fit.fitted.theta) / se).argmax())]
    message = (
        f"This is only a local maximum: the likelihood is higher where {moved!r} runs off without "
        f"converging. {remedy}"
    )
    return (warn(message),)


def find_falls(layout: Layout, theta: Floats, excess: bool) -> dict[int, Fall]:
    """The arms in which a spline's hazard is negative at some time.

    Its sign is that of the spline's slope, which no covariate changes, and which is constant
    outside the knots. So the knots' range settles it for all profiles and times.
    """
    found, arms = {}, len(layout.arms.levels)
    for arm, knots in enumerate(layout.knots if layout.knots.size else ()):
        own, logs = (layout.transform @ theta)[layout.gammas(arm)], between(knots, 256)
        if not (falling := spline_parts(logs, own, knots)[1] < 0).any():
            continue
        first, last = np.exp(logs[falling][[0, -1]])
        first = 0.0 if falling[0] else first
        until = "onward" if falling[-1] else f"to {last:.3g}"
        where = f" for {layout.arms.name(arm)}" if arms > 1 else ""
        meaning = (
            "patients die more slowly there than the life table says"
            if excess
            else "survival rises there, which is impossible"
        )
        message = (
            f"The spline's {'excess ' * excess}hazard is negative{where} at times from {first:.3g} "
            f"{until}: {meaning}. Use fewer knots, or another scale or family."
        )
        found[arm] = Fall(float(first), message)
    return found


def _resolution(times: Floats) -> float | None:
    """The step to which nearly all of these times are rounded, if there is one."""
    some = times[:: max(len(times) // 20_000, 1)]
    distinct = np.unique(some)
    if not 2 < len(distinct) < 0.9 * len(some):
        return None
    step = float(np.median(np.diff(distinct[:20])))
    return step if np.mean(np.abs(some / step - np.rint(some / step)) < 0.02) > 0.9 else None


def warn_of_rounding(fit: HazardFit, own: int) -> tuple[str, ...]:
    """Warn if one of the family's `own` parameters depends on where in its day an event fell."""
    spells, data = fit.spells, fit.data
    step = _resolution(spells.exit[spells.event]) if own else None
    if step is None or np.mean(step / spells.exit[spells.event]) < 0.01:
        return ()
    length = spells.exit - (0 if spells.entry is None else spells.entry)
    back = np.minimum(step, length) / 2 * spells.event
    shift = np.log1p(-back / np.where(spells.event, spells.exit, 1))
    rows = data.rows._replace(log_exit=data.rows.log_exit + pad(shift, len(data.weight)))
    theta = np.asarray(fit.fitted.theta)
    found = _maximum(fit, data._replace(rows=rows), theta, np.ones(len(theta)))
    errors = np.abs(found.parameters - theta) / np.sqrt(np.diag(fit.covariance))
    at = len(fit.names) - own + int(errors[-own:].argmax())
    if found.status != CONVERGED or not errors[at] > 1:
        return ()
    before, after = (fit.transform[at] @ x for x in (theta, found.parameters))
    message = (
        f"Event times come in steps of {show(float(f'{step:.6g}'))}, but the family takes them as "
        f"exact. Half a step earlier, {fit.names[at]!r} would be {after:.3g} and not {before:.3g}, "
        f"a change of {errors[at]:.1f} standard errors. If the times were rounded up, the fit is "
        "biased: give finer times, or use a nonparametric baseline."
    )
    return (warn(message),)
