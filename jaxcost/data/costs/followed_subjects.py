"""Each subject's follow-up to a horizon, with their covariates, from any kind of data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.costs.arms import Costs
from jaxcost.data.formula import formula_columns
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.subjects import varies
from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, Labels, one_label


class Followed(NamedTuple):
    """Each array is [subject]."""

    frame: pd.DataFrame
    """Covariates at the start, by id."""
    end: Floats
    complete: Flags
    arms: Labels
    outcomes: tuple[str, ...] = ()
    """Columns that are only known later."""
    varying: tuple[str, ...] = ()
    """Columns of the table that change within a subject."""
    whole: tuple[Floats, Flags] | None = None
    """When follow-up ends, also past the horizon, and whether in death."""

    def refuse_outcomes(self, formula: str, more: tuple[str, ...] = ()) -> None:
        """Refuse columns that are not known at the start."""
        for name in (*formula_columns(formula), *more):
            own = columns.find_column(self.frame, name) or name
            if own in self.outcomes + self.varying:
                why = "changes within a subject" if own in self.varying else "is an outcome"
                raise DataError(f"column {name!r} {why}, but must be known at the start.")

    def select(self, members: np.ndarray) -> "Followed":
        """The subjects of one arm."""
        arms = one_label(len(members), self.arms.text()[self.arms.codes[members[0]]])
        parts = self.frame.iloc[members], self.end[members], self.complete[members]
        whole = self.whole and (self.whole[0][members], self.whole[1][members])
        return Followed(*parts, arms, self.outcomes, self.varying, whole)


def follow_costs(data: Costs, horizon: float) -> Followed:
    """The follow-up of cost data. Their own columns of time and event are as at the horizon."""
    frame = data.subjects.copy()
    time, event = (frame.iloc[:, at].to_numpy() for at in (0, 1))
    end, arms = np.minimum(time, horizon), one_label(len(frame))
    whole = time.astype(float), event.astype(bool)
    frame.isetitem(0, end)
    frame.isetitem(1, 1 * (event & reaches(horizon, time)))
    if data.group is not None:
        arms = columns.labels(frame, data.group)
        if not isinstance(frame[data.group].dtype, pd.CategoricalDtype):
            frame[data.group] = arms.levels[arms.codes]
    complete = event | reaches(time, horizon)
    return Followed(frame, end, complete, arms, tuple(frame.columns[:2]), data.varying, whole)


def follow_paths(paths: Sojourns, horizon: float) -> Followed:
    """The follow-up of paths, with the covariates of each first row."""
    if (late := paths.first & (paths.start > 0)).any():
        raise DataError(
            f"Censoring weights need every path from time zero, but {paths.who(late)} begins later."
        )
    end, dead = paths.stop[paths.last], paths.to[paths.last] >= paths.living
    frame = paths.frame[paths.first].set_axis(paths.ids)
    complete, arms = dead | reaches(end, horizon), one_label(len(end))
    others = [name for name in frame.columns if name not in paths.roles]
    varying = tuple(x for x in others if varies(paths.frame[x], paths.subject, paths.first))
    until = np.minimum(end, horizon)
    return Followed(frame, until, complete, arms, tuple(paths.roles), varying, (end, dead))
