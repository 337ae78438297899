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

        The imputed values after baseline are changed in each arm alone, and then in every arm, on
        top of any shift or scale that the analysis has. Errors are Rubin's.

        Args:
            wtp: The willingness to pay. By default the analysis's own, if it has just one.
            outcome: "utility", "qaly" (for totals) or "cost". By default the health outcome.
            by: "shift" adds each of the `values`, and "scale" multiplies by it. By default costs
                are scaled and health is shifted.
            values: By default, utilities fall by up to 0.5, and costs rise to double.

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

    ICER = (cost − comparator's cost) / (effect − comparator's effect), with Fieller's set.

    Args:
        comparator: The arm that the others are compared with.
        effect: "life", "survival" or "qaly". Visits and totals give "qaly" by default.
        effect_unit: For "life", the unit of the effect, and so of the ICER and of `wtp`. It is the
            data's unit unless you say "years".
        wtp: Values of willingness to pay per unit of effect, for the summary.
        adjust: Covariates known at the start, as in "age + baseline_utility"; or a formula each
            for "cost" and "effect". The arm is added, and "age * arm" lets a slope differ by arm.
            Each arm's mean is its average prediction over all subjects.
        model: "linear" (the default), "gamma", "poisson", "two_part" or "logistic"; or one each
            for "cost" and "effect".
        propensity: Covariates that predict the arm. Alone they give inverse weighting, and with
            `adjust` a doubly robust estimate. See `balance()` and `plot_overlap()`.
        weights: A column of survey weights.
        subgroup: Analyse only these subjects: {"sex": "female"}; a list of levels, as in
            {"site": [1, 2]}; a range, as in {"age": (40, 65)}, which is from 40 and below 65, with
            None for no end; or text such as "age >= 65 and sex == female".

    The other arguments are those of `mean_cost`.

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
