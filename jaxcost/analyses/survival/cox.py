"""How do covariates change the hazard? The Cox model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.results.coefficient_tests import chi_square_table, wald
from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, Curve, time_points, warn_beyond
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.survival import cox_diagnostics
from jaxcost.analyses.survival.cluster_checks import warn_of_thin_strata
from jaxcost.analyses.survival.cox_fitting import CoxHazards, fit_cox_model
from jaxcost.analyses.survival.description import of_cox
from jaxcost.analyses.survival.empty_risk import warn_of_empty_risk
from jaxcost.analyses.survival.hazard_results import Regression, along_visits
from jaxcost.compiling import program
from jaxcost.data.formula import formula_columns
from jaxcost.data.survival.cox_arrays import TimeVarying
from jaxcost.data.survival.spells import (
    read_spells,
    strata_columns,
    warn_of_lookalikes,
)
from jaxcost.errors import DataError
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.curves import Curves
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival import cox as kernel
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, Indices, show
from jaxcost.tables.options import Table

_model_errors = program(kernel.model_errors)


class CoxFit(Regression[CoxHazards]):
    """A fitted Cox model, from `cox` or from `recurrent_model` with a nonparametric baseline.

    `tidy()` has a row for each coefficient, which is a log hazard ratio. `hazard_ratios()` gives
    the ratios themselves, and `predict()` the curves of given patients.
    `proportional_hazards_test()` checks the model's main assumption.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> columns = {"time": "days", "event": "dead"}
    >>> fit, null = (jc.cox(heart, x, **columns) for x in ("age + surgery", "age"))
    >>> fit.hazard_ratios()["term"].tolist(), fit.compare(null)["df"].tolist()
    (['age', 'surgery'], [1, 1])
    >>> len(fit.tests()), len(fit.wald_tests()), len(fit.proportional_hazards_test())
    (3, 2, 3)
    >>> len(fit.predict({"age": 45, "surgery": 0}, [30, 90]).tidy()), len(fit.baseline(30).tidy())
    (2, 1)
    >>> len(fit.residuals("martingale"))
    102
    """

    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that every coefficient is zero.

        The likelihood-ratio and score tests assume independent rows. With robust errors the Wald
        test uses them, and a robust score test is added.

        Returns:
            A table with a row for each `test` ("likelihood ratio", "Wald", "score" and any "robust
            score"). It has the chi-square `statistic`, its degrees of freedom `df`, and the
            `p_value`.

        Raises:
            DataError: If the model has no covariates.
        """
        self._require_terms()
        statistic = wald(self._estimates, np.eye(len(self._fit.names)))
        self._fit.warn_of_dependence(
            "The likelihood-ratio and plain score tests", "Read the robust Wald and score tests."
        )
        return chi_square_table("test", cox_diagnostics.global_tests(self._fit, statistic))

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """The residuals of the fit, for checking its form and its proportional hazards.

        Args:
            kind: "martingale" is each row's event less its expected number of events. "schoenfeld"
                is, at each event, the covariates of the row that had it less their expectation
                among those at risk. "scaled_schoenfeld" scales those and centres them on the
                coefficients, so that they trace each coefficient over time.

        Returns:
            For "martingale", a Series with the index of the data. Otherwise a table with a row for
            each event, indexed by its `time`, and a column for each coefficient. The events are in
            order of stratum and then of time.

        Raises:
            DataError: If `kind` is not known, or Schoenfeld residuals are asked of a model with no
                covariates.
        """
        arguments.choice("kind", kind, ("martingale", "schoenfeld", "scaled_schoenfeld"))
        if kind == "martingale":
            return cox_diagnostics.martingale(self._fit)
        self._require_terms()
        return cox_diagnostics.schoenfeld(self._fit, scaled=kind != "schoenfeld")

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's hazard ratio changes with time, as R's `cox.zph` does.

        It is the score test for adding the term times a function of time. A small p-value speaks
        against proportional hazards. The test assumes independent rows: for recurrent events, fit
        `time_varying` coefficients and read their clustered Wald tests.

        Args:
            transform: The function of time. "km" is one minus the Kaplan-Meier curve; the others
                are "rank", "log" and "identity".

        Returns:
            A table with a row for each `term`, and one called "GLOBAL" for all together. It has the
            chi-square `statistic`, its degrees of freedom `df`, and the `p_value`.

        Raises:
            DataError: If the model has no covariates, its coefficients vary with time already, or
                the transform does not suit the event times.

        Grambsch and Therneau (1994).
        """
        self._require_terms()
        tests = cox_diagnostics.proportionality(self._fit, transform)
        self._fit.warn_of_dependence(
            "Tests of proportional hazards", "Fit time_varying= and read its Wald tests."
        )
        return chi_square_table("term", tests)

    @keeps_options
    def baseline(self, times: ArrayLike | None = None, *, kind: str = "cumulative_hazard") -> Curve:
        """The baseline curve of each stratum, for a patient in whom every term is zero.

        Covariates are not centred, so that patient may be far from the data, as at age 0. For a
        real kind of patient, use `predict`.

        Args:
            times: In the data's unit. By default they are each stratum's event times, thinned to
                200 if errors are robust or bootstrapped.
            kind: "cumulative_hazard" or "survival".

        Returns:
            A `Curve`. Its `tidy()` has a row for each stratum, as `group`, and each `time`, with
            `estimate`, `se`, `lower` and `upper`.

        Raises:
            DataError: If a time is negative, or `kind` is not known.
        """
        labels, coding = self._fit.model.strata.text(), self._fit.coding
        x = np.zeros((len(labels), len(coding.names) + bool(coding.offsets)))
        return self._predict(x, np.arange(len(labels)), "group", labels, times, kind, None)

    @keeps_options
    def predict(
        self,
        profiles: Table | dict[str, Any] | None = None,
        times: ArrayLike | None = None,
        *,
        kind: str | None = None,
        visits: ArrayLike | None = None,
    ) -> Curve:
        """The survival or cumulative hazard that the model predicts for given kinds of patient.

        The errors count both the coefficients and the baseline. After the end of follow-up a curve
        is carried level, with a warning; to extrapolate, use `parametric_survival`.

        Args:
            profiles: The kinds of patient, as a dictionary such as `{"arm": ["standard", "new"],
                "age": 60}`, or as a table with a row for each. Each gives the covariates and any
                strata.
            times: In the data's unit. By default they are the event times, thinned to 200 if errors
                are robust or bootstrapped.
            kind: "survival" or "cumulative_hazard". The default is survival; but for recurrent
                events it is "cumulative_hazard", which is then called the cumulative intensity.
            visits: For recurrent events on the gap clock, the times of a patient's visits. The
                result is then the cumulative intensity along that history. It needs `times`.

        Returns:
            A `Curve`. Its `tidy()` has a row for each `profile` and `time`, with `estimate`, `se`,
            `lower` and `upper`. Profiles are labelled by their table's index, or else counted from
            0.

        Raises:
            DataError: If a profile lacks a covariate or has a level that the fit has not seen, a
                time is negative, a prediction is not finite, or `visits` does not suit the model.
        """
        frame = self._profiles(profiles)
        x, stratum = self._fit.model.coding.profiles(frame), self._fit.model.stratum_of(frame)
        kind = kind or ("cumulative_hazard" if self._recurrence else "survival")
        labels, notes = list(map(show, frame.index)), self._warn_outside(frame)
        return self._predict(x, stratum, "profile", labels, times, kind, visits, notes)

    def _predict(
        self,
        x: Floats,
        stratum: Indices,
        key: str,
        labels: Sequence[str],
        times: ArrayLike | None,
        kind: str,
        visits: ArrayLike | None,
        notes: tuple[str, ...] = (),
    ) -> Curve:
        model, cells = self._fit.model, self._fit.model.layout.cells
        survival = arguments.choice("kind", kind, ("survival", "cumulative_hazard")) == "survival"
        own_times = np.split(cells.time, cells.begins()[1:])
        most = (
            MOST_DEFAULT_TIMES
            if self._fit.variance == "robust" or self._estimates.resampled
            else None
        )
        profile, time = time_points(times, [own_times[at] for at in stratum], most)
        keys = pd.DataFrame({key: np.array(labels)[profile], "time": time})
        if visits is not None:
            if times is None or survival:
                raise DataError("visits= needs times=, and gives the cumulative intensity only.")
            gaps, sums = along_visits(time[profile == 0], visits, self._recurrence)
            profile, time = time_points(gaps, [gaps] * len(x), None)
        asked = pd.DataFrame({key: np.array(labels)[profile], "time": time})
        notes += warn_beyond(asked, model.spells.last_seen(model.strata)[stratum[profile]])
        notes += warn_of_empty_risk(
            asked, stratum[profile], model.spells, model.strata, model.layout, survival=survival
        )

        if self._fit.variance == "robust" and model.strata_columns:
            notes += warn_of_thin_strata(model.spells, model.strata, stratum)

        cell, slots = cells.latest(stratum[profile], time), bucket(len(time))
        coded, offset = model.coding.split(model.code(x, stratum))
        at = kernel.Profiles(coded, pad(profile, slots), pad(cell, slots), offset)
        read, scale = (
            (kernel.survivals, "log-log") if survival else (kernel.cumulative_hazards, "log")
        )
        curves = self._curves(read, at, len(time), scale)
        if self._fit.variance == "model":
            curves = self._with_model_errors(
                curves, at, curves.values if survival else np.ones(len(time))
            )
        if visits is not None:
            curves = curves.combined(np.kron(np.eye(len(x)), sums))
        cumulative = "cumulative intensity" if self._recurrence else "cumulative hazard"
        return self._as_curve(curves, keys, "survival" if survival else cumulative, notes, True)

    def _with_model_errors(self, curves: Curves, at: kernel.Profiles, slope: Floats) -> Curves:
        """Tsiatis's (1981) errors: of the baseline's steps, and of the coefficients."""
        (data, beta, covariance), size = self._fit.fitted, len(slope)
        steps, summed, gradient = _model_errors(data, beta, at)
        shared = gradient[:size] @ np.linalg.cholesky(covariance)
        variance = slope**2 * (summed[:size] + (shared**2).sum(axis=1))
        model = Deferred(self._model_covariance, at, slope, steps, shared)
        return replace(curves, variance=variance, model=model)

    def _model_covariance(
        self, at: kernel.Profiles, slope: Floats, steps: Floats, shared: Floats
    ) -> Floats:
        (data, beta, _), size, cells = self._fit.fitted, len(slope), self._fit.model.layout.cells
        functions = 1 if data.varying is None else data.varying.basis @ data.varying.uses
        risk = np.exp(at.x[at.profile[:size]] @ (functions * beta[None]).T)
        risk = risk if at.offset is None else risk * np.exp(at.offset[at.profile[:size], None])
        own = (risk * np.sqrt(steps))[:, : len(cells.key)] * cells.up_to(at.cell[:size])
        return covariance_of((slope[:, None] * np.hstack([own, shared])).T)

    def _require_terms(self) -> None:
        if not self._fit.names:
            raise DataError("The model has no covariates.")

    def _model(self) -> Told:
        return of_cox(self._options_given, bool(self._fit.model.data.efron), bool(self._recurrence))

    def _sections(self) -> list[Section]:
        model = self._fit.model
        lines = [f"Ties: {'Efron' if model.data.efron else 'Breslow'}"]
        if model.strata_columns:
            lines.append(
                f"Strata: {len(model.strata.levels):,}, by {', '.join(model.strata_columns)}"
            )
        sections = self._heading("Cox model", lines)
        if self._fit.names:
            sections.append(Section("Hazard ratios", self.hazard_ratios().drop(columns="p_value")))
        return sections


@keeps_options
def cox(
    table: Table,
    formula: str,
    *,
    time: str,
    event: str,
    entry: str | None = None,
    strata: str | Sequence[str] | None = None,
    by_stratum: bool = False,
    time_varying: TimeVarying = None,
    weights: str | None = None,
    cluster: str | None = None,
    ties: str = "efron",
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
    solver: str = "newton",
) -> CoxFit:
    """Estimate how covariates change the hazard of an event, by Cox's proportional hazards model.

    The hazard at time t is h₀(t) exp(x·β), where the baseline h₀ is left free in each stratum. So
    each hazard ratio is the same at all times, unless its term is `time_varying`. Censoring must be
    independent of the event, given the covariates.

    Args:
        table: A pandas or polars frame, a file's path, or a `Reader`.
        formula: The covariates, such as "age + C(stage) * trt + ns(bmi, df=3)". A term
            in `offset()` is added to x·β as it is, and profiles must give its columns too.
        time, event, entry: The columns of a row's end, whether that was an event, and its start.
            A row is at risk on (entry, time].
        strata: One column or several, whose combinations each get a baseline.
        by_stratum: Give each stratum its own coefficients too.
        time_varying: Terms whose coefficient is β₀ + β₁·log t; or a dictionary from term to
            "log", "identity", "sqrt" or any JAX function of time.
        weights: A column of case weights.
        cluster: The column of the subject, or of a larger group, for robust errors and the
            bootstrap.
        ties: The rule for events at the same time, "efron" or "breslow".
        variance: "model" takes the errors from the information, and "robust" from the sandwich
            estimate. They are robust by default with clusters or fractional weights.
        level: The confidence level.
        event_value: The code for an event, if the column has two codes of an unusual kind.
        origin: The column of the date on which follow-up starts. With it, times may be dates, and
            are counted in days.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.

    Returns:
        A `CoxFit`. Its `tidy()` has the log hazard ratios, and it also has `hazard_ratios()`,
        `predict()`, `tests()` and `proportional_hazards_test()`.

    Raises:
        DataError: If a column is absent or has missing or impossible values, there are no events,
            or a term is constant or collinear with others.
        ConvergenceError: If the fit does not converge, or a coefficient is infinite, as when a
            covariate sorts the events perfectly.

    >>> table = pd.DataFrame({"days": [1, 2, 3, 4], "dead": 1, "trt": [1, 0, 1, 0]})
    >>> cox(table, "trt", time="days", event="dead").tidy()[["term", "estimate", "se"]].round(3)
      term  estimate    se
    0  trt     0.941  1.24

    Cox (1972), JRSS B 34:187; Lin and Wei (1989), JASA 84:1074.
    """
    named = formula_columns(formula) + strata_columns(strata)
    spells, notes = read_spells(
        table, time, event, entry, cluster, weights, event_value, origin, named
    )
    notes += warn_of_lookalikes(spells.frame, names := strata_columns(strata))
    fit = fit_cox_model(spells, formula, ties, names, by_stratum, time_varying, variance, solver)
    return CoxFit(fit.estimates(level), notes + fit.warnings, fit, None)
