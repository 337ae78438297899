"""An arm's costs or QALYs as records with a smooth rate of discount, as the kernels take them."""

from dataclasses import replace

import numpy as np

from jaxcost.data.costs.arms import Arm
from jaxcost.data.costs.settings import CostSettings, discount_of
from jaxcost.kernels.costs.accrual import Records
from jaxcost.tables.columns import Floats


def amounts_of(
    arm: Arm, settings: CostSettings, outcome: str, times: Floats | None = None
) -> tuple[Records, float]:
    """The records of the "cost" or the "effect", and the rate at which to discount them.

    Those of a trial's visits are exact at `times`, or else at the settings' intervals and horizon.
    """
    if arm.panel is None:
        records = arm.cost if outcome == "cost" else arm.qaly
        assert records is not None
        return discount_of(settings, outcome).applied(records, settings.horizon)
    ends = (settings.intervals or [settings.horizon]) if times is None else times
    cuts = np.unique([0.0, *ends]) if arm.panel.schedule else np.zeros(1)
    so_far = []
    for cut in cuts:
        cells = arm.panel.cells(replace(settings, horizon=float(cut)))
        assert not cells.lacking.any(), "cost_settings refuses holes"
        totals = cells.totals()
        so_far.append(totals[:, :-1].sum(axis=1) if outcome == "cost" else totals[:, -1])
    start, stop = (np.minimum(x[:, None], arm.time) for x in (np.append(0, cuts[:-1]), cuts))
    subject = np.tile(np.arange(len(arm.time), dtype=np.int32), len(cuts))
    amount = np.diff(so_far, axis=0, prepend=0)
    return Records(subject, start.ravel(), stop.ravel(), amount.ravel()), 0.0
