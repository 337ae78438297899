"""Doing one thing to every scenario, so that each error and warning says which it is of."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from jaxcost.analyses.costs.scenarios.options import place
from jaxcost.analyses.results.wording import listed
from jaxcost.errors import DataWarning, naming, warn

T = TypeVar("T")


def by_scenario(notes: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Each distinct warning, and the same after the names of the scenarios that gave it."""
    found = {}
    for text in dict.fromkeys(x for own in notes.values() for x in own):
        names = [f"“{name}”" for name, own in notes.items() if text in own]
        found[text] = (
            f"In {'every scenario' if len(names) == len(notes) else listed(names)}: {text}"
        )
    return found


def for_each(names: Sequence[str], work: Callable[[str], T]) -> dict[str, T]:
    """The work's results by name. A warning that several give is issued once."""
    found, notes = {}, {}
    for name in names:
        with naming(place(name)), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found[name] = work(name)
        notes[name] = [str(x.message) for x in caught if x.category is DataWarning]
        for other in (x for x in caught if x.category is not DataWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    for text in by_scenario(notes).values():
        warn(text)
    return found
