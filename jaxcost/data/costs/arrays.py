"""Preparing an arm's padded arrays on the host, in time and memory linear in its records."""

from collections.abc import Iterator

import numpy as np

from jaxcost.data.costs import stata
from jaxcost.data.costs.amounts import amounts_of
from jaxcost.data.costs.arms import Arm
from jaxcost.data.costs.settings import METHODS, CostSettings, discount_of, life_scale, life_until
from jaxcost.data.time import distinct_times, locator
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.costs.accrual import History, Records, Spans
from jaxcost.kernels.costs.curves import CurveSample
from jaxcost.kernels.costs.means import CostSample, Outcome, Partition
from jaxcost.kernels.survival.product_limit import FollowUp, locate, reaches
from jaxcost.tables.blocks import BLOCK, by_blocks, shared_zeros
from jaxcost.tables.columns import Floats

_LARGEST_TABLE = 2**22
_TABLE_CELLS_PER_RECORD = 64
"""About how much faster a matrix product reads a cell than a scatter reads a record."""


def prepare_arm(arm: Arm, settings: CostSettings) -> CostSample:
    """The arm's cost and effect. Padding subjects follow the real ones, and need weight zero."""
    slots = bucket(len(arm.time))
    time, event = pad(arm.time, slots), pad(arm.event, slots, True)
    end = np.minimum(time, settings.horizon)
    edges = _grid(arm, settings)
    follow = FollowUp(edges, locator(edges)(end), event | reaches(time, settings.horizon))
    cost, cost_rate = amounts_of(arm, settings, "cost")
    if settings.convention == "stata" and settings.totals is None:
        cost = stata.discount_in_pieces(cost, settings.discount, settings.discount_step)
        cost, cost_rate = stata.count_days_inclusively(cost), 0.0

    if settings.effect == "life":
        effect = Outcome(life_until(settings, end))
    elif settings.effect == "survival":
        effect = Outcome(1.0 - (event & reaches(settings.horizon, time)))
    else:
        effect = _outcome(*amounts_of(arm, settings, "effect"), end, follow, settings)
    return CostSample(follow, (_outcome(cost, cost_rate, end, follow, settings), effect))


def prepare_curves(arm: Arm, settings: CostSettings, times: Floats) -> CurveSample:
    """The arm's costs, and QALYs if they are the effect, for curves at `times`."""
    slots, horizon = bucket(len(arm.time)), settings.horizon
    time, event = pad(arm.time, slots), pad(arm.event, slots, True)
    end, exits = np.minimum(time, horizon), arm.exits.time
    edges = distinct_times(np.concatenate([exits[~reaches(exits, horizon)], times, [0, horizon]]))
    edges = pad(edges, bucket(len(exits) + len(times) + 2), horizon)
    find, outcomes = locator(edges), ("cost", "effect") if settings.effect == "qaly" else ("cost",)
    amounts = [amounts_of(arm, settings, outcome, times) for outcome in outcomes]
    return CurveSample(
        FollowUp(edges, find(end), event | reaches(time, horizon)),
        event & reaches(horizon, time),
        discount_of(settings, "effect").length(np.append(0, edges[:-1]), edges)
        * life_scale(settings),
        tuple(_history(records, rate, end, edges)[1] for records, rate in amounts),
        pad(find(times), bucket(len(times))),
    )


def _grid(arm: Arm, settings: CostSettings) -> Floats:
    """Weights change only at censoring times, so deaths need no edge of their own."""
    times = arm.exits.time[(arm.exits.censored > 0) | (settings.convention == "stata")]
    cuts = [settings.horizon] if settings.intervals is None else [0, *settings.intervals]
    edges = distinct_times(np.append(times[~reaches(times, settings.horizon)], cuts))
    # The padded size ignores the horizon, so that another horizon compiles nothing.
    return pad(edges, bucket(len(times) + len(cuts)), settings.horizon)


def _part(records: Records, block: slice) -> Records:
    return Records(*(values[block] for values in records))


def _accrued(records: Records, end: Floats, rate: float) -> Floats:
    def values(block: slice) -> Floats:
        return accrual.present_values(accrual.truncate(_part(records, block), end), rate)

    return _by_subject(records, by_blocks(values, len(records.amount), np.float64), len(end))


def _by_subject(records: Records, values: Floats, subjects: int) -> Floats:
    totals = np.zeros(subjects)
    np.add.at(totals, records.subject, values)
    return totals


def _outcome(
    records: Records, rate: float, end: Floats, follow: FollowUp, settings: CostSettings
) -> Outcome:
    if settings.totals == "within_horizon":
        records = records._replace(stop=records.start)
    edges = follow.edges if settings.intervals is None else np.array([0, *settings.intervals])
    if METHODS[settings.method].history:
        total, history = _history(records, rate, end, edges)
    else:
        total, history = _accrued(records, end, rate), None
    if settings.intervals is None:
        return Outcome(total, history)
    interval = locate(edges, end)
    earlier = np.where(interval > 0, _accrued(records, edges[interval - 1], rate), 0)
    reached = reaches(end, settings.horizon)
    partition = Partition(locate(follow.edges, edges), interval, total - earlier, reached)
    return Outcome(total, history, partition)


def _history(records: Records, rate: float, end: Floats, edges: Floats) -> tuple[Floats, History]:
    """Each subject's total and the history, from one pass over the records."""
    size, find = len(records.amount), locator(edges)
    blocks = -(-bucket(size) // BLOCK)
    slots = min(bucket(size), BLOCK) * blocks
    spans = Spans(*(shared_zeros((slots,), kind) for kind in [np.int32] * 3 + [np.float64] * 3))

    def fill(block: slice) -> Floats:
        part = accrual.truncate(_part(records, block), end)
        for whole, values in zip(spans, accrual.place(part, edges, rate, find), strict=True):
            whole[block] = values
        return accrual.present_values(part, rate)

    total = _by_subject(records, by_blocks(fill, size, np.float64), len(end))
    width = accrual.cell_widths(edges, rate)
    if len(end) * len(edges) <= np.clip(_TABLE_CELLS_PER_RECORD * size, 2**16, _LARGEST_TABLE):
        return total, History(width, table=accrual.tabulate(spans, width, len(end)))
    return total, History(width, spans=Spans(*(values.reshape(blocks, -1) for values in spans)))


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
    among_dated = np.ix_(cells, np.array(dated), np.array(dated))
    tables = zip(*(_tables(outcomes[at].history, starts, subjects) for at in dated), strict=True)
    for start, block in zip(starts, tables, strict=False):
        at_risk = cells <= last[start : start + len(block[0]), None]
        so_far = np.cumsum(block, axis=2) * at_risk
        products[among_dated] += np.einsum("ask,bsk->kab", so_far, so_far)
    return products


def _tables(history: History | None, starts: range, subjects: int) -> Iterator[Floats]:
    assert history is not None
    order = None if history.spans is None else np.argsort(history.spans.subject, axis=None)
    spans = history.spans and Spans(*(values.ravel()[order] for values in history.spans))
    for start in starts:
        stop = min(start + starts.step, subjects)
        if spans is None:
            yield np.asarray(history.table)[start:stop]
        else:
            own = slice(*np.searchsorted(spans.subject, [start, stop]))
            part = Spans(spans.subject[own] - start, *(values[own] for values in spans[1:]))
            yield accrual.tabulate(part, history.width, stop - start)
