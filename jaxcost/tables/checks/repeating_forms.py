"""Tables that give a subject's own values once, and their records on other rows, as REDCap does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Flags, count, folded, rows, some
from jaxcost.tables.options import Roles

NO_RECORD = "jaxcost: the row holds no record"
"""The name of a column that marks the rows of forms which the analysis does not read."""

_INSTANCE = ("redcap_repeat_instance", "repeat instance")
_INSTRUMENT = ("redcap_repeat_instrument", "repeat instrument")
_FORM = (*_INSTRUMENT, "redcap_event_name", "event name")


def own_columns(names: Sequence[Any]) -> list[Any]:
    """REDCap's columns among these, and those before them, of which one is the subject's."""
    own = [at for at, name in enumerate(names) if folded(name) in (*_INSTANCE, *_FORM)]
    return [*names[: min(own, default=0)], *(names[at] for at in own), NO_RECORD]


def _record_id(frame: pd.DataFrame, roles: Roles) -> Any:
    """The column of the subject, if there is one. REDCap writes it first, before its own.

    Another may have been put there since, but only the id names each row of a form once.
    """
    if roles.id is not None:
        return roles.id
    own = [name for name in frame.columns if folded(name) in (*_INSTANCE, *_FORM)]
    before = frame.columns[: frame.columns.get_loc(own[0])] if own else []
    fitting = [name for name in before if not frame.duplicated([name, *own]).any()]
    return min(fitting, key=lambda name: frame[name].nunique(), default=None)


def _forms(frame: pd.DataFrame, names: list[Any]) -> Any:
    """A number for each row's form. A repeating instrument is one form in all its events."""
    form = frame.groupby(names, dropna=False).ngroup().to_numpy()
    for name in (name for name in names if folded(name) in _INSTRUMENT):
        instrument = pd.factorize(frame[name].mask(frame[name].isin([""])))[0]
        form = np.where(instrument < 0, form, form.max() + 1 + instrument)
    return form


def spread_forms(frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[str]]:
    """The table with each subject's own values on all their rows, and any note.

    Rows that belong to other forms than the one which `roles` reads are marked in `NO_RECORD`.
    """
    if roles.holes:
        return frame, []
    wanted = [name for name in roles.names() if name != roles.id]
    if NO_RECORD in frame.columns or any(name not in frame.columns for name in roles.names()):
        return frame, []
    numbers = [name for name in wanted if name in roles.numbers]
    instance = [name for name in frame.columns if folded(name) in _INSTANCE]
    forms = [name for name in frame.columns if folded(name) in _FORM]
    redcap = bool(instance) or "redcap_event_name" in map(folded, forms)
    if not numbers or not (redcap or (roles.records and frame[numbers[0]].hasnans)):
        return frame, []
    if (id := _record_id(frame, roles)) is None:
        return frame, []
    subject = pd.factorize(frame[id])[0]
    if (subject < 0).any():
        return frame, []
    notes = []
    if redcap:
        head = frame[instance].isna().all(axis=1).to_numpy()
        form = _forms(frame, forms) if forms else 1 * head
    else:
        head = frame[numbers[0]].notna().to_numpy()
        form = 1 * head
        if (np.bincount(subject, head) != 1).any():
            return frame, []
        notes.append(
            f"column {numbers[0]!r} is filled on only one row of each subject. That row's "
            "follow-up, event, arm and covariates are taken to hold for the subject's other rows."
        )

    def absent(name: Any) -> Flags:
        """The rows of forms that never have a value in this column."""
        return np.bincount(form, frame[name].notna())[form] == 0

    amounts = [name for name in wanted if name in roles.amounts]
    read = amounts if roles.records else [*amounts, numbers[0], *filter(None, roles.events)]
    unread = np.all([absent(name) for name in read], axis=0)
    # Without REDCap's word for it, only a row with no part of a record is taken to hold none.
    if unread.all() or (
        not redcap and frame.loc[unread, list(roles.records)].notna().any(axis=None)
    ):
        return frame, []
    dates = [name for name in roles.records if name not in amounts]
    dated = head & frame[dates].notna().any(axis=1).to_numpy()
    notes += [
        f"column {name!r} is empty in {rows(frame, blank)}, which have a date, and for everyone "
        "at that REDCap event. It counts as zero there. If it was not collected, fill it in or "
        "choose an earlier horizon."
        for name in amounts
        if (blank := dated & absent(name)).any()
    ]
    changed = {
        name: frame[name].mask(absent(name), 0)
        for name in amounts
        if frame[name].dtype.kind in "iuf"
    }
    skip = {id, *instance, *forms, *amounts, *roles.records}
    for name in (name for name in frame.columns if name not in skip):
        # A value that the form itself lacks stays missing: it may differ from row to row.
        gaps = frame[name].isna().to_numpy() if roles.records else absent(name)
        if gaps.any() and (spread := _of_subjects(frame[name], subject, head)) is not None:
            changed[name] = frame[name].where(~gaps, spread.array)
    return replaced(frame, changed | {NO_RECORD: unread}), notes


def _of_subjects(series: pd.Series, subject: Any, head: Flags) -> pd.Series | None:
    """Each row's subject's one value. None if there are several, or some on repeating forms."""
    given = np.flatnonzero(series.notna())
    source = np.arange(len(series))
    at = np.full(subject.max() + 1, -1)
    at[subject[given]] = given
    spread = series.iloc[np.where(at[subject] < 0, source, at[subject])]
    same = spread.iloc[given].astype(str).to_numpy() == series.iloc[given].astype(str).to_numpy()
    return spread if head[given].all() and same.all() else None


def without_other_forms(frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[str]]:
    """The table less the rows marked in `NO_RECORD`, and a note of them.

    A long table of costs keeps them, because they stand for the subjects who have no record.
    """
    if NO_RECORD not in frame.columns or roles.records:
        return frame, []
    unread, frame = frame[NO_RECORD].to_numpy(), frame.drop(columns=NO_RECORD)
    if not unread.any():
        return frame, []
    note = f"Left out {count(int(unread.sum()), 'row')} of REDCap forms that lack these columns."
    ids = frame[_record_id(frame, roles)]
    if len(lost := ids[~ids.isin(ids[~unread])].unique()):
        note += f" No row is left for id {some(lost)}."
    if roles.id is None and roles.events and len(again := ids[~unread][ids[~unread].duplicated()]):
        note += (
            f" Several rows are left for id {some(again.unique())}, and each is counted. If they "
            "are one follow-up, choose its last event with where= in jc.Reader."
        )
    return frame[~unread], [note]
