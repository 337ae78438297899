"""Cost-effectiveness and complier effects from arrays, against the front door."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost import kernels, simulate
from jaxcost.compiling import program
from tests.samples import cost_data, tied_table

pytestmark = pytest.mark.usefixtures("x64")


def trial(arms):
    table = tied_table(subjects=120, arms=arms)
    uptake = np.random.default_rng(1).random(360)[table["id"]]
    return table.assign(took=uptake < 0.2 + 0.6 * table["arm"], centre=table["id"] // 5)


def arrays(table):
    """The subjects' columns, and the records of cost and of QALYs."""
    people = {name: x.to_numpy() for name, x in table.groupby("id").first().items()}
    spans = [table[name].to_numpy() for name in ("id", "start", "stop")]
    return people, *(kernels.Records(*spans, table[name].to_numpy()) for name in ("cost", "qaly"))


def assert_same(found, result):
    assert_allclose(found.estimate, result.tidy()["estimate"], rtol=1e-9)
    assert_allclose(found.se, result.tidy()["se"], rtol=1e-8)
    assert_allclose(found.covariance, result.vcov(), rtol=1e-6, atol=1e-9)


def test_three_arms_with_qalys_discounting_and_clusters_equal_the_front_door():
    people, cost, qaly = arrays(table := trial(3))
    given = people["time"], people["dead"], cost, people["arm"], 8
    options = {"qaly": qaly, "cost_rate": 0.03, "effect_rate": 0.01, "cluster": people["centre"]}
    found = program(lambda *given: kernels.cost_effectiveness(*given, arms=3, **options))(*given)
    options = {"effect": "qaly", "discount": 0.03, "effect_discount": 0.01, "cluster": "centre"}
    data = cost_data(table, group="arm")
    assert_same(found, jc.cost_effectiveness(data, 8, comparator=0, **options))


@program
def among_compliers(people, cost, weights):
    given = people["time"], people["dead"], cost, people["arm"], people["took"]
    return kernels.complier_effects(*given, 8, wtp=[500, 2000], method="bt", weights=weights)


def test_complier_effects_equal_the_front_door_and_weights_count_subjects():
    people, cost, _ = arrays(table := trial(2))
    weights = np.r_[0.0, 2.0, np.ones(238)]
    people["time"] = np.where(weights > 0, people["time"], np.nan)
    cost = cost._replace(amount=np.where(cost.subject > 0, cost.amount, np.nan))
    twice = table.loc[np.r_[table.index[table["id"] > 0], table.index[table["id"] == 1]]]
    twice = twice.assign(id=twice["id"].where(~twice.index.duplicated(), 0))
    data, options = cost_data(twice.reset_index(drop=True), group="arm"), {"method": "bt"}
    result = jc.complier_effects(data, 8, comparator=0, received="took", wtp=[500, 2000], **options)
    assert_same(among_compliers(people, cost, weights), result)


def test_impossible_values_give_nan():
    people, cost, _ = arrays(trial(2))
    people["time"], ones = 1.0 * people["time"], np.ones(240)
    assert np.isfinite(among_compliers(people, cost, ones).covariance).all()
    for changed, records, weights in [
        ({"arm": people["arm"] + 1}, cost, ones),
        ({"dead": people["dead"] + 1}, cost, ones),
        ({"took": ~people["took"]}, cost, ones),
        ({"time": people["time"] / 2}, cost, ones),
        ({}, cost._replace(subject=cost.subject + 1), ones),
        ({}, cost, np.r_[-1.0, ones[1:]]),
    ]:
        found = among_compliers(people | changed, records, weights)
        assert np.isnan(found.estimate).all()
        assert np.isnan(found.se).all()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"arm": np.zeros(3)}, "arm must hold one value for each of the 4"),
        ({"cost": np.ones(4)}, "cost must be jc.kernels.Records"),
        ({"horizon": np.ones(2)}, "horizon must be one number"),
        ({"method": "lin"}, "method must be"),
        ({"arms": 2.5}, "arms must be"),
    ],
)
def test_wrong_shapes_and_options_are_refused(changed, message):
    time = np.arange(1.0, 5)
    cost = kernels.Records(np.arange(4), time, time, time)
    given = {"time": time, "event": time > 0, "cost": cost, "arm": time > 2, "horizon": 4.0}
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: kernels.cost_effectiveness(**given | changed))


def simulated_icer(key, at):
    new = simulate.ArmDesign(yearly_death_rate=at[0], initial_cost=at[1] * 1e4, utility=at[2])
    data, arm = simulate.cost_trial(key, [simulate.ArmDesign(), new], 60)
    rates = {"cost_rate": at[3] / 365, "effect_rate": 0.0}
    return kernels.cost_effectiveness(*data[:3], arm, 1000, qaly=data.qaly, **rates)


def simulated_compliers(key, at):
    new, old = simulate.YearlyDesign(9 * at[1], yearly=(1e3, 1e4 * at[2])), simulate.YearlyDesign()
    design = simulate.ComplianceDesign(new, old, new, old, always_takers=at[0])
    data, *uptake = simulate.compliance_trial(key, design, 120, years=3)
    return kernels.complier_effects(*data, *uptake, 3, wtp=1e4 * at[1], cost_rate=at[3])


@pytest.mark.parametrize("analyse", [simulated_icer, simulated_compliers])
def test_gradients_in_a_design_match_finite_differences(analyse):
    """The utility and the discount rate are zero. One program gives the values and the slopes."""

    def summary(at):
        found = analyse(jax.random.key(0), at)
        return jnp.sum(jnp.log(found.estimate**2 * found.se + 1))

    steps = 1e-6 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    points = np.array([0.1, 2.0, 0.0, 0.0]) + steps
    values, slopes = program(jax.vmap(jax.value_and_grad(summary)))(points)
    assert_allclose(slopes[0], (values[1:5] - values[5:]) / 2e-6, rtol=1e-4, atol=1e-6)
    assert np.abs(slopes[0, 1:]).min() > 1e-3


def test_impossible_shares_are_refused_or_if_traced_give_nan():
    def draw(share):
        design = simulate.ComplianceDesign(*[simulate.YearlyDesign()] * 4, always_takers=share)
        return simulate.compliance_trial(jax.random.key(0), design, 4, years=1)[0].time

    with pytest.raises(jc.DataError, match="must add up"):
        draw(0.9)
    times = jax.jit(jax.vmap(draw))(np.array([0.2, 0.9]))
    assert np.isnan(times).tolist() == [[False] * 4, [True] * 4]
