"""Cost regressions from arrays, against the front door."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost import kernels, simulate
from jaxcost.compiling import program

pytestmark = pytest.mark.usefixtures("x64")
SIZE, HORIZON = 380, 8


def people(zeros=False):
    """Whole years, so deaths and censorings tie. Wards are of unequal sizes and within arms."""
    rng = np.random.default_rng(0)
    arm, age, site = np.arange(SIZE) % 2, rng.normal(60, 10, SIZE), rng.integers(0, 8, SIZE)
    time = np.minimum(rng.integers(1, 20, SIZE), 10)
    effects = rng.normal(0, 0.5, (2, 8))[:, site]
    log = 7 + 0.3 * arm + age / 50 + time / 20 + effects[0] + effects[1] * arm
    cost = np.exp(rng.normal(log, 0.4)) * (rng.random(SIZE) > 0.3 * zeros)
    columns = {"arm": arm, "age": age, "time": time, "dead": rng.random(SIZE) < 0.5, "cost": cost}
    ward = 2 * rng.integers(0, 40, SIZE) + arm
    return pd.DataFrame(columns | {"site": site, "ward": ward, "id": np.arange(SIZE), "day": 0})


def front_door(table, formula="arm + age", **options):
    roles = {"id": "id", "time": "time", "event": "dead", "cost": "cost", "group": "arm"}
    data = jc.CostData(table, **roles, start="day", stop="day", time_unit="years")
    return jc.cost_regression(data, formula, HORIZON, **options)


def from_arrays(function, table, covariates=("arm", "age"), **options):
    """With padding of weight zero, whose values are all NaN."""
    padded = table.astype(float).reindex(range(SIZE + 4))
    named = {name: options.pop(name) for name in ("cluster", "random_by") if name in options}
    codes = {name: padded[x].to_numpy() for name, x in (named | {"arm": "arm"}).items()}
    given = (padded[name].to_numpy() for name in (list(covariates), "cost", "time", "dead"))
    weights = padded["id"].notna().to_numpy()
    fit = program(lambda given, named: function(*given, HORIZON, **named, **options))
    return fit(tuple(given), codes | {"weights": weights})


def assert_same(found, *tables):
    table = pd.concat(tables)
    assert_allclose(found.estimate, table["estimate"], rtol=1e-6)
    assert_allclose(found.se, table["se"], rtol=1e-6)


@pytest.mark.parametrize("model", ["linear", "poisson", "two_part_log"])
def test_coefficients_equal_the_front_door(model):
    table = people(zeros=True)
    found = from_arrays(kernels.cost_regression, table, model=model)
    assert_same(found, front_door(table, model=model).tidy())


@pytest.mark.filterwarnings("ignore:.*clusters:jaxcost.DataWarning")
@pytest.mark.parametrize("cluster", ["ward", "site"])
def test_averages_equal_the_front_door_with_clusters_within_and_across_arms(cluster):
    table, options = people(), {"model": "gamma", "cluster": cluster}
    settings = np.pad([table[["age"]], 0 * table[["age"]] + 70], [(0, 0), (0, 4), (0, 0)])
    found = from_arrays(kernels.predicted_costs, table, ["age"], settings=settings, **options)
    fit = front_door(table, "age", **options)
    assert_same(found, fit.average().tidy(), fit.average({"age": 70}).tidy())


@pytest.mark.filterwarnings("ignore:.*clusters:jaxcost.DataWarning")
def test_random_effects_equal_the_front_door():
    table, options = people(), {"model": "log", "random_by": "site"}
    fit = front_door(table, random="arm", **options)
    found = from_arrays(kernels.cost_regression, table, random=[0], **options)
    assert_same(found, fit.tidy(), fit.variance_components())


def test_a_profiles_mean_equals_the_front_door():
    table, options = people(), {"model": "log", "retransform": "lognormal"}
    found = from_arrays(kernels.predicted_costs, table, profiles=[[1, 55]], **options)
    assert_same(found, front_door(table, **options).predict({"arm": 1, "age": 55}).tidy())


def test_weights_count_subjects_and_failures_are_nan():
    table = people()
    x, cost, time, dead = (table[name].to_numpy(float) for name in ("age", "cost", "time", "dead"))
    ones, first = np.ones(SIZE), np.arange(SIZE) == np.argmax(dead)
    copied = np.where(np.arange(SIZE) == SIZE - 1, np.argmax(dead), np.arange(SIZE))

    @program
    def fit(x, cost, time, dead, weights):
        given = x[:, None], cost, time, dead, HORIZON
        return kernels.cost_regression(*given, model="log", weights=weights)

    twice = fit(x, cost, time, dead, np.append(ones[1:], 0) + first)
    again = fit(x[copied], cost[copied], time[copied], dead[copied], ones)
    assert_allclose(np.vstack(twice), np.vstack(again))
    for given in [
        (0 * x + 0.1, cost, time, dead, ones),
        (x, cost * ~first, time, dead, ones),
        (x, np.where(first, np.nan, cost), time, dead, ones),
        (x, cost, time / 2, dead, ones),
        (x, cost, time, dead + 1, ones),
    ]:
        assert np.isnan(np.vstack(fit(*given))).all()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"x": np.ones(5)}, "x must be"),
        ({"cost": np.ones(4)}, "cost must hold one value"),
        ({"time": np.ones(5)}, "Give all of"),
        ({"model": "probit"}, "model must be"),
        ({"retransform": "lognormal"}, "needs a model of log cost"),
        ({"model": "gamma", "random_by": np.zeros(5)}, "random_by needs"),
        ({"random": [0]}, "needs the groups"),
        ({"random": [1], "random_by": np.zeros(5)}, "distinct columns"),
        ({"profiles": [1.0]}, "profiles must be"),
        ({"settings": np.ones((5, 1))}, "settings must be"),
    ],
)
def test_wrong_shapes_and_options_are_refused(changed, message):
    given = {"x": np.ones((5, 1)), "cost": np.ones(5)} | changed
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: kernels.predicted_costs(**given))


def test_gradients_in_a_design_match_finite_differences():
    def summary(at):
        coefficients = [9.0, at[0]]
        design = simulate.TotalsDesign(noise_sigma=at[1], group_sigma=at[2])
        key, options = jax.random.key(0), {"model": "gamma"}
        data = simulate.censored_totals(key, coefficients, 120, design, groups=10, **options)
        found = kernels.predicted_costs(*data[:5], arm=data.arm, **options)
        return jnp.log(found.estimate[0]) + 3 * jnp.log(found.se[0])

    points = np.array([0.3, 0.5, 0.6]) + 1e-5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    values, slopes = program(jax.vmap(jax.value_and_grad(summary)))(points)
    assert_allclose(slopes[0], (values[1:4] - values[4:]) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize("model", ["linear", "two_part_log"])
def test_the_generator_has_its_exact_means(model):
    coefficients = [9.0, 0.3, 1.0, -0.5][: 2 if model == "linear" else 4]
    design = simulate.TotalsDesign(group_sigma=0.3, longest_follow_up=1e12)
    draw = partial(simulate.censored_totals, subjects=40_000, model=model, groups=20_000)
    cost = np.reshape(jax.jit(draw)(jax.random.key(0), coefficients, design=design).cost, (-1, 2))
    truth = simulate.totals_truth(coefficients, [[0], [1]], design, model=model)
    assert (np.abs(cost.mean(axis=0) - truth) < 4 * cost.std(axis=0) / 20_000**0.5).all()
