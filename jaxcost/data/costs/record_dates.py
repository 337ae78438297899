"""The dates of cost records: spans that run backwards, and records after follow-up has ended."""

import numpy as np
import pandas as pd

from jaxcost.errors import DataError, warn
from jaxcost.kernels.costs.accrual import Records, truncate
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.omissions import LeftOut, omission
from jaxcost.tables import columns
from jaxcost.tables.blocks import by_blocks, map_blocks
from jaxcost.tables.columns import Floats, count, rows, show, some

LATE_RECORDS = ("exclude", "move", "error")


def read_spans(frame: pd.DataFrame, start: str | None, stop: str | None) -> tuple[Floats, Floats]:
    """When each record begins and ends."""
    times = [columns.times(frame, name) for name in (start, stop) if name is not None]
    begins, ends = times[0], times[-1]
    backwards = by_blocks(lambda b: ~reaches(ends[b], begins[b]), len(ends), bool)
    if backwards.any():
        at = backwards.argmax()
        raise DataError(
            f"column {stop!r} is before column {start!r} in {rows(frame, backwards)}: the first "
            f"runs from {show(begins[at])} to {show(ends[at])}. Correct or swap the times."
        )
    # A record that is a lump but for rounding becomes one.
    map_blocks(lambda b: np.putmask(begins[b], reaches(begins[b], ends[b]), ends[b]), len(ends))
    return begins, ends


def report_late(late: list[Records], end: Floats, ids: pd.Index, where: str, action: str) -> str:
    """Warn of the records that end after follow-up does, or refuse them."""
    beyond = [
        f"{name} of {part.amount.sum() - truncate(part, end).amount.sum():,.2f}"
        for name, part in zip(("costs", "QALYs"), late, strict=False)
    ]
    subject = late[0].subject
    found = (
        f"Follow-up ends before {count(len(subject), 'record')} ({where}; id "
        f"{some(ids[np.unique(subject)])}), with {' and '.join(beyond)} after its end."
    )
    if action == "error":
        raise DataError(f"{found} Correct the times, or set late_records to 'exclude' or 'move'.")
    if action == "move":
        return warn(f"{found} They are moved inside follow-up and counted.")
    said = warn(
        f"{found} That part is not counted. Check those times; late_records='move' would count it."
    )
    wholly = int((late[0].start >= end[subject]).sum())
    left = LeftOut("the cost was dated after follow-up had ended", rows=wholly)
    return omission(said, left) if wholly else said
