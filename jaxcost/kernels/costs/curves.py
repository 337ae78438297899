"""Mean amounts, restricted lifetime and survival at every time up to a horizon."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.costs.accrual import (
    History,
    Records,
    cell_totals,
    cell_widths,
    place,
    truncate,
)
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    group_sum,
    previous,
    remaining_sum,
    running_sum,
    safe_divide,
)
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.sorting import in_order
from jaxcost.kernels.survival.product_limit import Censoring, FollowUp, censoring, locate, reaches


class CurveSample(NamedTuple):
    """The prepared arrays of one arm. The grid holds every exit time and every time wanted."""

    follow: FollowUp
    died: AnyArray
    """[subject] By the horizon."""
    life_width: AnyArray
    """[cell] Discounted length."""
    amounts: tuple[History, ...]
    at: AnyArray
    """[time] The cell of each time wanted."""


def _steps(sample: CurveSample, curve: Censoring, weights: Array) -> Array:
    """[cell, quantity] Each quantity's weighted increments; for survival, the deaths."""
    cell, cells = sample.follow.cell, len(sample.life_width)
    alive = remaining_sum(group_sum(weights, cell, cells))
    deaths = group_sum(weights * sample.died, cell, cells)
    seen = [
        *(cell_totals(history, weights) for history in sample.amounts),
        alive * sample.life_width,
        -deaths,
    ]
    return jnp.stack(seen, axis=1) * safe_divide(1, jnp.sum(weights) * curve.uncensored)[:, None]


@usual_promotion()
def cost_curves(sample: CurveSample, weights: Array) -> Array:
    """One arm's mean cost, mean lifetime and survival, up to each of several times.

    Each increment is weighted by one over the chance of being uncensored just before it (the
    Cook-Lawless sum). For lifetime and survival that is exactly Kaplan-Meier. Censoring must be
    independent of survival and of the amounts.

    Args:
        sample: The arm, from `curve_sample`.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        An array, [time, 3], of the mean cost, the restricted mean lifetime and the chance of
        survival. All are NaN if everyone left is censored before the last time.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.curve_sample(time, time == 2, records, jnp.array([1.5, 3.0]))
    >>> k.cost_curves(sample, weights).shape
    (2, 3)

    Cook and Lawless (1997); Yee (2014), §3.2.2.
    """
    curve = censoring(sample.follow, weights)
    return _finish(sample, curve, running_sum(_steps(sample, curve, weights)))


def _finish(sample: CurveSample, curve: Censoring, sums: Array) -> Array:
    """The values at the times wanted. Where all have died, survival is 0 and not rounding noise."""
    values = sums[sample.at].at[:, -1].add(1)
    extinct = jnp.abs(values[:, -1]) < 1e3 * jnp.finfo(sums.dtype).eps
    values = values.at[:, -1].multiply(~extinct)
    return jnp.where(curve.identified, values, jnp.nan)


class CurveTerms(NamedTuple):
    """What the influence on `cost_curves` is made of.

    A subject moves log 1/K at each censoring time that they outlast, and at their own. That changes
    the weight of everything after it, μ(t) − μ(that time). So the moves are summed alone, and then
    times each quantity's mean.
    """

    values: AnyArray
    means: AnyArray
    """[time, quantity] As `values`, but with survival less 1."""
    inverse: AnyArray
    """[cell] 1/K(t−)"""
    before: AnyArray
    """[time, 1 + quantity] The sums for someone who is still followed."""
    final: AnyArray
    """[subject, 1 + quantity] The sums once their follow-up has ended."""


def curve_terms(sample: CurveSample, weights: Array) -> CurveTerms:
    """The curves and the parts of their influence, from one pass over the records."""
    follow = sample.follow
    curve = censoring(follow, weights)
    means = running_sum(_steps(sample, curve, weights))
    step = safe_divide(1, curve.at_risk) - safe_divide(1, curve.at_risk - curve.censored)
    step = jnp.where(curve.censored > 0, step, 0)
    lost = jnp.where(follow.complete, 0, safe_divide(1, curve.at_risk)[follow.cell])
    ones_and_means = jnp.column_stack([jnp.ones_like(step), means])
    before = previous(running_sum(step[:, None] * ones_and_means), 0)
    final = before[follow.cell] + lost[:, None] * ones_and_means[follow.cell]
    values, inverse = _finish(sample, curve, means), safe_divide(1, curve.uncensored)
    return CurveTerms(values, means[sample.at], inverse, before[sample.at], final)


@usual_promotion()
def curve_influence(sample: CurveSample) -> tuple[Array, Array]:
    """`cost_curves` at equal weights, with each subject's influence on it.

    It gives what automatic differentiation does, in one pass over the records in place of one for
    each time. It is meant for simulation studies, since the output has an entry for every subject
    at every time.

    Args:
        sample: The arm, from `curve_sample`, with its times in rising order.

    Returns:
        A pair of the curves, [time, 3], and their derivatives in the weights, [subject, time, 3].
        The squares of those, summed over subjects, are the variances. The curves are NaN if
        everyone left is censored before the last time.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.curve_sample(time, time == 2, records, jnp.array([1.5, 3.0]))
    >>> k.curve_influence(sample)[1].shape
    (3, 2, 3)

    Yee (2014), chapter 3.
    """
    follow, at = sample.follow, sample.at
    size, times = len(follow.cell), len(at)
    weights = jnp.ones(size, sample.life_width.dtype)
    values, means, inverse, before, final = curve_terms(sample, weights)
    reached = follow.cell[:, None] <= at[None, :]
    # For each cell, the first time that counts it; `times` if there is none.
    counted_from = running_sum(group_sum(jnp.ones_like(at), at + 1, len(inverse) + 1))[:-1]

    def amount(history: History) -> Array:
        assert history.spans is not None
        subject, first, last, head, tail, density = history.spans
        clock = running_sum(history.width * inverse)

        def so_far(cell: Array, values: Array) -> Array:
            slot = counted_from[cell] * size + subject
            table = add_at(jnp.zeros((times + 1) * size, values.dtype), slot, values)
            return running_sum(table.reshape(-1, size))[:-1].T

        own = so_far(first, head * inverse[first] - density * clock[first])
        own += so_far(last, tail * inverse[last] + density * previous(clock, 0)[last])
        return own + (so_far(first, density) - so_far(last, density)) * clock[at][None, :]

    lived = running_sum(sample.life_width * inverse)
    own = [amount(history) for history in sample.amounts]
    own.append(jnp.where(reached, lived[follow.cell][:, None], lived[at][None, :]))
    own.append(-(sample.died * inverse[follow.cell])[:, None] * reached)

    sums = jnp.where(reached[:, :, None], final[:, None, :], before[None, :, :])
    scores = (
        (jnp.stack(own, axis=2) - means[None]) / size + means[None] * sums[..., :1] - sums[..., 1:]
    )
    return values, scores


@usual_promotion()
def curve_sample(
    time: Array,
    event: Array,
    records: Records,
    times: Array,
    cost_rate: AnyArray = 0.0,
    life_rate: AnyArray = 0.0,
) -> CurveSample:
    """Prepare one arm for `cost_curves` and `curve_influence`.

    The shapes are fixed, so it runs under `jit` and `vmap`. Nothing is checked.

    Args:
        time: Each subject's time of death or censoring, [subject].
        event: True for a death and false for censoring, [subject].
        records: Their costs, as `Records`.
        times: The times at which the curves are wanted, in rising order. The last is the horizon.
        cost_rate, life_rate: The continuous discount rates of the amounts and of lifetime, per unit
            of `time`.

    Returns:
        A named tuple of arrays, to pass on as it is.

    >>> time, event = jnp.array([1.0, 2.0, 4.0]), jnp.array([False, True, False])
    >>> records = Records(jnp.arange(3), jnp.zeros(3), time, 10 * time)
    >>> sample = curve_sample(time, event, records, jnp.array([1.5, 3.0]))
    >>> [round(float(x), 3) for x in cost_curves(sample, jnp.ones(3))[-1]]
    [25.0, 2.5, 0.5]
    """
    horizon = times[-1]
    end = jnp.minimum(time, horizon)
    edges = in_order(jnp.concatenate([end, times]))
    follow = FollowUp(edges, locate(edges, end), event | reaches(time, horizon))
    spans = place(truncate(records, end), edges, cost_rate, lambda t: locate(edges, t))
    history = History(cell_widths(edges, cost_rate), spans)
    died = event & reaches(horizon, time)
    return CurveSample(
        follow, died, cell_widths(edges, life_rate), (history,), locate(edges, times)
    )


@dataclass(frozen=True)
class CostAndEffect:
    effect: str

    def columns(self, sample: CurveSample) -> tuple[int, int]:
        """Where the cost and the effect are among the quantities of `cost_curves`."""
        return 0, len(sample.amounts) + 1 if self.effect == "survival" else 1

    def __call__(self, sample: CurveSample, weights: Array) -> Array:
        return cost_curves(sample, weights)[:, (0, -1 if self.effect == "survival" else 1)]
