"""Kernels lower for CUDA and TPU, and their layouts for those agree with the CPU's."""

import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxcost as jc
from jaxcost import kernels
from jaxcost.kernels.numerics.arithmetic import running_sum
from jaxcost.kernels.numerics.composing import Placed
from tests.analyses.costs.missing.questionnaires import compare, imputation, table, visits
from tests.estimators import ESTIMATORS, UTILITIES, draw
from tests.samples import hide_onsets, sojourn_table, state_data

LOOP = {("well", "ill"): jc.Exponential(0.05), ("ill", "well"): jc.Exponential(0.05)}
LOOP |= {("ill", "dead"): jc.Exponential(0.04)}
CHAIN = dict.fromkeys([("well", "ill"), ("ill", "worse"), ("worse", "dead")], jc.Exponential(0.05))


def loops(**options):
    return lambda s: jc.multistate(
        state_data(sojourn_table(30, LOOP)), grid=64, **options
    ).qal_survival(9, UTILITIES)


def unknown(**options):
    return lambda s: jc.multistate(
        state_data(hide_onsets(sojourn_table(60, step=10), range(9))), **options
    )


def mixed(s):
    table = s.rows.assign(ward=s.rows["id"] % 6, cost=s.rows["cost"] + 500 * (s.rows["id"] % 6))
    return jc.cost_regression(table, "age", cost="cost", random_by="ward")


def yearly(**options):
    return lambda s: jc.cost_regression(
        jc.simulate.trial_data(seed=0), "time", 1095, intervals=3, pooled=True, **options
    )


MORE = {
    "log-time Cox": lambda s: jc.cox(formula="age", time_varying="age", **s.spells),
    "generalised gamma": lambda s: jc.parametric_survival(
        jc.datasets.stanford_heart().query("days > 0"), time="days", event="dead", family="gengamma"
    ),
    "loops, reset": loops(),
    "loops, forward": loops(clock="forward"),
    "two smooth sojourns": lambda s: jc.multistate(s.paths, hazards="weibull").qal_survival(
        3, UTILITIES
    ),
    "three dependent sojourns": lambda s: jc.multistate(
        state_data(sojourn_table(30, CHAIN)), dependence=True, grid=64
    ).qal_survival(9, UTILITIES | {"worse": 0.1}),
    "unknown times": unknown(hazards="exponential"),
    "EM": unknown(),
    "mixed model": mixed,
    "repeated measures": lambda s: jc.cost_regression(
        s.paths, "age", 6, cost="cost", repeated=True
    ),
    "repeated measures with slopes": yearly(repeated=True, random="time"),
    "unstructured covariance": yearly(repeated="unstructured"),
    **{
        x: lambda s, x=x: jc.weighted_qal_survival(
            state_data(sojourn_table(40)), 9, UTILITIES, method=x
        )
        for x in ("lsy", "ww")
    },
}
CALLS = {name: call for name, (call, _) in ESTIMATORS.items()} | MORE
UNSUPPORTED = r"callback|infeed|outfeed|complex<f64>|stablehlo\.fft.*f64"
QUICK = {"xla_backend_optimization_level": 0}


def check(function, point, differentiable=True):
    """Export a batch of values and gradients, and compare the values under both layouts."""

    def flat(x):
        return ravel_pytree(function(x))[0].astype(x.dtype)

    both = jax.value_and_grad(lambda x: flat(x).sum()) if differentiable else flat
    with kernels.laid_out_for("tpu"):
        exported = jax.export.export(jax.jit(jax.vmap(both)), platforms=["cuda", "tpu"])(
            jnp.stack([point] * 2)
        )
        assert not re.search(UNSUPPORTED, exported.mlir_module())
        wide = jax.jit(flat, compiler_options=QUICK)(point)
    np.testing.assert_allclose(
        wide, jax.jit(flat, compiler_options=QUICK)(point), rtol=1e-7, atol=1e-10
    )


def test_the_layout_follows_the_platform():
    total = jax.jit(running_sum)
    assert "while" in total.lower(jnp.ones(99)).as_text()
    with kernels.laid_out_for("tpu"):
        assert "while" not in total.lower(jnp.ones(99)).as_text()


@pytest.mark.parametrize("name", CALLS)
def test_every_estimator_as_the_bootstrap_runs_it(name, x64):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        found = CALLS[name](draw(1))._estimates
    estimate, prepared, plan = jax.tree.map(
        lambda x: jnp.asarray(x) if isinstance(x, np.ndarray) else x, found.samples[0]
    )
    check(
        lambda counts: Placed(estimate)((prepared, plan.unit), counts),
        1.0 * (plan.size > 0),
        found.differentiable,
    )


def test_a_replicate_that_imputes_again(x64):
    result = compare(visits(table(clusters=9), cluster="site"), imputation(iterations=2))
    estimate, prepared, plan = jax.tree.map(
        lambda x: jnp.asarray(x) if isinstance(x, np.ndarray) else x, result._estimates.again()
    )
    own = (prepared, jax.random.key(0)), plan.unit
    check(lambda counts: Placed(estimate)(own, counts), 1.0 * (plan.size > 0), False)


def costs(key, weights):
    arm = jc.simulate.cost_arm(key, jc.simulate.ArmDesign(), subjects=len(weights))
    sample = kernels.cost_sample(arm.time, arm.event, arm.cost, horizon=900.0)
    methods = (
        (kernels.cook_lawless, kernels.complete_case),
        (kernels.available, kernels.bang_tsiatis),
    )
    return [kernels.weighted_means(sample, weights, pair) for pair in methods]


def cox(key, weights):
    x, time = jax.random.normal(key, (40, 2)), jax.random.randint(key, (40,), 1, 9)
    return kernels.fit_cox(x, time.astype(float), jnp.arange(40) % 4 > 0, weights)[:2]


def paths(key, weights):
    model = jc.StateModel(LOOP, "well", grid=64)
    found = model.simulate(key, 40, censoring=jc.Exponential(0.01), sojourns=4)
    methods = ("nonparametric", "zt")
    return [
        model.estimate_qal_survival(found, 9, UTILITIES, method=x, weights=weights) for x in methods
    ]


@pytest.mark.parametrize("study", [costs, cox, paths])
def test_the_kernels_of_simulation_studies(study, x64):
    check(lambda weights: study(jax.random.key(0), weights), jnp.ones(40))


def test_the_gradient_of_a_cox_fit_is_that_of_its_solution(x64):
    fit = jax.jit(lambda weights: ravel_pytree(cox(jax.random.key(0), weights))[0])
    step = 1e-3 * jax.random.normal(jax.random.key(1), (40,))
    expected = (fit(1 + step) - fit(1 - step)) / 2
    np.testing.assert_allclose(jax.jacrev(fit)(jnp.ones(40)) @ step, expected, rtol=2e-3)
