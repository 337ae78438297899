"""The options of a cost analysis, checked against each other and against the data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcost import arguments, limits
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.horizon_checks import within_arms
from jaxcost.data.costs.panels.description import refuse_holes
from jaxcost.data.costs.panels.options import panel_effect, panel_horizon
from jaxcost.data.costs.panels.panel import NO_EFFECT
from jaxcost.data.discounting import Discount
from jaxcost.data.time import COMPOUNDING, distinct_times, per_year
from jaxcost.errors import DataError, warn
from jaxcost.kernels.costs import means
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats, show
from jaxcost.tables.time_units import PER_YEAR, unit_name


class Method(NamedTuple):
    """An estimator of mean cost, and what it needs."""

    title: str
    estimator: means.Estimator
    history: bool = False
    partition: bool = False
    bias: str | None = None


METHODS = {
    # With deaths before censorings, Zhao-Tian is exactly the Cook-Lawless sum, which is cheaper.
    "zt": Method("Zhao-Tian", means.cook_lawless, history=True),
    "bt": Method("Bang-Tsiatis", means.bang_tsiatis),
    "cook_lawless": Method("Cook-Lawless", means.cook_lawless, history=True),
    "partitioned": Method("partitioned Bang-Tsiatis", means.partitioned, True, True),
    "lin_history": Method(
        "Lin, from cost histories",
        means.lin_history,
        True,
        True,
        "is too low unless censoring falls at the ends of intervals",
    ),
    "lin_total": Method("Lin, from total costs", means.lin_total, partition=True),
    "available": Method(
        "available-sample mean (biased)", means.available, bias="misses all costs after censoring"
    ),
    "complete_case": Method(
        "complete-case mean (biased)", means.complete_case, bias="favours those who die early"
    ),
}
EFFECTS = ("life", "survival", "qaly")
DEFAULT_INTERVALS = 10


class _Unstated(str):
    """An argument's default, which equals its text but can be told from a choice of it."""


LIFE: str = _Unstated("life")
UNUSED: str = _Unstated(NO_EFFECT)
"""The effect of an analysis that reads only costs."""


@dataclass(frozen=True)
class CostSettings:
    """The options as they were applied, with every default filled in."""

    horizon: float
    time_unit: str | None
    method: str
    effect: str
    effect_unit: str | None
    discount: float
    effect_discount: float
    compounding: str
    convention: str
    variance: str
    intervals: tuple[float, ...] | None
    totals: str | None
    cluster: str | None
    discount_step: int
    censoring: str | None = None
    """The model of censoring, if it is not Kaplan-Meier in each arm."""
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What was reported on checking them."""

    def options(self) -> dict[str, Any]:
        """The options by name."""
        return {name: value for name, value in asdict(self).items() if name != "warnings"}


def cost_settings(data: Costs, given: Options, holes: bool = False) -> CostSettings:
    """Check the options that `mean_cost` documents. Those that a call lacks get its defaults.

    Missing answers that a total needs are refused, unless the analysis can deal with `holes`.
    """
    convention = given.choice("convention", ("standard", "stata"), "standard")
    intervals, totals = getattr(given, "intervals", None), getattr(given, "totals", None)
    notes: tuple[str, ...] = ()
    unstated = isinstance(given.effect, _Unstated)
    effect = "life" if unstated else given.choice("effect", EFFECTS)
    if data.panel is not None:
        effect = panel_effect(data.panel, None if unstated else effect)
        effect = NO_EFFECT if given.effect is UNUSED else effect
        horizon, notes = panel_horizon(data.panel, given, effect)
    elif given.horizon is None:
        raise DataError("Give the time up to which costs count, as horizon=.")
    else:
        horizon = arguments.positive("horizon", given.horizon)
    if convention != "stata" and data.panel is None:  # hcost refuses any horizon past follow-up.
        asked = horizon
        horizon, notes = within_arms(data.arms, horizon, data.recorded_until)
        if notes and intervals is not None and np.ndim(intervals) > 0:
            cuts = arguments.non_negative_values("intervals", intervals)
            intervals = np.where(reaches(asked, cuts), np.minimum(cuts, horizon), cuts).tolist()
    method = given.choice("method", METHODS, "zt" if data.has_history else "bt")
    if (variance := getattr(given, "variance", None)) is None:
        variance = "chen" if convention == "stata" else "influence"
    if (effect_discount := given.effect_discount) is None:
        effect_discount = 0.0 if effect == "survival" else given.discount
    settings = CostSettings(
        horizon=horizon,
        time_unit=data.time_unit,
        method=method,
        effect=effect,
        effect_unit=_effect_unit(effect, given.effect_unit, data.time_unit),
        discount=arguments.fraction("discount", given.discount, zero=True),
        effect_discount=arguments.fraction("effect_discount", effect_discount, zero=True),
        compounding=given.choice("compounding", COMPOUNDING),
        convention=convention,
        variance=arguments.variance(variance, ("influence", "chen")),
        intervals=_interval_ends(method, intervals, horizon),
        totals=totals and given.choice("totals", ("prorate", "within_horizon")),
        cluster=data.cluster if given.cluster is None else given.cluster,
        discount_step=arguments.whole("discount_step", getattr(given, "discount_step", 90), 1),
    )
    if data.panel is None:
        _check_against_data(settings, data)
    elif not holes:
        if effect == NO_EFFECT and given.effect is not UNUSED:
            raise DataError(
                "This analysis needs an effect, but the data have only costs. Give them utility= "
                "or death= for visits, or qaly= for totals."
            )
        refuse_holes(data.panel.cells(settings), data.subjects.index)
    _check_combination(settings)
    if unstated and data.expects_qalys and data.panel is None:
        message = (
            "Without effect='qaly', the effect is lifetime and not the QALYs in the data. If "
            "lifetime is meant, say effect='life'."
        )
        notes += (warn(message),)
    return replace(settings, warnings=notes)


def life_scale(settings: CostSettings) -> float:
    """The number of the effect's units in one of the data's."""
    if settings.effect_unit is None or settings.time_unit is None:
        return 1.0
    return PER_YEAR[settings.effect_unit] / PER_YEAR[settings.time_unit]


def discount_of(settings: CostSettings, outcome: str) -> Discount:
    """How the "cost" or the "effect" is discounted."""
    annual = settings.discount if outcome == "cost" else settings.effect_discount
    return Discount(annual, settings.compounding, settings.time_unit)


def life_until(settings: CostSettings, end: Floats) -> Any:
    """The discounted lifetime from zero to each `end`, in the effect's unit."""
    return discount_of(settings, "effect").length(0 * end, end) * life_scale(settings)


def _effect_unit(effect: str, unit: str | None, time_unit: str | None) -> str | None:
    if unit is None:
        return time_unit if effect == "life" else None
    if effect != "life":
        raise DataError(f"effect_unit applies to effect='life', not to {effect!r}. Leave it out.")
    per_year(time_unit, "effect_unit")
    return unit_name("effect_unit", unit)


def _interval_ends(
    method: str, intervals: int | Sequence[float] | None, horizon: float
) -> tuple[float, ...] | None:
    if not METHODS[method].partition:
        if intervals is not None:
            raise DataError(f"method={method!r} uses no intervals. Leave that option out.")
        return None
    if intervals is None or np.ndim(intervals) == 0:
        asked = DEFAULT_INTERVALS if intervals is None else intervals
        size = arguments.whole("intervals", asked, 1, limits.INTERVALS)
        cuts: Floats = np.linspace(0, horizon, size + 1)
    else:
        cuts = arguments.non_negative_values("intervals", intervals)
        limits.INTERVALS.check(len(cuts), "intervals holds")
        if not reaches(horizon, cuts.max()):
            raise DataError(f"intervals holds {show(cuts.max())}, after the horizon. Remove it.")
    inner = cuts[(cuts > 0) & ~reaches(cuts, horizon)]
    return tuple(distinct_times(np.append(inner, horizon)).tolist())


def _check_against_data(settings: CostSettings, data: Costs) -> None:
    undated = "but the data have no start or stop"
    if not data.has_history:
        if METHODS[settings.method].history:
            raise DataError(
                f"method={settings.method!r} needs cost histories, {undated}. Name those columns, "
                "or use method='bt'."
            )
        if settings.discount or (settings.effect == "qaly" and settings.effect_discount):
            raise DataError(
                f"Discounting needs to know when amounts accrued, {undated}. Name those columns, "
                "or leave out discount=. If the totals are discounted already, set only "
                "effect_discount for lifetimes."
            )
    elif settings.totals is not None:
        raise DataError("totals applies to data without start and stop. Leave it out.")
    if settings.effect == "qaly" and data.arms[0].qaly is None:
        raise DataError("effect='qaly' needs QALY records. Name their column with qaly=.")
    if settings.discount or settings.effect_discount:
        per_year(data.time_unit, "Discounting")
    followed = min(settings.horizon, max(arm.time.max() for arm in data.arms))
    if not reaches(data.recorded_until, followed):
        raise DataError(
            f"The last period ends at {show(data.recorded_until)}, so costs after it are not "
            "known. That is the largest usable horizon."
        )


def _check_combination(settings: CostSettings) -> None:
    if settings.effect == "survival" and settings.effect_discount:
        raise DataError("A survival probability is not discounted. Leave out effect_discount.")
    if settings.convention == "stata":
        if settings.method not in ("zt", "bt") or settings.effect != "life":
            raise DataError(
                "convention='stata' has only the methods 'zt' and 'bt' and effect='life'."
            )
        if settings.time_unit not in (None, "days"):
            raise DataError(f"convention='stata' counts in days, not in {settings.time_unit}.")
        if settings.compounding != "continuous":
            raise DataError("convention='stata' discounts in its own way. Leave out compounding.")
    if settings.variance == "chen":
        if settings.method not in ("zt", "bt", "cook_lawless"):
            raise DataError(f"There is no closed-form variance for method={settings.method!r}.")
        if settings.cluster is not None:
            raise DataError("The closed-form variance ignores clusters. Use variance='influence'.")
