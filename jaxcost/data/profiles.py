"""The covariate profiles for which a fit predicts, and whether they lie outside the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError, warn
from jaxcost.tables import columns
from jaxcost.tables.columns import show
from jaxcost.tables.options import Table
from jaxcost.tables.reader import Reader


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


def read_profiles(profiles: Table | dict[str, Any] | None) -> pd.DataFrame:
    """Profiles as a frame, from a table or from a dictionary of values or of lists."""
    if profiles is None or isinstance(profiles, dict):
        arguments.untraced("A value of the profile", profiles)
        single = all(np.ndim(value) == 0 for value in (profiles or {}).values())
        try:
            profiles = pd.DataFrame(profiles, index=[0] if single else None)
        except ValueError:
            raise DataError(
                "The lists in a dictionary of profiles must be of one length."
            ) from None
    reader = profiles if isinstance(profiles, Reader) else Reader(profiles, keep_totals=True)
    frame = reader.read()
    if len(frame) == 0:
        raise DataError("There are no profiles: the table has no rows.")
    return frame
