import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcost as jc
from jaxcost.analyses.decisions.frontier_and_evpi import frontier
from tests.samples import complete_arms, cost_data, row, tied_table

INTERVALS = ("normal", "percentile", "bca", "studentized")


def arm(cost, life, seed):
    """Sixty subjects with exactly these means, and the last of them followed to time 10."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, 60))
    lives = np.append(life + np.clip(noise[1, 1:], -2, 2), 10)
    lives[:-1] += (life - lives.mean()) * 60 / 59
    return cost + 100 * (noise[0] - noise[0].mean()), lives


def compare(cost, life, **options):
    data = complete_arms(old=arm(1000, 5, 1), new=arm(1000 + cost, 5 + life, 2))
    return jc.cost_effectiveness(data, 10, comparator="old", **options)


def with_interval(result, interval):
    return result if interval == "normal" else result.bootstrap(1999, interval=interval)


@pytest.mark.parametrize("interval", INTERVALS)
@pytest.mark.parametrize(
    ("cost", "life", "shape"),
    [(300, 1.5, "interval"), (300, 0.1, "two rays"), (5, 0.05, "whole line")],
)
def test_fiellers_set_is_where_net_benefit_could_be_zero(interval, cost, life, shape):
    result = with_interval(compare(cost, life), interval)
    icer, tidy = result.icers().iloc[0], row(result, "icer", "new vs old")
    assert icer["shape"] == shape
    assert_allclose(tidy.estimate, cost / life)
    benefit = result.net_benefit(np.append(0, np.geomspace(1, 1e6, 60)))
    between = benefit["wtp"].between(icer["low"], icer["high"])
    could_be_zero = (benefit["lower"] <= 0) & (benefit["upper"] >= 0)
    assert (could_be_zero == (~between if shape == "two rays" else between)).all()
    if shape == "interval":
        assert (tidy.lower, tidy.upper) == (icer["low"], icer["high"])
        edge = result.net_benefit([tidy.lower, tidy.upper])
        assert_allclose([edge["upper"][0], edge["lower"][1]], 0, atol=1e-6)
    else:
        assert (tidy.lower, tidy.upper) == (-np.inf, np.inf)
        assert shape in tidy.note
        assert shape in result.summary()


def test_percentile_set_is_the_percentiles_of_the_ratios_when_the_effect_is_clear():
    result = compare(300, 1.5).bootstrap(1999)
    draws = result.replicates()["new vs old"]
    ratios = np.sort(draws["cost"] / draws["effect"])
    assert_allclose(
        result.icers().loc[0, ["low", "high"]].astype(float), ratios[[49, -50]], rtol=1e-8
    )


def test_the_icers_error_is_the_delta_methods():
    result = compare(300, 1.5)
    covariance = result.vcov().loc["new vs old", "new vs old"].to_numpy()
    gradient = np.array([1 / 1.5, -300 / 1.5**2])
    assert_allclose(covariance[2, 2], gradient @ covariance[:2, :2] @ gradient)
    assert_allclose(np.diag(result.vcov()), result.tidy()["se"] ** 2)


@pytest.mark.parametrize(
    ("cost", "life", "label", "price"),
    [
        (300, 1, "more effective, more costly", "300 per life-year"),
        (-300, -1, "less effective, less costly", "300 saved per life-year lost"),
        (-300, 1, "dominant", None),
        (300, -1, "dominated", None),
    ],
)
def test_dominance_is_a_label_and_not_a_negative_price(cost, life, label, price):
    result = compare(cost, life)
    assert result.icers()["label"][0] == row(result, "icer", "new vs old").note == label
    line = next(line for line in result.summary().splitlines() if "Fieller" in line)
    assert line.replace(".00 ", " ").strip().startswith(price or "95% Fieller set per life-year")


@pytest.mark.parametrize("interval", INTERVALS)
def test_equal_effects_give_no_finite_ratio(interval):
    table = tied_table(arms=2).assign(dead=0)
    table.loc[table["arm"] == 1, "cost"] *= 3
    with pytest.warns(jc.DataWarning, match="effects are equal in 1 vs 0"):
        result = jc.cost_effectiveness(cost_data(table, group="arm"), 8, comparator=0)
    result = with_interval(result, interval)
    assert row(result, "effect", "1 vs 0")[:4].tolist() == [0, 0, 0, 0]
    assert result.icers().loc[0, ["icer", "label", "shape"]].tolist() == [
        np.inf,
        "dominated",
        "empty",
    ]
    assert result.frontier().set_index("group")["status"]["1"] == "dominated"


@pytest.mark.parametrize("interval", INTERVALS)
def test_costs_of_zero_give_a_ratio_of_zero(interval):
    data = complete_arms(old=(0, arm(0, 5, 1)[1]), new=(0, arm(0, 7, 2)[1]))
    result = with_interval(jc.cost_effectiveness(data, 10, comparator="old"), interval)
    assert row(result, "icer", "new vs old").tolist() == [0, 0, 0, 0, "dominant"]


def test_two_arm_acceptability_and_evpi_are_normal_integrals():
    result = compare(300, 1.5, wtp=180)
    benefit = result.net_benefit().iloc[0]
    assert_allclose(benefit.estimate, 180 * 1.5 - 300)
    law = stats.norm(benefit.estimate, benefit.se)
    table = result.acceptability().set_index("group")
    assert_allclose([table["probability"]["new"], benefit.probability], law.sf(0))
    assert table["best"].to_dict() == {"new": False, "old": True}
    gain = integrate.quad(lambda x: x * law.pdf(x), 0, 20 * benefit.se)[0]
    assert_allclose(result.evpi()["evpi"][0], gain, rtol=1e-8)
    resampled = result.bootstrap(10_000)
    assert_allclose(resampled.acceptability()["probability"], table["probability"], atol=0.02)
    assert_allclose(resampled.evpi()["evpi"][0], gain, rtol=0.1)


def test_three_arm_acceptability_and_evpi_match_a_large_normal_sample():
    data = complete_arms(a=arm(1000, 5, 1), b=arm(1100, 5.5, 2), c=arm(1230, 6, 3))
    result = jc.cost_effectiveness(data, 10, comparator="a", wtp=230)
    means, covariance = result.tidy()["estimate"][:6], result.vcov().iloc[:6, :6]
    draws = np.random.default_rng(0).multivariate_normal(means, covariance, 10**6)
    benefit = 230 * draws[:, 1::2] - draws[:, ::2]
    shares = np.bincount(benefit.argmax(axis=1)) / 10**6
    assert_allclose(result.acceptability()["probability"], shares, atol=0.003)
    evpi = benefit.max(axis=1).mean() - benefit.mean(axis=0).max()
    assert_allclose(result.evpi()["evpi"][0], evpi, rtol=0.01)
    assert_allclose(result.frontier()["icer"][1:], [200, 260])
    assert "Frontier" in result.summary()


def test_the_frontier_is_the_arms_that_are_best_at_some_willingness_to_pay():
    rng = np.random.default_rng(0)
    for _ in range(200):
        cost, effect = rng.random((2, 7))
        table = frontier(range(7), cost, effect).set_index("group").sort_index()
        slopes = np.sort(np.abs((cost[:, None] - cost) / (effect[:, None] - effect + 1e-300)), None)
        wtp = np.append(slopes * (1 + 1e-9), 0)
        best = np.isin(range(7), (np.outer(wtp, effect) - cost).argmax(axis=1))
        beaten = [((cost < c) & (effect > e)).any() for c, e in zip(cost, effect, strict=True)]
        expected = np.where(best, "frontier", np.where(beaten, "dominated", "extendedly dominated"))
        assert table["status"].tolist() == expected.tolist()


def test_identical_arms_share_their_place_on_the_frontier():
    table = frontier("ABC", np.array([0.0, 5, 5]), np.array([0.0, 1, 1]))
    assert table["status"].tolist() == ["frontier"] * 3
    assert table["icer"][1:].tolist() == [5, 5]


@pytest.mark.parametrize("comparator", [0, 0.0, "0", np.int64(0)])
def test_the_comparator_may_be_spelled_as_a_number_or_as_text(comparator):
    data = cost_data(tied_table(arms=2).astype({"arm": float}), group="arm")
    assert jc.cost_effectiveness(data, 8, comparator=comparator).comparator == "0"


def test_bad_comparisons_are_named():
    table = tied_table(arms=2)
    with pytest.raises(jc.DataError, match=r"'control' is not in column 'arm'.*0, 1"):
        jc.cost_effectiveness(cost_data(table, group="arm"), 8, comparator="control")
    with pytest.raises(jc.DataError, match="two arms"):
        jc.cost_effectiveness(cost_data(table), 8, comparator=0)
    with pytest.raises(jc.DataError, match="wtp must be finite and not negative"):
        compare(1, 1).net_benefit([10, -1])


def test_a_yearly_willingness_to_pay_given_for_days_gets_a_warning():
    data, options = jc.simulate.trial_data(), {"comparator": "standard"}
    with pytest.warns(jc.DataWarning, match="50,000 is read as per life-day"):
        assert jc.cost_effectiveness(data, 1461, wtp=50_000, **options).warnings
    daily = jc.cost_effectiveness(data, 1461, wtp=50_000 / 365.25, **options)
    with pytest.warns(jc.DataWarning, match="effect_unit='years'"):
        daily.acceptability([100, 50_000])
    yearly = jc.cost_effectiveness(data, 1461, wtp=50_000, effect_unit="years", **options)
    assert_allclose(
        yearly.net_benefit().iloc[0, 3:].tolist(), daily.net_benefit().iloc[0, 3:].tolist()
    )
