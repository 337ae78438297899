"""Warnings that a cost regression, or a question put to it, is outside its assumptions."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.regression.fitting import CostFitting
from jaxcost.analyses.regression.predictions import in_subgroup
from jaxcost.analyses.weighting.balance import FALSE_ALARMS, find_imbalance
from jaxcost.analyses.weighting.censoring import read_censoring
from jaxcost.errors import warn
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import critical_value
from jaxcost.inference.samples import Sample
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.regression.predictions import LogResiduals, Targets
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, show, some

_MOST_LEVELS = 8
_RETRANSFORM_LEVEL = 0.01
_TOLERATED_ERROR = 0.02
"""In a retransformed mean, as a share of it."""
_EXPLAINED = 0.5
"""Terms that explain this much of who is in a subgroup can tell it from the others."""


def _kinds(frame: pd.DataFrame, name: str, factor: bool) -> dict[str, Flags]:
    """A factor's commonest levels, or the upper half of a number."""
    series = columns.column(frame, name)
    if not factor and series.dtype.kind in "iuf":
        values = series.to_numpy(float)
        middle = np.quantile(values, 0.5, method="lower")
        if middle == values.max():
            return {f"{name} = {show(middle)}": values == middle}
        return {f"{name} above {middle:.6g}": values > middle}
    found = columns.labels(frame, name)
    commonest = np.argsort(-np.bincount(found.codes), kind="stable")
    tested = commonest[: 1 if len(commonest) == 2 else _MOST_LEVELS]
    return {f"{name} = {show(found.levels[at])}": found.codes == at for at in tested}


def needs_weights(fit: CostFitting) -> bool:
    """Whether the coefficients rest on the censoring weights.

    If the formula holds the time of each cost, censoring says nothing more about that cost, and
    only averages over the sample need them.
    """
    return fit.rows.kind == "pooled" or not set(fit.rows.clocks) & set(fit.fixed.coding.columns)


def warn_of_censoring(fit: CostFitting, censoring: object) -> tuple[str, ...]:
    """Whether censoring depends on a covariate of the regression that its own model lacks."""
    if not fit.censoring.fits:
        return ()
    followed, model = fit.rows.followed, read_censoring(censoring)
    kinds: dict[str, Flags] = {}
    left_alone = {*followed.outcomes, *followed.varying, *fit.rows.clocks, *model.columns}
    for name in fit.columns:
        if name not in followed.frame or name in left_alone:
            continue
        series = followed.frame[name]
        # Weights that are fitted by arm balance whatever is the same throughout each arm.
        by_arm = model.by_arm and series.groupby(followed.arms.codes).nunique().max() == 1
        if not by_arm and series.notna().all():
            kinds |= _kinds(followed.frame, name, name in fit.fixed.coding.levels)
    found = find_imbalance(fit.censoring, kinds, fit.clusters, FALSE_ALARMS)
    if found is None:
        return ()
    message = (
        f"Censoring depends on a covariate that its model leaves out: {found.describe()}. The "
        "estimates may be biased. Put that covariate in a jc.CensoringModel, as censoring=."
    )
    return (warn(message),)


def warn_of_retransformation(fit: CostFitting) -> tuple[str, ...]:
    """Whether the residuals of a log model are fit to turn its predictions into means.

    Random effects give each row a variance of its own, and so are not judged.
    """
    model, names = fit.estimator.model, fit.fixed.coding.names
    if model.amount != "log" or fit.random is not None or (model.smearing and not names):
        return ()
    residuals = Sample(LogResiduals(fit.estimator), fit.arrays, fit.plan)
    found = Estimates.from_samples([residuals], 0.95)
    z = np.abs(safe_divide(found.values, found.se())) * (np.abs(found.values) > _TOLERATED_ERROR)
    notes = []
    if names and z[1:].max() > critical_value(1 - _RETRANSFORM_LEVEL / len(names)):
        notes.append(
            f"The variance of log cost changes with {names[z[1:].argmax()]!r}. A log model takes "
            "it as constant, so its predicted means and their differences are biased. Use "
            f"model={'two_part' if model.two_part else 'gamma'!r}, which models the mean itself."
        )
    if not model.smearing and z[0] > critical_value(1 - _RETRANSFORM_LEVEL):
        notes.append(
            "The residuals of log cost are not normal, so retransform='lognormal' is biased: its "
            f"means are {np.exp(found.values[0]):.2f} times those of retransform='smearing'. Use "
            "that instead."
        )
    return tuple(map(warn, notes))


def _explains(terms: Floats, flags: Flags) -> bool:
    terms, target = terms - terms.mean(axis=0), flags - flags.mean()
    moments = terms.T @ target
    explained = moments @ np.linalg.lstsq(terms.T @ terms, moments, rcond=1e-12)[0]
    return bool(explained >= _EXPLAINED * (target @ target))


def warn_of_subgroup(
    fit: CostFitting, subgroup: Mapping[str, Any] | None, varied: Collection[str], targets: Targets
) -> tuple[str, ...]:
    """Whether the model lets a subgroup differ: in the effect of the `varied` columns, if any."""
    terms = fit.fixed.coding.term_columns()
    x, notes = np.asarray(targets.x)[:, : len(fit.rows.frame)], []
    fitted = np.asarray(fit.arrays.x)[: x.shape[1]]
    for name, value in (subgroup or {}).items():
        if any(name in own and (not varied or own & set(varied)) for own in terms):
            continue
        # The model may hold what the subgroup was made from, such as age for the old.
        changing = np.hstack(list(x[1:] - x[0])) if varied else fitted
        if _explains(changing.round(9), in_subgroup(fit, {name: value})):
            continue
        if varied:
            treatment = next(iter(varied))
            notes.append(
                f"The formula has no interaction of {treatment!r} with {name!r}, so the subgroup "
                f"has no effect of its own: it borrows everyone's. Add {treatment} * {name} to the "
                "formula."
            )
        else:
            notes.append(
                f"The formula does not hold {name!r}, so this is not the subgroup's own mean, but "
                "what its other covariates predict. Add it to the formula."
            )
    return tuple(map(warn, notes))


def warn_of_negative_means(
    fit: CostFitting, names: Sequence[str], means: Floats
) -> tuple[str, ...]:
    """A linear model can predict a cost below zero, although none was seen."""
    below = [repr(name) for name, mean in zip(names, means, strict=True) if mean < 0]
    if not below or (fit.rows.amount[fit.rows.seen] < 0).any():
        return ()
    message = (
        f"The predicted cost is negative for {some(below)}, though no cost in the data is. The "
        "linear model does not fit there. Use model='gamma' or model='poisson'."
    )
    return (warn(message),)
