"""Who and what an analysis left out, so that its report can count them."""

from collections.abc import Iterable
from typing import NamedTuple


class LeftOut(NamedTuple):
    """Some subjects or rows that are in the user's table and not in the analysis."""

    why: str
    """It follows "were left out because", as in "a cost or a utility was missing"."""
    subjects: int = 0
    """Those who are left out wholly."""
    by_arm: tuple[tuple[str, int], ...] = ()
    """How many of them each arm had, if that is known."""
    rows: int = 0
    """Of the table, if rows were dropped. Their subjects may have others, and stay."""
    condition: str = ""
    """What those who were kept meet, if that makes them a subgroup."""


class Omission(str):
    """A note that something was left out on reading.

    It travels with the warnings, which every analysis already hands on to its result. A `quiet`
    one records what the user asked for in so many words, and is not shown as a warning.
    """

    left_out: LeftOut
    quiet: bool


def omission(text: str, left_out: LeftOut, *, quiet: bool = False) -> Omission:
    """The text, with its counts."""
    note = Omission(text)
    note.left_out, note.quiet = left_out, quiet
    return note


def spoken(notes: Iterable[str]) -> tuple[str, ...]:
    """The notes that are warnings."""
    return tuple(x for x in notes if not (isinstance(x, Omission) and x.quiet))


def omitted(notes: Iterable[str]) -> list[LeftOut]:
    """What the notes say was left out."""
    return [x.left_out for x in dict.fromkeys(notes) if isinstance(x, Omission)]
