"""Survival estimators of plain arrays equal the front door, under every transformation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcost as jc
from jaxcost import kernels
from jaxcost.kernels.survival.estimators import parametric_of_rows
from jaxcost.kernels.survival.forms import named_form
from jaxcost.kernels.survival.traced_rows import read_rows

pytestmark = [
    pytest.mark.usefixtures("x64"),
    pytest.mark.filterwarnings("ignore:Event times come in steps"),
]
SIZE = 240
ROLES = {"time": "time", "event": "event", "entry": "entry", "weights": "w", "cluster": "ward"}
quick = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def table(seed=0):
    """Tenths that differ by rounding, with entries tied to events."""
    rng = np.random.default_rng(seed)
    age, trt = rng.normal(60, 10, SIZE), rng.integers(2, size=SIZE)
    entry = 0.1 * rng.integers(1, 6, SIZE) * (rng.random(SIZE) < 0.5)
    life = rng.weibull(1.4, SIZE) * np.exp(0.4 * trt - 0.02 * (age - 60))
    return pd.DataFrame(
        {
            "age": age,
            "trt": trt,
            "entry": entry,
            "time": entry + np.ceil(10 * life) / 10,
            "event": rng.random(SIZE) < 0.75,
            "site": rng.integers(3, size=SIZE),
            "ward": np.arange(SIZE) // 3,
            "w": rng.uniform(0.5, 2, SIZE),
        }
    )


def arrays(rows):
    found = {name: rows[column].to_numpy() for name, column in ROLES.items()}
    return found | {"x": rows[["age", "trt"]].to_numpy()}


def with_absent(rows):
    """The first rows have weight zero, and hold nonsense."""
    rows = rows.copy()
    rows.loc[:5, "w"] = 0
    rows.loc[:2, "age"] = [np.nan, 1e12, -np.inf]
    rows.loc[1:4, "time"] = [np.nan, np.inf, -1, 1e200]
    rows.loc[5, ["ward", "site"]] = -1
    return rows


def assert_same(found, result):
    np.testing.assert_allclose(found.estimate, result.tidy()["estimate"], rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(found.covariance, result.vcov(), rtol=1e-6, atol=1e-12)


def test_cox_under_vmap_equals_the_front_door_and_fails_where_the_data_are_bad():
    rows = table()

    def changed(column, value):
        return rows.assign(**{column: rows[column].mask(rows.index == 7, value)})

    faults = [("time", np.nan), ("time", -1), ("entry", 99), ("w", -1), ("age", np.nan)]
    faults += [("ward", SIZE), ("ward", -1)]
    bad = [changed(*fault) for fault in faults] + [rows.assign(event=rows["event"] + 1)]
    bad += [rows.assign(**change) for change in ({"event": 0}, {"age": 0.1}, {"ward": 3})]
    bad += [rows.assign(trt=rows["event"] * 1), rows.assign(entry=rows["time"])]
    good = [rows, table(1)]
    tables = [arrays(x) | {"strata": x["site"].to_numpy()} for x in [*map(with_absent, good), *bad]]
    stacked = jax.tree.map(lambda *x: np.stack(x), *tables)
    found = quick(jax.vmap(kernels.cox))(**stacked)
    for at in (0, 1):
        own = kernels.Estimated(found.estimate[at], found.covariance[at])
        assert_same(own, jc.cox(good[at][6:], "age + trt", strata="site", **ROLES))
    assert np.isnan(found.estimate[2:]).all()
    assert np.isnan(found.covariance[2:]).all()


@pytest.mark.parametrize(("family", "covariates"), [("lognormal", "aft"), ("exponential", "ph")])
def test_parametric_survival_equals_the_front_door(family, covariates):
    rows, form = with_absent(table()), {"family": family, "covariates": covariates}
    fit = quick(partial(kernels.parametric_survival, **form))
    assert_same(fit(**arrays(rows)), jc.parametric_survival(rows[6:], "age + trt", **form, **ROLES))
    assert np.isnan(fit(**arrays(rows.assign(time=rows["time"] - 0.1))).estimate).all()


def test_of_several_starts_one_that_converges_is_used():
    """As for the generalised gamma, which is slow to compile."""
    form = named_form("weibull", "ph")._replace(starts=((-1.0,), (1.0,)))
    found = quick(lambda x: parametric_of_rows(read_rows(strata=None, **x), form))(arrays(table()))
    assert_same(found, jc.parametric_survival(table(), "age + trt", covariates="ph", **ROLES))


@pytest.mark.parametrize(
    ("kernel", "front"),
    [(kernels.survival_curve, jc.kaplan_meier), (kernels.cumulative_hazard, jc.nelson_aalen)],
)
def test_curves_equal_the_front_door_and_end_with_follow_up(kernel, front):
    rows, times = with_absent(table()), [0.05, 0.3, 0.75, 1.5]
    rows.loc[rows["time"] > 2, "event"] = False
    given = {name: values for name, values in arrays(rows).items() if name != "x"}
    values, covariance = quick(kernel)(times=np.array([*times, 99]), **given)
    assert_same(kernels.Estimated(values[:4], covariance[:4, :4]), front(rows[6:], times, **ROLES))
    assert np.isnan([values[4], covariance[4, 4]]).all()


@pytest.mark.parametrize("kernel", [kernels.cox, kernels.parametric_survival])
def test_gradients_of_estimates_and_errors(kernel):
    given = arrays(table())
    tilt = np.random.default_rng(1).normal(size=SIZE)

    def read(at):
        moved = {
            "x": given["x"] + at[0] * tilt[:, None],
            "weights": given["weights"] * jnp.exp(at[1] * tilt),
            "time": given["time"] ** (1 + at[2]),
            "entry": given["entry"] ** (1 + at[2]),
        }
        found = kernel(**given | moved)
        return found.estimate[1] * at[3] + found.se[1] * (1 - at[3])

    both = quick(jax.value_and_grad(read))
    for point in np.array([[0, 0, 0, 0.0], [0, 0, 0, 1]]):
        steps = [(both(point + h)[0] - both(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(4)]
        np.testing.assert_allclose(both(point)[1], steps, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "change", "message"),
    [
        (kernels.cox, {"x": np.ones((2, SIZE))}, r"x must have the shape \[240, any\]"),
        (kernels.cox, {"x": None}, "at least one column"),
        (kernels.cox, {"event": True}, "event must have the shape"),
        (kernels.cox, {"cluster": np.ones(SIZE)}, "integer codes"),
        (kernels.cox, {"ties": "exact"}, "'efron' or 'breslow'"),
        (kernels.parametric_survival, {"family": "lognormal", "covariates": "ph"}, "one of"),
        (kernels.parametric_survival, {"covariates": "odds"}, "'aft' or 'ph'"),
    ],
)
def test_wrong_shapes_and_options_are_refused(kernel, change, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: kernel(**arrays(table()) | change))


def test_simulated_lifetimes_follow_their_law_from_entry():
    design = {"latest_entry": 2, "stratum_effects": [0, 0.5], "cluster_size": 2, "frailty": 1}
    draw = partial(jc.simulate.lifetimes, subjects=8000, **design)
    rows = jax.device_get(quick(draw)(jax.random.key(0), np.array([0.5, 0.4, -0.2, -0.3])))
    scale = np.exp(0.5 + rows.x @ [0.4, -0.2] + 0.5 * rows.stratum)
    law = stats.weibull_min(np.exp(0.3), scale=scale)
    scores = stats.norm.ppf(law.sf(rows.time) / law.sf(rows.entry)).reshape(-1, 2)
    assert stats.kstest(scores[:, 0], "norm").pvalue > 0.001
    assert np.corrcoef(scores.T)[0, 1] == pytest.approx(0.5, abs=0.04)


def test_simulated_lifetimes_have_gradients_and_can_be_rounded():
    def mean_time(at, rounding):
        design = {"follow_up": at[3], "latest_entry": at[4], "frailty": at[5], "rounding": rounding}
        rows = jc.simulate.lifetimes(jax.random.key(0), at[:3], 50, covariates="ph", **design)
        return rows.time.mean(), rows

    both, point = (
        quick(jax.value_and_grad(mean_time, has_aux=True)),
        np.array([-1, 1, 1.3, 4, 1, 0]),
    )
    moved = [[both(point + h, 0.0)[0][0] for h in (x, -x)] for x in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(both(point, 0.0)[1], np.dot(moved, [5e5, -5e5]), rtol=1e-6)
    rows = both(point, 0.25)[0][1]
    assert (np.asarray([rows.time, rows.entry]) % 0.25 == 0).all()
    assert (rows.time > rows.entry).all()


def test_a_curves_gradient_is_right_beside_a_point_that_is_unknown():
    given = {name: values for name, values in arrays(table()).items() if name != "x"}
    given["event"] = given["event"] & (given["time"] < 2)

    def read(tilt):
        moved = given | {"weights": given["weights"] ** tilt}
        found = kernels.survival_curve(times=np.array([1.0, 99]), **moved)
        return found.estimate[0] + found.se[0]

    both = quick(jax.value_and_grad(read))
    step = (both(1.0001)[0] - both(0.9999)[0]) / 2e-4
    np.testing.assert_allclose(both(1.0)[1], step, rtol=1e-5)
