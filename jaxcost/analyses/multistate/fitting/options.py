"""The model that the arguments of `multistate` describe, transition by transition."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxcost import arguments
from jaxcost.analyses.survival.families import (
    find_form,
    has_proportional_form,
    require_family,
)
from jaxcost.arguments import Options
from jaxcost.data.formula import formula_columns
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError
from jaxcost.kernels.multistate.process import Process
from jaxcost.kernels.numerics.lbfgs import SOLVERS
from jaxcost.kernels.survival.forms import USUAL, Form
from jaxcost.tables.columns import some

PREVIOUS = "previous_sojourn"
_STEPPED = ("nonparametric", "cox", "discrete")
LEAST_GRID, MOST_GRID = 64, 2**16


class Choice(NamedTuple):
    """The model of one transition."""

    form: Form | None
    """None for a hazard in steps."""
    family: Any
    """As it was given."""
    formula: str
    dependent: bool

    @property
    def discrete(self) -> bool:
        """Whether the sojourn's lengths are reported one by one."""
        return self.family == "discrete"

    @property
    def terms(self) -> str:
        """The formula that is fitted."""
        return f"{self.formula} + {PREVIOUS}" if self.dependent else self.formula

    @property
    def cox(self) -> bool:
        """Whether the steps have covariates."""
        return self.form is None and self.terms.strip() != "1"

    @property
    def title(self) -> str:
        """The kind of hazard, in a word or two."""
        if self.form is not None:
            return self.form.title
        return "discrete" if self.discrete else "Cox" if self.cox else "nonparametric"


def _each(given: Any, states: States, name: str, default: Any) -> list[Any]:
    """One value per transition, from one for all or from a dictionary."""
    count = len(states.graph.source)
    if not isinstance(given, Mapping):
        return [given] * count
    found = {states.find_transition(pair, name): value for pair, value in given.items()}
    absent = [states.transition(at) for at in range(count) if at not in found]
    if absent and default is None:
        raise DataError(f"{name} gives nothing for {some(absent)}. Name every transition.")
    return [found.get(at, default) for at in range(count)]


def _form(family: Any, covariates: str | None) -> Form | None:
    if isinstance(family, str) and family in _STEPPED:
        return None
    require_family("hazards", family, _STEPPED)
    form = find_form(family, covariates or ("ph" if has_proportional_form(family) else USUAL))
    if form.cure is not None and form.cure.strip() != "1":
        raise DataError(
            "In a multi-state model a transition has one cure fraction for everyone. Leave out "
            "the formula of the Cure, or fit each arm apart."
        )
    return form


def read_options(options: Options, states: States) -> tuple[list[Choice], Process]:
    """Each transition's model, and the process that they make."""
    graph = states.graph
    forward = options.choice("clock", ("reset", "forward")) == "forward"
    product = options.choice("steps", ("product", "exponential")) == "product"
    options.choice("solver", SOLVERS)
    options.choice("ties", ("efron", "breslow"))
    options.choice("covariates", ("ph", "aft"), "ph")
    families = _each(options.hazards, states, "hazards", None)
    formulas = _each(options.formula, states, "formula", "1")
    discrete = [family == "discrete" for family in families]
    if options.dependence is True:
        follows = [state in graph.target for state in graph.source]
        dependent = [at for at, later in enumerate(follows) if later and not discrete[at]]
        if not dependent:
            raise DataError("dependence needs a transition that follows another, and none does.")
    else:
        pairs = options.dependence or []
        pairs = pairs if isinstance(pairs, list) else [pairs]
        dependent = [states.find_transition(pair, "dependence") for pair in pairs]

    choices = []
    for at, (family, formula) in enumerate(zip(families, formulas, strict=True)):
        if not isinstance(formula, str):
            raise DataError("A formula lists the covariates as text, as in 'age + trt', or is '1'.")
        if PREVIOUS in formula_columns(formula):
            raise DataError(
                f"{PREVIOUS!r} cannot be in a formula. Name the transition in dependence=."
            )
        formula = "1" if discrete[at] and not isinstance(options.formula, Mapping) else formula
        choice = Choice(_form(family, options.covariates), family, formula, at in dependent)
        if choice.discrete and (choice.cox or forward or not product):
            raise DataError(
                f"The discrete sojourn of {states.transition(at)} takes no covariates, and needs "
                "clock='reset' and steps='product'. Otherwise choose 'nonparametric'."
            )
        choices.append(choice)
    for state, name in enumerate(states.living):
        rivals = range(len(choices)) if forward else graph.exits(state)
        if len({choices[at].form is None for at in rivals}) > 1:
            place = "On the forward clock, the transitions" if forward else f"The exits of {name!r}"
            raise DataError(f"{place} must all have parametric hazards, or none of them.")
    laws = tuple(None if choice.form is None else choice.form.law for choice in choices)
    grid = read_grid(options.grid)
    return choices, Process(graph, laws, forward, bool(dependent), product, grid)


def read_grid(grid: object) -> int:
    """The checked number of cells."""
    cells = arguments.whole("grid", grid, LEAST_GRID)
    if cells > MOST_GRID or cells & (cells - 1):
        raise DataError(f"grid must be a power of 2 from {LEAST_GRID} to {MOST_GRID}, not {cells}.")
    return cells
