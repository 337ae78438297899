"""The parameters of a cost regression, on the scales on which they are reported."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcost.analyses.cost_estimator import CostEstimator, certain, exactly
from jaxcost.analyses.cost_fitting import CostFitting
from jaxcost.analyses.cost_predictions import estimates_from
from jaxcost.inference.estimates import Estimates
from jaxcost.kernels.arithmetic import product, safe_divide


@dataclass(frozen=True)
class _Reported:
    estimator: CostEstimator
    random: bool

    def __call__(self, prepared: Any, weights: Array) -> Array:
        arrays, fixed, random = prepared
        found = self.estimator(arrays, weights)
        parts = [product(x, fixed.T).ravel() for x in (found.beta, found.positive) if x is not None]
        if self.estimator.model.unstructured:
            parts.append(found.random[np.tril_indices(len(found.random))])
        elif self.random:
            between, within = product(product(random, found.random), random.T), found.residual
            icc = safe_divide(between[0, 0], between[0, 0] + within)
            parts += [between[np.tril_indices(len(random))], within, icc]
        if self.estimator.model.amount == "log":
            parts.append(jnp.exp(found.log_factor))
        return jnp.concatenate(parts)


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
    estimators = replace(fit.estimator, known_weights=known_weights), exactly(fit.estimator)
    linear, exact = (_Reported(x, random) for x in estimators)
    keys = pd.DataFrame(rows, columns=["part", "interval", "term"])
    return keys, estimates_from(linear, exact, prepared, fit.plan, level)
