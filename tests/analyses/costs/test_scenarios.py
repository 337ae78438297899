import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxcost as jc
from jaxcost.analyses.costs.scenarios import call

pytestmark = pytest.mark.filterwarnings("ignore:.*Costs are very skewed")
VISITS = {"id": "id", "group": "arm", "time": "month", "utility": "utility", "cost": "cost"}
BASE = {"comparator": "standard", "wtp": [20_000, 30_000]}


def visits(table, unit="months"):
    return jc.CostData.from_visits(table, death="death", time_unit=unit, **VISITS)


@pytest.fixture(scope="module")
def table():
    return jc.simulate.questionnaire_table(0, dropout=0, deaths=0.15)


@pytest.fixture(scope="module")
def data(table):
    return visits(table)


@pytest.fixture(scope="module")
def changes(table):
    dearer = table.assign(cost=table["cost"] * np.where(table["arm"] == "new", 3, 1))
    return {
        "Six months": {"horizon": 6},
        "Dearer": {"data": visits(dearer), "about": "the new arm's costs are tripled"},
        "Older": {"subgroup": {"age": (60, None)}, "level": 0.9},
        "Life": {"effect": "life", "effect_unit": "years", "wtp": 10_000},
    }


@pytest.fixture(scope="module")
def found(data, changes):
    return jc.scenarios(data, changes, **BASE)


def alone(data, own):
    options = {"data": data} | BASE | own
    return jc.cost_effectiveness(**{x: options[x] for x in options if x != "about"})


def drawn(found, **options):
    return found.plot(Figure().subplots(), **options)


def test_each_scenario_is_the_analysis_run_alone(data, changes, found):
    assert list(found) == ["Base case", *changes]
    assert found.base is found["Base case"]
    for name, own in {"Base case": {}, **changes}.items():
        result, rows = alone(data, own), found.table().query("scenario == @name")
        tidy = found.tidy().query("scenario == @name").reset_index(drop=True)
        assert_frame_equal(tidy[list(result.tidy())], result.tidy())
        assert found.settings[name] == result.settings
        cost, effect = result.tidy().iloc[4], result.tidy().iloc[5]
        assert_allclose(rows["net_benefit"], rows["wtp"] * effect["estimate"] - cost["estimate"])
        assert_allclose(rows["icer"], cost["estimate"] / effect["estimate"])
        assert_allclose(rows["cost_lower"], cost["lower"])
        assert_allclose(rows["effect_upper"], effect["upper"])
        assert_allclose(rows["probability"], result.net_benefit()["probability"])
        assert list(rows["best"]) == ["new" if x > 0 else "standard" for x in rows["net_benefit"]]
    assert_frame_equal(pickle.loads(pickle.dumps(found)).table(), found.table())


def test_the_table_says_who_was_analysed_and_what_differs(table, found):
    rows = found.table().drop_duplicates("scenario")
    older = table.query("age >= 60")["id"].nunique()
    assert list(rows["subjects"]) == [300, 300, 300, older, 300]
    assert list(rows["per"]) == ["QALY"] * 4 + ["life-year"]
    assert list(rows["changes"]) == [
        "",
        "horizon: 6",
        "the new arm's costs are tripled",
        "subgroup: age from 60; level: 0.9",
        "effect: life; effect unit: years; wtp: 10000",
    ]


def test_a_change_to_an_imputation_is_told_by_itself(data):
    rules = {
        "Worse": {"missing": jc.Imputation("age", shift={"utility": {"new": -0.05}})},
        "Complete": {"missing": "complete_case"},
    }
    found = jc.scenarios(data, {"Primary": {}} | rules, missing=jc.Imputation("age"), **BASE)
    said = found.table().set_index("scenario")["changes"].to_dict()
    assert said == {
        "Primary": "",
        "Worse": "shift: utility (new = -0.05)",
        "Complete": "complete cases",
    }


def test_other_units_are_never_drawn_without_a_word(found):
    ax = drawn(found)
    rows = [x.get_text().replace("\n", " ") for x in ax.get_yticklabels()]
    assert rows[3:] == ["Older (90% interval)", "Life (at 10,000 per life-year)"]
    assert "at 20,000 per QALY" in ax.get_xlabel().replace("\n", " ")
    (dots,) = (x for x in ax.lines if x.get_label() == "new vs standard")
    assert_allclose(dots.get_xdata(), found.table().drop_duplicates("scenario")["net_benefit"])
    for kind in ("effect", "plane"):
        note = drawn(found, kind=kind).get_title("right").replace("\n", " ")
        assert note == "Not drawn, as the effect is not in QALYs: “Life”"
    assert len(drawn(found, kind="effect").get_yticks()) == 4
    assert len(drawn(found, kind="cost").get_yticks()) == 5
    assert "The unit of effect differs" in found.summary()


def test_the_report_has_the_scenarios_and_names_those_that_disagree(found, tmp_path):
    page = found.report(tmp_path / "x.html", currency="£").read_text(encoding="utf-8")
    assert found.table().query("wtp == 30_000 and best == 'standard'")["scenario"].tolist() == [
        "Dearer"
    ]
    assert "“standard” had the highest in the scenario “Dearer”" in page
    assert "in 3 of the 4 analyses" in page
    life = found["Life"].icers().iloc[0]
    assert life["cost"] > 0 > life["effect"]
    assert "In “Life”, “new” was dominated by “standard”." in page
    assert "We repeated the analysis in 4 scenarios" in page
    assert 'alt="Net benefit by scenario"' in page


def test_several_arms_have_their_frontier(table):
    third = table["arm"].astype(str).mask((table["arm"] == "new") & (table["id"] % 2 == 0), "newer")
    found = jc.scenarios(visits(table.assign(arm=third)), {"Short": {"horizon": 6}}, **BASE)
    assert len(found.table()) == 2 * 2 * 2
    short = found.frontier().query("scenario == 'Short'").reset_index(drop=True)
    assert_frame_equal(short.drop(columns=["scenario", "per"]), found["Short"].frontier())
    best = found["Short"].acceptability(20_000).query("best")
    rows = found.table().query("scenario == 'Short' and wtp == 20_000")
    assert set(rows["best"]) == set(best["group"])
    assert_allclose(rows["best_probability"], best["probability"].item())
    assert "Frontier by scenario" in found.summary()
    assert len(drawn(found).collections) == 2


def test_the_bootstrap_is_each_scenarios_own(data, tmp_path):
    found = jc.scenarios(data, {"Short": {"horizon": 6}}, **BASE)
    resampled = found.bootstrap(200, seed=3, checkpoint=tmp_path)
    assert_frame_equal(resampled["Short"].tidy(), found["Short"].bootstrap(200, seed=3).tidy())
    assert "from 200 bootstrap replicates" in resampled.summary()
    assert sorted(x.name for x in tmp_path.iterdir()) == ["0", "1"]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ({"discont": 0.03}, "scenario 'Last': There is no option 'discont'. Did you mean 'disc"),
        ({"discount": 3.5}, "scenario 'Last': .*write 0.035"),
        ({"model": "gama"}, "scenario 'Last': .*Did you mean 'gamma'"),
        ({"missing": "complete"}, "scenario 'Last': missing must be"),
        ({"comparator": "old"}, "scenario 'Last': .*'old'"),
        ({"data": pd.DataFrame()}, "scenario 'Last': data must be a CostData"),
        ({"wtp": None}, "some have none"),
        (0.03, "scenario 'Last': Its options must be a dictionary"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(data, monkeypatch, last, message):
    monkeypatch.setattr(call, "cost_effectiveness", lambda **_: pytest.fail("an analysis ran"))
    with pytest.raises(jc.DataError, match=message):
        jc.scenarios(data, {"First": {"horizon": 6}, "Last": last}, **BASE)


def test_names_are_checked(data, found):
    with pytest.raises(jc.DataError, match="name of the base case"):
        jc.scenarios(data, {"base case": {"horizon": 6}}, **BASE)
    with pytest.raises(jc.DataError, match="only the base case"):
        jc.scenarios(data, {"Primary": {}}, **BASE)
    with pytest.raises(jc.DataError, match=r"the base case: .*comparator="):
        jc.scenarios(data, {"Short": {"horizon": 6}})
    with pytest.raises(jc.DataError, match="Did you mean 'Dearer'"):
        found["dearer"]
    with pytest.raises(jc.DataError, match=r"scenario 'Odd': .*'height'"):
        jc.scenarios(data, {"Odd": {"adjust": "height"}}, **BASE)


def test_warnings_name_their_scenarios_once(table, data):
    weekly = visits(table, "weeks")
    changes = {
        "Same": {"horizon": 12},
        "Life": {"effect": "life", "effect_unit": "years"},
        "Weeks": {"data": weekly},
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = jc.scenarios(data, changes, horizon=12, **BASE)
    assert sorted(str(x.message) for x in caught) == sorted(found.warnings)
    assert {x.filename for x in caught} == {__file__}
    said = "\n".join(found.warnings)
    assert "In “Same”: Its options are those of the base case" in said
    assert "In “Life”: The base case's willingness to pay, which is per QALY, is taken" in said
    assert "In “Weeks”: The base case's horizon, which is in months, is taken as in weeks" in said
    added = set(found.base.including(found).warnings) - set(found.base.warnings)
    assert len(added) == 3
