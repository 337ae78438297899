"""A user's own fit, and the pairing of every fit with its first-order twin."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

import jaxcost as jc
from jaxcost.inference import Fit, infer
from jaxcost.inference.samples import linearise
from jaxcost.kernels.numerics.composing import Placed
from jaxcost.kernels.numerics.fits import first_order
from jaxcost.kernels.numerics.influence import influence
from tests.estimators import ESTIMATORS, draw


def log_likelihood(beta, data, weights):
    eta = data["x"] @ beta
    return weights @ (data["y"] * eta - jax.nn.softplus(eta))


def scores(beta, data, weights):
    return (weights * (data["y"] - jax.nn.sigmoid(data["x"] @ beta))) @ data["x"]


def simulated(size=300):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(size), rng.normal(60, 10, size)])
    return {"x": x, "y": 1.0 * (rng.random(size) < expit(x @ [-3, 0.06]))}


def by_hand(x, y):
    """Logistic regression and its sandwich, in NumPy."""
    beta = np.zeros(2)
    for _ in range(30):
        p = expit(x @ beta)
        bread = np.linalg.inv(x.T * (p * (1 - p)) @ x)
        beta = beta + bread @ x.T @ (y - p)
    return beta, bread @ (x.T * (y - p) ** 2 @ x) @ bread


@pytest.mark.parametrize("function", [log_likelihood, scores])
def test_a_likelihood_and_its_equations_give_the_sandwich(function):
    data = simulated()
    found = infer(Fit(function, np.zeros(2)), data, subjects=300)
    beta, covariance = by_hand(**data)
    np.testing.assert_allclose(found.estimate(), beta, rtol=1e-9)
    np.testing.assert_allclose(found.covariance(), covariance, rtol=1e-6)


def test_the_bootstrap_fits_again():
    data = simulated()
    counts = infer(lambda _, weights: weights, (), subjects=300).bootstrap(40).replicates()
    drawn = infer(Fit(log_likelihood, np.zeros(2)), data, subjects=300).bootstrap(40).replicates()
    rows = [np.repeat(np.arange(300), own.astype(int)) for own in counts]
    np.testing.assert_allclose(drawn, [by_hand(data["x"][at], data["y"][at])[0] for at in rows])


@pytest.mark.parametrize("scale", [1e-7, 1.0, 1e7])
def test_equations_are_solved_on_any_scale_and_may_read_an_earlier_fit(scale):
    def variance(y, weights):
        mean = Fit(lambda m, y, w: jnp.stack([w @ (y - m)]), 0.0)(y, weights)
        second = Fit(lambda v, y, w: {"v": w @ ((y - mean) ** 2 - v["v"])}, {"v": 0.0})
        return second(y, weights)["v"]

    y = scale * np.random.default_rng(1).gamma(2, 1, 200)
    found = infer(variance, y, subjects=200)
    np.testing.assert_allclose(found.estimate(), y.var(), rtol=1e-8)
    np.testing.assert_allclose(found.se(), ((y - y.mean()) ** 2).std() / np.sqrt(200), rtol=1e-6)


def test_a_fit_without_a_solution_is_an_error_and_not_a_number():
    data = simulated()
    data["y"] = 1.0 * (data["x"][:, 1] > 60)
    with pytest.raises(jc.ConvergenceError):
        infer(Fit(log_likelihood, np.zeros(2)), data, subjects=300)
    with pytest.raises(ValueError, match="2 equations for 3 parameters"):
        infer(Fit(lambda b, *rest: scores(b[:2], *rest), np.zeros(3)), data, subjects=300)


def test_a_fit_pickles():
    assert pickle.loads(pickle.dumps(Fit(scores, 0.0))).function is scores


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize("name", ["Cox", "gamma regression"])
def test_the_twin_does_not_iterate_and_has_the_exact_fits_influence(name):
    sample = ESTIMATORS[name][0](draw(1))._estimates.samples[0]
    estimate, prepared, plan = sample
    with jax.enable_x64():
        own, counts = jax.device_put(((prepared, plan.unit), 1.0 * (plan.size > 0)))
        exact = jax.jit(influence, static_argnums=0)(Placed(estimate), own, counts, plan.stratum)
        iterating = str(jax.make_jaxpr(Placed(estimate))(own, counts))
        with first_order():
            twin = str(jax.make_jaxpr(Placed(estimate))(own, counts))
    assert "while[" in iterating
    assert "while[" not in twin
    values, found = linearise(sample)
    np.testing.assert_allclose(values, exact[0], rtol=1e-7)
    np.testing.assert_allclose(found, exact[1][plan.size > 0], atol=1e-6 * np.abs(found).max())


@pytest.mark.parametrize("function", [log_likelihood, scores])
def test_a_standard_error_has_the_gradient_of_finite_differences(function):
    data = simulated()

    @jax.jit
    def errors(bend):
        bent = data | {"x": data["x"] + bend * jnp.sin(data["x"])}
        fit = Fit(function, np.zeros(2))
        return jnp.diag(jc.inference.influence_covariance(fit, bent, jnp.ones(300))[1]) ** 0.5

    with jax.enable_x64():
        expected = (errors(0.50001) - errors(0.49999)) / 2e-5
        np.testing.assert_allclose(jax.jacrev(errors)(0.5), expected, rtol=1e-6)


def test_an_estimate_and_its_error_have_gradients_when_the_fit_is_inside_a_loop(x64):
    rows = jnp.array([[1.0, 2.0, 6.0, 3.0], [4.0, 1.0, 1.0, 9.0]])
    log_mean = jc.inference.Fit(lambda log, x, w: w @ (x * log - jnp.exp(log)), start=0.0)

    def squared_means(rows, weights):
        return jax.lax.map(lambda x: jnp.exp(2 * log_mean(x, weights)), rows)

    def found(scale):
        values, covariance = jc.inference.influence_covariance(
            squared_means, scale * rows, jnp.ones(4)
        )
        return jnp.stack([values, jnp.diag(covariance)])

    squares = rows.mean(axis=1) ** 2
    exact = [2 * squares, 4 * squares * rows.var(axis=1)]
    np.testing.assert_allclose(jax.jit(jax.jacrev(found))(1.0), exact, rtol=1e-8)
