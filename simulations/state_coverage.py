"""Coverage of the multi-state and QAL intervals: `python -m simulations.state_coverage`."""

from functools import cache

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome

UTILITIES, Q, HORIZON = {"well": 1, "ill": 0.3}, [10, 35], 50
RATES = {("well", "ill"): 0.02, ("well", "dead"): 0.005, ("ill", "dead"): 0.04}
QUESTIONS = {
    "QAL survival": lambda x, **more: x.qal_survival(Q, UTILITIES, **more),
    "occupancy": lambda x, **more: x.occupancy(30, **more),
    "mean QAL": lambda x, **more: x.mean_qal(UTILITIES, HORIZON, **more),
    "median QAL": lambda x, **more: x.qal_quantiles(0.5, UTILITIES, **more),
    "P(10, 30)": lambda x, **more: x.transition_probabilities(30, start=10, **more),
}


@cache
def law(name):
    rates = {
        "treated": {
            pair: rate * (0.6 if pair[0] == "well" else 1.2) for pair, rate in RATES.items()
        },
        "reversible": RATES | {("ill", "well"): 0.05},
    }.get(name, RATES)
    return jc.StateModel({pair: jc.Exponential(rate) for pair, rate in rates.items()}, "well")


@cache
def truth(name, question):
    return QUESTIONS[question](law(name)).tidy()["estimate"].to_numpy()


def sample(name, subjects, seed):
    return law(name).sample(subjects, seed, censoring=jc.Exponential(0.01))


def read(table, **options):
    return jc.StateData(
        table, **{name: name for name in ("id", "start", "stop", "state", "to")}, **options
    )


def outcomes(result, true, model, question):
    for (at, row), value in zip(result.tidy().iterrows(), true, strict=True):
        if value > 0:
            yield outcome(row, value, model=model, quantity=f"{question} {at + 1}")


def ask(fit, name, model, questions, **more):
    for question in questions:
        yield from outcomes(
            QUESTIONS[question](fit, **more), truth(name, question), model, question
        )


def fits(seed):
    """200 subjects, a third of them censored."""
    paths, three = read(sample("plain", 200, seed)), list(QUESTIONS)[:3]
    for model, options, questions in (
        ("nonparametric, reset", {}, three),
        ("nonparametric, forward", {"clock": "forward"}, [*three, "P(10, 30)"]),
        ("semi-parametric dependence", {"dependence": True}, three[:1]),
        ("Weibull", {"hazards": "weibull"}, [*three, "median QAL"]),
    ):
        yield from ask(jc.multistate(paths, **options), "plain", model, questions)
    for method, variance in [(x, "influence") for x in ("zt", "zt_simple", "lsy", "ww")] + [
        ("zt", "formula")
    ]:
        result = jc.weighted_qal_survival(paths, Q, UTILITIES, method=method, variance=variance)
        yield from outcomes(
            result, truth("plain", "QAL survival"), f"{method}, {variance}", "QAL survival"
        )


def loops(seed):
    paths = read(sample("reversible", 200, seed))
    for clock in ("reset", "forward"):
        fit = jc.multistate(paths, clock=clock)
        yield from ask(fit, "reversible", f"reversible, {clock}", ["QAL survival", "mean QAL"])


@cache
def falling():
    utilities = {"well": lambda t: np.exp(-t / 200), "ill": lambda t: 0.2 + 0.4 * np.exp(-t / 40)}
    return utilities, law("plain").qal_survival(Q, utilities).tidy()["estimate"]


def falling_utilities(seed):
    """200 subjects, whose utilities fall with the time since the start."""
    paths, (utilities, true) = read(sample("plain", 200, seed)), falling()
    for model, result in (
        ("nonparametric, reset", jc.multistate(paths).qal_survival(Q, utilities)),
        ("zt", jc.weighted_qal_survival(paths, Q, utilities)),
    ):
        yield from outcomes(result, true, model, "QAL survival")


@cache
def chained():
    laws = [jc.Exponential(0.03), jc.Exponential(0.02, 0.02), jc.Exponential(0.04, -0.01)]
    moves = [("well", "ill"), ("ill", "worse"), ("worse", "dead")]
    model = jc.StateModel(dict(zip(moves, laws, strict=True)), "well")
    asked = [25, 60], UTILITIES | {"worse": 0.1}
    return model, asked, model.qal_survival(*asked).tidy()["estimate"]


def dependent_chain(seed):
    """300 subjects on three sojourns, each of which depends on the one before."""
    model, asked, true = chained()
    paths = read(model.sample(300, seed, censoring=jc.Exponential(0.005)))
    for hazards in ("exponential", "nonparametric"):
        result = jc.multistate(paths, hazards=hazards, dependence=True).qal_survival(*asked)
        yield from outcomes(result, true, f"three dependent sojourns, {hazards}", "QAL survival")


def covariates(seed):
    """Two arms of 150."""
    plain, treated = sample("plain", 150, 2 * seed), sample("treated", 150, 2 * seed + 1)
    paths = read(pd.concat([plain.assign(z=0), treated.assign(z=1, id=treated["id"] + 150)]))
    for clock in ("reset", "forward"):
        fit = jc.multistate(paths, "z", clock=clock)
        yield from ask(fit, "treated", f"Cox, {clock}", list(QUESTIONS)[:3], profile={"z": 1})
    gain = (truth("treated", "mean QAL") - truth("plain", "mean QAL"))[0]
    for model, own in (
        ("Cox, forward", fit),
        ("fitted apart", jc.multistate(paths, clock="forward")),
    ):
        result = own.q_twist("z", horizon=HORIZON, utilities=UTILITIES, comparator=0)
        yield outcome(result.tidy().iloc[-1], gain, model=model, quantity="Q-TWiST difference")


def hidden(table, share):
    unseen = table["id"] <= share * table["id"].max()
    stop = table["stop"].mask(unseen & (table["to"] == "ill"))
    return read(
        table.assign(stop=stop, start=table["start"].mask(unseen & (table["state"] == "ill")))
    )


def unknown_times(seed):
    fit = jc.multistate(hidden(sample("plain", 200, seed), 1), hazards="exponential")
    yield from ask(fit, "plain", "exponential, no illness time known", ["QAL survival"])


@cache
def whole_units():
    first, second = (np.arange(1, size + 1) for size in (8, 6))
    laws = [jc.Discrete(tuple(x), tuple(0.8**x / (0.8**x).sum())) for x in (first, second)]
    return jc.StateModel(dict(zip([("well", "ill"), ("ill", "dead")], laws, strict=True)), "well")


def em(seed):
    """150 subjects with times in whole units, as EM is meant for."""
    model, q = whole_units(), [3.05, 6.05]
    fit = jc.multistate(hidden(model.sample(150, seed, censoring=jc.Exponential(0.04)), 0.2))
    result, true = (x.qal_survival(q, UTILITIES) for x in (fit, model))
    yield from outcomes(result, true.tidy()["estimate"], "EM, a fifth unknown", "QAL survival")


if __name__ == "__main__":
    studies = {"fits": fits, "loops": loops, "covariates": covariates}
    studies |= {"dependent_chain": dependent_chain, "unknown_times": unknown_times, "em": em}
    studies |= {"falling_utilities": falling_utilities}
    main(studies, replicates=1000)
