"""The options of an analysis, checked against a trial's totals or visits."""

import numpy as np

from jaxcost import arguments
from jaxcost.arguments import Options
from jaxcost.data.costs.panels.panel import NO_EFFECT, Panel
from jaxcost.data.time import nearly_reaches, per_year
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches


def panel_effect(panel: Panel, effect: str | None) -> str:
    """The effect that was asked for, or else the best that the data have."""
    if effect is None:
        return "qaly" if panel.has_qalys else NO_EFFECT if panel.death is None else "life"
    if effect == "qaly" and not panel.has_qalys:
        column = "utility" if panel.schedule else "qaly"
        raise DataError(
            f"effect='qaly' needs a column for it. Name that in the data, as {column}=."
        )
    if effect != "qaly" and panel.death is None:
        remedy = "death=" if panel.schedule else "time= and event="
        raise DataError(f"effect={effect!r} needs the times of death. Give the data {remedy}.")
    return effect


def panel_horizon(panel: Panel, given: Options, effect: str) -> tuple[float, tuple[str, ...]]:
    """The horizon, and any warning. By default it is the last visit, and infinite for totals."""
    _refuse_others(panel, given)
    if given.horizon is None:
        horizon = panel.schedule[-1] if panel.schedule else np.inf
    else:
        horizon = arguments.positive("horizon", given.horizon)
    if not panel.schedule:
        message = (
            f"Totals have no times, so they are used whole, and the horizon {horizon:g} only says "
            "what period they cover. Leave it out to confirm that."
        )
        return horizon, () if given.horizon is None else (warn(message),)
    needed = [x for x in panel.series if x.kind == "cost" or effect == "qaly"]
    first = min(needed, key=panel.last_asked)
    usable = panel.last_asked(first)
    if reaches(usable, horizon):
        return min(horizon, usable), ()
    if nearly_reaches(usable, horizon):
        message = (
            f"The horizon {horizon:.10g} passes the last visit only by rounding, so that visit's "
            f"time, {usable:.10g}, is used. Give it as the horizon to confirm that."
        )
        return usable, (warn(message),)
    what = first.kind if first.category is None else f"cost of {first.category}"
    raise DataError(
        f"The horizon {horizon:.10g} is after the last visit with a {what}, at "
        f"{panel.visit_name(usable)}. The largest usable horizon is {usable:.10g}."
    )


def _refuse_others(panel: Panel, given: Options) -> None:
    """The options that are about censored records, and discounting where there are no times."""
    kind = "visits" if panel.schedule else "totals"
    unused = {"censoring": None, "totals": None, "convention": "standard", "discount_step": 90}
    for name in (x for x, default in unused.items() if getattr(given, x, default) != default):
        raise DataError(f"{name} is for censored cost records, and not for {kind}. Leave it out.")
    rates = [getattr(given, name) or 0 for name in ("discount", "effect_discount")]
    if any(arguments.fraction("discount", rate, zero=True) for rate in rates):
        if not panel.schedule:
            raise DataError(
                "Discounting needs to know when amounts accrued, and totals have no times. Give "
                "totals that are discounted already, or use CostData.from_visits."
            )
        per_year(panel.time_unit, "Discounting")
    if not panel.schedule and getattr(given, "method", None) not in (None, "bt"):
        raise DataError(f"method={given.method!r} is for dated costs, not totals. Leave it out.")
