"""Fits as weighted estimators: the exact refit, its first-order twin and its influence.

An estimator calls `refit`, and does not know which of these it gets. Inference decides that while
it traces the estimator, so every estimator that holds a fit has its twin without being told.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcost.kernels.numerics.arithmetic import AnyArray, product, safe_divide
from jaxcost.kernels.numerics.lbfgs import SOLVERS, maximise_by_lbfgs
from jaxcost.kernels.numerics.platforms import context, usual_promotion
from jaxcost.kernels.numerics.solver import (
    CONVERGED,
    Derivatives,
    at_root,
    by_autodiff,
    exact_orders,
    maximise,
)

FIT_TOLERANCE = 1e-15
"""To the limit of the arithmetic."""
_REPLICATE_TOLERANCE = 1e-9
"""A replicate is then within about 0.0001 standard errors of its maximum."""

_treatment = context("fits", "exact")


@contextmanager
def first_order(*, held: bool = False) -> Iterator[None]:
    """Trace fits without their iterations, which compiles far sooner. It is also a decorator.

    The estimator is then right only at the data's own weights, but so is its derivative. Fits that
    are `held` do not follow the weights at all: their errors must come from their information.
    """
    with _treatment("held" if held else "first order"):
        yield


@contextmanager
def exactly() -> Iterator[None]:
    """Trace fits with their iterations even at the data's own weights, since the data differ."""
    with _treatment("exact"):
        yield


@contextmanager
def anew(wanted: bool = True) -> Iterator[None]:
    """Trace fits whose stored solutions are only starts, as they are under survey weights.

    They have no first-order twin, so at the data they iterate, and to the last digit.
    """
    with _treatment("anew" if wanted and not iterating() else _treatment.value):
        yield


@contextmanager
def second_order() -> Iterator[None]:
    """Trace fits for a user's own transformations: from any start, and to the last digit.

    Second derivatives are right too, so a standard error has a gradient. It is also a decorator.
    """
    with exact_orders(2):
        yield


def iterating() -> bool:
    """Whether the code that is being traced must fit again, since its weights may be any."""
    return _treatment.value in ("exact", "anew")


class Likelihood(Protocol):
    """A hashable model of prepared data.

    Its weights are by subject, or any tree made from those. It may have a `score`, with the
    arguments of `value`, which is then used in place of that one's gradient.
    """

    @property
    def concave(self) -> bool:
        """Whether the information is positive wherever the model is identified."""

    def value(self, data: Any, theta: Array, weights: Any) -> Array:
        """The log-likelihood."""

    def derivatives(self, data: Any, weights: Any) -> Callable[[Array], Derivatives]:
        """The function of the parameters that Newton's method evaluates."""


class Fitted(NamedTuple):
    """Data with the maximum of their likelihood, in the parameters that the kernel uses."""

    data: Any
    theta: AnyArray
    covariance: AnyArray


def _score(likelihood: Likelihood, data: Any, weights: Any) -> Callable[[Array], Array]:
    score = getattr(likelihood, "score", None) or jax.grad(likelihood.value, argnums=1)
    return lambda theta: score(data, theta, weights)


def _solved(
    likelihood: Likelihood, data: Any, weights: Any, start: Array, solver: str = "newton"
) -> Array:
    """The maximum, with its derivative in the data and the weights; NaN if there is none."""
    fixed, counts, start = lax.stop_gradient((data, weights, start))
    derivatives = likelihood.derivatives(fixed, counts)
    near = exact_orders.value == 1 and _treatment.value != "anew"
    tolerance = _REPLICATE_TOLERANCE if near else FIT_TOLERANCE
    if solver == "lbfgs":
        height = partial(likelihood.value, fixed, weights=counts)
        found = maximise_by_lbfgs(height, derivatives, start, tolerance)
    else:
        found = maximise(derivatives, start, tolerance, concave=likelihood.concave, eager=near)
    theta = at_root(_score(likelihood, data, weights), found.parameters, found.covariance)
    return theta + jnp.where(found.status == CONVERGED, 0, jnp.nan)


def refit(likelihood: Likelihood, fitted: Fitted, weights: Any) -> Array:
    """The parameters under these weights, or NaN. Under `second_order`, `fitted` is any start."""
    data, theta, covariance = fitted
    if iterating():
        return _solved(likelihood, data, weights, theta)
    if _treatment.value == "held":
        return theta
    return at_root(_score(likelihood, data, weights), theta, covariance)


def reported(data: Any, theta: Array, weights: Array, transform: Array) -> Array:
    """The parameters on the user's scale, a linear map of the kernel's."""
    return product(transform, theta)


@dataclass(frozen=True)
class FromFit:
    """The estimator `read(data, theta, weights, extra)`. It takes a `Fitted` and the `extra`."""

    likelihood: Likelihood
    read: Callable[[Any, Array, Array, Any], Array]

    def __call__(self, prepared: tuple[Fitted, Any], weights: Any) -> Array:
        theta = refit(self.likelihood, prepared[0], weights)
        # A failed fit must fail every output, even one that does not read what failed.
        failed = 0 * jnp.sum(lax.stop_gradient(theta))
        return self.read(prepared[0].data, theta, weights, prepared[1]) + failed


@dataclass(frozen=True)
class _Declared:
    """A `Fit`'s function as a likelihood. Equations give minus half their sum of squares."""

    function: Callable[[Any, Array, Array], Array]
    equations: bool
    concave: bool = False

    def value(self, data: Any, theta: Array, weights: Array) -> Array:
        found = self.function(data, theta, weights)
        return -jnp.sum(found**2) / 2 if self.equations else found[0]

    def derivatives(self, data: Any, weights: Array) -> Callable[[Array], Derivatives]:
        if not self.equations:
            return partial(by_autodiff, lambda theta: self.value(data, theta, weights))

        def gauss_newton(theta: Array) -> Derivatives:
            slope, found = jax.jacfwd(
                lambda at: (self.function(data, at, weights),) * 2, has_aux=True
            )(theta)
            squares = jnp.sum(found**2)
            return Derivatives(-squares / 2, -product(found, slope), product(slope.T, slope))

        return gauss_newton


@dataclass(frozen=True, eq=False)
class Fit:
    """A model of your own, as an estimator: `fit(data, weights)` gives its parameters.

    Call it inside any other estimator. Errors then count the fit, and a bootstrap repeats it. It is
    differentiated at its solution, and gives NaN if none is found.

    Args:
        function: `function(parameters, data, weights)`, in JAX. It gives either one number to
            maximise, such as a log-likelihood, or estimating equations, one for each parameter.
        start: The first guess of the parameters: a number, an array, or a dictionary of those.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.

    Raises:
        ValueError: If the solver is not known; or, when it is called, if there are not as many
            equations as parameters.

    >>> poisson = Fit(lambda log, counts, w: w @ (counts * log - jnp.exp(log)), start=0.0)
    >>> round(float(jnp.exp(poisson(jnp.array([1.0, 2.0, 6.0]), jnp.ones(3)))), 3)
    3.0
    """

    function: Callable[[Any, Any, Array], Any]
    start: Any
    solver: str = "newton"

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise ValueError(f"solver must be 'newton' or 'lbfgs', not {self.solver!r}.")

    @usual_promotion()
    @second_order()
    def __call__(self, data: Any, weights: Array) -> Any:
        weights = jnp.asarray(weights, float)
        start, shaped = ravel_pytree(jax.tree.map(partial(jnp.asarray, dtype=float), self.start))

        def flat(data: Any, theta: Array, weights: Array) -> Array:
            return ravel_pytree(self.function(shaped(theta), data, weights))[0]

        # With one parameter, an equation is told from a log-likelihood by having an axis.
        given = jax.eval_shape(lambda: self.function(shaped(start), data, weights))
        equations = getattr(given, "shape", None) != ()
        # Newton's method wants moderate scales. So equations are put in units of their own spread,
        # and parameters in those of their errors, both as they are at the start.
        scale, fixed = jnp.ones(1), lax.stop_gradient((data, weights))
        if equations:
            each = lax.stop_gradient(jax.jacrev(flat, argnums=2)(fixed[0], start, fixed[1]))
            if len(each) != len(start):
                raise ValueError(f"There are {len(each)} equations for {len(start)} parameters.")
            scale = safe_divide(1, jnp.sqrt(product(each**2, fixed[1])), 1)
        first = _Declared(lambda *given: scale * flat(*given), equations).derivatives(*fixed)(start)
        unit = safe_divide(1, jnp.sqrt(jnp.abs(jnp.diag(lax.stop_gradient(first.information)))), 1)
        scaled = _Declared(lambda x, at, w: scale * flat(x, start + unit * at, w), equations)
        return shaped(start + unit * _solved(scaled, data, weights, 0 * start, self.solver))
