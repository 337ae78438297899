"""The arguments that adjust a comparison, read into a question that a trial can answer."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from jaxcost import arguments
from jaxcost.analyses.costs.adjustment.censored import check_method
from jaxcost.analyses.costs.adjustment.covariates import subjects_of
from jaxcost.analyses.costs.adjustment.models import Models, Outcome
from jaxcost.analyses.costs.adjustment.planning import make_plan
from jaxcost.analyses.costs.adjustment.subsets import members_of, read_subgroup
from jaxcost.analyses.costs.questions import Plan
from jaxcost.analyses.weighting.censoring import read_censoring
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.settings import CostSettings
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.data.formula import formula_columns
from jaxcost.errors import DataError, naming
from jaxcost.kernels.adjustment.outcomes import MODELS
from jaxcost.tables.columns import Flags, Floats

_OUTCOMES = ("cost", "effect")


@dataclass(frozen=True)
class Adjustment(Models):
    """A `Question`, whose estimates run arm by arm: cost, then effect."""

    given: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The arguments as they came."""

    def options(self) -> dict[str, Any]:
        """For a result's `settings`."""
        return dict(self.given)

    def settings_for(self, data: Costs, settings: CostSettings) -> CostSettings:
        """The settings as these models apply them. Those that they cannot apply are refused."""
        check_method(data, settings, self)
        # These are never imputed. Models of censoring are fitted by subgroup, and only once.
        fixed = [self.weights] if self.weights else []
        if data.panel is None:
            fixed += [condition.column for condition in (*self.subgroup, *self.split)]
            fixed += self.censoring.columns if self.censoring else ()
        for name in fixed:
            subject_column(data, name)
        if self.censoring is None:
            return settings
        return replace(settings, censoring=self.censoring.title)

    def members(self, data: Costs) -> Flags:
        """[subject] Who is analysed: those in the subgroup whose weight is above zero."""
        subjects = subjects_of(data, self)
        return members_of(self.subgroup, subjects.frame) & (subjects.survey > 0)

    def plan(self, data: Costs, settings: CostSettings, totals: Floats | None) -> Plan:
        """Its checked estimator. `totals` are [subject, total], or None for censored costs."""
        return make_plan(self, data, self.settings_for(data, settings), totals)


def _for_each(name: str, given: object) -> dict[str, Any]:
    """One value for both outcomes, or each one's own."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(_OUTCOMES, given)
    for key in given:
        arguments.choice(f"A key of {name}", key, _OUTCOMES)
    return {key: given.get(key) for key in _OUTCOMES}


def _formula(name: str, given: object) -> str:
    if not isinstance(given, str) or not given.strip():
        raise DataError(f"{name} lists covariates as text, as in 'age + sex', not as {given!r}.")
    with naming(name):
        formula_columns(given)
    return given.strip()


def read_adjustment(
    adjust: object = None,
    model: object = None,
    propensity: object = None,
    weights: object = None,
    subgroup: object = None,
    censoring: object = None,
) -> Adjustment:
    """Check the arguments that `cost_effectiveness` documents, as far as can be without data."""
    formulas, models = _for_each("adjust", adjust), _for_each("model", model)
    cost, effect = (
        None
        if formulas[x] is None and models[x] is None
        else Outcome(
            "1" if formulas[x] is None else _formula("adjust", formulas[x]),
            "linear" if models[x] is None else arguments.choice("model", models[x], MODELS),
        )
        for x in _OUTCOMES
    )
    if weights is not None and not (isinstance(weights, str) and weights):
        raise DataError("weights must be the name of a column of survey weights.")
    given = {"adjust": adjust, "model": model, "propensity": propensity, "weights": weights}
    return Adjustment(
        cost,
        effect,
        None if propensity is None else _formula("propensity", propensity),
        weights,
        read_subgroup(subgroup),
        None if censoring is None else read_censoring(censoring),
        given=deepcopy(given | {"subgroup": subgroup}),
    )
