import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcost as jc
from jaxcost.inference import infer, influence_covariance
from jaxcost.inference.execution.plans import plan_chunks
from jaxcost.inference.execution.workloads import Workload

X = np.random.default_rng(0).lognormal(0, 1, 50)


def mean(x, weights):
    return weights @ x / weights.sum()


def the_weights(_, weights):
    return weights


def test_influence_errors_of_a_regression_are_the_sandwich():
    rng = np.random.default_rng(1)
    design, cluster = np.column_stack([np.ones(50), rng.normal(size=50)]), np.arange(50) // 5

    def least_squares(data, weights):
        x, y = data
        return {"beta": jnp.linalg.solve(x.T * weights @ x, x.T * weights @ y)}

    beta = np.linalg.lstsq(design, X)[0]
    scores = design * (X - design @ beta)[:, None] @ np.linalg.inv(design.T @ design)
    assert_allclose(infer(least_squares, (design, X), 50).covariance(), scores.T @ scores)
    summed = scores.reshape(10, 5, 2).sum(axis=1)
    clustered = infer(least_squares, (design, X), 50, cluster=cluster)
    assert_allclose(clustered.estimate(), beta)
    assert_allclose(clustered.covariance(), summed.T @ summed)
    _, pure = influence_covariance(least_squares, (design, X), jnp.ones(50), cluster=cluster)
    assert_allclose(pure, summed.T @ summed, rtol=1e-4)


def test_an_estimator_that_does_not_normalise_its_weights_still_gets_the_right_error():
    total = infer(lambda x, w: w @ x, X, 50, arm=np.arange(50) < 20)
    assert_allclose(total.se() ** 2, 20 * X[:20].var() + 30 * X[20:].var())


def test_weights_are_multinomial_within_arms():
    arm = np.arange(50) % 5 == 0
    weights = infer(the_weights, None, 50, arm=arm).bootstrap(20_000).replicates()
    assert (weights[:, arm].sum(axis=1) == 10).all()
    assert (weights[:, ~arm].sum(axis=1) == 40).all()
    assert stats.chisquare(weights[:, ~arm].sum(axis=0)).pvalue > 0.001
    expected = np.eye(50) - (arm[:, None] == arm) / np.where(arm, 10, 40)
    assert_allclose(np.cov(weights.T), expected, atol=0.05)


def test_clusters_are_drawn_whole_and_within_arms_when_nested():
    cluster = np.arange(50) // 5
    fit = infer(the_weights, None, 50, arm=cluster < 3, cluster=cluster)
    weights = fit.bootstrap(100).replicates().reshape(100, 10, 5)
    assert (weights == weights[:, :, :1]).all()
    assert (weights[:, :3, 0].sum(axis=1) == 3).all()


def test_a_replicate_depends_on_the_seed_and_its_index_alone():
    fit = infer(mean, X, 50)
    expected = fit.bootstrap(300, seed=4).replicates()
    assert_allclose(
        fit.bootstrap(100, seed=4, chunk_size=7).replicates(), expected[:100], rtol=1e-14
    )
    assert_allclose(
        fit.bootstrap(100, seed=4, memory=20_000).replicates(), expected[:100], rtol=1e-14
    )
    assert not np.isin(fit.bootstrap(300, seed=5).replicates(), expected).any()


def test_bootstrap_intervals_are_the_textbook_ones():
    fit = infer(mean, X, 50, level=0.9).bootstrap(999, interval="studentized")
    weights = infer(the_weights, None, 50).bootstrap(999).replicates()
    samples = [np.repeat(X, row.astype(int)) for row in weights]
    draws = np.array([sample.mean() for sample in samples])
    assert_allclose(fit.se(), draws.std(ddof=1))
    assert_allclose(fit.with_interval("percentile").limits()[0], np.sort(draws)[[49, 949]])

    pivots = np.sort((draws - X.mean()) / [sample.std() for sample in samples])
    assert_allclose(fit.limits()[0], X.mean() - X.std() * pivots[[949, 49]])

    bias, acceleration = stats.norm.ppf(np.mean(draws < X.mean())), stats.skew(X) / (6 * 50**0.5)
    z = bias + stats.norm.ppf([0.05, 0.95])
    ranks = 1000 * stats.norm.cdf(bias + z / (1 - acceleration * z))
    expected = np.interp(ranks, np.arange(1, 1000), np.sort(draws))
    assert_allclose(fit.with_interval("bca").limits()[0], expected)
    assert_array_equal(fit.with_interval("normal").se(), infer(mean, X, 50).se())


def test_bca_agrees_with_scipy():
    expected = stats.bootstrap([X], np.mean, n_resamples=100_000, rng=0).confidence_interval
    assert_allclose(
        infer(mean, X, 50).bootstrap(100_000, interval="bca").limits()[0], expected, rtol=0.01
    )


def test_failed_replicates_are_counted_and_reported():
    def needs(count):
        return lambda x, w: jnp.where(w[:count].min() > 0, mean(x, w), jnp.nan)

    with pytest.warns(jc.DataWarning, match=r"\d+ of 1,000 bootstrap replicates gave no estimate"):
        fit = infer(needs(1), X, 50).bootstrap(1000)
    weights = infer(the_weights, None, 50).bootstrap(1000).replicates()
    assert fit.resampled.failed == (weights[:, 0] == 0).sum()
    with pytest.raises(jc.ConvergenceError, match="too many"):
        infer(needs(5), X, 50).bootstrap(1000)


def test_misuse_is_named():
    fit = infer(mean, X, 50)
    with pytest.warns(jc.DataWarning, match="cannot reach the tails"):
        few = fit.bootstrap(20)
    for call, message in [
        (lambda: few.with_interval("studentized"), "needs new replicates"),
        (fit.replicates, "call bootstrap"),
        (lambda: fit.bootstrap(1), "at least 2"),
        (lambda: fit.bootstrap(100, seed=-1), "seed"),
        (lambda: fit.bootstrap(100, interval="bc"), "Did you mean 'bca'"),
        (lambda: infer(mean, X, 50, cluster=np.ones(50)), "two clusters"),
        (lambda: infer(mean, X, 50, arm=np.ones(3)), "one label for each"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()


@pytest.mark.parametrize("memory", [1e3, 1e6, 1e7, 1e9])
def test_chunks_fit_the_memory_budget(memory):
    plan = plan_chunks(10_000, Workload(100_000), memory, None)
    assert plan.chunk * plan.threads * 100_000 <= max(memory, 100_000)


def test_an_estimator_without_a_derivative_is_flagged_and_can_be_bootstrapped():
    def median(x, weights):
        return x[jnp.searchsorted(jnp.cumsum(weights), weights.sum() / 2)]

    with pytest.warns(jc.DataWarning, match="standard error of 0"):
        fit = infer(median, pd.Series(np.sort(X)), 50)
    assert np.diff(fit.bootstrap(200).limits()) > 0
    with pytest.raises(jc.DataError, match="no derivative"):
        fit.bootstrap(200, interval="studentized")
