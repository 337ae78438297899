"""Known laws of the time to a transition. Each is a pytree, whose parameters may be traced."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcost import arguments
from jaxcost.data import traceable
from jaxcost.errors import DataError
from jaxcost.inference.inputs import uncertain
from jaxcost.inference.inputs.uncertain import Amount, nominal
from jaxcost.kernels.multistate.process import Steps
from jaxcost.kernels.numerics.arithmetic import AnyArray, nan_unless
from jaxcost.kernels.survival import families
from jaxcost.kernels.survival.families import Law


def _log(value: AnyArray) -> AnyArray:
    if isinstance(value, Amount):
        return value.log()
    return jnp.log(value) if isinstance(value, Array) else math.log(value)


class TimeLaw(ABC):
    """A law of a waiting time.

    Its parameters are the leaves of a pytree, and may be `Uncertain`. A `dependence` that is a
    plain 0 is no parameter, since it changes which formulas apply. In a law of arrays that JAX
    builds, such as a gradient, it is then None: a 0 there would pass for a derivative.
    """

    dependence: AnyArray = 0.0
    _has_dependence_leaf = False

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self: Any) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        names = tuple(x.name for x in fields(self) if x.name != "dependence" or self.dependent)
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], names

    @classmethod
    def _unflatten(cls, names: Any, leaves: Any) -> Self:
        law = object.__new__(cls)  # Without checks: a leaf may be a batch, or a derivative.
        vars(law).update(zip(names, leaves, strict=True))
        if "dependence" in names:
            vars(law)["_has_dependence_leaf"] = True
        elif not all(type(leaf) is float for leaf in leaves):
            vars(law)["dependence"] = None
        return law

    @property
    def dependent(self) -> bool:
        """Whether it has a dependence. One that is traced counts, whatever its value."""
        given = self.dependence
        return self._has_dependence_leaf or arguments.is_traced(given) or bool(given)

    def checked(self: Any) -> Any:
        """The same law with its parameters checked, which they are not if JAX has built it.

        Returns:
            A law of the same class. A parameter that was `Uncertain` is at its base case.

        Raises:
            DataError: If a parameter is out of range.
        """
        values = {name: x.value for name, x in vars(self).items() if isinstance(x, Amount)}
        return replace(self, **values)

    @abstractmethod
    def as_kernel(self) -> tuple[Law | None, AnyArray, tuple[AnyArray, ...]]:
        """The kernels' law, with its linear predictor and its own parameters."""

    @abstractmethod
    def time_at(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches a value."""

    def _check(self, positive: Sequence[str], real: Sequence[str] = ()) -> None:
        if self.dependence is None:
            object.__setattr__(self, "dependence", 0.0)
        for names, check in ((positive, traceable.positive), (real, traceable.number)):
            for name in names:
                checked = check(name, nominal(given := getattr(self, name)))
                if not isinstance(given, Amount):
                    object.__setattr__(self, name, checked)
                elif name in positive:
                    object.__setattr__(self, name, uncertain.positive(name, given))
                elif name == "dependence" and not checked:
                    raise DataError("An uncertain dependence cannot be exactly 0. Give 1e-9.")


@dataclass(frozen=True)
class Exponential(TimeLaw):
    """A waiting time with a constant hazard.

    Use it for a transition of a `StateModel`. Times are in the model's unit. A parameter may be a
    number, an `Uncertain`, or a value that JAX traces.

    Args:
        rate: The hazard per unit of time. The mean time is 1 / `rate`.
        dependence: The hazard is multiplied by exp(`dependence` · x), where x is the time spent in
            the state before. With 0, the default, that time does not matter.

    Raises:
        DataError: If `rate` is not above zero, or a parameter is not a finite number. An uncertain
            `dependence` must not be exactly 0.

    >>> Exponential(rate=0.02)
    Exponential(rate=0.02, dependence=0.0)
    """

    rate: AnyArray
    dependence: AnyArray = 0.0

    def __post_init__(self) -> None:
        self._check(["rate"], ["dependence"])

    def as_kernel(self) -> tuple[Law, AnyArray, tuple[AnyArray, ...]]:
        """This law in the form that the library's kernels take. An analysis does not need it.

        Returns:
            The family's function, the log of the rate, and an empty tuple.
        """
        return families.constant_rate, _log(self.rate), ()

    def time_at(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches each value.

        Args:
            cumulative: A JAX array of cumulative hazards. Standard exponential draws give draws
                from this law.

        Returns:
            The times, in an array of the same shape. Any `dependence` is left out.
        """
        return cumulative / self.rate


@dataclass(frozen=True)
class Weibull(TimeLaw):
    """A waiting time whose cumulative hazard at time t is (`rate` · t)^`shape`.

    Use it for a transition of a `StateModel`. Times are in the model's unit. A parameter may be a
    number, an `Uncertain`, or a value that JAX traces.

    Args:
        rate: Per unit of time. It is 1 over the scale of R's `dweibull`.
        shape: Above 1 the hazard rises with time, and below 1 it falls.
        dependence: The hazard is multiplied by exp(`dependence` · x), where x is the time spent in
            the state before. With 0, the default, that time does not matter.

    Raises:
        DataError: If `rate` or `shape` is not above zero, or a parameter is not a finite number. An
            uncertain `dependence` must not be exactly 0.

    >>> Weibull(rate=0.04, shape=1.5).shape
    1.5
    """

    rate: AnyArray
    shape: AnyArray
    dependence: AnyArray = 0.0

    def __post_init__(self) -> None:
        self._check(["rate", "shape"], ["dependence"])

    def as_kernel(self) -> tuple[Law, AnyArray, tuple[AnyArray, ...]]:
        """This law in the form that the library's kernels take. An analysis does not need it.

        Returns:
            The family's function, shape · log(rate), and a tuple of the shape.
        """
        return families.power_law, self.shape * _log(self.rate), (self.shape,)

    def time_at(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches each value.

        Args:
            cumulative: A JAX array of cumulative hazards. Standard exponential draws give draws
                from this law.

        Returns:
            The times, in an array of the same shape. Any `dependence` is left out.
        """
        return cumulative ** (1 / self.shape) / self.rate


@dataclass(frozen=True)
class LogNormal(TimeLaw):
    """A waiting time whose logarithm is normal.

    Use it for a transition of a `StateModel`. Times are in the model's unit. A parameter may be a
    number, an `Uncertain`, or a value that JAX traces.

    Args:
        median: The median time.
        sigma: The standard deviation of the log of the time.

    Raises:
        DataError: If either is not a finite number above zero.

    >>> LogNormal(median=12, sigma=0.8).median
    12.0
    """

    median: AnyArray
    sigma: AnyArray

    def __post_init__(self) -> None:
        self._check(["median", "sigma"])

    def as_kernel(self) -> tuple[Law, AnyArray, tuple[AnyArray, ...]]:
        """This law in the form that the library's kernels take. An analysis does not need it.

        Returns:
            The family's function, log(median), and a tuple of log(sigma).
        """
        return families.log_normal, _log(self.median), (_log(self.sigma),)

    def time_at(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches each value.

        Args:
            cumulative: A JAX array of cumulative hazards. Standard exponential draws give draws
                from this law.

        Returns:
            The times, in an array of the same shape.
        """
        return self.median * jnp.exp(-self.sigma * ndtri(jnp.exp(-cumulative)))


@dataclass(frozen=True)
class LogLogistic(TimeLaw):
    """A waiting time whose survival at time t is 1 / (1 + (t / `median`)^`shape`).

    Use it for a transition of a `StateModel`. Times are in the model's unit. A parameter may be a
    number, an `Uncertain`, or a value that JAX traces.

    Args:
        median: The median time.
        shape: Above 1 the hazard rises and then falls. Otherwise it only falls, and the mean time
            is infinite.

    Raises:
        DataError: If either is not a finite number above zero.

    >>> LogLogistic(median=12, shape=2).shape
    2.0
    """

    median: AnyArray
    shape: AnyArray

    def __post_init__(self) -> None:
        self._check(["median", "shape"])

    def as_kernel(self) -> tuple[Law, AnyArray, tuple[AnyArray, ...]]:
        """This law in the form that the library's kernels take. An analysis does not need it.

        Returns:
            The family's function, log(median), and a tuple of −log(shape).
        """
        return families.log_logistic, _log(self.median), (-_log(self.shape),)

    def time_at(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches each value.

        Args:
            cumulative: A JAX array of cumulative hazards. Standard exponential draws give draws
                from this law.

        Returns:
            The times, in an array of the same shape.
        """
        return self.median * jnp.expm1(cumulative) ** (1 / self.shape)


@dataclass(frozen=True)
class Discrete(TimeLaw):
    """A waiting time that takes one of a few values.

    Use it for a transition of a `StateModel` that is the only way out of its state. The times are
    kept in rising order, without those of probability zero.

    Args:
        times: The possible times, in the model's unit. They must be distinct, and 0 is allowed.
        probabilities: The chance of each. They must sum to 1.

    Raises:
        DataError: If a number is negative, a time is repeated, the two lists differ in length, or
            the probabilities do not sum to 1.

    >>> Discrete(times=[3, 0], probabilities=[0.7, 0.3]).times
    (0.0, 3.0)
    """

    times: Sequence[AnyArray] | Array
    probabilities: Sequence[AnyArray] | Array

    def __post_init__(self) -> None:
        times = traceable.non_negative_values("times", self.times)
        chances = traceable.non_negative_values("probabilities", self.probabilities)
        distinct = len(times) if isinstance(times, Array) else len(np.unique(times))
        if distinct != len(chances) or len(times) != len(chances):
            raise DataError("Discrete needs distinct times, and one probability for each.")
        if not isinstance(chances, Array) and abs(chances.sum() - 1) > 1e-6:
            raise DataError(f"probabilities must sum to 1, not {chances.sum():g}.")
        if isinstance(times, Array) or isinstance(chances, Array):
            order = jnp.argsort(times)
            times, chances = jnp.asarray(times)[order], jnp.asarray(chances)[order]
            times = nan_unless(jnp.all(jnp.diff(times) > 0), times)
            vars(self).update(times=tuple(times), probabilities=tuple(traceable.shares(chances)))
            return
        kept = np.argsort(times)
        kept = kept[chances[kept] > 0]
        object.__setattr__(self, "times", tuple(times[kept].tolist()))
        object.__setattr__(self, "probabilities", tuple((chances[kept] / chances.sum()).tolist()))

    def checked(self) -> "Discrete":
        """The same law with its numbers checked, which they are not if JAX has built it.

        Returns:
            A `Discrete`. One that is sound is returned as it is, since scaling its probabilities
            again would round them.

        Raises:
            DataError: If the times or probabilities are impossible.
        """
        again = replace(self)
        plain = all(type(x) is float for x in (*self.times, *self.probabilities))
        return self if plain and again.times == self.times else again

    def steps(self) -> Steps:
        """The law as hazards at its times.

        Returns:
            A pair of the times, [time], and the hazards, [time, 1]. A hazard is the chance of
            leaving at that time, among those who have not yet left.
        """
        xp: Any = jnp if arguments.is_traced(self) else np
        chances = xp.array(self.probabilities)
        if xp is jnp:  # The kernels guard hazards of 0 and 1, where a derivative would be lost.
            lacking = jnp.maximum(200 * jnp.finfo(chances.dtype).eps - chances, 0)
            chances += lax.stop_gradient(lacking)
        return Steps(xp.array(self.times), (chances / xp.cumsum(chances[::-1])[::-1])[:, None])

    def as_kernel(self) -> tuple[None, float, tuple[float, ...]]:
        """This law in the form that the library's kernels take. An analysis does not need it.

        Returns:
            Always `(None, 0.0, ())`, since it has no smooth hazard. The kernels read `steps`.
        """
        return None, 0.0, ()

    def time_at(self, cumulative: Array) -> Array:
        """The first of the times at which survival is no more than exp(−`cumulative`).

        Args:
            cumulative: A JAX array of cumulative hazards. Standard exponential draws give draws
                from this law.

        Returns:
            The times, in an array of the same shape.
        """
        xp: Any = jnp if arguments.is_traced(self) else np
        passed = -jnp.expm1(-cumulative)[..., None] > xp.cumsum(xp.array(self.probabilities))[:-1]
        return jnp.asarray(self.times, cumulative.dtype)[jnp.sum(passed, axis=-1)]
