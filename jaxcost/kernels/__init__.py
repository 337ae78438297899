"""Estimators as pure functions of arrays and one weight per subject.

`jit`, `vmap` and `grad` work on all of them. They follow the dtype of their inputs and check
nothing: the front door does that.
"""

from jaxcost.kernels.accrual import Records
from jaxcost.kernels.arithmetic import safe_divide
from jaxcost.kernels.bands import band_critical, gaussian_draws, ratio_criticals, ratio_se
from jaxcost.kernels.cost_curves import cost_curves, curve_influence, curve_sample
from jaxcost.kernels.costs import (
    CostSample,
    available,
    bang_tsiatis,
    complete_case,
    cook_lawless,
    cost_sample,
    weighted_means,
    zhao_tian,
)
from jaxcost.kernels.cox_sorted import fit_cox
from jaxcost.kernels.gaps import gap_cost, gap_sample
from jaxcost.kernels.paths import Paths
from jaxcost.kernels.platforms import laid_out_for
from jaxcost.kernels.ratio import SHAPES, RatioSet, fieller
from jaxcost.kernels.survival import censoring, follow_up, inverse_weights, kaplan_meier

__all__ = [
    "SHAPES",
    "CostSample",
    "Paths",
    "RatioSet",
    "Records",
    "available",
    "band_critical",
    "bang_tsiatis",
    "censoring",
    "complete_case",
    "cook_lawless",
    "cost_curves",
    "cost_sample",
    "curve_influence",
    "curve_sample",
    "fieller",
    "fit_cox",
    "follow_up",
    "gap_cost",
    "gap_sample",
    "gaussian_draws",
    "inverse_weights",
    "kaplan_meier",
    "laid_out_for",
    "ratio_criticals",
    "ratio_se",
    "safe_divide",
    "weighted_means",
    "zhao_tian",
]
