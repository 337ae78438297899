"""Parquet and Feather files. Rows are numbered from 1."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxcost import limits
from jaxcost.tables.columns import Indices
from jaxcost.tables.formats.common import Cells
from jaxcost.tables.formats.frames import arrow_column, by_columns
from jaxcost.tables.formats.headers import distinct_names
from jaxcost.tables.formats.sources import Source
from jaxcost.tables.formats.stores import TypedFile
from jaxcost.tables.options import ReadOptions, Roles

_CELLS_AT_ONCE = 2**21


class _Columnar(TypedFile):
    """A file that gives a few columns at a time, so that the table is never held twice."""

    def __init__(self, source: Source, reader: ReadOptions, roles: Roles) -> None:
        super().__init__(source, roles)
        types = source.library("pyarrow", "parquet").types
        with self._opened() as file:
            schema, size = self._shape(file)
        self._stored: list[str] = schema.names
        numeric = map(types.is_primitive, schema.types)
        self.describe(distinct_names(self._stored, roles), size, numeric)

    @abstractmethod
    def _shape(self, file: Any) -> tuple[Any, int]:
        """The schema, and the number of rows."""

    @abstractmethod
    def _tables(self, file: Any, groups: list[list[int]]) -> Any:
        """An Arrow table for each group of columns in turn."""

    def _opened(self) -> Any:
        pyarrow = self.source.library("pyarrow", "parquet")
        if self.source.held is None:
            return pyarrow.OSFile(str(self.source.path))
        return pyarrow.BufferReader(self.source.held)

    def read(self, names: Sequence[Any], rows: Indices | None) -> Cells:
        at = pd.Index(self.names).get_indexer(names).tolist()
        step, parts = max(_CELLS_AT_ONCE // max(len(self.index), 1), 1), []
        starts = range(0, max(len(at), 1), step)
        with self._opened() as file:
            tables = self._tables(file, [at[start : start + step] for start in starts])
            for start in starts:
                parts.append(self._converted(next(tables), names[start : start + step], rows))
                self.source.library("pyarrow", "parquet").default_memory_pool().release_unused()
        found = {name: series for own in parts for name, series in own.frame.items()}
        notes = tuple(note for own in parts for note in own.notes)
        return Cells(pd.DataFrame(found, copy=False), typed=True, notes=notes)

    def _converted(self, table: Any, names: Sequence[Any], rows: Indices | None) -> Cells:
        # Arrow's pool does not give back what is freed later, so the frame has memory of its own.
        return by_columns(names, lambda at: arrow_column(table, at, rows).copy(), self.roles)


class Parquet(_Columnar):
    """An index that pandas stored becomes a column."""

    def _file(self, file: Any) -> Any:
        return self.source.library("pyarrow.parquet", "parquet").ParquetFile(file)

    def _shape(self, file: Any) -> tuple[Any, int]:
        opened = self._file(file)
        return opened.schema_arrow, opened.metadata.num_rows

    def _tables(self, file: Any, groups: list[list[int]]) -> Any:
        opened = self._file(file)
        about, wanted = opened.metadata, {self._stored[at] for group in groups for at in group}
        leaves = [at for at, path in enumerate(opened.reader.column_paths) if path[0] in wanted]
        if len(wanted) == len(set(self._stored)):
            unpacked = sum(about.row_group(x).total_byte_size for x in range(about.num_row_groups))
        else:
            parts = map(about.row_group, range(about.num_row_groups))
            unpacked = sum(x.column(at).total_uncompressed_size for x in parts for at in leaves)
        limits.FILE_BYTES.check(unpacked, f"{self.source} unpacks to")
        return (self._table(opened, group) for group in groups)

    def _table(self, opened: Any, group: list[int]) -> Any:
        """Parquet is asked by name, and a name may stand for several columns."""
        names = [self._stored[at] for at in group]
        table = opened.read(list(dict.fromkeys(names)))
        places = map(table.schema.get_all_field_indices, names)
        earlier = (self._stored[:at].count(self._stored[at]) for at in group)
        return table.select([own[at] for own, at in zip(places, earlier, strict=True)])


class Feather(_Columnar):
    """Arrow's file format, or its stream."""

    def _shape(self, file: Any) -> tuple[Any, int]:
        import pyarrow.dataset

        start = file.read(4)
        file.seek(0)
        if start == b"FEA1":
            raise ValueError("it is of Feather's first version. Save it again as version 2.")
        self._stream = start != b"ARRO"
        if self._stream:
            schema = pyarrow.ipc.open_stream(file).schema
            return schema, next(self._tables(file, [[0] if schema.names else []])).num_rows
        about = pyarrow.dataset.IpcFileFormat().make_fragment(file)
        return about.physical_schema, about.count_rows()

    def _tables(self, file: Any, groups: list[list[int]]) -> Any:
        import pyarrow

        # A batch is read whole from the disk, so all the columns are taken in one pass.
        options = pyarrow.ipc.IpcReadOptions(included_fields=[at for x in groups for at in x])
        file.seek(0)
        if self._stream:
            parts = opened = pyarrow.ipc.open_stream(file, options=options)
        else:
            opened = pyarrow.ipc.open_file(file, options=options)
            parts = map(opened.get_batch, range(opened.num_record_batches))
        batches, rows, size = [], 0, 0
        for batch in parts:
            rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
            self.source.check_shape(rows, batch.num_columns)
            limits.FILE_BYTES.check(size, f"{self.source} unpacks to at least")
            batches.append(batch)
        table = pyarrow.Table.from_batches(batches, opened.schema)
        batches.clear()
        for group in groups:
            first = table.select(range(len(group)))
            table = table.select(range(len(group), table.num_columns))
            yield first
