"""The folder in which compiled programs are kept between runs: where, how private, how large."""

import hashlib
import os
import platform
import sys
import time
import warnings
import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import jax

_CACHE_BYTES = 2**30
_TROUBLE = "Error (reading|writing) persistent compilation cache"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_SETTLING_SECONDS = 60
"""A file younger than this may not have reached the disk, so it is checked once more later."""
_STORE, _TIDY_BYTES, _DRAFT_SECONDS = "programs", 2**25, 3600

_chosen: list[Path | None] = []
"""What `enable_cache` last chose, if it has been called."""
_untidy = _TIDY_BYTES
"""Bytes written since the folder was last cut to its size. A process cuts it at its first write."""


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local") / "jaxcost"
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "jaxcost"


@cache
def _processor() -> str:
    """Machines that share a home folder must not share code for instructions that one lacks."""
    lines = [platform.machine(), platform.node()]
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        lines[1] = next((x for x in file if x.startswith(("flags", "Features"))), lines[1])
    return hashlib.sha256("".join(lines).encode()).hexdigest()[:12]


def _is_whole(packed: bytes) -> bool:
    """Whether an entry unpacks. JAX packs with Zstandard if it is installed, or else with zlib."""
    for name in ("compression.zstd", "zstandard") if packed.startswith(_ZSTANDARD) else ():
        with suppress(Exception):  # Each module has its own error, and may be absent.
            return bool(import_module(name).decompress(packed))
    with suppress(zlib.error):
        return bool(zlib.decompress(packed))
    return False


def is_private(status: os.stat_result, mask: int = 0o022) -> bool:
    """What is in the cache is run, so nobody else may own it or be able to write to it."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & mask)


def _opened(given: str | os.PathLike[str] | None) -> Path | None:
    """This processor's part of the folder, made if need be; None if it cannot be used safely."""
    if given == "off":
        return None
    with suppress(OSError, RuntimeError):
        path = (Path(given).expanduser() if given else _default_folder()).absolute() / _processor()
        path.mkdir(0o700, parents=True, exist_ok=True)
        return path if is_private(path.stat()) else None
    return None


def store_folder() -> Path | None:
    """Where our own programs are kept, if they are. Nobody else may even look into it."""
    folder = _chosen[0] if _chosen else _opened(os.environ.get("JAXCOST_CACHE"))
    if folder is not None:
        with suppress(OSError):
            (folder / _STORE).mkdir(0o700, parents=True, exist_ok=True)
            return folder / _STORE if is_private((folder / _STORE).stat(), 0o077) else None
    return None


def _entries(folder: Path, *patterns: str) -> list[tuple[os.stat_result, Path]]:
    """The files of these names, newest first."""
    found = []
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with suppress(OSError):  # Another process may be tidying too.
            found.append((path.stat(), path))
    return sorted(found, key=lambda entry: -entry[0].st_mtime)


def _cut_to_size(folder: Path) -> None:
    """Remove the oldest programs beyond the size, and drafts whose process must have died."""
    room, stale = _CACHE_BYTES - _TIDY_BYTES, time.time() - _DRAFT_SECONDS
    for status, path in _entries(folder, "*-cache", f"{_STORE}/*.program", f"{_STORE}/*.part"):
        room -= status.st_size
        if room < 0 or (path.suffix == ".part" and status.st_mtime < stale):
            with suppress(OSError):
                path.unlink()


def count_written(size: int) -> None:
    """Keep the folder within its size, now that so many more bytes are in the store."""
    global _untidy
    _untidy += size
    if _untidy >= _TIDY_BYTES and (folder := store_folder()):
        _untidy = 0
        _cut_to_size(folder.parent)


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces a damaged entry. Only those changed since the last check are read."""
    stamp, began, checked = folder / "checked", time.time() - _SETTLING_SECONDS, 0.0
    with suppress(OSError):
        checked = stamp.stat().st_mtime
    with suppress(OSError):
        for status, path in _entries(folder, "*-cache"):
            changed = max(status.st_mtime, status.st_ctime) >= checked
            with suppress(FileNotFoundError):
                if changed and not _is_whole(path.read_bytes()):
                    path.unlink()
        stamp.touch()
        os.utime(stamp, (began, began))


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep all JAX programs of this process on disk, so that later runs of Python start sooner.

    jaxcost keeps its own compiled programs on disk without being asked. This call chooses the
    folder, and turns on JAX's own cache in it, which also serves your functions and all other JAX
    code. Damaged programs are compiled again. A read-only cache only costs the time to compile.

    Args:
        folder: Where to keep them, or "off" for nowhere. By default the folder in the environment
            variable JAXCOST_CACHE, or else the user's own cache folder.

    Returns:
        The folder in use, which is a subfolder for this kind of processor. It is None if the cache
        is "off", or if the folder cannot be made, belongs to another user or can be written by
        others. Then jaxcost keeps nothing, and no error is raised.

    Raises:
        TypeError: If `folder` is neither text nor a path.

    >>> enable_cache("off") is None
    True
    """
    from jax.experimental.compilation_cache import compilation_cache

    path = _opened(folder or os.environ.get("JAXCOST_CACHE"))
    _chosen[:] = [path]
    if path is None:
        return None
    _cut_to_size(path)
    _remove_damaged(path)
    warnings.filterwarnings("ignore", _TROUBLE)
    compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    return path
