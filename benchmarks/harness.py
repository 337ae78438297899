"""Timing, peak memory and the rows that a benchmark prints."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    first: float
    warm: float
    answer: Any


def once(call):
    """The seconds that one call takes, and its answer."""
    start = time.perf_counter()
    answer = call()
    return time.perf_counter() - start, answer


def timed(call, repeats=5):
    """The first call, compilation included, and the median of later ones."""
    first, answer = once(call)
    return Timing(first, statistics.median(once(call)[0] for _ in range(repeats)), answer)


def peak_bytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not inherit the parent's peak.
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return int(line.split()[1]) * 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def fresh(function, *args):
    """Call a function in a new process, where nothing is compiled and no memory is held."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def reference(name):
    """The path of a reference file."""
    folder = os.environ.get("JAXCOST_REFERENCE_DATA")
    if not folder:
        sys.exit(f"Set JAXCOST_REFERENCE_DATA to the folder that holds {name}.")
    return Path(folder) / name


def report(case, ours, peer, seconds):
    """Print our times and how many times faster than the peer they are."""
    print(
        f"{case}\n  jaxcost: first {ours.first:.3f} s, warm {ours.warm:.3f} s\n"
        f"  {peer}: {seconds:.3f} s\n"
        f"  peer / jaxcost: first {seconds / ours.first:.2f}, warm {seconds / ours.warm:.2f}",
        flush=True,
    )
