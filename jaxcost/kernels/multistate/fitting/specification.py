"""The model that the arguments of `fit_multistate` describe: all that fixes its shapes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from jaxcost.kernels.multistate.process import Graph, Process
from jaxcost.kernels.survival.families import Law
from jaxcost.kernels.survival.forms import ACCELERATED, PROPORTIONAL


class Hazard(NamedTuple):
    """A kind of hazard."""

    law: Law | None
    """None for steps."""
    proportional: bool
    own: tuple[str, ...] = ()
    start: tuple[float, ...] = ()


_ACCELERATED, _SMOOTH = (
    {name: Hazard(x.law, x.proportional, x.own, x.starts[0]) for name, x in forms.items()}
    for forms in (ACCELERATED, PROPORTIONAL)
)
_PROPORTIONAL = dict.fromkeys(("nonparametric", "cox"), Hazard(None, True)) | _SMOOTH
_USUAL = _ACCELERATED | _PROPORTIONAL
FAMILY_OF = {hazard.law: name for name, hazard in _USUAL.items()}
"""The name that asks for each law."""


@dataclass(frozen=True)
class Specification:
    """Tuples other than `states` are by transition, in the order of source and then of target."""

    states: tuple[str, ...]
    process: Process
    hazards: tuple[Hazard, ...]
    dependent: tuple[bool, ...]
    covariates: int
    efron: bool

    def width(self, at: int) -> int:
        """The number of a transition's coefficients, with its intercept if it has one."""
        return (self.hazards[at].law is not None) + self.covariates + self.dependent[at]

    def size(self, at: int) -> int:
        """The number of a transition's parameters."""
        return self.width(at) + len(self.hazards[at].own)

    def terms(self, at: int) -> list[str]:
        """The names of what is reported of a transition."""
        law, proportional, own, _ = self.hazards[at]
        first = [] if law is None else ["rate" if proportional else "Intercept"]
        slopes = [f"x{k}" for k in range(self.covariates)]
        slopes += ["previous_sojourn"] if self.dependent[at] else []
        return [*first, *slopes, *own] or ["cumulative hazard"]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The transitions, by the names of their states."""
        ends = zip(self.process.graph.source, self.process.graph.target, strict=True)
        return [(self.states[source], self.states[target]) for source, target in ends]

    @property
    def living(self) -> tuple[str, ...]:
        """The states that are not absorbing."""
        return self.states[: self.process.graph.living]


def _named(key: Any) -> Any:
    return tuple(map(str, key)) if isinstance(key, tuple | list) else str(key)


def by_place(name: str, given: Any, keys: Sequence[Any], every: bool = False) -> dict[int, Any]:
    """A dictionary from states or transitions, by their places among the `keys`, in that order."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dictionary, with keys among {list(keys)}.")
    named = {_named(key): value for key, value in given.items()}
    if strangers := [key for key in named if key not in keys]:
        raise ValueError(f"{name} names {strangers[0]!r}, which is not among {list(keys)}.")
    if every and (absent := [key for key in keys if key not in named]):
        raise ValueError(f"{name} gives nothing for {absent[0]!r}. Name each of {list(keys)}.")
    return {at: named[key] for at, key in enumerate(keys) if key in named}


def _choice(name: str, given: Any, choices: Iterable[Any]) -> Any:
    if given not in (choices := list(choices)):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given!r}.")
    return given


def _read_graph(transitions: Iterable[Any]) -> tuple[tuple[str, ...], Graph]:
    pairs = list(transitions) if isinstance(transitions, Iterable) else []
    proper = all(isinstance(x, tuple | list) and len(x) == 2 and x[0] != x[1] for x in pairs)
    if not pairs or not proper or len(set(map(_named, pairs))) < len(pairs):
        raise ValueError("transitions must list each (from, to) once, as StateModel's keys do.")
    states = list(dict.fromkeys(pair[side] for side in (0, 1) for pair in pairs))
    if all(isinstance(x, Integral) for x in states) and states != list(range(len(states))):
        raise ValueError(
            f"The states {states} would have the codes 0, 1, … in this order, as in StateModel. If "
            "that is meant, name them by text. If they are codes, list the transitions in order."
        )
    source, target = zip(*sorted(tuple(map(states.index, x)) for x in pairs), strict=True)
    return tuple(map(str, states)), Graph(len(set(source)), len(states), source, target)


def specify(
    transitions: Iterable[Any],
    hazards: Any,
    clock: str,
    dependence: Any,
    columns: int,
    covariates: str | None,
    ties: str,
    steps: str,
    grid: int,
) -> Specification:
    """The checked arguments."""
    states, graph = _read_graph(transitions)
    pairs = [(states[a], states[b]) for a, b in zip(graph.source, graph.target, strict=True)]
    forward = _choice("clock", clock, ("reset", "forward")) == "forward"
    product = _choice("steps", steps, ("product", "exponential")) == "product"
    efron = _choice("ties", ties, ("efron", "breslow")) == "efron"
    _choice("grid", grid, (2**power for power in range(6, 17)))
    forms = {None: _USUAL, "ph": _PROPORTIONAL, "aft": _USUAL | _ACCELERATED}
    kinds = forms[_choice("covariates", covariates, forms)]
    given = hazards if isinstance(hazards, Mapping) else dict.fromkeys(pairs, hazards)
    names = by_place("hazards", given, pairs, every=True).values()
    chosen = tuple(kinds[_choice("hazards", name, kinds)] for name in names)
    for state in range(graph.living):
        rivals = range(len(pairs)) if forward else graph.exits(state)
        if len({chosen[at].law is None for at in rivals}) > 1:
            place = "On the forward clock, all" if forward else f"All exits of {states[state]!r}"
            raise ValueError(f"{place} must have parametric hazards, or none of them.")

    follow = [x for x, state in zip(pairs, graph.source, strict=True) if state in graph.target]
    listed = follow if dependence is True else dependence or []
    listed = dict.fromkeys(listed if isinstance(listed, list) else [listed])
    if dependence and not follow:
        raise ValueError("dependence needs a transition that follows another, and none does.")
    linked = [follow[at] for at in by_place("dependence", listed, follow)]
    process = Process(
        graph, tuple(x.law for x in chosen), forward, bool(linked), product, grid, sensitive=True
    )
    dependent = tuple(pair in linked for pair in pairs)
    return Specification(states, process, chosen, dependent, columns, efron)
