"""Multi-state and weighted estimates inside a trace, beside the front door's on the same paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.kernels import Paths, fit_multistate, weighted_qal_survival
from jaxcost.simulate.paths import paths_table
from tests.samples import ILLNESS_DEATH, UTILITIES, state_data

pytestmark = [
    pytest.mark.usefixtures("x64"),
    pytest.mark.filterwarnings("ignore:The data (do not )?identify:jaxcost.DataWarning"),
]

STATES, SIZE, Q = ("well", "ill", "dead"), 120, [12.0, 30.0]
CLUSTER = np.arange(SIZE) // 2
AGE = np.random.default_rng(1).normal(60, 10, SIZE)
PRICES = {
    "state_costs": {"ill": 50, "well": 10},
    "transition_costs": {("well", "ill"): 900},
    "utilities": UTILITIES,
}


def quick(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def tied_paths(shortest=1, loop=False):
    """Whole lengths, so that moves and censorings tie. A `loop` is back to "well"."""
    rng, sojourns = np.random.default_rng(0), 4 if loop else 2
    state, rows = np.zeros(SIZE, int), []
    for at in range(sojourns):
        length = np.floor(rng.exponential(8, SIZE)) * 2 + (shortest if at else 1)
        to = rng.choice([1, 2, -1], SIZE, p=[0.55, 0.25, 0.2])
        to = np.where(to == 1, np.where((state == 0) | loop, 1 - state, 2), to)
        to = np.where((state < 0) | ((at == sojourns - 1) & (to < 2)), -1, to)
        rows.append((state, length * (state >= 0), to))
        state = np.where(to < 2, to, -1)
    state, length, to = (np.column_stack(x) for x in zip(*rows, strict=True))
    return Paths(state, length.cumsum(axis=1) - length, length.cumsum(axis=1), to)


PATHS = tied_paths()


def front_data(paths):
    table = paths_table(paths, STATES)
    more = {"age": AGE[table["id"] - 1], "ward": CLUSTER[table["id"] - 1]}
    return state_data(table.assign(**more), time_unit="years")


def same(found, table, rtol=1e-7):
    table = table if isinstance(table, pd.DataFrame) else table.tidy()
    assert_allclose(found.estimate, table["estimate"], rtol=rtol, atol=1e-10)
    assert_allclose(found.se, table["se"], rtol=10 * rtol, atol=1e-10)


def test_weibull_hazards_with_dependence_covariates_and_clusters():
    options = {"hazards": "weibull", "dependence": True}
    front = jc.multistate(front_data(PATHS), "age", cluster="ward", **options)

    def ask(paths):
        fit = fit_multistate(paths, ILLNESS_DEATH, x=AGE, cluster=CLUSTER, **options)
        return fit, fit.parameters(), fit.qal_survival(Q, UTILITIES, profile=[65])

    fit, parameters, survival = quick(ask)(PATHS)
    same(parameters, front)
    same(survival, front.qal_survival(Q, UTILITIES, profile={"age": 65}))
    assert [x.split(": ")[1] for x in fit.terms] == list(front.tidy()["term"].replace("age", "x0"))


@pytest.mark.filterwarnings("ignore:.*still alive")  # Its rates are not those of people.
def test_every_question_of_constant_hazards():
    front = jc.multistate(front_data(PATHS), hazards="exponential", variance="robust")

    def ask(paths):
        fit = fit_multistate(paths, ILLNESS_DEATH, hazards="exponential")
        later = fit.occupancy(Q, start=5, initial="ill")
        return later, fit.time_in_states(), fit.qal_quantiles([0.5], UTILITIES)

    later, times, median = quick(ask)(PATHS)
    same(later, front.transition_probabilities(Q, start=5, initial="ill"))
    same(times, front.time_in_states())
    same(median, front.qal_quantiles([0.5], UTILITIES))


def test_unknown_times_on_the_forward_clock():
    unknown = (PATHS.to == 1) & (np.arange(SIZE) % 3 > 0)[:, None]
    paths = PATHS._replace(
        stop=np.where(unknown, np.nan, PATHS.stop),
        start=np.where(np.roll(unknown, 1, axis=1), np.nan, PATHS.start),
    )
    hazards = dict.fromkeys(ILLNESS_DEATH, "exponential") | {("ill", "dead"): "loglogistic"}
    options = {"hazards": hazards, "clock": "forward"}
    ask = quick(lambda x, y: fit_multistate(x, ILLNESS_DEATH, unknown=y, **options).parameters())
    same(ask(paths, unknown), jc.multistate(front_data(paths), variance="robust", **options))
    assert np.isnan(ask(paths, unknown & (np.arange(SIZE) > 60)[:, None]).estimate).all()


def test_aalen_johansen_and_present_values_with_sojourns_of_no_length():
    paths = tied_paths(shortest=0)
    front = jc.multistate(front_data(paths), clock="forward")

    def ask(paths):
        fit = fit_multistate(paths, ILLNESS_DEATH, clock="forward")
        value = fit.present_value(25, discount_rate=0.03, effect_discount_rate=0.01, **PRICES)
        return fit.parameters(), fit.occupancy([5, 21]), value

    parameters, occupancy, value = quick(ask)(paths)
    same(parameters, front)
    same(occupancy, front.occupancy([5, 21]))
    theirs = front.present_value(25, discount=0.03, effect_discount=0.01, **PRICES)
    same(value, pd.concat([theirs.tidy(), theirs.effects()]))


def test_cox_hazards_with_dependence():
    front = jc.multistate(front_data(PATHS), "age", dependence=True, variance="robust")

    def ask(paths):
        fit = fit_multistate(paths, ILLNESS_DEATH, x=AGE, dependence=True)
        return fit.parameters(), fit.qal_survival(Q, UTILITIES, profile=55)

    parameters, survival = quick(ask)(PATHS)
    same(parameters, front)
    same(survival, front.qal_survival(Q, UTILITIES, profile={"age": 55}))


def test_steps_on_a_loop_are_exact_on_whole_times():
    paths, pairs = tied_paths(loop=True), [*ILLNESS_DEATH, ("ill", "well")]
    front = jc.multistate(front_data(paths), grid=64)
    ask = quick(lambda x: fit_multistate(x, pairs, grid=64).mean_qal(UTILITIES, 30))
    same(ask(paths), front.mean_qal(UTILITIES, 30))


@pytest.mark.filterwarnings("ignore:The naive:jaxcost.DataWarning")
@pytest.mark.parametrize(
    ("method", "horizon"),
    [("zt", 41), ("zt_simple", None), ("naive", 41), ("lsy", None), ("ww", None)],
)
def test_weighted_estimates(method, horizon):
    options = {"method": method, "horizon": horizon}
    ask = quick(lambda x: weighted_qal_survival(x, Q, [1, 0.3], cluster=CLUSTER, **options))
    front = jc.weighted_qal_survival(front_data(PATHS), Q, UTILITIES, cluster="ward", **options)
    same(ask(PATHS), front)


def test_weights_count_subjects_and_broken_paths_give_nan():
    def ask(paths, weights):
        fit = fit_multistate(paths, ILLNESS_DEATH, weights=weights)
        weighted = weighted_qal_survival(paths, Q, [1, 0.3], weights=weights)
        return ravel_pytree([fit.qal_survival(Q, UTILITIES), weighted])[0]

    first = np.arange(SIZE) == 0
    twice = Paths(*(np.where(first[:, None], x[1], x) for x in PATHS))
    endless = PATHS._replace(stop=np.where(first[:, None], np.nan, PATHS.stop))
    foreign = PATHS._replace(state=np.where(first[:, None], 2, PATHS.state))
    weights = np.ones((4, SIZE))
    weights[1, :2] = 0, 2
    stacked = jax.tree.map(lambda *x: np.stack(x), twice, endless, endless, foreign)
    found = quick(jax.vmap(ask))(stacked, weights)
    assert_allclose(found[0], found[1], rtol=1e-9)
    assert np.isnan(found[2:]).all()


def test_a_transition_with_no_events_has_no_hazard():
    paths = PATHS._replace(to=np.where((PATHS.state == 0) & (PATHS.to == 2), -1, PATHS.to))

    def ask(paths):
        fit = fit_multistate(paths, ILLNESS_DEATH, hazards="weibull")
        return fit.parameters(errors=False), fit.qal_survival(Q, UTILITIES)

    parameters, survival = quick(ask)(paths)
    front = jc.multistate(front_data(paths), hazards="weibull", variance="robust")
    same(survival, front.qal_survival(Q, UTILITIES))
    assert parameters[2] == 0
    assert np.isnan(parameters).tolist() == [False, False, False, True, False, False]


def stretched(by):
    """Each sojourn's length to a power, which no fit can absorb."""
    length = jnp.where(PATHS.state >= 0, jnp.maximum(PATHS.stop - PATHS.start, 1) ** by, 0)
    stop = jnp.cumsum(length, axis=1)
    return PATHS._replace(start=jnp.pad(stop[:, :-1], ((0, 0), (1, 0))), stop=stop)


SMOOTH = {
    "weibull": lambda x: fit_multistate(
        stretched(x[0]), ILLNESS_DEATH, hazards="weibull"
    ).qal_survival(12, [1, x[1]]),
    "unknown": lambda x: fit_multistate(
        stretched(x[0]),
        ILLNESS_DEATH,
        hazards="exponential",
        unknown=AGE[:, None] > [60, 0],
        starts=1,
    ).qal_quantiles(0.5, [1, x[1]]),
    "cox": lambda x: fit_multistate(
        PATHS, ILLNESS_DEATH, x=AGE ** x[0], clock="forward"
    ).present_value(20, state_costs={"ill": x[1]}, discount_rate=x[1] / 9, profile=65),
    "zt": lambda x: weighted_qal_survival(PATHS, 12.05, [1, x[1]], weights=AGE ** x[0]),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_of_estimates_and_errors(name):
    def both(x):
        found = SMOOTH[name](x)
        return jnp.log(found.estimate[0]) + jnp.log(found.se[0])

    at, function = np.array([1.0, 0.3]), quick(jax.value_and_grad(both))
    slopes = [(function(at + x)[0] - function(at - x)[0]) / 2e-5 for x in 1e-5 * np.eye(2)]
    assert_allclose(function(at)[1], slopes, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("question", "point", "at"),
    [("qal_survival", 12, [0.8, 0.8]), ("qal_quantiles", 0.5, [0.9, 0.05])],
)
def test_gradients_in_utilities_on_a_forward_loop(question, point, at):
    """The grid is smooth only over many cells, so the differences take long steps."""
    moves, options = [*ILLNESS_DEATH, ("ill", "well")], {"hazards": "weibull", "clock": "forward"}
    fit = quick(lambda x: fit_multistate(x, moves, grid=512, **options))(tied_paths(loop=True))

    def both(utilities):
        found = getattr(fit, question)(point, utilities)
        return (jnp.append(found.estimate, found.se),) * 2

    function = quick(jax.jacfwd(both, has_aux=True))
    changes = [function(at + x)[1] - function(at - x)[1] for x in 0.04 * np.eye(2)]
    expected = np.transpose(changes) / 0.08
    largest = np.abs(expected).max(axis=1, keepdims=True)
    assert_allclose(function(np.array(at))[0] / largest, expected / largest, rtol=0, atol=0.02)


@pytest.mark.parametrize("method", ["parametric", "unobserved"])
def test_the_models_own_estimate_has_an_influence(method):
    second = jc.Weibull(0.1, 1) if method == "parametric" else jc.Exponential(0.1)
    model = jc.StateModel(ILLNESS_DEATH | {("ill", "dead"): second}, "well")

    def estimate(weights):
        return model.estimate_qal_survival(PATHS, 12, UTILITIES, method=method, weights=weights)[0]

    function, step = quick(jax.value_and_grad(estimate)), 1e-6 * (AGE - 60)
    change = (function(1 + step)[0] - function(1 - step)[0]) / 2
    assert_allclose(function(np.ones(SIZE))[1] @ step, change, rtol=1e-5)


def fitted(**options):
    return fit_multistate(PATHS, ILLNESS_DEATH, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(hazards="gamma"), "hazards must be one of"),
        (lambda: fitted(hazards={("well", "ill"): "weibull"}), "gives nothing for"),
        (lambda: fitted(dependence=("well", "ill")), "dependence names"),
        (lambda: fitted(unknown=True), "by EM"),
        (lambda: fitted(x=AGE[:9]), "one row for each"),
        (lambda: fitted(weights=AGE[:9]), "one entry for each"),
        (lambda: fitted(cluster=AGE), "integer codes"),
        (lambda: fit_multistate(PATHS, [(1, 2), (0, 1)]), "name them by text"),
        (lambda: fitted().qal_survival(Q, {"well": 1}), "gives nothing for 'ill'"),
        (lambda: fitted().qal_quantiles(0.5, UTILITIES), "parametric hazards"),
        (lambda: fitted().occupancy(Q, profile=[60]), "only then"),
        (lambda: fitted().occupancy(Q, start=3, initial="ill"), "clock='forward'"),
        (lambda: fitted().mean_qal(UTILITIES, discount_rate=0.03), "need a horizon"),
        (lambda: fitted().present_value(5, state_costs={"dead": 1}), "names 'dead'"),
        (lambda: weighted_qal_survival(PATHS, Q, [1, 1, 1], method="ww"), "two living states"),
    ],
)
def test_bad_arguments_are_named_while_tracing(call, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(call)
