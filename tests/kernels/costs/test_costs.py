from functools import partial
from inspect import signature

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcost as jc
from jaxcost import kernels
from jaxcost.arguments import Options
from jaxcost.data.costs.arrays import prepare_arm
from jaxcost.data.costs.settings import METHODS, cost_settings
from jaxcost.inference import influence_covariance
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.numerics import arithmetic
from tests.oracles.costs import Cohort
from tests.samples import cost_data, tied_table


def arrays(table, dtype=float):
    subjects = table.groupby("id")[["time", "dead"]].first()
    columns = (jnp.asarray(table[name], dtype) for name in ("start", "stop", "cost"))
    records = kernels.Records(jnp.asarray(table["id"]), *columns)
    return jnp.asarray(subjects["time"], dtype), jnp.asarray(subjects["dead"] == 1), records


@pytest.mark.parametrize("method", METHODS)
def test_integer_weights_are_repeated_subjects_and_zero_weights_are_absent_ones(x64, method):
    table = tied_table(subjects=40)
    counts = np.random.default_rng(1).integers(0, 3, 40)
    copies = [
        table[counts[table["id"]] > k].assign(id=lambda t, k=k: t["id"] + 100 * k) for k in (0, 1)
    ]
    estimate = partial(
        kernels.weighted_means, estimators=(METHODS[method].estimator, kernels.bang_tsiatis)
    )
    fit = jax.jit(partial(influence_covariance, estimate))

    def run(table, weights):
        data = cost_data(table)
        call = signature(jc.mean_cost).bind(data, 8, method=method, discount=0.03)
        call.apply_defaults()
        settings = cost_settings(data._costs, Options.of(jc.mean_cost, call.arguments))
        sample = prepare_arm(data._costs.arms[0], settings)
        return fit(sample, np.pad(weights, (0, len(sample.follow.cell) - len(weights))) * 1.0)

    repeated = run(pd.concat(copies), np.ones(counts.sum()))
    for found, expected in zip(run(table, counts), repeated, strict=True):
        assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_zhao_tian_is_cook_lawless_with_its_variance_under_any_weights(x64, seed):
    sample = kernels.cost_sample(*arrays(tied_table()), 8.0, 0.03)
    weights = jnp.asarray(np.random.default_rng(seed).exponential(size=60))
    zt, cook = (
        influence_covariance(
            partial(kernels.weighted_means, estimators=(e, kernels.bang_tsiatis)), sample, weights
        )
        for e in (kernels.zhao_tian, kernels.cook_lawless)
    )
    assert_allclose(zt[0], cook[0], rtol=1e-12)
    assert_allclose(zt[1], cook[1], rtol=1e-10)


@jax.jit
def traced_means(time, event, records, rate):
    sample = kernels.cost_sample(time, event, records, 8.0, rate, rate)
    return jnp.stack(kernels.weighted_means(sample, jnp.ones_like(time)))


def test_preparation_runs_under_jit_vmap_and_grad(x64):
    table = tied_table()
    means = partial(traced_means, *arrays(table))
    expected = [[c.zt(), c.survival_area()] for c in (Cohort(table, 8, r) for r in (0, 0.05))]
    assert_allclose(jax.vmap(means)(jnp.array([0, 0.05])), expected, rtol=1e-12)
    for rate in (0.0, 0.05):
        slope = (means(rate + 1e-6) - means(rate - 1e-6)) / 2e-6
        assert_allclose(jax.jacrev(means)(rate), slope, rtol=1e-6)


def test_kernels_follow_their_inputs_dtype(x64):
    table = tied_table()
    with jax.numpy_rank_promotion("raise"):
        found = traced_means(*arrays(table, np.float32), np.float32(0.03))
    assert found.dtype == np.float32
    assert_allclose(found[0], Cohort(table, 8, 0.03).zt(), rtol=1e-5)


def test_a_sample_that_does_not_reach_the_horizon_gives_nan(x64):
    time, event, records = arrays(tied_table())
    sample = kernels.cost_sample(time, event, records, 8.0)
    assert np.isnan(kernels.weighted_means(sample, 1.0 * (time < 6))).all()


def test_discounting_is_the_exact_integral():
    records = kernels.Records(
        np.zeros(2, int), np.array([1.0, 3]), np.array([6.0, 3]), np.array([50.0, 7])
    )
    expected = quad(lambda t: 10 * np.exp(-0.2 * t), 1, 4)[0] + 7 * np.exp(-0.6)
    assert_allclose(accrual.accrued(records, np.array([4.0]), 0.2), expected, rtol=1e-13)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_running_totals_on_either_path(x64, monkeypatch, backend):
    monkeypatch.setattr(arithmetic.jax, "default_backend", lambda: backend)
    x = np.random.default_rng(0).random((9, 2))
    assert_allclose(arithmetic.running_sum(jnp.asarray(x)), x.cumsum(0))
    assert_allclose(arithmetic.running_product(jnp.asarray(x)), x.cumprod(0))
    assert_allclose(arithmetic.remaining_sum(jnp.asarray(x)), x[::-1].cumsum(0)[::-1])
