"""Checks of the scalar arguments that public calls share."""

import difflib
import math
import sys
from collections.abc import Callable, Collection, Mapping, Sized
from inspect import signature
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcost import limits
from jaxcost.errors import DataError, traced_error, warn


def suggestion(value: object, options: Collection[str]) -> str:
    """A sentence that offers the option nearest to a mistyped value, if one is near."""
    folded = {option.strip().casefold(): option for option in options}
    near = difflib.get_close_matches(str(value).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def choice(name: str, value: object, options: Collection[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise DataError(
            f"{name} must be one of {listed}, not {value!r}.{suggestion(value, options)}"
        )
    return value


def variance(value: object, options: Collection[str]) -> str:
    """A kind of standard error. "robust" and "influence" are one kind, under either name."""
    same = ("robust", "influence")
    if isinstance(value, str) and value in same:
        value = next(option for option in options if option in same)
    return choice("variance", value, options)


def _check_not_duration(name: str, given: Any) -> None:
    """NumPy turns a duration into a count of its own unit, which need not be the data's."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    dtype: Any = getattr(first, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        advice = f"Give {name} as plain numbers in the data's unit of time, not as durations."
        if np.datetime_data(dtype)[0].endswith("s"):  # Seconds or less, as pandas stores them.
            raise DataError(advice)
        warn(f"The unit of {dtype} is ignored. {advice}")


def is_traced(value: Any) -> bool:
    """Whether `value` holds anything that JAX is tracing."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    mixed = isinstance(value, Mapping)  # JAX sorts a dictionary's keys, which may not compare.
    leaves = jax.tree.leaves(list(value.values()) if mixed else value)
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def untraced(name: str, value: Any) -> Any:
    """`value`, which must hold nothing that JAX is tracing: as a number it would lose its slope."""
    if is_traced(value):
        raise traced_error(name)
    return value


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    _check_not_duration(name, value)
    if getattr(untraced(name, value), "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a float above zero."""
    checked = number(name, value)
    if checked <= 0:
        raise DataError(f"{name} must be above zero, not {checked:g}.")
    return checked


def whole(name: str, value: object, least: int, limit: limits.Limit | None = None) -> int:
    """`value` as an integer that is at least `least`, and within any limit."""
    untraced(name, value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**63
    ):
        raise DataError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if limit is not None:
        limit.check(int(value), f"{name} asks for")
    return int(value)


def fraction(name: str, value: object, *, zero: bool = False) -> float:
    """`value` as a float between 0 and 1, where a percentage is the likely slip."""
    checked = number(name, value)
    if not (0 < checked < 1 or (zero and checked == 0)):
        hint = f" For {checked:g}%, write {checked / 100:g}." if 1 <= checked < 100 else ""
        raise DataError(f"{name} must be a fraction between 0 and 1, not {checked:g}.{hint}")
    return checked


def two_numbers(name: str, given: Any) -> tuple[float, float]:
    """The ends of a range. Their order is for the caller to check."""
    if np.ndim(given) != 1 or len(given) != 2:
        raise DataError(f"{name} must be two numbers, the lower first, not {given!r}.")
    low, high = (number(name, x) for x in given)
    return low, high


def values(name: str, given: ArrayLike) -> NDArray[np.floating[Any]]:
    """One number or a sequence of them as a vector, without NaN."""
    if isinstance(given, Sized) and getattr(given, "shape", None) != ():
        limits.VALUES.check(len(given), f"{name} holds")
    _check_not_duration(name, given)
    untraced(name, given)
    try:
        vector = np.atleast_1d(np.array(given, dtype=np.float64))
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or a list of numbers, not {given!r}.") from None
    if vector.ndim != 1 or vector.size == 0:
        raise DataError(f"{name} must be a number or a flat list of at least one number.")
    if np.isnan(vector).any():
        raise DataError(f"{name} must hold numbers, but holds NaN.")
    return vector


def non_negative_values(name: str, given: ArrayLike) -> NDArray[np.floating[Any]]:
    """One number or a sequence of them as a vector, all finite and none below zero."""
    vector = values(name, given)
    bad = np.isinf(vector) | (vector < 0)
    if bad.any():
        raise DataError(f"{name} must be finite and not negative, but holds {vector[bad][0]:g}.")
    return vector


class Options(SimpleNamespace):
    """A call's options by name, on their way to the code that checks and applies them."""

    @classmethod
    def of(cls, call: Callable[..., Any], given: Mapping[str, Any]) -> Self:
        """The arguments of `call` among its `locals()`, but for the data, which come first."""
        defaults = {x.name: x.default for x in list(signature(call).parameters.values())[1:]}
        return cls(**{name: given[name] for name in defaults}, _defaults=defaults)

    def but(self, **changes: Any) -> Self:
        """The same options with these changes."""
        return type(self)(**vars(self) | changes)

    def choice(self, name: str, options: Collection[str], default: str | None = None) -> str:
        """An option that is one of these; the `default` if it is None or the call lacks it."""
        value = getattr(self, name, None)
        return choice(name, default if value is None else value, options)

    def refuse(self, names: str, reason: str) -> None:
        """Refuse any of these options that was given."""
        for name in names.split():
            value, default = getattr(self, name), self._defaults[name]
            if value is not None and (default is None or value != default):
                raise DataError(f"{name} does not apply {reason}. Leave it out.")
