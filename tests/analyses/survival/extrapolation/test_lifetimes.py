"""Floors, waning, hazard ratios, and the comparison and average of families."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxcost as jc
from tests.oracles import extrapolation as plain

TRIAL, LIFE = plain.trial(), jc.LifeTable(plain.LIFE)
COLUMNS = {"time": "years", "event": "dead", "time_unit": "years"}
NEW, CONTROL = {"arm": "new"}, {"arm": "control"}
FAMILIES = ["weibull", "gompertz", jc.Cure("weibull")]


def estimate(result):
    return result.tidy()["estimate"].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return jc.parametric_survival(TRIAL, "arm", **COLUMNS)


def hazard_of(fit, new):
    intercept, effect, log_scale = estimate(fit)
    shape, scale = np.exp(-log_scale), np.exp(intercept + new * effect)
    return lambda time: shape / scale * (time / scale) ** (shape - 1)


def test_a_floor_is_the_larger_hazard(fit):
    own = hazard_of(fit, 1)
    model = fit.at(NEW).with_floor(LIFE, age=70.25, sex="female")
    floored = lambda t: np.maximum(own(t), plain.rate(70.25 + t, "female"))  # noqa: E731
    assert_allclose(estimate(model.lifetime_mean()), plain.area(floored, 39.75), rtol=2e-5)
    times = np.array([1, 10, 30.0])
    assert_allclose(estimate(model.hazard(times)), floored(times), rtol=1e-9)
    assert (floored(times) > own(times)).tolist() == [False, False, True]


def test_a_mixed_cohort_has_the_hazard_of_its_survivors_in_any_unit(fit):
    days = TRIAL.assign(years=TRIAL["years"] * 365.25)
    in_days = jc.parametric_survival(days, "arm", time="years", event="dead")
    long = plain.LIFE.melt("age", var_name="Sex", value_name="qx")
    table = jc.LifeTable(long.assign(qx=-np.expm1(-long["qx"] / 2)), probabilities=True, ratio=2)
    model = in_days.at(NEW).with_hazard_ratio(1e-12)
    model = model.with_floor(table, age=60, sex={"f": 0.7, "m": 0.3}, time_unit="days")
    each = [plain.area(lambda t, x=x: plain.rate(60 + t, x), 50) for x in ("female", "male")]
    assert_allclose(estimate(model.lifetime_mean()) / 365.25, np.dot([0.7, 0.3], each), rtol=1e-5)


@pytest.mark.parametrize(("start", "end"), [(2, 6), (0, 3), (4, 4)])
def test_the_hazard_ratio_wanes_in_a_straight_line(fit, start, end):
    new, control = hazard_of(fit, 1), hazard_of(fit, 0)

    def waned(time):
        ratio = new(time) / control(time)
        return control(time) * (ratio + (1 - ratio) * np.interp(time, [start, end + 1e-9], [0, 1]))

    model = fit.at(NEW).with_waning(fit.at(CONTROL), start, end)
    means = [plain.area(control, 40), plain.area(waned, 40)]
    found = model.restricted_mean(40, versus=fit.at(CONTROL))
    assert_allclose(estimate(found), [*means, means[1] - means[0]], atol=2e-5)
    times = np.array([1, 2.5, 5, 9])
    assert_allclose(estimate(model.hazard(times)), waned(times), rtol=1e-9)


def test_an_uncertain_hazard_ratio_adds_its_error_and_is_drawn(fit):
    def mean(ratio):
        treated = fit.at(CONTROL).with_hazard_ratio(ratio)
        return treated.with_waning(fit.at(CONTROL), 2, 6).restricted_mean(40)

    found, fixed = mean(jc.Uncertain(0.6, se=0.1, law="lognormal", name="ratio")), mean(0.6)
    own = hazard_of(fit, 0)
    exact = plain.area(lambda t: own(t) * np.interp(t, [2, 6], [0.6, 1]), 40)
    assert_allclose(estimate(found), exact, rtol=1e-5)
    slope = (estimate(mean(0.6001)) - estimate(mean(0.5999))) / 2e-4
    se = np.hypot(fixed.tidy()["se"], 0.1 * slope)
    assert_allclose(found.tidy()["se"], se, rtol=1e-6)
    assert_allclose(found.bootstrap(400).tidy()["se"], se, rtol=0.12)


def test_two_fits_to_the_same_patients_are_joined(fit, x64):
    def gap(first, second):
        return first.at(NEW).restricted_mean(20, versus=second.at(NEW))

    pfs = {"time": "pfs", "event": "progressed"}
    found = gap(fit, jc.parametric_survival(TRIAL, "arm", **pfs))
    own = [x.restricted_mean(NEW, 20) for x in (jc.parametric_survival(TRIAL, "arm", **pfs), fit)]
    difference = own[1].influence().to_numpy() - own[0].influence().to_numpy()
    assert_allclose(found.tidy()["se"][2], np.linalg.norm(difference))
    assert found.tidy()["se"][2] < 0.5 * np.hypot(*found.tidy()["se"][:2])
    # Ids join them in any order.
    named = TRIAL.assign(id=[f"p{at}" for at in TRIAL.index])
    shuffled = named.sample(frac=1, random_state=0, ignore_index=True)
    first = jc.parametric_survival(named, "arm", id="id", **COLUMNS)
    again = gap(first, jc.parametric_survival(shuffled, "arm", id="id", **pfs))
    assert_allclose(again.tidy()["se"], found.tidy()["se"])
    assert again.influence().index.name == "id"
    with pytest.warns(jc.DataWarning, match="taken to be of different patients"):
        gap(fit, jc.parametric_survival(shuffled, "arm", **pfs))
    with pytest.raises(jc.DataError, match="another does not"):
        gap(fit, first)


@pytest.mark.parametrize(("order", "id"), [("arm", None), ("years", None), ("years", "index")])
def test_arms_that_share_only_the_numbers_of_their_rows_are_independent(order, id):
    """Tables that are read from published curves come sorted by time."""
    new, control = (
        jc.parametric_survival(part.reset_index(drop=True).reset_index(), id=id, **COLUMNS).at()
        for _, part in TRIAL.sort_values(order, kind="stable").groupby("arm")
    )
    with pytest.warns(jc.DataWarning, match="taken to be of different patients"):
        errors = new.restricted_mean(5, versus=control).tidy()["se"]
    assert_allclose(errors[2], np.hypot(*errors[:2]))


def test_two_endpoints_in_one_long_table_are_not_silently_independent(fit):
    later = TRIAL.set_axis(TRIAL.index + len(TRIAL))
    pfs = jc.parametric_survival(later, "arm", time="pfs", event="progressed")
    with pytest.warns(jc.DataWarning, match="two endpoints of the same"):
        fit.at(NEW).restricted_mean(20, versus=pfs.at(NEW))


def test_a_lifetime_mean_warns_of_survivors_and_a_restricted_one_does_not(fit):
    with pytest.warns(jc.DataWarning, match="still alive.*horizon of 12 years"):
        found = fit.lifetime_mean(NEW, 12)
    assert found.warnings
    assert_allclose(found.tidy()["alive_at_horizon"], estimate(fit.predict(NEW, [12])))
    assert not fit.restricted_mean(NEW, 12).warnings
    assert found.settings.items() >= {"horizon": 12, "family": "weibull", "profile": NEW}.items()


@pytest.fixture(scope="module")
def compared():
    with pytest.warns(jc.DataWarning, match="still alive.*Weibull cure, new"):
        return jc.compare_families(TRIAL, "arm", families=FAMILIES, horizon=20, **COLUMNS)


def test_the_comparison_holds_each_familys_own_fit(compared):
    fit = jc.parametric_survival(TRIAL, "arm", family="gompertz", variance="robust", **COLUMNS)
    table = compared.tidy().query("family == 'Gompertz' and quantity == 'restricted mean'")
    own = fit.restricted_mean({"arm": ["control", "new"]}, 20).tidy()
    assert table["group"].tolist() == ["control", "new", "new vs control"]
    columns = ["estimate", "se", "beyond_follow_up", "alive_at_horizon"]
    assert_allclose(table[columns], own[columns], rtol=1e-8)
    row = compared.criteria().set_index("family").loc["Gompertz"]
    assert_allclose(row[["aic", "bic"]], np.array([6, 3 * np.log(500)]) - 2 * fit.log_likelihood)
    assert compared.criteria()["aic"].is_monotonic_increasing


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_an_averages_error_counts_its_weights(criterion, x64):
    table, families = TRIAL[:300].assign(years=lambda x: x["years"].clip(upper=3)), FAMILIES[:2]
    table["dead"] &= table["years"] < 3

    def by_hand(counts):
        fits = [
            jc.parametric_survival(table.assign(n=counts), family=x, weights="n", **COLUMNS)
            for x in families
        ]
        weights = np.exp([(getattr(fits[0], criterion) - getattr(x, criterion)) / 2 for x in fits])
        assert 0.05 < weights[0] / weights.sum() < 0.95
        return np.average([estimate(x.restricted_mean(None, 30))[0] for x in fits], weights=weights)

    both = jc.compare_families(table, families=families, **COLUMNS)
    mean = pickle.loads(pickle.dumps(both.average(criterion=criterion).restricted_mean(30)))
    ones, move = np.ones(300), np.eye(300)[0] - np.eye(300)[1]
    assert_allclose(estimate(mean), by_hand(ones))
    slope = (by_hand(ones + 1e-4 * move) - by_hand(ones - 1e-4 * move)) / 2e-4
    influence = mean.influence().to_numpy()[:, 0]
    assert_allclose(influence @ move, slope, rtol=1e-5)
    assert_allclose(mean.tidy()["se"], np.linalg.norm(influence))
    assert_allclose(mean.as_function()(ones + move), by_hand(ones + move), rtol=1e-7)


def test_a_family_that_cannot_be_fitted_is_left_out_with_a_word():
    table = pd.DataFrame({"years": np.tile([1.0, 2.0, 3.0], 40), "dead": 1})
    with pytest.warns(jc.DataWarning, match="spline.*could not be fitted"):
        found = jc.compare_families(table, families=["exponential", jc.Spline(4)], **COLUMNS)
    assert list(found.fits) == ["exponential"]
    assert "could not be fitted" in found.average().warnings[0]


def test_the_pictures_and_reports_show_the_data_and_the_extrapolation(compared, fit, tmp_path):
    lines = {x.get_label(): x for x in compared.plot(profile=NEW, horizon=30).get_lines()}
    assert list(lines) == ["Weibull", "Gompertz", "Weibull cure", "Kaplan-Meier"]
    time, survival = lines["Weibull"].get_data()
    assert_allclose(survival, estimate(fit.predict(NEW, time)))
    time, steps = lines["Kaplan-Meier"].get_data()
    own = jc.kaplan_meier(TRIAL.query("arm == 'new'"), time, time="years", event="dead")
    assert_allclose(steps, estimate(own))
    edges, rates = compared.plot(kind="hazard").get_lines()[-1].get_data()
    rows = TRIAL.query("arm == 'new'")
    first = (rows["dead"] & (rows["years"] <= edges[1])).sum() / rows["years"].clip(
        0, edges[1]
    ).sum()
    assert_allclose(rates[0], first)
    assert len(fit.at(NEW).plot(fit.at(CONTROL).plot()).get_lines()) == 2
    pyplot.close("all")
    page = compared.report(tmp_path / "families.html").read_text(encoding="utf-8")
    assert "The Weibull cure model has the lowest AIC" in page
    mean = fit.at(NEW).with_floor(LIFE, age=70.25, sex="female").lifetime_mean()
    page = mean.report(tmp_path / "mean.html").read_text(encoding="utf-8")
    assert "comes after follow-up ended" in page
    assert "not allowed to fall below" in page


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.at({"arm": ["new", "control"]}), "one profile"),
        (lambda fit: fit.at(), "arm"),
        (lambda fit: fit.restricted_mean(NEW, -1), "above zero"),
        (lambda fit: fit.at(NEW).with_floor(LIFE, age=60), "Give sex="),
        (lambda fit: fit.at(NEW).with_floor(LIFE, age=60, sex={"m": 60, "f": 40}), "add up to 1"),
        (lambda fit: fit.at(NEW).with_floor(LIFE, age=60, sex="m", time_unit="days"), "one unit"),
        (lambda fit: fit.at(NEW).with_waning(CONTROL, 1, 2), "must be a SurvivalModel"),
        (lambda fit: fit.at(NEW).with_waning(fit.at(CONTROL), 3, 2), "start ≤ end"),
        (lambda fit: fit.at(NEW).with_hazard_ratio(0), "above zero"),
        (lambda _: jc.compare_families(TRIAL, families="weibull", **COLUMNS), "must be a list"),
        (lambda _: jc.compare_families(TRIAL, families=["gamma"] * 2, **COLUMNS), "twice"),
    ],
)
def test_bad_input_is_refused(fit, call, message):
    with pytest.raises(jc.DataError, match=message):
        call(fit)


def test_an_age_under_another_name_is_not_dropped_in_silence():
    fit = jc.parametric_survival(TRIAL, "arm", background=LIFE, **COLUMNS)
    with pytest.warns(jc.DataWarning, match="has 'age_years', but the life table is read at 'age'"):
        fit.at(NEW | {"age_years": 50})
