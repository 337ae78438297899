"""A whole run of the command, as a multiple of importing JAX and pandas."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.harness import Row, once, reference

FLAGS = "--id id --time surv --event delta --cost cost --start start --stop stop --group trt"
FLAGS += " --comparator 0 --time-unit days --horizon 1461 --discount 0.03"


def command(repeats=7):
    cea = ["-m", "jaxcost", "cea", reference("hcost.csv"), *FLAGS.split()]
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            options = {"env": os.environ | {"JAXCOST_CACHE": cache}, "capture_output": True}
            runs = [
                once(lambda x=x, y=options: subprocess.run([sys.executable, *x], check=True, **y))
                for x in (cea, cea, ["-c", "import jax.numpy, pandas"])
            ]
        assert runs[0][1].stdout == runs[1][1].stdout
        times.append([seconds for seconds, _ in runs])
    empty, warm, bare = map(statistics.median, zip(*times, strict=True))
    case = "`jaxcost cea` on the `hcost` example"
    yield Row(case, empty, None, None, "`import jax.numpy, pandas`", bare, returning=warm)


CASES = {"command": command}
