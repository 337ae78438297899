"""What a result says of its uncertain inputs."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxcost.analyses.results.told import NOTHING, Told
from jaxcost.analyses.results.wording import listed
from jaxcost.inference.inputs.uncertain import Amount, Multiple, Uncertain, unguarded
from jaxcost.report.summary import Section
from jaxcost.tables.columns import count

NO_ERROR = "a known law has no error"


def amount_in_words(amount: Any) -> str:
    """A number for a sentence. One that is uncertain says so, and names what it rests on."""
    if isinstance(amount, Multiple):
        return f"{amount_in_words(amount.factor)} times a function of time"
    if not isinstance(amount, Amount):
        return f"{float(amount):,.10g}"
    names = listed(f"“{name}”" for name in dict.fromkeys(x.name for x in amount.inputs()))
    how = "the input" if isinstance(unguarded(amount), Uncertain) else "from"
    return f"{amount.value:,.6g} ({how} {names})"


def with_inputs(errors: str, given: Sequence[Uncertain]) -> str:
    """Where a summary's errors come from, if there may be uncertain inputs too."""
    if not (varying := sum(bool(x.se) for x in given)):
        return errors
    inputs = count(varying, "uncertain input")
    return f"delta-method errors from {inputs}" if errors == NO_ERROR else f"{errors}, and {inputs}"


def of_inputs(given: Sequence[Uncertain], level: float) -> Told:
    """The table of inputs, and how they were treated."""
    if not given:
        return NOTHING
    tails = [(1 - level) / 2, (1 + level) / 2]
    rows = [(x.name, x.value, x.se, x.law if x.se else "fixed", *x.quantiles(tails)) for x in given]
    table = pd.DataFrame(rows, columns=["input", "value", "se", "law", "lower", "upper"])
    said = (
        "The uncertain inputs came from outside the data. They were taken to be independent of "
        "each other and of the patients, and an input used in several places had one value in all."
    )
    lines = [f"The limits hold {100 * level:g}% of each law."]
    return Told(
        sections=[Section("Uncertain inputs", table, lines)], methods=[said], covers=["inputs"]
    )
