"""Cost-effectiveness and complier effects, with their errors, from arrays made inside a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.costs import means
from jaxcost.kernels.costs.accrual import Records
from jaxcost.kernels.costs.contrasts import complier_terms
from jaxcost.kernels.costs.means import ArmMeans, CostSample, Outcome, cost_sample
from jaxcost.kernels.costs.subjects import Subjects, only_if, read_subjects
from jaxcost.kernels.numerics.arithmetic import AnyArray, product, safe_divide
from jaxcost.kernels.numerics.influence import Estimated, estimated
from jaxcost.kernels.numerics.platforms import usual_promotion

_METHODS = {"zt": means.cook_lawless, "bt": means.bang_tsiatis}


class Trial(NamedTuple):
    """All arms on one grid of time. An arm is the weights of its own members."""

    sample: CostSample
    members: Array
    """[arm, subject]"""


@dataclass(frozen=True)
class ByArm:
    """Each outcome's mean in every arm, outcome by outcome."""

    estimate: ArmMeans

    def __call__(self, trial: Trial, weights: Array) -> tuple[Array, ...]:
        return jax.vmap(partial(self.estimate, trial.sample))(trial.members * weights)


def _covariance(estimator: ByArm, trial: Trial, subjects: Subjects) -> Estimated:
    # A mean does not change with its arm's size, so its influence needs no centring by arm.
    return estimated(estimator, trial, subjects.weights, cluster=subjects.cluster)


def _table(terms: Callable[[Array], Array], found: Estimated) -> Estimated:
    """Terms of the means, by the delta method. The records are then not read again for each."""
    values, slopes = terms(found.estimate), jax.jacfwd(terms)(found.estimate)
    slopes += 0 * lax.stop_gradient(values)[:, None]
    return Estimated(values, product(product(slopes, found.covariance), slopes.T))


def _comparisons(by_outcome: Array) -> Array:
    arms = by_outcome.reshape(2, -1).T
    differences = arms[1:] - arms[0]
    icers = safe_divide(differences[:, 0], differences[:, 1], jnp.nan)
    return jnp.concatenate([arms.ravel(), differences.ravel(), icers])


def _among_compliers(wtp: Array, by_outcome: Array) -> Array:
    old, new = by_outcome.reshape(3, 2).T
    linear, ratios = complier_terms(new - old, {str(at): x for at, x in enumerate(wtp)})
    return jnp.stack([*linear.values(), *(safe_divide(*x, jnp.nan) for x in ratios.values())])


def _records(name: str, given: Records, subjects: Subjects) -> tuple[Records, Array]:
    """The records, without the amounts of those of weight zero; and whether all are possible."""
    if not isinstance(given, Records) or len({jnp.shape(part) for part in given}) > 1:
        raise ValueError(f"{name} must be jc.kernels.Records, whose four arrays have one shape.")
    subject = jnp.ravel(jnp.asarray(given.subject))
    known = jnp.clip(subject.astype(jnp.int32), 0, len(subjects.weights) - 1)
    start, stop, amount = (
        jnp.where(subjects.weights[known] == 0, 0, jnp.ravel(jnp.asarray(part, float)))
        for part in given[1:]
    )
    valid = jnp.all((known == subject) & (start >= 0) & (start <= stop))
    # Lumps that share one array of times are located only once.
    return Records(known, start, start if given.stop is given.start else stop, amount), valid


def _prepare(
    subjects: Subjects,
    follow: tuple[AnyArray, AnyArray, AnyArray],
    amounts: tuple[Records, Records | None],
    rates: tuple[AnyArray, AnyArray | None],
    method: str,
) -> tuple[CostSample, tuple[means.Estimator, ...], Array]:
    """Cost and effect, the estimator of each, and whether the data are possible."""
    if method not in _METHODS:
        raise ValueError(f"method must be 'zt' or 'bt', not {method!r}.")
    (time, event, valid), horizon = subjects.follow_up(*follow), follow[2]
    cost_rate, effect_rate = rates[0], rates[0] if rates[1] is None else rates[1]
    if jnp.ndim(cost_rate) or jnp.ndim(effect_rate):
        raise ValueError("cost_rate and effect_rate must each be one number.")
    cost, possible = _records("cost", amounts[0], subjects)
    sample, mean = cost_sample(time, event, cost, horizon, cost_rate, effect_rate), _METHODS[method]
    if amounts[1] is None:
        return sample, (mean, means.bang_tsiatis), valid & possible
    qaly, also = _records("qaly", amounts[1], subjects)
    effect = cost_sample(time, event, qaly, horizon, effect_rate).outcomes[0]
    sample = CostSample(sample.follow, (sample.outcomes[0], effect))
    return sample, (mean, mean), valid & possible & also


@usual_promotion()
def cost_effectiveness(
    time: AnyArray,
    event: AnyArray,
    cost: Records,
    arm: AnyArray,
    horizon: AnyArray,
    *,
    arms: int = 2,
    qaly: Records | None = None,
    method: str = "zt",
    cost_rate: AnyArray = 0.0,
    effect_rate: AnyArray | None = None,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """A trial's mean costs and effects, their differences and ICERs, from arrays.

    It is `jaxcost.cost_effectiveness` for use under `jit`, `vmap` and `grad`. Within each arm,
    censoring must be independent of survival and of the amounts. An ICER's error is by the delta
    method; `fieller` gives better limits.

    Args:
        time: Each subject's time of death or censoring, [subject].
        event: True for a death and false for censoring, [subject].
        cost: The costs, as `Records`.
        arm: Each subject's arm, from 0 to `arms` − 1. Arm 0 is the comparator.
        arms: The number of arms, as a plain integer.
        horizon: The time up to which costs and effects are counted, in the unit of `time`.
        qaly: The effect, as `Records`. By default the effect is the lifetime, in the unit of
            `time`.
        method: "zt" for Zhao-Tian, or "bt" for Bang-Tsiatis.
        cost_rate, effect_rate: Continuous discount rates per unit of time. The second is by default
            the first.
        weights: How many like subjects each one stands for, [subject]. By default 1.
        cluster: Each subject's cluster, as an integer from 0 to below the number of subjects. The
            errors then allow for dependence within clusters.

    Returns:
        An `Estimated`. First come each arm's cost and effect, then each later arm's two differences
        from arm 0, and then their ICERs. With two arms that makes seven values. All are NaN if a
        code, time or record is impossible, or if everyone left in an arm is censored before the
        horizon. An ICER is NaN if the effects are equal.

    Raises:
        ValueError: If an array has the wrong shape, or an option is not known.

    >>> time = jnp.array([1.0, 3.0, 2.0, 4.0])
    >>> cost = Records(jnp.arange(4), 0 * time, 0 * time, jnp.array([10.0, 30.0, 50.0, 70.0]))
    >>> cost_effectiveness(time, time > 0, cost, jnp.array([0, 0, 1, 1]), 4.0).estimate.tolist()
    [20.0, 2.0, 60.0, 3.0, 40.0, 1.0, 40.0]

    Bang and Tsiatis (2000); Zhao and Tian (2001).
    """
    if not isinstance(arms, int) or arms < 1:
        raise ValueError(f"arms must be the number of arms, as a plain integer, not {arms!r}.")
    subjects, valid = read_subjects(jnp.size(time), weights, cluster)
    sample, estimators, possible = _prepare(
        subjects, (time, event, horizon), (cost, qaly), (cost_rate, effect_rate), method
    )
    codes, known = subjects.codes("arm", arm, arms)
    estimator = ByArm(ArmMeans(estimators, deaths_first=True))
    found = _covariance(estimator, Trial(sample, codes == jnp.arange(arms)[:, None]), subjects)
    return only_if(valid & possible & known, _table(_comparisons, found))


@usual_promotion()
def complier_effects(
    time: AnyArray,
    event: AnyArray,
    cost: Records,
    assigned: AnyArray,
    received: AnyArray,
    horizon: AnyArray,
    *,
    wtp: AnyArray | None = None,
    qaly: Records | None = None,
    method: str = "zt",
    cost_rate: AnyArray = 0.0,
    effect_rate: AnyArray | None = None,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The costs and effects of a treatment among those who take what they are assigned.

    It is `jaxcost.complier_effects` for use under `jit`, `vmap` and `grad`. Assignment must be
    random, and act only through the treatment received; nobody may always do the opposite of what
    they are assigned; and censoring must be independent of compliance. Errors of ratios are by the
    delta method.

    Args:
        time: Each subject's time of death or censoring, [subject].
        event: True for a death and false for censoring, [subject].
        cost: The costs, as `Records`.
        assigned, received: Whether each subject was assigned the treatment, and whether they took
            it, as 0 or 1.
        wtp: The willingness to pay for a unit of effect, as a number or a vector. Without it there
            are no net benefits.
        horizon: The time up to which costs and effects are counted, in the unit of `time`.
        qaly: The effect, as `Records`. By default the effect is the lifetime, in the unit of
            `time`.
        method: "zt" for Zhao-Tian, or "bt" for Bang-Tsiatis.
        cost_rate, effect_rate: Continuous discount rates per unit of time. The second is by default
            the first.
        weights: How many like subjects each one stands for, [subject]. By default 1.
        cluster: Each subject's cluster, as an integer from 0 to below the number of subjects. The
            errors then allow for dependence within clusters.

    Returns:
        An `Estimated`. First is the share of compliers. Then come, by intention to treat, the
        differences in cost and effect, the net benefit at each `wtp`, and the ICER; and then the
        same among compliers. All are NaN unless the share is above zero, and wherever those of
        `cost_effectiveness` would be.

    Raises:
        ValueError: If an array has the wrong shape, or an option is not known.

    >>> time, assigned = jnp.array([1.0, 3.0, 2.0, 4.0]), jnp.array([0, 0, 1, 1])
    >>> cost = Records(jnp.arange(4), 0 * time, 0 * time, jnp.array([10.0, 30.0, 50.0, 70.0]))
    >>> complier_effects(time, time > 0, cost, assigned, time == 4, 4.0).estimate.tolist()
    [0.5, 40.0, 1.0, 40.0, 80.0, 2.0, 40.0]

    Angrist, Imbens and Rubin (1996); Yee (2014), chapter 4.
    """
    values = jnp.atleast_1d(jnp.asarray([] if wtp is None else wtp, float))
    if values.ndim > 1:
        raise ValueError(f"wtp must be a number or a vector, but has shape {values.shape}.")
    subjects, valid = read_subjects(jnp.size(time), weights, cluster)
    sample, estimators, possible = _prepare(
        subjects, (time, event, horizon), (cost, qaly), (cost_rate, effect_rate), method
    )
    codes, known = subjects.codes("assigned", assigned, 2)
    took, binary = subjects.codes("received", received, 2)
    sample = CostSample(sample.follow, (*sample.outcomes, Outcome(took.astype(float))))
    estimator = ByArm(ArmMeans((*estimators, means.available), deaths_first=True))
    found = _covariance(estimator, Trial(sample, codes == jnp.arange(2)[:, None]), subjects)
    found = _table(partial(_among_compliers, values), found)
    return only_if(valid & possible & known & binary & (found.estimate[0] > 1e-12), found)
