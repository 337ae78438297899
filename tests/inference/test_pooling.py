import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxcost.analyses.decisions.frontier_and_evpi import choice
from jaxcost.inference.distributions import expected_excess, wald_tail
from jaxcost.inference.pooling import Pooled, _respread
from jaxcost.inference.samples import Sample, design


def pooled(each, within, subjects=20, parameters=3):
    sample = Sample(None, None, design(subjects, subjects))
    units = np.full(len(within), subjects)
    return Pooled.of(np.array(each), np.array(within), units, parameters, sample, None, 0.95)


def test_rubins_rules_equal_those_of_mice():
    """pool.scalar of mice 3.15, with n = 20, k = 3 and the variances times 20/17."""
    found = pooled([[1.2], [1.9], [0.7], [1.5]], [[0.31]])
    assert_allclose(found.estimate(), 1.325)
    assert_allclose(found.se() ** 2, 0.684497549020, rtol=1e-10)
    assert_allclose(found.degrees_of_freedom(), 5.117029478221, rtol=1e-10)
    assert_allclose(found.fraction_missing(), 0.598473400381, rtol=1e-10)
    assert_allclose(found.monte_carlo_error(), stats.sem([1.2, 1.9, 0.7, 1.5]))
    assert_allclose(found.limits()[0], stats.t.interval(0.95, 5.117029478221, 1.325, found.se()[0]))


def test_at_each_end_of_a_ratios_set_the_net_benefit_just_reaches_zero():
    each = np.random.default_rng(0).normal([10, 2], [1, 0.3], (5, 2))
    found = pooled(each, np.diag([1.0, 0.04]))
    _, low, high = found.ratio_set([1, 0], [0, 1])
    assert_allclose([found.limits([1, -low])[0, 0], found.limits([1, -high])[0, 1]], 0, atol=1e-8)


@pytest.mark.parametrize("df", [3, 17.5, 400, np.inf])
def test_the_t_laws_excess_and_tail(df):
    law = stats.norm() if np.isinf(df) else stats.t(df)
    assert_allclose(expected_excess(0.7, df), integrate.quad(law.sf, 0.7, np.inf)[0], rtol=1e-7)
    assert_allclose(wald_tail(1, 4.0, df), 2 * law.sf(2))


def test_a_hopeless_third_arm_leaves_the_choice_between_two():
    each = np.random.default_rng(1).normal([0, 0, 1, 1.5, 900, 0], 0.1, (400, 6))
    wtp, within = np.array([1.0]), np.eye(6) / 4
    three, two = pooled(each, within, 9), pooled(each[:, :4], within[:4, :4], 9)
    assert_allclose(choice(three, wtp).probability[:, :2], choice(two, wtp).probability, atol=2e-3)
    assert_allclose(choice(three, wtp).evpi, choice(two, wtp).evpi, rtol=0.01)


def test_respreading_adds_the_change_and_keeps_sums_and_constants():
    rng = np.random.default_rng(2)
    joining = np.array([[1e4, 0, 1e4, 0], [0, 0.01, 0.01, 0]])
    draws = rng.gamma(2, size=(300, 2)) @ joining + 5
    change = joining.T @ np.array([[-0.5, 0.2], [0.2, 0.1]]) @ joining
    moved = _respread(draws, change)
    assert_allclose(np.cov(moved.T), np.cov(draws.T) + change, rtol=1e-6)
    assert_allclose(moved[:, 0] + moved[:, 1], moved[:, 2], atol=1e-6)
    assert_allclose(_respread(draws, 0 * change), draws - draws.mean(axis=0), atol=1e-6)
