"""Occupancy and cumulative incidence by group, and Q-TWiST of more than two arms."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxcost as jc
from tests.oracles.r_summaries import ANSWERS, load

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
close = partial(assert_allclose, rtol=1e-7, atol=1e-12)
HEART, TIMES, BOTH = load("stanford"), [20, 40, 80], ["estimate", "se"]
UTILITIES = {"waiting": 0.3, "transplanted": 0.8}


def paths(table, **options):
    events = {"transplanted": ("first", "transplanted"), "dead": ("days", "dead")}
    return jc.StateData.from_events(table, id="id", initial="waiting", events=events, **options)


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_incidence_by_group_is_rs_and_that_of_the_plain_call(cluster):
    first = paths(HEART, absorbing=["transplanted", "dead"])
    fit = jc.multistate(first, clock="forward", cluster=cluster)
    found = fit.cumulative_incidence(TIMES, group="g")
    columns = {"time": "first", "event": "cause", "group": "g", "cluster": cluster}
    plain = jc.cumulative_incidence(HEART, TIMES, **columns)
    assert found.tidy()["state"][:4].tolist() == ["transplanted"] * 3 + ["dead"]
    close(found.tidy()["estimate"], ANSWERS["incidence"][0]["estimate"])
    close(found.vcov(), plain.vcov())  # Centres span the groups, which are then correlated.
    close(found.influence(), plain.influence())


@pytest.mark.parametrize("formula", ["1", "g"])
def test_each_group_has_the_occupancy_of_its_own_fit_or_profile(formula, tmp_path):
    fit = jc.multistate(paths(HEART), formula, hazards="exponential")
    found = fit.occupancy(TIMES, group="g")
    if formula == "1":
        each = [jc.multistate(paths(x), hazards="exponential") for _, x in HEART.groupby("g")]
        each = [own.occupancy(TIMES) for own in each]
    else:
        each = [fit.occupancy(TIMES, profile={"g": g}) for g in range(3)]
    expected = pd.concat([own.tidy() for own in each], ignore_index=True)
    pd.testing.assert_frame_equal(found.tidy().drop(columns="group"), expected)
    assert (found.vcov().iloc[0, 9] == 0) == (formula == "1")
    assert "of group 2 is" in found.report(tmp_path / "report.html").read_text()


def test_groups_are_bootstrapped_within_themselves():
    found = jc.multistate(paths(HEART), hazards="exponential", variance="robust")
    found = found.occupancy([80], group="g")
    close(found.bootstrap(500).tidy()["se"], found.tidy()["se"], rtol=0.2)


def test_q_twist_of_three_arms_is_that_of_each_pair(tmp_path):
    def compared(table):
        fit = jc.multistate(paths(table), hazards="exponential")
        return fit.q_twist("g", horizon=365, utilities=UTILITIES, comparator=1)

    three, pair = compared(HEART), compared(HEART.query("g > 0"))
    table = three.tidy()
    assert list(table["group"].unique()) == ["1", "0", "2", "0 vs 1", "2 vs 1"]
    close(table[~table["group"].str.startswith("0")][BOTH], pair.tidy()[BOTH])
    close(three.thresholds(arm=2)[BOTH], pair.thresholds()[BOTH])
    close(three.thresholds().query("group == '2 vs 1'")[BOTH], pair.thresholds()[BOTH])
    with pytest.raises(jc.DataError, match="arm=1 is not one of"):
        three.thresholds(arm=1)
    gains = three.plot(Figure().subplots(), states="waiting").lines
    close(gains[1].get_ydata(), pair.thresholds("waiting", 101)["estimate"])
    text = three.report(tmp_path / "report.html").read_text()
    assert np.all([f"Arm {arm} gave" in text for arm in (0, 2)])
