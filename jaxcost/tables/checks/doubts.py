"""What every table is checked for once it is read: signs that a column means something else."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.tables.checks.event_meaning import event_doubts
from jaxcost.tables.checks.placeholders import placeholder_doubts
from jaxcost.tables.checks.repeats import pasted_doubts
from jaxcost.tables.columns import lookalikes, merge_as_numbers, plain_spellings, show
from jaxcost.tables.options import Roles
from jaxcost.tables.unread import Unread

_DIGITS_ALIKE = bytes.maketrans(b"123456789", b"000000000")
_SITE = re.compile(r"(?:study)?[_ ]?(?:site|cent(?:re|er)|country)[_ ]?(?:id|no|code|name)?", re.I)


def doubts(
    frame: pd.DataFrame,
    roles: Roles,
    value_labels: Mapping[Any, Mapping[Any, str]],
    unread: Unread | None = None,
) -> list[str]:
    """The warnings about a table. The usual reading may be right in each case, so it stands."""
    found: list[str] = []
    if len(frame) == 0:
        return found
    for name in (name for name in roles.names() if name in frame.columns):
        if name in roles.events:
            labels, has_option = value_labels.get(name, {}), name not in roles.plain_events
            found += event_doubts(frame, name, roles.event_value, labels, has_option)
        if name == roles.id and frame[name].dtype.kind not in "iufb":
            found += _id_doubts(frame, roles)
    for name in filter(roles.is_amount, frame.columns):
        if name not in roles.unchecked:
            amount = name in roles.amounts or name not in roles.numbers
            found += placeholder_doubts(frame, name, amount)
    return found + pasted_doubts(frame, roles, unread)


def is_site(name: Any) -> bool:
    """Whether a column is named as one of sites, which may tell subjects apart."""
    return _SITE.fullmatch(str(name)) is not None


def _of_one_pattern(texts: list[str]) -> bool:
    """Whether ids differ only in their digits, as P001 and P002 do. That is quick to see."""
    patterns = "\0".join(texts).encode(errors="replace").translate(_DIGITS_ALIKE).split(b"\0")
    return len(set(patterns)) == 1


def _are_counts(texts: list[str]) -> bool:
    """Whether ids are plain whole numbers, of which no two look alike."""
    digits = "".join(texts)
    return (
        digits.isascii() and digits.isdigit() and not re.search("\n0[0-9]", "\n".join(["", *texts]))
    )


def _id_doubts(frame: pd.DataFrame, roles: Roles) -> list[str]:
    """A message about ids that look alike, unless the table shows them to be two subjects.

    It does if their site or follow-up differs, or if each has a history from the same start.
    """
    if roles.parts and not (roles.events or roles.states):
        return []  # These ids must be found among the subjects'.
    ids = np.asarray(frame[roles.id].dropna().unique(), object)
    texts = ids.tolist() if pd.api.types.infer_dtype(ids) == "string" else list(map(show, ids))
    if _are_counts(texts) or _of_one_pattern(texts):
        return []
    plain = plain_spellings(texts)
    if len(set(plain)) == len(plain) or len(plain) != len(ids) or merge_as_numbers(ids):
        return []
    keys = pd.Series(plain, pd.Index(ids, dtype=object))
    keys = keys[keys.duplicated(keep=False)]
    rows = frame[frame[roles.id].isin(keys.index)]

    def agree(names: Iterable[Any]) -> pd.Series:
        """Whether an id has the same least values in these columns as one that looks like it."""
        own = [keys]
        for series in (rows[name] for name in names if name in rows.columns):
            values = series if series.dtype.kind in "iufM" else series.astype(str)
            least = values.groupby(rows[roles.id].astype(object), sort=False).min()
            own.append(least.reindex(keys.index))
        return pd.concat(own, axis=1, ignore_index=True).duplicated(keep=False)

    times = list(roles.times)
    if roles.parts and not roles.records:  # The times are the start, the stop and any origin.
        same = ~agree(times[:1]) & agree(times[2:])
    else:
        same = agree(x for x in (*times, *roles.events, *roles.labels) if x not in roles.records)
    same &= agree(x for x in frame.columns if x != roles.id and is_site(x))
    return lookalikes(roles.id, keys.index[same])
