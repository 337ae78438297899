"""Which layout a kernel takes: loops that suit a CPU, or the wide steps that suit
an accelerator.
"""

from typing import Any

import jax

_platform = jax.make_user_context(None)


def on_cpu() -> bool:
    """Whether the code that is being traced should be laid out for a CPU."""
    return (_platform.value or jax.default_backend()) == "cpu"


def laid_out_for(platform: str) -> Any:
    """A context in which kernels take the layout for "cpu", "gpu" or "tpu", whatever the machine.

    They choose by JAX's default backend otherwise. This is for `jax.export` to another platform.

    >>> with laid_out_for("gpu"):
    ...     on_cpu()
    False
    """
    return _platform(platform)
