"""Checking a Cox fit: its global tests, its residuals, and proportional hazards."""

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.coefficient_tests import quadratic_form
from jaxcost.analyses.survival.cox_fitting import CoxHazards
from jaxcost.compiling import program
from jaxcost.data.survival.cox_arrays import CoxModel
from jaxcost.data.survival.risk_sets import lay_out
from jaxcost.data.survival.spells import read_strata
from jaxcost.errors import DataError
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.samples import linearise, pad
from jaxcost.kernels.numerics.fits import reported
from jaxcost.kernels.survival import cox as kernel
from jaxcost.kernels.survival.risk_sets import product_limit
from jaxcost.tables.columns import Floats

Tests = dict[str, tuple[float, int]]

_martingale = program(kernel.martingale_residuals)
_schoenfeld = program(kernel.schoenfeld_residuals)
_by_powers = program(kernel.derivatives_by_powers)
_product_limit = program(product_limit)


def global_tests(fit: CoxHazards, wald: tuple[float, int]) -> Tests:
    """The tests that every coefficient is zero, which is where Newton's method began."""
    null, size = fit.found.initial, wald[1]
    score = np.asarray(null.score)
    tests = {
        "likelihood ratio": (2 * float(fit.found.final.value - null.value), size),
        "Wald": wald,
        "score": (quadratic_form(score, np.asarray(null.information)), size),
    }
    if fit.variance == "robust":
        at_null = fit.fitted._replace(theta=np.zeros(size), covariance=np.eye(size))
        linear = fit.sample(reported, None)._replace(prepared=(at_null, np.eye(size)))
        centred = linearise(linear)[1]
        # Away from the maximum the units' scores do not sum to zero. The test takes them so.
        scores = centred + score / len(centred)
        tests["robust score"] = (quadratic_form(score, covariance_of(scores)), size)
    return tests


def martingale(fit: CoxHazards) -> pd.Series:
    """Per row, the event less its expectation."""
    data, beta, _ = fit.fitted
    residuals = np.array(_martingale(data, beta, data.sets.weight))[: len(fit.spells.exit)]
    residuals += fit.spells.event & (fit.spells.weight == 0)
    return pd.Series(residuals, fit.spells.frame.index, name="martingale")


def schoenfeld(fit: CoxHazards, *, scaled: bool) -> pd.DataFrame:
    """Per event, by stratum and then by time."""
    (data, beta, covariance), model = fit.fitted, fit.model
    events = model.layout.events
    residuals = _schoenfeld(data, beta, np.ones_like(data.sets.weight))[: len(events)]
    values = (
        (beta + len(events) * residuals @ covariance) / model.scale
        if scaled
        else residuals * model.scale
    )
    return pd.DataFrame(values, pd.Index(fit.spells.exit[events], name="time"), list(model.names))


def proportionality(fit: CoxHazards, transform: str) -> Tests:
    """The score tests for adding each term times g(t), as R's `cox.zph` computes them."""
    (data, beta, covariance), model = fit.fitted, fit.model
    if data.varying is not None and not data.varying.constant:
        raise DataError("This model's coefficients vary with time already: read wald_tests().")
    g = _transformed_times(
        model, arguments.choice("transform", transform, ("km", "rank", "log", "identity"))
    )
    if not np.isfinite(g).all() or np.ptp(g) == 0:
        raise DataError(f"transform={transform!r} does not suit these event times. Choose another.")
    found = _by_powers(data, beta, pad((g - g.mean()) / g.std(), len(data.sets.continues)))
    score, (across, square) = found.score[0], found.information
    efficient = square - across @ covariance @ across
    terms = model.terms | {"GLOBAL": list(range(len(beta)))}
    return {
        k: (quadratic_form(score[own], efficient[np.ix_(own, own)]), len(own))
        for k, own in terms.items()
    }


def _transformed_times(model: CoxModel, transform: str) -> Floats:
    spells, time = model.spells, model.layout.cells.time
    if transform == "rank":
        ordered = np.sort(spells.exit)
        return (np.searchsorted(ordered, time) + np.searchsorted(ordered, time, side="right")) / 2
    if transform == "km":
        pooled = spells._replace(weight=1.0 * (spells.weight > 0))
        cells, sets, *_ = lay_out(pooled, read_strata(spells.frame, ()))
        survival = _product_limit(sets, np.ones_like(sets.weight))
        return 1 - np.append(1, survival)[cells.passed(np.zeros(len(time), int), time, True)]
    with np.errstate(divide="ignore"):
        return np.log(time) if transform == "log" else time
