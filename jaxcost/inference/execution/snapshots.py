"""A user's JAX function as it is now, whatever later happens to the variables that it reads."""

import hashlib
import re
import secrets
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jaxcost.compiling import own_settings
from jaxcost.errors import DataError, traced_error
from jaxcost.kernels.numerics.platforms import laid_out_for

_OPAQUE = re.compile(r"callback|jax\.const")
"""A program's text does not say what a callback does, nor what a large constant holds."""


def is_opaque(text: str) -> bool:
    """Whether two programs with this text may still differ."""
    return _OPAQUE.search(text) is not None


def holds_arrays(traced: Any) -> bool:
    """Whether a trace, or one inside it, has an array for a constant."""
    if isinstance(traced, tuple | list):
        return any(map(holds_arrays, traced))
    if isinstance(traced, ClosedJaxpr) and any(np.ndim(x) for x in traced.consts):
        return True
    if not isinstance(traced, ClosedJaxpr | Jaxpr):
        return False
    jaxpr = traced.jaxpr if isinstance(traced, ClosedJaxpr) else traced
    used = [*jaxpr.outvars, *(x for step in jaxpr.eqns for x in step.invars)]
    inner = [value for step in jaxpr.eqns for value in step.params.values()]
    return any(isinstance(x, Literal) and np.ndim(x.val) for x in used) or holds_arrays(inner)


def add_program(digest: Any, text: str, arrays: Any) -> None:
    """Add a lowered program and its arrays to a hash, without names that vary between runs."""
    digest.update(re.sub(r'@\w+|backend_config = "[0-9]+"', "", text).encode())
    for leaf in jax.tree.leaves(arrays):
        keyed = jnp.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(leaf) if keyed else leaf).tobytes())


def refuse_traced_constants(jaxpr: ClosedJaxpr, arguments: Any) -> None:
    """Refuse a function that reads a variable which an outer transformation is tracing."""
    hoisted = len(jaxpr.in_avals) > len(jax.tree.leaves(arguments))  # As jit does with them.
    if hoisted or any(isinstance(x, jax.core.Tracer) for x in jaxpr.consts):
        raise traced_error("A value that the function reads")


class Snapshot:
    """A function, traced at once for arguments like these, and called through that trace.

    Two are equal if they compute the same thing. So they can name compiled programs: a function
    whose global has changed compiles anew, and a like one that is defined again does not.
    """

    def __init__(self, function: Callable[..., Any], *like: Any) -> None:
        self._function = function
        self._like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), like)
        self._traces: dict[bool, Any] = {True: self._trace("float64")}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._traces[False] = self._trace("float32")
        except Exception as error:  # It matters only to one who asks for that precision.
            self._traces[False] = error
        self._digest, opaque = self._fingerprint()
        self._key = secrets.token_hex() if opaque else self._digest, self._traces[True][1]

    def _trace(self, precision: str) -> tuple[ClosedJaxpr, Any]:
        with own_settings(precision):
            like = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)),
                self._like,
            )
            # JAX remembers a trace by the function's identity, so it is given a new function.
            trace = jax.make_jaxpr(lambda *x: self._function(*x), return_shape=True)
            jaxpr, outputs = trace(*like)
            refuse_traced_constants(jaxpr, like)
        # A trace only refers to a NumPy array, which may later be changed in place.
        owned = [x if isinstance(x, jax.Array) else np.array(x) for x in jaxpr.consts]
        return jaxpr.replace(consts=owned), jax.tree.structure(outputs)

    def _fingerprint(self) -> tuple[str, bool]:
        """A hash of what it computes; and whether that leaves something out."""
        jaxpr, digest = self._traces[True][0], hashlib.sha256()
        function, printed = jaxpr_as_fun(jaxpr), str(jaxpr)

        def with_derivative(*leaves: Any) -> Any:
            tangents = [
                x if jnp.issubdtype(x.dtype, jnp.inexact) else np.zeros(x.shape, jax.float0)
                for x in leaves
            ]
            return jax.jvp(function, leaves, tuple(tangents))

        # A rule for the derivative is Python, which runs, and reads its globals, on first use.
        ruled, backward = "custom_jvp" in printed, "custom_vjp" in printed
        with own_settings(), laid_out_for("cpu"):
            shown = jax.jit(with_derivative if ruled and not backward else function)
            trace = shown.trace(*jax.tree.leaves(self._like))
            text = trace.lower(lowering_platforms=("cpu",)).as_text()
            add_program(digest, text, trace.jaxpr.consts)
        return digest.hexdigest(), backward or is_opaque(text)

    def __call__(self, *arguments: Any) -> Any:
        found = self._traces[jax.dtypes.canonicalize_dtype(float) == np.float64]
        if isinstance(found, Exception):
            raise DataError(f"The function cannot run in float32: {found!r}")
        jaxpr, structure = found
        pairs = zip(jax.tree.leaves(arguments), jaxpr.in_avals, strict=True)
        outputs = jaxpr_as_fun(jaxpr)(*(jnp.asarray(x, like.dtype) for x, like in pairs))
        return jax.tree.unflatten(structure, outputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _traced_again, (self._function, self._like, self._digest)


def _traced_again(function: Callable[..., Any], like: Any, digest: str) -> Snapshot:
    """A trace cannot be sent to another process, so the function is, and must not have changed."""
    snapshot = Snapshot(function, *like)
    if snapshot._digest != digest:
        raise DataError(
            "Your function no longer computes what it did at the fit: a variable that it reads "
            "has changed, or differs in this process. Fit again, or pass its settings by "
            "functools.partial."
        )
    return snapshot
