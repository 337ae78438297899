"""Stata, SAS, SPSS and Parquet files, whose columns have types. Rows are numbered from 1."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcost import limits
from jaxcost.data.files.common import Cells, check_shape, extra, whole_numbers
from jaxcost.data.reader import Reader, Roles


def _numbered(frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]]) -> Cells:
    for name, series in frame.items():  # These formats have no other missing text.
        if pd.api.types.infer_dtype(series) == "string":
            frame[name] = series.mask(series.str.strip() == "")
    return Cells(frame.set_axis(pd.RangeIndex(len(frame)) + 1), typed=True, value_labels=labels)


def read_stata(path: Path, reader: Reader, roles: Roles) -> Cells:
    """The codes, with their value labels beside them."""
    with pd.read_stata(path, iterator=True) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        names = list(file.variable_labels())
        # pandas offers no public way to the number of rows, or to each column's set of labels.
        check_shape(path, file._nobs, len(names))
        if file._nobs * len(names) > path.stat().st_size:
            raise ValueError("it is shorter than its header says")
        frame = file.read(convert_categoricals=False) if file._nobs else pd.DataFrame(columns=names)
        sets = file.value_labels()
        pairs = zip(names, file._lbllist, strict=True)
        return _numbered(frame, {name: sets[own] for name, own in pairs if own in sets})


def read_sas_or_spss(path: Path, reader: Reader, roles: Roles) -> Cells:
    """SPSS's user-defined missing values are missing. SAS keeps its labels in another file."""
    readstat, suffix = extra("pyreadstat", "sas-spss", path), path.suffix.lower()
    read = getattr(
        readstat, {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}.get(suffix, "read_sav")
    )
    about = read(str(path), metadataonly=True, encoding=reader.encoding)[1]
    check_shape(path, about.number_rows or 0, about.number_columns)
    frame, about = read(str(path), dates_as_pandas_datetime=True, encoding=reader.encoding)
    for name in frame.columns:
        frame[name] = whole_numbers(frame[name])
    return _numbered(frame, about.variable_value_labels)


def read_parquet(path: Path, reader: Reader, roles: Roles) -> Cells:
    """An index that pandas stored becomes a column."""
    with extra("pyarrow.parquet", "parquet", path).ParquetFile(path) as file:
        about = file.metadata
        check_shape(path, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.FILE_BYTES.check(unpacked, f"{str(path)!r} unpacks to")
        options = {"ignore_metadata": True, "date_as_object": False}
        table = file.read()
    frame = table.to_pandas(**options)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and str(column.type).endswith("int64"):  # Floats would merge ids.
            frame[name] = column.to_pandas(integer_object_nulls=True).convert_dtypes()
    return _numbered(frame, {})
