"""Do the intervals of extrapolated means cover, and those of an average of families?

`python -m simulations.extrapolation_coverage`. Each simulated trial has 250 patients an arm, who
are followed for three to six years. The true curves are written out here, on a fine grid.
"""

import numpy as np
import pandas as pd
from scipy import stats

import jaxcost as jc
from simulations.coverage import main, outcome

SIZE, RESTRICTED, LIFETIME = 500, 10, 45
TIMES = np.linspace(0, LIFETIME, 45_001)
COLUMNS = {"time": "years", "event": "dead", "time_unit": "years"}
ARMS, NEW = {"arm": ["control", "new"]}, {"arm": "new"}
AGE, AGES = 65, np.arange(110)
RATES = 6e-5 * 1.09**AGES
LIFE = jc.LifeTable(pd.DataFrame({"age": AGES, "all": RATES}))


def general(age):
    """The population's cumulative hazard from an age."""
    sums = np.append(0, np.cumsum(RATES))
    return np.interp(age + TIMES, np.arange(111), sums) - sums[age]


def both(law, *scales):
    """The cumulative hazard of each arm."""
    return [-law(scale).logsf(TIMES) for scale in scales]


WEIBULL = both(lambda x: stats.weibull_min(1.3, scale=x), 4, 5.5)
LOG_NORMAL = both(lambda x: stats.lognorm(1.0, scale=x), 3, 4.2)
LOG_LOGISTIC = both(lambda x: stats.fisk(1.7, scale=x), 3, 4.2)
GAMMA = both(lambda x: stats.gamma(1.6, scale=x), 2.3, 3.2)
GOMPERTZ = [rate * np.expm1(0.15 * TIMES) / 0.15 for rate in (0.18, 0.12)]
EARLY = both(lambda x: stats.weibull_min(1.4, scale=x), 1.2, 1.6)
CURED = [-np.log(p + (1 - p) * np.exp(-x)) for p, x in zip((0.25, 0.4), EARLY, strict=True)]

# name: (true cumulative hazards, options, whether the population's hazard is added)
CASES = {
    "Gompertz": (GOMPERTZ, {"family": "gompertz"}, False),
    "gamma": (GAMMA, {"family": "gamma"}, False),
    "spline, hazard": (WEIBULL, {"family": jc.Spline(2)}, False),
    "spline, odds": (LOG_LOGISTIC, {"family": jc.Spline(2, "odds")}, False),
    "spline, normal": (LOG_NORMAL, {"family": jc.Spline(2, "normal")}, False),
    "Weibull by arm": (WEIBULL, {"formula": "1", "by": "arm"}, False),
    "excess log-normal": (LOG_NORMAL, {"family": "lognormal", "background": LIFE}, True),
    "excess cure": (CURED, {"family": jc.Cure("weibull", "arm"), "background": LIFE}, True),
}


def draw(seed, hazards, mortal=False):
    rng, new = np.random.default_rng(seed), np.arange(SIZE) % 2
    spent, other = rng.exponential(size=(2, SIZE))
    life = np.where(new, *(np.interp(spent, x, TIMES) for x in hazards[::-1]))
    age = rng.choice([55, 65, 75], SIZE)
    for own in np.unique(age) if mortal else ():
        life = np.where(age == own, np.minimum(life, np.interp(other, general(own), TIMES)), life)
    lost = rng.uniform(3, 6, SIZE)
    arm = np.array(ARMS["arm"])[new]
    return pd.DataFrame(
        {"arm": arm, "age": age, "years": np.minimum(life, lost), "dead": life < lost}
    )


def area(cumulative, horizon=LIFETIME):
    return np.trapezoid(np.exp(-cumulative[: 1000 * horizon + 1]), dx=0.001)


def families(seed):
    """The new arm's means, and its gain over a lifetime, under each true model."""
    for case, (hazards, options, mortal) in CASES.items():
        fit = jc.parametric_survival(
            draw(seed, hazards, mortal), **{"formula": "arm"} | options, **COLUMNS
        )
        control, new = (x + mortal * general(AGE) for x in hazards)
        short = fit.restricted_mean(NEW | {"age": AGE}, RESTRICTED).tidy()
        whole = fit.lifetime_mean(ARMS | {"age": AGE}, LIFETIME).tidy()
        yield outcome(short.iloc[0], area(new, RESTRICTED), case=case, quantity="restricted")
        yield outcome(whole.iloc[1], area(new), case=case, quantity="lifetime")
        yield outcome(whole.iloc[2], area(new) - area(control), case=case, quantity="gain")
        if hazards is CURED:
            yield outcome(fit.cure_fraction(NEW).tidy().iloc[0], 0.4, case=case, quantity="cured")


def assumptions(seed):
    """The gain from an effect that wanes from year 3 to 8, with a floor: in one fit, and in two."""
    table, steps = draw(seed, LOG_NORMAL), np.diff(LOG_NORMAL)
    share = np.interp(TIMES[1:] - 0.0005, [3, 8], [0, 1])
    rates = np.maximum([steps[0], (1 - share) * steps[1] + share * steps[0]], np.diff(general(AGE)))
    control, new = (area(np.append(0, np.cumsum(x))) for x in rates)
    options = {"family": "lognormal", **COLUMNS}
    fit = jc.parametric_survival(table, "arm", **options)
    cases = {
        "one fit": [fit.at({"arm": arm}) for arm in ARMS["arm"]],
        "two fits": [jc.parametric_survival(x, **options).at() for _, x in table.groupby("arm")],
    }
    for case, (usual, treated) in cases.items():
        treated = treated.with_waning(usual, 3, 8).with_floor(LIFE, age=AGE)
        found = treated.lifetime_mean(versus=usual.with_floor(LIFE, age=AGE)).tidy()
        yield outcome(found.iloc[1], new, case=case, quantity="lifetime")
        yield outcome(found.iloc[2], new - control, case=case, quantity="gain")


AVERAGED = ["weibull", "gompertz", "lognormal", "loglogistic"]
TRUTHS = {"Weibull": WEIBULL, "log-normal": LOG_NORMAL, "log-logistic": LOG_LOGISTIC}


def compared(seed, hazards):
    options = {"families": AVERAGED, "profiles": NEW, "lifetime": LIFETIME, **COLUMNS}
    return jc.compare_families(draw(seed, hazards), "arm", **options)


def average(seed):
    """The new arm's lifetime mean: by the best family, and averaged with and without the weights'
    error. The last truth is none of the families.
    """
    for case, hazards in (TRUTHS | {"gamma": GAMMA}).items():
        found, truth = compared(seed, hazards), area(hazards[1])
        table = found.tidy()
        whole = (table["quantity"] == "lifetime mean").to_numpy()
        weights = found.criteria().set_index("family")["aic_weight"][table["family"][whole]]
        mean = found.average(NEW).lifetime_mean(LIFETIME).tidy().iloc[0]
        se = np.sqrt(weights @ found.vcov().to_numpy()[whole][:, whole] @ weights)
        limits = {"lower": mean["estimate"] - 1.96 * se, "upper": mean["estimate"] + 1.96 * se}
        yield outcome(table[whole].iloc[weights.argmax()], truth, case=case, errors="best family")
        yield outcome({**mean, "se": se, **limits}, truth, case=case, errors="weights held")
        yield outcome(mean, truth, case=case, errors="weights differentiated")


def resampled(seed):
    """The same average, with a percentile interval from 199 replicates."""
    for case, hazards in (TRUTHS | {"gamma": GAMMA}).items():
        mean = compared(seed, hazards).average(NEW).lifetime_mean(LIFETIME)
        row = mean.bootstrap(199, seed, progress=False).tidy().iloc[0]
        yield outcome(row, area(hazards[1]), case=case, errors="bootstrap")


STUDIES = {
    "extrapolation-families": families,
    "extrapolation-assumptions": assumptions,
    "extrapolation-average": average,
    "extrapolation-bootstrap": resampled,
}

if __name__ == "__main__":
    main(STUDIES, replicates=400)
