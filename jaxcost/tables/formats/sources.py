"""A file's bytes, unpacked if need be, and the format that they show."""

import bz2
import gzip
import io
import lzma
import re
import stat
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple

from jaxcost import limits
from jaxcost.errors import DataError
from jaxcost.tables.columns import some_quoted
from jaxcost.tables.formats.encodings import marked

_SIGNATURES = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    ".xz": rb"\xfd7zXZ\0",
    ".zip": rb"PK(?:\x03\x04|\x05\x06)",
    ".xls": rb"\xd0\xcf\x11\xe0",
    ".dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    ".sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    ".xpt": rb"HEADER RECORD\*{7}LIB",
    ".sav": rb"\$FL[23]@\(#\)",
    ".parquet": rb"PAR1\x15",
    ".feather": rb"ARROW1\0\0|FEA1\0",
    ".arrows": rb"\xff\xff\xff\xff",
    ".rds": rb"(?:RD[XAB][23]\r?\n)?(?:X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n)",
    ".zst": rb"\x28\xb5\x2f\xfd",
    ".7z": rb"7z\xbc\xaf",
    ".rar": rb"Rar!\x1a",
    ".tar": rb".{257}ustar(?:\x0000|  \0)",
    ".pdf": rb"%PDF-",
    ".pkl": rb"\x80[\x04\x05]\x95",
    ".sqlite": rb"SQLite format 3\0",
    ".cport": rb"\*\*COMPRESSED\*\* \*\*COMPRESSED",
    ".xml": rb"(?:\xef\xbb\xbf)?\s*<\?xml ",
    ".html": rb"(?:\xef\xbb\xbf)?\s*<(?i:!doctype html|html|table|meta|head|style)[\s>]",
}
_STREAMS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_ZIPPED = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "content.xml": ".ods"}
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_NO_TABLE = re.compile(r"(?:^|/)(?:\.|__MACOSX/|readme|licen[cs]e)|/$|\.(?:pdf|docx?|md)$", re.I)
_HEAD, _BLOCK, _MOST_LAYERS = 2**12, 2**24, 2


class Source(NamedTuple):
    """What is to be read."""

    path: Path
    """The file that was given, which messages name."""
    name: PurePosixPath
    """Its name, or that of what was packed in it."""
    held: bytes | None = None
    """The content, where the file cannot simply be opened for it."""

    def __str__(self) -> str:
        return repr(str(self.path))

    def library(self, module: str, extra: str) -> Any:
        """Import a reader that is not installed by default."""
        try:
            return import_module(module)
        except ImportError:
            package = module.split(".")[0].replace("_", "-")
            raise DataError(
                f"Reading {self.path.name!r} needs jaxcost's extra [{extra}]: pip install {package}"
            ) from None

    def check_shape(self, rows: int, columns: int) -> None:
        """Refuse a table that is too wide or too large."""
        limits.COLUMNS.check(columns, f"{self} has")
        limits.CELLS.check(rows * columns, f"{self} has")

    def check_unpacked(self, packed: int, unpacked: int) -> None:
        """Refuse a compressed file that grows too much."""
        subject = f"{self} unpacks to at least"
        limits.UNPACKED_BYTES.check(unpacked, subject)
        if unpacked > limits.RATIO_FROM_BYTES:
            limits.UNPACKED_RATIO.check(unpacked / max(packed, 1), subject)

    def open(self) -> BinaryIO:
        """The content, as a file."""
        return self.path.open("rb") if self.held is None else io.BytesIO(self.held)

    def content(self) -> bytes:
        """All the content."""
        return self.path.read_bytes() if self.held is None else self.held

    def size(self) -> int:
        """The length of the content."""
        return self.path.stat().st_size if self.held is None else len(self.held)

    def stamp(self) -> tuple[int, int] | None:
        """What shows whether a file on disk has been written since."""
        status = self.path.stat() if self.held is None else None
        return None if status is None else (status.st_size, status.st_mtime_ns)

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """A path to the content, for a library that takes nothing else."""
        if self.held is None:
            yield str(self.path)
            return
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / "table").write_bytes(self.held)
            yield str(copy)

    def format(self) -> str:
        """The usual suffix of its format. The name counts only if the content does not show."""
        with self.open() as file:
            head, named = file.read(_HEAD), self.name.suffix.lower()
            shown = next((x for x, own in _SIGNATURES.items() if re.match(own, head, re.S)), None)
            if shown == ".zip":
                if named in _WORKBOOKS:
                    return named
                with zipfile.ZipFile(file) as archive:
                    return next((_ZIPPED[x] for x in archive.namelist() if x in _ZIPPED), shown)
        is_text = marked(head) or not re.search(rb"[\0-\x08]", head)
        return shown or (".csv" if is_text or named in (*_STREAMS, ".zip") else named)


def open_source(path: Path) -> Source:
    """A file or a pipe, within the limits of size."""
    status, name = path.stat(), PurePosixPath(path.name)
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(0, "it is a folder")
    limits.FILE_BYTES.check(status.st_size, f"{str(path)!r} has")
    if stat.S_ISREG(status.st_mode):
        return Source(path, name)
    with path.open("rb") as file, io.BytesIO() as held:  # A pipe does not say how long it is.
        while block := file.read(_BLOCK):
            limits.UNPACKED_BYTES.check(held.tell() + held.write(block), "The stream has over")
        return Source(path, name, held.getvalue())


def unpacked(source: Source, member: str | None) -> Source:
    """What a compressed file holds. `member` may name one of the files in a zip archive."""
    packed = source.size()
    for _ in range(_MOST_LAYERS):
        if (kind := source.format()) != ".zip" and kind not in _STREAMS:
            break
        source = _unpack(source, kind, member, packed)
    return source


def _unpack(source: Source, kind: str, member: str | None, packed: int) -> Source:
    with source.open() as file:
        if kind == ".zip":
            with zipfile.ZipFile(file) as archive:
                inner = _choose_member(source, archive.namelist(), member)
                if archive.getinfo(inner).flag_bits & 1:
                    raise DataError(f"{source} has a password. Unpack it first.")
                with archive.open(inner) as stream:
                    return Source(source.path, PurePosixPath(inner), _drain(source, stream, packed))
        name = source.name.with_suffix("") if source.name.suffix.lower() == kind else source.name
        with _STREAMS[kind](file) as stream:
            return Source(source.path, name, _drain(source, stream, packed))


def _drain(source: Source, stream: Any, packed: int) -> bytes:
    """A long stream is measured first and read again, so that one past the limits is not held."""
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        source.check_unpacked(packed, size := size + len(block))
        blocks.append(block)
        if size > limits.RATIO_FROM_BYTES:
            blocks.clear()
    if size <= limits.RATIO_FROM_BYTES:
        return b"".join(blocks)
    stream.seek(0)
    return stream.read(size)


def _choose_member(source: Source, names: list[str], wanted: str | None) -> str:
    named = [x for x in names if x == wanted] or [x for x in names if x.split("/")[-1] == wanted]
    tables = named or [name for name in names if not _NO_TABLE.search(name)]
    if not tables:
        raise DataError(f"The archive {source} holds no table.")
    if len(tables) > 1:
        raise DataError(
            f"The archive {source} holds the files {some_quoted(tables, most=20)}. "
            "Name one with sheet= in jc.Reader."
        )
    return tables[0]
