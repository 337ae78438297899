"""What one unit of each answer adds to a subject's discounted total, up to a horizon.

`when` is [subject, visit], and rises along each row. `death` is infinite for those who live.
`last` is the position of the first visit that is scheduled at or after the horizon. A subject who
is alive at the horizon needs no later one, even if that visit came early.
"""

import numpy as np

from jaxcost.data.discounting import Discount
from jaxcost.tables.columns import Flags, Floats


def _over(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0)


def utility_shares(
    when: Floats, alive: Flags, death: Floats, horizon: float, last: int, discount: Discount
) -> Floats:
    """[subject, visit] In the data's unit of time: the area under straight lines.

    The line falls to zero at death. After an early last visit it is level.
    """
    shares, dies = np.zeros(when.shape), death <= horizon
    for at in range(when.shape[1]):
        start = when[:, at]
        counts = alive[:, at] & ((at <= last) | dies) & (start < horizon)
        joined, level = np.zeros(len(when), bool), (at >= last) & ~dies
        end = np.where(level, horizon, death)
        if at + 1 < when.shape[1]:
            joined = counts & alive[:, at + 1] & ~level
            end = np.where(joined, when[:, at + 1], end)
        end = np.where(counts, end, start)
        stop = np.where(counts, np.minimum(end, horizon), start)
        later = np.where(level, 0, _over(discount.moment(start, stop), end - start))
        shares[:, at] += discount.length(start, stop) - later
        if joined.any():
            shares[:, at + 1] += later * joined
    return shares


def cost_shares(
    when: Floats, death: Floats, horizon: float, last: int, discount: Discount
) -> Floats:
    """[subject, visit] For the visits after baseline. A cost accrues evenly since the one before.

    It stops at death. After an early last visit it goes on at the same rate.
    """
    shares, dies = np.zeros(when.shape), death <= horizon
    for at in range(when.shape[1]):
        start = when[:, at - 1] if at else np.zeros(len(when))
        counts = ((at <= last) | dies) & (start <= np.minimum(death, horizon))
        end = np.maximum(np.minimum(when[:, at], death), start)
        final = (at == when.shape[1] - 1) | ((at == last) & ~dies)
        stop = np.minimum(np.where(final, death, end), horizon).clip(min=start)
        spread = _over(discount.length(start, stop), end - start)
        shares[:, at] = counts * np.where(end > start, spread, discount.at(start))
    return shares
