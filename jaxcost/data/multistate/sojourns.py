"""Checked paths through states, as arrays with one entry per row."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data import traceable
from jaxcost.data.cluster_checks import judge_clusters
from jaxcost.data.survival.spells import warn_of_lookalikes
from jaxcost.errors import DataError
from jaxcost.kernels.multistate.process import Graph
from jaxcost.kernels.numerics.arithmetic import AnyArray, nan_unless
from jaxcost.tables.columns import Flags, Floats, Indices, Labels, find_label, labels, show, some
from jaxcost.tables.later import LaterColumns, with_columns


class States(NamedTuple):
    """The names of a graph's states."""

    names: tuple[str, ...]
    graph: Graph

    @property
    def living(self) -> tuple[str, ...]:
        """The states that are not absorbing."""
        return self.names[: self.graph.living]

    def transition(self, at: int) -> str:
        """A transition's name."""
        return f"{self.names[self.graph.source[at]]} → {self.names[self.graph.target[at]]}"

    def find(self, name: object, what: str) -> int:
        """The position of a state that the argument `what` names."""
        at = find_label(name, self.names)
        if at is None:
            raise DataError(
                f"{what} names the state {show(name)!r}, but there is none."
                f"{arguments.suggestion(name, self.names)} "
                f"The states are {some(self.names, most=20)}."
            )
        return at

    def find_transition(self, pair: object, what: str) -> int:
        """The position of a transition that the argument `what` names as (from, to)."""
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise DataError(f"{what} names a transition as a pair (from, to), not as {pair!r}.")
        source, target = (self.find(name, what) for name in pair)
        known = list(zip(self.graph.source, self.graph.target, strict=True))
        if (source, target) not in known:
            raise DataError(
                f"{what} names the transition {self.names[source]} → {self.names[target]}, which "
                "has no events. Remove it. The transitions are "
                f"{some([self.transition(at) for at in range(len(known))], most=20)}."
            )
        return known.index((source, target))

    def by_state(self, given: object, what: str) -> dict[int, Any]:
        """A dictionary from states to anything, by position."""
        if not isinstance(given, Mapping | pd.Series):
            raise DataError(f"{what} must be a dictionary from each state to its value.")
        found = {self.find(name, what): value for name, value in given.items()}
        if len(found) < len(given):
            raise DataError(f"{what} names one state twice, in two spellings.")
        return found

    def utilities(self, given: object) -> Floats:
        """[living state] Checked utilities, where they must be numbers."""
        listed = self.by_state(given, "utilities")
        if varying := [repr(self.names[at]) for at, x in listed.items() if callable(x)]:
            raise DataError(
                f"The utility of {some(varying)} is a function, but must be a number here. "
                "qal_survival, mean_qal and weighted_qal_survival take functions for living states."
            )
        found = {
            at: arguments.number(f"The utility of {self.names[at]!r}", value)
            for at, value in listed.items()
        }
        if absent := [repr(name) for at, name in enumerate(self.living) if at not in found]:
            raise DataError(
                f"utilities gives none for {some(absent)}. Every living state needs one."
            )
        for at, value in found.items():
            if value < 0:
                raise DataError(
                    f"The utility of {self.names[at]!r} is {value:g}, below 0. Quality-adjusted "
                    "lifetime must never fall: use 0 or more."
                )
            if at >= self.graph.living and value != 0:
                raise DataError(
                    f"{self.names[at]!r} is absorbing, so its utility can only be 0, not {value:g}."
                )
        return np.array([found[at] for at in range(self.graph.living)])

    def initial(self, given: object) -> Floats:
        """[living state] The chance of starting there, from a state or a dictionary of chances."""
        found = self.by_state(given if isinstance(given, Mapping) else {given: 1}, "initial")
        chances = np.zeros(len(self.names))
        for at, value in found.items():
            chances[at] = arguments.number(f"The initial chance of {self.names[at]!r}", value)
        if chances[self.graph.living :].any():
            raise DataError("initial names an absorbing state. Start from a living one.")
        if chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
            raise DataError(f"initial must hold chances that sum to 1, not to {chances.sum():g}.")
        return chances[: self.graph.living] / chances.sum()

    def traceable_utilities(self, given: object) -> AnyArray:
        """As `utilities`, but those of living states may be traced. A bad one is then NaN."""
        listed = self.by_state(given, "utilities")
        traced = {
            at: traceable.number(f"The utility of {self.names[at]!r}", value)
            for at, value in listed.items()
            if at < self.graph.living and arguments.is_traced(value)
        }
        plain = self.utilities(
            {self.names[at]: 0 if at in traced else x for at, x in listed.items()}
        )
        if not traced:
            return plain
        found = jnp.array([traced.get(at, x) for at, x in enumerate(plain.tolist())])
        return nan_unless(found >= 0, found)

    def traceable_initial(self, given: Any) -> tuple[AnyArray, Flags]:
        """As `initial`, but chances may be traced. Also the states in which a path may start."""
        if not (isinstance(given, Mapping) and arguments.is_traced(given)):
            plain = self.initial(given)
            return plain, plain > 0
        chances: list[Any] = [0.0] * len(self.names)
        for at, value in self.by_state(given, "initial").items():
            chances[at] = traceable.number(f"The initial chance of {self.names[at]!r}", value)
        starts, living = (
            np.array([arguments.is_traced(x) or x != 0 for x in chances]),
            self.graph.living,
        )
        if starts[living:].any():
            raise DataError("initial names an absorbing state. Start from a living one.")
        return traceable.shares(jnp.array(chances[:living])), starts[:living]

    def require_mortal(self, start: Flags) -> None:
        """Refuse a mean over all of life if some who start in these states can never die."""
        graph = self.graph
        mortal = (graph.leaves.T @ graph.enters)[: graph.living, graph.living :].any(axis=1)
        if (trapped := self.reachable(start) & ~(self.leads() @ mortal)).any():
            raise DataError(
                f"No path leads from {self.names[trapped.argmax()]!r} to death, so the mean is "
                "infinite. Give a horizon."
            )

    def leads(self) -> Flags:
        """[living state, living state] Whether the second can be reached from the first."""
        size = self.graph.living
        leads = (self.graph.leaves.T @ self.graph.enters > 0)[:size, :size] | np.eye(
            size, dtype=bool
        )
        for _ in range(size.bit_length()):
            leads = leads @ leads
        return leads

    def reachable(self, start: Flags) -> Flags:
        """[living state] Those to which a path leads from any marked in `start`."""
        return start @ self.leads()


class Sojourns(NamedTuple):
    """Each array is [row], in the order of subjects and of time. An unknown time is NaN.

    A sojourn may be cut into several rows, of which only the last can have a move.
    """

    frame: pd.DataFrame
    """The covariates. Its index names the rows in messages."""
    ids: pd.Index
    names: tuple[str, ...]
    living: int
    subject: Indices
    state: Indices
    to: Indices
    """−1 if the row does not end in a move."""
    start: Floats
    stop: Floats
    roles: Mapping[Any, str] = {}
    """The table's columns that make the paths, each with the name for it in a cost regression."""
    per_patient: bool = False
    """Whether the table had one row per patient, so that all their rows hold the same costs."""
    later: LaterColumns | None = None
    """The columns of a wide table that are not in `frame` until they are asked for."""

    def with_columns(self, names: Iterable[Any]) -> "Sojourns":
        """These paths, with any of these columns that were left unread."""
        return self._replace(frame=with_columns(self.frame, self.later, names))

    @property
    def first(self) -> Flags:
        """Each subject's first row."""
        return np.diff(self.subject, prepend=-1) != 0

    @property
    def last(self) -> Flags:
        """Each subject's last row."""
        return np.roll(self.first, -1)

    def transitions(self) -> tuple[States, Indices]:
        """The graph of the moves that occur, and each row's transition or −1."""
        size = len(self.names)
        code = self.state.astype(int) * size + self.to
        codes = np.flatnonzero(np.bincount(code[self.to >= 0], minlength=1))
        graph = Graph(self.living, size, *(tuple(x.tolist()) for x in np.divmod(codes, size)))
        return States(self.names, graph), np.where(self.to >= 0, np.searchsorted(codes, code), -1)

    def entered(self) -> tuple[Floats, Floats]:
        """When each row's sojourn began, and the length of the one before it, or 0."""
        opens = self.first | (np.roll(self.to, 1) >= 0)
        opening = np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
        began = self.start[opening]
        return began, np.where(self.first, 0, np.roll(self.stop - began, 1))[opening]

    def select(self, subjects: Flags) -> "Sojourns":
        """The paths of some subjects."""
        keep = subjects[self.subject]
        return self._replace(
            frame=self.frame[keep],
            ids=self.ids[subjects],
            subject=(np.cumsum(subjects) - 1)[self.subject[keep]],
            state=self.state[keep],
            to=self.to[keep],
            start=self.start[keep],
            stop=self.stop[keep],
        )

    def subject_labels(self, name: str) -> Labels:
        """[subject] A column that must be the same on all of a subject's rows."""
        found = labels(self.with_columns([name]).frame, name)
        own = found.codes[self.first]
        if (changes := found.codes != own[self.subject]).any():
            raise DataError(
                f"column {name!r} changes within a subject ({self.who(changes)}), but must have "
                "one value for each."
            )
        return found._replace(codes=own)

    def clusters(self, name: str | None) -> tuple[Indices | None, tuple[str, ...]]:
        """Each subject's cluster, if a column is named, and any warning about their number."""
        if name is None:
            return None, ()
        codes = self.subject_labels(name).codes
        alike = warn_of_lookalikes(self.with_columns([name]).frame, [name])
        return codes, alike + judge_clusters(len(np.unique(codes)), name, "")

    def unit_labels(self, cluster: str | None) -> pd.Index:
        """[subject] Their id, or their cluster's label."""
        if cluster is None:
            return self.ids.rename(self.ids.name or "id")
        codes, levels = self.subject_labels(cluster)
        return levels.take(codes).rename(cluster)

    def who(self, where: Flags) -> str:
        """Name the subjects of the rows marked in `where`."""
        return f"id {some(self.ids[np.unique(self.subject[where])])}"
