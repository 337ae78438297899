"""Visits: totals worked by hand and by quadrature, each layout, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.data.costs.container import costs_of

NAN = np.nan
ROLES = {
    "id": "id",
    "group": "arm",
    "time": "month",
    "utility": "eq5d",
    "cost": "cost",
    "time_unit": "months",
}


def small(**changes):
    """Three subjects at 0, 6 and 12 months, in no order."""
    table = pd.DataFrame(
        {
            "id": np.repeat([1, 2, 3], 3),
            "arm": np.repeat(["a", "b", "b"], 3),
            "month": [0, 6, 12] * 3,
            "eq5d": [0.5, 0.7, 0.9, -0.2, 0.2, 0.4, 0.8, 0.6, 0.6],
            "cost": [70.0, 300, 200, 0, 600, 120, 50, 0, 900],
        }
    )
    return table.assign(**changes).iloc[[4, 0, 8, 2, 6, 1, 3, 7, 5]]


def read(table, **options):
    return jc.CostData.from_visits(table, **ROLES | options)


def check(data, expected, *horizon, **options):
    found = data.totals(*horizon, **options)[["cost", "qaly"]]
    assert_allclose(found, expected, rtol=1e-12, equal_nan=True)


WHOLE = [[500, 0.7], [720, 0.15], [900, 0.65]]


def test_totals_are_areas_and_sums_after_baseline():
    data = read(small())
    check(data, WHOLE)
    check(data, [[300, 0.3], [600, 0], [0, 0.35]], 6)
    check(data, [[400, 0.3 + 0.75 / 4], [660, 0.25 / 4], [450, 0.35 + 0.15]], 9)
    assert data.subjects.to_dict("list") == {
        "arm": ["a", "b", "b"],
        "baseline_cost": [70, 0, 50],
        "baseline_utility": [0.5, -0.2, 0.8],
    }
    check(pickle.loads(pickle.dumps(data)), WHOLE)


def test_a_visit_with_no_row_is_missing_and_matters_only_if_a_total_needs_it():
    data = read(small().drop(index=[2, 3]))
    check(data, [[NAN, NAN], [720, NAN], WHOLE[2]])
    check(data, [[300, 0.3], [600, NAN], [0, 0.35]], 6)
    assert data.subjects["baseline_cost"].isna().tolist() == [False, True, False]


def test_utility_falls_to_zero_at_death_and_the_last_stretch_counts_if_it_is_recorded():
    table = small(died=np.repeat([9, 3, NAN], 3))
    table.loc[[2, 4, 5], "eq5d"], table.loc[[2, 5], "cost"] = NAN, NAN
    with pytest.warns(jc.DataWarning, match="for id 1 it is blank, and counts as zero"):
        data = read(table, death="died")
    table.loc[2, "cost"] = 0
    check(data, [[300, 0.3 + 0.35 / 4], [600, -0.1 / 4], WHOLE[2]])
    check(data, [[100, (0.5 + 0.5 + 0.2 / 3) / 12], [400, -(0.2 + 0.2 / 3) / 12], [0, 23 / 180]], 2)
    last = data.missing().query("time == 12 and outcome == 'utility'")
    assert last[["observed", "dead", "missing"]].to_numpy().tolist() == [[0, 1, 0], [1, 1, 0]]
    check(read(table.drop(index=1), death="died"), [[NAN, NAN], [600, -0.025], WHOLE[2]])


def test_a_death_on_the_day_of_a_visit_keeps_its_answers():
    table = small(died=np.repeat([6, NAN, 14], 3)).drop(index=2)
    check(read(table, death="died"), [[300, 0.3], *WHOLE[1:]])


def test_actual_times_move_the_line_and_are_cut_or_carried_on_at_the_horizon():
    seen = [0, 4, 10, 0, 6, 14, 0, NAN, NAN]
    first = [300 + 200 * 8 / 6, (4 * 0.6 + 6 * 0.8 + 2 * 0.9) / 12]
    expected = [first, [600 + 120 * 6 / 8, 6 * (0.2 + 0.35) / 2 / 12], WHOLE[2]]
    data = read(small(seen=seen), actual="seen")
    check(data, expected)
    assert_allclose(data.totals(6).loc[1], [450, (4 * 0.6 + 2 * 0.7) / 12])


@pytest.mark.parametrize("origin", [None, "start"])
def test_dates_count_from_baseline_in_the_unit_of_the_visits(origin):
    start = pd.to_datetime(np.repeat(["2021-01-15", "2021-03-01", "2022-07-30"], 3))
    days = np.array([0, 170, 380, 0, 190, NAN, 0, 183, 350])
    died = np.repeat([NAN, 250, NAN], 3)
    table = small(start=start, seen=days * 12 / 365.25, died=died * 12 / 365.25).sort_index()
    table.loc[5, ["eq5d", "cost"]] = NAN
    expected = read(table, actual="seen", death="died").totals()
    table = table.assign(
        seen=start + pd.to_timedelta(days, "D"), died=start + pd.to_timedelta(died, "D")
    )
    check(read(table, actual="seen", death="died", origin=origin), expected)


@pytest.mark.parametrize("compounding", ["continuous", "annual", "stepped"])
@pytest.mark.parametrize("horizon", [30, 36])
def test_discounted_totals_equal_a_fine_sum(compounding, horizon):
    rng, due = np.random.default_rng(0), np.array([0, 6, 18, 36])
    when = np.round(due + rng.uniform(-2, 2, (12, 4)) * (due > 0), 1)
    death = np.where(np.arange(12) % 2, np.round(rng.uniform(1, 40, 12), 1) + 0.05, np.inf)
    alive = when < death[:, None]
    utility, cost = rng.uniform(-0.3, 1, when.shape), rng.gamma(1, 500, when.shape)
    cost[:, 1:][~alive[:, :-1]] = NAN
    table = pd.DataFrame({"id": np.repeat(range(12), 4), "month": np.tile(due, 12)}).assign(
        eq5d=np.where(alive, utility, NAN).ravel(),
        cost=cost.ravel(),
        seen=when.ravel(),
        died=np.repeat(np.where(death < np.inf, death, NAN), 4),
    )
    data = read(table, group=None, actual="seen", death="died")
    found = data.totals(horizon, discount=0.05, effect_discount=0.015, compounding=compounding)

    step = 0.001
    t = np.arange(step / 2, horizon, step)
    years = np.floor(t / 12) if compounding == "stepped" else t / 12
    of_cost, of_effect = (
        np.exp(-years * (x if compounding == "continuous" else np.log1p(x))) for x in (0.05, 0.015)
    )
    for at in range(12):
        x, y = when[at, alive[at]], utility[at, alive[at]]
        if not alive[at, -1] or death[at] <= horizon:
            x, y = np.append(x, death[at]), np.append(y, 0)
        ends = np.minimum(when[at], death[at])
        period = np.minimum(np.searchsorted(ends, t[t < death[at]]), 3)
        rate = cost[at, period] / (ends[period] - ends[period - 1])
        expected = [rate @ of_cost[: len(rate)] * step, np.interp(t, x, y) @ of_effect * step / 12]
        assert_allclose(found.loc[at], expected, rtol=1e-6)


def wide(names="{}_{}", visits=(0, 6, 12)):
    table = small().pivot(index=["id", "arm"], columns="month")
    table.columns = [names.format(x, visits[time // 6]) for x, time in table.columns]
    return table.reset_index().iloc[::-1]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (wide(), {}),
        (wide("{}{}").rename(columns=str.upper), {}),
        (wide("{}_{}m"), {"utility": "eq5d_{}m", "cost": "cost_{}m"}),
        (wide(visits=(1, 2, 3)), {"schedule": {1: 0, 2: 6, 3: 12}}),
        (wide(visits=("base", "mid", "end")), {"schedule": {"Base": 0, "mid": 6, "end": 12}}),
        (wide(), {"cost": {12: "cost_12", 6: "cost_6"}}),
        (wide(), {"cost": ["cost_6", "cost_12"], "schedule": [0, 6, 12]}),
        (
            wide(),
            {
                "cost": {"early": "cost"},
                "utility": ["eq5d_0", "eq5d_6", "eq5d_12"],
                "schedule": [6, 12],
            },
        ),
    ],
)
def test_wide_tables_give_the_same_totals(table, options):
    check(read(table, time=None, **options), WHOLE)


def test_visits_may_have_names_and_covariates_may_be_on_one_row():
    table = small(
        month=["Baseline", "6 m", "12 m"] * 3, age=[61, NAN, NAN, NAN, 45, 45, *[NAN] * 3]
    )
    table.loc[[1, 2], "arm"] = None
    table.loc[9] = {"id": 4, "arm": "a", "month": "screening", "age": 70}
    data = read(table, schedule={"baseline": 0, "6 m": 6, "12 m": 12})
    check(data, [*WHOLE, [NAN, NAN]])
    assert_allclose(data.subjects["age"], [61, 45, NAN, 70], equal_nan=True)


def test_a_redcap_event_without_a_cost_never_counts_it_as_zero():
    events = {"base_arm_1": 0, "m6_arm_1": 6, "m12_arm_1": 12}
    table = small(redcap_event_name=list(events) * 3).drop(columns="month")
    table.loc[[1, 4, 7], "eq5d"] = NAN
    with pytest.warns(jc.DataWarning, match=r"at time 6.*asked=\{'utility': \[0, 12\]\}"):
        data = read(table, time="redcap_event_name", schedule=events)
    check(data, [[500, 0.7], [720, 0.1], [900, 0.7]])


def test_costs_may_be_asked_at_fewer_visits_than_utilities():
    table = small(cost=[1, NAN, 600] * 3)
    check(read(table, asked={"cost": [0, 12]}), [[300, 0.3], [300, 0], [300, 0.35]], 6)
    check(read(table, asked={"cost": [0, 6, 12]}), [[NAN, 0.3], [NAN, 0], [NAN, 0.35]], 6)


def test_categories_and_one_off_costs():
    table = small(drugs=[5, 10, 20, 5, NAN, 20, 5, 30, 40], therapy=np.repeat([0, 800, 900], 3))
    data = read(table, cost=["cost", "drugs"], one_off="therapy")
    assert data.categories == ("cost", "drugs", "therapy")
    expected = [[530, 500, 30, 0], [NAN, 720, NAN, 800], [1870, 900, 70, 900]]
    assert_allclose(data.totals().iloc[:, :4], expected, equal_nan=True)
    assert data.subjects["baseline_cost"].tolist() == [75, 5, 55]
    assert data.missing().query("missing > 0").iloc[0, :4].tolist() == ["b", "cost", "drugs", 6]
    joined = read(table, cost={"care": ["cost", "drugs"]}).totals()
    assert_allclose(joined["cost of care"], [530, NAN, 970], equal_nan=True)


DIED = np.repeat([5, NAN, NAN], 3)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            pd.concat([small(), small().loc[[4]].set_axis([9]).assign(cost=1)]),
            {},
            "more than one.*rows 4, 9",
        ),
        (small(month=[0, 7, 12, *[0, 6, 12] * 2]), {"schedule": [0, 6, 12]}, r"off the.*row 1 \(7"),
        (small(month=[0, NAN, 12, *[0, 6, 12] * 2]), {}, "gives no visit in row 1"),
        (small(month=["base", "mid", "end"] * 3), {}, "visits with names"),
        (small(month=["base", "mid", "end"] * 3), {"schedule": {"base": 0, "mid": 6}}, r"\(end"),
        (small(month=[1, 2, 3] * 3), {}, "no utility at time 0"),
        (small(), {"schedule": [0, 12, 6]}, "rising"),
        (small(), {"time_unit": None}, "unit of time"),
        (small(), {"cost": None}, "given by name"),
        (small(), {"cost": ["cost", "cost"]}, "named twice"),
        (small(), {"asked": {"cost": [0, 12]}}, "300 for id 1 at time 6.*leaves out"),
        (small(), {"asked": {"costs": [0, 12]}}, "Did you mean 'cost'"),
        (small(eq5d=[50, 70, 90] * 3), {}, "50 for id 1 at time 0.*Rescale"),
        (small(cost=NAN), {}, "no value in column 'cost'"),
        (small(cost=[900, NAN, NAN] * 3), {}, "one_off="),
        (small(arm=list("aab" + "b" * 6)), {}, "changes within a subject: id 1"),
        (small(died=DIED), {"death": "died"}, "200 for id 1 at time 12.*died at 5"),
        (small(died=DIED, cost=0), {"death": "died"}, "0.7 for id 1 at time 6"),
        (small(died=np.repeat([1, 0, 0], 3)), {"death": "died"}, "whether subjects died"),
        (small(died=-DIED), {"death": "died"}, "id 1 died before baseline"),
        (small(died=pd.Timestamp("2020-03-01")), {"death": "died"}, "origin="),
        (small(seen=[0, 13, 12] * 3), {"actual": "seen"}, "not later.*12 for id 1"),
        (small(seen=[0, 180, 365] * 3), {"actual": "seen"}, "one unit"),
        (small(start=0), {"origin": "start"}, "origin is what"),
        (small(baseline_cost=1), {}, "'baseline_cost' differs"),
        (small(site=[1, 1, 2] * 3), {"cluster": "site"}, "changes within a subject"),
        (small(), {"time": None}, "name time="),
        (wide(), {"time": None, "schedule": [0, 6]}, "'cost_12' is off the schedule"),
        (wide(), {"time": None, "utility": ["eq5d_0", "eq5d_6"]}, "needs a schedule"),
        (wide().assign(cost6=1), {"time": None}, "Both 'cost_6' and 'cost6'"),
    ],
)
def test_what_cannot_be_right_is_refused(table, options, message):
    with pytest.raises(jc.DataError, match=message):
        read(table, **options)


def trial(**options):
    table = jc.simulate.questionnaire_table(4, 40, **options)
    return table.rename(columns={"utility": "eq5d"})


def test_a_stray_time_does_not_become_a_visit_that_everyone_missed():
    table = trial()
    table.loc[7, "month"] = 7
    with pytest.raises(jc.DataError, match=r"time 7 in only 1 row \(row 7\)"):
        read(table)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (small(eq5d=[1.2, 1, 1] * 3), {}, "above the 1 of full health"),
        (small(seen=[0, 6, 19, *[0, 6, 12] * 2]), {"actual": "seen"}, "19 for id 1"),
        (small(died=np.repeat([300, 200, 100], 3)), {"death": "died"}, "unit of the visits"),
        (trial().assign(died=12), {"death": "died"}, "every subject a time of death"),
        (wide().rename(columns={"cost_6": "cost_6m"}), {"time": None}, "'cost_6m'"),
        (trial().assign(cost=lambda x: x.groupby("id")["cost"].cumsum()), {}, "running total"),
    ],
)
def test_what_may_be_wrong_gets_a_warning_that_stays(table, options, message):
    with pytest.warns(jc.DataWarning, match=message):
        assert len(read(table, **options).warnings) == 1


def test_the_table_and_plots_of_what_is_missing_agree_with_the_file():
    table = trial(dropout=0.3, deaths=0.2)
    data = read(table, death="death")
    lost = table["eq5d"].isna() & ~(table["month"] >= table["death"])
    expected = lost.groupby([table["arm"], table["month"]], observed=True).mean()
    found = data.missing().query("outcome == 'utility'")
    assert_allclose(found["share_missing"], expected)
    assert (found[["observed", "dead", "missing"]].sum(axis=1) == 40).all()
    assert_allclose(data.plot_missing().lines[-1].get_ydata(), expected["new"])
    key = data.plot_missing(kind="pattern").get_legend().get_texts()
    assert [x.get_text() for x in key] == [
        "Missing in standard",
        "Missing in new",
        "Observed",
        "Dead",
    ]
    pyplot.close("all")


def test_a_selection_and_a_table_read_like_it_have_the_same_subjects():
    table = trial(dropout=0.3)
    table = table.join(pd.DataFrame(0, table.index, [f"x{at}" for at in range(300)]))
    costs, keep = costs_of(read(table)), np.arange(80) % 3 > 0
    some = costs.select(keep)
    assert some.later is not None
    assert (
        some.with_columns(["severe"]).subjects["severe"].tolist()
        == table["severe"][::5][keep].tolist()
    )
    whole = some.read_like(trial().astype({"arm": str}).iloc[::-1])
    assert (whole.labels, whole.subjects.index.tolist()) == (
        some.labels,
        some.subjects.index.tolist(),
    )
    seen = ~np.isnan(some.panel.answers()[1])
    assert_allclose(whole.panel.answers()[1][seen], some.panel.answers()[1][seen])
    for other, message in [
        (trial().query("id != 2"), "no row for id 2"),
        (trial().query("month != 3"), "only one has cost at 3 months"),
        (trial().assign(arm="new"), "their arm"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            some.read_like(other)
