"""The reset clock's grid on a TPU, which has no complex numbers in double precision."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.kernels import fit_multistate, laid_out_for
from jaxcost.kernels.numerics import waves
from simulations.gradients import quickly

pytestmark = pytest.mark.usefixtures("x64")
DOUBLES = r"complex<f64>|stablehlo\.fft.*f64"
UTILITIES = {"well": 0.9, "ill": 0.5, "worse": 0.2}


def model(rate, dependent):
    laws = {
        ("well", "ill"): jc.Weibull(rate, 1.4),
        ("ill", "worse"): jc.Weibull(0.5, 0.8, **({"dependence": 0.1} if dependent else {})),
        ("worse", "dead"): jc.Exponential(0.4),
    }
    laws |= {} if dependent else {("worse", "well"): jc.Exponential(2.0)}
    return jc.StateModel(laws, {"well": 0.8, "ill": 0.2}, time_unit="years", grid=128)


def lowered(function, platform):
    with laid_out_for(platform):
        traced = jax.jit(function).trace(0.3)
        return traced.lower(lowering_platforms=("tpu",)).as_text()


@pytest.mark.parametrize("period", [32, 64])
def test_the_transform_in_real_numbers_is_numpys(period):
    values = np.random.default_rng(0).normal(size=(11, 3))

    def there_and_back(x):
        found = waves.transform(x, period)
        return found, waves.restore(found, period)

    with laid_out_for("tpu"):
        found, back = quickly(there_and_back)(values)
    expected = np.fft.rfft(values, period, axis=0)
    assert_allclose(found, np.vstack([expected.real, expected.imag]), atol=1e-13)
    assert_allclose(back, np.pad(values, ((0, period - 11), (0, 0))), atol=1e-14)


@pytest.mark.parametrize("dependent", [False, True])
def test_answers_and_gradients_equal_those_by_fft(dependent):
    def survival(rate):
        return model(rate, dependent).pure.qal_survival(6, UTILITIES)[0]

    assert re.search(DOUBLES, lowered(survival, "gpu"))
    with laid_out_for("tpu"):
        found = quickly(jax.value_and_grad(survival))(0.3)
    assert_allclose(found, quickly(jax.value_and_grad(survival))(0.3), rtol=1e-10)


@pytest.mark.parametrize("fitted", [False, True])
def test_no_question_is_lowered_with_complex_doubles(fitted):
    def answers(rate):
        known = model(rate, False)
        ask, options = known.pure, {}
        if fitted:
            paths = known.simulate(jax.random.key(0), 30, sojourns=4)
            ask = fit_multistate(paths, known.transitions, hazards="weibull", grid=128)
            options = {"errors": False}
        found = [
            ask.occupancy([3], **options),
            ask.time_in_states(5, **options),
            ask.present_value(5, state_costs={"ill": 9}, **options),
            ask.qal_quantiles([0.5], UTILITIES, **options),  # It reads the survival and density.
        ]
        return sum(map(jnp.sum, found))

    assert not re.search(DOUBLES, lowered(jax.value_and_grad(answers), "tpu"))
