"""Columns that mean something else than they seem to, and tables that hold something twice."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcost as jc
from jaxcost.cli import main
from jaxcost.data.survival.spells import read_spells
from tests.samples import DATED, ROLES, state_data, tied_table

SUBJECTS = pd.DataFrame({"id": [1, 2, 3, 4], "time": [10, 20, 30, 40], "cost": [5, 6, 7, 8]})
VISITS = pd.DataFrame({"id": [1, 2], "day": [3, 4]})


def spells(table, event="dead", value=None, time="time", entry=None, cluster=None, origin=None):
    return read_spells(table, time, event, entry, cluster, None, value, origin, ())[0]


def _paths(table, event, value):
    events = {"dead": ("time", event)}
    data = jc.StateData.from_events(table, initial="well", events=events, event_value=value)
    return data.rows()["to"].notna()


def _recurrent(table, event, value):
    roles = {"id": "id", "time": "day", "end": "time", "death": event, "event_value": value}
    return jc.RecurrentData(table, VISITS, **roles)._history.dead


def _wide(table, event, value):
    roles = ROLES | {"event": event, "cost": ["cost"], "event_value": value}
    return jc.CostData.from_wide(table, periods=40, **roles).subjects[event]


READERS = {
    "spells": lambda table, event, value: spells(table, event, value).event,
    "costs": lambda table, event, value: jc.CostData(
        table, **ROLES | {"event": event}, event_value=value
    ).subjects[event],
    "wide": _wide,
    "paths": _paths,
    "recurrent": _recurrent,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_flag_of_censoring_is_questioned_once_and_can_be_read_either_way(read):
    table = SUBJECTS.assign(CNSR=[0, 0, 0, 1])
    with pytest.warns(jc.DataWarning, match="'CNSR'.*event_value=0") as caught:
        assert list(read(table, "CNSR", None)) == [0, 0, 0, 1]
    assert len(caught) == 1
    assert list(read(table, "CNSR", 1)) == [0, 0, 0, 1]
    assert list(read(table.assign(CNSR=[0, 2, 0, 1]), "CNSR", 0)) == [1, 0, 1, 0]
    assert list(read(SUBJECTS.assign(d=list("YnNy")), "d", None)) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    "name",
    [
        "censored",
        "censorflag",
        "ltfu",
        "OS_CNSR",
        "PFSCNSR",
        "isAlive",
        "cens",
        "survived",
        "event_free",
        "death_cnsr",
    ],
)
@pytest.mark.parametrize("codes", [[0, 1, 1, 0], [False, True] * 2, list("YNNY")])
def test_names_of_censoring(name, codes):
    with pytest.warns(jc.DataWarning, match="marked those with no event"):
        spells(SUBJECTS.assign(**{name: codes}), name)


@pytest.mark.parametrize(
    "name", ["uncensored", "not_censored", "censrec", "survival_status", "dead_or_alive", "census"]
)
def test_other_names_are_not_questioned(name):
    assert spells(SUBJECTS.assign(**{name: [0, 1, 1, 0]}), name).event.sum() == 2


@pytest.mark.parametrize(
    ("no", "yes"),
    [
        ("F", "T"),
        ("Living", "DECEASED"),
        ("censored", "died"),
        ("Censored", "Event"),
        ("non", "oui"),
    ],
)
def test_words_for_events_are_read_by_their_sense(no, yes):
    name = "d" if len(no) < 4 else "alive"  # Words that say who died settle it, whatever the name.
    assert spells(SUBJECTS.assign(**{name: [no, yes, no, no]}), name).event.tolist() == [0, 1, 0, 0]


def test_two_kinds_of_event_in_words_are_not_merged():
    with pytest.raises(jc.DataError, match="event_value="):
        spells(SUBJECTS.assign(dead=["event", "death", "censored", "death"]))


def test_value_labels_speak_for_or_against_the_codes(tmp_path):
    def saved(name, labels):
        table = SUBJECTS.assign(**{name: [0, 1, 1, 1]})
        table.to_stata(tmp_path / "t.dta", value_labels={name: labels})
        return tmp_path / "t.dta"

    for labels in ({0: "Deceased", 1: "Survived"}, {0: "Died of cancer"}, {1: "No event"}):
        with pytest.warns(jc.DataWarning, match="has the labels"):
            spells(saved("status", labels), "status")
    path = saved("status", {0: "Deceased", 1: "Survived"})
    assert spells(path, "status", "deceased").event.tolist() == [1, 0, 0, 0]
    assert spells(saved("cens", {0: "Not dead", 1: "Dead"}), "cens").event.sum() == 3


def test_events_among_several_codes():
    table = SUBJECTS.assign(dead=[0, 1, 2, 1])
    with pytest.warns(jc.DataWarning, match="codes 0, 2 are all taken as no event"):
        assert spells(table, value=1).event.tolist() == [0, 1, 0, 1]
    for value in ([1, 2], np.array([1.0, 2]), "1, 2"):
        assert spells(table, value=value).event.tolist() == [0, 1, 1, 1]
    with pytest.raises(jc.DataError, match="'3' does not occur"):
        spells(table, value=[1, 3])
    assert not spells(SUBJECTS.assign(CNSR=1), "CNSR", 0).event.any()


DATES = pd.DataFrame(
    {"in": ["2020-01-05", "2020-02-01", "2020-03-01"], "out": "2021-06-01", "dead": [1, 0, 1]}
)


@pytest.mark.parametrize(
    ("column", "date"),
    [
        *(("out", x) for x in ("9999-12-31", "7777-07-07", "2099-12-31", "2999-01-01")),
        *(("in", x) for x in ("1900-01-01", "1899-12-30", "1960-01-01", "1970-01-01")),
    ],
)
@pytest.mark.parametrize("form", ["text", "digits", "dates"])
def test_placeholder_dates(column, date, form):
    table = DATES.copy()
    table.loc[1, column] = date
    for name in ("in", "out"):
        digits, dates = table[name].str.replace("-", ""), np.array(table[name], "datetime64[s]")
        table[name] = {"text": table[name], "digits": digits.astype(int), "dates": dates}[form]
    with pytest.warns(jc.DataWarning, match=f"'{column}' has {date} in row 1.*placeholder"):
        spells(table, time="out", origin="in")


def test_a_real_birthday_is_no_placeholder_but_a_heap_of_them_is():
    born = np.datetime64("1940-01-03") + np.arange(0, 15_000, 97)
    table = pd.DataFrame({"in": born, "out": "2021-06-01", "dead": 1})
    table.loc[0, "in"] = np.datetime64("1960-01-01")
    spells(table, time="out", origin="in")
    table.loc[:7, "in"] = np.datetime64("1960-01-01")
    with pytest.warns(jc.DataWarning, match="1960-01-01 in rows 0, 1"):
        spells(table, time="out", origin="in")


@pytest.mark.parametrize(
    ("column", "value"),
    [("time", 999), ("time", 99999), ("time", 7777), ("cost", -99), ("cost", 999999)],
)
def test_placeholder_numbers(column, value):
    table = SUBJECTS.assign(dead=1)
    table.loc[2, column] = value
    with pytest.warns(jc.DataWarning, match=f"'{column}' has {value} in row 2"):
        jc.CostData(table, **ROLES)


def test_placeholders_among_a_spreadsheets_serial_days():
    table = pd.DataFrame({"in": [43900, 43950, 0], "out": [44000, 2958465, 44100], "dead": 1})
    with pytest.warns(jc.DataWarning) as caught:
        spells(table, time="out", origin="in")
    found = {str(x.message).split(".")[0] for x in caught}
    assert found == {"column 'out' has 2958465 in row 1", "column 'in' has 0 in row 2"}


def test_nines_among_their_like_are_numbers():
    table = SUBJECTS.assign(dead=1, time=[950, 999, 10, 5], cost=[999, -99, -120, 5])
    assert not jc.CostData(table, **ROLES).warnings
    many = pd.DataFrame({"time": np.arange(1.0, 2000, 20), "dead": 1})
    with pytest.warns(jc.DataWarning, match="has 999 in rows"):
        spells(many.assign(time=many["time"].mask(many.index < 8, 999)))


def test_a_placeholder_for_a_state_never_entered_is_harmless():
    table = SUBJECTS.assign(dead=1, onset=[3, 9999, 5, 9999], ill=[1, 0, 1, 0])
    events = {"ill": ("onset", "ill"), "dead": ("time", "dead")}
    assert not jc.StateData.from_events(table, initial="well", events=events).warnings


@pytest.mark.parametrize(
    "pair", [("P01", "p01"), ("007", "7"), ("A 1", "A1"), ("P007", "P7"), ("7", "7.0"), ("007", 7)]
)
def test_ids_that_look_alike(pair):
    table = SUBJECTS.assign(id=[*pair, "x", "y"], dead=1, start=[0, 10, 0, 0], to="dead")
    table = table.assign(state=["well", "ill", "well", "well"])
    for read in (
        lambda: jc.CostData(table.assign(time=9), **ROLES),
        lambda: state_data(table.assign(stop=table["time"])),
        lambda: jc.RecurrentData.from_rows(
            table, id="id", start="start", stop="time", event="dead"
        ),
        lambda: spells(table, cluster="id"),
        lambda: jc.CostData(table.assign(id=range(4), arm=table["id"]), group="arm", **ROLES),
    ):
        with pytest.warns(jc.DataWarning, match=f"has both.*'{pair[0]}'"):
            read()


def test_ids_that_only_resemble_each_other_are_left_alone():
    for ids in (["1 11", "11 1", "1.01", "1.1"], ["P1 ", "P1", "P10", "P100"]):
        assert not jc.CostData(SUBJECTS.assign(id=ids, dead=1, time=9), **ROLES).warnings


def test_ids_that_look_alike_but_have_their_own_histories_are_two_subjects():
    table = SUBJECTS.assign(id=["07", "7", "a", "A"], dead=1, start=0, state="well", to="dead")
    assert not jc.CostData(table, **ROLES).warnings
    assert not state_data(table.assign(stop=table["time"])).warnings


def test_records_under_another_spelling_are_not_to_be_removed():
    subjects = SUBJECTS.assign(id=["01", "02", "03", "04"], dead=1)
    with pytest.raises(jc.DataError, match="have '01' for '1': spell the ids one way"):
        jc.CostData(subjects, records=SUBJECTS, **ROLES)


def test_groups_and_states_that_look_alike():
    table = SUBJECTS.assign(dead=1, arm=["New", "new"] * 2, start=0, stop=5, to="dead")
    with pytest.warns(jc.DataWarning, match="'New' and 'new'"):
        jc.kaplan_meier(table, time="time", event="dead", group="arm")
    with pytest.warns(jc.DataWarning, match="'stage 1' and 'stage1'"):
        state_data(table.assign(state=["stage 1", "stage1"] * 2))


def records(subjects=30, each=4, seed=0):
    rng = np.random.default_rng(seed)
    id = np.repeat(np.arange(subjects), each)
    day, cost = rng.integers(0, 100, len(id)), rng.integers(1, 900, len(id))
    return pd.DataFrame({"id": id, "time": 100 + id, "dead": id % 2, "day": day, "cost": cost})


@pytest.mark.parametrize("part", [slice(None), slice(40, 60)])
@pytest.mark.parametrize("sort", [False, True])
def test_a_table_pasted_twice(part, sort):
    table = pd.concat([records(), records()[part]])
    table = table.sort_values(["id", "day"]) if sort else table
    with pytest.warns(jc.DataWarning, match="pasted twice"):
        jc.CostData(table.assign(line=range(len(table))), stop="day", **ROLES)


def test_a_survival_table_pasted_twice_differs_from_one_with_ties():
    rng = np.random.default_rng(0)
    for size, values in [(20, 3), (200, 10), (5000, 30), (300, 1000)] * 5:
        table = pd.DataFrame(
            {"time": rng.integers(1, values, size), "dead": rng.random(size) < 0.6}
        )
        spells(table)
        spells(table.sort_values("time"))
    for copy in (table, table[100:120]):
        with pytest.warns(jc.DataWarning, match="pasted twice"):
            spells(pd.concat([table, copy]))


def test_a_few_equal_records_are_no_paste():
    table = records()
    assert not jc.CostData(pd.concat([table, table[::9]]), stop="day", **ROLES).warnings


def test_a_paste_is_found_in_a_sample_of_a_large_table():
    table = records(subjects=100_000).assign(time=100)
    with pytest.warns(jc.DataWarning, match="pasted twice"):
        jc.CostData(pd.concat([table, table[:1000]]), stop="day", **ROLES)


def test_joined_files_lose_their_second_header(tmp_path):
    table, path = records(), tmp_path / "t.csv"
    path.write_text(table[:60].to_csv(index=False) + table[60:].to_csv(index=False))
    with pytest.warns(jc.DataWarning, match="names are repeated in row 62"):
        data = jc.CostData(path, stop="day", **ROLES)
    assert data._costs.arms[0].cost.amount.sum() == table["cost"].sum()
    assert data.subjects.index.tolist() == list(range(30))


def test_a_total_on_every_row_differs_from_a_tariff():
    table = records()
    total = table.groupby("id")["cost"].transform("sum")
    visits = {"id": "id", "time": "day", "end": "time", "cost": "cost"}
    spread = table.assign(cost=total, day=np.tile([1, 2, 3, 4], 30))
    for name, read in (
        ("cost", lambda: jc.CostData(table.assign(cost=total), stop="day", **ROLES)),
        ("q", lambda: jc.CostData(table.assign(q=total / 1e4), stop="day", qaly="q", **ROLES)),
        ("cost", lambda: jc.RecurrentData(table[::4], spread, **visits)),
    ):
        with pytest.warns(jc.DataWarning, match=f"'{name}' has the same value on every row"):
            read()
    assert not jc.CostData(table.assign(cost=50 + table["dead"]), stop="day", **ROLES).warnings


EXPORT = """id,redcap_repeat_instrument,redcap_repeat_instance,time,dead,age,day,cost,dose
1,,,400,1,70,,,
1,costs,1,,,,0,1000,
1,costs,2,,,,30,200,
1,drugs,1,,,,,,5
2,,,300,0,50,,,
2,costs,1,,,,5,600,
3,,,500,1,80,,,
"""


@pytest.fixture
def export(tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT)
    return tmp_path / "export.csv"


def totals(data):
    cost = data._costs.arms[0].cost
    return np.bincount(cost.subject, cost.amount, len(data.subjects)).tolist()


@pytest.mark.parametrize("options", [{}, {"drop_missing": True}])
def test_redcaps_repeating_forms(export, options):
    for table in (export, pd.read_csv(export)):
        data = jc.CostData(jc.Reader(table, **options), stop="day", **ROLES)
        assert totals(data) == [1200, 600, 0]
        assert data.subjects[["time", "dead", "age"]].to_numpy().tolist() == [
            [400, 1, 70],
            [300, 0, 50],
            [500, 1, 80],
        ]
    old = jc.Reader(export, where="age > 60", **options)
    assert totals(jc.CostData(old, stop="day", **ROLES)) == [1200, 0]


def test_one_redcap_export_serves_every_table(export):
    with pytest.warns(jc.DataWarning, match="rows of REDCap forms"):
        assert spells(export).exit.tolist() == [400, 300, 500]
    with pytest.warns(jc.DataWarning, match="rows of REDCap forms"):
        assert totals(jc.CostData(export, records=export, stop="day", **ROLES)) == [1200, 600, 0]


def test_a_cost_form_without_its_cost_is_not_zero(export):
    export.write_text(EXPORT.replace("30,200", ","))
    with pytest.raises(jc.DataError, match="missing values in row 4"):
        jc.CostData(export, stop="day", **ROLES)


def test_follow_up_on_each_subjects_first_row_only():
    table = records()
    first = ~table["id"].duplicated()
    sparse = table.assign(time=table["time"].where(first), dead=table["dead"].where(first))
    with pytest.warns(jc.DataWarning, match="only one row of each subject"):
        data = jc.CostData(sparse, stop="day", **ROLES)
    assert totals(data) == table.groupby("id")["cost"].sum().tolist()
    assert data.subjects["dead"].tolist() == [0, 1] * 15
    with pytest.raises(jc.DataError, match="missing values"):  # A dated record lacks its cost.
        jc.CostData(sparse.assign(cost=table["cost"].mask(first)), stop="day", **ROLES)


def test_the_commands_read_and_question_alike(export):
    export.write_text(EXPORT.replace("dead", "censored"))
    flags = ["id", "cost", "--start=day", "--stop=day", "--time=time", "--failure=censored"]
    run = CliRunner().invoke(main, ["hcost", str(export), *flags, "--l=300"])
    assert run.exit_code == 0, run.output
    assert run.stderr.count("say --event-value 0") == 1


@pytest.mark.parametrize("name", ["id", "time", "dead", "day", "cost"])
def test_dropping_is_never_advised_where_it_would_lose_costs(name):
    table = records().astype(float)
    table.loc[5, name] = np.nan
    with pytest.raises(jc.DataError, match="missing values in row 5") as caught:
        jc.CostData(table, stop="day", **ROLES)
    assert "drop_missing" not in str(caught.value)
    with pytest.warns(jc.DataWarning, match="Dropped 1 row") as said:
        jc.CostData(jc.Reader(table, drop_missing=True), stop="day", **ROLES)
    assert "counts as zero" in str(said[0].message)


def test_dropping_is_advised_for_whole_subjects_but_not_for_blanks_that_mean_no():
    with pytest.raises(jc.DataError, match="drop_missing"):
        spells(SUBJECTS.assign(dead=[1, 0, None, 1]))
    with pytest.raises(jc.DataError, match="and Y in all others") as caught:
        spells(SUBJECTS.assign(dead=["Y", None, None, "Y"]))
    assert "drop_missing" not in str(caught.value)


def test_rows_of_zero_length_are_dropped_only_on_request():
    table = pd.DataFrame(
        {"id": [1, 1, 2], "in": [0, 5, 0], "time": [5, 5, 8], "dead": [0, 1, 0], "visit": [1, 0, 0]}
    )
    with pytest.raises(jc.DataError, match=r"row 1\..*drop_zero_length=True"):
        spells(table, entry="in")
    reader = jc.Reader(table, drop_zero_length=True)
    with pytest.warns(jc.DataWarning, match="Dropped 1 row of zero length, with 1 event: row 1"):
        assert spells(reader, entry="in").exit.tolist() == [5, 8]
    roles = {"id": "id", "start": "in", "stop": "time", "event": "visit", "death": "dead"}
    with pytest.warns(jc.DataWarning, match="zero length"):
        assert jc.RecurrentData.from_rows(reader, **roles)._history.dead.tolist() == [1, 0]
    with pytest.raises(jc.DataError, match="swap the times"):
        spells(jc.Reader(table.assign(time=[5, 4, 8]), drop_zero_length=True), entry="in")


def test_curves_keep_to_the_limit_on_arms():
    table = pd.DataFrame({"time": np.arange(1001) + 1, "dead": 1})
    for curve in (jc.kaplan_meier, jc.nelson_aalen):
        with pytest.raises(jc.DataError, match="1,001 arms, and the limit is 1,000"):
            curve(table.assign(arm=table["time"]), time="time", event="dead", group="arm")


def test_qalys_that_are_given_but_not_analysed(tmp_path):
    table = tied_table(arms=2)
    data = jc.CostData(table, group="arm", qaly="qaly", time_unit="years", **DATED)
    for analyse in (
        lambda **given: jc.cost_effectiveness(data, 8, comparator=0, **given),
        lambda **given: jc.cost_regression(data, "arm", 8, outcome="effect", **given),
    ):
        with pytest.warns(jc.DataWarning, match="effect='qaly'") as caught:
            unstated = analyse()
        stated = analyse(effect="life")
        assert unstated.warnings == (str(caught[0].message), *stated.warnings)
        pd.testing.assert_frame_equal(unstated.tidy(), stated.tidy())
    assert not jc.cost_regression(data, "arm", 8).warnings
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = [f"--{role}={name}" for role, name in DATED.items()]
    command = ["cea", str(tmp_path / "t.csv"), *flags, "--qaly=qaly", "--horizon=8"]
    assert CliRunner().invoke(main, command).output.count("--effect qaly") == 1
    assert "--effect qaly" not in CliRunner().invoke(main, [*command, "--effect=life"]).output


def test_a_total_on_every_row_of_a_regression():
    table = records()
    table["cost"] = table.groupby("id")["cost"].transform("sum")
    with pytest.warns(jc.DataWarning, match="same value on every row"):
        jc.cost_regression(table, "dead", cost="cost", id="id")


def test_a_redcap_event_without_any_cost_is_not_silently_free(export):
    export.write_text(
        "id,redcap_event_name,time,dead,day,cost\n"
        "1,base,400,0,0,10\n1,year,,,365,\n2,base,400,1,0,30\n2,year,,,365,\n"
    )
    with pytest.warns(jc.DataWarning, match="'cost' is empty in rows 3, 5"):
        assert totals(jc.CostData(export, stop="day", **ROLES)) == [10, 30]
    export.write_text(
        "id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,time,dead,cost\n"
        "1,base,,,400,0,\n1,base,costs,1,,,10\n1,year,costs,1,,,\n"
    )
    with pytest.raises(jc.DataError, match="'cost' has missing values in row 4"):
        jc.CostData(export, **ROLES)


def test_redcap_values_spread_by_the_record_and_not_by_a_column_before_it(export):
    export.write_text(
        "site,record,redcap_event_name,time,dead,age\n"
        "A,1,base,,,50\nA,1,end,180,0,\nA,2,base,,,\nA,2,end,100,1,\nB,3,base,,,70\nB,3,end,9,1,\n"
    )
    with pytest.warns(jc.DataWarning, match="rows of REDCap forms"):
        np.testing.assert_array_equal(spells(export).frame["age"], [50, np.nan, 70])


def test_a_redcap_subject_with_an_outcome_at_two_events(export):
    export.write_text("id,redcap_event_name,time,dead\n1,base,,\n1,half,180,0\n1,year,365,1\n")
    with pytest.warns(jc.DataWarning, match="Several rows are left for id 1"):
        spells(export)


def test_ids_that_look_alike_at_different_sites():
    table = pd.DataFrame({"id": ["1", "01"], "time": 365, "dead": 0, "cost": [1, 2]})
    assert not jc.CostData(table.assign(site=["A", "B"]), **ROLES).warnings
    with pytest.warns(jc.DataWarning, match="'1' and '01'"):
        jc.CostData(table.assign(site="A"), **ROLES)


@pytest.mark.parametrize("tariffs", [[120], [25, 60, 120]])
def test_tariffs_without_dates_are_no_paste(tariffs):
    table = records(subjects=100, each=6)
    table["cost"] = np.random.default_rng(0).choice(tariffs, len(table))
    assert not jc.CostData(table.drop(columns="day"), **ROLES).warnings
    assert not jc.CostData(table.assign(day=table["day"] // 50), stop="day", **ROLES).warnings
    with pytest.warns(jc.DataWarning, match="pasted twice"):
        jc.CostData(pd.concat([table, table]).drop(columns="day"), **ROLES)


def test_a_dozen_price_bands_are_no_totals():
    table = records(subjects=100).assign(day=np.tile([1, 2, 3, 4], 100))
    assert not jc.CostData(table.assign(cost=25 + table["id"] % 12), stop="day", **ROLES).warnings


def test_a_running_total():
    table = records().assign(day=np.tile([20, 40, 60, 80], 30))
    so_far = table.groupby("id")["cost"].cumsum()
    running, fixed = table.assign(cost=so_far), table.assign(cost=table["day"] * 5)
    wide = running.pivot(index=["id", "time", "dead"], columns="day", values="cost")
    wide = wide.set_axis(["cost1", "cost2", "cost3", "cost4"], axis=1).reset_index()
    visits = {"id": "id", "time": "day", "end": "time", "cost": "cost"}
    short = running[:2].rename(columns={"cost": "cum_cost"})
    for name, read in (
        ("cost", lambda: jc.CostData(running.sample(frac=1, random_state=0), stop="day", **ROLES)),
        ("cost", lambda: jc.CostData(running, **ROLES)),
        ("cost", lambda: jc.CostData(fixed, stop="day", **ROLES)),
        ("q", lambda: jc.CostData(table.assign(q=so_far / 1e4), stop="day", qaly="q", **ROLES)),
        ("cost1 … cost4", lambda: jc.CostData.from_wide(wide, periods=20, **ROLES)),
        ("cost", lambda: jc.RecurrentData(table[::4], running, **visits)),
        ("cum_cost", lambda: jc.CostData(short, stop="day", **ROLES | {"cost": "cum_cost"})),
    ):
        with pytest.warns(jc.DataWarning, match=f"'{name}' looks like a running total"):
            assert "running total" in read().warnings[0]


def test_amounts_that_rise_for_another_reason():
    table, step = records(), np.tile(np.arange(4), 30)
    own = table.groupby("id")["cost"].transform("first")
    for day, cost in (
        (20 * step, own * 1.04**step),  # Inflation.
        (20 * step, np.array([10, 20, 40, 80])[step]),  # A dose that is raised.
        (np.array([1, 3, 6, 12])[step], own * np.array([1, 2, 3, 6])[step]),  # Longer periods.
        (20 * step, own * (step == 3)),
    ):
        assert not jc.CostData(table.assign(day=day, cost=cost), stop="day", **ROLES).warnings


def test_a_row_with_spaces_after_its_commas_is_no_footnote(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("name, time, dead\nAnn Lee, 5, yes\nMaria de la Cruz, 2010, yes\n")
    assert spells(path).exit.tolist() == [5, 2010]


def test_merged_cells_make_no_second_subject(tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "t.xlsx"
    for row in (["id", "time", "dead", "cost", "drug"], [1, 100, 1, 5, "a"], [], [2, 50, 0, 7]):
        book.active.append(row)
    for letter in "ABCD":
        book.active.merge_cells(f"{letter}2:{letter}3")
    book.save(path)
    assert spells(path).exit.tolist() == [100, 50]
    assert totals(jc.CostData(path, **ROLES)) == [5, 7]
    book.active["E3"] = "b"
    book.save(path)
    with pytest.warns(jc.DataWarning) as caught:
        assert spells(jc.Reader(path, drop_missing=True)).exit.tolist() == [100, 50]
    assert "such as row 3. These are left empty" in str(caught[0].message)


def test_joined_files_with_their_columns_in_another_order(tmp_path):
    table, path = records(), tmp_path / "t.csv"
    swapped = table[60:][["id", "time", "dead", "cost", "day"]]
    path.write_text(table[:60].to_csv(index=False) + swapped.to_csv(index=False))
    for read in (lambda: jc.CostData(path, **ROLES), jc.Reader(path).read):
        with pytest.raises(jc.DataError, match="Row 62 is a second header"):
            read()


@pytest.mark.parametrize(("code", "least"), [(99, 0), (999, 0), (-9, -0.2), (-1, 0)])
def test_small_codes_among_qalys(code, least):
    table = records().assign(q=np.random.default_rng(0).uniform(least, 1, 120))
    assert not jc.CostData(table, qaly="q", **ROLES).warnings
    table.loc[::20, "q"] = code
    with pytest.warns(jc.DataWarning, match=f"'q' has {code} in"):
        jc.CostData(table, qaly="q", **ROLES)


@pytest.mark.parametrize("date", ["2049-12-31", "2050-01-01", "2155-12-31"])
def test_a_far_new_year_as_the_end_of_follow_up(date):
    ends = pd.to_datetime(["2016-03-01", "2017-05-09", date])
    table = pd.DataFrame({"start": pd.Timestamp("2015-01-01"), "time": ends, "dead": [1, 1, 0]})
    with pytest.warns(jc.DataWarning, match=f"has {date} in row 2"):
        spells(table, origin="start")
