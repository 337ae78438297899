"""Uncertain numbers: their laws against SciPy's, their arithmetic, and what they refuse."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxcost as jc
from jaxcost.inference.covariances import triangular_root

U = jc.Uncertain
SIGMA = np.sqrt(np.log(1.04))
LAWS = {
    "normal": (U(5, se=2), stats.norm(5, 2)),
    "gamma": (U(200, se=50, law="gamma"), stats.gamma(16, scale=12.5)),
    "beta": (U(0.8, se=0.04, law="beta"), stats.beta(79.2, 19.8)),
    "lognormal": (U(10, se=2, law="lognormal"), stats.lognorm(SIGMA, scale=10 / np.sqrt(1.04))),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_law_has_the_mean_and_error_that_were_given(law):
    own, exact = LAWS[law]
    np.testing.assert_allclose([own.value, own.se], [exact.mean(), exact.std()])
    np.testing.assert_allclose(own.quantiles([0.01, 0.6]), exact.ppf([0.01, 0.6]))
    assert stats.kstest(own.draw(20_000), exact.cdf).statistic < 2 / np.sqrt(20_000)


def test_a_reported_hazard_ratio_is_the_median_between_its_limits():
    ratio = U(0.5, interval=(0.25, 1.0), law="lognormal")
    np.testing.assert_allclose(ratio.quantiles([0.025, 0.5, 0.975]), [0.25, 0.5, 1.0])
    np.testing.assert_allclose(ratio.mean, 0.5 * np.exp((np.log(2) / 1.959964) ** 2 / 2))
    with pytest.warns(jc.DataWarning, match="far from the middle"):
        U(0.5, interval=(0.25, 1.0))


def test_a_draw_depends_on_the_name_the_seed_and_its_place_alone():
    own, other = (U(0.8, se=0.04, law="beta", name=name) for name in "ab")
    np.testing.assert_array_equal(own.draw(10, 3), own.draw(500, 3)[:10])
    assert abs(np.corrcoef(own.draw(4000), other.draw(4000))[0, 1]) < 0.06
    assert not np.isin(own.draw(10, 3), own.draw(10, 4)).any()


def test_arithmetic_keeps_the_inputs():
    a, b = U(2, se=1, name="a"), U(8, se=1, name="b")
    found = np.exp(np.log(b) / 3) * (1 - a) ** 2 + np.float64(3) * a - 4 / -b
    assert found.value == pytest.approx(2 + 6 + 0.5)
    assert {x.name for x in pickle.loads(pickle.dumps(found)).inputs()} == {"a", "b"}
    with pytest.raises(jc.DataError, match="not a finite number"):
        np.log(a - b)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "as se= or interval="),
        ({"se": -1}, "must not be negative"),
        ({"se": 0.6, "law": "beta"}, "No beta law"),
        ({"se": 1, "law": "gama"}, "Did you mean 'gamma'"),
        ({"value": -2, "se": 1, "law": "gamma"}, r"write -Uncertain\(2"),
        ({"value": 1, "se": 0.1, "law": "beta"}, "between 0 and 1"),
        ({"se": 1, "interval": (0, 1)}, "not both"),
        ({"limits": (0.6, 0.9)}, "upward past 0.5"),
        ({"limits": (0.1, 2), "law": "beta"}, "where its law does"),
        ({"interval": (0, 1), "law": "lognormal"}, "above 0"),
        ({"se": 1, "name": 3}, "some text"),
        ({"value": np.nan, "se": 1}, "finite number"),
    ],
)
def test_impossible_inputs_are_refused(options, message):
    with pytest.raises(jc.DataError, match=message):
        U(**{"value": 0.5} | options)


def test_a_triangular_root_leaves_out_what_is_determined():
    root = np.random.default_rng(0).normal(size=(3, 6)) * [1, 1e6, 0, 1e-6, 1, 1]
    found = triangular_root(root.T @ root)
    assert found.shape == (3, 6)
    np.testing.assert_allclose(found.T @ found, root.T @ root, rtol=1e-9)
