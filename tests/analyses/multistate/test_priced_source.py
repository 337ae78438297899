"""A present value takes its fits apart. Autodiff through all of them at once must agree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.analyses.regression.coefficient_influence import coefficient_influence
from tests.samples import state_data

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
YEARS = {"formula": "time", "horizon": 1095, "intervals": 3, "pooled": True}
MOVES = {"formula": "age + time", "horizon": 5, "cost": "transition_cost"}


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 1095, "intervals": 2, "model": "two_part_log"},
        MOVES | {"repeated": True, "random": "time", "model": "log"},
        YEARS | {"repeated": "unstructured"},
    ],
)
def test_the_influence_on_the_reported_terms_gives_that_on_the_coefficients(options):
    if "cost" in options:
        data = state_data(jc.simulate.cost_cohort(200))
    else:
        data = jc.simulate.trial_data(arms={"one": jc.simulate.ArmDesign()})
    own = jc.cost_regression(data, **options)._for_valuing()
    assert own.fit.plan.stratum is None
    read = ["beta"] + ["positive"] * own.fit.estimator.model.two_part
    read += ["log_factor", "random"] * (own.fit.estimator.model.amount == "log")
    pairs = zip(*map(coefficient_influence, (own, own._replace(like=None))), strict=True)
    for found, expected in pairs:
        for name in read:
            a, b = getattr(found, name), getattr(expected, name)
            assert_allclose(a, b, atol=1e-9 * np.abs(b).max())


def test_fits_to_overlapping_subjects_in_clusters_and_alone():
    table = jc.simulate.cost_cohort(200).assign(ward=lambda x: x["id"] // 4)
    fit = jc.multistate(state_data(table[table["id"] < 150]), "age", clock="forward")
    later = state_data(table[table["id"] >= 60])
    moves = jc.cost_regression(later, "time", 5, cost="transition_cost", cluster="ward")
    found = fit.present_value(5, transition_costs=moves, profile={"age": 65})._estimates
    (scores,) = found.influence()
    assert_allclose(found.analytic, scores.T @ scores, rtol=1e-8, atol=1e-12)
