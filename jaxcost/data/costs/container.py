"""`CostData`: checked costs, arm by arm: censored records, totals, or questionnaires at visits."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.description import answer_states, count_missing
from jaxcost.data.costs.panels.panel import Panel
from jaxcost.data.costs.panels.schedule import Schedule
from jaxcost.data.costs.panels.totals import Totals
from jaxcost.data.costs.panels.visits import VisitColumns
from jaxcost.data.costs.prices.spending import CostColumns, Spending
from jaxcost.data.costs.prices.unit_costs import UnitCosts
from jaxcost.data.costs.record_data import RecordColumns, joined_roles
from jaxcost.data.costs.settings import LIFE
from jaxcost.data.costs.trial_data import read_trial, subject_totals
from jaxcost.data.costs.wide import period_records
from jaxcost.data.origins import from_origin
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError, warn
from jaxcost.omissions import spoken
from jaxcost.report.summary import Section, Summary
from jaxcost.tables import columns
from jaxcost.tables.columns import Indices, count, some
from jaxcost.tables.durations import Clock
from jaxcost.tables.later import later_columns
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import AlreadyRead, Intake
from jaxcost.tables.time_units import unit_name
from jaxcost.tables.value_labels import arm_aliases

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CostData:
    """Subjects and their costs: records with follow-up that may be censored, or plain totals.

    It reads and checks a table once, for `mean_cost`, `cost_effectiveness` and the other analyses
    of cost. With `time` and `event`, subjects are followed until death or censoring. Without them,
    the table has one row per subject with their total `cost` and `qaly`, and a blank is a missing
    total. For questionnaires at visits see `from_visits`, and for a column per period `from_wide`.

    Other columns that are constant within a subject are kept as covariates.

    Args:
        table: A pandas or polars frame, a file's path, or a `Reader`. It has one row per cost
            record, with follow-up repeated on each; or one row per subject, for totals or if
            `records` is given.
        id, time, event: The columns of the subject, the length of follow-up, and whether it ended
            in death. Events are 0/1, true/false, yes/no, Y/N or dead/alive.
        cost: The column of amounts. Refunds are negative. In a list of columns each is a category,
            and a dictionary gives each category its column or columns.
        start, stop: The columns of each record's span. Its amount accrues evenly over (start,
            stop], or at once if they are equal or only one is named. With neither, only each
            subject's total is known.
        group: The column of the arm.
        time_unit: The unit of the times: "days", "weeks", "months" or "years". Discounting needs
            it.
        records: A second table, with `id`, `cost`, `start`, `stop` and `qaly`. A subject who has no
            row in it has cost zero, and counts. Beside totals, it has `item` and `quantity`.
        qaly: The column of quality-adjusted life-years, which accrue as costs do. Beside `time`,
            they are analysed with effect="qaly". For totals that is the default.
        event_value: The code for a death, or a list of them. All other codes are censoring.
        late_records: What to do, with a warning, about amounts dated after follow-up has ended:
            "exclude" them, or "move" them inside it. "error" refuses them.
        origin: The column of the date on which follow-up starts. With it, times may be dates, and
            are counted in days.
        cluster: A column that groups subjects, for every analysis that names no other.
        category: The column of each record's category, beside one column of `cost`.
        prices: The `UnitCosts` that value resource use.
        use: Columns of quantities, each named as its item; or a dictionary from item to column.
        item, quantity: In place of `use`, the columns of a record's item and of how many it used.
            By default `item` is named as in `prices`, and a record is one unit.

    Raises:
        DataError: If a column is absent, or has values that are missing or cannot be read;
            follow-up, event or arm changes within a subject; a record stops before it starts, or
            belongs to no subject; an item has no price; or only one of `time` and `event` is named.

    >>> table = pd.DataFrame({"id": [1, 1, 2], "days": [30, 30, 90], "dead": [1, 1, 0],
    ...                       "day": [0, 30, 10], "cost": [900, 400, 650]})
    >>> CostData(table, id="id", time="days", event="dead", cost="cost", stop="day")
    CostData: 2 subjects, 1 death, 3 dated records
    >>> table = pd.DataFrame({"id": [1, 2], "cost": [900, None], "qaly": [0.7, 0.4]})
    >>> CostData(table, id="id", cost="cost", qaly="qaly")
    CostData: 2 subjects, totals, 1 with missing answers
    """

    def __init__(
        self,
        table: Table,
        *,
        id: str,
        time: str | None = None,
        event: str | None = None,
        cost: CostColumns | None = None,
        start: str | None = None,
        stop: str | None = None,
        group: str | None = None,
        time_unit: str | None = None,
        records: Table | None = None,
        qaly: str | None = None,
        event_value: object = None,
        late_records: str = "exclude",
        origin: str | None = None,
        cluster: str | None = None,
        category: str | None = None,
        prices: UnitCosts | None = None,
        use: CostColumns | None = None,
        item: str | None = None,
        quantity: str | None = None,
    ) -> None:
        given = locals() | {"spending": Spending(cost, use, prices, item, quantity, category)}
        if time is not None and event is not None:
            costs = _layout(RecordColumns, given).read(table)
            self._costs = costs._replace(expects_qalys=False) if self._is_example else costs
            return
        if time is not None or event is not None:
            raise DataError(
                "Name both time= and event= for costs that may be censored, or neither for totals. "
                "For questionnaires at visits, use CostData.from_visits."
            )
        unused = dict.fromkeys(("start", "stop", "origin", "event_value", "category"))
        for name, default in (unused | {"late_records": "exclude"}).items():
            if given[name] is not None and (default is None or given[name] != default):
                raise DataError(f"{name} needs each subject's follow-up, as time= and event=.")
        given["time_unit"] = unit_name("time_unit", time_unit)
        self._costs = read_trial(_layout(Totals, given), table)

    _is_example = False

    @classmethod
    def from_visits(
        cls,
        table: Table,
        *,
        id: str,
        time: str | None = None,
        cost: CostColumns | None = None,
        utility: CostColumns | None = None,
        group: str | None = None,
        time_unit: str | None = None,
        schedule: Sequence[float] | Mapping[Any, float] | None = None,
        asked: Mapping[str, Sequence[float]] | None = None,
        death: str | None = None,
        actual: CostColumns | None = None,
        origin: str | None = None,
        cluster: str | None = None,
        one_off: CostColumns | None = None,
        prices: UnitCosts | None = None,
        use: CostColumns | None = None,
        records: Table | None = None,
        item: str | None = None,
        quantity: str | None = None,
        visit: str | None = None,
        answered: CostColumns | None = None,
    ) -> Self:
        """Read a trial's questionnaires at scheduled visits, some of which may be missing.

        A visit's cost is what was spent since the visit before, so that of time 0 is not counted.
        QALYs are the area under straight lines through the utilities. The answers at time 0 become
        the covariates `baseline_cost` and `baseline_utility`. A blank is a missing answer, and so
        is a visit with no row.

        Args:
            table: One row per subject and visit; or, without `time`, one row per subject.
            id, group, cluster, time_unit: As in `CostData`. Utilities need the unit.
            time: The column of the time at which each visit was due, with baseline at 0.
            cost, utility: Their columns. A list of costs, or a dictionary by name, gives
                categories. In a wide table each column is replaced by those of its visits: a stem
                ("eq5d" for eq5d_0, eq5d_6), a pattern ("eq5d_{}m"), a dictionary by time, or a list
                that follows `schedule`. So are `use`, `actual` and `answered`.
            schedule: The times of the visits; or a dictionary of them by the visits' names or
                numbers. By default they are the times in the table.
            asked: A dictionary of the times at which "utility", "cost" or a category was asked, for
                any that was not asked at every visit.
            death: The column of the time or date of death, blank for those who lived. Utility falls
                in a straight line to zero then, and later answers are zero, not missing. The first
                cost after it is counted if it is given, as that of the last stretch.
            actual: The column of the time or date at which each visit took place.
            origin: The column of the date of baseline. By default, that visit's `actual` date.
            one_off: Columns of costs that a subject has once, at the start, such as the
                treatment's. Each is a category.
            prices, use: Unit costs, and the columns of quantities that they value.
            records: A table of resource use, with `id`, `visit`, `item` and `quantity`.
            item, quantity, visit: Its columns. By default `item` is named as in `prices`, `visit`
                as `time`, and a record is one unit.
            answered: A yes/no column: whether a visit's resource use is known, so that no record
                means no use. By default it is known if the visit has a record or another cost; or,
                in a table with no other cost, a utility.

        Returns:
            A `CostData`. Its `missing()` counts the missing answers, and `totals()` gives each
            subject's cost and QALYs.

        Raises:
            DataError: If a column is absent or cannot be read; a subject has two answers for one
                visit; a visit is not in the `schedule`; utilities have no `time_unit`; or an item
                has no price.

        >>> table = pd.DataFrame({"id": [1, 1, 1, 2, 2], "month": [0, 6, 12, 0, 12],
        ...                       "eq5d": [0.5, 0.7, 0.9, 0.6, 0.8], "cost": [80, 300, 200, 0, 50]})
        >>> data = CostData.from_visits(table, id="id", time="month", utility="eq5d", cost="cost",
        ...                             time_unit="months")
        >>> data.totals()
             cost  qaly
        id
        1   500.0   0.7
        2     NaN   NaN
        """
        given = locals() | {"spending": Spending(cost, use, prices, item, quantity)}
        if not isinstance(asked, Mapping | None):
            raise DataError("asked must be a dictionary, such as {'cost': [0, 6, 12]}.")
        data, layout = cls.__new__(cls), given | {"schedule": Schedule.of(schedule)}
        data._costs = read_trial(_layout(VisitColumns, layout), table)
        return data

    @classmethod
    def from_wide(
        cls,
        table: Table,
        *,
        id: str,
        time: str,
        event: str,
        cost: str | Sequence[str],
        periods: float | Sequence[float],
        qaly: str | Sequence[str] | None = None,
        group: str | None = None,
        time_unit: str | None = None,
        event_value: object = None,
        late_records: str = "exclude",
        origin: str | None = None,
        cluster: str | None = None,
    ) -> Self:
        """Read a table with one row per subject and one cost column per period.

        A period's amount accrues evenly over it. The period in which follow-up ends accrues up to
        that moment, and later ones may be empty or zero.

        Args:
            table: A pandas or polars frame, a file's path, or a `Reader`, with one row per subject.
            id, time, event: The columns of the subject, the length of follow-up, and whether it
                ended in death.
            cost: The columns of cost, listed in order; or the prefix that their numbers follow, as
                "cost" for cost1, cost2 and so on.
            periods: The length of every period, or a list of the times at which they end, in the
                unit of `time`.
            qaly: The columns of each period's QALYs, given as `cost` is.
            group: The column of the arm.
            time_unit: The unit of the times: "days", "weeks", "months" or "years". Discounting
                needs it.
            event_value, late_records, origin, cluster: As in `CostData`.

        Returns:
            A `CostData` whose dated records are the periods.

        Raises:
            DataError: If an id is repeated; the numbered columns have a gap; `periods` or `qaly`
                does not match the cost columns; or an amount is blank while the subject was still
                followed.

        >>> table = pd.DataFrame({"id": [1, 2], "years": [1.5, 0.4], "dead": [0, 1],
        ...                       "cost1": [800, 300], "cost2": [150, None]})
        >>> CostData.from_wide(table, id="id", time="years", event="dead", cost="cost", periods=1)
        CostData: 2 subjects, 1 death, 3 dated records
        """
        prefixes = [x for x in (cost, qaly) if isinstance(x, str)]
        amounts = [name for x in (cost, qaly) if not isinstance(x, str) for name in listed(x)]
        roles = Roles(id, [group], [time, origin, *amounts], [event], optional=amounts)
        intake = Intake(Clock((time, origin), time_unit))
        roles = roles._replace(prefixes=prefixes, event_value=event_value, amounts=amounts)
        frame, origins = from_origin(intake.read(table, roles), origin, [time], id)
        roster = Roster(frame, id)
        roster.require_one_row_each("A wide table needs one row per subject.")
        wide = period_records(frame, id, time, cost, qaly, periods)
        data = cls(
            AlreadyRead(frame.drop(columns=wide.columns)),
            id=id,
            time=time,
            event=event,
            group=group,
            time_unit=origins.unit(intake.clock.unit),
            records=AlreadyRead(wide.records),
            event_value=event_value,
            late_records=late_records,
            **wide.roles,
        )
        data._costs = data._costs._replace(
            recorded_until=wide.last_end,
            cluster=cluster,
            later=roster.later(later_columns(intake)),
            warnings=intake.notes + tuple(map(warn, wide.doubts)) + data._costs.warnings,
            aliases=arm_aliases(data.arms, intake.value_labels.get(group, {})),
        )
        return data

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' labels in order: just "all" if there is no group."""
        return self._costs.labels

    @property
    def subjects(self) -> pd.DataFrame:
        """A table of the subjects, by id, with any follow-up and event, the arm and covariates."""
        later = self._costs.later
        subjects = self._costs.with_columns(later.columns.names if later else ()).subjects.copy()
        subjects.attrs.pop(columns.HEADER, None)
        return subjects if self._costs.panel is None else subjects.iloc[:, 2:]

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if it was given."""
        return self._costs.time_unit

    @property
    def has_history(self) -> bool:
        """Whether costs are dated, or only their totals are known."""
        return self._costs.has_history

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given on reading. Every result repeats them."""
        return spoken(self._costs.warnings)

    @property
    def categories(self) -> tuple[str, ...]:
        """The categories of cost, if there are any."""
        return self._costs.categories

    def totals(
        self,
        horizon: float | None = None,
        *,
        discount: float = 0.0,
        effect_discount: float | None = None,
        compounding: str = "continuous",
    ) -> pd.DataFrame:
        """Each subject's total cost and QALYs, from a trial's totals or visits.

        Args:
            horizon: The time up to which they count, in the data's unit. For visits it is by
                default the last one, and totals need none.
            discount: The annual discount rate, such as 0.035, for costs and by default for effects.
            effect_discount: A separate annual rate for effects.
            compounding: "continuous", "annual" or "stepped", as in `mean_cost`.

        Returns:
            A table with a row for each subject, by id. A total that needs a missing answer is NaN.

            - `cost`: the total cost, in money.
            - `cost of <category>`: a column for each category, if there are any.
            - `qaly`: the QALYs, if the data have them or have utilities.

        Raises:
            DataError: If the data are records with follow-up, whose totals may be censored; or if
                the horizon or the discounting does not suit them.
        """
        self._panel("totals")
        given = Options.of(CostData.totals, locals())
        return subject_totals(self._costs, given.but(effect=LIFE, effect_unit=None, cluster=None))

    def missing(self) -> pd.DataFrame:
        """How many answers are missing, by arm and visit, in a trial's totals or visits.

        Returns:
            A table with a row for each arm and each question.

            - `group`: the arm.
            - `outcome`: "cost", "utility" or "qaly".
            - `category`: the category of cost, if the data have any.
            - `time`: for visits, when the visit was due.
            - `subjects`: the number in the arm.
            - `observed`, `dead`, `missing`: how many of them answered, had died, or did neither.
            - `share_missing`: `missing` over `subjects`.

        Raises:
            DataError: If the data are records with follow-up, where what is not seen is censored.

        >>> import jaxcost as jc
        >>> table = jc.simulate.questionnaire_data(seed=1, dropout=0.35).missing()
        >>> table.query("outcome == 'utility' and time == 12")[["group", "observed", "missing"]]
               group  observed  missing
        9   standard       103       47
        19       new        93       57
        """
        return count_missing(self._panel("missing"), self._members)

    def plot_missing(self, ax: "Axes | None" = None, *, kind: str = "share") -> "Axes":
        """Draw which answers are missing, by arm, in a trial's totals or visits.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            kind: "share", for the share of each arm that is missing at each visit; or "pattern",
                for each subject's answers.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If the data are records with follow-up, or `kind` is neither of those.
        """
        from jaxcost.report import missing_plots

        draw = {"share": missing_plots.shares, "pattern": missing_plots.patterns}
        panel, kind = self._panel("plot_missing"), arguments.choice("kind", kind, draw)
        states = answer_states(panel)
        by_arm = {label: states.iloc[own] for label, own in self._members.items()}
        return draw[kind](ax, by_arm, panel.schedule, panel.time_unit)

    @property
    def _members(self) -> dict[str, Indices]:
        return {arm.label: arm.members for arm in self._costs.arms}

    def _panel(self, method: str) -> Panel:
        if self._costs.panel is None:
            raise DataError(
                f"{method}() is for a trial's totals or visits. These data are records with "
                "follow-up, where what is not seen is censored: summary() describes them."
            )
        return self._costs.panel

    def summary(self) -> Summary:
        """Describe each arm as it was observed, with the warnings given on reading.

        For records it has the subjects, deaths, follow-up and costs, with no allowance for
        censoring. For totals and visits it has the subjects, and how many gave every answer.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
        return Summary.of([self._costs.section(), Section("Warnings", lines=self.warnings)])

    def __repr__(self) -> str:
        deaths = sum(int(arm.event.sum()) for arm in self._costs.arms)
        records = sum(len(arm.cost.amount) for arm in self._costs.arms)
        parts = [
            count(len(self._costs.subjects), "subject"),
            count(deaths, "death"),
            count(records, "dated record" if self._costs.has_history else "undated record"),
        ]
        if (panel := self._costs.panel) is not None:
            parts[2] = count(len(panel.schedule), "visit") if panel.schedule else "totals"
            parts[1:2] = [] if panel.death is None else parts[1:2]
            holes = int(np.isnan(panel.answers()[1]).any(axis=1).sum())
            parts += [f"{holes:,} with missing answers"] if holes else []
        parts += [f"arms {some(self.arms)}"] if self._costs.group is not None else []
        parts += [f"time in {self._costs.time_unit}"] if self._costs.time_unit else []
        return f"CostData: {', '.join(parts)}"


class ExampleCostData(CostData):
    """Data that come with QALYs whether or not they are wanted."""

    _is_example = True


def _layout(kind: Any, given: Mapping[str, Any]) -> Any:
    """A dataclass of some of a call's arguments."""
    return kind(**{field.name: given[field.name] for field in fields(kind)})


def costs_of(data: object) -> Costs:
    """What an analysis's argument holds, which must be cost data."""
    if not isinstance(data, CostData):
        raise DataError(
            f"data must be a CostData, not {type(data).__name__}: wrap the table in one."
        )
    return data._costs


def long_roles(
    subjects: Roles, cost: str, qaly: str | None, start: str | None, stop: str | None
) -> Roles:
    """The roles in a table that holds the records beside the columns of their `subjects`."""
    return joined_roles(subjects, Roles(numbers=(cost, qaly, start, stop), amounts=(cost, qaly)))
