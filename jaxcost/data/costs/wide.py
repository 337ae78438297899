"""Turning one column per period into dated records."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.checks.running_totals import running_doubts
from jaxcost.tables.columns import Floats, rows, some


class WideRecords(NamedTuple):
    """The records of a wide table. They keep its index, so that messages name its rows."""

    records: pd.DataFrame
    roles: dict[str, Any]
    """The column of `records` for each argument of `CostData`."""
    columns: list[str]
    """The wide table's columns that were used."""
    last_end: float
    doubts: list[str]


def period_records(
    frame: pd.DataFrame,
    id: str,
    time: str,
    cost: str | Sequence[str],
    qaly: str | Sequence[str] | None,
    periods: float | Sequence[float],
) -> WideRecords:
    """One record per subject and period entered, and per later period that holds an amount."""
    names = {"cost": _period_columns(frame, cost)}
    if qaly is not None:
        names["qaly"] = _period_columns(frame, qaly)
        if len(names["qaly"]) != len(names["cost"]):
            raise DataError(
                f"There are {len(names['cost'])} cost columns and {len(names['qaly'])} QALY "
                "columns. Give one of each per period."
            )
    ends = _period_ends(periods, len(names["cost"]))
    begins = np.append(0, ends[:-1])
    follow_up = columns.times(frame, time)
    entered = ~reaches(begins, follow_up[:, None])
    entered[:, 0] = True

    amounts = {}
    for role, listed in names.items():
        values = np.column_stack([columns.numbers(frame, name, missing=True) for name in listed])
        for name, gap in zip(listed, (np.isnan(values) & entered).T, strict=True):
            if gap.any():
                raise DataError(
                    f"column {name!r} has missing values in {rows(frame, gap)}, where the subject "
                    "was still followed. Fill them in, with 0 if nothing accrued."
                )
        amounts[role] = np.nan_to_num(values)

    row, period = np.nonzero(entered | np.any([x != 0 for x in amounts.values()], axis=0))
    stop = np.where(entered[row, period], np.minimum(ends[period], follow_up[row]), ends[period])
    parts = {"start": begins[period], "stop": stop}
    parts |= {role: values[row, period] for role, values in amounts.items()}
    roles = {role: f"{role} of {id}" for role in parts}  # Names that cannot clash with the id's.
    records = frame[[id]].iloc[row].assign(**{roles[role]: x for role, x in parts.items()})
    used = [name for listed in names.values() for name in listed]
    doubts = [
        message
        for role, listed in names.items()
        for message in running_doubts(f"{listed[0]} … {listed[-1]}", row, parts[role], ends[period])
    ]
    return WideRecords(records, roles, used, float(ends[-1]), doubts)


def _period_columns(frame: pd.DataFrame, given: str | Sequence[str]) -> list[str]:
    if not isinstance(given, str):
        if np.ndim(given) != 1 or len(given) == 0 or len(set(given)) < len(given):
            raise DataError("List one column per period, and none of them twice.")
        return list(given)
    pattern = rf"{re.escape(given)}[._ ]?([0-9]+)"
    exact = any(re.fullmatch(pattern, str(name)) for name in frame.columns)
    case = re.NOFLAG if exact else re.IGNORECASE
    matches = (re.fullmatch(pattern, str(name), case) for name in frame.columns)
    numbered = sorted((int(match[1]), match[0]) for match in matches if match)
    if not numbered or [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
        found = some([name for _, name in numbered], most=20) or "none"
        raise DataError(
            f"The prefix {given!r} must lead to columns numbered 1, 2, 3, … without a gap; found "
            f"{found}. Otherwise list the columns in order."
        )
    return [name for _, name in numbered]


def _period_ends(periods: float | Sequence[float], size: int) -> Floats:
    if np.ndim(periods) == 0:
        return arguments.positive("periods", periods) * np.arange(1.0, size + 1)
    ends = arguments.non_negative_values("periods", periods)
    if len(ends) == size + 1 and ends[0] == 0:
        ends = ends[1:]
    if len(ends) != size or (np.diff(ends) <= 0).any():
        raise DataError(
            f"periods must be one length, or the {size} increasing times at which they end."
        )
    return ends
