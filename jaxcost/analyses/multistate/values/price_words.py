"""Prices in words, for summaries and reports."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from jaxcost.analyses.multistate.values.prices import Price
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.inputs import amount_in_words
from jaxcost.analyses.results.wording import listed, named
from jaxcost.inference.inputs.uncertain import Amount, factored
from jaxcost.kernels.multistate.predictions.timings import Payments, Phase
from jaxcost.tables.columns import count, show


def _size(price: Price) -> str:
    amount: Any = price.amount
    if isinstance(amount, Prepared):
        return "a regression's prediction"
    factor, plain = factored(amount)
    if callable(plain):
        times = f"{amount_in_words(factor)} times " if isinstance(factor, Amount) else ""
        return f"{times}a function of {'the time since entry' if price.timing else 'time'}"
    in_full = price.is_cost or isinstance(amount, Amount)
    return amount_in_words(amount) if in_full else show(float(amount))


def _time(time: float, unit: str | None) -> str:
    return f"{time:.4g} {(unit or '').removesuffix('s' * (time == 1))}".strip()


def _steps(prices: Sequence[Price], unit: str | None, per: str = "") -> str:
    """One rate, or the steps of one."""
    first, *later = prices
    then = [
        f"{_size(x)} from {_time(x.timing.start, unit)} after entry"
        for x in later
        if isinstance(x.timing, Phase)
    ]
    return _size(first) + per + (f" (then {listed(then)})" if then else "")


def _payments(timing: Payments, state: str, unit: str | None) -> str:
    when = f"{_time(timing.first, unit)} after" if timing.first else "on"
    if timing.every is None or timing.times == 1:
        return f"{when} each entry to {state}" + ", if still there" * bool(timing.first)
    most = f" (at most {count(timing.times, 'time')} in a stay)" if timing.times else ""
    return f"{when} entry to {state} and every {_time(timing.every, unit)} while there{most}"


def _by(prices: Sequence[Price], key: Callable[[Price], Any]) -> list[list[Price]]:
    return [list(group) for _, group in groupby(prices, key)]


def amounts_in_words(prices: Sequence[Price], unit: str | None) -> list[str]:
    """Each cost or loss of QALYs, with when it comes."""
    each, per = [], (unit or "unit of time").removesuffix("s")
    for group in _by(prices, lambda x: (x.kind, x.at, x.label)):
        price, state = group[0], named(group[0].name, "state")
        if isinstance(price.timing, Payments):
            each += [f"{_size(x)} {_payments(price.timing, state, unit)}" for x in group]
        elif price.is_rate:
            each.append(_steps(group, unit, f" per {per} in {state}"))
        else:
            place = price.kind.removesuffix("_loss")
            move = f"move {price.name}" if "→" in price.name else price.name
            when = {"transition": f"for each {move}", "start": "at the start"}
            each += [f"{_size(x)} {when.get(place, 'over a lifetime')}" for x in group]
    return each


def utilities_in_words(prices: Sequence[Price], unit: str | None = None) -> dict[str, str]:
    """The utility of each state."""
    return {
        state[0].name: " plus ".join(_steps(x, unit) for x in _by(state, lambda x: x.label))
        for state in _by(prices, lambda x: x.at)
    }
