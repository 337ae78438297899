"""The parameters of a cost regression, on the scales on which they are reported."""

from dataclasses import dataclass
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
        if self.random:
            between, within = product(product(random, found.random), random.T), found.residual
            icc = safe_divide(between[0, 0], between[0, 0] + within)
            parts += [between[np.tril_indices(len(random))], within, icc]
        if self.estimator.model.amount == "log":
            parts.append(jnp.exp(found.log_factor))
        return jnp.concatenate(parts)


def reported_terms(fit: CostFitting, level: float) -> tuple[pd.DataFrame, Estimates]:
    """Each estimate's `part`, `interval` and `term`; and the estimates."""
    model, blocks = fit.estimator.model, range(1, len(fit.arrays.y) + 1)
    rows = [("amount", at, name) for at in blocks for name in fit.fixed.names]
    parts = np.where(certain(fit.arrays), "certain", "any").tolist()
    rows += [
        (parts[at - 1], at, name) for at in blocks for name in fit.fixed.names if model.two_part
    ]
    if random := fit.random is not None or model.repeated:
        names = ("Intercept",) if fit.random is None else fit.random.names
        pairs = [(names[b], names[a]) for a, b in zip(*np.tril_indices(len(names)), strict=True)]
        terms = [f"var({a})" if a == b else f"cov({a}, {b})" for a, b in pairs]
        rows += [("variance", 1, term) for term in (*terms, "var(residual)", "icc")]
    rows += [("factor", at, "retransformation") for at in blocks if model.amount == "log"]
    prepared = (
        fit.arrays,
        fit.fixed.transform,
        np.eye(1) if fit.random is None else fit.random.transform,
    )
    linear, exact = (_Reported(x, random) for x in (fit.estimator, exactly(fit.estimator)))
    keys = pd.DataFrame(rows, columns=["part", "interval", "term"])
    return keys, estimates_from(linear, exact, prepared, fit.plan, level)
