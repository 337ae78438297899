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
    """The result of `cost_regression`.

    Predictions from a bootstrapped fit are bootstrapped alike.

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
        """One row per `term`: `estimate`, `se`, `lower`, `upper`, and the Wald `z` and `p_value`.

        Linear coefficients fitted by interval are summed, so that they are those of the total.
        Terms of the log odds of any cost begin with "any: ".
        """
        return with_z(super().tidy())

    def by_interval(self) -> pd.DataFrame:
        """The coefficients of each `interval`."""
        if self._fit.rows.kind != "by_interval":
            raise DataError("The model is not fitted by interval. Give intervals=, and not pooled.")
        return self._table(["amount", "any"])

    def variance_components(self) -> pd.DataFrame:
        """The covariance of the random effects, the residual variance, and their `icc`.

        That intra-class correlation is where every covariate with a random slope is zero. Under
        `repeated="unstructured"`, the covariance of a subject's first, second, … rows.
        """
        table = self._table(["variance"])[["term", "estimate", "se", "lower", "upper"]]
        if table.empty:
            raise DataError("The model has no random effects. Give random_by= or repeated=True.")
        bounded, share = ~table["term"].str.startswith("cov("), table["term"] == "icc"
        table.loc[bounded, "lower"] = table["lower"].clip(lower=0)
        table.loc[share, "upper"] = table["upper"].clip(upper=1)
        return table

    def weights(self) -> pd.DataFrame:
        """By id, the chance of being uncensored at the end of follow-up, and its weight."""
        return self._prepared.weights.copy()

    def wald_tests(self) -> pd.DataFrame:
        """For each term of the formula, the test that all its coefficients are zero."""
        keys, contrasts = self._terms()
        bare, tests = keys["term"].str.replace(r"^(interval \d+: )?(any: )?", "", regex=True), {}
        for term, own in self._fit.fixed.coding.terms.items():
            rows = contrasts[bare.isin([self._fit.fixed.coding.names[at] for at in own])]
            tests[term] = wald(self._estimates, rows)
        return chi_square_table("term", tests)

    @property
    def log_likelihood(self) -> float:
        """Of a model with `random_by`: restricted under REML, and of log costs in a log model."""
        return likelihoods(self._fit).fitted

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the coefficients and the variances, as lme4 does."""
        return 2 * parameter_count(self._fit) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, whose sample size is the number of complete rows."""
        size = self._fit.rows.seen.sum()
        return float(np.log(size)) * parameter_count(self._fit) - 2 * self.log_likelihood

    def compare(self, other: "CostRegression | None" = None) -> pd.DataFrame:
        """The likelihood-ratio test between nested models with `random_by`; or against no random
        effects.

        When one random effect is added, its variance is tested on its boundary, so the p-value is
        that of an even mixture of two chi-squares (Stram and Lee 1994). With more it is
        conservative.
        """
        return likelihood_ratio(self._fit, None if other is None else other._fit)

    @keeps_options
    def predict(self, profiles: Table | dict[str, Any] | None = None) -> Means:
        """The mean for each `profile`, labelled by its index; over intervals, their sum.

        A profile of a pooled fit may instead name one `interval`.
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
        """The prediction averaged over the sample, or over those with the values in `subgroup`.

        `setting` gives everyone some covariates, as {"trt": 1}; or lists values, as {"trt": [0,
        1]}, and then each later `group` is also compared with the first.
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
        """Compare the arms, adjusted for the covariates, in the whole sample or in a `subgroup`.

        Each arm's cost and effect are predicted for everyone, and averaged. Cost follows this model
        and effect a linear one with the same formula, which must hold the data's `group`.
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
        """Each coefficient with its interval; the intercept only if it is alone."""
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
