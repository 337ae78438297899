"""Running the chained equations on a trial, and judging whether they settled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxcost import limits
from jaxcost.analyses.costs.missing.imputations import Chains, Imputations, Taken
from jaxcost.analyses.costs.missing.models import lay_out, usable
from jaxcost.analyses.costs.missing.options import Imputation
from jaxcost.analyses.costs.missing.variables import gather_variables
from jaxcost.data.costs.arms import Costs, in_arm
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.data.costs.subject_columns import cluster_codes, subject_values
from jaxcost.data.formula import formula_columns
from jaxcost.errors import warn
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, Part, replicate_key, seed_words
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.imputation.chains import Chain, ChainedEquations
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables.columns import some

_CLEAR_DRIFT, _LARGE_DRIFT = 4.0, 0.3
"""In its own standard errors, and in standard deviations between chains."""
_FEWEST_CHAINS = 10
_CLUSTERS = 16
"""Their number is padded to a multiple of this."""


@dataclass(frozen=True)
class _Imputing:
    equations: ChainedEquations

    def __call__(self, shared: Any, index: Array) -> Chain:
        arrays, weights, seed = shared
        return self.equations(arrays, replicate_key(seed, index), weights)


def impute(
    data: Costs,
    cells: Cells | None,
    option: Imputation,
    formulas: Sequence[str],
    covariates: Sequence[str],
    needed: Sequence[str],
    cluster: str | None,
) -> Imputations:
    """Complete the data for an analysis with these formulas and covariates, and `needed` holes."""
    data = data.with_columns([*covariates, *formula_columns(option.formula)])
    variables, notes = gather_variables(data, cells, [*formulas, option.formula], covariates)
    variables = variables if option.corrected else [x._replace(bounds=None) for x in variables]
    codes = None if cluster is None else cluster_codes(data, cluster)
    models = lay_out(data, usable(data, variables, needed), codes)
    arrays, subjects = models.arrays, len(data.subjects)
    limits.IMPUTED_CELLS.check(option.imputations * subjects, "The completed data would have")
    clusters = 0 if codes is None else (int(arrays.cluster.max()) // _CLUSTERS + 1) * _CLUSTERS
    ties = models.largest_tie > option.donors
    equations = ChainedEquations(option.iterations, option.donors, clusters, ties)
    shared = arrays, pad(np.ones(subjects), bucket(subjects)), seed_words(option.seed)
    job = Job([Part(_Imputing(equations), shared)], option.seed)
    (found,) = run_chunks(job, option.imputations, "imputation", Running())

    answers, taken = {}, {}
    for at, variable in enumerate(models.variables):
        real = arrays.holes[:, at] < arrays.members.shape[1]
        rows = arrays.members[np.nonzero(real)[0], arrays.holes[:, at][real]]
        donors = found.donors[:, :, at][:, real][:, np.argsort(rows)]
        if variable.cell is not None:
            beyond = found.beyond[:, :, at] * models.spreads[:, at, None]
            values = variable.columns[donors, 0] + beyond[:, real][:, np.argsort(rows)]
            answers[variable.cell] = np.clip(values, *variable.bounds or (-np.inf, np.inf))
        if (name := variable.covariate) is not None:
            taken[name] = Taken(subject_values(data, name), np.sort(rows), donors)
    means = found.means * models.spreads[:, None] + models.centres[:, None]
    named = (x.name for x in variables if x.cell is None and x.name != data.group)
    chains = Chains(models, equations, means, tuple(named))
    notes += models.warnings + _warn_of_drift(data, chains)
    return Imputations(data, cells, option.imputations, answers, taken, chains, notes)


def _warn_of_drift(data: Costs, chains: Chains) -> tuple[str, ...]:
    """Name the variables whose imputed mean still moves one way in the second half of the run."""
    count, _, iterations, _ = chains.means.shape
    if count < _FEWEST_CHAINS:
        return ()
    last = chains.means[:, :, -1]
    moves = last - chains.means[:, :, (iterations - 1) // 2]
    drift = np.abs(moves.mean(axis=0))
    clear = safe_divide(drift * np.sqrt(count), moves.std(axis=0, ddof=1))
    # Few chains give a rough standard deviation, and so a ratio with heavy tails.
    drifting = clear > _CLEAR_DRIFT * (1 + 5 / count)
    drifting &= drift > _LARGE_DRIFT * last.std(axis=0) + 1e-9 * chains.models.spreads
    names = [
        chains.models.variables[at].name + in_arm(data.arms[arm], data.arms)
        for arm, at in zip(*np.nonzero(drifting), strict=True)
    ]
    message = (
        f"After {iterations} iterations the imputed values still drift, for {some(names, most=3)}. "
        f"Look at plot_convergence(), and try iterations={4 * iterations}."
    )
    return (warn(message),) if names else ()
