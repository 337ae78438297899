"""Host work on columns of many millions of rows.

Whole-column NumPy expressions spend most of their time obtaining fresh memory for temporaries.
Blocks stay in the cache, and NumPy releases the interpreter, so they also run side by side.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxcost.limits import cores

T = TypeVar("T")

BLOCK = 2**16
_ALIGNMENT = 64


def map_blocks(function: Callable[[slice], T], size: int) -> list[T]:
    """Call `function` on each block of `size` rows, and at least once."""
    blocks = [slice(at, min(at + BLOCK, size)) for at in range(0, max(size, 1), BLOCK)]
    return side_by_side(function, blocks)


def side_by_side(function: Callable[[Any], T], parts: Sequence[Any]) -> list[T]:
    """Call `function` on each part; in threads, if there are several."""
    if len(parts) < 4:
        return list(map(function, parts))
    with ThreadPoolExecutor(min(cores(), 8)) as pool:
        return list(pool.map(function, parts))


def by_blocks(function: Callable[[slice], Any], size: int, dtype: DTypeLike) -> NDArray[Any]:
    """The column whose blocks `function` computes."""
    column = np.empty(size, dtype)
    map_blocks(lambda block: column.__setitem__(block, function(block)), size)
    return column


def shared_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros at an address that lets JAX use them on the CPU without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def searcher(
    edges: NDArray[np.floating[Any]],
) -> Callable[[NDArray[np.floating[Any]]], NDArray[np.int32]]:
    """A faster `searchsorted` for many times, none negative, among sorted `edges`.

    A table over equal bins gives a position at or just before the answer. A time after the last
    edge gets the last position.
    """
    bins = 4 * len(edges)
    scale = bins / max(edges[-1], 1e-300)
    bounds = np.append(edges[:-1], np.inf)
    filled = np.bincount((edges[:-1] * scale).astype(np.intp), minlength=bins + 1)
    guide = (np.cumsum(filled) - filled).astype(np.int32)

    def search(times: NDArray[np.floating[Any]]) -> NDArray[np.int32]:
        position = guide.take((np.minimum(times, edges[-1]) * scale).astype(np.intp))
        position += bounds.take(position) < times
        short = np.flatnonzero(bounds.take(position) < times)
        position[short] = np.searchsorted(bounds, times[short])
        return position

    return search
