"""The parameters of a fitted multi-state model, on the scales on which they are reported."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.survival.cox_fitting import CoxHazards
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards
from jaxcost.errors import DataError
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions.quantities import TransitionTerms
from jaxcost.kernels.survival.families import constant_rate, gompertz, power_law
from jaxcost.kernels.survival.flexible import uncured
from jaxcost.tables.columns import show

MOST_DISCRETE_VALUES = 100


def reported_terms(
    fit: StateFit, inputs: Inputs
) -> tuple[pd.DataFrame, TransitionTerms, list[Any]]:
    """The keys of the terms, and how to read them.

    `ratio` marks the log hazard ratios, and `signed` a family whose shape may be negative.
    """
    graph, begin = fit.states.graph, 0
    maps: dict[int, Any] = {}
    for kind in (ParametricHazards, CoxHazards):
        for at, (_, own) in enumerate(fit.transitions):
            if isinstance(own, kind):
                maps[at] = own.transform @ np.eye(len(own.names), len(fit.parameters), begin)
                begin += len(own.names)
    rows, kinds, extra = [], [], []
    for at, (choice, own) in enumerate(fit.transitions):
        ratios: list[int] = []
        if own is not None and own.names:
            law = None if choice.form is None else choice.form.law
            name = {constant_rate: "exponential", power_law: "weibull"}.get(law, "linear")  # type: ignore[arg-type]
            names = list(own.names if name == "linear" else ("rate", *own.names[1:]))
            ratios = own.ratio_terms() if choice.form is None or choice.form.proportional else []
        elif choice.discrete:
            steps = inputs.hazards.steps[graph.source[at]]
            assert steps is not None
            maps[at] = np.flatnonzero(steps.hazard[:, graph.exits(graph.source[at]).index(at)])
            if len(maps[at]) > MOST_DISCRETE_VALUES:
                raise DataError(
                    f"{fit.states.transition(at)} happens after {len(maps[at]):,} different "
                    "lengths, too many for a discrete law. Choose 'nonparametric', the same "
                    "estimate."
                )
            name, names = "discrete", [f"P(length = {show(x)})" for x in steps.time[maps[at]]]
        else:
            name, names, maps[at] = "cumulative", ["cumulative hazard"], np.zeros(0)
        signed = choice.form is not None and uncured(choice.form.law) == gompertz
        where = fit.states.transition(at)
        rows += [(where, term, k in ratios, signed) for k, term in enumerate(names)]
        kinds.append(name)
        extra.append(maps[at])
    keys = pd.DataFrame(rows, columns=["transition", "term", "ratio", "signed"])
    return keys, TransitionTerms(fit.estimator.process, tuple(kinds)), extra
