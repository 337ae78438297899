"""Every result as a function of weights, and the influence of each subject on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcost as jc
from tests.estimators import ESTIMATORS, SIZE, UTILITIES, draw
from tests.samples import ILLNESS_DEATH, estimates, hide_onsets, state_data

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")

KINDS = ["cost-effectiveness", "curve", "compliers", "gamma regression", "Cox", "Kaplan-Meier"]
KINDS += ["recurrent", "gap costs", "occupancy", "present value", "QAL by zt"]


@pytest.mark.parametrize("name", KINDS)
def test_weights_leave_subjects_out_and_the_influence_is_their_derivative(name):
    call, study = ESTIMATORS[name][0], draw(1)
    result, fewer = call(study), call(study._replace(rows=study.rows.query("id not in (20, 33)")))
    influence, table = result.influence(), result.tidy()
    assert influence.index.tolist() == list(range(SIZE))
    assert influence.index.name == "id"
    np.testing.assert_allclose(np.linalg.norm(influence, axis=0), table["se"], 1e-6, 1e-10)

    # Subjects 20 and 22 are in one arm, so a shift between them is free of the centring.
    shift = 1e-5 * (1.0 * (influence.index == 20) - (influence.index == 22))
    weights = np.stack([1 + 0 * shift, ~influence.index.isin([20, 33]), 1 + shift, 1 - shift])
    with jax.enable_x64():
        whole, without, up, down = np.array(jax.vmap(result.as_function())(weights))
    np.testing.assert_allclose(whole, table["estimate"], 1e-7, 1e-12)
    np.testing.assert_allclose(without, estimates(fewer), 1e-6, 1e-12)
    slope = influence.loc[20] - influence.loc[22]
    np.testing.assert_allclose((up - down) / 2e-5, slope, 1e-5, 1e-7 * np.abs(whole).max())


def test_clusters_and_rows_are_named_and_the_gradient_is_rs_dfbeta():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.exponential(1, 40), "dead": 1, "x": rng.normal(size=40)})
    table = table.assign(ward=rng.choice(list("edcba"), 40)).sample(frac=1, random_state=0)
    by_row = jc.cox(table, "x", time="time", event="dead")
    by_ward = jc.cox(table, "x", time="time", event="dead", cluster="ward").influence()
    assert by_row.influence().index.equals(table.index)
    pd.testing.assert_frame_equal(by_row.influence().groupby(table["ward"]).sum(), by_ward)
    slope = jax.jit(jax.jacrev(by_row.as_function()))(jnp.ones(40))[0]
    np.testing.assert_allclose(slope, by_row.influence()["x"], atol=1e-5)
    with pytest.raises(jc.DataError, match="each of the 40 rows"):
        by_row.as_function()(jnp.ones(41))


def test_the_patient_who_moves_the_icer_most_is_found_and_drawn():
    study = draw(1)
    study.rows.loc[study.rows["id"] == 9, "cost"] *= 30
    result, fewer = (
        jc.cost_effectiveness(x.costs, 6, comparator=0)
        for x in (study, study._replace(rows=study.rows.query("id != 9")))
    )
    first = result.influential(3).iloc[0]
    assert first.name == 9
    assert first["without"] == pytest.approx(fewer.icers()["icer"].item())
    assert first["change"] == pytest.approx(first["without"] - result.icers()["icer"].item())
    assert result.influential(1, group=1, term="cost")["share"].item() > 0.9
    assert result.plot_influence(most=3).get_yticklabels()[0].get_text() == "9"
    with pytest.raises(jc.DataError, match="Choose one, as with group='0'"):
        result.influential(term="cost")
    with pytest.raises(jc.DataError, match="No such row has term='costs'"):
        result.influential(term="costs")


def test_a_known_law_has_no_weights_and_em_no_derivative():
    known = jc.StateModel(ILLNESS_DEATH, "well").mean_qal(UTILITIES)
    assert known.influence().shape == (0, 1)
    np.testing.assert_allclose(known.as_function()(jnp.ones(0)), estimates(known), rtol=1e-5)
    fit = jc.multistate(state_data(hide_onsets(draw(1).rows, [0, 1])))
    with pytest.raises(jc.DataError, match="no derivative"):
        fit.influence()
    with pytest.raises(jc.DataError, match="no derivative"):
        jax.jacrev(fit.as_function())(jnp.ones(SIZE))
