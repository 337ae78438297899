"""The subjects' arms, survey weights and covariates, as the columns that the kernel reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.adjustment.models import Models
from jaxcost.analyses.costs.adjustment.subsets import Subset, members_of
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.data.formula import Coding, formula_columns, model_matrix
from jaxcost.errors import DataError
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.adjustment.means import Own, Terms
from jaxcost.tables import columns
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Floats, Indices, show, some


class Subjects(NamedTuple):
    """Each array is [subject]."""

    frame: pd.DataFrame
    """By id. The arm is a factor, if a model reads it."""
    group: str | None
    labels: tuple[str, ...]
    arm: Indices
    survey: Floats
    """Those above zero have a mean of one."""

    @property
    def given(self) -> Floats:
        """[subject, arm] One in the subject's own arm."""
        return 1.0 * (self.arm[:, None] == np.arange(len(self.labels)))

    def arm_names(self, formula: str) -> tuple[str, ...]:
        """The names under which a formula reads the arm."""
        own = self.group and columns.find_column(self.frame, self.group)
        names = formula_columns(formula)
        return tuple(x for x in names if own and columns.find_column(self.frame, x) == own)


def require_baseline(data: Costs, name: str) -> None:
    """Refuse a covariate that some subject lacks, or that is known only later."""
    subject_column(data, name)
    later = data.subjects.columns[:2]
    if columns.find_column(data.with_columns([name]).subjects, name) in later:
        raise DataError(f"column {name!r} is an outcome, but must be known at the start.")


def _survey_weights(data: Costs, name: str) -> Floats:
    frame = subject_column(data, name)
    weights = columns.numbers(frame, name)
    if (negative := weights < 0).any():
        raise DataError(
            f"column {name!r} has weights below zero, for id {some(frame.index[negative])}: the "
            f"first is {show(weights[negative][0])}."
        )
    if not weights.any():
        raise DataError(f"column {name!r} gives every subject a weight of zero.")
    return weights / weights[weights > 0].mean()


def subjects_of(data: Costs, models: Models, more: tuple[str, ...] = ()) -> Subjects:
    """The subjects, with the checked columns that the models read, and any `more`."""
    data = data.with_columns([*models.columns, *more])
    for name in (*models.columns, *more):
        require_baseline(data, name)
    frame, arm = data.subjects, data.arm_codes()
    group = data.group and columns.find_column(frame, data.group)
    if group and any(columns.find_column(frame, x) == group for x in (*models.columns, *more)):
        codes, levels = columns.labels(frame.iloc[[x.members[0] for x in data.arms]], group)
        frame = replaced(frame, {group: pd.Categorical.from_codes(arm, levels[codes])})
    for condition in (*models.subgroup, *models.split):
        condition.check(frame)
    survey = np.ones(len(arm)) if models.weights is None else _survey_weights(data, models.weights)
    return Subjects(frame, data.group, data.labels, arm, survey)


@dataclass(frozen=True, eq=False)
class Coded:
    """A formula's columns, but for those of the arm alone, which every model has already."""

    coding: Coding
    kept: list[int]
    arms: tuple[dict[str, object], ...]
    """If a kept term reads the arm, what puts a subject in each one; or else in any."""

    @property
    def names(self) -> list[str]:
        """Of the kept columns."""
        return [self.coding.names[at] for at in self.kept]

    def reading(self, names: set[str]) -> set[str]:
        """The coefficients of the terms that read any of these columns."""
        wanted, coding = set(map(columns.folded, names)), self.coding
        terms = zip(coding.terms.values(), coding.term_columns()[1:], strict=True)
        own = (places for places, read in terms if wanted & set(map(columns.folded, read)))
        return {coding.names[at] for places in own for at in places}

    def __call__(self, frame: pd.DataFrame) -> Floats:
        if not self.kept:
            return np.zeros((len(frame), 0))
        versions = (frame.assign(**arm) for arm in self.arms)
        return np.hstack([self.coding.profiles(own)[:, self.kept] for own in versions])


def code_formula(subjects: Subjects, formula: str) -> Coded:
    """How the formula codes these subjects, and so any others."""
    coding, names = model_matrix(subjects.frame, formula)[1], set(subjects.arm_names(formula))
    terms = zip(coding.terms.values(), coding.term_columns()[1:], strict=True)
    read = [(places, own & set(coding.columns)) for places, own in terms] if names else []
    alone = {at for places, own in read if own and own <= names for at in places}
    kept = [at for at in range(len(coding.names)) if at not in alone]
    if not names:
        return Coded(coding, kept, ({},))
    levels = columns.column(subjects.frame, subjects.group).cat.categories
    crossed = any(own & names and own - names for _, own in read)
    arms = tuple(dict.fromkeys(names, level) for level in (levels if crossed else levels[:1]))
    return Coded(coding, kept, arms)


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of x: each formula's, and then a flag for each subgroup."""

    coded: dict[str, Coded]
    subsets: tuple[Subset, ...]

    def terms(self, formula: str) -> Terms:
        """Where a formula's columns lie."""
        start = 0
        for text, own in self.coded.items():
            if text == formula:
                break
            start += len(own.kept) * len(own.arms)
        return Terms(start, len(own.kept), len(own.arms))

    def __call__(self, frame: pd.DataFrame) -> Floats:
        parts = [own(frame) for own in self.coded.values()]
        flags = [members_of(subset, frame) for subset in self.subsets]
        return np.column_stack([np.zeros((len(frame), 0)), *parts, *flags])


def lay_out(subjects: Subjects, models: Models) -> Layout:
    """The columns that these models need."""
    if models.propensity is not None:
        if len(subjects.labels) < 2:
            raise DataError("propensity needs two arms or more. Name their column with group=.")
        if names := subjects.arm_names(models.propensity):
            raise DataError(f"propensity predicts the arm, so leave {names[0]!r} out of it.")
    coded = {formula: code_formula(subjects, formula) for formula in models.model_formulas}
    return Layout(coded, tuple(filter(None, models.subsets)))


def own_arrays(subjects: Subjects, x: Floats, analysed: Floats) -> Own:
    """The kernel's arrays. Covariates are scaled by their spread among those `analysed`."""
    slots, seen = bucket(len(x)), x[analysed > 0]
    # Rounding in the mean of a constant would leave a column that looks like a covariate.
    flat = np.ptp(seen, axis=0) == 0
    centre, scale = np.where(flat, seen[0], seen.mean(axis=0)), np.where(flat, 1, seen.std(axis=0))
    return Own(pad(subjects.given, slots), pad(subjects.survey, slots), centre, scale)
