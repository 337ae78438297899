"""Tests between nested multi-state models of the same paths."""

from dataclasses import replace

import numpy as np

from jaxcost.analyses.multistate.curves.answers import Question, estimates_of
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.results.coefficient_tests import outside, span_map, wald
from jaxcost.errors import DataError, naming, warn
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.estimates import Estimates
from jaxcost.kernels.multistate.predictions.quantities import fitted_parameters
from jaxcost.tables.columns import Floats


def likelihood_gain(small: StateFit, large: StateFit) -> float:
    """Twice the rise in the log-likelihood. Plain steps are a Cox model at coefficients of 0."""
    pairs = zip(small.transitions, large.transitions, strict=True)
    plain = sum(float(b.fit.found.initial.value) for a, b in pairs if b.fit and not a.fit)
    return 2 * (large.log_likelihood - small.log_likelihood - plain)


def _embedding(small: StateFit, large: StateFit) -> list[Floats | None]:
    """Each transition's map into the larger fit, in the order of the parameters."""
    smooth: list[Floats | None] = []
    stepped: list[Floats | None] = []
    for at, (a, b) in enumerate(zip(small.transitions, large.transitions, strict=True)):
        with naming(large.states.transition(at)):
            if (a.choice.form is None) != (b.choice.form is None) or (a.fit and not b.fit):
                raise DataError("One model's hazard is not nested in the other's.")
            if b.fit and set(b.fit.coding.offsets) != set(a.fit.coding.offsets if a.fit else ()):
                raise DataError("The fits have different offsets, so they are not nested.")
            if b.fit is not None:
                own = b.fit.embed(a.fit) if a.fit else np.zeros((len(b.fit.names), 0))
                (stepped if b.choice.form is None else smooth).append(own)
    return smooth + stepped


def _untied(fit: StateFit) -> Floats:
    """The map from the free parameters to all."""
    tied = np.zeros((0, 0)) if fit.arrays.tied is None else fit.arrays.tied
    return block_diagonal([np.eye(len(fit.parameters) - len(tied)), tied])


def nested_tests(small: StateFit, large: StateFit, like: Estimates) -> dict[str, tuple[float, int]]:
    """See `MultiStateFit.compare`. The Wald test is bootstrapped if `like` was."""
    rows = [(x.subject, x.state, x.to, x.start, x.stop) for x in (small.paths, large.paths)]
    same = all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*rows, strict=True))
    if not same or small.options.clock != large.options.clock:
        raise DataError("The fits differ in paths or clock, so they cannot be tested as nested.")
    if not (extra := large.free_parameters - small.free_parameters):
        raise DataError("The fits are of one size, so neither is nested in the other. Compare aic.")
    maps = _embedding(small, large)
    if large.options.cluster is not None:
        warn(f"The likelihood-ratio test ignores the clusters of {large.options.cluster!r}.")
    tests = {"likelihood ratio": (likelihood_gain(small, large), extra)}
    nested = [own for own in maps if own is not None]
    if len(nested) < len(maps):
        return tests
    embedding = span_map(block_diagonal(nested) @ _untied(small), _untied(large))
    source = replace(large.hazards(large.blank_profile()), like=like)
    found = estimates_of([Question(source, fitted_parameters, None)])
    return tests | {"Wald": wald(found, outside(embedding) @ _untied(large).T)}
