"""Whether the subjects can carry the models: the arms' sizes, collinear terms and failed fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcost.analyses.costs.adjustment.covariates import Layout, Subjects
from jaxcost.analyses.costs.adjustment.models import Models, Outcome
from jaxcost.analyses.costs.adjustment.subsets import Subset, title_of
from jaxcost.data.cluster_checks import judge_clusters
from jaxcost.data.survival.covariates import dependent_columns
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.kernels.adjustment.means import Found
from jaxcost.tables.columns import Flags, Floats, Indices, count, show, some

_FEW_IN_ARM = 20
_FEW_EACH = 5
"""With fewer subjects for each coefficient, robust errors are too small by a tenth or more."""
_MOST_EXPLAINED = 0.9
"""Of an arm's variance. The variance of its coefficient is then inflated tenfold."""


def where(subset: Subset) -> str:
    """The words that name a subgroup in a message."""
    return f" where {title_of(subset)}" if subset else ""


def _smallest_arm(subjects: Subjects, subset: Subset, members: Flags) -> tuple[int, str]:
    sizes = np.bincount(subjects.arm[members], minlength=len(subjects.labels))
    arm = f" in arm {subjects.labels[sizes.argmin()]!r}" if len(sizes) > 1 else ""
    return int(sizes.min()), arm + where(subset)


def require_arms(subjects: Subjects, subset: Subset, members: Flags) -> None:
    """Refuse a subgroup or weights that leave an arm too few for a mean and its error."""
    size, place = _smallest_arm(subjects, subset, members)
    if size < 2 and not members.all():
        who = "is only one subject" if size else "are no subjects"
        weighted = "" if subjects.survey.all() else " with a weight above zero"
        raise DataError(
            f"There {who}{weighted}{place}, and a mean with its error needs two."
            + (" Choose wider subgroups." if subset else "")
        )


def judge_sizes(
    subjects: Subjects, subset: Subset, members: Flags, clusters: tuple[str, Indices] | None
) -> tuple[str, ...]:
    """Warn of a subgroup with few subjects or clusters in some arm."""
    size, place = _smallest_arm(subjects, subset, members)
    notes: tuple[str, ...] = ()
    if subset and size < _FEW_IN_ARM:
        message = f"There are only {size} subjects{place}, so intervals are too narrow."
        notes += (warn(message),)
    if subset and clusters is not None:
        name, codes = clusters
        arms = [subjects.arm == at for at in range(len(subjects.labels))]
        own, whole = ([len(set(codes[arm & x])) for arm in arms] for x in (members, True))
        if min(own) < min(whole):
            label = subjects.labels[int(np.argmin(own))]
            notes += judge_clusters(min(own), name, f" in arm {label!r}{where(subset)}")
    return notes


def _explained(x: Floats) -> dict[int, list[int]]:
    """The columns that are constant, or that some before them explain; and those."""
    found: dict[int, list[int]] = {int(at): [] for at in np.flatnonzero(np.ptp(x, axis=0) == 0)}
    free, centred = [at for at in range(x.shape[1]) if at not in found], x - x.mean(axis=0)
    gram = centred.T @ centred
    while (first := dependent_columns(gram[np.ix_(free, free)])) is not None:
        found[free[first[0]]] = [free[at] for at in first[1]]
        del free[first[0]]
    return found


def _redundant(versions: Floats) -> dict[int, list[int]]:
    """The terms that would add nothing in whichever arm the subjects were. Arms are below zero."""
    arms = np.repeat(np.eye(len(versions))[:, 1:], versions.shape[1], axis=0)
    found, shift = _explained(np.hstack([arms, np.vstack(list(versions))])), arms.shape[1]
    return {at - shift: [x - shift for x in others] for at, others in found.items()}


def _why(others: list[int], names: list[str]) -> str:
    related = dict.fromkeys("the arm" if at < 0 else repr(names[at]) for at in others)
    return f"collinear with {some(list(related))}" if others else "constant"


def judge_terms(
    subjects: Subjects,
    layout: Layout,
    x: Floats,
    formula: str,
    subset: Subset,
    members: Flags,
    seen: Flags | None,
) -> tuple[str, ...]:
    """Warn of terms that are left out, and refuse those that cannot be told from the arm.

    A regression on the arm is fitted to those `seen`. For a propensity score that is None.
    """
    names, place = layout.coded[formula].names, where(subset)
    if not names:
        return ()
    versions = layout.terms(formula).read(x)[:, members]
    everywhere = _redundant(versions)
    free = [at for at in range(len(names)) if at not in everywhere]
    # A subgroup's own column is bound to be constant in it.
    expected = layout.coded[formula].reading({condition.column for condition in subset})
    notes = []
    for at, others in everywhere.items():
        if names[at] not in expected:
            why = _why(others, names)
            notes.append(
                f"The term {names[at]!r} is {why}{place}, so it is left out of {formula!r}."
            )
    if seen is None:
        return tuple(map(warn, notes))
    arm, given = subjects.arm[members], subjects.given[members][:, 1:]
    rows = versions[np.minimum(arm, len(versions) - 1), np.arange(len(arm))][:, free]
    rows, used = np.hstack([given, rows])[seen[members]], [names[at] for at in free]
    place += "" if seen[members].all() else " among those who are not censored"
    _require_identified(rows, given.shape[1], used, formula, place)
    if len(rows) < _FEW_EACH * (rows.shape[1] + 1):
        notes.append(
            f"The regression on {formula!r} has {rows.shape[1] + 1} coefficients for "
            f"{count(len(rows), 'subject')}{place}, so its intervals are too narrow. Use "
            "fewer terms."
        )
    elif len(versions) == 1 and free and given.shape[1]:
        centred = rows - rows.mean(axis=0)
        arms, rest = np.hsplit(centred / centred.std(axis=0), [given.shape[1]])
        share = 1 - (arms - rest @ np.linalg.lstsq(rest, arms)[0]).var(axis=0).min()
        if share > _MOST_EXPLAINED:
            notes.append(
                f"The terms of {formula!r} are nearly collinear with the arm{place}: they explain "
                f"{share:.0%} of its variance. The arms hardly overlap, so their comparison rests "
                "on the form of the model."
            )
    return tuple(map(warn, notes))


def _require_identified(
    rows: Floats, arms: int, names: list[str], formula: str, place: str
) -> None:
    if len(rows) <= rows.shape[1] + 1:
        raise DataError(
            f"The regression on {formula!r} has {rows.shape[1] + 1} coefficients, but there are "
            f"only {count(len(rows), 'subject')}{place}. Use fewer terms."
        )
    for at, others in _explained(rows).items():
        if at < arms:
            raise DataError(f"An arm has no subjects{place}. Choose an earlier horizon.")
        why = _why([x - arms for x in others], names)
        raise DataError(
            f"The term {names[at - arms]!r} is {why}{place}, so the arms cannot be compared at the "
            "same values of it. Merge its levels, or remove it. If whole sites were randomised, "
            "name them with cluster=."
        )


def require_support(name: str, outcome: Outcome, values: Floats, ids: Any) -> None:
    """Refuse amounts [block, subject] that the model cannot have."""
    if outcome.model == "linear":
        return
    share = outcome.model == "logistic"
    outside = (values < 0) | (share & (values > 1 + 1e-9))
    if outside.any():
        raise DataError(
            f"model={outcome.model!r} needs each {name} to be "
            f"{'from 0 to 1' if share else 'zero or more'}, but it is not for id "
            f"{some(ids[outside.any(axis=0)])}: one is {show(float(f'{values[outside][0]:.6g}'))}. "
            "Give each outcome its own model, as in model={'cost': 'gamma', 'effect': 'linear'}."
        )


def judge_fits(models: Models, names: Sequence[str], found: Found) -> tuple[str, ...]:
    """Refuse a regression that gave no means, and warn of one with infinite coefficients."""
    notes = []
    for subset, means, flags in zip(models.subsets, *found, strict=True):
        for at, name in enumerate(names):
            if (outcome := models.cost if models.by_category or not at else models.effect) is None:
                continue
            model = f"The {outcome.model.replace('_', '-')} model of {name}{where(subset)}"
            if not np.isfinite(means[:, at]).all():
                raise ConvergenceError(
                    f"{model} did not converge. That happens to a gamma model if all the amounts "
                    "of some kind of subject are zero. Use 'two_part' or 'poisson', or fewer terms."
                )
            if flags[at]:
                notes.append(
                    f"{model} shows separation: some values of {outcome.formula!r} tell for "
                    "certain whether it is zero. Such means are taken at their limit, with no "
                    "error of their own. If a rare level is the cause, merge it with another."
                )
    return tuple(map(warn, notes))
