"""Amounts that are constants, functions of time or cost regressions, as the kernels take them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.regression.result import CostRegression, prepared_of
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError
from jaxcost.tables.columns import some


class Price(NamedTuple):
    """One amount.

    Its `kind` is "state", "transition", "lifetime", or an effect: "life" or "qaly".
    """

    kind: str
    at: int
    name: str
    amount: Any

    @property
    def is_rate(self) -> bool:
        """Whether it accrues over time."""
        return self.kind not in ("transition", "lifetime")


def read_prices(
    states: States, state_costs: Any, transition_costs: Any, lifetime_cost: Any
) -> list[Price]:
    """The costs, in the order of the states and then of the transitions."""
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
    }
    prices = [Price("state", at, states.names[at], in_states[at]) for at in sorted(in_states)]
    prices += [Price("transition", at, titles[at], at_moves[at]) for at in sorted(at_moves)]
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
