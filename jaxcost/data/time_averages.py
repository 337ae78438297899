"""The mean of a formula's columns over each row's span of time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxcost.data.formula import Coding
from jaxcost.data.quadrature import integrate
from jaxcost.errors import DataError
from jaxcost.tables.columns import Floats

_NODES, _SHARES = np.polynomial.legendre.leggauss(3)
_GAUSS = (_NODES + 1) / 2, _SHARES / 2
_TOLERANCE, _FIRST_CELLS, _MOST_CELLS = 1e-8, 64, 2000
FORMULA_CELLS = 2**12
"""The cells with which the search for a formula's jumps in time begins."""


def _means(at: Callable[[Floats], Floats], start: Floats, stop: Floats) -> Floats:
    """[span, column] The mean of `at(times)` over each span, by Gauss's rule."""
    times = start + _GAUSS[0][:, None] * (stop - start)
    return np.tensordot(_GAUSS[1], at(times.ravel()).reshape(*times.shape, -1), 1)


def _coded(coding: Coding, frame: pd.DataFrame, name: str, times: Floats) -> Floats:
    """The matrix of the frame's rows, repeated in turn until each of the `times` has one."""
    repeated = frame.iloc[np.arange(len(times)) % len(frame)]
    return coding.profiles(repeated.assign(**{name: times}))


def _edges(coding: Coding, probes: pd.DataFrame, name: str, end: float) -> Floats:
    """Cells within which Gauss's rule is exact enough for these rows."""

    def at(times: Floats) -> Floats:
        return _coded(coding, probes, name, np.repeat(times, len(probes))).reshape(len(times), -1)

    def integrals(start: Floats, stop: Floats) -> Floats:
        return _means(at, start, stop) * (stop - start)[:, None]

    fine, whole = integrate(at, end, FORMULA_CELLS), np.array([0, end])
    allowed = _TOLERANCE * np.abs(fine.areas).sum(axis=0) + 1e-300
    in_one = np.abs(integrals(whole[:1], whole[1:]) - fine.areas.sum(axis=0)) <= allowed
    if fine.settled and in_one.all() and not len(fine.jumps):
        return whole
    # A cell is a run of the fine ones, whose integral is known.
    running = fine.until(fine.edges)
    cuts = np.searchsorted(fine.edges, np.append(np.linspace(0, end, _FIRST_CELLS + 1), fine.jumps))
    while fine.settled and len(cuts := np.unique(cuts)) <= _MOST_CELLS:
        edges = fine.edges[cuts]
        errors = np.abs(integrals(edges[:-1], edges[1:]) - np.diff(running[cuts], axis=0))
        rough = (errors > allowed).any(axis=1) & (np.diff(cuts) > 1)
        if not rough.any():
            return edges
        cuts = np.append(cuts, (cuts[:-1] + cuts[1:])[rough] // 2)
    raise DataError(
        f"A term of the formula changes too often or too sharply with {name!r} to be averaged over "
        "each sojourn. Use a smoother term, or give such a cost to present_value as a function."
    )


def averaged(coding: Coding, frame: pd.DataFrame, name: str, x: Floats, length: Floats) -> Floats:
    """The matrix `x` averaged over spans of this `length`, whose middles are the column `name`."""
    middle, frame = frame[name].to_numpy(), frame[list(coding.columns)]
    start, stop = np.maximum(middle - length / 2, 0), middle + length / 2
    # Between them, the rows at the ends of each column show every term that involves time.
    probes = frame.iloc[np.unique(np.append(x.argmax(axis=0), x.argmin(axis=0)))]
    edges, sums = _edges(coding, probes, name, stop.max()), np.zeros(x.shape)
    for low, high in pairwise(edges):
        begins, ends = np.maximum(start, low), np.minimum(stop, high)
        if (own := ends > begins).any():
            means = _means(partial(_coded, coding, frame[own], name), begins[own], ends[own])
            sums[own] += means * (ends - begins)[own, None]
    return np.divide(sums, (stop - start)[:, None], out=x.copy(), where=(stop > start)[:, None])
