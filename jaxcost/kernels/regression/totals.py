"""Regressions of total costs, with their errors, from arrays made inside a trace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.costs.subjects import Subjects, only_if, read_subjects
from jaxcost.kernels.numerics.arithmetic import AnyArray, group_sum, product, safe_divide, take
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.numerics.influence import Estimated, estimated
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.regression.estimator import CostArrays, CostEstimator, CostModel, Groups
from jaxcost.kernels.regression.predictions import Predictions, ReportedTerms, Targets
from jaxcost.kernels.regression.scales import AMOUNTS, response, unscaling
from jaxcost.kernels.survival.product_limit import follow_up
from jaxcost.kernels.weighting.inverse_probability import Part
from jaxcost.kernels.weighting.kaplan_meier import kaplan_meier_part


class Regression(NamedTuple):
    """A model with its arrays, before it is fitted."""

    model: CostModel
    arrays: CostArrays
    transform: Array
    """From the kernel's coefficients to those of the given covariates."""
    varying: np.ndarray
    """The coefficients that have random effects."""
    subjects: Subjects
    arm: Array | None
    valid: Array


@dataclass(frozen=True)
class ByCluster:
    """An estimator under one weight per cluster. It takes that one's arrays, and the `Subjects`."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Subjects], counts: Array) -> Any:
        own, subjects = prepared
        return self.estimate(own, subjects.weights * take(counts, subjects.cluster))


def _estimated(estimate: WeightedEstimator, prepared: Any, fit: Regression) -> Estimated:
    """With the front door's design: units are sampled by arm, unless a cluster spans arms."""
    (weights, cluster), arm = fit.subjects, fit.arm
    if cluster is None or arm is None:
        found = estimated(estimate, prepared, weights, arm=arm, cluster=cluster)
    else:
        size, counted = len(weights), weights > 0
        counts = (group_sum(1.0 * counted, cluster, size) > 0).astype(weights.dtype)
        own = jnp.maximum(jax.ops.segment_max(arm, cluster, size), 0)
        own = jnp.where(fit.subjects.alike(arm, cluster), own, 0)
        found = estimated(ByCluster(estimate), (prepared, fit.subjects), counts, arm=own)
    return only_if(fit.valid & jnp.all(jnp.isfinite(found.estimate)), found)


def _model(name: str, retransform: str | None, reml: bool) -> CostModel:
    if name not in AMOUNTS:
        raise ValueError(f"model must be one of {', '.join(map(repr, AMOUNTS))}, not {name!r}.")
    if retransform not in ((None, "smearing", "lognormal") if AMOUNTS[name] == "log" else (None,)):
        raise ValueError("retransform is 'smearing' or 'lognormal', and needs a model of log cost.")
    smearing = retransform != "lognormal"
    return CostModel(AMOUNTS[name], name.startswith("two_part"), smearing, restricted=reml)


def _coded(x: Array, transform: Array) -> Array:
    """Rows of covariates as the kernel takes them."""
    return product(jnp.concatenate([jnp.ones((*x.shape[:-1], 1)), x], axis=-1), transform)


def _arrays(
    x: Array, amount: Array, seen: Array, parts: tuple[Part, ...], model: CostModel
) -> tuple[CostArrays, Array]:
    """The rows on moderate scales, and the transform. No result depends on those scales."""
    share, (fixed_x, fixed_amount) = seen / jnp.sum(seen), lax.stop_gradient((x, amount))
    centre, unit = product(share, fixed_x), product(share, jnp.abs(fixed_amount))
    scale, unit = jnp.sqrt(product(share, (fixed_x - centre) ** 2)), jnp.where(unit > 0, unit, 1)
    rows = jnp.column_stack([jnp.ones(len(x)), (x - centre) / scale])
    y, subject = response(amount, unit, model)[None], jnp.arange(len(x), dtype=jnp.int32)
    start = jnp.zeros((1, rows.shape[1])), jnp.zeros((1, rows.shape[1], rows.shape[1]))
    starts = (start,) * len(model.likelihoods())
    arrays = CostArrays(rows, y, unit, seen[None], subject, parts, solutions=starts)
    return arrays, unscaling(centre, scale)


def _with_groups(fit: Regression, random_by: AnyArray, slopes: Sequence[int]) -> Regression:
    """Random effects by group. Groups are the clusters, unless larger ones are given."""
    model, arrays, subjects = fit.model, fit.arrays, fit.subjects
    if model.likelihoods():
        raise ValueError("random_by needs model='linear' or 'log'.")
    if len(set(slopes) & set(range(arrays.x.shape[1] - 1))) != len(slopes):
        raise ValueError(f"random must list distinct columns of x by position, not {slopes!r}.")
    codes, valid = subjects.codes("random_by", random_by)
    subjects = subjects._replace(cluster=codes if subjects.cluster is None else subjects.cluster)
    assert subjects.cluster is not None
    valid &= subjects.alike(subjects.cluster, codes) & subjects.alike(subjects.weights, codes)
    varying, counted = np.array([0, *(at + 1 for at in slopes)]), 1.0 * (subjects.weights > 0)
    sizes, complete = (group_sum(x, codes, len(codes)) for x in (counted, arrays.seen[0]))
    valid &= (jnp.max(complete) > len(varying)) & subjects.differ(codes)
    groups = Groups(codes, codes, safe_divide(counted, take(sizes, codes)), 0 * sizes)
    start = jnp.asarray(0.5 * np.eye(len(varying))[np.tril_indices(len(varying))], float)
    starts = ((start, jnp.zeros(start.shape * 2)),)
    arrays = arrays._replace(z=arrays.x[:, varying], groups=groups, solutions=starts)
    model = replace(model, marginal=bool(arrays.censoring))
    return Regression(model, arrays, fit.transform, varying, subjects, fit.arm, fit.valid & valid)


def _prepare(
    x: AnyArray,
    cost: AnyArray,
    follow: tuple[AnyArray | None, ...],
    model: CostModel,
    arm: AnyArray | None,
    random: tuple[AnyArray | None, Sequence[int]],
    weights: AnyArray | None,
    cluster: AnyArray | None,
) -> Regression:
    x = jnp.asarray(x, float)
    if x.ndim != 2:
        raise ValueError(f"x must be [subject, covariate], with no intercept, not {x.shape}.")
    subjects, valid = read_subjects(len(x), weights, cluster)
    seen = subjects.weights > 0
    x = jnp.where(seen[:, None], x, 0)
    if arm is not None:
        arm, known = subjects.codes("arm", arm)
        valid &= known
    parts: tuple[Part, ...] = ()
    if any(given is not None for given in follow):
        if any(given is None for given in follow):
            raise ValueError("Give all of time, event and horizon; or none, if nobody is censored.")
        time, event, possible = subjects.follow_up(*follow)
        ends = follow_up(lax.stop_gradient(time), event, follow[2])
        seen, parts, valid = seen & ends.complete, (kaplan_meier_part(ends, arm),), valid & possible
    amount = jnp.where(seen, subjects.each("cost", cost), 0)
    valid &= jnp.all(jnp.isfinite(amount)) & (jnp.sum(subjects.weights * seen) > x.shape[1] + 1)
    if model.two_part:
        valid &= jnp.all(amount >= 0) & jnp.any(seen & (amount == 0))
    elif model.amount == "log":
        valid &= jnp.all(~seen | (amount > 0))
    arrays, transform = _arrays(x, amount, seen.astype(float), parts, model)
    fit = Regression(model, arrays, transform, np.zeros(1, int), subjects, arm, valid)
    if random[0] is None and len(random[1]):
        raise ValueError("random needs the groups, as random_by.")
    return fit if random[0] is None else _with_groups(fit, *random)


@usual_promotion()
def cost_regression(
    x: AnyArray,
    cost: AnyArray,
    time: AnyArray | None = None,
    event: AnyArray | None = None,
    horizon: AnyArray | None = None,
    *,
    model: str = "linear",
    arm: AnyArray | None = None,
    random_by: AnyArray | None = None,
    random: Sequence[int] = (),
    reml: bool = True,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The coefficients of a regression of total cost, from arrays and with robust errors.

    It is `jaxcost.cost_regression` for use under `jit`, `vmap` and `grad`. Complete totals are
    weighted by one over their Kaplan-Meier chance of being uncensored. Within each arm, censoring
    must be independent of survival, costs and covariates.

    Args:
        x: The covariates, [subject, covariate], with no intercept.
        cost: Each subject's total up to the horizon. Those of censored subjects are not read.
        time, event, horizon: Each subject's time of death or censoring, whether it was a death, and
            the horizon. Leave out all three if nobody is censored.
        model: "linear", "log", "gamma", "poisson", "two_part" or "two_part_log".
        arm: Each arm has its own curve of censoring, and a fixed size. Put it in `x` too.
        random_by: Groups with a random intercept, in a linear or log model. They are the clusters
            by default. If `time` is given the coefficients are those of least squares, as they are
            at the front door once anyone is censored.
        random: The positions of the columns of `x` that also have random slopes.
        reml: Whether random effects are fitted by restricted maximum likelihood, or else by maximum
            likelihood.
        weights: How many like subjects each one stands for. With `random_by` they count whole
            groups, so those above zero must be equal within a group.
        cluster: Each subject's cluster, for the errors. Like `arm` and `random_by`, it holds
            integer codes from 0 to below the number of subjects.

    Returns:
        An `Estimated`, with the intercept and then a coefficient for each column of `x`. A two-part
        model's log odds of any cost come next, in the same order. With `random_by`, the last are
        the lower triangle of the random effects' covariance, the residual variance and the
        intra-class correlation. All are NaN if the fit fails, a code is out of range, or a cost is
        impossible under the model.

    Raises:
        ValueError: If an array has the wrong shape, an option is not known or does not suit the
            model, or only some of `time`, `event` and `horizon` are given.

    >>> x, cost = jnp.array([[0.0], [0.0], [1.0], [1.0]]), jnp.array([10.0, 30.0, 50.0, 70.0])
    >>> found = cost_regression(x, cost)
    >>> [round(float(value), 2) for value in (*found.estimate, *found.se)]
    [20.0, 40.0, 7.07, 10.0]

    Sirbu (2004).
    """
    form, follow = _model(model, None, reml), (time, event, horizon)
    fit = _prepare(x, cost, follow, form, arm, (random_by, random), weights, cluster)
    terms = ReportedTerms(CostEstimator(fit.model, None), random_by is not None)
    prepared = fit.arrays, fit.transform, fit.transform[np.ix_(fit.varying, fit.varying)]
    estimate, covariance = _estimated(terms, prepared, fit)
    size = len(estimate) - (form.amount == "log")  # The last is then the retransformation.
    return Estimated(estimate[:size], covariance[:size, :size])


@usual_promotion()
def predicted_costs(
    x: AnyArray,
    cost: AnyArray,
    time: AnyArray | None = None,
    event: AnyArray | None = None,
    horizon: AnyArray | None = None,
    *,
    profiles: AnyArray | None = None,
    settings: AnyArray | None = None,
    model: str = "linear",
    retransform: str | None = None,
    arm: AnyArray | None = None,
    random_by: AnyArray | None = None,
    random: Sequence[int] = (),
    reml: bool = True,
    weights: AnyArray | None = None,
    cluster: AnyArray | None = None,
) -> Estimated:
    """The mean costs that `cost_regression` predicts, with errors that count the fit.

    Args:
        x: The covariates, [subject, covariate], with no intercept.
        cost: Each subject's total up to the horizon. Those of censored subjects are not read.
        time, event, horizon: Each subject's time of death or censoring, whether it was a death, and
            the horizon. Leave out all three if nobody is censored.
        profiles: Kinds of patient, [profile, covariate], for the mean cost of each.
        settings: Versions of `x`, [setting, subject, covariate], such as everyone treated and
            nobody treated, for the average cost under each. The errors count the sampling of the
            covariates.
        retransform: How a log model gives means: "smearing", the default, or "lognormal".
        model, arm, random_by, random, reml, weights, cluster: As in `cost_regression`.

    Returns:
        An `Estimated` with a mean cost for each profile or setting. With neither it has one, the
        average over the sample. They are NaN where the coefficients would be.

    Raises:
        ValueError: If an array has the wrong shape, an option is not known or does not suit the
            model, or only some of `time`, `event` and `horizon` are given. Also if both `profiles`
            and `settings` are given.

    >>> x, cost = jnp.array([[0.0], [0.0], [1.0], [1.0]]), jnp.array([10.0, 30.0, 50.0, 70.0])
    >>> [round(float(mean)) for mean in predicted_costs(x, cost, profiles=[[0.0], [0.5]]).estimate]
    [20, 40]

    Sirbu (2004).
    """
    form, follow = _model(model, retransform, reml), (time, event, horizon)
    fit = _prepare(x, cost, follow, form, arm, (random_by, random), weights, cluster)
    x, chosen = jnp.asarray(x, float), None
    if profiles is not None:
        rows = jnp.asarray(profiles, float)
        if settings is not None or rows.shape[1:] != x.shape[1:]:
            raise ValueError(f"profiles must be [profile, {x.shape[1]}], and exclude settings.")
        rows = rows[:, None]
    else:
        rows = x[None] if settings is None else jnp.asarray(settings, float)
        if rows.shape[1:] != x.shape:
            raise ValueError(f"settings must be a stack of arrays of the shape of x, {x.shape}.")
        chosen = jnp.broadcast_to(fit.subjects.weights > 0, rows.shape[:2])
        rows = jnp.where(chosen[..., None], rows, 0)
    rows = _coded(rows, fit.transform)
    targets = Targets(rows, rows[..., fit.varying], chosen)
    return _estimated(Predictions((CostEstimator(fit.model, None),)), [(fit.arrays, targets)], fit)
