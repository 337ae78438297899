"""From arrays that hold uncertain amounts to plain arrays, and the formulas that vary them.

An amount may be a leaf of a pytree, or an entry in a leaf that is an array of objects.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxcost.inference.inputs.uncertain import Amount, Uncertain, Worked, nominal
from jaxcost.inference.intervals import Floats
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.kernels.numerics.supplied import Formula, Given, Supplied


def _may_vary(leaf: Any) -> bool:
    return isinstance(leaf, Amount) or (isinstance(leaf, np.ndarray) and leaf.dtype == object)


def _amounts(leaf: Any) -> Iterator[tuple[int, Amount]]:
    entries = np.ravel(leaf) if _may_vary(leaf) else ()
    return ((at, x) for at, x in enumerate(entries) if isinstance(x, Amount))


def inputs_in(tree: Any) -> list[Uncertain]:
    """The inputs on which anything in the tree depends, with repeats."""
    return [x for leaf in jax.tree.leaves(tree) for _, own in _amounts(leaf) for x in own.inputs()]


def base_case(tree: Any) -> Any:
    """The tree with each amount at its value."""

    def plain(leaf: Any) -> Any:
        if not _may_vary(leaf):
            return leaf
        return np.reshape([float(nominal(x)) for x in np.ravel(leaf)], np.shape(leaf))[()]

    return jax.tree.map(plain, tree)


def values_of(given: Sequence[Uncertain]) -> Given:
    """The inputs in the base case."""
    return Given(np.array([x.value for x in given], float))


def drawn_values(given: Sequence[Uncertain], draws: int, seed: int) -> Floats:
    """[draw, input]"""
    return np.reshape([x.draw(draws, seed) for x in given], (len(given), draws)).T


def supplied(read: Reader, extra: Any, given: Sequence[Uncertain]) -> tuple[Supplied, Any]:
    """The reader that works out the amounts in `extra` from these inputs, and its own extra."""
    position, constants = {x.name: at for at, x in enumerate(given)}, []

    def formula(amount: Any) -> Formula:
        if isinstance(amount, Worked):
            return amount.operation, *map(formula, amount.operands)
        if isinstance(amount, Uncertain):
            return "input", position[amount.name]
        constants.append(amount)
        return "constant", len(constants) - 1

    entries = tuple(
        (at, own)
        for at, leaf in enumerate(jax.tree.leaves(extra))
        if (own := tuple((place, formula(x)) for place, x in _amounts(leaf)))
    )
    return Supplied(read, entries), (base_case(extra), np.array(constants, float))
