"""How large chunks are, how they are compiled, and when they are sent."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcost.inference.execution import plans
from jaxcost.inference.execution.jobs import Chunk, Job, Part


def job_of(function, **options):
    return Job([Part(lambda _, index: function(index), ())], 0, fixed=False, **options)


def fused(index):
    """Its trace makes many arrays, of which the compiler keeps few."""
    x = jnp.arange(10_000.0) + index
    for _ in range(10):
        x = 2 * jnp.sin(x)
    return jnp.sort(x)[7]


def on_an_accelerator(monkeypatch, job, free):
    """Plans see a device with so much memory free. The CPU's compiler still gives the figures."""
    device = SimpleNamespace(
        memory_stats=lambda: {"bytes_limit": 3 * free, "bytes_in_use": 2 * free}
    )
    monkeypatch.setattr(plans, "_on_cpu", lambda: False)
    return SimpleNamespace(
        devices=(device,), work=job.work, chunk=job.chunk, working_bytes=job.working_bytes
    )


@pytest.mark.parametrize(("memory", "budget"), [(plans.DEFAULT_MEMORY, 5e7), (1e7, 1e7)])
def test_a_chunk_fills_the_devices_memory_by_the_compilers_figure(memory, budget, monkeypatch):
    job = job_of(fused)
    chunk, threads = plans.plan_job(on_an_accelerator(monkeypatch, job, 1e8), 10**5, memory, None)
    assert threads == 1
    assert budget / 2 < job.working_bytes(chunk) <= budget
    assert chunk.size > 4 * budget / job.work.bytes_each


def test_a_chunk_that_is_asked_for_is_kept():
    assert plans.plan_job(job_of(fused), 100, 1.0, 37) == (Chunk(37, "quick"), 1)


def test_only_short_work_skips_the_optimiser():
    def steps(count):
        return job_of(lambda at: jax.lax.fori_loop(0, count, lambda _, x: jnp.sin(x), 1.0 * at))

    assert steps(10).chunk(64, 1000).effort == "quick"
    assert steps(10).chunk(64, 100_000).effort == "replicates"
    assert steps(10**6).chunk(64, 1000).effort == "replicates"
    assert steps(10**8).chunk(64, 1000).effort == "long"


def test_a_user_can_choose_whether_to_optimise():
    assert job_of(jnp.sin, optimise=True).chunk(64, 10).effort == "replicates"
    assert job_of(jnp.sin, optimise=False).chunk(64, 10**6).effort == "quick"


def test_a_chunk_is_sent_before_the_last_is_waited_for(monkeypatch):
    job, order, fetch = job_of(lambda index: 2 * index), [], jax.device_get
    ((run, shared),) = job.compile(Chunk(4))
    monkeypatch.setattr(
        job, "compile", lambda _: [(lambda *x: order.append("send") or run(*x), shared)]
    )
    monkeypatch.setattr(jax, "device_get", lambda x: order.append("wait") or fetch(x))
    found = dict(job.stream([range(6), range(6, 9)], Chunk(4)))
    assert order == ["send", "send", "wait", "send", "wait", "wait"]
    np.testing.assert_array_equal(np.concatenate([x for (x,) in found.values()]), 2 * np.arange(9))
