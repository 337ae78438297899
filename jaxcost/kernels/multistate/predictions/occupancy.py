"""Where patients are at a time, and how long they spend in each state."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.costs.accrual import discounted_length
from jaxcost.kernels.multistate.predictions.expected_moves import (
    flows,
    forward_steps,
    product_integral,
    totals,
)
from jaxcost.kernels.multistate.predictions.qal import phase_type, two_sojourns
from jaxcost.kernels.multistate.process import (
    Hazards,
    Process,
    as_probability,
    constant_rates,
    short_paths,
    slack,
)
from jaxcost.kernels.multistate.sojourns import endings
from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import running_sum, safe_divide
from jaxcost.kernels.numerics.searches import count_passed


def _after(process: Process, hazards: Hazards, moves: Array) -> Array:
    absorbing = process.graph.size - process.graph.living
    found = jnp.pad(hazards.initial, (0, absorbing)) + process.graph.net(moves)
    return as_probability(found, process.sensitive)


def aalen_johansen(
    process: Process, hazards: Hazards, times: Array, start: Array | None = None
) -> Array:
    """[time, state] Occupancy under steps on the forward clock, in one pass over them."""
    time, steps = forward_steps(process, hazards)
    if start is not None:
        steps *= (time > start * slack(process))[:, None]
    moves = running_sum(product_integral(process, hazards.initial, steps))
    moves = jnp.concatenate([jnp.zeros_like(moves[:1]), moves])
    return _after(process, hazards, moves[count_passed(time, times * slack(process))])


def by_quadrature(process: Process) -> bool:
    """Whether occupancy is the state on a second clock whose pace is 1, with death the rest."""
    graph, markov_steps = process.graph, process.forward and not process.smooth
    return short_paths(process) and graph.size == graph.living + 1 and not markov_steps


def occupancy(process: Process, hazards: Hazards, time: Array, start: Array | None = None) -> Array:
    """[state] The probability of each state at one time."""
    graph = process.graph
    if process.constant:
        rates, span = constant_rates(process, hazards), time - (0 if start is None else start)
        # Past this, `phase_type` stops its clock, and the moves must stop with it.
        span = jnp.minimum(span, matrices.LARGEST_EXPONENT / jnp.sum(rates))
        mean = phase_type(process, hazards, span, jnp.ones_like(hazards.initial))[1]
        return _after(process, hazards, span * mean[np.array(graph.source)] * rates)
    if start is None and by_quadrature(process):
        alive = two_sojourns(process, hazards, time, jnp.ones_like(hazards.initial))
        return as_probability(jnp.append(alive, 1 - jnp.sum(alive)), process.sensitive)
    return _after(process, hazards, totals(process, flows(process, hazards, time, start)))


def time_in_states(process: Process, hazards: Hazards, horizon: Array, rate: Array) -> Array:
    """[living state] The expected time there up to the horizon, discounted at `rate`."""
    found = flows(process, hazards, horizon)
    ends = [jnp.minimum(flow.time, horizon) for flow in found]
    rest = totals(process, found, [discounted_length(end, horizon, rate) for end in ends])
    whole = discounted_length(jnp.zeros_like(horizon), horizon, rate)
    return hazards.initial * whole + process.graph.net(rest)[: process.graph.living]


def lifetime_in_states(process: Process, hazards: Hazards) -> tuple[Array, Array]:
    """[living state] The expected time there over all of life, with independent sojourns.

    Also the share of each mean sojourn that its far tail could hold. It is negligible unless the
    mean is infinite or nearly so, or some never leave.
    """
    graph, dtype = process.graph, hazards.eta.dtype
    if process.constant:
        rates = constant_rates(process, hazards)
        means = 1 / jnp.sum(rates[:, None] * graph.leaves[:, : graph.living], axis=0)
        chances, tails = rates * means[np.array(graph.source)], jnp.zeros_like(means)
    else:
        chances, parts = jnp.zeros(len(process.laws), dtype), []
        for state in range(graph.living):
            length, mass = endings(process, hazards, state, jnp.full(1, jnp.inf, dtype))
            ended = jnp.sum(mass)
            # Steps that leave some behind, as a bootstrap's may, are closed at their last time.
            own = safe_divide(jnp.sum(mass, axis=0), ended)
            chances = chances.at[np.array(graph.exits(state))].set(own)
            mean = jnp.sum(length[:, None] * mass)
            mean += (1 - ended) * length[-1] if process.stepped(state) else 0
            rounding = max(1e-12, 4096 * float(jnp.finfo(dtype).eps))
            left = jnp.maximum(1 - ended - rounding, math.exp(-37))
            parts.append((mean, safe_divide(length[-1] * left, mean)))
        means, tails = (jnp.stack(part) for part in zip(*parts, strict=True))
    return matrices.apply(
        hazards.initial, matrices.fundamental(graph.matrix(chances))
    ) * means, tails
