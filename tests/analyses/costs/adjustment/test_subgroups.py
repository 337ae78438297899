"""Subgroups, their test of interaction, and costs by category."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxcost as jc
from simulations.adjustment_coverage import DIFFERENCE, WRONG, cohort, compare, totals

COLUMNS = ["estimate", "se"]
TABLE = cohort(4, 500).assign(
    **{"care home": lambda x: x["coin"].map({0: "no", 1: "a and b", 2: "yes"})}
)
pytestmark = pytest.mark.filterwarnings("ignore:Costs are very skewed")


@pytest.fixture(scope="module")
def result():
    return compare(totals(TABLE, ["drugs", "care"]), adjust=WRONG, propensity=WRONG, wtp=20_000)


@pytest.mark.parametrize(
    ("subgroup", "query", "title"),
    [
        ({"severe": True}, "severe == 1", "severe is True"),
        ({"coin": [0, 2]}, "coin != 1", "coin is 0 or 2"),
        ({"coin": (1, 2)}, "coin == 1", "coin is 1 to under 2"),
        (
            {"coin": (1, None), "severe": 0},
            "coin > 0 and severe == 0",
            "coin is 1 or more and severe",
        ),
        (
            "coin <= 1 & risk > -0.5",
            "coin < 2 and risk > -0.5",
            "coin is 1 or less and risk is over",
        ),
        ("care home = 'a and b'", "coin == 1", "care home is a and b"),
        ("`care home` != no", "coin > 0", "care home is not no"),
    ],
)
def test_a_subgroup_is_the_analysis_of_its_subjects(subgroup, query, title):
    found, expected = compare(totals(TABLE), subgroup=subgroup), compare(totals(TABLE.query(query)))
    assert_allclose(found.tidy()[COLUMNS], expected.tidy()[COLUMNS], rtol=1e-10)
    assert f"Subgroup: {title}" in found.summary()


def test_every_model_is_fitted_again_in_each_subgroup(result):
    found = result.subgroups("severe")
    for level, part in TABLE.groupby("severe"):
        alone = compare(totals(part), adjust="risk", propensity="risk", wtp=20_000)
        tidy, icers, benefit, sizes = (
            x[x["subgroup"] == str(level)]
            for x in (found.tidy(), found.icers(), found.net_benefit(), found.sizes())
        )
        assert_allclose(tidy[COLUMNS], alone.tidy()[COLUMNS][:6], rtol=1e-9)
        assert_allclose(
            icers[["icer", "low", "high"]], alone.icers()[["icer", "low", "high"]], 1e-7
        )
        assert_allclose(benefit[COLUMNS], alone.net_benefit()[COLUMNS], rtol=1e-9)
        assert sizes["subjects"].tolist() == part.groupby("arm").size().tolist()


def test_the_test_of_interaction_is_cochrans_for_independent_subgroups():
    table = cohort(4, 500, arms=3)
    found = compare(totals(table)).subgroups("risk", [0.5, -0.5], wtp=5000)
    assert found.sizes()["subgroup"].unique().tolist() == [
        "under -0.5",
        "-0.5 to under 0.5",
        "0.5 or more",
    ]
    table["net benefit at 5,000"] = 5000 * table["qaly"] - table["cost"]
    cells = table.groupby(["arm", pd.cut(table["risk"], [-9, -0.5, 0.5, 9])], observed=True)
    tests = found.interaction().set_index(["group", "term"])
    for term in ("cost", "net benefit at 5,000"):
        mean, variance = cells[term].mean(), cells[term].var(ddof=0) / cells.size()
        gap, weight = mean["new"] - mean["standard"], 1 / (variance["new"] + variance["standard"])
        statistic = weight @ (gap - np.average(gap, weights=weight)) ** 2
        assert_allclose(tests.loc[DIFFERENCE, term], [statistic, 2, stats.chi2.sf(statistic, 2)])
    assert tests.loc["all arms", "df"].tolist() == [4, 4, 8, 4]


@pytest.mark.filterwarnings("ignore:.*clusters")
def test_with_clusters_the_test_of_interaction_is_hotellings():
    # Twelve sites an arm, each with two subjects in each of three subgroups.
    ids = np.arange(144)
    table = cohort(4, 144, randomised=True).assign(site=ids % 24, coin=ids // 48)
    test = compare(totals(table), cluster="site").subgroups("coin").interaction().iloc[0]
    sites = table.pivot_table("cost", ["arm", "site"], "coin").diff(axis=1).iloc[:, 1:]
    gap = (sites.loc["new"].mean() - sites.loc["standard"].mean()).to_numpy()
    squared = 12 * gap @ np.linalg.solve(sites.loc["new"].cov() + sites.loc["standard"].cov(), gap)
    assert test["p_value"] == pytest.approx(stats.f.sf(squared * 21 / (22 * 2), 2, 21), rel=1e-9)


def test_a_subgroups_own_column_may_be_crossed_with_the_arm():
    found = compare(totals(TABLE), adjust="severe * arm").subgroups("severe").tidy()
    assert_allclose(found[COLUMNS], compare(totals(TABLE)).subgroups("severe").tidy()[COLUMNS])


def test_the_forest_plot_and_the_reports_show_the_subgroups(result, tmp_path):
    found = result.subgroups("severe")
    ax = found.plot(Figure().subplots())
    (points,) = (x for x in ax.lines if x.get_label() == DIFFERENCE)
    assert_allclose(points.get_xdata(), found.net_benefit()["estimate"])
    overall = result.net_benefit()["estimate"].item()
    assert any(np.allclose(x.get_xdata(), [overall] * 2) for x in ax.lines if len(x.get_xdata()))
    assert ax.get_yticklabels()[1].get_text() == f"1\n(n = {TABLE['severe'].sum()})"
    for at, each in enumerate((found, result.including(found))):
        page = each.report(tmp_path / f"{at}.html").read_text()
        assert "Net benefit by severe" in page
        assert page.count("Wald tests of interaction") == 1
    assert "all categories" in page


def test_categories_are_analysed_as_the_whole_and_add_up_to_it(result):
    found = result.by_category().tidy().set_index("category")
    drugs = compare(totals(TABLE, "drugs"), adjust=WRONG, propensity=WRONG)
    for name, alone in (("drugs", drugs), ("all categories", result)):
        assert_allclose(found.loc[name, COLUMNS], alone.tidy()[COLUMNS][:6:2], rtol=1e-9)
    each = found["estimate"].to_numpy().reshape(3, 3)
    assert_allclose(each[:, 0] + each[:, 1], each[:, 2], rtol=1e-10)


def test_categories_follow_the_same_replicates():
    result = compare(totals(TABLE, ["drugs", "care"])).bootstrap(200, seed=3)
    drawn = result.by_category().replicates()[DIFFERENCE]
    assert_allclose(drawn["drugs"] + drawn["care"], result.replicates()[DIFFERENCE, "cost"], 1e-9)


@pytest.mark.filterwarnings("ignore:With 3 imputations")
def test_subgroups_and_categories_are_pooled_over_imputations():
    sets, rng = [], np.random.default_rng(0)
    table = TABLE[["id", "arm", "drugs", "care", "qaly", "severe"]]
    holes = table.assign(care=table["care"].where(table["id"] % 4 > 0))
    holes["severe"] = table["severe"].where(table["id"] % 9 > 0)
    for at in range(3):
        shuffled = table.iloc[rng.permutation(500)].reset_index(drop=True)
        sets.append(holes.fillna(shuffled).assign(imp=at + 1))
    missing = jc.Imputed(pd.concat(sets), imputation="imp")
    result = compare(totals(holes, ["drugs", "care"]), missing=missing)
    each = [compare(totals(x, ["drugs", "care"])) for x in sets]
    for ask in (lambda x: x.by_category(), lambda x: x.subgroups("severe")):
        estimates = np.array([ask(x).tidy()["estimate"] for x in each])
        assert_allclose(ask(result).tidy()["estimate"], estimates.mean(axis=0), rtol=1e-10)
    test = result.subgroups("severe").interaction().iloc[0]
    assert test["p_value"] > stats.chi2.sf(test["statistic"], test["df"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.subgroups("risk"), r"500 values. Say where to divide it, as in cuts=\["),
        (lambda x: x.subgroups("risk", [5]), "no subjects in arm 'new' where risk is 5 or more"),
        (lambda x: x.subgroups("care home", [1]), "'care home' must hold numbers"),
        (lambda x: x.subgroups("sever"), "Did you mean 'severe'"),
        (lambda x: x.subgroups("arm"), "no subjects in arm 'standard' where arm is new"),
        (lambda x: x.by_category(), "have no categories"),
        (lambda x: x.balance(), "Name some"),
        (lambda x: x.plot_overlap(), "no propensity scores"),
    ],
)
def test_questions_without_an_answer_are_refused(ask, message):
    with pytest.raises(jc.DataError, match=message):
        ask(compare(totals(TABLE)))
