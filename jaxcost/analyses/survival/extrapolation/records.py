"""The plain records of a survival curve over a lifetime, and of the fits behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcost.analyses.results.told import Told
from jaxcost.data.survival.life_tables import Cohort
from jaxcost.data.survival.spells import Spells
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.models.populations import Population
from jaxcost.inference.samples import Sample, linearise
from jaxcost.kernels.survival.lifetimes import LifeCurve
from jaxcost.tables.columns import Floats
from jaxcost.tables.time_units import PER_YEAR

_LIFETIME_YEARS = 100
_LIFETIME_FOLLOW_UPS = 20


@dataclass(frozen=True, eq=False)
class Basis:
    """One fit, or one average of fits, as a vector of parameters."""

    parameters: Floats
    covariance: Floats
    sample: Sample
    """From a weight for each row to the parameters."""
    spells: Spells
    columns: tuple[str, ...]
    """Those that the model reads of a profile."""
    errors: str
    """The kind of errors that `covariance` holds, in words."""

    @cached_property
    def influence(self) -> Floats:
        """[unit, parameter]"""
        return linearise(self.sample)[1]

    @cached_property
    def population(self) -> Population:
        """The rows, with no ids yet: `matching` says who they are."""
        return Population(
            None, len(self.spells.exit), self.spells.cluster, None, self.sample.design
        )


class Fall(NamedTuple):
    """That a spline's hazard is negative."""

    begins: float
    message: str


class Lifetime(NamedTuple):
    """One survival curve."""

    curve: LifeCurve
    arrays: Any
    bases: tuple[Basis, ...]
    """The curve takes a vector of parameters for each."""
    last_seen: float
    """When follow-up ends."""
    time_unit: str | None
    label: str
    """The profile, in words."""
    warnings: tuple[str, ...]
    told: Told
    like: Resamplable
    """The estimates whose level, and whose bootstrap if they have one, results follow."""
    settings: Mapping[str, Any]
    breaks: Floats = np.zeros(0)
    """The times at which the hazard jumps or bends."""
    falls: tuple[Fall, ...] = ()
    cohort: Cohort | None = None
    """Whose background mortality the curve holds."""

    @property
    def parameters(self) -> tuple[Floats, ...]:
        """As they were estimated."""
        return tuple(basis.parameters for basis in self.bases)

    @property
    def horizon(self) -> float:
        """Where a lifetime ends by default."""
        if self.cohort is not None:
            return self.cohort.horizon
        if self.time_unit is None:
            return float(f"{_LIFETIME_FOLLOW_UPS * self.last_seen:.2g}")
        return _LIFETIME_YEARS * PER_YEAR[self.time_unit]


def shared_bases(
    lifetimes: Sequence[Lifetime],
) -> tuple[tuple[Basis, ...], tuple[tuple[int, ...], ...]]:
    """The distinct fits behind these curves, and the places of each curve's among them."""
    bases = tuple(dict.fromkeys(basis for own in lifetimes for basis in own.bases))
    return bases, tuple(tuple(map(bases.index, own.bases)) for own in lifetimes)
