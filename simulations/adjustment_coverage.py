"""Are adjusted estimates unbiased, and do they cover? `python -m simulations.adjustment_coverage`.

In a simulated cohort, `risk`, its square and `severe` decide the arm, and also costs and QALYs.
A wrong model leaves out the square.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome

SUBJECTS, HORIZON, REACH, SEVERE = 800, 3.0, 1.5, 0.4
RIGHT, WRONG = "risk + square + severe", "risk + severe"
LOG_LINKS = {"cost": "gamma", "effect": "poisson"}
ARMS, DIFFERENCE = np.array(["standard", "new", "third"]), "new vs standard"
HAZARDS = np.array([0.25, 0.18, 0.2])
DRUG_SHARES = np.array([0.2, 0.5, 0.3])


def yearly_cost(risk, severe, arm):
    return np.exp(7.5 + 0.2 * risk + 0.35 * risk**2 + 0.3 * severe + 0.25 * arm)


def utility(risk, severe, arm):
    return np.exp(-0.2 - 0.1 * risk - 0.25 * risk**2 - 0.15 * severe + 0.04 * arm)


def chance_of_cost(risk, severe, arm):
    return 1 / (1 + np.exp(-0.5 - 0.4 * risk - 0.5 * severe + 0.3 * arm))


@cache
def true_means(arm, severe=None):
    """By quadrature over the covariates: of everyone, or of one level of `severe`."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    risk, levels = REACH * nodes[:, None], np.array([0, 1])
    shares = np.array([1 - SEVERE, SEVERE]) if severe is None else levels == severe
    life = -np.expm1(-HAZARDS[arm] * HORIZON) / HAZARDS[arm]
    cost, chance = life * yearly_cost(risk, levels, arm), chance_of_cost(risk, levels, arm)
    each = {"cost": cost, "effect": life * utility(risk, levels, arm), "used": chance}
    each |= {"sometimes": cost * chance, "drugs": cost * DRUG_SHARES[arm]}
    return pd.Series({name: weights / 2 @ values @ shares for name, values in each.items()})


def true_difference(arm=1, severe=None):
    return true_means(arm, severe) - true_means(0, severe)


def cohort(seed, subjects=SUBJECTS, arms=2, randomised=False):
    """One row per subject, with their uncensored totals up to the horizon."""
    rng = np.random.default_rng(seed)
    risk, severe = rng.uniform(-REACH, REACH, subjects), 1 * (rng.random(subjects) < SEVERE)
    odds = [0 * risk, -0.4 + 0.4 * risk + 0.8 * risk**2 - 0.5 * severe, 0.2 - 0.4 * risk**2]
    arm = np.argmax(np.array(odds[:arms]) + rng.gumbel(size=(arms, subjects)), axis=0)
    arm = np.arange(subjects) % arms if randomised else arm
    death = rng.exponential(1 / HAZARDS[arm])
    rate = yearly_cost(risk, severe, arm) * rng.gamma(3, 1 / 3, subjects)
    quality = utility(risk, severe, arm) * rng.uniform(0.8, 1.2, subjects)
    table = {"id": np.arange(subjects), "arm": ARMS[arm], "risk": risk, "square": risk**2}
    table |= {"severe": severe, "death": death, "rate": rate, "quality": quality}
    life, used = (
        np.minimum(death, HORIZON),
        rng.random(subjects) < chance_of_cost(risk, severe, arm),
    )
    table |= {"cost": rate * life, "qaly": quality * life, "used": 1 * used}
    table |= {"drugs": rate * life * DRUG_SHARES[arm] * rng.uniform(0.5, 1.5, subjects)}
    table |= {"coin": rng.integers(3, size=subjects), "luck": rng.exponential(size=subjects)}
    table = pd.DataFrame(table)
    return table.assign(sometimes=table["cost"] * used, care=table["cost"] - table["drugs"])


def totals(table, cost="cost", qaly="qaly"):
    return jc.CostData(table, id="id", group="arm", cost=cost, qaly=qaly)


def censored(table, informative=False):
    """A third are censored before the horizon; if `informative`, the severe far more often."""
    hazard = np.where(table["severe"], 0.35, 0.08) if informative else 0.18
    time = np.minimum(table["death"], np.minimum(table["luck"] / hazard, HORIZON))
    records = table.assign(time=time, dead=time == table["death"], start=0.0, stop=time)
    records = records.assign(cost=table["rate"] * time, qaly=table["quality"] * time)
    roles = {x: x for x in ("id", "time", "cost", "qaly", "start", "stop")}
    return jc.CostData(records, group="arm", event="dead", time_unit="years", **roles)


def compare(data, **options):
    horizon = HORIZON if data.has_history else None
    return jc.cost_effectiveness(data, horizon, comparator="standard", effect="qaly", **options)


def differences(result, case, truth=None, group=DIFFERENCE, wtp=20_000):
    """In cost and effect, and in net benefit, whose error needs their correlation."""
    truth = true_difference() if truth is None else truth
    tidy = result.tidy().set_index(["group", "term"])
    for term in ("cost", "effect"):
        yield outcome(tidy.loc[group, term], truth[term], case=case, quantity=term)
    benefit = result.net_benefit(wtp).set_index("group").loc[group]
    yield outcome(benefit, wtp * truth["effect"] - truth["cost"], case=case, quantity="net benefit")


def doubly_robust(seed, method=None):
    """Either model wrong, and both: on complete totals, or under censoring with this method."""
    table = cohort(seed)
    data = totals(table) if method is None else censored(table)
    options = {"model": LOG_LINKS, "method": method}
    options |= {"intervals": 3} if method == "partitioned" else {}
    cases = {"regression wrong": (WRONG, RIGHT), "propensity wrong": (RIGHT, WRONG)}
    cases |= {"both right": (RIGHT, RIGHT), "both wrong": (WRONG, WRONG)} if method is None else {}
    for case, (adjust, propensity) in cases.items():
        yield from differences(compare(data, adjust=adjust, propensity=propensity, **options), case)


def censoring_model(seed):
    """Censoring that depends on `severe`, with linear regressions, which are wrong."""
    data = censored(cohort(seed), informative=True)
    for case, censoring in (("Cox", jc.CensoringModel("severe")), ("Kaplan-Meier", None)):
        options = {"adjust": WRONG, "propensity": RIGHT, "method": "bt", "censoring": censoring}
        yield from differences(compare(data, **options), case)


def weights(seed):
    """Inverse weighting of three arms; a survey; and a doubly robust estimate in 100 clusters."""
    result = compare(totals(cohort(seed, arms=3)), propensity=RIGHT)
    yield from differences(result, "third arm", true_difference(2), "third vs standard")
    row = result.tidy().set_index(["group", "term"]).loc["standard", "cost"]
    yield outcome(row, true_means(0)["cost"], case="third arm", quantity="one arm's cost")

    rng, table = np.random.default_rng([seed, 1]), cohort(seed, 2 * SUBJECTS, randomised=True)
    chance = np.where(table["severe"], 0.8, 0.25)
    survey = table.assign(weight=1 / chance)[rng.random(len(table)) < chance]
    yield from differences(compare(totals(survey), weights="weight", adjust=WRONG), "survey")

    table = cohort(seed).assign(site=lambda x: x["id"] % 100)
    factors = rng.gamma(10, 1 / 10, (2, 100))[1 * (table["arm"] == "new"), table["site"]]
    data = totals(table.assign(cost=table["cost"] * factors))
    yield from differences(
        compare(data, adjust=WRONG, propensity=RIGHT, cluster="site"), "clusters"
    )


def models(seed):
    """Regressions alone, in a trial of 150 an arm. The linear one is wrong."""
    table = cohort(seed, 300, randomised=True)
    yield from differences(compare(totals(table), adjust=WRONG), "linear")
    yield from differences(compare(totals(table), adjust=RIGHT, model=LOG_LINKS), "gamma, Poisson")
    model = {"cost": "two_part", "effect": "logistic"}
    result = compare(totals(table, "sometimes", "used"), adjust=RIGHT, model=model)
    truth = true_difference()[["sometimes", "used"]].set_axis(["cost", "effect"])
    yield from differences(result, "two-part, logistic", truth)


def tests(result, case):
    """Of a covariate that means nothing. A test that does not reject at 5% counts as covering."""
    for test in result.subgroups("coin").interaction().itertuples():
        found = {"truth": test.df, "estimate": test.statistic, "se": np.sqrt(2 * test.df)}
        yield {"case": case, "quantity": test.term} | found | {"covered": test.p_value > 0.05}


def parts(seed):
    """Subgroups and categories in a trial of 250 an arm, and a test of no true interaction."""
    table = cohort(seed, 500, randomised=True)
    result = compare(totals(table, ["drugs", "care"]), adjust=WRONG, wtp=20_000)
    tidy = result.subgroups("severe").tidy().set_index(["subgroup", "group", "term"])
    for term in ("cost", "effect"):
        truth = true_difference(severe=1)[term]
        yield outcome(tidy.loc["1", DIFFERENCE, term], truth, case="subgroup", quantity=term)
    row = result.by_category().tidy().set_index(["group", "category"]).loc[DIFFERENCE, "drugs"]
    yield outcome(row, true_difference()["drugs"], case="category", quantity="cost")
    yield from tests(result, "no interaction")
    table["site"] = table["id"] % 30
    table["cost"] *= np.random.default_rng([seed, 1]).gamma(10, 1 / 10, 30)[table["site"]]
    yield from tests(compare(totals(table), cluster="site"), "no interaction, 30 clusters")


STUDIES = {
    "adjustment-complete": doubly_robust,
    **{f"adjustment-{x}": partial(doubly_robust, method=x) for x in ("zt", "bt", "partitioned")},
    "adjustment-censoring-model": censoring_model,
    "adjustment-weights": weights,
    "adjustment-models": models,
    "adjustment-parts": parts,
}

if __name__ == "__main__":
    main(STUDIES, replicates=1000)
