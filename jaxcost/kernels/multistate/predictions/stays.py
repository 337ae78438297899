"""The present value of amounts that follow the time since a state was entered.

A payment that is due a time a after entry is worth exp(−r·a) times the sum, over the entries at
times u before the horizon less a, of exp(−r·u) P(the stay lasts beyond a | entry at u). A rate is
the integral of that over a. Each payment has a term of its own, so none is moved onto a grid.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.costs.accrual import discounted_length
from jaxcost.kernels.multistate.predictions.entries import Entries, later_entries, uneven_shares
from jaxcost.kernels.multistate.predictions.present_values import Tabulated
from jaxcost.kernels.multistate.predictions.timings import Payments, Timing
from jaxcost.kernels.multistate.process import Flow, Hazards, Process, Steps
from jaxcost.kernels.multistate.sojourns import cumulative_steps, endings, staying
from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import (
    TIME_TOLERANCE,
    AnyArray,
    product,
    running_sum,
    take,
)
from jaxcost.kernels.numerics.searches import count_passed

_NEVER = 1e30
_MOST_TERMS = 2**19
"""That are held at once, of a sum over pairs."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PARTS = np.linspace(0, 1, 129)
"""Of a panel, over each of which a function's integral is known."""
_BASIS = np.vander(_PARTS[1:] + _PARTS[:-1] - 1, 4) @ np.linalg.inv(np.vander(_NODES))
"""[part, node] The cubics through Gauss's nodes."""


class Due(NamedTuple):
    """An amount that is paid at each of some times since entry."""

    amount: AnyArray
    ages: AnyArray


class Running(NamedTuple):
    """A constant rate between two times since entry."""

    amount: AnyArray
    start: AnyArray
    stop: AnyArray


Rate: TypeAlias = Running | Tabulated
"""A table holds the integral of the rate from entry, discounted to entry."""
IN_STAYS = (Due, Running, Tabulated)


def timed_table(amount: AnyArray, timing: Timing, horizon: float) -> Due | Running:
    """A number with its timing, as `Stay` takes it. The horizon may be only an upper bound."""
    if isinstance(timing, Payments):
        ages = timing.ages(horizon)
        return Due(amount, ages if len(ages) else np.array([_NEVER]))
    return Running(amount, np.float64(timing.start), np.float64(min(timing.stop, _NEVER)))


def _each(function: Callable[[Any], Array], items: Any, terms: int) -> Array:
    """`vmap`, in blocks if each item has so many terms that all would not fit."""
    count, size = len(jax.tree.leaves(items)[0]), max(_MOST_TERMS // terms, 1)
    if count <= size:
        return jax.vmap(function)(items)
    rest = -count % size
    blocks = jax.tree.map(lambda x: jnp.pad(x, (0, rest), "edge").reshape(-1, size), items)
    found = lax.map(jax.checkpoint(jax.vmap(function)), blocks)
    return found.reshape(count + rest, *found.shape[2:])[:count]


def _from_zero(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[:1]), running_sum(values)])


def _within(time: Array, horizon: Array) -> Array:
    """The lesser. At a tie the derivative is wholly the horizon's."""
    return jnp.where(time < horizon, time, horizon)


def _yield(rate: Rate, length: Array, discount: Array) -> Array:
    if isinstance(rate, Tabulated):
        return rate.at(length)
    start, stop = (jnp.where(length <= x, length, x) for x in (rate.start, rate.stop))
    return discounted_length(start, stop, discount)


@dataclass(frozen=True)
class Stay:
    """The stays in one state up to a horizon, under one discount rate."""

    process: Process
    hazards: Hazards
    state: int
    horizon: Array
    discount: Array

    def values(self, found: list[Flow], tables: Sequence[Due | Rate]) -> list[Array]:
        """The value of each, from the flows up to the horizon."""
        process, horizon = self.process, self.horizon
        due = {at: x for at, x in enumerate(tables) if isinstance(x, Due)}
        rates = {at: x for at, x in enumerate(tables) if not isinstance(x, Due)}
        turns = jnp.array([t for x in rates.values() if isinstance(x, Running) for t in x[1:]])
        turns = _within(turns.astype(horizon.dtype), horizon)
        ages = {at: _within(jnp.asarray(x.ages), horizon) for at, x in due.items()}
        cuts = horizon - jnp.concatenate([turns, *ages.values()])
        start = Entries(jnp.zeros(1, horizon.dtype), self.hazards.initial[self.state][None])
        later = later_entries(process, self.hazards, found, self.state, horizon, cuts)

        terms = {at: (own, jnp.exp(-self.discount * own)) for at, own in ages.items()}
        values = self._summed([start, *later], terms)
        if rates:
            # Slices have too few points to follow the kinks of a sum over the ends of stays.
            sliced = process.smooth and (process.forward or process.constant)
            gains = sum(
                self._over_laws(self._accrued, x, list(rates.values()), turns)
                for x in ([start] if sliced else [start, *later])
            )
            values |= dict(zip(rates, jnp.asarray(gains), strict=True))
            if sliced and later:
                more = self._summed(later, {at: self._rule(x) for at, x in rates.items()})
                values |= {at: values[at] + own for at, own in more.items()}
        return [values[k] * getattr(x, "amount", 1) for k, x in enumerate(tables)]

    def _over_laws(self, function: Callable[..., Array], entries: Entries, *more: Any) -> Array:
        """A function of entries, which are discounted here, summed over any laws that they have."""
        factor = jnp.exp(-self.discount * _within(entries.time, self.horizon))

        def of_one(mass: Array, before: Any) -> Array:
            return function(entries._replace(mass=mass * factor, before=before), *more)

        if entries.mass.ndim == 1:
            return of_one(entries.mass, entries.before)
        return jnp.sum(jax.vmap(of_one)(entries.mass.T, entries.before), axis=0)

    def _summed(self, entries: list[Entries], terms: dict[int, Any]) -> dict[int, Array]:
        """For each pair of ages and weights, the weighted sum of `_present`."""
        if not terms:
            return {}
        ages, weights = zip(*terms.values(), strict=True)
        present = sum(self._over_laws(self._present, x, jnp.concatenate(ages)) for x in entries)
        parts = jnp.split(jnp.asarray(present), np.cumsum([len(x) for x in ages[:-1]], dtype=int))
        return dict(zip(terms, map(product, parts, weights), strict=True))

    @property
    def _rounding(self) -> float:
        return max(TIME_TOLERANCE, 4 * float(jnp.finfo(self.horizon.dtype).eps))

    def _lasts(self, entries: Entries, age: Array) -> Array:
        """The chance of still being there. One who leaves then, but for rounding, is not."""
        if self.process.stepped(self.state):
            age += self._rounding * (age + (entries.before if self.process.forward else 0))
        return staying(self.process, self.hazards, self.state, age, entries.before, entries.cells)

    def _present(self, entries: Entries, ages: Array) -> Array:
        """[age] The entries whose stay reaches each age before the horizon."""
        time, mass, before, _, share = entries
        # Only a mass that is truly at a point can be at the horizon.
        smeared = self.process.smooth and len(time) > 1
        cuts = self.horizon * (1 if smeared else 1 - self._rounding) - ages
        if jnp.ndim(before):

            def of_one(item: tuple[Array, Array]) -> Array:
                early = time < item[1] if share is None else share(item[1])
                lasts = self._lasts(entries, jnp.where(early != 0, item[0], 0))
                return jnp.sum(jnp.where(early != 0, mass * early * lasts, 0))

            return _each(of_one, (ages, cuts), len(time))
        if share is None:
            early = take(_from_zero(mass), count_passed(time, cuts, strictly=True))
        else:
            early = _each(lambda cut: product(share(cut), mass), cuts, len(time))
        return early * self._lasts(entries, ages)

    def _yields(self, rates: Sequence[Rate], length: Array) -> Array:
        """[…, rate] What a stay of each length brings, discounted to its start."""
        return jnp.stack([_yield(x, length, self.discount) for x in rates], axis=-1)

    def _accrued(self, entries: Entries, rates: Sequence[Rate], turns: Array) -> Array:
        """[rate] The sum over the entries, and over the ways in which each stay can end."""
        process, hazards, state, horizon = self.process, self.hazards, self.state, self.horizon
        room, own = horizon - _within(entries.time, horizon), bool(jnp.ndim(entries.before))
        if not process.graph.exits(state):
            return product(entries.mass, self._yields(rates, room))
        if (steps := hazards.steps[state]) is not None and own and process.forward:
            return jnp.stack([self._along_steps(entries, steps, x) for x in rates])
        cells = max(process.grid // (16 if own else 1), 4)
        edges = jnp.append(horizon * jnp.asarray(uneven_shares(cells), horizon.dtype), turns)

        def up_to(room: Array, before: Any) -> Array:
            # With a law of its own, a stay is followed only as far as it has room.
            ends = jnp.sort(_within(edges, room) if own else edges)
            length, mass = endings(process, hazards, state, ends, before)
            chance = jnp.sum(mass, axis=1)
            brought = _from_zero(chance[:, None] * self._yields(rates, _within(length, horizon)))
            ended = count_passed(length, room * (1 + 8 * jnp.finfo(room.dtype).eps))
            rest = 1 - take(_from_zero(chance), ended)
            return take(brought, ended) + rest[..., None] * self._yields(rates, room)

        if not own:
            return product(entries.mass, up_to(room, entries.before))
        terms = len(rates) * (4 * (cells + 256) if steps is None else len(steps.time))
        return product(entries.mass, _each(lambda x: up_to(*x), (room, entries.before), terms))

    def _along_steps(self, entries: Entries, steps: Steps, rate: Rate) -> Array:
        """`_accrued` on the forward clock, where there is an entry at each step."""
        passed = jnp.sum(cumulative_steps(self.process, steps), axis=1)[1:]
        times = jnp.append(_within(jnp.asarray(steps.time), self.horizon), self.horizon)

        def after(cell: Array) -> Array:
            since = jnp.arange(len(passed)) >= cell
            lasts = since * jnp.exp(jnp.where(since, passed[cell] - passed, 0))
            lengths = jnp.maximum(times - times[cell], 0)
            return product(lasts, jnp.diff(_yield(rate, lengths, self.discount)))

        if isinstance(rate, Tabulated):
            return product(entries.mass, _each(after, jnp.arange(len(passed)), len(passed)))
        # A constant rate needs no sum over pairs: what is left of a stay depends only on the time.
        spans, stays = jnp.diff(times), jnp.append(jnp.exp(-jnp.diff(passed)), 0)
        zeros, gains = jnp.zeros_like(spans), discounted_length(0, spans, self.discount)
        back = jnp.stack([stays * jnp.exp(-self.discount * spans), zeros, gains, zeros + 1], axis=1)
        start = jnp.array([0, 1], spans.dtype)
        ahead = stays * matrices.before_each(start, back[::-1].reshape(-1, 2, 2))[::-1, 0]

        def beyond(age: Array) -> Array:
            """[entry] The discounted time in the state from an age on."""
            time = _within(times[:-1] + age, self.horizon)
            cell = count_passed(times[:-1], time) - 1
            rest = take(times, cell + 1) - time
            left = discounted_length(0, rest, self.discount)
            left += jnp.exp(-self.discount * rest) * take(ahead, cell)
            return left * jnp.exp(passed - take(passed, cell) - self.discount * (time - times[:-1]))

        return product(entries.mass, beyond(rate.start) - beyond(rate.stop))

    def _rule(self, rate: Rate) -> tuple[Array, Array]:
        """Ages and weights that integrate a smooth function of the age against a discounted rate.

        The panels crowd toward both ends: stays may be brief, and so may the wait for entry.
        """
        dtype, even = self.horizon.dtype, np.linspace(0, 1, max(self.process.grid // 16, 2) + 1)
        span = (0, _NEVER) if isinstance(rate, Tabulated) else (rate.start, rate.stop)
        start, stop = (_within(jnp.asarray(x, dtype), self.horizon) for x in span)
        edges = start + (stop - start) * jnp.asarray(even**3 / (even**3 + (1 - even) ** 3), dtype)
        low, width = edges[:-1, None], jnp.diff(edges)[:, None]
        ages = low + width * jnp.asarray((_NODES + 1) / 2, dtype)
        if isinstance(rate, Tabulated):  # It may jump anywhere, so its own integrals are used.
            parts = jnp.diff(rate.at(low + width * jnp.asarray(_PARTS, dtype)))
            return ages.ravel(), product(parts, jnp.asarray(_BASIS, dtype)).ravel()
        weights = width * jnp.asarray(_WEIGHTS / 2, dtype) * jnp.exp(-self.discount * ages)
        return ages.ravel(), weights.ravel()
