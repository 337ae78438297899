"""Lifetimes from a parametric family, which can be carried beyond follow-up."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.results.curves import Curve, time_points
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.survival.description import of_parametric
from jaxcost.analyses.survival.families import Family, find_form
from jaxcost.analyses.survival.hazard_results import Regression, along_visits
from jaxcost.analyses.survival.parametric_fitting import ParametricHazards, fit_parametric_model
from jaxcost.compiling import compiled
from jaxcost.data.formula import formula_columns
from jaxcost.data.survival.spells import read_spells
from jaxcost.errors import DataError
from jaxcost.inference.covariances import (
    root_of,
)
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival import parametric as kernel
from jaxcost.kernels.survival.families import power_law
from jaxcost.kernels.survival.parametric import KINDS, Prediction
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, Indices, show
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@compiled("read")
def _gradient(read: Prediction, theta: Array, points: kernel.Points) -> Array:
    return jax.jacfwd(read, argnums=1)(None, theta, None, points)


class ParametricFit(Regression[ParametricHazards]):
    """The result of `parametric_survival`, and of `recurrent_model` with a power-law baseline.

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
        """The "survival", "cumulative_hazard" or "hazard" of each profile, by the delta method.

        The default times span follow-up; later ones extrapolate. Otherwise as `CoxFit.predict`.
        """
        kind = arguments.choice(
            "kind", kind or ("cumulative_hazard" if self._recurrence else "survival"), KINDS
        )
        frame = self._profiles(profiles)
        span = np.linspace(0, self._fit.spells.exit.max(), 129)[1:]
        profile, time = time_points(times, [span] * len(frame), None)
        keys = _keys(frame, profile, time=time)
        if kind == "hazard" and time.min() == 0:
            raise DataError("A hazard is given for times above zero. Remove 0 from times.")
        if visits is not None:
            if kind != "cumulative_hazard":
                raise DataError("visits= gives the cumulative intensity only.")
            gaps, sums = along_visits(time[profile == 0], visits, self._recurrence)
            profile, time = time_points(gaps, [gaps] * len(frame), None)
        curves = self._at(frame, profile, time, kind)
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
        """The time by which the event has happened with each probability: by default the median."""
        frame = self._profiles(profiles)
        asked = np.array([arguments.fraction("A probability", p) for p in np.ravel(probabilities)])
        profile, at = time_points(asked, [asked] * len(frame), None)
        curves = self._at(frame, profile, at, "quantile")
        notes = self._warn_outside(frame)
        return self._as_curve(curves, _keys(frame, profile, probability=at), "time", notes, False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each covariate's hazard ratio, or the ratio by which it stretches lifetimes."""
        from jaxcost.report.curve_plots import ratios

        if self._fit.form.proportional:
            return super().plot(ax)
        return ratios(ax, self._ratios()[1], f"Time ratio, with {100 * self.level:g}% interval")

    def _ratios(self) -> tuple[str, pd.DataFrame]:
        table = self.tidy().iloc[self._fit.covariates()]
        if self._fit.form.proportional and len(table):
            return super()._ratios()
        ratios = np.exp(table[["estimate", "lower", "upper"]])
        return "time to the event", ratios.assign(term=table["term"])

    def _model(self) -> Told:
        return of_parametric(self._options_given, self._fit.form.title, self._fit.form.proportional)

    def _at(self, frame: pd.DataFrame, profile: Indices, at: Floats, kind: str) -> Curves:
        x = self._fit.code(frame)
        slots, read = bucket(len(at)), Prediction(self._fit.form.law, kind)
        points = kernel.Points(x[pad(profile, slots, profile[0])], pad(at, slots, at[0]))
        curves = self._curves(read, points, len(at), "log-log" if kind == "survival" else "log")
        gradient = _gradient(read, self._fit.fitted.theta, points)[: len(at)]
        return curves.with_root(root_of(self._fit.covariance) @ gradient.T)

    def _nulls(self) -> Floats:
        """A power law's shape is tested against 1, a constant hazard."""
        return 1.0 * (np.array(self._fit.names) == "shape") * (self._fit.form.law is power_law)

    def _sections(self) -> list[Section]:
        acts = "multiply the hazard" if self._fit.form.proportional else "multiply the lifetime"
        return self._heading(
            "Parametric model", [f"Family: {self._fit.form.title}; exp(coefficients) {acts}"]
        )


def _keys(frame: pd.DataFrame, profile: Indices, **at: Floats) -> pd.DataFrame:
    return pd.DataFrame({"profile": np.array(list(map(show, frame.index)))[profile]} | at)


@keeps_options
def parametric_survival(
    table: Table,
    formula: str = "1",
    *,
    time: str,
    event: str,
    family: str | Family = "weibull",
    covariates: str = "aft",
    entry: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
    solver: str = "newton",
) -> ParametricFit:
    """Fit a parametric law of lifetimes by maximum likelihood.

    By default log T = Intercept + x·β + scale·W, as in R's `survreg`: a positive coefficient
    means a longer life.

    Args:
        family: "exponential", "weibull", "lognormal", "loglogistic", "gengamma", or a `Family`.
        covariates: "aft", so that exp(x·β) multiplies the lifetime; or "ph", so that it multiplies
            the hazard. The Weibull hazard is then shape · t^(shape − 1) · exp(Intercept + x·β).

    The other arguments are those of `cox`.

    >>> table = pd.DataFrame({"days": [10, 20, 30, 40], "dead": [1, 1, 0, 0]})
    >>> fit = parametric_survival(table, time="days", event="dead", family="exponential")
    >>> fit.predict(times=[50]).tidy()["estimate"].round(4).tolist()
    [0.3679]
    """
    form = find_form(family, covariates)
    spells, notes = read_spells(
        table, time, event, entry, cluster, weights, event_value, origin, formula_columns(formula)
    )
    fit = fit_parametric_model(spells, formula, form, variance, solver)
    return ParametricFit(fit.estimates(level), notes + fit.warnings, fit, None)
