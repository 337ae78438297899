"""Quantiles, restricted means, the log-rank test, numbers at risk and cumulative incidence."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.analyses.survival.observed import quantiles
from tests.oracles.r_summaries import ANSWERS, PROBABILITIES, load

close = partial(assert_allclose, rtol=1e-7)
COLUMNS = {"time": "t1", "event": "hit"}
quietly = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")


def named(case):
    return f"{case['set']}-{case['weights']}"


def small(times, hit=1, **more):
    return pd.DataFrame({"t1": times, "hit": hit} | more)


@pytest.fixture(scope="module")
def curves():
    return jc.kaplan_meier(load("stanford"), group="g", **COLUMNS)


@quietly
@pytest.mark.parametrize("case", ANSWERS["curves"], ids=named)
def test_summaries_are_rs(request, case):
    table = load(case["set"], request)
    options = {"weights": case["weights"], "entry": "t0" if table["t0"].any() else None}
    options |= {"cluster": "centre"} if case["weights"] == "w" else {}
    found = jc.kaplan_meier(table, [1], group="g", **COLUMNS, **options)
    points = found.quantiles(PROBABILITIES).replace(np.inf, np.nan)
    for ours, theirs in (("estimate", "quantile"), ("lower", "lower"), ("upper", "upper")):
        close(points[ours], np.array(case[theirs], float), equal_nan=True, err_msg=ours)
    means = found.restricted_mean(case["horizon"]).tidy()[: len(case["mean"])]
    close(means["estimate"], case["mean"])
    if case["mean_se"]:
        close(means["se"], case["mean_se"])
    if case["at_risk"]:
        close(found.at_risk(case["times"])["at_risk"], case["at_risk"])
    close([found.log_rank(x)["statistic"].item() for x in (None, "s")], case["log_rank"])


@quietly
@pytest.mark.parametrize("case", ANSWERS["incidence"], ids=named)
def test_cumulative_incidence_is_rs(request, case):
    columns = {"time": "first", "event": "cause", "group": "g", "weights": case["weights"]}
    found = jc.cumulative_incidence(load(case["set"], request), [20, 40, 80], **columns).tidy()
    close(found[["estimate", "se"]].T, [case["estimate"], case["se"]], atol=1e-12)


def test_a_curve_that_rests_at_one_half_has_its_median_in_the_middle():
    def median(table):
        return jc.kaplan_meier(table, **COLUMNS).quantiles()["estimate"].item()

    assert median(small(np.arange(1, 11))) == 5.5  # The product is 0.5 only but for rounding.
    assert median(small([1, 2, 3, 10], [1, 1, 0, 0])) == 6  # As in R, up to the end of follow-up.
    assert median(small([1, 2, 2, 2])) == 2


def test_a_quantile_that_is_not_reached_is_said_to_be():
    found = jc.kaplan_meier(small([1, 2, 3, 4], [1, 0, 0, 0], g=list("aaab")), group="g", **COLUMNS)
    with pytest.warns(jc.DataWarning, match=r"median of group 'a' \(followed to 3\).* group 'b'"):
        table = found.quantiles([0.25, 0.5])
    assert list(table) == ["group", "p", "estimate", "lower", "upper"]
    assert table["estimate"].isna().tolist() == [False, True, True, True]
    assert np.isposinf(table["upper"]).all()
    assert "not reached" in str(found)
    for wrong in (0, 1, 50):
        with pytest.raises(jc.DataError, match="probability"):
            found.quantiles([wrong])


def test_limits_found_in_two_steps_are_those_from_the_whole_curve(monkeypatch):
    found = jc.kaplan_meier(load("stanford"), variance="robust", **COLUMNS)
    whole = found.quantiles([0.25, 0.5])
    monkeypatch.setattr(quantiles, "_MOST_AT_ONCE", 7)
    assert found.quantiles([0.25, 0.5]).equals(whole)


def test_differences_and_their_errors(curves):
    means = curves.restricted_mean(700, comparator=1)
    table = means.tidy().set_index("group")
    assert list(table.index) == ["0", "1", "2", "0 vs 1", "2 vs 1"]
    close(table["estimate"]["2 vs 1"], table["estimate"]["2"] - table["estimate"]["1"])
    close(table["se"]["2 vs 1"], np.hypot(table["se"]["2"], table["se"]["1"]))
    close(np.sqrt((means.influence() ** 2).sum()), table["se"])
    close(means.as_function()(np.ones(103)), table["estimate"], rtol=1e-4)
    assert {"horizon": 700, "comparator": "1", "group": "g"}.items() <= means.settings.items()
    with pytest.raises(jc.DataError, match="comparator=7 is not a group"):
        curves.restricted_mean(700, comparator=7)


def test_summaries_of_a_bootstrapped_curve_are_bootstrapped(curves):
    resampled = curves.bootstrap(1000)
    means = resampled.restricted_mean(700)
    assert means.settings["replicates"] == 1000
    close(means.tidy()["se"], curves.restricted_mean(700).tidy()["se"], rtol=0.08)
    points, band = resampled.quantiles(0.25), resampled.tidy().query("group == '0'")
    assert points["upper"][0] == band["time"][band["upper"] < 0.75].min()


def test_a_mean_beyond_follow_up_or_before_it_gets_a_warning():
    with pytest.warns(jc.DataWarning, match="after the last follow-up.* at most 3"):
        means = jc.kaplan_meier(small([1, 3], [1, 0]), **COLUMNS).restricted_mean(5)
    assert (means.tidy()["estimate"].item(), len(means.warnings)) == (3, 1)
    assert jc.kaplan_meier(small([1, 3]), **COLUMNS).restricted_mean(5).tidy()["estimate"][0] == 2
    late = jc.kaplan_meier(small([3, 4, 5], t0=2), entry="t0", **COLUMNS)
    with pytest.warns(jc.DataWarning, match="at risk before time 2"):
        late.restricted_mean(5)


@quietly
def test_cutting_rows_changes_no_summary():
    table = load("stanford")
    halves = table.assign(t1=table["t1"] / 2, hit=0), table.assign(t0=table["t1"] / 2)
    options = {"entry": "t0", "cluster": "id", "group": "g", **COLUMNS}
    whole, cut = (jc.kaplan_meier(x, **options) for x in (table, pd.concat(halves)))
    assert cut.at_risk([0, 8, 1000, 25]).equals(whole.at_risk([0, 8, 1000, 25]))
    close(cut.log_rank("s"), whole.log_rank("s"))
    close(cut.restricted_mean(700).vcov(), whole.restricted_mean(700).vcov(), atol=1e-9)


def test_late_entrants_are_at_risk_only_after_they_enter():
    table = small([4, 4, 9], [1, 0, 0], t0=[0, 2, 4])
    found = jc.nelson_aalen(table, entry="t0", **COLUMNS).at_risk([0, 2, 4, 5, 10])
    assert found.iloc[:, 2:].T.to_numpy().tolist() == [
        [1, 1, 2, 1, 0],
        [0, 0, 1, 1, 1],
        [0, 0, 1, 1, 2],
    ]


def test_the_log_rank_test_of_groups_that_cannot_all_be_compared(curves):
    with pytest.raises(jc.DataError, match="Give group="):
        jc.kaplan_meier(small([1, 2]), **COLUMNS).log_rank()
    with pytest.raises(jc.DataError, match="within a stratum"):
        curves.log_rank("g")
    table = small([2, 3, 4, 5, 1], [1, 1, 1, 1, 0], g=list("ababc"))
    with pytest.warns(jc.DataWarning, match="only 1 degree of freedom for 3 groups"):
        three = jc.kaplan_meier(table, group="g", **COLUMNS).log_rank()
    close(three, jc.kaplan_meier(table[:4], group="g", **COLUMNS).log_rank())


def test_strata_may_be_any_column_of_a_wide_file_as_it_was(curves, tmp_path):
    table = load("stanford").assign(**{f"x{at}": at for at in range(60)})
    table.to_csv(path := tmp_path / "wide.csv", index=False)
    found = [jc.kaplan_meier(x, group="g", **COLUMNS) for x in (path, table)]
    path.unlink()
    table.loc[:, "s"] = 0
    for own in found:
        assert pickle.loads(pickle.dumps(own)).log_rank("s").equals(curves.log_rank("s"))


def test_the_plot_spans_follow_up_with_its_censorings_and_those_at_risk():
    found = jc.kaplan_meier(small([2, 4, 6, 10], [1, 0, 1, 0]), [3], **COLUMNS)
    ax = found.plot(Figure().subplots(), at_risk=[0, 5, 10])
    steps, marks = (line.get_xydata().tolist() for line in ax.lines)
    assert steps == [[0, 1], [2, 0.75], [6, 0.375], [10, 0.375]]
    assert marks == [[4, 0.75], [10, 0.375]]
    assert [text.get_text() for text in ax.texts] == ["At risk", "all", "4", "2", "1"]
    bare = found.plot(Figure().subplots(), at_risk=False, censored=False)
    assert (len(bare.lines), len(bare.texts)) == (1, 0)


@quietly
def test_incidences_sum_to_one_less_survival_under_late_entry():
    table = load("late").assign(cause=lambda x: x["hit"] * (1 + x["id"] % 3))
    options = {"times": [30, 300], "time": "t1", "entry": "t0", "cluster": "centre", "group": "g"}
    found = jc.cumulative_incidence(table, event="cause", **options)
    survival = jc.kaplan_meier(table, event="hit", **options).tidy()
    sums = np.kron(np.eye(2), np.tile(np.eye(2), 3))
    close(1 - sums @ found.tidy()["estimate"], survival["estimate"])
    close(np.diag(sums @ found.vcov().to_numpy() @ sums.T), survival["se"] ** 2)


def test_the_code_of_censoring_is_never_guessed():
    table = small([1, 2, 3, 4], ["relapse", "lost", "death", "relapse"])
    with pytest.raises(jc.DataError, match="Name that code with censored="):
        jc.cumulative_incidence(table, **COLUMNS)
    with pytest.raises(jc.DataError, match="censored='gone' does not occur"):
        jc.cumulative_incidence(table, censored="gone", **COLUMNS)
    found = jc.cumulative_incidence(table, [4], censored="Lost", **COLUMNS).tidy()
    assert found[["cause", "estimate"]].to_numpy().tolist() == [
        ["death", 0.375],
        ["relapse", 0.625],
    ]


@quietly
@pytest.mark.parametrize("variance", ["model", "robust"])
def test_curves_with_no_events_have_their_summaries(variance):
    found = jc.kaplan_meier(
        small([2, 4], 0, g=[0, 1]), [1], group="g", variance=variance, **COLUMNS
    )
    assert found.restricted_mean(2).tidy()[["estimate", "se"]].sum().tolist() == [4, 0]
    assert found.quantiles()["estimate"].isna().all()
    assert found.plot(Figure().subplots()).lines[1].get_xydata().tolist() == [[0, 1], [4, 1]]


def test_reports(curves, tmp_path):
    incidence = jc.cumulative_incidence(load("stanford"), time="first", event="cause", group="s")
    for result, words in (
        (curves, "A tick marks"),
        (curves.restricted_mean(700), "The difference, group 2 minus group 0, is"),
        (incidence, "Aalen-Johansen"),
    ):
        assert words in result.report(tmp_path / "report.html").read_text()
