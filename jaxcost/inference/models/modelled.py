"""Estimates that can be worked out again for other inputs, without going back to the patients."""

from dataclasses import dataclass, field, replace
from typing import Self

from jaxcost import arguments, limits
from jaxcost.errors import DataError
from jaxcost.inference.bootstrap import Bootstrap, Resamplable, with_replicates
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.jobs import PRECISIONS
from jaxcost.inference.inputs.supplying import drawn_values
from jaxcost.inference.intervals import Floats
from jaxcost.inference.models.second_stage import Model
from jaxcost.inference.replicate_draws import Replicates


@dataclass(frozen=True, eq=False, kw_only=True)
class Modelled(Estimates):
    """Estimates from a model of fitted parameters and uncertain inputs."""

    model: Model = field(repr=False)
    slopes: Floats = field(repr=False)
    """[input, estimate] The derivatives in the inputs."""
    sampling: Floats = field(repr=False)
    """The part of the `analytic` covariance that comes from the fits."""

    def probabilistic(self, draws: int, seed: int, precision: str, running: Running) -> Self:
        """The same estimates with errors from draws of the inputs and the fitted parameters."""
        draws = arguments.whole("draws", draws, 2, limits.REPLICATES)
        seed = arguments.whole("seed", seed, 0)
        precision = arguments.choice("precision", precision, PRECISIONS)
        if self.model.covariance is None:
            raise DataError(
                "Hazards in steps, as of Cox or nonparametric fits, have no few parameters with a "
                "normal law. Use bootstrap(), which refits them and draws the inputs too."
            )
        inputs = drawn_values(self.given, draws, seed)
        values = self.model.run(inputs, self.model.normal(draws, seed), running, precision)
        run = Bootstrap(draws, seed, Replicates(values, None), (), precision, False, inputs)
        return with_replicates(replace(self, interval="percentile"), run)

    def like(self, other: Resamplable | None) -> Self:
        """As for other estimates; and drawn without refitting, if those were and these can be."""
        run = None if other is None else other.resampled
        if other is None or run is None or run.refitted or self.model.covariance is None:
            return super().like(other)
        found = replace(self, level=other.level)
        return found.probabilistic(run.requested, run.seed, run.precision, Running())

    def with_interval(self, interval: str) -> Self:
        """As for other estimates."""
        drawn = self.resampled is not None and not self.resampled.refitted
        if drawn and interval in ("bca", "studentized"):
            raise DataError(
                f"interval={interval!r} needs a bootstrap, and not a normal law's draws."
            )
        return super().with_interval(interval)
