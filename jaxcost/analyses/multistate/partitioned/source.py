"""The fits behind a partitioned model as one source of error, and its curves for one profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.analyses.multistate.curves.beyond import is_lifetime
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.partitioned.curves import GivenCurve
from jaxcost.analyses.multistate.partitioned.moves import Moves
from jaxcost.analyses.multistate.partitioned.patients import Patients, patients_of
from jaxcost.analyses.results.inputs import NO_ERROR
from jaxcost.analyses.survival.extrapolation.checks import warn_of_falls, warn_of_survivors
from jaxcost.analyses.survival.extrapolation.joining import joint_errors
from jaxcost.analyses.survival.extrapolation.records import Basis, Lifetime
from jaxcost.compiling import compiled
from jaxcost.errors import DataError
from jaxcost.inference.chains import PullBack
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.inputs.supplying import base_case
from jaxcost.inference.models.populations import summed_into
from jaxcost.inference.samples import Sample, design, pad
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.partitioned import NO_HAZARDS, CurveArrays, Partition, Refitted
from jaxcost.kernels.numerics.composing import Placed, Together
from jaxcost.tables.columns import Floats

_TIMES_AT_ONCE = 2048


@compiled("partition")
def _uncut(partition: Partition, parameters: Array, arrays: Any, times: Array) -> Array:
    return jnp.stack(partition.uncut(parameters, arrays, times))


class Fits(NamedTuple):
    """The distinct fits of a model. Every profile and hazard ratio shares this record."""

    bases: tuple[Basis, ...]
    patients: Patients
    stage: Sample
    covariance: Floats | None
    """Each fit's own, if none shares a patient with another."""
    errors: str

    @classmethod
    def of(cls, curves: Mapping[str, GivenCurve], same_patients: bool | None) -> "Fits":
        """Those behind the curves, joined where they are of the same patients."""
        bases = tuple(dict.fromkeys(basis for own in curves.values() for basis in own.bases))
        places = {name: [*map(bases.index, own.bases)] for name, own in curves.items()}
        patients = patients_of(bases, places, same_patients)
        estimate = Refitted(Together(tuple(Placed(x.sample.estimate) for x in bases)))
        arrays = [(x.sample.prepared, at) for x, at in zip(bases, patients.positions, strict=True)]
        prepared = np.hstack([[], *(x.parameters for x in bases)]), arrays
        if patients.population is None:
            return cls(bases, patients, Sample(estimate, prepared, design(2, 2)), None, NO_ERROR)
        stage = Sample(estimate, prepared, patients.population.plan)
        if patients.joined:
            return cls(bases, patients, stage, None, joint_errors(bases))
        errors = " and ".join(dict.fromkeys(x.errors for x in bases))
        errors += " of independent fits" * (len(bases) > 1)
        return cls(bases, patients, stage, block_diagonal([x.covariance for x in bases]), errors)

    @property
    def spans(self) -> dict[Basis, tuple[int, int]]:
        """Where each fit's parameters begin and end among all."""
        ends = np.cumsum([0, *(len(x.parameters) for x in self.bases)]).tolist()
        return {basis: (ends[at], ends[at + 1]) for at, basis in enumerate(self.bases)}


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedSource(Source):
    """The curves for one profile. Its inputs are the fits' parameters, and no hazards."""

    fits: Fits
    moves: Moves
    lifetimes: tuple[Lifetime, ...]
    partition: Partition
    arrays: tuple[CurveArrays, ...]
    """They may hold uncertain amounts."""

    @classmethod
    def of(
        cls, fits: Fits, moves: Moves, lifetimes: Sequence[Lifetime], ratios: Sequence[Any]
    ) -> "PartitionedSource":
        """From each curve's record, and the ratio on its hazard."""
        places = tuple(tuple(fits.spans[basis] for basis in own.bases) for own in lifetimes)
        likes = [own.like for own in lifetimes if own.bases]
        notes = [text for own in lifetimes for text in own.warnings] + [*fits.patients.warnings]
        return cls(
            NO_HAZARDS,
            fits.stage,
            fits.covariance,
            np.array([own.last_seen for own in lifetimes]) if fits.bases else None,
            fits.errors,
            tuple(dict.fromkeys(notes)),
            max(likes[::-1], key=lambda x: x.resampled is not None, default=None),
            fits.patients.population,
            followed=next((own.last_seen for own in lifetimes[::-1] if own.bases), None),
            fits=fits,
            moves=moves,
            lifetimes=tuple(lifetimes),
            partition=Partition(tuple(own.curve for own in lifetimes), places),
            arrays=tuple(map(CurveArrays, (own.arrays for own in lifetimes), ratios)),
        )

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(NO_HAZARDS, self.stage.prepared[0])

    @property
    def label(self) -> str:
        """The profile in words; empty if there is none."""
        return " and ".join(
            dict.fromkeys(x.label for x in self.lifetimes if x.label not in ("", "all"))
        )

    def begin(self, points: int, *, robust: bool = False) -> None:
        """There is nothing to compile: each fit keeps its own influence."""

    def pull_back(self, points: int) -> PullBack:
        plan, positions = self.stage.design, self.fits.patients.positions

        def pull_back(slopes: Inputs) -> tuple[Floats, Floats]:
            by_parameter = np.asarray(slopes.parameters)
            by_unit = np.zeros((len(by_parameter), (plan.size > 0).sum()))
            if self.covariance is None:
                for (basis, span), at in zip(self.fits.spans.items(), positions, strict=True):
                    own = by_parameter[:, slice(*span)] @ basis.influence.T
                    by_unit += summed_into(plan, basis.sample.design, at, own)
            return by_parameter, by_unit

        return pull_back

    def survival(self, times: Floats, *, finite: bool = True) -> Floats:
        """[curve, time] In the base case, before any curve is cut."""
        arrays, size = base_case(self.arrays), -(-len(times) // _TIMES_AT_ONCE) * _TIMES_AT_ONCE
        padded = pad(times, size, times[-1])
        found = _uncut(self.partition, self.inputs.parameters, arrays, padded)[:, : len(times)]
        if finite and not (sound := np.isfinite(found)).all():
            at, place = np.argwhere(~sound)[0]
            raise DataError(
                f"The curve for {self.moves.states.names[at]!r} is not finite at time "
                f"{times[place]:.3g}. Look for a profile or a horizon far outside the data."
            )
        return found

    def cautions(self, horizon: float, alive: float, unit: str | None) -> tuple[str, ...]:
        """Warn of a hazard that turns negative, and of many who outlive a lifetime horizon."""
        notes = tuple(text for own in self.lifetimes for text in warn_of_falls(own, horizon))
        if not is_lifetime(horizon, self.followed, unit):
            return notes
        return notes + warn_of_survivors({self.label: alive}, horizon, unit)
