import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcost as jc
from jaxcost.inference.execution.jobs import replicate_key, seed_words
from tests.analyses.costs.missing.questionnaires import (
    SETS,
    answers,
    by_least_squares,
    compare,
    difference,
    imputation,
    imputed,
    table,
    visits,
    within_arms,
)
from tests.estimators import draw
from tests.samples import DATED

PBS = {"cost": "baseline_cost", "effect": "baseline_utility"}


def test_holes_are_refused_with_the_choices():
    with pytest.raises(jc.DataError, match=r"cost at 3 months.*jc.Imputation.*'complete_case'"):
        compare(visits(table()))
    whole = jc.simulate.questionnaire_table(3, 90).assign(age=table()["age"])
    with pytest.raises(jc.DataError, match=r"20 of 180 subjects: age \(20\)"):
        compare(visits(whole))


def test_complete_cases_are_those_who_lack_nothing_needed_and_the_rest_are_counted():
    rows = table()
    whole = rows.groupby("id").filter(lambda own: own.notna().all(axis=None))
    found, kept = compare(visits(rows), "complete_case"), whole["id"].nunique()
    pd.testing.assert_frame_equal(found.tidy(), compare(visits(whole)).tidy())
    assert (
        f"uses the {kept} complete cases, and leaves out {180 - kept} of 180" in found.warnings[0]
    )


def test_with_nothing_missing_the_analysis_is_the_usual_one():
    data = jc.simulate.questionnaire_data(3, 90)
    found = compare(data, imputation())
    pd.testing.assert_frame_equal(found.tidy(), compare(data).tidy())
    with pytest.raises(jc.DataError, match="nothing that it needs is missing"):
        found.missing_information()


def test_the_estimates_are_rubins_of_least_squares_in_each_set():
    result = imputed()
    fits = np.array([by_least_squares(x) for _, x in result.imputed().groupby("imputation")])
    errors = np.sqrt(fits[:, 1].mean(axis=0) + (1 + 1 / SETS) * fits[:, 0].var(axis=0, ddof=1))
    found = result.missing_information().tail(2)
    assert_allclose(found["estimate"], fits[:, 0].mean(axis=0), rtol=1e-9)
    assert_allclose(found["se"], errors, rtol=1e-8)
    assert_allclose(found["monte_carlo_error"], stats.sem(fits[:, 0]), rtol=1e-8)
    assert (found["df"] < 176).all()
    assert result.settings["missing"]["imputations"] == SETS


def test_the_decision_follows_the_pooled_t_law():
    result = imputed()
    benefit, df = result.net_benefit(0).iloc[0], result.missing_information()["df"].iloc[-2]
    law = stats.t(df, benefit["estimate"], benefit["se"])
    assert_allclose(benefit[["lower", "upper"]].astype(float), law.interval(0.95))
    assert_allclose(result.acceptability(0)["probability"], [law.cdf(0), law.sf(0)])
    assert_allclose(result.evpi(0)["evpi"], law.expect(lambda x: x, lb=0), rtol=1e-5)


def test_observed_values_stay_and_imputed_ones_are_of_their_kind():
    sets, rows = imputed().imputed(), table()
    for kind in ("cost", "utility"):
        given = np.tile(rows[kind].to_numpy().reshape(-1, 5), (SETS, 1))
        filled, holes = answers(sets, kind), np.isnan(given)
        assert_array_equal(filled[~holes], given[~holes])
        inside = (filled > np.nanmin(given, axis=0)) & (filled < np.nanmax(given, axis=0))
        assert np.isin(filled[holes & inside], given).mean() > 0.95
    costs = answers(sets, "cost")[np.isnan(np.tile(rows["cost"], SETS)).reshape(-1, 5)]
    assert 0.1 < (costs == 0).mean() < 0.3
    assert (costs.min(), answers(sets, "utility").max() <= 1) == (0, True)
    assert stats.skew(costs) > 1


def test_plain_matching_copies_only_from_the_same_arm_and_visit():
    sets = compare(visits(table()), imputation(corrected=False)).imputed()
    for (arm, month), given in table().query("month > 0").groupby(["arm", "month"]):
        own = sets[sets["group"] == arm]
        assert own[f"utility at {month} months"].isin(given["utility"].dropna()).all()
        assert own["age"].isin(given["age"].dropna()).all()


def test_a_set_depends_on_the_seed_and_not_on_row_order_or_units():
    rows = table().sample(frac=1, random_state=0).assign(cost=lambda x: 1024 * x["cost"])
    again = compare(visits(rows), imputation())
    assert_allclose(difference(again, "cost")["se"], 1024 * difference(imputed(), "cost")["se"])
    other = compare(visits(table()), imputation(seed=1))
    assert difference(other, "cost")["estimate"] != difference(imputed(), "cost")["estimate"]


def test_the_analysis_own_covariates_predict_without_being_named_again():
    rows = jc.simulate.questionnaire_table(3, 90).query("month == 12")
    rows = rows.assign(cost=100 * rows["age"]).drop(columns="month")
    holed = rows.assign(cost=rows["cost"].mask(rows["id"] % 3 == 0))
    data = jc.CostData(holed, id="id", group="arm", cost="cost", qaly="utility")
    sets = compare(data, jc.Imputation(imputations=SETS), adjust="age").imputed()
    assert np.abs(sets["cost"] - np.tile(rows["cost"], SETS)).mean() < 0.05 * rows["cost"].std()


def test_a_factor_is_imputed_by_its_levels_and_tied_predictions_use_every_donor():
    rng = np.random.default_rng(0)
    grade = rng.choice(["low", "mid", "top"], 400)
    qaly = pd.Series(grade).map({"low": 0.5, "mid": 0.9, "top": 0.1})
    rows = pd.DataFrame({"id": range(400), "arm": ["standard", "new"] * 200, "qaly": qaly})
    rows = rows.assign(grade=np.where(rows["id"] < 40, None, grade), cost=rng.gamma(2, 1, 400))
    roles = {"id": "id", "group": "arm", "cost": "cost", "qaly": "qaly"}
    sets = compare(jc.CostData(rows, **roles), jc.Imputation(), adjust={"cost": "grade"}).imputed()
    assert_array_equal(sets["grade"], np.tile(grade, 50))

    rows.loc[rows["id"] >= 200, "cost"] = np.nan
    result = compare(jc.CostData(rows, **roles), jc.Imputation(imputations=200), adjust=None)
    assert result.imputed().query("id >= 200")["cost"].nunique() > 190
    # Nothing predicts these costs, so imputing them should add no information.
    observed = rows.groupby("arm")["cost"].sem()
    assert_allclose(difference(result, "cost")["se"], np.hypot(*observed), rtol=0.1)


def test_nothing_is_imputed_after_death_and_the_dead_are_no_donors():
    rows = table(deaths=0.25)
    sets = compare(visits(rows, death="death"), imputation(corrected=False)).imputed()
    dead = np.tile((rows["death"] <= rows["month"]).to_numpy().reshape(-1, 5), (SETS, 1))
    assert dead.any()
    assert not answers(sets, "cost")[dead].any()
    assert_array_equal(answers(sets, "utility") == 0, dead)


def test_with_clusters_an_imputed_value_is_like_those_of_its_site():
    rng = np.random.default_rng(0)
    site, level = np.arange(360) // 12, rng.normal(0, 1, 30)
    cost = 10 + level[site] + rng.normal(0, 0.5, 360)
    rows = pd.DataFrame({"id": range(360), "arm": np.where(site < 15, "standard", "new")})
    rows = rows.assign(site=site, cost=np.where(rows["id"] % 3, cost, np.nan), q=rng.random(360))
    data = jc.CostData(rows, id="id", group="arm", cost="cost", qaly="q")
    result = compare(data, jc.Imputation(), adjust=None, cluster="site")
    means = result.imputed().groupby("id")["cost"].mean()[::3]
    assert np.corrcoef(means, level[site][::3])[0, 1] > 0.9
    assert result.missing_information()["df"].max() < 28


def test_a_rare_cost_cannot_be_imputed_far_beyond_those_seen():
    rng, rows = np.random.default_rng(0), table()
    rare = rng.lognormal(8, 1.5, len(rows)) * (rng.random(len(rows)) < 0.05)
    rows["cost"] = np.where(rows["cost"].isna(), np.nan, rare)
    rows.loc[(rows["month"] == 0) & rows["id"].isin(rows["id"][rows["cost"].isna()]), "cost"] = 1e6
    costs = answers(compare(visits(rows), imputation()).imputed(), "cost")[:, 1:]
    seen = rows.query("month > 0").groupby(["arm", "month"])["cost"]
    assert costs.max() <= (seen.max() + 3 * seen.std()).max()


def test_a_copy_of_the_baseline_utility_does_not_freeze_the_chain():
    rows = table()
    rows["start"] = np.repeat(100 * rows["utility"].to_numpy()[::5], 5)
    sets = compare(visits(rows), imputation(), adjust="start").imputed()
    lacking, usual = sets["id"] % 11 == 0, imputed().imputed()
    ours, theirs = (x[lacking].groupby("id")["utility at baseline"].mean() for x in (sets, usual))
    assert ours.corr(theirs) > 0.8
    assert sets["start"][lacking].corr(sets["utility at baseline"][lacking]) > 0.9


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_subjects():
    rows = table()
    result = compare(visits(rows), imputation(), subgroup={"severe": 1})
    own = result.imputed()[np.tile(rows["severe"][::5] == 1, SETS)]
    fits = np.array([by_least_squares(x) for _, x in own.groupby("imputation")])
    variances = fits[:, 1].mean(axis=0) + (1 + 1 / SETS) * fits[:, 0].var(axis=0, ddof=1)
    found = result.missing_information().tail(2)
    assert_allclose(found["se"] ** 2, variances, rtol=2e-3)
    assert found["df"].max() < len(own) / SETS - 4


@pytest.mark.parametrize("missing", ["complete_case", imputation()])
def test_truth_values_with_blanks_are_a_covariate(missing):
    rows = table()
    number = rows.assign(ill=rows["severe"].mask(rows["id"] % 7 == 0))
    truth = number.assign(ill=number["ill"].map({0: False, 1: True}))
    first, second = (compare(visits(x), missing, adjust="ill").tidy() for x in (number, truth))
    assert_allclose(first["estimate"], second["estimate"], rtol=0.03)


def test_a_covariate_of_censored_records_is_imputed():
    rows = draw(0).rows
    holed = jc.CostData(rows.assign(age=rows["age"].mask(rows["id"] < 4)), group="arm", **DATED)
    options = {"horizon": 6, "comparator": 0, "adjust": "age", "wtp": None}
    result = compare(holed, jc.Imputation(imputations=3), **options)
    each = []
    for _, one in result.imputed().groupby("imputation"):
        whole = rows.assign(age=rows["id"].map(one.set_index("id")["age"]))
        each.append(compare(jc.CostData(whole, group="arm", **DATED), **options).tidy()["estimate"])
    assert_allclose(result.tidy()["estimate"][:6], np.mean(each, axis=0)[:6], rtol=1e-9)


def test_the_function_holds_the_imputations_and_gives_the_estimates(x64):
    result = pickle.loads(pickle.dumps(imputed()))
    function, ones = result.as_function(), np.ones(180)
    assert_allclose(function(ones), result.tidy()["estimate"], rtol=1e-9)
    sets = result.imputed().query("id != 1").groupby("imputation")
    without = np.mean([by_least_squares(one)[0] for _, one in sets], axis=0)
    assert_allclose(function(np.append(0, ones[1:]))[4:6], without, rtol=1e-9)
    slope = jax.grad(lambda weights: function(weights)[4])(ones)
    assert_allclose(
        result.influence().iloc[:, [4]], within_arms(slope[:, None], np.arange(180) < 90), atol=1e-7
    )


def test_the_bootstrap_imputes_again_and_agrees_with_rubins_rules():
    result = imputed()
    drawn = result.bootstrap(400, progress=False)
    assert_array_equal(drawn.tidy()["estimate"], result.tidy()["estimate"])
    assert_allclose(drawn.tidy()["se"][:6], result.tidy()["se"][:6], rtol=0.2)
    assert drawn.failed_replicates == 0
    pd.testing.assert_frame_equal(drawn.with_interval("normal").tidy(), result.tidy())
    with pytest.raises(jc.DataError, match="imputation by matching has none"):
        result.bootstrap(400, interval="bca")
    with pytest.raises(jc.DataError, match="cannot be resampled from imputed data"):
        result.power([100])


def test_inside_a_replicate_the_donors_give_the_same_sets_as_outside(x64):
    """With the data's own weights and the same key, both routes must give one estimate."""
    changed = imputation(shift={"utility": {"new": -0.1}}, scale={"cost": 1.3})
    result = compare(visits(table()), changed, adjust="age * severe + np.log(age):baseline_utility")
    estimator, (arrays, refill), plan = result._estimates.again()

    @jax.jit
    def once(arrays, refill, weights):
        chain = estimator.chains(arrays, replicate_key(seed_words(0), 2), weights)
        return estimator.estimate(refill.filled(chain), weights)

    found = once(arrays, refill, 1.0 * (plan.size > 0))
    assert_allclose(found, result._estimates.each[2], rtol=1e-8)


def test_a_term_that_a_replicate_cannot_rebuild_is_refused_there_alone():
    result = compare(visits(table()), imputation(), adjust="I(age + severe) + baseline_utility")
    with pytest.raises(jc.DataError, match="other than by multiplying"):
        result.bootstrap(400)


def test_doubts_about_an_imputation_are_warnings():
    rows = table()
    rows.loc[(rows["month"] == 12) & (rows["id"] % 8 > 0), "cost"] = np.nan
    said = " ".join(compare(visits(rows), imputation(imputations=3)).warnings)
    assert "imputed from few observed ones: cost at 12 months in arm" in said
    assert "With 3 imputations, another seed would move" in said
    rows.loc[(rows["month"] == 12) & (rows["id"] > 90), "cost"] = np.nan
    with pytest.raises(jc.DataError, match="'cost at 12 months' has 0 observed values in arm"):
        compare(visits(rows), imputation())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.Imputation(imputations=1), "at least 2"),
        (lambda: jc.Imputation("cost ~ age"), "lists only the covariates"),
        (lambda: jc.Imputation(shift=-0.1), "must name its outcomes"),
        (lambda: jc.Imputation(shift={"utilty": 1}), "Did you mean 'utility'"),
        (lambda: jc.Imputation(scale={"cost": -0.1}), "write 0.9"),
        (lambda: jc.Imputation(shift={"utility": {"old": 1}}), "the arms are 'standard'"),
        (lambda: jc.Imputation(shift={"qaly": 1}), "counts no QALYs after baseline"),
        (lambda: jc.Imputation("month"), "month"),
        (lambda: jc.Imputation("weight"), "weight"),
        (lambda: "complete case", "Did you mean 'complete_case'"),
        (lambda: jc.Imputation, "the class itself"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(jc.DataError, match=message):
        compare(visits(table()), make())


def test_mean_costs_alone_are_imputed_and_have_no_effect():
    data = visits(table(), utility=None)
    with pytest.warns(jc.DataWarning, match="complete cases"):
        cases = jc.mean_cost(data, missing="complete_case")
    assert cases.tidy()["term"].tolist() == ["cost"] * 3
    with pytest.raises(jc.DataError, match="only costs"):
        compare(data, "complete_case")


def test_pbs_agrees_with_lm_and_with_mice(reference):
    """mice 3.15. Its error for cost, 552, is lm's; its own sets give 491 with a robust one."""
    data = visits(reference / "pbs.csv", group="trt")
    cases = compare(data, "complete_case", comparator=1, adjust=PBS).tidy()[4:6]
    assert_allclose(cases["estimate"], [1943.740, 0.0759478], rtol=1e-6)
    many = jc.Imputation("age + gender", imputations=300)
    found = compare(data, many, comparator=1, adjust=PBS).tidy()[4:6]
    assert (np.abs(found["estimate"] - [2086, 0.0776]) < np.array([552, 0.0260]) / 4).all()
    assert_allclose(found["se"], [491, 0.0260], rtol=0.05)
