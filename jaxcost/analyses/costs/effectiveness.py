"""Is the extra effect worth the extra cost?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from jaxcost.analyses.costs.adjustment.options import read_adjustment
from jaxcost.analyses.costs.adjustment.results.methods import AdjustedMethods
from jaxcost.analyses.costs.missing.options import Missing
from jaxcost.analyses.costs.missing.tipping import TippingPoint, find_tipping_point
from jaxcost.analyses.costs.trials.fitting import fit_trial
from jaxcost.analyses.costs.trials.results import TrialResult
from jaxcost.analyses.decisions.arms import require_comparison, wtp_values
from jaxcost.analyses.decisions.effectiveness import decide
from jaxcost.analyses.weighting.censoring import CensoringModel
from jaxcost.arguments import Options
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.panels.panel import NO_EFFECT
from jaxcost.data.costs.settings import LIFE, cost_settings
from jaxcost.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class TrialEffectiveness(AdjustedMethods, TrialResult):
    """The result of `cost_effectiveness`: a `CostEffectiveness` that keeps its subjects.

    `tidy()` has each arm's mean "cost" (money per patient) and "effect" (a time, a probability or
    QALYs), their differences from the comparator, and each comparison's "icer". Since it keeps its
    subjects, it can also give `subgroups`, `by_category` and `balance`; and after imputation,
    `missing_information`, `imputed` and `tipping_point`.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.questionnaire_data(seed=0, dropout=0.2)
    >>> result = jc.cost_effectiveness(trial, comparator="standard", missing=jc.Imputation("age"))
    >>> len(result.missing_information()), len(result.imputed())
    (6, 15000)
    """

    def tipping_point(
        self,
        wtp: float | None = None,
        outcome: str | None = None,
        *,
        by: str | None = None,
        values: ArrayLike | None = None,
    ) -> TippingPoint:
        """How far the missing values must be from those imputed for the decision to turn.

        Imputation assumes that answers are missing at random. To test how much that matters, the
        imputed values after baseline are changed in each arm alone, and then in every arm, on top
        of any shift or scale that the analysis has. Standard errors are by Rubin's rules.

        Args:
            wtp: The willingness to pay per unit of effect. By default the analysis's own, if it has
                just one.
            outcome: What to change: "utility", "qaly" (for totals) or "cost". By default the health
                outcome if the effect is QALYs, and otherwise the cost.
            by: "shift" adds each of the `values`, and "scale" multiplies by it. By default costs
                are scaled and health is shifted.
            values: The shifts or factors to try. By default, utilities fall by up to 0.5, and costs
                rise to double.

        Returns:
            A `TippingPoint`. Its `turning_points()` says where the best arm changes, and its
            `tidy()` and `plot()` give the net benefit at each value.

        Raises:
            DataError: If nothing was imputed, there is not exactly one `wtp`, or the analysis
                counts no such outcome after baseline.

        Leurent et al. (2018), PharmacoEconomics 36:889.
        """
        analysis, prices = self._imputed("tipping_point"), self._stated_thresholds(wtp)
        if len(prices) > 1:
            raise DataError(f"A tipping point is for one willingness to pay, as wtp={prices[0]:g}.")
        if outcome is None:
            panel, of_health = self._trial.data.panel, self._trial.settings.effect == "qaly"
            outcome = panel.series[-1].kind if panel is not None and of_health else "cost"
        by = ("scale" if outcome == "cost" else "shift") if by is None else by
        given = {"wtp": float(prices[0]), "per": self._per, "outcome": outcome, "by": by}
        return find_tipping_point(
            analysis, self._differences(), given | {"level": self.level}, values
        )


def cost_effectiveness(
    data: CostData,
    horizon: float | None = None,
    *,
    comparator: object,
    effect: str = LIFE,
    effect_unit: str | None = None,
    wtp: ArrayLike | None = None,
    method: str | None = None,
    discount: float = 0.0,
    effect_discount: float | None = None,
    compounding: str = "continuous",
    level: float = 0.95,
    variance: str | None = None,
    cluster: str | None = None,
    intervals: int | Sequence[float] | None = None,
    totals: str | None = None,
    convention: str = "standard",
    discount_step: int = 90,
    censoring: CensoringModel | None = None,
    adjust: str | Mapping[str, str] | None = None,
    model: str | Mapping[str, str] | None = None,
    propensity: str | None = None,
    weights: str | None = None,
    subgroup: str | Mapping[str, Any] | None = None,
    missing: Missing = None,
) -> TrialEffectiveness:
    """Compare each arm with a comparator in cost and effect: from records, visits or totals.

    Each arm's mean cost and mean effect up to the horizon are estimated as in `mean_cost`. The
    incremental cost-effectiveness ratio (ICER) is the difference in cost over the difference in
    effect, and its confidence set is Fieller's.

    Within each arm, censoring must be independent of survival and of costs, given any covariates of
    the `censoring` model. If the arms were not randomised, a difference is the treatment's only if
    `adjust` or `propensity` holds every confounder.

    Args:
        data: The subjects, with their costs and their arm. There must be two arms or more.
        horizon: The time up to which costs and effects count, in the data's unit. For visits it is
            by default the last one, and totals need none.
        comparator: The arm that the others are compared with.
        effect: "life" (the mean lifetime up to the horizon), "survival" (the probability at the
            horizon) or "qaly". Visits and totals that have QALYs give "qaly" by default.
        effect_unit: For "life", the unit of the effect, and so of the ICER and of `wtp`. It is the
            data's unit unless you say "years".
        wtp: One or more values of willingness to pay, in money per unit of effect. The summary
            shows them, and the result's methods use them by default.
        method: The estimator of mean cost, as in `mean_cost`. By default Zhao-Tian for dated costs,
            and otherwise Bang-Tsiatis.
        discount: The annual discount rate, such as 0.035, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous", "annual" or "stepped", as in `mean_cost`.
        level: The confidence level of the intervals, between 0 and 1.
        variance, intervals, totals, convention, discount_step: As in `mean_cost`.
        cluster: A column that groups subjects whose outcomes may be correlated, such as the
            hospital.
        censoring: A `CensoringModel`, if censoring depends on covariates. It is fitted in each arm.
        adjust: Covariates known at the start, as in "age + baseline_utility"; or a formula each for
            "cost" and "effect". The arm is added, and "age * arm" lets a slope differ by arm. Each
            arm's mean is its average prediction over all subjects.
        model: The regression for `adjust`: "linear" (the default), "gamma", "poisson", "two_part"
            or "logistic"; or a dictionary with one each for "cost" and "effect".
        propensity: Covariates that predict the arm. Alone they give inverse weighting, and with
            `adjust` a doubly robust estimate. See `balance()` and `plot_overlap()`.
        weights: A column of survey weights.
        subgroup: Analyse only these subjects: {"sex": "female"}; a list of levels, as in {"site":
            [1, 2]}; a range, as in {"age": (40, 65)}, which is from 40 and below 65, with None for
            no end; or text such as "age >= 65 and sex == female".
        missing: What to do if answers at visits, totals or covariates are missing: an `Imputation`,
            data that were `Imputed` elsewhere, or "complete_case". Without it they are refused.

    Returns:
        A `TrialEffectiveness`. Its `tidy()` has the means, their differences and the ICERs.
        `icers`, `net_benefit`, `acceptability`, `frontier` and `evpi` give the tables for a
        decision, and it can `plot`, `bootstrap` and `report`.

    Raises:
        DataError: If the data have one arm, or costs and no effect; `comparator` is not an arm; the
            horizon is lacking or is beyond an arm's follow-up; values are missing and `missing` is
            not given; or an option does not suit the data or another option.
        ConvergenceError: If a model of the outcomes, the arm or the censoring cannot be fitted.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> result = jc.cost_effectiveness(trial, 1461, comparator="standard", effect="qaly")
    >>> result.icers()[["group", "label", "shape"]]
                 group                        label     shape
    0  new vs standard  more effective, more costly  interval

    Fieller (1954), JRSS B 16:175; Zhao and Tian (2001), Biometrics 57:1002.
    """
    given, trial = Options.of(cost_effectiveness, locals()), costs_of(data).named_as(comparator)
    settings = cost_settings(trial, given, holes=True)
    if settings.effect == NO_EFFECT:
        raise DataError(
            "These data hold only costs. Give them utility= or qaly=, or use mean_cost."
        )
    require_comparison(trial.labels)
    position, values = trial.find_comparator(comparator), wtp_values(wtp)
    question = read_adjustment(adjust, model, propensity, weights, subgroup, censoring)
    fit = fit_trial(data, trial, settings, given, question)
    kind = partial(TrialEffectiveness, _trial=fit.trial, _question=question, _answer=fit.answer)
    return decide(
        kind, fit.estimates, fit.warnings, fit.method, fit.arms, position, values, effect_unit
    )
