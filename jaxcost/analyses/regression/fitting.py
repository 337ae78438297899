"""Fitting a cost regression to its rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.regression.repeated_rows import check_effects, warn_of_boundary, with_repeats
from jaxcost.analyses.survival.cluster_checks import factors_of
from jaxcost.analyses.survival.hazard_fits import require_convergence
from jaxcost.analyses.weighting.censoring import Censoring
from jaxcost.arguments import Options
from jaxcost.compiling import compiled, program
from jaxcost.data.cluster_checks import judge_adjusted_clusters
from jaxcost.data.costs.regression_rows import TIME, CostRows
from jaxcost.data.formula import Coding, formula_columns, model_matrix
from jaxcost.data.profiles import warn_outside
from jaxcost.data.subjects import unit_labels
from jaxcost.data.survival.covariates import centre_offset, standardise
from jaxcost.data.survival.spells import warn_of_lookalikes
from jaxcost.data.time_averages import averaged
from jaxcost.errors import ConvergenceError, DataError, naming, warn
from jaxcost.inference.likelihoods import find_maxima
from jaxcost.inference.samples import Design, bucket, design, pad
from jaxcost.kernels.numerics.fits import first_order
from jaxcost.kernels.numerics.solver import CONVERGED
from jaxcost.kernels.regression.estimator import CostArrays, CostEstimator, CostModel, Groups
from jaxcost.kernels.regression.mixed import MixedLikelihood, Profiled, counted_sums
from jaxcost.kernels.regression.scales import response, unscaling
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, Indices, rows, show

_SMALL_GROUP = 30


class CodedTerms(NamedTuple):
    """A formula's columns, after an intercept."""

    coding: Coding
    transform: Floats
    """From the kernel's coefficients to the formula's."""
    offset: Floats | None = None
    """[row] Of the fitted rows."""

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients."""
        return ("Intercept", *self.coding.names)

    def code(self, frame: pd.DataFrame) -> Floats:
        """Profiles as the kernel takes them, with any offset as a last column."""
        x, offset = self.coding.split(self.coding.profiles(frame))
        x = np.column_stack([np.ones(len(frame)), x]) @ self.transform
        return x if offset is None else np.column_stack([x, offset])


class Likelihoods(NamedTuple):
    """Of a model with random effects."""

    fitted: float
    without: float
    """With no random effects."""
    covariance: Floats


@dataclass(frozen=True, eq=False)
class CostFitting:
    """A fitted cost regression."""

    rows: CostRows
    censoring: Censoring
    estimator: CostEstimator
    arrays: CostArrays
    fixed: CodedTerms
    random: CodedTerms | None
    clusters: Indices | None
    """[subject]"""
    plan: Design
    likelihoods: Likelihoods | None
    warnings: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that a profile must give."""
        more = () if self.random is None else self.random.coding.columns
        return tuple(dict.fromkeys(self.fixed.coding.columns + more))

    def code(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The covariates of the fixed and of the random effects."""
        z = np.ones((len(frame), 1)) if self.random is None else self.random.code(frame)
        return self.fixed.code(frame), z

    def warn_outside(self, profiles: pd.DataFrame) -> tuple[str, ...]:
        """Warn of profiles that are beyond the range of the complete rows."""
        frame, complete = self.rows.frame, self.rows.seen[-1]
        seen = {x: columns.column(frame, x)[complete] for x in self.columns if x in profiles}
        return warn_outside(profiles, seen)


def _matrix(
    own: CostRows, formula: str, seen: Any, linear: bool, *, main: bool = False
) -> tuple[Floats, CodedTerms]:
    x, coding = model_matrix(own.frame, formula, offset=main)
    if own.span is not None and TIME in coding.columns:
        if not linear:
            raise DataError("A rate of cost can change with time only under model='linear'.")
        # A sojourn's mean rate goes with the mean of each covariate over its time.
        x = averaged(coding, own.frame, TIME, x, own.span)
    x, offset = coding.split(x)
    if seen.sum() <= x.shape[1] + 1:
        raise DataError(
            f"There are {seen.sum()} complete rows for {x.shape[1] + 1} coefficients. Use "
            "fewer terms."
        )
    scaled, centre, scale = standardise(x, coding.names, 1.0 * seen, np.zeros(len(x), int), 1)
    transform = unscaling(centre[0], scale)
    return np.column_stack([np.ones(len(scaled)), scaled]), CodedTerms(coding, transform, offset)


def _without_offset(own: CostRows, fixed: CodedTerms, linear: bool) -> Floats:
    """[block, row] The amounts less the offset, or per unit of the exposure that it stands for."""
    if fixed.offset is None:
        return own.amount
    if linear and own.kind == "by_interval":
        raise DataError(
            "A linear model by interval would add the offset() once in every interval. Fit it "
            "without intervals=, or use a log link such as model='gamma'."
        )
    if linear:
        return own.amount - fixed.offset
    centred, centre = _centred_offset(own, fixed)
    return own.amount * np.exp(-centre - centred[: len(fixed.offset)])


def _centred_offset(own: CostRows, fixed: CodedTerms) -> tuple[Floats, Floats]:
    assert fixed.offset is not None
    used = np.asarray(own.seen.any(axis=0), float)
    return centre_offset(fixed.offset, fixed.coding, used, np.zeros(len(used), int), 1)


def _response(own: CostRows, model: CostModel, fixed: CodedTerms) -> tuple[Floats, float]:
    """The amounts in a unit of their own size; a cost of zero under two parts is −inf."""
    amount = np.where(own.seen, _without_offset(own, fixed, model.amount == "linear"), 0)
    unit = float(np.abs(amount[own.seen]).mean()) or 1.0
    if model.amount == "linear":
        return amount / unit, unit
    bad: Any
    if (bad := own.seen & ((amount < 0) if model.two_part else (amount <= 0))).any():
        where = rows(
            own.frame, bad.any(axis=0), own.amount.min(axis=0, where=own.seen, initial=np.inf)
        )
        where = where.replace("row", "id", 1) if own.frame.index.name else where
        if model.two_part:
            raise DataError(f"The cost is negative for {where}. Use model='poisson' or 'linear'.")
        if model.amount == "log":
            raise DataError(
                f"The cost is zero or negative for {where}, and has no logarithm. Use "
                "model='two_part' for zeros, or the GLM model='gamma' or 'poisson'."
            )
    for at, values in enumerate(amount):
        place = f" in interval {at + 1}" if len(amount) > 1 else ""
        if values.sum() <= 0:
            raise DataError(f"The costs{place} sum to zero or less. Use model='linear'.")
    if model.two_part and (amount[own.seen] > 0).all():
        raise DataError("No cost is zero, so one part will do: use model='gamma' or 'log'.")
    return response(amount, unit, model), unit


def _subject_codes(own: CostRows, name: str) -> Indices:
    """[subject] A column that must be the same on all of a subject's rows."""
    own.followed.refuse_outcomes("1", (name,))
    frame = own.followed.frame
    if name == frame.index.name and name not in frame:
        return np.arange(len(frame))
    found = columns.labels(frame, name)
    if own.kind in ("transition", "sojourn", "plain"):
        each = columns.labels(own.frame, name)
        if (changes := each.levels[each.codes] != found.levels[found.codes[own.subject]]).any():
            raise DataError(
                f"column {name!r} changes within a subject, in {rows(own.frame, changes)}."
            )
    return found.codes


def _groups(own: CostRows, codes: Indices, z: Floats, name: str) -> Groups:
    sizes = np.bincount(codes)
    if np.bincount(codes[own.subject], own.seen[0]).max() <= z.shape[1]:
        raise DataError(
            f"No group of {name!r} has more complete rows than random effects, so those cannot be "
            "told from the residuals."
        )
    check_effects(z)
    slots, codes = bucket(len(codes)), codes.astype(np.int32)
    of_row, share = pad(codes[own.subject], len(z)), pad(1 / sizes[codes], slots)
    return Groups(of_row, pad(codes, slots), share, np.zeros(bucket(len(sizes))))


def _with_products(arrays: CostArrays, groups: Groups, z: Floats) -> Groups:
    """With no censoring weights, a group's rows are summed once, if that takes less room."""
    slots, width = len(groups.slots), z.shape[1] + arrays.x.shape[1] + 1
    if arrays.censoring or slots * width > len(z) or not np.isin(arrays.seen, (0, 1)).all():
        return groups
    used = np.flatnonzero(arrays.seen[0])
    used = used[np.argsort(groups.of_row[used], kind="stable")]
    begins = np.flatnonzero(np.diff(groups.of_row[used], prepend=-1))
    own = np.array([column[used] for column in (*z.T, *arrays.x.T, arrays.y[0])])
    products, filled = np.zeros((slots, width, width)), groups.of_row[used[begins]]
    for at in range(width):
        sums = np.add.reduceat(own[at] * own[at:], begins, axis=1).T
        products[filled, at, at:] = products[filled, at:, at] = sums
    return groups._replace(products=products)


@compiled("estimator")
@first_order(held=True)
def _problems(estimator: CostEstimator, arrays: CostArrays, weights: Any) -> Any:
    inverse = estimator.inverse(arrays, weights)
    if arrays.groups is not None:
        return estimator.variance_sums(arrays, weights, inverse)
    return estimator.problems(arrays, inverse)


_profiled = program(MixedLikelihood.profiled, "self")


def _solve_blocks(
    estimator: CostEstimator, arrays: CostArrays, ones: Floats, names: tuple[str, ...], solver: str
) -> Any:
    solutions = []
    problems = _problems(estimator, arrays, ones)
    likelihoods = estimator.model.likelihoods()
    for likelihood, (responses, weights) in zip(likelihoods, problems, strict=False):
        found, logistic = [], likelihood.family == "logistic"
        for at, (y, counted) in enumerate(zip(responses, weights, strict=True)):
            start = np.zeros(len(names))
            start[0] = 0 if logistic else np.log(max(counted @ y / counted.sum(), 1e-9))
            found += find_maxima(likelihood, (arrays.x, y), counted, [start], solver)
            part = "the chance of any cost" if logistic else "the mean cost"
            part += f" in interval {at + 1}" if len(responses) > 1 else ""
            hint = " (if some kind of row has no zeros, use model='gamma', which allows zeros)"
            with naming(part + hint if logistic else part):
                require_convergence(found[-1], names)
        parameters = np.array([x.parameters for x in found])
        solutions.append((parameters, np.array([x.covariance for x in found])))
    return tuple(solutions)


def _solve_mixed(
    estimator: CostEstimator,
    arrays: CostArrays,
    ones: Floats,
    fixed: CodedTerms,
    size: int,
    solver: str,
) -> tuple[Any, Likelihoods, Profiled]:
    """The variances of `size` random effects, from the first start that converges."""
    likelihood = MixedLikelihood(estimator.model.restricted)
    groups, identity = arrays.groups, np.eye(size)[np.tril_indices(size)]
    if groups is None or groups.products is None:
        sums = _problems(estimator, arrays, ones)
    else:
        counts = np.bincount(groups.of_subject, groups.share, len(groups.slots))
        sums = counted_sums(groups.products, size, counts)
    starts = [scale * identity for scale in (0.5, 2.0, 0.1)]
    found = find_maxima(likelihood, None, sums, starts, solver, first=True)[0]
    if found.status != CONVERGED:
        raise ConvergenceError(
            "The random effects could not be estimated. Use fewer terms in random=."
        )
    best = _profiled(likelihood, found.parameters, sums)
    null = _profiled(likelihood, 0 * found.parameters, sums)
    # The kernel's units of money and of the covariates each shift the likelihood by a constant.
    restricted, linear = likelihood.restricted, estimator.model.amount == "linear"
    shift = restricted * np.log(np.diag(fixed.transform)).sum()
    shift -= linear * (float(sums.rows) - restricted * len(fixed.names)) * np.log(arrays.unit)
    covariance = fixed.transform @ best.covariance @ fixed.transform.T * arrays.unit ** (2 * linear)
    fitted, without = (float(x.log_likelihood + shift) for x in (best, null))
    return ((found.parameters, found.covariance),), Likelihoods(fitted, without, covariance), best


def _warn_of_small_groups(codes: Indices, group: str) -> tuple[str, ...]:
    size = np.bincount(codes)[codes].mean()
    message = (
        f"Groups of {group!r} have about {size:.0f} complete rows. With censoring weights, so few "
        "bias the variances and a log-normal mean, though not the coefficients. For a subject's "
        "own rows use repeated=True."
    )
    return (warn(message),) if size < _SMALL_GROUP else ()


def fit_rows(
    own: CostRows, censoring: Censoring, model: CostModel, options: Options
) -> CostFitting:
    """Fit checked rows."""
    formula, random_formula = options.formula, options.random
    group, cluster = options.random_by, options.cluster
    seen, linear = np.asarray(own.seen.all(axis=0)), model.amount == "linear"
    followed = own.followed
    if own.kind in ("total", "transition", "sojourn"):  # Each row is complete, and has its own.
        followed = followed._replace(outcomes=())
    if own.kind in ("transition", "sojourn"):
        followed = followed._replace(varying=())
    followed = followed._replace(outcomes=tuple(set(followed.outcomes) - set(own.clocks)))
    for text in (formula, random_formula):
        followed.refuse_outcomes(text)
    for name in (*formula_columns(formula), *formula_columns(random_formula), group, cluster):
        if name in own.shadowed:
            raise DataError(
                f"Here {name!r} stands for that of each cost, but the data also have a column of "
                "that name. Rename the column."
            )
    x, fixed = _matrix(own, formula, seen, linear, main=True)
    (y, unit), size, subjects = _response(own, model, fixed), len(x), len(own.followed.end)
    if model.two_part:
        with naming("the positive costs"):
            _matrix(own, formula, (np.isfinite(y) & own.seen).all(axis=0), linear, main=True)
    if group is not None and censoring.fits and not model.precision:
        # An interval's end does not say when within it a death made the cost complete.
        timed = own.kind != "pooled" and bool(set(own.clocks) & set(fixed.coding.columns))
        model = replace(model, given_time=timed, marginal=not timed)
    relative = own.seen * (1.0 if own.length is None else own.length / own.length.mean())
    subject = pad(own.subject.astype(np.int32), size)
    y, relative, time = (pad(values.T, size).T for values in (y, relative, own.time * own.seen))
    arrays = CostArrays(x, y, np.float64(unit), relative, subject, censoring.ask(subject, time))
    if fixed.offset is not None and model.amount == "poisson":
        arrays = arrays._replace(offset=_centred_offset(own, fixed)[0])
    estimator, ones = CostEstimator(model, censoring.law), pad(np.ones(subjects), bucket(subjects))

    name, random, likelihoods = cluster or group, None, None
    notes = fixed.coding.warnings
    clusters = None if name is None else _subject_codes(own, name)
    if clusters is not None:
        named = [x for x in dict.fromkeys((cluster, group)) if x is not None and x in own.frame]
        notes += warn_of_lookalikes(own.frame, named)
        factors = factors_of(own.frame, fixed.coding)
        notes += judge_adjusted_clusters(clusters, show(name), own.subject, factors)
    if group is not None and clusters is not None:
        codes = _subject_codes(own, group)
        if len(np.unique(codes.astype(int) * subjects + clusters)) > len(np.unique(codes)):
            raise DataError(f"Each group of {group!r} must lie within one cluster of {cluster!r}.")
        z, random = _matrix(own, random_formula, seen, linear)
        arrays = arrays._replace(
            z=z, groups=_with_products(arrays, _groups(own, codes, z, group), z)
        )
        if model.marginal:
            notes += _warn_of_small_groups(codes[own.subject][seen], group)
        solutions, likelihoods, best = _solve_mixed(
            estimator, arrays, ones, fixed, z.shape[1], options.solver
        )
        arrays, units = arrays._replace(solutions=solutions), f"groups of {group!r}"
        notes += warn_of_boundary(best.random, best.residual, random.names, units)
    elif model.repeated:
        z = np.ones((size, 1))
        if random_formula.strip() != "1":
            z, random = _matrix(own, random_formula, seen, linear)
        names = ("Intercept",) if random is None else random.names
        arrays, cautions = with_repeats(estimator, arrays, ones, seen, z, names)
        notes += cautions
    elif model.likelihoods():
        solutions = _solve_blocks(estimator, arrays, ones, fixed.names, options.solver)
        arrays = arrays._replace(solutions=solutions)
    labels = unit_labels(own.followed.frame, name)
    if own.kind == "plain" and options.id is None and name is None:
        labels = labels.rename("row")
    plan = design(
        subjects, len(ones), own.followed.arms.codes, clusters, labels.rename(labels.name or "id")
    )
    return CostFitting(
        own, censoring, estimator, arrays, fixed, random, clusters, plan, likelihoods, notes
    )
