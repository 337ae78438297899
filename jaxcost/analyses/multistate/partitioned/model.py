"""What do progression-free and overall survival imply for costs and QALYs over a lifetime?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.description import of_patient, of_prices, of_utilities
from jaxcost.analyses.multistate.hazard_ratios import read_ratio
from jaxcost.analyses.multistate.partitioned import description, questions
from jaxcost.analyses.multistate.partitioned.curves import GivenCurve, one_unit, read_curves
from jaxcost.analyses.multistate.partitioned.moves import Moves, states_of
from jaxcost.analyses.multistate.partitioned.source import Fits, PartitionedSource
from jaxcost.analyses.multistate.partitioned.survey import cut, worth_showing
from jaxcost.analyses.multistate.predictions import points
from jaxcost.analyses.multistate.values.present_values import PresentValue
from jaxcost.analyses.multistate.values.prices import Price, read_losses
from jaxcost.analyses.multistate.values.utilities import life_prices, utility_prices
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.regression.result import CostRegression
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import R, described, with_options
from jaxcost.analyses.results.settings import keeps_options, plain
from jaxcost.analyses.results.told import Told, joined
from jaxcost.data.profiles import read_profiles
from jaxcost.errors import DataError, naming, warn
from jaxcost.omissions import spoken
from jaxcost.report.summary import Section, Summary
from jaxcost.tables.columns import find_column, show, some
from jaxcost.tables.time_units import unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED = 400


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedSurvival:
    """A partitioned survival model from `partitioned_survival`, with its predictions.

    Everyone starts in its first state. `occupancy()` says where patients are over time,
    `time_in_states()` and `mean_qal()` give means, and `present_value()` adds costs. Each takes a
    `profile`, which is a dictionary of covariates for the fits that have any.

    >>> import jaxcost as jc
    >>> curves = {"well": jc.Exponential(0.5), "ill": jc.Exponential(0.2)}
    >>> jc.partitioned_survival(curves).time_in_states().tidy()["estimate"].round(3).tolist()
    [2.0, 3.0, 5.0]
    """

    _curves: Mapping[str, GivenCurve]
    _moves: Moves
    _fits: Fits
    _unit: str | None
    _same_patients: bool | None
    _ratios: Mapping[str, Any]

    @property
    def states(self) -> tuple[str, ...]:
        """The living states in their order, and then "dead"."""
        return self._moves.states.names

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning given on the way from the tables to this model."""
        each = [text for own in self._curves.values() for text in own.warnings]
        return spoken(tuple(dict.fromkeys([*each, *self._fits.patients.warnings])))

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the model, with those of each of its `curves`."""
        shares = {self.states[at]: x for at, x in self._moves.progressing.items()}
        return {
            "curves": {name: plain(own.settings) for name, own in self._curves.items()},
            "time_unit": self._unit,
            "same_patients": self._same_patients,
            "joined": self._fits.patients.joined,
            "progressing": shares or None,
            "hazard_ratios": plain(self._ratios) or None,
        }

    def with_hazard_ratios(self, ratios: Mapping[Any, Any]) -> Self:
        """The model with the hazards of some curves multiplied, as by a treatment's effect.

        A ratio acts at all times, and beneath any background mortality that the curve has.

        Args:
            ratios: A dictionary from a state to the ratio for its curve: a number above zero, or
                an `Uncertain`. That of the last state is the ratio for overall survival.

        Returns:
            A model with the same fits, so a comparison of the two counts their correlation.

        Raises:
            DataError: If a state has no curve, or a ratio is not above zero.

        >>> import jaxcost as jc
        >>> model = jc.partitioned_survival({"alive": jc.Exponential(0.1)})
        >>> treated = model.with_hazard_ratios({"alive": 0.5})
        >>> treated.time_in_states().tidy()["estimate"].round(3).tolist()
        [20.0, 20.0]
        """
        found = dict(self._ratios)
        for at, ratio in self._moves.states.by_state(ratios, "with_hazard_ratios").items():
            if (name := self.states[at]) not in self._curves:
                raise DataError(
                    f"{name!r} has no curve. Give the ratio for overall survival to "
                    f"{self.states[-2]!r}."
                )
            found[name] = found.get(name, 1) * read_ratio(repr(name), ratio)
        return replace(self, _ratios=found)

    @keeps_options
    def occupancy(self, times: ArrayLike, *, profile: Any = None) -> StateCurve:
        """The share of patients in each state at each time.

        Args:
            times: In the fits' unit of time.
            profile: The patient's covariates.

        Returns:
            A `StateCurve`, which plots as stacked areas. Its `tidy()` has a row for each `state`
            and `time`, with `estimate`, `se`, `lower`, `upper` and `identified`. The last is false
            after follow-up ends.

        Raises:
            DataError: If a time is negative, or the profile lacks a covariate.
        """
        return self._kept(questions.occupancy(self._at(profile), points("times", times)))

    @keeps_options
    def time_in_states(
        self,
        horizon: float | None = None,
        *,
        discount: float = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
    ) -> Means:
        """The expected time in each living state, up to a horizon or over all of life.

        Args:
            horizon: The time up to which to count, in the data's unit. By default it is all of
                life.
            discount: The annual discount rate, such as 0.035. It needs a horizon and a known unit
                of time.
            compounding: "continuous" or "annual".
            profile: The patient's covariates.

        Returns:
            A `Means`. Its `tidy()` has a row for each living `state`, and one called "all" for life
            expectancy. It has `estimate`, `se`, `lower` and `upper` in the fits' `unit` of time. If
            any curve is fitted, `beyond_follow_up` is the share of each that is extrapolated.

        Raises:
            DataError: If there is no horizon, and the mean is infinite or rests on extreme times.
        """
        prices, size = life_prices(self._moves.states), len(self._curves)
        keys, sums = pd.DataFrame({"state": [*self._curves, "all"]}), np.eye(size + 1, size)
        sums[-1], timing = 1, (horizon, discount, compounding)
        model = self._at(profile)
        return self._kept(questions.means(model, "Expected time", keys, prices, sums, timing))

    @keeps_options
    def mean_qal(
        self,
        utilities: Any,
        horizon: float | None = None,
        *,
        discount: float = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
    ) -> Means:
        """The mean quality-adjusted lifetime, up to a horizon or over all of life.

        It is in the fits' unit of time, so it is in QALYs only if that is years.

        Args:
            utilities: For each living state, as in `present_value`.
            horizon, discount, compounding, profile: As in `time_in_states`.

        Returns:
            A `Means`. Its `tidy()` has one row, the `term` "qal", with `estimate`, `se`, `lower`
            and `upper` in the fits' `unit` of time. If any curve is fitted, `beyond_follow_up` is
            the share that is extrapolated.

        Raises:
            DataError: As `time_in_states` does, and if a state has no utility.
        """
        prices, keys = (
            utility_prices(self._moves.states, utilities),
            pd.DataFrame({"term": ["qal"]}),
        )
        title, timing = "Mean quality-adjusted lifetime", (horizon, discount, compounding)
        sums = np.ones((1, len(prices)))
        found = questions.means(self._at(profile), title, keys, prices, sums, timing)
        return self._kept(described(found, of_utilities(prices, self._unit)))

    @keeps_options
    def present_value(
        self,
        horizon: float,
        *,
        state_costs: Any = None,
        transition_costs: Any = None,
        death_cost: Any = None,
        lifetime_cost: CostRegression | None = None,
        utilities: Any = None,
        qaly_losses: Any = None,
        discount: float = 0.0,
        effect_discount: float | None = None,
        compounding: str = "continuous",
        profile: Any = None,
    ) -> PresentValue:
        """The expected discounted cost up to a horizon, part by part; and `effects()` beside it.

        Amounts are as in a multi-state model: numbers, `Uncertain` inputs, functions of the time
        since the start, cost regressions, or lists of those. One standard error carries them all.

        Args:
            horizon: In the fits' unit of time.
            state_costs: A dictionary from living states to their cost per unit of time. The first
                state may also have a `Schedule` or a `SinceEntry`.
            transition_costs: A dictionary from "start" to a cost for everyone at time zero, and
                from (from, to) to the cost of that move. A move needs the model's `progressing`.
            death_cost: The cost of each death, from whichever state, as of terminal care.
            lifetime_cost: A regression of each subject's total on the time of death or the horizon.
            utilities: For QALYs: a dictionary with each living state's. They may be negative.
            qaly_losses: One-off losses, in quality-adjusted years: a dictionary from "start",
                "dead", a state or a pair (from, to) to what is lost there.
            discount, effect_discount, compounding: Annual rates for costs and for effects, which
                by default have that of costs; and "continuous" or "annual".
            profile: The patient's covariates, for the fits and any cost regressions.

        Returns:
            A `PresentValue`, with a `term` for each cost and for their "total". If any curve is
            fitted, its tables have the share of each estimate that lies `beyond_follow_up`.

        Raises:
            DataError: If the curves do not identify an amount, as with a `Schedule` in a later
                state, or the cost of progression without `progressing`.

        >>> import jaxcost as jc
        >>> curves = {"well": jc.Exponential(0.5), "ill": jc.Exponential(0.2)}
        >>> model = jc.partitioned_survival(curves)
        >>> value = model.present_value(200, state_costs={"ill": 100}, death_cost=50)
        >>> value.tidy()["estimate"].round(3).tolist()
        [300.0, 50.0, 350.0]
        """
        states = self._moves.states
        prices = self._moves.read_costs(state_costs, transition_costs, death_cost, lifetime_cost)
        prices = self._moves.merged(
            prices + read_losses(states, qaly_losses, utilities, self._unit)
        )
        model, timing = self._at(profile, prices), (horizon, discount, compounding)
        found = questions.present_value(model, prices, utilities, timing, effect_discount)
        told = [of_prices(prices, self._unit)]
        if utilities is not None:
            told.append(of_utilities(utility_prices(states, utilities), self._unit))
        return self._kept(described(found, joined(*told)))

    def transition_probabilities(self, *given: Any, **options: Any) -> NoReturn:
        """Not available, since the curves do not say from which state patients came.

        Use `occupancy`, or fit the transitions with `multistate`.

        Args:
            *given: Not read.
            **options: Not read.

        Raises:
            DataError: Always.
        """
        raise DataError(
            "The curves say how many are in each state, but not where they came from, so they give "
            "no transition probabilities. Use occupancy, or fit the transitions with jc.multistate."
        )

    def qal_survival(self, *given: Any, **options: Any) -> NoReturn:
        """Not available, since the curves give only the mean of quality-adjusted lifetime.

        Its distribution depends on how one patient's times in the states go together, which they do
        not say. Use `mean_qal`, or fit the transitions with `multistate`.

        Args:
            *given: Not read.
            **options: Not read.

        Raises:
            DataError: Always.
        """
        raise DataError(
            "The curves do not say how one patient's times in the states go together, so they give "
            "the mean of quality-adjusted lifetime but not its distribution. Use mean_qal, or fit "
            "the transitions with jc.multistate."
        )

    qal_density = qal_quantiles = qal_survival

    def plot(
        self, ax: "Axes | None" = None, *, horizon: float | None = None, profile: Any = None
    ) -> "Axes":
        """Draw the share in each state as stacked areas, paler after follow-up ends.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.
            horizon: Where the picture ends, in the fits' unit of time. By default, when nearly all
                have died.
            profile: The patient's covariates.

        Returns:
            The Matplotlib axes that were drawn on.

        Raises:
            DataError: If the horizon is not above zero, or the profile lacks a covariate.
        """
        from jaxcost.report.state_plots import stacked

        model = self._at(profile)
        source = model.source
        end = worth_showing(source, self._unit) if horizon is None else horizon
        end = arguments.positive("horizon", end)
        questions.cuts(model, end)
        times = end * np.linspace(0, 1, _PLOTTED + 1)
        times = np.union1d(times, min(1.000001 * (source.followed or end), end))
        shares = np.diff(cut(source.survival(times)), axis=0, prepend=0, append=1)
        keys = pd.MultiIndex.from_product([self.states, times], names=["state", "time"])
        within = np.tile(questions.within_follow_up(source, times), len(self.states))
        table = keys.to_frame(index=False).assign(estimate=shares.ravel(), identified=within)
        return stacked(ax, table, self._unit)

    def summary(self) -> Summary:
        """The curve of each state, how their fits were joined, and any warnings.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        titles = [own.title for own in self._curves.values()]
        table = pd.DataFrame({"state": list(self._curves), "curve": titles})
        lines = [*self._assumed().lines, f"Uncertainty: {self._fits.errors}"]
        lines += [f"Unit of time: {self._unit}"] if self._unit else []
        warnings = Section("Warnings", lines=self.warnings)
        return Summary.of([Section("Partitioned survival", table, lines), warnings])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _assumed(self) -> Told:
        return description.of_assumptions(self._fits, self._moves, self._ratios)

    def _kept(self, result: R) -> R:
        return with_options(result, self.settings)

    def _at(self, profile: Any, prices: Sequence[Price] = ()) -> questions.Profiled:
        frame, lifetimes = read_profiles(profile), []
        if len(frame) > 1:
            raise DataError(f"profile has {len(frame)} rows. Give one at a time.")
        for name, own in self._curves.items():
            if absent := [repr(x) for x in own.needed if x not in frame]:
                raise DataError(
                    f"The fit for {name!r} has covariates: give {some(absent)} in profile=."
                )
            with naming(f"the curve of {name!r}"):
                lifetimes.append(own.at(frame))
        ratios = [self._ratios.get(name, np.float64(1)) for name in self._curves]
        source = PartitionedSource.of(self._fits, self._moves, lifetimes, ratios)
        read = {x for own in self._curves.values() for x in own.columns}
        read |= {x for p in prices if isinstance(p.amount, Prepared) for x in p.amount.fit.columns}
        found = {find_column(frame, x) for x in read}
        if unused := [x for x in frame if x not in found]:
            note = (
                f"No curve or cost depends on {some(list(map(repr, unused)))}, so the profile's "
                "value changes nothing. A SurvivalModel or a law is of one profile already."
            )
            source = replace(source, warnings=(*source.warnings, warn(note)))
        frame, assumed = frame.drop(columns=unused), self._assumed()
        given = ", ".join(f"{name} = {show(frame[name].iloc[0])}" for name in frame)
        lines = [description.outline(self._curves), *[f"Profile: {given}"] * bool(given)]
        told = [description.of_source(source), assumed._replace(lines=())]
        told.append(of_patient(frame if given else None, None))
        return questions.Profiled(
            source, frame, self._unit, [*lines, *assumed.lines], joined(*told)
        )


def partitioned_survival(
    curves: Mapping[Any, Any],
    *,
    time_unit: str | None = None,
    same_patients: bool | None = None,
    progressing: float | Mapping[Any, float] | None = None,
) -> PartitionedSurvival:
    """A model of states in a row, whose shares are the gaps between survival curves.

    With progression-free and overall survival, those under the first curve are free of progression,
    and those between the two have progressed. A curve that rises above the next is cut to it, with
    a warning. Fits to the same patients are joined, so that their correlation counts in the errors.

    Args:
        curves: A dictionary from each living state, in order, to the curve of the time until it and
            all before it are left. So the last is overall survival. A curve is a result of
            `parametric_survival`, a `SurvivalModel`, or a known law such as `Weibull`.
        time_unit: "days", "weeks", "months" or "years", if the fits were not told. Discounting
            needs it.
        same_patients: By default fits are joined by their `id=`; or else by their tables' row
            labels, if each patient's times are in order. True joins them by label without that
            check, and False takes the curves as independent.
        progressing: The share of those who leave the first state that go on to the second and do
            not die, taken to be the same at all times; or a dictionary with such a share for each
            state. Only amounts at moves need it, such as the cost of progression.

    Returns:
        A `PartitionedSurvival`, with `occupancy`, `time_in_states`, `mean_qal` and `present_value`.

    Raises:
        DataError: If a curve is of another kind, the units of time differ, or patients with the
            same ids plainly leave an inner curve after an outer one.

    >>> import jaxcost as jc
    >>> table = jc.simulate.progression_table(seed=0)
    >>> pfs = jc.parametric_survival(table, "arm", time="pfs_years", event="pfs_event")
    >>> overall = jc.parametric_survival(table, "arm", time="os_years", event="dead")
    >>> model = partitioned_survival({"progression_free": pfs, "progressed": overall})
    >>> model.time_in_states(10, profile={"arm": "new"}).tidy()["estimate"].round(1).tolist()
    [1.7, 1.3, 3.0]

    Woods et al. (2017), NICE Decision Support Unit technical support document 19.
    """
    given = read_curves(curves)
    unit = one_unit(given, unit_name("time_unit", time_unit))
    if not isinstance(same_patients, bool | np.bool_ | None):
        raise DataError(f"same_patients must be True, False or None, not {same_patients!r}.")
    stated = None if same_patients is None else bool(same_patients)
    moves = Moves.read(states_of(list(given)), progressing)
    return PartitionedSurvival(given, moves, Fits.of(given, stated), unit, stated, {})
