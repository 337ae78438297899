"""The mean of a formula's columns over each row's span of time."""

from itertools import pairwise

import numpy as np
import pandas as pd

from jaxcost.data.columns import Floats
from jaxcost.data.formula import Coding

_NODES, _SHARES = np.polynomial.legendre.leggauss(3)
_GAUSS = (_NODES + 1) / 2, _SHARES / 2
_BOOLE = np.linspace(0, 1, 5), np.array([7, 32, 12, 32, 7]) / 90
"""As exact for polynomials as Gauss's rule, but it disagrees with that about any step."""
_TOLERANCE, _FIRST_CELLS, _MOST_CELLS = 1e-8, 64, 2000


def _means(
    coding: Coding,
    frame: pd.DataFrame,
    name: str,
    start: Floats,
    stop: Floats,
    rule: tuple[Floats, Floats],
) -> Floats:
    times = start + rule[0][:, None] * (stop - start)
    repeated = frame.iloc[np.tile(np.arange(len(frame)), len(times))]
    floor = 1e-12 * max(stop.max(), 1e-100)  # So that a logarithm of time may be used.
    coded = coding.profiles(repeated.assign(**{name: np.maximum(times, floor).ravel()}))
    return np.tensordot(rule[1], coded.reshape(*times.shape, -1), 1)


def _edges(coding: Coding, probes: pd.DataFrame, name: str, end: float) -> Floats:
    """Cells within which Gauss's rule is exact enough for these rows."""

    def integrals(start: Floats, stop: Floats, rule: tuple[Floats, Floats]) -> Floats:
        frame = probes.iloc[np.tile(np.arange(len(probes)), len(start))]
        begins, ends = (np.repeat(x, len(probes)) for x in (start, stop))
        means = _means(coding, frame, name, begins, ends, rule)
        return means.reshape(len(start), -1) * (stop - start)[:, None]

    edges, whole = np.linspace(0, end, _FIRST_CELLS + 1), np.array([0, end])
    start, stop = edges[:-1], edges[1:]
    parts = integrals(start, stop, _GAUSS)
    allowed = _TOLERANCE * np.abs(parts).sum(axis=0) + 1e-300
    smooth = (np.abs(integrals(whole[:1], whole[1:], _GAUSS) - parts.sum(axis=0)) <= allowed).all()
    while len(edges) < _MOST_CELLS:
        errors = np.abs(integrals(start, stop, _GAUSS) - integrals(start, stop, _BOOLE))
        rough = (errors > allowed).any(axis=1) & (stop - start > _TOLERANCE * end)
        if not rough.any():
            break
        middle, smooth = (start + stop)[rough] / 2, False
        start, stop = np.append(start[rough], middle), np.append(middle, stop[rough])
        edges = np.union1d(edges, middle)
    return whole if smooth else edges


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
            means = _means(coding, frame[own], name, begins[own], ends[own], _GAUSS)
            sums[own] += means * (ends - begins)[own, None]
    return np.divide(sums, (stop - start)[:, None], out=x.copy(), where=(stop > start)[:, None])
