"""Costs and utilities that are JAX functions of time, read inside a trace."""

from dataclasses import replace
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost import arguments
from jaxcost.analyses.multistate.values.price_tables import spline_knots
from jaxcost.analyses.multistate.values.prices import Price
from jaxcost.errors import DataError
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.kernels.multistate.questions import SHARES, Spline, rate_times
from jaxcost.kernels.numerics.arithmetic import nan_unless

_FINEST_GRID = 2048
"""A finer one would give a spline too few nodes between its knots."""


def read_function(price: Price, nodes: Array) -> Array:
    """Its values where `tabulate` needs them. A loss below zero is NaN."""
    subject = price.subject

    def at(time: Array) -> Array:
        return jnp.asarray(price.amount(time), nodes.dtype).reshape(())

    try:
        if price.is_rate:
            values = jax.vmap(at)(rate_times(nodes))
        else:  # A cost at time zero may be only a limit from above, as a logarithm's is.
            least = jnp.where(jnp.isfinite(at(nodes[0])), 0, 1e-11 * nodes[-1])
            values = jax.vmap(at)(jnp.maximum(nodes, least))
    except TypeError as error:
        raise DataError(
            f"In `pure`, the function given for {subject} must turn one time into one number by "
            "JAX operations: jax.numpy in place of numpy or math, and jnp.where in place of `if`. "
            f"It raised {type(error).__name__}."
        ) from error
    return nan_unless(values >= 0, values) if price.is_loss else values


def spline_for(process: Process, hazards: Hazards, price: Price) -> Spline | None:
    """The spline through which the front door reads such a function; None with steps."""
    if not process.smooth:
        return None
    if arguments.is_traced(hazards.initial):
        hazards = hazards._replace(initial=np.ones(process.graph.living))
    coarse = replace(process, grid=min(process.grid, _FINEST_GRID))
    return _spline(tuple(spline_knots(coarse, hazards, price)))


@lru_cache(maxsize=8)
def _spline(knots: tuple[float, ...]) -> Spline:
    from scipy.interpolate import BSpline

    basis = BSpline.design_matrix(SHARES, np.pad(knots, 3, "edge"), 3)
    weight = np.convolve(np.diff(SHARES), [0.5, 0.5])
    inverse = np.linalg.inv((basis.T @ basis.multiply(weight[:, None])).toarray())
    return Spline(basis.indices.reshape(-1, 4), basis.data.reshape(-1, 4), weight, inverse)
