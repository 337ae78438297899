"""Estimates as a function of their inputs and fitted parameters, with no refitting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.compiling import compiled
from jaxcost.inference.covariances import triangular_root
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, Part
from jaxcost.inference.inputs.uncertain import stream
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.numerics.supplied import Outcomes

_BLOCK = 32


@compiled("outcomes")
def _block(outcomes: Outcomes, shared: Any, values: Array) -> Array:
    return jax.vmap(partial(outcomes, shared, normal=None))(values)


@dataclass(frozen=True)
class _Row:
    outcomes: Outcomes

    def __call__(self, shared: Any, index: Array) -> Array:
        own, *tables = shared
        values, normal = jax.tree.map(lambda x: jnp.take(x, index, axis=0, mode="clip"), tables)
        return self.outcomes(own, values, normal)


@dataclass(frozen=True, eq=False)
class Model:
    """The second stage of some estimates: see `inference.chains`."""

    outcomes: Outcomes
    fitted: Sequence[Any]
    """What each reader takes from the fits."""
    extras: Sequence[Any]
    covariance: Callable[[], Floats] | None
    """Of all that, end to end. None if it is too much to draw, as hazards in steps are."""

    @cached_property
    def _root(self) -> Floats:
        assert self.covariance is not None
        return triangular_root(self.covariance())

    def normal(self, draws: int, seed: int) -> Floats:
        """[draw, direction] Standard normal numbers, which `run` turns into fitted parameters."""
        return stream(seed, "fits").standard_normal((draws, len(self._root)))

    def _shared(self, *, moved: bool) -> list[Any]:
        found, end = [], 0
        for fitted, extra in zip(self.fitted, self.extras, strict=True):
            roots = []
            for leaf in jax.tree.leaves(fitted) if moved else ():
                root = self._root[:, end : (end := end + leaf.size)].T
                roots.append(root if root.any() else None)
            found.append((fitted, extra, roots))
        return found

    def at(self, values: Floats) -> Floats:
        """[row, estimate] The estimates at a few rows of the inputs' values, with the fits held."""
        shared, rows = self._shared(moved=False), np.arange(_BLOCK)
        blocks = (values.take(at + rows, 0, mode="clip") for at in range(0, len(values), _BLOCK))
        return np.vstack([_block(self.outcomes, shared, x) for x in blocks])[: len(values)]

    def run(
        self, values: Floats, normal: Floats | None, running: Running, precision: str = "float64"
    ) -> Floats:
        """The same for many rows. With `normal` numbers, the fitted parameters are drawn too."""
        normal = None if normal is None or not normal.size else normal
        tables = (x if x is None else pad(x, bucket(len(x))) for x in (values, normal))
        shared = self._shared(moved=normal is not None), *tables
        job = Job([Part(_Row(self.outcomes), shared)], 0, precision)
        return np.asarray(run_chunks(job, len(values), "draws", running)[0], float)
