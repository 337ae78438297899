"""Amounts that follow the time since a state was entered: `Schedule` and `SinceEntry`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.inference.inputs.uncertain import factored
from jaxcost.kernels.multistate.predictions.timings import Payments, Phase, Timed, Timing


def _since_entry(name: str, given: Any) -> float:
    if (time := arguments.number(name, given)) < 0:
        raise DataError(f"{name} is a time since entry, so it must be 0 or more, not {time:g}.")
    return time


def _require_single(name: str, amount: Any) -> None:
    several = isinstance(amount, Timed | Mapping | list | tuple | str | None)
    if several or callable(factored(amount)[1]):
        raise DataError(f"{name} must be one number, not {amount!r}.")


@dataclass(frozen=True)
class Schedule(Timed):
    """An amount that is paid on entry to a state, and at even times after, while the stay lasts.

    Give it in `state_costs`, or in `qaly_losses`, of `present_value`. Those who start in the state
    enter it at time 0, and each later entry starts the schedule again. Nothing is paid at the
    moment of leaving, or at the horizon itself.

    Args:
        amount: Each payment: a number, or an `Uncertain` one.
        every: The time between payments, in the data's unit. Not needed if `times` is 1.
        times: The most payments in one stay. By default there is no limit.
        first: The time from entry to the first payment.

    Raises:
        DataError: If `every` is not above zero, or `times` is not a whole number above zero.

    >>> import jaxcost as jc
    >>> model = jc.StateModel({("treated", "dead"): jc.Exponential(0.5)}, "treated")
    >>> doses = jc.Schedule(100, every=1, times=2)  # 100 + 100 exp(−0.5)
    >>> model.present_value(10, state_costs={"treated": doses}).tidy()["estimate"].round(2).tolist()
    [160.65, 160.65]
    """

    amount: Any
    every: float | None = None
    times: int | None = None
    _: KW_ONLY
    first: float = 0.0

    def __post_init__(self) -> None:
        _require_single("A Schedule's amount", self.amount)
        self.parts()

    def __mul__(self, factor: Any) -> "Schedule":
        return replace(self, amount=self.amount * factor)

    __rmul__ = __mul__

    def parts(self) -> list[tuple[Any, Timing]]:
        """The schedule in the form that `present_value` reads. An analysis does not need it.

        Returns:
            A list of one pair, which is the amount and a record of when it is paid.
        """
        times = None if self.times is None else arguments.whole("times", self.times, 1)
        if self.every is None and times != 1:
            raise DataError(
                "A Schedule needs every=, the time between payments; or times=1 for one payment."
            )
        every = None if self.every is None else arguments.positive("every", self.every)
        return [(self.amount, Payments(_since_entry("first", self.first), every, times))]


@dataclass(frozen=True)
class SinceEntry(Timed):
    """A cost per unit of time, or a utility, that depends on the time since the state was entered.

    Give it in `state_costs` or `utilities`. Those who start in the state enter it at time 0, and
    each later entry starts the clock again.

    Args:
        rate: A function of the time since entry, in the data's unit. Or steps: a dictionary from
            times since entry, the first of them 0, to the value from then on.

    Raises:
        DataError: If it is neither, or the steps do not start at 0.

    >>> import jaxcost as jc
    >>> model = jc.StateModel({("ill", "dead"): jc.Exponential(1.0)}, "ill")
    >>> care = jc.SinceEntry({0: 800, 0.5: 200})  # 800 − 600 exp(−0.5)
    >>> model.present_value(50, state_costs={"ill": care}).tidy()["estimate"].round(2).tolist()
    [436.08, 436.08]
    """

    rate: Callable[[Any], Any] | Mapping[float, Any]

    def __post_init__(self) -> None:
        if isinstance(self.rate, Mapping):
            object.__setattr__(self, "rate", dict(self.rate))
        self.parts()

    def parts(self) -> list[tuple[Any, Timing]]:
        """The rate in the form that `present_value` reads. An analysis does not need it.

        Returns:
            A list of pairs, one for the function or for each step. Each is the value and a record
            of the times since entry between which it holds.
        """
        if callable(factored(self.rate)[1]):
            return [(self.rate, Phase())]
        if not isinstance(self.rate, Mapping) or not self.rate:
            raise DataError(
                "SinceEntry takes a function of the time since entry, or a dictionary from such "
                f"times to values, such as {{0: 800, 0.5: 200}}; not {self.rate!r}."
            )
        steps = {_since_entry("A key of SinceEntry", at): x for at, x in self.rate.items()}
        if (starts := sorted(steps))[0] != 0:
            raise DataError(
                "Each key of SinceEntry is the time from which its value holds, so the first must "
                f"be 0, not {starts[0]:g}. For nothing until then, add 0: 0."
            )
        for start in starts:
            _require_single(f"The value of SinceEntry from {start:g}", steps[start])
        spans = zip(starts, [*starts[1:], math.inf], strict=True)
        return [(steps[start], Phase(start, stop)) for start, stop in spans]
