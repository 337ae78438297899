"""Signs that a column's codes do not mean what they are taken to: its name, and its labels."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables import event_codes
from jaxcost.tables.columns import labels, show, some

_OF_CENSORING = re.compile(
    r"\w*cnsr\w*|cens|(?:is|os|pfs)?censor(?:ed|ing)?(?:flag|fl|ind)?|ltfu|censur(?:e|é|a|ado)|zensiert"
    r"|(?:is)?alive|living|surviv(?:e|ed|es|ing|or)|vivant|vivo|lebt|lebend|eventfree|noevent"
)
_OF_DEATH = re.compile(r"dead|deaths?|died|deceased|expired|fatal")
_OF_AN_EVENT = re.compile(r"event|fail(?:ed|ure)|relapsed?|recurre(?:d|nce)|progress(?:ed|ion)")
_NEGATIONS = {"no", "not", "non", "un", "without", "free"}


def _words(text: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def speaks_of_death(text: Any) -> bool:
    """Whether a name, such as "other death", is that of a way to die."""
    words = _words(text)
    return any(map(_OF_DEATH.fullmatch, words)) and not _NEGATIONS & set(words)


def _says_event(text: Any) -> bool | None:
    """Whether words tell of an event or of none. None if they tell of neither, or of both."""
    words = _words(text)
    event = any(_OF_DEATH.fullmatch(x) or _OF_AN_EVENT.fullmatch(x) for x in words)
    if event == any(map(_OF_CENSORING.fullmatch, words)):
        return None
    return event != bool(_NEGATIONS & set(words))


def _named_for_censoring(name: Any) -> bool:
    words = _words(name)
    if words == ["survival"] or _says_event(name) is False:
        return True
    # "death_cnsr" and "event_censored" are flags of censoring; "dead_or_alive" could be either.
    last = words[-1] if words and not _NEGATIONS & set(words) else ""
    return last.startswith(("cnsr", "cens")) and _OF_CENSORING.fullmatch(last) is not None


def event_doubts(
    frame: pd.DataFrame,
    name: Any,
    event_value: object,
    value_labels: Mapping[Any, str],
    has_option: bool,
) -> list[str]:
    """Messages about a column of events that may be read the wrong way round, or too narrowly."""
    if event_value is not None and has_option:
        return _other_codes(frame, name, event_value)
    said = {code: _says_event(value_labels.get(code, "")) for code in (0, 1)}
    against = said[0] is True or said[1] is False
    confirmed = said[0] is False or said[1] is True
    if not (against or (_named_for_censoring(name) and not confirmed)):
        return []
    codes = {show(code).strip().casefold() for code in frame[name].dropna().unique()}
    if not (codes <= {"0", "1"} or codes <= {*event_codes.NO, *event_codes.YES}):
        return []
    no, yes = "0", "1"
    if not codes <= {no, yes}:
        no = repr(min(codes & set(event_codes.NO), default="no"))
        yes = repr(min(codes & set(event_codes.YES), default="yes"))
    sign = "is named as if it marked those with no event"
    if against:
        shown = [f"{code} = {value_labels[code]!r}" for code in (0, 1) if code in value_labels]
        sign = f"has the labels {' and '.join(shown)}"
    remedy = (
        f"If the event is {no}, say event_value={no}; if not, event_value={yes} confirms it."
        if has_option
        else "If that is the wrong way round, recode the column; if not, rename it."
    )
    return [f"column {name!r} {sign}, but {yes} is taken as the event. {remedy}"]


def _other_codes(frame: pd.DataFrame, name: Any, event_value: object) -> list[str]:
    """Several codes beside the event's may be other events, or stand for "unknown"."""
    try:
        found = labels(frame, name)
        named = event_codes.named_codes(found, name, event_value)
    except DataError:
        return []  # Reading the column says so.
    others = sorted(set(event_codes.spellings(found)) - set(named))
    cdisc = "cnsr" in str(name).casefold() and named == ["0"]  # Each reason has its own code.
    if len(others) < 2 or cdisc or all(_says_event(x) is False for x in others):
        return []
    return [
        f"In column {name!r}, the codes {some(others)} are all taken as no event, and only "
        f"{some(named)} as one. If others are events too, list them all in event_value=. A "
        "competing event that is taken as censoring makes risks and costs too high."
    ]
