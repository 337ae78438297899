"""Where a report answers each item of CHEERS 2022, and what its authors must add.

The numbers are the statement's, and the words are ours.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from jaxcost.analyses.results.wording import opening
from jaxcost.report.summary import Section

REFERENCE = (
    "Husereau D, Drummond M, Augustovski F, et al. (2022). CHEERS 2022. "
    "European Journal of Health Economics 23:1309."
)


class Item(NamedTuple):
    """One thing that a paper must report."""

    topic: str
    needs: str
    """What the authors supply if the page has none of it."""
    found: Mapping[str, str] = {}
    """Where the page has it, by what the analysis covers."""
    remains: str = ""
    """What they supply even then."""


_ITEMS = (
    Item(
        "Title",
        "A title that calls the study an economic evaluation and names what it compares",
        {"evaluation": "the heading and the line below it"},
        "The treatments' full names",
    ),
    Item(
        "Abstract",
        "A structured abstract",
        {"findings": "Findings has the results"},
        "A structured abstract, with the context and the methods",
    ),
    Item("Background", "The question, and the decision that rests on it"),
    Item("Analysis plan", "Whether there was a plan, and where to read it"),
    Item(
        "Population",
        "Whom the study is about",
        {"sample": "“Who was analysed”", "characteristics": "“Characteristics of the patients”"},
        "Who was eligible, any characteristics not shown, and anyone removed before the data "
        "were read",
    ),
    Item("Setting", "Where and in what health system the study took place"),
    Item(
        "Comparators",
        "What is compared, and why",
        {"arms": "Methods names them"},
        "What each consists of, and why it was chosen",
    ),
    Item("Perspective", "Whose costs and health count, and why"),
    Item(
        "Horizon",
        "The period that is covered, and why",
        {"horizon": "Methods"},
        "Why it is long enough",
    ),
    Item(
        "Discounting",
        "The rates, and why",
        {"discount": "Methods"},
        "The reason for this choice",
    ),
    Item(
        "Choice of outcomes",
        "The measures of benefit and harm",
        {"effect": "Methods"},
        "Why this outcome, and any harms",
    ),
    Item(
        "Measuring outcomes",
        "How and when outcomes were recorded",
        {"visits": "Methods has the visits"},
        "The questionnaire, and who answered it",
    ),
    Item(
        "Valuing outcomes",
        "Whose preferences gave any utilities, and by what method",
        {"utilities": "Methods has the utilities"},
        "Whose preferences they are, and by what method",
    ),
    Item(
        "Resources and costs",
        "Which resources were counted, and how they were priced",
        {"prices": "Methods has the pricing", "categories": "the table of costs by category"},
        "How use was recorded, and the sources of the prices",
    ),
    Item(
        "Currency and price year",
        "The currency, the year of the prices, and any conversion",
        {"currency": "Findings has the currency", "price_year": "Methods has the price year"},
        "Whichever of currency and price year is not shown, the dates of resource use, and any "
        "exchange rate",
    ),
    Item(
        "Decision model",
        "Any decision model that the paper uses. This analysis has none",
        {"model": "Methods"},
        "Why this structure, and where to get the model",
    ),
    Item(
        "Analysis and assumptions",
        "The statistical methods",
        {
            "methods": "Methods",
            "missing": "it says how missing values were handled",
            "adjustment": "it says what was adjusted for",
        },
        "Why the assumptions are plausible, and any checks of them",
    ),
    Item(
        "Subgroups",
        "Any analysis of how results vary between patients. This page has none",
        {"subgroup": "the heading names the subgroup", "subgroups": "the table of subgroups"},
        "Whether the subgroups were chosen in advance",
    ),
    Item("Equity", "How gains and costs fall on different people, if that was studied"),
    Item(
        "Methods for uncertainty",
        "How uncertainty was assessed. The inputs here are taken as certain",
        {
            "uncertainty": "Methods has sampling uncertainty",
            "inputs": "it has the uncertain inputs",
            "sensitivity": "it has the sensitivity analysis",
        },
        "Any other uncertainty, as in the inputs and assumptions that were held fixed",
    ),
    Item("Public involvement", "How patients and others helped to design the study"),
    Item(
        "Inputs",
        "The values and sources of all inputs",
        {
            "methods": "the settings at the foot of the page",
            "model": "Methods has the model's inputs",
            "inputs": "the table of uncertain inputs",
        },
        "The sources and ranges of inputs from outside the data",
    ),
    Item("Main results", "The mean costs and outcomes", {"findings": "Findings, and the tables"}),
    Item(
        "Effect of uncertainty",
        "How uncertainty affects the results",
        {
            "uncertainty": "the intervals in the tables",
            "acceptability": "the plane, and the acceptability frontier",
            "sensitivity": "the sensitivity analysis",
        },
        "The effect of choices that were not varied here, such as the horizon or discount rate",
    ),
    Item("Effect of involvement", "What changed because patients and others took part"),
    Item(
        "Discussion",
        "What the findings mean, their limits, and how far they carry over",
        {"warnings": "Warnings has some limits"},
        "What the findings mean, their other limits, and how far they carry over",
    ),
    Item("Funding", "Who paid, and what part they had in the study"),
    Item("Conflicts of interest", "Each author's declaration"),
)


def section(covers: Collection[str]) -> Section:
    """The checklist of a report that `covers` these things."""
    rows = []
    for number, item in enumerate(_ITEMS, start=1):
        where = "; ".join(text for key, text in item.found.items() if key in covers)
        rest = (item.remains or "Nothing more") if where else item.needs
        rows.append((f"{number}. {item.topic}", opening(where) or "—", rest))
    said = [
        "CHEERS 2022 lists 28 things that a report of an economic evaluation should state. Data "
        "can answer only some of them, and the authors must supply the rest."
    ]
    if "evaluation" not in covers:
        said.append("This analysis is only one part of such an evaluation.")
    table = pd.DataFrame(rows, columns=["Item", "On this page", "For the authors to supply"])
    return Section("CHEERS 2022 checklist", table, said)
