"""How is quality-adjusted lifetime distributed, with no model of the transitions?"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.multistate import description
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.predictions import points
from jaxcost.analyses.multistate.values.utilities import Utilities
from jaxcost.analyses.multistate.weighted_qal_checks import identified, warn_of_thin_tail
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import joined
from jaxcost.analyses.results.wording import duration
from jaxcost.compiling import program
from jaxcost.data.cluster_checks import judge_adjusted_clusters
from jaxcost.data.costs.horizon_checks import within_paths
from jaxcost.data.multistate import qal_arrays
from jaxcost.data.multistate.container import StateData, notes_of, paths_of
from jaxcost.errors import DataError, warn
from jaxcost.inference.chains import chained, derivatives_at, pull_back_of
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import Sample, bucket, design, evaluate
from jaxcost.kernels.multistate import weighted_qal as kernel
from jaxcost.kernels.multistate.predictions.accrual import Accrual
from jaxcost.tables.columns import Floats, count, show, some

_METHODS = {
    "zt": "Zhao and Tsiatis (1999), improved",
    "zt_simple": "Zhao and Tsiatis (1997), simple weights",
    "lsy": "Lin, Sun and Ying (1999)",
    "ww": "Wang and Wells (1998)",
    "naive": "naive Kaplan-Meier, which is BIASED",
}
_IN_WORDS = {
    "zt": "the improved weighted estimator of Zhao and Tsiatis (1999)",
    "zt_simple": "the simple weighted estimator of Zhao and Tsiatis (1997)",
    "lsy": "the method of Lin, Sun and Ying (1999)",
    "ww": "the method of Wang and Wells (1998)",
    "naive": "Kaplan-Meier on the quality-adjusted time that was seen, which is biased",
}

_zhao_tsiatis = program(kernel.zhao_tsiatis)


@keeps_options
def weighted_qal_survival(
    paths: StateData,
    q: ArrayLike,
    utilities: Any,
    *,
    method: str = "zt",
    horizon: float | None = None,
    variance: str = "influence",
    cluster: str | None = None,
    level: float = 0.95,
) -> StateCurve:
    """The probability that quality-adjusted lifetime (QAL) exceeds each q, with no model.

    Those who are seen for long enough are weighted by one over their chance of being uncensored.
    Stays in the states may depend on each other in any way, but censoring must be independent of
    the whole path, and every transition's time must be known. The estimates need not fall steadily
    with q.

    Args:
        paths: The patients' paths, as `StateData`.
        q: The quality-adjusted lifetimes, in the data's unit of time.
        utilities: A dictionary from each living state to its utility: a number, or, except for
            "lsy" and "ww", a function of the time since the start.
        method: "zt" for Zhao and Tsiatis (1999), or "zt_simple" for their 1997 estimate. For one
            illness before death, also "lsy" (Lin, Sun and Ying) and "ww" (Wang and Wells). "naive"
            is Kaplan-Meier on the QAL seen, which is biased, and is for comparison only.
        horizon: The time after which QAL is not counted, in the data's unit. By default there is
            none.
        variance: "influence", or for Zhao and Tsiatis's estimates their own "formula".
        cluster: The column of a group of subjects, for the errors and the bootstrap.
        level: The confidence level.

    Returns:
        A `StateCurve`. Its `tidy()` has a row for each `q`, with `estimate`, `se`, `lower`, `upper`
        and `identified`. The last is false where follow-up is too short for that q.

    Raises:
        DataError: If a state has no utility, a q or a utility is negative, or a transition's time
            is unknown. Also if "lsy" or "ww" is given other paths than one illness before death, a
            horizon or a utility function; or if the "formula" variance is asked with clusters or
            another method, or is negative.

    >>> from jaxcost.datasets import stanford_paths
    >>> utilities = {"waiting": 0.3, "transplanted": 0.8}
    >>> weighted_qal_survival(stanford_paths(), [80], utilities).tidy()["estimate"].round(3).item()
    0.441

    Zhao and Tsiatis (1997, 1999); Lin, Sun and Ying (1999); Wang and Wells (1998); Pradhan (2009).
    """
    rows = paths_of(paths)
    states = rows.transitions()[0]
    method, at = arguments.choice("method", method, _METHODS), points("q", q)
    formula = arguments.variance(variance, ("influence", "formula")) == "formula"
    if formula and (not method.startswith("zt") or cluster is not None):
        raise DataError(
            "variance='formula' is for the methods 'zt' and 'zt_simple', without clusters."
        )
    given = Utilities(states, utilities)
    limit = np.inf if horizon is None else arguments.positive("horizon", horizon)
    limit, rounded = within_paths(rows, limit)
    pace, cautions = given.table(min(limit, float(np.nanmax(rows.stop))))
    seen, slots = qal_arrays.see(rows, pace, limit), bucket(len(rows.ids))
    sample: Any
    if method.startswith("zt"):
        sample = qal_arrays.qal_sample(seen, slots)
    elif method == "naive":
        sample = qal_arrays.lifetimes(seen.total, seen.complete, slots)
    elif horizon is not None:
        raise DataError(f"method={method!r} takes no horizon. Use 'zt'.")
    elif isinstance(pace, Accrual):
        raise DataError(f"method={method!r} takes no utility that changes with time. Use 'zt'.")
    else:
        sample = qal_arrays.two_sojourns(rows, states, pace, slots, method == "ww")
    codes, notes = rows.clusters(cluster)
    if codes is not None and not notes:
        notes = judge_adjusted_clusters(codes, str(cluster), rows.subject, {})
    plan = design(len(rows.ids), slots, None, codes, rows.unit_labels(cluster))
    stage = Sample(kernel.own_weights, (np.zeros(0), None), plan)
    read = kernel.WeightedSurvival(method)
    values, _, scores = derivatives_at(
        pull_back_of(stage, len(at)), evaluate(stage), read, at, sample
    )
    scores[:, np.linalg.norm(scores, axis=0) < 1e-12] = 0
    values = np.where(np.abs(values - np.rint(values)) < 1e-12, np.abs(np.rint(values)), values)
    covariance: Floats = covariance_of(scores)
    if formula:
        covariance = _with_formula(covariance, sample, (plan.size > 0).astype(float), at, method)
    curves = Curves.of(chained(stage, read, at, sample), values, "log-log", level)
    pairs, se = sample if method == "ww" else None, np.sqrt(np.diag(covariance))
    within, beyond = identified(seen, pairs, method == "naive", at, values, se)
    if method != "naive":
        fastest = (pace.rates if isinstance(pace, Accrual) else pace).max()
        beyond += warn_of_thin_tail(seen, at[within & (at / limit < fastest)])
    lines = [
        f"Method: {_METHODS[method]}",
        f"{count(len(rows.ids), 'subject')}, of whom {(~seen.complete).sum():,} are censored",
        given.describe(),
        *([] if horizon is None else [f"Horizon: {show(limit)}"]),
    ]
    span = None if horizon is None else duration(limit, paths.time_unit)
    return StateCurve(
        curves.with_covariance(covariance),
        notes_of(paths) + rounded + cautions + notes + beyond + _cautions(method, at, values),
        pd.DataFrame({"q": at}),
        within,
        "Survival of quality-adjusted lifetime" + (" (naive, biased)" if method == "naive" else ""),
        tuple(lines),
        "Zhao and Tsiatis's errors" if formula else "influence errors",
        _time_unit=paths.time_unit,
        _told=joined(
            description.of_weighting(rows, _IN_WORDS[method], span, cluster),
            description.of_utilities(given),
        ),
    )


def _with_formula(
    covariance: Floats, sample: Any, weights: Floats, q: Floats, method: str
) -> Floats:
    """The authors' variances, with the correlations of the influence."""
    found = [_zhao_tsiatis(sample, weights, point) for point in q]
    variances = np.array(
        [x.improved_variance if method == "zt" else x.simple_variance for x in found]
    )
    if (negative := variances < -1e-12).any():
        raise DataError(
            f"The formula's variance is negative at q = {some(q[negative])}. Use "
            "variance='influence'."
        )
    scale = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(*[np.sqrt(np.maximum(variances, 0))] * 2)


def _cautions(method: str, q: Floats, values: Floats) -> tuple[str, ...]:
    notes = []
    if method == "naive":
        notes.append(
            "The naive Kaplan-Meier estimate is biased: those who accrue QAL slowly are censored "
            "at lower values, so censoring is informative on that scale. Use it for comparison "
            "only."
        )
    if (outside := (values < 0) | (values > 1)).any():
        notes.append(f"The weighted estimate is outside [0, 1] at q = {some(q[outside])}.")
    return tuple(map(warn, notes))
