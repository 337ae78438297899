"""Whether follow-up can carry an estimate to the horizon, and how thinly."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcost.data.costs.arms import Arm, in_arm
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.time import nearly_reaches
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import count

FEW_AT_HORIZON = 10
LARGE_WEIGHT = 10.0


def _usable(arms: Sequence[Arm]) -> list[float]:
    """The largest horizon that each arm allows."""
    longest = max(arm.time.max() for arm in arms)
    return [longest if arm.event.all() else arm.time.max() for arm in arms]


def _rounded(horizon: float, usable: float) -> tuple[float, tuple[str, ...]]:
    if reaches(usable, horizon) or not nearly_reaches(usable, horizon):
        return horizon, ()
    message = (
        f"The horizon {horizon:.10g} passes the end of follow-up only by rounding, so that end, "
        f"{usable:.10g}, is used. Give it as the horizon to confirm that."
    )
    return float(usable), (warn(message),)


def within_arms(
    arms: Sequence[Arm], horizon: float, recorded_until: float = np.inf
) -> tuple[float, tuple[str, ...]]:
    """The horizon, or the end of the data if it passes that by rounding alone; and any warning."""
    return _rounded(horizon, min(*_usable(arms), recorded_until))


def within_paths(paths: Sojourns, horizon: float) -> tuple[float, tuple[str, ...]]:
    """As `within_arms`. If the longest paths all end in death, any horizon can stand."""
    end, dead = paths.stop[paths.last], paths.to[paths.last] >= paths.living
    return (horizon, ()) if dead[reaches(end, end.max())].all() else _rounded(horizon, end.max())


def require_follow_up(arms: Sequence[Arm], horizon: float) -> None:
    """Refuse a horizon that some arm's follow-up does not reach.

    An arm in which every subject was seen to die is fully known, so it sets no limit of its own.
    """
    longest, usable = max(arm.time.max() for arm in arms), _usable(arms)
    if not reaches(min(usable), horizon):
        cause = (
            "the censoring survival reaches zero, or follow-up ends, before it in some arm"
            if reaches(longest, horizon)
            else "it is greater than the last observation time"
        )
        each = ", ".join(f"{x:.10g}{in_arm(a, arms)}" for x, a in zip(usable, arms, strict=True))
        overall = f", so {min(usable):.10g} for all" if len(arms) > 1 else ""
        raise DataError(
            f"The horizon {horizon:.10g} is beyond follow-up: {cause}. The largest usable horizon "
            f"is {each}{overall}. Choose one at which a fair number of subjects remain."
        )


def describe_follow_up(arms: Sequence[Arm], horizon: float) -> pd.DataFrame:
    """Per arm: subjects, records, how follow-up to the horizon ended, and the largest weight."""
    table = []
    for arm in arms:
        early = int((~reaches(arm.exits.time, horizon)).sum())
        leaving, censored = arm.exits.leaving[:early], arm.exits.censored[:early]
        later = len(arm.time) - np.cumsum(leaving)
        table.append(
            {
                "group": arm.label,
                "subjects": len(arm.time),
                "records": len(arm.cost.amount),
                "died": int(leaving.sum() - censored.sum()),
                "censored": int(censored.sum()),
                "at_horizon": int(len(arm.time) - leaving.sum()),
                "largest_weight": float(np.prod(1 + censored / np.maximum(later, 1))),
            }
        )
    return pd.DataFrame(table).drop(columns=[] if arms[0].panel is None else ["records"])


def warn_if_thin(arms: Sequence[Arm], table: pd.DataFrame) -> tuple[str, ...]:
    """Warn where the estimate leans on few subjects. `table` is from `describe_follow_up`."""
    notes = []
    for arm, row in zip(arms, table.itertuples(), strict=True):
        place = in_arm(arm, arms)
        if row.subjects == 1:
            notes.append(f"There is one subject{place}, so its standard errors of 0 mean nothing.")
        elif row.censored and row.at_horizon < FEW_AT_HORIZON:
            notes.append(
                f"Few subjects are left at the horizon{place}: {row.at_horizon} of "
                f"{row.subjects:,}. The late costs rest on them, and intervals may be too narrow. "
                "Consider an earlier horizon."
            )
        if row.largest_weight > LARGE_WEIGHT:
            notes.append(
                f"Censoring weights are very large{place}: one subject stands for as many as "
                f"{count(round(row.largest_weight), 'subject')}. Consider an earlier horizon."
            )
    return tuple(map(warn, notes))
