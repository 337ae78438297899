"""Each arm's imputation models, checked and laid out as the chains take them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcost.analyses.costs.missing.variables import Variable
from jaxcost.data.costs.arms import Arm, Costs, in_arm
from jaxcost.errors import DataError, warn
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.imputation.chains import Incomplete
from jaxcost.kernels.imputation.matching import Scale
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables.columns import Flags, Floats, Indices, count, some

_DONORS_A_PREDICTOR = 3
_FEWEST_DONORS, _FEW_DONORS = 3, 15
_SHARED, _SAME = 3, 0.99
"""The subjects who make a floor or a ceiling, and the correlation of a variable with its copy."""
_FINE, _FEWEST_HOLES = 32, 16
"""A bootstrap's time is in proportion to the padded rows, so small arms are padded finely."""


class Models(NamedTuple):
    """The arrays of the chains, and what they stand for."""

    variables: tuple[Variable, ...]
    """Those that are imputed."""
    arrays: Incomplete
    centres: Floats
    spreads: Floats
    """[arm, variable] What each was standardised by."""
    largest_tie: int
    """The most donors who have the same predictors."""
    trimmed: bool
    """Whether some model had too few donors for all the predictors."""
    warnings: tuple[str, ...]


def usable(data: Costs, variables: Sequence[Variable], needed: Sequence[str]) -> list[Variable]:
    """The variables that have donors in every arm. One that is `needed` must."""
    kept = []
    for variable in variables:
        for arm in data.arms:
            donors = int(variable.gives[arm.members].sum())
            if variable.missing[arm.members].any() and donors < _FEWEST_DONORS:
                if variable.name in needed or variable.cell is None:
                    raise DataError(
                        f"{variable.name!r} has {count(donors, 'observed value')}"
                        f"{in_arm(arm, data.arms)}, too few to impute the rest from."
                    )
                break
        else:
            kept.append(variable)
    return kept


def _scored(variable: Variable, complete: Floats) -> Variable:
    """A factor with a first column that scores its levels: the score that is best predicted."""
    if not variable.factor or variable.columns.shape[1] < 2:
        return variable

    def basis(matrix: Floats) -> tuple[Floats, Floats]:
        left, lengths, right = np.linalg.svd(matrix - matrix.mean(axis=0), full_matrices=False)
        real = lengths > 1e-8 * lengths.max(initial=0)
        return left[:, real], right[real].T / lengths[real]

    (own, back), (other, _) = (basis(x[variable.gives]) for x in (variable.columns, complete))
    first = np.linalg.eigh(own.T @ other @ other.T @ own)[1][:, -1:]
    score = variable.columns @ back @ first if own.shape[1] else variable.columns[:, :1]
    return variable._replace(columns=np.hstack([score, variable.columns]))


def _distinct(variables: Sequence[Variable]) -> tuple[Floats, Indices]:
    """The columns [column, subject] after a constant, and each one's variable, without repeats."""
    columns, owners = [np.ones(len(variables[0].missing))], [-1]
    seen = {columns[0].tobytes(), (0 * columns[0]).tobytes()}
    for at, variable in enumerate(variables):
        among = set() if variable.missing.any() else seen
        for column in np.where(variable.missing, np.nan, variable.columns.T):
            if (key := column.tobytes()) not in among:
                among.add(key)
                columns.append(column)
                owners.append(at)
    return np.array(columns), np.array(owners)


def _standardised(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """One arm's columns with zero in the holes, and their centres and spreads."""
    seen = ~np.isnan(columns)
    centres = safe_divide(np.nansum(columns, axis=1), seen.sum(axis=1))
    centres[0] = 0
    centred = np.where(seen, columns - centres[:, None], 0)
    spreads = np.sqrt(safe_divide((centred**2).sum(axis=1), seen.sum(axis=1)))
    spreads[spreads <= 1e-12 * np.abs(centres)] = 0
    return safe_divide(centred, spreads[:, None]), centres, spreads


def _predictors(columns: Floats, target: int, offered: Flags, required: Flags) -> Flags:
    """Those `offered`, or as many of the most correlated as the donors' `columns` can bear."""
    most = max(columns.shape[1] // _DONORS_A_PREDICTOR, (offered & required).sum())
    if offered.sum() <= most:
        return offered
    centred = columns - columns.mean(axis=1, keepdims=True)
    strength = np.abs(safe_divide(centred @ centred[target], np.linalg.norm(centred, axis=1)))
    order = np.argsort(-np.where(offered, np.where(required, np.inf, strength), -1), kind="stable")
    return np.isin(np.arange(len(columns)), order[:most])


def _repeats(first: Variable, second: Variable) -> bool:
    """Whether the second is the first again, with mostly the same holes.

    Each would hold the other at its first draw, so only the second may be predicted from the first.
    """
    both = first.gives & second.gives
    if 2 * (first.missing & second.missing).sum() < first.missing.sum() or both.sum() < _FEW_DONORS:
        return False
    a, b = (x.columns[both, 0] - x.columns[both, 0].mean() for x in (first, second))
    return bool(abs(a @ b) > _SAME * np.sqrt((a @ a) * (b @ b)))


def _largest_tie(columns: Floats) -> int:
    mixed = np.cos(np.arange(1, len(columns) + 1)) @ columns
    return int(np.unique(mixed.round(9), return_counts=True)[1].max(initial=0))


def _scale(variable: Variable, members: Indices, centre: float, spread: float, rows: int) -> Scale:
    """The least or the greatest value is a floor or a ceiling if it is 0 or 1, or is shared."""
    values, moves = variable.columns[members, 0], variable.gives[members].copy()
    if variable.bounds is None or not spread or not moves.any():
        moves[:] = False
    else:
        for end in (values[moves].min(), values[moves].max()):
            there = moves & (values == end)
            moves &= ~there if there.sum() >= _SHARED or end in (0, 1) else True
    standard = np.where(moves, (values - centre) / (spread or 1), np.inf)
    order = np.argsort(standard, kind="stable").astype(np.int32)
    bounds = (np.array(variable.bounds or (0, 0)) - centre) / (spread or 1)
    return Scale(pad(moves, rows), pad(standard[order], rows, np.inf), pad(order, rows), bounds)


def _stacked(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *each: np.array(each), *parts)


def _warn_of_few_donors(data: Costs, variables: Sequence[Variable]) -> tuple[str, ...]:
    def thin(variable: Variable, arm: Arm) -> bool:
        donors, holes = variable.gives[arm.members].sum(), variable.missing[arm.members].sum()
        return bool(holes and (donors < _FEW_DONORS or holes > 4 * donors))

    found = [
        f"{x.name}{in_arm(arm, data.arms)} ({x.missing[arm.members].sum():,} from "
        f"{x.gives[arm.members].sum():,})"
        for x in variables
        for arm in data.arms
        if thin(x, arm)
    ]
    message = (
        f"Some values are imputed from few observed ones: {some(found, most=3)}. Matching can only "
        "copy those, so the estimates may be biased and their intervals too narrow."
    )
    return (warn(message),) if found else ()


def lay_out(data: Costs, variables: Sequence[Variable], cluster: Indices | None) -> Models:
    """The models of all arms, which share their columns and their padded sizes."""
    constant = np.zeros((len(data.subjects), 1))
    complete = np.hstack([constant, *(x.columns for x in variables if not x.missing.any())])
    variables = [_scored(x, complete) if x.missing.any() else x for x in variables]
    columns, owners = _distinct(variables)
    places = [at for at, x in enumerate(variables) if x.missing.any()]
    imputed, parts = [variables[at] for at in places], [np.flatnonzero(owners == x) for x in places]
    own = np.array([np.resize(x, max(map(len, parts))) for x in parts], np.int32)
    required = np.array([at < 0 or variables[at].required for at in owners])

    barred = {
        at: np.isin(
            owners, [at, *(x for x in places if x > at and _repeats(variables[at], variables[x]))]
        )
        for at in places
    }

    largest = max(len(arm.members) for arm in data.arms)
    rows = (
        min(-(-largest // _FINE) * _FINE, bucket(largest)) if largest < 2**10 else bucket(largest)
    )
    most = max(int(x.missing[arm.members].sum()) for x in imputed for arm in data.arms)
    step = max(1 << max((most - 1).bit_length() - (3 if most > 2**8 else 0), 0), _FEWEST_HOLES)
    width = min(-(-most // step) * step, rows)
    arms, scales, tie, trimmed = list[Any](), [], 0, False
    for arm in data.arms:
        members, uses = arm.members, []
        values, centres, spreads = _standardised(columns[:, members])
        for at, variable, target in zip(places, imputed, own[:, 0], strict=True):
            offered, donors = ~barred[at] & (spreads > 0), values[:, variable.gives[members]]
            if variable.missing[members].any():
                chosen = _predictors(donors, target, offered, required)
                trimmed, offered = trimmed or chosen.sum() < offered.sum(), chosen
                tie = max(tie, _largest_tie(donors[offered]))
            uses.append(offered)
        holes = [np.flatnonzero(x.missing[members]).astype(np.int32) for x in imputed]
        codes = None if cluster is None else np.unique(cluster[members], return_inverse=True)[1]
        units = zip(imputed, centres[own[:, 0]], spreads[own[:, 0]], strict=True)
        grids = _stacked([_scale(x, members, mid, unit, rows) for x, mid, unit in units])
        arms.append(
            Incomplete(
                pad(members.astype(np.int32), rows, -1),
                pad(values.T, rows).T,
                ~np.isin(owners, places),
                own,
                np.array(uses),
                np.array([pad(x.gives[members], rows) for x in imputed]),
                np.array([pad(x, width, rows) for x in holes]),
                None if codes is None else pad(codes.astype(np.int32), rows),
                grids if any(x.bounds for x in imputed) else None,
            )
        )
        scales.append((centres[own[:, 0]], spreads[own[:, 0]]))
    centres, spreads = np.array(scales).swapaxes(0, 1)
    notes = _warn_of_few_donors(data, imputed)
    return Models(tuple(imputed), _stacked(arms), centres, spreads, tie, bool(trimmed), notes)
