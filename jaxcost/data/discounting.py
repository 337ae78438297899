"""Discounting on the host: smoothly, or in yearly steps that leave the first year out."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcost.data.time import STEPPED, per_year, rate_per_unit
from jaxcost.kernels.costs.accrual import Records, discounted_length
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.tables.columns import Floats, Indices


class Discount(NamedTuple):
    """An annual rate, for times in the data's unit.

    In steps, the factor is 1 up to and including the end of the first year, 1 / (1 + r) in the
    second, and so on.
    """

    annual: float
    compounding: str
    time_unit: str | None

    @property
    def in_steps(self) -> bool:
        """Whether the factor is not exp(−rate·t)."""
        return self.compounding == STEPPED and self.annual != 0

    @property
    def rate(self) -> float:
        """The r of exp(−r·t). There is none in steps."""
        return rate_per_unit(self.annual, self.compounding, self.time_unit)

    def at(self, time: Floats) -> Floats:
        """The factor at each time."""
        if self.in_steps:
            return (1 + self.annual) ** -self._years_before(time)
        return np.exp(-self.rate * time)

    def length(self, start: Any, stop: Any) -> Any:
        """The integral of the factor from start to stop."""
        if not self.in_steps:
            return discounted_length(start, stop, self.rate)
        return self._since_zero(stop) - self._since_zero(start)

    def moment(self, start: Floats, stop: Floats) -> Any:
        """The integral of the factor times (t − start), from start to stop."""
        if self.in_steps:
            parts = self._years(start, stop)
            return sum(by * ((b - start) ** 2 - (a - start) ** 2) / 2 for by, a, b in parts)
        decay = self.rate * (stop - start)
        small = decay < 1e-3  # There the closed form cancels.
        x = np.where(small, 1, decay)
        series = 1 / 2 - decay / 3 + decay**2 / 8 - decay**3 / 30
        shape = np.where(small, series, (-np.expm1(-x) - x * np.exp(-x)) / x**2)
        return self.at(start) * (stop - start) ** 2 * shape

    def applied(self, records: Records, until: float) -> tuple[Records, float]:
        """Records and a smooth rate that, up to `until`, have the present values of these.

        In steps, each record is cut at the ends of years and discounted here, so the rate is zero.
        """
        if not self.in_steps:
            return records, self.rate
        year, spans = self._year, records.stop - records.start
        last = self._years_before(np.minimum(records.stop, until))
        first = np.minimum(np.floor(records.start / year), last)
        counts = (last - first).astype(int) + 1
        own = np.repeat(np.arange(len(counts)), counts)
        at = first[own] + np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
        start = np.maximum(records.start[own], at * year).clip(max=records.stop[own])
        stop = np.where(at == last[own], records.stop[own], (at + 1) * year)
        share = np.divide(stop - start, spans[own], out=np.ones(len(own)), where=spans[own] > 0)
        amount = records.amount[own] * share * (1 + self.annual) ** -at
        return Records(records.subject[own], start, stop, amount), 0.0

    @property
    def _year(self) -> float:
        return per_year(self.time_unit, "Discounting")

    def _years_before(self, time: Any) -> Indices:
        return np.maximum(np.ceil(time / self._year / (1 + TIME_TOLERANCE)) - 1, 0)

    def _since_zero(self, time: Any) -> Any:
        whole = np.floor(time / self._year)
        lost = -np.expm1(-whole * math.log1p(self.annual))
        return self._year * lost * (1 + 1 / self.annual) + (time - whole * self._year) * (1 - lost)

    def _years(self, start: Floats, stop: Floats) -> Iterator[tuple[float, Floats, Floats]]:
        """Each year's factor, and the part of each span that lies in it."""
        for at in range(int(stop.max() / self._year) + 1):
            a, b = (np.clip(x * self._year, start, stop) for x in (at, at + 1))
            yield (1 + self.annual) ** -at, a, b
