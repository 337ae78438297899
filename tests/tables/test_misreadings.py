"""Tables that are easy to misread, each with its right reading. A / ends a line."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcost as jc
from jaxcost.cli import main
from jaxcost.data.formula import model_matrix
from tests.samples import state_data
from tests.tables import forms

ROLES = {"id": "id", "time": "t", "event": "d", "cost": "c"}


@pytest.fixture
def file(tmp_path):
    def write(lines):
        (tmp_path / "t.csv").write_text(lines.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "t.csv"

    return write


def amounts(data):
    return data._costs.arms[0].cost.amount.tolist()


def test_a_mark_stays_open_when_the_frame_is_read_again(file):
    path = file("id;t;d;c / 1;100;1;1.200 / 2;200;1;950")
    with pytest.raises(jc.DataError, match="two ways"):
        jc.CostData(jc.Reader(path).read(), **ROLES)
    flags = ["id", "c", "--time", "t", "--failure", "d", "--l", "200", "--method", "0"]
    assert "two ways" in CliRunner().invoke(main, ["hcost", str(path), *flags]).stderr


@pytest.mark.parametrize(
    "lines", ["id;t;d;c / 99;5;1;7,5 / 2;5;1;99,00", "id,t,d,c / 99,5,1,7.5 / 2,5,1,99.0 / 3,5,1,?"]
)
def test_a_code_for_missing_is_a_number_however_spelled_but_never_an_id(file, lines):
    with pytest.warns(jc.DataWarning, match="Dropped"):
        data = jc.CostData(
            jc.Reader(file(lines), missing=np.array(["?", 99]), drop_missing=True), **ROLES
        )
    assert (data.subjects.index.tolist(), amounts(data)) == ([99], [7.5])


@pytest.mark.parametrize(
    ("to", "missing"), [(pd.Categorical(["dead", "NA"]), None), (["dead", -99], -99)]
)
def test_missing_states_of_any_type_are_censored(to, missing):
    table = pd.DataFrame({"id": [1, 2], "start": 0, "stop": 3, "state": "well", "to": to})
    assert state_data(jc.Reader(table, missing=missing)).states == ("well", "dead")


def test_an_origin_is_subtracted_once(file):
    data = jc.CostData(file("id,t,d,c,o / 1,130,1,2,10"), start="o", stop="t", origin="o", **ROLES)
    assert (data._costs.arms[0].cost.start.item(), data._costs.arms[0].cost.stop.item()) == (0, 120)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("1,20200101,1,5,20191231 / 2,0,1,5,20190601", r"row 3 \(0\)"),
        ("1,20200101,1,5,20191231 / 2,20200300,1,5,20190600", r"row 3 \(20190600\)"),
        ("1,43900,1,5,2020-01-01 / 2,0,1,5,2020-01-01", "serial numbers"),
        ("1,03202020,1,5,01152020", "seems to hold dates"),
        ("1,200101,1,5,191231", "seems to hold dates"),
        ("1,5,1,1,234.50, / 2,6,1,900.00,0", "more fields than the header"),
        ("1,5,Died,1,0 / 2,6,N/A,1,0", "missing values in row 3"),
    ],
)
@pytest.mark.filterwarnings("ignore:column .t. has 0 in row 3. That looks like a placeholder")
def test_what_would_be_misread_is_refused(file, lines, message):
    with pytest.raises(jc.DataError, match=message):
        jc.CostData(file(f"id,t,d,c,o / {lines}"), origin="o", **ROLES)


@pytest.mark.parametrize(
    "foot",
    ["Total,1002 / Mean,250.5", "Total,1001", "Overall,1002", "Total,1002 /  / Source: claims,"],
)
def test_totals_are_found_without_an_id(file, foot):
    with pytest.warns(jc.DataWarning, match="left out"):
        assert len(jc.Reader(file(f"who,c / A,100 / B,201 / C,300 / D,401 / {foot}")).read()) == 4


def test_what_only_looks_like_a_total_is_kept(file):
    assert (
        len(
            jc.CostData(
                file("id,t,d,c / BOS 1,5,1,2 / BOS 2,6,1,3 / SUM 1,9,1,9"), **ROLES
            ).subjects
        )
        == 3
    )
    assert len(jc.Reader(file("who,c / A,1 / B,2 / C,4 / Total,7"), keep_totals=True).read()) == 4
    with pytest.raises(jc.DataError, match="holds totals"):
        jc.Reader(file("who,c / A,1 / B,2 / Subtotal,3 / C,4 / D,5")).read()


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    table = pd.DataFrame({"id": [1, 2], "o": [datetime.datetime(2020, 1, 2), "15/01/2020"]})
    with pytest.raises(jc.DataError, match="swapped day and month"):
        jc.CostData(table.assign(t=5, d=1, c=1), origin="o", **ROLES)


def test_the_order_of_dates_is_used_everywhere(file):
    reader = jc.Reader(file("id,t,d,c,o / 1,20-Mar-10,1,5,20-Jan-05"), date_order="ymd")
    assert jc.CostData(reader, origin="o", **ROLES).subjects["t"].item() == 65
    subjects = jc.Reader(file("id,o / 1,01/05/2021"), date_order="dmy")
    visits = pd.DataFrame({"id": [1], "day": 3})
    data = jc.RecurrentData(
        subjects, visits, id="id", time="day", origin="o", study_end="01/06/2021"
    )
    assert data.rows()["exit"].max() == 31


def test_covariates_that_are_numbers_stay_numbers(file, tmp_path):
    for frame in (
        pd.DataFrame({"x": [Decimal("8"), Decimal("8"), Decimal("22.5")]}),
        jc.Reader(pd.DataFrame({"x": ["8", "8", "22,5"]}), decimal=",").read(),
        jc.Reader(file("x,y / 08,1 / 8,1 / 22.5,1")).read(),
    ):
        assert model_matrix(frame, "x")[0].ravel().tolist() == [8, 8, 22.5]
    with pytest.warns(jc.DataWarning, match="numbers as text"):
        model_matrix(pd.DataFrame({"x": ["8", "22.5"]}), "x")
    forms.stata(pd.DataFrame({"x": ["F", "M", ""]}), tmp_path / "t.dta")
    with pytest.raises(jc.DataError, match="missing values in row 3"):
        model_matrix(jc.Reader(tmp_path / "t.dta").read(), "x")


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ('on >= "10/06/2020"', [3, 4]),
        ('inrange(on, "2019-01-01", "2020-12-31")', [2, 4]),
        ("id != 123456789012345678", [3, 4]),
        ("ok == 1", [2]),
    ],
)
def test_conditions_on_dates_long_ids_and_truths(file, where, kept):
    path = file(
        "id,on,ok / 123456789012345678,15/03/2019,TRUE / 123456789012345679,02/01/2021,NA / "
        "5,20/07/2020,FALSE"
    )
    assert jc.Reader(path, where=where, date_order="dmy").read().index.tolist() == kept


def test_a_prefix_takes_its_own_columns_and_no_others(file):
    path = file('code,t,d,cohort,c1,c2 / 007,2,1,1.1,1.200,"350,50" / 7,2,1,1.10,2.500,"1.100,25"')
    data = jc.CostData.from_wide(path, **ROLES | {"id": "code"}, group="cohort", periods=1)
    assert (data.arms, amounts(data)) == (("1.1", "1.10"), [1200, 350.5])


@pytest.mark.parametrize(
    "lines",
    [
        'id,t,d,c,note / 1,5,1,2,"Diabetes, COPD, CHF\nAspirin, statin, insulin"',
        "id,t,d,c /  / 1,5,1,2,",
        "id,t,d,c,x,x / 1,5,1,2,3,4",
    ],
)
def test_odd_but_sound_files_are_read(file, lines):
    assert amounts(jc.CostData(file(lines), **ROLES)) == [2]


def test_a_cluster_at_the_command_line_is_text(file):
    path = file("id,t,d,c,site / 1,5,1,2,1.1 / 2,5,1,3,1.10 / 3,5,1,7,2")
    flags = [f"--{role}={name}" for role, name in ROLES.items()]
    run = CliRunner().invoke(main, ["cea", str(path), *flags, "--horizon=5", "--cluster=site"])
    assert "only 3 clusters" in run.stdout
