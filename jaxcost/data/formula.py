"""From a formula and a frame to a checked matrix of covariates."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data import columns
from jaxcost.data.columns import Floats, rows, some
from jaxcost.data.spelled_numbers import read_as, readings
from jaxcost.errors import DataError, warn

_FACTOR = re.compile(r"C\(`?([^`,()]+)`?(?:,.*)?\)")
_NOT_COLUMNS = frozenset({"np", "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"})


@dataclass(frozen=True, eq=False)
class Coding:
    """How a formula codes its columns, so that profiles are coded as the data were."""

    names: tuple[str, ...]
    """The coefficients, without the intercept."""
    terms: dict[str, list[int]]
    """The coefficients of each term of the formula."""
    columns: tuple[str, ...]
    levels: dict[str, list[Any]]
    """The levels of each column that is a factor."""
    spec: Any
    examples: pd.DataFrame
    """Two rows of the data, with their types."""
    coded: Floats
    """Those rows in the fitted matrix."""
    warnings: tuple[str, ...] = ()

    @cached_property
    def _moved(self) -> Any:
        """[coefficient] Whether a row alone is coded otherwise than among the others."""
        alone = np.vstack([_materialise(self.spec, self.examples.iloc[[at]])[0] for at in (0, 1)])
        return ~np.isclose(alone, self.coded).all(axis=0)

    def profiles(self, frame: pd.DataFrame) -> Floats:
        """The matrix for new rows."""
        if (moved := self._moved).any():
            raise DataError(
                f"The term {self.names[moved.argmax()]!r} depends on the other rows, so a profile "
                "cannot be coded. Use center() or scale(), or compute it as a column."
            )
        used = {}
        for name, example in self.examples.items():
            series = columns.column(frame, name)
            columns.refuse_missing(frame, name, series.isna().to_numpy())
            if name in self.levels:
                used[name] = self._as_levels(frame, name).astype(example.dtype).array
            elif example.dtype.kind in "iufb":
                used[name] = (
                    series.to_numpy()
                    if series.dtype.kind == "b"
                    else columns.numbers(frame, name, decimal=".")
                )
            else:
                used[name] = series.array
        return _finite(
            _materialise(self.spec, pd.DataFrame(used, index=frame.index))[0], self.names, frame
        )

    def _as_levels(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """The fitted level that each value spells.

        formulaic would code a stranger as the baseline.
        """
        levels = self.levels[name]
        spelled = [columns.show(level) for level in levels]
        found = {value: columns.find_label(value, spelled) for value in frame[name].unique()}
        position = [found[value] for value in frame[name]]
        if None in position:
            unseen = np.array([at is None for at in position])
            raise DataError(
                f"column {name!r} has a level that the model has not seen in "
                f"{rows(frame, unseen, frame[name])}. Its levels are {some(levels, most=20)}."
            )
        return pd.Series(levels).iloc[position]


def formula_columns(formula: str) -> tuple[str, ...]:
    """The names of the columns that a formula reads."""
    names: list[str] = []
    for factor in (factor for term in _parse(formula) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            quoted = re.compile(r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)")
            names += [a or b for a, b in quoted.findall(factor.expr)]
            nodes = list(ast.walk(ast.parse(quoted.sub("(0)", factor.expr))))
            called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
            read = (n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called)
            names += [name for name in read if name not in _NOT_COLUMNS]
    return tuple(dict.fromkeys(names))


def model_matrix(frame: pd.DataFrame, formula: str) -> tuple[Floats, Coding]:
    """The covariates [row, coefficient], with factors coded against their first level."""
    names = formula_columns(formula)
    used = _used(frame, names)
    _check_size(_parse(formula), used)
    notes = tuple(
        warn(text)
        for name in names
        for text in _doubts(used, name, formula, columns.column(frame, name).dtype)
    )
    matrix, spec = _materialise(_parse(formula), used, output="numpy", na_action="ignore")
    terms = {str(term): [at - 1 for at in own] for term, own in spec.term_indices.items()}
    del terms["1"]
    levels = {}
    for expression, (kind, state) in spec.encoder_state.items():
        inner = _FACTOR.fullmatch(expression)
        name = inner[1] if inner else expression
        if kind.value == "categorical" and name in names:
            levels[name] = list(state["categories"])
    ends = [0, -1]
    coding = Coding(
        tuple(spec.column_names[1:]),
        terms,
        names,
        levels,
        spec,
        used.iloc[ends],
        matrix[ends],
        notes,
    )
    return _finite(matrix, coding.names, frame), coding


def _check_size(parsed: Any, used: pd.DataFrame) -> None:
    """Count the coefficients from the factors' levels, before any is coded."""
    widths = []
    for term in parsed:
        width = 1
        for factor in term.factors:
            inner = _FACTOR.fullmatch(factor.expr)
            name = inner[1] if inner else factor.expr
            if name in used and (inner or isinstance(used[name].dtype, pd.CategoricalDtype)):
                limits.LEVELS.check(levels := used[name].nunique(), f"column {name!r} has")
                width *= max(levels - 1, 1)
            elif spline := re.search(r"\b(?:df|degree) ?= ?([0-9]+)", factor.expr):
                width *= int(spline[1])
        widths.append(width)
    limits.COEFFICIENTS.check(sum(widths), "The formula has about")
    limits.MATRIX_CELLS.check(sum(widths) * len(used), "The model has about")


def _doubts(used: pd.DataFrame, name: str, formula: str, given: Any) -> list[str]:
    """Why a column of text may not be the factor that it is taken for."""
    if not isinstance(used[name].dtype, pd.CategoricalDtype):
        return []
    texts = np.array([x for x in used[name].cat.categories if isinstance(x, str)], object)
    if (
        not len(texts)
        or isinstance(given, pd.CategoricalDtype)
        or re.search(rf"\bC\(`?{re.escape(name)}`?[,)]", formula)
    ):
        return columns.lookalikes(name, texts.tolist())
    if readings(texts).differ.any():
        columns.numbers(used, name)
    numeric = ~np.isnan(read_as(texts, ".")) | ~np.isnan(read_as(texts, ","))
    if numeric.all() and (len(texts) > 10 or re.search("[.,]", "".join(texts))):
        return [
            f"column {name!r} holds numbers as text, and so is taken as a factor. Convert it, or "
            f"write C({name}) if it is one."
        ]
    if numeric.all() or numeric.sum() < max(4, len(texts) / 2):
        return columns.lookalikes(name, texts.tolist())
    where = rows(used, used[name].isin(texts[~numeric]).to_numpy(), used[name])
    return [
        f"column {name!r} holds numbers but for {where}, and so is taken as a factor. Correct "
        f"those, or write C({name}) if it is one."
    ]


def _parse(formula: str) -> Any:
    import formulaic

    if not isinstance(formula, str) or "~" in formula:
        raise DataError("The formula lists only the covariates, as in 'age + trt', or is '1'.")
    outside = re.sub(r"\w\((?:[^()]|\([^()]*\))*\)|\{.*?\}|`.*?`", "()", formula)
    if re.search(r"\w\s*(\^|\*\*)", outside):
        raise DataError(f"In the formula {formula!r}, ^ and ** are no powers. Write I(x**2).")
    try:
        parsed = formulaic.Formula(formula)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise DataError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not isinstance(parsed, formulaic.formula.SimpleFormula) or "1" not in map(str, parsed):
        raise DataError(
            f"The formula {formula!r} must be one sum of terms, without '|', '0' or '- 1'."
        )
    return parsed


def _used(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """The named columns, none missing, in types that formulaic codes rightly."""
    used = {}
    for name in names:
        if name not in frame and any(str(other).startswith(f"{name}.") for other in frame):
            raise DataError(f"Inside a function, put a name like `{name}.…` between backticks.")
        series = columns.column(frame, name).reset_index(drop=True)
        columns.refuse_missing(frame, name, series.isna().to_numpy())
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.cat.remove_unused_categories()
        elif series.dtype.kind in "mM":
            raise DataError(f"column {name!r} holds dates. Turn it into a number to use it.")
        elif not isinstance(series.dtype, np.dtype) or series.dtype.kind == "O":
            series = series.astype(object).infer_objects()
            if pd.api.types.infer_dtype(series) == "decimal":
                series = series.astype(float)
            series = (
                series if series.dtype.kind in "iufb" else series.astype(str).astype("category")
            )
        if series.dtype.kind in "iu":
            series = series.astype(np.int64)  # Products of small integers would overflow.
        used[name] = series
    return pd.DataFrame(used, index=range(len(frame)), copy=False).set_axis(frame.index)


def _materialise(source: Any, used: pd.DataFrame, **options: Any) -> tuple[Floats, Any]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = source.get_model_matrix(used.reset_index(drop=True), context={}, **options)
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            raise DataError(
                f"Cannot evaluate the formula: {' '.join(str(error).split())}"
            ) from None
    return np.asarray(matrix, np.float64)[:, 1:], matrix.model_spec


def _finite(matrix: Floats, names: tuple[str, ...], frame: pd.DataFrame) -> Floats:
    if not np.isfinite(matrix).all():
        bad = ~np.isfinite(matrix)
        at = int(bad.any(axis=0).argmax())
        raise DataError(
            f"The term {names[at]!r} is not a finite number in {rows(frame, bad[:, at])}. "
            "Change the formula or those rows."
        )
    return matrix
