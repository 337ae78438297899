"""Checked cost data, arm by arm, as every analysis takes them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost import arguments
from jaxcost.data.costs.panels.description import describe_arms
from jaxcost.data.costs.panels.panel import Panel
from jaxcost.data.costs.prices.unit_costs import UnitCosts
from jaxcost.data.subjects import LaterCovariates
from jaxcost.errors import DataError
from jaxcost.kernels.costs.accrual import Records
from jaxcost.report.summary import Section
from jaxcost.tables import columns
from jaxcost.tables.blocks import by_blocks
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Flags, Floats, Indices, find_label, show, some

_FEW_ARMS = 4
"""Up to so many, a pass over the records for each arm is quicker than sorting them."""


class Exits(NamedTuple):
    """The distinct times at which an arm's follow-up ends, and how many leave at each."""

    time: Floats
    leaving: Indices
    censored: Indices


class Parts(NamedTuple):
    """The categories of records: each record's one, or else each category's part of each record."""

    codes: Indices | None
    amounts: tuple[Floats, ...]

    def select(self, records: Flags | Indices) -> "Parts":
        """Of these records."""
        codes = None if self.codes is None else self.codes[records]
        return Parts(codes, tuple(own[records] for own in self.amounts))

    def of(self, category: int, whole: Floats) -> Floats:
        """[record] The part of the `whole` cost that is in one category."""
        return self.amounts[category] if self.codes is None else whole * (self.codes == category)


class Arm(NamedTuple):
    """One arm's subjects and their records, which number the subjects within the arm."""

    label: str
    members: Indices
    time: Floats
    event: Flags
    exits: Exits
    cost: Records
    qaly: Records | None
    panel: Panel | None = None
    """Its own subjects' totals or visits. Then there are no records: see `amounts_of`."""
    parts: Parts | None = None

    def select(self, keep: Flags) -> "Arm":
        """The arm among the subjects who are kept. `keep` covers those of every arm."""
        own = keep[self.members]
        taken, within = own[self.cost.subject], np.cumsum(own, dtype=np.int32) - 1

        def part(records: Records) -> Records:
            return Records(within[records.subject[taken]], *(x[taken] for x in records[1:]))

        time, event = self.time[own], self.event[own]
        return Arm(
            self.label,
            (np.cumsum(keep) - 1)[self.members[own]],
            time,
            event,
            _exits(self.exits.time, np.searchsorted(self.exits.time, time), event),
            part(self.cost),
            self.qaly and part(self.qaly),
            self.panel and self.panel.select(own),
            self.parts and self.parts.select(taken),
        )


def _exits(distinct: Floats, at: Indices, died: Flags) -> Exits:
    leaving, censored = (np.bincount(x, minlength=len(distinct)) for x in (at, at[~died]))
    return Exits(distinct[leaving > 0], leaving[leaving > 0], censored[leaving > 0])


def in_arm(arm: Arm, arms: Sequence[Arm]) -> str:
    """The words that name an arm in a message, unless it is the only one."""
    return f" in arm {arm.label!r}" if len(arms) > 1 else ""


class Costs(NamedTuple):
    """What a `CostData` holds."""

    arms: tuple[Arm, ...]
    subjects: pd.DataFrame
    """By id: follow-up, event, and the columns that are constant within a subject."""
    varying: tuple[str, ...]
    group: str | None
    aliases: tuple[str, ...]
    """The arms' value labels, if their file has any."""
    time_unit: str | None
    has_history: bool
    expects_qalys: bool
    """Whether the user named a column of QALYs, and so is likely to want them analysed."""
    warnings: tuple[str, ...]
    recorded_until: float = np.inf
    later: LaterCovariates | None = None
    """The columns of a wide table that are in neither `subjects` nor `varying` until asked for."""
    panel: Panel | None = None
    """A trial's totals or visits. It is None for censored records."""
    categories: tuple[str, ...] = ()
    """Of the costs, if they have any."""
    cluster: str | None = None
    """The column of clusters, for an analysis that names none."""
    prices: UnitCosts | None = None
    reread: "Callable[[Any], Costs] | None" = None

    @property
    def methods(self) -> tuple[str, ...]:
        """Sentences for a report: how costs and QALYs were made."""
        return self.panel.methods if self.panel else self.prices.methods if self.prices else ()

    def of_category(self, name: str) -> "Costs":
        """These data with the costs of one of the `categories` alone."""
        if not self.categories:
            raise DataError(
                "The costs have no categories. Give the data a list of columns as cost=."
            )
        at = self.categories.index(arguments.choice("category", name, self.categories))

        def part(arm: Arm) -> Arm:
            if arm.parts is None:
                return arm._replace(panel=arm.panel and arm.panel.of_category(name))
            cost = arm.cost._replace(amount=arm.parts.of(at, arm.cost.amount))
            return arm._replace(cost=cost, parts=None)

        panel = self.panel and self.panel.of_category(name)
        return self._replace(arms=tuple(map(part, self.arms)), panel=panel, categories=(name,))

    def select(self, keep: Flags) -> "Costs":
        """The data of the subjects who are flagged. Every arm must keep some."""
        for arm in self.arms:
            if not keep[arm.members].any():
                raise DataError(f"No subject is left{in_arm(arm, self.arms)}.")
        return self._replace(
            arms=tuple(arm.select(keep) for arm in self.arms),
            subjects=self.subjects[keep],
            later=self.later and self.later.select(keep),
            panel=self.panel and self.panel.select(keep),
        )

    def read_like(self, table: Any) -> "Costs":
        """Another table with the same columns, subjects, arms and visits, as an imputed one has."""
        if self.reread is None or self.panel is None:
            raise DataError("Only totals and visits can be read again from another table.")
        other, ids = self.reread(table), self.subjects.index
        place = pd.Index(other.subjects.index.map(show)).get_indexer(ids.map(show))
        if (place < 0).any():
            raise DataError(f"The table has no row for id {some(ids[place < 0])}.")
        if (np.diff(place) < 0).any():
            raise DataError(f"column {ids.name!r} must have the same type as in the data.")
        other = other.select(np.isin(np.arange(len(other.subjects)), place))
        assert other.panel is not None
        names = [[cell.name for cell in x.answers()[0]] for x in (self.panel, other.panel)]
        if names[0] != names[1]:
            odd = some(sorted(set(names[0]) ^ set(names[1])))
            raise DataError(f"The table and the data differ in their visits: only one has {odd}.")
        by_first = {arm.members[0]: arm for arm in other.arms}
        arms = [by_first.get(own.members[0], other.arms[0]) for own in self.arms]
        if not all(
            np.array_equal(x.members, y.members) for x, y in zip(self.arms, arms, strict=True)
        ):
            raise DataError(f"column {self.group!r} must give each subject their arm in the data.")
        named = (arm._replace(label=x) for arm, x in zip(arms, self.labels, strict=True))
        other = other._replace(arms=tuple(named), aliases=self.aliases)
        group = {} if self.group is None else {self.group: self.subjects[self.group].array}
        return other._replace(subjects=replaced(other.subjects, group))

    def with_columns(self, names: Iterable[Any]) -> "Costs":
        """These data, with any of these columns that were left unread."""
        if self.later is None:
            return self
        subjects, varying = self.later.added(self.subjects, names)
        return self._replace(subjects=subjects, varying=(*self.varying, *varying))

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the arms."""
        return tuple(arm.label for arm in self.arms)

    def arm_codes(self) -> Indices:
        """[subject] The position of each one's arm."""
        codes = np.empty(len(self.subjects), int)
        for at, arm in enumerate(self.arms):
            codes[arm.members] = at
        return codes

    def named_as(self, comparator: object) -> "Costs":
        """These data, with their arms under their value labels if the comparator is one."""
        if find_label(comparator, self.labels) is not None or show(comparator) not in self.aliases:
            return self
        arms = tuple(arm._replace(label=x) for arm, x in zip(self.arms, self.aliases, strict=True))
        codes = columns.labels(self.subjects, str(self.group)).codes
        named = {self.group: pd.Categorical.from_codes(codes, self.aliases)}
        return self._replace(arms=arms, subjects=replaced(self.subjects, named))

    def find_comparator(self, comparator: object) -> int:
        """The position of the comparator among the arms."""
        position = find_label(comparator, self.labels)
        if position is None and (position := find_label(comparator, self.aliases)) is None:
            if self.group is None:
                raise DataError("A comparator needs arms. Name their column with group=.")
            raise DataError(
                f"The comparator {comparator!r} is not in column {self.group!r}. "
                f"Choose one of its arms: {some(self.labels, most=20)}."
            )
        return position

    def section(self) -> Section:
        """The arms as they were observed."""
        if self.panel is not None:
            return describe_arms(self.panel, {arm.label: arm.members for arm in self.arms})
        table = pd.DataFrame(
            {
                "group": arm.label,
                "subjects": len(arm.time),
                "deaths": arm.event.sum(),
                "median_follow-up": np.median(arm.time),
                "longest": arm.time.max(),
                "records": len(arm.cost.amount),
                "recorded_cost": arm.cost.amount.sum(),
            }
            for arm in self.arms
        )
        unit = f"Time is in {self.time_unit}. " if self.time_unit else ""
        return Section("Data", table, [f"{unit}Recorded cost is the plain sum of all records."])


def split_arms(
    labels: tuple[str, ...],
    arm: Indices,
    distinct: Floats,
    index: Indices,
    event: Flags,
    spans: tuple[Indices, Floats, Floats],
    amounts: list[Floats],
    parts: Parts | None = None,
) -> tuple[Arm, ...]:
    """Divide the subjects and their records among the arms."""

    def by_arm(codes: Indices) -> list[Indices]:
        if len(labels) <= _FEW_ARMS:
            return [np.flatnonzero(codes == at) for at in range(len(labels))]
        ends = np.cumsum(np.bincount(codes, minlength=len(labels)))
        return np.split(np.argsort(codes, kind="stable"), ends[:-1])

    def take(values: NDArray[Any], own: Indices) -> NDArray[Any]:
        return by_blocks(lambda block: values.take(own[block]), len(own), values.dtype)

    def make(label: str, members: Indices, columns: list[Floats]) -> Arm:
        cost = Records(*columns[:4])
        qaly = cost._replace(amount=columns[4]) if len(columns) > 4 else None
        at, died = index[members], event[members]
        return Arm(label, members, distinct[at], died, _exits(distinct, at, died), cost, qaly)

    subject, start, stop = spans
    if len(labels) == 1:
        return (make(labels[0], np.arange(len(index)), [*spans, *amounts])._replace(parts=parts),)
    arm = arm.astype(np.min_scalar_type(len(labels)))  # NumPy sorts small integers in linear time.
    within = np.empty(len(arm), np.int32)
    arms = []
    for label, members, own in zip(labels, by_arm(arm), by_arm(take(arm, subject)), strict=True):
        within[members] = np.arange(len(members))
        rest = [take(values, own) for values in (start, stop, *amounts)]
        made = make(label, members, [take(within, take(subject, own)), *rest])
        arms.append(made._replace(parts=parts and parts.select(own)))
    return tuple(arms)
