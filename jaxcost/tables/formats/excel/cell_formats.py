"""The currencies that an xlsx workbook shows only through the formats of its cells."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import reduce
from html import unescape

import numpy as np

from jaxcost.tables.parsing.numbers import currencies

_ALIKE = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥", "￥": "¥", "INR": "₹"}
_BUILT_IN = dict.fromkeys(("5", "6", "7", "8", "42", "44"), "the computer's own currency")
_CELL = re.compile(rb"<(?:\w+:)?c ([^<>]{0,200})(?<!/)>")
_PLACE, _STYLE = re.compile(rb'\br="([A-Z]+)([0-9]+)"'), re.compile(rb'\bs="([0-9]+)"')


def column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A part of the workbook in pieces, which overlap so that no cell's tag is lost."""
    tail = b""
    with archive.open(part) as file:
        while block := file.read(2**22):
            yield tail + block
            tail = block[-250:]


def _tags(xml: str, name: str) -> list[dict[str, str]]:
    """The attributes of each tag of this name, less their prefixes."""
    return [
        {key: unescape(value) for key, value in re.findall(r'\b(\w+)="([^"]*)"', inside)}
        for inside in re.findall(rf"<(?:\w+:)?{name}\s([^<>]*)>", xml)
    ]


def _currency(code: str) -> str | None:
    """That of a format such as [$€-407]#,##0 or "£"0.00. [$-409] only names a language."""
    signs = re.findall(r"\[\$([^-\]]+)", code)
    shown = re.sub(r'\[[^\]]*\]|[_*].|["\\]', "", code)
    signs = signs or currencies(np.array([shown], object))
    return _ALIKE.get(signs[0].strip(), signs[0].strip()) if signs else None


def _text(archive: zipfile.ZipFile, part: str) -> str:
    return archive.read(part).decode(errors="replace") if part in archive.namelist() else ""


def _styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The currency of each style that has one."""
    xml = _text(archive, "xl/styles.xml")
    own = {x.get("numFmtId", ""): _currency(x.get("formatCode", "")) for x in _tags(xml, "numFmt")}
    formats: dict[str, str | None] = {**_BUILT_IN, **own}
    styles = _tags(xml.partition("cellXfs")[2].partition("cellXfs")[0], "xf")
    signs = (formats.get(style.get("numFmtId", "")) for style in styles)
    return {b"%d" % at: sign for at, sign in enumerate(signs) if sign}


def _part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    ids = {x.get("name"): x.get("id") for x in _tags(_text(archive, "xl/workbook.xml"), "sheet")}
    for link in _tags(_text(archive, "xl/_rels/workbook.xml.rels"), "Relationship"):
        if link.get("Id") == ids.get(sheet):
            return "xl/" + link["Target"].removeprefix("/").removeprefix("xl/")
    return None


def mixed_currencies(
    archive: zipfile.ZipFile, sheet: str, amounts: Mapping[int, str], header: int
) -> list[str]:
    """A note, if the amounts below the header's row show several currencies.

    `amounts` has the name of each of their columns. Columns and rows count from 1.
    """
    styles = _styles(archive)
    if len(set(styles.values())) < 2 or not amounts or (part := _part(archive, sheet)) is None:
        return []
    first: dict[str, str] = {}
    for block in blocks(archive, part):
        for tag in _CELL.findall(block):
            sign = styles.get(style[1]) if (style := _STYLE.search(tag)) else None
            if sign and sign not in first and (place := _PLACE.search(tag)):
                name, row = amounts.get(column_number(place[1])), int(place[2])
                if name is not None and row > header:
                    first[sign] = f"{sign} (column {name!r}, row {row})"
    if len(first) < 2:
        return []
    return [
        f"The cells' formats show several currencies: {' and '.join(first.values())}. The amounts "
        "are added as they stand. Convert them to one currency, or correct the formats."
    ]
