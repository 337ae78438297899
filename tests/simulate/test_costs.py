import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcost as jc
from jaxcost import kernels, simulate
from tests.samples import row


@pytest.mark.parametrize("effect", ["life", "survival", "qaly"])
def test_a_large_trial_shows_the_exact_means(effect):
    data = simulate.trial_data(seed=0, subjects=20_000)
    result = jc.mean_cost(data, 1461, discount=0.03, effect=effect)
    for label, design in simulate.DEMO_ARMS.items():
        truth = simulate.true_means(design, 1461, 0.03)
        for term, name in (("cost", "cost"), ("effect", effect)):
            found = row(result, term, label)
            assert abs(found.estimate - truth[name]) < 4 * found.se


def test_a_vectorised_study_is_unbiased_and_covers():
    design = simulate.ArmDesign(frailty_sigma=0.3)

    def replicate(key):
        arm = simulate.cost_arm(key, design, 300)
        sample = kernels.cost_sample(arm.time, arm.event, arm.cost, 1461.0)
        means, covariance = jc.inference.influence_covariance(
            kernels.weighted_means, sample, jnp.ones(300)
        )
        return means, jnp.sqrt(jnp.diag(covariance))

    means, errors = jc.monte_carlo(replicate, 2000, progress=False)
    truth = simulate.true_means(design, 1461)
    summary = jc.monte_carlo_summary(means, [truth["cost"], truth["life"]], se=errors)
    assert (np.abs(summary["bias"]) < 4 * summary["bias_mc_se"]).all()
    assert (np.abs(summary["coverage"] - 0.95) < 4 * summary["coverage_mc_se"]).all()


def test_a_trial_depends_on_its_seed():
    pd.testing.assert_frame_equal(simulate.trial_table(1), simulate.trial_table(1))
    assert simulate.trial_table(1)["cost"][0] != simulate.trial_table(2)["cost"][0]
    with pytest.raises(jc.DataError, match="death rate above zero"):
        simulate.trial_table(arms={"x": simulate.ArmDesign(yearly_death_rate=0)})
