"""What the curves say of moves between states, and what they leave open.

They give how many are in each state, and how many have died. They do not say whether one who left a
state went on to the next or died, nor when those in a later state entered it.
"""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.multistate.values.prices import Price, read_prices
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError, warn
from jaxcost.kernels.multistate.predictions.timings import Payments, Phase
from jaxcost.kernels.multistate.process import Graph
from jaxcost.tables.columns import Floats

DEAD, DEATH = "dead", "death"
ANY_DEATH = -1
"""In place of a transition: death from whichever state."""
_FALL = 0.01
"""The share of patients by which a count of moves may fall, and draw no warning."""


def states_of(living: Sequence[str]) -> States:
    """States in a row. Each is left for the next, or by death."""
    size = len(living)
    moves = [(at, to) for at in range(size) for to in dict.fromkeys((at + 1, size))]
    return States((*living, DEAD), Graph(size, size + 1, *zip(*moves, strict=True)))


class Moves(NamedTuple):
    """The states, with what is assumed of their exits.

    A count of patients is a vector: its constant, and then its multiple of each curve.
    """

    states: States
    progressing: dict[int, float]
    """For some states, the share of exits that are to the next one."""

    @classmethod
    def read(cls, states: States, given: Any) -> "Moves":
        """From the argument `progressing`."""
        if given is None:
            return cls(states, {})
        named = given if isinstance(given, Mapping) else {states.names[0]: given}
        shares = {}
        for at, share in states.by_state(named, "progressing").items():
            if at >= states.graph.living - 1:
                raise DataError(
                    f"progressing gives a share for {states.names[at]!r}, which no living state "
                    "follows. Remove it."
                )
            shares[at] = arguments.number("progressing", share)
            if not 0 <= shares[at] <= 1:
                raise DataError(f"progressing must be a share from 0 to 1, not {shares[at]:g}.")
        return cls(states, shares)

    def _curve(self, at: int) -> Floats:
        """Those who have not left a state or any before it. Before the first there are none."""
        return np.eye(self.states.graph.size)[at + 1] * (at >= 0)

    @property
    def alive(self) -> Floats:
        """Those in any living state."""
        return self._curve(self.states.graph.living - 1)

    def present(self, state: int) -> Floats:
        """Those in a state."""
        return self._curve(state) - self._curve(state - 1)

    def entered(self, state: int, subject: str) -> Floats:
        """Those who have been in a state."""
        if state == 0:
            return np.eye(self.states.graph.size)[0]
        return self._left(state - 1, subject) * self._share(state - 1, subject)

    def moved(self, transition: int, subject: str) -> Floats:
        """Those who have made a move."""
        graph = self.states.graph
        if transition == ANY_DEATH:
            return self.entered(0, subject) - self.alive
        state, to = graph.source[transition], graph.target[transition]
        left, onward = self._left(state, subject), self._share(state, subject)
        return left * (onward if to < graph.living else 1 - onward)

    def _left(self, state: int, subject: str) -> Floats:
        return self.entered(state, subject) - self.present(state)

    def _share(self, state: int, subject: str) -> float:
        if state == self.states.graph.living - 1:
            return 0.0
        if state not in self.progressing:
            name, after = self.states.names[state : state + 2]
            raise DataError(
                f"The curves do not say how many of those who leave {name!r} go on to {after!r} "
                f"and how many die, so they do not give {subject}. State the share that go on, as "
                f"in partitioned_survival(…, progressing={{{name!r}: 0.8}}). A cost at every "
                "death needs no such share: give it as death_cost."
            )
        return self.progressing[state]

    def cautions(self, prices: Sequence[Price], curves: Floats) -> tuple[str, ...]:
        """Warn if some price needs the stated shares, and `curves[curve, time]` contradict them."""
        moved = any(x.kind.startswith("transition") and x.at != ANY_DEATH for x in prices)
        if not (moved or any(isinstance(x.timing, Payments) and x.at for x in prices)):
            return ()
        for state in takewhile(self.progressing.__contains__, range(len(curves))):
            left = self._left(state + 1, "")
            left = np.append(0, left[0] + left[1:] @ curves)
            if (fall := (np.maximum.accumulate(left) - left).max()) > _FALL:
                message = (
                    f"The curves contradict progressing=: {self.states.names[state + 1]!r} fills "
                    f"faster than that share lets anyone enter it, by up to {fall:.1%} of "
                    "patients. Give a larger share."
                )
                return (warn(message),)
        return ()

    def read_costs(self, in_states: Any, at_moves: Any, death: Any, lifetime: Any) -> list[Price]:
        """The costs of a present value, with that of death last."""
        given, names = (in_states, at_moves, lifetime), self.states.names
        if death is None:
            return read_prices(self.states, *given)
        prices = read_prices(self.states, *given) if any(x is not None for x in given) else []
        for price in read_prices(self.states, None, {names[-2:]: death}, None):
            if isinstance(price.amount, Prepared) and price.amount.fit.rows.covers:
                raise DataError(
                    "death_cost cannot be a regression of particular transitions. Give that in "
                    "transition_costs, with progressing=."
                )
            prices.append(price._replace(at=ANY_DEATH, name=DEATH))
        return prices

    def merged(self, prices: Sequence[Price]) -> list[Price]:
        """The prices, with one for an amount that is the same at death from every state.

        That is known without a share of exits, although its parts are not.
        """
        graph, found = self.states.graph, list(prices)
        deaths = [at for at, to in enumerate(graph.target) if to == graph.living]
        if len(self.progressing) == graph.living - 1:
            return found
        for price in [x for x in prices if x.kind.startswith("transition") and x.at == deaths[0]]:
            twins = [x for x in found if x.at in deaths and _alike(x, price)]
            if len(twins) == len(deaths):
                one = price._replace(at=ANY_DEATH, name=DEATH)
                others = {id(x) for x in twins if x is not price}
                found = [one if x is price else x for x in found if id(x) not in others]
        return found


def _alike(one: Price, other: Price) -> bool:
    if (one.kind, one.label) != (other.kind, other.label):
        return False
    if isinstance(one.amount, Prepared) and isinstance(other.amount, Prepared):
        return one.amount.fit is other.amount.fit and not one.amount.fit.rows.covers
    plain = all(isinstance(x.amount, int | float | np.number) for x in (one, other))
    return one.amount is other.amount or (plain and one.amount == other.amount)


def require_known_entry(price: Price, horizon: float) -> None:
    """Refuse an amount that follows the time since a later state was entered."""
    timing = price.timing
    if timing is None or price.at == 0:
        return
    on_entry = isinstance(timing, Payments) and timing.first == 0 and timing.count(horizon) == 1
    if not (on_entry or (timing == Phase() and not callable(price.amount))):
        raise DataError(
            f"{price.title} follows the time since that state was entered. The curves say "
            "how many are there, but not how long each has been, so only the first state can have "
            "a Schedule or SinceEntry. Give a rate for the state, or one expected amount on "
            "entering it (with progressing=), or fit the transitions with jc.multistate."
        )
