"""The options of a cost regression, checked against each other and against the kind of data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.costs.estimation.arm_means import check_costs
from jaxcost.analyses.regression.fitting import CostFitting, fit_rows
from jaxcost.analyses.weighting.censoring import fit_censoring, read_censoring
from jaxcost.analyses.weighting.weight_checks import judge_weights
from jaxcost.arguments import Options
from jaxcost.data.costs import regression_rows
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.horizon_checks import within_paths
from jaxcost.data.costs.regression_rows import CostRows
from jaxcost.data.costs.settings import UNUSED, CostSettings, cost_settings
from jaxcost.data.formula import formula_columns
from jaxcost.data.multistate.container import StateData, notes_of, paths_of
from jaxcost.errors import DataError, warn
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.models.populations import Population
from jaxcost.kernels.numerics.lbfgs import SOLVERS
from jaxcost.kernels.regression.estimator import CostModel
from jaxcost.kernels.regression.scales import AMOUNTS
from jaxcost.tables.columns import show, some
from jaxcost.tables.later import later_columns
from jaxcost.tables.options import Roles
from jaxcost.tables.reader import Intake

_TITLES = {
    "linear": "least squares",
    "log": "least squares of log cost",
    "gamma": "gamma GLM with a log link",
    "poisson": "Poisson GLM with a log link",
    "two_part": "logistic for any cost, and a gamma GLM for its amount",
    "two_part_log": "logistic for any cost, and least squares of its logarithm",
}


class Prepared(NamedTuple):
    """A fit, with all that is said of it."""

    fit: CostFitting
    data: Any
    options: Options
    settings: CostSettings | None
    follow_up: pd.DataFrame | None
    weights: pd.DataFrame
    weight_summary: pd.DataFrame
    title: str
    quantity: str
    lines: list[str]
    warnings: tuple[str, ...]
    like: Estimates | None = None
    """Estimates whose level and bootstrap a present value follows."""

    def population(self) -> Population:
        """The subjects, by which to join this fit to others."""
        followed = self.fit.rows.followed
        ids, ends = followed.frame.index, None if followed.whole is None else followed.whole[0]
        anonymous = self.fit.rows.kind == "plain" and self.options.id is None
        return Population(
            None if anonymous else ids, len(ids), self.fit.clusters, ends, self.fit.plan
        )


_OF_SUBJECTS = (
    "intervals pooled outcome wtp effect effect_unit discount effect_discount compounding totals"
)


def _model(options: Options) -> tuple[CostModel, str]:
    amount, title = AMOUNTS[options.choice("model", AMOUNTS)], _TITLES[options.model]
    formula_columns(options.random)
    options.choice("solver", SOLVERS)
    two_part = options.model.startswith("two_part")
    if amount != "log":
        options.refuse("retransform", f"to model={options.model!r}")
    how = options.choice("retransform", ("smearing", "lognormal"), "smearing")
    title += f", {how} retransformation" if amount == "log" else ""
    by_interval = options.intervals is not None and not options.pooled
    if options.model not in ("linear", "log") or by_interval:
        options.refuse("repeated random_by", "but to one linear or log model")
    free = options.repeated == "unstructured"
    terms = "intercept" + ("" if options.random.strip() == "1" else f" and {options.random}")
    if options.random_by is not None:
        options.refuse("repeated", "with random_by=")
        title += f"; random {terms} by {options.random_by}, {'REML' if options.reml else 'ML'}"
    else:
        also = " variance" if options.variance == "model" else ""
        options.refuse(f"reml weighting{also}", "without random_by=")
    if free:
        options.refuse("model random", "to repeated='unstructured'")
        title += "; an unstructured covariance by subject, feasible GLS"
    elif options.repeated:
        title += f"; a random {terms} by subject, feasible GLS"
    elif options.random_by is None:
        options.refuse("random", "without random_by= or repeated=True")
    precision = options.choice("weighting", ("scaled", "precision")) == "precision"
    repeated, restricted = bool(options.repeated), bool(options.reml)
    model = CostModel(amount, two_part, how == "smearing", repeated, restricted, precision)
    return replace(model, unstructured=free), title


def _mix(options: Options) -> tuple[dict[str, float], str]:
    """What the outcome is made of, and its name."""
    outcome = options.choice("outcome", ("cost", "effect", "net_benefit"))
    if outcome != "net_benefit":
        options.refuse("wtp", f"to outcome={outcome!r}")
        return {outcome: 1.0}, outcome
    if options.wtp is None or options.model != "linear":
        raise DataError("Net benefit needs a willingness to pay, wtp=, and model='linear'.")
    wtp = float(arguments.non_negative_values("wtp", arguments.number("wtp", options.wtp))[0])
    return {"cost": -1.0, "effect": wtp}, f"net benefit at {wtp:,.10g} per unit of effect"


def _of_subjects(data: Costs, options: Options) -> tuple[CostRows, Any, str, list[str]]:
    options.refuse("cost transitions states id", "to CostData")
    if options.intervals is None:
        options.refuse("pooled repeated", "without intervals=")
    method = "bt" if options.intervals is None else "partitioned"
    if options.intervals is not None and not data.has_history:
        raise DataError("intervals needs dated costs, but the data have no start or stop.")
    if options.outcome == "cost" and options.effect == "life":  # No effect is analysed.
        options = options.but(effect="life" if data.panel is None else UNUSED)
    settings = cost_settings(data, options.but(method=method, variance=None, cluster=None))
    checked, (mix, quantity) = check_costs(data, settings), _mix(options)
    rows = regression_rows.subject_rows(data, checked.settings, mix, options.pooled)
    lines = []
    if "effect" in mix:
        unit = f", in {settings.effect_unit}" if settings.effect_unit else ""
        lines.append(f"Effect: {settings.effect}{unit}")
    if settings.intervals is not None:
        how = "pooled" if options.pooled else "fitted apart"
        lines.append(f"Intervals: {len(settings.intervals)}, {how}")
    if settings.discount or settings.effect_discount:
        costs, effects = 100 * settings.discount, 100 * settings.effect_discount
        lines.append(f"Discounting: costs {costs:g}% a year, effects {effects:g}%")
    return rows, checked, quantity, lines


def _named(options: Options) -> list[Any]:
    """The columns that the options name."""
    named = [*formula_columns(options.formula), *formula_columns(options.random)]
    named += read_censoring(options.censoring).columns
    return [*named, options.cost, options.random_by, options.cluster]


def prepare_regression(data: Any, options: Options) -> Prepared:
    """Check, build the rows, and fit."""
    (model, title), checked = _model(options), None
    lines: list[str] = []
    notes: tuple[str, ...] = ()
    horizon = np.inf
    if isinstance(data, StateData) and options.horizon is None:
        raise DataError("Give the time up to which costs count, as horizon=.")
    if isinstance(data, CostData):
        if options.cluster is None:
            options = options.but(cluster=costs_of(data).cluster)
        rows, checked, quantity, lines = _of_subjects(
            costs_of(data).with_columns(_named(options)), options
        )
        notes, horizon = checked.warnings, checked.settings.horizon
    elif options.cost is None:
        raise DataError("Name the column of costs, as cost=; or give the data as a CostData.")
    elif isinstance(data, StateData):
        options.refuse(f"{_OF_SUBJECTS} id", "to StateData")
        paths = paths_of(data).with_columns(_named(options))
        horizon, rounded = within_paths(paths, arguments.positive("horizon", options.horizon))
        rows = regression_rows.path_rows(
            paths, horizon, options.cost, options.transitions, options.states
        )
        if rows.kind == "sojourn":
            options.refuse("repeated random_by", "to rates of cost in states")
        what = "cost of" if rows.kind == "transition" else "cost per unit of time in"
        quantity, notes = f"{what} {some(rows.covers)}", notes_of(data) + rounded
        if not paths.per_patient:
            notes += regression_rows.warn_of_totals(paths.frame, options.cost, paths.subject)
    else:
        options.refuse(f"{_OF_SUBJECTS} horizon censoring transitions states", "to a plain table")
        named = formula_columns(options.formula) + formula_columns(options.random)
        labels = [name for name in (options.random_by, options.cluster) if name not in named]
        intake = Intake()
        roles = Roles(options.id, labels, [options.cost], covariates=named, amounts=[options.cost])
        frame = intake.read(data, roles)
        notes = intake.notes
        rows, quantity = regression_rows.plain_rows(frame, options.cost, options.id), "cost"
        rows = rows._replace(source=later_columns(intake))
        if options.id is not None:
            notes += regression_rows.warn_of_totals(rows.frame, options.cost, rows.subject)
    if np.isfinite(horizon):
        lines.insert(0, f"Horizon: {show(horizon)} {data.time_unit or ''}".strip())

    censoring = fit_censoring(rows.followed, read_censoring(options.censoring))
    if censoring.fits and options.variance == "model":
        raise DataError("Model-based errors ignore the censoring weights. Use variance='robust'.")
    weights = censoring.table()
    summary, cautions = judge_weights(weights)
    if censoring.fits and model.precision:
        message = (
            "Censoring weights taken as precisions inflate the residual variance, and so a "
            "log-normal mean. weighting='scaled' does not."
        )
        cautions += (warn(message),)
    if isinstance(options.repeated, str) and model.repeated and not model.unstructured:
        message = f"repeated={options.repeated!r} is taken as True. Did you mean 'unstructured'?"
        cautions += (warn(message),)
    fit = fit_rows(rows, censoring, model, options)
    settings, follow_up = (None, None) if checked is None else (checked.settings, checked.follow_up)
    notes += cautions + fit.warnings
    return Prepared(
        fit, data, options, settings, follow_up, weights, summary, title, quantity, lines, notes
    )
