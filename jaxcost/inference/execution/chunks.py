"""Running many replicates in chunks, under a memory budget, with a progress bar."""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcost import limits
from jaxcost.inference.execution import dask
from jaxcost.inference.execution.checkpoints import Checkpoint
from jaxcost.inference.execution.jobs import Chunk, Job, Leaves
from jaxcost.inference.execution.plans import DEFAULT_MEMORY, plan_job
from jaxcost.inference.execution.progress import Progress

_BATCHES, _BATCH_BYTES = 1000, 2**24
"""A batch of chunks is one task of a cluster, and one file of a checkpoint."""


class Running(NamedTuple):
    """How to run replicates. None of it changes them, beyond rounding."""

    memory: float = DEFAULT_MEMORY
    chunk_size: int | None = None
    progress: bool | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None


def _on_threads(
    job: Job, spans: list[range], chunk: Chunk, threads: int
) -> Iterator[tuple[range, Leaves]]:
    if threads == 1:
        yield from job.stream(spans, chunk)
        return
    pool, waiting = ThreadPoolExecutor(threads), deque[tuple[range, Future[Leaves]]]()
    try:
        for span in spans:
            waiting.append((span, pool.submit(job.run, span.start, span.stop, chunk)))
            if len(waiting) > 2 * threads:
                yield waiting[0][0], waiting.popleft()[1].result()
        yield from ((span, future.result()) for span, future in waiting)
    finally:
        pool.shutdown(cancel_futures=True)


def run_chunks(job: Job, replicates: int, label: str, running: Running) -> list[Any]:
    """Each part's pytree, stacked over the replicates as NumPy arrays."""
    memory, chunk_size, progress, client, folder = running
    each = max(sum(x.size * x.dtype.itemsize for x in job.outputs), 1)
    limits.OUTPUT_BYTES.check(each * replicates, "The replicates would fill")
    stacked = [np.empty((replicates, *x.shape), x.dtype) for x in job.outputs]
    done = np.zeros(replicates, bool)

    def store(span: range, leaves: Leaves) -> int:
        own = slice(span.start, min(span.stop, replicates))
        fresh, done[own] = int((~done[own]).sum()), True
        for whole, part in zip(stacked, leaves, strict=True):
            whole[own] = part[: len(done[own])]
        return fresh

    dask.require_client(client)
    chunk, threads = plan_job(job, replicates, memory, chunk_size, here=client is None)
    checkpoint = None if folder is None else Checkpoint(folder, job)
    finished = 0 if checkpoint is None else sum(store(*x) for x in checkpoint.saved(chunk))
    size = chunk.size * max(min(replicates // _BATCHES, _BATCH_BYTES // each) // chunk.size, 1)
    starts = (at for at in range(0, replicates, size) if not done[at : at + size].all())
    spans = [range(at, min(at + size, replicates)) for at in starts]
    if client is None and spans:
        job.compile(chunk)  # Before the bar, which is for work that it can measure.
    if client is None:
        results: Any = _on_threads(job, spans, chunk, threads)
    else:
        results = dask.on_workers(client, job, spans, chunk)
    with closing(results), closing(Progress(label, replicates, finished, progress)) as bar:
        for span, leaves in results:
            if checkpoint is not None:
                checkpoint.save(span, leaves)
            bar.advance(store(span, leaves))
    return list(jax.tree.unflatten(job.structure, stacked))
