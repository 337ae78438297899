"""A number with a law, and arithmetic on such numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxcost import arguments
from jaxcost.errors import DataError, warn
from jaxcost.inference.distributions import normal_quantile
from jaxcost.inference.intervals import Floats, critical_value
from jaxcost.kernels.numerics.supplied import OPERATIONS

LAWS = ("normal", "lognormal", "gamma", "beta")
_SUPPORT = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}
_OFF_CENTRE = 0.1
"""The share of an interval's width by which rounding may move an estimate from its middle."""


class Amount(ABC):
    """A number that depends on uncertain inputs. Arithmetic on it gives another."""

    value: float

    @abstractmethod
    def inputs(self) -> Iterator["Uncertain"]:
        """Those that it depends on, with repeats."""

    def __add__(self, other: Any) -> Any:
        return self if _equals(other, 0) else _worked("+", self, other)

    def __radd__(self, other: Any) -> Any:
        return self if _equals(other, 0) else _worked("+", other, self)

    def __sub__(self, other: Any) -> Any:
        return _worked("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _worked("-", other, self)

    def __mul__(self, other: Any) -> Any:
        return _worked("*", self, other) if isinstance(other, Amount) else self.__rmul__(other)

    def __rmul__(self, other: Any) -> Any:
        if callable(other):
            return Multiple(self, other)
        return (
            0.0 if _equals(other, 0) else self if _equals(other, 1) else _worked("*", other, self)
        )

    def __truediv__(self, other: Any) -> Any:
        return _worked("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _worked("/", other, self)

    def __pow__(self, other: Any) -> Any:
        return _worked("**", self, other)

    def __rpow__(self, other: Any) -> Any:
        return _worked("**", other, self)

    def __neg__(self) -> Any:
        return _worked("*", -1, self)

    def log(self) -> Any:
        """Its natural logarithm. `np.log` gives the same.

        Returns:
            An uncertain amount that rests on the same inputs.

        Raises:
            DataError: If the base case is not above zero.
        """
        return _worked("log", self)

    def exp(self) -> Any:
        """Its exponential. `np.exp` gives the same.

        Returns:
            An uncertain amount that rests on the same inputs.

        Raises:
            DataError: If the result is too large to be finite.
        """
        return _worked("exp", self)

    def sqrt(self) -> Any:
        """Its square root. `np.sqrt` gives the same.

        Returns:
            An uncertain amount that rests on the same inputs.

        Raises:
            DataError: If the base case is negative.
        """
        return self**0.5


@dataclass(frozen=True, repr=False)
class Multiple:
    """An uncertain amount times a function of time. It cannot be called, and lose its error."""

    factor: Amount
    function: Any

    def __mul__(self, other: Any) -> Any:
        return Multiple(self.factor * other, self.function) if _is_number(other) else NotImplemented

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{self.factor} times a function of time"


def factored(amount: Any) -> tuple[Any, Any]:
    """An amount as an uncertain factor, or else 1, and the plain amount that it multiplies."""
    if isinstance(amount, Multiple):
        return amount.factor, amount.function
    return (amount, 1.0) if isinstance(amount, Amount) else (1.0, amount)


def _is_number(value: Any) -> bool:
    return isinstance(value, Amount | Real)


def _equals(value: Any, number: float) -> bool:
    return isinstance(value, Real) and value == number


def _worked(operation: str, *operands: Any) -> Any:
    if not all(map(_is_number, operands)):
        return NotImplemented
    operands = tuple(x if isinstance(x, Amount) else float(x) for x in operands)
    with np.errstate(all="ignore"):
        value = float(OPERATIONS[operation](np, *(np.float64(nominal(x)) for x in operands)))
    found = Worked(operation, operands, value)
    if not math.isfinite(value):
        raise DataError(f"{found} is not a finite number.")
    return found


def positive(name: str, number: Any) -> Any:
    """A number above zero. An amount gives NaN wherever its inputs take it to zero or below."""
    checked = arguments.positive(name, nominal(number))
    if not isinstance(number, Amount):
        return checked
    return _worked("positive", unguarded(number))


def unguarded(amount: Any) -> Any:
    """An amount as it was before `positive`."""
    guarded = isinstance(amount, Worked) and amount.operation == "positive"
    return amount.operands[0] if guarded else amount


def nominal(number: Any) -> Any:
    """An amount's value in the base case. Anything else is left as it is."""
    return number.value if isinstance(number, Amount) else number


@dataclass(frozen=True, repr=False)
class Worked(Amount):
    """An amount that is worked out from others."""

    operation: str
    operands: tuple[Any, ...]
    value: float

    def inputs(self) -> Iterator["Uncertain"]:
        for operand in self.operands:
            yield from operand.inputs() if isinstance(operand, Amount) else ()

    def _written(self) -> str:
        parts = [
            f"({x._written()})"
            if isinstance(x, Worked)
            else getattr(x, "name", None) or f"{x:.10g}"
            for x in map(unguarded, self.operands)
        ]
        if len(parts) == 1:
            return f"{self.operation} {parts[0]}"
        negated = (self.operation, parts[0]) == ("*", "-1")
        return f"-{parts[1]}" if negated else f" {self.operation} ".join(parts)

    def __repr__(self) -> str:
        if self.operation == "positive":
            return repr(self.operands[0])
        return f"{self.value:,.6g} (uncertain: {self._written()})"


@dataclass(frozen=True, init=False, repr=False)
class Uncertain(Amount):
    """An input that is known from elsewhere, with an error: a price, utility, rate or hazard ratio.

    Its error enters every standard error, and it is drawn afresh in each replicate of a bootstrap
    or a probabilistic analysis. Inputs are independent of each other and of the patients. To tie
    two together, work one out from the other, as in `utility - loss` or `12 * price`. In a
    present value it may also multiply a function of time.

    Args:
        value: The base case, which is the mean of the law.
        se: Its standard error, on the same scale. With 0 the input is fixed, but still has a row
            in the sensitivity analysis.
        law: "normal", "lognormal", "gamma" or "beta". The last three never pass 0, and "beta"
            never passes 1.
        name: One name is one input, wherever it is used. By default its numbers name it.
        interval: A reported 95% interval, in place of `se`. With "lognormal" it is read on the log
            scale, and `value` is then the median, as a reported hazard ratio is.
        limits: The range for a tornado plot. By default it is the law's own interval.

    Raises:
        DataError: If no such law has this value and error.

    >>> utility = Uncertain(0.8, se=0.03, law="beta", name="utility")
    >>> utility - Uncertain(0.1, se=0.02, law="gamma", name="loss")
    0.7 (uncertain: utility - loss)
    >>> ratio = Uncertain(0.7, interval=(0.55, 0.89), law="lognormal", name="hazard ratio")
    >>> ratio.quantiles([0.025, 0.975]).round(2).tolist()
    [0.55, 0.89]

    Briggs, Claxton and Sculpher (2006), Decision Modelling for Health Economic Evaluation, ch. 4.
    """

    value: float
    se: float
    law: str
    name: str
    limits: tuple[float, float] | None
    _is_median: bool
    _is_named: bool

    def __init__(
        self,
        value: float,
        se: float | None = None,
        law: str = "normal",
        name: str | None = None,
        *,
        interval: tuple[float, float] | None = None,
        limits: tuple[float, float] | None = None,
    ) -> None:
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise DataError(f"The name of an Uncertain must be some text, not {name!r}.")
        of = f"of {name!r}" if name else "of an Uncertain"
        value, law = arguments.number(f"The value {of}", value), arguments.choice("law", law, LAWS)
        least, most = support = _SUPPORT.get(law, (0.0, math.inf))
        if not least < value < most:
            between = "between 0 and 1" if law == "beta" else "above 0"
            cure = f" For a loss, write -Uncertain({-value:g}, …)." if value < 0 else ""
            raise DataError(f"A {law} law lies {between}, but the value {of} is {value:g}.{cure}")
        limits = _range(f"The limits {of}", limits, value, support)
        if (interval := _range(f"The interval {of}", interval, value, support)) is not None:
            if se is not None:
                raise DataError(f"Give either the se {of} or its interval, and not both.")
            se = _error_from(interval, value, law, of)
        elif se is None and limits is None:
            raise DataError(f"Give the error {of}, as se= or interval=. With se=0 it is fixed.")
        if (se := arguments.number(f"The se {of}", se or 0.0)) < 0:
            raise DataError(f"The se {of} must not be negative, but is {se:g}.")
        if law == "beta" and se**2 >= value * (1 - value):
            raise DataError(
                f"No beta law has the mean {value:g} and the se {se:g}. The se {of} must be below "
                f"{math.sqrt(value * (1 - value)):.3g}."
            )
        vars(self).update(value=value, se=se, law=law, limits=limits, _is_named=bool(name))
        vars(self)["name"] = name or f"{law}({value:.10g}, se {se:.10g})"
        vars(self)["_is_median"] = law == "lognormal" and interval is not None

    def inputs(self) -> Iterator["Uncertain"]:
        """The uncertain inputs on which this amount depends.

        Returns:
            An iterator that gives only this input.
        """
        yield self

    @property
    def support(self) -> tuple[float, float]:
        """The least and the most that its law allows."""
        return _SUPPORT.get(self.law, (0.0, math.inf))

    @property
    def mean(self) -> float:
        """The mean of its law. It is `value`, unless that is a median."""
        return self.value * (math.exp((self.se / self.value) ** 2 / 2) if self._is_median else 1)

    def _parameters(self) -> tuple[float, float]:
        """As NumPy's generator of its law takes them."""
        value, se = self.value, self.se
        if self.law == "lognormal":
            sigma = se / value if self._is_median else math.sqrt(math.log1p((se / value) ** 2))
            return math.log(self.mean) - sigma**2 / 2, sigma
        if self.law == "beta":
            total = value * (1 - value) / se**2 - 1
            return value * total, (1 - value) * total
        return ((value / se) ** 2, se**2 / value) if self.law == "gamma" else (value, se)

    def quantiles(self, probabilities: Any) -> Floats:
        """The values that its law falls below with these probabilities.

        Args:
            probabilities: A list of numbers between 0 and 1.

        Returns:
            An array with one value for each, in the unit of the input.

        Raises:
            DataError: If a probability is not between 0 and 1.
        """
        given = arguments.non_negative_values("probabilities", probabilities)
        chances = np.array([arguments.fraction("A probability", p) for p in given])
        if not self.se:
            return np.full(len(chances), self.value)
        first, second = self._parameters()
        if self.law in ("normal", "lognormal"):
            found = first + second * normal_quantile(chances)
            return found if self.law == "normal" else np.exp(found)
        from scipy.special import betaincinv, gammaincinv

        if self.law == "beta":
            return betaincinv(first, second, chances)
        return second * gammaincinv(first, chances)

    def draw(self, size: int, seed: int = 0) -> Floats:
        """The values of this input that a bootstrap or probabilistic analysis uses.

        For a given law, draw i depends only on the input's name, the seed and i.

        Args:
            size: How many to draw.
            seed: The seed of the analysis.

        Returns:
            An array of `size` values.

        Raises:
            DataError: If `size` is not a whole number above zero, or `seed` not one from zero up.
        """
        size, seed = arguments.whole("size", size, 1), arguments.whole("seed", seed, 0)
        if not self.se:
            return np.full(size, self.value)
        return getattr(stream(seed, f"input {self.name}"), self.law)(*self._parameters(), size)

    def __repr__(self) -> str:
        error = f"{self.law}, se {self.se:,.3g}" if self.se else "fixed"
        return f"{self.value:,.10g} ({self.name}: {error})" if self._is_named else self.name


def stream(seed: int, name: str) -> np.random.RandomState:
    """Random numbers for one purpose. NumPy promises never to change those of this class."""
    return np.random.RandomState(np.random.PCG64([*name.encode(), 256, seed]))


def distinct(found: list[Uncertain]) -> tuple[Uncertain, ...]:
    """Each input once, in the order of the names."""
    named: dict[str, Uncertain] = {}
    for own in found:
        if (first := named.setdefault(own.name, own)) != own:
            raise DataError(
                f"Two different inputs are named {own.name!r}: {first!r} and {own!r}. One name is "
                "one input, so give them the same numbers and limits, or different names."
            )
    return tuple(named[name] for name in sorted(named))


def twins(found: list[Uncertain]) -> tuple[str, ...]:
    """Warnings of inputs that were made apart, have no names, and are one only by their numbers."""
    nameless = list({id(x): x.name for x in found if x.se and not x._is_named}.values())
    return tuple(
        warn(
            f"Several inputs are {name} and have no name, so they are taken as one input. Give "
            "them one name to confirm that, or different names if they vary independently."
        )
        for name in dict.fromkeys(nameless)
        if nameless.count(name) > 1
    )


def _range(
    name: str, given: Any, value: float, support: tuple[float, float]
) -> tuple[float, float] | None:
    if given is None:
        return None
    low, high = arguments.two_numbers(name, given)
    if not low <= value <= high or low == high:
        raise DataError(f"{name} must run upward past {value:g}, not from {low:g} to {high:g}.")
    if low < support[0] or high > support[1]:
        raise DataError(f"{name} must lie where its law does: {support[0]:g} to {support[1]:g}.")
    return low, high


def _error_from(interval: tuple[float, float], value: float, law: str, of: str) -> float:
    """The standard error that a 95% interval implies, to first order."""
    if law == "lognormal" and interval[0] == 0:
        raise DataError(f"The interval {of} is read on the log scale, so it must be above 0.")
    low, middle, high = (
        math.log(x) if law == "lognormal" else x for x in sorted([*interval, value])
    )
    if law in ("normal", "lognormal") and abs(middle - (low + high) / 2) > _OFF_CENTRE * (
        high - low
    ):
        warn(
            f"The value {of} is far from the middle of its interval for a {law} law, so the draws "
            "have that interval's width but not its ends. Check the numbers, or try another law."
        )
    return (high - low) / (2 * critical_value(0.95)) * (value if law == "lognormal" else 1)
