"""An analysis as a function of one weight per subject or cluster, and its derivative in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcost import limits
from jaxcost.compiling import compiled
from jaxcost.errors import DataError
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import Sample, linearise
from jaxcost.kernels.numerics.arithmetic import AnyArray, product
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.numerics.fits import second_order
from jaxcost.kernels.numerics.platforms import usual_promotion

NO_DERIVATIVE = "This estimate has no derivative to rely on, since EM placed some of its times."


class Rows(NamedTuple):
    """How the rows of a table follow from the outputs of all samples, end to end.

    Each block of outputs gives the same contrasts, and then the same ratios of contrasts.
    """

    positions: AnyArray
    """[block, quantity]"""
    contrasts: AnyArray
    """[row, quantity]"""
    ratios: AnyArray = None
    """[ratio, (numerator, denominator), quantity]"""

    def values(self, outputs: Array) -> Array:
        """[row]"""
        blocks = outputs[self.positions]
        found = [product(blocks, self.contrasts.T)]
        if self.ratios is not None:
            top, bottom = (product(blocks, self.ratios[:, side].T) for side in (0, 1))
            found.append(top / bottom)
        return jnp.ravel(jnp.hstack(found))

    def changes(self, outputs: Floats, influence: Floats) -> Floats:
        """[unit, row] Their influence, from that [unit, output] on the outputs."""
        blocks = influence[:, self.positions]
        found = [blocks @ self.contrasts.T]
        if self.ratios is not None:
            top, bottom = (outputs[self.positions] @ self.ratios[:, side].T for side in (0, 1))
            with np.errstate(divide="ignore", invalid="ignore"):
                above, below = (blocks @ self.ratios[:, side].T for side in (0, 1))
                found.append((above - top / bottom * below) / bottom)
        whole = np.concatenate(found, axis=2)
        return whole.reshape(len(whole), whole.shape[1] * whole.shape[2])


def units_of(samples: Sequence[Sample]) -> tuple[pd.Index, list[Any]]:
    """The labels of all units, and where each sample's are among them.

    Ids and clusters are sorted, so that all results of the same subjects share one order. Rows that
    have no id stay in the order of their table.
    """
    each = [pd.Index([]) if x.design.labels is None else x.design.labels for x in samples]
    labels = each[0].append(each[1:])
    order = np.arange(len(labels))
    if labels.name != "row" and not labels.inferred_type.startswith("mixed"):
        order = labels.argsort(kind="stable")
    return labels[order], np.split(np.argsort(order), np.cumsum([len(x) for x in each[:-1]]))


@jax.custom_jvp
def _without_derivative(weights: Array) -> Array:
    return weights


@_without_derivative.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise DataError(NO_DERIVATIVE)


@dataclass(frozen=True)
class _Whole:
    """The rows of a table under the weights of all its units, with every fit repeated."""

    estimates: tuple[WeightedEstimator, ...]
    differentiable: bool

    @usual_promotion()
    @second_order()
    def __call__(self, prepared: tuple[Any, Rows], weights: Any) -> Array:
        (parts, rows), outputs = prepared, []
        weights, size = jnp.asarray(weights, float), sum(len(part[2]) for part in parts)
        if weights.shape != (size,):
            raise DataError(
                f"Give one weight for each of the {size:,} rows of influence(), and not an array "
                f"of shape {weights.shape}. For many sets of weights, use jax.vmap."
            )
        weights = weights if self.differentiable else _without_derivative(weights)
        for estimate, (own, plan, place) in zip(self.estimates, parts, strict=True):
            counts = (plan.size > 0).astype(float).at[: len(place)].set(weights[place])
            outputs.append(ravel_pytree(Placed(estimate)((own, plan.unit), counts))[0])
        return rows.values(jnp.concatenate(outputs))


def _whole(found: Resamplable, rows: Rows) -> tuple[_Whole, Any]:
    estimates, prepared, plans = zip(*found.samples, strict=True)
    parts = list(zip(prepared, plans, units_of(found.samples)[1], strict=True))
    return _Whole(estimates, found.differentiable), (parts, rows)


def as_function(found: Resamplable, rows: Rows) -> Callable[[Any], Array]:
    """See `Result.as_function`. Its programs are freed with it."""
    whole, prepared = _whole(found, rows)
    return partial(jax.jit(whole), prepared)


@compiled("whole")
def _without_each(whole: _Whole, prepared: Any, ones: Array, units: Array) -> Array:
    return lax.map(lambda unit: whole(prepared, ones.at[unit].set(0)), units)


def without_each(found: Resamplable, rows: Rows, units: Any) -> Floats:
    """[unit, row] The rows with each of these units left out in turn."""
    return _without_each(*_whole(found, rows), np.ones(len(units_of(found.samples)[0])), units)


def influence_on(found: Resamplable, rows: Rows) -> tuple[pd.Index, Floats]:
    """The units' labels, and their influence [unit, row]."""
    if not found.differentiable:
        raise DataError(NO_DERIVATIVE)
    labels, places = units_of(found.samples)
    limits.INFLUENCE_CELLS.check(len(labels) * rows.positions.size, "The influence has")
    outputs, scores = zip(*map(linearise, found.samples), strict=True)
    whole, end = np.zeros((len(labels), sum(map(len, outputs)))), 0
    for place, score in zip(places, scores, strict=True):
        whole[place, end : (end := end + score.shape[1])] = score[: len(place)]
    return labels, rows.changes(np.concatenate(outputs), whole)
