"""A function of a replicate's index, compiled for a chunk of them on all local devices."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from jaxcost.compiling import kept, own_settings, shapes_of
from jaxcost.compiling.names import name_of
from jaxcost.compiling.settings import Effort, compiler_options, current_settings
from jaxcost.compiling.store import Executable, stored
from jaxcost.inference.execution.snapshots import (
    add_program,
    holds_arrays,
    is_opaque,
    refuse_traced_constants,
)
from jaxcost.inference.execution.workloads import Workload, together, workload
from jaxcost.kernels.numerics.platforms import laid_out_for, on_cpu

PRECISIONS = ("float64", "float32")
Leaves = list[NDArray[Any]]

_QUICK_REPLICATES, _QUICK_BYTES = 4096, 2**30
"""So few replicates, which make so little in all, lose little time without the optimiser."""
_LONG_BYTES = 2**37
"""Replicates that make more run for many seconds, and repay the slowest compilation."""
_alone = threading.Lock()


def seed_words(seed: int) -> NDArray[np.uint32]:
    """A seed as the data of its key, which is the same in either precision."""
    return np.array(divmod(seed, 2**32), np.uint32)


def replicate_key(seed: Array, index: Array) -> Array:
    """The random key of one replicate: a function of the `seed_words` and its index alone."""
    return jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), index)


def devices_for(work: Workload) -> tuple[Any, ...]:
    """The devices over which a chunk is spread."""
    devices = tuple(jax.local_devices())
    return devices[:1] if work.solitary and jax.default_backend() == "cpu" else devices


def _single(function: Callable[[Any, Array], Any]) -> Any:
    return jax.jit(lambda shared, index: function(shared, index))


def _spread(single: Any, mesh: Mesh, effort: Effort) -> Any:
    def chunk(shared: Any, indices: Array) -> list[Array]:
        return jax.tree.leaves(jax.vmap(single, in_axes=(None, 0))(shared, indices))

    spread: Any = chunk
    if mesh.size > 1:
        # Each device runs its own replicates, so that no loop waits for another device's.
        each = PartitionSpec("replicate")
        specs: dict[str, Any] = {"in_specs": (PartitionSpec(), each), "out_specs": each}
        spread = jax.shard_map(chunk, mesh=mesh, check_vma=False, **specs)
    return jax.jit(spread, compiler_options=compiler_options(effort))


class Part(NamedTuple):
    """`function(shared, index) -> pytree`, with what all its replicates share."""

    function: Callable[[Any, Array], Any]
    shared: Any

    def identity(self, *more: Any) -> tuple[Any, ...]:
        """What tells its programs from others."""
        return self.function, shapes_of(self.shared), *more


class Chunk(NamedTuple):
    """How many replicates run in one call, and how hard the compiler works on them."""

    size: int
    effort: Effort = "replicates"


class Job:
    """Parts that each give some of a replicate's output. It can be sent to another process.

    The functions of a `fixed` job are hashable and always mean the same. Others are traced afresh,
    so that a changed global is never missed. Nothing is traced if the store has the programs.
    Unless `optimise` says otherwise, only short work skips the compiler's optimiser. A
    `thorough` job is a small graph that gains much from the slowest compilation, and loses little.
    """

    def __init__(
        self,
        parts: list[Part],
        seed: int,
        precision: str = "float64",
        fixed: bool = True,
        optimise: bool | None = None,
        thorough: bool = False,
    ) -> None:
        self.parts, self.seed, self.precision, self.fixed = parts, seed, precision, fixed
        self._optimise, self._thorough, self._compiling = optimise, thorough, threading.Lock()
        self._programs: dict[Chunk, list[tuple[Executable, Any]]] = {}
        with own_settings(precision):
            self._singles = [self._kept(x, partial(_single, x.function)) for x in parts]
            outlines = [
                self._kept(part, partial(self._outline, part, single), "outline")
                for part, single in zip(parts, self._singles, strict=True)
            ]
        works, shapes, structures = zip(*outlines, strict=True)
        self.work = together(works)
        self.devices = devices_for(self.work)
        self.outputs = [jax.ShapeDtypeStruct(*one) for own in shapes for one in own]
        self.structure = jax.tree_util.treedef_tuple(structures)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (jax.device_get(self.parts), self.seed, self.precision, self.fixed)

    def _kept(self, part: Part, make: Callable[[], Any], *more: Any) -> Any:
        return kept((part.identity(*more), current_settings()), make) if self.fixed else make()

    def _outline(self, part: Part, single: Any) -> Any:
        """A part's workload, and the shapes and structure of its output."""

        def traced() -> Any:
            trace = single.trace(part.shared, np.uint32(0))
            refuse_traced_constants(trace.jaxpr, (part.shared, 0))
            outputs, structure = jax.tree.flatten(trace.out_info)
            return workload(trace.jaxpr.jaxpr), [(x.shape, x.dtype) for x in outputs], structure

        return stored(part.identity("outline"), traced)

    def digest(self) -> str:
        """A fingerprint of the program, its data and its seed, that is the same on any backend."""
        found = hashlib.sha256(self.precision.encode())
        for single, part in zip(self._singles, self.parts, strict=True):
            with own_settings(self.precision), nullcontext() if on_cpu() else laid_out_for("cpu"):
                trace = single.trace(part.shared, np.uint32(0))
                text = trace.lower(lowering_platforms=("cpu",)).as_text()
            add_program(found, text, (part.shared, trace.jaxpr.consts))
        return found.hexdigest()

    def chunk(self, size: int, replicates: int) -> Chunk:
        """Chunks of this size, rounded up to fill the devices, for so many replicates in all."""
        size = -(-size // len(self.devices)) * len(self.devices)
        traffic = self.work.traffic * replicates
        short = replicates <= _QUICK_REPLICATES and traffic <= _QUICK_BYTES
        if short if self._optimise is None else not self._optimise:
            return Chunk(size, "quick")
        return Chunk(size, "long" if self._thorough or traffic > _LONG_BYTES else "replicates")

    def _executable(self, part: Part, single: Any, mesh: Mesh, chunk: Chunk) -> Executable:
        identity = part.identity(*chunk, mesh.size)

        def traced() -> Any:
            indices = np.zeros(chunk.size, np.uint32)
            return _spread(single, mesh, chunk.effort).trace(part.shared, indices)

        if name_of(identity) is not None:
            return Executable(identity, lambda: traced().lower(), self.devices)
        # A user's function is known only by what it computes. Its arrays may be patients' data.
        trace = traced()
        lowered = trace.lower()
        if is_opaque(text := lowered.as_text()):
            return Executable(None, lambda: lowered)
        digest = hashlib.sha256(text.encode()).hexdigest()
        identity = digest, shapes_of(part.shared), chunk.effort, mesh.size
        on_disk = None if holds_arrays(trace.jaxpr) else identity
        make = partial(Executable, on_disk, lambda: lowered, self.devices)
        return kept((identity, current_settings()), make)

    def compile(self, chunk: Chunk) -> list[tuple[Executable, Any]]:
        """Each part's program for such chunks, and its data on the devices."""
        with self._compiling, own_settings(self.precision):
            if chunk not in self._programs:
                found: list[tuple[Executable, Any]] = []
                mesh = Mesh(np.array(self.devices), ("replicate",))
                everywhere = jax.NamedSharding(mesh, PartitionSpec()) if mesh.size > 1 else None
                for single, part in zip(self._singles, self.parts, strict=True):
                    make = partial(self._executable, part, single, mesh, chunk)
                    program = self._kept(part, make, chunk, self.devices)
                    if len(found) + 1 < len(self.parts):
                        program.begin()
                    found.append((program, jax.device_put(part.shared, everywhere)))
                for program, _ in reversed(found):
                    program.ready()
                self._programs[chunk] = found
        return self._programs[chunk]

    def working_bytes(self, chunk: Chunk) -> int | None:
        """The memory that one chunk takes on each device, as the compiler has laid it out."""
        found = [program.working_bytes() for program, _ in self.compile(chunk)]
        return None if None in found else max(filter(None, found), default=1)

    def stream(self, spans: Iterable[range], chunk: Chunk) -> Iterator[tuple[range, Leaves]]:
        """The outputs of each span of replicates. A chunk is sent before the last is waited for.

        A span's last chunk runs past its end, so that it needs no compilation of its own.
        """
        programs, sent, found = self.compile(chunk), deque[tuple[range, int, Any]](), []
        alone = self.work.solitary and jax.default_backend() == "cpu"

        def received(leave: int) -> Iterator[tuple[range, Leaves]]:
            while len(sent) > leave:
                span, first, outputs = sent.popleft()
                with own_settings(self.precision):
                    found.append([x[: span.stop - first] for x in jax.device_get(outputs)])
                if first + chunk.size >= span.stop:
                    yield span, [np.concatenate(parts) for parts in zip(*found, strict=True)]
                    found.clear()

        for span in spans:
            for first in span[:: chunk.size]:
                indices = np.arange(first, first + chunk.size, dtype=np.uint32)
                # A thread does not inherit the precision scope.
                with own_settings(self.precision), _alone if alone else nullcontext():
                    wait = jax.block_until_ready if alone else lambda outputs: outputs
                    outputs = [x for run, shared in programs for x in wait(run(shared, indices))]
                sent.append((span, first, outputs))
                yield from received(1)
        yield from received(0)

    def run(self, start: int, stop: int, chunk: Chunk) -> Leaves:
        """The outputs of these replicates."""
        ((_, leaves),) = self.stream([range(start, stop)], chunk)
        return leaves
