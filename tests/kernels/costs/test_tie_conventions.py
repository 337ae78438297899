"""One convention for tied deaths and censorings holds throughout an estimate."""

import jax.numpy as jnp
import pytest

from jaxcost import kernels as k


def test_weighted_means_gives_zhao_tian_its_convention(x64):
    time, dead = jnp.array([1.0, 2, 2, 3, 5, 5]), jnp.array([0, 1, 0, 1, 1, 0], bool)
    records = k.Records(jnp.arange(6), 0 * time, time, jnp.array([5.0, 90, 10, 20, 70, 30]))
    sample, weights = k.cost_sample(time, dead, records, horizon=4.0), jnp.ones(6)
    curve = k.censoring(sample.follow, weights, deaths_first=False)
    parts = sample.outcomes[0], sample.follow, curve, weights
    found = k.weighted_means(sample, weights, (k.zhao_tian, k.bang_tsiatis), deaths_first=False)[0]
    assert found == pytest.approx(k.zhao_tian(*parts, deaths_first=False))
    assert found != pytest.approx(k.zhao_tian(*parts, deaths_first=True))
