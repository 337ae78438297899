"""From a lifetime's record to its values at some times, with their errors."""

from typing import Any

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
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival.lifetimes import LifeCurve, Parameters, Reading
from jaxcost.tables.columns import Floats

PLOTTED = 256
"""The number of times in a picture."""


@compiled("read")
def _with_slopes(read: Any, parameters: Parameters, extra: Any) -> tuple[Array, Array]:
    slopes, values = jax.jacfwd(lambda at: (read(at, extra).ravel(),) * 2, has_aux=True)(parameters)
    return values, jnp.hstack(slopes)


def with_slopes(read: Any, parameters: tuple[Floats, ...], extra: Any) -> tuple[Floats, Floats]:
    """What `read` gives, and its derivatives [value, parameter]."""
    values, slopes = _with_slopes(read, parameters, extra)
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        raise DataError("A prediction is not finite: a profile or a time is far outside the data.")
    return np.asarray(values), np.asarray(slopes)


@compiled("curve")
def _both(curve: LifeCurve, parameters: Parameters, arrays: Any, times: Array) -> Any:
    return curve.both(parameters, arrays, times)


def along(lifetime: Lifetime, horizon: float) -> pd.DataFrame:
    """The `survival` and the `hazard` at each `time` of a picture, without errors."""
    times = horizon * np.linspace(0, 1, PLOTTED) ** 2
    cumulative, hazard = _both(lifetime.curve, lifetime.parameters, lifetime.arrays, times)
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
    values, slopes = with_slopes(read, joint.parameters, extra)
    scale = "log-log" if kind == "survival" else "log"
    curves = Curves.of(joint.reading(read, extra), values[:size], scale)
    ended = moment(lifetime.last_seen, lifetime.time_unit)
    extrapolated = f"Follow-up ended at {ended}. Later values are extrapolated."
    notes = *lifetime.warnings, *warn_of_falls(lifetime, times.max())
    result = Curve(
        curves.with_root(joint.root @ slopes[:size].T).like(lifetime.like),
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
