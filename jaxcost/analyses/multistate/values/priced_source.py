"""Hazards and cost regressions as one source, under the weights of all their subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import jax
import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.regression.coefficient_influence import coefficient_influence
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.inference.chains import PullBack
from jaxcost.inference.models.populations import summed_into
from jaxcost.inference.samples import Design, Sample
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions.valuation import WithCosts
from jaxcost.kernels.numerics.composing import Placed, Together
from jaxcost.kernels.regression.estimator import Coefficients
from jaxcost.tables.columns import Floats, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class PricedSource(Source):
    """Its `stage` fits everything together, as a bootstrap must.

    At the data each fit is taken apart, so that what it has compiled or found already is reused.
    """

    hazards: Source
    position: Indices | None
    """Of the hazards' subjects among all."""
    regressions: Sequence[tuple[Prepared, Indices]]
    """Each with the position of its subjects."""

    @classmethod
    def of(
        cls,
        hazards: Source,
        position: Indices | None,
        regressions: Sequence[tuple[Prepared, Indices]],
        plan: Design,
        robust: bool,
        like: Any,
    ) -> "PricedSource":
        """The source for the `plan` of all subjects. If `robust`, no error is from information."""
        estimate, (parameters, rest), _ = hazards.stage
        models = Together(tuple(Placed(own.fit.estimator) for own, _ in regressions))
        prepared = parameters, (rest, position, [(own.fit.arrays, at) for own, at in regressions])
        covariance = None if robust else hazards.covariance
        return cls(
            hazards.process,
            Sample(WithCosts(estimate, models), prepared, plan),
            covariance,
            hazards.last_seen,
            hazards.errors,
            like=like,
            population=hazards.population or next((x.population() for x, _ in regressions), None),
            changes=hazards.changes,
            hazards=hazards,
            position=position,
            regressions=regressions,
        )

    @cached_property
    def _costs(self) -> list[tuple[Coefficients, Coefficients]]:
        return [coefficient_influence(own) for own, _ in self.regressions]

    @cached_property
    def inputs(self) -> Inputs:
        return self.hazards.inputs._replace(costs=tuple(found for found, _ in self._costs))

    def pull_back(self, points: int) -> PullBack:
        plan, hazards = self.stage.design, replace(self.hazards, covariance=self.covariance)

        def pull_back(slopes: Inputs) -> tuple[Floats, Floats]:
            by_parameter, parts = np.asarray(slopes.parameters), []
            if self.position is not None:
                by_parameter, own = hazards.pull_back(points)(slopes._replace(costs=()))
                parts.append(summed_into(plan, hazards.stage.design, self.position, own))
            each = zip(self.regressions, self._costs, slopes.costs, strict=True)
            for (fit, position), (_, influence), slope in each:
                pairs = zip(jax.tree.leaves(slope), jax.tree.leaves(influence), strict=True)
                own = reduce(np.add, (np.tensordot(a, b, a.ndim - 1) for a, b in pairs))
                parts.append(summed_into(plan, fit.fit.plan, position, own))
            return by_parameter, sum(parts, np.zeros((len(by_parameter), (plan.size > 0).sum())))

        return pull_back
