"""What can be asked of a multi-state process, whether its law is known or fitted."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions.method import Basis
from jaxcost.analyses.multistate import description
from jaxcost.analyses.multistate.curves.answers import curves_of, estimates_of
from jaxcost.analyses.multistate.curves.beyond import (
    extrapolates,
    of_extrapolation,
    share_of,
    warn_of_outliving,
)
from jaxcost.analyses.multistate.curves.grid_error import grid_error
from jaxcost.analyses.multistate.curves.horizons import read_span
from jaxcost.analyses.multistate.curves.identification import (
    check_steps,
    identified,
    identified_occupancy,
    last_deaths,
    require_predictable,
    slowest,
)
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.hazard_ratios import described_ratios, read_ratios, scaled_source
from jaxcost.analyses.multistate.values.present_values import PresentValue, value_profile
from jaxcost.analyses.multistate.values.prices import read_losses, read_prices
from jaxcost.analyses.multistate.values.utilities import Utilities, utility_prices
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.regression.result import CostRegression
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import described, time_units
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.profiles import read_profiles
from jaxcost.errors import DataError
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.kernels.multistate.predictions.quantities import Occupancy, Qal
from jaxcost.kernels.multistate.process import Hazards, Process, short_paths
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats, show

MOST_POINTS = 2000
_QAL_TITLES = {
    "survival": "Survival of quality-adjusted lifetime",
    "density": "Density of quality-adjusted lifetime",
    "quantile": "Quantiles of quality-adjusted lifetime",
}


def points(name: str, given: ArrayLike) -> Floats:
    """Checked points at which to estimate."""
    found = arguments.non_negative_values(name, given)
    if len(found) > MOST_POINTS:
        raise DataError(f"{name} holds {len(found):,} points. The most is {MOST_POINTS:,}.")
    return found


def require_smooth(process: Process, kind: str, known: bool) -> None:
    """Refuse a density of hazards in steps, and a quantile of those that are fitted."""
    if kind != "survival" and not process.smooth and not (known and kind == "quantile"):
        raise DataError(f"A {kind} needs parametric hazards throughout. Use qal_survival.")


def require_density(read: Qal, hazards: Hazards) -> None:
    """Refuse a density on a grid that is too rough for one."""
    if read.kind == "density" and (read.process.forward or read.varying) and read.gridded(hazards):
        where = "On the forward clock" if read.process.forward else "With a utility function"
        raise DataError(f"{where} a density needs paths of at most two sojourns.")


def require_markov(process: Process) -> None:
    """Refuse a start after zero if the future depends on more than the state."""
    if not (process.forward or process.constant):
        raise DataError(
            "On the reset clock the future depends on the time already spent in a state, so "
            "start must be 0. Use clock='forward'."
        )


class StateQuestions(ABC):
    """Predictions. Each takes two more arguments.

    `profile` is a dictionary of covariates, for a model that has any. `initial` is the state at
    time zero, or a dictionary of chances; by default it is the model's or the sample's own.
    """

    _states: States
    _time_unit: str | None

    @abstractmethod
    def _source(self, profile: Any, initial: Any) -> Source:
        """The hazards for a profile."""

    @abstractmethod
    def _describe(self, profile: Any, initial: Any) -> list[str]:
        """The lines of a summary that say what a prediction is from, and for whom."""

    @abstractmethod
    def _account(self) -> Told:
        """The model, for a report."""

    def _telling(self, profile: Any, initial: Any, *more: Told) -> Told:
        return joined(self._account(), description.of_patient(profile, initial), *more)

    @keeps_options
    def qal_survival(
        self, q: ArrayLike, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> StateCurve:
        """The probability that quality-adjusted lifetime exceeds each q.

        That lifetime is the sum of the time spent in each state, times the state's utility.

        Args:
            q: Quality-adjusted times, in the data's unit. There may be up to 2,000.
            utilities: A dictionary from each living state to its utility. That is a number, or a
                function of the time since the start. A function needs the forward clock, constant
                hazards, or paths of at most two sojourns.
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each `q`, with `estimate`, `se`, `lower`,
            `upper` and `identified`.

        Raises:
            DataError: If a q or a utility is negative, a state has no utility, the profile lacks a
                covariate, or a utility function does not suit the model.

        Pradhan (2009).
        """
        return self._qal("survival", points("q", q), utilities, profile, initial)

    @keeps_options
    def qal_density(
        self, q: ArrayLike, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> StateCurve:
        """The probability density of quality-adjusted lifetime at each q.

        Args:
            q: Quality-adjusted times above zero, in the data's unit.
            utilities: A dictionary from each living state to its utility. That is a number, or a
                function of the time since the start.
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each `q`, with `estimate`, `se`, `lower`,
            `upper` and `identified`. The density is per unit of time.

        Raises:
            DataError: As `qal_survival` does; and if a q is 0, or a hazard is nonparametric or
                discrete. The forward clock or a utility function may also need paths of at most two
                sojourns.
        """
        if (at := points("q", q)).min() == 0:
            raise DataError("A density is given for q above zero. Remove 0 from q.")
        return self._qal("density", at, utilities, profile, initial)

    @keeps_options
    def qal_quantiles(
        self, probabilities: ArrayLike, utilities: Any, *, profile: Any = None, initial: Any = None
    ) -> StateCurve:
        """The quality-adjusted lifetime that is not exceeded with each probability.

        Args:
            probabilities: One number or several, between 0 and 1. The median is at 0.5.
            utilities: A dictionary from each living state to its utility. That is a number, or a
                function of the time since the start.
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each `probability`, with `estimate`, `se`,
            `lower`, `upper` and `identified`, and the data's `unit` of time.

        Raises:
            DataError: As `qal_survival` does; and if a probability is out of range or never
                reached, or a fitted hazard is nonparametric or discrete.
        """
        asked = [
            arguments.fraction("A probability", p) for p in points("probabilities", probabilities)
        ]
        return self._qal("quantile", np.array(asked), utilities, profile, initial)

    def _qal(self, kind: str, at: Floats, utilities: Any, profile: Any, initial: Any) -> StateCurve:
        states, given = self._states, Utilities(self._states, utilities)
        source = self._checked_source(profile, initial)
        process, hazards, known = source.process, source.inputs.hazards, source.last_seen is None
        require_smooth(process, kind, known)
        end, spanned = last_deaths(source) if given.functions else (np.inf, True)
        pace, cautions = given.table(end, np.inf if kind == "quantile" else at.max())
        read = Qal(process, kind, isinstance(pace, Accrual))
        if read.varying and not (process.forward or process.constant or short_paths(process)):
            raise DataError(
                "On the reset clock, a utility that changes with time needs constant hazards, or "
                "paths of at most two sojourns with no steps after a parametric hazard. Use "
                "clock='forward', weighted_qal_survival or mean_qal."
            )
        if isinstance(pace, Accrual) and not spanned and pace.nodes[-1] == end:
            raise DataError("The lifetime's tail is too heavy for a utility function. Use numbers.")
        require_density(read, hazards)
        curves = curves_of(source, read, at, pace, "log-log" if kind == "survival" else "log")
        scale = 1.0 if kind == "survival" else curves.values.max()
        lines, notes = grid_error(source, read, at, pace, curves.values, scale)
        within = np.ones(len(at), bool)
        if kind == "survival":
            pace = slowest(source, pace)
            within, beyond = identified(source, states, at, pace, "q", curves.values, curves.se())
            until = at.max() / pace.min() if pace.min() > 0 else np.inf
            notes += beyond + check_steps(source, states, until)
        return StateCurve(
            curves,
            source.warnings + cautions + notes,
            pd.DataFrame({"probability" if kind == "quantile" else "q": at}),
            within,
            _QAL_TITLES[kind],
            (*self._describe(profile, initial), given.describe(), *lines),
            source.errors,
            _time_unit=self._time_unit,
            _told=self._telling(profile, initial, description.of_utilities(given)),
        )

    @keeps_options
    def occupancy(
        self, times: ArrayLike, *, profile: Any = None, initial: Any = None
    ) -> StateCurve:
        """The probability of being in each state at each time.

        Args:
            times: Since the start, in the data's unit. There may be up to 2,000.
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `StateCurve`, which plots as stacked areas. Its `tidy()` has a row for each `state`
            and `time`, with `estimate`, `se`, `lower`, `upper` and `identified`.

        Raises:
            DataError: If a time is negative, `initial` is not a living state or chances of them, or
                the profile does not suit the model.
        """
        return self._occupancy(points("times", times), 0.0, False, profile, initial)

    @keeps_options
    def transition_probabilities(
        self, times: ArrayLike, *, start: float = 0.0, profile: Any = None, initial: Any = None
    ) -> StateCurve:
        """The chance of being in each state at each time, given the state at an earlier time.

        Args:
            times: Since time zero, in the data's unit. None may be before `start`.
            start: That earlier time. A start after zero needs a Markov model, which is one with the
                forward clock or constant hazards.
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at `start`, or a dictionary from states to chances. By default each
                living state is taken in turn.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each living state `from`, each `state` and
            each `time`, with `estimate`, `se`, `lower`, `upper` and `identified`. With `initial`
            there is no column `from`.

        Raises:
            DataError: If a time is before `start`, a later start is asked of a model that is not
                Markov, or the profile does not suit the model.
        """
        at, start = points("times", times), points("start", arguments.number("start", start)).item()
        if not reaches(at.min(), start):
            raise DataError(f"times must not be before start, {start:g}, but holds {at.min():g}.")
        if initial is not None:
            return self._occupancy(np.maximum(at, start), start, False, profile, initial)
        everywhere = dict.fromkeys(self._states.living, 1 / len(self._states.living))
        return self._occupancy(np.maximum(at, start), start, True, profile, everywhere)

    def _occupancy(
        self, at: Floats, start: float, each: bool, profile: Any, initial: Any
    ) -> StateCurve:
        states, source = self._states, self._checked_source(profile, initial)
        if start > 0:
            require_markov(source.process)
        read, later = Occupancy(source.process, each), np.float64(start) if start > 0 else None
        curves = curves_of(source, read, at, later, "log-log")
        lines, notes = grid_error(source, read, at, later, curves.values, 1.0)
        within, beyond = identified_occupancy(source, states, at, curves, each, start)
        levels = {"from": states.living} if each else {}
        keys = pd.MultiIndex.from_product([*levels.values(), states.names, at])
        order = np.arange(len(keys)).reshape(len(at), -1).T.ravel()
        title = f"Transition probabilities from time {start:g}"
        title = title if each or start else "State occupancy"
        return StateCurve(
            curves,
            source.warnings + notes + beyond + check_steps(source, states, at.max()),
            keys.to_frame(index=False, name=[*levels, "state", "time"]),
            within,
            title,
            (*self._describe(profile, None if each else initial), *lines),
            source.errors,
            _time_unit=self._time_unit,
            _order=order,
            _told=self._telling(profile, None if each else initial),
        )

    @keeps_options
    def time_in_states(
        self,
        horizon: float | None = None,
        *,
        discount: float = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> Means:
        """The expected time in each living state, up to a horizon or over all of life.

        If a fit's parametric hazards are carried beyond follow-up, the summary says what share of
        the result rests on that.

        Args:
            horizon: The time up to which to count, in the data's unit. By default it is all of
                life.
            discount: The annual discount rate, such as 0.035. It needs a horizon and a known unit
                of time.
            compounding: "continuous" or "annual".
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `Means`. Its `tidy()` has a row for each living `state`, and one called "all" for life
            expectancy. It has `estimate`, `se`, `lower` and `upper` in the data's `unit` of time.

        Raises:
            DataError: If there is no horizon, and the mean is infinite or follow-up is too short to
                identify it; if discounting lacks a horizon or a unit of time; or if the profile
                does not suit the model.
        """
        size = len(self._states.living)
        keys = pd.DataFrame({"state": [*self._states.living, "all"]})
        contrasts = np.vstack([np.eye(size), np.ones(size)])
        ones = Utilities(self._states, dict.fromkeys(self._states.living, 1))
        timing = horizon, discount, compounding
        return self._means("Expected time", keys, contrasts, ones, [], timing, profile, initial)

    @keeps_options
    def mean_qal(
        self,
        utilities: Any,
        horizon: float | None = None,
        *,
        discount: float = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> Means:
        """The mean quality-adjusted lifetime, up to a horizon or over all of life.

        It is in the data's unit of time, so it is in QALYs only if that is years. `present_value`
        gives QALYs for any known unit. If a fit's parametric hazards are carried beyond follow-up,
        the summary says what share of the result rests on that.

        Args:
            utilities: A dictionary from each living state to its utility, which may be negative.
                That is a number, a function of the time since the start, a `SinceEntry`, or a list
                of these that add up.
            horizon: The time up to which to count, in the data's unit. By default it is all of
                life.
            discount: The annual discount rate, such as 0.035. It needs a horizon and a known unit
                of time.
            compounding: "continuous" or "annual".
            profile: A dictionary with a value for each covariate, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is the model's or the sample's own.

        Returns:
            A `Means`. Its `tidy()` has one row, the `term` "qal", with `estimate`, `se`, `lower`
            and `upper` in the data's `unit` of time.

        Raises:
            DataError: If there is no horizon, and the mean is infinite or follow-up is too short to
                identify it; if discounting lacks a horizon or a unit of time; if a state has no
                utility; or if the profile does not suit the model.
        """
        given = Utilities(self._states, utilities, for_mean=True)
        keys, lines = pd.DataFrame({"term": ["qal"]}), [given.describe(self._time_unit)]
        title, timing = "Mean quality-adjusted lifetime", (horizon, discount, compounding)
        return self._means(title, keys, given.weights[None], given, lines, timing, profile, initial)

    def _means(
        self,
        title: str,
        keys: pd.DataFrame,
        contrasts: Floats,
        utilities: Utilities,
        lines: list[str],
        timing: tuple[Any, Any, Any],
        profile: Any,
        initial: Any,
    ) -> Means:
        source = self._checked_source(profile, initial)
        span = read_span(source, self._states, self._time_unit, *timing, bool(utilities.varying))
        question, span = utilities.question(source, span, self._time_unit)
        told = [description.of_span(self._time_unit, *timing)]
        told += [description.of_utilities(utilities, self._time_unit)] if lines else []
        estimates, notes, unit, later = (
            estimates_of([question]),
            span.warnings,
            self._time_unit,
            Told(),
        )
        if extrapolates(source, horizon := None if timing[0] is None else span.horizon):
            whole = contrasts[-1:] @ estimates.values
            within = contrasts[-1:] @ utilities.within_follow_up(source, span, unit)
            shares = {f"the {title.lower()}": share_of(whole - within, whole)[0]}
            later = of_extrapolation(source, shares, unit)
            notes += warn_of_outliving(source, horizon, unit)
        told.append(later._replace(lines=()))
        return Means(
            estimates,
            source.warnings + notes,
            keys,
            contrasts,
            title,
            (*self._describe(profile, initial), *lines, *span.lines, *later.lines),
            source.errors,
            title if self._time_unit is None else f"{title} in {self._time_unit}",
            time_units(self._time_unit),
            _told=self._telling(profile, initial, *told),
        )

    @keeps_options
    def present_value(
        self,
        horizon: float,
        *,
        state_costs: Any = None,
        transition_costs: Any = None,
        lifetime_cost: CostRegression | None = None,
        utilities: Any = None,
        qaly_losses: Any = None,
        discount: float = 0.0,
        effect_discount: float | None = None,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> PresentValue:
        """The expected discounted cost up to a horizon, part by part; and `effects()` beside it.

        A cost is a number, a function of the time since the start, or a `CostRegression`, which is
        read at the profile. In a state it may also be a `Schedule` or a `SinceEntry`. Several
        amounts in one place go in a list, or in a dictionary that names them. One standard error
        carries the hazards, the regressions and their censoring weights; subjects with the same id
        in any of those fits are taken to be one.

        Args:
            horizon: The time up to which all is counted, in the data's unit.
            state_costs: A dictionary from living states to their cost per unit of the data's time,
                or to a `Schedule` of payments.
            transition_costs: A dictionary from (from, to) to the cost of each such move, and from
                "start" to a cost for everyone at time zero. For either argument, a regression
                alone stands for all that it was fitted to.
            lifetime_cost: A regression of each subject's total on the time of death or the horizon.
            utilities: For QALYs: a number, a function of time, a `SinceEntry` or a list of these,
                for each living state. They may be negative.
            qaly_losses: One-off losses, in quality-adjusted years whatever the data's unit: a
                dictionary from a state (each entry, or a `Schedule`), a pair (from, to) or "start"
                to what is lost, as a number above zero.
            discount, effect_discount, compounding: As in `mean_cost`, but not "stepped".
            profile, initial: The patient's covariates, and the state at time zero.

        Returns:
            A `PresentValue`. Its table has a `term` for each cost and for their "total", in money.

        Raises:
            DataError: If an amount has no meaning where it is given, or there are no costs.

        Sirbu (2004), (1.3) and chapter 4.
        """
        prices = read_prices(self._states, state_costs, transition_costs, lifetime_cost)
        prices += read_losses(self._states, qaly_losses, utilities, self._time_unit)
        frame = read_profiles(profile)
        fits = [x.amount for x in prices if isinstance(x.amount, Prepared)]
        of_costs = {name for fit in fits for name in fit.fit.columns}
        rest = [name for name in frame if name not in of_costs or name in self._columns()]
        if len(frame) > 1:
            raise DataError(f"profile has {len(frame)} rows. Give one at a time.")
        source = self._checked_source(frame[rest] if rest else None, initial)
        timing = arguments.positive("horizon", horizon), discount, compounding
        span = read_span(source, self._states, self._time_unit, *timing, tabled=True)
        later = discount if effect_discount is None else effect_discount
        basis = Basis(
            horizon=float(horizon),
            time_unit=self._time_unit,
            effect="life" if utilities is None else "qaly",
            effect_unit=None,
            discount=float(discount),
            effect_discount=arguments.fraction("effect_discount", later, zero=True),
            compounding=compounding,
        )
        lines = self._describe(None, initial)
        given = ", ".join(f"{name} = {show(frame[name].iloc[0])}" for name in frame)
        lines[1:1] = [f"Profile: {given}"] if given else []
        lines += span.lines
        lines += [f"Discount of effects: {100 * later:g}% a year"] if later != discount else []
        found = value_profile(
            source, self._states, prices, utilities, basis, frame, lines, span.warnings
        )
        told = [description.of_prices(prices, self._time_unit)]
        if utilities is not None:
            weights = utility_prices(self._states, utilities)
            told.append(description.of_utilities(weights, self._time_unit))
        return described(found, self._telling(frame, initial, *told))

    def with_hazard_ratios(self, ratios: Mapping[tuple[Any, Any], Any]) -> "StateQuestions":
        """The model with some hazards multiplied, as by a treatment's effect in another trial.

        Args:
            ratios: A dictionary from (from, to) to a number above zero, or an `Uncertain`.

        Returns:
            A model with the same methods of prediction, such as `occupancy` and `present_value`. It
            shares this one's fit, so a comparison of the two counts their correlation.

        Raises:
            DataError: If a pair is not one of the model's transitions, or a ratio is not above
                zero.

        >>> import jaxcost as jc
        >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(0.1)}, "alive")
        >>> treated = model.with_hazard_ratios({("alive", "dead"): 0.5})
        >>> treated.time_in_states().tidy()["estimate"].round(3).tolist()
        [20.0, 20.0]
        """
        return _WithRatios(self, read_ratios(self._states, ratios))

    def _columns(self) -> Collection[str]:
        """The covariates that a profile must give."""
        return ()

    def _checked_source(self, profile: Any, initial: Any) -> Source:
        source = self._source(profile, initial)
        require_predictable(source.process)
        return source


class _WithRatios(StateQuestions):
    def __init__(self, model: StateQuestions, ratios: dict[int, Any]) -> None:
        self._states, self._time_unit = model._states, model._time_unit
        self._model, self._ratios = model, ratios
        self._told = described_ratios({self._states.transition(k): x for k, x in ratios.items()})

    def _source(self, profile: Any, initial: Any) -> Source:
        return scaled_source(self._model._source(profile, initial), self._ratios)

    def _describe(self, profile: Any, initial: Any) -> list[str]:
        first, *rest = self._model._describe(profile, initial)
        return [first, *self._told.lines, *rest]

    def _account(self) -> Told:
        return joined(self._model._account(), self._told._replace(lines=()))

    def _columns(self) -> Collection[str]:
        return self._model._columns()

    def __repr__(self) -> str:
        return "\n".join(self._describe(None, None))
