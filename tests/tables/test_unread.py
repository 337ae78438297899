"""Columns that are left unread, and numbers that pandas parses, against reading all as text."""

import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest

import jaxcost as jc
from jaxcost import limits
from jaxcost.data.costs.container import costs_of
from jaxcost.data.survival.spells import read_spells
from jaxcost.tables import choosing
from jaxcost.tables.formats import encodings
from jaxcost.tables.formats.text_files import csv_reader, fields

ROLES = {"id": "id", "time": "days", "event": "dead", "cost": "cost", "stop": "day"}


def simulated(subjects=12, more=0):
    rng, who = np.random.default_rng(1), np.repeat(np.arange(subjects), 2)
    each = {"id": np.arange(subjects) + 1, "ward": rng.integers(1, 4, subjects)}
    each |= {"days": rng.integers(400, 900, subjects), "dead": rng.integers(0, 2, subjects)}
    each |= {"sex": rng.choice(["f", "m"], subjects), "bmi": rng.normal(25, 3, subjects).round(2)}
    each |= {"clinic": np.arange(subjects) % 20}
    each |= {f"x{at}": rng.integers(0, 9, subjects) for at in range(more)}
    table = pd.DataFrame(each).iloc[who].reset_index(drop=True)
    table["day"] = rng.integers(0, 400, len(who))
    return table.assign(cost=rng.gamma(2, 900, len(who)).round(2), note=["a, b", "c"] * subjects)


def said(call):
    """What a call returns or refuses, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = call()
        except jc.DataError as error:
            found = str(error)
    return found, [str(x.message) for x in caught if x.category is jc.DataWarning]


def both_ways(monkeypatch, call):
    """With the short cuts taken wherever they can be, and with none."""
    monkeypatch.setattr(fields, "_BLOCK", 128)
    monkeypatch.setattr(fields, "_PART", 300)
    found = []
    for fewest in (1, np.inf):
        monkeypatch.setattr(choosing, "_worth_it", lambda _, unread, n=fewest: unread >= n)
        monkeypatch.setattr(csv_reader, "_FEWEST_TRIED", fewest)
        found.append(said(call))
    return found


TABLE = simulated()
TEXT = TABLE.to_csv(index=False)
HEAD, *LINES = TEXT.splitlines(keepends=True)
COMMAS = TABLE.to_csv(index=False, sep=";", decimal=",")
SUMS = ",,{days},{dead},,,,,{cost},\n".format(**TABLE[["days", "dead", "cost"]].sum())


def changed(row, name, value, **options):
    table = TABLE.astype(str)
    table = table.replace(r"\.", ",", regex=True) if options else table
    table.loc[row, name] = value
    return table.to_csv(index=False, **options)


FILES = {
    "plain": TEXT,
    "excel": "\ufeff" + TEXT.replace("\n", "\r\n") + ",,,,,,,,,\r\n\r\n",
    "title and no last line end": "A title\n\n" + TEXT.strip(),
    "separator at each line's end": HEAD + "".join(LINES).replace("\n", ",\n"),
    "short row": TEXT.replace(",c\n", "\n", 1),
    "long row": TEXT + LINES[0].replace("\n", ",9\n"),
    "line break in a value": changed(slice(None), "note", "a\nb"),
    "inch mark": TEXT.replace(",c\n", ',5"\n', 2),
    "swallowed rows": TEXT.replace('"a, b"', "a")
    .replace(",c\n", ',"c\n', 1)
    .replace(",c\n", ',c"\n', 1),
    "unclosed quote": TEXT + '13,1,500,1,"f\n',
    "row with only an unread value": TEXT + ",,,,m,,,,,\n" + LINES[0],
    "remark in an unread column": TEXT + ",,,,Source: the registry,,,,,\n",
    "mark and remark": TEXT + "*,,,,see the text,,,,,\n",
    "total": TEXT + "Total" + SUMS,
    "total without a word": TEXT + SUMS,
    "total in an unread column": TEXT + ",,1,1,mean,,,,1,\n",
    "two headers": TEXT + TEXT,
    "pasted": TEXT + "".join(LINES),
    "pasted and numbered": pd.concat([TABLE, TABLE]).assign(n=range(48)).to_csv(index=False),
    "alike but for unread values": pd.concat([TABLE, TABLE.assign(note="d")]).to_csv(index=False),
    "misspelt": TEXT.replace("days", "dayz"),
    "padded code": changed([0, 1], "clinic", "007"),
    "decimal commas": COMMAS,
    "decimal commas in quotes": TABLE.to_csv(index=False, decimal=","),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "gap among integers": changed([22, 23], "clinic", "", sep=";"),
    "late NA": changed([22, 23], "bmi", "NA", sep=";"),
    "late point": changed(23, "cost", "1.5", sep=";"),
    "late thousands": changed(23, "cost", "1.234,5", sep=";"),
    "late 1,000": changed([22, 23], "clinic", "1,000", sep=";"),
    "mark lent by an unread column": TABLE.assign(cost=5, bmi="1,234", x="2,5").to_csv(
        index=False, sep=";"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_short_cuts_change_no_column_and_no_message(name, tmp_path, monkeypatch):
    path = tmp_path / "t.csv"
    path.write_bytes(FILES[name].encode())

    def costs():
        data = jc.CostData(path, **ROLES)
        records = [x.tolist() for x in costs_of(data).arms[0].cost]
        return data.subjects.to_csv(), data.subjects.dtypes.to_dict(), records

    def survival():
        spells = read_spells(path, "days", "dead", None, None, None, None, None, ["bmi"])[0]
        return spells.exit.tolist(), spells.frame["bmi"].to_csv()

    for call in (costs, survival):
        fast, slow = both_ways(monkeypatch, call)
        assert fast == slow


def test_cut_fields_are_those_that_pandas_finds(monkeypatch):
    monkeypatch.setattr(fields, "_BLOCK", 16)
    monkeypatch.setattr(fields, "_PART", 64)
    cells = np.random.default_rng(0).choice(["", "1", "é;", 'a"b', "x\ny", '"'], (60, 12))
    data = pd.DataFrame(cells).to_csv(index=False, sep=";").encode()
    narrow = io.BytesIO(fields.cut(data, ";", 12, [0, 5, 11], skip=1).data)
    found = pd.read_csv(narrow, sep=";", header=None, dtype=str, keep_default_na=False)
    assert found.to_numpy().tolist() == cells[:, [0, 5, 11]].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_decoded_in_blocks_is_that_decoded_at_once(encoding, end, monkeypatch):
    monkeypatch.setattr(encodings, "_BLOCK", 7)
    data, path = (TEXT + "Zoë,1\n\x1a").replace("\n", end).encode(encoding), Path("t.csv")
    found = encodings.sound_text(io.BytesIO(data), path, None)
    assert found == encodings.decode(data, path, None)
    assert found.data.decode() == TEXT + "Zoë,1\n"


WIDE = simulated(more=250).round({"bmi": 0})
SAVERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", SAVERS)
def test_a_file_may_be_overwritten_and_the_data_pickled(kind, tmp_path):
    path = tmp_path / f"t.{kind}"
    SAVERS[kind](WIDE, path)
    data = jc.CostData(jc.Reader(path, where="x7 > 0"), **ROLES)
    assert "bmi" not in costs_of(data).subjects
    SAVERS[kind](WIDE.assign(bmi=0), path)
    twin = pickle.loads(pickle.dumps(data))
    expected = WIDE[WIDE["x7"] > 0].groupby("id").first().drop(columns=["day", "cost", "note"])
    assert data.subjects["bmi"].tolist() == expected["bmi"].tolist()
    path.unlink()
    assert twin.subjects.columns[2:].tolist() == expected.columns.drop(["days", "dead"]).tolist()
    assert (twin.subjects[expected.columns].to_numpy() == expected.to_numpy()).all()


@pytest.mark.parametrize("kind", [*SAVERS][1:])
def test_typed_files_are_checked_by_whole_rows(kind, tmp_path, monkeypatch):
    total = TABLE[["days", "dead"]].sum().to_frame().T.assign(sex="Total", note="")
    path = tmp_path / f"t.{kind}"
    for more, word in ((total, "total"), (TABLE, "pasted"), (TABLE.assign(note="d"), None)):
        SAVERS[kind](pd.concat([TABLE, more], ignore_index=True), path)
        fast, slow = both_ways(
            monkeypatch, lambda: len(read_spells(path, "days", "dead", *[None] * 5, ())[0].exit)
        )
        assert fast == slow
        assert word in fast[1][0] if word else not fast[1]


@pytest.mark.parametrize("library", [lambda x: x, polars.from_pandas, pyarrow.Table.from_pandas])
def test_a_frame_may_be_changed_and_the_data_pickled(library):
    bmi = WIDE["bmi"].to_numpy(copy=True)
    table = pd.DataFrame(dict(WIDE.items()) | {"bmi": bmi}, copy=False)
    data = jc.CostData(library(table), **ROLES)
    assert "bmi" not in costs_of(data).subjects
    bmi[:] = 0
    assert pickle.loads(pickle.dumps(data)).subjects["bmi"].tolist() == WIDE["bmi"][::2].tolist()


@pytest.mark.parametrize("kind", SAVERS)
def test_limits_count_what_is_parsed(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", limits.CELLS._replace(most=1000))
    SAVERS[kind](WIDE, path := tmp_path / f"t.{kind}")
    data = jc.CostData(path, **ROLES)
    with pytest.raises(jc.DataError, match="cells"):
        _ = data.subjects


PEOPLE = simulated(60).assign(start=[0, 400] * 60, state=["well", "ill"] * 60)
PEOPLE = PEOPLE.assign(
    stop=np.where(PEOPLE["start"], PEOPLE["days"] + 1, 400),
    to=np.where(PEOPLE["start"], np.where(PEOPLE["dead"], "dead", None), "ill"),
    arm=PEOPLE["id"] % 2,
    took=PEOPLE["id"] % 2 * (PEOPLE["id"] % 5 > 0),
)
MODEL = jc.CensoringModel("bmi")


def _costs():
    return jc.CostData(PEOPLE, group="arm", **ROLES)


def _paths():
    return jc.StateData(PEOPLE, **{x: x for x in ("id", "start", "stop", "state", "to")})


def _wide():
    roles = {"id": "id", "time": "days", "event": "dead", "periods": 900}
    return jc.CostData.from_wide(PEOPLE[::2], cost=["cost"], **roles)


def _visits():
    visits = PEOPLE[["id", "day", "note", "bmi"]].assign(bmi=1.0)
    return jc.RecurrentData(PEOPLE[::2], visits, id="id", time="day", end="days")


def _rows():
    return jc.RecurrentData.from_rows(PEOPLE, id="id", start="start", stop="stop", event="took")


def _subgroup(data, name, value, **options):
    return jc.cost_regression(data, "bmi", **options).average(subgroup={name: value}).tidy()


LATER = {
    "cluster": lambda: jc.mean_cost(_costs(), 600, cluster="clinic").influence(),
    "censoring": lambda: jc.mean_cost(_costs(), 600, method="bt", censoring=MODEL).tidy(),
    "weights": lambda: jc.censoring_weights(_costs(), horizon=600, censoring=MODEL),
    "weights of paths": lambda: jc.censoring_weights(_paths(), horizon=600, censoring=MODEL),
    "varying": lambda: jc.cost_regression(_costs(), "note", horizon=600),
    "misspelt": lambda: jc.cost_regression(_paths(), "bmj", cost="cost", horizon=600),
    "periods": lambda: _wide().subjects,
    "subgroup": lambda: _subgroup(_costs(), "SEX", "f", horizon=600),
    "varying subgroup": lambda: _subgroup(_costs(), "note", "c", horizon=600),
    "subgroup of paths": lambda: _subgroup(_paths(), "sex", "f", cost="cost", horizon=600),
    "subgroup of a table": lambda: _subgroup(PEOPLE, "sex", "f", cost="cost"),
    "states": lambda: jc.multistate(_paths(), formula="bmi", cluster="clinic").tidy(),
    "visits": lambda: jc.recurrent_model(_visits(), "bmi", cluster="clinic").tidy(),
    "summary of visits": lambda: str(_visits().summary()),
    "rows of visits": lambda: jc.mean_events(_rows(), group="sex").tidy(),
}


@pytest.mark.parametrize("name", LATER)
def test_analyses_find_the_columns_that_were_left_unread(name, monkeypatch):
    (fast, warned), (slow, expected) = both_ways(monkeypatch, LATER[name])
    assert warned == expected
    assert isinstance(slow, pd.DataFrame) != name.startswith(("varying", "misspelt", "summary"))
    assert fast.equals(slow) if isinstance(slow, pd.DataFrame) else fast == slow
