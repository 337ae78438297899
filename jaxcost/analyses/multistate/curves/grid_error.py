"""The numerical error of an answer that rests on a grid."""

from typing import Any

import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.compiling import program
from jaxcost.errors import warn
from jaxcost.inference.chains import values_at
from jaxcost.kernels.multistate.predictions.quantities import Reading
from jaxcost.tables.columns import Floats

_GRID_TOLERANCE = 1e-3
_on_grid = program(Reading.on_grid, "self")


def grid_error(
    source: Source,
    read: Reading,
    points: Floats,
    extra: Any,
    values: Floats,
    scale: float | Floats,
    inputs: Any = None,
    always: bool = False,
) -> tuple[list[str], tuple[str, ...]]:
    """A line that states the numerical error, and a warning if it is large beside `scale`.

    It is estimated by halving the grid. Steps also get the change over a few cells, since a grid
    cannot tell on which side of a point a mass lies.
    What is read `always` has an error if it holds more detail than the hazards do.
    """
    if not (always or read.gridded(source.inputs.hazards)):
        return [], ()
    inputs = inputs or source.inputs
    reach: Any = 0 if source.process.smooth else 4 / source.process.grid
    values = values.reshape(len(points), -1)
    if not any(source.process.laws):
        rough = np.array([not _on_grid(read, inputs.hazards, x, extra) for x in points])
        reach = reach * rough
        if not source.process.dependent:  # Dependence is interpolated, and so is never exact.
            points, values, reach = points[rough], values[rough], reach[rough]
        if not len(points):
            return [], ()
    coarser: Any = read.coarser()
    signs = (-1, 1) if np.any(reach) else (0,)
    others = (values_at(coarser, inputs, points * (1 + by * reach), extra) for by in signs)
    found = [x.reshape(len(points), -1) for x in others]
    changes = [np.abs(x - values) for x in found]
    errors, cells = np.max(changes, axis=(0, 1)), source.process.grid
    line = f"Numerical error: about {errors.max():.1g} or less, on a grid of {cells:,} cells"
    large = errors > _GRID_TOLERANCE * scale * (1 if source.process.smooth else 10)
    if not large.any():
        return [line], ()
    message = f"The numerical error may be {errors[large].max():.1g}. Give a larger grid=."
    return [line], (warn(message),)
