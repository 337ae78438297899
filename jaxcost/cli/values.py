"""From the text of a flag to the lists and dictionaries that the library takes."""

import math
import re
from collections.abc import Sequence
from typing import Any

from jaxcost.errors import DataError

_EQUALS = re.compile(r"=(?![^()\[\]]*[)\]])")
"""One in brackets belongs to a column's name, as in "EQ-5D (1=full health)"."""


class FlagError(DataError):
    """One that speaks of flags already, and is shown as it is."""


def flag_of(name: str) -> str:
    """An option as it is typed."""
    return f"--{name.replace('_', '-')}"


def _refusal(flag: str, text: str, example: str) -> FlagError:
    return FlagError(f"Cannot read {flag} {text!r}. Write it as in {flag} {example}.")


def _number(text: str) -> float | None:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _numbers(text: str) -> list[float] | None:
    found = [_number(part) for part in text.split(",")]
    return None if None in found else [x for x in found if x is not None]


def schedule(text: str | None) -> list[float] | dict[str, float] | None:
    """Times, or times by the visits' names."""
    if text is None or (times := _numbers(text)) is not None:
        return None if text is None else times
    found: dict[str, float] = {}
    for part in text.split(","):
        name, _, time = (x.strip() for x in part.rpartition("="))
        if not name or name in found or (value := _number(time)) is None:
            raise _refusal("--schedule", text, "0,6,12 or 'baseline=0,month 6=6'")
        found[name] = value
    return found


def asked(texts: Sequence[str]) -> dict[str, list[float]] | None:
    """By question, the times at which it was asked."""
    found: dict[str, list[float]] = {}
    for text in texts:
        name, _, times = (x.strip() for x in text.rpartition("="))
        if not name or (own := _numbers(times)) is None:
            raise _refusal("--asked", text, "cost=0,6,12")
        found.setdefault(name, []).extend(own)
    return found or None


def columns(flag: str, texts: Sequence[str], *, by_time: bool = False, alone: bool = True) -> Any:
    """One column if it may stand `alone`, a list of them, or a dictionary by name.

    In a wide table a name may be a visit, which is a number `by_time`; or a name and then a visit.
    """
    parts = [[x.strip() for x in _EQUALS.split(text)] for text in texts]
    if all(len(x) == 1 for x in parts):
        return texts[0] if len(texts) == 1 and alone else list(texts) or None
    found: dict[Any, Any] = {}
    for text, own in zip(texts, parts, strict=True):
        if not all(own) or len(own) > 3:
            raise _refusal(flag, text, "COLUMN or NAME=COLUMN")
        *keys, column = own if len(own) > 1 else own * 2
        time = _number(keys[-1]) if by_time else None
        key, holder = keys[-1] if time is None else time, found
        if len(keys) == 2:
            holder = found.setdefault(keys[0], {})
        earlier = holder.get(key) if isinstance(holder, dict) else {}
        if isinstance(earlier, dict) or (earlier and (time is not None or len(keys) == 2)):
            raise FlagError(f"{flag} {text!r} names what another {flag} has named already.")
        holder[key] = (
            [*([earlier] if isinstance(earlier, str) else earlier), column] if earlier else column
        )
    return found


def departures(flag: str, texts: Sequence[str]) -> dict[str, Any] | None:
    """Shifts or scales: by outcome, and perhaps by arm."""
    found: dict[str, Any] = {}
    for text in texts:
        where, _, amount = text.rpartition("=")
        outcome, _, arm = (x.strip() for x in where.partition(":"))
        if not outcome or (value := _number(amount)) is None:
            example = "utility{}=-0.05" if flag == "--shift" else "cost{}=1.1"
            raise _refusal(flag, text, f"{example.format('')}, or {example.format(':ARM')}")
        earlier = found.get(outcome, {})
        if not isinstance(earlier, dict) or arm in earlier or (earlier and not arm):
            raise FlagError(f"{flag} {text!r} changes values that another {flag} changes too.")
        found[outcome] = earlier | {arm: value} if arm else value
    return found or None


def tipping_point(text: str) -> dict[str, Any]:
    """The arguments of `tipping_point`, from OUTCOME[:shift|scale][=V1,V2,…]."""
    what, listed, values = text.partition("=")
    outcome, _, by = (x.strip() for x in what.partition(":"))
    tried = _numbers(values) if listed else None
    if (listed and tried is None) or by not in ("", "shift", "scale"):
        raise _refusal("--tipping-point", text, "utility, cost=1.5,2,3 or utility:scale=0.9,0.5")
    return {"outcome": outcome, "by": by or None, "values": tried}


def split(text: str) -> tuple[str, list[float] | None]:
    """A column, and any cuts after a colon."""
    column, _, rest = text.rpartition(":")
    cuts = _numbers(rest) if column else None
    return (text, None) if cuts is None else (column.strip(), cuts)


def index(text: str) -> dict[str, float] | None:
    """Levels by year, or None if the text is a file's name."""
    pairs = [part.partition("=") for part in text.split(",")]
    found = {year.strip(): x for year, _, level in pairs if (x := _number(level)) is not None}
    if all(_number(level) is None for _, _, level in pairs):
        return None
    if len(found) < len(pairs):
        raise _refusal("--index", text, "2021=100,2022=104.2, with each year once")
    return found
