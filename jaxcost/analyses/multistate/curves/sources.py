"""Where a prediction's hazards come from, and the way back from them to the patients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcost.analyses.results.inputs import NO_ERROR
from jaxcost.compiling import ONE_PASS, quick_up_to
from jaxcost.data.survival.empty_stretches import Stretches
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.chains import (
    PullBack,
    begin_pull_back,
    pull_back_of,
)
from jaxcost.inference.models.populations import Population
from jaxcost.inference.samples import Sample, design, evaluate
from jaxcost.kernels.multistate.changes import Changes
from jaxcost.kernels.multistate.fitting.estimator import Inputs, known_hazards
from jaxcost.kernels.multistate.process import Hazards, Process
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
    changes: Changes | None = None
    """How the hazards depend on uncertain inputs. The `stage` gives those of the base case."""
    followed: float | None = None
    """When the longest follow-up ends. None for a known law."""

    @classmethod
    def known(cls, process: Process, hazards: Hazards) -> "Source":
        """Hazards without error."""
        stage = Sample(known_hazards, (np.zeros(0), hazards), design(2, 2))
        return cls(process, stage, None, None, NO_ERROR)

    @cached_property
    def inputs(self) -> Inputs:
        """The hazards and parameters, as NumPy arrays."""
        with quick_up_to(ONE_PASS):
            return evaluate(self.stage)

    @property
    def in_steps(self) -> bool:
        """Whether any hazard is fitted in steps, and so has no few parameters."""
        known = self.process is None or self.last_seen is None
        return not (known or self.process.smooth)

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
