"""Files that R wrote, by tests/oracles/rds.R."""

from pathlib import Path

import pandas as pd
import pytest

import jaxcost as jc
from jaxcost.data.survival.spells import read_spells

FOLDER = Path(__file__).parents[3] / "oracles"


def cells(series):
    return [None if pd.isna(cell) else cell for cell in series]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("id", [1, 2, 3, 4]),
        ("text", ["Zoë", None, "Größe", "NA"]),
        ("coded", ["100000", None, "7", "8"]),
        ("arm", ["new", "usual", None, "new"]),
        ("dead", [True, False, None, True]),
        ("count", [2, None, 0, -1]),
        ("cost", [9000.5, None, None, -20.1]),
        ("entry", cells(pd.to_datetime(["2011-03-31", None, "1959-12-31", "2012-02-29"]))),
        ("weeks", cells(pd.to_timedelta([14, None, 3.5, 364], "D"))),
        ("hours", cells(pd.to_timedelta([1.5, None, 0, 0.25], "D"))),
        ("long", [123456789012345678, None, 123456789012345679, 1]),
        ("status", [1, 2, None, 2]),
    ],
)
def test_each_class_of_column(name, expected):
    assert cells(jc.Reader(FOLDER / "frame.rds").read()[name]) == expected


def test_levels_zones_and_labels_reach_the_analysis():
    rows = jc.Reader(FOLDER / "frame.rds", drop_missing=True)
    roles = {"id": "id", "time": "seen", "event": "status", "cost": "cost", "origin": "entry"}
    with pytest.warns(jc.DataWarning, match="Dropped 2 rows"):
        data = jc.CostData(rows, **roles)
    assert data.subjects[["seen", "status"]].to_numpy().tolist() == [[1, False], [10, True]]
    assert jc.Reader(rows.table).read()["arm"].cat.categories.tolist() == ["usual", "spare", "new"]


def spells(sheet, time="t", origin=None):
    table = jc.Reader(FOLDER / "frames.RData", sheet=sheet)
    return read_spells(table, time, "d", None, None, None, None, origin, ())


@pytest.mark.filterwarnings("ignore:column '(nested|period|outcome)' cannot be read")
def test_a_workspace_with_odd_columns():
    with pytest.raises(jc.DataError, match=r"'trial', 'other'.*sheet="):
        spells(None)
    found, notes = spells("trial")
    assert (found.exit.tolist(), found.time_unit, len(notes)) == ([3, 5, 8], "days", 2)
    assert spells("trial", "stay")[0].exit.tolist() == [1, 2, 3]
    assert spells("other")[0].exit.tolist() == [1]
    with pytest.raises(jc.DataError, match="class Period"):
        spells("trial", "period")
    with pytest.warns(jc.DataWarning, match="names no time zone"):
        spells("trial", origin="local")


def test_write_table_with_its_defaults():
    table = jc.Reader(FOLDER / "table.txt").read()
    assert {name: cells(series) for name, series in table.items()} == {
        "t": [1.5, 2, 3],
        "d": [1, 0, None],
        "note": ['a "b" c', "x, y", None],
    }
