"""Running a table, judging its cells against print, and writing the result.

A table is a file in tables/. Its `study` names a module in studies/, whose
`run(design, replicates, seed)` yields the row, the column and the `Cell` of each value.
"""

import csv
import tomllib
from decimal import Decimal
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

FIELDS = ("cell", "printed", "ours", "mc_se", "agrees", "note")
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


def judge(table, cells, replicates):
    """A cell agrees within three combined Monte Carlo errors, ours and the paper's, plus rounding.

    One that carries its exact `truth` is judged against that, with our error alone.
    """
    rows = []
    for (row, column), text in printed_values(table).items():
        cell, name = cells[row, column], f"{row}: {column}"
        if cell.truth is None:
            theirs = cell.error(table["replicates"])
            rounding = 10.0 ** Decimal(text).as_tuple().exponent / 2
            target, room = (
                float(text),
                3 * (cell.error(replicates) ** 2 + theirs**2) ** 0.5 + rounding,
            )
            notes = [cell.note]
        else:
            target, room = cell.truth, 3 * cell.error(replicates) + 1e-9 * abs(cell.truth)
            notes = [f"Judged against the exact value, {cell.truth:.6g}.", cell.note]
        agrees = bool(abs(cell.value - target) <= room)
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
        )
        rows.append(dict(zip(FIELDS, values, strict=True)))
    return rows


def write(folder, name, table, rows, replicates, seed):
    """NAME.csv, and NAME.md with the table in its printed layout."""
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)

    by_name = {row["cell"]: row for row in rows}
    agreeing = sum(row["agrees"] for row in rows)
    lines = [f"# {table['title']}", "", table["about"], ""]
    lines += [
        f"Simulated data: {replicates:,} replicates, seed {seed}. {agreeing} of {len(rows)} "
        "cells agree."
    ]
    lines += ["Each cell is printed / ours; those that do not agree are bold.", ""]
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
    return text if row["agrees"] else f"**{text}**"
