"""The joint likelihood of smooth transitions, some of which happened at unknown times.

Pradhan (2009), §4.2–4.5 and Tables 4.1–4.3. The parameters are those of each transition in turn:
its coefficients, and then its law's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcost.kernels.multistate.process import Process
from jaxcost.kernels.numerics.arithmetic import AnyArray, product, take
from jaxcost.kernels.numerics.solver import Derivatives, by_autodiff
from jaxcost.kernels.survival import parametric
from jaxcost.kernels.survival.families import log_time
from jaxcost.kernels.survival.parametric import ParametricData

T = TypeVar("T")

SHIFTS = (0.0, -1.0, 1.0, -2.5, 2.5)
"""Starts that move time from one sojourn of a pair to the other, on the log scale."""


class Hidden(NamedTuple):
    """Pairs of sojourns, joined by one transition, of which only the sum is known.

    Each is [pair].
    """

    subject: AnyArray
    weight: AnyArray
    """Zero for padding."""
    start: AnyArray
    """When the pair begins, on the first sojourn's clock."""
    lead: AnyArray
    """How long the first sojourn had lasted by then."""
    span: AnyArray
    outcome: AnyArray
    """The transition that ends the second sojourn, or −1."""
    x: tuple[AnyArray | None, ...]
    """[transition] Covariates of the exits of both states, were the first sojourn of length 0."""


class SmoothData(NamedTuple):
    """Prepared rows. Tuples are by transition, with None where the hazard is in steps."""

    rows: tuple[ParametricData | None, ...]
    subject: tuple[AnyArray | None, ...]
    direction: tuple[AnyArray | None, ...]
    """What a unit of the sojourn before adds to the covariates."""
    hidden: tuple[Hidden, ...]
    """By the transitions in `JointLikelihood.hidden`."""


@dataclass(frozen=True)
class JointLikelihood:
    """A likelihood for `numerics.fits`, with one weight per subject."""

    process: Process
    sizes: tuple[int, ...]
    """[transition] The number of parameters."""
    hidden: tuple[int, ...] = ()
    nodes: int = 97
    concave: bool = False

    def split(self, theta: Array) -> list[Array]:
        """The parameters of each transition."""
        ends = np.cumsum(self.sizes)
        return [theta[end - size : end] for size, end in zip(self.sizes, ends, strict=True)]

    def _each(
        self, function: Callable[..., T], data: SmoothData, theta: Array, weights: Array
    ) -> list[T]:
        parts = zip(self.process.laws, data.rows, self.split(theta), data.subject, strict=True)
        return [
            function(law, rows, own, take(weights, subject))
            for law, rows, own, subject in parts
            if law is not None and subject is not None
        ]

    def value(self, data: SmoothData, theta: Array, weights: Array) -> Array:
        """The log-likelihood."""
        known = self._each(parametric.log_likelihood, data, theta, weights)
        return sum(known, self._unknown(data, weights, theta))

    def derivatives(self, data: SmoothData, weights: Array) -> Callable[[Array], Derivatives]:
        """The log-likelihood, score and information, as a function of the parameters."""
        return partial(self._derivatives, data, weights)

    def _derivatives(self, data: SmoothData, weights: Array, theta: Array) -> Derivatives:
        values, scores, blocks = zip(
            *self._each(parametric.derivatives, data, theta, weights), strict=True
        )
        known = Derivatives(jnp.stack(values).sum(), jnp.concatenate(scores), block_diag(*blocks))
        if not self.hidden:
            return known
        unknown = by_autodiff(partial(self._unknown, data, weights), theta)
        return Derivatives(*map(jnp.add, known, unknown))

    def _unknown(self, data: SmoothData, weights: Array, theta: Array) -> Array:
        total = jnp.zeros((), theta.dtype)
        for at, pairs in zip(self.hidden, data.hidden, strict=True):
            logs = self._integrated(data, self.split(theta), at, pairs)
            total += jnp.sum(take(weights, pairs.subject) * pairs.weight * logs)
        return total

    def _integrated(self, data: SmoothData, theta: list[Array], move: int, pairs: Hidden) -> Array:
        """[pair] The log of the likelihood integrated over the time of the move.

        The tanh-sinh rule is used, since the integrand may be infinite at both ends.
        """
        graph, forward = self.process.graph, self.process.forward
        steps = np.linspace(-4.3, 4.3, self.nodes)
        odds = np.pi * np.sinh(steps)
        early, late = -np.logaddexp(0, -odds), -np.logaddexp(0, odds)
        weights = np.log(np.pi * np.cosh(steps) * (steps[1] - steps[0])) + early + late
        log_span, begins = jnp.log(pairs.span)[:, None], log_time(pairs.start)[:, None]
        first, second, total = (log_span + x.astype(log_span.dtype) for x in (early, late, weights))
        moved = jnp.logaddexp(begins, first)
        ends = jnp.logaddexp(begins, log_span) if forward else second

        def evaluate(at: int, logs: Array, before: Array | None) -> tuple[Array, Array]:
            law, x, direction = self.process.laws[at], pairs.x[at], data.direction[at]
            assert law is not None
            assert x is not None
            rows = data.rows[at]
            assert rows is not None
            beta, own = jnp.split(rows.with_held(theta[at]), [x.shape[1]])
            own = rows.with_constants(own)
            eta = product(x, beta)[:, None]
            if before is not None and direction is not None:
                eta += jnp.sum(direction * beta) * before
            return jnp.vectorize(lambda log, eta: law(log, eta, own))(logs, eta)

        for at in graph.exits(graph.source[move]):
            cumulative, log_hazard = evaluate(at, moved, None)
            delayed = pairs.start[:, None] > 0
            passed = evaluate(at, jnp.where(delayed, begins, log_span), None)[0]
            total += jnp.where(delayed, passed, 0) - cumulative + (log_hazard if at == move else 0)
        before = pairs.lead[:, None] + jnp.exp(first)
        for at in graph.exits(graph.target[move]):
            cumulative, log_hazard = evaluate(at, ends, before)
            total += jnp.where(pairs.outcome[:, None] == at, log_hazard, 0) - cumulative
            total += evaluate(at, moved, before)[0] if forward else 0
        return jax.nn.logsumexp(total, axis=1)
