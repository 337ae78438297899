"""The hazards of a fitted multi-state model, as a function of one weight per subject."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.fitting.likelihood import JointLikelihood, SmoothData
from jaxcost.kernels.multistate.fitting.missing_times import Candidates, expected_shares
from jaxcost.kernels.multistate.process import Hazards, Process, Steps
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    group_sum,
    previous,
    product,
    remaining_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.fits import Fitted, Likelihood, iterating, refit
from jaxcost.kernels.survival import cox, risk_sets
from jaxcost.kernels.survival.cox import PartialLikelihood, SharedLikelihood


class SortedRows(NamedTuple):
    """Rows that are all at risk from zero, in the order of their exits. Each is its own cell.

    They give the steps that `RiskSets` would, without scattered sums, which are slow in `vmap`.
    """

    present: AnyArray
    event: AnyArray
    tied: AnyArray
    """Whether the next row leaves at the same time. The first of such a run takes its step."""

    def hazard_steps(self, weights: Array) -> Array:
        """Per cell, the share of those at risk who have an event."""
        events = remaining_sum(weights * self.event, self.tied) * ~previous(self.tied, False)
        return safe_divide(events, remaining_sum(weights * self.present))


class StepRows(NamedTuple):
    """The rows at risk of one transition whose hazard is in steps."""

    data: cox.CoxData | risk_sets.RiskSets | SortedRows
    subject: AnyArray
    candidate: AnyArray | None
    """[row] Its candidate for a transition of unknown time, or −1."""
    cell: AnyArray | None
    """[own cell] Its place among the times of the state. None if those are its own cells."""


class StateArrays(NamedTuple):
    """Prepared paths."""

    first_state: AnyArray
    """[subject] Beyond the living states for those who do not count toward the initial law."""
    smooth: SmoothData | None
    stepped: tuple[StepRows | None, ...]
    """[transition]"""
    times: tuple[AnyArray | None, ...]
    """[living state]"""
    candidates: Candidates | None
    shares: AnyArray | None
    covariance: AnyArray
    """The inverse information of all parameters: the smooth transitions', then the Cox models'."""
    tied: AnyArray | None = None
    """The map from free coefficients to those of the Cox models, if they share any."""


class Profile(NamedTuple):
    """Whom a prediction is for. Tuples are by transition."""

    x: tuple[AnyArray, ...]
    """Coded covariates, after a sojourn of length zero."""
    direction: tuple[AnyArray, ...]
    """What a unit of that sojourn adds to them."""
    centre: AnyArray
    initial: AnyArray
    """[living state] All zero for the sample's own distribution."""


class Inputs(NamedTuple):
    """What every prediction is read from."""

    hazards: Hazards
    parameters: Array
    costs: Any = ()


def _linear(x: AnyArray, beta: Array) -> Array:
    """x·β. A Cox model's offset is one more entry of x, which has no coefficient."""
    return jnp.sum(x * beta) if len(x) == len(beta) else jnp.sum(x[:-1] * beta) + x[-1]


def known_hazards(prepared: tuple[Array, Hazards], weights: Array) -> Inputs:
    """The estimator of hazards that rest on no data."""
    return Inputs(prepared[1], prepared[0])


@dataclass(frozen=True)
class HazardEstimator:
    """`prepared` is the parameters, and a pair of `StateArrays` and a `Profile`."""

    process: Process
    likelihood: JointLikelihood | None
    cox_sizes: tuple[int, ...]
    """[transition] The number of Cox coefficients."""
    uncertain: tuple[int, ...]
    """The states with a sojourn of unknown length, if their hazards are in steps."""

    def __call__(self, prepared: Any, weights: Array) -> Inputs:
        parameters, (arrays, profile) = prepared
        graph, count = self.process.graph, len(self.cox_sizes)
        smooth = 0 if self.likelihood is None else sum(self.likelihood.sizes)
        ends = smooth + np.cumsum(self.cox_sizes)
        own = [parameters[:0]] * count

        def part(likelihood: Likelihood, data: Any, block: slice, weights: Array) -> Array:
            fitted = Fitted(data, parameters[block], arrays.covariance[block, block])
            return refit(likelihood, fitted, weights)

        if self.likelihood is not None:
            own = self.likelihood.split(
                part(self.likelihood, arrays.smooth, slice(smooth), weights)
            )
        found = list(own)
        together = self._shared(parameters, smooth, arrays, weights)
        for at, rows in enumerate(arrays.stepped):
            if self.cox_sizes[at]:
                block = slice(ends[at] - self.cox_sizes[at], ends[at])
                own[at] = (
                    part(PartialLikelihood(), rows.data, block, take(weights, rows.subject))
                    if together is None
                    else together[block]
                )
                found.append(own[at])

        for at, smooth_rows in enumerate(() if arrays.smooth is None else arrays.smooth.rows):
            own[at] = own[at] if smooth_rows is None else smooth_rows.with_held(own[at])
        betas = [theta[: len(x)] for theta, x in zip(own, profile.x, strict=True)]
        eta, slope = (
            jnp.stack([_linear(x, beta) for x, beta in zip(coded, betas, strict=True)])
            for coded in (profile.x, profile.direction)
        )
        eta += slope * profile.centre
        shares = self.shares(arrays, weights) if iterating() else arrays.shares
        steps = tuple(
            Steps(times, self._steps(arrays, state, weights, shares, betas, eta))
            if times is not None
            else None
            for state, times in enumerate(arrays.times)
        )
        starting = group_sum(weights, arrays.first_state, graph.living + 1)[:-1]
        initial = jnp.where(jnp.any(profile.initial > 0), profile.initial, starting)
        rest = tuple(theta[len(x) :] for theta, x in zip(own, profile.x, strict=True))
        if arrays.smooth is not None:
            pairs = zip(rest, arrays.smooth.rows, strict=True)
            rest = tuple(x if rows is None else rows.with_constants(x) for x, rows in pairs)
        hazards = Hazards(initial / jnp.sum(initial), eta, rest, slope, steps, profile.centre)
        return Inputs(hazards, jnp.concatenate(found))

    def _shared(
        self, parameters: Array, first: int, arrays: StateArrays, weights: Array
    ) -> Array | None:
        """The parameters with those of the Cox models, from `first` on, fitted as one."""
        if (tied := arrays.tied) is None:
            return None
        rows: Any = [x for x, size in zip(arrays.stepped, self.cox_sizes, strict=True) if size]
        covariance = product(tied.T, product(arrays.covariance[first:, first:], tied))
        fitted = Fitted(
            ([x.data for x in rows], tied), product(parameters[first:], tied), covariance
        )
        free = refit(SharedLikelihood(), fitted, [take(weights, x.subject) for x in rows])
        return jnp.concatenate([parameters[:first], product(tied, free)])

    def shares(self, arrays: StateArrays, weights: Array) -> Array | None:
        """The shares that EM gives the candidates, if there are any."""
        if arrays.candidates is None:
            return None
        weights = lax.stop_gradient(weights)

        def steps(shares: Array) -> list[Array]:
            return [
                self._steps(arrays, state, weights, shares, [], None) for state in self.uncertain
            ]

        return expected_shares(steps, arrays.candidates, weights)

    def _steps(
        self,
        arrays: StateArrays,
        state: int,
        weights: Array,
        shares: Array | None,
        betas: list[Array],
        eta: Array | None,
    ) -> Array:
        columns = []
        for at in self.process.graph.exits(state):
            rows, times = arrays.stepped[at], arrays.times[state]
            assert rows is not None
            assert times is not None
            counted = take(weights, rows.subject)
            if rows.candidate is not None and shares is not None:
                counted *= jnp.where(rows.candidate >= 0, shares[rows.candidate], 1)
            if isinstance(rows.data, cox.CoxData) and eta is not None:
                # Efron's steps are made for exp(−sum). As probabilities they would be too large.
                data = rows.data._replace(efron=0.0) if self.process.product else rows.data
                steps = cox.baseline_steps(data, betas[at], counted)[0] * jnp.exp(eta[at])
            elif isinstance(rows.data, SortedRows):
                steps = rows.data.hazard_steps(counted)
            else:
                assert isinstance(rows.data, risk_sets.RiskSets)
                steps = risk_sets.hazard_steps(rows.data, counted)
            if rows.cell is not None:
                steps = add_at(jnp.zeros_like(times), rows.cell, steps)
            columns.append(steps[: len(times)])
        return jnp.stack(columns, axis=1)
