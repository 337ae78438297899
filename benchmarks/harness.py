"""Timing, peak memory and the rows that a benchmark prints."""

import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import cloudpickle
import jax

from jaxcost.limits import cores


class Timing(NamedTuple):
    first: float
    warm: float
    answer: Any
    peak: int
    """The most memory that the process had held by then."""
    place: int = 0
    """How many timings came before it in this process."""


class Row(NamedTuple):
    """One line of the table."""

    case: str
    first: float
    warm: float | None
    peak: int | None
    peer: str = ""
    seconds: float | None = None
    place: int | None = None
    """Which of the case's timings it shows."""
    returning: float | None = None
    """The first call of a new process that finds the cache warm."""

    HEADING = (
        "| Case | First, s | Returning, s | Warm, s | Peak, GB | Peer | Its time, s "
        "| Ratio, first | Ratio, returning | Ratio, warm |\n" + "|---" * 10 + "|"
    )

    def __str__(self):
        ours = self.first, self.returning, self.warm
        ratios = (self.seconds and x and self.seconds / x for x in ours)
        numbers = (*ours, self.peak and self.peak / 1e9, self.seconds, *ratios)
        shown = ["" if x is None else f"{x:,.0f}" if x >= 10 else f"{x:#.2g}" for x in numbers]
        return f"| {' | '.join([self.case, *shown[:4], self.peer, *shown[4:]])} |"


class _EnoughError(Exception):
    """A returning process has made all the first calls that are wanted of it."""


_firsts, _wanted = [], []


def once(call):
    """The seconds that one call takes, and its answer."""
    start = time.perf_counter()
    answer = call()
    return time.perf_counter() - start, answer


def timed(call, repeats=5):
    """The first call, compilation included, and the median of later ones."""
    first, answer = once(call)
    _firsts.append(first)
    if _wanted == [len(_firsts)]:
        raise _EnoughError
    warm = statistics.median(once(call)[0] for _ in range(repeats)) if repeats else None
    return Timing(first, warm, answer, peak_bytes(), len(_firsts) - 1)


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


def report(case, ours, peer="", seconds=None):
    """The row of a `Timing` beside its peer."""
    return Row(case, ours.first, ours.warm, ours.peak, peer, seconds, ours.place)


def _unpack_and_time(packed):
    return once(cloudpickle.loads(packed))


def on_every_core(call):
    """A peer's loop, run once on each core at the same time: its seconds per run, and an answer."""
    with ProcessPoolExecutor(cores(), mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = list(pool.map(_unpack_and_time, [cloudpickle.dumps(call)] * cores()))
    return max(seconds for seconds, _ in runs) / cores(), runs[0][1]


@contextmanager
def empty_cache():
    """New processes share a cache that starts empty."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, JAXCOST_CACHE=folder):
        yield


def _all_rows(case):
    return list(case())


def _first_calls(case, count):
    _wanted.append(count)
    with suppress(_EnoughError):
        list(case())
    return _firsts


def rows_of(case):
    """A case's rows, from a new process with an empty cache, and from another that comes after."""
    with empty_cache():
        rows = fresh(_all_rows, case)
        places = [row.place for row in rows if row.place is not None]
        again = fresh(_first_calls, case, max(places) + 1) if places else []
    return [x if x.place is None else x._replace(returning=again[x.place]) for x in rows]


def devices():
    """What JAX computes on. Ask in a `fresh` process, so that this one holds no accelerator."""
    return ", ".join(device.device_kind for device in jax.local_devices())
