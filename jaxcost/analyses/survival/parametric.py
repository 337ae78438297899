"""Lifetimes from a parametric family, which can be carried beyond follow-up."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.results.curves import Curve, time_points
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.survival.description import acting, of_parametric
from jaxcost.analyses.survival.extrapolation.cure import CureFraction
from jaxcost.analyses.survival.extrapolation.means import MeanSurvival, mean_survival
from jaxcost.analyses.survival.extrapolation.model import SurvivalModel
from jaxcost.analyses.survival.extrapolation.records import Lifetime
from jaxcost.analyses.survival.families import AnyFamily, find_form
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards, fit_parametric_model
from jaxcost.analyses.survival.family_fits.lifetimes import label_of, lifetime_at, one_row
from jaxcost.analyses.survival.hazard_results import Regression, along_visits
from jaxcost.arguments import Options
from jaxcost.compiling import compiled
from jaxcost.data.formula import formula_columns
from jaxcost.data.survival.life_tables import LifeTable, Matched, match, rates_of
from jaxcost.data.survival.spells import Spells, read_spells
from jaxcost.data.time import per_year
from jaxcost.errors import DataError
from jaxcost.inference.covariances import (
    root_of,
)
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival import parametric as kernel
from jaxcost.kernels.survival.families import power_law
from jaxcost.kernels.survival.flexible import uncured
from jaxcost.kernels.survival.forms import USUAL, Form
from jaxcost.kernels.survival.parametric import KINDS, Prediction
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, Indices, show
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Profiles: TypeAlias = Table | dict[str, Any] | None
_NET = {"relative_survival": "survival", "excess_hazard": "hazard"}
_SHARES = ("survival", "cure")


@compiled("read")
def _gradient(read: Prediction, theta: Array, points: kernel.Points) -> Array:
    return jax.jacfwd(read, argnums=1)(None, theta, None, points)


class ParametricFit(Regression[ParametricHazards]):
    """A fitted model from `parametric_survival`, or from `recurrent_model` with a power law.

    `tidy()` has a row for the intercept, each coefficient and each of the family's own parameters,
    such as "log(scale)". `parametric_survival` says what their signs mean. `predict()`,
    `quantiles()` and the means are on the scale of the data. `at()` gives one patient's curve, to
    which assumptions about later life can be added.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> fit, null = (jc.parametric_survival(heart, x, time="days", event="dead", covariates="ph")
    ...              for x in ("age", "1"))
    >>> fit.hazard_ratios()["term"].tolist(), len(fit.wald_tests()), len(fit.compare(null))
    (['age'], 1, 2)
    >>> len(fit.predict({"age": 45}, [30, 365]).tidy()), len(fit.quantiles({"age": 45}).tidy())
    (2, 1)
    """

    @keeps_options
    def predict(
        self,
        profiles: Table | dict[str, Any] | None = None,
        times: ArrayLike | None = None,
        *,
        kind: str | None = None,
        visits: ArrayLike | None = None,
    ) -> Curve:
        """The survival, cumulative hazard or hazard that the model predicts for given patients.

        Errors are by the delta method. Times after follow-up are extrapolated, and rest on the
        family being right.

        Args:
            profiles: The kinds of patient, as a dictionary such as `{"arm": ["standard", "new"],
                "age": 60}`, or as a table with a row for each. Leave it out if the fit has no
                covariates.
            times: In the data's unit. By default there are 128, evenly spread over follow-up.
            kind: "survival", "cumulative_hazard", or "hazard" per unit of time. The default is
                survival, but for recurrent events "cumulative_hazard". With a `background` these
                are from all causes, and "relative_survival" and "excess_hazard" leave the
                population's mortality out.
            visits: For recurrent events on the gap clock, the times of a patient's visits. The
                result is then the cumulative intensity along that history.

        Returns:
            A `Curve`. Its `tidy()` has a row for each `profile` and `time`, with `estimate`, `se`,
            `lower` and `upper`. Profiles are labelled by their table's index, or else counted from
            0.

        Raises:
            DataError: If a profile lacks a covariate or has a level that the fit has not seen, a
                hazard is asked for at time zero, a prediction is not finite, or `visits` does not
                suit the model.
        """
        kinds = (*KINDS, *_NET) if self._fit.matched else KINDS
        kind = arguments.choice(
            "kind", kind or ("cumulative_hazard" if self._recurrence else "survival"), kinds
        )
        frame = self._profiles(profiles)
        span = np.linspace(0, self._fit.spells.exit.max(), 129)[1:]
        profile, time = time_points(times, [span] * len(frame), None)
        keys = _keys(frame, profile, time=time)
        if _NET.get(kind, kind) == "hazard" and time.min() == 0:
            raise DataError("A hazard is given for times above zero. Remove 0 from times.")
        if visits is not None:
            if kind != "cumulative_hazard":
                raise DataError("visits= gives the cumulative intensity only.")
            gaps, sums = along_visits(time[profile == 0], visits, self._recurrence)
            profile, time = time_points(gaps, [gaps] * len(frame), None)
        added = None if kind in _NET else self._population(frame, profile, time)
        curves = self._at(frame, profile, time, _NET.get(kind, kind), added)
        if visits is not None:
            curves = curves.combined(np.kron(np.eye(len(frame)), sums))
        quantity = kind.replace("_", " ").replace(
            "hazard", "intensity" if self._recurrence else "hazard"
        )
        return self._as_curve(curves, keys, quantity, self._warn_outside(frame), False)

    @keeps_options
    def quantiles(
        self, profiles: Table | dict[str, Any] | None = None, probabilities: ArrayLike = 0.5
    ) -> Curve:
        """The time by which the event has happened with each probability: by default the median.

        Args:
            profiles: The kinds of patient, as a dictionary such as `{"arm": ["standard", "new"],
                "age": 60}`, or as a table with a row for each. Leave it out if the fit has no
                covariates.
            probabilities: One number or several, between 0 and 1.

        Returns:
            A `Curve`. Its `tidy()` has a row for each `profile` and `probability`, with `estimate`,
            `se`, `lower` and `upper` in the data's `unit` of time.

        Raises:
            DataError: If a profile lacks a covariate or has a level that the fit has not seen, a
                probability is out of range, the curve levels off before it reaches one, or the fit
                has a `background`.
        """
        if self._fit.matched is not None:
            raise DataError(
                "Quantiles are not given for a fit with a background. Read them from the curve of "
                "at(profile).survival()."
            )
        frame = self._profiles(profiles)
        asked = np.array([arguments.fraction("A probability", p) for p in np.ravel(probabilities)])
        profile, at = time_points(asked, [asked] * len(frame), None)
        try:
            curves = self._at(frame, profile, at, "quantile")
        except DataError as error:
            if "not finite" not in str(error) or not hasattr(self._fit.form.law, "may_level"):
                raise
            raise DataError(
                "A quantile is not finite: the curve levels off before so many have had the event. "
                "Ask for a smaller probability, or for a restricted_mean()."
            ) from None
        notes = self._warn_outside(frame)
        return self._as_curve(curves, _keys(frame, profile, probability=at), "time", notes, False)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of patients as the sample's size."""
        size = _patients(self._fit.spells).sum()
        return float(len(self._fit.names) * np.log(size) - 2 * self.log_likelihood)

    def at(self, profile: Profiles = None) -> SurvivalModel:
        """The survival curve of one kind of patient, to read or to add assumptions to.

        Args:
            profile: A value for each covariate, as in `{"arm": "new"}`. In a fit with a
                `background` it may hold an age and a sex; by default the patients' own mix is used.

        Returns:
            A `SurvivalModel`, with `survival()`, `lifetime_mean()`, `with_floor()` and
            `with_waning()`.

        Raises:
            DataError: If there are several profiles, a value is lacking or unknown, or the model is
                of recurrent events.
        """
        return SurvivalModel(self._lifetimes(one_row(self._profiles(profile)))[0])

    @keeps_options
    def restricted_mean(self, profiles: Profiles, horizon: float) -> MeanSurvival:
        """The mean time without the event up to a horizon, which may be beyond follow-up.

        Args:
            profiles: One or several, as in `{"arm": ["standard", "new"]}`; None if the fit has no
                covariates.
            horizon: In the data's unit of time.

        Returns:
            A `MeanSurvival`, with each profile's mean and its difference from the first, in the
            data's unit of time. `beyond_follow_up` in its `tidy()` is the share of each that is
            extrapolated.

        Raises:
            DataError: If the horizon is not above zero, a profile lacks a covariate or has a level
                that the fit has not seen, or the model is of recurrent events.
        """
        return mean_survival(self._lifetimes(profiles), horizon, whole_life=False)

    @keeps_options
    def lifetime_mean(
        self, profiles: Profiles = None, horizon: float | None = None
    ) -> MeanSurvival:
        """The mean time without the event over all of life, such as life expectancy.

        It is the area under the curve up to a distant horizon. There is a warning if over 1%
        outlive that.

        Args:
            profiles: The kinds of patient, as a dictionary such as `{"arm": ["standard", "new"],
                "age": 60}`, or as a table with a row for each. Leave it out if the fit has no
                covariates.
            horizon: In the data's unit of time. By default it is age 110 with a life table; or else
                100 years; or, if the unit of time is not known, 20 times the length of follow-up.

        Returns:
            A `MeanSurvival`, with each profile's mean and its difference from the first, in the
            data's unit of time. `beyond_follow_up` in its `tidy()` is the share of each that is
            extrapolated.

        Raises:
            DataError: If the horizon is not above zero, a profile lacks a covariate or has a level
                that the fit has not seen, or the model is of recurrent events.
        """
        return mean_survival(self._lifetimes(profiles), horizon, whole_life=True)

    @keeps_options
    def cure_fraction(self, profiles: Profiles = None) -> CureFraction:
        """The share of patients who are cured, in a `Cure` model.

        Args:
            profiles: One or several. By default each arm of a fit `by` arm. Only the covariates of
                the cure fraction are needed.

        Returns:
            A `CureFraction`, with a row for each `profile` and intervals on the log-log scale.

        Raises:
            DataError: If the family has no cure.
        """
        fit, arms = self._fit, self._fit.layout.arms
        if fit.layout.cure is None:
            raise DataError("This family has no cure fraction. Fit family=jc.Cure('weibull').")
        if profiles is None and arms.column is not None:
            profiles = {arms.column: list(arms.levels)}
        frame = self._profiles(profiles)
        needed = [*filter(None, [arms.column]), *fit.layout.cure.coding.columns]
        labels = [label_of(frame.iloc[[at]], needed) for at in range(len(frame))]
        unused = {x: fit.spells.frame[x].iloc[0] for x in fit.columns if x not in needed}
        frame, each = frame.assign(**unused), np.arange(len(frame))
        return CureFraction(
            self._at(frame, each, np.ones(len(frame)), "cure").like(self._estimates),
            self._warnings + self._warn_outside(frame),
            pd.DataFrame({"profile": labels}),
            (self._family_line(), *self._model().lines),
            _told=self._account(),
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each covariate's effect with its interval.

        That is its hazard ratio if hazards are proportional. Otherwise it is the effect on the
        family's own scale, such as the ratio by which it stretches lifetimes.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report.curve_plots import ratios
        from jaxcost.report.plots import forest, with_interval

        form = self._fit.form
        if form.proportional:
            return super().plot(ax)
        if not form.multiplied:
            table = self.tidy().iloc[self._fit.covariates()]
            return forest(ax, table, "term", with_interval("Shift in the probit", self.level))
        label = "Time ratio" if form.acts is None else f"Ratio of the {form.acts}"
        return ratios(ax, self._ratios()[1], with_interval(label, self.level))

    def _ratios(self) -> tuple[str, pd.DataFrame]:
        form = self._fit.form
        table = self.tidy().iloc[self._fit.covariates() if form.multiplied else []]
        what = form.multiplied
        if form.proportional and len(table):
            what, table = super()._ratios()
        else:
            table = np.exp(table[["estimate", "lower", "upper"]]).assign(term=table["term"])
        return f"excess {what}" if self._fit.matched and what == "hazard" else what, table

    def _model(self) -> Told:
        fit = self._fit
        rates = None if fit.matched is None else fit.matched.cohort.rates
        return of_parametric(self._options_given, fit.form, fit.layout.arms.column, rates)

    def _applied(self) -> dict[str, Any]:
        applied, form = super()._applied(), self._fit.form
        if form.knots is not None:
            applied["knot_times"] = np.exp(self._fit.layout.knots).squeeze().tolist()
        if "covariates" in self._options_given and form.multiplied.startswith("hazard"):
            applied["covariates"] = "ph"
        elif form.knots is not None:
            applied["covariates"] = "on the spline's scale"
        return applied

    def _record(self) -> ParametricHazards:
        return self._fit

    def _lifetimes(self, profiles: Profiles) -> list[Lifetime]:
        if self._recurrence:
            raise DataError("A model of recurrent events has no survival curve. Use predict().")
        frame, told = self._profiles(profiles), self._account()
        self._fit.layout.code(frame)
        notes = self._warnings + self._warn_outside(frame)
        told = told._replace(lines=[f"Family: {self._fit.form.title}", *told.lines])
        shared = notes, told, self._estimates, {**self._options_given, **self._applied()}
        return [lifetime_at(self._fit, frame.iloc[[at]], *shared) for at in range(len(frame))]

    def _at(
        self, frame: pd.DataFrame, profile: Indices, at: Floats, kind: str, added: Any = None
    ) -> Curves:
        x, ancillary = self._fit.layout.code(frame)
        slots, read = bucket(len(at)), Prediction(self._fit.form.law, kind)
        rows, added = (
            pad(profile, slots, profile[0]),
            None if added is None else pad(added, slots).T,
        )
        points = kernel.Points(
            x[rows], pad(at, slots, at[0]), ancillary and ancillary.at(rows), added
        )
        curves = self._curves(read, points, len(at), "log-log" if kind in _SHARES else "log")
        gradient = _gradient(read, self._fit.fitted.theta, points)[: len(at)]
        return curves.with_root(root_of(self._fit.covariance) @ gradient.T)

    def _population(self, frame: pd.DataFrame, profile: Indices, time: Floats) -> Floats | None:
        """[point, (cumulative hazard, hazard)] The background mortality, if there is any."""
        if (matched := self._fit.matched) is None:
            return None
        each = (matched.like(frame.iloc[[at]]).background() for at in range(len(frame)))
        found = [own.at(time[profile == at])[1:] for at, own in enumerate(each)]
        return np.hstack(found).T

    def _nulls(self) -> Floats:
        """A power law's shape is tested against 1, a constant hazard."""
        shapes = np.isin(self._fit.names, self._fit.layout.arms.named(("shape",)))
        return 1.0 * shapes * (uncured(self._fit.form.law) is power_law)

    def _family_line(self) -> str:
        form = self._fit.form
        acts = acting(form).replace("time to the event", "lifetime")
        subject = "exp(coefficients)" if form.multiplied else "coefficients"
        return f"Family: {form.title}; {subject} {acts}"

    def _sections(self) -> list[Section]:
        lines, layout = [self._family_line(), *self._model().lines], self._fit.layout
        for at, knots in enumerate(np.exp(layout.knots) if layout.knots.size else ()):
            whose = f" for {layout.arms.name(at)}" if layout.arms.column else ""
            lines.append(f"Knots{whose} at times {', '.join(f'{x:.4g}' for x in knots)}")
        return self._heading("Parametric model", lines)


def _patients(spells: Spells) -> Floats:
    """[row] Each patient's weight, on the first of their rows."""
    return spells.weight if spells.ids is None else spells.weight * ~spells.ids.duplicated()


def _keys(frame: pd.DataFrame, profile: Indices, **at: Floats) -> pd.DataFrame:
    return pd.DataFrame({"profile": np.array(list(map(show, frame.index)))[profile]} | at)


def hazards_of(fit: ParametricFit) -> ParametricHazards:
    """The record that a result wraps."""
    return fit._record()


def lifetimes_of(fit: ParametricFit, profiles: Profiles) -> list[Lifetime]:
    """The curve of each profile."""
    return fit._lifetimes(profiles)


class ReadRows(NamedTuple):
    """A table, ready for any family."""

    spells: Spells
    matched: Matched | None
    notes: tuple[str, ...]


def read_rows(table: Table, given: Options, forms: Sequence[Form]) -> ReadRows:
    """Read what these families need, by the arguments of `parametric_survival`."""
    if not isinstance(given.by, str | None):
        raise DataError("by must be the name of one column, as in by='arm'.")
    formulas = [given.formula, *(form.cure for form in forms if form.cure is not None)]
    names = [*(x for own in formulas for x in formula_columns(own)), *filter(None, [given.by])]
    rates, sex = None, None
    if given.background is None:
        given.refuse("age sex", "without a life table as background=")
    else:
        rates = rates_of("background", given.background)
        sex = given.sex if len(rates.sexes) > 1 else None
        names += filter(None, [given.age, sex])
    times = given.time, given.event, given.entry, given.cluster, given.weights, given.event_value
    spells, notes = read_spells(
        table, *times, given.origin, [*dict.fromkeys(names)], id=given.id, time_unit=given.time_unit
    )
    if rates is None:
        return ReadRows(spells, None, notes)
    year = per_year(spells.time_unit, "A life table")
    matched = match(rates, spells.frame, given.age, sex, _patients(spells), year)
    return ReadRows(spells, matched, notes + rates.warnings)


def fit_rows(read: ReadRows, given: Options, form: Form) -> ParametricFit:
    """Fit one family."""
    how = given.formula, form, given.variance, given.solver
    fit = fit_parametric_model(read.spells, *how, by=given.by, matched=read.matched)
    return ParametricFit(fit.estimates(given.level), read.notes + fit.warnings, fit, None)


@keeps_options
def parametric_survival(
    table: Table,
    formula: str = "1",
    *,
    time: str,
    event: str,
    family: AnyFamily = "weibull",
    covariates: str = USUAL,
    entry: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
    solver: str = "newton",
    by: str | None = None,
    background: LifeTable | None = None,
    age: str = "age",
    sex: str = "sex",
    id: str | None = None,
    time_unit: str | None = None,
) -> ParametricFit:
    """Fit a parametric survival model, whose curve can be carried beyond follow-up.

    The fit is by maximum likelihood. Censoring must be independent of the event, given the
    covariates. What the model says of later times rests on the family being right, so set several
    side by side with `compare_families`.

    By default log T = Intercept + x·β + scale·W, as in R's `survreg`, where T is the lifetime and
    the family gives the law of W. A positive coefficient then means a longer life. In the Gompertz
    and gamma families and in splines it means a shorter one, as in R's flexsurv: their covariates
    act on the log of a rate, or on the spline.

    Args:
        table, time, event, entry, weights, cluster: The data and their columns, as in `cox`.
        variance, level, event_value, origin: As in `cox`.
        formula: The covariates, as in `cox`. By default there are none. Arms in the formula share
            the family's shape.
        family: "exponential", "weibull", "lognormal", "loglogistic", "gengamma", "gompertz",
            "gamma", a `Spline`, a `Cure` or a `Family`.
        covariates: "aft", so that exp(x·β) multiplies the lifetime; or "ph", so that it multiplies
            the hazard. The Weibull hazard is then shape · t^(shape − 1) · exp(Intercept + x·β).
            Leave it out for the Gompertz, the gamma and splines, which have one form each.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.
        by: The column of arms that each get all their own parameters, and their own knots.
        background: A life table. The family is then that of the hazard in excess of the
            population's, and predictions add the two. It needs `time_unit`.
        age, sex: With a `background`, the columns of sex and of age in years at time zero.
        id: The column that names the patients, by which fits to the same ones are joined. By
            default they are known by the table's row labels.
        time_unit: "days", "weeks", "months" or "years".

    Returns:
        A `ParametricFit`. Its `tidy()` has a row for each coefficient and each of the family's
        parameters. It also has `predict()`, `quantiles()`, `restricted_mean()`, `lifetime_mean()`
        and `at()`.

    Raises:
        DataError: If a column is absent or has missing or impossible values, there are no events,
            the family is not known or does not allow these `covariates`, or a `background` is given
            without a unit of time.
        ConvergenceError: If the likelihood has no maximum.

    >>> table = pd.DataFrame({"days": [10, 20, 30, 40], "dead": [1, 1, 0, 0]})
    >>> fit = parametric_survival(table, time="days", event="dead", family="exponential")
    >>> fit.predict(times=[50]).tidy()["estimate"].round(4).tolist()
    [0.3679]
    """
    given, form = Options.of(parametric_survival, locals()), find_form(family, covariates)
    return fit_rows(read_rows(table, given, [form]), given, form)
