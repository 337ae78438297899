"""Reading costs and one-off losses of QALYs into a list of prices, and adding up their values."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.regression.result import CostRegression, prepared_of
from jaxcost.analyses.results.wording import opening
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError, warn
from jaxcost.inference.inputs.uncertain import factored, nominal
from jaxcost.kernels.multistate.predictions.timings import MOST_PAYMENTS, Payments, Timed, Timing
from jaxcost.tables.columns import Floats, find_label, show, some
from jaxcost.tables.time_units import PER_YEAR

_LIKELY_CYCLES = 3 / 24 / 365.25, 20
"""In years: from three hours."""
START = "start"
"""In place of a transition: time zero, for everyone."""


class Price(NamedTuple):
    """One amount. Its value is in proportion to `amount`.

    Its `kind` is a cost: "state", "transition", "start" or "lifetime"; an effect that accrues in a
    state: "life" or "qaly"; or a loss in QALYs: "state_loss", "transition_loss" or "start_loss".
    """

    kind: str
    at: int
    name: str
    """Of the state or the transition."""
    amount: Any
    """A number, a function of time or a cost regression."""
    timing: Timing | None = None
    """For an amount in a state that follows the time since entry, when it is paid."""
    label: str = ""
    """What tells it from the other amounts of its state or transition."""

    @property
    def is_cost(self) -> bool:
        """Whether it is money, and so is discounted at the rate for costs."""
        return self.kind in ("state", "transition", "start", "lifetime")

    @property
    def is_loss(self) -> bool:
        """Whether it is taken from the QALYs."""
        return self.kind.endswith("_loss")

    @property
    def is_rate(self) -> bool:
        """Whether it accrues over time."""
        return self.kind in ("state", "life", "qaly") and not isinstance(self.timing, Payments)

    @property
    def title(self) -> str:
        """`subject`, to begin a sentence."""
        return opening(self.subject)

    @property
    def term(self) -> str:
        """Its row in a table. The steps of one `SinceEntry` share a row."""
        return f"{self.name}: {self.label}" if self.label else self.name

    @property
    def subject(self) -> str:
        """What a message calls it."""
        noun = "cost" if self.is_cost else "QALY loss" if self.is_loss else "utility"
        return f"the {noun} of {self.name}" + (f" ({self.label})" if self.label else "")


def sums_of(prices: Sequence[Price], unit: str | None) -> tuple[list[str], Floats, Floats]:
    """The terms of the cost; and what makes from the prices' values each term [term, price], and
    the totals [(cost, life, QALYs), price]. Effects come out in years if the unit is known.
    """
    rows = [(x.kind, x.at, x.term) for x in prices]
    terms = list(dict.fromkeys(row for row, x in zip(rows, prices, strict=True) if x.is_cost))
    parts = np.array([[row == term for row in rows] for term in terms], float)
    kinds, years = np.array([x.kind for x in prices]), PER_YEAR.get(unit or "", 1.0)
    qalys = (kinds == "qaly") / years - np.array([x.is_loss for x in prices])
    totals = np.array([[x.is_cost for x in prices], (kinds == "life") / years, qalys])
    return [term for _, _, term in terms], parts.reshape(len(terms), len(prices)), totals


def factored_out(prices: Sequence[Price]) -> tuple[tuple[Any, ...], list[Price]]:
    """Each price's uncertain factor, or else 1; and the prices without those."""
    factors, amounts = zip(*(factored(x.amount) for x in prices), strict=True)
    return factors, [x._replace(amount=own) for x, own in zip(prices, amounts, strict=True)]


def _has_parts(given: Any) -> bool:
    return isinstance(given, Mapping | list | tuple) and not isinstance(given, Prepared)


def _labelled(given: Any, in_state: bool) -> dict[str, Any]:
    """The amounts of one state or transition by name. Those of a list are named by their kind."""
    if isinstance(given, Mapping):
        return {show(label): own for label, own in given.items()}
    if not _has_parts(given):
        return {"": given}
    words = []
    for own in given:
        if isinstance(own, Timed):
            words.append("schedule" if isinstance(own.parts()[0][1], Payments) else "since entry")
        else:
            words.append("running" if in_state else "amount")
    labels = [
        f"{word} {words[: at + 1].count(word)}" if words.count(word) > 1 else word
        for at, word in enumerate(words)
    ]
    return dict(zip(labels, given, strict=True))


def prices_of(kind: str, at: int, name: str, given: Any) -> list[Price]:
    """The prices in what is given for one state or move: an amount, a list or a dictionary."""
    whole, prices = Price(kind, at, name, given), []
    if isinstance(given, Mapping) and not all(isinstance(label, str) for label in given):
        raise DataError(
            f"A dictionary for {whole.subject} names its parts, so its keys must be text. For "
            "steps in the time since entry, wrap it in SinceEntry."
        )
    if not (parts := _labelled(given, whole.is_rate)):
        raise DataError(f"Nothing is given for {whole.subject}. Give 0, or leave it out.")
    for label, own in parts.items():
        if _has_parts(own):
            raise DataError(f"The parts of {whole.subject} must be single amounts, not {own!r}.")
        plain = own, Payments() if kind == "state_loss" else None
        for amount, timing in own.parts() if isinstance(own, Timed) else [plain]:
            prices.append(Price(kind, at, name, prepared_of(amount), timing, label))
            _require_place(prices[-1])
    return prices


def _require_place(price: Price) -> None:
    """Refuse an amount that has no meaning where it is given."""
    subject, paid = price.title, isinstance(price.timing, Payments)
    if price.timing is not None and price.kind not in ("state", "qaly", "state_loss"):
        raise DataError(
            f"{subject} comes at one moment, so it cannot be a Schedule or SinceEntry. Give that "
            "for the state that is entered."
        )
    if price.kind == "qaly" and paid:
        raise DataError(
            f"{subject} is a weight on time, so it cannot be a Schedule. For QALYs that are lost "
            "with each dose, give the Schedule in qaly_losses."
        )
    if price.kind == "state_loss" and not paid:
        raise DataError(
            f"{subject} is a one-off amount, so it cannot be SinceEntry. For a loss that lasts, "
            "add a negative SinceEntry to the state's utility, in a list."
        )
    if price.is_loss and isinstance(size := nominal(price.amount), Real) and float(size) < 0:
        raise DataError(
            f"{subject} is {float(size):g}. It is subtracted, so give what is lost as a "
            "number above zero."
        )
    fitted = isinstance(price.amount, Prepared)
    if (paid or price.kind.startswith(START)) and (fitted or callable(factored(price.amount)[1])):
        raise DataError(f"{subject} must be a number.")
    if fitted and (price.timing is not None or not price.is_cost):
        raise DataError(f"{subject} cannot be a cost regression.")


def require_countable(price: Price, horizon: float) -> None:
    """Refuse a schedule with more payments before the horizon than are worth summing."""
    if isinstance(price.timing, Payments) and price.timing.count(horizon) > MOST_PAYMENTS:
        raise DataError(
            f"{price.title} has more than {MOST_PAYMENTS:,} payments before the horizon. See that "
            "`every` is in the data's unit of time; or give times=, or a cost per unit of time."
        )


def unlikely_cycles(prices: Sequence[Price], unit: str | None) -> tuple[str, ...]:
    """Warn of schedules whose `every` seems to be in another unit than the data's."""
    if unit is None:
        return ()
    year, (shortest, longest) = PER_YEAR[unit], _LIKELY_CYCLES
    return tuple(
        warn(
            f"{x.title} comes every {x.timing.every:.4g} {unit}. Check that this is meant: `every` "
            f"is in the data's unit, so for 21 days give {21 * year / PER_YEAR['days']:.4g}."
        )
        for x in prices
        if isinstance(x.timing, Payments) and x.timing.every and x.timing.times != 1
        if not shortest <= x.timing.every / year <= longest
    )


def _is_start(states: States, key: Any) -> bool:
    return key is None or (key == START and find_label(START, states.names) is None)


def read_losses(states: States, given: Any, utilities: Any, unit: str | None) -> list[Price]:
    """The argument `qaly_losses`: at the start, on entry to states, and at transitions."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise DataError(
            "qaly_losses must be a dictionary from a state, a pair (from, to) or 'start' to the "
            "QALYs that are lost there."
        )
    if utilities is None:
        raise DataError("qaly_losses are taken from the QALYs, so give utilities too.")
    if unit is None:
        raise DataError(
            "qaly_losses are in quality-adjusted years, so the unit of time must be known. Give "
            f"the model or its data a time_unit: {', '.join(map(repr, PER_YEAR))}."
        )
    prices, graph = [], states.graph
    for key, own in given.items():
        if _is_start(states, key):
            prices += prices_of("start_loss", 0, START, own)
        elif isinstance(key, tuple):
            at = states.find_transition(key, "qaly_losses")
            prices += prices_of("transition_loss", at, states.transition(at), own)
        elif (state := states.find(key, "qaly_losses")) < graph.living:
            prices += prices_of("state_loss", state, states.names[state], own)
        else:
            for at in [at for at, to in enumerate(graph.target) if to == state]:
                prices += prices_of("transition_loss", at, states.transition(at), own)
    return prices


def read_prices(
    states: States, state_costs: Any, transition_costs: Any, lifetime_cost: Any
) -> list[Price]:
    """The costs, in order: of the states, the start, the transitions and the lifetime."""
    titles = [states.transition(at) for at in range(len(states.graph.source))]
    state_costs, transition_costs = prepared_of(state_costs), prepared_of(transition_costs)
    pairs = list(zip(states.graph.source, states.graph.target, strict=True))
    if isinstance(state_costs, Prepared):
        _require_kind(state_costs, "state", None)
        state_costs = dict.fromkeys(state_costs.fit.rows.covers or states.living, state_costs)
    if isinstance(transition_costs, Prepared):
        covered = transition_costs.fit.rows.covers or titles
        if absent := [name for name in covered if name not in titles]:
            raise DataError(
                f"transition_costs is a regression of {some(absent)}, which the model lacks."
            )
        named = (pairs[titles.index(name)] for name in covered)
        transition_costs = {(states.names[a], states.names[b]): transition_costs for a, b in named}
    if not isinstance(transition_costs, Mapping | None):
        raise DataError("transition_costs must be a dictionary from (from, to) to a cost.")
    in_states = states.by_state({} if state_costs is None else state_costs, "state_costs")
    for at in [at for at in in_states if at >= states.graph.living]:
        if in_states.pop(at) != 0:
            raise DataError(
                f"{states.names[at]!r} is absorbing, so nothing accrues there. Give the cost of "
                "entering it in transition_costs."
            )
    at_moves = {
        states.find_transition(x, "transition_costs"): y
        for x, y in (transition_costs or {}).items()
        if x not in (START, None)
    }
    given = [("state", at, states.names[at], in_states[at]) for at in sorted(in_states)]
    given += [
        ("start", 0, START, y) for x, y in (transition_costs or {}).items() if x in (START, None)
    ]
    given += [("transition", at, titles[at], at_moves[at]) for at in sorted(at_moves)]
    prices = [price for own in given for price in prices_of(*own)]
    if not isinstance(lifetime_cost, CostRegression | None):
        raise DataError(
            "lifetime_cost must be a cost regression. Give a number in transition_costs."
        )
    prices += [] if lifetime_cost is None else [Price("lifetime", 0, "lifetime", lifetime_cost)]
    if not prices:
        raise DataError("Give some costs: state_costs, transition_costs or lifetime_cost.")
    prices = [price._replace(amount=prepared_of(price.amount)) for price in prices]
    for price in prices:
        if isinstance(price.amount, Prepared):
            _require_kind(price.amount, price.kind, price.name)
            total = price.kind == "transition" and price.amount.fit.rows.kind == "total"
            if total and states.graph.target[price.at] < states.graph.living:
                raise DataError(
                    f"A patient's total cost cannot be paid at {price.name}, where the path goes "
                    "on. Give that regression as lifetime_cost."
                )
    return prices


def _require_kind(fit: Prepared, kind: str, name: str | None) -> None:
    rows = fit.fit.rows
    kinds, advice = {
        "state": (("sojourn", "plain"), "rates: cost_regression(paths, …, states=True)"),
        "transition": (("transition", "total", "plain"), "transition costs or of totals"),
        "lifetime": (("total",), "total costs in CostData, without intervals"),
    }[kind]
    if rows.kind not in kinds or fit.options.outcome != "cost":
        raise DataError(f"A {kind} cost needs a regression of {advice}.")
    if name is not None and rows.covers and name not in rows.covers:
        raise DataError(f"The regression given for {name} is fitted only to {some(rows.covers)}.")
