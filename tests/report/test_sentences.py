"""What a report says: its findings, its sample, its methods and its checklist."""

import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcost as jc
from jaxcost.cli import main
from tests.estimators import UTILITIES, Study, draw
from tests.report.reading import Page, compared, totals
from tests.samples import DATED, cost_data, state_data, tied_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
THREE = {"a": (1000, 0.5), "b": (1800, 0.6), "c": (3000, 0.61)}


def visits(table, **options):
    """Each patient's totals as answers at 0 and 1 year, with the same cost and QALYs."""
    rows = [table.assign(year=year, cost=table["cost"] * year) for year in (0, 1)]
    roles = {"id": "id", "group": "arm", "time": "year", "cost": "cost", "utility": "qaly"}
    return jc.CostData.from_visits(pd.concat(rows), time_unit="years", **roles, **options)


def test_a_finding_is_a_plain_sentence(tmp_path):
    table = totals({1: (5000, 0.5), 2: (4900, 0.51)}, spread=(2000, 0.2))
    page = Page(jc.cost_effectiveness(visits(table), comparator=1), tmp_path, currency="£")
    assert page["Findings"].startswith(
        "Over one year, arm 2 cost less than arm 1 and gave more QALYs, though neither difference "
        "is certain. Per patient, the difference in cost is −£100 (95% interval −£977 to £777)"
    )
    assert "arm 2 dominates arm 1" in page["Findings"]
    assert "1 years" not in page.text


@pytest.mark.parametrize(
    ("new", "said"),
    [
        ((2000, 0.6), "more than “old” and gave more QALYs. "),
        ((2000, 0.6), "That is 10,000 per QALY (95% interval "),
        ((500, 0.4), "That is 5,000 saved per QALY lost"),
        ((2000, 0.4), "“old” dominates “new”"),
        ((2000, 0.501), "though the difference in effect is not certain"),
        ((1010, 0.6), "though the difference in cost is not certain"),
    ],
)
def test_each_quadrant_and_doubt_has_its_words(new, said, tmp_path):
    result = compared(totals({"old": (1000, 0.5), "new": new}), "old")
    assert said in Page(result, tmp_path)["Findings"]


def test_with_several_arms_the_findings_quote_the_frontiers_ratios(tmp_path):
    result = compared(totals(THREE), "a", wtp=30_000)
    assert result.icers()["icer"].round().tolist() == [8000, 18_182]
    said = Page(result, tmp_path)["Findings"]
    assert "18,182" not in said
    # Its limits are those of the same two arms compared alone.
    step = compared(totals(THREE).query("arm != 'a'"), "b").icers().iloc[0]
    assert f"120,000 per QALY (95% interval {step['low']:,.0f} to {step['high']:,.0f})" in said
    assert "“c” cost more than “b”" in said
    assert "“b” has the highest estimated net benefit" in said


def test_arms_off_the_frontier_are_explained(tmp_path):
    arms = {"a": (1000, 0.5), "b": (2900, 0.55), "c": (3000, 0.7), "d": (4000, 0.6)}
    said = Page(compared(totals(arms), "b"), tmp_path)["Findings"]
    assert "“b” is never the best choice: a mix of “a” and “c”" in said
    assert "“d” is never the best choice: “c” would do" in said
    said = Page(compared(totals(arms | {"a": (100, 0.9)}), "b"), tmp_path)["Findings"]
    assert said.startswith("“a” cost no more than any other")
    assert "per QALY" not in said


def test_everyone_who_was_left_out_is_counted_in_turn(tmp_path):
    table = totals(THREE).assign(age=lambda t: 20 + t["id"] % 40, sex=lambda t: t["id"] % 2)
    table.loc[table["age"].between(30, 32), "qaly"] = np.nan
    reader = jc.Reader(table, where="age >= 25")
    result = compared(reader, "a", missing="complete_case", subgroup={"sex": 1})
    page = Page(result, tmp_path)
    assert [row[1:3] for row in page.rows("Who was analysed")] == [
        ["120", ""], ["15", ""], ["9", "3"], ["45", "15"], ["51", "17"],
    ]  # fmt: skip
    for part in ("Who was analysed", "Methods"):
        assert page[part].startswith(
            "The data held 120 patients. We left out 15 patients because they did not meet the "
            "condition age >= 25. We then left out 9 patients (3 in “a”, 3 in “b” and 3 in “c”)"
        )
    assert page.title == "Cost-effectiveness, in the subgroup where age >= 25 and sex is 1"
    kept = table.dropna().query("age >= 25 and sex == 1 and arm == 'a'")["age"]
    age = page.rows("Characteristics of the patients")[0]
    assert age[:2] == ["age", f"{kept.mean():.1f} ({kept.std():.1f})"]


FILTERED = {
    "costs": lambda s: jc.cost_effectiveness(s.costs, 6, comparator=0),
    "mean": lambda s: jc.mean_cost(s.costs, 6),
    "curve": lambda s: jc.cost_effectiveness_curve(s.costs, [5, 6], comparator=0),
    "compliers": lambda s: jc.complier_effects(s.costs, 6, comparator=0, received="took"),
    "regression": lambda s: jc.cost_regression(s.costs, "arm", 6).cost_effectiveness(comparator=0),
    "Q-TWiST": lambda s: jc.multistate(s.paths, "arm", hazards="exponential").q_twist(
        "arm", horizon=6, utilities=UTILITIES, comparator=0
    ),
    "present values": lambda s: jc.compare_present_values(
        {
            name: fit.present_value(6, state_costs={"ill": cost})
            for fit in [jc.multistate(s.paths, clock="forward")]
            for name, cost in (("old", 10), ("new", 20))
        },
        comparator="old",
    ),
    "recurrent": lambda s: jc.mean_events(
        jc.RecurrentData.from_rows(s.rows, id="id", start="start", stop="stop", event="visit"), 6
    ),
}


@pytest.mark.parametrize("name", FILTERED)
def test_a_filter_on_reading_reaches_every_report_and_is_no_warning(name, tmp_path):
    rows = draw(1).rows.assign(visit=lambda t: t["to"].notna())
    result = FILTERED[name](Study(jc.Reader(rows, where="id < 44")))
    assert not [text for text in result.warnings if "id < 44" in text]
    page = Page(pickle.loads(pickle.dumps(result)), tmp_path)
    assert page.title.endswith(", in the subgroup where id < 44")
    assert [row[1] for row in page.rows("Who was analysed")] == ["48", "4", "44"]
    assert f"We left out {(rows['id'] >= 44).sum()} " in page["Methods"]
    assert "The 95% intervals used" in page["Methods"]
    assert page["Findings"]
    assert list(page.checklist) == list(range(1, 29))
    assert page.checklist[17].startswith("Methods")


def test_the_data_show_no_filter_as_a_warning():
    rows = draw(1).rows
    reader = jc.Reader(rows.assign(visit=rows["to"].notna()), where="id < 44")
    roles = {"id": "id", "start": "start", "stop": "stop", "event": "visit"}
    for data in (
        jc.CostData(reader, **DATED),
        state_data(reader),
        jc.RecurrentData.from_rows(reader, **roles),
    ):
        assert data.warnings == ()
        assert "id < 44" not in data.summary()


def test_rows_of_a_survival_table_are_counted_for_each_reason(tmp_path):
    table = pd.DataFrame({"days": np.arange(30.0), "dead": np.arange(30) % 3 > 0, "w": 1})
    table.loc[[5, 6], "days"], table.loc[[7, 8, 9], "w"] = np.nan, 0
    reader = jc.Reader(table, drop_missing=True, drop_zero_length=True)
    page = Page(jc.kaplan_meier(reader, 20, time="days", event="dead", weights="w"), tmp_path)
    assert page.rows("Who was analysed") == [
        ["In the data", "30"],
        ["Left out because a value was missing in 'days'", "2"],
        ["Left out because follow-up ended when it began", "1"],
        ["Left out because their weight was zero", "3"],
        ["Analysed", "24"],
    ]
    assert "Kaplan-Meier" in page["Methods"]
    assert "log-log scale" in page["Methods"]


def test_a_filter_that_keeps_every_patient_makes_no_subgroup(tmp_path):
    table = tied_table()
    extra = table.iloc[:3].assign(cost=1e9)
    reader = jc.Reader(pd.concat([table, extra], ignore_index=True), where="cost < 1e8")
    data = jc.CostData(reader, **DATED)
    page = Page(jc.mean_cost(data, 8), tmp_path)
    assert page.title == "Mean cost"
    assert page["Who was analysed"].startswith(
        "Of 60 patients in the data, none was left out. We left out 3 rows because"
    )


def test_a_regressions_subgroup_is_in_the_title_and_its_model_in_the_methods(tmp_path):
    study = Study(draw(1).rows.assign(sex=lambda t: np.where(t["id"] % 4 < 2, "f", "m")))
    fit = jc.cost_regression(study.costs, "arm + sex", 6)
    page = Page(fit.cost_effectiveness(comparator=0, subgroup={"sex": "f"}), tmp_path, title="Ours")
    assert page.title == "Ours, in the subgroup where sex is f"
    assert "with the formula “arm + sex”" in page["Methods"]
    assert "averaged over the 24 patients for whom sex is f" in page["Methods"]
    assert page["Who was analysed"].endswith("The results are for the 24 patients in the subgroup.")
    assert page.checklist[18] == "The heading names the subgroup"


def test_a_covariate_in_an_interaction_is_given_no_single_effect(tmp_path):
    table = totals(THREE).assign(age=lambda t: t["id"] % 7, sex=lambda t: t["id"] % 3 // 2)
    fit = jc.cost_regression(table, "arm * sex + age", cost="cost")
    slope = fit.tidy().set_index("term").loc["age", "estimate"]
    said = Page(fit, tmp_path)["Findings"]
    assert said.startswith("One unit more of age changes the mean cost by ")
    assert f"{abs(slope):.2f} (95% interval" in said
    assert "arm" not in said
    assert "sex" not in said


def test_the_command_line_counts_what_its_options_dropped(tmp_path):
    table = tied_table(arms=2)
    table.assign(time=table["time"].where(table["id"] != 50)).to_csv(
        tmp_path / "t.csv", index=False
    )
    columns = [x for role, name in DATED.items() for x in (f"--{role}", name)]
    options = ["--group", "arm", "--comparator", "0", "--horizon", "8", "--where", "id < 110"]
    report = ["--drop-missing", "--report", str(tmp_path / "r.html")]
    done = CliRunner().invoke(main, ["cea", str(tmp_path / "t.csv"), *columns, *options, *report])
    assert done.exit_code == 0, done.output
    assert "id < 110" not in done.output
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for part in ("held 120 patients", "removed 10 patients", "used 109 patients", "where id &lt;"):
        assert part in page


def test_only_what_was_done_is_described(tmp_path):
    page = Page(compared(totals(THREE).query("arm != 'c'"), "a"), tmp_path)
    told = " ".join(page[x] for x in ("Findings", "Figures", "Methods")).lower()
    for word in ("censor", "bootstrap", "zhao", "imput", "grey line", "we discounted", "over the"):
        assert word not in told
    assert "No horizon was stated" in page["Methods"]
    assert [page.checklist[x] for x in (8, 9, 15, 16, 18, 27)] == ["—"] * 6

    uncensored = cost_data(tied_table(arms=2, censor=False), group="arm")
    page = Page(jc.mean_cost(uncensored, 8), tmp_path, currency="€")
    for word in ("Zhao", "Censoring was", "ICER", "Fieller"):
        assert word not in page["Methods"] + page["Figures"]
    assert (page.checklist[9], page.checklist[15]) == ("Methods", "Findings has the currency")


def test_a_known_model_claims_no_sample_and_no_intervals(tmp_path):
    def value(rate, cost):
        model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
        return model.present_value(horizon=200, state_costs={"alive": cost})

    strategies = {"old": value(0.5, 100), "new": value(0.25, 300)}
    page = Page(jc.compare_present_values(strategies, comparator="old", wtp=600), tmp_path)
    assert "That is 500 per unit of lifetime." in page["Findings"]
    assert "interval" not in page["Findings"] + page["Methods"]
    assert "no sampling error" in page["Methods"]
    assert "For “new”, the costs were 300 per unit of time" in page["Methods"]
    assert "Who was analysed" not in page.markup


def test_stepped_discounting_and_rubins_rules_are_in_words(tmp_path):
    table = totals(THREE).query("arm != 'c'")
    data = visits(table.assign(cost=table["cost"].where(table["id"] % 9 > 0)))
    options = {"discount": 0.035, "compounding": "stepped", "missing": jc.Imputation(imputations=5)}
    page = Page(jc.cost_effectiveness(data, comparator="a", **options), tmp_path)
    for part in (
        "in yearly steps that leave the first year undiscounted. The horizon lies within that year",
        "The 95% intervals used Student's t distribution, with standard errors by Rubin's rules.",
    ):
        assert part in page["Methods"]
    assert "normal approximation" not in page["Methods"]
    assert "missing values" in page.checklist[17]
    assert "Missing answers" in page["Figures"]


def test_characteristics_leave_out_names_and_codes(tmp_path):
    table = totals(THREE).assign(
        name=lambda t: "Patient " + t["id"].astype(str),
        site=lambda t: t["id"] % 7,
        smoker=lambda t: np.where(t["id"] % 4 == 0, "yes", "no"),
    )
    rows = Page(compared(table, "a"), tmp_path).rows("Characteristics of the patients")
    assert rows == [["smoker = yes", *["10 (25%)"] * 3]]
