"""The quantities that can be read from a process's hazards, each at one point."""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions import occupancy, qal
from jaxcost.kernels.multistate.predictions.expected_moves import summed_in_pairs
from jaxcost.kernels.multistate.predictions.reset_grid import cell_width
from jaxcost.kernels.multistate.process import Hazards, Process, short_paths
from jaxcost.kernels.multistate.sojourns import endings
from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.composing import Reader


@dataclass(frozen=True)
class Reading:
    """A reader for `inference.chains`."""

    process: Process

    def gridded(self, hazards: Hazards) -> bool:
        """Whether the answer rests on a grid, and so has a numerical error worth stating."""
        if self.process.forward or self.process.constant:
            return self.process.smooth and not self.process.constant
        return not summed_in_pairs(self.process, hazards)

    def on_grid(self, hazards: Hazards, point: Array, extra: Any) -> Array:
        """Whether the grid holds every step at this point, and so is exact."""
        limit, pace, cells = self._reach(point, extra)
        return cell_width(self.process, hazards, limit, pace, cells)[1]

    def _reach(self, point: Array, extra: Any) -> tuple[Array, Array, int]:
        return extra[0], jnp.ones(self.process.graph.living), self.process.grid

    def coarser(self) -> Self:
        """The same on half as many cells."""
        return replace(self, process=replace(self.process, grid=self.process.grid // 2))


@dataclass(frozen=True)
class Qal(Reading):
    """The "survival", "density" or "quantile" of QAL. The extra is the utilities."""

    kind: str
    varying: bool = False
    """Whether the utilities are an `Accrual`."""

    def __call__(self, inputs: Inputs, point: Array, utilities: Any) -> Array:
        kernel = {"survival": qal.qal_survival, "density": qal.qal_density}
        return kernel.get(self.kind, qal.qal_quantile)(
            self.process, inputs.hazards, point, utilities
        )

    def gridded(self, hazards: Hazards) -> bool:
        return not ((self.process.constant and not self.varying) or short_paths(self.process))

    def on_grid(self, hazards: Hazards, point: Array, extra: Any) -> Array:
        return jnp.asarray(False) if self.varying else super().on_grid(hazards, point, extra)

    def _reach(self, point: Array, extra: Array) -> tuple[Array, Array, int]:
        return point, extra, self.process.grid // (4 if self.process.forward else 1)


@dataclass(frozen=True)
class Occupancy(Reading):
    """The extra is None, or a later start. With `each`, from every living state in turn."""

    each: bool = False

    def __call__(self, inputs: Inputs, time: Array, start: Array | None) -> Array:
        found = [occupancy.occupancy(self.process, x, time, start) for x in self._starts(inputs)]
        return jnp.concatenate(found)

    @property
    def together(self) -> Any:
        """Steps on the forward clock give all times in one pass."""
        return self._all_times if self.process.forward and not self.process.smooth else None

    def _all_times(self, inputs: Inputs, times: Array, start: Array | None) -> Array:
        found = [
            occupancy.aalen_johansen(self.process, x, times, start) for x in self._starts(inputs)
        ]
        return jnp.concatenate(found, axis=1)

    def _reach(self, point: Array, extra: Any) -> tuple[Array, Array, int]:
        return super()._reach(point, [point])

    def _starts(self, inputs: Inputs) -> list[Hazards]:
        if not self.each:
            return [inputs.hazards]
        return [inputs.hazards._replace(initial=x) for x in jnp.eye(self.process.graph.living)]

    def gridded(self, hazards: Hazards) -> bool:
        direct = occupancy.by_quadrature(self.process) and not self.process.forward
        return super().gridded(hazards) and not direct


@dataclass(frozen=True)
class TimeInStates(Reading):
    """The extra is the horizon, or None for all of life, and the discount rate."""

    def __call__(self, inputs: Inputs, point: Array, extra: tuple[Array | None, Array]) -> Array:
        horizon, rate = extra
        if horizon is None:
            return occupancy.lifetime_in_states(self.process, inputs.hazards)[0]
        return occupancy.time_in_states(self.process, inputs.hazards, horizon, rate)


@dataclass(frozen=True)
class FarTails(Reading):
    """The share of each mean sojourn that its far tail could hold."""

    def __call__(self, inputs: Inputs, point: Array, extra: None) -> Array:
        return occupancy.lifetime_in_states(self.process, inputs.hazards)[1]


@dataclass(frozen=True)
class AtFixedTimes:
    """A reader with no derivative in the times of steps, which no weight or parameter moves."""

    read: Reader

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        if inputs.hazards is None:  # A partitioned model has only parameters.
            return self.read(inputs, point, extra)
        steps = (x and x._replace(time=lax.stop_gradient(x.time)) for x in inputs.hazards.steps)
        hazards = inputs.hazards._replace(steps=tuple(steps))
        return self.read(inputs._replace(hazards=hazards), point, extra)


def fitted_parameters(inputs: Inputs, point: Array, extra: None) -> Array:
    """The reader of the parameters as the kernel has them."""
    return inputs.parameters


NO_POINT = np.zeros(1)


@dataclass(frozen=True)
class TransitionTerms(Reading):
    """The extra holds, per transition, a map from all parameters to its own, or else its cells."""

    kinds: tuple[str, ...]

    def __call__(self, inputs: Inputs, point: Array, extra: list[Array]) -> Array:
        graph, found = self.process.graph, []
        for at, (kind, own) in enumerate(zip(self.kinds, extra, strict=True)):
            state = graph.source[at]
            steps, place = inputs.hazards.steps[state], graph.exits(state).index(at)
            if kind == "discrete":
                found.append(endings(self.process, inputs.hazards, state, own).mass[own, place])
            elif kind == "cumulative" and steps is not None:
                found.append(jnp.sum(steps.hazard[:, place])[None])
            else:
                values = product(own, inputs.parameters)
                rate = jnp.exp(values[0] / (values[-1] if kind == "weibull" else 1))
                found.append(values if kind == "linear" else values.at[0].set(rate))
        return jnp.concatenate(found)
