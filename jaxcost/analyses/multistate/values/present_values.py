"""What will a patient's path cost, and what health will it bring? Net present values."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.description import basis_of
from jaxcost.analyses.decisions.description import of_basis
from jaxcost.analyses.decisions.method import Basis
from jaxcost.analyses.multistate.curves.beyond import (
    extrapolates,
    of_value,
    totals_of,
    warn_of_outliving,
)
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.values.price_tables import Tariff
from jaxcost.analyses.multistate.values.prices import Price, factored_out, sums_of, unlikely_cycles
from jaxcost.analyses.multistate.values.utilities import (
    life_prices,
    utility_prices,
    warn_of_high_utilities,
)
from jaxcost.analyses.multistate.values.valuations import Valuation, valued
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.probabilistic import Probabilistic
from jaxcost.analyses.results.result import MONEY, interval_columns, time_units
from jaxcost.analyses.results.told import NOTHING, Told, joined
from jaxcost.analyses.results.wording import listed, money, quoted
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.time import rate_per_unit
from jaxcost.errors import DataError, DataWarning, warn
from jaxcost.inference.chains import values_at
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.inputs.supplying import base_case
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.kernels.regression.estimator import CostModel
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, column


@dataclass(frozen=True, eq=False, repr=False)
class PresentValue(Means, Probabilistic):
    """The expected discounted costs and effects of one strategy, from `present_value`.

    `tidy()` has a row for each cost, as its `term`, and one for their "total". Its `estimate`,
    `se`, `lower` and `upper` are per patient, and their `unit` is "money". `effects()` has life
    expectancy and QALYs. `compare_present_values` sets several strategies against each other.

    >>> import jaxcost as jc
    >>> paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    >>> fit = jc.multistate(paths)
    >>> value = fit.present_value(730, state_costs={"waiting": 90}, utilities=utilities)
    >>> value.tidy()["term"].tolist(), value.effects()["term"].tolist()
    (['waiting', 'total'], ['life', 'qaly'])
    """

    _valuation: Valuation
    _basis: Basis
    _later: Floats | None = field(default=None, kw_only=True)
    """The part of each estimate that a multi-state fit puts after follow-up, if there is any."""

    def effects(self) -> pd.DataFrame:
        """The discounted life expectancy and QALYs per patient, up to the horizon.

        Returns:
            A table with a row for the `term` "life" and, if utilities were given, one for "qaly".
            It has `estimate`, `se`, `lower` and `upper`. Their `unit` is years if the data's unit
            of time is known, and otherwise that unit. A partitioned model with a fitted curve adds
            `beyond_follow_up`, the share of each that is extrapolated.
        """
        names = ["life", "qaly"][: 1 + (self._basis.effect == "qaly")]
        contrasts = np.eye(len(self._estimates.values))[-2:][: len(names)]
        table = pd.DataFrame({"term": names} | interval_columns(self._estimates, contrasts))
        return table.assign(unit=time_units(self._basis.time_unit and "years"))

    def _exported(self) -> dict[str, Floats]:
        keys, contrasts = self._terms()
        effects = zip(self.effects()["term"], np.eye(contrasts.shape[1])[-2:], strict=False)
        return dict(zip("cost: " + keys["term"], contrasts, strict=True)) | dict(effects)

    def _strategy(self) -> "Strategy":
        later = None if self._later is None else totals_of(self._later)
        told = self._told._replace(findings=())
        return Strategy(self._valuation, self._basis, self._estimates, self._warnings, told, later)

    def _applied(self) -> dict[str, Any]:
        return asdict(self._basis)

    def _account(self) -> Told:
        basis = replace(self._basis, effect_unit=self._basis.time_unit and "years")
        return joined(of_basis(basis), super()._account())

    def _findings(self, currency: str | None) -> list[str]:
        *parts, total = self.tidy().to_dict("records")
        span = self._basis.words
        said = [f"Over {span}, the expected cost per patient is {self._quoted(total, currency)}."]
        if len(parts) > 1:
            each = listed(f"{money(x['estimate'], currency)} for “{x['term']}”" for x in parts)
            said.append(f"That is made up of {each}.")
        effects = self.effects().to_dict("records")
        life, *qalys = (quoted(x, self.level, unit=x["unit"]) for x in effects)
        also = f", or {qalys[0]} when weighted by utility" if qalys else ""
        return [*said, f"The expected time alive is {life}{also}."]

    def _sections(self) -> list[Section]:
        unit = ", in years" if self._basis.time_unit else ""
        return [*super()._sections(), Section(f"Effects{unit}", self.effects())]


class Strategy(NamedTuple):
    """What a comparison takes over from a present value."""

    valuation: Valuation
    basis: Basis
    like: Estimates
    """For the level, and any bootstrap."""
    warnings: tuple[str, ...]
    told: Told
    """The model and its prices, without the basis that a comparison states for itself."""
    beyond: Floats | None = None
    """[(cost, life, QALYs)] The part of each that comes after follow-up, if that is known."""


def strategy_of(value: PresentValue) -> Strategy:
    """The plain record of a present value."""
    return value._strategy()


def _check_regression(price: Price, basis: Basis, profile: pd.DataFrame) -> tuple[str, ...]:
    fit: Prepared = price.amount
    own, horizon = fit.settings, fit.options.horizon
    unit = getattr(fit.data, "time_unit", None) if fit.fit.rows.kind != "plain" else None
    if None not in (unit, basis.time_unit) and unit != basis.time_unit:
        raise DataError(
            f"The cost of {price.name} is fitted in {unit}, but the paths are in {basis.time_unit}."
        )
    if own is not None and price.kind == "lifetime":
        pair = basis_of(own), basis
        rates = (rate_per_unit(x.discount, x.compounding, x.time_unit) for x in pair)
        if not np.isclose(horizon, cast(float, basis.horizon), rtol=1e-8) or len(set(rates)) > 1:
            raise DataError("lifetime_cost must be fitted with this horizon and this discount.")
    elif own is not None and own.discount:
        raise DataError(f"The cost of {price.name} is discounted already. Fit it without discount.")
    if fit.fit.rows.kind == "plain" and "time" in fit.fit.columns and "time" not in profile:
        horizon = float(column(fit.fit.rows.frame, "time").max())
    if horizon is not None and not reaches(horizon, basis.horizon):
        message = f"The cost of {price.name} is fitted up to {horizon:g}, and is extrapolated."
        return (warn(message),)
    return ()


class Asked(NamedTuple):
    """What is to be valued."""

    prices: list[Price]
    states: States
    profile: pd.DataFrame
    horizon: float
    rates: tuple[float, float]
    """Of discount per unit of time, for costs and for effects."""
    regressions: dict[int, tuple[int, CostModel]]
    """For each price that a regression gives: its place in `Inputs.costs`, and its model."""


class Pricing(NamedTuple):
    """How one kind of model values prices."""

    read: Reader
    extra: Any
    """What `read` takes before the matrix of sums."""
    warnings: tuple[str, ...]
    remarks: Callable[[Floats, Floats, Floats, Inputs], tuple[list[str], tuple[str, ...]]]
    """From the matrix, the sums, their scales and the inputs: lines of a summary, and warnings."""
    within: Callable[[Floats, Inputs], Floats] | None = None
    """From the matrix and the inputs, the sums up to the end of follow-up, if that comes first."""


def on_grid(source: Source, asked: Asked, unit: str | None) -> Pricing:
    """The pricing of a multi-state process."""
    prices, states, profile, horizon, rates, which = asked
    tariff = Tariff(prices, states, profile, horizon, rates)
    extra, rough = tariff.tables(source.process, source.inputs.hazards)
    read = Values(source.process, tuple((x.kind, x.at, which.get(k)) for k, x in enumerate(prices)))

    def remarks(matrix: Floats, values: Floats, sizes: Floats, inputs: Inputs) -> Any:
        hazards = source.inputs.hazards
        halved = tariff.tables(read.coarser().process, hazards).extra if rough else extra
        more, coarse = grid_error(
            source, read, NO_POINT, (*halved, matrix), values, sizes, inputs, rough
        )
        return [*tariff.resolution(unit), *more], coarse

    def within(matrix: Floats, inputs: Inputs) -> Floats:
        end = cast(float, source.followed)
        own = np.float64(end), *extra[1:]
        if any(callable(x.amount) or isinstance(x.amount, Prepared) for x in prices):
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # Given already.
                shorter = Tariff(prices, states, profile, end, rates)
            own = shorter.tables(source.process, source.inputs.hazards).extra
        return values_at(read, inputs, NO_POINT, (*own, matrix))

    if not extrapolates(source, horizon):
        return Pricing(read, extra, tariff.warnings, remarks)
    notes = tariff.warnings + warn_of_outliving(source, horizon, unit)
    return Pricing(read, extra, notes, remarks, within)


def value_profile(
    source: Source,
    states: States,
    prices: list[Price],
    utilities: Any,
    basis: Basis,
    profile: pd.DataFrame,
    lines: list[str],
    notes: tuple[str, ...],
    pricing: Callable[[Source, Asked, str | None], Pricing] = on_grid,
) -> PresentValue:
    """See `StateQuestions.present_value`. The `prices` are the costs, and any losses of QALYs."""
    prices = prices + life_prices(states)
    prices += [] if utilities is None else utility_prices(states, utilities)
    notes += warn_of_high_utilities(prices)
    factors, prices = factored_out(prices)
    fitted = {at: x.amount for at, x in enumerate(prices) if isinstance(x.amount, Prepared)}
    fits = {id(own.fit): own for own in fitted.values()}
    for at, own in fitted.items():
        notes += own.warnings + _check_regression(prices[at], basis, profile)
    cost_rate, effect_rate = (
        rate_per_unit(annual, basis.compounding, basis.time_unit)
        for annual in (basis.discount, basis.effect_discount)
    )
    source.begin(len(NO_POINT), robust=bool(fits))
    which = {at: (list(fits).index(id(x.fit)), x.fit.estimator.model) for at, x in fitted.items()}
    horizon = cast(float, basis.horizon)
    asked = Asked(prices, states, profile, horizon, (cost_rate, effect_rate), which)
    read, extra, cautions, remarks, within = pricing(source, asked, basis.time_unit)
    notes += cautions + unlikely_cycles(prices, basis.time_unit)
    notes += tuple(text for own in fits.values() for text in own.fit.warn_outside(profile))

    terms, parts, sums = sums_of(prices, basis.time_unit)
    costs = len(terms)
    errors = (
        "robust errors of the hazards, the cost models and their weights" if fits else source.errors
    )
    sums, matrix = (x * factors for x in (sums, np.vstack([parts, sums[1:]])))
    valuation = Valuation(source, list(fits.values()), read, extra, sums, tuple(lines), errors)
    estimates, inputs, joined = valued([valuation], [matrix])
    sizes = np.abs(estimates.values)
    sizes[:costs] = sizes[:costs].sum()
    more, coarse = remarks(base_case(matrix), estimates.values, sizes, inputs)
    later, told = None, NOTHING
    if within is not None:
        later = estimates.values - within(base_case(matrix), inputs)
        told = of_value(source, later, estimates.values, utilities is not None, basis.time_unit)
    keys = pd.DataFrame({"term": [*terms, "total"]})
    contrasts = np.vstack([np.eye(costs, costs + 2), np.arange(costs + 2) < costs])
    return PresentValue(
        estimates,
        tuple(dict.fromkeys(source.warnings + notes + joined + coarse)),
        keys,
        contrasts,
        "Present value",
        (*lines, *told.lines, *more),
        errors,
        "Present value",
        MONEY,
        valuation,
        basis,
        _later=later,
        _told=told._replace(lines=()),
    )
