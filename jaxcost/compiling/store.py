"""Whole programs on disk, so that a later process neither traces nor compiles them.

Nothing here may fail an analysis: whatever cannot be read or written is made as usual.
"""

import hashlib
import os
import pickle
import secrets
import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.stages import Compiled, Lowered

from jaxcost.compiling.folder import count_written, is_private, store_folder
from jaxcost.compiling.names import name_of
from jaxcost.compiling.settings import own_settings
from jaxcost.limits import cores
from jaxcost.version import source_stamp

T = TypeVar("T")


def _seal(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that an entry under another's name counts as damaged."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _path(identity: Hashable) -> Path | None:
    folder = store_folder()
    name = folder and name_of(identity)
    return folder / f"{name}.program" if folder and name else None


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        status, seal, content = os.fstat(file.fileno()), file.read(32), file.read()
    if not is_private(status) or seal != _seal(path, content):
        raise ValueError("The entry is damaged, or is not ours.")
    with suppress(OSError):
        os.utime(path)  # Those that have gone unused for longest are removed first.
    return pickle.loads(content)


def _write(path: Path, value: Any) -> None:
    content = pickle.dumps(value)
    if source_stamp(afresh=True) is None:
        return
    path.parent.mkdir(0o700, parents=True, exist_ok=True)  # It may have been deleted meanwhile.
    draft = path.with_name(f"{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(_seal(path, content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    count_written(len(content))


def stored(identity: Hashable, make: Callable[[], T]) -> T:
    """A small fact about a program: from the store, or else made and put there."""
    path = _path(identity)
    if path is not None:
        with suppress(Exception):
            return _read(path)
    made = make()
    if path is not None:
        with suppress(Exception):
            _write(path, made)
    return made


def _compile(lowered: Lowered, path: Path | None) -> Compiled:
    """Compile a program, and store it if it has a path."""
    if path is None:
        return lowered.compile()
    # A program that comes from JAX's own cache lacks its code when it is serialised again. So ours
    # stay out of that cache: they are not written to it, and an idle option gives them other keys.
    with ExitStack() as stack:
        with suppress(Exception):
            from jax._src.config import persistent_cache_min_compile_time_secs as least_seconds

            stack.enter_context(least_seconds(float("inf")))
        idle = {"xla_embed_ir_in_executable": False} if jax.default_backend() == "cpu" else {}
        made = lowered.compile(dict(idle))
    with suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        _write(path, serialize(made))
    return made


class _Compilation:
    """XLA lets go of Python while it works, so the next program can be traced meanwhile."""

    def __init__(self, lowered: Lowered, path: Path | None) -> None:
        self._state: Lowered | Compiled = lowered
        self._path, self._lock = path, threading.Lock()
        self._precision = "float64" if jax.enable_x64.value else "float32"

    def begin(self) -> None:
        """Start it in another thread. An error there is met again by whoever needs the result."""

        def quietly() -> None:
            with suppress(Exception):
                self.result()

        with suppress(RuntimeError):  # There may be no thread to be had.
            threading.Thread(target=quietly, name="jaxcost compiler").start()

    def result(self) -> Compiled:
        """The program, which is compiled and stored once."""
        with self._lock:
            if not isinstance(self._state, Compiled):
                with own_settings(self._precision):
                    self._state = _compile(self._state, self._path)
            return self._state


class Executable:
    """A compiled program, from the store if it is there. An identity of None keeps it out.

    If it is not there, it is traced now, and compiled when it is first needed or told to `begin`.
    """

    def __init__(
        self, identity: Hashable, lower: Callable[[], Lowered], devices: Sequence[Any] = ()
    ) -> None:
        self._path = None if identity is None else _path(identity)
        self._lower: Callable[[], Lowered] | None = lower
        self._program = self._loaded(devices or jax.local_devices()[:1]) or self._traced(lower)

    def _loaded(self, devices: Sequence[Any]) -> Compiled | None:
        with suppress(Exception):
            from jax.experimental.serialize_executable import deserialize_and_load

            if self._path is not None:
                code, taken, given = _read(self._path)
                return deserialize_and_load(code, taken, given, devices[0].client, devices)
        return None

    def _traced(self, lower: Callable[[], Lowered]) -> _Compilation:
        compilation, self._lower = _Compilation(lower(), self._path), None
        return compilation

    def begin(self) -> None:
        """Compile it on another core, while the caller goes on."""
        if isinstance(self._program, _Compilation) and cores() > 1:
            self._program.begin()

    def ready(self) -> Compiled:
        """The program, once it is compiled."""
        if isinstance(program := self._program, _Compilation):
            self._program = program = program.result()
        return program

    def working_bytes(self) -> int | None:
        """The memory that a run takes on each device beside its arguments, if XLA tells."""
        program = self.ready()
        with suppress(Exception):
            found: Any = program.memory_analysis()
            return int(found.temp_size_in_bytes + found.output_size_in_bytes)
        return None

    def __call__(self, *arguments: Any) -> Any:
        """Its outputs, which may not be ready yet. One that was loaded must first prove to run."""
        if (lower := self._lower) is not None:
            try:
                found = jax.block_until_ready(self.ready()(*arguments))
            except Exception:
                self._program = self._traced(lower)
            else:
                self._lower = None
                return found
        return self.ready()(*arguments)
