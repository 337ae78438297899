"""How the lines of a text file divide into fields."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from jaxcost.tables.formats.footnotes import is_remark
from jaxcost.tables.formats.headers import Header, find_header, rows_searched
from jaxcost.tables.options import ReadOptions, Roles

ROWS_SAMPLED = 2000
_SEPARATORS = (",", ";", "\t", "|")
_MOST_REMARKS = 30
_QUOTED = r'"(?:[^"]|"")*"'


class Layout(NamedTuple):
    """The separator, the first rows as it divides them, and the header among those."""

    separator: str
    rows: list[list[str]]
    header: Header

    def body(self) -> list[list[str]]:
        """The rows below the header that have anything in them."""
        return [row for row in self.rows[self.header.at + 1 :] if any(x.strip() for x in row)]


def first_rows(head: str, separator: str, count: int) -> list[list[str]]:
    """As many of the first rows as can be divided."""
    found: list[list[str]] = []
    parsed = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # With the wrong separator, a field may seem to have no end.
        for row in islice(parsed, count):
            found.append(row)
    return found


def find_layout(head: str, reader: ReadOptions, roles: Roles) -> Layout:
    """The separator that shows most of the wanted names, and then most columns."""

    def layout(separator: str, text: str = head) -> Layout:
        rows = first_rows(text, separator, rows_searched(reader))
        return Layout(separator, rows, find_header(rows, reader, roles))

    stated = re.match(r'"?sep=([,;\t|])', head)
    if only := reader.separator or (stated and stated[1]):
        return layout(only)
    best = max(map(layout, _SEPARATORS), key=lambda own: own.header[:2])
    as_r_writes = re.match(rf"{_QUOTED}(?: {_QUOTED})+\n", head)
    if best.header.width > 1 and (best.header.matches or not roles.names()) and not as_r_writes:
        return best
    # Spaces also stand inside names and labels, so they must divide every row alike.
    spaced = layout(" ", head.replace('\\"', '""'))
    widths = {len(row) for row in spaced.body()[:-1] or spaced.body()}
    fits = max(widths, default=0) - spaced.header.width in (0, 1)
    numbers = [x for row in spaced.body()[:1] for x in row if re.fullmatch(r"[-0-9.]+", x)]
    fits &= bool(as_r_writes or spaced.header.matches or len(numbers) > 1)
    return spaced if fits and (as_r_writes or spaced.header[:2] > best.header[:2]) else best


def has_row_names(head: str, layout: Layout) -> bool:
    """Whether each row begins with a name that the header lacks, as R's write.table has it.

    R quotes the names and not the numbers, which tells them from a value that was split.
    """
    mark, body = re.escape(layout.separator), layout.body()[:-1] or layout.body()
    if layout.header.at or {len(row) for row in body} != {len(layout.rows[0]) + 1}:
        return False
    names, first = head.split("\n", 2)[:2]
    all_quoted = re.compile(rf"{_QUOTED}(?:{mark}{_QUOTED})*")
    return (
        bool(all_quoted.fullmatch(names) and re.match(rf'"[^"]+"{mark}', first))
        and not all_quoted.fullmatch(first.removesuffix(layout.separator))
        and len({row[0] for row in body}) == len(body)
        and any(row[-1] for row in body)
    )


def _is_prose(line: str, separator: str) -> bool:
    """Unlike a row of data, a remark has a space after each comma, and at most a year alone."""
    first, *others = fields = line.split(separator)
    numbers = [x.strip() for x in fields if re.fullmatch(r"[-+0-9.,/: ]*[0-9] *", x)]
    if len(numbers) > 1 or not all(re.fullmatch("(?:19|20)[0-9]{2}", x) for x in numbers):
        return False
    if separator == " ":
        return is_remark(line)
    return is_remark(first) and all(x.startswith(" ") for x in others)


def quote_remarks(file: io.BytesIO, separator: str, header: int) -> None:
    """Make each remark at the file's foot one field, whatever separators it holds."""
    foot = file.seek(max(file.seek(0, io.SEEK_END) - 2**14, 0))
    body, *lines = file.read().rsplit(b"\n", _MOST_REMARKS)
    changed, mark = False, separator.encode()
    # Where the first row too has a space after each separator, a line like it is one of data.
    file.seek(0)
    first = file.read(2**16).split(b"\n")[header + 1 : header + 2]
    spaced = {x.count(mark) for x in first if x.count(mark) == x.count(mark + b" ") > 0}
    for at in reversed(range(len(lines))):
        line = lines[at].strip(mark + b" ")
        is_row = line.count(mark) in spaced
        if line and (is_row or not _is_prose(line.decode(errors="replace"), separator)):
            break
        if mark in line and b'"' not in line:
            lines[at], changed = b'"' + line + b'"', True
    if changed:
        file.seek(foot)
        file.write(b"\n".join([body, *lines]))
        file.truncate()


def split_numbers(body: Sequence[list[str]], names: Sequence[str], roles: Roles) -> list[str]:
    """A note, if a comma inside a number seems to have made two fields of it.

    A row that is too long is refused. This finds those that fit because their last field is empty,
    or because the other rows leave it out.
    """
    lengths = set(map(len, body))
    if not body or lengths == {len(names)} or max(lengths) < len(names):
        return []
    longest = [row for row in body if len(row) == max(lengths)]
    used = [at for at, name in enumerate(names) if roles.uses(name) or not roles.names()]
    for at in reversed(range(min(max(used, default=-1) + 1, len(names) - 1))):
        cents = "|[0-9]{2}" if at + 1 not in used else ""
        number = re.compile(rf"[-($£€]*[1-9][0-9]{{0,2}},(?:[0-9]{{3}}(?:\.[0-9]+)?{cents})\)?")
        if all(number.fullmatch(",".join(row[at : at + 2])) for row in longest):
            return [
                f"Not every row has as many fields as the header, and column {names[at]!r} may "
                f"hold numbers that a comma has split: {','.join(longest[0][at : at + 2])} is read "
                f"as {longest[0][at]}, and {longest[0][at + 1]} as {names[at + 1]!r}. If so, put "
                "quotes around those numbers."
            ]
    return []
