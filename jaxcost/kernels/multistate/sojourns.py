"""One sojourn: the chance that it lasts, and how it ends as masses on points.

A hazard in steps has such masses already. A smooth one gets them by Gauss's rule, on panels that
follow its own quantiles, so that neither its scale nor an infinite density at zero matters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.process import Hazards, Process, Steps
from jaxcost.kernels.numerics.arithmetic import previous, running_sum, safe_divide, take
from jaxcost.kernels.numerics.searches import bisect, count_passed
from jaxcost.kernels.survival.families import LOG_LONGEST, LOG_SHORTEST, FromCumulative, log_time

_LEVELS = np.geomspace(1e-10, 37, 64)
"""The cumulative hazards at which panels meet. Beyond the last, survival is below rounding."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LARGEST_SHIFT = 200.0
_PARTS_OF_A_PANEL = 64
TOWARD_THE_END = np.concatenate([np.arange(1, 24) / 24, 1 - 2.0 ** -np.arange(5, 24), [1]])
"""Edges, as shares of a range, for an integrand that is steep or singular at the range's end."""


class Endings(NamedTuple):
    """How a sojourn ends."""

    length: Array
    """[point]"""
    mass: Array
    """[point, exit]"""


def _shift(process: Process, hazards: Hazards, at: int, before: Array | float) -> Array | float:
    if not process.dependent:
        return 0.0
    before = before if hazards.centre is None else before - hazards.centre[at]
    return jnp.clip(hazards.slope[at] * before, -_LARGEST_SHIFT, _LARGEST_SHIFT)


def evaluate(
    process: Process, hazards: Hazards, at: int, logs: Array, before: Array | float = 0.0
) -> tuple[Array, Array]:
    """A smooth transition's cumulative hazard and log hazard at these log times."""
    law, eta = process.laws[at], hazards.eta[at] + _shift(process, hazards, at, before)
    assert law is not None
    cumulative, log_hazard = jnp.vectorize(lambda x, eta: law(x, eta, hazards.own[at]))(logs, eta)
    if (ratio := hazards.ratio) is not None:
        cumulative, log_hazard = cumulative * ratio[at], log_hazard + jnp.log(ratio[at])
    return jnp.where(logs > LOG_SHORTEST, cumulative, 0), log_hazard


def continuous(process: Process, steps: Steps) -> Array:
    """[cell, exit] The steps as cumulative hazards, whose exp(−sum) is the chance of staying."""
    if not process.product:
        return steps.hazard
    total = jnp.sum(steps.hazard, axis=1, keepdims=True)
    everyone = total > 1 - 100 * jnp.finfo(total.dtype).eps
    whole = jnp.where(everyone, 700, -jnp.log1p(-jnp.where(everyone, 0, total)))
    return steps.hazard * safe_divide(whole, total)


def cumulative_steps(process: Process, steps: Steps) -> Array:
    """[cell + 1, exit] The cumulative hazards at the start, and after each step."""
    sums = running_sum(continuous(process, steps))
    return jnp.concatenate([jnp.zeros_like(sums[:1]), sums])


def _risks(process: Process, hazards: Hazards, state: int, before: Array | float) -> Array:
    shifts = [_shift(process, hazards, at, before) for at in process.graph.exits(state)]
    return jnp.exp(jnp.stack(shifts, axis=-1)).astype(hazards.eta.dtype)


def staying(
    process: Process,
    hazards: Hazards,
    state: int,
    length: Array,
    before: Array | float = 0.0,
    cells_before: Array | int = 0,
) -> Array:
    """The chance that a sojourn lasts beyond `length`, after a first sojourn of length `before`.

    On the forward clock, that one ended with step number `cells_before`.
    """
    origin = before if process.forward else 0.0
    if (steps := hazards.steps[state]) is not None:
        sums = cumulative_steps(process, steps)
        passed = count_passed(steps.time, origin + length)
        total = take(sums, passed) - (sums[cells_before] if process.forward else 0)
        return jnp.exp(-jnp.sum(total * _risks(process, hazards, state, before), axis=-1))
    total = jnp.zeros_like(length)
    for at in process.graph.exits(state):
        total += evaluate(process, hazards, at, log_time(origin + length), before)[0]
        if process.forward:
            total -= evaluate(process, hazards, at, log_time(jnp.asarray(origin)), before)[0]
    return jnp.exp(-total)


def log_quantiles(
    process: Process, hazards: Hazards, at: int, before: Array | float = 0.0
) -> Array:
    """The log times at which a transition's cumulative hazard passes fixed levels."""
    hazards, before = lax.stop_gradient((hazards, before))
    levels = jnp.asarray(_LEVELS, hazards.eta.dtype)
    if getattr(process.laws[at], "may_level", False):
        # If some never move, the levels are among those who do, and the last is never passed.
        whole = evaluate(process, hazards, at, jnp.full_like(levels[:1], LOG_LONGEST), before)[0]
        among = -jnp.log1p(-jnp.expm1(-whole) * jnp.expm1(-levels))
        levels = jnp.where(whole < _LEVELS[-1], among.at[-1].set(jnp.inf), levels)

    def passed(logs: Array) -> Array:
        return ~(evaluate(process, hazards, at, logs, before)[0] < levels)

    return bisect(passed, levels, LOG_SHORTEST, LOG_LONGEST, 22)[0]


def typical_length(process: Process, hazards: Hazards, state: int, before: Array) -> Array:
    """Roughly the median of a smooth sojourn. It has no derivative."""
    logs = [log_quantiles(process, hazards, at, before) for at in process.graph.exits(state)]
    return jnp.exp(jnp.min(jnp.stack(logs)[:, np.searchsorted(_LEVELS, np.log(2))]))


def endings(
    process: Process, hazards: Hazards, state: int, edges: Array, before: Array | float = 0.0
) -> Endings:
    """How a sojourn that starts its clock at zero ends. The state must have an exit.

    Smooth hazards are followed up to the last of the sorted `edges`, which may be infinite, and
    no panel crosses an edge. Steps are given whole.
    """
    if (steps := hazards.steps[state]) is not None:
        parts = continuous(process, steps) * _risks(process, hazards, state, before)
        total = jnp.sum(parts, axis=1)
        ended = jnp.exp(-previous(running_sum(total), 0)) * -jnp.expm1(-total)
        return Endings(steps.time, parts * safe_divide(ended, total)[:, None])

    exits = process.graph.exits(state)
    quantiles = jnp.stack([log_quantiles(process, hazards, at, before) for at in exits])
    logs = log_time(edges)
    end = jnp.minimum(logs[-1], jnp.min(quantiles[:, -1]))
    if not process.dependent and any(isinstance(process.laws[at], FromCumulative) for at in exits):
        # A user's hazard may jump or come in cycles. Each panel's mass is exact, so more will do.
        parts = jnp.linspace(0, 1, _PARTS_OF_A_PANEL, endpoint=False, dtype=logs.dtype)
        quantiles = (
            quantiles[..., None] + jnp.diff(quantiles, append=quantiles[:, -1:])[..., None] * parts
        )
    high = jnp.sort(jnp.minimum(jnp.concatenate([logs, quantiles.ravel()]), end))
    low = jnp.concatenate([high[:1], high[:-1]])
    points = low[:, None] + (high - low)[:, None] * jnp.asarray((_NODES + 1) / 2, high.dtype)
    everywhere = jnp.column_stack([points, high])
    found = [evaluate(process, hazards, at, everywhere, before) for at in exits]
    cumulative = sum(part[0] for part in found)
    assert isinstance(cumulative, Array)
    log_hazard = jnp.stack([part[1][:, :-1] for part in found], axis=-1)
    weights = jnp.asarray(np.log(_WEIGHTS), high.dtype) + points - cumulative[:, :-1]
    # Each panel gets its exact mass, so that none is gained or lost in going round a loop.
    share = jax.nn.softmax(weights[..., None] + log_hazard, axis=(1, 2))
    begun = previous(cumulative[:, -1], 0)
    ended = jnp.exp(-begun) * -jnp.expm1(begun - cumulative[:, -1])
    return Endings(jnp.exp(points).ravel(), (ended[:, None, None] * share).reshape(-1, len(exits)))
