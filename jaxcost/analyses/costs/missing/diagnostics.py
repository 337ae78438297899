"""Tables and pictures by which to judge an imputation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.costs.missing.departures import OUTCOMES, Departure
from jaxcost.analyses.costs.missing.imputations import Imputations
from jaxcost.analyses.results.wording import opening
from jaxcost.errors import DataError, warn
from jaxcost.inference.intervals import Floats
from jaxcost.inference.pooling import Pooled
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables.columns import Flags, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUGH = 0.1
"""A Monte Carlo error, in standard errors (White, Royston and Wood 2011)."""
_MOST_DRAWN = 6


def information(keys: pd.DataFrame, estimates: Pooled, contrasts: Floats) -> pd.DataFrame:
    """What the missing values cost each contrast, by Rubin's rules."""
    rubin = estimates.with_interval("t")
    return keys.assign(
        estimate=rubin.estimate(contrasts),
        se=rubin.se(contrasts),
        df=rubin.degrees_of_freedom(contrasts),
        missing_information=rubin.fraction_missing(contrasts),
        monte_carlo_error=rubin.monte_carlo_error(contrasts),
    )


def warn_of_few_imputations(estimates: Pooled, contrasts: Floats) -> tuple[str, ...]:
    """Where another seed would move an estimate by over a tenth of its standard error."""
    noise = safe_divide(estimates.monte_carlo_error(contrasts), estimates.se(contrasts)).max()
    if noise <= _ROUGH:
        return ()
    message = (
        f"With {len(estimates.each):,} imputations, another seed would move an estimate by about "
        f"{noise:.2f} of its standard error. 100 imputations always bring that below 0.1."
    )
    return (warn(message),)


def imputed_kinds(found: Imputations) -> dict[str, str]:
    """The kinds of answer that were imputed, each with its plural."""
    kinds = {found.cells.cells[at].kind for at in found.answers} if found.cells else set()
    return {kind: title for kind, title in OUTCOMES.items() if kind in kinds}


def _compared(
    found: Imputations, departure: Departure, what: str
) -> Iterator[tuple[str, Floats, Flags, Floats]]:
    """Each variable's name, its values (NaN if not observed), its holes, and what fills them."""
    cells = found.cells
    named = {} if cells is None else {cells.cells[at].name: at for at in sorted(found.answers)}
    arguments.choice("what", what, [*imputed_kinds(found), *named, *found.covariates])
    if what in found.covariates and what not in OUTCOMES:
        values, rows, positions = found.covariates[what]
        size = len(found.data.subjects)
        holes, numeric = np.isin(np.arange(size), rows), pd.api.types.is_numeric_dtype(values)
        parts = values.to_frame(what) if numeric else pd.get_dummies(values)
        for level, part in parts.items():
            own, name = part.to_numpy(float), what if numeric else f"{what} is {show(level)}"
            yield name, np.where(holes, np.nan, own[:size]), holes, own[positions]
        return
    assert cells is not None
    chosen = [at for name, at in named.items() if what in (name, cells.cells[at].kind)]
    for at in sorted(sorted(chosen, key=lambda at: -found.holes(at).sum())[:_MOST_DRAWN]):
        observed = np.where(cells.dead[:, at], np.nan, cells.values[:, at])
        yield cells.cells[at].name, observed, found.holes(at), found.departed(at, departure)


def plot_imputed(
    found: Imputations, departure: Departure, ax: "Axes | None" = None, what: str | None = None
) -> "Axes":
    """Observed values beside imputed ones, by arm."""
    from jaxcost.report import imputation_plots as plots

    what = what or next(iter([*imputed_kinds(found), *found.covariates]))
    arms, spreads = found.data.arm_codes(), []
    for name, observed, holes, imputed in _compared(found, departure, what):
        for arm in range(len(found.data.arms)):
            for filled, values in enumerate(
                (observed[arms == arm], imputed[:, arms[holes] == arm])
            ):
                if (values := values[~np.isnan(values)]).size:
                    spreads.append(plots.Spread(name, arm, bool(filled), values))
    label = OUTCOMES.get(what, what)
    return plots.observed_and_imputed(ax, spreads, found.data.labels, opening(label))


def plot_convergence(
    found: Imputations, ax: "Axes | None" = None, what: str | None = None
) -> "Axes":
    """The mean of one variable's imputed values in each iteration of each chain."""
    from jaxcost.report import imputation_plots as plots

    if found.chains is None:
        raise DataError("These data were imputed elsewhere. Judge convergence in that program.")
    variables = found.chains.models.variables
    names = [x.name for x in variables]
    at = int(np.argmax([x.missing.sum() for x in variables]))
    at = at if what is None else names.index(arguments.choice("what", what, names))
    means = {
        place: found.chains.means[:, place, :, at]
        for place, arm in enumerate(found.data.arms)
        if variables[at].missing[arm.members].any()
    }
    return plots.convergence(ax, means, found.data.labels, names[at])
