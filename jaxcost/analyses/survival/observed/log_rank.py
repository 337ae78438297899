"""The log-rank test of groups, within strata."""

import numpy as np
import pandas as pd

from jaxcost.analyses.results.coefficient_tests import chi_square_table, quadratic_form
from jaxcost.analyses.survival.observed.steps import Observed
from jaxcost.compiling import program
from jaxcost.data.survival.risk_sets import lay_out
from jaxcost.data.survival.spells import read_strata, warn_of_lookalikes
from jaxcost.errors import DataError, warn
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.samples import Sample, linearise, pad
from jaxcost.kernels.survival import summaries
from jaxcost.tables.columns import Floats, count
from jaxcost.tables.later import with_columns

_moments = program(summaries.log_rank_moments)


def _comparable(covariance: Floats) -> list[int]:
    """The most groups whose excesses are not sums of each other's."""
    kept: list[int] = []
    least = 1e-10 * np.diag(covariance).max() + 1e-13
    for at in range(len(covariance)):
        across = covariance[kept, at]
        explained = across @ np.linalg.solve(covariance[np.ix_(kept, kept)], across)
        kept += [at] if covariance[at, at] - explained > least else []
    return kept


def log_rank_test(observed: Observed, strata: tuple[str, ...]) -> pd.DataFrame:
    """See `ObservedCurve.log_rank`."""
    spells, size = observed.spells, len(observed.groups.levels)
    if size < 2:
        raise DataError("The log-rank test compares groups, and there is one. Give group=.")
    frame = with_columns(spells.frame, spells.later, strata)
    warn_of_lookalikes(frame, strata)
    sets = lay_out(spells, read_strata(frame, strata)).sets
    rows = summaries.Compared(sets, pad(np.eye(size)[observed.groups.codes], len(sets.weight)))
    robust = observed.variance == "robust"
    excess, covariance = map(np.asarray, _moments(rows, np.float64(not robust)))
    if not (kept := _comparable(covariance)):
        where = " within a stratum" if strata else ""
        raise DataError(
            f"No event happens while two groups are at risk{where}, so there is nothing to test."
        )
    if len(kept) < size - 1:
        warn(
            f"Some groups are never at risk beside the others at an event, so the test has only "
            f"{count(len(kept), 'degree')} of freedom for {size} groups."
        )
    if robust:
        centred = linearise(Sample(summaries.excess_events, rows, spells.design(len(sets.weight))))[
            1
        ]
        # The units' parts sum to the excess, and under the hypothesis their mean is known to be 0.
        covariance = covariance_of(centred + excess / len(centred))
    statistic = quadratic_form(excess[kept], covariance[np.ix_(kept, kept)])
    return chi_square_table("test", {"log-rank": (statistic, len(kept))}).drop(columns="test")
