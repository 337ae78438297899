"""The memory of a Cox replicate, and the chunk that follows: `python -m benchmarks.chunk_sizes`.

No accelerator is needed. The layout is a GPU's, but the figure is that of this machine's compiler.
"""

from contextlib import suppress
from unittest import mock

import jaxcost as jc
from jaxcost.inference.execution import chunks, plans


class _PlannedError(Exception):
    """Nothing need be run."""


def show(job, replicates, *_, **__):
    with mock.patch.object(plans, "_on_cpu", return_value=False):
        for budget in (2**30, 8 * 2**30):
            chunk = plans.plan_job(job, replicates, budget, None)[0]
            traced = plans.plan_chunks(replicates, job.work, budget, None).chunk
            each = job.working_bytes(chunk) / chunk.size
            print(
                f"{budget / 2**30:.0f} GiB: {traced} at a time by the trace "
                f"({job.work.bytes_each / 1e6:.0f} MB each), {chunk.size} by the compiler "
                f"({each / 1e6:.1f} MB each)"
            )
    raise _PlannedError


if __name__ == "__main__":
    fit = jc.recurrent_model(jc.simulate.visit_data(0, 28_000), "unsubsidised + age + male + urban")
    with (
        mock.patch.object(chunks, "plan_job", show),
        jc.kernels.laid_out_for("gpu"),
        suppress(_PlannedError),
    ):
        fit.bootstrap(10_000)
