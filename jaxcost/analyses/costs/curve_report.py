"""What the report of cost-effectiveness over time holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from jaxcost.analyses.decisions.description import FIELLER, against
from jaxcost.analyses.decisions.findings import Teller
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import duration
from jaxcost.inference.estimates import Estimates
from jaxcost.report.page import Contents, Figure
from jaxcost.report.summary import Section

_MOST_TIMES = 3


def told_of(compared: bool) -> Told:
    """How the curves and their bands were made."""
    said = [
        "The analysis was repeated with each earlier time as its horizon.",
        "Intervals in the tables hold at one time each. Bands in the figures hold at all times at "
        "once, and came from 1,000 Gaussian multipliers of the influence function (seed 0).",
    ]
    if not compared:
        return Told(methods=said)
    said.append("The confidence sets of cost-effectiveness ratios are by Fieller's method.")
    return Told(methods=said, references=[FIELLER], covers=["evaluation"])


def _at_time(curve: Any, time: float, estimates: Estimates, teller: Teller) -> Iterator[str]:
    arms, comparator = curve.arms, curve.comparator
    teller = replace(teller, basis=replace(teller.basis, horizon=time))
    if len(arms) > 1:
        yield from teller.decision(arms, comparator, estimates)
    else:
        table = curve.tidy()
        yield from teller.costs(table[table["time"] == time][:1], arms, comparator)


def _when(curve: Any, teller: Teller) -> Iterator[str]:
    """From when each arm is better value than the comparator."""
    table, unit = curve.cost_effective_from(), teller.basis.time_unit
    others = np.repeat([x for x in curve.arms if x != curve.comparator], len(curve.settings["wtp"]))
    for arm, row in zip(others, table.itertuples(), strict=True):
        start = f"If one {teller.gained} is worth {teller.amount(row.wtp)}, {teller.name(arm)} is"
        value = f"better value than {teller.name(curve.comparator)}"
        first, sure = (
            "the start" if x == 0 else f"about {duration(float(f'{x:.3g}'), unit)}"
            for x in (row.time, row.simultaneous)
        )
        if not isfinite(row.time):
            yield f"{start} not estimated to be {value} by the horizon."
        elif isfinite(row.simultaneous):
            yield f"{start} estimated to be {value} from {first} on, and clearly so from {sure}."
        else:
            yield f"{start} estimated to be {value} from {first} on, though that is not certain."


def contents_of(
    curve: Any, each: Sequence[tuple[float, Estimates]], teller: Teller, sections: list[Section]
) -> Contents:
    """The findings and figures of a `CostEffectivenessCurve`, with its estimates at `each` time."""
    arms, wtp = len(curve.arms), curve.settings["wtp"]
    quoted = each[-1:] if arms > 2 else each if len(each) <= _MOST_TIMES else [each[0], each[-1]]
    said = [x for time, estimates in quoted for x in _at_time(curve, time, estimates, teller)]
    draw, band = (
        partial(curve.plot, currency=teller.currency),
        "Each band holds at all times at once.",
    )
    figures = [
        Figure("Cost over time", f"Mean cost up to each time. {band}", partial(draw, kind="cost"))
    ]
    if arms == 1:
        return Contents(sections, figures, said)
    comparator = teller.name(curve.comparator)
    if all(map(isfinite, curve.start.values())):
        caption = f"The ICER against {comparator}, with each time as the horizon. {band}"
        figures.append(Figure("The ratio over time", caption, partial(draw, kind="icer")))
    if wtp:
        said += _when(curve, teller)
        caption = f"Above zero, an arm is better value than {comparator}. {band}"
        figures.append(Figure("Net benefit over time", caption, partial(draw, kind="net_benefit")))
    subtitle = f"An economic evaluation of {against(curve.arms, curve.comparator, teller.noun)}"
    return Contents(sections, figures, said, subtitle=subtitle)
