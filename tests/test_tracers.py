"""A call that works on plain numbers refuses a traced one, whose derivative would be lost."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcost as jc
from tests.estimators import draw
from tests.samples import estimates

LAW = jc.StateModel({("ill", "dead"): jc.Exponential(0.04)}, "ill", time_unit="years")
STUDY = draw(1)


def model(law, initial="ill"):
    return jc.StateModel({("ill", "dead"): law}, initial)


def family(x):
    own = jc.Family(lambda t, rate: x * rate * t, start={"rate": 0.1})
    return jc.parametric_survival(family=own, **STUDY.spells)


CALLS = {
    "utility": lambda x: LAW.mean_qal({"ill": x}),
    "horizon": lambda x: LAW.mean_qal({"ill": 1}, x),
    "initial": lambda x: LAW.occupancy([1], initial={"ill": 2 * x}),
    "times": lambda x: LAW.occupancy([x, 2.0]),
    "array of times": lambda x: LAW.occupancy(x * jnp.ones(2)),
    "rate": lambda x: model(jc.Exponential(x)).mean_qal({"ill": 1}),
    "discrete law": lambda x: model(jc.Discrete([1, 2], [x, 1 - x])).occupancy([1]),
    "initial chance": lambda x: model(jc.Exponential(1), {"ill": 2 * x}).time_in_states(),
    "sample": lambda x: model(jc.Weibull(1, x)).sample(5),
    "censoring of a sample": lambda x: LAW.sample(5, censoring=jc.Exponential(x)),
    "induced censoring": lambda x: LAW.induced_censoring(
        1, {"ill": 1}, censoring=jc.Exponential(x)
    ),
    "induced survival": lambda x: LAW.induced_survival(
        1, 1, {"ill": 1}, censoring=jc.Weibull(x, 2)
    ),
    "cost": lambda x: LAW.present_value(5, state_costs={"ill": x}),
    "cost in a function": lambda x: LAW.present_value(5, state_costs={"ill": lambda t: x * t}),
    "cost from a function": lambda x: LAW.present_value(5, state_costs={"ill": lambda t: x}),
    "utility of a value": lambda x: LAW.present_value(
        5, state_costs={"ill": 1}, utilities={"ill": x}
    ),
    "discount": lambda x: jc.mean_cost(STUDY.costs, 6, discount=x / 10),
    "cost horizon": lambda x: jc.mean_cost(STUDY.costs, 12 * x),
    "willingness to pay": lambda x: jc.cost_effectiveness(STUDY.costs, 6, comparator=0, wtp=x),
    "profile": lambda x: jc.cox(formula="age", **STUDY.spells).predict({"age": x}),
    "function of time": lambda x: jc.cox(
        formula="age", time_varying={"age": lambda t: t**x}, **STUDY.spells
    ),
    "family": family,
    "infer's data": lambda x: jc.inference.infer(jnp.dot, x * jnp.arange(3.0), subjects=3),
    "infer's function": lambda x: jc.inference.infer(lambda y, w: x * w @ y, np.ones(3), 3),
    "study": lambda x: jc.monte_carlo(lambda key: x * jax.random.normal(key), 5),
    "summary": lambda x: jc.monte_carlo_summary([0.4, 0.7], truth=x),
    "utility in a study": lambda x: LAW.estimate_qal_survival(
        LAW.simulate(jax.random.key(0), 9), [1], {"ill": x}
    ),
    "design": lambda x: jc.simulate.trial_table(arms={"a": jc.simulate.ArmDesign(utility=x)}),
    "truth": lambda x: jc.simulate.true_means(jc.simulate.ArmDesign(), 100, discount=x),
}


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize("name", CALLS)
def test_a_tracer_is_a_clear_error(name, transform):
    def function(x):
        CALLS[name](x)
        return x

    with pytest.raises(jc.DataError, match=r"is being traced by JAX.*model\.pure"):
        transform(function)(0.5)


def test_plain_jax_numbers_are_taken_and_give_a_constant_inside_a_trace():
    half = jnp.asarray(0.5)

    def scaled(x):
        return x * estimates(LAW.mean_qal({"ill": half}))[0]

    assert jax.jit(jax.grad(scaled))(1.0) == pytest.approx(12.5)
