"""Making a formula's terms functions of one row, so that a profile is coded as the data were.

A summary of a column, as in `I(x > np.median(x))`, is fixed at its value in the data. A term that
still looks at other rows, such as a rank or a lag, means nothing for a new row.
"""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.tables.columns import Flags, Floats

QUOTED = re.compile(r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)")
_ROW_WISE = re.compile(
    r"[CI]|log(2|10)?|exp(2|10)?|[bn]s|offset|c[crs]|center|scale|standardize|poly|abs|contr\.\w+"
    r"|Treatment|Sum|Poly|Helmert|Diff|np\.(where|clip|round)"
)
"""Besides NumPy's ufuncs. Those that need the data, like a spline's knots, remember it."""
_SINGLE_ROWS = 12


def _is_row_wise(node: ast.AST) -> bool:
    """Whether this step of an expression is known to treat each row by itself."""
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        ufunc = getattr(np, name[3:], None) if name.startswith("np.") else None
        elementwise = isinstance(ufunc, np.ufunc) and ufunc.signature is None
        return elementwise or bool(_ROW_WISE.fullmatch(name))
    if isinstance(node, ast.Attribute):
        return ast.unparse(node.value) in ("np", "contr")
    other = ast.Subscript | ast.MatMult | ast.In | ast.NotIn | ast.comprehension | ast.Starred
    return not isinstance(node, other)


class _Fixing(ast.NodeTransformer):
    """Replaces each summary of the columns by the name of a constant."""

    def __init__(self, columns: dict[str, pd.Series], constants: dict[str, Any]) -> None:
        self.columns, self.constants = columns, constants

    def visit(self, node: ast.AST) -> Any:
        from formulaic.transforms import TRANSFORMS

        read = [x.id for x in ast.walk(node) if isinstance(x, ast.Name) and x.id in self.columns]
        if not read or not isinstance(node, ast.expr) or _is_row_wise(node):
            return self.generic_visit(node)
        try:
            with np.errstate(all="ignore"):
                value = eval(ast.unparse(node), {**TRANSFORMS, **self.columns})
        except Exception:  # It has a value only within the whole term.
            return self.generic_visit(node)
        listed = isinstance(value, np.ndarray | pd.Series | pd.Index | list)
        if np.isscalar(value) or (listed and np.shape(value)[:1] != self.columns[read[0]].shape):
            name = f"_summary_{len(self.constants)}"
            self.constants[name] = value
            return ast.Name(name)
        return self.generic_visit(node)


def fix_summaries(parsed: Any, used: pd.DataFrame) -> tuple[Any, dict[str, Any], bool]:
    """The formula with constants for its summaries; those constants; and whether doubt remains."""
    from formulaic.formula import SimpleFormula
    from formulaic.parser.types import Factor, Term

    constants: dict[str, Any] = {}
    doubtful: list[bool] = []
    done: dict[str, Any] = {}

    def fixed(factor: Any) -> Any:
        if factor.eval_method.value != "python":
            return factor
        quoted: dict[str, str] = {}
        columns = {name: used[name] for name in used}

        def stand_in(match: re.Match[str]) -> str:
            name = f"_column_{len(quoted)}_"
            quoted[name], columns[name] = match[0], used[match[1] or match[2]]
            return name

        tree, before = ast.parse(QUOTED.sub(stand_in, factor.expr), mode="eval"), len(constants)
        tree = _Fixing(columns, constants).visit(tree)
        doubtful.append(not all(map(_is_row_wise, ast.walk(tree))))
        if len(constants) == before:
            return factor
        text = re.sub(r"_column_[0-9]+_", lambda match: quoted[match[0]], ast.unparse(tree))
        return Factor(text, eval_method="python")

    for factor in (factor for term in parsed for factor in term.factors):
        done[factor.expr] = done.get(factor.expr) or fixed(factor)
    terms = [Term([done[factor.expr] for factor in term.factors]) for term in parsed]
    return SimpleFormula(terms, _ordering="none"), constants, any(doubtful)


def _selections(coded: Floats) -> Iterator[Any]:
    """Rows in other company: reversed, halved, and alone, the extremes of each column first."""
    everyone = np.arange(len(coded))
    yield from (everyone[::-1], everyone[::2], everyone[len(coded) // 2 :])
    spread = np.linspace(0, len(coded) - 1, _SINGLE_ROWS).astype(int)
    alone = np.concatenate([coded.argmin(axis=0), coded.argmax(axis=0), spread])
    yield from np.array(list(dict.fromkeys(alone))[: 3 * _SINGLE_ROWS])[:, None]


def differs(first: Floats, second: Floats) -> Flags:
    """[coefficient] Whether two codings of the same rows differ by more than rounding."""
    room = 1e-12 * np.abs(np.nan_to_num(first)).max(axis=0)
    return np.asarray(~np.isclose(first, second, 1e-9, room, equal_nan=True).all(axis=0))


def moved_by_company(code: Callable[[pd.DataFrame], Floats], used: pd.DataFrame) -> Flags:
    """[coefficient] Whether some of the data's rows are coded otherwise among other rows."""
    coded = code(used)
    moved = [differs(coded[rows], code(used.iloc[rows])) for rows in _selections(coded)]
    return np.asarray(np.any(moved, axis=0))
