"""Occupancy, expected times and present values of a partitioned model's curves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.decisions.method import Basis
from jaxcost.analyses.multistate.curves.answers import Question, curves_of, estimates_of
from jaxcost.analyses.multistate.curves.beyond import (
    GREAT_AGE,
    of_extrapolation,
    of_value,
    share_of,
    warn_of_great_ages,
)
from jaxcost.analyses.multistate.curves.horizons import checked_timing
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.description import of_span
from jaxcost.analyses.multistate.partitioned.pricing import Priced
from jaxcost.analyses.multistate.partitioned.results import (
    Extrapolated,
    ExtrapolatedValue,
    extrapolated,
)
from jaxcost.analyses.multistate.partitioned.source import PartitionedSource
from jaxcost.analyses.multistate.partitioned.survey import (
    of_crossings,
    survey,
    whole_life,
)
from jaxcost.analyses.multistate.values.present_values import (
    Asked,
    PresentValue,
    Pricing,
    value_profile,
)
from jaxcost.analyses.multistate.values.prices import Price, factored_out
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import described, time_units
from jaxcost.analyses.results.told import NOTHING, Told, joined
from jaxcost.inference.inputs.supplying import base_case
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.partitioned import Shares
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats
from jaxcost.tables.time_units import PER_YEAR


class Profiled(NamedTuple):
    """A model for one profile."""

    source: PartitionedSource
    profile: pd.DataFrame
    unit: str | None
    lines: list[str]
    told: Told


def within_follow_up(source: PartitionedSource, times: Floats) -> Any:
    """[time] Whether no curve is extrapolated there."""
    return reaches(source.followed or np.inf, times)


def cuts(model: Profiled, horizon: float) -> tuple[list[str], tuple[str, ...]]:
    """What must be said of the curves up to a time: lines of a summary, and warnings."""
    if horizon == 0:
        return [], ()
    lines, notes = of_crossings(survey(model.source, horizon), model.source, model.unit)
    return lines, notes + model.source.cautions(horizon, 0, model.unit)


def occupancy(model: Profiled, times: Floats) -> StateCurve:
    """The share in each state at each time."""
    source, (lines, notes) = model.source, cuts(model, times.max())
    keys = pd.MultiIndex.from_product([source.moves.states.names, times])
    order = np.arange(len(keys)).reshape(len(times), -1).T.ravel()
    return StateCurve(
        curves_of(source, Shares(source.partition), times, source.arrays, "log-log"),
        source.warnings + notes,
        keys.to_frame(index=False, name=["state", "time"]),
        np.tile(within_follow_up(source, times), source.moves.states.graph.size),
        "State occupancy",
        (*model.lines, *lines),
        source.errors,
        _time_unit=model.unit,
        _order=order,
        _told=model.told,
    )


def _span(model: Profiled, horizon: Any, discount: Any, compounding: Any) -> tuple[Any, ...]:
    """The checked end and rate of discount, and their lines of a summary."""
    end, rate, lines = checked_timing(model.unit, horizon, discount, compounding)
    return whole_life(model.source) if end is None else end, rate, lines


def means(
    model: Profiled,
    title: str,
    keys: pd.DataFrame,
    prices: list[Price],
    sums: Floats,
    timing: tuple[Any, Any, Any],
) -> Means:
    """The `sums[row, price]` of some rates. The last row is the whole."""
    source, unit, (end, rate, lines) = model.source, model.unit, _span(model, *timing)
    factors, prices = factored_out(prices)
    asked = Asked(prices, source.moves.states, model.profile, end, (rate, rate), {})
    priced, matrix = Priced(source, asked, unit), sums * factors
    estimates = estimates_of([Question(source, priced.read, (*priced.extra, matrix))])
    sizes = np.full(len(sums), np.abs(estimates.values).max())
    more, notes = priced.remarks(base_case(matrix), sizes)
    if timing[0] is None and unit is not None:
        notes += warn_of_great_ages(source.survival(np.array([GREAT_AGE * PER_YEAR[unit]]))[-1, 0])
    beyond, told = priced.beyond(base_case(matrix)), NOTHING
    if beyond is not None:
        whole = {f"the {title.lower()}": share_of(beyond, estimates.values)[-1]}
        told = of_extrapolation(source, whole, unit)
    found = Means(
        estimates,
        tuple(dict.fromkeys(source.warnings + priced.warnings + notes)),
        keys,
        np.eye(len(sums)),
        title,
        (*model.lines, *lines, *told.lines, *more),
        source.errors,
        title if unit is None else f"{title} in {unit}",
        time_units(unit),
        _told=joined(model.told, priced.told, of_span(unit, *timing), told._replace(lines=())),
    )
    return found if beyond is None else extrapolated(Extrapolated, found, beyond)


class _Valuer:
    """The `pricing` that `value_profile` calls. It keeps what lies beyond follow-up."""

    def __init__(self, source: PartitionedSource, weighted: bool) -> None:
        self._source, self._weighted = source, weighted
        self.beyond: Floats | None = None
        self.told = NOTHING

    def __call__(self, source: Source, asked: Asked, unit: str | None) -> Pricing:
        priced = Priced(self._source, asked, unit)

        def remarks(matrix: Floats, values: Floats, sizes: Floats, inputs: Inputs) -> Any:
            lines, notes = priced.remarks(matrix, sizes, inputs.costs)
            self.beyond, told = priced.beyond(matrix, inputs.costs), NOTHING
            if self.beyond is not None:
                told = of_value(self._source, self.beyond, values, self._weighted, unit)
            self.told = joined(priced.told, told._replace(lines=()))
            return [*told.lines, *lines], notes

        return Pricing(priced.read, priced.extra, priced.warnings, remarks)


def present_value(
    model: Profiled, prices: list[Price], utilities: Any, timing: tuple[Any, Any, Any], later: Any
) -> PresentValue:
    """The value of the costs and losses; `later` is the rate of discount for effects."""
    source, (horizon, discount, compounding) = model.source, timing
    end, _, lines = _span(model, arguments.positive("horizon", horizon), discount, compounding)
    later = arguments.fraction("effect_discount", discount if later is None else later, zero=True)
    lines += [f"Discount of effects: {100 * later:g}% a year"] if later != discount else []
    basis = Basis(
        horizon=end,
        time_unit=model.unit,
        effect="life" if utilities is None else "qaly",
        effect_unit=None,
        discount=float(discount),
        effect_discount=later,
        compounding=compounding,
    )
    valuer, states = _Valuer(source, utilities is not None), source.moves.states
    found = value_profile(
        source, states, prices, utilities, basis, model.profile, model.lines + lines, (), valuer
    )
    found = described(found, joined(model.told, valuer.told))
    return found if valuer.beyond is None else extrapolated(ExtrapolatedValue, found, valuer.beyond)
