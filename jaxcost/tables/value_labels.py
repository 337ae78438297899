"""When the value labels of a Stata or SPSS file stand in for their codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import folded, show
from jaxcost.tables.event_codes import asked_codes, is_plain
from jaxcost.tables.options import Roles

Labels = Mapping[Any, str]

_NO_EVENT = ("false", "no", "alive", "censored", "living")
_EVENT = ("true", "yes", "dead", "died", "death")


def as_labels(series: pd.Series, labels: Labels) -> pd.Series:
    """The column as its labels, in the order of their codes. A code without one stands as it is."""
    codes, values = pd.factorize(series, sort=True)
    names = [labels.get(value, "").strip() or show(value) for value in values]
    if len(set(names)) < len(names):
        raise DataError(
            f"column {series.name!r} has one label for several codes. Label them apart, or read "
            "the codes with value_labels=False in jc.Reader."
        )
    return pd.Series(pd.Categorical.from_codes(codes, names), series.index)


def arm_aliases(arms: tuple[str, ...], labels: Labels) -> tuple[str, ...]:
    """The arms' value labels, if they tell the arms apart."""
    spelled = {show(code): text.strip() for code, text in labels.items()}
    names = tuple(spelled.get(arm) or arm for arm in arms)
    return names if len(set(names)) == len(names) else arms


def _label_events(series: pd.Series, labels: Labels, event_value: object) -> bool:
    """Whether an event column goes by its labels."""
    seen = {code: folded(labels.get(code, code)) for code in series.dropna().unique()}
    if event_value is not None:
        asked = set(map(folded, asked_codes(event_value, seen.values())))
        return asked.isdisjoint(map(folded, seen)) and asked <= set(seen.values())
    if set(seen) <= {0, 1}:
        if seen.get(0) in _EVENT or seen.get(1) in _NO_EVENT:
            raise DataError(
                f"column {series.name!r} has labels against the usual codes: "
                f"{', '.join(f'{show(code)} is {name!r}' for code, name in seen.items())}. "
                "Name the code of an event with event_value=."
            )
        return False
    return is_plain(seen.values()) and not set(seen.values()) <= {"0", "1"}


def apply_labels(
    frame: pd.DataFrame, labels: Mapping[Any, Labels], roles: Roles, wanted: bool | None
) -> pd.DataFrame:
    """Replace codes by labels in the columns that go by them."""
    if wanted is False or not labels:
        return frame
    events = [name for name in roles.events if name in frame.columns]
    states = [name for name in roles.states if name in frame.columns]
    chosen = {
        name: labels[name]
        for name in events
        if name in labels and _label_events(frame[name], labels[name], roles.event_value)
    }
    # The columns of states are read together, though often only one of them is labelled.
    shared = {code: text for name in states for code, text in labels.get(name, {}).items()}
    by_code = set(map(show, roles.spoken)) - set(shared.values())
    if shared and (wanted or not by_code):
        chosen |= {name: labels.get(name, shared) for name in states}
    if wanted:
        kept = (roles.id, *events, *roles.numbers)
        chosen |= {name: own for name, own in labels.items() if name not in kept}
    return replaced(frame, {name: as_labels(frame[name], own) for name, own in chosen.items()})
