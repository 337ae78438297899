"""Who was analysed, and who was left out and why."""

from collections.abc import Sequence

import pandas as pd

from jaxcost.analyses.results.told import Counted
from jaxcost.analyses.results.wording import MOST_QUOTED, listed, named
from jaxcost.omissions import LeftOut
from jaxcost.report.summary import Section
from jaxcost.tables.columns import count


def _split(by_arm: Sequence[tuple[str, int]], kind: str = "arm") -> str:
    if len(by_arm) > MOST_QUOTED:
        return f" in {len(by_arm):,} {kind}s"
    each = listed(f"{size:,} in {named(arm, kind)}" for arm, size in by_arm)
    return f" ({each})" if len(by_arm) > 1 else ""


def _reason(left: LeftOut) -> str:
    who = count(left.subjects, "patient") + _split(left.by_arm)
    if not left.subjects:
        return f"We left out {count(left.rows, 'row')} because {left.why}."
    if left.rows > left.subjects:
        return (
            f"We left out {count(left.rows, 'row')} because {left.why}, and that removed "
            f"{who} altogether."
        )
    return f"We left out {who} because {left.why}."


def _lost(left: LeftOut, noun: str) -> int:
    return left.rows if noun == "row" else left.subjects


def sentences(counted: Sequence[Counted], left_out: Sequence[LeftOut]) -> list[str]:
    """The sample's size, from the user's table to the analysis."""
    if not counted:
        return []
    first, said = counted[0], []
    lost = sum(_lost(x, first.noun) for x in left_out)
    if len(counted) == 1:
        everyone = count(first.size + lost, first.noun)
        whole = f"Of {everyone} in the data, none was left out."
        said.append(f"The data held {everyone}." if lost else whole)
    said += [
        _reason(x).replace("We", "We then" if at else "We", 1) for at, x in enumerate(left_out)
    ]
    for own in counted:
        size = count(own.size, own.noun) if lost or counted[1:] else f"all {own.size:,}"
        said.append(f"{own.purpose} used {size}{_split(own.by_arm, own.kind)}.")
        said += [own.more] if own.more else []
    return said


def section(counted: Sequence[Counted], left_out: Sequence[LeftOut]) -> Section | None:
    """Those sentences, with a table of the steps if anybody was left out."""
    if not counted:
        return None
    own, said = counted[0], sentences(counted, left_out)
    steps = [x for x in left_out if _lost(x, own.noun)]
    if len(counted) > 1 or not steps:
        return Section("Who was analysed", None, said)
    lost = [_lost(x, own.noun) for x in steps]
    table = pd.DataFrame(
        {
            "": ["In the data", *(f"Left out because {x.why}" for x in steps), "Analysed"],
            f"{own.noun}s": [own.size + sum(lost), *lost, own.size],
        }
    )
    arms = [dict(x.by_arm) for x in steps]
    for arm, size in own.by_arm if 1 < len(own.by_arm) <= MOST_QUOTED and any(arms) else ():
        each: list[int | str] = [x.get(arm, 0) if x else "" for x in arms]
        start = size + sum(x.get(arm, 0) for x in arms) if all(arms) else ""
        table.insert(table.shape[1], f"in {named(arm)}", [start, *each, size], True)
    return Section("Who was analysed", table, said)
