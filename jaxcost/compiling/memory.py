"""The programs that a process holds, which must be few enough."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

MOST_PROGRAMS, _FEWEST_PROGRAMS = 192, 8
_SHARE_OF_MAPS = 0.4
"""Of those that Linux allows a process. XLA crashes at that limit; one program can take 2,000."""

_programs: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.RLock()


def memory_maps() -> tuple[int, int] | None:
    """How many memory maps this process has, and the most that it may have; None if unknown."""
    with suppress(OSError, ValueError):
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n"), most
    return None


def _make_room() -> None:
    """Drop the programs that have gone unused for longest. JAX frees what nobody refers to."""
    while len(_programs) >= MOST_PROGRAMS:
        _programs.popitem(last=False)
    while len(_programs) > _FEWEST_PROGRAMS and (maps := memory_maps()):
        if maps[0] <= _SHARE_OF_MAPS * min(maps[1], 2**16):
            break
        for _ in range(len(_programs) // 4):
            _programs.popitem(last=False)
        gc.collect()


def kept(key: Hashable, make: Callable[[], T]) -> T:
    """The program for this key, made if it is not among those used lately."""
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key]
        _make_room()
    # Tracing makes many objects, and each full collection that they set off reads all of Python's.
    collecting = gc.isenabled()
    gc.disable()
    try:
        made = make()
    finally:
        if collecting:
            gc.enable()
    with _lock:
        return _programs.setdefault(key, made)
