"""What will a patient's path cost, and what health will it bring? Net present values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.costs.description import basis_of
from jaxcost.analyses.decisions.arms import wtp_values
from jaxcost.analyses.decisions.description import of_basis
from jaxcost.analyses.decisions.effectiveness import decide
from jaxcost.analyses.decisions.method import Basis, Method
from jaxcost.analyses.decisions.modelled import ModelledEffectiveness
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.sources import Question, Source, estimates_of
from jaxcost.analyses.multistate.values.price_tables import Tariff
from jaxcost.analyses.multistate.values.priced_source import PricedSource
from jaxcost.analyses.multistate.values.prices import Price
from jaxcost.analyses.multistate.values.utilities import Utilities, life_prices
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import MONEY, interval_columns, time_units
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import listed, money, named, quoted
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.time import rate_per_unit
from jaxcost.errors import DataError, warn
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.populations import Population, join
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.kernels.regression.estimator import CostModel
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, column, find_label, show, some
from jaxcost.tables.time_units import PER_YEAR


class Valuation(NamedTuple):
    """All that is needed to value one strategy."""

    source: Source
    regressions: list[Prepared]
    read: Reader
    extra: Any
    sums: Floats
    """[(cost, life, QALYs), price] What makes each total from the prices' values."""
    lines: tuple[str, ...]
    errors: str


def _spelled(populations: list[Population]) -> list[Population]:
    """With their ids as text, so that 3, 3.0 and "3" are one. Equal ids share one array."""
    spelled: list[Population] = []
    for own in populations:
        text = None
        if own.ids is not None:
            pairs = zip(populations, spelled, strict=False)
            text = next((y.ids for x, y in pairs if pd.Index(own.ids).identical(x.ids)), None)
            text = np.array(list(map(show, own.ids)), object) if text is None else text
        spelled.append(own._replace(ids=text))
    return spelled


def _estimates(
    valuations: Sequence[Valuation], sums: Sequence[Floats], like: Resamplable | None = None
) -> tuple[Estimates, Inputs, tuple[str, ...]]:
    """The `sums` of each valuation's prices, with one covariance over all their fits."""
    regressions = [own for x in valuations for own in x.regressions]
    populations = {id(own): own for x in valuations if (own := x.source.population)}
    populations |= {id(own.fit): own.population() for own in regressions}
    plan, places, notes = join(_spelled(list(populations.values())))
    position = dict(zip(populations, places, strict=True))
    # Only the influence of each subject can tell how two fits to the same subjects covary.
    everyone = np.concatenate([np.zeros(0, int), *(own[own >= 0] for own in places)])
    robust = regressions or len(np.unique(everyone)) < len(everyone)
    likes = [like, *(x.source.like for x in valuations), *(own.like for own in regressions)]
    like = max(filter(None, likes), key=lambda x: x.resampled is not None, default=None)
    questions = []
    for (source, fits, read, extra, *_), matrix in zip(valuations, sums, strict=True):
        costs = [(x, position[id(x.fit)]) for x in fits]
        place = position.get(id(source.population))
        joint = PricedSource.of(source, place, costs, plan, bool(robust), like)
        questions.append(Question(joint, read, (*extra, matrix)))
    return estimates_of(questions), questions[0].source.inputs, notes


@dataclass(frozen=True, eq=False, repr=False)
class PresentValue(Means):
    """The result of `present_value`: one `term` per cost, and their "total".

    >>> import jaxcost as jc
    >>> paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    >>> fit = jc.multistate(paths)
    >>> value = fit.present_value(730, state_costs={"waiting": 90}, utilities=utilities)
    >>> value.tidy()["term"].tolist(), value.effects()["term"].tolist()
    (['waiting', 'total'], ['life', 'qaly'])
    """

    _valuation: Valuation
    _basis: Basis

    def effects(self) -> pd.DataFrame:
        """Discounted "life" expectancy and, if utilities were given, "qaly".

        Their `unit` is years if the data's unit of time is known, and otherwise that unit.
        """
        names = ["life", "qaly"][: 1 + (self._basis.effect == "qaly")]
        contrasts = np.eye(len(self._estimates.values))[-2:][: len(names)]
        table = pd.DataFrame({"term": names} | interval_columns(self._estimates, contrasts))
        return table.assign(unit=time_units(self._basis.time_unit and "years"))

    def _compared(self) -> tuple[Estimates, tuple[str, ...]]:
        """What a comparison takes over: the level and bootstrap, and the warnings."""
        return self._estimates, self._warnings

    def _own_account(self) -> Told:
        """The model and its prices, without the basis that a comparison states for itself."""
        return self._told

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

    return Pricing(read, extra, tariff.warnings, remarks)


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
    """See `StateQuestions.present_value`."""
    costs, prices = len(prices), prices + life_prices(states)
    prices += [] if utilities is None else Utilities(states, utilities).prices()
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
    read, extra, cautions, remarks = pricing(source, asked, basis.time_unit)
    notes += cautions
    notes += tuple(text for own in fits.values() for text in own.fit.warn_outside(profile))

    kinds, years = np.array([x.kind for x in prices]), PER_YEAR.get(basis.time_unit or "", 1.0)
    sums = np.array(
        [np.arange(len(prices)) < costs, (kinds == "life") / years, (kinds == "qaly") / years]
    )
    errors = (
        "robust errors of the hazards, the cost models and their weights" if fits else source.errors
    )
    valuation = Valuation(source, list(fits.values()), read, extra, sums, tuple(lines), errors)
    matrix = np.vstack([np.eye(costs, len(prices)), sums[1:]])
    estimates, inputs, joined = _estimates([valuation], [matrix])
    sizes = np.abs(estimates.values)
    sizes[:costs] = sizes[:costs].sum()
    more, coarse = remarks(matrix, estimates.values, sizes, inputs)
    keys = pd.DataFrame({"term": [x.name for x in prices[:costs]] + ["total"]})
    contrasts = np.vstack([np.eye(costs, costs + 2), np.arange(costs + 2) < costs])
    return PresentValue(
        estimates,
        tuple(dict.fromkeys(source.warnings + notes + joined + coarse)),
        keys,
        contrasts,
        "Present value",
        (*lines, *more),
        errors,
        "Present value",
        MONEY,
        valuation,
        basis,
    )


def _of_strategies(names: Sequence[str], each: Sequence[Told], one_sample: bool) -> Told:
    """What the strategies share, and then what is each one's own."""
    shared = [x for x in each[0].methods if all(x in own.methods for own in each)]
    said, counted = list(shared), []
    for name, own in zip(names, each, strict=True):
        start = f"For {named(name, 'strategy')}, "
        said += [start + x[0].lower() + x[1:] for x in own.methods if x not in shared]
        for x in own.counted:
            common = one_sample and all(x in other.counted for other in each)
            purpose = x.purpose if common else start + x.purpose[0].lower() + x.purpose[1:]
            counted.append(x._replace(purpose=purpose))
    return joined(*each)._replace(methods=said, counted=counted)


def compare_present_values(
    strategies: Mapping[Any, PresentValue],
    *,
    comparator: object,
    effect: str | None = None,
    wtp: ArrayLike | None = None,
) -> ModelledEffectiveness:
    """The cost-effectiveness ratio, net health cost and acceptability of present values.

    Args:
        strategies: A dictionary from names to results of `present_value`, such as two profiles of
            one fit. Whatever subjects their fits share, by id, are counted in the errors.
        comparator: The name of the strategy that the others are compared with.
        effect: "qaly" or "life". By default QALYs, if all have utilities.
        wtp: Values of willingness to pay per unit of effect, for the summary.

    >>> import jaxcost as jc
    >>> def value(rate, cost):
    ...     model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
    ...     return model.present_value(horizon=200, state_costs={"alive": cost})
    >>> strategies = {"old": value(0.5, 100), "new": value(0.25, 300)}
    >>> compare_present_values(strategies, comparator="old").icers()["icer"].round(1).item()
    500.0

    Sirbu (2004), chapter 4.
    """
    found = list(strategies.values()) if isinstance(strategies, Mapping) else []
    if len(found) < 2 or not all(isinstance(x, PresentValue) for x in found):
        raise DataError("strategies must be a dictionary of two or more results of present_value.")
    names = list(map(show, strategies))
    if (position := find_label(comparator, names)) is None:
        raise DataError(
            f"The comparator {comparator!r} is not among the strategies, {some(names)}."
        )
    weighted = all(x._basis.effect == "qaly" for x in found)
    effect = arguments.choice(
        "effect", effect or ("qaly" if weighted else "life"), ("qaly", "life")
    )
    if effect == "qaly" and not weighted:
        raise DataError("effect='qaly' needs utilities in every present value.")
    unit = "years" if effect == "life" and found[0]._basis.time_unit else None
    basis, *others = (replace(x._basis, effect=effect, effect_unit=unit) for x in found)
    if any(other != basis for other in others):
        raise DataError(
            "The present values must have the same horizon, discount rates and unit of time."
        )
    valuations = [x._valuation for x in found]
    sums = [x.sums[[0, 1 + (effect == "qaly")]] for x in valuations]
    lines = [f"{name}: {'; '.join(x.lines[:2])}" for name, x in zip(names, valuations, strict=True)]
    likes, notes = zip(*(x._compared() for x in found), strict=True)
    estimates, _, joined = _estimates(valuations, sums, likes[0])
    applied = asdict(basis) | dict.fromkeys(("intervals", "totals", "cluster", "censoring"))
    applied["strategies"] = {name: x.settings for name, x in zip(names, found, strict=True)}
    errors = max((x.errors for x in valuations), key=len)
    one_fit = len({id(x.source.population) for x in valuations}) == 1
    told = _of_strategies(names, [x._own_account() for x in found], one_fit)._replace(errors=errors)
    return decide(
        ModelledEffectiveness,
        estimates,
        tuple(dict.fromkeys(sum(notes, ()) + joined)),
        Method(basis, applied, (*lines, *basis.lines()), errors, told=told, noun="strategy"),
        pd.DataFrame({"group": names}),
        position,
        wtp_values(wtp),
        unit,
    )
