"""Columns of yes and no, and of event and censoring."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.columns import Flags, Labels, column, find_label, labels, rows, show, some
from jaxcost.tables.options import listed

ALIVE = ("alive", "living", "survived", "censored")
DEAD = ("dead", "died", "death", "deceased", "expired")
NO = ("no", "n", "false", "f", "unchecked", "nein", "nee", "nej", "non")
YES = ("yes", "y", "true", "t", "checked", "ja", "oui", "si", "sí")
EVENT_CODES = (
    (("0",), ("1",)),
    (NO, YES),
    (ALIVE, DEAD),
    (("censored", "no event"), ("event",)),
)
"""The spellings of no event and of an event. A column keeps to one of these pairs."""
_OPPOSITES = [{no, yes} for noes, yeses in EVENT_CODES for no in noes for yes in yeses]
_OPPOSITES += [{"true", "0"}, {"false", "1"}]


def is_plain(codes: Collection[str]) -> bool:
    """Whether these codes, in lower case, say by themselves which is the event."""
    return any(set(codes) <= {*noes, *yeses} for noes, yeses in EVENT_CODES)


def spellings(found: Labels) -> list[str]:
    """Each label in lower case."""
    return [text.casefold() for text in found.text()]


def flags(frame: pd.DataFrame, name: str) -> Flags:
    """A column of 0/1, true/false or yes/no."""
    found = _codes(frame, name)
    spelled = spellings(found)
    if (strange := ~np.isin(spelled, ("0", "1", *NO, *YES))).any():
        where = rows(frame, strange[found.codes], frame[name])
        raise DataError(
            f"column {name!r} must be 0/1, true/false or yes/no, but is not in {where}."
        )
    return np.isin(spelled, ("1", *YES))[found.codes]


def events(
    frame: pd.DataFrame, name: str, event_value: object = None, *, has_option: bool = True
) -> Flags:
    """The column as True for an event and False for censoring.

    `has_option` says whether the user could name the code of an event for this column.
    """
    found = _codes(frame, name)
    spelled = spellings(found)
    if event_value is not None:
        return np.isin(spelled, named_codes(found, name, event_value))[found.codes]
    if not is_plain(spelled):
        sizes = np.bincount(found.codes, minlength=len(spelled))
        pairs = (np.isin(spelled, noes + yeses) for noes, yeses in EVENT_CODES)
        strange = ~max(pairs, key=lambda known: sizes @ known)
        remedy = "Name the code of an event with event_value=."
        raise DataError(
            f"column {name!r} has other codes than 0/1, true/false, yes/no or dead/alive in "
            f"{rows(frame, strange[found.codes], frame[name])}. "
            f"{remedy if has_option else 'Recode it to 1 (event) and 0.'}"
        )
    return np.isin(spelled, [yes for _, yeses in EVENT_CODES for yes in yeses])[found.codes]


def asked_codes(event_value: object, codes: Collection[str]) -> list[str]:
    """The one or several codes in `event_value`, in lower case. Commas in text divide them."""
    given = event_value.tolist() if isinstance(event_value, np.ndarray) else event_value
    asked = [show(value).strip().casefold() for value in listed(given)]
    if len(asked) == 1 and asked[0] not in codes:
        return [part.strip() for part in asked[0].split(",")]
    return asked


def named_codes(found: Labels, name: str, event_value: object) -> list[str]:
    """The column's codes, in lower case, that `event_value` names."""
    codes = list(dict.fromkeys(spellings(found)))
    asked = asked_codes(event_value, codes)
    places = [find_label(value, codes) for value in asked]
    # A column of ones alone is no reason to doubt that its events would be zeros.
    unseen = len(codes) == len(asked) == 1 and {*codes, *asked} in _OPPOSITES
    if not asked or (None in places and not unseen):
        absent = asked[places.index(None)] if len(asked) > 1 else event_value
        raise DataError(
            f"event_value={absent!r} does not occur in column {name!r}, which holds "
            f"{some(found.text())}. If there is no event at all, code the column as 0."
        )
    return [codes[at] for at in places if at is not None]


def _codes(frame: pd.DataFrame, name: str) -> Labels:
    """The column as labels. Where only events are marked, dropping the rest would keep the dead."""
    series = column(frame, name)
    if (blank := series.isna().to_numpy()).any() and series.nunique() == 1:
        raise DataError(
            f"column {name!r} has missing values in {rows(frame, blank)}, and "
            f"{show(series[~blank].iloc[0])} in all others. If an empty cell means the opposite, "
            "write that in: without those rows, everyone would have the same outcome."
        )
    return labels(frame, name)
