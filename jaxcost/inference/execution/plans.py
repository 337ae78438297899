"""How many replicates run at once, within the memory that they may have."""

from typing import Any, NamedTuple

import jax

from jaxcost import arguments
from jaxcost.inference.execution.jobs import Chunk, Job
from jaxcost.inference.execution.workloads import Workload
from jaxcost.limits import cores


class _Usual(int):
    """The budget of one who names none. An accelerator then uses its own memory."""


DEFAULT_MEMORY: int = _Usual(2**30)
_SHARE_OF_DEVICE = 0.5
_CPU_CHUNK, _CPU_BYTES, _SMALL_BYTES = 512, 2**26, 2**20
"""On a CPU small replicates gain from vectorising, and large ones from staying in the cache."""
_TRIES = 4


class Plan(NamedTuple):
    """How many replicates run in one call, and how many calls run at once."""

    chunk: int
    threads: int


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def _budget(memory: object, devices: tuple[Any, ...]) -> float:
    """The bytes that work in progress may take, on all devices together."""
    if isinstance(memory, _Usual) and not _on_cpu():
        found = [device.memory_stats() or {} for device in devices]
        if all("bytes_limit" in x for x in found):
            free = min(x["bytes_limit"] - x.get("bytes_in_use", 0) for x in found)
            return _SHARE_OF_DEVICE * free * len(devices)
    return arguments.positive("memory", memory)


def plan_chunks(
    replicates: int,
    work: Workload,
    memory: float,
    chunk_size: object,
    devices: int = 1,
    measured: float | None = None,
) -> Plan:
    """The largest chunk, a power of two on each device, whose working memory fits the budget.

    A replicate takes the `measured` bytes, or else all that its workload may.
    """
    made = max(work.bytes_each, 1)
    room = max(int(min(memory / (measured or made), 2**40)), 1)
    threads = max(min(cores(), room) // devices, 1) if _on_cpu() and not work.solitary else 1
    if chunk_size is not None:
        chunk = min(arguments.whole("chunk_size", chunk_size, 1), replicates)
        return Plan(chunk, max(min(threads, room // chunk), 1))
    most = max(room // (threads * devices), 1)
    if _on_cpu():
        most = min(most, _CPU_CHUNK if made <= _SMALL_BYTES else max(_CPU_BYTES // made, 1))
    enough = 1 << (-(-replicates // (devices * threads)) - 1).bit_length()
    return Plan(devices * min(1 << (most.bit_length() - 1), enough), threads)


def plan_job(
    job: Job, replicates: int, memory: object, chunk_size: object, *, here: bool = True
) -> tuple[Chunk, int]:
    """The job's chunks, and how many of them run at once.

    The trace bounds a replicate's memory about ten times too high. Where that bound is what limits
    the chunk, and the job runs `here`, it is compiled and the compiler's own figure is used.
    """
    budget, devices = _budget(memory, job.devices), len(job.devices)

    def planned(budget: float, measured: float | None = None) -> Plan:
        return plan_chunks(replicates, job.work, budget, chunk_size, devices, measured)

    plan, ideal = planned(budget), planned(float("inf"))
    fitting, limited = plan, here and plan != ideal
    for _ in range(_TRIES if limited else 0):
        chunk = job.chunk(plan.chunk, replicates)
        if (taken := job.working_bytes(chunk)) is None:
            break
        better = planned(budget, taken * devices / chunk.size)
        # Memory need not grow in proportion, so only a plan that was itself measured is kept.
        if taken * devices * plan.threads <= budget:
            fitting = plan
            if better <= plan:
                break
        elif better < fitting:
            fitting = better
        if better == plan:
            break
        plan = better
    return job.chunk(fitting.chunk, replicates), fitting.threads
