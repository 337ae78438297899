"""Not missing at random, sets imputed elsewhere, and the pictures of an imputation."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxcost as jc
from tests.analyses.costs.missing.questionnaires import (
    SETS,
    answers,
    compare,
    imputation,
    imputed,
    table,
    visits,
)


def test_only_imputed_answers_after_baseline_are_scaled_and_then_shifted():
    changed = imputation(shift={"utility": {"new": -0.1}, "cost": 50}, scale={"cost": 1.2})
    result, before, rows = compare(visits(table()), changed), imputed().imputed(), table()
    cost, utility = (
        np.tile((rows[x].isna() & (rows["month"] > 0)).to_numpy().reshape(-1, 5), (SETS, 1))
        for x in ("cost", "utility")
    )
    after, new = result.imputed(), (before["group"] == "new").to_numpy()[:, None]
    assert_allclose(answers(after, "utility"), answers(before, "utility") - 0.1 * (utility & new))
    assert_allclose(answers(after, "cost"), answers(before, "cost") * (1 + 0.2 * cost) + 50 * cost)
    assert_allclose(after["total_cost"], answers(after, "cost")[:, 1:].sum(axis=1))
    assert "imputed utilities in arm “new” were lowered by 0.1" in " ".join(str(result).split())


@pytest.mark.parametrize(("outcome", "by"), [("utility", "shift"), ("cost", "scale")])
def test_at_a_turning_point_the_net_benefit_is_zero(outcome, by):
    found = imputed().tipping_point(30_000, outcome)
    turn = found.turning_points().query("turns").iloc[0]
    there = imputation(**{by: {outcome: {turn["applied_to"]: turn["value"]}}})
    assert abs(compare(visits(table()), there).net_benefit(30_000)["estimate"].item()) < 1e-3
    assert turn["before"] == imputed().acceptability(30_000).query("best")["group"].item()
    start = found.tidy().query(f"value == {int(by == 'scale')}")
    assert_allclose(start["se"], imputed().net_benefit(30_000)["se"].item())
    assert f"would turn from “{turn['before']}”" in " ".join(str(found).split())


def test_a_decision_that_does_not_turn_says_how_far_it_was_tried():
    turns = imputed().tipping_point(1e6, values=[-0.001, 0.001]).turning_points()
    assert not turns["turns"].any()
    assert turns["value"].tolist() == [-0.001, 0.001] * 3
    with pytest.raises(jc.DataError, match="one willingness to pay"):
        imputed().tipping_point([1, 2])


def stacked():
    """Our own sets as mice would save them, with the incomplete data as set 0."""
    sets, rows = imputed().imputed(), table()
    filled = pd.concat([rows] * SETS, ignore_index=True).assign(
        cost=answers(sets, "cost").ravel(),
        utility=answers(sets, "utility").ravel(),
        age=np.repeat(sets["age"].to_numpy(), 5),
        set=np.repeat(sets["imputation"].to_numpy(), 5),
    )
    return pd.concat([rows.assign(set=0), filled], ignore_index=True)


def test_sets_from_a_file_give_the_same_answer_and_can_be_shifted_and_resampled(tmp_path):
    stacked().rename(columns={"set": ".imp"}).to_csv(path := tmp_path / "mice.csv", index=False)
    result = compare(visits(table()), jc.Imputed(path))
    pd.testing.assert_frame_equal(result.tidy(), imputed().tidy(), rtol=1e-8)
    ours, theirs = (x.tipping_point(values=[-0.2]).tidy() for x in (imputed(), result))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8)
    drawn = result.bootstrap(400, progress=False)
    assert_allclose(drawn.tidy()["se"][:6], result.tidy()["se"][:6], rtol=0.15)
    with pytest.raises(jc.DataError, match="imputed elsewhere"):
        result.plot_convergence()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[x["set"] < 2], "numbers 1 imputed data set"),
        (lambda x: x[(x["set"] != 2) | (x["id"] != 7)], "set 2: The table has no row for id 7"),
        (lambda x: x.assign(cost=x["cost"] + x["set"]), "differs from the observed value"),
        (lambda x: x.assign(age=x["age"].mask(x["id"] == 9)), "'age' is still missing for id 9"),
        (lambda x: x.assign(set=x["set"].rename("imp")).drop(columns="set"), "'set'"),
    ],
)
def test_sets_that_do_not_complete_the_data_are_refused(spoil, message):
    with pytest.raises(jc.DataError, match=message):
        compare(visits(table()), jc.Imputed(spoil(stacked().query("set < 3")), "set"))


def test_copies_of_one_set_get_a_warning():
    copies = pd.concat(stacked().query("set == 1").assign(set=at) for at in (1, 2))
    result = compare(visits(table()), jc.Imputed(copies.reset_index(drop=True), "set"))
    assert any("are all the same" in text for text in result.warnings)


def test_the_pictures_show_the_imputed_values(tmp_path):
    result, name = imputed(), "cost at 12 months"
    lacking = table().query("month == 12 and cost.isna()")["id"]
    sets = result.imputed()
    means = sets[sets["id"].isin(lacking)].groupby("group", sort=False)[name].mean()
    thick = [x for x in result.plot_convergence(what=name).lines if x.get_linewidth() > 2]
    assert_allclose([x.get_ydata()[-1] for x in thick], means)
    assert_allclose([x.get_xdata()[0] for x in result.plot_imputed(what=name).lines[1::2]], means)
    assert len(result.plot_imputed(what="age").lines) == 4
    pyplot.close("all")
    page = result.including(result.tipping_point(30_000)).report(tmp_path / "a.html").read_text()
    for words in ("imputed 20 times", "Convergence of the imputation", "would turn from"):
        assert words in page
