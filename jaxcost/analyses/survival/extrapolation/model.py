"""One survival curve over a lifetime, to which assumptions can be added."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.results.curves import Curve, time_points
from jaxcost.analyses.results.inputs import amount_in_words
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import moment, named
from jaxcost.analyses.survival.extrapolation.joining import join_bases
from jaxcost.analyses.survival.extrapolation.means import MeanSurvival, mean_survival
from jaxcost.analyses.survival.extrapolation.reading import PLOTTED, curve_of, worth_showing
from jaxcost.analyses.survival.extrapolation.records import Lifetime, shared_bases
from jaxcost.data.survival.life_tables import LifeTable, rates_of, read_cohort
from jaxcost.data.time import per_year
from jaxcost.errors import DataError
from jaxcost.inference.inputs.uncertain import Amount, nominal, positive
from jaxcost.kernels.survival.lifetimes import Floored, Waned, with_ratio
from jaxcost.omissions import spoken
from jaxcost.report.summary import Section, Summary
from jaxcost.tables.time_units import unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SurvivalModel:
    """The survival of one kind of patient, over follow-up and beyond it.

    Its results have errors by the delta method, and their bootstrap fits everything behind the
    curve again. `with_floor`, `with_hazard_ratio` and `with_waning` each give a new model with one
    more assumption.

    Args:
        lifetime: The library's own record of the curve. Do not make one yourself: get the model
            from `ParametricFit.at` or `FamilyComparison.average`.

    Raises:
        DataError: From those two methods, if they are given several profiles, or a value is lacking
            or unknown.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> fit = jc.parametric_survival(heart, "age", time="days", event="dead")
    >>> young, old = fit.at({"age": 40}), fit.at({"age": 55})
    >>> young.with_waning(old, 365, 730).restricted_mean(3650, versus=old).tidy()["group"][2]
    'age 40, waning vs age 55'
    """

    def __init__(self, lifetime: Lifetime) -> None:
        self._lifetime = lifetime

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning given on the way from the table to this curve."""
        return spoken(self._lifetime.warnings)

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the fit, the profile, and any floor or waning."""
        return dict(self._lifetime.settings)

    def survival(self, times: ArrayLike | None = None) -> Curve:
        """The chance of no event by each time.

        Args:
            times: In the data's unit. By default they run until nearly all have had the event.

        Returns:
            A `Curve`. Its `tidy()` has the `profile` and a row for each `time`, with `estimate`,
            `se`, `lower` and `upper`.

        Raises:
            DataError: If a time is negative, or so distant that the prediction is not finite.
        """
        return self._curve("survival", times)

    def hazard(self, times: ArrayLike | None = None) -> Curve:
        """The hazard at each time, which is the rate of the event among those still free of it.

        Args:
            times: Above zero, in the data's unit. By default they run until nearly all have had the
                event.

        Returns:
            A `Curve`. Its `tidy()` has the `profile` and a row for each `time`, with `estimate`,
            `se`, `lower` and `upper` per unit of time.

        Raises:
            DataError: If a time is not above zero, or so distant that the prediction is not finite.
        """
        return self._curve("hazard", times)

    def restricted_mean(
        self, horizon: float, *, versus: "SurvivalModel | None" = None
    ) -> MeanSurvival:
        """The mean time without the event, up to a horizon.

        Args:
            horizon: In the data's unit of time.
            versus: Another curve. The result then has both means, and this one's less the other's.

        Returns:
            A `MeanSurvival`, in the data's unit of time. `beyond_follow_up` in its `tidy()` is the
            share of each that is extrapolated.

        Raises:
            DataError: If the horizon is not above zero, or `versus` is not a `SurvivalModel` in the
                same unit of time.
        """
        return mean_survival(self._beside(versus), horizon, whole_life=False)

    def lifetime_mean(
        self, horizon: float | None = None, *, versus: "SurvivalModel | None" = None
    ) -> MeanSurvival:
        """The mean time without the event over all of life, such as life expectancy.

        It is the area under the curve up to a distant horizon. There is a warning if over 1%
        outlive that.

        Args:
            horizon: In the data's unit of time. By default it is age 110 with a life table; or else
                100 years; or, if the unit of time is not known, 20 times the length of follow-up.
            versus: Another curve. The result then has both means, and this one's less the other's.

        Returns:
            A `MeanSurvival`, in the data's unit of time. `beyond_follow_up` in its `tidy()` is the
            share of each that is extrapolated.

        Raises:
            DataError: If the horizon is not above zero, or `versus` is not a `SurvivalModel` in the
                same unit of time.
        """
        return mean_survival(self._beside(versus), horizon, whole_life=True)

    def with_floor(
        self,
        life_table: LifeTable,
        *,
        age: ArrayLike,
        sex: str | Sequence[str] | Mapping[str, float] | None = None,
        time_unit: str | None = None,
    ) -> "SurvivalModel":
        """The same curve, but with the population's hazard wherever that is the higher.

        Args:
            life_table: The population's rates, which are taken as known.
            age: In years at time zero; or a list, with one for each member of a cohort.
            sex: One of the table's; a list like that of ages; or shares, as in
                `{"female": 0.6, "male": 0.4}`. A cohort's hazard is that of its survivors.
            time_unit: The unit of the fit's times, if the fit was not told.

        Returns:
            A new `SurvivalModel`. This one does not change.

        Raises:
            DataError: If the unit of time is unknown, or the table lacks the age or the sex.
        """
        own, rates = self._lifetime, rates_of("life_table", life_table)
        unit = _one_unit(own.time_unit, unit_name("time_unit", time_unit))
        cohort = read_cohort(rates, age, sex, per_year(unit, "A life table"))
        said = (
            "The hazard was not allowed to fall below the general population's, from "
            f"{rates.describe()} ({cohort.describe()})."
        )
        floor = {"life_table": repr(life_table), "cohort": cohort.describe()}
        floored = own._replace(
            curve=Floored(own.curve),
            arrays=(own.arrays, cohort.background()),
            time_unit=unit,
            breaks=np.union1d(own.breaks, cohort.breaks),
            cohort=cohort,
            warnings=tuple(dict.fromkeys(own.warnings + rates.warnings)),
            told=joined(own.told, Told(lines=[said], methods=[said])),
            settings={**own.settings, "time_unit": unit, "floor": floor},
        )
        return SurvivalModel(floored)

    def with_hazard_ratio(self, ratio: Any) -> "SurvivalModel":
        """The same curve with its hazard multiplied at all times, as by an indirect comparison.

        Any background mortality is left as it is. To end the effect, call `with_waning` toward
        this model afterwards.

        Args:
            ratio: A number above zero; or an `Uncertain`, whose error then counts in every result.

        Returns:
            A new `SurvivalModel`. It shares this one's fit, so a comparison of the two counts their
            correlation.

        Raises:
            DataError: If the ratio is not above zero.
        """
        own, ratio = self._lifetime, positive("The hazard ratio", ratio)
        value = nominal(ratio)
        leaf = ratio if isinstance(ratio, Amount) else np.array(value)
        curve, arrays = with_ratio(own.curve, own.arrays, leaf)
        but = "" if own.cohort is None else ", but for the population's,"
        said = (
            f"The hazard of {named(own.label, 'group')}{but} was multiplied by a ratio from "
            f"outside the data, {amount_in_words(leaf)}."
        )
        scaled = own._replace(
            curve=curve,
            arrays=arrays,
            label=f"{own.label}, hazard × {value:.3g}",
            told=joined(own.told, Told(lines=[said], methods=[said])),
            settings={**own.settings, "hazard_ratio": value * own.settings.get("hazard_ratio", 1)},
        )
        return SurvivalModel(scaled)

    def with_waning(self, toward: "SurvivalModel", start: float, end: float) -> "SurvivalModel":
        """The same curve with a treatment's effect wearing off between two times.

        The hazard is this model's until `start`, and the comparator's from `end` on. Between them
        the hazard ratio moves to 1 in a straight line. Survival that was gained is kept: the
        hazards meet, and the curves do not.

        Args:
            toward: The comparator's curve, from this fit or another. Fits to the same patients are
                joined by their ids, so that their correlation counts.
            start, end: In the data's unit of time. If they are equal, the effect stops at once.

        Returns:
            A new `SurvivalModel`. This one does not change.

        Raises:
            DataError: If `start` is negative or after `end`, or the fits' units of time or patients
                conflict.
        """
        own, other = self._lifetime, lifetime_of(toward, "toward")
        start, end = arguments.number("start", start), arguments.number("end", end)
        if not 0 <= start <= end:
            raise DataError(f"Waning needs 0 ≤ start ≤ end, not start={start:g} and end={end:g}.")
        unit = _one_unit(own.time_unit, other.time_unit)
        bases, places = shared_bases([own, other])
        begins, ends, whose = moment(start, unit), moment(end, unit), named(other.label, "group")
        said = f"The hazard ratio of {named(own.label, 'group')} to {whose} moved to 1 " + (
            f"in a straight line, from {begins} to {ends}." if end > start else f"at {ends}."
        )
        waning = {"toward": other.label, "start": start, "end": end}
        waned = own._replace(
            curve=Waned(own.curve, other.curve, places[1]),
            arrays=(own.arrays, other.arrays, np.array(start), np.array(end)),
            bases=bases,
            time_unit=unit,
            label=f"{own.label}, waning",
            breaks=np.unique(np.concatenate([own.breaks, other.breaks, [start, end]])),
            falls=own.falls + other.falls,
            cohort=own.cohort or other.cohort,
            warnings=tuple(dict.fromkeys(own.warnings + other.warnings)),
            told=joined(own.told, _second(own, other).told, Told(lines=[said], methods=[said])),
            settings={**own.settings, "waning": waning},
        )
        return SurvivalModel(waned)

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "survival", horizon: float | None = None
    ) -> "Axes":
        """Draw the curve with its interval, and mark the end of follow-up.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones. Give those of another model's
                plot to draw both curves together.
            kind: "survival" or "hazard".
            horizon: Where the picture ends, in the data's unit of time. By default, when nearly all
                have had the event.

        Returns:
            The Matplotlib axes that were drawn on.

        Raises:
            DataError: If `kind` is not known, or the horizon is not above zero.
        """
        from jaxcost.report.extrapolation_plots import with_band

        own, kind = self._lifetime, arguments.choice("kind", kind, ("survival", "hazard"))
        end = worth_showing(own) if horizon is None else arguments.positive("horizon", horizon)
        table = self._curve(kind, end * np.linspace(0, 1, PLOTTED + 1)[1:] ** 2).tidy()
        return with_band(ax, table, own.label, kind, own.last_seen, own.time_unit)

    def summary(self) -> Summary:
        """How the curve was made, with its profile, its assumptions and any warnings.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        own = self._lifetime
        ended = f"Follow-up ended at {moment(own.last_seen, own.time_unit)}."
        lines = [f"Profile: {own.label}", *dict.fromkeys(own.told.lines), ended]
        parts = Section("Survival model", lines=lines), Section("Warnings", lines=self.warnings)
        return Summary.of(parts)

    def __repr__(self) -> str:
        return str(self.summary())

    def _curve(self, kind: str, times: ArrayLike | None) -> Curve:
        own = self._lifetime
        times = np.linspace(0, worth_showing(own), 129)[1:] if times is None else times
        joint = join_bases(own.bases)
        own = own._replace(warnings=own.warnings + joint.warnings)
        return curve_of(own, joint, kind, time_points(times, [np.zeros(0)], None)[1])

    def _beside(self, versus: "SurvivalModel | None") -> list[Lifetime]:
        if versus is None:
            return [self._lifetime]
        own, other = self._lifetime, lifetime_of(versus, "versus")
        unit = _one_unit(own.time_unit, other.time_unit)
        own = own._replace(settings={**own.settings, "versus": other.label})
        return [x._replace(time_unit=unit) for x in (_second(own, other), own)]


def _one_unit(first: str | None, second: str | None) -> str | None:
    if first and second and first != second:
        raise DataError(f"One unit of time is {first}, and the other is {second}. Use one unit.")
    return first or second


def _second(own: Lifetime, other: Lifetime) -> Lifetime:
    """The other curve, with its patients told apart in a report if it has a fit of its own."""
    if set(other.bases) <= set(own.bases):
        return other._replace(told=other.told._replace(counted=()))
    counted = [x._replace(purpose="The comparator's fit") for x in other.told.counted]
    return other._replace(told=other.told._replace(counted=counted))


def lifetime_of(model: object, name: str = "The curve") -> Lifetime:
    """The record of an argument that must be a `SurvivalModel`."""
    if not isinstance(model, SurvivalModel):
        raise DataError(f"{name} must be a SurvivalModel, such as fit.at({{'arm': 'standard'}}).")
    return model._lifetime
