"""Passes over a text file's bytes. The chief one cuts out some columns, and parses no others."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcost.tables.blocks import side_by_side
from jaxcost.tables.columns import Flags, Indices

Bytes = NDArray[np.uint8]

_BLOCK, _PART = 2**19, 2**22
_QUOTE, _FEED = b'"\n'


class IrregularRows(Exception):
    """Only a full parse can tell where the fields end, or say what is wrong with them."""


class Cut(NamedTuple):
    """A narrower file."""

    data: bytes
    starts: Indices
    """Where each of its rows begins in the whole file, and then where the last ends."""


def _over_blocks(function: Callable[[Bytes], int], data: bytes, overlap: int = 0) -> int:
    """The sum of a function over blocks of the bytes."""
    codes = np.frombuffer(data, np.uint8)

    def of_part(start: int) -> int:
        starts = range(start, min(start + _PART, len(data)), _BLOCK)
        return sum(int(function(codes[at : at + _BLOCK + overlap])) for at in starts)

    return sum(side_by_side(of_part, range(0, len(data), _PART)))


def count_lines(data: bytes) -> int:
    """The number of line feeds."""
    return _over_blocks(lambda block: int(np.count_nonzero(block == _FEED)), data)


def has_leading_zeros(data: bytes, separator: str) -> bool:
    """Whether any field begins as 007 does."""

    def has(block: Bytes) -> bool:
        # Quotes, spaces and line feeds come just before the comma, and the minus sign after it.
        before = block[:-2]
        found = before < 45 if separator == "," else (before < 44) | (before == ord(separator))
        found &= block[1:-1] == 48
        found &= block[2:] - np.uint8(48) < 10
        return bool(found.any())

    return _over_blocks(has, data, overlap=2) > 0


def cut(data: bytes, separator: str, width: int, columns: Sequence[int], skip: int = 0) -> Cut:
    """These of the `width` columns, below the first `skip` rows. A short row gets empty fields."""
    mark, wanted = ord(separator), np.array(columns)

    def of_part(span: tuple[int, int]) -> list[Cut]:
        found, left = [], 0 if span[0] else skip
        for offset, block, ends, last in _blocks(data, *span, mark, width):
            first = np.append(0, last[:-1] + 1)
            first, last, left = first[left:], last[left:], max(left - len(last), 0)
            if (last - first >= width).any():
                raise IrregularRows
            narrow = _fields(block, ends, first[:, None] + wanted, last[:, None], mark)
            found.append(Cut(narrow, offset + _begins(ends, first)))
        if left:
            raise IrregularRows
        return found

    edges = {data.find(b"\n", at) + 1 for at in range(_PART, len(data), _PART)}
    try:
        parts = side_by_side(of_part, list(pairwise(sorted({0, *edges, len(data)}))))
    except IrregularRows:  # A part may have ended at a line feed between quotation marks.
        parts = [of_part((0, len(data)))]
    cuts = [own for part in parts for own in part]
    starts = np.concatenate([*(own.starts for own in cuts), [len(data)]])
    return Cut(b"".join(own.data for own in cuts), starts)


def _fields(block: Bytes, ends: Indices, field: Indices, last: Indices, mark: int) -> bytes:
    """The lines that hold these fields [row, column], of which those past the `last` are empty."""
    absent, field = field > last, np.minimum(field, last)
    stop = ends[field].ravel()
    sizes = np.where(absent.ravel(), 1, stop + 1 - _begins(ends, field).ravel())
    placed = np.cumsum(sizes) - 1
    narrow = block[np.repeat(stop - placed, sizes) + np.arange(sizes.sum())]
    narrow[placed] = mark
    narrow[placed.reshape(field.shape)[:, -1]] = _FEED
    return narrow.tobytes()


def _begins(ends: Indices, field: Indices) -> Indices:
    return np.where(field > 0, ends[field - 1] + 1, 0)


def _blocks(
    data: bytes, start: int, stop: int, mark: int, width: int
) -> Iterator[tuple[int, Bytes, Indices, Indices]]:
    """Whole rows: their offset, their bytes, where each field ends, and each row's last field."""
    size = _BLOCK
    while start < stop:
        block = np.frombuffer(data, np.uint8, min(size, stop - start), start)
        if (final := start + size >= stop) and block[-1] != _FEED:
            block = np.append(block, np.uint8(_FEED))
        feeds, marks = block == _FEED, block == mark
        if data.find(b'"', start, start + size) >= 0:
            feeds, marks = _outside_quotes(block, feeds, marks, width)
        rows = np.flatnonzero(feeds)
        if final and not feeds[-1]:
            raise IrregularRows
        if len(rows) == 0:
            size *= 2
            continue
        marks |= feeds
        ends = np.flatnonzero(marks[: rows[-1] + 1])
        yield start, block, ends, np.searchsorted(ends, rows)
        start, size = start + int(rows[-1]) + 1, _BLOCK


def _outside_quotes(block: Bytes, feeds: Flags, marks: Flags, width: int) -> tuple[Flags, Flags]:
    """The line feeds and separators that are not part of a value."""
    quotes = block == _QUOTE
    inside = np.logical_xor.accumulate(quotes)
    # A quotation mark in the middle of a field opens nothing, which would upset that count.
    if ((quotes & inside)[1:] & ~(feeds | marks | quotes)[:-1]).any():
        raise IrregularRows
    row_ends = feeds & ~inside
    if len(broken := np.flatnonzero(feeds & inside)):  # Stray marks may have swallowed rows.
        rows = np.flatnonzero(row_ends)
        held = np.bincount(
            np.searchsorted(rows, np.flatnonzero(marks & inside)), minlength=len(rows) + 1
        )
        if (held[np.searchsorted(rows, broken)] >= width - 2).any():
            raise IrregularRows
    return row_ends, marks & ~inside
