"""What an analysis, or one part of it, says of itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxcost.omissions import LeftOut
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section

ANY_CURRENCY = "¤"
"""Stands for the currency, which only the call of `report` gives."""


class Counted(NamedTuple):
    """The size of a sample."""

    size: int
    noun: str = "patient"
    """Or "row", where the table does not say whose each row is."""
    by_arm: tuple[tuple[str, int], ...] = ()
    more: str = ""
    """A sentence on what was seen of them, such as the number of events."""
    purpose: str = "The analysis"
    """What used them, where several samples are joined."""
    kind: str = "arm"
    """What `by_arm` divides them into."""


class Told(NamedTuple):
    """What one part of an analysis says of itself. Any of it may be empty."""

    lines: Sequence[str] = ()
    """For the head of the summary."""
    sections: Sequence[Section] = ()
    """For the summary and the report, after the estimates."""
    methods: Sequence[str] = ()
    """Sentences for the report."""
    references: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    left_out: Sequence[LeftOut] = ()
    """By the analysis. What was left out on reading comes with the warnings."""
    subgroup: str = ""
    """The condition that those analysed meet, for the title, as in "age is 65 or more"."""
    findings: Sequence[str] = ()
    """Sentences that follow the main ones. Money in them may have `ANY_CURRENCY` as its sign."""
    covers: Sequence[str] = ()
    """What the report's checklist may point to: the keys in `checklist.py`."""
    counted: Sequence[Counted] = ()
    """Those who were analysed. It is empty for a model whose hazards are all given."""
    errors: str = ""
    """The kind of standard errors without a bootstrap, as in "robust errors"."""
    resampled: str = ""
    """What a bootstrap draws, as in "patients within arms"."""
    scale: str = ""
    """On which normal intervals are found, if it is not the estimate's own."""
    warnings: Sequence[str] = ()
    """Those of a further analysis, which a result that includes it takes on."""


NOTHING = Told()


def joined(*parts: Told) -> Told:
    """What the parts say, in their order. The last to speak of the errors is believed."""
    found: dict[str, Any] = {}
    for name, own in zip(Told._fields, zip(Told(), *parts, strict=True), strict=True):
        if name == "subgroup":
            found[name] = " and ".join(dict.fromkeys(filter(None, own)))
        elif isinstance(own[0], str):
            found[name] = next(filter(None, reversed(own)), "")
        else:
            found[name] = tuple(x for part in own for x in part)
    return Told(**found)


def paragraph(told: Told) -> Told:
    """The same, with its methods in a paragraph of their own."""
    return told._replace(methods=[*(f"\n\n{x}" for x in told.methods[:1]), *told.methods[1:]])


def drawn(cluster: str | None, otherwise: str = "patients") -> str:
    """What a bootstrap draws."""
    return f"whole clusters of {cluster}" if cluster else otherwise
