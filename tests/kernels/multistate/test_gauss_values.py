"""The short cut for probabilistic draws, against the general reader of present values."""

import jax
import numpy as np
import pytest

import jaxcost as jc
from jaxcost.analyses.multistate.values.present_values import strategy_of
from jaxcost.kernels.multistate.predictions.gauss_values import GaussValues

LAWS = {
    ("well", "ill"): jc.Weibull(0.5, 0.8),
    ("well", "dead"): jc.LogLogistic(6, 1.5),
    ("ill", "dead"): jc.Weibull(0.4, 1.3),
}
COSTS = {
    "well": [jc.Schedule(50, every=0.25, times=6), lambda t: 10 + t],
    "ill": [jc.Schedule(70, every=0.5, times=3), jc.SinceEntry({0: 80, 1: 20})],
}


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_it_gives_each_price_its_general_value(clock, x64):
    model = jc.StateModel(LAWS, {"well": 0.9, "ill": 0.1}, clock=clock, time_unit="years")
    value = model.present_value(
        40,
        state_costs=COSTS,
        transition_costs={("ill", "dead"): 300, "start": 5},
        utilities={"well": 0.8, "ill": 0.5},
        qaly_losses={"ill": 0.1},
        discount=0.05,
        effect_discount=0.01,
    )
    source, _, read, extra, sums, *_ = strategy_of(value).valuation
    arguments = source.inputs, 0.0, (*extra, np.eye(sums.shape[1]))
    general, quick = (jax.jit(own)(*arguments) for own in (read, GaussValues(read)))
    np.testing.assert_allclose(quick, general, rtol=1e-4)


@pytest.mark.parametrize("horizon", [3, 300])
def test_draws_that_it_cannot_follow_go_to_the_general_reader(horizon):
    """Over 300 years some draws are too steep for it. Over 3 it misses the schedule's cut-off."""
    rate = jc.Uncertain(0.5, se=0.4, law="lognormal", name="rate")
    laws = {("well", "ill"): jc.Exponential(0.2), ("ill", "dead"): jc.Exponential(rate)}
    costs = {"ill": jc.Schedule(1, first=1, times=1)}
    draws = jc.StateModel(laws, "well").present_value(horizon, state_costs=costs)
    draws = draws.probabilistic(100).draws()
    exact = -np.expm1(-0.2 * (horizon - 1)) * np.exp(-draws["rate"])
    np.testing.assert_allclose(draws["cost: total"], exact, rtol=1e-4)
    assert len(draws) == 100
