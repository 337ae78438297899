"""Estimators of the mean of an amount, cost or QALYs, that accrues under censoring.

Each has the form `estimator(outcome, follow, curve, weights) -> scalar`, where `curve` is the
censoring curve under the same weights. All assume that censoring is independent of survival and
of the amounts. `weighted_means` joins them into the form that inference takes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.costs.accrual import (
    History,
    Records,
    accrued,
    cell_totals,
    cell_widths,
    discounted_length,
    place,
    truncate,
)
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    following,
    group_sum,
    namespace,
    remaining_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.survival.product_limit import (
    Censoring,
    FollowUp,
    censoring,
    exit_sums,
    follow_up,
    inverse_weights,
    locate,
)


class Partition(NamedTuple):
    """Intervals (a, b] of the grid. Time zero is an interval of its own, the first."""

    end: AnyArray
    """[interval] The cell whose edge closes the interval."""
    interval: AnyArray
    """[subject] The interval in which follow-up ends."""
    final: AnyArray
    """[subject] The amount accrued in that interval."""
    reached: AnyArray
    """[subject] Whether follow-up reaches the horizon."""


class Outcome(NamedTuple):
    """What is known of one amount. Each estimator says which of the optional parts it needs."""

    total: AnyArray
    """[subject] Discounted, to the end of follow-up or the horizon."""
    history: History | None = None
    """By interval of the partition if there is one, otherwise by cell."""
    partition: Partition | None = None


class CostSample(NamedTuple):
    """The prepared arrays of one arm, as `cost_sample` returns them for `weighted_means`.

    Attributes:
        follow: Where and how each subject's follow-up ends, as `follow_up` gives it.
        outcomes: The cost and then the lifetime. Each has `total`, [subject], the discounted amount
            up to the end of follow-up or the horizon. The cost also has its `history` over time.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> len(k.cost_sample(time, time == 2, records, horizon=3.0).outcomes)
    2
    """

    follow: FollowUp
    outcomes: tuple[Outcome, ...]


Estimator = Callable[[Outcome, FollowUp, Censoring, Array], Array]


@usual_promotion()
def bang_tsiatis(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """The Bang-Tsiatis mean, which weights complete totals by one over their chance of being seen.

    It is (1/n) Σ Δᵢ Mᵢ / K(Tᵢ−). Here Mᵢ is a subject's total, Δᵢ is 1 if they died or reached the
    horizon at Tᵢ, and K is the chance of being uncensored. Censoring must be independent of
    survival and of the amounts.

    Args:
        outcome: One of the `outcomes` of a `CostSample`.
        follow: That sample's `follow`.
        curve: The curve of censoring, from `censoring` under the same weights.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        The mean, as a scalar array. Pass this function to `weighted_means`, which also gives NaN
        where follow-up is too short for the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.cost_sample(time, time == 2, records, horizon=3.0)
    >>> round(float(k.weighted_means(sample, weights, (k.bang_tsiatis, k.bang_tsiatis))[0]), 3)
    25.0

    Bang and Tsiatis (2000).
    """
    return jnp.sum(weights * inverse_weights(follow, curve) * outcome.total) / jnp.sum(weights)


def accrued_at_risk(
    outcome: Outcome, follow: FollowUp, weights: Array, *, deaths_first: bool = True
) -> Array:
    """At each edge, the weighted sum of what those at risk of censoring have accrued so far."""
    assert outcome.history is not None
    completed, censored = exit_sums(follow, weights * outcome.total)
    # Summed from the horizon backwards, so that rounding stays small where few are left.
    flow = completed + censored - cell_totals(outcome.history, weights)
    later = following(remaining_sum(flow), 0)
    return later + censored if deaths_first else later + censored + completed


@usual_promotion()
def zhao_tian(
    outcome: Outcome,
    follow: FollowUp,
    curve: Censoring,
    weights: Array,
    *,
    deaths_first: bool = True,
) -> Array:
    """The Zhao-Tian mean, which also uses what censored subjects accrued before they left.

    It is `bang_tsiatis` plus (1/n) Σ (1 − Δᵢ) {Mᵢ(Cᵢ) − mean M(Cᵢ)} / K(Cᵢ). That compares each
    subject who is censored at Cᵢ with those still followed then. The outcome needs a history.
    Censoring must be independent of survival and of the amounts.

    Args:
        outcome: One of the `outcomes` of a `CostSample`.
        follow: That sample's `follow`.
        curve: The curve of censoring, from `censoring` under the same weights.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.
        deaths_first: As in `censoring`. It must be what the curve was made with.

    Returns:
        The mean, as a scalar array. Pass this function to `weighted_means`, which also gives NaN
        where follow-up is too short for the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.cost_sample(time, time == 2, records, horizon=3.0)
    >>> round(float(k.weighted_means(sample, weights, (k.zhao_tian, k.bang_tsiatis))[0]), 3)
    25.0

    Zhao and Tian (2001), in the form of Pfeifer and Bang (2005).
    """
    at_risk = accrued_at_risk(outcome, follow, weights, deaths_first=deaths_first)
    _, censored = exit_sums(follow, weights * outcome.total)
    excess = censored - curve.censored * safe_divide(at_risk, curve.at_risk)
    correction = jnp.sum(safe_divide(excess, curve.after)) / jnp.sum(weights)
    return bang_tsiatis(outcome, follow, curve, weights) + correction


@usual_promotion()
def cook_lawless(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """The Cook-Lawless mean, which weights each increment by one over its chance of being seen.

    It is (1/n) Σ ∫ dMᵢ(t) / K(t−), where Mᵢ(t) is a subject's amount so far and K is the chance of
    being uncensored. With `deaths_first` it equals `zhao_tian`. The outcome needs a history.
    Censoring must be independent of survival and of the amounts.

    Args:
        outcome: One of the `outcomes` of a `CostSample`.
        follow: That sample's `follow`.
        curve: The curve of censoring, from `censoring` under the same weights.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        The mean, as a scalar array. Pass this function to `weighted_means`, which also gives NaN
        where follow-up is too short for the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.cost_sample(time, time == 2, records, horizon=3.0)
    >>> round(float(k.weighted_means(sample, weights, (k.cook_lawless, k.bang_tsiatis))[0]), 3)
    25.0

    Cook and Lawless (1997).
    """
    assert outcome.history is not None
    if (spans := outcome.history.spans) is not None and spans.last is spans.first:
        # Lumps need no sums by cell. The barrier keeps XLA from placing them again for each arm.
        subject, cell, amount = lax.optimization_barrier((spans.subject, spans.first, spans.head))
        inverse = take(safe_divide(1, curve.uncensored), cell)
        return jnp.sum(take(weights, subject) * amount * inverse) / jnp.sum(weights)
    increments = cell_totals(outcome.history, weights)
    return jnp.sum(safe_divide(increments, curve.uncensored)) / jnp.sum(weights)


def partitioned(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """Bang-Tsiatis within each interval, summed. Needs a history and a partition.

    (1/n) Σ_g Σᵢ Δᵢ_g Mᵢ_g / K(min(Tᵢ, a_g)−). Bang and Tsiatis (2000); Sirbu (2004), (2.7).
    """
    assert outcome.history is not None
    assert outcome.partition is not None
    end, interval, final, _ = outcome.partition
    cut_short = jnp.where(follow.cell < jnp.asarray(end)[interval], weights * final, 0)
    whole = cell_totals(outcome.history, weights) - group_sum(cut_short, interval, end.shape[0])
    total = jnp.sum(safe_divide(whole, curve.uncensored[end]))
    return (total + jnp.sum(cut_short * inverse_weights(follow, curve))) / jnp.sum(weights)


def lin_history(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """Survival to each interval times its entrants' mean amount. Needs a history and a partition.

    Σ_g S(a_g−1) E_g. It misses what the censored would have accrued in the rest of their
    interval. Lin, Feuer, Etzioni and Wax (1997); Sirbu (2004), (2.1).
    """
    assert outcome.history is not None
    assert outcome.partition is not None
    # S(a) over the number who pass a is 1 / (n K(a)).
    entered = jnp.concatenate([jnp.ones(1, weights.dtype), curve.after[outcome.partition.end[:-1]]])
    return jnp.sum(safe_divide(cell_totals(outcome.history, weights), entered)) / jnp.sum(weights)


def lin_total(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """The chance of dying in each interval times the mean total of its deaths. Needs a partition.

    Σ_g A_g {S(a_g−1) − S(a_g)}, with those who reach the horizon as a last group. Lin, Feuer,
    Etzioni and Wax (1997); Sirbu (2004), (2.2).
    """
    assert outcome.partition is not None
    end, interval, _, reached = outcome.partition
    intervals = end.shape[0]
    group = jnp.where(reached, intervals, interval)
    seen = jnp.where(follow.complete, weights, 0)
    mass = group_sum(weights * inverse_weights(follow, curve), group, intervals + 1)
    totals = group_sum(seen * outcome.total, group, intervals + 1)
    mean = safe_divide(totals, group_sum(seen, group, intervals + 1))
    return jnp.sum(mass * mean) / jnp.sum(weights)


@usual_promotion()
def available(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """The plain mean of what was observed. It is biased, as it misses everything after censoring.

    Args:
        outcome: One of the `outcomes` of a `CostSample`.
        follow: That sample's `follow`.
        curve: The curve of censoring, from `censoring` under the same weights.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        The mean, as a scalar array. It reads neither `follow` nor `curve`, and takes them so that
        `weighted_means` can call it.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.cost_sample(time, time == 2, records, horizon=3.0)
    >>> round(float(k.weighted_means(sample, weights, (k.available, k.bang_tsiatis))[0]), 3)
    20.0
    """
    return jnp.sum(weights * outcome.total) / jnp.sum(weights)


@usual_promotion()
def complete_case(outcome: Outcome, follow: FollowUp, curve: Censoring, weights: Array) -> Array:
    """The plain mean among those who died or reached the horizon.

    It is biased under censoring, since early deaths are over-represented.

    Args:
        outcome: One of the `outcomes` of a `CostSample`.
        follow: That sample's `follow`.
        curve: The curve of censoring, from `censoring` under the same weights.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        The mean, as a scalar array; 0 if nobody is complete. It does not read `curve`, and takes it
        so that `weighted_means` can call it.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> sample = k.cost_sample(time, time == 2, records, horizon=3.0)
    >>> round(float(k.weighted_means(sample, weights, (k.complete_case, k.bang_tsiatis))[0]), 3)
    25.0
    """
    seen = jnp.where(follow.complete, weights, 0)
    return safe_divide(jnp.sum(seen * outcome.total), jnp.sum(seen))


@usual_promotion()
def weighted_means(
    sample: CostSample,
    weights: Array,
    estimators: tuple[Estimator, ...] = (cook_lawless, bang_tsiatis),
    *,
    deaths_first: bool = True,
) -> tuple[Array, ...]:
    """One arm's mean cost and restricted mean lifetime up to the horizon, allowing for censoring.

    It has the form that `jaxcost.inference.infer` and `jaxcost.inference.influence_covariance`
    take, and those give its errors. Censoring must be independent of survival and of the amounts.

    Args:
        sample: The arm, from `cost_sample`.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.
        estimators: One for each outcome, from `cook_lawless`, `zhao_tian`, `bang_tsiatis`,
            `available` and `complete_case`. The first two need a history, which the lifetime lacks.
            The default gives the Zhao-Tian cost, computed as the Cook-Lawless sum that it equals,
            and the Kaplan-Meier mean lifetime.
        deaths_first: As in `censoring`. It holds for `zhao_tian` too.

    Returns:
        A tuple with a scalar array for each outcome. All are NaN if everyone left is censored
        before the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> time, weights = jnp.array([1.0, 2.0, 4.0]), jnp.ones(3)
    >>> records = k.Records(jnp.arange(3), 0 * time, time, 10 * time)
    >>> means = k.weighted_means(k.cost_sample(time, time == 2, records, horizon=3.0), weights)
    >>> [round(float(mean), 3) for mean in means]
    [25.0, 2.5]

    Bang and Tsiatis (2000); Zhao and Tian (2001).
    """
    curve = censoring(sample.follow, weights, deaths_first=deaths_first)
    tied = partial(zhao_tian, deaths_first=deaths_first)
    pairs = zip((tied if x is zhao_tian else x for x in estimators), sample.outcomes, strict=True)
    means = (mean(outcome, sample.follow, curve, weights) for mean, outcome in pairs)
    return tuple(jnp.where(curve.identified, mean, jnp.nan) for mean in means)


@usual_promotion()
def cost_sample(
    time: AnyArray,
    event: AnyArray,
    records: Records,
    horizon: AnyArray,
    cost_rate: AnyArray = 0.0,
    life_rate: AnyArray = 0.0,
) -> CostSample:
    """Prepare one arm's costs and lifetimes for `weighted_means`.

    The shapes are fixed, so it runs under `jit` and `vmap`. Nothing is checked.

    Args:
        time: Each subject's time of death or censoring, [subject].
        event: True for a death and false for censoring, [subject].
        records: Their costs, as `Records`. What accrues after a subject's `time` is not counted.
        horizon: The time up to which costs and lifetime are counted, in the unit of `time`.
        cost_rate, life_rate: The continuous discount rates of the amounts and of lifetime, per unit
            of `time`.

    Returns:
        A `CostSample`, whose two outcomes are the cost and the lifetime.

    >>> import jax.numpy as jnp
    >>> time, event = jnp.array([1.0, 2.0, 4.0]), jnp.array([False, True, False])
    >>> records = Records(jnp.arange(3), jnp.zeros(3), time, 10 * time)
    >>> sample = cost_sample(time, event, records, horizon=3.0)
    >>> [round(float(mean), 3) for mean in weighted_means(sample, jnp.ones(3))]
    [25.0, 2.5]
    """
    end = namespace(time, horizon).minimum(time, horizon)
    follow = follow_up(time, event, horizon)
    spans = place(truncate(records, end), follow.edges, cost_rate, partial(locate, follow.edges))
    history = History(cell_widths(follow.edges, cost_rate), spans)
    cost = Outcome(accrued(records, end, cost_rate), history)
    return CostSample(follow, (cost, Outcome(discounted_length(0 * end, end, life_rate))))


@dataclass(frozen=True)
class ArmMeans:
    """`weighted_means` with its options, as an estimator that hashes and pickles."""

    estimators: tuple[Callable[..., Array], ...]
    deaths_first: bool

    def __call__(self, sample: CostSample, weights: Array) -> tuple[Array, ...]:
        ordered = partial(zhao_tian, deaths_first=self.deaths_first)
        estimators = tuple(ordered if x is zhao_tian else x for x in self.estimators)
        return weighted_means(sample, weights, estimators, deaths_first=self.deaths_first)
