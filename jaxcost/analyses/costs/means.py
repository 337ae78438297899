"""What does a patient cost, up to a horizon?"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcost.analyses.costs.adjustment.options import read_adjustment
from jaxcost.analyses.costs.adjustment.results.methods import CategoryMethods
from jaxcost.analyses.costs.missing.options import Missing
from jaxcost.analyses.costs.trials.fitting import fit_trial
from jaxcost.analyses.costs.trials.results import TrialResult
from jaxcost.analyses.weighting.censoring import CensoringModel
from jaxcost.arguments import Options
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.panels.panel import NO_EFFECT
from jaxcost.data.costs.settings import LIFE, cost_settings
from jaxcost.inference.intervals import Floats
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MeanCost(CategoryMethods, TrialResult):
    """Each arm's mean cost and mean effect up to a horizon, as `mean_cost` returns them.

    `tidy()` has a row for each `group` and `term`. The groups are the arms, and then their
    differences from the comparator. The term "cost" is in money per patient. The term "effect" is a
    time, a probability or QALYs, and is absent if the data hold only costs.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> result = jc.mean_cost(trial, 1461)
    >>> result.arms, result.follow_up()["subjects"].tolist(), result.vcov().shape
    (('standard', 'new'), [300, 300], (6, 6))
    >>> result.bootstrap(200, seed=1).with_interval("bca").replicates().shape
    (200, 6)
    """

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        keys, contrasts = super()._terms()
        step = 2 if self._trial.settings.effect == NO_EFFECT else 1
        return keys[::step].reset_index(drop=True), contrasts[::step]

    def _sections(self) -> list[Section]:
        return self._mean_sections("Mean cost")

    def _contents(self, currency: str | None) -> Contents:
        return self._report_of(super()._contents(currency), currency)

    def _findings(self, currency: str | None) -> list[str]:
        table = self.tidy().query("term == 'cost'")
        return self._teller(currency).costs(table, self.arms, self.comparator)

    def plot(self, ax: "Axes | None" = None, *, currency: str | None = None) -> "Axes":
        """Draw each arm's mean cost with its confidence interval.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.
        """
        from jaxcost.report.plots import forest, with_interval

        costs = self.tidy().query("term == 'cost'").iloc[: len(self.arms)]
        return forest(
            ax, costs, "group", with_interval("Mean cost", self.level, currency), self.arms
        )


def mean_cost(
    data: CostData,
    horizon: float | None = None,
    *,
    method: str | None = None,
    discount: float = 0.0,
    effect_discount: float | None = None,
    compounding: str = "continuous",
    effect: str = LIFE,
    effect_unit: str | None = None,
    comparator: object = None,
    level: float = 0.95,
    variance: str | None = None,
    cluster: str | None = None,
    intervals: int | Sequence[float] | None = None,
    totals: str | None = None,
    convention: str = "standard",
    discount_step: int = 90,
    censoring: CensoringModel | None = None,
    missing: Missing = None,
) -> MeanCost:
    """Each arm's mean cost per patient up to a horizon, and its mean effect, under censoring.

    A plain mean of censored costs is too low, and a mean of the complete ones favours those who die
    early. The estimators here let the subjects who are still followed stand for those who were
    censored. The effect is by default the restricted mean lifetime: the mean time alive up to the
    horizon.

    Within each arm, censoring must be independent of survival and of costs, given any covariates of
    the `censoring` model.

    Args:
        data: The subjects and their costs.
        horizon: The time up to which costs count, in the data's unit. For visits it is by default
            the last one, and totals need none.
        method: The estimator. "zt" (Zhao-Tian) also uses the costs of censored subjects, and is the
            default with dated costs. "bt" (Bang-Tsiatis) weights the complete costs, and is the
            default with totals. The others are "cook_lawless", "partitioned", "lin_history" and
            "lin_total"; and, to see the bias that they remove, "available" and "complete_case".
        discount: The annual discount rate, such as 0.03, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous" for exp(−rt), "annual" for (1 + r)^−t, or "stepped", which leaves
            the first year as it is and divides each later one by 1 + r once more.
        effect: "life" (the mean lifetime up to the horizon), "survival" (the probability at the
            horizon) or "qaly". Visits and totals that have QALYs give "qaly" by default.
        effect_unit: The unit of time in which to give life, such as "years". By default the data's.
        comparator: The arm to subtract from the others. By default the first.
        level: The confidence level of the intervals, between 0 and 1.
        variance: "influence", from the influence function by automatic differentiation; or "chen",
            the closed forms of Chen et al. (2015). The default is "influence", but "chen" under
            `convention="stata"`.
        cluster: A column that groups subjects whose outcomes may be correlated, such as the
            hospital.
        intervals: For "partitioned" and Lin's methods, the number of equal intervals (10) or the
            times that divide them.
        totals: For undated costs of subjects followed past the horizon: "prorate" them, or take
            them as "within_horizon". By default they are prorated with a warning.
        convention: "standard", or "stata" to reproduce the Stata command hcost 1.4.2.
        discount_step: Under "stata", the days in a discounting piece: hcost's k.
        censoring: A `CensoringModel`, if censoring depends on covariates. It is fitted in each arm.
        missing: What to do if answers at visits, totals or covariates are missing: an `Imputation`,
            data that were `Imputed` elsewhere, or "complete_case". Without it they are refused.

    Returns:
        A `MeanCost`. Its `tidy()` has each arm's means and their differences from the comparator,
        and `follow_up()` counts the deaths and censorings. It can `plot`, `bootstrap` and `report`.

    Raises:
        DataError: If the horizon is lacking or is beyond an arm's follow-up; the method or
            discounting needs dated costs or a `time_unit` that the data lack; values are missing
            and `missing` is not given; or two options do not go together.
        ConvergenceError: If the `censoring` model cannot be fitted.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> jc.mean_cost(trial, horizon=1461, discount=0.03).tidy().round(0).head(2)
          group    term  estimate      se    lower    upper
    0  standard    cost   34352.0  1180.0  32039.0  36664.0
    1  standard  effect     943.0    30.0    885.0   1001.0

    Bang and Tsiatis (2000), Biometrika 87:329; Zhao and Tian (2001), Biometrics 57:1002; Lin,
    Feuer, Etzioni and Wax (1997), Biometrics 53:419; Chen, Rolfes and Zhao (2015), Stata Journal
    15:698.
    """
    given, trial = Options.of(mean_cost, locals()), costs_of(data).named_as(comparator)
    settings = cost_settings(trial, given, holes=True)
    position = 0 if comparator is None else trial.find_comparator(comparator)
    question = read_adjustment(censoring=censoring)
    fit = fit_trial(data, trial, settings, given, question)
    kept: Any = {"_trial": fit.trial, "_question": question, "_answer": fit.answer}
    return MeanCost(fit.estimates, fit.warnings, fit.method, fit.arms, position, **kept)
