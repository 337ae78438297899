"""Running a table, judging its cells against print, and writing the result.

A table is a file in tables/. Its `study` names a module in studies/, whose
`run(design, replicates, seed)` yields the row, the column and the `Cell` of each value.
"""

import csv
import tomllib
from decimal import Decimal
from fnmatch import fnmatchcase
from importlib import import_module
from math import hypot
from pathlib import Path

FIELDS = ("cell", "printed", "ours", "mc_se", "agrees", "note", "informative")
UNEXPLAINED = "No cause has been established."


def tables():
    """Every table, by name."""
    files = sorted((Path(__file__).parent / "tables").glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text(encoding="utf-8")) for file in files}


def printed_values(table):
    """The text of each printed cell, by row and column. A dash is an empty place."""
    for row, line in table["printed"].items():
        if len(line.split()) > len(table["columns"]):
            raise ValueError(f"The printed row {row!r} has more values than there are columns.")
    return {
        (row, column): text
        for row, line in table["printed"].items()
        for column, text in zip(table["columns"], line.split(), strict=False)
        if text != "-"
    }


def run(table, replicates, seed):
    """Our cells, by row and column."""
    study = import_module(f"simulations.studies.{table['study']}")
    return {
        (row, column): cell for row, column, cell in study.run(table["design"], replicates, seed)
    }


def why_it_cannot_fail(cell, target, chance):
    """The reason, or "" if it can: algebra, or more room for `chance` than the cell's own size."""
    if cell.by_algebra:
        return "Not informative: it holds by algebra."
    if chance > max(abs(target), cell.scale):
        return f"Not informative: chance alone allows a difference of {chance:,.3g}."
    return ""


def judge(table, cells, replicates):
    """A cell agrees within three combined Monte Carlo errors, ours and the paper's, plus rounding.

    One that carries its exact `truth` is judged against that, with our error alone. One that agrees
    but could not have failed is not `informative`.
    """
    rows = []
    for (row, column), text in printed_values(table).items():
        cell, name = cells[row, column], f"{row}: {column}"
        if cell.truth is None:
            target, rounding = float(text), 10.0 ** Decimal(text).as_tuple().exponent / 2
            chance = 3 * hypot(cell.error(replicates), cell.error(table["replicates"]))
            notes = [cell.note]
        else:
            target, rounding = cell.truth, 1e-9 * abs(cell.truth)
            chance = 3 * cell.error(replicates)
            notes = [f"Judged against the exact value, {cell.truth:.6g}.", cell.note]
        agrees = bool(abs(cell.value - target) <= chance + rounding)
        idle = why_it_cannot_fail(cell, target, chance) if agrees else ""
        notes.append(idle)
        if not agrees:
            causes = [
                note
                for pattern, note in table.get("notes", {}).items()
                if fnmatchcase(name, pattern)
            ]
            notes += causes or [UNEXPLAINED]
        values = (
            name,
            text,
            float(cell.value),
            float(cell.error(replicates)),
            agrees,
            " ".join(filter(None, notes)),
            not idle,
        )
        rows.append(dict(zip(FIELDS, values, strict=True)))
    return rows


def tally(rows):
    """How many cells agree, in words. Those that cannot fail are counted apart."""
    counted = [row["agrees"] for row in rows if row["informative"]]
    text = f"{sum(counted)} of {len(counted)} informative cells agree"
    idle = len(rows) - len(counted)
    return f"{text}; {idle} more cannot fail" if idle else text


def write(folder, name, table, rows, replicates, seed):
    """NAME.csv, and NAME.md with the table in its printed layout."""
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)

    by_name = {row["cell"]: row for row in rows}
    lines = [f"# {table['title']}", "", table["about"], ""]
    lines += [f"Simulated data: {replicates:,} replicates, seed {seed}. {tally(rows)}."]
    lines += [
        "Each cell is printed / ours. Those that do not agree are bold, and those that cannot fail "
        "are in brackets.",
        "",
    ]
    lines += [
        "| | " + " | ".join(table["columns"]) + " |",
        "|---" * (len(table["columns"]) + 1) + "|",
    ]
    for row in table["printed"]:
        found = (by_name.get(f"{row}: {column}") for column in table["columns"])
        lines.append(f"| {row} | " + " | ".join(map(_side_by_side, found)) + " |")
    notes = [f"- {row['cell']}. {' '.join(row['note'].split())}" for row in rows if row["note"]]
    lines += ["", "## Notes", "", *notes] if notes else []
    (folder / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _side_by_side(row):
    if row is None:
        return ""
    places = -Decimal(row["printed"]).as_tuple().exponent + (abs(row["ours"]) < 1000)
    text = f"{row['printed']} / {row['ours']:.{places}f}"
    if not row["informative"]:
        return f"({text})"
    return text if row["agrees"] else f"**{text}**"
