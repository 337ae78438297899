"""Running many replicates in chunks, under a memory budget, with a progress bar."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, subjaxprs
from numpy.typing import NDArray

from jaxcost import arguments, limits

DEFAULT_MEMORY = 2**30
_CPU_CHUNK, _CPU_BYTES, _SMALL_BYTES = 512, 2**26, 2**20
"""On a CPU small replicates gain from vectorising, and large ones from staying in the cache."""
_QUIET_SECONDS = 2.0
_LAPACK = frozenset(
    {"cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu"}
    | {"ormqr", "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
)


class Plan(NamedTuple):
    """How many replicates run in one call, and how many calls run at once."""

    chunk: int
    threads: int


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def replicate_key(seed: Array, index: Array) -> Array:
    """The random key of one replicate: a function of the seed and its index alone."""
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)


class Workload(NamedTuple):
    """What one replicate asks of the machine."""

    bytes_each: int
    """Of every value that it makes: a generous bound on its peak."""
    solitary: bool = False
    """Whether it calls LAPACK. jaxlib's batched routines wait on the thread pool that they run in,
    so two programs that call them at once can deadlock."""


def workload(*jaxprs: Jaxpr) -> Workload:
    """The workload of these traced functions together."""
    size, solitary = 0, False
    for jaxpr in jaxprs:
        made: list[Any] = [value.aval for equation in jaxpr.eqns for value in equation.outvars]
        inner = workload(*subjaxprs(jaxpr))
        size += inner.bytes_each
        size += sum(math.prod(a.shape) * a.dtype.itemsize for a in made if hasattr(a, "dtype"))
        solitary |= inner.solitary or any(e.primitive.name in _LAPACK for e in jaxpr.eqns)
    return Workload(size, solitary)


def plan_chunks(replicates: int, work: Workload, memory: object, chunk_size: object) -> Plan:
    """The largest chunk, a power of two, whose working memory fits the budget on all threads."""
    bytes_each = max(work.bytes_each, 1)
    room = max(int(arguments.positive("memory", memory)) // bytes_each, 1)
    on_cpu = jax.default_backend() == "cpu"
    threads = min(cores(), room) if on_cpu and not work.solitary else 1
    if chunk_size is not None:
        chunk = min(arguments.whole("chunk_size", chunk_size, 1), replicates)
        return Plan(chunk, max(min(threads, room // chunk), 1))
    fastest = _CPU_CHUNK if bytes_each <= _SMALL_BYTES else max(_CPU_BYTES // bytes_each, 1)
    most = min(room // threads, fastest) if on_cpu else room
    return Plan(min(1 << (most.bit_length() - 1), 1 << (replicates - 1).bit_length()), threads)


def run_chunks(
    compute: Callable[[NDArray[np.uint32]], Any],
    replicates: int,
    plan: Plan,
    label: str,
    progress: bool | None,
) -> Any:
    """Call `compute` on the indices of each chunk and stack its pytrees as NumPy arrays.

    The bar goes to standard error: always if `progress` is true, after two seconds if it is None.
    """
    from tqdm.auto import tqdm

    def fetch(start: int) -> Any:
        # A thread does not inherit the precision scope. The last chunk runs past the end, so
        # that it needs no compilation of its own.
        with jax.enable_x64(True):
            return jax.device_get(compute(np.arange(start, start + plan.chunk, dtype=np.uint32)))

    def store(start: int, chunk: Any) -> int:
        count = min(plan.chunk, replicates - start)
        for whole, part in zip(jax.tree.leaves(stacked), jax.tree.leaves(chunk), strict=True):
            whole[start : start + count] = part[:count]
        return count

    first = fetch(0)
    each = sum(x.nbytes for x in jax.tree.leaves(first)) / plan.chunk
    limits.OUTPUT_BYTES.check(each * replicates, "The replicates would fill")
    stacked = jax.tree.map(lambda x: np.empty((replicates, *x.shape[1:]), x.dtype), first)
    pool = ThreadPoolExecutor(plan.threads)
    delay = 0 if progress else _QUIET_SECONDS
    try:
        with tqdm(total=replicates, desc=label, delay=delay, disable=progress is False) as bar:
            bar.update(store(0, first))
            starts = range(plan.chunk, replicates, plan.chunk)
            for count in pool.map(lambda start: store(start, fetch(start)), starts):
                bar.update(count)
    finally:
        pool.shutdown(cancel_futures=True)
    return stacked
