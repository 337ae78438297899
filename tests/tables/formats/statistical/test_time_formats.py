"""The formats of SAS, Stata and SPSS give dates and durations in their own units."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxcost as jc
from jaxcost.data.survival.spells import read_spells

DAY, MOMENT, SPAN = datetime(2013, 3, 14), datetime(2013, 3, 14, 16, 48, 14), timedelta(hours=60)
SECONDS = 1_678_898_894  # SAS's manual gives this value for that moment.
WRITERS = {
    ".xpt": pyreadstat.write_xport,
    ".sav": pyreadstat.write_sav,
    ".dta": pyreadstat.write_dta,
}


@pytest.fixture
def save(tmp_path):
    def write(suffix, formats, **columns):
        path = str(tmp_path / f"t{suffix}")
        WRITERS[suffix](pd.DataFrame(columns, dtype=float), path, variable_format=formats)
        return path

    return write


def spells(path, origin=None, covariates=()):
    return read_spells(path, "t", "d", None, None, None, None, origin, covariates)[0]


@pytest.mark.parametrize(
    ("suffix", "formats", "stored", "meant"),
    [
        (
            ".xpt",
            """DATE9. DAY2. DDMMYYP10. DOWNAME. JULIAN7. JULDAY. MMDDYYS10. MMYYN6. MONNAME. MONTH.
            MONYY7. QTRR. WEEKDATX29. WEEKDAY. WEEKV11. WORDDATE. YEAR4. YYMMD7. YYMMDDN8. YYMON7.
            YYQRC8. YYWEEKU. E8601DA10. B8601DA. IS8601DA. NLDATE20. NLDATEYQ. NLDATEMD. EURDFDE9.
            DEUDFWDX. MINGUO. NENGO. PDJULG4.""",
            SECONDS // 86_400,
            DAY,
        ),
        (
            ".xpt",
            """DATETIME22.3 DATEAMPM. DTDATE9. DTMONYY7. DTWKDATX. DTYEAR4. DTYYQC. MDYAMPM25.
            E8601DN10. B8601DN. E8601DT19. E8601DZ. B8601DX. E8601LX. IS8601DT. NLDATM. NLDATMDT.
            NLDATMYR. EURDFDT. TOD8. TIMEAMPM. NLDATMTM.""",
            SECONDS,
            MOMENT,
        ),
        (".xpt", "TIME8. TIME12.2 HHMM. HOUR4.1 MMSS. TOD. E8601TM. B8601LZ. NLTIME.", 216e3, SPAN),
        (".xpt", "BEST12. COMMA10.2 DOLLAR8. Z5. 8.2 F8. YEARGRP. DATES.", 19_431, 19_431),
        (
            ".sav",
            "DATE11 ADATE10 EDATE10 JDATE7 SDATE10 QYR8 MOYR8 WKYR10 DATETIME20 YMDHMS19 TIME8",
            (MOMENT - datetime(1582, 10, 14)).total_seconds(),
            MOMENT,
        ),
        (".sav", "TIME8 DTIME11 MTIME8.2", 216e3, SPAN),
        (".sav", "WKDAY9 MONTH9 F8.2 DOLLAR8", 3, 3),
        (".dta", "%td %-td %tdCCYY-NN-DD %d %-d %dM_d,_CY", SECONDS // 86_400, DAY),
        (".dta", "%tc %-tc %tcDDmonCCYY %tcHH:MM", SECONDS * 1000, MOMENT),
        (".dta", "%tC %-tC", (SECONDS + 25) * 1000, MOMENT),
        (".dta", "%tcHH:MM:SS %-tchH:MM", 216e6, SPAN),
        (".dta", "%tw %-tw", 53 * 52 + 51, datetime(2013, 12, 24)),
        (".dta", "%tm %-tmMon_CCYY", -1, datetime(1959, 12, 1)),
        (".dta", "%tq %-tq", 53 * 4 + 3, datetime(2013, 10, 1)),
        (".dta", "%th %-th", 53 * 2 + 1, datetime(2013, 7, 1)),
        (".dta", "%ty %-ty", 2013, datetime(2013, 1, 1)),
        (".dta", "%tg %9.0g %-9.2f %tbsimple", 12, 12),
    ],
    ids=lambda value: str(value)[:9],
)
def test_each_format(save, suffix, formats, stored, meant):
    formats = {f"x{at}": format for at, format in enumerate(formats.split())}
    path = save(suffix, formats, n=[1, 2], **{name: [stored, np.nan] for name in formats})
    table = jc.Reader(path).read().drop(columns="n")
    assert {formats[x]: own[1] for x, own in table.items() if own[1] != meant} == {}
    assert table.loc[2].isna().all()


@pytest.mark.parametrize(("suffix", "format"), [(".xpt", "VISITDT."), (".dta", "%tbsimple")])
def test_an_unknown_format_is_named_only_on_a_time(save, suffix, format):
    assert spells(save(suffix, {"d": format, "x": format}, t=[5], d=[1], x=[2])).exit == [5]
    with pytest.warns(jc.DataWarning, match="'t'.*format is not known"):
        assert spells(save(suffix, {"t": format}, t=[5], d=[1])).exit == [5]


def test_a_change_of_unit_is_said(save):
    with pytest.warns(jc.DataWarning, match="holds seconds. They are counted in days"):
        assert spells(save(".sav", {"t": "DTIME11"}, t=[216e3], d=[1])).exit == [2.5]
    with pytest.warns(jc.DataWarning, match="holds months. Each is read as its first day"):
        assert spells(save(".dta", {"t": "%tm", "o": "%tm"}, t=[2], o=[0], d=[1]), "o").exit == [60]


def test_days_with_the_format_of_a_moment(save):
    with pytest.warns(jc.DataWarning, match="all its moments on 1960-01-01"):
        spells(save(".xpt", {"o": "DATETIME20."}, t=[2], o=[19_431], d=[1]), "o")


def test_months_stay_months_if_that_is_the_unit(save):
    path = save(".dta", {"t": "%-tm", "o": "%tm"}, id=[1], t=[612], o=[600], d=[1], c=[5])
    roles = {"id": "id", "time": "t", "event": "d", "cost": "c", "origin": "o"}
    with pytest.warns(jc.DataWarning, match="a number of months since 1960"):
        assert jc.CostData(path, time_unit="months", **roles).subjects["t"].item() == 12


def test_a_covariate_keeps_its_number(save):
    path = save(".dta", {"y": "%ty", "x": "%td"}, t=[1], d=[1], y=[2013], x=[19_431])
    assert spells(path, covariates=["y"]).frame["y"].tolist() == [2013]
    with pytest.warns(jc.DataWarning, match="as a number of days since 1960-01-01"):
        assert spells(path, covariates=["x"]).frame["x"].tolist() == [19_431]


@pytest.mark.parametrize(
    ("suffix", "format"), [(".xpt", "DATE9."), (".sav", "DATE11"), (".dta", "%td"), (".dta", "%tm")]
)
@pytest.mark.filterwarnings("ignore:.*holds months")
def test_an_impossible_date_matters_only_if_used(save, suffix, format):
    path = save(suffix, {"o": format}, t=[1, 2], d=[1, 1], o=[600, 7e15])
    assert spells(path).exit.tolist() == [1, 2]
    with pytest.raises(jc.DataError, match=r"'o'.*row 2 \(7000000000000000 \w+ since"):
        spells(path, "o")


def test_damaged_text_matters_only_if_used(tmp_path):
    table = pd.DataFrame({"t": [1.0, 2], "d": 1.0, "note": ["abcXdef", "b"], "arm": ["x", "y"]})
    pyreadstat.write_xport(table, str(path := tmp_path / "t.xpt"))
    path.write_bytes(path.read_bytes().replace(b"abcX", b"abc\xff"))
    with pytest.warns(jc.DataWarning, match="'note' cannot be read"):
        assert spells(path).frame["arm"].tolist() == ["x", "y"]
    with pytest.raises(jc.DataError, match="'note' cannot be read"):
        spells(path, covariates=["note"])
