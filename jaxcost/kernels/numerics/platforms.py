"""How a kernel is traced: its layout for a CPU or an accelerator, and its rules of promotion."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

_contexts: dict[str, tuple[Any, Any]] = {}


def context(name: str, default: Any) -> Any:
    """A setting that kernels read while they are traced. JAX and our programs both heed it."""
    _contexts[name] = jax.make_user_context(default), default
    return _contexts[name][0]


def contexts() -> tuple[tuple[str, Any], ...]:
    """Those of the settings that are not at their defaults."""
    return tuple((name, x.value) for name, (x, usual) in [*_contexts.items()] if x.value != usual)


_platform = context("platform", None)


def on_cpu() -> bool:
    """Whether the code that is being traced should be laid out for a CPU."""
    return (_platform.value or jax.default_backend()) == "cpu"


def on_tpu() -> bool:
    """Whether it should be laid out for a TPU."""
    return (_platform.value or jax.default_backend()) == "tpu"


def laid_out_for(platform: str) -> Any:
    """A context in which kernels take the layout for "cpu", "gpu" or "tpu", whatever the machine.

    They choose by JAX's default backend otherwise. This is for `jax.export` to another platform.

    Args:
        platform: "cpu", "gpu" or "tpu".

    Returns:
        A context manager for a `with` block. Trace the function inside that block.

    >>> with laid_out_for("gpu"):
    ...     on_cpu()
    False
    """
    return _platform(platform)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """NumPy's broadcasting and JAX's usual promotion of types, whatever the user has set.

    It is also a decorator, which every public function that may run in a user's trace has.
    """
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
