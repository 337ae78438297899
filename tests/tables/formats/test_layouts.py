"""Packed and misnamed files, and what people do to the layout of a sheet or a text file."""

import bz2
import datetime
import gzip
import lzma
import struct
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt

import jaxcost as jc
from jaxcost import limits
from tests.tables.forms import COSTS, FORMS, costs

ROLES = {"id": "id", "time": "t", "event": "d", "cost": "c"}
HEADER = ["id", "t", "d", "c"]
CLEAN = costs(lambda table: table)
BINARY = ["xlsx", "xls", "dta", "sav", "xpt", "parquet", "feather"]


def amounts(table, **roles):
    return jc.CostData(table, **ROLES | roles)._costs.arms[0].cost.amount.tolist()


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def file(tmp_path):
    def write(lines, name="t.csv"):
        content = lines if isinstance(lines, bytes) else f"{lines}\n".replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def sheet(tmp_path):
    def write(rows, merge="", **formats):
        book = openpyxl.Workbook()
        book.active.title = "Notes & more"
        page = book.create_sheet("Costs & days")
        for row in rows:
            page.append(row)
        for cells in merge.split():
            page.merge_cells(cells)
        for cell, format in formats.items():
            page[cell].number_format = format
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


@pytest.mark.parametrize("form", ["csv", "UTF-16 without a mark", *BINARY])
def test_the_content_shows_the_format_packed_or_not(tmp_path, file, form):
    content = FORMS[form](COSTS, tmp_path / "original").read_bytes()
    paths = [file(content, name) for name in ("a.csv", "a.xls", "a.dta", "a")]
    paths += [file(x.compress(content), f"b{at}") for at, x in enumerate((gzip, bz2, lzma))]
    beside = {"README.txt": "Simulated", "__MACOSX/._t": "x", "data/": ""}
    for path in [*paths, zipped(tmp_path / "c.zip", **beside, **{"data/t": content})]:
        assert costs(lambda table, path=path: path) == CLEAN


def test_an_archive_of_several_tables(tmp_path):
    path = zipped(tmp_path / "t.zip", a="id,t,d,c\n1,5,1,2", b="id,t,d,c\n1,5,1,3")
    with pytest.raises(jc.DataError, match=r"'a', 'b'.*sheet="):
        amounts(path)
    assert amounts(jc.Reader(path, sheet="b")) == [3]
    with pytest.raises(jc.DataError, match="holds no table"):
        amounts(zipped(path))


def test_a_sheet_of_a_file_that_has_none_is_warned_of(tmp_path):
    text = "id,t,d,c\n1,5,1,2"
    (path := tmp_path / "t.csv").write_text(text)
    for each in (path, zipped(tmp_path / "t.zip", a=text)):
        with pytest.warns(jc.DataWarning, match="sheet 'costs'.*has no sheets") as heard:
            assert amounts(jc.Reader(each, sheet="costs")) == [2]
        assert len(heard) == 1
    assert amounts(jc.Reader(tmp_path / "t.zip", sheet="a")) == [2]


@pytest.mark.parametrize("module", [gzip, bz2, lzma, None])
def test_packed_files_keep_to_the_limits(tmp_path, file, monkeypatch, module):
    content = b"id,t,d,c\n1,5,1,2" + b" " * 10**6
    path = file(module.compress(content)) if module else zipped(tmp_path / "t.zip", t=content)
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 1000)
    with pytest.raises(jc.DataError, match="times its size"):
        amounts(path)
    monkeypatch.setattr(limits, "UNPACKED_RATIO", limits.UNPACKED_RATIO._replace(most=10**6))
    assert amounts(path) == [2]
    with pytest.raises(jc.DataError, match="as a compressed file"):
        amounts(file(path.read_bytes()[:-12], "cut"))


@pytest.mark.parametrize("writer", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_polars_files_keep_levels_and_durations(tmp_path, writer):
    table = pl.DataFrame(
        {"id": [1, 2], "t": [datetime.timedelta(hours=36)] * 2, "d": 1, "c": 2, "arm": ["a", "z"]}
    )
    table = table.with_columns(
        pl.col("arm").cast(pl.Enum(["z", "a"])),
        nested=pl.struct("id", "arm"),
        far=pl.lit(10**8).cast(pl.Date),
    )
    getattr(table, writer)(tmp_path / "t")
    data = jc.CostData(tmp_path / "t", group="arm", **ROLES)
    assert (data.arms, data.subjects["t"].tolist()) == (("z", "a"), [1.5, 1.5])


def test_merged_cells_fill_their_rows(sheet, tmp_path):
    rows = [HEADER, [1, 9, 1, 10], [None] * 3 + [20], [2, 7, 0, 40]]
    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell is not None:
                page.write_merge(r, r + (r == 1 and c < 3), c, c, cell)
    book.save(tmp_path / "t.xls")
    for path in (sheet(rows, "A2:A3 B2:B3 C2:C3"), tmp_path / "t.xls"):
        with pytest.warns(jc.DataWarning, match="Merged cells in 'id', 't', 'd'.*rows 2 to 3"):
            assert amounts(path) == [10, 20, 40]


def test_a_merged_amount_is_not_counted_twice(sheet):
    path = sheet([HEADER, [1, 9, 1, 10], [1, 9, 1]], "D2:D3")
    with pytest.warns(jc.DataWarning, match="amount merged"), pytest.raises(jc.DataError):
        amounts(path)


@pytest.mark.parametrize(
    ("rows", "merge"),
    [
        ([["id", "Follow-up", None, "c"], [None, "t", "d"]], "A1:A2 B1:C1 D1:D2"),
        ([["id", "Outcomes"], [None, "t", "d", "c"]], "A1:A2 B1:D1"),
        ([HEADER, []], "A1:A2 B1:B2 C1:C2 D1:D2"),
        ([["Costs of a trial"], [], HEADER], "A1:D2"),
    ],
)
def test_merged_headers(sheet, rows, merge):
    assert amounts(sheet([*rows, [1, 9, 1, 10], [2, 7, 0, 40]], merge)) == [10, 40]


@pytest.mark.parametrize(
    ("first", "second", "mixed"),
    [
        ("[$€-407]#,##0", '"£"#,##0.00', True),
        ('#,##0\\ "CHF"', "[$$-409]0.00", True),
        ('"$"#,##0_);("$"#,##0)', "#,##0\\ [$zł-415]", True),
        ("[$€-407]#,##0", "#,##0\\ [$EUR]", False),
        ("[$€-407]#,##0", "[$-409]#,##0_$", False),
    ],
)
def test_currencies_in_cell_formats(sheet, first, second, mixed):
    rows = [[*HEADER, "other"], [1, 9, 1, 10, 1], [2, 7, 0, 40, 1]]
    path = sheet(rows, D2=first, D3=second, E2="[$¥-411]0")
    if mixed:
        with pytest.warns(jc.DataWarning, match=r"currencies.*'c', row 2.*'c', row 3"):
            amounts(path)
    else:
        assert amounts(path) == [10, 40]


def test_durations_and_odd_dates_in_a_sheet(sheet):
    rows = [[*HEADER, "x"], [1, 2.5, 1, 10, 1e12], [2, 0.25, 0, 40, -5e6]]
    path = sheet(rows, B2="[h]:mm", B3="[h]:mm:ss", E2="yyyy-mm-dd", E3="yyyy-mm-dd")
    data = jc.CostData(path, **ROLES)
    assert (data.subjects["t"].tolist(), data.time_unit) == ([2.5, 0.25], "days")


@pytest.mark.parametrize(
    "foot",
    [
        [["*Prices of 2020"]],
        [["† Lost to follow-up, moved, withdrew, refused, or other"], ["(a) See text"]],
        [[], ["Simulated data"]],
        [["All costs are in euros, at 2020 prices"]],
        [["Source:", "claims"], ["*", "estimated"]],
        [["Abbreviations: t, time; d, death"]],
    ],
)
def test_footnotes_are_left_out_aloud(sheet, file, foot):
    rows = [HEADER, [1, 9, 1, 10], [2, 7, 0, 40], *foot]
    for path in (sheet(rows), file(" / ".join(",".join(map(str, row)) for row in rows))):
        with pytest.warns(jc.DataWarning, match="is a remark"):
            assert amounts(path) == [10, 40]


@pytest.mark.parametrize("last", ["P3", " / P3", "*P3", "Ann Lee", "*P3 x,5,1,"])
def test_a_patient_with_gaps_is_no_footnote(file, last):
    with pytest.raises(jc.DataError, match="missing values"):
        amounts(file(f"id,t,d,c / P1,9,1,10 / P2,7,0,40 / {last}"))


@pytest.mark.parametrize(
    "lines",
    [
        "id,t,d,c,note / 1,9,1,1,500, / 2,7,0,12,000.50,",
        "id,t,d,c,note / 1,9,1,850 / 2,7,0,2,500",
        "id,t,d,c,note / 1,9,1,12,50, / 2,7,0,9,99,",
    ],
)
def test_numbers_split_by_a_comma_get_a_warning(file, lines):
    with pytest.warns(jc.DataWarning, match="'c' may hold numbers that a comma has split"):
        amounts(file(lines))


@pytest.mark.parametrize(
    "lines",
    [
        "id,t,d,c,note / 1,9,1,850, / 2,7,0,2,500,",
        "id,t,d,c / 1,9,1,1,500 / 2,7,0,2,500",
        '"id","t","d","c" / "1","9","1","1","5" / "2","7","0","2","5"',
        "id t d c / 1 9 1 1 500 / 2 7 0 2 500",
    ],
)
def test_rows_with_a_field_too_many_are_refused(file, lines):
    with pytest.raises(jc.DataError, match="more fields than the header"):
        amounts(file(lines))


@pytest.mark.parametrize(
    ("values", "doubtful"),
    [
        ("12.500 850", True),
        ("1.234 850 2.345", True),
        ("12.5 850", False),
        ("12.500 850.000", False),
        ("12.500 850 0.125", False),
        ("12.500 1850", False),
        ("1.234 2 2.345", False),
    ],
)
def test_points_that_may_mark_thousands(file, values, doubtful):
    path = file("id,t,d,C" + "".join(f" / {at},9,1,{x}" for at, x in enumerate(values.split())))
    expected = list(map(float, values.split()))
    assert amounts(jc.Reader(path, decimal=".")) == expected
    if not doubtful:
        assert amounts(path) == expected
        return
    for table in (path, pl.read_csv(path, infer_schema=False)):
        with pytest.warns(jc.DataWarning, match="may mark thousands"):
            assert amounts(table) == expected
    assert amounts(jc.Reader(path, decimal=",")) == [
        int(x.replace(".", "")) for x in values.split()
    ]


@pytest.mark.parametrize(
    "lines",
    [
        "id t d c / 1 9 1 10.5 / 2 7 0 40",
        "id   t  d     c /  1   9  1  10.5 /  2   7  0    40",
        '"id"\t"t"\t"d"\t"c" / "8"\t1\t9\t1\t10.5 / "3"\t2\t7\t0\t40',
        '"id","t","d","c" / "1",1,9,1,10.5 / "2",2,7,0,40',
        '"id","t","d","c" / "1",9,1,10.5, / "2",7,0,40,',
    ],
)
def test_spaces_and_row_names(file, lines):
    assert amounts(file(lines)) == [10.5, 40]


def test_rows_that_begin_with_many_words_are_no_footnotes(file):
    lines = "at, id, t, d, c / The Old Royal Infirmary, 1, 9, 1, 10 / St Mary of Kent, 2, 7, 0, 40"
    assert amounts(file(lines)) == [10, 40]
    assert amounts(file("a b x y id t d c / no no no no 1 9 1 10 / no no no no 2 7 0 40")) == [
        10,
        40,
    ]


def test_a_gap_between_spaces_does_not_shift_the_row(file):
    with pytest.raises(jc.DataError, match="too few fields in row 3"):
        amounts(file("id t d c x / 1 9 1 10 5 / 2 7 0  5 / 3 9 1 10 5"))


@pytest.mark.parametrize("note", [b"a\0b", "é ö".encode() + b" \xeb"])
def test_bytes_that_are_not_text_matter_only_if_used(file, note):
    path = file(b"id,t,d,c,note\n1,9,1,10," + note + b"\n")
    with pytest.warns(jc.DataWarning, match="line 2.*touches only 'note'"):
        assert amounts(path) == [10]
    with pytest.raises(jc.DataError, match="line 2"):
        amounts(path, group="note")


def test_one_column_is_not_split_at_its_spaces(file):
    table = jc.Reader(file("age group / over 65 / under 65")).read()
    assert table.to_dict("list") == {"age group": ["over 65", "under 65"]}


def test_a_damaged_feather_file_does_not_crash(tmp_path):
    table = pd.DataFrame({"id": pd.Series(["abc", "defgh"], dtype=object), "t": 1, "d": 1, "c": 2})
    table.to_feather(path := tmp_path / "t.feather", compression="uncompressed")
    sound, damaged = (struct.pack("<3i", 0, offset, 8) for offset in (3, 2**30))
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    with pytest.raises(jc.DataError, match="'id' cannot be read"):
        amounts(path)
