"""How records accrue over time: truncation, exact discounting, and totals by cell of a grid."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, checkpoint, lax

from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    group_sum,
    namespace,
    previous,
    product,
    running_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.platforms import on_cpu
from jaxcost.kernels.survival.product_limit import reaches


class Records(NamedTuple):
    """Costs or QALYs as four arrays of one length, with an entry for each record.

    A record's amount accrues evenly after `start` and up to `stop`. If those are equal, it is a
    lump at that time. Pad to a fixed length with records of amount zero.

    Args:
        subject: Whose record it is, as a position from 0 in the arrays by subject.
        start, stop: Times since the subject's entry, in the unit of their follow-up.
        amount: The record's whole cost or QALYs, not discounted.

    >>> Records(subject=[0, 0], start=[0, 10], stop=[0, 30], amount=[900, 400]).amount
    [900, 400]
    """

    subject: AnyArray
    start: AnyArray
    stop: AnyArray
    amount: AnyArray


class Spans(NamedTuple):
    """Records placed on a grid, in memory that grows with records plus cells.

    A record puts `head` in its first cell, `tail` in its last, and `density` times the
    discounted width in every cell between them. The arrays are [record], or [block, record] to
    be read a block at a time.
    """

    subject: AnyArray
    first: AnyArray
    last: AnyArray
    head: AnyArray
    tail: AnyArray
    density: AnyArray


class History(NamedTuple):
    """Each subject's discounted amount in each cell, as `spans` or as a `table`, not both."""

    width: AnyArray
    """[cell] Discounted length."""
    spans: Spans | None = None
    table: AnyArray | None = None
    """[subject, cell] Faster where it is not much larger than the records."""


def discounted_length(start: AnyArray, stop: AnyArray, rate: AnyArray) -> AnyArray:
    """The integral of exp(−rate·t) from start to stop.

    >>> round(float(discounted_length(0.0, 10.0, 0.03)), 4)
    8.6394
    """
    xp = namespace(start, stop, rate)
    if isinstance(rate, int | float) and rate == 0:
        return stop - start
    decay = rate * (stop - start)
    # The series keeps the derivative in the rate right at zero.
    small = xp.abs(decay) < 1e-8
    average = xp.where(small, 1 - decay / 2, safe_divide(-xp.expm1(-decay), decay))
    return (stop - start) * xp.exp(-rate * start) * average


def truncate(records: Records, end: AnyArray) -> Records:
    """The part of each record that has accrued by its subject's `end`, that time included."""
    xp = namespace(*records, end)
    limit = end.take(records.subject)
    start = xp.minimum(records.start, limit)
    # Records that are all lumps share one array of times, which `place` then locates once.
    if records.stop is records.start:
        return Records(records.subject, start, start, records.amount * reaches(limit, records.stop))
    stop = xp.minimum(records.stop, limit)
    length = records.stop - records.start
    share = xp.maximum((stop - start) / (length + (length == 0)), reaches(limit, records.stop))
    return Records(records.subject, start, stop, records.amount * share)


def present_values(records: Records, rate: AnyArray) -> AnyArray:
    """Each record's amount, discounted exactly over its span at `rate` per unit of time."""
    xp = namespace(*records, rate)
    if isinstance(rate, int | float) and rate == 0:
        return records.amount
    length = records.stop - records.start
    average = safe_divide(discounted_length(records.start, records.stop, rate), length)
    return records.amount * xp.where(length > 0, average, xp.exp(-rate * records.start))


def accrued(records: Records, end: AnyArray, rate: AnyArray) -> AnyArray:
    """Each subject's discounted total by their own time `end`."""
    values = present_values(truncate(records, end), rate)
    return group_sum(values, records.subject, end.shape[0])


def cell_widths(edges: AnyArray, rate: AnyArray) -> AnyArray:
    """The discounted length of each cell."""
    return discounted_length(previous(edges, 0), edges, rate)


def place(
    records: Records, edges: AnyArray, rate: AnyArray, find: Callable[[AnyArray], AnyArray]
) -> Spans:
    """Spread records, none of which ends after the grid, over the cells that `find` locates."""
    first = find(records.start)
    if records.stop is records.start:
        head = 1.0 * present_values(records, rate)
        return Spans(records.subject, first, first, head, 0 * head, 0 * head)
    last = find(records.stop)
    # Multiplying by a flag is several times faster than NumPy's `where`.
    spread = last > first
    density = records.amount * spread / (records.stop - records.start + ~spread)
    head = density * discounted_length(records.start, edges.take(first), rate)
    head += present_values(records, rate) * ~spread
    tail = density * discounted_length(edges.take(last - spread), records.stop, rate)
    # Only whole cells need a density. Keeping it off short records, where it is huge, keeps the
    # running sum of densities accurate.
    density *= last > first + 1
    return Spans(records.subject, first, last, head, tail, density)


def tabulate(spans: Spans, width: AnyArray, subjects: int) -> AnyArray:
    """The [subject, cell] table of discounted amounts."""
    xp = namespace(*spans, width)
    cells = width.shape[0]
    row = spans.subject.astype(int) * cells

    def scatter(values: AnyArray, cell: AnyArray) -> AnyArray:
        return group_sum(values, row + cell, subjects * cells).reshape(subjects, cells)

    opened = previous(scatter(spans.density, spans.first).T, 0).T
    density = xp.cumsum(opened - scatter(spans.density, spans.last), axis=1)
    return scatter(spans.head, spans.first) + scatter(spans.tail, spans.last) + density * width


def cell_totals(history: History, weights: Array) -> Array:
    """The weighted sum over subjects of the amount that accrues in each cell."""
    if history.spans is None:
        return product(weights, jnp.asarray(history.table))
    spans, cells = history.spans, history.width.shape[0]
    if spans.last is spans.first:  # Lumps that were placed in this trace have only heads.
        amounts = take(weights, spans.subject) * spans.head
        return add_at(jnp.zeros(cells, amounts.dtype), spans.first, amounts)

    def add(sums: tuple[Array, ...], part: Spans) -> tuple[tuple[Array, ...], None]:
        weight = take(weights, part.subject)
        ends, opened, closed = sums
        ends = add_at(ends, part.first, weight * part.head)
        ends = add_at(ends, part.last, weight * part.tail)
        opened = add_at(opened, part.first, weight * part.density)
        closed = add_at(closed, part.last, weight * part.density)
        return (ends, opened, closed), None

    zeros = (jnp.zeros(cells, jnp.result_type(weights, history.width)),) * 3
    if spans.subject.ndim == 1 or not on_cpu():  # Blocks are for a CPU's cache.
        ends, opened, closed = add(zeros, jax.tree.map(jnp.ravel, spans))[0]
    else:
        ends, opened, closed = lax.scan(checkpoint(add, prevent_cse=False), zeros, spans)[0]
    return ends + running_sum(previous(opened, 0) - closed) * history.width
