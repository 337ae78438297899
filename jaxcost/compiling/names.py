"""The name of a program: a hash of all that decides its code, found without tracing it.

Only what is wholly ours has one. A user's function may read anything, so it cannot be named.
"""

import dataclasses
import hashlib
import os
import sys
from collections.abc import Hashable
from functools import cache, partial, reduce
from importlib.util import find_spec
from types import MethodType
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.tree_util import PyTreeDef

from jaxcost.compiling.settings import current_settings
from jaxcost.limits import cores
from jaxcost.version import source_stamp

_PLAIN = (type(None), bool, int, float, str, bytes, range)
_BUILT_IN = (*_PLAIN, tuple, list, dict)
_TRUSTED = ("jaxcost", "jax")
"""The packages whose code is fixed by `_software`."""


class _NamelessError(Exception):
    """Something in a program cannot be described in full."""


def shapes_of(arguments: Any) -> Any:
    """What of these arguments a program is compiled for."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(
        (x.shape, x.dtype, getattr(x, "weak_type", False)) if hasattr(x, "dtype") else type(x)
        for x in leaves
    )


def _place(value: Any) -> str:
    """Where a function or a class is defined. That place must still hold it."""
    if any(value is kind for kind in _BUILT_IN):
        return repr(value)
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (module and name) or module.partition(".")[0] not in _TRUSTED:
        raise _NamelessError
    found = reduce(lambda x, part: getattr(x, part, None), name.split("."), sys.modules.get(module))
    if found is not value and getattr(found, "uncompiled", None) is not value:
        raise _NamelessError
    return f"{module}:{name}"


def _described(value: Any) -> Any:
    """A value as nested lists of text, which are the same in every process."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype | np.generic):
        return repr(value)
    if isinstance(value, tuple | list):
        parts = list(value)
    elif kind is dict:
        parts = list(value.items())
    elif kind is frozenset:
        return ["set", sorted(repr(_described(x)) for x in value)]
    elif kind is partial:
        return ["partial", _described((value.func, value.args, value.keywords))]
    elif kind is MethodType:
        return ["method", _described((value.__func__, value.__self__))]
    elif kind is PyTreeDef:
        return ["tree", value.num_leaves, _described((value.node_data(), value.children()))]
    elif dataclasses.is_dataclass(kind):
        parts = [getattr(value, field.name) for field in dataclasses.fields(kind)]
    else:
        return _place(value)
    return [_place(kind), *map(_described, parts)]


@cache
def _software() -> str:
    """The libraries, the compiler and the devices. The processor has a folder of its own."""
    devices, optax = jax.local_devices(), find_spec("optax")
    # Importing optax for its version would take longer than most analyses.
    status = os.stat(optax.origin) if optax and optax.origin else None
    return repr(
        (
            (sys.version, np.__version__, jax.__version__, jaxlib.version.__version__),
            status and (status.st_size, status.st_mtime_ns),
            (devices[0].platform, devices[0].client.platform_version, cores()),
            [(device.id, device.device_kind) for device in devices],
            [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        )
    )


def name_of(identity: Hashable) -> str | None:
    """The name of what this identifies under the present settings, if it can have one."""
    if (source := source_stamp()) is None:
        return None
    try:
        whole = source, _software(), repr(current_settings()), _described(identity)
    except _NamelessError:
        return None
    return hashlib.sha256(repr(whole).encode()).hexdigest()
