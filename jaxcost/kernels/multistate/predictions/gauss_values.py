"""Present values from a hundred fixed times: a short cut for thousands of draws.

The general reader follows any hazard on any graph, and takes a millisecond. Smooth hazards on a
graph without loops need far less, and all that depends on the times alone is shared by the draws.
This rule does not adapt, so it gives NaN where it finds that it has lost patients.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions.present_values import Tabulated
from jaxcost.kernels.multistate.predictions.stays import IN_STAYS, Due, Running
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.multistate.process import Flow, Hazards, Process, onward
from jaxcost.kernels.multistate.sojourns import evaluate, staying
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, nan_unless, product

_PANELS, _ORDER, _POWER = 12, 8, 3
_MOST_LOST = 5e-5


def _rule() -> tuple[Any, Any, Any]:
    """Nodes in (0, 1) that crowd toward 0, their weights, and the weights up to each node."""
    points, weights = legendre.leggauss(_ORDER)
    series = np.linalg.inv(legendre.legvander(points, _ORDER - 1))
    within = legendre.legvander(points, _ORDER) @ legendre.legint(series, lbnd=-1)
    earlier = np.kron(np.tri(_PANELS, k=-1), np.tile(weights, (_ORDER, 1)))
    roots = (np.arange(_PANELS)[:, None] + (points + 1) / 2).ravel() / _PANELS
    stretch = _POWER * roots ** (_POWER - 1) / (2 * _PANELS)
    running = (earlier + np.kron(np.eye(_PANELS), within)) * stretch
    return roots**_POWER, np.tile(weights, _PANELS) * stretch, running


_SHARES, _WEIGHTS, _RUNNING = _rule()


def applies(process: Process, tables: Any) -> bool:
    """Whether the short cut can value such prices on such a process."""
    most = np.inf if process.forward or process.constant else 3
    plain = not any(isinstance(table, Tabulated) for table in tables)
    return process.smooth and not process.dependent and process.graph.longest < most and plain


def _exits(
    process: Process, hazards: Hazards, state: int, times: Array
) -> tuple[Array, list[Array]]:
    """The cumulative hazard of leaving a state, and the log hazard of each exit."""
    found = [evaluate(process, hazards, at, jnp.log(times)) for at in process.graph.exits(state)]
    return sum((x for x, _ in found), jnp.zeros_like(times)), [x for _, x in found]


def _markov(process: Process, hazards: Hazards, horizon: Array) -> tuple[list[Flow], Array]:
    """The flows, and the share of patients that they fail to account for."""
    graph, dtype = process.graph, horizon.dtype
    times = horizon * jnp.asarray(np.append(_SHARES, 1), dtype)
    weights = horizon * jnp.asarray(_WEIGHTS, dtype)
    running = horizon * jnp.asarray(np.vstack([_RUNNING, _WEIGHTS]), dtype)
    densities: dict[int, Array] = {}
    lost = jnp.zeros((), dtype)
    for state in sorted(filter(graph.exits, range(graph.living)), key=graph.depths.__getitem__):
        total, logs = _exits(process, hazards, state, times)
        lasting, entered = jnp.exp(-total), hazards.initial[state]
        present = entered * lasting
        if into := [x for at, x in densities.items() if graph.target[at] == state]:
            entering = sum(into[1:], into[0])
            # Those who enter at u are still there at t with the chance lasting(t) / lasting(u).
            present += lasting * product(running, entering / lasting[:-1])
            entered += product(weights, entering)
        for at, log_hazard in zip(graph.exits(state), logs, strict=True):
            densities[at] = (present * jnp.exp(log_hazard))[:-1]
            entered -= product(weights, densities[at])
        lost += jnp.abs(entered - present[-1])
    return [Flow([at], times[:-1], (x * weights)[:, None]) for at, x in densities.items()], lost


def _reset(process: Process, hazards: Hazards, horizon: Array) -> tuple[list[Flow], Array]:
    """The same for paths of at most two sojourns, each on its own clock."""
    graph, dtype = process.graph, horizon.dtype
    times = horizon * jnp.asarray(np.append(_SHARES, 1), dtype)
    weights, nodes = horizon * jnp.asarray(_WEIGHTS, dtype), times[:-1]
    ends, found, lost = {}, [], jnp.zeros((), dtype)
    for state in filter(graph.exits, range(graph.living)):
        total, logs = _exits(process, hazards, state, times)
        ends[state] = jnp.stack([jnp.exp(x - total)[:-1] * weights for x in logs], axis=1)
        lost += jnp.abs(jnp.sum(ends[state]) + jnp.expm1(-total[-1]))
        found.append(Flow(graph.exits(state), nodes, hazards.initial[state] * ends[state]))
    both = (nodes[:, None] + nodes).ravel()
    for first, flow in zip(ends, list(found), strict=True):
        for place, to in (x for x in onward(process, first) if x[1] in ends):
            mass = (flow.mass[:, place, None, None] * ends[to]).reshape(len(both), -1)
            found.append(Flow(graph.exits(to), both, mass * (both <= horizon)[:, None]))
    return found, lost


def _in_stay(
    process: Process,
    hazards: Hazards,
    found: list[Flow],
    state: int,
    table: Due | Running,
    timing: tuple[Array, Array],
) -> Array:
    """The value of an amount that follows the time since entry. A rate is paid at Gauss's nodes."""
    horizon, discount = timing
    if isinstance(table, Due):
        ages, sizes = jnp.minimum(table.ages, horizon), jnp.ones((), horizon.dtype)
    else:
        start, stop = jnp.minimum(table.start, horizon), jnp.minimum(table.stop, horizon)
        ages = start + (stop - start) * jnp.asarray(_SHARES, horizon.dtype)
        sizes = (stop - start) * jnp.asarray(_WEIGHTS, horizon.dtype)
    entries = [(jnp.zeros(1, horizon.dtype), hazards.initial[state][None])]
    for flow in found:
        targets = [process.graph.target[at] for at in flow.transitions]
        entries += [(flow.time, flow.mass[:, at]) for at, to in enumerate(targets) if to == state]
    value = jnp.zeros((), horizon.dtype)
    for time, mass in entries:
        due = time[:, None] + ages
        worth = sizes * jnp.exp(-discount * due) * (due < horizon * (1 - TIME_TOLERANCE))
        if process.forward:
            lasts = staying(process, hazards, state, due - time[:, None], time[:, None])
            value += jnp.sum(mass[:, None] * worth * lasts)
        else:
            value += product(product(mass, worth), staying(process, hazards, state, ages))
    return table.amount * value


@dataclass(frozen=True)
class GaussValues:
    """What these `Values` give, from the same extra."""

    general: Values

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        horizon, rates, nodes, tables, sums = extra
        process, prices, hazards = self.general.process, self.general.prices, inputs.hazards
        markov = process.forward or process.constant
        found, lost = (_markov if markov else _reset)(process, hazards, jnp.asarray(horizon))
        plain = [at for at, table in enumerate(tables) if not isinstance(table, IN_STAYS)]
        rest = replace(self.general, prices=tuple(prices[at] for at in plain))
        own = rest.at_moves(inputs, found, horizon, rates, nodes, [tables[at] for at in plain])
        values = dict(zip(plain, own, strict=True))
        for at, (kind, state, _) in enumerate(prices):
            if at not in values:
                timing = jnp.asarray(horizon), rates[kind != "state"]
                values[at] = _in_stay(process, hazards, found, state, tables[at], timing)
        each = jnp.stack([values[at] for at in range(len(prices))])
        return nan_unless(lost < _MOST_LOST, product(sums, each))
