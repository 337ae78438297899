"""From a lifetime's record to its values at some times, with their errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcost.analyses.results.curves import Curve
from jaxcost.analyses.results.result import with_options
from jaxcost.analyses.results.wording import moment
from jaxcost.analyses.survival.extrapolation.checks import STILL_ALIVE, warn_of_falls
from jaxcost.analyses.survival.extrapolation.joining import Joint
from jaxcost.analyses.survival.extrapolation.records import Lifetime
from jaxcost.compiling import compiled
from jaxcost.errors import DataError
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.curves import Curves
from jaxcost.inference.inputs.supplying import base_case, inputs_in, supplied, values_of
from jaxcost.inference.inputs.uncertain import Uncertain, distinct
from jaxcost.inference.samples import Sample, bucket, pad
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.kernels.numerics.supplied import WithGiven
from jaxcost.kernels.survival.lifetime_readers import FromParameters, Reading
from jaxcost.kernels.survival.lifetimes import LifeCurve, Parameters
from jaxcost.tables.columns import Floats

PLOTTED = 256
"""The number of times in a picture."""


@compiled("read")
def _with_slopes(read: Reader, inputs: Any, extra: Any) -> tuple[Array, Array]:
    def twice(at: Any) -> tuple[Array, Array]:
        return (values := read(at, jnp.zeros(0), extra).ravel()), values

    slopes, values = jax.jacfwd(twice, has_aux=True)(inputs)
    return values, jnp.hstack(jax.tree.leaves(slopes))


class Question(NamedTuple):
    """What a reader gives of some fits. Its extra may hold the `given` uncertain inputs."""

    read: Reader
    extra: Any
    given: tuple[Uncertain, ...]

    def answer(self, parameters: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """The values, and their derivatives [value, parameter and then input]."""
        read, extra = self._supplied()
        inputs = (parameters, values_of(self.given)) if self.given else parameters
        values, slopes = _with_slopes(read, inputs, extra)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise DataError(
                "A prediction is not finite: a profile or a time is far outside the data."
            )
        return np.asarray(values), np.asarray(slopes)

    def root(self, joint: Joint) -> Floats:
        """Of the covariance of the parameters and the inputs."""
        return block_diagonal([joint.root, np.diag([float(x.se) for x in self.given])])

    def sample(self, joint: Joint) -> Sample:
        """The whole estimator, from the weights to the values."""
        (estimate, prepared, plan), (read, extra) = joint.sample, self._supplied()
        if self.given:
            estimate, prepared = WithGiven(estimate), (prepared, values_of(self.given))
        return Sample(FromParameters(estimate, read), (prepared, extra), plan)

    def _supplied(self) -> tuple[Reader, Any]:
        return supplied(self.read, self.extra, self.given) if self.given else self[:2]


def inputs_of(lifetimes: Sequence[Lifetime]) -> tuple[Uncertain, ...]:
    """The uncertain inputs of some curves."""
    return distinct(inputs_in([own.arrays for own in lifetimes]))


@compiled("curve")
def _both(curve: LifeCurve, parameters: Parameters, arrays: Any, times: Array) -> Any:
    return curve.both(parameters, arrays, times)


def along(lifetime: Lifetime, horizon: float) -> pd.DataFrame:
    """The `survival` and the `hazard` at each `time` of a picture, without errors."""
    times, arrays = horizon * np.linspace(0, 1, PLOTTED) ** 2, base_case(lifetime.arrays)
    cumulative, hazard = _both(lifetime.curve, lifetime.parameters, arrays, times)
    hazard = np.where(times > 0, hazard, np.nan)
    return pd.DataFrame({"time": times, "survival": np.exp(-cumulative), "hazard": hazard})


def worth_showing(lifetime: Lifetime) -> float:
    """The time by which nearly all have had the event, within a lifetime and after follow-up."""
    table = along(lifetime, lifetime.horizon)
    over = table["time"][table["survival"] < STILL_ALIVE]
    return max(float(over.min()) if len(over) else lifetime.horizon, lifetime.last_seen)


def curve_of(lifetime: Lifetime, joint: Joint, kind: str, times: Floats) -> Curve:
    """The "survival", "cumulative_hazard" or "hazard" as a result."""
    if kind == "hazard" and times.min() == 0:
        raise DataError("A hazard is given for times above zero. Remove 0 from times.")
    read, size = Reading(lifetime.curve, kind), len(times)
    extra = lifetime.arrays, pad(times, bucket(size), times[0])
    question = Question(read, extra, inputs_of([lifetime]))
    values, slopes = question.answer(joint.parameters)
    scale = "log-log" if kind == "survival" else "log"
    curves = Curves.of(question.sample(joint), values[:size], scale).resting_on(question.given)
    ended = moment(lifetime.last_seen, lifetime.time_unit)
    extrapolated = f"Follow-up ended at {ended}. Later values are extrapolated."
    notes = *lifetime.warnings, *warn_of_falls(lifetime, times.max())
    result = Curve(
        curves.with_root(question.root(joint) @ slopes[:size].T).like(lifetime.like),
        tuple(dict.fromkeys(notes)),
        pd.DataFrame({"profile": lifetime.label, "time": times}),
        kind.replace("_", " "),
        (*lifetime.told.lines, extrapolated),
        joint.errors,
        False,
        _time_unit=lifetime.time_unit,
        _told=lifetime.told._replace(
            errors=joint.errors, methods=[*lifetime.told.methods, extrapolated]
        ),
    )
    return with_options(result, lifetime.settings)
