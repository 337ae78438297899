"""How many patients a decision affects."""

from typing import Any, NamedTuple

import numpy as np

from jaxcost import arguments
from jaxcost.analyses.decisions.method import Basis
from jaxcost.errors import DataError


class Affected(NamedTuple):
    """So many new patients a year, for so many years."""

    patients: float
    years: int
    discounted: float
    """Their number, with each year's counted at its start and discounted as costs are."""


def affected(population: Any, years: Any, basis: Basis) -> Affected | None:
    """From the user's arguments. None if the value is wanted for one patient."""
    if population is None:
        if years is not None:
            raise DataError("years needs a population: the number of new patients a year.")
        return None
    patients = arguments.positive("population", population)
    years = 1 if years is None else arguments.whole("years", years, 1)
    rate = basis.discount if basis.compounding == "continuous" else np.log1p(basis.discount)
    total = np.expm1(-rate * years) / np.expm1(-rate) if rate else years
    return Affected(patients, years, patients * float(total))
