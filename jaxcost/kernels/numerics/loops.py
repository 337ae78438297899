"""Loops in the forms that run fastest on a CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcost.kernels.numerics.platforms import on_cpu

T = TypeVar("T")

_BLOCK, _FEWEST_BLOCKS = 4096, 32


def over_blocks(add: Callable[[T, Any], T], total: T, rows: Any) -> T:
    """`add(total, rows)`, for a pytree of arrays whose first axis is the rows.

    On a CPU, very many rows that fill whole blocks, as padded ones do, are added a block at a time.
    What is made from them then stays in the cache.
    """
    blocks, left = divmod(len(jax.tree.leaves(rows)[0]), _BLOCK)
    if left or blocks < _FEWEST_BLOCKS or not on_cpu():
        return add(total, rows)
    split = jax.tree.map(lambda x: jnp.reshape(x, (blocks, _BLOCK, *x.shape[1:])), rows)
    return lax.scan(lambda total, block: (add(total, block), None), total, split)[0]


def as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, which XLA compiles into one routine. Its derivatives are left as they are.

    XLA does that by itself only for loops over a few numbers. In others, such as those under
    `vmap`, it dispatches each operation of each step, which takes longer than the arithmetic.
    The loop must take every array as an argument, and do nothing but index and compute element by
    element: a sort, a scatter, a reduction or a matrix product cannot be compiled in this way.
    """
    if not (on_cpu() and jax.__version__.startswith("0.10.")):  # The marks are not a stable API.
        return loop
    from jax.experimental.scheduling_groups import xla_metadata_call

    # XLA may share a routine's last operation among threads, and then fails to call it. A second
    # output makes that operation the forming of a pair, which it leaves alone. The barrier keeps
    # that output from being dropped.
    marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
    paired = xla_metadata_call(lambda *arrays: (loop(*arrays), jnp.int32(0)), **marks)
    whole = jax.custom_jvp(lambda *arrays: lax.optimization_barrier(paired(*arrays))[0])
    whole.defjvp(lambda primals, tangents: jax.jvp(loop, primals, tangents))
    return whole


def running_total(
    combine: Callable[[Array, Array], Array],
    identity: int,
    values: Array,
    keep: Array | None = None,
    *,
    reverse: bool,
) -> Array:
    """The values combined along the first axis, starting again wherever `keep` is false."""

    def step(total: Array, item: tuple[Array, Any]) -> tuple[Array, Array]:
        total = combine(total if keep is None else jnp.where(item[1], total, identity), item[0])
        return total, total

    def loop(values: Array, keep: Array | None) -> Array:
        start = jnp.full(values.shape[1:], identity, values.dtype)
        return lax.scan(step, start, (values, keep), reverse=reverse)[1]

    return as_one_kernel(loop)(values, keep)


running_sum_p = Primitive("running_sum")
"""`running_total` for sums. Its derivatives are running sums too, and so are as quick as it is,
both to trace and to run. `keep` has the values' number of axes."""


def _transposed(cotangent: Any, values: Any, *keep: Array, reverse: bool) -> list[Any]:
    links = (jnp.roll(x, 1 if reverse else -1, axis=0) for x in keep)
    found = running_sum_p.bind(ad.instantiate_zeros(cotangent), *links, reverse=not reverse)
    return [found, *(None for _ in keep)]


def _with_tangent(primals: Any, tangents: Any, *, reverse: bool) -> tuple[Array, Array]:
    (values, *keep), total = primals, partial(running_sum_p.bind, reverse=reverse)
    return total(values, *keep), total(ad.instantiate_zeros(tangents[0]), *keep)


def _batched(arrays: Any, axes: Any, *, reverse: bool) -> tuple[Array, int]:
    pairs = zip(arrays, axes, strict=True)
    values, *keep = (x[:, None] if at is None else jnp.moveaxis(x, at, 1) for x, at in pairs)
    values = jnp.broadcast_arrays(values, *keep)[0]
    return running_sum_p.bind(values, *keep, reverse=reverse), 1


_summed = partial(running_total, jnp.add, 0)
running_sum_p.def_impl(_summed)
running_sum_p.def_abstract_eval(lambda values, *keep, reverse: values)
mlir.register_lowering(running_sum_p, mlir.lower_fun(_summed, multiple_results=False))
ad.primitive_jvps[running_sum_p] = _with_tangent
ad.primitive_transposes[running_sum_p] = _transposed
batching.primitive_batchers[running_sum_p] = _batched
