"""The questions of a known law as pure JAX functions, in which any number may be traced."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.analyses.multistate.curves.identification import require_predictable
from jaxcost.analyses.multistate.predictions import (
    points,
    require_density,
    require_markov,
    require_smooth,
)
from jaxcost.analyses.multistate.values.prices import (
    Price,
    read_losses,
    read_prices,
    require_countable,
    sums_of,
)
from jaxcost.analyses.multistate.values.traced_functions import read_function, spline_for
from jaxcost.analyses.multistate.values.utilities import life_prices, utility_prices
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.compiling import kept, shapes_of
from jaxcost.data import traceable
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.time import COMPOUNDING, per_year, rate_per_unit, smooth
from jaxcost.errors import DataError
from jaxcost.kernels.multistate import questions
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, Occupancy, Qal, TimeInStates
from jaxcost.kernels.multistate.predictions.stays import timed_table
from jaxcost.kernels.multistate.predictions.timings import Payments
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.kernels.numerics.arithmetic import AnyArray, nan_unless
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags

T = TypeVar("T")


def _run(kernel: Callable[..., T], fixed: Hashable, *arrays: Any) -> T:
    """A kernel in the caller's precision and inside their trace, and compiled if there is none."""

    def cast(x: Any) -> Array:
        inexact = jnp.issubdtype(jnp.result_type(x), jnp.floating)
        return jnp.asarray(x, jnp.result_type(float) if inexact else None)

    arrays = jax.tree.map(cast, arrays)
    key = kernel, fixed, shapes_of(arrays)
    return kept(key, lambda: jax.jit(partial(kernel, fixed)))(*arrays)


def _points(name: str, given: Any) -> AnyArray:
    return (traceable.non_negative_values if arguments.is_traced(given) else points)(name, given)


def _require(valid: AnyArray, values: AnyArray, message: str) -> AnyArray:
    """The values, which are refused if they are known not to be valid, and else NaN where not."""
    if arguments.is_traced(valid):
        return nan_unless(valid, jnp.asarray(values))
    if not np.all(valid):
        raise DataError(message)
    return values


def _number(price: Price, horizon: AnyArray) -> Any:
    """The table of a price that is no function."""
    amount = traceable.number(price.title, price.amount)
    if price.is_loss:
        amount = _require(amount >= 0, amount, f"{price.title} must not be below zero.")
    if price.timing is None:
        return amount
    bound = np.inf if arguments.is_traced(horizon) else float(horizon)
    if isinstance(price.timing, Payments) and price.timing.count(bound) == np.inf:
        raise DataError(
            f"{price.title} is a Schedule without end, and the horizon is traced, so the number "
            "of payments is not known. Give times=, as large as any horizon needs."
        )
    require_countable(price, bound)
    return timed_table(amount, price.timing, bound)


class PureQuestions:
    """`StateModel.pure`: the model's questions, with the same arguments, as pure JAX functions.

    Each gives the `estimate` column of the model's own answer as a JAX array, in the caller's
    precision. Any number may be traced. What the model would refuse is an error here too, unless
    only the value of a traced number or of the answer shows it: then the answer is NaN. Nothing
    warns of a coarse grid. At a utility or an initial chance of zero, a derivative is from above.
    """

    def __init__(
        self, states: States, process: Process, hazards: Hazards, initial: Any, unit: str | None
    ) -> None:
        self._states, self._process = states, replace(process, sensitive=True)
        self._hazards, self._initial, self._time_unit = hazards, initial, unit

    def _start(self, profile: Any, initial: Any) -> tuple[Hazards, Flags]:
        """The hazards, and the states in which a path may start."""
        if profile is not None:
            raise DataError("A StateModel has no covariates, so it takes no profile.")
        require_predictable(self._process)
        chances, starts = self._states.traceable_initial(
            self._initial if initial is None else initial
        )
        return self._hazards._replace(initial=chances), starts

    @usual_promotion()
    def qal_survival(
        self, q: Any, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> Array:
        """[q] The probability that quality-adjusted lifetime exceeds it. Utilities are numbers."""
        return self._qal("survival", _points("q", q), utilities, profile, initial)

    @usual_promotion()
    def qal_density(
        self, q: Any, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> Array:
        """[q] The density of quality-adjusted lifetime, above zero. Utilities are numbers."""
        at = _points("q", q)
        at = _require(at > 0, at, "A density is given for q above zero. Remove 0 from q.")
        return self._qal("density", at, utilities, profile, initial)

    @usual_promotion()
    def qal_quantiles(
        self, probabilities: Any, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> Array:
        """[probability] The quantiles of quality-adjusted lifetime. Utilities are numbers."""
        at = _points("probabilities", probabilities)
        at = _require((at > 0) & (at < 1), at, "A probability must be a fraction between 0 and 1.")
        return self._qal("quantile", at, utilities, profile, initial)

    def _qal(self, kind: str, at: AnyArray, utilities: Any, profile: Any, initial: Any) -> Array:
        hazards, read = self._start(profile, initial)[0], Qal(self._process, kind)
        require_smooth(self._process, kind, known=True)
        require_density(read, hazards)
        if any(x.timing or x.label or callable(x.amount) for x in self._utilities(utilities)):
            raise DataError(
                f"In `pure`, the {kind} of QAL needs utilities that are numbers. Its mean_qal and "
                "present_value take functions of time, and so do the model's own methods."
            )
        pace = self._states.traceable_utilities(utilities)
        return _run(questions.at_points, read, hazards, at, pace).ravel()

    @usual_promotion()
    def occupancy(self, times: Any, *, profile: Any = None, initial: Any = None) -> Array:
        """[state × time] The probability of each of the model's `states`, at each time in turn."""
        hazards, at = self._start(profile, initial)[0], _points("times", times)
        return _run(questions.at_points, Occupancy(self._process), hazards, at, None).T.ravel()

    @usual_promotion()
    def transition_probabilities(
        self, times: Any, *, start: Any = 0.0, profile: Any = None, initial: Any = None
    ) -> Array:
        """[living state × state × time] P(start, t); or with `initial`, [state × time].

        A traced `start` counts as later than zero.
        """
        hazards, at, later = self._start(profile, initial)[0], _points("times", times), None
        start = _points("start", traceable.number("start", start))[0]
        if arguments.is_traced(start) or start > 0:
            require_markov(self._process)
            at = _require(reaches(at, start), at, "times must not be before start.")
            at, later = jnp.where(at < start, start, at), start
        read = Occupancy(self._process, initial is None)
        return _run(questions.at_points, read, hazards, at, later).T.ravel()

    @usual_promotion()
    def time_in_states(
        self,
        horizon: Any = None,
        *,
        discount: Any = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> Array:
        """[living state + 1] The expected time in each, and then in all."""
        hazards, starts = self._start(profile, initial)
        rate = self._rate("discount", discount, compounding)
        hazards, end = self._span(hazards, starts, horizon, rate, tabled=False)
        read = TimeInStates(self._process)
        found = _run(questions.at_points, read, hazards, NO_POINT, (end, rate))[0]
        return jnp.append(found, jnp.sum(found))

    @usual_promotion()
    def mean_qal(
        self,
        utilities: Any,
        horizon: Any = None,
        *,
        discount: Any = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> Array:
        """The mean quality-adjusted lifetime: a scalar. Utilities are as in `present_value`."""
        prices = self._utilities(utilities)
        if not any(x.timing or x.label or callable(x.amount) for x in prices):
            spent = self.time_in_states(
                horizon,
                discount=discount,
                compounding=compounding,
                profile=profile,
                initial=initial,
            )
            return jnp.sum(spent[:-1] * jnp.array([x.amount for x in prices], spent.dtype))
        hazards, starts = self._start(profile, initial)
        rate = self._rate("discount", discount, compounding)
        hazards, end = self._span(hazards, starts, horizon, rate, tabled=True)
        return self._values(hazards, prices, end, (rate, rate), np.ones((1, len(prices))))[0]

    @usual_promotion()
    def present_value(
        self,
        horizon: Any,
        *,
        state_costs: Any = None,
        transition_costs: Any = None,
        lifetime_cost: Any = None,
        utilities: Any = None,
        qaly_losses: Any = None,
        discount: Any = 0.0,
        effect_discount: Any = None,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
        effects: bool = False,
    ) -> Array:
        """[cost + 1] Each cost, in the model's order of states and transitions; and the total.

        With `effects=True` the rows of the model's `effects()` follow: discounted life and, if
        there are utilities, QALYs. Costs and utilities are numbers or JAX functions of time, alone
        or in a `Schedule`, a `SinceEntry` or a list. The times in those cannot be traced, and if
        the horizon is, a `Schedule` needs `times`.
        """
        states, (hazards, starts) = self._states, self._start(profile, initial)
        given = states.by_state(state_costs, "state_costs") if hasattr(state_costs, "items") else {}
        absorbing = [x for at, x in given.items() if at >= states.graph.living]
        arguments.untraced("The cost of an absorbing state, which can only be 0,", absorbing)
        costs = read_prices(states, state_costs, transition_costs, lifetime_cost)
        if any(isinstance(x.amount, Prepared) for x in costs):
            raise DataError(
                "In `pure` a cost is a number or a JAX function of time. Give a cost regression "
                "to the model's own present_value, which carries its error."
            )
        later = discount if effect_discount is None else effect_discount
        rates = (
            self._rate("discount", discount, compounding),
            self._rate("effect_discount", later, compounding),
        )
        horizon = traceable.positive("horizon", horizon)
        hazards, end = self._span(hazards, starts, horizon, rates[0], tabled=True)
        gains = life_prices(states) + ([] if utilities is None else self._utilities(utilities))
        gains += read_losses(states, qaly_losses, utilities, self._time_unit)
        prices = costs + gains if effects else costs
        _, parts, totals = sums_of(prices, self._time_unit)
        rows = 1 + effects * (1 + (utilities is not None))
        return self._values(hazards, prices, end, rates, np.vstack([parts, totals[:rows]]))

    def _utilities(self, given: Any) -> list[Price]:
        return [
            x if callable(x.amount) else x._replace(amount=traceable.number(x.title, x.amount))
            for x in utility_prices(self._states, given)
        ]

    def _rate(self, name: str, given: Any, compounding: str) -> AnyArray:
        """The discount rate per unit of time."""
        annual = traceable.fraction(name, given, zero=True)
        compounding = arguments.choice("compounding", compounding, COMPOUNDING)
        if not arguments.is_traced(annual):
            return rate_per_unit(annual, compounding, self._time_unit)
        continuous = jnp.log1p(annual) if smooth(compounding) == "annual" else annual
        return continuous / per_year(self._time_unit, "Discounting")

    def _span(
        self, hazards: Hazards, starts: Flags, horizon: Any, rate: AnyArray, *, tabled: bool
    ) -> tuple[Hazards, AnyArray]:
        """The hazards, NaN if a mean has too heavy a tail; and the horizon, if one is needed."""
        process = self._process
        if horizon is not None:
            end = traceable.positive("horizon", horizon)
            fits = questions.discount_fits(TimeInStates(process), hazards, end, rate)
            advice = "The horizon is too distant for the grid. Give one that few outlive."
            return hazards, _require(fits, end, advice)
        if arguments.is_traced(rate) or rate:
            raise DataError("Discounting needs a horizon. Give one that few outlive.")
        self._states.require_mortal(starts)
        if not questions.by_mean_sojourns(process):
            return hazards, _run(questions.life_span, process, hazards)
        light = _run(questions.light_tails, process, hazards, self._states.reachable(starts))
        hazards = hazards._replace(eta=nan_unless(light, jnp.asarray(hazards.eta)))
        return hazards, _run(questions.life_span, process, hazards) if tabled else None

    def _values(
        self, hazards: Hazards, prices: list[Price], end: AnyArray, rates: Any, sums: AnyArray
    ) -> Array:
        """The `sums` of the prices' values."""
        process, tables, nodes = self._process, list[Any](), jnp.array([0, end])
        if any(callable(x.amount) for x in prices):
            nodes = _run(questions.table_nodes, process, hazards, end)
        for price in prices:
            if not callable(price.amount):
                tables.append(_number(price, end))
                continue
            values, rate = read_function(price, nodes), rates[not price.is_cost]
            if price.timing is not None:
                tables.append(_run(questions.accumulate, None, values, nodes, rate))
                continue
            spline = spline_for(process, hazards, price)
            tables.append(_run(questions.tabulate, price.is_rate, values, nodes, end, rate, spline))
        read = Values(process, tuple((x.kind, x.at, None) for x in prices))
        extra = end, rates, nodes, tables, sums
        return _run(questions.at_points, read, hazards, NO_POINT, extra)[0]
