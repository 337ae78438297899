"""The names by which a user asks for inputs."""

from collections.abc import Sequence

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.inference.inputs.uncertain import Uncertain
from jaxcost.inference.models.modelled import Modelled
from jaxcost.tables.columns import some

FITS = "fitted models"
"""Stands for all that was estimated from the patients."""


def names_in(estimates: Modelled) -> list[str]:
    """Each input, and then the fits if they have any error."""
    names = [x.name for x in estimates.given]
    if FITS in names:
        raise DataError(f"{FITS!r} stands for the patients' data. Give that input another name.")
    return names + [FITS] * bool(estimates.sampling.any())


def find(given: object, names: Sequence[str]) -> str:
    """The name of an input that is given by name, or as itself."""
    name = given.name if isinstance(given, Uncertain) else given
    if isinstance(name, str) and name in names:
        return name
    known = f"The inputs are {some(list(map(repr, names)), most=20)}." if names else "It has none."
    raise DataError(
        f"The comparison has no input {name!r}. {known}{arguments.suggestion(name, names)} To name "
        "a fixed number, give it as Uncertain(value, se=0, name=…)."
    )
