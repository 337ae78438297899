"""What the report of a comparison of arms holds, whichever analysis made it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from jaxcost.analyses.decisions import acceptability, description
from jaxcost.analyses.decisions.findings import Teller
from jaxcost.analyses.results.wording import percent
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats
from jaxcost.report.page import Contents, Figure
from jaxcost.report.summary import Section

Sweep = Callable[[Floats], Any]
"""Gives the result with other values of willingness to pay."""


def _samples(estimates: Estimates) -> str:
    drawn = estimates.resampled is not None and not estimates.resampled.refitted
    return "probabilistic draws" if drawn else "bootstrap samples"


def _figures(result: Any, estimates: Estimates, teller: Teller) -> Iterator[Figure]:
    draw, certain = partial(result.plot, currency=teller.currency), not estimates.se().any()
    comparator, several = teller.name(result.comparator), len(result.arms) > 2
    if several:
        caption = (
            "Mean costs and effects. The line joins the options that can be the best choice, and "
            "the slope of each step is its ICER."
        )
        yield Figure("The cost-effectiveness frontier", caption, partial(draw, kind="frontier"))
    caption = (
        f"{'Each' if several else 'The'} large dot is an estimated difference from {comparator}"
    )
    caption += "." if certain else ", and its ellipse shows the uncertainty."
    caption += f" The small dots are {_samples(estimates)}." if estimates.resampled else ""
    if result.settings["wtp"]:
        caption += f" A point below a grey line is better value than {comparator} at that price."
    yield Figure("The cost-effectiveness plane", caption, partial(draw, kind="plane"))
    if not certain:
        caption = (
            "Each curve is the probability that one option is the best, by what health is worth. "
            "The thick frontier follows the one with the highest estimated net benefit."
        )
        frontier = partial(draw, kind="acceptability_frontier")
        yield Figure("Acceptability, and its frontier", caption, frontier)


def _frontier_table(result: Any, teller: Teller, grid: Floats, sweep: Sweep) -> Section:
    """At the analysis's own values, and at enough others to show every arm that can be best."""
    arms = result.frontier()
    edges = np.concatenate([[0], arms["icer"].dropna(), [grid[-1]]])
    shown = np.union1d(grid[::20], result.settings["wtp"])
    for low, high in pairwise(edges):
        if low < high and not ((low <= shown) & (shown <= high)).any():
            shown = np.union1d(shown, [(low + high) / 2])
    table = sweep(shown).acceptability_frontier()
    table = table.drop(columns="per")
    table["probability"] = table["probability"].map(percent)
    if (table["most_likely"] == table["group"]).all():
        table = table.drop(columns="most_likely")
    names = {
        "wtp": f"willingness to pay per {teller.basis.per}",
        "group": "best choice",
        "probability": "probability that it is best",
        "most_likely": "most likely to be best",
    }
    return Section("Acceptability frontier", table.rename(columns=names), teller.switches(arms))


def contents_of(
    result: Any,
    estimates: Estimates,
    teller: Teller,
    sections: list[Section],
    grid: Floats,
    sweep: Sweep,
) -> Contents:
    """The findings, figures and methods of a `CostEffectiveness`, whose `sections` these are."""
    arms, comparator, wtp = result.arms, result.comparator, result.settings["wtp"]
    certain, several = not estimates.se().any(), len(arms) > 2
    said = teller.decision(arms, comparator, estimates)
    said += teller.choices(result.acceptability_frontier(), certain) if wtp else []
    law = f"the {_samples(estimates)}" if estimates.resampled else "the normal approximation"
    law = "Student's t distribution" if estimates.interval == "t" else law
    return Contents(
        sections if certain else [*sections, _frontier_table(result, teller, grid, sweep)],
        list(_figures(result, estimates, teller)),
        said,
        description.of_decision(several, None if certain else law, bool(wtp)),
        [] if certain else [description.FIELLER, acceptability.REFERENCE],
        subtitle=f"An economic evaluation of {description.against(arms, comparator, teller.noun)}",
    )
