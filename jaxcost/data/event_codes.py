"""Columns of yes and no, and of event and censoring."""

import numpy as np
import pandas as pd

from jaxcost.data.columns import Flags, find_label, labels, rows, show, some
from jaxcost.errors import DataError

EVENT_CODES = (("0", "1"), ("false", "true"), ("no", "yes"), ("alive", "dead"))


def flags(frame: pd.DataFrame, name: str) -> Flags:
    """A column of 0/1, true/false or yes/no."""
    found = labels(frame, name)
    spelled = np.array([text.casefold() for text in found.text()])
    noes, yeses = zip(*EVENT_CODES[:3], strict=True)
    if (strange := ~np.isin(spelled, noes + yeses)).any():
        where = rows(frame, strange[found.codes], frame[name])
        raise DataError(
            f"column {name!r} must be 0/1, true/false or yes/no, but is not in {where}."
        )
    return np.isin(spelled, yeses)[found.codes]


def events(frame: pd.DataFrame, name: str, event_value: object = None) -> Flags:
    """The column as True for an event and False for censoring."""
    found = labels(frame, name)
    spelled = np.array([text.casefold() for text in found.text()])
    codes = list(dict.fromkeys(spelled.tolist()))
    if event_value is None:
        known = max(EVENT_CODES, key=lambda pair: np.isin(spelled, pair)[found.codes].sum())
        strange = ~np.isin(spelled, known)
        if not strange.any():
            return (spelled == known[1])[found.codes]
        where = rows(frame, strange[found.codes], frame[name])
        problem = f"has other codes than 0/1, true/false, yes/no or dead/alive in {where}"
    elif len(codes) > 2:
        rarest = found.codes == np.bincount(found.codes).argmin()
        problem = (
            f"has more than two codes ({some(codes)}), as in {rows(frame, rarest, frame[name])}"
        )
    else:
        at = find_label(show(event_value).casefold(), codes)
        if at is None:
            raise DataError(
                f"event_value={event_value!r} does not occur in column {name!r}, which holds "
                f"{some(found.text())}. If there is no event at all, code the column as 0."
            )
        return (spelled == codes[at])[found.codes]
    remedy = "Name the code of an event with event_value=." if len(codes) <= 2 else ""
    raise DataError(f"column {name!r} {problem}. {remedy or 'Recode it to 1 (event) and 0.'}")
