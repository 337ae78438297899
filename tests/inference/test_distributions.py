import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from jaxcost.inference import distributions
from jaxcost.inference.bootstrap_ratios import root


@pytest.mark.parametrize("size", [2001, 200_001])
def test_the_normal_law_is_scipys_far_into_the_tails(size):
    z = np.linspace(-37, 8, size).reshape(3, -1)
    assert_allclose(distributions.normal_cdf(z), special.ndtr(z), 1e-12)
    p = special.ndtr(z)
    assert_allclose(distributions.normal_quantile(p), special.ndtri(p), 1e-14)


def test_the_ends_of_the_normal_law():
    assert_array_equal(distributions.normal_cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    found = distributions.normal_quantile([0, 0.5, 1, 2, np.nan])
    assert_array_equal(found, [-np.inf, 0, np.inf, np.nan, np.nan])


@pytest.mark.parametrize("df", [1, 2, 3, 10, 51, 2000])
def test_the_chi_squared_tail_is_scipys(df):
    x = np.array([0, 1e-12, 0.3, 4, 60, 1200, df, np.inf])
    found = [distributions.chi_squared_tail(df, one) for one in x]
    assert_allclose(found, special.chdtrc(df, x), 1e-10)
    assert np.isnan(distributions.chi_squared_tail(df, np.nan))


def test_a_root_is_found_from_either_side_and_at_a_jump():
    assert root(lambda x: x**3 - 2, 0, 5) == pytest.approx(2 ** (1 / 3), abs=1e-11)
    assert root(np.cos, 3, 0) == pytest.approx(np.pi / 2, abs=1e-11)
    assert root(lambda x: 1e6 if x > 0.3 else -1, 0, 1) == pytest.approx(0.3, abs=1e-11)
