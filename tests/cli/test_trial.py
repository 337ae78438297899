import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.cli import values
from tests.cli.test_commands import COLUMNS, run
from tests.samples import tied_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
ARMS = "--id id --group arm --comparator standard --wtp 20000"
LONG = f"{ARMS} --time month --time-unit months --utility utility"
IMPUTE = "--impute --predictors age --imputations 10 --seed 4"
PRICED = (
    f"{LONG} --sheet visits --cost cost --records-sheet use --quantity number --prices-sheet "
    "prices --index-sheet index --price-year 2023"
)
PBS = (
    "--id id --group trt --time month --time-unit months --cost cost --utility utility "
    "--comparator 1 --wtp 20000 --adjust-cost baseline_cost --adjust-effect baseline_utility"
)
NUMBERS = ["estimate", "se", "lower", "upper"]


def answer(file, flags, command="trial"):
    found = json.loads(run(command, file, f"{flags} --format json").stdout)
    return {x: pd.DataFrame(own) if isinstance(own, list) else own for x, own in found.items()}


def assert_same(table, expected, names=NUMBERS):
    assert_allclose(table[names].astype(float), expected[names].astype(float), rtol=1e-9)


def save(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name, index=False, startrow=2)
            book.sheets[name]["A1"] = "A simulated trial"
    return path


def visits(table, **options):
    options = {"cost": "cost", "utility": "utility", "time_unit": "months"} | options
    return jc.CostData.from_visits(table, id="id", group="arm", time="month", **options)


def analyse(data, **options):
    options = {"missing": jc.Imputation("age", imputations=10, seed=4), "wtp": 20_000} | options
    return jc.cost_effectiveness(data, comparator="standard", **options)


@pytest.fixture(scope="module")
def table():
    return jc.simulate.questionnaire_table(0, dropout=0.2).astype({"arm": str})


@pytest.fixture(scope="module")
def file(table, tmp_path_factory):
    table.to_csv(path := tmp_path_factory.mktemp("trial") / "visits.csv", index=False)
    return path


@pytest.fixture(scope="module")
def sheets(table):
    rng, seen = np.random.default_rng(0), table.dropna(subset="cost")[["id", "month"]]
    use = pd.concat(
        seen.assign(item=item, number=rng.poisson(mean, len(seen))).query("number > 0")
        for item, mean in (("GP visit", 1), ("Bed day", 0.2))
    )
    prices = {"Item": ["GP visit", "Bed day"], "Price": [40, 500], "High": [60, 900]}
    scenarios = {
        "Scenario": ["Primary", "High prices", "Total costs discounted", "Worse"],
        "Price": [None, "High", None, None],
        "Discount": [None, None, 0.035, None],
        "Complete cases": [None, None, None, "no"],
        "Impute": [None, None, None, "yes"],
        "Shift": [None, None, None, "utility:new=-0.1; cost=50"],
        "Imputations": [None, None, None, 10],
        "Plain matching": [None, None, None, True],
    }
    return {
        "visits": table,
        "use": use,
        "prices": pd.DataFrame(
            prices | {"Year": [2020, 2023], "Category": ["primary", "hospital"]}
        ),
        "index": pd.DataFrame({"Year": [2020, 2023], "Index": [100, 110]}),
        "scenarios": pd.DataFrame(scenarios),
    }


@pytest.fixture(scope="module")
def book(sheets, tmp_path_factory):
    return save(tmp_path_factory.mktemp("trial") / "trial.xlsx", **sheets)


def priced_by_hand(sheets, gp, bed):
    use = sheets["use"]
    spent = use["number"] * use["item"].map({"GP visit": gp * 1.1, "Bed day": bed})
    extra = spent.groupby([use["id"], use["month"]]).sum().rename("extra")
    table = sheets["visits"].join(extra, on=["id", "month"])
    return visits(table.assign(cost=table["cost"] + table.pop("extra").fillna(0)))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_pbs_goes_from_its_file_to_a_report(reference, tmp_path, suffix):
    file, page = reference / "pbs.csv", tmp_path / "pbs.html"
    if suffix == "xlsx":
        file = save(tmp_path / "pbs.xlsx", pbs=pd.read_csv(file))
    complete = answer(file, f"{PBS} --complete-cases")["icers"]
    assert_allclose(complete[["cost", "effect"]], [[1943.740, 0.0759478]], rtol=1e-6)  # R's lm.
    found = answer(file, f"{PBS} --impute --predictors 'age + gender' --report {page}")
    roles = {"id": "id", "group": "trt", "time": "month", "cost": "cost", "utility": "utility"}
    expected = jc.cost_effectiveness(
        jc.CostData.from_visits(reference / "pbs.csv", time_unit="months", **roles),
        comparator=1,
        adjust={"cost": "baseline_cost", "effect": "baseline_utility"},
        missing=jc.Imputation("age + gender"),
    )
    assert_same(found["estimates"], expected.tidy())
    assert f"{expected.icers()['icer'].item():,.0f} per QALY" in page.read_text(encoding="utf-8")


def test_a_workbook_is_priced_and_its_scenarios_run(book, sheets, tmp_path):
    flags = f"{PRICED} --complete-cases --scenarios-sheet scenarios --by-category"
    found = answer(book, f"{flags} --report {tmp_path / 'x.html'}")
    usual, rule = priced_by_hand(sheets, 40, 500), {"missing": "complete_case"}
    expected = {
        "Primary": analyse(usual, **rule),
        "High prices": analyse(priced_by_hand(sheets, 60, 900), **rule),
        "Total costs discounted": analyse(usual, discount=0.035, **rule),
    }
    assert list(found["scenarios"]["scenario"]) == [*expected, "Worse"]
    for name, result in expected.items():
        assert_same(found["scenario_estimates"].set_index("scenario").loc[name], result.tidy())
    worse = found["scenario_settings"]["Worse"]["missing"]
    assert not worse["corrected"]
    assert worse["shift"] == {"utility": {"new": -0.1}, "cost": 50}
    assert list(found["unit_costs"]["unit_cost"]) == pytest.approx([44, 500])
    assert {"primary", "hospital"} < set(found["categories"]["category"])
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "price: High" in page
    assert str(book.parent) not in page


def test_separate_files_are_the_workbook(book, sheets, tmp_path):
    for name, sheet in sheets.items():
        sheet.to_csv(tmp_path / f"{name}.csv", index=False, sep=";", decimal=",")
    flags = (
        f"{LONG} --cost cost --records {tmp_path}/use.csv --quantity number --prices "
        f"{tmp_path}/prices.csv --index 2020=100,2023=110 --price-year 2023 --complete-cases"
    )
    expected = answer(book, f"{PRICED} --complete-cases")["estimates"]
    assert_same(answer(tmp_path / "visits.csv", flags)["estimates"], expected)
    refused = run("trial", tmp_path / "visits.csv", f"{flags} -o {tmp_path}/prices.csv", 1)
    assert "is the input" in refused.stderr


def test_wide_visits_and_totals_are_the_long_table(table, tmp_path):
    expected = analyse(visits(table), missing="complete_case").tidy()
    wide = table.pivot(index=["id", "arm"], columns="month", values=["cost", "utility"])
    wide.columns = [f"{x}_{month:g}" for x, month in wide.columns]
    wide = wide.rename(columns={"utility_0": "EQ-5D (1=full health)"}).reset_index()
    totals = visits(table).totals().join(wide.set_index("id")["arm"]).reset_index()
    book = save(tmp_path / "x.xlsx", wide=wide, totals=totals)
    later = " ".join(f"--utility {x}=utility_{x}" for x in (3, 6, 9, 12))
    for flags in (
        f"--sheet wide --wide --time-unit months --utility '0=EQ-5D (1=full health)' {later}",
        "--qaly qaly",
    ):
        found = answer(book, f"{ARMS} --cost cost --complete-cases {flags}")
        assert_same(found["estimates"], expected)


def test_imputation_its_departures_and_further_analyses(file, table):
    flags = (
        f"{LONG} --cost cost {IMPUTE} --shift utility:new=-0.05 --scale cost=1.1 "
        "--tipping-point utility=-0.2,-0.6 --subgroups-by age:60"
    )
    changes = {"shift": {"utility": {"new": -0.05}}, "scale": {"cost": 1.1}}
    result = analyse(visits(table), missing=jc.Imputation("age", imputations=10, seed=4, **changes))
    found, tipping = answer(file, flags), result.tipping_point(values=[-0.2, -0.6])
    assert_same(found["estimates"], result.tidy())
    assert_same(found["tipping"], tipping.tidy())
    assert_same(found["turning_points"], tipping.turning_points(), ["value"])
    assert_same(found["interaction"], result.subgroups("age", [60]).interaction(), ["p_value"])
    assert_same(found["missing_information"], result.missing_information(), ["df"])
    rows = pd.read_csv(io.StringIO(run("trial", file, f"{flags} --format csv").stdout))
    assert list(rows["analysis"].unique()) == ["main", "subgroups", "tipping_point"]
    assert_same(rows.query("analysis == 'tipping_point'"), tipping.tidy())


def test_sets_imputed_elsewhere_are_a_sheet(table, tmp_path):
    rng = np.random.default_rng(0)
    draws = {"cost": (0, 900), "utility": (0, 1)}
    sets = pd.concat(
        table.fillna({x: pd.Series(rng.uniform(*own, len(table))) for x, own in draws.items()})
        .fillna({"age": 60})
        .assign(m=m)
        for m in (1, 2)
    )
    book = save(tmp_path / "x.xlsx", visits=table, mi=sets)
    flags = f"{LONG} --cost cost --sheet visits --imputed-column m"
    expected = analyse(visits(table), missing=jc.Imputed(sets, "m")).tidy()
    assert_same(answer(book, f"{flags} --imputed-sheet mi")["estimates"], expected)
    assert (
        "Name one with --imputed-sheet" in run("trial", book, f"{flags} --imputed {book}", 1).stderr
    )


def test_adjustment_and_a_bootstrap_of_scenarios(file, table):
    flags = (
        f"{LONG} --cost cost --complete-cases --adjust severe --adjust-effect baseline_utility "
        "--model-cost poisson --propensity severe --weights age --subgroup 'age >= 50' "
        "--scenario 'Plain: --adjust none --model none --propensity none' --bootstrap 100 --seed 2"
    )
    plain = {"missing": "complete_case", "weights": "age", "subgroup": "age >= 50"}
    models = {"adjust": {"cost": "severe", "effect": "baseline_utility"}, "propensity": "severe"}
    base = analyse(visits(table), model={"cost": "poisson"}, **models, **plain)
    found = answer(file, flags)
    assert_same(found["estimates"], base.bootstrap(100, 2).tidy())
    assert_same(found["balance"], base.balance(), ["before", "after"])
    expected = analyse(visits(table), **plain).bootstrap(100, 2).tidy()
    assert_same(found["scenario_estimates"].query("scenario == 'Plain'"), expected)


def test_censored_records_take_the_same_flags(tmp_path):
    table = tied_table(arms=2)
    table = table.assign(third=table["id"] % 3, drugs=table["cost"] / 4)
    table.to_csv(file := tmp_path / "trial.csv", index=False)
    roles = dict(
        zip(
            ["id", "time", "event", "start", "stop"],
            ["id", "time", "dead", "start", "stop"],
            strict=True,
        )
    )
    data = jc.CostData(table, cost={"care": "cost", "drugs": "drugs"}, group="arm", **roles)
    options = {"horizon": 5, "comparator": data.arms[0], "adjust": "third"}
    flags = (
        f"{COLUMNS.replace('--cost cost', '--costs care=cost --costs drugs')} --group arm "
        f"--horizon 5 --comparator {data.arms[0]} --adjust third --by-category "
        "--scenario 'Short: --horizon 3'"
    )
    found, result = answer(file, flags, "cea"), jc.cost_effectiveness(data, **options)
    assert_same(found["categories"], result.by_category().tidy())
    short = jc.cost_effectiveness(data, **options | {"horizon": 3})
    assert_same(found["scenarios"].query("scenario == 'Short'"), short.icers(), ["cost", "effect"])


def test_describe_counts_what_is_missing(file, table, tmp_path):
    flags = "--id id --group arm --time month --time-unit months --utility utility --cost cost"
    text = run("trial", file, f"{flags} --describe --format csv --report {tmp_path}/x.html").stdout
    counts = pd.read_csv(io.StringIO(text)).query("outcome == 'utility'")
    blank = table["utility"].isna().groupby([table["arm"], table["month"]]).sum()
    assert counts.set_index(["group", "time"])["missing"].to_dict() == blank.to_dict()
    assert (tmp_path / "x.html").read_text(encoding="utf-8").count("<figure>") == 2


def test_costs_alone_give_their_means(file, table):
    flags = "--id id --group arm --time month --cost cost --comparator new --complete-cases"
    totals = table.query("month > 0").groupby(["arm", "id"])["cost"].sum(min_count=4)
    means = answer(file, flags)["estimates"].set_index("group")["estimate"]
    assert_allclose(
        means[["new", "standard"]], totals.groupby("arm", observed=True).mean()[["new", "standard"]]
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--impute imputes them, --imputed FILE takes .* --complete-cases leaves"),
        ("--impute --complete-cases", "Choose one of --complete-cases and --impute"),
        ("--predictors age", "--predictors belongs to an imputation"),
        ("--complete-cases --shift utility=-0.1", "--shift changes imputed values"),
        ("--impute --shift -0.1", "as in --shift utility=-0.05"),
        ("--impute --shift utility=-1 --shift utility:new=-2", "another --shift changes too"),
        ("--impute --shift utilty=-0.1", "The outcome of --shift .* Did you mean 'utility'"),
        ("--impute --shift utility:old=-0.1", "--shift names the arm 'old'"),
        ("--impute --imputations 1", "--imputations must be a whole number"),
        ("--complete-cases --tipping-point cost", "--tipping-point changes imputed values"),
        ("--complete-cases --by-category", "--by-category needs categories"),
        ("--complete-cases --subgroups-by age", "as in --subgroups-by COLUMN:"),
        ("--complete-cases --subgroup severe", "use --subgroups-by"),
        ("--complete-cases --model gama", "--model must be one of"),
        ("--adjust age --adjust-cost age --adjust-effect age", "--adjust does nothing"),
        ("--asked 0,6", "as in --asked cost=0,6,12"),
        ("--complete-cases --adjust height", "The columns are arm, age"),
        ("--schedule 0,three", "Cannot read --schedule"),
        ("--schedule a=0,b=6", "Add the visit to --schedule, or .* with --where\\."),
        ("--price-year 2023", "--price-year needs unit costs"),
        ("--use age", "unit costs, as --prices FILE"),
        ("--qaly utility", "--qaly is for totals"),
        ("--describe", "--comparator is for an analysis"),
        ("--table icers", "--table picks the table for --format csv"),
        ("--scenario 'No flags'", "Write a name, a colon and the flags"),
        ("--scenario 'A: --discont 0'", "scenario 'A': No such option.*--discount"),
        ("--scenario 'A: --discount 3.5'", "scenario 'A': --discount must be a fraction"),
        ("--scenario 'A: --bootstrap 9'", "scenario 'A': .* cannot vary"),
        ("--scenario 'A: --horizon 6' --scenario 'A: --horizon 3'", "Two scenarios are called"),
    ],
)
def test_errors_speak_of_flags(file, flags, message):
    said = run("trial", file, f"{LONG} --cost cost {flags}", 1).stderr
    assert re.search(message, said), said
    assert not re.search(r"jc\.|\w\(\)|\w=[ ,.{\[']", said)


def test_an_error_in_a_further_sheet_names_that_sheets_flags(book, sheets, tmp_path):
    said = run("trial", book, PRICED.replace("--index-sheet index", ""), 1).stderr
    assert "In the table of --prices" in said
    assert "as --index 2021=100,2022=104.2." in said
    renamed = sheets | {"prices": sheets["prices"].rename(columns={"Year": "Source year"})}
    flags = PRICED.replace("--index-sheet index", "")
    assert (
        "name it as --price-dated"
        in run("trial", save(tmp_path / "x.xlsx", **renamed), flags, 1).stderr
    )


def test_a_repeated_flag_is_not_dropped(file):
    said = run("trial", file, f"{LONG} --cost cost --adjust age --adjust severe", 2).stderr
    assert "--adjust is given 2 times" in said


def test_a_sheet_of_scenarios_as_people_type_it(file, tmp_path):
    (sheet := tmp_path / "s.csv").write_text(
        "Scenario;Discount;Effect_discount;Flags;Remarks\n"
        "Left unfinished;-;n/a;;\n"
        "Discounted;3,5%;0,015;--subgroup \u201cage >= 50\u201d;as the guidance has it\n",
        encoding="utf-8",
    )
    found = json.loads(
        run(
            "trial", file, f"{LONG} --cost cost --complete-cases --scenarios {sheet} --format json"
        ).stdout
    )
    assert list(found["scenario_settings"]) == ["Base case", "Left unfinished", "Discounted"]
    own = found["scenario_settings"]["Discounted"]
    assert (own["discount"], own["effect_discount"], own["subgroup"]) == (0.035, 0.015, "age >= 50")
    assert found["scenarios"][-1]["changes"].endswith("(as the guidance has it)")
    said = "\n".join(found["warnings"])
    assert "In \u201cLeft unfinished\u201d: Its options are those of the base case" in said
    assert "--impute uses everyone" in said


def test_an_index_is_found_among_other_columns(book, sheets, tmp_path):
    index = sheets["index"].assign(Source="simulated")[["Source", "Index", "Year"]]
    other = save(tmp_path / "x.xlsx", **sheets | {"index": index})
    flags = PRICED.replace("--comparator standard --wtp 20000", "--describe")
    assert list(answer(other, flags)["unit_costs"]["unit_cost"]) == pytest.approx([44, 500])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["Cost (1=high)"], "Cost (1=high)"),
        (
            ["drugs", "care=gp", "care=nurse", "care=ot"],
            {"drugs": "drugs", "care": ["gp", "nurse", "ot"]},
        ),
        (["0=base", "6=six"], {0: "base", 6: "six"}),
        (["drugs=6=a", "drugs=12=b", "gp"], {"drugs": {6: "a", 12: "b"}, "gp": "gp"}),
    ],
)
def test_columns_are_named_by_category_and_visit(texts, expected):
    assert values.columns("--cost", texts, by_time=True) == expected


@pytest.mark.parametrize("texts", [["6=a", "6.0=b"], ["x=6=a", "x=b"], ["x=b", "x=6=a"], ["x="]])
def test_a_column_never_displaces_another(texts):
    with pytest.raises(jc.DataError, match="--cost"):
        values.columns("--cost", texts, by_time=True)
