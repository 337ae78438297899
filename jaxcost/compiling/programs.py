"""Functions as programs: compiled once for each size, and run under our own JAX settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from inspect import signature
from typing import Any

import jax
import numpy as np

from jaxcost.compiling.memory import kept
from jaxcost.compiling.names import shapes_of
from jaxcost.compiling.settings import Effort, compiler_options, current_settings, own_settings
from jaxcost.compiling.store import Executable

SMALL = 2**18
"""Up to this many numbers in its arguments, optimising a program takes longer than it saves."""
ONE_PASS = 2**24
"""The same for a large graph that passes over its arguments only once or twice."""
_HUGE = 2**25
"""Beyond so many, one run repays the slowest compilation."""

_quick_limit: ContextVar[float] = ContextVar("quick_limit", default=0)


@contextmanager
def quick_up_to(numbers: float) -> Iterator[None]:
    """Let programs with so many numbers skip the optimiser too. It is also a decorator."""
    token = _quick_limit.set(numbers)
    try:
        yield
    finally:
        _quick_limit.reset(token)


def _is_placed(leaves: list[Any]) -> bool:
    """Whether the user has chosen devices. Only `jax.jit` follows such a choice."""
    chosen = jax.default_device.value is not None
    meshed = not jax.sharding.get_abstract_mesh().empty
    return chosen or meshed or any(isinstance(x, jax.Array) and x.committed for x in leaves)


def program(
    function: Callable[..., Any], *static: str, optimise: bool = False
) -> Callable[..., Any]:
    """`jax.jit` with these static arguments. It runs under `own_settings`, and gives NumPy arrays.

    Call it with positional arguments. On a CPU small data skip the optimiser, unless told to
    `optimise`. The program is kept on disk if the function and its static arguments are ours, so
    those must hold no data of patients, and the function must read nothing else that varies.
    """
    places = tuple(map(list(signature(function).parameters).index, static))

    def jitted(fixed: dict[int, Any], structure: Any, effort: Effort | None) -> Any:
        # JAX keeps all that was compiled for a function as long as it lives, so each size has one.
        def own(*leaves: Any) -> Any:
            arguments = jax.tree.unflatten(structure, leaves)
            for at, value in sorted(fixed.items()):
                arguments.insert(at, value)
            return function(*arguments)

        own.__name__ = function.__name__
        return jax.jit(own, compiler_options=compiler_options(effort) if effort else None)

    def chosen(arguments: tuple[Any, ...]) -> tuple[Any, list[Any]]:
        data = [x for at, x in enumerate(arguments) if at not in places]
        fixed = {at: arguments[at] for at in places}
        leaves, structure = jax.tree.flatten(data)
        nested = any(isinstance(x, jax.core.Tracer) for x in leaves)
        size = sum(x.size for x in leaves if isinstance(x, np.ndarray | jax.Array))
        small = size <= max(SMALL, _quick_limit.get())
        effort: Effort = "long" if size > _HUGE else "optimised"
        effort = "quick" if small and not optimise else effort
        identity = function, effort, *fixed.values(), shapes_of(data)
        if nested or _is_placed(leaves):
            make = partial(jitted, fixed, structure, None if nested else effort)
            return kept((nested, identity), make), leaves

        def lower() -> Any:
            return jitted(fixed, structure, effort).lower(*leaves)

        return kept((identity, current_settings()), lambda: Executable(identity, lower)), leaves

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with own_settings():
            run, leaves = chosen(arguments)
            return jax.device_get(run(*leaves))

    def begin(*arguments: Any) -> None:
        with own_settings():
            if isinstance(run := chosen(arguments)[0], Executable):
                run.begin()

    call.begin = begin  # type: ignore[attr-defined]
    call.uncompiled = function  # type: ignore[attr-defined]
    return call


def compiled(
    *static: str, optimise: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`program` as a decorator."""
    return lambda function: program(function, *static, optimise=optimise)


def ahead(function: Any, *arguments: Any) -> None:
    """Start to compile a `program` for arguments of these shapes, while the caller goes on."""
    function.begin(*arguments)
