"""Newton's method for likelihoods, with a status in place of an exception."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.matrices import pivoted
from jaxcost.kernels.numerics.platforms import context

CONVERGED, INFINITE, FAILED, _RUNNING = range(4)
_MOST_EVALUATIONS = 100

exact_orders = context("orders", 1)
"""How many orders of derivative `at_solution` gets right, in the code that is being traced."""


class Derivatives(NamedTuple):
    """A log-likelihood, its gradient, and the negative of its Hessian."""

    value: Array
    score: Array
    information: Array


class Solution(NamedTuple):
    """Where Newton's method stopped, and why.

    `status` is 0 if it converged, 1 if a parameter runs off to infinity, and 2 if it failed.
    """

    parameters: Array
    covariance: Array
    """The inverse of the information, one last small step before `parameters`."""
    status: Array
    step: Array
    """That step. In an infinite direction it stays large while the likelihood stops rising."""
    final: Derivatives
    initial: Derivatives


def by_autodiff(log_likelihood: Callable[[Array], Array], parameters: Array) -> Derivatives:
    """The derivatives of any function of a vector."""

    def slope(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, score = jax.value_and_grad(log_likelihood)(at)
        return score, (value, score)

    curvature, (value, score) = jax.jacfwd(slope, has_aux=True)(parameters)
    return Derivatives(value, score, -curvature)


def invert(information: Array, floor: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix, and whether every pivot was safely above `floor`.

    A pivot that is not is replaced by a positive one, so that the inverse always gives an uphill
    step. Sweeping uses array operations only, which vectorise over thousands of small fits.
    """
    size = information.shape[0]
    if size == 0:
        return information, jnp.asarray(True)
    least = floor + 1e4 * jnp.finfo(information.dtype).eps * jnp.abs(jnp.diagonal(information))

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, definite = state
        own = matrix[k][k]
        pivot = jnp.maximum(jnp.abs(own), least[k])
        return pivoted(matrix, k, pivot), definite & (own > least[k])

    swept, definite = lax.fori_loop(
        0, size, sweep, (information, jnp.asarray(True)), unroll=size < 4
    )
    return -swept, definite


def holding(
    derivatives: Callable[[Array], Derivatives], free: Array
) -> Callable[[Array], Derivatives]:
    """The derivatives under which Newton's method moves only the parameters whose `free` is 1."""

    def restricted(parameters: Array) -> Derivatives:
        value, score, information = derivatives(parameters)
        information = information * jnp.outer(free, free) + jnp.diag(1 - free)
        return Derivatives(value, score * free, information)

    return restricted


class _State(NamedTuple):
    solution: Solution
    length: Array
    first_variance: Array
    evaluations: Array


def maximise(
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    tolerance: float | Array = 1e-9,
    *,
    concave: bool = False,
    eager: bool = False,
) -> Solution:
    """Maximise a log-likelihood whose parameters are of moderate scale, halving steps that fall.

    It stops once the next step is under sqrt(`tolerance`) standard errors, and takes that step.
    If the function is `concave`, information that is not positive ends the search at once.
    If `eager`, it also stops when the step after next would be that small, judging by quadratic
    convergence: one evaluation fewer, for information that is a little further from the maximum.
    """
    eps = jnp.finfo(start.dtype).eps
    tolerance = jnp.maximum(tolerance, 1e3 * eps**1.5)

    def advance(state: _State) -> _State:
        best, first = state.solution, state.evaluations == 0
        trial = best.parameters + state.length * best.step
        found = derivatives(trial)
        rounding = 500 * eps * jnp.abs(found.value)
        covariance, definite = invert(found.information, rounding)
        step = product(covariance, found.score)
        gain = jnp.sum(step * found.score)
        variance = jnp.where(first, jnp.diagonal(covariance), state.first_variance)
        earlier = jnp.sum(best.step * best.final.score)
        shrink = jnp.where(eager & (gain < earlier), (gain / earlier) ** 2, 1)
        # Measured by the first variances, since the current ones grow with an infinite parameter.
        small = jnp.all(shrink * step**2 <= jnp.maximum(tolerance, 1e-6) * variance)
        status = jnp.where((gain < 1e-11) & ~small, INFINITE, _RUNNING)
        settled = jnp.where(definite, CONVERGED, FAILED)
        stalled = ~first & (jnp.maximum(gain, earlier) < 1e-10)
        status = jnp.where(((shrink * gain <= tolerance) | stalled) & small, settled, status)
        if concave:
            status = jnp.where(definite, status, jnp.where(first, FAILED, INFINITE))
        initial = jax.tree.map(lambda new, old: jnp.where(first, new, old), found, best.initial)
        moved = Solution(trial, covariance, status.astype(jnp.int32), step, found, initial)
        length = 1 / jnp.max(jnp.abs(step) / (5 + 5 * jnp.abs(trial)), initial=1)
        accepted = _State(moved, length, variance, state.evaluations + 1)

        stuck = jnp.where(first, FAILED, _RUNNING).astype(jnp.int32)
        stayed = best._replace(status=stuck, initial=initial)
        halved = _State(stayed, state.length / 2, variance, state.evaluations + 1)
        # So near the maximum, a fall is rounding in the sums, which late entry can magnify.
        rose = (
            (found.value >= best.final.value - rounding)
            | ((earlier < 1e-4) & (gain <= earlier))
            | stalled
        )
        rose &= jnp.isfinite(found.value + gain)
        return jax.tree.map(lambda yes, no: jnp.where(rose, yes, no), accepted, halved)

    def running(state: _State) -> Array:
        return (state.solution.status == _RUNNING) & (state.evaluations < _MOST_EVALUATIONS)

    zero, matrix = jnp.zeros_like(start), jnp.zeros(start.shape * 2, start.dtype)
    nothing = Derivatives(jnp.asarray(-jnp.inf, start.dtype), zero, matrix)
    begun = Solution(start, matrix, jnp.int32(_RUNNING), zero, nothing, nothing)
    state = _State(begun, jnp.ones((), start.dtype), zero, jnp.int32(0))
    end = lax.while_loop(running, advance, state).solution
    return end._replace(
        parameters=end.parameters + jnp.where(end.status == CONVERGED, end.step, 0),
        status=jnp.minimum(end.status, FAILED),
    )


# Not a `custom_jvp`: JAX drops such a rule when it linearises a loop, so an outer gradient is zero.
_tangent_p = Primitive("tangent_only")
_tangent_p.def_impl(jnp.zeros_like)
_tangent_p.def_abstract_eval(lambda values: values)
mlir.register_lowering(_tangent_p, mlir.lower_fun(jnp.zeros_like, multiple_results=False))
ad.primitive_jvps[_tangent_p] = lambda primals, tangents: (tangent_only(*primals), *tangents)
batching.defvectorized(_tangent_p)


def tangent_only(values: Array) -> Array:
    """Zeros that have the derivative of `values`."""
    return _tangent_p.bind(values)


def at_solution(
    log_likelihood: Callable[[Array], Array], parameters: Array, covariance: Array
) -> Array:
    """`parameters`, a maximum, with its derivatives in whatever the likelihood depends on.

    That is the implicit function theorem: the iterations that found it are never differentiated.
    Each step below moves nothing, and makes one more order of derivative right.
    """
    return at_root(jax.grad(log_likelihood), parameters, covariance)


def at_root(score: Callable[[Array], Array], parameters: Array, covariance: Array) -> Array:
    """`at_solution`, from the likelihood's gradient."""
    parameters, covariance = lax.stop_gradient((parameters, covariance))
    for _ in range(exact_orders.value):
        parameters += product(covariance, tangent_only(score(parameters)))
    return parameters
