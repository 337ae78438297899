"""How a parametric fit codes a row: its covariates, its arm, and the knots of its spline."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.formula import Coding, formula_columns, model_matrix
from jaxcost.data.survival.covariates import centre_offset, require_events, standardise
from jaxcost.data.survival.spells import Spells, read_groups
from jaxcost.errors import DataError, naming
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival.flexible import spline_parts
from jaxcost.kernels.survival.forms import Form
from jaxcost.kernels.survival.parametric import Ancillary
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, Indices, count, rows, show, some


class Arms(NamedTuple):
    """The groups that each have parameters of their own. Without a `column` there is one."""

    column: str | None
    levels: tuple[str, ...]

    def name(self, at: int) -> str | None:
        """An arm in a message."""
        return None if self.column is None else f"{self.column} = {self.levels[at]}"

    def named(self, terms: tuple[str, ...]) -> tuple[str, ...]:
        """These terms for each arm in turn."""
        if self.column is None:
            return terms
        return tuple(f"{x} [{self.name(at)}]" for at in range(len(self.levels)) for x in terms)

    def find(self, frame: pd.DataFrame) -> Indices:
        """The arm of each profile."""
        if self.column is None:
            return np.zeros(len(frame), np.int32)
        values = columns.column(frame, self.column)
        found = [columns.find_label(value, self.levels) for value in values]
        if (unseen := np.array([at is None for at in found])).any():
            raise DataError(
                f"column {self.column!r} has a level that the model has not seen in "
                f"{rows(frame, unseen, values)}. Its levels are {some(self.levels, most=20)}."
            )
        return np.array(found, np.int32)

    def spread(self, x: Floats, arm: Indices) -> Floats:
        """[row, arm and column] Each row in the columns of its arm, with zeros in the others."""
        return np.hstack([x * (arm == at)[:, None] for at in range(len(self.levels))])


class Linear(NamedTuple):
    """One linear predictor. `transform` takes the kernel's coefficients to the reported ones."""

    coding: Coding
    intercept: bool
    transform: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """Of one arm's coefficients."""
        return ("Intercept",) * self.intercept + self.coding.names

    def code(self, frame: pd.DataFrame, arms: Arms, arm: Indices) -> Floats:
        """Profiles as the kernel takes them."""
        x, offset = self.coding.split(self.coding.profiles(frame))
        x = np.column_stack([np.ones((len(x), int(self.intercept))), x])
        x = arms.spread(x, arm) @ self.transform
        return x if offset is None else np.column_stack([x, offset])


def _linear(
    spells: Spells, formula: str, intercept: bool, arms: Arms, arm: Indices, main: bool = False
) -> tuple[Linear, Floats]:
    """A predictor, and its padded rows: centred and scaled within each arm, then any offset."""
    if arms.column in formula_columns(formula):
        raise DataError(
            f"by={arms.column!r} gives each arm all its own parameters, so take {arms.column!r} "
            "out of the formula. For arms that share a shape, keep it there and leave by= out."
        )
    x, coding = model_matrix(spells.frame, formula, offset=main)
    x, offset = coding.split(x)
    parts, transforms = [], []
    for at in range(len(arms.levels)):
        weight = spells.weight * (arm == at)
        with naming(arms.name(at)):
            own = spells if arms.column is None else _only(spells, arm == at)
            require_events(own, coding)
            one = np.zeros(len(x), int)
            scaled, centre, scale = standardise(x, coding.names, weight, one, 1, intercept)
        transform: Floats = np.diag(1 / scale)
        if intercept:
            scaled = np.column_stack([np.ones(len(scaled)), scaled])
            transform = np.diag(np.append(1, 1 / scale))
            transform[0, 1:] = -centre[0] / scale
        # Padding goes with the first arm, so that its likelihood is finite.
        parts.append(scaled if arms.column is None else scaled * (_padded(arm) == at)[:, None])
        transforms.append(transform)
    whole = parts[0] if arms.column is None else np.hstack(parts)
    if offset is not None:
        centred, mean = centre_offset(offset, coding, spells.weight, np.zeros(len(x), int), 1)
        whole = np.column_stack([whole, centred + mean])
    return Linear(coding, intercept, block_diagonal(transforms)), whole


def _padded(arm: Indices) -> Indices:
    return pad(arm, bucket(len(arm)))


def _only(spells: Spells, kept: columns.Flags) -> Spells:
    frame, event, weight = spells.frame[kept], spells.event[kept], spells.weight[kept]
    return spells._replace(frame=frame, event=event, weight=weight)


def _knots(asked: int | tuple[float, ...], times: Floats, weight: Floats) -> Floats:
    """All of a spline's knots in log time. Weights that are whole count as repeated rows."""
    order = np.argsort(times)
    logs = np.log(times[order])
    counts = np.cumsum(weight[order] if (weight == np.rint(weight)).all() else np.ones(len(logs)))
    if isinstance(asked, int):
        rank = np.linspace(0, counts[-1] - 1, asked + 2)
        low, high = (logs[np.searchsorted(counts, x(rank), "right")] for x in (np.floor, np.ceil))
        knots = low + (rank % 1) * (high - low)
    elif asked[0] <= times.min() or asked[-1] >= times.max():
        raise DataError(
            f"The inner knots must lie between the first and last event, at {show(times.min())} "
            f"and {show(times.max())}. Give them as times, and not as logs."
        )
    else:
        knots = np.concatenate([logs[:1], np.log(asked), logs[-1:]])
    if np.diff(knots).min() < 1e-8 or len(np.unique(logs)) < len(knots):
        raise DataError(
            f"The events come at {count(len(np.unique(logs)), 'distinct time')}, which are too few "
            f"or too tied to keep {len(knots)} knots apart, with the outer two. Use fewer knots."
        )
    return knots


def between(knots: Floats, parts: int) -> Floats:
    """The knots, with each gap cut into so many parts."""
    places = np.arange(len(knots))
    return np.interp(np.linspace(0, places[-1], parts * places[-1] + 1), places, knots)


def _uncorrelated(knots: Floats) -> Floats:
    """[constant and term, coefficient] Sums of a spline's terms with mean 0 and covariance 1."""
    logs = between(knots, 8)
    terms = [spline_parts(logs, gamma, knots)[0] for gamma in np.eye(len(knots) - 1)]
    upper: Any = np.linalg.qr(np.column_stack([np.ones(len(logs)), *terms]), mode="r")
    return np.linalg.inv(upper)[:, 1:] * np.sqrt(len(logs))


class Layout(NamedTuple):
    """The parameters of a fit: the coefficients by arm, and then each of the family's own."""

    form: Form
    arms: Arms
    linear: Linear
    cure: Linear | None
    knots: Floats
    """[arm, knot] In log time."""

    @property
    def _shapes(self) -> tuple[str, ...]:
        return self.form.own[: len(self.form.own) - (self.cure is not None)]

    @property
    def own(self) -> tuple[str, ...]:
        """The names of all but the coefficients."""
        names = tuple(x for name in self._shapes for x in self.arms.named((name,)))
        if self.cure is None:
            return names
        odds = self.form.own[-1]
        return names + self.arms.named((odds, *(f"{odds}: {x}" for x in self.cure.coding.names)))

    @property
    def names(self) -> tuple[str, ...]:
        """Of all parameters."""
        return self.arms.named(self.linear.names) + self.own

    @property
    def codings(self) -> list[Coding]:
        """Of each formula."""
        return [own.coding for own in (self.linear, self.cure) if own is not None]

    @property
    def transform(self) -> Floats:
        """From the kernel's parameters to the reported ones."""
        units = np.array(self.form.units[: len(self._shapes)], float)
        shapes = np.diag(np.repeat(units, len(self.arms.levels)))
        cure = [] if self.cure is None else [self.cure.transform]
        return block_diagonal([self.linear.transform, shapes, *cure]) @ self._unmixing

    @property
    def _unmixing(self) -> Floats:
        """From the uncorrelated terms of any spline to its own. It keeps other parameters."""
        matrix = np.eye(len(self.names))
        for arm, knots in enumerate(self.knots if self.knots.size else ()):
            own = self.gammas(arm)
            matrix[np.ix_([arm * len(self.linear.names), *own], own)] = _uncorrelated(knots)
        return matrix

    def gammas(self, arm: int) -> list[int]:
        """The places of an arm's spline coefficients."""
        first, arms = len(self.linear.transform) + arm, len(self.arms.levels)
        return [first + arms * at for at in range(self.knots.shape[1] - 1)]

    def places(self, coefficients: list[int], cure: bool = False) -> list[int]:
        """Where these coefficients of a formula are among the parameters, in every arm."""
        linear = self.cure if cure and self.cure else self.linear
        first = len(self.names) - len(linear.transform) if cure else 0
        begins = first + linear.intercept + len(linear.names) * np.arange(len(self.arms.levels))
        return [int(begin + at) for begin in begins for at in coefficients]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term of the formulas."""
        found = {term: self.places(own) for term, own in self.linear.coding.terms.items()}
        for term, own in self.cure.coding.terms.items() if self.cure else ():
            found[f"{self.form.own[-1]}: {term}"] = self.places(own, cure=True)
        return found

    def start(self, log_rates: Floats, own: tuple[float, ...]) -> Floats:
        """A first guess, from each arm's crude rate and one of the family's starts."""
        first = np.eye(1, len(self.linear.names))[0] * self.linear.intercept
        size, shapes = len(self.arms.levels), own[: len(self._shapes)]
        cure = [] if self.cure is None else own[-1] * np.eye(1, len(self.cure.names))[0]
        parts = np.kron(self.form.sign * log_rates, first), np.repeat(shapes, size)
        start = np.concatenate([*parts, np.tile(cure, size)])
        return np.linalg.solve(self._unmixing, start) if self.knots.size else start

    def ancillary(self, arm: Indices, cure: Floats | None) -> Ancillary | None:
        """What the kernel needs of rows in these arms, with these covariates of cure."""
        found = self._of_own(arm, cure)
        if not self.linear.coding.offsets:
            return found
        return (found or Ancillary(np.zeros(0)))._replace(held=np.ones(1))

    def _of_own(self, arm: Indices, cure: Floats | None) -> Ancillary | None:
        constants = self.knots
        if self.knots.size:
            constants = np.array([np.append(own, _uncorrelated(own)) for own in self.knots])
        if self.arms.column is None and (cure is None or cure.shape[1] == 1):
            return Ancillary(constants[0]) if self.knots.size else None
        parts: list[Floats] = [np.eye(len(self.arms.levels))[arm]] * len(self._shapes)
        parts += [] if cure is None else [cure]
        if not parts:
            return None
        slots = np.repeat(np.eye(len(parts)), [x.shape[1] for x in parts], axis=0)
        return Ancillary(constants[arm], np.hstack(parts), slots)

    def code(self, frame: pd.DataFrame) -> tuple[Floats, Ancillary | None]:
        """Profiles as the kernel takes them."""
        arm = self.arms.find(frame)
        cure = None if self.cure is None else self.cure.code(frame, self.arms, arm)
        return self.linear.code(frame, self.arms, arm), self.ancillary(arm, cure)


class Coded(NamedTuple):
    """The rows of a fit in a layout."""

    layout: Layout
    x: Floats
    ancillary: Ancillary | None
    arm: Indices
    """[row] Not padded."""
    log_rates: Floats
    """[arm] Of events per unit of time at risk."""
    warnings: tuple[str, ...]


def lay_out(spells: Spells, formula: str, form: Form, by: str | None) -> Coded:
    """Code the rows."""
    groups, notes = read_groups(spells.frame, by)
    arms, arm = Arms(by, groups.text()), groups.codes
    linear, x = _linear(spells, formula, form.intercept, arms, arm, main=True)
    cure, z = (None, None) if form.cure is None else _linear(spells, form.cure, True, arms, arm)
    knots = []
    for at in range(len(arms.levels)) if form.knots is not None else ():
        events = spells.event & (arm == at) & (spells.weight > 0)
        with naming(arms.name(at)):
            knots.append(_knots(form.knots or 0, spells.exit[events], spells.weight[events]))
    layout = Layout(
        form,
        arms,
        linear,
        cure,
        np.reshape(knots, (len(arms.levels), len(knots[0]) if knots else 0)),
    )
    at_risk = spells.exit - (0 if spells.entry is None else spells.entry)
    happened, exposure = (np.bincount(arm, spells.weight * own) for own in (spells.event, at_risk))
    notes += tuple(text for coding in layout.codings for text in coding.warnings)
    log_rates = np.log(happened / np.maximum(exposure, 1e-300))
    if linear.coding.offsets:  # The intercept starts where the mean offset gives the crude rate.
        log_rates -= form.sign * np.average(x[: len(arm), -1], weights=spells.weight)
    return Coded(layout, x, layout.ancillary(_padded(arm), z), arm, log_rates, notes)
