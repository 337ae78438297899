"""Sorts, searches, logarithms, running sums and random numbers, against plain forms."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcost.compiling import own_settings, program
from jaxcost.kernels.numerics.arithmetic import (
    remaining_sum,
    running_product,
    running_sum,
    vector_log,
)
from jaxcost.kernels.numerics.searches import count_passed
from jaxcost.kernels.numerics.sorting import ascending_order
from jaxcost.simulate.uniforms import uniform


@pytest.fixture(autouse=True)
def _doubles():
    with own_settings():
        yield


def test_the_order_is_numpys_with_ties_near_ties_and_odd_values():
    rng = np.random.default_rng(0)
    odd = [0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan, 1e-300, -1e-300, 0.3, 0.1 + 0.2]
    near = 1 + rng.integers(-40, 40, 64) * 2.0**-52
    rows = np.array([rng.normal(size=64), rng.choice(odd, 64), near, -near])
    expected = np.argsort(rows, kind="stable")
    np.testing.assert_array_equal(jax.jit(jax.vmap(ascending_order))(rows), expected)
    np.testing.assert_array_equal(ascending_order(rows[0].astype(np.float32)), expected[0])


def test_the_logarithm_is_right_to_rounding():
    values = np.append(np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 999))
    values = np.append(values, [0, -1, np.inf, np.nan])
    with np.errstate(all="ignore"):
        expected = np.log(values)
    np.testing.assert_allclose(jax.jit(vector_log)(values), expected, rtol=1e-15, equal_nan=True)


@pytest.mark.parametrize("total", [running_sum, remaining_sum])
def test_running_sums_have_the_derivatives_of_their_matrix(total):
    rng = np.random.default_rng(0)
    values, links = rng.normal(size=(7, 2)), rng.random((3, 7)) < 0.7
    flip = slice(None, None, 1 if total is running_sum else -1)
    runs = np.cumsum(~links[:, flip], axis=1)
    matrices = np.tril(runs[:, :, None] == runs[:, None, :])[:, flip, flip].astype(float)

    def ours(values):
        return jnp.sin(jax.vmap(total, (None, 0))(values**2, links)).sum()

    def plain(values):
        return jnp.sin(matrices @ values**2).sum()

    for taken in (lambda f: f, jax.grad, lambda f: jax.jacrev(jax.grad(f))):
        np.testing.assert_allclose(jax.jit(taken(ours))(values), taken(plain)(values), atol=1e-12)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_search_of_many_limits_is_numpys(side):
    rng = np.random.default_rng(0)
    drawn = rng.exponential(size=(5, 300))
    drawn[1], drawn[2], drawn[3, :9], drawn[4] = drawn[1].round(1).clip(0, 2), 1, np.inf, -drawn[4]
    times = np.sort(drawn)
    odd = np.tile([-np.inf, np.inf, 0], (5, 1))
    limits = np.hstack([times, times + 1e-15, times - 1e-15, rng.normal(0, 3, (5, 300)), odd])
    found = jax.jit(jax.vmap(partial(count_passed, strictly=side == "left", most=299)))
    expected = [np.searchsorted(*pair, side) for pair in zip(times, limits, strict=True)]
    np.testing.assert_array_equal(found(times, limits), np.minimum(expected, 299))


def test_uniform_numbers_are_jaxs_own():
    for key in (jax.random.key(2**40 + 7), jax.random.PRNGKey(3), jax.random.key(1, impl="rbg")):
        found = jax.jit(uniform, static_argnums=1)(key, (7, 33))
        np.testing.assert_array_equal(found, jax.random.uniform(key, (7, 33)))


@pytest.mark.parametrize("length", [0, 1, 9])
def test_loops_compile_for_arrays_large_enough_to_be_shared_among_threads(length):
    values = np.random.default_rng(0).random((50_000, length, 3))

    def totals(values, key):
        sums, products = (jax.vmap(total)(values) for total in (running_sum, running_product))
        return sums.T, products.T, uniform(key, (200_000,))

    key = jax.random.PRNGKey(0)
    expected = values.cumsum(1).T, values.cumprod(1).T, jax.random.uniform(key, (200_000,))
    for run in (jax.jit(totals), program(totals, optimise=True)):
        for pair in zip(run(values, key), expected, strict=True):
            np.testing.assert_allclose(*pair, rtol=1e-14)
