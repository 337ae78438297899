"""Recurrent-event models of padded arrays equal the front door, under every transformation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcost as jc
from jaxcost import kernels

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 150
quick = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def cohort():
    """So few days that stays overlap and touch, and visits fall on their ends and on each other."""
    rng = np.random.default_rng(0)
    end = 1.0 * rng.integers(5, 20, SIZE)
    admission = np.where(rng.random((SIZE, 3)) < 0.6, rng.integers(0, 20, (SIZE, 3)), np.inf)
    discharge = admission + rng.integers(0, 5, (SIZE, 3))
    days = rng.integers(0, 25, (SIZE, 5, 1))
    inside = ((admission[:, None] < days) & (days < discharge[:, None])).any(axis=2)
    visits = np.where(inside | (days[..., 0] > end[:, None]), np.inf, days[..., 0])
    x = np.column_stack([rng.normal(10, 3, SIZE), rng.integers(2, size=SIZE)])
    return {"x": x, "end": end, "visits": visits, "admission": admission, "discharge": discharge}


def as_data(x, end, visits, admission, discharge):
    ids = np.arange(SIZE)
    people = pd.DataFrame({"id": ids, "end": end, "age": x[:, 0], "male": x[:, 1]})
    seen, stayed = np.isfinite(visits), np.isfinite(admission)
    events = pd.DataFrame({"id": seen.nonzero()[0], "day": visits[seen]})
    stays = pd.DataFrame(
        {"id": stayed.nonzero()[0], "a": admission[stayed], "b": discharge[stayed]}
    )
    roles = {"id": "id", "end": "end", "time": "day", "gap_start": "a", "gap_stop": "b"}
    with pytest.warns(jc.DataWarning, match="Visits (at time zero|that share their time)"):
        return jc.RecurrentData(people.assign(site=ids % 2, ward=ids // 2), events, stays, **roles)


@pytest.mark.parametrize(
    ("options", "most_rows"),
    [
        ({"clock": "gap", "ties": "breslow", "strata": "site", "cluster": "ward"}, 700),
        ({"baseline": "power"}, None),
    ],
)
@pytest.mark.filterwarnings("ignore:Event times come in steps")
def test_equal_to_the_front_door(options, most_rows):
    codes = {"site": np.arange(SIZE) % 2, "ward": np.arange(SIZE) // 2}
    own = {name: codes.get(value, value) for name, value in options.items()}
    found = quick(partial(kernels.recurrent_model, **own, most_rows=most_rows))(**cohort())
    result = jc.recurrent_model(as_data(**cohort()), "age + male", **options)
    np.testing.assert_allclose(found.estimate, result.tidy()["estimate"], rtol=1e-7)
    np.testing.assert_allclose(found.covariance, result.vcov(), rtol=1e-6)


def test_impossible_histories_fail_unless_their_weight_is_zero():
    def first_subject(weight, end=10, visit=2, stay=(4, 7)):
        given = cohort() | {"weights": np.append(weight, np.ones(SIZE - 1))}
        given["end"][0], given["visits"][0] = end, visit
        given["admission"][0], given["discharge"][0] = stay
        return given

    faults = [{"visit": x} for x in (5, 11, -1, np.nan)] + [{"end": np.nan}, {"stay": (7, 4)}]
    cases = [first_subject(0.0, **fault) for fault in [{}, *faults]]
    cases += [first_subject(1.0, **fault) for fault in faults]
    cases.insert(0, cohort() | {"weights": np.ones(SIZE)})
    crowded = {"visits": np.tile(np.arange(1.0, 6), (SIZE, 1)), "discharge": cohort()["admission"]}
    stacked = jax.tree.map(lambda *x: np.stack(x), *cases, first_subject(1.0) | crowded)
    found = quick(jax.vmap(partial(kernels.recurrent_model, most_rows=700)))(**stacked)
    assert np.isnan(found.estimate).any(axis=1).tolist() == [False] * 8 + [True] * 7
    np.testing.assert_allclose(found.se[2:8], np.tile(found.se[1], (6, 1)), rtol=1e-10)
    table = jc.recurrent_model(as_data(**cohort()), "age + male").tidy()
    np.testing.assert_allclose([found.estimate[0], found.se[0]], [table["estimate"], table["se"]])


def test_gradient_from_the_design_to_an_error():
    def read(at):
        design = jc.simulate.CohortDesign(at[0], at[1], frailty_variance=0, gap_clock=True)
        drawn = jc.simulate.visit_cohort(jax.random.key(0), design, 60, most_visits=20)
        history = drawn.end, drawn.visits, drawn.admission, drawn.discharge
        fit = kernels.recurrent_model(None, *history, clock="gap", baseline="power", most_rows=300)
        return fit.estimate[1] * at[2] + fit.se[1] * (1 - at[2])

    both = quick(jax.value_and_grad(read))
    for point in np.array([[-4.5, 0.6, 0], [-4.5, 0.6, 1]]):
        steps = [(both(point + h)[0] - both(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(both(point)[1], steps, rtol=1e-4)


def test_less_room_gives_the_same_visits_and_marks_those_who_need_more():
    def draw(key):
        cohort = partial(jc.simulate.visit_cohort, key, jc.simulate.CohortDesign(-3.5), SIZE)
        return cohort(), cohort(most_visits=3)

    whole, short = quick(draw)(jax.random.key(0))
    np.testing.assert_allclose(short.visits, whole.visits[:, :3], rtol=1e-12)
    lost = jnp.isfinite(whole.visits[:, 3:]).any(axis=1)
    assert lost.any()
    assert jnp.isnan(short.end[lost]).all()
    assert not short.complete


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"visits": np.ones(SIZE)}, "visits must have the shape"),
        ({"discharge": None}, "go together"),
        ({"clock": "reset"}, "'total' or 'gap'"),
        ({"baseline": "power", "strata": np.zeros(SIZE, int)}, "strata need"),
        ({"most_rows": 0}, "most_rows"),
    ],
)
def test_wrong_shapes_and_options_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: kernels.recurrent_model(**cohort() | change))
