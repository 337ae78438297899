"""From a formula and a frame to a checked matrix of covariates."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.data import formula_functions
from jaxcost.data.formula_functions import in_python, is_offset, offsets_typed, refuse_offset
from jaxcost.data.formula_terms import QUOTED, differs, fix_summaries, moved_by_company
from jaxcost.data.plain_formulas import PlainSum, added_columns
from jaxcost.errors import DataError, warn
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats, numbers, rows, some
from jaxcost.tables.parsing.numbers import read_as, readings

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
    """A `PlainSum`, or formulaic's own record of the coding."""
    constants: dict[str, Any]
    """The summaries of columns that the `spec` reads, as they were in the data."""
    types: dict[str, Any]
    data: pd.DataFrame | None
    """The fitted rows, if a term may depend on other rows than its own."""
    warnings: tuple[str, ...] = ()
    offsets: tuple[str, ...] = ()
    """The terms whose coefficient is 1. Their sum is one more column of each matrix, the last."""

    @property
    def _columns_made(self) -> tuple[str, ...]:
        return (*self.names, " + ".join(self.offsets))

    def split(self, matrix: Floats) -> tuple[Floats, Floats | None]:
        """The covariates, and the offset if there is one."""
        return (matrix[:, :-1], matrix[:, -1]) if self.offsets else (matrix, None)

    def _code(self, used: pd.DataFrame) -> Floats:
        if isinstance(self.spec, PlainSum):
            return self.spec.matrix(used)
        return _offset_last(_materialise(self.spec, used, self.constants)[0], self.spec)

    def term_columns(self) -> list[set[str]]:
        """The columns that each term reads, and none for the intercept."""
        if isinstance(self.spec, PlainSum):
            return [set(), *({name} for name in self.columns)]
        return [set(map(str, own)) for own in self.spec.term_variables.values()]

    def learnt_factors(self) -> list[str]:
        """The parts of terms that take something from the data, as a spline takes its knots."""
        if isinstance(self.spec, PlainSum):
            return []
        return [factor for factor, state in self.spec.transform_state.items() if state]

    @cached_property
    def _moved(self) -> Flags:
        return moved_by_company(self._code, self.data)

    def _refuse_moved(self, moved: Flags) -> None:
        if moved.any():
            raise DataError(
                f"The term {self._columns_made[moved.argmax()]!r} depends on the other rows, so a "
                "profile cannot be coded. Compute it as a column of the table, and give its value."
            )

    def profiles(self, frame: pd.DataFrame) -> Floats:
        """The matrix for new rows."""
        if self.data is not None:
            self._refuse_moved(self._moved)
        used = {}
        for name, dtype in self.types.items():
            series = columns.column(frame, name)
            columns.refuse_missing(frame, name, series.isna().to_numpy())
            if name in self.levels:
                used[name] = self._as_levels(frame, name).array
            elif dtype.kind in "iufb":
                truth = pd.api.types.infer_dtype(series) == "boolean"
                used[name] = series.to_numpy(bool) if truth else numbers(frame, name, decimal=".")
            else:
                used[name] = series.array
        new = pd.DataFrame(used, index=frame.index)
        matrix = _finite(self._code(new), self._columns_made, frame)
        if self.data is not None:
            beside_data = self._code(pd.concat([self.data, new]))[-len(new) :]
            self._refuse_moved(differs(matrix, beside_data))
        return matrix

    def _as_levels(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """The fitted level that each value spells.

        formulaic would code a stranger as the baseline.
        """
        levels = self.levels[name]
        spelled = [columns.show(level) for level in levels]
        codes, values = pd.factorize(frame[name])
        found = [columns.find_label(value, spelled) for value in values]
        position = np.array([-1 if at is None else at for at in found], int)[codes]
        if (unseen := position < 0).any():
            raise DataError(
                f"column {name!r} has a level that the model has not seen in "
                f"{rows(frame, unseen, frame[name])}. Its levels are {some(levels, most=20)}."
            )
        return pd.Series(levels).astype(self.types[name]).iloc[position]


def formula_columns(formula: str) -> tuple[str, ...]:
    """The names of the columns that a formula reads."""
    if (added := added_columns(formula)) is not None:
        return added
    return _columns_read(formula) if isinstance(formula, str) else _parse(formula)


@lru_cache(64)
def _columns_read(formula: str) -> tuple[str, ...]:
    names: list[str] = []
    for factor in (factor for term in _parse(formula) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += [a or b for a, b in QUOTED.findall(factor.expr)]
            nodes = list(ast.walk(ast.parse(QUOTED.sub("(0)", factor.expr))))
            called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
            read = (n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called)
            names += [name for name in read if name not in _NOT_COLUMNS]
    return tuple(dict.fromkeys(names))


def model_matrix(
    frame: pd.DataFrame, formula: str, *, offset: bool = False
) -> tuple[Floats, Coding]:
    """The covariates [row, coefficient], with factors coded against their first level.

    A caller that can take an `offset` gets it as a last column. Any other has it refused.
    """
    names = formula_columns(formula)
    if not offset:
        refuse_offset(formula)
    used = _used(frame, names)
    plain = None if added_columns(formula) is None else PlainSum.of(used)
    parsed = () if plain else _parse(formula)
    factors = [[factor.expr for factor in term.factors] for term in parsed]
    _check_size([["1"], *([name] for name in names)] if plain else factors, used)
    notes = tuple(warn(text) for name in names for text in _doubts(frame, used, name, formula))
    if plain:
        coded = plain.names(), plain.terms(), names, plain.levels, plain
        matrix = _finite(plain.matrix(used), plain.names(), frame)
        return matrix, Coding(*coded, {}, dict(used.dtypes), None, notes)
    matrix, spec = _materialise(parsed, used, {}, output="numpy", na_action="ignore")
    made = np.array([_as_typed(name, formula) for name in spec.column_names[1:]], object)
    _finite(matrix, tuple(made), frame)
    held = _are_offsets(spec)
    matrix, place = _offset_last(matrix, spec), np.cumsum(~held) - 1
    terms = {
        _as_typed(str(term), formula): [int(place[at - 1]) for at in own]
        for term, own in spec.term_indices.items()
        if str(term) != "1" and not is_offset(term)
    }
    levels = {
        name: list(state["categories"])
        for expression, (kind, state) in spec.encoder_state.items()
        if kind.value == "categorical" and (name := _column_of(expression)) in names
    }
    fixed, constants, doubtful = fix_summaries(parsed, used)
    if constants:
        spec = _materialise(fixed, used, constants, output="numpy", na_action="ignore")[1]
    types, data = dict(used.dtypes), used.copy() if doubtful else None
    coded = tuple(made[~held]), terms, names, levels, spec
    return matrix, Coding(*coded, constants, types, data, notes, tuple(made[held]))


def _are_offsets(spec: Any) -> Flags:
    """[column] After the intercept."""
    own = [at for term, places in spec.term_indices.items() if is_offset(term) for at in places]
    return np.isin(np.arange(1, len(spec.column_names)), own)


def _offset_last(matrix: Floats, spec: Any) -> Floats:
    held = _are_offsets(spec)
    return (
        np.column_stack([matrix[:, ~held], matrix[:, held].sum(axis=1)]) if held.any() else matrix
    )


def _column_of(expression: str) -> str:
    """The column that C() makes a factor of; or else the expression."""
    inner = _FACTOR.fullmatch(QUOTED.sub(lambda match: match[1] or match[2], expression))
    return inner[1] if inner else expression


def _quote_keywords(formula: str) -> str:
    """Inside a function, formulaic cannot read a column with a name like `class` or `lambda`."""

    def quote(match: re.Match[str]) -> str:
        before = formula[: match.start()]
        opened: list[bool] = []
        for bracket in re.findall(r"\w\(|[(){}]", QUOTED.sub("", before)):
            opened = opened[:-1] if bracket in ")}" else [*opened, bracket != "("]
        return f"Q({match[1]!r})" if any(opened) and iskeyword(match[1]) else match[0]

    return re.sub("`([^`]*)`", quote, formula)


def _as_typed(name: str, formula: str) -> str:
    """Undo `_quote_keywords` in a term's name."""
    return re.sub(r"Q\('(\w+)'\)", lambda x: f"`{x[1]}`" if f"`{x[1]}`" in formula else x[0], name)


def _check_size(terms: list[list[str]], used: pd.DataFrame) -> None:
    """Count the coefficients from the factors' levels, before any is coded."""
    widths = []
    for term in terms:
        width = 1
        for factor in term:
            name = _column_of(factor)
            inner = name != factor
            if name in used and (inner or isinstance(used[name].dtype, pd.CategoricalDtype)):
                limits.LEVELS.check(levels := used[name].nunique(), f"column {name!r} has")
                width *= max(levels - 1, 1)
            elif spline := re.search(r"\b(?:df ?=|degree ?=|ns\([^,]*,) ?([0-9]+)", factor):
                width *= int(spline[1])
        widths.append(width)
    limits.COEFFICIENTS.check(sum(widths), "The formula has about")
    limits.MATRIX_CELLS.check(sum(widths) * len(used), "The model has about")


def _doubts(frame: pd.DataFrame, used: pd.DataFrame, name: str, formula: str) -> list[str]:
    """Why a column of text may not be the factor that it is taken for."""
    if not isinstance(used[name].dtype, pd.CategoricalDtype):
        return []
    texts = np.array([x for x in used[name].cat.categories if isinstance(x, str)], object)
    declared = isinstance(columns.column(frame, name).dtype, pd.CategoricalDtype)
    if not len(texts) or declared or re.search(rf"\bC\(`?{re.escape(name)}`?[,)]", formula):
        return columns.lookalikes(name, texts.tolist())
    if readings(texts).differ.any():
        numbers(used, name)  # Refuses text that can be read two ways.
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
        parsed = formulaic.Formula(_quote_keywords(in_python(formula)))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        words = [x for x in re.findall(r"(?<=\()\w+", formula) if iskeyword(x)]
        hint = f" Put a column's name between backticks: `{words[0]}`." if words else ""
        raise DataError(f"Cannot read the formula {formula!r}: {reason}{hint}") from None
    if not isinstance(parsed, formulaic.formula.SimpleFormula) or "1" not in map(str, parsed):
        raise DataError(
            f"The formula {formula!r} must be one sum of terms, without '|', '0' or '- 1'."
        )
    inside = sum(
        offsets_typed(factor.expr)
        for term in parsed
        for factor in term.factors
        if factor.eval_method.value == "python"
    )
    if not sum(map(is_offset, parsed)) == inside == offsets_typed(formula):
        raise DataError(
            f"In the formula {formula!r}, each offset() must be added once, as a term by itself. "
            "Put any sign or arithmetic inside it, as in 'age + offset(-2 * log(years))'."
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
            if series.dtype.kind not in "iufb":
                series = series.astype(str).astype("category")
        if series.dtype.kind in "iu":
            series = series.astype(np.int64)  # Products of small integers would overflow.
        used[name] = series
    return pd.DataFrame(used, index=range(len(frame)), copy=False).set_axis(frame.index)


def _materialise(
    source: Any, used: pd.DataFrame, constants: dict[str, Any], **options: Any
) -> tuple[Floats, Any]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    used = used.reset_index(drop=True)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            context = formula_functions.functions() | constants
            matrix = source.get_model_matrix(used, context=context, **options)
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            reason = " ".join(str(error).split())
            raise DataError(f"Cannot evaluate the formula: {reason}") from None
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
