"""When, after a state is entered, an amount is paid."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE

MOST_PAYMENTS = 100_000
"""In one schedule, before the horizon."""


@dataclass(frozen=True)
class Payments:
    """The amount is paid `first` after entry and then `every` so long, to those still there."""

    first: float = 0.0
    every: float | None = None
    """None if there is one payment."""
    times: int | None = 1

    def count(self, horizon: float) -> float:
        """How many can come before the horizon, which may be infinite. One at it is not made."""
        left = horizon * (1 - TIME_TOLERANCE) - self.first
        if left <= 0 or self.every is None:
            return int(left > 0)
        return min(float(np.ceil(left / self.every)), self.times or math.inf)

    def ages(self, horizon: float) -> NDArray[Any]:
        """The times since entry of those payments."""
        return self.first + (self.every or 0.0) * np.arange(int(self.count(horizon)))


@dataclass(frozen=True)
class Phase:
    """The amount is a rate from `start` to `stop` after entry.

    If it is a function, it is one of the time since entry, and the phase is the whole stay.
    """

    start: float = 0.0
    stop: float = math.inf


Timing: TypeAlias = Payments | Phase


class Timed(ABC):
    """What a user gives for amounts that follow the time since a state was entered."""

    @abstractmethod
    def parts(self) -> list[tuple[Any, Timing]]:
        """Each amount, with when it is paid."""
