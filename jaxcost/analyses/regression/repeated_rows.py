"""Whether the rows of a cost regression can carry the covariance that is asked of them."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxcost.compiling import compiled
from jaxcost.errors import DataError, warn
from jaxcost.inference.samples import pad
from jaxcost.kernels.numerics.fits import first_order
from jaxcost.kernels.regression.estimator import CostArrays, CostEstimator
from jaxcost.kernels.regression.repeated import MOST_SHARED
from jaxcost.tables.columns import Flags, Floats, some

_BOUNDARY = 1e-7
"""A variance this small, relative to the residual one, is taken to be zero."""
_MOST_EFFECTS, _MOST_OCCASIONS, _SUBJECTS_PER_OCCASION = 6, 16, 10


@compiled("estimator")
def _fit(estimator: CostEstimator, prepared: Any, weights: Any) -> Any:
    with first_order(held=True):
        return estimator(prepared, weights)


def check_effects(z: Floats) -> None:
    """Refuse too many random effects."""
    if z.shape[1] > _MOST_EFFECTS:
        raise DataError(f"random has {z.shape[1]} terms. The most is {_MOST_EFFECTS}.")


def warn_of_boundary(
    random: Any, residual: Any, names: tuple[str, ...], units: str
) -> tuple[str, ...]:
    """Name the variances that are zero, or else a perfect correlation."""
    random, least = np.asarray(random), _BOUNDARY * np.asarray(residual)
    if np.linalg.eigvalsh(random).min() > least:
        return ()
    zero = [repr(name) for name, x in zip(names, np.diag(random), strict=True) if x <= least]
    what = f"The variance of {some(zero)} between {units} is zero"
    if not zero:
        what = f"The random effects {some(names)} of {units} are perfectly correlated"
    remedy = "it is on its boundary, where its errors do not hold. Use fewer random terms."
    return (warn(f"{what}: {remedy}"),)


def _occasions(earlier: Any, seen: Flags) -> Floats:
    """[row, occasion]"""
    count = int(earlier[seen].max()) + 1
    last, needed = int((earlier[seen] == count - 1).sum()), _SUBJECTS_PER_OCCASION * count
    if count > _MOST_OCCASIONS or last < needed:
        raise DataError(
            f"repeated='unstructured' allows {_MOST_OCCASIONS} rows a subject, and needs "
            f"{_SUBJECTS_PER_OCCASION} times as many subjects with all of them. Here {last:,} have "
            f"{count:,} complete rows. Use fewer intervals, or repeated=True."
        )
    return np.eye(count)[np.where(seen, earlier, 0)]


def with_repeats(
    estimator: CostEstimator,
    arrays: CostArrays,
    ones: Floats,
    seen: Flags,
    z: Floats,
    names: tuple[str, ...],
) -> tuple[CostArrays, tuple[str, ...]]:
    """The arrays of feasible GLS, with any warning about its random slopes."""
    subject, free = np.asarray(arrays.subject[: len(seen)]), estimator.model.unstructured
    earlier = pd.Series(subject).groupby(subject).cumcount().to_numpy()
    if not earlier[seen].any():
        raise DataError("repeated=True needs subjects with more than one complete row.")
    check_effects(z)
    z = pad(_occasions(earlier, seen), len(z)) if free else z
    arrays = arrays._replace(earlier=pad(1.0 * earlier, len(z)), z=z)
    if z.shape[1] == 1:
        return arrays, ()
    found = jax.device_get(_fit(estimator, arrays, ones))
    random, residual = found.random, found.residual[0]
    finite = np.isfinite(random).all() and np.isfinite(found.beta).all()
    if free:
        if not finite or np.linalg.cond(random) > 1e12:
            raise DataError(
                "The covariance of a subject's rows is singular: some row's residual follows from "
                "the ones before. Use repeated=True."
            )
        return arrays, ()
    if not finite:
        raise DataError(
            f"The subjects' rows cannot tell the random effects {some(names)} apart. Use terms "
            "that vary within a subject, and fewer than their rows."
        )
    shared = np.mean(np.sum(z @ random * z, axis=1)[: len(seen)][seen])
    if residual < 2 * (1 - MOST_SHARED) * shared:
        message = "The residual variance is on its boundary, near zero. Use fewer random terms."
        return arrays, (warn(message),)
    return arrays, warn_of_boundary(random, residual, names, "subjects")
