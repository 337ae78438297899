"""Making the first call short: a quick compiler for small data, and a cache between runs."""

import hashlib
import os
import platform
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np

SMALL = 2**18
"""Up to this many numbers in its arguments, optimising a program takes longer than it saves."""
CACHE_TROUBLE = "Error (reading|writing) persistent compilation cache"
_CACHE_BYTES = 2**30


@cache
def _quick_options() -> dict[str, Any]:
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    if jax.__version__.startswith("0.10."):  # Later versions have only the slower emitters.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def program(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """`jax.jit` with these static arguments; on a CPU, small data skip the optimiser.

    Call it with positional arguments.
    """
    full = jax.jit(function, static_argnames=static)
    quick = jax.jit(function, static_argnames=static, compiler_options=_quick_options())

    @wraps(function)
    def call(*arguments: Any) -> Any:
        arrays = [x for x in jax.tree.leaves(arguments) if isinstance(x, np.ndarray | jax.Array)]
        nested = any(isinstance(x, jax.core.Tracer) for x in arrays)
        small = sum(x.size for x in arrays) <= SMALL and jax.default_backend() == "cpu"
        return (quick if small and not nested else full)(*arguments)

    return call


def compiled(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`program` as a decorator."""
    return lambda function: program(function, *static)


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local") / "jaxcost"
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "jaxcost"


def _processor() -> str:
    """Machines that share a home folder must not share code for instructions that one lacks."""
    lines = [platform.machine(), platform.node()]
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        lines[1] = next((x for x in file if x.startswith(("flags", "Features"))), lines[1])
    return hashlib.sha256("".join(lines).encode()).hexdigest()[:12]


def prune(folder: Path, most_bytes: int = _CACHE_BYTES) -> None:
    """Remove the oldest programs beyond this size."""
    with suppress(OSError):
        entries = [(x.stat(), x) for x in folder.glob("*-cache")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (most_bytes := most_bytes - status.st_size) < 0:
                path.unlink()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later runs of Python start sooner.

    The folder is the one given, or that in the variable JAXCOST_CACHE, or the user's own cache
    folder. It is returned; or None, if that variable is "off" or the folder cannot be used safely.
    A read-only or damaged cache only costs the time to compile. This is JAX's own cache, and so it
    serves all JAX code in the process.

    >>> enable_cache("off") is None
    True
    """
    from jax.experimental.compilation_cache import compilation_cache

    given = folder or os.environ.get("JAXCOST_CACHE")
    if given == "off":
        return None
    try:
        path = (Path(given).expanduser() if given else _default_folder()).absolute() / _processor()
        path.mkdir(0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    # What is in the cache is run, so nobody else may be able to write to it.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    prune(path)
    warnings.filterwarnings("ignore", CACHE_TROUBLE)
    compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    return path
