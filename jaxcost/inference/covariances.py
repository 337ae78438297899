"""From influence to covariance.

A root is a matrix [source, estimate] of independent sources of error. Most are the influence of a
subject or a cluster. Parameters whose covariance is known add rows of their own.
"""

from collections.abc import Sequence

import numpy as np

from jaxcost.inference.intervals import Floats

ROUNDING = 1e-11
"""A difference or an error this small, relative to the estimates, is rounding and counts as 0."""


def covariance_of(root: Floats, values: Floats | float = 0.0) -> Floats:
    """The covariance of the estimates, whose `values` tell which errors are only rounding."""
    return without_rounding(root.T @ root, values)


def without_rounding(covariance: Floats, values: Floats | float) -> Floats:
    """A covariance, or a stack of them, with zeros for the estimates that do not vary."""
    varies = np.sqrt(np.einsum("...ii->...i", covariance)) > ROUNDING * np.abs(values)
    return covariance * varies[..., :, None] * varies[..., None, :]


def root_of(covariance: Floats) -> Floats:
    """A root whose `covariance_of` is this one."""
    scale = np.sqrt(np.diag(covariance))
    unit = np.where(scale > 0, scale, 1)
    variances, directions = np.linalg.eigh(covariance / np.outer(unit, unit))
    return (scale[:, None] * directions * np.sqrt(np.maximum(variances, 0))).T


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Blocks of any shape along a diagonal, as for independent vectors; or a stack of those."""
    ends = np.cumsum([block.shape[-2:] for block in blocks], axis=0)
    matrix = np.zeros((*blocks[0].shape[:-2], *ends[-1]))
    for block, (row, column) in zip(blocks, ends, strict=True):
        matrix[..., row - block.shape[-2] : row, column - block.shape[-1] : column] = block
    return matrix


def triangular_root(covariance: Floats) -> Floats:
    """Cholesky's root, with no row for an estimate that those before it determine.

    Unlike `root_of` it is unique, so a seed gives the same draws from it on any machine.
    """
    rest, rows = covariance.copy(), []
    for at, variance in enumerate(np.diag(covariance)):
        if rest[at, at] > ROUNDING * variance > 0:
            rows.append(rest[at] / np.sqrt(rest[at, at]))
            rest -= np.outer(rows[-1], rows[-1])
    return np.reshape(rows, (len(rows), len(covariance)))
