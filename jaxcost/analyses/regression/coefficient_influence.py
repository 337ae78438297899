"""A cost regression's coefficients and their derivatives in the weights, for what rests on them."""

from typing import Any

import jax
import numpy as np

from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.compiling import ONE_PASS, compiled, quick_up_to
from jaxcost.inference.samples import Design, Sample, at_the_data
from jaxcost.kernels.regression.estimator import Coefficients, CostArrays, CostEstimator
from jaxcost.tables.columns import Floats


@compiled("estimator")
def _by_autodiff(estimator: CostEstimator, arrays: CostArrays, plan: Design) -> Any:
    counted, counts = at_the_data(Sample(estimator, arrays, plan))
    return jax.jacrev(lambda weights: (counted(weights),) * 2, has_aux=True)(counts)


def _from_terms(own: Prepared, terms: Floats) -> Coefficients:
    """Undo `ReportedTerms`, for `terms[term, …]` that end in the logarithms of the factors.

    It is linear. What a mean does not read is zero.
    """
    fit, rest = own.fit, terms.shape[1:]
    model, blocks, size = fit.estimator.model, len(fit.arrays.y), len(fit.fixed.names)
    count = (1 + model.two_part) * blocks
    reported = terms[: count * size].reshape(count, size, -1)
    beta = (np.linalg.inv(fit.fixed.transform) @ reported).reshape(count, size, *rest)
    back = np.eye(1) if fit.random is None else np.linalg.inv(fit.random.transform)
    zeros, random = np.zeros((blocks, *rest)), np.zeros((*back.shape, *rest))
    if model.amount == "log" and model.repeated:
        rows, columns = np.tril_indices(len(back))
        random[rows, columns] = random[columns, rows] = terms[count * size :][: len(rows)]
        random = np.einsum("ab,bc...,dc->ad...", back, random, back, optimize=True)
    factor = terms[-blocks:] if model.amount == "log" else zeros
    parts: Any = beta[:blocks], beta[blocks:] if model.two_part else None, factor, random, zeros
    return Coefficients(*parts)


def coefficient_influence(own: Prepared) -> tuple[Coefficients, Coefficients]:
    """The coefficients that give the means, and their derivatives […, unit].

    The regression has found these already for its own errors, unless it left out its weights. But
    it centres them, which changes them if there are arms, or groups whose number counts in REML.
    """
    fit, estimates = own.fit, own.like
    centred = fit.plan.stratum is not None or fit.arrays.groups is not None
    if estimates is None or centred or own.options.variance == "known_weights":
        with quick_up_to(ONE_PASS):
            slopes, found = _by_autodiff(fit.estimator, fit.arrays, fit.plan)
        return found, jax.tree.map(lambda x: x[..., fit.plan.size > 0], slopes)
    values, scores = estimates.values.copy(), estimates.influence()[0].T.copy()
    if fit.estimator.model.amount == "log":
        factors = slice(-len(fit.arrays.y), None)
        scores[factors] /= values[factors, None]
        values[factors] = np.log(values[factors])
    return _from_terms(own, values), _from_terms(own, scores)
