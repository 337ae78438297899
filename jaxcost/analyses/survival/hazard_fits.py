"""A maximised likelihood of hazards, as results, censoring models and transitions use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.cluster_checks import judge_rows, understated
from jaxcost.data.formula import Coding
from jaxcost.data.survival.spells import Spells
from jaxcost.errors import ConvergenceError, warn
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.samples import Design, Sample, expect, linearise
from jaxcost.kernels.numerics.fits import Fitted, FromFit, Likelihood, reported
from jaxcost.kernels.numerics.solver import CONVERGED, Solution
from jaxcost.tables.columns import Floats, Labels, some


def require_convergence(found: Solution, names: Sequence[str], own: int = 0) -> None:
    """Name the parameters that run off to infinity, or say that the fit failed.

    The last `own` of them are a family's, and not a covariate's.
    """
    if found.status == CONVERGED:
        return
    before, after = (np.abs(np.diag(x.information)) for x in (found.initial, found.final))
    reach = np.nan_to_num(np.abs(found.step) * np.sqrt(before))
    growth = np.nan_to_num(np.diag(found.covariance) * before)
    running = (growth > 1e6) & ((reach > 0.01 * reach.max()) | (after < 1e-6 * before))
    if running.any():
        signs = np.where(found.parameters > 0, "+", "−")
        listed = some(
            [f"{names[at]!r} (toward {signs[at]}∞)" for at in np.flatnonzero(running).tolist()]
        )
        if running[len(names) - own :].any():
            raise ConvergenceError(
                f"The estimate of {listed} is infinite: the data fit a limit of this family better "
                "than any of its members. Use a simpler family, or fewer terms."
            )
        raise ConvergenceError(
            f"The estimate of {listed} is infinite: the likelihood keeps rising as it grows, as "
            "when a covariate sorts the events perfectly. Merge levels, or simplify the model."
        )
    raise ConvergenceError("The fit did not converge. Try fewer terms, or a simpler model.")


def expect_influence(likelihood: Likelihood, data: Any, parameters: int, plan: Design) -> None:
    """Start to compile a fit's `influence`, so that this goes on while the fit is found."""
    square = np.eye(parameters)
    expect(Sample(FromFit(likelihood, reported), (Fitted(data, square[0], square), square), plan))


@dataclass(frozen=True, eq=False)
class HazardFit(ABC):
    """A fit. `transform` takes the kernel's parameters to the reported ones."""

    likelihood: Likelihood
    data: Any
    found: Solution
    transform: Floats
    spells: Spells
    plan: Design
    variance: str
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    """The coefficients of each term of the formula."""
    coding: Coding
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def code(self, frame: pd.DataFrame) -> Floats:
        """Profiles as the kernel takes them."""

    @abstractmethod
    def ratio_terms(self) -> list[int]:
        """The coefficients that are log hazard ratios."""

    @abstractmethod
    def embed(self, small: Self) -> Floats | None:
        """The map from a nested fit's kernel parameters to this one's, if it is linear."""

    @property
    def fitted(self) -> Fitted:
        """What `refit` takes."""
        return Fitted(self.data, self.found.parameters, self.found.covariance)

    def sample(self, read: Callable[..., Any], extra: Any) -> Sample:
        """The estimator of something that is read from the fit."""
        return Sample(FromFit(self.likelihood, read), (self.fitted, extra), self.plan)

    @cached_property
    def influence(self) -> Floats:
        """[unit, parameter], in the kernel's parameters."""
        return linearise(self.sample(reported, np.eye(len(self.transform))))[1]

    @cached_property
    def covariance(self) -> Floats:
        """Model-based or robust, in the kernel's parameters."""
        if self.variance == "model" or len(self.transform) == 0:
            return self.fitted.covariance
        return covariance_of(self.influence)

    def warn_of_dependence(self, what: str, remedy: str) -> tuple[str, ...]:
        """Warn that `what` takes rows as independent, if those of a cluster plainly are not."""
        if self.spells.cluster is None or len(self.transform) == 0:
            return ()
        model = self.transform @ self.fitted.covariance @ self.transform.T
        if (ratio := understated(self.influence @ self.transform.T, model)) is None:
            return ()
        message = (
            f"{what} take the rows of each {self.spells.cluster_name!r} as independent, and they "
            f"are not: clustered errors are up to {ratio:.2f} times as large. {remedy}"
        )
        return (warn(message),)

    def warn_of_errors(self, more: dict[str, Labels]) -> tuple[str, ...]:
        """Warn of errors that ignore the clusters, or rest on few at a level of some factor."""
        if self.variance == "model":
            return self.warn_of_dependence("Model-based errors", "Use variance='robust'.")
        return judge_rows(self.spells, self.coding, more)

    def _reported_influence(self) -> tuple[Floats]:
        return (self.influence @ self.transform.T,)

    def estimates(self, level: float) -> Estimates:
        """The reported parameters."""
        return Estimates(
            values=self.transform @ self.fitted.theta,
            analytic=self.transform @ self.covariance @ self.transform.T,
            influence=Deferred(HazardFit._reported_influence, self),
            samples=(self.sample(reported, self.transform),),
            level=level,
        )

    def with_warnings(self, notes: tuple[str, ...]) -> Self:
        """The same fit, which keeps any influence that it has computed, with these warnings."""
        found = copy(self)
        vars(found)["warnings"] = notes
        return found
