"""The curves that a user gives a partitioned model: fits, survival models and known laws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.partitioned.moves import DEAD
from jaxcost.analyses.results.curves import Pointwise
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.survival.cox import CoxFit
from jaxcost.analyses.survival.extrapolation.model import SurvivalModel, lifetime_of
from jaxcost.analyses.survival.extrapolation.records import Basis, Lifetime
from jaxcost.analyses.survival.family_comparison import FamilyComparison
from jaxcost.analyses.survival.parametric import ParametricFit, hazards_of
from jaxcost.errors import DataError, warn
from jaxcost.kernels.multistate.partitioned import Known
from jaxcost.simulate.laws import Discrete, TimeLaw
from jaxcost.tables.columns import column, find_column, show

_NO_FIT: Any = None
"""In place of the estimates that a curve's results would follow."""


class GivenCurve(NamedTuple):
    """One curve, before a profile is chosen."""

    value: ParametricFit | Lifetime
    bases: tuple[Basis, ...]
    columns: tuple[str, ...]
    """Those of a profile that it reads."""
    needed: tuple[str, ...]
    """Those that a profile must have."""
    time_unit: str | None
    title: str
    warnings: tuple[str, ...]
    settings: Mapping[str, Any]

    def at(self, profile: pd.DataFrame) -> Lifetime:
        """Its record for a profile."""
        if not isinstance(own := self.value, Lifetime):
            return lifetime_of(own.at(profile if len(profile.columns) else None))
        for name, fixed in own.settings.get("profile", {}).items():
            if find_column(profile, name) is None or "hazard_ratio" in own.settings:
                continue
            if (asked := show(column(profile, name).iloc[0])) != show(fixed):
                message = (
                    f"The profile has {name} = {asked}, but one curve is fixed at {name} = "
                    f"{show(fixed)}, and stays there. Make a partitioned model for each profile."
                )
                own = own._replace(warnings=(*own.warnings, warn(message)))
        return own


def _of_fit(name: str, fit: ParametricFit) -> GivenCurve:
    own, settings = hazards_of(fit), fit.settings
    if "event" not in settings:
        raise DataError(f"The fit for {name!r} is of recurrent events, and not of a survival time.")
    matched = () if own.matched is None else (own.matched.age, own.matched.sex)
    columns = (*own.columns, *filter(None, matched))
    title = f"{own.form.title} fit of {settings['time']}"
    title += f" on {', '.join(own.columns)}" if own.columns else ""
    title += "" if own.matched is None else ", above background mortality"
    unit = own.spells.time_unit
    return GivenCurve(fit, (own.basis,), columns, own.columns, unit, title, fit.warnings, settings)


def _of_law(name: str, law: TimeLaw) -> GivenCurve:
    if isinstance(law, Discrete) or law.checked().dependent:
        raise DataError(
            f"The law for {name!r} must be a smooth curve of the time since the start, so it can "
            "neither be Discrete nor have a dependence."
        )
    shown = repr(law).replace(", dependence=0.0", "")
    told = Told(methods=[f"The curve was given, and not fitted: {shown}."])
    known = Lifetime(Known(), law, (), np.inf, None, "", (), told, _NO_FIT, {"law": shown})
    return GivenCurve(known, (), (), (), None, shown, (), known.settings)


def _of_model(model: SurvivalModel) -> GivenCurve:
    own = lifetime_of(model)
    title = f"curve of {own.settings['time']} for {own.label}"
    title += ", with a floor" * ("floor" in own.settings)
    return GivenCurve(own, own.bases, (), (), own.time_unit, title, model.warnings, own.settings)


def _read(name: str, given: object) -> GivenCurve:
    if isinstance(given, ParametricFit):
        return _of_fit(name, given)
    if isinstance(given, SurvivalModel):
        return _of_model(given)
    if isinstance(given, TimeLaw):
        return _of_law(name, given)
    advice = "Give a result of parametric_survival, a SurvivalModel, or a law such as jc.Weibull."
    if isinstance(given, FamilyComparison):
        advice = "Choose one of its fits, or give its average(profile)."
    elif isinstance(given, CoxFit | Pointwise):
        advice = (
            "Kaplan-Meier, Cox and tabled curves end with follow-up. Give a parametric_survival "
            "fit: family=jc.Spline(knots=3) follows such a curve closely. Within follow-up, "
            "jc.multistate needs no family."
        )
    raise DataError(f"The curve for {name!r} cannot be a {type(given).__name__}. {advice}")


def read_curves(given: object) -> dict[str, GivenCurve]:
    """By the name of each state."""
    if not isinstance(given, Mapping) or not given:
        raise DataError(
            "curves must be a dictionary from each state to its curve, the innermost first, as in "
            "{'progression_free': pfs, 'progressed': overall}."
        )
    found = {show(name): _read(show(name), own) for name, own in given.items()}
    if len(found) < len(given):
        raise DataError("curves names one state twice, in two spellings.")
    if DEAD in found:
        raise DataError(
            f"{DEAD!r} is the state of those beyond the last curve, and has none of its own. Give "
            "overall survival to the last living state."
        )
    return found


def one_unit(curves: Mapping[str, GivenCurve], stated: str | None) -> str | None:
    """The unit of time, on which the fits and the user must agree."""
    said = {f"the fit for {name!r}": x.time_unit for name, x in curves.items() if x.time_unit}
    said |= {"time_unit": stated} if stated else {}
    if len(set(said.values())) > 1:
        each = ", ".join(f"{unit} in {where}" for where, unit in said.items())
        raise DataError(f"The units of time differ: {each}. Fit all curves in one unit.")
    return next(iter(said.values()), None)
