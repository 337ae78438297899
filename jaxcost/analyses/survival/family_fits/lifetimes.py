"""The curve of one profile under a parametric fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.survival.extrapolation.records import Lifetime
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards
from jaxcost.errors import DataError, warn
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.kernels.survival.lifetimes import OfLaw, Profile, WithBackground
from jaxcost.tables import columns
from jaxcost.tables.columns import show


def one_row(frame: pd.DataFrame) -> pd.DataFrame:
    """A profile, which must not be several."""
    if len(frame) > 1:
        raise DataError(f"A curve is of one profile, and there are {len(frame)}. Give one.")
    return frame


def _values(fit: ParametricHazards, profile: pd.DataFrame) -> dict[str, Any]:
    names = list(fit.columns)
    if fit.matched is not None:
        given = (x for x in (fit.matched.age, fit.matched.sex) if x is not None)
        names += [x for x in given if columns.find_column(profile, x) is not None]
    return {name: columns.column(profile, name).tolist()[0] for name in names}


def label_of(profile: pd.DataFrame, names: Iterable[str]) -> str:
    """A profile in words. A number has its column's name before it."""
    each = ((name, columns.column(profile, name).tolist()[0]) for name in names)
    return ", ".join(x if isinstance(x, str) else f"{name} {show(x)}" for name, x in each) or "all"


def lifetime_at(
    fit: ParametricHazards,
    profile: pd.DataFrame,
    notes: tuple[str, ...],
    told: Told,
    like: Resamplable,
    settings: Mapping[str, Any],
) -> Lifetime:
    """The record of a profile's curve. Its follow-up is that of its arm, in a fit by arm."""
    arms, spells, arrays = fit.layout.arms, fit.spells, Profile(*fit.layout.code(profile))
    arm = int(arms.find(profile)[0])
    seen = (spells.weight > 0) & (fit.arm == arm)
    found = Lifetime(
        curve=OfLaw(fit.form.law),
        arrays=arrays,
        bases=(fit.basis,),
        last_seen=float(np.max(spells.exit[seen])),
        time_unit=spells.time_unit,
        label=label_of(profile, _values(fit, profile)),
        warnings=notes,
        told=told,
        like=like,
        settings={**settings, "profile": _values(fit, profile)},
        falls=(fit.falls[arm],) if arm in fit.falls else (),
    )
    if fit.matched is None:
        return found
    cohort = fit.matched.like(profile)
    for name in filter(None, (fit.matched.age, fit.matched.sex)):
        like_it = [
            x for x in profile if name.casefold() in str(x).casefold() and x not in fit.columns
        ]
        if like_it and columns.find_column(profile, name) is None:
            message = (
                f"The profile has {like_it[0]!r}, but the life table is read at {name!r}. So the "
                "patients' own values are used."
            )
            found = found._replace(warnings=(*found.warnings, warn(message)))
    said = f"Survival is from all causes, with the population's hazard for {cohort.describe()}."
    return found._replace(
        curve=WithBackground(found.curve),
        arrays=(arrays, cohort.background()),
        breaks=cohort.breaks,
        cohort=cohort,
        told=joined(told, Told(lines=[said], methods=[said])),
    )
