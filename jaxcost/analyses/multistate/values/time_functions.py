"""Costs and utilities that are functions of time: read finely, and then put on a model's grid."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.results.wording import opening
from jaxcost.compiling import own_settings
from jaxcost.data.quadrature import Integral, integrate
from jaxcost.errors import DataError, warn
from jaxcost.inference.inputs.uncertain import Uncertain, Worked
from jaxcost.inference.samples import pad
from jaxcost.kernels.multistate.questions import SMOOTH
from jaxcost.tables.columns import Floats, show

_CELLS, _SLOW_CELLS = 2**15, 2**12
"""For a function that takes arrays, and for one that must be called time by time."""
_FAILURES = (ArithmeticError, LookupError, TypeError, ValueError)
_MOST_WHOLE_TIMES, _NEAR = 2000, 1e-7
_PARTS_OF_A_SPAN = 32
_KEEP_OUTSIDE = " Keep an Uncertain outside the function, as in `utility * (lambda t: …)`."


def unsettled(subject: str, integral: Integral) -> tuple[str, ...]:
    """A warning, if finer grids kept changing the integral."""
    if integral.settled:
        return ()
    message = (
        f"The integral of {subject} has not settled, although it was read at times "
        f"{integral.spacing:.2g} apart, so the result may be wrong. Spread each short burst over "
        "a longer time, and see that the function is bounded and not random."
    )
    return (warn(message),)


def _padded(times: Floats) -> Floats:
    return pad(times, _CELLS // 16 if len(times) <= _CELLS // 16 else _CELLS, times[0])


class TimeFunction:
    """A user's function up to a horizon: a rate, with its `discount`, or else a cost per move."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        subject: str,
        horizon: float,
        discount: float | None,
        least: float = -np.inf,
    ) -> None:
        self._function, self._subject, self._least = function, subject, least
        self._horizon, self._discount = horizon, discount

    def _raw(self, times: Any) -> Floats:
        with own_settings(), np.errstate(all="ignore"):
            found = arguments.untraced(f"A value in {self._subject}", self._function(times))
            return np.asarray(found, float).reshape(np.shape(times))

    def _one(self, time: float) -> float:
        """Its value at a time, or NaN if it has none."""
        with suppress(*_FAILURES):
            return float(self._raw(np.float64(time)))
        return np.nan

    @cached_property
    def _takes_arrays(self) -> bool:
        """Whether it gives an array what it gives each time. One with np.max in it may not."""
        times = self._horizon * np.array([0.37, 1e-3, 0.97, 0.05, 0.61])
        with suppress(*_FAILURES):
            together, alone = self._raw(times), np.array([self._one(x) for x in times])
            return bool((np.isclose(together, alone) | np.isnan(alone)).all())
        return False

    def _one_by_one(self, times: Floats) -> Floats:
        with own_settings(), np.errstate(all="ignore"):
            found = [self._function(time) for time in times.tolist()]
            arguments.untraced(f"A value in {self._subject}", found[0])
            return np.array(found, float).reshape(times.shape)

    def __call__(self, times: Floats) -> Floats:
        """Its checked values."""
        try:
            if self._takes_arrays:  # In few sizes, since jax.numpy compiles for each.
                parts = np.split(times, range(_CELLS, len(times), _CELLS))
                values = np.concatenate([self._raw(_padded(x))[: len(x)] for x in parts])
            else:
                values = self._one_by_one(times)
        except DataError:
            raise
        except _FAILURES as error:
            uncertain = any(f"'{x.__name__}'" in str(error) for x in (Uncertain, Worked))
            cure = _KEEP_OUTSIDE if uncertain else ""
            raise DataError(
                f"The function given for {self._subject} must give a number for every time from 0 "
                f"to the horizon itself, but raised {error!r}.{cure}"
            ) from error
        if (bad := ~np.isfinite(values) | (values < self._least)).any():
            raise DataError(
                f"{opening(self._subject)} is {show(values[bad][0])} at time {times[bad][0]:g}."
            )
        return values

    @cached_property
    def integral(self) -> Integral:
        """Discounted, if it is a rate."""
        cells, rate = _CELLS if self._takes_arrays else _SLOW_CELLS, self._discount or 0.0
        return integrate(lambda times: self(times) * np.exp(-rate * times), self._horizon, cells)

    def _first_spike(self) -> float | None:
        """A whole time at which it is higher than on either side, as `t % 21 == 0` is."""
        whole = np.arange(0.0 if np.isfinite(self._one(0)) else 1.0, _MOST_WHOLE_TIMES)
        if not len(whole := whole[whole < self._horizon]):
            return None
        sides = np.clip([whole - _NEAR, whole + _NEAR], min(_NEAR, self._horizon), self._horizon)
        beside = np.abs(self(sides.ravel())).reshape(sides.shape).max(axis=0)
        spikes = whole[np.abs(self(whole)) > 1.01 * beside]
        return float(spikes[0]) if len(spikes) else None

    def cautions(self) -> tuple[str, ...]:
        """Warn if its integral is not what the user is likely to mean, or cannot be trusted."""
        if self._discount is None or (spike := self._first_spike()) is None:
            return unsettled(self._subject, self.integral)
        message = (
            f"{opening(self._subject)} is higher at the instant {spike:g} than just before or "
            "after it. It is a rate, so an instant adds nothing. Spread the amount over a short "
            "time, as in `t % 21 < 1` for `t % 21 == 0`; or for payments, use a Schedule."
        )
        return (warn(message),)

    def at(self, nodes: Floats) -> Floats:
        """What a move at each node costs; or what a rate would still yield after it."""
        if self._discount is None:
            # A cost at time zero may be only a limit from above, as a logarithm's is.
            return self(nodes if np.isfinite(self._one(0)) else np.maximum(nodes, 1e-9 * nodes[1]))
        return self.integral.areas.sum() - self.integral.until(nodes)[:, 0]

    def smoothed(self, nodes: Floats, knots: Floats) -> Floats | None:
        """`at`, without the detail that is finer than the knots; None if it has none.

        A smooth model's moves lie on a grid, whose points would hit or miss such detail by chance.
        The least-squares spline has the same integral as the function against any density that is
        itself such a spline, and the grid integrates it well.
        """
        from scipy.interpolate import make_lsq_spline

        exact, whole = self.at(nodes), self.integral
        if self._discount is not None:
            ends = self.at(whole.edges)
            whole = whole._replace(
                areas=(np.diff(whole.edges) * (ends[1:] + ends[:-1]) / 2)[:, None]
            )
        places = np.linspace(0, len(knots) - 1, _PARTS_OF_A_SPAN * (len(knots) - 1) + 1)
        edges = np.interp(places, np.arange(len(knots)), knots)
        widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        means = np.diff(whole.until(edges)[:, 0]) / widths
        values = make_lsq_spline(middles, means, np.pad(knots, 3, "edge"), w=np.sqrt(widths))(nodes)
        if np.abs(values - exact).max() <= SMOOTH * np.abs(exact).max():
            return None
        # Those who start in a state gain all of its rate.
        return values if self._discount is None else np.where(nodes == 0, exact, values)
