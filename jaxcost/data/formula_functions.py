"""The functions that R's formulas have and formulaic lacks: `ns`, `offset` and `c`."""

import ast
import re
from functools import cache
from typing import Any

import numpy as np

from jaxcost.data.formula_terms import QUOTED
from jaxcost.errors import DataError
from jaxcost.tables.columns import Floats

_OFFSET = re.compile(r"(?<![\w.])offset\s*\(")
_ORDER = 4


def in_python(formula: str) -> str:
    """The formula without those spellings of R's that Python cannot read."""
    formula = re.sub(r"\b(?:splines|stats)::(?=\w+\()", "", formula)
    return re.sub(r"\bBoundary\.knots(?=\s*=)", "boundary_knots", formula)


def offsets_typed(formula: str) -> int:
    """How often the formula calls `offset`."""
    return len(_OFFSET.findall(QUOTED.sub("", formula)))


def is_offset(term: Any) -> bool:
    """Whether a parsed term is one call of `offset`, and nothing more."""
    if len(term.factors) > 1 or term.factors[0].eval_method.value != "python":
        return False
    call = ast.parse(QUOTED.sub("(0)", term.factors[0].expr), mode="eval").body
    return isinstance(call, ast.Call) and ast.unparse(call.func) == "offset"


def refuse_offset(formula: str) -> None:
    """For a model that has no place for one."""
    if offsets_typed(formula):
        raise DataError(
            f"The formula {formula!r} cannot have an offset() here. Only the main formula of cox, "
            "parametric_survival, recurrent_model, multistate or cost_regression can. Make it an "
            "ordinary term, or remove it."
        )


def _numbers(values: Any, function: str) -> Floats:
    found = np.asarray(values)
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    factor = hasattr(values, "cat") or (kind is not None and kind.value == "categorical")
    if found.dtype.kind not in "iufb" or found.ndim != 1 or factor:
        raise ValueError(f"{function}() takes one column of numbers, and not a factor or text.")
    return found.astype(float)


def _offset(values: Any) -> Floats:
    return _numbers(values, "offset")


def _place_knots(x: Floats, df: Any, knots: Any, ends: Any) -> list[float]:
    """All the knots, the two at the boundary included."""
    ends = np.array([x.min(), x.max()]) if ends is None else np.sort(np.ravel(ends).astype(float))
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError("ns() needs two different boundary knots, and so a column that varies.")
    if knots is not None:
        inner = np.sort(np.ravel(knots).astype(float))
        if df is not None and df != len(inner) + 1:
            raise ValueError(f"In ns(), those knots make df={len(inner) + 1}. Give df or knots.")
    elif df is None or (np.ndim(df) == 0 and df >= 1 and df == int(df)):
        within = x[(x >= ends[0]) & (x <= ends[1])]
        inner = np.quantile(within, np.linspace(0, 1, int(df or 1) + 1)[1:-1])
    else:
        raise ValueError(f"In ns(), df must be a whole number of 1 or more, not {df!r}.")
    if not (np.diff(every := np.concatenate([ends[:1], inner, ends[1:]])) > 0).all():
        raise ValueError(
            f"The knots of ns(), {', '.join(f'{at:.6g}' for at in inner)}, must differ and lie "
            f"between {ends[0]:.6g} and {ends[1]:.6g}. If many values are tied, use a smaller df, "
            "or give knots=[…]."
        )
    return every.tolist()


def _unbent(curvature: Floats) -> Floats:
    """The combinations of B-splines that have no `curvature[spline, end]`.

    They are found by Householder's reflections with R's signs, so that coefficients equal R's.
    """
    turned = np.eye(len(curvature))
    for at in range(2):
        normal = np.where(np.arange(len(turned)) >= at, turned.T @ curvature[:, at], 0)
        normal[at] += np.linalg.norm(normal) * (1 if normal[at] >= 0 else -1)
        turned -= 2 * np.outer(turned @ normal, normal) / (normal @ normal)
    return turned[:, 2:]


def natural_spline(x: Floats, knots: Any) -> Floats:
    """[row, column] The basis of R's `splines::ns`: cubic between the knots, and straight beyond.

    >>> natural_spline(np.array([0.0, 1, 3]), [0, 1, 2]).round(4).tolist()
    [[0.0, 0.0], [0.5663, -0.2108], [-0.0752, 2.0501]]
    """
    from scipy.interpolate import BSpline

    padded = np.pad(np.asarray(knots, float), _ORDER - 1, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - _ORDER)[:, 1:], _ORDER - 1)
    inside = np.clip(x, padded[0], padded[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    return np.asarray(basis @ _unbent(splines(padded[[0, -1]], 2).T))


def _ns(
    x: Any, df: Any = None, knots: Any = None, boundary_knots: Any = None, _state: Any = None
) -> Any:
    from formulaic import FactorValues

    values = _numbers(x, "ns")
    if not np.isfinite(values).all():
        raise ValueError("The argument of ns() is not a finite number in every row.")
    if "knots" not in _state:
        _state["knots"] = _place_knots(values, df, knots, boundary_knots)
    columns = dict(enumerate(natural_spline(values, _state["knots"]).T, start=1))
    return FactorValues(columns, kind="numerical", format="{name}[{field}]", encoded=False)


@cache
def functions() -> dict[str, Any]:
    """What formulaic is given beside the data. It keeps the knots of `ns` for new rows."""
    from formulaic.utils.stateful_transforms import stateful_transform

    return {
        "ns": stateful_transform(_ns),
        "offset": _offset,
        "c": lambda *values: np.hstack(values),
    }
