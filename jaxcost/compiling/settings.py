"""The settings of JAX and of its compiler under which our programs are made."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import jax

from jaxcost.errors import traced_error
from jaxcost.kernels.numerics.platforms import contexts, usual_promotion
from jaxcost.limits import cores

Effort = Literal["quick", "optimised", "replicates", "long"]

_HARMLESS = ("cache", "_log_", "logging", "traceback", "dump")
_FLAGS = sorted(name for name in jax.config.values if not any(x in name for x in _HARMLESS))


@contextmanager
def own_settings(precision: str = "float64") -> Iterator[None]:
    """The JAX settings that our programs need, whatever the user's are. A thread inherits none.

    NaN marks a failed replicate, so it must not raise. The user's own `jit` or `grad`, if the call
    is made inside one, is set aside: the result is a constant there, and a tracer is an error.
    """
    with (
        jax.enable_x64(precision == "float64"),
        usual_promotion(),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.core.eval_context(),
    ):
        try:
            yield
        except jax.errors.UnexpectedTracerError:
            raise traced_error("A value that this call uses") from None


def current_settings() -> tuple[Hashable, ...]:
    """Every setting, of JAX or our own, that may change what a function is compiled to."""
    values = jax.config.values
    return tuple(values[name] for name in _FLAGS), contexts()


def compiler_options(effort: Effort) -> dict[str, Any]:
    """What XLA is told. On an accelerator it is left to itself."""
    if jax.default_backend() != "cpu":
        return {}
    # Each part of a program costs time and memory maps, and helps only if a core is free for it.
    options: dict[str, Any] = {"xla_cpu_parallel_codegen_split_count": min(cores(), 8)}
    # The older emitters compile far sooner, but some code then runs slower. Later JAX lacks them.
    if jax.__version__.startswith("0.10.") and effort != "long":
        options["xla_cpu_use_fusion_emitters"] = False
    # Level 3, which XLA would choose, compiles for longer and runs our programs no faster.
    options["xla_backend_optimization_level"] = 0 if effort == "quick" else 2
    if effort in ("replicates", "long"):  # Side by side they fill a CPU's widest vectors.
        options["xla_cpu_prefer_vector_width"] = 512
    return options
