"""The distribution of quality-adjusted lifetime under a multi-state process (Pradhan 2009).

Utility is the pace of a second clock. The lifetime on that clock exceeds q if the patient is in a
living state when it strikes q.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcost.kernels.multistate.predictions.accrual import Accrual, Pace, accrued
from jaxcost.kernels.multistate.predictions.expected_moves import totals
from jaxcost.kernels.multistate.predictions.forward_grid import drifting_survival
from jaxcost.kernels.multistate.predictions.reset_grid import lattice
from jaxcost.kernels.multistate.process import (
    Hazards,
    Process,
    as_probability,
    constant_rates,
    onward,
    short_paths,
    slack,
)
from jaxcost.kernels.multistate.sojourns import TOWARD_THE_END, endings, staying, typical_length
from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.searches import bisect

_FINE_SHARES = np.union1d(np.arange(1, 2048) / 2048, TOWARD_THE_END)
"""Edges for a utility that changes with time, and so may put a jump anywhere in an integrand."""
_STEP = 0.01
_LOWEST, _HIGHEST = -40.0, 40.0
"""The logarithms between which a quantile is sought."""


def _counted(q: Array, leaving: Array, utilities: Array) -> Array:
    """[living state] Not those of no utility, nor of so little that first order is exact."""
    little = float(jnp.finfo(q.dtype).eps) ** 0.5
    large = utilities > little * jnp.max(utilities)
    fastest = jnp.max(large * safe_divide(q * leaving, utilities), initial=1)
    brief = jnp.all(large | (utilities * fastest <= little * q * leaving))
    return jnp.where(brief, large, utilities > 0)


def phase_type(
    process: Process, hazards: Hazards, q: Array, utilities: Array
) -> tuple[Array, Array]:
    """[living state] With constant hazards, the state at q, and its mean over [0, q].

    States of no utility take no time, so moves into them pass straight on. The delay that a little
    utility would cause there is kept to first order, which gives the derivative at zero.
    """
    graph, rates = process.graph, constant_rates(process, hazards)
    leaving = jnp.sum(rates[:, None] * graph.leaves[:, : graph.living], axis=0)
    jumps = safe_divide(graph.matrix(rates), leaving[:, None])
    counts, identity = _counted(q, leaving, utilities), jnp.eye(graph.living, dtype=q.dtype)
    visits = matrices.fundamental(jumps * ~counts[:, None])
    passing = visits * counts
    speed = jnp.minimum(safe_divide(q * leaving, utilities * counts), matrices.LARGEST_EXPONENT)
    generator = speed[:, None] * (matrices.times(jumps, passing) - identity)
    # [state entered, state passed] The share of q that is gained in passing.
    delay = visits * safe_divide(utilities * ~counts, q * leaving)
    waiting = speed[:, None] * matrices.times(jumps, delay)
    slowed = identity - matrices.times(waiting, passing)
    late = matrices.apply(matrices.apply(hazards.initial, delay), passing)
    start = matrices.apply(hazards.initial, passing) - matrices.apply(late, generator)
    start = matrices.apply(start, slowed)
    end, mean = (
        matrices.apply(matrices.apply(start, part), identity + waiting)
        for part in matrices.exponentials(matrices.times(generator, slowed))
    )
    return end, mean


def two_sojourns(process: Process, hazards: Hazards, q: Array, utilities: Pace) -> Array:
    """[living state] The state at q, summed over the ways in which the first sojourn ends.

    The second may depend on the first. Pradhan's (2.4), (5.6), (5.16), (5.18) and (6.7).
    """

    def gains(state: int, amount: Array, before: Any = 0.0, cells: Array | int = 0) -> Array:
        """The chance that a sojourn, begun at the time `before`, gains more than an amount."""
        if isinstance(utilities, Accrual):
            level = amount + accrued(utilities, state, before)
            length = jnp.maximum(utilities.when(state, level) - before, 0)
            possible = (level < utilities.gained[state, -1]) | (utilities.rates[state, -1] > 0)
            return possible * staying(process, hazards, state, length, before, cells)
        length = safe_divide(amount, utilities[state])
        return staying(process, hazards, state, length, before, cells)

    q = q * (1 + TIME_TOLERANCE if isinstance(utilities, Accrual) else slack(process))
    found = [hazards.initial[state] * gains(state, q) for state in range(process.graph.living)]
    for state in filter(partial(onward, process), range(process.graph.living)):
        if isinstance(utilities, Accrual):
            edges = utilities.when(state, q * _FINE_SHARES)
            edges = jnp.sort(jnp.append(edges, edges[-1] * _FINE_SHARES))
        else:
            edges = safe_divide(q * jnp.asarray(TOWARD_THE_END, q.dtype), utilities[state], jnp.inf)
        length, mass = endings(process, hazards, state, edges)
        rest, cells = q - accrued(utilities, state, length), jnp.arange(1, len(length) + 1)
        reached = hazards.initial[state] * (rest >= 0)
        for place, to in onward(process, state):
            lasts = gains(to, jnp.maximum(rest, 0), length, cells)
            found[to] += jnp.sum(jnp.where(rest >= 0, reached * mass[:, place] * lasts, 0))
    return jnp.stack(found) * (isinstance(utilities, Accrual) or utilities > 0)


def _in_two_sojourns(process: Process, hazards: Hazards, q: Array, utilities: Array) -> Array:
    """`two_sojourns`, with its derivative where the second has no utility.

    The chance of being in that sojourn is then in proportion to its utility. So it is found at a
    small one that the quadrature can follow, and scaled.
    """
    graph, (limit, pace) = process.graph, lax.stop_gradient((q, utilities))
    share, least = max(1e-5, 3 * float(jnp.finfo(q.dtype).eps) ** 0.5), jnp.zeros_like(pace)
    for to in filter(graph.exits, range(graph.living)):
        sources = [graph.source[at] for at, target in enumerate(graph.target) if target == to]
        if sources and not any(map(process.stepped, sources)):
            latest = safe_divide(limit, jnp.max(pace[np.array(sources)]))
            before = jnp.stack([0 * latest, latest][: 1 + process.dependent])
            lengths = jax.vmap(partial(typical_length, process, hazards, to))(before)
            least = least.at[to].set(share * safe_divide(limit, jnp.max(lengths)))
    brief = pace < jnp.minimum(least, share * jnp.max(pace))
    alive = two_sojourns(process, hazards, q, jnp.where(brief, least, utilities))
    return alive * jnp.where(brief, utilities / jnp.where(brief, least, 1), 1)


def _on_lattice(process: Process, hazards: Hazards, q: Array, utilities: Array) -> Array:
    """[living state] The state at q, on the reset clock."""
    if not any(process.laws):  # Survival is then in steps, to which the lattice would give a slope.
        utilities = lax.stop_gradient(utilities)
    moves = totals(process, lattice(process, hazards, q, utilities))
    alive = hazards.initial + process.graph.net(moves)[: len(utilities)]
    if not any(process.laws):
        return alive * (utilities > 0)
    # Nobody is in a state of no utility, but that has a derivative unless some stay for ever.
    fixed, ever = lax.stop_gradient(hazards), jnp.full((), jnp.inf, q.dtype)
    left = jnp.stack([staying(process, fixed, k, ever) < 1e-12 for k in range(len(utilities))])
    return jnp.where(utilities > 0, alive, jnp.where(left, alive - lax.stop_gradient(alive), 0))


def qal_survival(process: Process, hazards: Hazards, q: Array, utilities: Pace) -> Array:
    """The probability that quality-adjusted lifetime exceeds one q.

    At a utility of zero, its derivative is that from above.
    """
    if isinstance(utilities, Accrual):
        kernel = two_sojourns if short_paths(process) else drifting_survival
        alive = kernel(process, hazards, q, utilities)
    elif process.constant:
        alive = phase_type(process, hazards, q, utilities)[0]
    elif short_paths(process):
        alive = _in_two_sojourns(process, hazards, q, utilities)
    elif process.forward:
        alive = drifting_survival(process, hazards, q, utilities)
    else:
        alive = _on_lattice(process, hazards, q, utilities)
    return as_probability(jnp.sum(alive), process.sensitive)


def _with_slope(
    process: Process, hazards: Hazards, q: Array, utilities: Pace
) -> tuple[Array, Array]:
    """Survival at q, and its slope."""
    survival = partial(qal_survival, process, hazards, utilities=utilities)
    if not isinstance(utilities, Accrual):
        return jax.jvp(survival, (q,), (q * 0 + 1,))
    # A derivative would miss those who die while their utility is 0.
    below, value, above = lax.map(survival, q * jnp.array([1 - _STEP, 1, 1 + _STEP], q.dtype))
    return value, (above - below) / (2 * _STEP * q)


def qal_density(process: Process, hazards: Hazards, q: Array, utilities: Pace) -> Array:
    """The density at one q above zero."""
    return jnp.maximum(-_with_slope(process, hazards, q, utilities)[1], 0)


def _search(process: Process, hazards: Hazards, probability: Array, utilities: Pace) -> Array:
    """A quantile, with no derivative."""
    hazards, probability, utilities = lax.stop_gradient((hazards, probability, utilities))
    process = replace(process, sensitive=False)

    def reached(log: Array) -> Array:
        return qal_survival(process, hazards, jnp.exp(log), utilities) <= 1 - probability

    log = bisect(reached, probability, _LOWEST, _HIGHEST, 44)[1]
    root = jnp.where(log < _HIGHEST - 1e-4, jnp.exp(log), jnp.nan)
    return jnp.where(log < _LOWEST + 1e-4, 0, root)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moved_mass(process: Process, places: Any, fixed: Any) -> Array:
    """Zero, with the derivative of a quantile that lies on a point mass, such as that at zero.

    It moves with the mass, in straight lines with the `places`: the utilities and the steps' times.
    """
    return jnp.zeros_like(fixed[1])


@_moved_mass.defjvp
@usual_promotion()
def _moved_mass_slope(process: Process, primals: Any, tangents: Any) -> tuple[Array, Array]:
    places, (hazards, probability, root, on_mass) = lax.stop_gradient(primals)
    flat, unflatten = ravel_pytree(places)
    sizes = jax.tree.map(lambda x: jnp.full_like(x, jnp.where(x.any(), x.max(), 1)), places)
    share = jnp.where(root > 0, float(jnp.finfo(root.dtype).eps) ** 0.4, 1e-7)
    moves = share * ravel_pytree(sizes)[0]

    def quantile(move: Array) -> Array:
        utilities, times = unflatten(flat + move)
        steps = (x and x._replace(time=t) for x, t in zip(hazards.steps, times, strict=True))
        return _search(process, hazards._replace(steps=tuple(steps)), probability, utilities)

    slopes = lax.cond(
        on_mass > 0,
        lambda: (lax.map(quantile, jnp.diag(moves)) - root) / moves,
        lambda: jnp.zeros_like(moves),
    )
    return jnp.zeros_like(root), jnp.sum(slopes * ravel_pytree(tangents[0])[0])


def qal_quantile(process: Process, hazards: Hazards, probability: Array, utilities: Pace) -> Array:
    """The least q at which the distribution function reaches `probability`, or else NaN."""
    root = _search(process, hazards, probability, utilities)
    value, slope = _with_slope(process, hazards, jnp.where(root == 0, 1, root), utilities)
    excess, slope = value - (1 - probability), lax.stop_gradient(slope)
    on_mass = root == 0
    if not process.smooth:
        on_mass |= (slope == 0) | (excess < -(float(jnp.finfo(root.dtype).eps) ** 0.5))
    # These add nothing to the root, but give it its derivative.
    found = root - safe_divide(excess - lax.stop_gradient(excess), slope * ~on_mass)
    if isinstance(utilities, Accrual):
        return found
    places = utilities, [steps and steps.time for steps in hazards.steps]
    fixed = lax.stop_gradient((hazards, probability, root, on_mass.astype(root.dtype)))
    return found + _moved_mass(process, places, fixed)
