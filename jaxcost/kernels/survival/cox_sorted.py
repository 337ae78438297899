"""A Cox fit with fixed shapes, for simulation studies under `vmap`."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import (
    following,
    gram,
    previous,
    product,
    remaining_sum,
    running_sum,
    take,
    vector_log,
)
from jaxcost.kernels.numerics.loops import as_one_kernel
from jaxcost.kernels.numerics.platforms import on_cpu, usual_promotion
from jaxcost.kernels.numerics.solver import Derivatives, Solution, maximise, tangent_only
from jaxcost.kernels.numerics.sorting import ascending_order


@usual_promotion()
def fit_cox(x: Array, time: Array, event: Array, weights: Array | None = None) -> Solution:
    """A fast Cox fit for simulation studies, with model-based errors and Breslow's rule for ties.

    Hazards are taken as proportional, and censoring as independent given the covariates. For late
    entry, strata, Efron's rule or robust errors, use `cox`.

    Args:
        x: The covariates as floats, [row, covariate]. They should be few, and of moderate scale.
        time: Each row's time of event or censoring, [row].
        event: True for an event and false for censoring, [row].
        weights: How many like rows each one stands for. By default 1.

    Returns:
        A named tuple with the log hazard ratios as `parameters`, their `covariance`, and a
        `status`. That is 0 if the fit converged, 1 if a coefficient is infinite, and 2 if it
        failed. Unless it is 0, the other two are NaN. Its further fields record the solver's steps.

    Raises:
        ValueError: If the arrays differ in their number of rows.

    >>> x = jnp.array([[1.0], [0.0], [1.0], [0.0]])
    >>> fit = fit_cox(x, jnp.array([1.0, 2.0, 3.0, 4.0]), jnp.ones(4, bool))
    >>> int(fit.status), round(float(fit.parameters[0]), 3)
    (0, 0.941)

    Cox (1972).
    """
    if len({len(x), len(time), len(event), len(time if weights is None else weights)}) > 1:
        raise ValueError("x, time, event and weights must each have one entry for each row.")
    order = ascending_order(-time)
    x, time = take(x - jnp.mean(x, axis=0, keepdims=True), order), take(time, order)
    weight = jnp.ones_like(time, x.dtype) if weights is None else take(weights, order)
    died = weight * take(event, order)
    # Tied events all meet the risk set as it stands after the last row of their time.
    closes = following(time, -jnp.inf) != time
    rows = x, weight, died, closes
    derivatives = (_in_one_loop if on_cpu() else _by_running_sums)(*lax.stop_gradient(rows))
    found = maximise(derivatives, jnp.zeros_like(x[0]), 1e-13, concave=True, eager=True)
    found = _differentiable(found, _by_running_sums(*rows))
    failed = jnp.where(found.status == 0, 0, jnp.nan).astype(x.dtype)
    return found._replace(
        parameters=found.parameters + failed, covariance=found.covariance + failed
    )


def _differentiable(found: Solution, derivatives: Callable[[Array], Derivatives]) -> Solution:
    """The solution with its derivatives in the data. Unless those are taken, this costs nothing."""
    inverse = found.covariance
    beta = found.parameters + product(inverse, tangent_only(derivatives(found.parameters).score))
    change = Derivatives(*map(tangent_only, derivatives(beta)))
    return found._replace(
        parameters=beta,
        covariance=inverse - product(product(inverse, change.information), inverse),
        final=Derivatives(*map(jnp.add, found.final, change)),
    )


def _in_one_loop(
    x: Array, weight: Array, died: Array, closes: Array
) -> Callable[[Array], Derivatives]:
    observed = jnp.sum(died[:, None] * x, axis=0)

    def gather(total: Array, row: tuple[Any, ...]) -> tuple[Array, tuple[Any, ...]]:
        own, weight, died, closes = row
        return jnp.where(closes, 0, total + died), (own, weight, jnp.where(closes, total + died, 0))

    # Under `vmap` this scan also leaves the replicates on the last axis, where they vectorise.
    rows = as_one_kernel(lambda *rows: lax.scan(gather, jnp.zeros((), x.dtype), rows)[1])(
        tuple(x.T), weight, died, closes
    )
    size = range(x.shape[1])
    pairs = [(a, b) for a in size for b in size if a <= b]

    @as_one_kernel
    def totals(slopes: tuple[Array, ...], rows: tuple[Any, ...]) -> tuple[Any, ...]:
        def add(sums: tuple[Any, ...], row: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
            (s0, s1, s2, logs, expected, spread), (own, weight, tied) = sums, row
            risk = weight * jnp.exp(
                sum(slope * value for slope, value in zip(slopes, own, strict=True))
            )
            s0, s1 = s0 + risk, [s1[a] + risk * own[a] for a in size]
            s2 = [s2[k] + risk * own[a] * own[b] for k, (a, b) in enumerate(pairs)]
            safe = jnp.where(tied > 0, s0, 1)
            inverse = 1 / safe
            share = tied * inverse
            expected = [expected[a] + share * s1[a] for a in size]
            spread = [
                spread[k] + share * (s2[k] - s1[a] * s1[b] * inverse)
                for k, (a, b) in enumerate(pairs)
            ]
            return (s0, s1, s2, logs + tied * vector_log(safe), expected, spread), None

        zero = jnp.zeros((), x.dtype)
        start = (zero, [zero] * len(size), [zero] * len(pairs)) * 2
        return lax.scan(add, start, rows)[0][3:]

    def derivatives(beta: Array) -> Derivatives:
        logs, expected, spread = totals(tuple(beta), rows)
        information = jnp.array(
            [[spread[pairs.index((min(a, b), max(a, b)))] for b in size] for a in size]
        )
        return Derivatives(
            jnp.sum(observed * beta) - logs, observed - jnp.stack(expected), information
        )

    return derivatives


def _by_running_sums(
    x: Array, weight: Array, died: Array, closes: Array
) -> Callable[[Array], Derivatives]:
    tied = closes * running_sum(died, ~previous(closes, True))

    def derivatives(beta: Array) -> Derivatives:
        eta = jnp.sum(x * beta, axis=1)
        risk = weight * jnp.exp(eta)
        total = jnp.where(tied > 0, running_sum(risk), 1)
        mean = running_sum(risk[:, None] * x) / total[:, None]
        expected = risk * remaining_sum(tied / total)
        return Derivatives(
            jnp.sum(died * eta - tied * jnp.log(total)),
            jnp.sum((died - expected)[:, None] * x, axis=0),
            gram(x, expected) - gram(mean, tied),
        )

    return derivatives
