"""Maximising a likelihood on the whole data, to the limit of the arithmetic."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.compiling import compiled
from jaxcost.inference.intervals import Floats
from jaxcost.kernels.numerics.fits import FIT_TOLERANCE, Likelihood
from jaxcost.kernels.numerics.lbfgs import SOLVERS, maximise_by_lbfgs
from jaxcost.kernels.numerics.solver import CONVERGED, Solution, holding, maximise


@compiled("likelihood")
def solve(
    likelihood: Likelihood, data: Any, weights: Any, start: Array, free: Array | None = None
) -> Solution:
    """Maximise the likelihood under these weights, to the limit of the arithmetic.

    Where `free` is 0 and not 1, a parameter is held at its start.
    """
    derivatives = likelihood.derivatives(data, weights)
    if free is not None:
        derivatives = holding(derivatives, free)
    return maximise(derivatives, start, FIT_TOLERANCE, concave=likelihood.concave)


@compiled("likelihood")
def _by_lbfgs(likelihood: Likelihood, data: Any, weights: Any, start: Array) -> Solution:
    value = partial(likelihood.value, data, weights=weights)
    derivatives = likelihood.derivatives(data, weights)
    return maximise_by_lbfgs(value, derivatives, start, FIT_TOLERANCE, concave=likelihood.concave)


def height(found: Solution) -> float:
    """The log-likelihood at which an attempt ended; −∞ if it has none."""
    return float(np.nan_to_num(found.final.value, nan=-np.inf))


def find_maxima(
    likelihood: Likelihood,
    data: Any,
    weights: Any,
    starts: Sequence[Floats],
    solver: str = "newton",
    *,
    free: Floats | None = None,
    first: bool = False,
) -> list[Solution]:
    """An attempt from each start, or until the `first` that converges. The best comes first.

    If Newton's method finds no maximum of a likelihood that is not concave, L-BFGS has a second
    try. A maximum that it finds counts only if Newton's method went no higher.
    """

    def attempts(by: str) -> list[Solution]:
        found = []
        for start in starts:
            given = likelihood, data, weights, start
            found.append(solve(*given, free) if by == "newton" else _by_lbfgs(*given))
            if first and found[-1].status == CONVERGED:
                break
        return sorted(found, key=lambda x: (x.status != CONVERGED, -height(x)))

    found = attempts(arguments.choice("solver", solver, SOLVERS))
    if found[0].status == CONVERGED or likelihood.concave or solver == "lbfgs":
        return found
    second = attempts("lbfgs") if np.isfinite([x.initial.value for x in found]).any() else found
    rescued = second[0].status == CONVERGED and height(second[0]) >= height(found[0]) - 1e-6
    return second if rescued else found
