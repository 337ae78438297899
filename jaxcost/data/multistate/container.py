"""`StateData`: each patient's path through health states."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data.multistate import layouts
from jaxcost.data.multistate.path_checks import assemble
from jaxcost.data.multistate.sojourns import Sojourns
from jaxcost.data.origins import from_origin
from jaxcost.errors import DataError, warn
from jaxcost.omissions import spoken
from jaxcost.report.summary import Section, Summary
from jaxcost.tables.columns import count, lookalikes, require_rows, show, some
from jaxcost.tables.durations import Clock
from jaxcost.tables.later import later_columns
from jaxcost.tables.options import Roles, Table, listed
from jaxcost.tables.reader import Intake


class StateData:
    """Each patient's path through health states, for `multistate` and other analyses of paths.

    The table has one row per sojourn, which is an unbroken stay in one state. For one row per
    patient see `from_events`, and for the long layout of R's mstate `from_long`.

    A sojourn of length zero lasts an instant: it ends after all else that happens at its time, and
    before anything later.

    Args:
        table: A pandas or polars frame, a file's path, or a `Reader`. Its other columns are
            covariates.
        id: The column of the subject.
        start, stop: The columns of when the row begins and ends. For a transition at an unknown
            time, leave out the stop of the row that it ends and the start of the next.
        state: The column of the state occupied.
        to: The column of the state entered at `stop`. Where it is missing, or is `state` again,
            there is no move: the path is censored, or its next row continues the sojourn.
        absorbing: The state or states that end a path. By default, those in which no row is spent.
        censored: A value of `to` that means no move.
        names: A dictionary that renames states.
        shortest: The length to give sojourns of length zero; it delays the rest of their paths.
        time_unit: The unit of the times: "days", "weeks", "months" or "years". Discounting needs
            it.
        origin: The column of the date on which follow-up starts. With it, times may be dates, and
            are counted in days.

    Raises:
        DataError: If a column is absent or cannot be read; a sojourn stops before it starts; a
            subject's rows overlap, do not join up, or go on after an absorbing state; `absorbing`
            names a state that nobody enters; or no row ends in a transition.

    >>> table = pd.DataFrame({"id": [1, 1, 2], "start": [0, 4, 0], "stop": [4, 9, 7],
    ...                       "state": ["well", "ill", "well"], "to": ["ill", "dead", None]})
    >>> StateData(table, id="id", start="start", stop="stop", state="state", to="to").counts()
    to    well  ill  dead  (censored)
    from
    well     0    1     0           1
    ill      0    0     1           0
    """

    _paths: Sojourns

    def __init__(
        self,
        table: Table,
        *,
        id: str,
        start: str,
        stop: str,
        state: str,
        to: str,
        absorbing: Any = None,
        censored: object = None,
        names: Mapping[Any, Any] | None = None,
        shortest: float | None = None,
        time_unit: str | None = None,
        origin: str | None = None,
    ) -> None:
        spoken = (*listed(absorbing), *listed(censored), *(names or ()))
        roles = Roles(id, (), (start, stop, origin), (), (state, to), spoken=spoken)
        intake = Intake(Clock((start, stop, origin), time_unit))
        frame = intake.read(table, roles._replace(optional=(start, stop, to), parts=True))
        frame, origins = from_origin(frame, origin, (start, stop), id)
        moves = layouts.by_sojourn(frame, id, (start, stop, state, to), censored, names)
        notes = lookalikes(to, moves.names)
        self._take(moves, absorbing, shortest, origins.unit(intake.clock.unit), intake, notes)

    @classmethod
    def from_events(
        cls,
        table: Table,
        *,
        initial: object,
        events: Mapping[Any, tuple[str, str]],
        id: str | None = None,
        absorbing: Any = None,
        shortest: float | None = None,
        time_unit: str | None = None,
        event_value: object = None,
        origin: str | None = None,
    ) -> Self:
        """Read paths from one row per patient, with a time and a flag for each event.

        Args:
            table: A pandas or polars frame, a file's path, or a `Reader`. Its other columns are
                covariates.
            initial: The name of the state that everyone is in at time zero.
            events: A dictionary from each other state to a pair of columns: when it was entered,
                and whether it was. States entered at one time are taken in this order. A living
                state that was entered but has no time is a transition at an unknown time.
            id: The column of the subject. By default each row is a subject of its own.
            absorbing: The states that end a path; by default the last of `events`. Their time is
                also the end of follow-up of those who do not enter them. If several are entered,
                they compete: the first ends the path, and nothing after it counts.
            shortest, time_unit, origin: As in `StateData`.
            event_value: The code, or a list of codes, that says that a state was entered. By
                default the flags are 0/1, true/false or yes/no.

        Returns:
            A `StateData`. Its `rows()` shows the paths as they were understood.

        Raises:
            DataError: If `events` does not give each state a pair of columns; a column is absent or
                cannot be read; an id is repeated; or nobody makes a transition.

        >>> table = pd.DataFrame({"wait": [30, None], "got": [1, 0], "days": [90, 45], "dead": 1})
        >>> events = {"transplanted": ("wait", "got"), "dead": ("days", "dead")}
        >>> StateData.from_events(table, initial="waiting", events=events).rows()
           id  start  stop         state            to
        0   0    0.0  30.0       waiting  transplanted
        1   0   30.0  90.0  transplanted          dead
        2   1    0.0  45.0       waiting          dead
        """
        pairs = list(events.values()) if isinstance(events, Mapping) else []
        if not pairs or any(not isinstance(x, tuple | list) or len(x) != 2 for x in pairs):
            raise DataError("events must give each state a pair of columns: (time, happened).")
        times, flags = zip(*pairs, strict=True)
        roles = Roles(id, (), (*times, origin), flags, optional=times, event_value=event_value)
        final = list(map(show, list(events)[-1:] if absorbing is None else listed(absorbing)))
        living = {name: pair for name, pair in events.items() if show(name) not in final}
        closing = [time for name, (time, _) in events.items() if name not in living]
        intake = Intake(Clock((*times, origin), time_unit))
        frame = intake.read(table, roles._replace(unchecked=set(times) - set(closing)))
        doubts = layouts.living_doubts(frame, living, event_value, absorbing is None)
        intake.notes += tuple(warn(x) for x in doubts if x not in intake.notes)
        frame, origins = from_origin(frame, origin, times)
        require_rows(frame)
        moves, notes = layouts.by_patient(frame, id, initial, events, final, event_value)
        found = cls.__new__(cls)
        entered = [name for name in final if name in moves.names]
        found._take(moves, entered, shortest, origins.unit(intake.clock.unit), intake, notes)
        return found

    @classmethod
    def from_long(
        cls,
        table: Table,
        *,
        id: str = "id",
        start: str = "Tstart",
        stop: str = "Tstop",
        state: str = "from",
        to: str = "to",
        status: str = "status",
        absorbing: Any = None,
        names: Mapping[Any, Any] | None = None,
        shortest: float | None = None,
        time_unit: str | None = None,
        origin: str | None = None,
    ) -> Self:
        """Read paths from one row per transition at risk, as R's mstate has them.

        The columns have mstate's names by default. A sojourn's covariates come from the row of the
        transition that happened, or else from its first row.

        Args:
            table: A pandas or polars frame, a file's path, or a `Reader`.
            id: The column of the subject.
            start, stop: The columns of when the sojourn begins and ends.
            state, to: The columns of the state occupied, and of the state that could be entered.
            status: The column that is 1 for the transition that happened, and 0 for the others.
            absorbing, names, shortest, time_unit, origin: As in `StateData`.

        Returns:
            A `StateData`. Its `rows()` shows the paths as they were understood.

        Raises:
            DataError: If a sojourn ends in more than one transition, and in the same cases as
                `StateData`.

        >>> table = pd.DataFrame({"id": 1, "Tstart": 0, "Tstop": 5, "from": 1, "to": [2],
        ...                       "status": 1})
        >>> StateData.from_long(table, names={1: "well", 2: "dead"}).transitions
        (('well', 'dead'),)
        """
        spoken = (*listed(absorbing), *(names or ()))
        roles = Roles(id, (), (start, stop, origin), [status], (state, to), spoken=spoken)
        intake = Intake(Clock((start, stop, origin), time_unit))
        roles = roles._replace(optional=(start, stop), plain_events=[status], parts=True)
        frame, origins = from_origin(intake.read(table, roles), origin, (start, stop), id)
        moves = layouts.by_sojourn(frame, id, (start, stop, state, to), None, names)
        moves, notes = layouts.by_transition(moves, status)
        notes += lookalikes(to, moves.names)
        found = cls.__new__(cls)
        found._take(moves, absorbing, shortest, origins.unit(intake.clock.unit), intake, notes)
        return found

    def _take(
        self,
        moves: Sojourns,
        absorbing: Any,
        shortest: float | None,
        unit: str | None,
        intake: Intake,
        notes: list[str],
    ) -> None:
        self._time_unit = unit
        paths, open_ends = assemble(moves, absorbing, shortest)
        self._paths = paths._replace(later=later_columns(intake))
        self._states = self._paths.transitions()[0]
        limits.TRANSITIONS.check(len(self._states.graph.source), "The paths have")
        self._warnings = intake.notes + open_ends + tuple(map(warn, notes))

    @property
    def states(self) -> tuple[str, ...]:
        """The states: the living ones, and then the absorbing."""
        return self._states.names

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The states that end a path."""
        return self.states[self._paths.living :]

    @property
    def transitions(self) -> tuple[tuple[str, str], ...]:
        """The transitions that occur, as (from, to)."""
        pairs = zip(self._states.graph.source, self._states.graph.target, strict=True)
        return tuple((self.states[a], self.states[b]) for a, b in pairs)

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if it was given."""
        return self._time_unit

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings given on reading the table."""
        return spoken(self._warnings)

    def counts(self) -> pd.DataFrame:
        """How often each transition happened, and how many paths were censored in each state.

        Returns:
            A table of counts, with a row for each living state (`from`) and a column for each state
            (`to`). Its last column, "(censored)", counts the paths that end in the row's state.
        """
        paths = self._paths
        table = np.zeros((paths.living, len(self.states) + 1), int)
        np.add.at(table, (paths.state[paths.to >= 0], paths.to[paths.to >= 0]), 1)
        final = np.where(paths.to >= 0, paths.to, paths.state)[paths.last]
        table[:, -1] = np.bincount(final, minlength=paths.living)[: paths.living]
        index = pd.Index(self._states.living, name="from")
        return pd.DataFrame(table, index, pd.Index([*self.states, "(censored)"], name="to"))

    def rows(self) -> pd.DataFrame:
        """The paths as they were understood, for checking them.

        Returns:
            A table with a row for each stretch of a path.

            - `id`: the subject.
            - `start`, `stop`: when it begins and ends, in the data's unit. An unknown time is NaN.
            - `state`: the state occupied.
            - `to`: the state entered at `stop`. It is missing where there is no move.
        """
        paths, names = self._paths, np.array([*self.states, None], object)
        times = {"id": paths.ids[paths.subject], "start": paths.start, "stop": paths.stop}
        return pd.DataFrame(times | {"state": names[paths.state], "to": names[paths.to]})

    def summary(self) -> Summary:
        """The number of subjects, the counts of transitions, and the warnings given on reading.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
        paths = self._paths
        lines = [f"{count(len(paths.ids), 'subject')}; absorbing: {some(self.absorbing) or 'none'}"]
        for where, what in (
            (paths.start == paths.stop, "Sojourns of length zero, which last an instant"),
            (np.isnan(paths.stop), "Transitions at an unknown time"),
            (paths.first & (paths.start > 0), "Subjects who enter after time zero"),
        ):
            lines += [f"{what}: {where.sum():,}"] if where.any() else []
        table = self.counts().reset_index(names="from \\ to", allow_duplicates=True)
        warnings = Section("Warnings", lines=self.warnings)
        return Summary.of([Section("Transitions", table, lines), warnings])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def paths_of(paths: object) -> Sojourns:
    """What an analysis's argument holds, which must be paths through states."""
    if not isinstance(paths, StateData):
        raise DataError(f"paths must be a StateData, not {type(paths).__name__}.")
    return paths._paths


def notes_of(paths: StateData) -> tuple[str, ...]:
    """What a result takes over: the warnings, and the notes of what was left out."""
    return paths._warnings
