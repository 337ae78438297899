"""The version, which the build reads from here, and which code it is that runs."""

import hashlib
import os
import time
from functools import cache

__version__ = "0.1.0"

_ROOT = os.path.dirname(__file__)
_TRUSTED_SECONDS = 1.0


def _source_files(folder: str = _ROOT) -> list[tuple[str, int, int, int]]:
    """Each file of code, with its size, and the times at which it and its status last changed."""
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                status = entry.stat()
                found.append((entry.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
            elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
                found += _source_files(entry.path)
    return sorted(found)


def _listed() -> list[tuple[str, int, int, int]]:
    try:
        return _source_files()
    except OSError:  # The package is in an archive, or is being replaced.
        return []


_at_import, _listed_at = _listed(), time.monotonic()


@cache
def source_digest() -> str:
    """A short hash of the package's code, which tells apart installations of one version number."""
    digest = hashlib.sha256()
    for path, *_ in _listed():
        with open(path, "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()[:12]


@cache
def _stamp() -> str:
    # Python takes old bytecode for new code if a file keeps its size and time, so times count too.
    files = [(path[len(_ROOT) :], size, changed) for path, size, changed, _ in _at_import]
    return source_digest() + hashlib.sha256(repr(files).encode()).hexdigest()


def source_stamp(*, afresh: bool = False) -> str | None:
    """A hash of the code that runs; None once a file has changed since the package was imported.

    After an edit or an upgrade a process may hold modules of both versions, which no hash names.
    """
    global _listed_at
    first = _stamp.cache_info().currsize == 0
    stamp = _stamp()
    if afresh or first or time.monotonic() - _listed_at > _TRUSTED_SECONDS:
        _listed_at = time.monotonic()
        if _listed() != _at_import:
            _at_import.clear()
    return stamp if _at_import else None
