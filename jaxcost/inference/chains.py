"""The influence on an estimator in two stages, of which the second is asked about many points.

The first stage turns data, fitted parameters and weights into inputs. The second reads one point
from the inputs. The chain rule is applied point by point, so time is linear in the points. Each
stage loops over a block of them on the device, and stops after as many as there are. So it compiles
once however many are asked for, and the first does so whatever follows it.

A first stage is a `Sample` whose `prepared` is a pair: a vector of fitted parameters, and all else.
The two stages together must not change when all weights are multiplied by one number.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.compiling import ONE_PASS, ahead, compiled, own_settings, quick_up_to
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import Design, Sample, at_the_data, pad
from jaxcost.kernels.numerics.composing import Chain, Reader, WeightedEstimator, read_at

_MOST_ROWS, _MOST_ENTRIES = 64, 2**22
"""In one block."""

PullBack: TypeAlias = Callable[[Any], tuple[Floats, Floats]]
"""From slopes in the inputs, each [value, …], to those [value, parameter] and [value, unit]."""


def _entries(arrays: Any) -> int:
    return sum(getattr(x, "size", 1) for x in jax.tree.leaves(arrays))


def _block_size(entries: int) -> int:
    return min(max(_MOST_ENTRIES // max(entries, 1), 1), _MOST_ROWS)


def _compiled_for(passes: int, arrays: Any) -> AbstractContextManager[None]:
    """The optimiser pays only for many passes over large arrays, whatever a block's padding."""
    return quick_up_to(np.inf if passes * _entries(arrays) <= ONE_PASS else 0)


def _first_rows(function: Callable[[Any], Any], rows: Any, count: Array) -> Any:
    """`lax.map` over the first `count` rows, or as many as fit in a block. The rest are zero."""
    function = jax.jit(function)  # So that finding its shapes does not trace it twice.

    def row(at: Any) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, at, keepdims=False), rows)

    def step(at: Array, block: Any) -> Any:
        store = partial(lax.dynamic_update_index_in_dim, index=at, axis=0)
        return jax.tree.map(store, block, function(row(at)))

    shapes = function.eval_shape(row(np.uint32(0)))
    size = min(_block_size(_entries(shapes)), len(jax.tree.leaves(rows)[0]))
    block = jax.tree.map(lambda x: lax.full((size, *x.shape), 0, x.dtype), shapes)
    return lax.fori_loop(np.uint32(0), jnp.minimum(count, size), step, block)


@compiled("read")
def _values(read: Reader, inputs: Any, extra: Any, points: Array, count: Array) -> Array:
    return _first_rows(partial(read_at, read, inputs, extra), points, count)


@compiled("read")
def _slopes(read: Reader, inputs: Any, extra: Any, points: Array, count: Array) -> Any:
    def at(point: Array) -> tuple[Array, Any]:
        values, back = jax.vjp(lambda x: read_at(read, x, extra, point), inputs)
        basis = np.eye(len(values))
        if len(values) == 1:
            return values, jax.tree.map(lambda x: x[None], back(basis[0])[0])
        return values, jax.vmap(back)(basis)[0]

    return _first_rows(at, points, count)


@compiled("estimate", "held")
def _pull_back(
    estimate: WeightedEstimator, prepared: Any, plan: Design, held: bool, slopes: Any, count: Array
) -> tuple[Array, Array]:
    def staged(parameters: Array, counts: Array) -> Any:
        return at_the_data(Sample(estimate, (parameters, prepared[1]), plan), held=held)[0](counts)

    back = jax.vjp(staged, prepared[0], (plan.size > 0).astype(float))[1]
    return _first_rows(back, slopes, count)


def _in_blocks(
    program: Callable[..., Any], read: Reader, inputs: Any, points: Floats, extra: Any
) -> Iterator[Any]:
    """What a program of the second stage gives, with the values of each block end to end."""
    with own_settings():
        inputs, extra = jax.device_put((inputs, extra))
    done = 0
    while len(rest := points[done : done + _MOST_ROWS]):
        with _compiled_for(len(points), (inputs, extra)):
            block = program(read, inputs, extra, pad(rest, _MOST_ROWS), np.uint32(len(rest)))
        yield jax.tree.map(lambda x: _end_to_end(x[: len(rest)]), block)
        done += len(jax.tree.leaves(block)[0])


def _end_to_end(block: Floats) -> Floats:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])


def chained(stage: Sample, read: Reader, points: Floats, extra: Any) -> Sample:
    """Both stages as one estimator."""
    return Sample(Chain(stage.estimate, read), (stage.prepared, points, extra), stage.design)


def values_at(read: Reader, inputs: Any, points: Floats, extra: Any) -> Floats:
    """The second stage alone, point after point."""
    return np.concatenate(list(_in_blocks(_values, read, inputs, points, extra)))


def _rows_at_once(stage: Sample, entries: int) -> int:
    """How many values go back together, if each has slopes in so many inputs."""
    return _block_size(max(entries, len(stage.design.size) + len(stage.prepared[0])))


def begin_pull_back(stage: Sample, inputs: Any, points: int, *, held: bool) -> None:
    """Start to compile `pull_back_of`, so that the second stage can be prepared meanwhile."""
    size = _rows_at_once(stage, _entries(inputs))
    block = jax.tree.map(lambda x: np.broadcast_to(x, (size, *x.shape)), inputs)
    with own_settings():
        prepared, plan = jax.device_put(stage[1:])
    with _compiled_for(points, prepared):
        ahead(_pull_back, stage.estimate, prepared, plan, held, block, np.uint32(0))


def pull_back_of(stage: Sample, points: int, *, held: bool = False) -> PullBack:
    """The way back through a first stage, for a reader at so many points.

    If the fits are `held`, the units' influence leaves out what reaches the values through them.
    Values that read none of the inputs cost nothing, and so compile nothing.
    """
    real, parameters = stage.design.size > 0, len(stage.prepared[0])
    with own_settings():
        prepared, plan = jax.device_put(stage[1:])

    def pull_back(slopes: Any) -> tuple[Floats, Floats]:
        leaves = jax.tree.leaves(slopes)
        moving = np.any([x.any(axis=tuple(range(1, x.ndim))) for x in leaves], axis=0)
        by_parameter, by_unit = (np.zeros((len(moving), k)) for k in (parameters, real.sum()))
        size = _rows_at_once(stage, _entries(slopes) // len(moving))
        for first in range(0, moving.sum(), size):
            rows = np.flatnonzero(moving)[first : first + size]
            block = jax.tree.map(lambda x, rows=rows: pad(x[rows], size), slopes)
            with _compiled_for(points, prepared):
                found = _pull_back(
                    stage.estimate, prepared, plan, held, block, np.uint32(len(rows))
                )
            by_parameter[rows], by_unit[rows] = found[0][: len(rows)], found[1][: len(rows), real]
        return by_parameter, by_unit

    return pull_back


def derivatives_at(
    pull_back: PullBack, inputs: Any, read: Reader, points: Floats, extra: Any
) -> tuple[Floats, Floats, Floats]:
    """The values, and their derivatives [parameter, value] and [unit, value]."""
    blocks = _in_blocks(_slopes, read, inputs, points, extra)
    found = [(values, *pull_back(slopes)) for values, slopes in blocks]
    values, by_parameter, by_unit = map(np.concatenate, zip(*found, strict=True))
    return values, by_parameter.T, by_unit.T
