"""One model's predictions for each arm: as profiles of the fit, or from a fit to each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jaxcost.analyses.multistate.curves.identification import require_predictable
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.fitting.hazards import fit_again
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.data.profiles import read_profiles
from jaxcost.errors import naming
from jaxcost.tables.columns import Labels, column


class Arm(NamedTuple):
    """An arm's hazards, and the fit that they are from."""

    label: str
    fit: StateFit
    source: Source


def read_arms(
    fit: StateFit, group: str, arms: Labels, order: Sequence[int], profile: Any, initial: Any
) -> list[Arm]:
    """The `arms` in this order. They are profiles if `group` is a covariate of the model."""
    paths, found = fit.paths, []
    for at in order:
        with naming(f"arm {(label := arms.text()[at])!r}"):
            if group in fit.columns():
                value = column(paths.frame, group)[paths.first][arms.codes == at].iloc[0]
                own = fit
                source = fit.source(read_profiles(profile).assign(**{group: value}), initial)
            else:
                own = fit_again(fit, paths.select(arms.codes == at))
                source = own.source(profile, initial)
                source = replace(source, warnings=own.warnings + source.warnings)
            require_predictable(source.process)
        found.append(Arm(label, own, source))
    return found


def clusters_span(fit: StateFit, arms: Labels) -> bool:
    """Whether some cluster has subjects in more than one arm."""
    if (cluster := fit.options.cluster) is None:
        return False
    codes = fit.paths.subject_labels(cluster).codes
    return bool(pd.Series(arms.codes).groupby(codes).nunique().max() > 1)


def arrangement(fit: StateFit, group: str) -> str:
    """The line of a summary that says how the arms were estimated."""
    return (
        f"Arms: {'profiles of one fit' if group in fit.columns() else 'fitted apart'}, by {group}"
    )
