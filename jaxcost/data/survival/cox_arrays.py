"""Preparing the arrays of a Cox model: stratum-specific and time-varying columns included."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcost.arguments import suggestion
from jaxcost.compiling import own_settings
from jaxcost.data.formula import Coding, model_matrix
from jaxcost.data.survival.covariates import centre_offset, require_events, standardise
from jaxcost.data.survival.risk_sets import Layout, lay_out
from jaxcost.data.survival.spells import Spells, read_strata
from jaxcost.errors import DataError, warn
from jaxcost.inference.samples import pad
from jaxcost.kernels.survival.cox import CoxData
from jaxcost.kernels.survival.time_varying import Varying
from jaxcost.tables.blocks import map_blocks, shared_zeros
from jaxcost.tables.columns import (
    Floats,
    Indices,
    Labels,
    find_label,
    rows,
    show,
    some,
    some_quoted,
)

TimeFunction: TypeAlias = str | Callable[[Any], Any]
TimeVarying: TypeAlias = str | Sequence[str] | Mapping[str, TimeFunction] | None

_NAMED: dict[str, Any] = {"log": np.log, "identity": np.asarray, "sqrt": np.sqrt}
_LARGEST_TABLE = 2**23
_CELLS_PER_ROW = 8
"""With constant coefficients, a table larger than this is slower than the rows."""


@dataclass(frozen=True, eq=False)
class CoxModel:
    """A model's arrays, and what is needed to name its coefficients and to code profiles."""

    spells: Spells
    coding: Coding
    strata: Labels
    strata_columns: tuple[str, ...]
    by_stratum: bool
    layout: Layout
    data: CoxData
    names: tuple[str, ...]
    terms: dict[str, list[int]]
    source: Indices
    """[coefficient] The column of the (stratum-specific) matrix that it multiplies."""
    centre: Floats
    scale: Floats
    """[coefficient] Of the column, times that of its function of time."""
    column_scale: Floats
    warnings: tuple[str, ...]
    offset_centre: Floats | None = None
    """[stratum]"""

    def code(self, x: Floats, stratum: Indices) -> Floats:
        """Rows of the formula's matrix as the kernel takes them. Any offset stays last."""
        x, offset = self.coding.split(x)
        x = _by_stratum(x, stratum, len(self.strata.levels)) if self.by_stratum else x
        x = ((x - self.centre[stratum]) / self.column_scale)[:, self.source]
        if offset is None or self.offset_centre is None:
            return x
        return np.column_stack([x, offset - self.offset_centre[stratum]])

    def stratum_of(self, profiles: pd.DataFrame) -> Indices:
        """The stratum of each profile, which must have been seen."""
        found, known = read_strata(profiles, self.strata_columns), self.strata.text()
        position = [find_label(label, known) for label in found.text()]
        if None in position:
            unseen = np.array([at is None for at in position])[found.codes]
            raise DataError(
                "The model has not seen the stratum of "
                f"{rows(profiles, unseen, found.levels[found.codes])}. Its strata are "
                f"{some(known, most=20)}."
            )
        return np.array(position)[found.codes]


def cox_model(
    spells: Spells,
    formula: str,
    strata_columns: tuple[str, ...],
    by_stratum: bool,
    time_varying: TimeVarying,
    efron: bool,
) -> CoxModel:
    """Check the covariates against the events, and lay everything out."""
    x, coding = model_matrix(spells.frame, formula, offset=True)
    x, offset = coding.split(x)
    require_events(spells, coding)
    strata = read_strata(spells.frame, strata_columns)
    layout, count = lay_out(spells, strata), len(strata.levels)
    notes = _report_empty_strata(strata, layout, by_stratum)
    names, terms = coding.names, dict(coding.terms)
    if by_stratum:
        if not strata_columns:
            raise DataError("by_stratum needs strata. Name their column with strata=.")
        x, width = _by_stratum(x, strata.codes, count), len(names)
        names = tuple(f"{name} | {label}" for label in strata.text() for name in names)
        terms = {
            term: [s * width + at for s in range(count) for at in own]
            for term, own in terms.items()
        }
    scaled, centre, column_scale = standardise(x, names, spells.weight, strata.codes, count)

    source, function = list(range(len(names))), [0] * len(names)
    basis: list[Floats] = [np.ones(len(layout.cells.key))]
    for term, given in _varying_terms(time_varying, terms).items():
        label, values = _time_function(given, layout.cells.time)
        same = [at for at, other in enumerate(basis) if np.array_equal(other, values)]
        basis += [] if same else [values]
        own = terms[term]
        terms[f"{term}:{label}"] = list(range(len(source), len(source) + len(own)))
        names += tuple(f"{names[at]}:{label}" for at in own)
        source += own
        function += [same[0] if same else len(basis) - 1] * len(own)
    sizes = np.sqrt(np.mean(np.square(basis), axis=1))

    sets, events = layout.sets, len(layout.events)
    functions = pad(np.transpose(basis) / sizes, len(sets.continues))
    uses = np.eye(len(basis))[:, function]
    event_x = _rows_of(scaled, sets.event_row)
    scaled, varying = _patterns(scaled, layout, Varying(functions, uses, None, None))
    if len(basis) > 1:
        event_x = event_x[:, source] * (functions @ uses)[sets.event_cell]
        scaled = scaled[:, source]
    cell = sets.event_cell[:events]
    opens = np.where(np.diff(cell, prepend=-1) > 0, np.arange(events), 0)
    rank = pad((np.arange(events) - np.maximum.accumulate(opens)).astype(float), len(event_x))
    offset_centre = None
    if offset is not None:
        offset, offset_centre = centre_offset(offset, coding, spells.weight, strata.codes, count)
    return CoxModel(
        spells=spells,
        coding=coding,
        strata=strata,
        strata_columns=strata_columns,
        by_stratum=by_stratum,
        layout=layout,
        data=CoxData(sets, scaled, event_x, rank, np.float64(efron), varying, offset),
        names=names,
        terms=terms,
        source=np.array(source, int),
        centre=centre,
        scale=column_scale[source] * sizes[function],
        column_scale=column_scale,
        warnings=notes,
        offset_centre=offset_centre,
    )


def _rows_of(x: Floats, places: Indices) -> Floats:
    """`x[places]`, which JAX can then use without a copy."""
    found = shared_zeros((len(places), x.shape[1]), x.dtype)
    map_blocks(lambda own: x.take(places[own], axis=0, out=found[own], mode="clip"), len(places))
    return found


def _by_stratum(x: Floats, stratum: Indices, strata: int) -> Floats:
    spread = np.zeros((len(x), strata, x.shape[1]))
    spread[np.arange(len(x)), stratum] = x
    return spread.reshape(len(x), -1)


def _report_empty_strata(strata: Labels, layout: Layout, by_stratum: bool) -> tuple[str, ...]:
    empty = np.bincount(layout.cells.stratum, minlength=len(strata.levels)) == 0
    if not empty.any():
        return ()
    found = f"There are no events in stratum {some_quoted(map(show, strata.levels[empty]))}"
    if by_stratum:
        raise DataError(
            f"{found}, so it can have no coefficients of its own. Merge it with another."
        )
    return (warn(f"{found}, whose rows therefore add nothing to the fit."),)


def _varying_terms(given: TimeVarying, terms: dict[str, list[int]]) -> Mapping[str, TimeFunction]:
    if not isinstance(given, Mapping):
        given = dict.fromkeys([given] if isinstance(given, str) else given or [], "log")
    for term in given:
        if term not in terms:
            raise DataError(
                f"time_varying names {term!r}, which is not a term of the formula."
                f"{suggestion(term, terms)} Its terms are {some(list(terms), most=20)}."
            )
    return given


def _time_function(given: TimeFunction, times: Floats) -> tuple[str, Floats]:
    """The function's name in a coefficient's, and its values at the event times."""
    if not (callable(given) or given in _NAMED):
        known = some_quoted(_NAMED)
        raise DataError(f"A function of time is {known} or a JAX function, not {given!r}.")
    named = isinstance(given, str)
    function: Any = _NAMED[given] if isinstance(given, str) else given
    with own_settings(), np.errstate(all="ignore"):
        try:
            found = function(times) if named else jax.vmap(function)(jnp.asarray(times))
        except TypeError:  # Only its values are needed, so one that JAX cannot trace will do.
            found = np.vectorize(function, otypes=[float])(times)
    values = np.asarray(found, np.float64)
    name = given if isinstance(given, str) else getattr(given, "__name__", "g")
    label = "t" if name == "identity" else f"{name if name.isidentifier() else 'g'}(t)"
    if values.shape != times.shape:
        raise DataError(f"The function {label} must give one number for a time.")
    if not np.isfinite(values).all():
        where = show(times[~np.isfinite(values)][0])
        raise DataError(
            f"The function {label} is not finite at the event time {where}. Choose another."
        )
    if np.ptp(values) == 0:
        raise DataError(f"The function {label} is the same at every event time. Choose another.")
    return label, values


def _patterns(x: Floats, layout: Layout, varying: Varying) -> tuple[Floats, Varying | None]:
    """The distinct rows of x and each row's pattern, if their table is worth it; else x itself."""
    size, cells = layout.span.shape[1], len(varying.basis)
    room = min(_LARGEST_TABLE, _CELLS_PER_ROW * len(x)) if varying.constant else _LARGEST_TABLE
    most = min(room // cells, len(x) // 2)
    # Continuous covariates show themselves in the first rows, before all are grouped.
    if x.shape[1] and len(np.unique(x[: 2 * most], axis=0)) <= most:
        pattern = pd.DataFrame(x[:size]).groupby(list(range(x.shape[1]))).ngroup().to_numpy()
        slots = -(-(int(pattern.max()) + 1) // 16) * 16
        if slots <= most:
            distinct = np.zeros((slots, x.shape[1]))
            distinct[pattern] = x[:size]
            return distinct, varying._replace(pattern=pad(pattern.astype(np.int32), len(x)))
    return x, None if varying.constant else varying._replace(span=pad(layout.span.T, len(x)).T)
