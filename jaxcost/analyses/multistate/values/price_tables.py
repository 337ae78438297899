"""The tables from which the kernels read amounts that change with time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcost import arguments
from jaxcost.analyses.multistate.values.prices import Price, require_countable
from jaxcost.analyses.multistate.values.time_functions import TimeFunction, unsettled
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.compiling import ONE_PASS, compiled, quick_up_to
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.quadrature import Integral, integrate
from jaxcost.data.time_averages import FORMULA_CELLS
from jaxcost.errors import DataError, naming
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.multistate.predictions.expected_moves import flows, summed_in_pairs
from jaxcost.kernels.multistate.predictions.present_values import Tabulated
from jaxcost.kernels.multistate.predictions.stays import timed_table
from jaxcost.kernels.multistate.predictions.timings import Timing
from jaxcost.kernels.multistate.predictions.valuation import GAUSS
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.tables.columns import Floats, some

_EVEN_NODES, _MOST_NODES = 1024, 2**19


class Tables(NamedTuple):
    """The prices, on the grid of one process."""

    extra: Any
    """What `Values` takes."""
    rough: bool
    """Whether any has detail that the grid may not follow."""


@compiled("process")
def _flow_times(process: Process, hazards: Hazards, horizon: Array) -> Array:
    return jnp.concatenate([flow.time for flow in flows(process, hazards, horizon)])


def spline_knots(process: Process, hazards: Hazards, price: Price) -> Floats:
    """Shares of the horizon, with four of the grid's cells between one and the next."""
    if process.forward or process.constant or summed_in_pairs(process, hazards):
        return np.linspace(0, 1, np.clip(process.grid // 16, 1, 512) + 1) ** 4
    even = np.linspace(0, 1, np.clip(process.grid // 4, 1, 4096) + 1)
    if not price.is_rate and not hazards.initial[process.graph.source[price.at]]:
        return even
    # Only a first sojourn is followed more finely than the grid, and its density may be infinite.
    return np.union1d(even, even[1] * 0.5 ** np.arange(12))


class Tariff:
    """The prices for one profile up to a horizon. Each function is read now, and once for all."""

    def __init__(
        self,
        prices: Sequence[Price],
        states: States,
        profile: pd.DataFrame,
        horizon: float,
        rates: tuple[float, float],
    ) -> None:
        self._prices, self._states, self._profile = prices, states, profile
        self._horizon, self._rates = horizon, rates
        self._functions: dict[int, TimeFunction] = {}
        self._scans: dict[int, Integral] = {}
        self.warnings: tuple[str, ...] = ()
        for at, price in enumerate(prices):
            subject = price.subject
            require_countable(price, horizon)
            if callable(price.amount):
                discount = rates[not price.is_cost] if price.is_rate else None
                least = 0 if price.is_loss else -np.inf
                self._functions[at] = TimeFunction(price.amount, subject, horizon, discount, least)
                self.warnings += self._functions[at].cautions()
            elif isinstance(price.amount, Prepared) and clocks(price, profile):
                self._scans[at] = integrate(partial(self._columns, price), horizon, FORMULA_CELLS)
                self.warnings += unsettled(subject, self._scans[at])

    def resolution(self, unit: str | None) -> list[str]:
        """The line of a summary that says how finely the functions were read, if there are any."""
        gaps = [function.integral.spacing for function in self._functions.values()]
        if not gaps:
            return []
        gap = f"{max(gaps):.2g} {unit or ''}".strip()
        return [f"Functions of time: read every {gap}, and more finely where they jump or bend"]

    def tables(self, process: Process, hazards: Hazards) -> Tables:
        """Each price as a number, as a function's values, or as a regression's covariates."""
        nodes, found = self._nodes(process, hazards), list[Any]()
        jumps = [at for at, scan in self._scans.items() if len(scan.jumps)]
        rough = process.smooth and bool(jumps)
        for at, price in enumerate(self._prices):
            function = self._functions.get(at)
            if price.timing is not None:
                found.append(self._timed(price, price.timing, function))
                # Only payments in a state that is never entered again need no integral.
                rough |= any(process.laws) and (price.is_rate or price.at in process.graph.target)
            elif function is not None:
                # Moves in steps come at known times, at which the function itself is right.
                knots = self._horizon * spline_knots(process, hazards, price)
                smoothed = function.smoothed(nodes, knots) if process.smooth else None
                found.append(function.at(nodes) if smoothed is None else smoothed)
                rough |= smoothed is not None
            elif isinstance(price.amount, Prepared):
                found.append(self._covariates(price, nodes))
            else:
                found.append(np.float64(arguments.number(price.title, price.amount)))
        rates = tuple(map(np.float64, self._rates))
        return Tables((np.float64(self._horizon), rates, nodes, found), rough)

    def _timed(self, price: Price, timing: Timing, function: TimeFunction | None) -> Any:
        """A price that follows the time since entry."""
        if function is None:
            amount = np.float64(arguments.number(price.title, price.amount))
            return timed_table(amount, timing, self._horizon)
        edges = function.integral.edges
        nodes = pad(edges, bucket(len(edges)), edges[-1])
        table: Any = nodes, function.integral.until(nodes)[:, 0]
        return Tabulated(*table)

    def _nodes(self, process: Process, hazards: Hazards) -> Floats:
        """Where amounts are tabulated: at every move, unless those are too many."""
        horizon = self._horizon
        amounts = [x.amount for x in self._prices if x.timing is None]
        if not any(callable(x) or isinstance(x, Prepared) for x in amounts):
            return np.array([0, horizon])
        with quick_up_to(ONE_PASS):
            times = _flow_times(process, hazards, np.float64(horizon))
        moves = np.unique(np.minimum(times, horizon))
        parts = [moves[:: len(moves) // _MOST_NODES + 1], np.linspace(0, horizon, _EVEN_NODES + 1)]
        nodes = np.unique(np.concatenate(parts + [scan.jumps for scan in self._scans.values()]))
        return pad(nodes, bucket(len(nodes)), horizon)

    def _columns(self, price: Price, times: Floats) -> Floats:
        return np.hstack(self._coded(price, times, 1))

    def _covariates(self, price: Price, nodes: Floats) -> Any:
        """A regression's covariates at the nodes, or for a rate at Gauss's points between them."""
        if price.is_rate:
            return self._coded(
                price, (nodes[:-1, None] + np.diff(nodes)[:, None] * GAUSS).ravel(), 1
            )
        # A cost at time zero is its limit from above, so that a logarithm of time may be used.
        times = np.maximum(nodes, 1e-9 * nodes[1])
        if price.kind == "lifetime":  # A death at each node, and then survival to the horizon.
            return self._coded(
                price, np.append(times, nodes[-1]), np.append(np.ones_like(times, int), 0)
            )
        return self._coded(price, times, 1)

    def _coded(self, price: Price, times: Floats, died: Any) -> Any:
        return coded(price, self._states, self._profile, times, died)


def clocks(price: Price, profile: pd.DataFrame) -> list[str]:
    """The covariates of a regression that stand for the time."""
    fit = price.amount.fit
    plain = ["time"] if fit.rows.kind == "plain" and "time" not in profile else []
    return [name for name in (*fit.rows.clocks, *plain) if name in fit.columns]


def coded(price: Price, states: States, profile: pd.DataFrame, times: Floats, died: Any) -> Any:
    """A regression's covariates for a profile, at each of the times."""
    fit, names, graph = price.amount.fit, states.names, states.graph
    known: dict[str, Any] = dict.fromkeys(clocks(price, profile), times)
    if price.kind == "transition" and fit.rows.kind != "total":
        ends = {"state": names[graph.source[price.at]], "to": names[graph.target[price.at]]}
        known |= {"transition": price.name, **ends}
    elif price.kind == "state":
        known["state"] = price.name
    elif fit.rows.kind == "total":
        known[fit.rows.followed.outcomes[1]] = died
    if absent := [repr(x) for x in fit.columns if x not in known and x not in profile]:
        raise DataError(
            f"The cost of {price.name} has covariates: give {some(absent)} in profile=."
        )
    frame = profile.iloc[np.zeros(len(times), int)].reset_index(drop=True)
    with naming(f"the cost of {price.name}"):
        return fit.code(frame.assign(**{x: y for x, y in known.items() if x in fit.columns}))
