"""Spreading batches of replicates over the workers of a Dask cluster."""

import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from jaxcost.errors import DataError
from jaxcost.inference.execution.jobs import Chunk, Job, Leaves


def require_client(client: Any) -> None:
    """Refuse anything but a Dask client, or none."""
    if client is not None and not all(hasattr(client, x) for x in ("submit", "scheduler_info")):
        raise DataError(
            f"client must be a dask.distributed.Client, not {type(client).__name__}. It comes with "
            "jaxcost's extra [dask]: pip install 'dask[distributed]'"
        )


@lru_cache(2)
def _unpacked(packed: bytes) -> Job:
    """A worker traces and compiles a job once."""
    import cloudpickle

    job, digest = cloudpickle.loads(packed)
    # A module's function travels as its name, and finds the worker's own globals.
    if job.digest() != digest:
        raise DataError(
            "On a worker the study is another program than here. Workers need the same jaxcost, "
            "JAX and modules. Pass settings by functools.partial and not by changing a module's "
            "globals, and draw all randomness from the key."
        )
    return job


def _run(packed: bytes, span: range, chunk: Chunk) -> Leaves:
    return _unpacked(packed).run(span.start, span.stop, chunk)


def on_workers(
    client: Any, job: Job, spans: list[range], chunk: Chunk
) -> Iterator[tuple[range, Leaves]]:
    """Each span's outputs, as they finish. Dask runs again whatever a lost worker held."""
    import cloudpickle
    from distributed import as_completed

    with warnings.catch_warnings():
        # As a task, and not as scattered data, the job outlives the workers that hold it.
        warnings.filterwarnings("ignore", "Sending large graph")
        packed = client.submit(bytes, cloudpickle.dumps((job, job.digest())), pure=False)
    futures = {client.submit(_run, packed, span, chunk, pure=False): span for span in spans}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures.pop(future), future.result()
            future.release()
    finally:
        client.cancel([*futures, packed])
