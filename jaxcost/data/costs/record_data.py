"""Follow-up and cost records, which may be censored, as the `Costs` that analyses take."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.data.costs.arms import Costs, Parts, split_arms
from jaxcost.data.costs.prices.spending import Spending, category_names, require_distinct
from jaxcost.data.costs.record_dates import LATE_RECORDS, read_spans, report_late
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.data.origins import from_origin
from jaxcost.data.subjects import Roster
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, warn
from jaxcost.kernels.costs.accrual import Records
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns, event_codes
from jaxcost.tables.blocks import by_blocks
from jaxcost.tables.checks.repeating_forms import NO_RECORD
from jaxcost.tables.checks.running_totals import sum_doubts
from jaxcost.tables.columns import Floats, rows
from jaxcost.tables.durations import Clock
from jaxcost.tables.later import later_columns
from jaxcost.tables.options import Roles, Table
from jaxcost.tables.reader import AlreadyRead, Intake
from jaxcost.tables.value_labels import arm_aliases


@dataclass(frozen=True, eq=False)
class RecordColumns:
    """The arguments of `CostData` that censored records have."""

    id: str
    time: str
    event: str
    spending: Spending
    start: str | None
    stop: str | None
    group: str | None
    cluster: str | None
    time_unit: str | None
    records: Table | None
    qaly: str | None
    event_value: object
    late_records: str
    origin: str | None

    def read(self, table: Table) -> Costs:
        """Check the table, and any records."""
        id, time, event, group, records = self.id, self.time, self.event, self.group, self.records
        start, stop, origin = self.start, self.stop, self.origin
        intake = Intake(Clock((time, origin, start, stop), self.time_unit))
        arguments.choice("late_records", self.late_records, LATE_RECORDS)
        of_records = self._record_roles()
        roles = Roles(id, [group], (time, origin), [event], event_value=self.event_value)
        if records is None:
            roles = joined_roles(roles, of_records)
        frame, origins = from_origin(intake.read(table, roles), origin, [time], id)
        unit, roster = origins.unit(intake.clock.unit), Roster(frame, id)
        if records is not None:
            roster.require_one_row_each("Beside records=, the table needs one row per subject.")
        distinct, index = index_times(roster.read(time, columns.times, "Follow-up time"))
        end, events = distinct[index], partial(event_codes.events, event_value=self.event_value)
        died = roster.read(event, events, "The event")
        found = columns.one_label(len(end))
        if group is not None:
            found = roster.read(group, columns.labels, "The arm")
            limits.ARMS.check(len(found.levels), f"column {group!r} has")
        labels = found.text()

        source, subject = frame, roster.subject
        if records is not None:
            source = intake.read(records, of_records)
            subject = roster.match(source, "records")
        elif NO_RECORD in frame.columns:
            recorded = ~frame[NO_RECORD].to_numpy()
            source, subject = frame[recorded], subject[recorded]
        spans = (x for x in (start, stop) if records is not None or x != time)
        source = origins.counted(source, spans, subject)
        cost, parts, categories, money = self._costs(source)
        amounts = [cost] if self.qaly is None else [cost, columns.numbers(source, self.qaly)]
        dated = start is not None or stop is not None
        notes = columns.lookalikes(group, labels)
        if self.spending.category is not None:
            notes += columns.lookalikes(self.spending.category, categories)
        dates = read_spans(source, start, stop) if dated else None
        if len(subject) > 1 and not isinstance(records, AlreadyRead):
            for name, amount in money.items():
                notes += sum_doubts(name, subject, amount, dates[1] if dates else None)
            for amount in amounts[1:]:
                when = dates[1] if dates else None
                notes += sum_doubts(self.qaly, subject, amount, when, "of QALYs")
        prices = self.spending.prices
        warnings = intake.notes + tuple(map(warn, notes)) + (prices.warnings if prices else ())
        if dates is not None:
            begins, ends = dates
            late = by_blocks(lambda b: ~reaches(end.take(subject[b]), ends[b]), len(ends), bool)
            if late.any():
                spanned, where = (subject[late], begins[late], ends[late]), rows(source, late)
                overdue = [Records(*spanned, amount[late]) for amount in amounts]
                warnings += (report_late(overdue, end, roster.ids, where, self.late_records),)
            if self.late_records == "move":
                begins, ends = np.minimum(begins, end[subject]), np.minimum(ends, end[subject])
        else:
            begins, ends = np.zeros(len(subject)), end[subject]

        skip = (id, time, event, NO_RECORD, *(of_records.names() if records is None else ()))
        subjects, varying = roster.covariates(skip)
        subjects.insert(0, time, end)
        subjects.insert(1, event, died, allow_duplicates=True)
        timing = distinct, index, died, (subject, begins, ends)
        costs = Costs(
            split_arms(labels, found.codes, *timing, amounts, parts),
            subjects,
            varying,
            group,
            arm_aliases(labels, intake.value_labels.get(group, {})),
            unit,
            dated,
            self.qaly is not None,
            warnings,
            later=roster.later(later_columns(intake)),
            categories=categories,
            cluster=self.cluster,
            prices=prices,
        )
        if self.cluster not in (None, id):
            subject_column(costs, str(self.cluster))
        return costs

    @property
    def _itemised(self) -> bool:
        return self.spending.prices is not None and self.spending.use is None

    def _record_roles(self) -> Roles:
        spending = self.spending
        spending.check(self._itemised)
        if self._itemised and spending.cost is not None:
            raise DataError(
                "A record has an item and its quantity, or a cost, and not both. For amounts of "
                "money among the items, give them an item whose price is 1."
            )
        if spending.category is not None and (
            spending.prices or not isinstance(spending.cost, str)
        ):
            raise DataError("category= goes with one column of cost=. Other costs have their own.")
        amounts = [*(x.columns for x in spending.sources()), spending.quantity, self.qaly]
        require_distinct([x for x in amounts[:-1] if x is not None])
        labels = [spending.item_column if self._itemised else spending.category]
        numbers = (*amounts, self.start, self.stop)
        return Roles(self.id, labels, numbers, optional=labels, amounts=amounts, parts=True)

    def _costs(
        self, source: pd.DataFrame
    ) -> tuple[Floats, Parts | None, tuple[str, ...], dict[Any, Floats]]:
        """Each record's cost, its parts, their categories, and the columns that hold money."""
        spending, money = self.spending, {}
        if self._itemised or spending.category is not None:
            read = (
                partial(spending.itemised, missing=False)
                if self._itemised
                else spending.categorised
            )
            found = read(source)
            categories = tuple(filter(None, category_names(found.categories).values()))
            money = {} if self._itemised else {spending.cost: found.amount}
            return found.amount, Parts(found.codes, ()) if categories else None, categories, money
        sources, sums = spending.sources(), dict[str | None, Floats]()
        named = category_names(x.category for x in sources)
        for own in sources:
            values, name = own.values(source, own.columns, missing=False), named[own.category]
            sums[name] = sums[name] + values if name in sums else values
            money |= {own.columns: values} if own.price is None else {}
        if None in sums:
            return sums[None], None, (), money
        parts = tuple(sums.values())
        return np.sum(parts, axis=0), Parts(None, parts), tuple(map(str, sums)), money


def joined_roles(subjects: Roles, records: Roles) -> Roles:
    """The roles in a table that holds the `records` beside the columns of their `subjects`."""
    own = [x for x in records.numbers if x is not None and x not in subjects.numbers]
    labels = [x for x in records.labels if x is not None]
    return subjects._replace(
        labels=(*subjects.labels, *labels),
        numbers=(*subjects.numbers, *own),
        optional=labels,
        amounts=records.amounts,
        records=[*own, *labels],
        parts=True,
    )
