"""The expected value of learning some inputs exactly, while the rest stay uncertain.

It needs each strategy's expected net benefit given those inputs. The model itself gives most of
that: its value with the other inputs at their base case. What is left is small, and is found by a
regression over the draws (Strong, Oakley and Brennan 2014). The other inputs enter that regression
too, less their known means, only to take noise out of it.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxcost.analyses.decisions.inputs.names import FITS
from jaxcost.errors import ConvergenceError, warn
from jaxcost.inference.covariances import ROUNDING
from jaxcost.inference.distributions import normal_quantile
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.inputs.supplying import drawn_values, values_of
from jaxcost.inference.intervals import Floats
from jaxcost.inference.models.modelled import Modelled
from jaxcost.inference.replicate_draws import resample

REFERENCE = "Strong M, Oakley JE, Brennan A (2014). Medical Decision Making 34:311."
FEWEST_DRAWS = 500
_DRAWS_A_TERM = 25


def _terms(inputs: Floats, outcomes: Floats) -> Floats:
    """[draw, term] Smooth functions of what is learnt, the most useful first."""
    scores = normal_quantile((inputs.argsort(axis=0).argsort(axis=0) + 0.5) / len(inputs))
    scores, outcomes = np.reshape(scores, inputs.shape), _standardised(outcomes)
    products = [a * b for a, b in combinations(scores.T, 2)]
    bends = outcomes * np.tanh(outcomes)
    found = np.column_stack([outcomes, scores, scores**2, *products, scores**3, bends])
    return found[:, : len(found) // _DRAWS_A_TERM]


def _standardised(columns: Floats) -> Floats:
    """Those that vary."""
    spread = columns.std(axis=0)
    varies = spread > ROUNDING * np.abs(columns).max(axis=0, initial=0)
    return (columns - columns.mean(axis=0))[:, varies] / spread[varies]


def partial_values(
    whole: Floats, learnt: Floats, inputs: Floats, controls: Floats, wtp: Floats
) -> Floats:
    """[wtp, (value, Monte Carlo error)] From draws, whose outcomes run arm by arm: cost, effect.

    `whole` are the outcomes with everything drawn, and `learnt` those with only what is learnt.
    `inputs` are the learnt inputs, and `controls` are other things that were drawn, of mean zero.
    """
    count = len(whole)
    terms = np.column_stack([np.ones(count), _terms(inputs, learnt)])
    controls = controls[:, : count // _DRAWS_A_TERM]
    basis, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    terms = basis[:, sizes > 1e-7 * sizes[0]] * np.sqrt(count)
    design, own = np.hstack([terms, controls]), terms.shape[1]
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ (whole - learnt)
    expected = learnt + terms @ coefficients[:own]
    residuals = whole - learnt - design @ coefficients
    found = []
    for price in wtp:
        weights = np.kron(np.eye(whole.shape[1] // 2), [[-1], [price]])
        benefits = expected @ weights
        arms = np.eye(benefits.shape[1])
        change = arms[benefits.argmax(axis=1)] - arms[benefits.mean(axis=0).argmax()]
        gains = (change * benefits).sum(axis=1)
        # Each draw also moves the regression, and through it every other draw's gain.
        reach = design @ (inverse[:, :own] @ (terms.T @ change))
        influence = gains + (reach * (residuals @ weights)).sum(axis=1)
        found.append((gains.mean(), influence.std(ddof=1) / np.sqrt(count)))
    return np.array(found)


@dataclass(frozen=True, eq=False)
class Draws:
    """One set of draws, of which any part can be switched off."""

    estimates: Modelled
    count: int
    seed: int
    running: Running

    @cached_property
    def refits(self) -> bool:
        """Whether the fits are drawn by a bootstrap, and not from their normal law."""
        run, estimates = self.estimates.resampled, self.estimates
        asked = run is not None and run.refitted
        return bool(estimates.sampling.any()) and (asked or estimates.model.covariance is None)

    @cached_property
    def _inputs(self) -> Floats:
        return drawn_values(self.estimates.given, self.count, self.seed)

    @cached_property
    def _normal(self) -> Floats:
        if self.refits or self.estimates.model.covariance is None:
            return np.zeros((self.count, 0))
        return self.estimates.model.normal(self.count, self.seed)

    def _outcomes(self, drawn: NDArray[np.bool_], fits: bool) -> Floats:
        estimates = self.estimates
        table = np.where(drawn, self._inputs, *values_of(estimates.given))
        if not (fits and self.refits):
            return estimates.model.run(table, self._normal if fits else None, self.running)
        options = {"studentize": False, "precision": "float64", "running": self.running}
        inputs = table if estimates.given else None
        return resample(estimates.samples, self.count, self.seed, inputs=inputs, **options).values  # type: ignore[arg-type]

    @cached_property
    def _whole(self) -> Floats:
        run = self.estimates.resampled
        if run and (run.requested, run.seed, run.failed) == (self.count, self.seed, 0):
            return run.replicates.values
        return self._outcomes(np.ones(len(self.estimates.given), bool), fits=True)

    def value_of(self, names: Collection[str], wtp: Floats) -> Floats:
        """[wtp, (value, Monte Carlo error)] Of learning these together."""
        given = self.estimates.given
        errors, means = np.array([[x.se for x in given], [x.mean for x in given]])
        chosen = np.array([x.name in names for x in given], bool) & (errors > 0)
        others, fits = ~chosen & (errors > 0), FITS in names
        everything = not others.any() and (fits or not self.estimates.sampling.any())
        learnt = self._whole if everything else self._outcomes(chosen, fits)
        controls = (self._inputs - means)[:, others] / errors[others]
        controls = controls if fits else np.hstack([controls, self._normal])
        parts = self._whole, learnt, self._inputs[:, chosen], controls
        kept = np.isfinite(np.hstack(parts)).all(axis=1)
        failed = f"{(~kept).sum():,} of {self.count:,} draws gave no estimate"
        if kept.sum() < self.count / 2:
            raise ConvergenceError(f"{failed}, too many to go on.")
        if not kept.all():
            warn(f"{failed}; the value of information rests on the others.")
        whole, learnt, inputs, controls = (x[kept] for x in parts)
        # Without the failed draws, the others' means are no longer known.
        controls = controls if kept.all() else controls - controls.mean(axis=0)
        return partial_values(whole, learnt, inputs, controls, wtp)
