"""Do the survival and recurrent-event models recover their truth, and their intervals cover?

`python -m simulations.survival_coverage`. The cohort is in continuous time, where its design is
exact.
"""

import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome

Design = jc.simulate.CohortDesign
EFFECTS = dict(zip(("unsubsidised", "age", "male", "urban"), Design().effects, strict=True))
FORMULA = " + ".join(EFFECTS)
POWER = EFFECTS | {"Intercept": Design().intercept, "shape": Design().shape}
SLOPES = (0.04, 0.0, 0.08, -0.04)
LOG_TIME = EFFECTS | {f"{term}:log(t)": x for term, x in zip(EFFECTS, SLOPES, strict=True)}
# Frailty leaves the rate models true. Models that condition on earlier visits hold only without it.
RENEWAL = Design(gap_clock=True, frailty_variance=0)
BY_SEX = {
    f"{term} | {sex}": EFFECTS[term] for term in ("unsubsidised", "age", "urban") for sex in (0, 1)
}

# name: (design, formula, options, truth)
MODELS = {
    "2, power law": (Design(), FORMULA, {"baseline": "power"}, POWER),
    "3c, Andersen-Gill": (Design(), FORMULA, {}, EFFECTS),
    "3c, log-time": (
        Design(log_time_effects=SLOPES),
        FORMULA,
        {"time_varying": list(EFFECTS)},
        LOG_TIME,
    ),
    "3c, interaction": (
        Design(interaction=0.3),
        f"{FORMULA} + unsubsidised:male",
        {},
        EFFECTS | {"unsubsidised:male": 0.3},
    ),
    "3a, by sex": (
        Design(interaction=0.3),
        "unsubsidised + age + urban",
        {"strata": "male", "by_stratum": True},
        BY_SEX | {"unsubsidised | 1": -0.1},
    ),
    "3b, by count": (
        Design(count_effect=0.4, frailty_variance=0),
        FORMULA,
        {"strata": "count", "max_count": 2},
        EFFECTS,
    ),
    "3b, by season": (Design(winter_effect=0.4), FORMULA, {"strata": "season"}, EFFECTS),
    "4a, renewal": (RENEWAL, FORMULA, {"clock": "gap"}, EFFECTS),
    "4b, renewal": (RENEWAL, FORMULA, {"clock": "gap", "baseline": "power"}, POWER),
}


def coefficients(fit, truth, **keys):
    for row in fit.tidy().to_dict("records"):
        yield outcome(row, truth[row["term"]], coefficient=row["term"], **keys)


def fits(seed, subjects, names):
    designs = {MODELS[name][0] for name in names}
    cohorts = {d: jc.simulate.visit_data(seed, subjects, d, whole_days=False) for d in designs}
    for name in names:
        design, formula, options, truth = MODELS[name]
        yield name, jc.recurrent_model(cohorts[design], formula, **options), truth


def recovery(seed=0):
    """Every model on one cohort of full size, with robust and bootstrap errors."""
    tables = []
    for name, fit, truth in fits(seed, 28_000, MODELS):
        table = fit.tidy()[["term", "estimate", "se"]].assign(model=name)
        table["truth"] = table["term"].map(truth)
        table["z"] = (table["estimate"] - table["truth"]) / table["se"]
        table["bootstrap_over_robust"] = (
            fit.bootstrap(200, seed, progress=False).tidy()["se"] / table["se"]
        )
        tables.append(table)
    return pd.concat(tables)


def robust(seed):
    """Every model's clustered errors, on 1,900 subjects."""
    for name, fit, truth in fits(seed, 1900, MODELS):
        yield from coefficients(fit, truth, model=name)


def resampled(seed):
    """Percentile intervals from 199 refits on 1,900 subjects; and errors that
    ignore the clusters.
    """
    data = jc.simulate.visit_data(seed, 1900, whole_days=False)
    for name in ("2, power law", "3c, Andersen-Gill"):
        _, formula, options, truth = MODELS[name]
        fit = jc.recurrent_model(data, formula, variance="model", **options)
        yield from coefficients(fit, truth, model=name, errors="unclustered")
        yield from coefficients(
            fit.bootstrap(199, seed, progress=False), truth, model=name, errors="bootstrap"
        )


def lifetimes(seed):
    """Model-based and robust errors of single lifetimes, and of recurrent curves: 350 subjects."""
    rng, size = np.random.default_rng(seed), 350
    x, lost = rng.normal(size=size), rng.uniform(0.5, 3, size)

    def table(noise):
        life = np.exp(0.5 * x + 0.8 * noise)
        return pd.DataFrame(
            {"id": range(size), "x": x, "time": np.minimum(life, lost), "dead": life <= lost}
        )

    def point(case, curve, truth):
        return outcome(curve.tidy().iloc[0], truth, case=case, coefficient="curve at t = 1")

    columns, aft = (
        {"time": "time", "event": "dead"},
        {"Intercept": 0, "x": 0.5, "log(scale)": np.log(0.8), "Q": 1},
    )
    extreme = np.log(rng.exponential(size=size))
    noises = {"exponential": extreme / 0.8, "weibull": extreme, "gengamma": extreme}
    noises |= {"lognormal": rng.normal(size=size), "loglogistic": rng.logistic(size=size)}
    for family, noise in noises.items():
        fit = jc.parametric_survival(table(noise), "x", family=family, **columns)
        yield from coefficients(fit, aft, case=family)
        yield point(family, fit.predict({"x": 0}, [1]), np.exp(-1) if "log" not in family else 0.5)
    for variance in ("model", "robust"):
        fit = jc.cox(table(extreme), "x", variance=variance, **columns)
        yield from coefficients(fit, {"x": -0.5 / 0.8}, case=f"Cox, {variance}")
        yield point(f"Cox, {variance}", fit.predict({"x": 1}, [1]), np.exp(-np.exp(-0.5 / 0.8)))
    plain = table((extreme - 0.5 * x) / 0.8)
    yield point("Kaplan-Meier", jc.kaplan_meier(plain, times=[1], **columns), np.exp(-1))
    yield point("Nelson-Aalen", jc.nelson_aalen(plain, times=[1], **columns), 1)

    # Two visits a unit of time, times a frailty of mean 1, until death at rate 1.
    who = np.repeat(plain["id"], rng.poisson(2 * rng.gamma(2, 0.5, size) * plain["time"]))
    visits = pd.DataFrame({"id": who, "at": rng.uniform(0, plain["time"][who])})
    data = jc.RecurrentData(plain, visits, id="id", end="time", time="at", death="dead")
    yield point("cumulative intensity", jc.cumulative_intensity(data, times=[1]), 2)
    yield point("mean events", jc.mean_events(data, times=[1]), 2 * (1 - np.exp(-1)))


STUDIES = {"visits-robust": robust, "visits-bootstrap": resampled, "lifetimes": lifetimes}

if __name__ == "__main__":
    main(STUDIES, replicates=400, once={"visits-recovery": recovery})
