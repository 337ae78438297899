"""Centring and scaling covariates, and naming those whose coefficients the data cannot give."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcost.data.formula import Coding
from jaxcost.data.survival.spells import Spells
from jaxcost.errors import DataError
from jaxcost.inference.samples import bucket, pad
from jaxcost.tables import columns
from jaxcost.tables.blocks import map_blocks, shared_zeros
from jaxcost.tables.columns import Floats, Indices, some, some_quoted

_COLLINEAR = 1e-10
"""The share of a column's variance that the columns before it must leave unexplained."""
_WIDEST_OFFSET = 30
"""Beyond this, sums of relative risks keep hardly a digit of the smaller ones."""


class Standardised(NamedTuple):
    """Covariates as the kernels take them."""

    x: Floats
    """[padded row, column]"""
    centre: Floats
    """[stratum, column]"""
    scale: Floats


def standardise(
    x: Floats,
    names: Sequence[str],
    weight: Floats,
    stratum: Indices,
    strata: int,
    centred: bool = True,
) -> Standardised:
    """Centre within strata and scale; refuse a column that is constant or collinear."""
    size, width = x.shape
    used = (weight > 0).astype(float)
    centre = np.zeros((strata, width))
    if centred and strata == 1:
        centre[0] = used @ x / used.sum()
    elif centred:
        sizes = np.maximum(np.bincount(stratum, used, strata), 1)
        for at in range(width):
            centre[:, at] = np.bincount(stratum, used * x[:, at], strata) / sizes
    scaled = shared_zeros((bucket(size), width), np.float64)

    def shift(block: slice) -> Floats:
        own = centre[stratum[block]] if strata > 1 else centre
        part = np.subtract(x[block], own, out=scaled[block])
        part = part if used[block].all() else part[used[block] > 0]
        return part.T @ part

    gram = np.sum(map_blocks(shift, size), axis=0) / used.sum()
    scale = np.sqrt(np.diag(gram))
    flat = scale <= 1e-11 * np.abs(centre).max(axis=0)
    if flat.any():
        where = " within every stratum" if strata > 1 else ""
        raise DataError(
            f"The term {names[flat.argmax()]!r} is constant{where}. Remove it from the model."
        )
    if (found := dependent_columns(gram)) is not None:
        term, others = names[found[0]], some_quoted(names[at] for at in found[1])
        if re.match(r"c[rcs]\(", term) and "constraints" not in term:
            raise DataError(
                f"The columns of {term.rpartition('[')[0]} sum to 1, which the model holds "
                "already. Write ns(x, df=3) for R's natural spline, or add constraints='center'."
            )
        raise DataError(
            f"The term {term!r} is collinear with {others}. Remove one of them from the model."
        )
    map_blocks(lambda block: np.divide(scaled[block], scale, out=scaled[block]), size)
    return Standardised(scaled, centre, scale)


def centre_offset(
    offset: Floats, coding: Coding, weight: Floats, stratum: Indices, strata: int
) -> tuple[Floats, Floats]:
    """[padded row] An offset on the log scale, less each stratum's mean; and [stratum] those."""
    used = weight > 0
    sizes = np.maximum(np.bincount(stratum, used, strata), 1)
    centre = np.bincount(stratum, used * offset, strata) / sizes
    centred = used * (offset - centre[stratum])
    if (span := np.ptp(centred)) > _WIDEST_OFFSET:
        raise DataError(
            f"{' + '.join(coding.offsets)} spans {span:.3g}, and is on the log scale: it would "
            f"make one row exp({span:.3g}) times another. For an exposure, write offset(log(x))."
        )
    return pad(centred, bucket(len(offset))), centre


def dependent_columns(gram: Floats) -> tuple[int, Indices] | None:
    """The first column that earlier ones explain, and those; the diagonal must be positive."""
    root = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(root, root)
    for at in range(1, len(gram)):
        slopes = np.linalg.solve(correlation[:at, :at], correlation[:at, at])
        if 1 - slopes @ correlation[:at, at] < _COLLINEAR:
            return at, np.flatnonzero(np.abs(slopes) > 1e-5)
    return None


def require_events(spells: Spells, coding: Coding) -> None:
    """Refuse data with no events, or a factor's level or one value of a 0/1 column with none."""
    events = np.flatnonzero(spells.event & (spells.weight > 0))
    if len(events) == 0:
        raise DataError("There are no events, so no model can be fitted. Check the event column.")
    for name in coding.columns:
        series = columns.column(spells.frame, name)
        if name not in coding.levels:
            # The first events nearly always differ, and then the rest need not be read.
            parts = (series.iloc[own] for own in (events[:100], events))
            one_value = name in coding.terms and not any((x != x.iloc[0]).any() for x in parts)
            if not one_value or series.nunique() != 2:
                continue
        found = columns.labels(spells.frame, name)
        empty = np.bincount(found.codes[events], minlength=len(found.levels)) == 0
        if empty.any():
            raise DataError(
                f"column {name!r} has no events at level {some(list(found.levels[empty]))}, so "
                "its coefficient would be infinite. Merge that level with another, or remove it."
            )
