"""Quality-adjusted lifetime on the forward clock or with constant hazards, for any graph.

Hazards then depend on time, which the lifetime accrued so far does not reveal. So the law of that
lifetime is carried through time on a grid. Each state's grid moves at its own utility, and mass is
shared between neighbouring points only when it changes state.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxcost.kernels.multistate.predictions.accrual import Accrual, Pace, accrued
from jaxcost.kernels.multistate.predictions.expected_moves import (
    forward_steps,
    slices,
    step_matrices,
)
from jaxcost.kernels.multistate.predictions.reset_grid import cell_width
from jaxcost.kernels.multistate.process import Hazards, Process, slack
from jaxcost.kernels.multistate.sojourns import log_quantiles
from jaxcost.kernels.numerics import matrices as small
from jaxcost.kernels.numerics.arithmetic import AnyArray, following, previous, safe_divide, take
from jaxcost.kernels.numerics.platforms import on_cpu

_MARGIN = 8
"""Points kept below 0 and above q, for mass that sharing moves there and may move back."""
_BLUR = 1.75
"""In cells. A sharp edge at q has a derivative that the slices of time hit or miss by chance."""
_NEAR = _MARGIN + 16
"""The last points. The blur reaches no others, but for rounding."""


def _timetable(
    process: Process, hazards: Hazards, q: Array, utilities: Pace, extra: int
) -> tuple[Array, Array]:
    """At most `grid` times, each with its transition matrix among the living.

    Smooth hazards can have `extra` more, about a cell apart. The times then have no derivative but
    that they stretch with q, as the cells do. So the slope in q is smooth enough to have its own.
    """
    if process.smooth:
        shares = jnp.linspace(0, 1, process.grid // 2 + 1, dtype=q.dtype)
        if isinstance(utilities, Accrual):
            alone = [utilities.when(state, q) for state in range(process.graph.living)]
            soonest, latest = jnp.min(jnp.stack(alone)), jnp.asarray(utilities.nodes[-1])
        else:
            soonest = safe_divide(q, jnp.max(utilities), 1.0)
            latest = safe_divide(q, jnp.min(utilities), jnp.inf)
        transitions = range(len(process.laws))
        passing = jnp.exp(jnp.stack([log_quantiles(process, hazards, at) for at in transitions]))
        far = jnp.minimum(latest, jnp.max(passing[:, -3]))
        soonest = jnp.maximum(soonest, jnp.minimum(jnp.min(passing[:, 20]), far))
        ratio = jnp.maximum(far / soonest, 1)
        edges = soonest * jnp.concatenate([shares**2, ratio ** shares[1:]])
        if extra:
            beyond = 1 + jnp.arange(1, extra + 1, dtype=q.dtype) / (process.grid // 4)
            edges = lax.stop_gradient(jnp.append(edges, edges[-1] * beyond))
            edges *= q / lax.stop_gradient(q)
        time, steps = slices(process, hazards, edges)
        return time, step_matrices(process, steps)[0]
    time, steps = forward_steps(process, hazards)
    each = -(-len(time) // process.grid)
    short = -len(time) % each
    time = jnp.pad(time, (0, short), mode="edge").reshape(-1, each)
    matrices = step_matrices(process, jnp.pad(steps, ((0, short), (0, 0))))[0]
    blocks = jnp.swapaxes(matrices.reshape(-1, each, *matrices.shape[1:]), 0, 1)
    if on_cpu():
        joined = lax.scan(lambda a, b: (small.times(a, b), None), blocks[0], blocks[1:])[0]
    else:
        joined = lax.associative_scan(small.times, blocks)[-1]
    return (time[:, (each - 1) // 2] + time[:, each // 2]) / 2, joined


def drifting_survival(process: Process, hazards: Hazards, q: Array, utilities: Pace) -> Array:
    """The probability that quality-adjusted lifetime exceeds one q."""
    cells, living = process.grid // 4, process.graph.living
    q = jnp.maximum(q * slack(process), 1e-30)
    blurred = process.sensitive and process.smooth
    time, matrices = _timetable(process, hazards, q, utilities, _MARGIN if blurred else 0)
    size = cells + 2 * _MARGIN
    if isinstance(utilities, Accrual):
        width, exact, final = q / cells, jnp.asarray(False), utilities.rates[:, -1]
        travelled = jnp.stack([accrued(utilities, k, time) for k in range(living)], axis=1) / width
    else:
        (width, exact), final = cell_width(process, hazards, q, utilities, cells), utilities
        travelled = time[:, None] * utilities / width
    last = jnp.where(exact, jnp.floor(q / width) + 0.5, cells)
    nudges = None
    if blurred:  # Zeros, whose derivative moves the mass evenly, as that of sharing does not.
        nudges, travelled = travelled - lax.stop_gradient(travelled), lax.stop_gradient(travelled)
        nudges -= previous(nudges, 0)
    whole = jnp.floor(travelled)
    advances = jnp.minimum(whole - previous(whole, 0), size).astype(jnp.int32)
    points = jnp.arange(size, dtype=q.dtype) - _MARGIN

    def within(mass: Array, offset: Array) -> Array:
        return jnp.sum(mass * jnp.clip(last + 0.5 - points - offset[:, None], 0, 1), axis=1)

    def step(mass: Array, item: tuple[Array, Array, Array, AnyArray]) -> tuple[Array, Array]:
        matrix, advance, offset, nudge = item
        # A gather, since XLA in JAX 0.12 cannot always compile the gradient of dynamic slices.
        source = jnp.arange(size) - advance[:, None]
        moved = take(mass, (np.arange(living)[:, None], jnp.maximum(source, 0)))
        mass = jnp.where(source >= 0, moved, 0)
        if blurred:
            mass += nudge[:, None] * (previous(mass.T, 0) - following(mass.T, 0)).T / 2
        dying = 1 - jnp.sum(matrix, axis=1)
        died = jnp.sum(dying * within(mass, offset))
        if blurred:
            near = ndtr((last - points[-_NEAR:] - offset[:, None]) / _BLUR)
            below = jnp.sum(mass[:, :-_NEAR], axis=1) + jnp.sum(mass[:, -_NEAR:] * near, axis=1)
            died = jnp.stack([lax.stop_gradient(died), jnp.sum(dying * below)])
        gap = offset[:, None] - offset
        up, down = jnp.maximum(gap, 0), jnp.maximum(-gap, 0)
        level, raised, lowered = (
            small.times(mass.T, matrix * share) for share in (1 - up - down, up, down)
        )
        moved = level + previous(raised, 0) + following(lowered, 0)
        return moved.at[0].add(lowered[0]).T, died

    start = hazards.initial[:, None] * (points == 0)
    items = matrices, advances, travelled - whole, nudges
    mass, died = lax.scan(jax.checkpoint(step), start, items)
    stuck = within(mass, jnp.zeros_like(final)) * (final == 0)
    if blurred:  # The value is that of the sharp edge, and the derivative that of the blurred one.
        died = jnp.append(died[:-_MARGIN, 0], died[:, 1] - lax.stop_gradient(died[:, 1]))
    return 1 - jnp.sum(died) - jnp.sum(stuck)
