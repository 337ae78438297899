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
    """The inverse probability of censoring weights that a model gives, for checking it.

    A subject is complete if they died or were followed to the horizon. Each complete subject is
    weighted to stand also for those like them who were censored. The weights should sum to about
    the number of subjects. Extreme ones get a warning.

    Args:
        data: A `CostData` with follow-up, or a `StateData`.
        horizon: The time up to which follow-up counts, in the data's unit.
        censoring: The `CensoringModel`. By default Kaplan-Meier, in each arm.

    Returns:
        A table with a row for each subject, by id.

        - `group`: the subject's arm.
        - `time`: the end of their follow-up, or the horizon if that is earlier.
        - `complete`: whether they died or reached the horizon.
        - `probability`: their chance of being uncensored until that time.
        - `weight`: its inverse for the complete, and 0 for the others.

    Raises:
        DataError: If the data are totals or visits, which are not censored; or if follow-up in some
            arm or stratum ends in censoring before the horizon, under Kaplan-Meier or Cox.
        ConvergenceError: If the model cannot be fitted.

    >>> import jaxcost as jc
    >>> weights = censoring_weights(jc.simulate.trial_data(seed=0), horizon=1461)
    >>> round(float(weights["weight"].mean()), 6)
    1.0

    Sirbu (2004), PhD thesis, Michigan State University, §2.4.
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
