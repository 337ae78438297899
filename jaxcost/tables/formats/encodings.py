"""From the bytes of a text file in any encoding to UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, AnyStr, BinaryIO, NamedTuple

import numpy as np

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE, _BLOCK = 2**16, 2**20
DAMAGED = "\ufffd"
"""What stands for a byte that is not text."""


class Decoded(NamedTuple):
    """A file as UTF-8, with every line ended by a line feed."""

    data: bytes
    notes: tuple[str, ...]
    damage: str | None
    """The message for bytes that are not text. They matter only in a column that is used."""


def marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if 4 * head[high::2].count(0) > len(head) > 20 * head[low::2].count(0):
            return encoding
    return None


def _code_page(data: bytes, start: int) -> str | None:
    """The likeliest legacy encoding; None if the file is mostly UTF-8, or none fits."""
    import charset_normalizer

    near = data[max(start - _SAMPLE, 0) : start + 16 * _SAMPLE].splitlines()
    sample = b"\n".join(line for line in near if not line.isascii())[:_SAMPLE]
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) >= as_utf8.count("\ufffd"):
        return None
    # Western text has its accents one or two at a time, too few for a detector to go by.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample).best()
    return None if best is None or best.encoding.startswith("utf") else best.encoding


def _line(data: bytes, at: int) -> int:
    return max(data.count(b"\n", 0, at), data.count(b"\r", 0, at)) + 1


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if codes[-1] != 13 and (codes[np.flatnonzero(codes == 13) + 1] == 10).all():
        return data.replace(b"\r", b"")  # One byte is found far sooner than two.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def sound_text(file: BinaryIO, path: Path, encoding: str | None) -> Decoded | None:
    """What `decode` gives for a file that is text throughout, with no second copy; or else None."""
    head = file.read(_SAMPLE)
    encoding = marked(head) or encoding
    if encoding in (None, "utf-8"):
        file.seek(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
        data = _joined(_lines(file), check=True) if b"\r" in head else _as_it_stands(file.read())
        if data is not None:
            return Decoded(data, (), None)
    notes: tuple[str, ...] = ()
    if encoding is None and (start := _first_fault(file)) is not None:
        begin = file.seek(max(start - _SAMPLE, 0))
        if (encoding := _code_page(file.read(17 * _SAMPLE), start - begin)) is None:
            return None
        notes = (_guessed(path, encoding),)
    file.seek(0)
    text = io.TextIOWrapper(file, encoding or "utf-8", newline="\n")
    try:
        blocks = (x if at else x.removeprefix("\ufeff") for at, x in enumerate(_lines(text)))
        data = _joined((block.encode() for block in blocks), check=False)
    except UnicodeError:
        return None
    finally:
        text.detach()
    return None if data is None else Decoded(data, notes, None)


def _lines(file: IO[AnyStr]) -> Iterator[AnyStr]:
    """Blocks of whole lines."""
    while block := file.read(_BLOCK) + file.readline():
        yield block


def _as_it_stands(data: bytes) -> bytes | None:
    sound = b"\0" not in data and b"\r" not in data and _is_utf8(data)
    return data.removesuffix(b"\x1a") if sound else None


def _joined(blocks: Iterator[bytes], check: bool) -> bytes | None:
    """The blocks with plain line ends, unless they hold a zero byte or fail a check for UTF-8."""
    found, block = io.BytesIO(), b""
    for block in blocks:
        if b"\0" in block or (check and not _is_utf8(block)):
            return None
        found.write(_with_line_feeds(block))
    found.truncate(found.tell() - block.endswith(b"\x1a"))
    return found.getvalue()


def _first_fault(file: BinaryIO) -> int | None:
    """Where the file stops being UTF-8."""
    file.seek(0)
    for block in _lines(file):
        try:
            block.decode()
        except UnicodeDecodeError as error:
            return file.tell() - len(block) + error.start
    return None


def _guessed(path: Path, encoding: str) -> str:
    return (
        f"{path.name!r} is not UTF-8, and is read as {encoding}. If its labels look wrong, name "
        "the right one with encoding= in jc.Reader."
    )


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in () if data.isascii() else range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def decode(data: bytes, path: Path, encoding: str | None) -> Decoded:
    """The file's text; and a note, if that took a guess."""
    name, notes, damage = repr(str(path)), [], None
    encoding = marked(data) or encoding
    if encoding is not None or not data.isascii():
        try:
            try:
                text = data.decode(encoding or "utf-8")
            except UnicodeDecodeError as error:
                if encoding is not None or (guess := _code_page(data, error.start)) is None:
                    raise
                text = data.decode(guess)
                notes.append(_guessed(path, guess))
        except UnicodeDecodeError as error:
            damage = (
                f"{name} is not {encoding or 'UTF-8'} text in line {_line(data, error.start)}. "
                "Save it as CSV UTF-8, or name its code page with encoding= in jc.Reader."
            )
            text = data.decode(encoding or "utf-8", "replace")
        data = text.removeprefix("\ufeff").encode()
    data = _with_line_feeds(data)
    if b"\0" in data:
        # Padding after a value is harmless. pandas would cut a value short at any other zero.
        zero = re.compile(rb'\0(?=[^\0,;\t|"\n])')
        if inside := zero.search(data):
            damage = f"{name} is not text: line {_line(data, inside.start())} holds a zero byte."
            data = zero.sub(DAMAGED.encode(), data)
        data = data.replace(b"\0", b"")
    return Decoded(data.removesuffix(b"\x1a"), tuple(notes), damage)
