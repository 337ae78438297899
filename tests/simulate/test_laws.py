"""Laws and known models as pytrees, and paths simulated from traced parameters."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcost as jc
from tests.samples import estimates

LAWS = [
    jc.Exponential(0.1),
    jc.Weibull(0.1, 1.5, dependence=0.02),
    jc.LogNormal(5, 0.7),
    jc.LogLogistic(5, 3),
    jc.Discrete([3, 0], [0.7, 0.3]),
]
CHAIN = dict(zip(zip("abcde", "bcdef", strict=True), LAWS, strict=True))


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_plain_law_survives_flattening_and_pickling(law):
    for again in (jax.tree.map(lambda x: x, law), pickle.loads(pickle.dumps(law))):
        assert (again, hash(again), repr(again)) == (law, hash(law), repr(law))
    zeros = jax.tree.map(lambda x: 0.0, law)
    assert jax.tree.structure(zeros) == jax.tree.structure(law)


def test_a_dependence_left_out_has_no_derivative_that_could_pass_for_zero():
    slopes = jax.grad(lambda law: law.time_at(jnp.ones(())))(jc.Exponential(0.5))
    assert (slopes.rate, slopes.dependence) == (-4, None)


@pytest.mark.parametrize(
    ("laws", "clock"), [(CHAIN, "reset"), ({("a", "b"): LAWS[0], ("b", "c"): LAWS[2]}, "forward")]
)
def test_traced_parameters_give_the_same_draws(x64, laws, clock):
    model, key = jc.StateModel(laws, {"a": 0.7, "b": 0.3}, clock=clock), jax.random.key(3)
    censoring = jc.Weibull(0.03, 2)
    plain = jax.jit(lambda: model.simulate(key, 40, censoring=censoring))()
    traced = jax.jit(lambda x, y: x.simulate(key, 40, censoring=y))(model, censoring)
    assert_array_equal(traced.to, plain.to)
    assert_allclose(traced.stop, plain.stop, rtol=1e-12)


def test_a_rate_can_be_drawn_from_the_key():
    def replicate(key):
        first, second = jax.random.split(key)
        rate = jax.random.uniform(first, minval=1, maxval=3)
        model = jc.StateModel({("a", "b"): jc.Exponential(rate)}, "a")
        paths = model.simulate(second, 100, censoring=jc.Exponential(rate / 2))
        fitted = model.estimate_qal_survival(paths, [0.5], {"a": 1})[0]
        return jnp.array([1.5 * rate * paths.stop.mean(), fitted / jnp.exp(-rate / 2)])

    assert_allclose(jc.monte_carlo(replicate, 400).mean(axis=0), 1, atol=0.02)


def test_a_bad_traced_parameter_gives_nan_times():
    def longest(shape, end):
        model = jc.StateModel({("a", "b"): jc.Weibull(1, shape)}, "a")
        return model.simulate(jax.random.key(0), 5, censoring=end).stop.max()

    found = jax.jit(jax.vmap(longest))(jnp.array([2.0, -2, 2]), jnp.array([9.0, 9, -9]))
    assert np.isnan(found).tolist() == [False, True, True]


def test_a_model_that_jax_built_is_checked_when_it_is_used():
    model = jc.StateModel({("a", "b"): jc.Exponential(0.1)}, "a")
    doubled = jax.tree.map(lambda x: jnp.asarray(2.5 * x), pickle.loads(pickle.dumps(model)))
    assert estimates(doubled.mean_qal({"a": 1})) == pytest.approx(4)
    negative = jax.tree.map(lambda x: -x, model)
    assert "rate=-0.1" in repr(negative)
    with pytest.raises(jc.DataError, match="rate must be above zero"):
        negative.mean_qal({"a": 1})
    with pytest.raises(jc.DataError, match=r"one number, but has the shape \(2,\)"):
        jax.jit(jc.Exponential)(jnp.ones(2))
