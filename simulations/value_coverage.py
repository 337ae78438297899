"""Bias and coverage of cost regressions and present values: `python -m simulations.value_coverage`.

Every sample has 1,000 subjects, and every truth is exact.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome
from simulations.state_coverage import read

HORIZON, DISCOUNT, WTP, UTILITIES = 5, 0.03, 30_000, {"well": 0.9, "ill": 0.5}
STAY = {"procedure": "cath", "comorbid": 1, "age": 65}
true_values, true_charge = cache(jc.simulate.cohort_truth), cache(jc.simulate.inpatient_truth)


def present_values(informative, seed):
    """Cox hazards, feasible GLS for the transitions' costs, and least squares for the rates."""
    paths = read(jc.simulate.cost_cohort(1000, seed, informative=informative), time_unit="years")
    fit = partial(
        jc.cost_regression,
        paths,
        horizon=HORIZON,
        censoring=jc.CensoringModel("trt + age") if informative else None,
    )
    options = {
        "transition_costs": fit(
            "to + trt + age + time + I(time**2)", cost="transition_cost", repeated=True
        ),
        "state_costs": fit("state + trt + age + time", cost="sojourn_cost", states=True),
        "utilities": UTILITIES,
        "discount": DISCOUNT,
    }
    hazards = jc.multistate(paths, "trt + age", clock="forward")
    values = {
        trt: hazards.present_value(HORIZON, profile={"trt": trt, "age": 65}, **options)
        for trt in (0, 1)
    }
    result = jc.compare_present_values(values, comparator=0, wtp=WTP)
    truths = [true_values(trt, 65, HORIZON, DISCOUNT) for trt in (0, 1)]
    truth = np.array(
        [[x["cost"], sum(u * x[state] for state, u in UTILITIES.items())] for x in truths]
    )
    for (_, row), true in zip(result.tidy().iterrows(), truth.ravel(), strict=False):
        yield outcome(
            row,
            true,
            quantity=f"{'present value' if row['term'] == 'cost' else 'QALYs'}, trt {row['group']}",
        )
    yield outcome(
        result.net_health_cost().iloc[0],
        (truth[1] - truth[0]) @ [1, -WTP],
        quantity="net health cost",
    )


def hospital_charge(seed, stays=1000, hospitals=100):
    """Censoring depends on the procedure and on comorbidity."""
    table = jc.simulate.inpatient_stays(stays, hospitals, seed)
    paths = jc.StateData.from_events(
        table, id="id", initial="in", events={"out": ("days", "discharged")}
    )
    length = jc.multistate(paths, "procedure + comorbid", hazards="loglogistic")
    for name, options in (
        ("default", {}),
        ("log-normal", {"retransform": "lognormal"}),
        (
            "log-normal, weights as precisions",
            {"retransform": "lognormal", "weighting": "precision"},
        ),
    ):
        charge = jc.cost_regression(
            paths,
            "procedure + comorbid + age + time + I(time**2)",
            30,
            cost="charge",
            model="log",
            random_by="hospital",
            random="time",
            censoring=jc.CensoringModel("procedure + comorbid", family="lognormal"),
            **options,
        )
        value = length.present_value(30, transition_costs=charge, profile=STAY).tidy().iloc[-1]
        yield outcome(value, true_charge(*STAY.values(), 30), model=name, quantity="charge")
        variances = charge.variance_components()
        for at, true in ((0, 0.119), (3, 0.089)) if name != "log-normal" else ():
            yield outcome(variances.iloc[at], true, model=name, quantity=variances["term"][at])


def cost_records(rows):
    last = rows.groupby("id").tail(1)
    subjects = last[["id", "trt", "age"]].assign(end=last["stop"], dead=last["to"] == "dead")
    records = rows.loc[rows.index.repeat(2)].reset_index(drop=True)
    lump = records.index % 2 == 1
    records["cost"] = np.where(lump, records["transition_cost"], records["sojourn_cost"])
    records["start"] = np.where(lump, records["stop"], records["start"])
    roles = {
        "id": "id",
        "time": "end",
        "event": "dead",
        "cost": "cost",
        "start": "start",
        "stop": "stop",
    }
    return jc.CostData(subjects, records=records, group="trt", **roles)


def means(seed):
    """The treated arm's mean cost, averaged over age, when censoring depends on age."""
    data = cost_records(jc.simulate.cost_cohort(1000, seed, informative=True))
    nodes, shares = np.polynomial.legendre.leggauss(6)
    truth = shares / 2 @ [true_values(1, 60 + 15 * x, HORIZON)["cost"] for x in nodes]
    cox, weibull = jc.CensoringModel("age"), jc.CensoringModel("age", family="weibull")
    for method, model in (("zt", None), ("zt", cox), ("bt", cox), ("partitioned", weibull)):
        row = jc.mean_cost(data, HORIZON, method=method, censoring=model).tidy().iloc[2]
        yield outcome(
            row, truth, model=f"mean_cost, {method}, {model.title if model else 'Kaplan-Meier'}"
        )
    for name, options in (
        ("linear", {}),
        ("linear by interval", {"intervals": 5}),
        ("gamma", {"model": "gamma"}),
        ("two-part, pooled", {"model": "two_part", "intervals": 5, "pooled": True}),
    ):
        formula = "trt * (interval + I(interval**2) + age)" if "pooled" in options else "trt * age"
        fit = jc.cost_regression(data, formula, HORIZON, censoring=cox, **options)
        yield outcome(
            fit.average({"trt": 1}).tidy().iloc[0], truth, model=f"cost_regression, {name}"
        )


def repeated(seed):
    """Four yearly costs with a random intercept and slope, and exponential censoring."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(1000), "age": rng.normal(size=1000), "dead": False})
    people["end"] = rng.exponential(9, 1000)
    rows = people.merge(pd.DataFrame({"year": [1, 2, 3, 4]}), how="cross")
    own = rng.multivariate_normal([500, 20], [[900, 60], [60, 200]], 1000)[rows["id"]]
    mean = own[:, 0] + 30 * rows["age"] + own[:, 1] * rows["year"]
    rows = rows.assign(cost=rng.normal(mean, 25), at=rows["year"] - 0.5).query("at < end")
    roles = {"id": "id", "time": "end", "event": "dead", "cost": "cost", "stop": "at"}
    data = jc.CostData(people, records=rows[["id", "at", "cost"]], **roles)
    whole = jc.CensoringModel(family="exponential", past_horizon=True)
    for name, options, variances in (
        ("slopes", {"repeated": True, "random": "time"}, [900, 60, 200, 625]),
        ("unstructured", {"repeated": "unstructured"}, [1845, 1480, 2565]),
        ("known weights", {"variance": "known_weights"}, []),
        ("censoring past the horizon", {"censoring": whole}, []),
    ):
        fit = jc.cost_regression(data, "age + time", 4, intervals=4, pooled=True, **options)
        tables = [fit.tidy(), fit.variance_components() if variances else None]
        for (_, row), true in zip(
            pd.concat(tables).iterrows(), [500, 30, 20, *variances], strict=False
        ):
            yield outcome(row, true, model=name, quantity=row["term"])


if __name__ == "__main__":
    studies = {
        "independent": partial(present_values, False),
        "informative": partial(present_values, True),
        "hospital_charge": hospital_charge,
        "means": means,
        "repeated": repeated,
    }
    main(studies, replicates=1000)
