"""Hazards that are changed after they are found: by hazard ratios, or by uncertain parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.process import Hazards, Process, Steps
from jaxcost.kernels.multistate.sojourns import continuous
from jaxcost.kernels.numerics.arithmetic import AnyArray, safe_divide
from jaxcost.kernels.numerics.composing import Reader, WeightedEstimator


class Changes(NamedTuple):
    """What differs from the base case's hazards."""

    laws: tuple[Any, Any, Any] | None = None
    """The `eta`, `own` and `slope` of `Hazards`."""
    ratio: AnyArray | None = None
    """[transition] What multiplies each hazard."""


def _scaled_steps(process: Process, steps: Steps, ratio: Array) -> Steps:
    """A chance of staying is raised to the power of the ratio, as under proportional hazards."""
    scaled = continuous(process, steps) * ratio
    if process.product:
        total = jnp.sum(scaled, axis=1, keepdims=True)
        scaled *= safe_divide(-jnp.expm1(-total), total)
    return steps._replace(hazard=scaled)


def scaled(process: Process, hazards: Hazards, ratio: Array) -> Hazards:
    """The hazards times `ratio[transition]`."""
    steps = tuple(
        own and _scaled_steps(process, own, ratio[np.array(process.graph.exits(state))])
        for state, own in enumerate(hazards.steps)
    )
    before = 1 if hazards.ratio is None else hazards.ratio
    return hazards._replace(steps=steps, ratio=before * ratio)


@dataclass(frozen=True)
class Scaled:
    """An estimator of hazards, whose arrays after the parameters come paired with the ratios."""

    process: Process
    estimate: WeightedEstimator

    def __call__(self, prepared: Any, weights: Array) -> Inputs:
        parameters, (rest, ratio) = prepared
        inputs = self.estimate((parameters, rest), weights)
        return inputs._replace(hazards=scaled(self.process, inputs.hazards, ratio))


@dataclass(frozen=True)
class Changed:
    """A reader whose extra comes after the `Changes` to make first."""

    process: Process
    read: Reader

    def __call__(self, inputs: Inputs, point: Array, extra: tuple[Changes, Any]) -> Array:
        (laws, ratio), hazards = extra[0], inputs.hazards
        if laws is not None:
            hazards = hazards._replace(eta=laws[0], own=laws[1], slope=laws[2])
        if ratio is not None:
            hazards = scaled(self.process, hazards, ratio)
        return self.read(inputs._replace(hazards=hazards), point, extra[1])
