"""Cox coefficients that several transitions have in common. Sirbu (2004), §1.1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.survival.cox_fitting import CoxHazards
from jaxcost.analyses.survival.hazard_fits import require_convergence
from jaxcost.data.formula import formula_columns
from jaxcost.errors import DataError
from jaxcost.inference.likelihoods import find_maxima
from jaxcost.kernels.survival.cox import SharedLikelihood
from jaxcost.tables.columns import Floats


def fit_shared(
    fits: Sequence[CoxHazards], terms: Sequence[str], solver: str
) -> tuple[Floats, tuple[Any, Any, Any]]:
    """The map from the free coefficients; and all, with their covariance and log-likelihood."""
    known = [term for fit in fits for term in fit.terms]
    for term in terms:
        if known.count(term) < 2:
            raise DataError(
                f"shared names {term!r}, which is not a term of two or more Cox hazards."
                f"{arguments.suggestion(term, set(known) - {term})}"
            )
    keys = []
    for at, fit in enumerate(fits):
        common = {k for term in terms for k in fit.terms.get(term, [])}
        keys += [(name, -1 if k in common else at) for k, name in enumerate(fit.names)]
    for term in terms:
        codings = [fit.coding for fit in fits if term in fit.terms]
        levels = ([x.levels.get(name) for name in formula_columns(term)] for x in codings)
        if len(set(map(repr, levels))) > 1:
            raise DataError(f"shared names {term!r}, whose levels differ between the transitions.")
        if any(factor in term for factor in codings[0].learnt_factors()):
            raise DataError(
                f"shared names {term!r}, which each transition would code from its own rows. "
                "Compute it as columns of the table."
            )
    free = list(dict.fromkeys(keys))
    scale = np.concatenate([fit.model.scale for fit in fits])
    tied = np.array([[key == own for own in free] for key in keys]) * scale[:, None]
    tied /= np.linalg.norm(tied, axis=0)
    data = [fit.data for fit in fits]
    start = np.concatenate([fit.fitted.theta for fit in fits]) @ tied
    weights = [np.ones(len(own.sets.weight)) for own in data]
    (found,) = find_maxima(SharedLikelihood(), (data, tied), weights, [start], solver)
    require_convergence(found, [name for name, _ in free])
    return tied, (tied @ found.parameters, tied @ found.covariance @ tied.T, found.final.value)
