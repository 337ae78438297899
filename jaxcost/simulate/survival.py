"""Censored lifetimes with covariates, late entry, strata, clusters and rounding."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.numerics.arithmetic import AnyArray, product, safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.survival.families import log_time
from jaxcost.kernels.survival.forms import named_form
from jaxcost.kernels.survival.parametric import time_at


class Lifetimes(NamedTuple):
    """Arrays with the subjects first, as `jc.kernels.cox` takes them."""

    x: Array
    time: Array
    event: Array
    entry: Array
    stratum: Array
    cluster: Array


@usual_promotion()
def lifetimes(
    key: Array,
    parameters: AnyArray,
    subjects: int,
    *,
    family: str = "weibull",
    covariates: str = "aft",
    follow_up: AnyArray = jnp.inf,
    latest_entry: AnyArray = 0.0,
    stratum_effects: AnyArray = (0.0,),
    cluster_size: int = 1,
    frailty: AnyArray = 0.0,
    rounding: AnyArray = 0.0,
) -> Lifetimes:
    """Draw censored lifetimes from a survival model whose true parameters are given.

    It runs under `jit` and `vmap`. All numbers but `subjects` and `cluster_size` may be traced.

    Args:
        key: A JAX random key.
        parameters: In the order of `jc.kernels.parametric_survival`: the intercept, the
            coefficients, and the family's own. Under "ph" the coefficients are also Cox's. With
            eta as the linear predictor, the Weibull's cumulative hazard is `exp(eta) * t**shape`
            under "ph", where its own parameter is the shape. Under "aft" it is
            `(t / exp(eta))**(1 / scale)`, and its own parameter is the log of the scale.
        subjects: How many. The first covariate is a treatment that half of the clusters get, and
            the others are standard normal.
        family, covariates: As for `jc.parametric_survival`.
        follow_up: Censoring is uniform over this long after entry.
        latest_entry: Entry is uniform up to this time, and each subject is alive at their entry.
        stratum_effects: What is added to the intercept in each of the equally likely strata.
        cluster_size: The number of subjects in a cluster.
        frailty: The standard deviation of a normal term that a cluster shares, beside each
            subject's own of 1. It acts through a copula, so the parameters hold over all clusters.
        rounding: Times are rounded up to multiples of this, which makes ties. The parameters are
            those of the times before rounding.

    Returns:
        A named tuple of arrays, as `jaxcost.kernels.cox` takes them. They are the covariates `x`,
        [subject, covariate]; and for each subject the `time` of death or censoring, the `event`
        (true for a death), the time of `entry`, and the codes of the `stratum` and the `cluster`.
        The times are NaN unless `follow_up` is above zero, and `latest_entry` and `rounding` are
        zero or more.

    Raises:
        DataError: If `parameters` is too short for the family, `stratum_effects` is not a vector,
            or a size is not a whole number above zero.
        ValueError: If `family` is not a named family that allows these `covariates`.

    >>> lifetimes(jax.random.key(0), [1.0, 0.5, -0.2, 0.0], subjects=10).x.shape
    (10, 2)
    """
    form, subjects = named_form(family, covariates), arguments.whole("subjects", subjects, 1)
    cluster = jnp.arange(subjects) // arguments.whole("cluster_size", cluster_size, 1)
    parameters, shifts = jnp.asarray(parameters, float), jnp.asarray(stratum_effects, float)
    if parameters.ndim != 1 or (width := len(parameters) - 1 - len(form.own)) < 0:
        needed = ", ".join(("the intercept", "any coefficients", *form.own))
        raise DataError(f"parameters must be a vector of: {needed}.")
    if shifts.ndim != 1 or len(shifts) == 0:
        raise DataError("stratum_effects must be a vector, with a number for each stratum.")
    keys = jax.random.split(key, 4)
    x = jax.random.normal(keys[0], (subjects, width))
    x = jnp.where(jnp.arange(width) == 0, cluster[:, None] % 2, x)
    stratum = jax.random.randint(keys[1], (subjects,), 0, len(shifts))
    shared, single = jax.random.normal(keys[2], (2, subjects))
    arrives, leaves = 1 - jax.random.uniform(keys[3], (2, subjects))

    def rounded(time: Array) -> Array:
        steps = lax.stop_gradient(jnp.ceil(safe_divide(time, rounding)))
        return jnp.where(rounding > 0, rounding * steps, time)

    entry = rounded(arrives * latest_entry)
    eta = parameters[0] + product(x, parameters[1 : 1 + width]) + shifts[stratum]
    own, late = parameters[1 + width :], entry > 0
    spent = jax.vmap(form.law, in_axes=(0, 0, None))(log_time(jnp.where(late, entry, 1)), eta, own)
    exponential = -log_ndtr((frailty * shared[cluster] + single) / jnp.sqrt(1 + frailty**2))
    life = time_at(form.law, eta, own, jnp.where(late, spent[0], 0) + exponential)
    censored = entry + leaves * follow_up
    # Censoring is rounded first, so that a death in its last interval is always seen.
    event = life <= rounded(censored)
    time = rounded(jnp.where(event | jnp.isnan(life), life, censored))
    possible = (follow_up > 0) & (latest_entry >= 0) & (rounding >= 0)
    return Lifetimes(x, jnp.where(possible, time, jnp.nan), event, entry, stratum, cluster)
