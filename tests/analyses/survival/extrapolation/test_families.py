"""The Gompertz, gamma, spline and cure families, fits by arm, and excess hazards."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import jaxcost as jc
from tests.oracles import extrapolation as plain

TRIAL, LIFE = plain.trial(), jc.LifeTable(plain.LIFE)
COLUMNS = {"time": "years", "event": "dead", "time_unit": "years"}
TIME, DEAD = TRIAL["years"].to_numpy(), TRIAL["dead"].to_numpy()
X = np.column_stack([np.ones(len(TRIAL)), TRIAL["arm"] == "new"])
KNOTS = np.quantile(np.log(TIME[DEAD]), [0, 1 / 3, 2 / 3, 1])
NEW = {"arm": "new"}


def fitted(family, formula="arm", table=TRIAL, **options):
    return jc.parametric_survival(table, formula, family=family, **COLUMNS | options)


def estimate(result):
    return result.tidy()["estimate"].to_numpy()


FLEXSURV = [
    ("gompertz", -825.38583, 1.62179, 0.16487, 3.11441),
    ("gamma", -805.79804, 1.20991, 0.11752, 3.12195),
    (jc.Spline(2, "hazard"), -791.49566, 1.61175, 0.16429, 3.42098),
    (jc.Spline(2, "odds"), -788.25285, 2.16252, 0.20943, 4.46269),
    (jc.Spline(2, "normal"), -785.71615, 1.30955, 0.11935, 4.26903),
]


@pytest.mark.parametrize(("family", "height", "poor", "se", "mean"), FLEXSURV, ids=str)
def test_the_breast_cancer_fits_are_flexsurvs(reference, family, height, poor, se, mean):
    table = pd.read_csv(reference / "bc.csv")
    fit = jc.parametric_survival(table, "group", time="recyrs", event="censrec", family=family)
    row = fit.tidy().set_index("term").loc["group[T.Poor]"]
    found = [fit.log_likelihood, row["estimate"], row["se"]]
    assert_allclose(found, [height, poor, se], rtol=0, atol=1e-5)
    ours = estimate(fit.restricted_mean({"group": "Poor"}, 30))
    if family != jc.Spline(2, "normal"):
        assert_allclose(ours, mean, rtol=0, atol=1e-5)
        return
    # flexsurv's mean is 0.00011 higher. A tight fit and integral in SciPy give ours.
    assert_allclose(ours, mean, rtol=1e-4)
    time, event = table["recyrs"].to_numpy(), table["censrec"].to_numpy() == 1
    law = plain.spline("normal", np.quantile(np.log(time[event]), [0, 1 / 3, 2 / 3, 1]))
    x = np.column_stack([np.ones(len(time)), table["group"] == "Medium", table["group"] == "Poor"])
    likelihood = plain.log_likelihood(law, x, time, event)
    theta, _ = plain.maximum(likelihood, estimate(fit).round(2))
    curve = lambda t: law(np.array([t]), theta[0] + theta[2], theta[3:])[0][0]  # noqa: E731
    assert_allclose(ours, integrate.quad(curve, 0, 30, epsabs=1e-10)[0], rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gompertz", plain.gompertz),
        ("gamma", plain.gamma),
        (jc.Spline(2, "odds"), plain.spline("odds", KNOTS)),
        (jc.Cure("weibull"), plain.weibull_cure),
    ],
    ids=["Gompertz", "gamma", "spline", "cure"],
)
def test_a_fit_and_its_mean_are_those_of_the_formula(family, law):
    fit, likelihood = fitted(family), plain.log_likelihood(law, X, TIME, DEAD)
    theta, se = plain.maximum(likelihood, estimate(fit).round(3))
    assert_allclose(estimate(fit), theta, atol=2e-6)
    assert_allclose(fit.tidy()["se"], se, rtol=2e-4)
    assert_allclose(fit.log_likelihood, likelihood(theta), rtol=1e-11)

    def area(start, theta=theta):
        curve = lambda t: law(np.array([t]), theta[:2].sum(), theta[2:])[0][0]  # noqa: E731
        return integrate.quad(curve, start, 40, epsabs=1e-10)[0]

    row = fit.restricted_mean(NEW, 40).tidy().iloc[0]
    assert_allclose(row["estimate"], area(0), rtol=1e-5)
    assert_allclose(row["beyond_follow_up"], area(TIME.max()) / area(0), rtol=1e-5)
    slope = np.array([area(0, theta + x) - area(0, theta - x) for x in 1e-5 * np.eye(len(theta))])
    assert_allclose(row["se"], np.sqrt(slope @ fit.vcov().to_numpy() @ slope) / 2e-5, rtol=1e-4)


def test_an_excess_hazard_is_added_to_the_life_tables():
    fit = fitted(jc.Cure("weibull"), background=LIFE)
    age, sex = TRIAL["age"].to_numpy(), TRIAL["sex"].to_numpy()
    likelihood = plain.log_likelihood(
        plain.weibull_cure, X, TIME, DEAD, plain.rate(age + TIME, sex)
    )
    theta, se = plain.maximum(likelihood, estimate(fit).round(2))
    assert_allclose(estimate(fit), theta, atol=2e-6)
    assert_allclose(fit.tidy()["se"], se, rtol=2e-4)
    steps = (np.arange(2000) + 0.5) / 2000
    expected = TIME @ plain.rate(age[:, None] + TIME[:, None] * steps, sex[:, None]).mean(axis=1)
    assert_allclose(fit.log_likelihood, likelihood(theta) - expected, rtol=1e-6)

    def hazard(time):
        survival, density = plain.weibull_cure(time, theta[:2].sum(), theta[2:])
        return density / survival + plain.rate(60.5 + time, "male")

    profile = NEW | {"age": 60.5, "sex": "M"}
    row = fit.lifetime_mean(profile).tidy().iloc[0]
    assert_allclose([row["estimate"], row["horizon"]], [plain.area(hazard, 49.5), 49.5], rtol=1e-5)
    times = np.array([1.0, 20.0])
    assert_allclose(estimate(fit.predict(profile, times, kind="hazard")), hazard(times), rtol=1e-4)
    # With no age or sex, the patients' own are used.
    net = estimate(fit.predict(NEW, [20], kind="relative_survival"))
    general = np.exp(-20 * plain.rate(age[:, None] + 20 * steps, sex[:, None]).mean(axis=1))
    assert_allclose(estimate(fit.at(NEW).survival([20])), net * general.mean(), rtol=1e-4)
    cured = fit.cure_fraction().tidy().iloc[0]
    share = special.expit(theta[-1])
    assert_allclose([cured["estimate"], cured["se"]], [share, share * (1 - share) * se[-1]], 1e-3)


def test_a_fit_by_arm_is_each_arms_own_fit():
    spline = jc.Spline(2, "odds")
    fit = fitted(spline, "age", by="arm")
    each = {arm: fitted(spline, "age", part) for arm, part in TRIAL.groupby("arm")}
    assert_allclose(fit.aic, sum(own.aic for own in each.values()))
    found = fit.tidy().set_index("term")
    for arm, own in each.items():
        table = own.tidy()
        named = found.loc[[f"{term} [arm = {arm}]" for term in table["term"]]]
        assert_allclose(named[["estimate", "se"]], table[["estimate", "se"]], rtol=1e-6)
    together = fit.restricted_mean({"arm": list(each), "age": 60}, 30).tidy()
    apart = pd.concat(own.restricted_mean({"age": 60}, 30).tidy() for own in each.values())
    columns = ["estimate", "se", "beyond_follow_up"]
    assert_allclose(together[columns][:2], apart[columns], rtol=1e-6)
    assert_allclose(together["se"][2], np.hypot(*apart["se"]), rtol=1e-6)


def test_a_shared_shape_is_tested_against_one_for_each_arm():
    shared, apart = fitted("weibull"), fitted("weibull", "1", by="arm")
    tests, table = apart.compare(shared), apart.tidy()
    gap = np.diff(table["estimate"][2:]) / np.hypot(*table["se"][2:])
    ratio = 2 * (apart.log_likelihood - shared.log_likelihood)
    assert_allclose(tests["statistic"], [ratio, gap[0] ** 2])
    assert tests["df"].tolist() == [1, 1]


def test_the_cure_fraction_can_have_covariates():
    fit = fitted(jc.Cure("weibull", "arm"))

    def law(time, eta, own):
        return plain.weibull_cure(time, eta, [own[0], X @ own[1:]])

    theta, se = plain.maximum(plain.log_likelihood(law, X, TIME, DEAD), estimate(fit).round(2))
    assert_allclose(fit.tidy()[["estimate", "se"]].T, [theta, se], rtol=2e-4)
    cured = pickle.loads(pickle.dumps(fit)).cure_fraction({"arm": ["control", "new"]})
    assert_allclose(estimate(cured), special.expit(np.cumsum(theta[-2:])), rtol=1e-5)
    assert cured.tidy()["profile"].tolist() == ["control", "new"]
    with pytest.raises(jc.DataError, match="levels off"):
        fit.quantiles(NEW, 0.9)


def test_counts_are_repeated_rows_for_the_knots_too():
    counts = 1 + np.arange(200) % 3
    table, spline = TRIAL[:200].assign(n=counts), jc.Spline(2, "odds")
    repeated = fitted(spline, table=table.loc[table.index.repeat(counts)])
    counted = fitted(spline, table=table, weights="n")
    assert_allclose(estimate(counted), estimate(repeated), rtol=1e-7)
    assert_allclose(counted.bic, repeated.bic)


def test_a_spline_whose_hazard_turns_negative_says_so():
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.uniform(0.8, 1.2, 200), rng.uniform(8, 12, 200)])
    table = pd.DataFrame({"years": times, "dead": 1})
    with pytest.warns(jc.DataWarning, match="hazard is negative at times from"):
        fit = fitted(jc.Spline(3), "1", table)
    with pytest.warns(jc.DataWarning, match="hazard is negative"):
        mean = fit.lifetime_mean()
    assert sum("negative" in text for text in mean.warnings) == 1
    with pytest.warns(jc.DataWarning, match="hazard is negative"):
        assert estimate(fit.at().hazard(np.linspace(1, 8, 30))).min() < 0


def test_a_spline_is_well_enough_conditioned_for_single_precision():
    days = TRIAL.assign(years=TRIAL["years"] * 365.25)
    mean = fitted(jc.Spline(2, "odds"), table=days, time_unit="days").restricted_mean(NEW, 7000)
    single = mean.bootstrap(40, precision="float32")
    assert single.failed_replicates == 0
    assert_allclose(single.replicates(), mean.bootstrap(40).replicates(), rtol=1e-3)


def test_the_kernels_fit_the_named_families_and_refuse_the_others(x64):
    arrays = X[:, 1], TIME, DEAD
    found = jax.jit(jc.kernels.parametric_survival, static_argnames="family")(
        *arrays, family="gompertz"
    )
    table = fitted("gompertz", variance="robust").tidy()
    assert_allclose([found.estimate, found.se], table[["estimate", "se"]].T, rtol=1e-6)
    with pytest.raises(ValueError, match="Splines, cure models"):
        jc.kernels.parametric_survival(*arrays, family=jc.Spline())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted("gompertz", covariates="aft"), "no accelerated form"),
        (lambda: fitted(jc.Spline(1, "odds"), covariates="ph"), "Leave covariates= out"),
        (lambda: fitted("spline"), r"jc\.Spline"),
        (lambda: jc.Spline(2, "logit"), "scale must be"),
        (lambda: jc.Spline(365), "put it in a list"),
        (lambda: jc.Cure(jc.Cure()), "another Cure"),
        (lambda: fitted(jc.Spline([50.0])), "between the first and last event"),
        (lambda: fitted(jc.Spline(3), table=TRIAL.assign(years=1 + (TIME > 2))), "fewer knots"),
        (lambda: fitted("weibull", by="arm"), "out of the formula"),
        (lambda: fitted("weibull", "1", by="dead"), "dead = False.*no events"),
        (lambda: fitted("weibull", background=LIFE, time_unit=None), "unit of time"),
        (lambda: fitted("weibull", background=plain.LIFE), r"jc\.LifeTable"),
        (lambda: fitted("weibull", age="years"), "without a life table"),
        (lambda: fitted("weibull", table=TRIAL.assign(age=900), background=LIFE), "ages in years"),
        (lambda: fitted("weibull", table=TRIAL.assign(sex=1), background=LIFE), "map your own"),
        (lambda: fitted("weibull", id="arm"), "repeats an id"),
        (lambda: fitted("weibull").cure_fraction(), "no cure fraction"),
        (lambda: jc.CensoringModel(family=jc.Spline()), "no spline"),
        (lambda: jc.LifeTable(plain.LIFE.assign(male=lambda x: 1e3 * x["male"])), "per 1,000"),
        (lambda: jc.LifeTable(pd.concat([plain.LIFE] * 2, ignore_index=True)), "repeats an age"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()
