"""L-BFGS, as a choice and as the second try."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxcost as jc
from jaxcost.inference import likelihoods
from tests.estimators import draw
from tests.inference.test_fits import by_hand, log_likelihood, simulated

FITS = {
    "cox": lambda s, **how: jc.cox(formula="age", **s.spells, **how),
    "weibull": lambda s, **how: jc.parametric_survival(formula="age", **s.spells, **how),
    "gamma": lambda s, **how: jc.cost_regression(s.costs, "age", 6, model="gamma", **how),
}


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize("name", FITS)
def test_both_solvers_give_one_answer(name):
    newton, lbfgs = (FITS[name](draw(1), solver=x) for x in ("newton", "lbfgs"))
    pd.testing.assert_frame_equal(lbfgs.tidy(), newton.tidy(), rtol=1e-6)
    assert lbfgs.settings["solver"] == "lbfgs"
    with pytest.raises(jc.DataError, match="solver must be one of"):
        FITS[name](draw(1), solver="bfgs")


def test_a_fit_of_ones_own_is_differentiated_at_the_solution():
    data = simulated()
    found = jc.inference.infer(jc.inference.Fit(log_likelihood, np.zeros(2), "lbfgs"), data, 300)
    np.testing.assert_allclose(found.covariance(), by_hand(**data)[1], rtol=1e-6)


def test_an_infinite_coefficient_is_still_refused():
    table = pd.DataFrame({"time": np.arange(1, 21), "dead": 1, "x": np.arange(20) < 10})
    with pytest.raises(jc.ConvergenceError):
        jc.cox(table, "x", time="time", event="dead", solver="lbfgs")


def test_the_second_try_rescues_a_gompertz_law_from_a_start_in_the_wrong_unit(monkeypatch):
    """The start suits years, and the simulated times are in months."""
    time = np.log1p(0.04 * np.random.default_rng(0).exponential(size=60) / 0.002) / 0.04
    table = pd.DataFrame({"time": np.minimum(time, 100), "dead": time < 100})
    family = jc.Family(lambda t, b, c: b * jnp.expm1(c * t) / c, {"b": 0.1, "c": 0.5})
    fit = jc.parametric_survival(table, time="time", event="dead", family=family)

    def loss(logs):
        (b, c), (t, dead) = np.exp(logs), table.to_numpy(float).T
        return np.sum(b * np.expm1(c * t) / c - dead * (np.log(b) + c * t))

    best = minimize(loss, np.log([0.002, 0.04]), method="Nelder-Mead", tol=1e-12)
    np.testing.assert_allclose(fit.tidy()["estimate"], np.exp(best.x), rtol=1e-5)
    monkeypatch.setattr(likelihoods, "_by_lbfgs", likelihoods.solve)
    with pytest.raises(jc.ConvergenceError):
        jc.parametric_survival(table, time="time", event="dead", family=family)


def test_optax_is_imported_only_when_it_is_used():
    code = "import sys, jaxcost as jc; jc.cox, jc.multistate; assert 'optax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
