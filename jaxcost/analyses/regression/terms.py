"""The parameters of a cost regression, on the scales on which they are reported."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxcost.analyses.regression.fitting import CostFitting
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.samples import Sample
from jaxcost.kernels.regression.estimator import certain
from jaxcost.kernels.regression.predictions import ReportedTerms


def _variance_terms(fit: CostFitting) -> list[str]:
    names = ["Intercept"] if fit.random is None else list(fit.random.names)
    more = ["var(residual)", "icc"]
    if fit.estimator.model.unstructured and fit.arrays.z is not None:
        names, more = [f"row {at + 1}" for at in range(fit.arrays.z.shape[1])], []
    pairs = [(names[b], names[a]) for a, b in zip(*np.tril_indices(len(names)), strict=True)]
    return [f"var({a})" if a == b else f"cov({a}, {b})" for a, b in pairs] + more


def reported_terms(
    fit: CostFitting, level: float, known_weights: bool
) -> tuple[pd.DataFrame, Estimates]:
    """Each estimate's `part`, `interval` and `term`; and the estimates."""
    model, blocks = fit.estimator.model, range(1, len(fit.arrays.y) + 1)
    rows = [("amount", at, name) for at in blocks for name in fit.fixed.names]
    parts = np.where(certain(fit.arrays), "certain", "any").tolist()
    rows += [
        (parts[at - 1], at, name) for at in blocks for name in fit.fixed.names if model.two_part
    ]
    if random := fit.random is not None or model.repeated:
        rows += [("variance", 1, term) for term in _variance_terms(fit)]
    rows += [("factor", at, "retransformation") for at in blocks if model.amount == "log"]
    prepared = (
        fit.arrays,
        fit.fixed.transform,
        np.eye(1) if fit.random is None else fit.random.transform,
    )
    estimator = ReportedTerms(replace(fit.estimator, known_weights=known_weights), random)
    keys = pd.DataFrame(rows, columns=["part", "interval", "term"])
    return keys, Estimates.from_samples([Sample(estimator, prepared, fit.plan)], level)
