import numpy as np
import pytest

import jaxcost as jc

SIZE = 40_000


def totals(table):
    """[arm, subject, cost and QALYs] by the trapezium rule, NaN for those who dropped out."""
    utility, cost = (table[x].to_numpy().reshape(-1, 5) for x in ("utility", "cost"))
    death = table["death"].fillna(np.inf).to_numpy()[::5, None] if "death" in table else np.inf
    months = np.minimum(np.arange(0, 13, 3) + 0 * np.nan_to_num(cost), death)
    utility, cost = (np.where(months < death, x, 0) for x in (utility, cost))
    area = ((utility[:, 1:] + utility[:, :-1]) / 2 * np.diff(months)).sum(axis=1) / 12
    return np.stack([cost[:, 1:].sum(axis=1), area], axis=1).reshape(2, -1, 2)


@pytest.mark.parametrize("deaths", [0, 0.3])
def test_a_large_trial_has_the_true_means(deaths):
    table = jc.simulate.questionnaire_table(1, SIZE, deaths=deaths)
    found, truth = totals(table), jc.simulate.questionnaire_truth(deaths=deaths).to_numpy()
    errors = found.std(axis=1) / SIZE**0.5
    assert (np.abs(found.mean(axis=1) - truth[:2]) < 3.5 * errors).all()
    assert table["utility"][4 : 5 * SIZE : 5].isna().mean() == pytest.approx(deaths, abs=0.01)
    assert table["utility"].min() < 0 < table["utility"].max() < 1


def test_dropout_hides_the_same_trial_and_biases_complete_cases():
    whole, seen = (totals(jc.simulate.questionnaire_table(2, SIZE, dropout=x)) for x in (0, 0.35))
    lost = np.isnan(seen)
    np.testing.assert_allclose(lost.mean(axis=1), 0.35, atol=0.01)
    np.testing.assert_array_equal(seen[~lost], whole[~lost])
    bias = np.diff(np.nanmean(seen, axis=1) - whole.mean(axis=1), axis=0)[0]
    error_at_150 = np.sqrt(whole.var(axis=1).sum(axis=0) / 150)
    assert (np.abs(bias) > 2 * error_at_150).all()


def test_sites_lie_within_arms_and_differ():
    table = jc.simulate.questionnaire_table(3, 4000, clusters=40).query("month == 0")
    sites = table.groupby("site")
    assert sites["arm"].nunique().tolist() == [1] * 80
    assert sites["utility"].mean().var() > 4 * table["utility"].var() / 100
