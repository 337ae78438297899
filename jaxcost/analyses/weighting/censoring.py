"""How likely was each subject to be followed so long? Models of censoring, and their weights."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.cox_fitting import fit_cox_model
from jaxcost.analyses.survival.families import (
    Family,
    as_it_is_now,
    family_title,
    find_form,
    require_family,
)
from jaxcost.analyses.survival.family_fits.fitting import fit_parametric_model
from jaxcost.data.costs.followed_subjects import Followed
from jaxcost.data.formula import formula_columns
from jaxcost.data.formula_functions import refuse_offset
from jaxcost.data.survival.risk_sets import Cells, lay_out
from jaxcost.data.survival.spells import Spells, read_strata, strata_columns
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, naming
from jaxcost.inference.samples import Sample, bucket, design, evaluate, pad
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.families import Law
from jaxcost.kernels.survival.forms import FAMILIES, USUAL
from jaxcost.kernels.weighting.inverse_probability import InverseProbability, Part
from jaxcost.tables.columns import Floats, Indices, Labels, some

_EVENTS = ", whose events are the censorings (strata= allows levels with none)"


@dataclass(frozen=True)
class CensoringModel:
    """A model of the time to censoring, to give an analysis as `censoring=`.

    Use it when the chance of dropping out depends on covariates known at the start. The analysis
    fits it, and weights each complete cost by the inverse of its chance of being uncensored.
    Censoring must be independent of survival and of costs among those with the same covariates.
    `censoring_weights` shows the weights.

    Args:
        formula: The covariates, as in "age + sex". With none, and no family, the model is
            Kaplan-Meier.
        family: "cox", or a family of `parametric_survival` but for a spline or a cure model.
        strata: Columns whose combinations each get their own Kaplan-Meier curve or Cox baseline.
        by_arm: Fit the model in each arm apart. Means by arm always do.
        past_horizon: Fit a parametric family to all of follow-up, and not only up to the horizon.
            The family must then hold there too.

    Raises:
        DataError: If the formula is not text or has an offset; the family is unknown, a spline or a
            cure model; a parametric family is given `strata`; or "cox" is given `past_horizon`.

    >>> CensoringModel(strata="centre").title
    'Kaplan-Meier by centre'
    >>> CensoringModel("age + sex", family="lognormal").title
    'log-normal on age + sex'

    Sirbu (2004), PhD thesis, Michigan State University, Table 2.1 and §2.4.
    """

    formula: str = "1"
    _: KW_ONLY
    family: str | Family = "cox"
    strata: str | Sequence[str] | None = None
    by_arm: bool = True
    past_horizon: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise DataError(
                "The formula lists the covariates as text, as in 'age + sex', or is '1'."
            )
        if self.formula.strip() in ("km", "cox", *FAMILIES):
            raise DataError(
                f"The first argument is the formula. Give a family as family={self.formula!r}."
            )
        refuse_offset(self.formula)
        require_family("family", self.family, ("cox",))
        if not isinstance(self.family, str | Family):
            raise DataError("Censoring takes no spline or cure model. For any shape, use 'cox'.")
        if self.family != "cox" and self.strata is not None:
            raise DataError("A parametric family takes no strata. Put them in the formula.")
        if self.family == "cox" and self.past_horizon:
            raise DataError("past_horizon needs a parametric family, such as family='weibull'.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the model reads."""
        return (*formula_columns(self.formula), *strata_columns(self.strata))

    @property
    def title(self) -> str:
        """The model in a few words."""
        plain = self.formula.strip() == "1"
        name = "Kaplan-Meier" if plain else "Cox"
        name = name if self.family == "cox" else family_title(self.family)
        by = f" by {', '.join(strata_columns(self.strata))}" if self.strata is not None else ""
        span = ", fitted to all of follow-up" if self.past_horizon else ""
        return name + ("" if plain else f" on {self.formula}") + by + span


def read_censoring(censoring: object) -> CensoringModel:
    """The checked argument; by default Kaplan-Meier. A user's family is fixed as it is now."""
    if censoring is None:
        return CensoringModel()
    if not isinstance(censoring, CensoringModel):
        raise DataError(
            "censoring must be a CensoringModel, such as jc.CensoringModel('age'), not "
            f"{censoring!r}."
        )
    if isinstance(censoring.family, Family):
        return replace(censoring, family=as_it_is_now(censoring.family))
    return censoring


class _Fit(NamedTuple):
    members: Indices
    data: Any
    x: Floats | None
    times: Floats
    strata: Labels
    cells: Cells | None


@dataclass(frozen=True, eq=False)
class Censoring:
    """A censoring model fitted to follow-up."""

    followed: Followed
    title: str
    law: Law | None
    fits: list[_Fit]
    """One for each arm in which anyone is censored."""

    def ask(self, subject: Indices, time: Floats) -> tuple[Part, ...]:
        """What `InverseProbability` takes, for rows of these subjects seen at these times."""
        parts = []
        for members, data, x, times, strata, cells in self.fits:
            position = np.full(len(self.followed.end), -1, np.int32)
            position[members] = np.arange(len(members))
            local, at = np.maximum(position[subject], 0), time
            if cells is not None:
                rank = 2 * np.searchsorted(times * (1 + TIME_TOLERANCE), time) + 0.5
                at = cells.latest(
                    np.ravel(np.broadcast_to(strata.codes[local], time.shape)), rank.ravel()
                )
            slots = pad(members.astype(np.int32), bucket(len(members)))
            parts.append(
                Part(data, x, slots, position[subject] >= 0, local, at.reshape(time.shape))
            )
        return tuple(parts)

    def table(self) -> pd.DataFrame:
        """See `censoring_weights`."""
        followed = self.followed
        size = len(followed.end)
        inverse = np.ones(size)
        if self.fits:
            subject, time = pad(np.arange(size), bucket(size)), pad(followed.end, bucket(size))
            asked = InverseProbability(self.law), self.ask(subject, time), design(size, len(time))
            inverse = evaluate(Sample(*asked))[:size]
        groups = pd.Series(followed.arms.text()).array.take(followed.arms.codes)
        found: dict[str, Any] = {"group": groups, "time": followed.end}
        found |= {"complete": followed.complete, "probability": 1 / inverse}
        return pd.DataFrame(found | {"weight": inverse * followed.complete}, followed.frame.index)


def _fit_part(followed: Followed, members: Indices, model: CensoringModel) -> _Fit:
    frame, censored = followed.frame.iloc[members], ~followed.complete[members]
    times, position = index_times(followed.end[members])
    names = strata_columns(model.strata)
    strata = read_strata(frame, names)
    # In ranks, deaths come before the censorings at their time.
    spells = Spells(frame, None, 2.0 * position + 1 + censored, censored, np.ones(len(members)))
    if model.family != "cox":
        if (at_once := censored & (followed.end[members] == 0)).any():
            raise DataError(
                f"id {some(frame.index[at_once])} is censored at time zero, which a parametric "
                "family does not allow. Use family='cox'."
            )
        spells = spells._replace(exit=followed.end[members])
        if model.past_horizon and followed.whole is not None:
            end, dead = followed.whole
            spells = spells._replace(exit=end[members], event=~dead[members])
        smooth = fit_parametric_model(spells, model.formula, find_form(model.family, USUAL))
        return _Fit(members, smooth.fitted, smooth.data.x, times, strata, None)

    last = spells.last_seen(strata)
    if (lost := last % 2 == 0).any():
        place = f" in stratum {some(strata.levels[lost])}" if names else ""
        raise DataError(
            f"Follow-up{place} ends in censoring at {times[int(last[lost].min()) // 2 - 1]:.10g}, "
            "before the horizon, so nobody can stand for those censored. Choose an earlier horizon"
            + (", or merge strata." if names else ".")
        )
    if model.formula.strip() == "1":
        layout = lay_out(spells, strata)
        return _Fit(members, layout.sets, None, times, strata, layout.cells)
    # With many ties, Efron's steps come near Kaplan-Meier's, and Breslow's are too small.
    found = fit_cox_model(spells, model.formula, "efron", names)
    x = pad(found.code(frame), bucket(len(members)))
    return _Fit(members, found.fitted, x, times, strata, found.model.layout.cells)


def fit_censoring(followed: Followed, model: CensoringModel) -> Censoring:
    """Fit the model in each arm that has anyone censored before the horizon."""
    followed.refuse_outcomes(model.formula, strata_columns(model.strata))
    arms = followed.arms
    apart, fits = model.by_arm and len(arms.levels) > 1, []
    for at, label in enumerate(arms.text() if apart else [""]):
        members = np.flatnonzero((arms.codes == at) | (not apart))
        if not followed.complete[members].all():
            with naming("the censoring model" + (f" of arm {label!r}" if apart else "") + _EVENTS):
                fits.append(_fit_part(followed, members, model))
    law = None if model.family == "cox" else find_form(model.family, USUAL).law
    return Censoring(followed, model.title + (", in each arm" if apart else ""), law, fits)
