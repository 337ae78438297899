"""A data frame that R saved, in an .rds or .RData file. Rows are numbered from 1.

The package rdata parses the file. The columns are converted here, by their classes.
"""

from collections.abc import Iterator, Sized
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.errors import DataError
from jaxcost.tables.columns import some_quoted
from jaxcost.tables.formats.common import Cells, readable_columns, whole_numbers
from jaxcost.tables.formats.headers import distinct_names
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.formats.statistical.time_formats import Scale, as_times
from jaxcost.tables.options import ReadOptions, Roles

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LATIN_1, _UTF_8 = 4, 8
"""The flags by which a string names its encoding."""


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


class _Vector:
    """One of R's objects, with its attributes."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding, self.type = node, encoding, node.info.type.name
        self.attributes = dict(_pairs(node.attributes))

    def __len__(self) -> int:
        return len(self.node.value) if isinstance(self.node.value, Sized) else 0

    def attribute(self, name: str) -> list[Any]:
        """The values of an attribute; none if it is absent."""
        found = self.attributes.get(name)
        return [] if found is None else _Vector(found, self.encoding).plain().tolist()

    def parts(self) -> list["_Vector"]:
        """The members of a list."""
        return [_Vector(node, self.encoding) for node in self.node.value]

    def _text(self, cell: Any) -> str | None:
        if cell.value is None:
            return None
        own = "cp1252" if cell.info.gp & _LATIN_1 else "utf-8" if cell.info.gp & _UTF_8 else None
        return cell.value.decode(own or self.encoding)

    def plain(self) -> pd.Series:
        """The values, whatever the class."""
        values = self.node.value
        if self.type == "STR":
            return pd.Series(list(map(self._text, values)), dtype=object).infer_objects()
        if self.type not in ("LGL", "INT", "REAL"):
            raise ValueError("it is a list, or of another type that no analysis takes")
        series, lacking = pd.Series(np.ma.getdata(values)), np.ma.getmaskarray(values)
        if self.type == "REAL":  # R's NA is a signalling NaN, on which arithmetic warns.
            return series.mask(series.isna())
        return series.mask(lacking) if lacking.any() else series

    def column(self) -> pd.Series:
        """The values as what their class makes them."""
        classes = self.attribute("class")
        if "integer64" in classes:
            values = self.node.value.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min))
        series = self.plain()
        if np.prod(self.attribute("dim")[1:]) > 1:
            raise ValueError("it is a matrix")
        if "factor" in classes:
            codes, levels = pd.factorize(pd.Series(self.attribute("levels"), dtype=object))
            codes = np.append(-1, codes)[series.fillna(0).to_numpy(np.int64)]
            return pd.Series(pd.Categorical.from_codes(codes, list(levels), "ordered" in classes))
        if self.type in ("STR", "LGL"):
            return series
        return self._timed(series.to_numpy(np.float64), classes)

    def _timed(self, values: Any, classes: list[str]) -> pd.Series:
        if "Date" in classes:
            return as_times(values, Scale("days", "1970-01-01"))
        if "POSIXct" in classes:
            moments = as_times(values, Scale("seconds", "1970-01-01"))
            if moments.dtype == object or not (zone := self.zone()):
                return moments
            return moments.dt.tz_localize("UTC").dt.tz_convert(zone)
        if "difftime" in classes:
            return as_times(values * _SECONDS[self.attribute("units")[0]], Scale("seconds", None))
        if {"Period", "Interval", "yearmon", "yearqtr"} & set(classes):
            raise ValueError(f"it is of the class {classes[0]}")
        if "Duration" in classes:
            return as_times(values, Scale("seconds", None))
        series = pd.Series(values)  # haven keeps SPSS's codes for missing values among the data.
        low, high = self.attribute("na_range") or (np.inf, -np.inf)
        lacking = series.isin(self.attribute("na_values")) | series.between(low, high)
        return whole_numbers(series.mask(lacking))

    def zone(self) -> str:
        """The time zone, or "" for that of whichever computer shows it."""
        return next(iter(self.attribute("tzone")), "")

    def labels(self) -> dict[Any, str]:
        """The value labels that haven keeps from a Stata or SPSS file."""
        if "haven_labelled" not in self.attribute("class") or "labels" not in self.attributes:
            return {}
        labels = _Vector(self.attributes["labels"], self.encoding)
        return dict(zip(labels.plain(), labels.attribute("names"), strict=True))


def _parse(source: Source) -> Any:
    parser = source.library("rdata.parser", "r")
    usual = parser.DEFAULT_ALTREP_MAP

    def sequence(kind: bytes, state: Any) -> Any:  # R stores 1:n as three numbers.
        limits.UNPACKED_BYTES.check(8 * state.value[0], f"{source} unpacks to at least")
        return usual[kind](state)

    def numbers_as_text(state: Any) -> Any:  # rdata would spell NA as a number.
        numbers = state.value[0]
        lacking = np.ma.getmaskarray(numbers.value) | np.isnan(np.ma.getdata(numbers.value))
        whole = numbers.value.dtype.kind == "i"
        numbers.value = np.where(lacking, 0, np.ma.getdata(numbers.value))
        info, cells = usual[b"deferred_string"](state)
        for cell, value, gone in zip(cells, numbers.value, lacking, strict=True):
            cell.value = None if gone else b"%d" % value if whole else cell.value
        return info, cells

    own = {kind: partial(sequence, kind) for kind in (b"compact_intseq", b"compact_realseq")}
    constructors = {**usual, **own, b"deferred_string": numbers_as_text}
    content = source.content()
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    return parser.parse_data(content, altrep_constructor_dict=constructors, extension=extension)


def _choose_frame(top: _Vector, wanted: str | None) -> _Vector:
    """The object itself, or the one data frame in a workspace or a list."""
    if "data.frame" in top.attribute("class"):
        return top
    members = {name: _Vector(node, top.encoding) for name, node in _pairs(top.node)}
    if top.type == "VEC":
        members = dict(zip(top.attribute("names"), top.parts(), strict=False))
    frames = {name: x for name, x in members.items() if "data.frame" in x.attribute("class")}
    if not frames:
        raise ValueError("it holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    if wanted is None and len(frames) == 1:
        wanted = next(iter(frames))
    if wanted not in frames:
        raise DataError(
            f"The file holds the data frames {some_quoted(frames, most=20)}. Name one "
            "with sheet= in jc.Reader."
        )
    return frames[wanted]


def read(source: Source, reader: ReadOptions, roles: Roles) -> Cells:
    """Factors keep the order of their levels. Row names are left out."""
    parsed = _parse(source)
    encoding = reader.encoding or parsed.extra.encoding or "utf-8"
    table = _choose_frame(_Vector(parsed.object, encoding), reader.sheet)
    names, vectors = distinct_names(table.attribute("names"), roles), table.parts()
    source.check_shape(max(map(len, vectors), default=0), len(names))
    frame, notes = readable_columns(names, lambda at: vectors[at].column(), roles)
    named = {name: x for name, x in zip(names, vectors, strict=True) if name in frame}
    notes += tuple(
        f"column {name!r} names no time zone, so its days are counted in UTC, and may differ by "
        "one from those that R shows. Convert it with as.Date(x, tz=)."
        for name, x in named.items()
        if roles.is_time(name) and "POSIXct" in x.attribute("class") and not x.zone()
    )
    labels = {name: own for name, x in named.items() if (own := x.labels())}
    return Cells(frame, typed=True, value_labels=labels, notes=notes)
