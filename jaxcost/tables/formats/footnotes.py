"""Telling a footnote from a cell of data."""

import re

_NOTE = re.compile(
    r"""(?:(?:data\ )?sources?|(?:foot)?notes?|exported|generated|abbreviations?|legend|quelle)\b
    | n\.?b\b[.:]*\ | \([0-9]+\ rows?\b | ``` | \*\ | [*†‡§¶\#©¹²³⁰-⁹ᵃᵇᶜᵈ]+\ ?\S+\ +\S
    | (?:[(\[]?[0-9a-z][)\]]|[0-9a-z]\.)\ \S+\ \S""",
    re.IGNORECASE | re.VERBOSE,
)
_MARK = re.compile(r"[*†‡§¶¹²³⁰-⁹]+|(?:sources?|(?:foot)?notes?|exported|generated)\b.*:", re.I)
_WORD = re.compile(r"[^\W\d_]{2,}")


def is_remark(text: str, apart: bool = False) -> bool:
    """Whether a text is a footnote and no id: it begins as one does, or is a sentence.

    Fewer words will do for one that stands `apart`, below an empty row.
    """
    words = sum(bool(_WORD.search(part)) for part in text.split())
    return bool(_NOTE.match(text.strip())) or words >= (2 if apart else 4)


def is_mark(text: str) -> bool:
    """Whether a text only introduces a footnote, as * and "Source:" do."""
    return _MARK.fullmatch(text) is not None
