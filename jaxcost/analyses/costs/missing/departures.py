"""Not missing at random: imputed answers, scaled and shifted by arm."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxcost import arguments
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.cells import Cells
from jaxcost.errors import DataError
from jaxcost.tables.columns import Flags, Floats, find_label, some_quoted

ByOutcome: TypeAlias = Mapping[str, float | Mapping[Any, float]]
OUTCOMES = {"utility": "utilities", "qaly": "QALYs", "cost": "costs"}


class Departure(NamedTuple):
    """An imputed answer counts as `scale` times itself, plus `shift`. Both are [arm, cell]."""

    scale: Floats
    shift: Floats

    def then(self, by: str, where: Flags, amount: float) -> "Departure":
        """This departure followed by another, `by` "shift" or "scale", in some arms and cells."""
        if by == "shift":
            return Departure(self.scale, self.shift + amount * where)
        factor = np.where(where, amount, 1)
        return Departure(self.scale * factor, self.shift * factor)


def check_departure(name: str, given: object) -> ByOutcome | None:
    """The argument `shift` or `scale`, as far as it can be checked without the data."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        example = "{'utility': -0.05}" if name == "shift" else "{'cost': 1.1}"
        raise DataError(f"{name} must name its outcomes, as in {example}, and not be {given!r}.")
    for outcome, amounts in given.items():
        arguments.choice(f"Each key of {name}", outcome, OUTCOMES)
        for amount in amounts.values() if isinstance(amounts, Mapping) else [amounts]:
            check_amount(name, amount)
    return given


def check_amount(by: str, amount: object) -> float:
    """One shift or scale."""
    if (checked := arguments.number(by, amount)) < 0 and by == "scale":
        raise DataError(f"scale must not be negative, but is {checked:g}. For 10% less, write 0.9.")
    return checked


def cells_of(cells: Cells | None, outcome: str) -> Flags:
    """[cell] Those after baseline that hold this outcome. Some must count in the analysis."""
    if cells is None:
        raise DataError("Censored records have no imputed costs or utilities to shift or scale.")
    later = np.array([cell.time != 0 for cell in cells.cells]) & cells.shares.any(axis=0)
    kinds = np.array([cell.kind for cell in cells.cells])
    if outcome not in kinds[later]:
        raise DataError(
            f"This analysis counts no {OUTCOMES[outcome]} after baseline, so none can be shifted "
            f"or scaled. It has {some_quoted(dict.fromkeys(kinds[later].tolist()))}."
        )
    return later & (kinds == outcome)


def _arm(data: Costs, label: object, name: str) -> int:
    for labels in (data.labels, data.aliases):
        if (position := find_label(label, labels)) is not None:
            return position
    raise DataError(f"{name} names the arm {label!r}, but the arms are {some_quoted(data.labels)}.")


def read_departure(
    data: Costs, cells: Cells | None, scale: ByOutcome | None, shift: ByOutcome | None
) -> tuple[Departure, list[str]]:
    """The departure, and each of its parts in words."""
    shape = len(data.arms), 0 if cells is None else len(cells.cells)
    found, said = Departure(np.ones(shape), np.zeros(shape)), []
    for by, given in (("scale", scale), ("shift", shift)):
        for outcome, amounts in (given or {}).items():
            own = cells_of(cells, outcome)
            pairs = amounts.items() if isinstance(amounts, Mapping) else [(None, amounts)]
            for label, amount in pairs:
                arms, place = np.ones(shape[0], bool), "every arm"
                if isinstance(amounts, Mapping):
                    at = _arm(data, label, by)
                    arms, place = np.arange(shape[0]) == at, f"arm “{data.labels[at]}”"
                found = found.then(by, arms[:, None] & own, float(amount))
                said.append(f"imputed {OUTCOMES[outcome]} in {place} were {_done(by, amount)}")
                said[-1] += each_of(data, outcome) if by == "shift" else ""
    return found, said


def each_of(data: Costs, outcome: str) -> str:
    """The words that say how often a shift of costs is added to one subject's total."""
    parts = ["in each category"] if len(data.categories) > 1 else []
    parts += ["at each visit"] if data.panel is not None and data.panel.schedule else []
    return f" {' and '.join(parts)}" if parts and outcome == "cost" else ""


def _done(by: str, amount: float) -> str:
    if by == "scale":
        return f"multiplied by {amount:g}"
    return f"{'lowered' if amount < 0 else 'raised'} by {abs(amount):,g}"
