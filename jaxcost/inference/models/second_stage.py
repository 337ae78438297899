"""Estimates as a function of their inputs and fitted parameters, with no refitting.

The few numbers that differ between draws are worked out on the host. So a program holds the reader
alone, and serves every strategy of the same form, whichever inputs it rests on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.compiling import compiled
from jaxcost.inference.covariances import triangular_root
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, Part
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.inputs.uncertain import stream
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import bucket
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.kernels.numerics.platforms import on_cpu
from jaxcost.kernels.numerics.supplied import Supplied, Varied, value_of

_FEW, _MOST_AT_ONCE = 32, 2**17
_TINY_BYTES, _LARGE_CHUNK = 2**17, 2560
_AGREEMENT = 2e-4
"""Relative to each estimate, of a short cut with the general reader."""


@compiled("varied")
def _few(varied: Varied, shared: Any) -> Array:
    return jax.vmap(partial(varied, shared))(jnp.arange(_FEW))


class Stage(NamedTuple):
    """The second stage of some estimates: see `inference.chains`."""

    supplied: Supplied
    extra: Any
    fitted: Any
    """What it reads from the fits."""
    quick: Reader
    """The reader that `supplied` holds, or a short cut for it that is NaN where it fails."""

    def shared(self, values: Floats, shifts: Floats | None) -> Any:
        """What `Varied` takes, for rows of the inputs' values and of shifts in what is fitted."""
        (extra, constants), tables, end = self.extra, {}, 0
        fitted, leaves = jax.tree.leaves(self.fitted), jax.tree.leaves(extra)
        for at, leaf in enumerate(fitted if shifts is not None else ()):
            if (own := shifts[:, end : (end := end + leaf.size)]).any():  # type: ignore[index]
                tables[at] = leaf + own.reshape(-1, *leaf.shape)
        for at, entries in self.supplied.entries:
            table = np.tile(np.ravel(leaves[at]), (len(values), 1))
            for place, formula in entries:
                with np.errstate(all="ignore"):  # A draw that gives NaN is counted later.
                    table[:, place] = value_of(formula, np, values.T, constants)
            tables[len(fitted) + at] = table.reshape(-1, *np.shape(leaves[at]))
        return (self.fitted, extra), tables


@dataclass(frozen=True, eq=False)
class Model:
    """Several stages, whose estimates run end to end."""

    stages: Sequence[Stage]
    covariance: Callable[[], Floats] | None
    """Of all that they read from the fits. None if it is too much to draw, as steps are."""
    values: Floats
    """Of the inputs in the base case."""
    estimates: Floats

    @cached_property
    def _root(self) -> Floats:
        assert self.covariance is not None
        return triangular_root(self.covariance())

    def normal(self, draws: int, seed: int) -> Floats:
        """[draw, direction] Standard normal numbers, which `run` turns into fitted parameters."""
        return stream(seed, "fits").standard_normal((draws, len(self._root)))

    def at(self, values: Floats) -> Floats:
        """[row, estimate] The estimates at a few rows of the inputs' values, with the fits held."""
        found = []
        for first in range(0, len(values), _FEW):
            rows = values.take(first + np.arange(_FEW), 0, mode="clip")
            each = (_few(Varied(x.supplied.read), x.shared(rows, None)) for x in self.stages)
            found.append(np.hstack(list(each)))
        return np.vstack(found)[: len(values)]

    def run(
        self, values: Floats, normal: Floats | None, running: Running, precision: str = "float64"
    ) -> Floats:
        """The same for many rows. With `normal` numbers, the fitted parameters are drawn too."""
        table = values if normal is None else np.hstack([values, normal])
        run = partial(self._run, running=running, precision=precision)
        general, quick = [x.supplied.read for x in self.stages], [x.quick for x in self.stages]
        if quick == general:
            return run(general, table)
        # A short cut is trusted only if it also gives the base case, which is put first.
        base = np.pad(self.values, (0, table.shape[1] - len(self.values)))
        first, found = np.split(run(quick, np.vstack([base, table])), [1])
        agrees = np.allclose(first, self.estimates, _AGREEMENT, 1e-9)
        found += self.estimates - first
        if (again := ~np.isfinite(found).all(axis=1) | (not agrees)).any():
            found[again] = run(general, table[again])
        return found

    def _run(self, reads: list[Reader], table: Floats, running: Running, precision: str) -> Floats:
        found = []
        for first in range(0, len(table), _MOST_AT_ONCE):
            count = min(len(table) - first, _MOST_AT_ONCE)
            rows = table.take(first + np.arange(bucket(count)), 0, mode="clip")
            values, normal = np.split(rows, [len(self.values)], axis=1)
            parts, end = [], 0
            for read, stage in zip(reads, self.stages, strict=True):
                own = slice(end, end := end + sum(map(np.size, jax.tree.leaves(stage.fitted))))
                shifts = np.einsum("dk,kp->dp", normal, self._root[:, own]) if normal.size else None
                parts.append(Part(Varied(read), stage.shared(values, shifts)))
            job = Job(parts, 0, precision, thorough=True)
            found.append(np.hstack(run_chunks(job, count, "draws", _sized(running, job, count))))
        return np.vstack(found, dtype=float)


def _sized(running: Running, job: Job, draws: int) -> Running:
    """A draw can be so little work that the usual chunks take longer to start than to run."""
    usual = running.chunk_size is None and running.memory is DEFAULT_MEMORY and on_cpu()
    tiny = job.work.bytes_each <= _TINY_BYTES and draws > 2 * _LARGE_CHUNK
    return running._replace(chunk_size=_LARGE_CHUNK) if usual and tiny else running
