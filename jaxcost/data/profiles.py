"""Covariate profiles that lie outside the data."""

from collections.abc import Mapping

import pandas as pd

from jaxcost.data import columns
from jaxcost.data.columns import show
from jaxcost.errors import warn


def warn_outside(profiles: pd.DataFrame, seen: Mapping[str, pd.Series]) -> tuple[str, ...]:
    """Name each numeric covariate of which a profile has a value beyond all that were fitted."""
    notes = []
    for name, series in seen.items():
        if series.dtype.kind not in "iuf" or profiles[name].dtype.kind == "b":
            continue
        values, low, high = columns.numbers(profiles, name), series.min(), series.max()
        if (outside := (values < low) | (values > high)).any():
            message = (
                f"A profile has {name} = {show(values[outside][0])}, outside the data's range of "
                f"{low:.6g} to {high:.6g}. Its prediction is an extrapolation."
            )
            notes.append(warn(message))
    return tuple(notes)
