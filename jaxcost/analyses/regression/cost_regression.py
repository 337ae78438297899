"""What does this kind of patient cost? The call that fits a cost regression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxcost import arguments
from jaxcost.analyses.regression import assumptions
from jaxcost.analyses.regression.preparation import prepare_regression
from jaxcost.analyses.regression.result import CostRegression
from jaxcost.analyses.regression.terms import reported_terms
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.weighting.censoring import CensoringModel, read_censoring
from jaxcost.arguments import Options
from jaxcost.compiling import ONE_PASS, quick_up_to
from jaxcost.data.costs.container import CostData
from jaxcost.data.costs.settings import LIFE
from jaxcost.data.multistate.container import StateData
from jaxcost.errors import warn
from jaxcost.tables.options import Table


@keeps_options
def cost_regression(
    data: CostData | StateData | Table,
    formula: str = "1",
    horizon: float | None = None,
    *,
    model: str = "linear",
    retransform: str | None = None,
    censoring: CensoringModel | None = None,
    intervals: int | Sequence[float] | None = None,
    pooled: bool = False,
    outcome: str = "cost",
    wtp: float | None = None,
    effect: str = LIFE,
    effect_unit: str | None = None,
    discount: float = 0.0,
    effect_discount: float | None = None,
    compounding: str = "continuous",
    totals: str | None = None,
    cost: str | None = None,
    transitions: Any = None,
    states: Any = None,
    id: str | None = None,
    repeated: bool | str = False,
    random_by: str | None = None,
    random: str = "1",
    reml: bool = True,
    weighting: str = "scaled",
    cluster: str | None = None,
    variance: str = "robust",
    level: float = 0.95,
    solver: str = "newton",
) -> CostRegression:
    """A regression of cost on covariates, which allows for censoring.

    It estimates how the mean cost depends on the covariates. Each complete cost is weighted by the
    inverse of its chance of being seen, so that it stands for the censored ones too. Censoring must
    be independent of survival and of costs, given any covariates of the `censoring` model. The
    outcome may also be the effect, or the net benefit.

    Args:
        data: `CostData`, for each subject's cost up to the horizon; `StateData`, for the costs of
            transitions or sojourns; or a table of uncensored costs.
        formula: The covariates, and any `offset()`, which is added to the linear predictor. `time`
            is when the cost is complete, as in "trt + time + I(time**2)".
        horizon: The time up to which costs count, in the data's unit. For visits it is by default
            the last one. Totals and a plain table need none.
        model: "linear"; "log", of log cost; "gamma" or "poisson", with a log link; or "two_part", a
            logistic model of any cost and a gamma one of its amount ("two_part_log" for a log one).
        retransform: How a log model's predictions become means: "smearing", the default, which
            multiplies by the mean of the exponentiated residuals; or "lognormal", which takes the
            residuals as normal.
        censoring: A `CensoringModel`. By default Kaplan-Meier, in each arm.
        intervals: The number of equal intervals, or the times that divide them. Each then has its
            own regression, which uses the part of a censored subject's cost that is complete.
        pooled: Fit one regression to all intervals. The formula may use `interval`, its number, and
            `time`, its end.
        outcome: What to regress: "cost", "effect" or "net_benefit".
        wtp: For "net_benefit", one willingness to pay per unit of effect. The model must be linear.
        effect, effect_unit, totals: As in `mean_cost`.
        discount: The annual discount rate, such as 0.035, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous", "annual" or "stepped", as in `mean_cost`.
        cost: For `StateData` or a table, the column of costs.
        transitions, states: For `StateData`, the transitions whose costs to use, by default all; or
            the states (True for all) whose rate of cost per unit of time to model. The formula may
            use `state`, and for transitions `to` and `transition`.
        id: For a table, the column that joins a subject's rows.
        repeated: Give a subject's rows a shared random intercept, and slopes in `random`, by
            weighted feasible GLS; or with "unstructured", in a linear model, any covariance.
        random_by, random: The column of groups such as hospitals, and the terms that vary between
            them beside the intercept, with an unstructured covariance.
        reml: Whether those are estimated by restricted or by full maximum likelihood.
        weighting: With groups, censoring weights are "scaled" to each group's effective size, and
            are left out of the variances if the formula holds `time`. "precision" follows SAS's
            PROC MIXED, and inflates the residual variance.
        cluster: A column that groups subjects, for the errors and the bootstrap. By default
            `random_by`.
        variance: "robust"; or for the coefficients, "known_weights", which leaves out the
            estimation of the censoring weights, or with groups and no censoring, "model".
        level: The confidence level of the intervals, between 0 and 1.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.

    Returns:
        A `CostRegression`. Its `tidy()` has the coefficients, `predict` and `average` give mean
        costs, and `cost_effectiveness` compares the arms. It can `plot`, `bootstrap` and `report`.

    Raises:
        DataError: If the formula names an unknown column or one with missing values; there are too
            few complete costs for its terms; the costs do not suit the model, as zeros do not suit
            "log"; the horizon is lacking or is beyond follow-up; or an option does not apply to
            these data or this model.
        ConvergenceError: If the model, its random effects or the censoring model cannot be fitted.

    >>> import jaxcost as jc
    >>> fit = cost_regression(jc.simulate.trial_data(seed=0), "arm", horizon=1461)
    >>> fit.tidy()["term"].tolist()
    ['Intercept', 'arm[T.new]']

    Lin (2000), Biostatistics 1:35; Sirbu (2004), PhD thesis, Michigan State University.
    """
    censoring = None if censoring is None else read_censoring(censoring)
    variance = arguments.variance(variance, ("robust", "model", "known_weights"))
    options = Options.of(cost_regression, locals())
    # Only random effects by group pass over their arrays often enough to repay the optimiser.
    with quick_up_to(ONE_PASS if random_by is None else 0):
        prepared = prepare_regression(data, options)
        keys, estimates = reported_terms(prepared.fit, level, variance == "known_weights")
    notes = prepared.warnings
    if assumptions.needs_weights(prepared.fit):
        notes += assumptions.warn_of_censoring(prepared.fit, censoring)
    notes += assumptions.warn_of_retransformation(prepared.fit)
    if variance == "model" and prepared.fit.likelihoods is not None:
        size, analytic = len(prepared.fit.fixed.names), estimates.analytic.copy()
        analytic[:size], analytic[:, :size] = 0, 0
        analytic[:size, :size] = prepared.fit.likelihoods.covariance
        estimates = replace(estimates, analytic=analytic)
    alone = repeated and (z := prepared.fit.arrays.z) is not None and z.shape[1] == 1
    if alone and not 0 < (icc := estimates.values[keys["term"] == "icc"][-1]) < 0.9989:
        where = "zero, so the fit is least squares" if icc == 0 else "all of the variance"
        notes += (
            warn(
                f"The variance of 'Intercept' between subjects is on its boundary: it is {where}."
            ),
        )
    return CostRegression(estimates, notes, prepared, keys)
