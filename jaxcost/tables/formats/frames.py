"""Frames of pandas, polars and Arrow, with columns of the types that the checks know."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.errors import DataError
from jaxcost.tables.columns import Indices, rows
from jaxcost.tables.formats.common import Cells, readable_columns, whole_numbers
from jaxcost.tables.formats.headers import distinct_names
from jaxcost.tables.formats.stores import FEWEST_IN_MEMORY, Store, part
from jaxcost.tables.options import Roles

MARK_OPEN = "jaxcost: text such as 1.234 may be thousands"
"""A frame that was read from a file remembers this, in case it is read again."""


def open_frame(table: Any, roles: Roles) -> Store:
    """A frame of any known library. The caller's own is left alone."""
    polars = sys.modules.get("polars")
    if isinstance(table, pd.DataFrame):
        return _Pandas(table, roles)
    if polars is not None and isinstance(table, polars.DataFrame | polars.LazyFrame):
        try:
            table = table.lazy().collect()
        except polars.exceptions.PolarsError as error:
            reason = str(error).partition("\n")[0]
            raise DataError(f"The lazy frame cannot be collected: {reason}") from None
        return _Columns(table.columns, len(table), partial(_polars_column, table), roles)
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "column_names"):
        return _Columns(table.column_names, len(table), partial(arrow_column, table), roles)
    raise DataError(
        "A table must be a pandas or polars DataFrame, an Arrow table, or a file's path, not "
        f"{type(table).__name__}."
    )


def arrow_column(table: Any, at: int, rows: Indices | None) -> pd.Series:
    """A column of an Arrow table or batch, or some of its rows."""
    column = table.column(at)
    column.validate(full=True)  # Arrow trusts a damaged file's offsets, and crashes.
    if rows is None or len(rows) == 0:
        return _from_arrow(column)
    span = _from_arrow(column.slice(rows[0], rows[-1] + 1 - rows[0]))
    return pd.Series(span).iloc[rows - rows[0]].reset_index(drop=True)


def _polars_column(table: Any, at: int, rows: Indices | None) -> Any:
    column = table.to_series(at)
    return _from_polars(column if rows is None else column.gather(rows))


def by_columns(names: Sequence[str], convert: Callable[[int], Any], roles: Roles) -> Cells:
    """The cells of a table whose columns are converted one by one."""
    limits.COLUMNS.check(len(names), "The table has")
    frame, notes = readable_columns(names, convert, roles)
    return Cells(_with_plain_cells(frame, roles), typed=True, notes=notes)


class _Columns(Store):
    """A polars frame or an Arrow table."""

    fewest_unread = FEWEST_IN_MEMORY

    def __init__(
        self, names: Sequence[str], size: int, column: Callable[..., Any], roles: Roles
    ) -> None:
        self.names, self.index = distinct_names(names, roles), pd.RangeIndex(size)
        self._column, self._roles = column, roles

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        at = pd.Index(self.names).get_indexer(names).tolist()
        return by_columns(names, lambda own: self._column(at[own], rows), self._roles)


class _Pandas(Store):
    """A pandas frame, with any levels of its index that are asked for as columns."""

    fewest_unread = FEWEST_IN_MEMORY

    def __init__(self, table: pd.DataFrame, roles: Roles) -> None:
        table = table.copy(deep=False)
        if table.columns.has_duplicates:
            table.columns = distinct_names(list(table.columns), roles)
        indexed = [x for x in table.index.names if x in roles.names() and x not in table.columns]
        if indexed:
            table = table.assign(**{x: table.index.get_level_values(x) for x in indexed})
            table = table.rename_axis([None] * table.index.nlevels)
        self._table, self._roles = table, roles
        self.names, self.index = table.columns.tolist(), table.index

    def cells(self, names: Sequence[Any], rows: Indices | None = None) -> Cells:
        limits.COLUMNS.check(len(names), "The table has")
        table = part(self._table, names, rows)
        for at, dtype in enumerate(table.dtypes):
            if isinstance(dtype, pd.SparseDtype):
                table.isetitem(at, np.asarray(table.iloc[:, at]))
            elif dtype == np.float16:
                table.isetitem(at, _widened(table.iloc[:, at].to_numpy()))
            elif isinstance(dtype, pd.ArrowDtype) and _has_plainer_type(dtype):
                table.isetitem(at, _from_arrow(table.iloc[:, at].array.__arrow_array__()).array)
        points = MARK_OPEN not in table.attrs
        return Cells(_with_plain_cells(table, self._roles), typed=True, points=points)

    def kept(self) -> Store:
        return _Pandas(self._table.copy(), self._roles)


def _with_plain_cells(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The columns asked for hold no lists, and Decimals as numbers, so that an id of 1.00 is 1."""
    for name in filter(roles.uses, frame.columns[frame.dtypes == np.dtype(object)]):
        held = pd.api.types.infer_dtype(frame[name])
        if held.startswith(("mixed", "unknown")):
            nested = frame[name].map(pd.api.types.is_list_like).to_numpy(bool)
            if nested.any():
                raise DataError(
                    f"column {name!r} holds several values in one cell, in "
                    f"{rows(frame, nested, frame[name])}. Give each value its own row or column."
                )
        elif held == "decimal":
            values = frame[name].to_numpy(np.float64, na_value=np.nan)
            if not (np.abs(values) >= 1e15).any():  # Long ids keep their digits.
                frame[name] = whole_numbers(pd.Series(values)).to_numpy()
    return frame


def _widened(values: Any) -> Any:
    """Half-precision numbers as the decimals they show, since pandas cannot group or sort them."""
    return values.astype(str).astype(np.float64) if values.dtype == np.float16 else values


def _has_plainer_type(dtype: pd.ArrowDtype) -> bool:
    """Arrow's floats tell NaN from missing, and pandas cannot group its nested types."""
    return dtype.kind in "fmMOV" or str(dtype).startswith("string_view")


def _from_arrow(column: Any) -> pd.Series:
    import pyarrow

    kind, types = column.type, pyarrow.types
    if types.is_dictionary(kind):  # Not every version converts polars' unsigned codes.
        values = pyarrow.large_string() if types.is_string_view(kind.value_type) else None
        column = column.cast(
            pyarrow.dictionary(pyarrow.int32(), values or kind.value_type, kind.ordered)
        )
    if column.null_count and types.is_integer(kind) and kind.bit_width == 64:
        return column.to_pandas(integer_object_nulls=True).convert_dtypes()  # Floats merge ids.
    return _widened(column.to_pandas(date_as_object=False))


def _from_polars(column: Any) -> Any:
    """By way of NumPy, since polars' own conversion needs pyarrow."""
    import polars

    dtype = column.dtype
    if dtype in (polars.Enum, polars.Categorical):
        text = column.cast(polars.String)
        ordered = dtype == polars.Enum
        levels = (dtype.categories if ordered else text.drop_nulls().unique().sort()).to_list()
        codes = text.cast(polars.Enum(levels)).to_physical().cast(polars.Int64).fill_null(-1)
        return pd.Categorical.from_codes(codes.to_numpy(), levels, ordered)
    if dtype == polars.Datetime and dtype.time_zone is not None:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(dtype.time_zone).array
    if dtype.is_integer() and "128" in str(dtype):  # NumPy has no such type.
        return pd.Series(column.to_list(), dtype=object if column.null_count() else None)
    if dtype.is_integer() and column.null_count():
        return pd.array(column.to_list())  # Floats would merge long ids.
    if dtype.is_nested() or dtype == polars.Object:
        return pd.Series(column.to_list(), dtype=object)
    return _widened(column.to_numpy())
