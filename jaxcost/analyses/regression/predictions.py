"""Means predicted by cost regressions: for profiles, and averaged over the sample."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.regression.fitting import CostFitting
from jaxcost.data.costs.regression_rows import INTERVAL, TIME, with_intervals
from jaxcost.errors import DataError
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.samples import Sample, pad
from jaxcost.kernels.regression.predictions import Predictions, Targets
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, find_label, some

MOST_PROFILES = 1000


def predict(fits: Sequence[CostFitting], targets: Sequence[Targets], level: float) -> Estimates:
    """The predictions, target by target and within that fit by fit."""
    weighted, estimators = over_complete_rows(fits[0]), tuple(fit.estimator for fit in fits)
    prepared = [(fit.arrays, own) for fit, own in zip(fits, targets, strict=True)]
    return Estimates.from_samples(
        [Sample(Predictions(estimators, weighted), prepared, fits[0].plan)], level
    )


def over_complete_rows(fit: CostFitting) -> bool:
    """Whether some covariate is known only for the rows that are complete."""
    rows = fit.rows
    later = set(fit.columns) & {*rows.clocks, *rows.followed.outcomes}
    return rows.kind in ("transition", "sojourn") or (rows.kind == "total" and bool(later))


def profile_targets(fit: CostFitting, frame: pd.DataFrame, profiles: int) -> Targets:
    """The frame holds each profile's rows in turn."""
    if profiles > MOST_PROFILES:
        raise DataError(f"There are {profiles:,} profiles. The most is {MOST_PROFILES:,}.")
    x, z = (coded.reshape(profiles, -1, coded.shape[1]) for coded in fit.code(frame))
    return Targets(x, z, None)


def refuse_clocks(fit: CostFitting, names: Collection[str]) -> None:
    """Refuse to fix the time in a sum over intervals."""
    for name in set(names) & set(fit.rows.clocks) if fit.rows.kind == "pooled" else ():
        raise DataError(
            f"A pooled fit sums over the intervals, so {name!r} cannot be set here. For one "
            "interval, give predict() a profile with its number as 'interval'."
        )


def in_intervals(fit: CostFitting, frame: pd.DataFrame, ends: tuple[float, ...]) -> pd.DataFrame:
    """The profiles of a pooled fit in each interval, or in the one that they name."""
    if INTERVAL not in frame:
        refuse_clocks(fit, set(frame.columns) & set(fit.columns))
        return with_intervals(frame, ends)
    number = columns.numbers(frame, INTERVAL)
    if not np.isin(number, np.arange(len(ends)) + 1).all():
        raise DataError(f"A profile's interval must be a whole number from 1 to {len(ends)}.")
    return frame.assign(**{TIME: np.array(ends)[number.astype(int) - 1]})


def in_subgroup(fit: CostFitting, subgroup: Mapping[str, Any] | None) -> Flags:
    """The rows whose columns have these values."""
    if subgroup is not None and not isinstance(subgroup, Mapping):
        raise DataError("subgroup must be a dictionary from columns to their values.")
    refuse_clocks(fit, subgroup or {})
    frame, followed = fit.rows.with_columns(subgroup or ())
    chosen = np.ones(len(frame), bool)
    if not over_complete_rows(fit):
        followed.refuse_outcomes("1", tuple(subgroup or ()))
        if fit.rows.kind == "total" and set(subgroup or ()) & set(fit.rows.clocks):
            raise DataError("The time of a cost is an outcome, and so cannot make a subgroup.")
    for name, value in (subgroup or {}).items():
        found = columns.labels(frame, name)
        if (at := find_label(value, found.text())) is None:
            raise DataError(
                f"column {name!r} has no value {value!r}. It holds {some(found.text())}."
            )
        chosen &= found.codes == at
    if not chosen.any():
        raise DataError(f"Nobody is in the subgroup {dict(subgroup or {})}.")
    return chosen


def sample_targets(
    fit: CostFitting, settings: Sequence[Mapping[str, Any]], chosen: Flags, each: int
) -> Targets:
    """The fit's own rows, with some covariates given each of the `settings` in turn."""
    size, frame = len(fit.arrays.x), fit.rows.frame
    own_z = np.ones((size, 1)) if fit.random is None else fit.arrays.z
    own_x, offset = fit.arrays.x, fit.fixed.offset
    own_x = own_x if offset is None else np.column_stack([own_x, pad(offset, size)])
    coded = [
        [pad(part, size) for part in fit.code(frame.assign(**given))] if given else [own_x, own_z]
        for given in settings
    ]
    x, z = map(np.array, zip(*coded, strict=True))
    return Targets(x, z, np.tile(pad(1.0 * chosen, size), (len(settings), 1)), np.float64(each))
