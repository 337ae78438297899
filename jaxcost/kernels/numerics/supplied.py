"""Readers of which some numbers are worked out from a vector of given inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, take
from jaxcost.kernels.numerics.composing import Reader, WeightedEstimator, read_at

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda xp, a, b: a + b,
    "-": lambda xp, a, b: a - b,
    "*": lambda xp, a, b: a * b,
    "/": lambda xp, a, b: a / b,
    "**": lambda xp, a, b: a**b,
    "log": lambda xp, a: xp.log(a),
    "exp": lambda xp, a: xp.exp(a),
    "positive": lambda xp, a: xp.where(a > 0, a, np.nan),
}
Formula = tuple[Any, ...]
"""("input", position), ("constant", position), or an operation and the formulas that it takes."""


class Given(NamedTuple):
    """The values of the inputs. A replicate puts its own draws wherever it finds one of these."""

    values: AnyArray


def with_values(tree: Any, values: Array) -> Any:
    """The tree with these values in each `Given`."""

    def is_given(node: Any) -> bool:
        return isinstance(node, Given)

    return jax.tree.map(lambda x: Given(values) if is_given(x) else x, tree, is_leaf=is_given)


def value_of(formula: Formula, xp: Any, values: AnyArray, constants: AnyArray) -> AnyArray:
    """What a formula gives in NumPy or JAX, from `values[input, …]`."""
    kind, *parts = formula
    if kind in ("input", "constant"):
        return (values if kind == "input" else constants)[parts[0]]
    return OPERATIONS[kind](xp, *(value_of(part, xp, values, constants) for part in parts))


@dataclass(frozen=True)
class WithGiven:
    """An estimator whose output comes paired with the `Given`, as its arrays do."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Given], weights: Array) -> tuple[Any, Given]:
        return self.estimate(prepared[0], weights), prepared[1]


@dataclass(frozen=True)
class Supplied:
    """A reader of such a pair. Its extra is that of `read`, and the formulas' constants."""

    read: Reader
    entries: tuple[tuple[int, tuple[tuple[int, Formula], ...]], ...]
    """For some leaves of the extra, some places in that leaf with the formula of each."""

    def __call__(self, inputs: tuple[Any, Given], point: Array, extra: tuple[Any, Array]) -> Array:
        (own, given), (leaves, structure) = inputs, jax.tree.flatten(extra[0])
        for at, entries in self.entries:
            shape, dtype = jnp.shape(leaves[at]), jnp.result_type(leaves[at])
            places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
            for place, formula in entries:
                found = value_of(formula, jnp, given.values, extra[1]).astype(dtype)
                leaves[at] = jnp.where(places == place, found, leaves[at])
        return self.read(own, point, jax.tree.unflatten(structure, leaves))


@dataclass(frozen=True)
class Varied:
    """A reader at one row of some tables, which stand in for leaves of its inputs and extra."""

    read: Reader

    def __call__(self, shared: tuple[Any, dict[int, Array]], row: Array) -> Array:
        leaves, structure = jax.tree.flatten(shared[0])
        for at, table in shared[1].items():
            leaves[at] = take(table, jnp.minimum(row, len(table) - 1))
        inputs, extra = jax.tree.unflatten(structure, leaves)
        return read_at(self.read, inputs, extra, jnp.zeros((), float))
