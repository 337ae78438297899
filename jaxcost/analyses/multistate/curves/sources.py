"""Where a prediction's hazards come from, and how their uncertainty reaches it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcost.compiling import ONE_PASS, quick_up_to
from jaxcost.data.survival.empty_stretches import Stretches
from jaxcost.errors import DataError
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.chains import (
    PullBack,
    begin_pull_back,
    chained,
    derivatives_at,
    pull_back_of,
    values_at,
)
from jaxcost.inference.covariances import (
    block_diagonal,
    covariance_of,
    root_of,
)
from jaxcost.inference.curves import Curves
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.populations import Population
from jaxcost.inference.samples import Sample, design, evaluate, influences, pad
from jaxcost.kernels.multistate.fitting.estimator import Inputs, known_hazards
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, AtFixedTimes
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.kernels.numerics.composing import Reader, Together
from jaxcost.tables.columns import Floats


@dataclass(frozen=True, eq=False)
class Source:
    """The hazards for one profile."""

    process: Process
    stage: Sample
    """The first stage of every prediction, as `inference.chains` takes it."""
    covariance: Floats | None
    """Of the parameters, if their errors come from their information and not their influence."""
    last_seen: Floats | None
    """[living state] None for a known law."""
    errors: str
    warnings: tuple[str, ...] = ()
    like: Resamplable | None = None
    """Estimates whose level and bootstrap a prediction follows."""
    population: Population | None = None
    """None if nothing is estimated."""
    empty: Stretches | None = None
    """For steps on the forward clock, when each state has nobody in it before it has some again."""

    @classmethod
    def known(cls, process: Process, hazards: Hazards) -> "Source":
        """Hazards without error."""
        stage = Sample(known_hazards, (np.zeros(0), hazards), design(2, 2))
        return cls(process, stage, None, None, "a known law has no error")

    @cached_property
    def inputs(self) -> Inputs:
        """The hazards and parameters, as NumPy arrays."""
        with quick_up_to(ONE_PASS):
            return evaluate(self.stage)

    def begin(self, points: int, *, robust: bool = False) -> None:
        """Start to compile `pull_back`. If `robust`, errors will not come from the information."""
        if self.population is not None:
            held = self.covariance is not None and not robust
            begin_pull_back(self.stage, self.inputs, points, held=held)

    def pull_back(self, points: int) -> PullBack:
        """The way from slopes in the `inputs` to those in the parameters and the weights."""
        through = pull_back_of(self.stage, points, held=self.covariance is not None)
        if self.covariance is None:
            return through

        def held(slopes: Inputs) -> tuple[Floats, Floats]:
            # Held parameters pass through unchanged, so a table of them alone compiles no way back.
            by_parameter, by_unit = through(slopes._replace(parameters=0 * slopes.parameters))
            return by_parameter + slopes.parameters, by_unit

        return held

    def root(self, read: Reader, points: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        """The values at the points, and their errors' root: by unit, and then by parameter."""
        if self.population is None:
            values = values_at(read, self.inputs, points, extra)
            slopes = units = values[None][:0]
        else:
            values, slopes, units = derivatives_at(
                self.pull_back(len(points)), self.inputs, AtFixedTimes(read), points, extra
            )
        own = slopes[:0] if self.covariance is None else root_of(self.covariance) @ slopes
        if not all(np.isfinite(part).all() for part in (values, units, own)):
            raise DataError(
                "The answer is not finite. Look for a point or a profile far outside the data, a "
                "quantile that is never reached, or a loop of states of utility 0 with no way out."
            )
        return values, units, own


def curves_of(source: Source, read: Reader, points: Floats, extra: Any, scale: str) -> Curves:
    """What `read` gives at each point, with pointwise inference."""
    source.begin(len(points))
    values, *root = source.root(read, points, extra)
    curves = Curves.of(chained(source.stage, read, points, extra), values, scale)
    return curves.with_covariance(covariance_of(np.vstack(root), values)).like(source.like)


class Question(NamedTuple):
    """What a reader gives of a source, at a single point."""

    source: Source
    read: Reader
    extra: Any


def _side_by_side(roots: Sequence[Floats]) -> Floats:
    """Roots with the same sources of error, or with none."""
    return np.hstack([pad(root, max(map(len, roots))) for root in roots])


def _on_same_weights(questions: Sequence[Question]) -> tuple[Floats, Floats, Sample]:
    """The answers end to end, their covariance, and their estimator."""
    roots = [source.root(read, NO_POINT, extra) for source, read, extra in questions]
    values, units, parameters = zip(*roots, strict=True)
    # Parameters are a source of error only for the questions that are put to their own fit.
    fits = [id(question.source.covariance) for question in questions]
    rows = [_side_by_side(units)] + [
        _side_by_side([x if own == fit else x[:0] for own, x in zip(fits, parameters, strict=True)])
        for fit in dict.fromkeys(fits)
    ]
    chains, prepared, plans = zip(
        *(chained(x.stage, read, NO_POINT, extra) for x, read, extra in questions), strict=True
    )
    found = np.concatenate(values)
    return (
        found,
        covariance_of(np.vstack(rows), found),
        Sample(Together(chains), prepared, plans[0]),
    )


def estimates_of(*groups: Sequence[Question]) -> Estimates:
    """The answers end to end. The questions of a group share weights; groups are independent."""
    values, covariances, samples = zip(*map(_on_same_weights, groups), strict=True)
    estimates = Estimates(
        values=np.concatenate(values),
        analytic=block_diagonal(covariances),
        influence=Deferred(influences, *samples),
        samples=samples,
    )
    return estimates.like(groups[0][0].source.like)
