"""The families that `parametric_survival` knows, and how to define another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxcost import arguments
from jaxcost.compiling import compiled
from jaxcost.errors import DataError
from jaxcost.inference.execution.snapshots import Snapshot
from jaxcost.kernels.survival.families import FromCumulative
from jaxcost.kernels.survival.forms import ACCELERATED, FAMILIES, PROPORTIONAL, Form, spelled


@dataclass(frozen=True, eq=False)
class Family:
    """A law of lifetimes, given by its cumulative hazard where every covariate is zero.

    `cumulative_hazard(time, **parameters)` is a JAX function of one time, and is 0 at time zero.
    `start` names the parameters and gives each a first guess, which also sets its scale.
    Each fit takes the function, and the variables that it reads, as they are at that moment.

    >>> gompertz = Family(lambda t, rate, growth: rate * jnp.expm1(growth * t) / growth,
    ...                   start={"rate": 0.1, "growth": 0.05}, name="Gompertz")
    """

    cumulative_hazard: Callable[..., Any]
    start: Mapping[str, float]
    name: str = "user-defined"


def require_family(name: str, family: object, others: tuple[str, ...]) -> None:
    """Refuse an argument that is neither a family nor one of the `others`."""
    if not isinstance(family, Family) and spelled(family) not in FAMILIES:
        arguments.choice(name, family, others + FAMILIES)


def has_proportional_form(family: str | Family) -> bool:
    """Whether covariates can multiply this family's hazard."""
    return isinstance(family, Family) or spelled(family) in PROPORTIONAL


def family_title(family: str | Family) -> str:
    """The name of a family in a summary."""
    return family.name if isinstance(family, Family) else find_form(family, "aft").title


def find_form(family: str | Family, covariates: str) -> Form:
    """The form of a named family, or of the user's own."""
    proportional = arguments.choice("covariates", covariates, ("aft", "ph")) == "ph"
    if isinstance(family, Family):
        return _own_form(family, proportional)
    name = spelled(family)
    arguments.choice("family", name if name in ACCELERATED else family, ACCELERATED)
    if proportional and name not in PROPORTIONAL:
        raise DataError(
            f"family={family!r} has no proportional-hazards form. Use covariates='aft'."
        )
    return (PROPORTIONAL if proportional else ACCELERATED)[name]


@dataclass(frozen=True)
class _AsItWas:
    """A cumulative hazard that no later change to its surroundings can reach."""

    hazard: Snapshot
    names: tuple[str, ...]

    def __call__(self, time: Any, **parameters: Any) -> Any:
        return self.hazard(time, *(parameters[name] for name in self.names))


def _by_position(hazard: Callable[..., Any], names: tuple[str, ...], time: Any, *own: Any) -> Any:
    return hazard(time, **dict(zip(names, own, strict=True)))


@compiled("hazard")
def _at(hazard: Snapshot, *time_and_own: Any) -> Any:
    return hazard(*time_and_own)


def as_it_is_now(family: Family) -> Family:
    """The checked family, with its function and starting values as they are at this moment."""
    if isinstance(family.cumulative_hazard, _AsItWas):
        return family
    start = {name: arguments.number(f"The start of {name}", x) for name, x in family.start.items()}
    function = partial(_by_position, family.cumulative_hazard, tuple(start))
    try:
        hazard = Snapshot(function, *np.zeros(1 + len(start)))
        at_zero = _at(hazard, *np.array([0, *start.values()], float))
    except TypeError as error:
        raise DataError(
            "The cumulative hazard must take a time and the names in start, and use jax.numpy "
            f"throughout: {str(error).splitlines()[0]}"
        ) from None
    if at_zero.shape != () or abs(at_zero) > 1e-12:
        raise DataError(
            f"A cumulative hazard is one number, and 0 at time zero; this gives {at_zero}."
        )
    return Family(_AsItWas(hazard, tuple(start)), start, family.name)


def _own_form(given: Family, proportional: bool) -> Form:
    family = as_it_is_now(given)
    assert isinstance(family.cumulative_hazard, _AsItWas)
    units = tuple(abs(x) or 1.0 for x in family.start.values())
    law = FromCumulative(family.cumulative_hazard.hazard, units, proportional)
    first = tuple(np.sign(list(family.start.values())).tolist())
    return Form(family.name, law, proportional, False, tuple(family.start), units, (first,))
