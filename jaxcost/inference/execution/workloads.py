"""What one replicate asks of the machine, as far as its trace shows."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from jax.extend.core import Jaxpr, jaxprs_in_params

_LAPACK = frozenset(
    {"cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu"}
    | {"ormqr", "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
)
_TURNS = 4
"""Of a loop whose length is not known. Most are Newton's method, begun near its solution."""


class Workload(NamedTuple):
    """What one replicate asks of the machine."""

    bytes_each: int
    """Of every value that it makes: a generous bound on its peak."""
    solitary: bool = False
    """Whether it calls LAPACK. jaxlib's batched routines wait on the thread pool that they run in,
    so two programs that call them at once can deadlock."""
    traffic: int = 0
    """The bytes that it makes, with every turn of a loop counted: a measure of its time."""


def together(parts: Iterable[Workload]) -> Workload:
    """The workload of one part after another."""
    sizes, solitary, traffic = zip(Workload(0), *parts, strict=True)
    return Workload(sum(sizes), any(solitary), sum(traffic))


def _step(equation: Any) -> Workload:
    made = (value.aval for value in equation.outvars)
    size = sum(math.prod(a.shape) * a.dtype.itemsize for a in made if hasattr(a, "dtype"))
    inner, name = (
        together(map(workload, jaxprs_in_params(equation.params))),
        equation.primitive.name,
    )
    turns = equation.params["length"] if name == "scan" else _TURNS if name == "while" else 1
    solitary = inner.solitary or name in _LAPACK
    return Workload(size + inner.bytes_each, solitary, size + turns * inner.traffic)


def workload(jaxpr: Jaxpr) -> Workload:
    """The workload of a traced function."""
    return together(map(_step, jaxpr.eqns))
