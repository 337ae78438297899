"""Which strategy is the best value? Present values side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions.arms import wtp_values
from jaxcost.analyses.decisions.effectiveness import decide
from jaxcost.analyses.decisions.inputs.comparison import StrategyComparison
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.multistate.values.present_values import PresentValue, Strategy, strategy_of
from jaxcost.analyses.multistate.values.valuations import valued
from jaxcost.analyses.results.inputs import NO_ERROR
from jaxcost.analyses.results.told import NOTHING, Told, joined
from jaxcost.analyses.results.wording import continued, listed, named
from jaxcost.errors import DataError
from jaxcost.inference.models.populations import Population
from jaxcost.tables.columns import Floats, find_label, show, some


def _of_strategies(names: Sequence[str], each: Sequence[Told], one_sample: bool) -> Told:
    """What the strategies share, and then what is each one's own."""
    shared = [x for x in each[0].methods if all(x in own.methods for own in each)]
    said, counted = list(shared), []
    for name, own in zip(names, each, strict=True):
        start = f"For {named(name, 'strategy')}, "
        said += [start + continued(x) for x in own.methods if x not in shared]
        for x in own.counted:
            common = one_sample and all(x in other.counted for other in each)
            purpose = x.purpose if common else start + continued(x.purpose)
            counted.append(x._replace(purpose=purpose))
    return joined(*each)._replace(methods=said, counted=counted)


def _same_people(first: Population | None, second: Population | None) -> bool:
    if first is None or second is None or first.ids is None or second.ids is None:
        return first is second
    return np.array_equal(first.ids, second.ids)


def _outline(lines: Sequence[str]) -> str:
    """A strategy's model and profile, and any hazard ratios."""
    own = (x for x in lines[1:] if x.startswith(("Profile", "Initial state", "Hazard ratios")))
    return "; ".join([lines[0], *own])


def _extrapolated(
    names: Sequence[str], each: Sequence[Strategy], values: Floats, effect: str, comparator: int
) -> Told:
    """How much of each difference from the comparator comes after follow-up, if that is known."""
    if len(known := [x.beyond for x in each if x.beyond is not None]) < len(each):
        return NOTHING
    parts, wholes = np.array(known)[:, [0, 1 + (effect == "qaly")]], values.reshape(-1, 2)
    parts, wholes = parts - parts[comparator], wholes - wholes[comparator]
    lines, said, nouns = [], [], ("cost", "QALYs" if effect == "qaly" else "time alive")
    for name, own, whole in zip(names, parts, wholes, strict=True):
        rows = zip(own, whole, nouns, strict=True)
        if shares := listed(
            f"{round(100 * x / y)}% of the difference in {z}" for x, y, z in rows if y
        ):
            lines.append(f"Beyond follow-up, {name} vs {names[comparator]}: {shares}")
            said.append(
                f"For {named(name, 'strategy')}, what comes after follow-up ended, and so rests on "
                f"extrapolation, is {shares}."
            )
    return Told(lines=lines, findings=said)


def compare_present_values(
    strategies: Mapping[Any, PresentValue],
    *,
    comparator: object,
    effect: str | None = None,
    wtp: ArrayLike | None = None,
) -> StrategyComparison:
    """Compare strategies by their present values, for ICERs, net benefit and acceptability.

    Args:
        strategies: A dictionary from names to results of `present_value`, such as two profiles of
            one fit. Whatever subjects their fits share, by id, are counted in the errors.
        comparator: The name of the strategy that the others are compared with.
        effect: "qaly" or "life". By default QALYs, if all have utilities.
        wtp: Values of willingness to pay per unit of effect, for the summary.

    Returns:
        A `StrategyComparison`. It is a cost-effectiveness analysis, with `tidy()` and `icers()`,
        that also has `probabilistic`, `sensitivity`, `threshold` and `evppi`. An `Uncertain` of one
        name is one input in all the strategies.

    Raises:
        DataError: If there are fewer than two strategies, the comparator is not one of them, QALYs
            are asked of one with no utilities, or they differ in horizon, discounting or unit of
            time.

    >>> import jaxcost as jc
    >>> def value(rate, cost):
    ...     model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
    ...     return model.present_value(horizon=200, state_costs={"alive": cost})
    >>> strategies = {"old": value(0.5, 100), "new": value(0.25, 300)}
    >>> compare_present_values(strategies, comparator="old").icers()["icer"].round(1).item()
    500.0

    Sirbu (2004), chapter 4.
    """
    found = list(strategies.values()) if isinstance(strategies, Mapping) else []
    if len(found) < 2 or not all(isinstance(x, PresentValue) for x in found):
        raise DataError("strategies must be a dictionary of two or more results of present_value.")
    names, each = list(map(show, strategies)), list(map(strategy_of, found))
    if (position := find_label(comparator, names)) is None:
        raise DataError(
            f"The comparator {comparator!r} is not among the strategies, {some(names)}."
        )
    weighted = all(x.basis.effect == "qaly" for x in each)
    effect = arguments.choice(
        "effect", effect or ("qaly" if weighted else "life"), ("qaly", "life")
    )
    if effect == "qaly" and not weighted:
        raise DataError("effect='qaly' needs utilities in every present value.")
    unit = "years" if effect == "life" and each[0].basis.time_unit else None
    basis, *others = (replace(x.basis, effect=effect, effect_unit=unit) for x in each)
    if any(other != basis for other in others):
        raise DataError(
            "The present values must have the same horizon, discount rates and unit of time."
        )
    valuations = [x.valuation for x in each]
    sums = [x.sums[[0, 1 + (effect == "qaly")]] for x in valuations]
    lines = [f"{name}: {_outline(x.lines)}" for name, x in zip(names, valuations, strict=True)]
    estimates, _, joined = valued(valuations, sums, each[0].like)
    later = _extrapolated(names, each, estimates.values, effect, position)
    lines += dict.fromkeys(x for own in valuations for x in own.lines if x.startswith("The fits"))
    lines += later.lines
    applied = asdict(basis) | dict.fromkeys(("intervals", "totals", "cluster", "censoring"))
    applied["strategies"] = {name: x.settings for name, x in zip(names, found, strict=True)}
    errors = max((x.errors for x in valuations), key=lambda x: (x != NO_ERROR, len(x)))
    one_fit = all(
        _same_people(valuations[0].source.population, x.source.population) for x in valuations
    )
    told = _of_strategies(names, [x.told for x in each], one_fit)
    told = told._replace(errors=errors, findings=later.findings)
    return decide(
        StrategyComparison,
        estimates,
        tuple(dict.fromkeys(sum((x.warnings for x in each), ()) + joined)),
        Method(basis, applied, (*lines, *basis.lines()), errors, told=told, noun="strategy"),
        pd.DataFrame({"group": names}),
        position,
        wtp_values(wtp),
        unit,
    )
