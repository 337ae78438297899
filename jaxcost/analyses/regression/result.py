"""A fitted cost regression: its coefficients, tests, predictions and comparisons of arms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost.analyses.costs.characteristics import with_data
from jaxcost.analyses.costs.description import basis_of
from jaxcost.analyses.costs.estimation.bias_and_skew import warn_of_skewed_means
from jaxcost.analyses.decisions.arms import require_comparison, wtp_values
from jaxcost.analyses.decisions.effectiveness import decide
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.decisions.modelled import ModelledEffectiveness
from jaxcost.analyses.regression import assumptions, description, predictions
from jaxcost.analyses.regression.fitting import CostFitting
from jaxcost.analyses.regression.likelihood_ratio import (
    likelihood_ratio,
    likelihoods,
    parameter_count,
)
from jaxcost.analyses.regression.preparation import Prepared, prepare_regression
from jaxcost.analyses.results.coefficient_tests import chi_square_table, wald, with_z
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import MONEY, ContrastResult, interval_columns
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.arguments import Options
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.profiles import read_profiles
from jaxcost.errors import DataError
from jaxcost.inference.estimates import Estimates
from jaxcost.report.summary import Section
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, count, show
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CostRegression(ContrastResult):
    """A fitted regression of cost, as `cost_regression` returns it.

    `tidy()` has a coefficient for each `term`. In a linear model it is in the outcome's unit, such
    as money, per unit of the covariate. In the other models it is on the log scale, so that its
    exponential is a ratio of costs. For mean costs use `predict` or `average`. Predictions from a
    bootstrapped fit are bootstrapped alike.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> fit = jc.cost_regression(trial, "arm", horizon=1461, intervals=2)
    >>> len(fit.by_interval()), len(fit.weights()), fit.wald_tests()["term"].tolist()
    (4, 600, ['arm'])
    >>> len(fit.predict({"arm": "new"}).tidy()), len(fit.average().tidy())
    (1, 1)
    >>> fit.cost_effectiveness(comparator="standard").icers()["label"].item()
    'more effective, more costly'
    >>> stays = jc.simulate.inpatient_stays(600, hospitals=30)
    >>> mixed = jc.cost_regression(stays, "days", cost="charge", model="log", random_by="hospital")
    >>> mixed.variance_components()["term"].tolist(), mixed.compare()["df"].item()
    (['var(Intercept)', 'var(residual)', 'icc'], 1)
    """

    _prepared: Prepared
    _keys: pd.DataFrame

    @property
    def _fit(self) -> CostFitting:
        return self._prepared.fit

    @property
    def _options(self) -> Options:
        return self._prepared.options

    @property
    def _unit(self) -> str:
        """Of a predicted mean."""
        if (settings := self._prepared.settings) is not None and self._options.outcome == "effect":
            return basis_of(settings).units["effect"]
        if self._fit.rows.kind != "sojourn":
            return MONEY
        return f"{MONEY} per {(self._prepared.data.time_unit or 'unit of time').removesuffix('s')}"

    def tidy(self) -> pd.DataFrame:
        """The coefficients, with their confidence limits and Wald tests.

        Linear coefficients that were fitted by interval are summed, so that they are those of the
        total. Those of other models are listed for each interval, as in "interval 1: age". In a
        two-part model, the terms of the log odds of any cost begin with "any: ".

        Returns:
            A table with a row for each coefficient.

            - `term`: its name.
            - `estimate`, `se`, `lower`, `upper`: the coefficient, its standard error and its
              confidence limits. They are in the outcome's unit for a linear model, and otherwise on
              the log scale.
            - `z`, `p_value`: the estimate over its error, and the two-sided test that it is zero.
        """
        return with_z(super().tidy())

    def by_interval(self) -> pd.DataFrame:
        """The coefficients of each interval's own regression.

        Returns:
            A table with a row for each `interval`, counted from 1, and each `term`. It has the
            coefficient's `estimate`, `se`, `lower` and `upper`, on the scale of `tidy()`.

        Raises:
            DataError: If the model was fitted without `intervals`, or was `pooled`.
        """
        if self._fit.rows.kind != "by_interval":
            raise DataError("The model is not fitted by interval. Give intervals=, and not pooled.")
        return self._table(["amount", "any"])

    def variance_components(self) -> pd.DataFrame:
        """The variances of the random effects and of the residuals, and the share between groups.

        Returns:
            A table with a row for each `term`, and its `estimate`, `se`, `lower` and `upper`.
            Variances are of the outcome, or of its logarithm in a log model.

            - "var(…)" and "cov(…)" are the variances and covariances of the random effects. Under
              `repeated="unstructured"` they are those of a subject's first, second and later rows.
            - "var(residual)" is the residual variance.
            - "icc" is the intra-class correlation, where every covariate with a random slope is
              zero.

        Raises:
            DataError: If the model was fitted with neither `random_by` nor `repeated`.
        """
        table = self._table(["variance"])[["term", "estimate", "se", "lower", "upper"]]
        if table.empty:
            raise DataError("The model has no random effects. Give random_by= or repeated=True.")
        bounded, share = ~table["term"].str.startswith("cov("), table["term"] == "icc"
        table.loc[bounded, "lower"] = table["lower"].clip(lower=0)
        table.loc[share, "upper"] = table["upper"].clip(upper=1)
        return table

    def weights(self) -> pd.DataFrame:
        """Each subject's chance of being uncensored at the end of follow-up, and their weight.

        Returns:
            A table with a row for each subject, by id. Its columns are those of
            `censoring_weights`, which are `group`, `time`, `complete`, `probability` and `weight`.
        """
        return self._prepared.weights.copy()

    def wald_tests(self) -> pd.DataFrame:
        """For each term of the formula, the Wald test that all its coefficients are zero.

        A factor's levels are tested together, and so are all intervals and both parts of a two-part
        model. Linear coefficients that were fitted by interval are tested as their sums.

        Returns:
            A table with a row for each `term`. It has the chi-square `statistic`, its degrees of
            freedom `df`, and the `p_value`.

        Raises:
            DataError: If a term has too many coefficients for the clusters or replicates behind it.
        """
        keys, contrasts = self._terms()
        bare, tests = keys["term"].str.replace(r"^(interval \d+: )?(any: )?", "", regex=True), {}
        for term, own in self._fit.fixed.coding.terms.items():
            rows = contrasts[bare.isin([self._fit.fixed.coding.names[at] for at in own])]
            tests[term] = wald(self._estimates, rows)
        return chi_square_table("term", tests)

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood, which only a model with `random_by` has.

        It is the restricted one under REML, and that of the log costs in a log model.
        """
        return likelihoods(self._fit).fitted

    @property
    def aic(self) -> float:
        """Akaike's information criterion of a model with `random_by`. Lower is better.

        It counts the coefficients and the variances, as R's lme4 does.
        """
        return 2 * parameter_count(self._fit) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's information criterion of a model with `random_by`. Lower is better.

        Its sample size is the number of complete rows.
        """
        size = self._fit.rows.seen.sum()
        return float(np.log(size)) * parameter_count(self._fit) - 2 * self.log_likelihood

    def compare(self, other: "CostRegression | None" = None) -> pd.DataFrame:
        """The likelihood-ratio test between two nested models with `random_by`.

        When one random effect is added, its variance is tested on its boundary, so the p-value is
        that of an even mixture of two chi-squares. With more it is conservative. With censoring
        weights the test may be only approximate, and then there is a warning.

        Args:
            other: A smaller or larger fit to the same rows. By default this model is tested against
                the same one with no random effects.

        Returns:
            A table of one row, with the name of the `test`, the chi-square `statistic`, its degrees
            of freedom `df`, and the `p_value`.

        Raises:
            DataError: If a model has no `random_by`; the two differ in their rows, groups, weights
                or kind, or are not nested; or their formulas differ and they were fitted by REML.

        Stram and Lee (1994).
        """
        return likelihood_ratio(self._fit, None if other is None else other._fit)

    @keeps_options
    def predict(self, profiles: Table | dict[str, Any] | None = None) -> Means:
        """The mean cost, or other outcome, that the model predicts for given covariates.

        A model with intervals gives the sum over them. A value outside the data's range gets a
        warning.

        Args:
            profiles: The covariates, as a table with a row for each profile; or as a dictionary of
                values or of lists, such as `{"age": [50, 70]}`. A profile of a pooled fit may name
                one `interval`, to predict for that alone. A model without covariates needs none.

        Returns:
            A `Means`. Its `tidy()` has a row for each `profile`, labelled by the table's index,
            with `estimate`, `se`, `lower`, `upper` and `unit`. Means are on the outcome's own
            scale, also in a log model.

        Raises:
            DataError: If a profile lacks a covariate or has a level that was not fitted, or there
                are more than 1,000 profiles.
        """
        fit, frame = self._fit, read_profiles(profiles)
        keys = pd.DataFrame({"profile": list(map(show, frame.index))})
        if fit.rows.kind == "pooled":
            frame = predictions.in_intervals(fit, frame, self._intervals())
        targets = predictions.profile_targets(fit, frame, len(keys))
        found = predictions.predict([fit], [targets], self.level)
        told = Told(methods=["Means were predicted for the profiles at the foot of the page."])
        notes = fit.warn_outside(frame)
        return self._means(found, keys, np.eye(len(keys)), "Predicted mean", notes, told)

    @keeps_options
    def average(
        self, setting: Mapping[str, Any] | None = None, *, subgroup: Mapping[str, Any] | None = None
    ) -> Means:
        """The model's prediction averaged over the sample, with some covariates set for everyone.

        With a treatment set to each of its values in turn, this gives means that are adjusted for
        the other covariates, and their difference.

        Args:
            setting: The covariates to give everyone, as in `{"trt": 1}`; or lists of values to give
                in turn, as in `{"trt": [0, 1]}`. By default all keep their own.
            subgroup: Average only over those with these values, as in `{"sex": "female"}`. The fit
                is still that of the whole sample.

        Returns:
            A `Means`. Its `tidy()` has a `group` for each setting, and then one for each later
            setting minus the first, with `estimate`, `se`, `lower`, `upper` and `unit`.

        Raises:
            DataError: If `setting` names a column that is not in the formula, or nobody is in the
                `subgroup`.
        """
        fit = self._fit
        if not isinstance(setting, Mapping | None):
            raise DataError("setting must be a dictionary from columns to their values.")
        predictions.refuse_clocks(fit, setting or {})
        settings = [{}] if not setting else read_profiles(dict(setting)).to_dict("records")
        if strangers := [name for name in settings[0] if name not in fit.columns]:
            raise DataError(f"setting gives {strangers[0]!r}, which is not in the model's formula.")
        names = [", ".join(map(show, given.values())) or "all" for given in settings]
        chosen = predictions.in_subgroup(fit, subgroup)
        targets = predictions.sample_targets(fit, settings, chosen, self._rows_each())
        found, own = predictions.predict([fit], [targets], self.level), np.eye(len(names))
        keys = pd.DataFrame({"group": names + [f"{name} vs {names[0]}" for name in names[1:]]})
        varied = [name for name in settings[0] if len({x[name] for x in settings}) > 1]
        notes = fit.warn_outside(pd.DataFrame(settings))
        notes += assumptions.warn_of_subgroup(fit, subgroup, varied, targets)
        if not assumptions.needs_weights(fit):
            notes += assumptions.warn_of_censoring(fit, self._options.censoring)
        told = description.of_average(self._prepared, subgroup, chosen, varied)
        told = told._replace(lines=[f"Averaged over: {told.subgroup}"] if subgroup else [])
        contrasts = np.vstack([own, own[1:] - own[0]])
        means = self._means(found, keys, contrasts, "Average over the sample", notes, told)
        data = self._prepared.data
        if isinstance(data, CostData) and varied == [costs_of(data).group]:
            return replace(means, _palette=data.arms if set(names) <= set(data.arms) else ())
        return means

    @keeps_options
    def cost_effectiveness(
        self,
        *,
        comparator: object,
        wtp: ArrayLike | None = None,
        subgroup: Mapping[str, Any] | None = None,
    ) -> ModelledEffectiveness:
        """Compare the arms in cost and effect, adjusted for the model's covariates.

        Each arm's cost and effect are predicted for everyone, and averaged. Cost follows this
        model, and effect a linear one with the same formula, which must hold the data's `group`.

        Args:
            comparator: The arm that the others are compared with.
            wtp: One or more values of willingness to pay per unit of effect. By default the
                regression's own, if it has one.
            subgroup: Average only over those with these values, as in `{"sex": "female"}`. The fit
                is still that of the whole sample.

        Returns:
            A `ModelledEffectiveness`. Its `tidy()` has the adjusted means, their differences and
            the ICERs, and it has the tables and plots of any `CostEffectiveness`.

        Raises:
            DataError: If the data are not a `CostData` with two arms or more; or if the formula
                lacks the arm, takes three or more arms as a number, or holds follow-up time, death
                or an offset.
        """
        data, options, settings = self._prepared.data, self._options, self._prepared.settings
        if not isinstance(data, CostData) or settings is None:
            raise DataError("That needs CostData. For paths, use compare_present_values.")
        require_comparison(data.arms)
        position, arm = costs_of(data).find_comparator(comparator), str(costs_of(data).group)
        if arm not in self._fit.columns:
            raise DataError(f"The formula must hold the arm, {arm!r}, for the arms to differ.")
        if len(data.arms) > 2 and arm not in self._fit.fixed.coding.levels:
            raise DataError(f"The formula takes the arms as one straight line. Write C({arm}).")
        if predictions.over_complete_rows(self._fit):
            raise DataError(
                "The formula holds follow-up time or death, which treatment changes. Leave them "
                "out, or use present_value."
            )
        if self._fit.fixed.coding.offsets:
            raise DataError(
                "The effect follows the same formula as the cost, and one offset() cannot suit "
                "both. Make it an ordinary term, or compare costs alone with average()."
            )
        linear = {"model": "linear", "retransform": None, "wtp": None}
        parts = [
            self._prepared
            if options.outcome == outcome == "cost"
            else prepare_regression(data, options.but(outcome=outcome, **linear))
            for outcome in ("cost", "effect")
        ]
        fits = [part.fit for part in parts]
        chosen = predictions.in_subgroup(fits[0], subgroup)
        arms = [{arm: level} for level in columns.labels(fits[0].rows.frame, arm).levels]
        targets = [predictions.sample_targets(x, arms, chosen, self._rows_each()) for x in fits]
        average = description.of_average(parts[0], subgroup, chosen, [arm])
        lines = [*self._lines()[:3], f"Averaged over: {average.subgroup or 'everyone'}"]
        found = predictions.predict(fits, targets, self.level).like(self._estimates)
        notes = self._warnings + parts[0].warnings + parts[1].warnings
        notes += assumptions.warn_of_subgroup(fits[0], subgroup, [arm], targets[0])
        notes += assumptions.warn_of_negative_means(fits[0], data.arms, found.values[::2])
        notes += warn_of_skewed_means(data.arms, found, 2)
        settings = parts[1].settings or settings  # A regression of cost may have had no effect.
        basis = basis_of(settings)
        unused = ("method", "convention", "variance", "discount_step", "censoring", "cluster")
        applied = {name: x for name, x in settings.options().items() if name not in unused}
        method = Method(
            basis,
            applied,
            (*lines, *basis.lines()),
            self._errors(robust=True),
            report=partial(with_data, costs_of(data)),
            told=description.of_comparison(parts[0], average),
        )
        return decide(
            ModelledEffectiveness,
            found,
            tuple(dict.fromkeys(notes)),
            method,
            self._prepared.follow_up,
            position,
            wtp_values(options.wtp if wtp is None else wtp),
            options.effect_unit,
        )

    def plot(self, ax: "Axes | None" = None, *, currency: str | None = None) -> "Axes":
        """Draw each coefficient with its interval. The intercept is drawn only if it is alone.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.
        """
        from jaxcost.report.plots import GREY, forest, with_interval

        table = self.tidy()
        money = currency if self._options.outcome != "effect" else None
        unit = money if self._options.model == "linear" else "log scale"
        slopes = table[~table["term"].str.endswith("Intercept")]
        ax = forest(
            ax,
            table if slopes.empty else slopes,
            "term",
            with_interval("Coefficient", self.level, unit),
        )
        ax.axvline(0, color=GREY, linewidth=0.8)
        return ax

    def _applied(self) -> dict[str, Any]:
        applied = {} if (settings := self._prepared.settings) is None else settings.options()
        names = ("horizon", "time_unit", "effect_unit", "effect_discount", "intervals")
        return {name: applied[name] for name in names if name in applied}

    def _account(self) -> Told:
        return description.of_regression(self._prepared)._replace(errors=self._errors())

    def _findings(self, currency: str | None) -> list[str]:
        money = self._unit.startswith(MONEY)
        return description.findings(self._prepared, self.tidy(), self.level, money, currency)

    def _for_valuing(self) -> Prepared:
        return self._prepared._replace(warnings=self._warnings, like=self._estimates)

    def _intervals(self) -> tuple[float, ...]:
        settings = self._prepared.settings
        return () if settings is None else settings.intervals or ()

    def _rows_each(self) -> int:
        return len(self._intervals()) if self._fit.rows.kind == "pooled" else 1

    def _means(
        self,
        found: Estimates,
        keys: pd.DataFrame,
        contrasts: Floats,
        title: str,
        notes: tuple[str, ...],
        told: Told,
    ) -> Means:
        lines, errors = (*self._lines(), *told.lines), self._errors(robust=True)
        axis, unit = self._prepared.quantity.capitalize(), self._unit
        found = found.like(self._estimates)
        if self._options.outcome == "cost":
            names = keys.iloc[: len(found.values), 0].tolist()
            notes += assumptions.warn_of_negative_means(self._fit, names, found.values)
            notes += warn_of_skewed_means(names, found)
        return Means(
            found,
            self._warnings + notes,
            keys,
            contrasts,
            title,
            lines,
            errors,
            axis,
            unit,
            _told=joined(self._account(), told),
        )

    def _table(self, parts: list[str]) -> pd.DataFrame:
        chosen = self._keys["part"].isin(parts).to_numpy()
        keys = self._keys[chosen].reset_index(drop=True)
        keys["term"] = keys["term"].where(keys["part"] != "any", "any: " + keys["term"])
        contrasts = np.eye(len(chosen))[chosen]
        return keys.drop(columns="part").assign(**interval_columns(self._estimates, contrasts))

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        keys = self._keys[self._keys["part"].isin(["amount", "any"])]
        terms = keys["term"].where(keys["part"] != "any", "any: " + keys["term"])
        if self._fit.rows.kind == "by_interval" and self._options.model != "linear":
            terms = "interval " + keys["interval"].astype(str) + ": " + terms
        position, names = pd.factorize(terms)
        contrasts = np.zeros((len(names), len(self._keys)))
        contrasts[position, keys.index] = 1
        return pd.DataFrame({"term": list(names)}), contrasts

    def _errors(self, robust: bool = False) -> str:
        if self._options.variance == "model" and not robust:
            return "model-based errors of the coefficients"
        name = self._options.cluster or self._options.random_by
        known = self._options.variance == "known_weights" and not robust
        how = "take the weights as known" if known else "count the estimation of the weights"
        weights = f" that {how}" if self._fit.censoring.fits else ""
        return f"robust errors{weights}" + (f", clustered by {name}" if name else "")

    def _lines(self) -> list[str]:
        rows = self._fit.rows
        subjects, complete = len(rows.followed.end), int(rows.seen.sum())
        sizes = f"{count(subjects, 'subject')}, {count(complete, 'complete row')}"
        return [
            f"Model: {self._prepared.title}",
            f"Formula: {self._options.formula}",
            f"Censoring: {self._fit.censoring.title if self._fit.censoring.fits else 'none'}",
            f"Outcome: {self._prepared.quantity}; {sizes}",
            *self._prepared.lines,
        ]

    def _sections(self) -> list[Section]:
        lines = self._lines()
        if self._fit.likelihoods is not None:
            lines.append(f"Log-likelihood: {self.log_likelihood:,.3f}")
        lines.append(f"Uncertainty: {self._uncertainty(self._errors())}")
        random, factors = (self._keys["part"] == "variance").any(), self._table(["factor"])
        return [
            Section("Cost regression", lines=lines),
            Section("Coefficients", self.tidy()),
            Section("Variances", self.variance_components() if random else None),
            Section("Retransformation", factors.drop(columns="term") if len(factors) else None),
            Section("Weights", self._prepared.weight_summary if self._fit.censoring.fits else None),
        ]


def prepared_of(amount: Any) -> Any:
    """A regression as a present value takes it; any other amount as it is."""
    if not isinstance(amount, CostRegression):
        return amount
    return amount._for_valuing()
