"""Preparing an arm's padded arrays on the host, in time and memory linear in its records."""

from collections.abc import Iterator

import numpy as np

from jaxcost.data import stata
from jaxcost.data.columns import Floats
from jaxcost.data.cost_settings import METHODS, CostSettings, life_scale
from jaxcost.data.costs import Arm
from jaxcost.data.time import merge_close, rate_per_unit
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels import accrual
from jaxcost.kernels.accrual import History, Records, Spans
from jaxcost.kernels.arithmetic import group_sum
from jaxcost.kernels.costs import CostSample, Outcome, Partition
from jaxcost.kernels.survival import FollowUp, follow_up, locate, reaches

_BLOCK = 2**17
"""Records handled at a time: temporaries then stay in the cache."""
_LARGEST_TABLE = 2**22
_TABLE_CELLS_PER_RECORD = 64
"""About how much faster a matrix product reads a cell than a scatter reads a record."""


def prepare_arm(arm: Arm, settings: CostSettings) -> CostSample:
    """The arm's cost and effect. Padding subjects follow the real ones, and need weight zero."""
    slots = bucket(len(arm.time))
    time, event = pad(arm.time, slots), pad(arm.event, slots, True)
    end = np.minimum(time, settings.horizon)
    follow = follow_up(time, event, settings.horizon, _grid(arm, settings))
    cost_rate, effect_rate = (
        rate_per_unit(rate, settings.compounding, settings.time_unit)
        for rate in (settings.discount, settings.effect_discount)
    )
    cost = arm.cost
    if settings.convention == "stata" and settings.totals is None:
        cost = stata.discount_in_pieces(cost, settings.discount, settings.discount_step)
        cost, cost_rate = stata.count_days_inclusively(cost), 0.0

    if settings.effect == "life":
        effect = Outcome(
            accrual.discounted_length(0 * end, end, effect_rate) * life_scale(settings)
        )
    elif settings.effect == "survival":
        effect = Outcome(1.0 - (event & reaches(settings.horizon, time)))
    else:
        assert arm.qaly is not None
        effect = _outcome(arm.qaly, effect_rate, end, follow, settings)
    return CostSample(follow, (_outcome(cost, cost_rate, end, follow, settings), effect))


def _grid(arm: Arm, settings: CostSettings) -> Floats:
    """Weights change only at censoring times, so deaths need no edge of their own."""
    times = arm.time if settings.convention == "stata" else arm.time[~arm.event]
    cuts = [settings.horizon] if settings.intervals is None else [0, *settings.intervals]
    edges = np.unique(merge_close(np.append(times[~reaches(times, settings.horizon)], cuts)))
    return pad(edges, bucket(len(edges)), settings.horizon)


def _blocks(records: Records) -> Iterator[Records]:
    for at in range(0, max(len(records.amount), 1), _BLOCK):
        yield Records(*(values[at : at + _BLOCK] for values in records))


def _accrued(records: Records, end: Floats, rate: float) -> Floats:
    values = [
        accrual.present_values(accrual.truncate(part, end), rate) for part in _blocks(records)
    ]
    return group_sum(np.concatenate(values), records.subject, len(end))


def _outcome(
    records: Records, rate: float, end: Floats, follow: FollowUp, settings: CostSettings
) -> Outcome:
    if settings.totals == "within_horizon":
        records = records._replace(stop=records.start)
    total = _accrued(records, end, rate)
    edges, partition = follow.edges, None
    if settings.intervals is not None:
        edges = np.array([0, *settings.intervals])
        interval = locate(edges, end)
        earlier = np.where(interval > 0, _accrued(records, edges[interval - 1], rate), 0)
        partition = Partition(locate(follow.edges, edges), interval, total - earlier)
    history = _history(records, rate, end, edges) if METHODS[settings.method].history else None
    return Outcome(total, history, partition)


def _history(records: Records, rate: float, end: Floats, edges: Floats) -> History:
    parts = []
    for block in _blocks(records):
        block = accrual.truncate(block, end)
        counted = block.amount != 0
        parts.append(accrual.place(Records(*(values[counted] for values in block)), edges, rate))
    size = sum(len(part.subject) for part in parts)
    spans = Spans(*(pad(np.concatenate(field), bucket(size)) for field in zip(*parts, strict=True)))
    width = accrual.cell_widths(edges, rate)
    if len(end) * len(edges) <= np.clip(_TABLE_CELLS_PER_RECORD * size, 2**16, _LARGEST_TABLE):
        return History(width, table=accrual.tabulate(spans, width, len(end)))
    return History(width, spans=spans)


def history_products(sample: CostSample, subjects: int, *, deaths_first: bool) -> Floats:
    """The `products` that the closed-form covariance takes, from a few subjects at a time.

    This is the one computation whose time grows with subjects × times.
    """
    follow, outcomes = sample
    cells = np.arange(len(follow.edges))
    last = follow.cell - (follow.complete & deaths_first)
    dated = [at for at, outcome in enumerate(outcomes) if outcome.history is not None]
    step = max(_LARGEST_TABLE // len(cells), 1)
    starts = range(0, subjects, step)
    products = np.zeros((len(cells), len(outcomes), len(outcomes)))
    tables = zip(*(_tables(outcomes[at].history, starts, subjects) for at in dated), strict=True)
    for start, block in zip(starts, tables, strict=False):
        at_risk = cells <= last[start : start + len(block[0]), None]
        so_far = np.cumsum(block, axis=2) * at_risk
        products[np.ix_(cells, np.array(dated), np.array(dated))] += np.einsum(
            "ask,bsk->kab", so_far, so_far
        )
    return products


def _tables(history: History | None, starts: range, subjects: int) -> Iterator[Floats]:
    assert history is not None
    order = None if history.spans is None else np.argsort(history.spans.subject, kind="stable")
    spans = history.spans and Spans(*(values[order] for values in history.spans))
    for start in starts:
        stop = min(start + starts.step, subjects)
        if spans is None:
            yield np.asarray(history.table)[start:stop]
        else:
            own = slice(*np.searchsorted(spans.subject, [start, stop]))
            part = Spans(spans.subject[own] - start, *(values[own] for values in spans[1:]))
            yield accrual.tabulate(part, history.width, stop - start)
