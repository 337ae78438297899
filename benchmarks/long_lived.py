"""Memory maps and memory over hundreds of different analyses in one process. Linux only.

Run `python -m benchmarks.long_lived [COUNT]`. Every analysis differs from all before it in what is
compiled: in its kind, its number of covariates, or its size of data.
"""

import itertools
import os
import sys
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxcost as jc
from jaxcost.compiling.memory import memory_maps

SIZES = (100, 170, 230, 350, 480, 700, 1000, 1400)
PATHS = {name: name for name in ("id", "start", "stop", "state", "to")}
SPELLS = {"entry": "start", "time": "stop", "event": "died"}


def cohort(subjects, covariates):
    """A simulated cohort with so many covariates of noise, and their formula."""
    table = jc.simulate.cost_cohort(subjects, seed=0)
    noise = np.random.default_rng(0).normal(size=(table["id"].max() + 1, covariates))[table["id"]]
    names = [f"x{at}" for at in range(covariates)]
    table[names] = noise
    return table.assign(died=table["to"] == "dead"), " + ".join(names), dict.fromkeys(names, 0)


def analyses(subjects, covariates):
    """Ten calls, among them a bootstrap, a study and a present value with covariates."""
    table, formula, profile = cohort(subjects, covariates)
    paths, first = jc.StateData(table, **PATHS, time_unit="years"), table.drop_duplicates("id")
    x = first[list(profile)].to_numpy()
    yield jc.cox(table, formula, **SPELLS)
    yield jc.cox(first, formula, time="stop", event="died").bootstrap(50)
    yield jc.parametric_survival(table, formula, **SPELLS)
    yield jc.parametric_survival(table, formula, family="lognormal", **SPELLS)
    yield jc.cost_regression(first, formula, cost="sojourn_cost")
    yield jc.cost_regression(first, formula, cost="sojourn_cost", model="gamma")
    hazards = jc.multistate(paths, formula, clock="forward")
    yield hazards.present_value(3, state_costs={"ill": 100}, profile=profile)
    yield jc.multistate(paths, formula, hazards="exponential").occupancy([1], profile=profile)
    yield jc.inference.infer(lambda x, w: w @ jnp.tanh(x) / w.sum(), x, len(x))
    yield jc.monte_carlo(lambda key: jax.random.normal(key, x.shape).mean(), 20)


def resident_gigabytes():
    """The memory that the process holds now."""
    line = next(x for x in Path("/proc/self/status").read_text().splitlines() if "VmRSS" in x)
    return int(line.split()[1]) / 1e6


def main(count=400):
    """Print the most maps and memory within each 50 analyses."""
    warnings.simplefilter("ignore", jc.DataWarning)
    each = (analyses(size, width) for width in itertools.count(1) for size in SIZES)
    compiled, began, maps, memory = [], time.perf_counter(), 0, 0.0
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **about: event.endswith("backend_compile_duration") and compiled.append(1)
    )
    print("analyses  programs compiled  most maps  most GB  seconds")
    for done, _ in enumerate(itertools.islice(itertools.chain.from_iterable(each), count), 1):
        maps, memory = max(maps, memory_maps()[0]), max(memory, resident_gigabytes())
        if done % 50 == 0 or done == count:
            seconds = time.perf_counter() - began
            print(f"{done:8} {len(compiled):18} {maps:10} {memory:8.2f} {seconds:8.0f}", flush=True)
            maps, memory = 0, 0.0


if __name__ == "__main__":
    os.environ["JAXCOST_CACHE"] = "off"
    main(*map(int, sys.argv[1:]))
