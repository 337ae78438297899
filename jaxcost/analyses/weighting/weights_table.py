"""The weights that a censoring model gives, for checking it."""

import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.weighting.censoring import CensoringModel, fit_censoring, read_censoring
from jaxcost.analyses.weighting.weight_checks import judge_weights
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.followed_subjects import follow_costs, follow_paths
from jaxcost.data.costs.horizon_checks import within_arms, within_paths
from jaxcost.data.multistate.container import StateData, paths_of
from jaxcost.errors import DataError


def censoring_weights(
    data: CostData | StateData, horizon: float, censoring: CensoringModel | None = None
) -> pd.DataFrame:
    """The weights that a censoring model gives, by id, for checking it.

    The columns are the arm's `group`; the `time` at which follow-up ends, or the horizon; whether
    it is `complete`; the `probability` of being uncensored until then; and the `weight`, which is
    its inverse for the complete and 0 for the others. Weights should sum to about the number of
    subjects. Extreme ones get a warning.

    >>> import jaxcost as jc
    >>> weights = censoring_weights(jc.simulate.trial_data(seed=0), horizon=1461)
    >>> round(float(weights["weight"].mean()), 6)
    1.0
    """
    horizon = arguments.positive("horizon", horizon)
    if not isinstance(data, CostData | StateData):
        raise DataError(f"data must be a CostData or a StateData, not {type(data).__name__}.")
    model = read_censoring(censoring)
    if isinstance(data, CostData):
        costs = costs_of(data).with_columns(model.columns)
        if costs.panel is not None:
            raise DataError("Totals and visits are not censored. data.missing() shows their holes.")
        followed = follow_costs(costs, within_arms(costs.arms, horizon)[0])
    else:
        paths = paths_of(data).with_columns(model.columns)
        followed = follow_paths(paths, within_paths(paths, horizon)[0])
    table = fit_censoring(followed, model).table()
    judge_weights(table)
    return table
