"""The gradients of `StateModel.pure` against finite differences: `python -m simulations.gradients`.

Each question is one function of all its inputs, and is checked at an ordinary point, at a utility
of zero in each state, and at equal rates and utilities. An error is relative to the derivative,
or to a tenth of the question's largest where that is more, with each input in its own scale.
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcost as jc
from jaxcost.compiling.settings import compiler_options

ORDINARY = {
    "onset": 0.3,
    "direct": 0.1,
    "dying": 0.5,
    "back": 0.2,
    "first_shape": 1.4,
    "second_shape": 0.8,
    "dependence": 0.1,
    "ill_at_first": 0.2,
    "well": 0.9,
    "ill": 0.5,
    "point": 2.3,
    "start": 0.7,
    "probability": 0.6,
    "horizon": 7.0,
    "discount": 0.04,
    "cost": 300.0,
    "growth": 0.1,
}
POINTS = {
    "ordinary": {},
    "no utility when well": {"well": 0.0},
    "no utility when ill": {"ill": 0.0},
    "equal rates": {"dying": 0.4, "ill": 0.9, "first_shape": 1.0, "second_shape": 1.0},
    "other zeros": {"discount": 0.0, "ill_at_first": 0.0, "dependence": 0.0, "growth": 0.0},
}
"""At equal rates both states are left at 0.4, so the usual closed forms divide by zero."""
MODELS = {
    "constant": ("constant", "loop"),
    "two Weibull": (),
    "dependent": ("dependent",),
    "reset loop": ("loop",),
    "forward": ("forward",),
    "forward loop": ("forward", "loop"),
}


def model(name, x, grid=1024):
    """An illness-death model, in which the ill may recover if it has a loop."""
    traits = MODELS[name]

    def law(rate, shape, **more):
        return jc.Exponential(rate) if "constant" in traits else jc.Weibull(rate, shape, **more)

    more = {"dependence": x["dependence"]} if "dependent" in traits else {}
    dying = x["dying"] - x["back"] * ("loop" in traits)
    laws = {
        ("well", "ill"): law(x["onset"], x["first_shape"]),
        ("well", "dead"): jc.Exponential(x["direct"]),
        ("ill", "dead"): law(dying, x["second_shape"], **more),
    }
    laws |= {("ill", "well"): jc.Exponential(x["back"])} if "loop" in traits else {}
    initial = {"well": 1 - x["ill_at_first"], "ill": x["ill_at_first"]}
    clock = "forward" if "forward" in traits else "reset"
    return jc.StateModel(laws, initial, clock=clock, time_unit="years", grid=grid)


def utilities(x):
    return {"well": x["well"], "ill": x["ill"]}


def prices(x):
    """Numbers, smooth functions of time, and functions that jump."""
    return {
        "state_costs": {"well": x["cost"], "ill": lambda t: x["cost"] * jnp.where(t < 2, 3.0, 1.0)},
        "transition_costs": {("well", "ill"): lambda t: x["cost"] * jnp.exp(x["growth"] * t)},
        "utilities": {"well": lambda t: x["well"] * jnp.exp(-x["growth"] * t), "ill": x["ill"]},
        "discount": x["discount"],
        "compounding": "annual",
    }


QUESTIONS = {
    "occupancy": lambda ask, x: ask.occupancy([x["point"]]),
    "transition_probabilities": lambda ask, x: ask.transition_probabilities(
        [x["point"]], start=x["start"]
    ),
    "time_in_states": lambda ask, x: ask.time_in_states(x["horizon"], discount=x["discount"]),
    "qal_survival": lambda ask, x: ask.qal_survival([x["point"]], utilities(x)),
    "qal_density": lambda ask, x: ask.qal_density([x["point"]], utilities(x)),
    "qal_quantiles": lambda ask, x: ask.qal_quantiles([x["probability"]], utilities(x)),
    "mean_qal": lambda ask, x: ask.mean_qal(utilities(x)),
    "present_value": lambda ask, x: ask.present_value(x["horizon"], **prices(x), effects=True),
}


def answer(name, question, vector):
    """One number, to which each entry of the answer adds with a weight of its own."""
    x = dict(zip(ORDINARY, vector, strict=True))
    found = jnp.ravel(QUESTIONS[question](model(name, x).pure, x))
    if question == "present_value":
        found *= np.array([1, 1, 1, 1, ORDINARY["cost"], ORDINARY["cost"]]) / ORDINARY["cost"]
    return found @ np.cos(2 * np.arange(len(found)))


def differences(function, vector, step):
    """Central ones, or from above at zero. Both have errors of the second order."""
    found, value = [], function(vector)
    for at, move in enumerate(np.diag(step * np.array(list(ORDINARY.values())))):
        if (above := function(vector + move)) == value:  # The answer does not use this input.
            change = 0
        elif vector[at]:
            change = above - function(vector - move)
        else:
            change = 4 * above - function(vector + 2 * move) - 3 * value
        found.append(change / (2 * move[at]))
    return np.array(found)


def steps(name, question):
    """In each input's own scale. An answer from a grid is smooth only over many of its cells."""
    step = 1e-2 if "loop" in name or question == "present_value" else 1e-3
    # On the forward grid, a hundredth of a utility moves a lifetime by less than one cell.
    return np.array(
        [0.1 if name == "forward loop" and x in utilities(ORDINARY) else step for x in ORDINARY]
    )


def quickly(function):
    """`jax.jit` without XLA's optimiser, which would take most of the time."""
    return jax.jit(function, compiler_options=compiler_options("quick"))


def errors(name, question, precisions=("float64",), points=POINTS):
    """The worst relative error at each point, and the input that has it, in each precision."""
    function, scales = partial(answer, name, question), np.array(list(ORDINARY.values()))
    value, gradient = quickly(function), quickly(jax.grad(function))
    step, rows = steps(name, question), []
    for point in points:
        vector = np.array(list((ORDINARY | POINTS[point]).values()))
        with jax.enable_x64(True):
            expected = differences(lambda x: float(value(x)), vector, step) * scales
        size = np.maximum(np.abs(expected), 0.1 * np.abs(expected).max())
        for precision in precisions:
            with jax.enable_x64(precision == "float64"):
                found = np.asarray(gradient(vector.astype(precision))) * scales
            error = np.nan_to_num(np.abs(found - expected) / size, nan=np.inf)
            worst = list(ORDINARY)[error.argmax()]
            rows.append({"precision": precision, "point": point, "error": error.max(), "in": worst})
    return pd.DataFrame(rows).assign(model=name, question=question)


def has_formula(name, question):
    """Whether the front door answers."""
    if question == "transition_probabilities":
        return bool({"constant", "forward"} & set(MODELS[name]))
    return (name, question) != ("forward loop", "qal_density")


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=list(QUESTIONS))
    parser.add_argument("--float32", action="store_true", help="also take gradients in float32")
    options, parts = parser.parse_args(words), []
    for name in options.models:
        for question in filter(partial(has_formula, name), options.questions):
            parts.append(errors(name, question, ("float64", "float32")[: 1 + options.float32]))
            for _, own in parts[-1].groupby("precision"):
                row = own.loc[own["error"].idxmax()]
                where = f"in {row['in']}, {row['point']}, {row['precision']}"
                print(f"{name}, {question}: {row['error']:.0e} {where}", flush=True)
            jax.clear_caches()
    table = pd.concat(parts).pivot_table(
        "error", ["precision", "question"], "model", "max", sort=False
    )
    print(table.to_string(float_format="{:.0e}".format, na_rep=""))


if __name__ == "__main__":
    main()
