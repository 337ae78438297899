"""What is in a table more often than it should be: its header, its rows, or a subject's total."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.errors import DataError
from jaxcost.tables.blocks import by_blocks
from jaxcost.tables.columns import Floats, Indices, count, folded, rows, show
from jaxcost.tables.options import Roles
from jaxcost.tables.unread import Unread

_SAMPLE = 100_000
"""Of a larger table, about this many rows are compared."""
_LONG_RUN = 5
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Keys = NDArray[np.uint64]


def without_repeated_headers(
    frame: pd.DataFrame, roles: Roles, unread: Unread | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table less the rows that repeat its column names, as joined files do; and a note."""
    if frame.shape[1] < 2 or any(dtype.kind not in "OUT" for dtype in frame.dtypes):
        return frame, []
    # The second column, because a byte-order mark may cling to the first.
    named = frame.iloc[:, 1].astype("string").str.strip() == str(frame.columns[1]).strip()
    found, names = np.zeros(len(frame), bool), list(map(folded, frame.columns))
    for at in np.flatnonzero(named.fillna(False).to_numpy(bool))[:_SAMPLE]:
        if unread:
            unread.want_all()
        cells = [folded(cell).removeprefix("\ufeff").strip('"') for cell in frame.iloc[at]]
        changed = [(new, old) for new, old in zip(cells, names, strict=True) if new != old]
        found[at] = 2 * len(changed) < len(names)
        for new, old in changed if found[at] else ():
            if roles.uses(old) or (new in names and not roles.names()):
                raise DataError(
                    f"Row {show(frame.index[at])} is a second header, with {new!r} where the first "
                    f"has {old!r}. Put the joined tables' columns in one order, under one header."
                )
    if not found.any():
        return frame, []
    note = f"The column names are repeated in {rows(frame, found)}, and are left out there."
    return frame[~found].infer_objects(), [note]


def _mixed(keys: Keys, values: NDArray[Any]) -> Keys:
    """Mix a column into the rows' keys, in place."""
    wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64, copy=False)
    keys ^= wide.view(np.uint64)
    keys *= _MIXER
    keys ^= keys >> np.uint64(32)
    return np.multiply(keys, _MIXER, out=keys)


def _comparable(series: pd.Series) -> NDArray[Any]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufb":
        return series.to_numpy()
    try:
        return pd.factorize(series)[0]
    except (TypeError, NotImplementedError):  # Lists and the like.
        return pd.factorize(series.map(str))[0]


def _sample(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Some rows, chosen by their values in these columns, so that copies are chosen together."""
    if (one_in := len(frame) // _SAMPLE) < 2:
        return frame
    arrays = [_comparable(frame[name]) for name in names]

    def chosen(block: slice) -> NDArray[np.bool_]:
        keys = np.ones(block.stop - block.start, np.uint64)
        for values in arrays:
            keys = _mixed(keys, values[block])
        return keys < np.uint64(2**64 // one_in)

    return frame.iloc[np.flatnonzero(by_blocks(chosen, len(frame), bool))[: 10 * _SAMPLE]]


def _counts_rows(series: pd.Series) -> bool:
    if series.dtype.kind not in "iu":
        return False
    if isinstance(series.dtype, np.dtype):
        return bool((np.diff(series.to_numpy()[:1000].astype(np.int64)) == 1).all())
    return bool((series.iloc[:1000].diff()[1:] == 1).all())


def _row_kinds(frame: pd.DataFrame, names: list[Any]) -> Indices | None:
    """A number for each distinct row, in order of appearance; None if no two rows are alike."""
    keys = np.ones(len(frame), np.uint64)
    for done, name in enumerate(names, 1):
        keys = _mixed(keys, _comparable(frame[name]))
        if (done % 8 == 0 or done == len(names)) and len(pd.unique(keys)) == len(keys):
            return None
    return pd.factorize(keys)[0]


def _told_apart(kind: Indices, labels: pd.Index, unread: Unread, head: pd.Index) -> Indices | None:
    """The kinds of row, once those that are alike so far are compared in the unread columns.

    A column that counts the rows of `head` does not tell rows apart.
    """
    doubtful = np.ones(len(kind), bool)
    keys, done = _mixed(np.ones(len(kind), np.uint64), kind), 0
    while len(alike := np.flatnonzero(doubtful & pd.Index(keys).duplicated(keep=False))):
        if not done and (spelled := unread.spellings(labels[alike])) is not None:
            doubtful[alike] = pd.Series(spelled).groupby(kind[alike]).transform("nunique") > 1
            alike = alike[doubtful[alike]]
        if not (len(alike) and len(names := unread.batch(done, len(alike)))):
            break
        own, first = keys[alike], unread.cleaned(names, head) if len(head) else {}
        for name, series in unread.cleaned(names, labels[alike]).items():
            if name not in first or not _counts_rows(first[name]):
                own = _mixed(own, _comparable(series))
        keys[alike], done = own, done + len(names)
    kind, distinct = pd.factorize(keys)
    return kind if len(distinct) < len(kind) else None


def _copied_run(source: Indices) -> Indices:
    """The longest run of rows that repeats an earlier run. `source` is each row's first like."""
    copy = source < np.arange(len(source))
    begins = copy & ~np.append(False, copy[:-1] & (np.diff(source) == 1))
    run = np.where(copy, np.cumsum(begins), 0)
    longest = np.flatnonzero(run == np.bincount(run[copy]).argmax())
    # Rows that were alike within the original break that run, so follow it on at its distance.
    distance = longest[0] - source[longest[0]]
    differs = np.append(np.ones(distance, bool), source[distance:] != source[:-distance])
    stretch = np.cumsum(differs)
    return np.flatnonzero((stretch == stretch[longest[0]]) & ~differs)


def _repeats_are_usual(frame: pd.DataFrame, roles: Roles, copies: Indices) -> bool:
    """Whether a subject's rows are often alike by nature: tariffs with no date, or a coarse one."""
    amounts = [name for name in roles.amounts if name in frame.columns]
    if not (roles.parts and amounts) or 2 * frame[amounts[0]].nunique() > len(copies):
        return False
    dated = any(name in roles.records or not roles.records for name in roles.times)
    return not dated or bool(((copies > 2) & (copies % 2 == 1)).mean() > 0.02)


def pasted_doubts(frame: pd.DataFrame, roles: Roles, unread: Unread | None = None) -> list[str]:
    """A message if rows are repeated in a way that chance does not explain.

    Single rows are often alike, as two deaths on one day or two equal prescriptions are. What
    tells is a run of rows that comes again in order, or whole subjects or tables that are double.
    """
    named = [name for name in roles.names() if name in frame.columns]
    id = roles.id if roles.id in named else None
    others = [name for name in frame.columns if name not in named]
    if id is not None:  # An export may have numbered the rows after they were doubled.
        others = [name for name in others if not _counts_rows(frame[name])]
    by = [id] if id is not None else [name for name in named if name in roles.numbers]
    head, frame = frame.index[: 0 if id is None else 1000], _sample(frame, by)
    kind = _row_kinds(frame, named + others) if by else None
    if kind is not None and unread:
        kind = _told_apart(kind, frame.index, unread, head)
    if kind is None:
        return []
    _, first, copies = np.unique(kind, return_index=True, return_counts=True)
    usual = id is not None and _repeats_are_usual(frame, roles, copies)
    heads = np.flatnonzero((np.diff(kind, prepend=-1) != 0) | (not usual))
    if len(heads) == len(first):
        return []
    run = heads[_copied_run(np.searchsorted(heads, first[kind[heads]]))]
    length, doubled = len(np.unique(kind[run])), copies > 1
    if id is None:
        chance = ((copies / len(kind)) ** 2).sum() ** length * len(kind)
        in_order = length >= _LONG_RUN and chance < 1e-3
        whole = len(copies) >= 10 and not (copies % 2).any() and np.median(copies) == 2
    else:
        subject = pd.factorize(frame[id], use_na_sentinel=False)[0]
        several = len(np.unique(subject[run])) > 1
        in_order = (length >= _LONG_RUN and (several or not usual)) or (
            several and 4 * len(run) >= len(kind)
        )
        own = subject[first]
        twice = (np.bincount(own, ~doubled) == 0) & (np.bincount(own) >= 3)
        whole = bool(doubled.all() and own.max() > 0 and not usual)
        if not (whole or usual):
            doubled = twice[own]
            whole = doubled.sum() >= _LONG_RUN
    if not (in_order or whole):
        return []
    later = first[kind] < np.arange(len(kind))
    again = run if in_order else np.flatnonzero(doubled[kind] & later)
    copy, original = (show(frame.index[at]) for at in (again[0], first[kind[again[0]]]))
    return [
        f"The table, or a part of it, seems to have been pasted twice: row {copy} is identical to "
        f"row {original}, and at least {count(len(again), 'row')} repeat others so. All are "
        "counted. If they are copies, remove them."
    ]


def first_subjects(subject: Indices) -> Indices | slice:
    """All rows; or of a large table, all those of enough subjects to judge it by."""
    if len(subject) <= 2 * _SAMPLE:
        return slice(None)
    return np.flatnonzero(subject <= int(subject.max() * (_SAMPLE / len(subject))))


def total_doubts(name: Any, subject: Indices, amount: Floats, what: str) -> list[str]:
    """A message if amounts that will be added up are the same on all of each subject's rows.

    A tariff is so too, but it takes few values, and totals differ from subject to subject.
    """
    known = ~np.isnan(amount)
    subject, amount = subject[known], amount[known]
    sizes = np.bincount(subject)
    least, most = np.full(len(sizes), np.inf), np.full(len(sizes), -np.inf)
    np.minimum.at(least, subject, amount)
    np.maximum.at(most, subject, amount)
    compared = (sizes > 1) & ((least != 0) | (most != 0))
    level, size = np.flatnonzero(compared & (least == most)), int(compared.sum())
    tariffs = 30 if what == "cost" else 10  # QALYs are rounded to fewer values.
    if len(level) < 0.95 * size or len(np.unique(least[level])) < np.clip(size / 2, 2, tariffs):
        return []
    return [
        f"column {name!r} has the same value on every row of a subject, in "
        f"{count(len(level), 'subject')} of {size:,} that were compared: one has "
        f"{show(least[level[0]])} on {sizes[level[0]]:,} rows. Each row is counted. If "
        f"that is the subject's total {what}, keep it on one row and write 0 on the others, or "
        "divide it among them. Equal instalments need no change."
    ]
