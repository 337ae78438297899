"""Predictive mean matching: a missing answer is copied from a subject with a like prediction."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, previous, running_sum, take
from jaxcost.kernels.numerics.searches import count_passed
from jaxcost.kernels.numerics.sorting import ascending_order

_TIED = 1e-6
"""Predictions this close, in standard deviations of the variable, are equal."""
_WIDEST_GAP = 3.0
"""In those units. A rare, large predictor can give any prediction, and chains would feed on it."""


def match(
    fitted: Array,
    weights: Array,
    wanted: Array,
    chances: Array,
    donors: int,
    ties: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """For each `wanted` mean, the row of one of the nearest `donors` (Little 1988).

    Args:
        fitted, weights: [row] The predictions, and how many donors each row stands for.
        wanted, chances: [hole] The means to match, and uniform draws that choose among donors.
        ties: Exponential draws [row] and uniform ones [hole], if many predictions may be equal.
            A donor is then drawn from all that tie with the chosen one, by a Bayesian bootstrap.

    Returns:
        The rows, and whether each was drawn from more equals than there are `donors`.

    >>> fitted, weights = jnp.array([5.0, 1.0, 2.0, 3.0]), jnp.array([1.0, 1.0, 0.0, 1.0])
    >>> match(fitted, weights, jnp.full(2, 2.1), jnp.array([0.25, 0.75]), donors=2)[0].tolist()
    [3, 1]
    """
    keys = jnp.where(weights > 0, fitted, jnp.inf)
    order = ascending_order(keys)
    means, counts, last = take(keys, order), take(weights, order), len(order) - 1

    def widen(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        below, above, chosen, left = state
        under = jnp.where(below >= 0, wanted - take(means, jnp.maximum(below, 0)), jnp.inf)
        over = jnp.where(above <= last, take(means, jnp.minimum(above, last)) - wanted, jnp.inf)
        down = under <= over
        chosen = jnp.where(
            (left >= 0) & (jnp.minimum(under, over) < jnp.inf),
            jnp.where(down, below, above),
            chosen,
        )
        below, above = jnp.where(down, below - 1, below), jnp.where(down, above, above + 1)
        return below, above, chosen, left - take(counts, chosen)

    above = count_passed(means, wanted)
    start = above - 1, above, 0 * above, chances * jnp.minimum(donors, jnp.sum(weights))
    chosen = lax.fori_loop(0, donors, widen, start)[2]
    equals = jnp.ones_like(chosen)
    if ties is not None:
        chosen, equals = _among_equals(means, counts * ties[0], take(means, chosen), ties[1])
    return take(order, chosen), equals > donors


def _among_equals(
    means: Array, shares: Array, chosen: Array, chances: Array
) -> tuple[Array, Array]:
    first = jnp.minimum(count_passed(means, chosen - _TIED, strictly=True), len(means) - 1)
    last = jnp.maximum(count_passed(means, chosen + _TIED) - 1, first)
    total = running_sum(shares)
    before = take(previous(total, 0), first)
    point = before + chances * (take(total, last) - before)
    return jnp.clip(count_passed(total, point), first, last), last - first + 1


class Scale(NamedTuple):
    """The observed values of a variable, along which a donor's may move."""

    moves: AnyArray
    """[row] Whether the row's value may. One at a floor or a ceiling does not."""
    values: AnyArray
    """[row] Those that may, in ascending order, and then infinity."""
    rows: AnyArray
    """[row] Whose each of those is."""
    bounds: AnyArray
    """[2] The least and the greatest value that is possible."""


def corrected(scale: Scale, donor: Array, value: Array, gap: Array) -> tuple[Array, Array]:
    """Each donor's `value`, moved by the `gap` between the hole's prediction and the donor's.

    Plain matching is biased where those who did not answer lie beyond most donors. This is the
    local residual draw of Schenker and Taylor (1996), rounded to an observed value. It gives that
    value's row, and how far beyond it the result is: zero, but outside the range of them all.
    """
    wanted = jnp.clip(value + jnp.clip(gap, -_WIDEST_GAP, _WIDEST_GAP), *scale.bounds)
    last = jnp.sum(scale.moves, dtype=jnp.int32) - 1
    passed = count_passed(scale.values, wanted)
    below, above = (jnp.maximum(jnp.minimum(x, last), 0) for x in (passed - 1, passed))
    under, over = wanted - take(scale.values, below), take(scale.values, above) - wanted
    nearest, moves = jnp.where(under <= over, below, above), take(scale.moves, donor)
    beyond = jnp.where(moves & (below == above) & (jnp.abs(under) > _TIED), under, 0)
    return jnp.where(moves, take(scale.rows, nearest), donor), beyond
