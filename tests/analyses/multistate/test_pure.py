"""`StateModel.pure` against the front door, closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from simulations import gradients
from simulations.gradients import ORDINARY, quickly
from tests.samples import estimates

UTILITIES = {"well": 0.9, "ill": 0.5}
PRICES = gradients.prices(ORDINARY)
ASKED = {
    "occupancy": lambda x: x.occupancy([0, 1, 4], initial="ill"),
    "transitions": lambda x: x.transition_probabilities([1, 4], start=0.5),
    "time": lambda x: x.time_in_states(5, discount=0.03, compounding="annual"),
    "survival": lambda x: x.qal_survival([0.5, 3], UTILITIES),
    "density": lambda x: x.qal_density([0.5, 3], UTILITIES),
    "quantiles": lambda x: x.qal_quantiles([0.2, 0.7], UTILITIES),
    "mean": lambda x: x.mean_qal(UTILITIES),
    "mean of a function": lambda x: x.mean_qal(PRICES["utilities"]),
}


def alone(law, **options):
    return jc.StateModel({("well", "dead"): law}, "well", **options)


@pytest.mark.parametrize(
    ("name", "question"),
    [("constant", x) for x in ASKED] + [("forward loop", "survival"), ("forward", "mean")],
)
def test_answers_equal_the_front_doors(x64, name, question):
    model, ask = gradients.model(name, ORDINARY), ASKED[question]
    found = quickly(lambda traced: ask(traced.pure))(model)
    tolerance = 1e-6 if "function" in question else 1e-9
    assert_allclose(np.ravel(found), estimates(ask(model)), rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize("first", [jc.Weibull(0.3, 1.4), jc.Discrete([1, 3], [0.4, 0.6])], ids=repr)
def test_present_values_equal_the_front_doors_where_costs_jump(x64, first):
    laws = {("well", "ill"): first, ("ill", "dead"): jc.Exponential(0.5)}
    model = jc.StateModel(laws, "well", time_unit="months")
    moves = {("well", "ill"): lambda t: jnp.where(t < 3, 900.0, 200.0), ("ill", "dead"): 50}
    prices = PRICES | {"transition_costs": moves, "effect_discount": 0.01}
    front = model.present_value(7, **prices)
    found = quickly(lambda x: x.pure.present_value(7, **prices, effects=True))(model)
    assert_allclose(found, [*estimates(front), *front.effects()["estimate"]], rtol=5e-5)


@pytest.mark.parametrize(
    ("name", "question", "tolerance"),
    [
        ("constant", "qal_quantiles", 1e-4),
        ("constant", "present_value", 2e-3),
        ("two Weibull", "qal_survival", 2e-4),
        ("reset loop", "qal_survival", 2e-3),
        ("forward loop", "qal_survival", 1e-2),
    ],
)
def test_gradients_equal_finite_differences(name, question, tolerance):
    points = ["no utility when well", "no utility when ill", "equal rates"]
    assert gradients.errors(name, question, points=points)["error"].max() < tolerance


def test_a_batch_of_models_has_a_batch_of_gradients_in_float32():
    rates = jnp.array([0.1, 0.5, -1])
    models = jax.vmap(lambda rate: alone(jc.Exponential(rate)))(rates)
    slopes = jax.grad(lambda model, utility: model.pure.mean_qal({"well": utility}), (0, 1))
    in_model, in_utility = quickly(jax.vmap(slopes, (0, None)))(models, 0.8)
    law = in_model.transitions["well", "dead"]
    assert_allclose(law.rate, [-80, -3.2, np.nan], rtol=1e-5, equal_nan=True)
    assert_allclose(in_utility, [10, 2, np.nan], rtol=1e-5, equal_nan=True)
    assert law.dependence is None


def test_a_quantile_on_a_point_mass_moves_with_it(x64):
    def median(law, utility):
        return alone(law).pure.qal_quantiles(0.5, {"well": utility})[0]

    slopes = quickly(jax.grad(median, (0, 1)))
    assert slopes(jc.Exponential(0.1), 0.0)[1] == pytest.approx(np.log(2) / 0.1)
    in_law, in_utility = slopes(jc.Discrete([1, 3], [0.4, 0.6]), 0.8)
    assert_allclose(
        [*in_law.times, *in_law.probabilities, in_utility], [0, 0.8, 0, 0, 3], atol=1e-4
    )


def test_derivatives_at_time_zero_and_at_a_chance_of_zero(x64):
    def early(time):
        return alone(jc.Exponential(0.1)).pure.occupancy(time)

    def mean(chance):
        return alone(jc.Discrete([1, 3], [1 - chance, chance])).pure.mean_qal({"well": 1})

    assert_allclose(quickly(jax.jacfwd(early))(0.0), [-0.1, 0.1])
    assert_allclose(quickly(jax.vmap(jax.grad(mean)))(jnp.array([0, 0.5, 1])), 2, rtol=1e-6)


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_an_infinite_mean_is_nan_in_float32(clock):
    def mean(shape):
        return alone(jc.LogLogistic(2, shape), clock=clock).pure.mean_qal({"well": 1})

    found = quickly(jax.vmap(mean))(jnp.array([0.8, 1, 4]))
    assert_allclose(found, [np.nan, np.nan, np.pi / np.sqrt(2)], rtol=1e-3, equal_nan=True)


def test_bad_traced_numbers_give_nan():
    def ask(q, utility, chance):
        model = gradients.model("constant", ORDINARY).pure
        initial = {"well": chance, "ill": 0.5}
        return model.qal_survival(q, {"well": utility, "ill": 1}, initial=initial)[0]

    cases = jnp.array([[1, 1, 0.5], [-1, 1, 0.5], [1, -1, 0.5], [1, 1, 0.7]])
    assert np.isnan(quickly(jax.vmap(ask))(*cases.T)).tolist() == [False, True, True, True]


def looped(law):
    return jc.StateModel({("a", "b"): jc.Exponential(1), ("b", "a"): law}, "a").pure


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: looped(jc.Exponential(x)).time_in_states(), "the mean is infinite"),
        (lambda x: looped(jc.Exponential(1, dependence=0 * x)).occupancy(1), "without loops"),
        (lambda x: looped(jc.Weibull(1, 2)).transition_probabilities(2, start=x), "must be 0"),
        (lambda x: looped(jc.Discrete([x], [1])).qal_density(1, {"a": 1, "b": 1}), "parametric"),
        (lambda x: looped(jc.Exponential(1)).time_in_states(5, discount=x), "unit of time"),
        (lambda x: looped(jc.Exponential(1)).qal_survival(x, {"a": x}), "none for 'b'"),
        (lambda x: looped(jc.Exponential(x)).qal_density(0, {"a": 1, "b": 1}), "above zero"),
        (lambda x: looped(jc.Exponential(x)).qal_survival(1, {"a": 1, "b": jnp.exp}), "numbers"),
        (
            lambda x: looped(jc.Exponential(x)).present_value(1, state_costs={"a": np.exp}),
            "jax.numpy",
        ),
    ],
)
def test_what_has_no_answer_is_refused_while_tracing(call, message):
    with pytest.raises(jc.DataError, match=message):
        jax.eval_shape(call, 0.5)
