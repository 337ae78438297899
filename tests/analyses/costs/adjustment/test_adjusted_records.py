"""Adjustment under censoring."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from simulations.adjustment_coverage import HORIZON, WRONG, censored, cohort, compare
from tests.estimators import draw
from tests.oracles import adjustment as plain
from tests.samples import DATED

COLUMNS = ["estimate", "se"]
pytestmark = pytest.mark.filterwarnings("ignore:Costs are very skewed")


def _netbenreg(blocks, arm, z, chance, weigh):
    """NetBenReg's doubly robust net benefit and its error; and ours, from the same fits.

    It averages over complete subjects, weighted for censoring, and does not scale the inverse
    propensities. Its error holds the regression and the weights of censoring fixed.
    """
    size, x = len(arm), np.column_stack([np.ones(len(arm)), z])
    information = (x.T * chance * (1 - chance)) @ x / size
    theirs = ours = changes = 0
    inverse = np.array([(1 - arm) / (1 - chance), arm / chance])
    for end, y in blocks:
        seen = weigh(end)
        fitted = plain.predictions(z, arm, y, seen)
        each = np.diff(fitted + inverse * (y - fitted), axis=0)[0]
        mean = np.average(each, weights=seen)
        shares = seen * inverse / (inverse @ seen)[:, None]
        slope = (shares * (y - fitted) * [chance, 1 - chance]).sum(axis=0) @ x
        by_score = (arm - chance) * (x @ np.linalg.solve(information, slope))
        theirs, changes = theirs + mean, changes + seen * (each - mean - by_score)
        ours += np.diff(plain.arm_means(fitted, arm, y, np.ones(size), seen, chance))[0]
    return theirs, np.linalg.norm(changes) / size, ours


@pytest.mark.parametrize(
    ("method", "adjusted", "printed"),
    [("bt", 0.29818, (0.46461, 0.64618)), ("partitioned", 0.45668, (0.65897, 0.53569))],
)
def test_netbenregs_figures_are_matched_or_reproduced(reference, method, adjusted, printed):
    table = pd.read_csv(reference / "netbenreg_cedata.csv")
    roles = {"id": "id", "time": "survival", "event": "dead", "group": "Trt", "periods": 1}
    data = jc.CostData.from_wide(table, cost="cost", qaly="QALY", **roles)
    formula = "Age65 + LBBB + Female"
    options = {"comparator": 0, "effect": "qaly", "wtp": 3, "method": method, "adjust": formula}
    regression, robust = (
        jc.cost_effectiveness(data, 10, propensity=x, **options).net_benefit().iloc[0]
        for x in (None, formula)
    )
    assert regression["estimate"] == pytest.approx(adjusted, abs=5e-6)

    arm, z = table["Trt"].to_numpy(), table[formula.split(" + ")].to_numpy(float)
    yearly = np.array([3 * table[f"QALY.{k}"] - table[f"cost.{k}"] for k in range(1, 11)])
    blocks = [(10, yearly.sum(axis=0))] if method == "bt" else list(enumerate(yearly, 1))
    follow, ones = (table["survival"].to_numpy(), table["dead"].to_numpy() == 1, arm), np.ones(2000)
    *theirs, ours = _netbenreg(
        blocks,
        arm,
        z,
        plain.propensity(z, arm, ones),
        lambda end: plain.censoring_weights(*follow, end, ones),
    )
    assert_allclose(theirs, printed, atol=5e-6)
    assert robust["estimate"] == pytest.approx(ours, rel=1e-9)
    assert abs(robust["estimate"] - printed[0]) < 0.01 * robust["se"]


@pytest.mark.parametrize("method", ["zt", "bt", "partitioned"])
def test_a_model_of_the_arm_alone_gives_the_unadjusted_analysis(method):
    data, options = censored(cohort(1, 200)), {"method": method, "discount": 0.05}
    found, expected = (compare(data, adjust=x, **options).tidy() for x in ("1", None))
    assert_allclose(found[COLUMNS], expected[COLUMNS], rtol=1e-8)


def test_increments_are_weighted_rightly_among_ties_lumps_and_years_of_discount():
    rows = draw(1).rows
    lumps = rows.assign(start=rows["stop"], cost=rows["fee"])
    table = pd.concat([rows, lumps, lumps.assign(start=0, stop=0)[lumps["state"] == "well"]])
    table["other"] = table["cost"] * table["age"].abs()
    roles = DATED | {"cost": ["cost", "other"], "time_unit": "years", "group": "arm"}
    options = {"comparator": 0, "discount": 0.1, "compounding": "stepped"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        found = jc.cost_effectiveness(jc.CostData(table, **roles), 6, **options).by_category()
        for name, cost in (("other", "other"), ("all categories", roles["cost"])):
            alone = jc.cost_effectiveness(
                jc.CostData(table, **roles | {"cost": cost}), 6, **options
            )
            own = found.tidy().set_index("category").loc[name, COLUMNS]
            assert_allclose(own, alone.tidy()[COLUMNS][:6:2], rtol=1e-10)


def test_errors_count_the_regression_the_propensity_and_the_censoring():
    table = cohort(1, 150).assign(weight=lambda x: 1 + x["coin"])
    data = censored(table)
    time, dead = data.subjects["time"].to_numpy(), data.subjects["dead"].to_numpy(bool)
    arm, z = 1.0 * (table["arm"] == "new").to_numpy(), table[["risk", "severe"]].to_numpy()

    def estimate(counts):
        weights, found = counts * table["weight"].to_numpy(), np.zeros((2, 2))
        chance = plain.propensity(z, arm, weights)
        for start, end in ((0, HORIZON / 2), (HORIZON / 2, HORIZON)):
            seen = plain.censoring_weights(time, dead, arm, end, weights)
            for at, (name, model) in enumerate((("rate", "poisson"), ("quality", "linear"))):
                y = table[name].to_numpy() * (time.clip(start, end) - start)
                fitted = plain.predictions(z, arm, y, weights * seen, model)
                found[::-1, at] += plain.arm_means(fitted, arm, y, weights, seen, chance)
        return found.ravel()

    options = {
        "adjust": WRONG,
        "propensity": WRONG,
        "weights": "weight",
        "model": {"cost": "poisson"},
    }
    result = compare(data, method="partitioned", intervals=2, **options)
    assert_allclose(result.tidy()["estimate"][:4], estimate(np.ones(150)), rtol=1e-9)
    assert_allclose(result.vcov().iloc[:4, :4], plain.jackknife(estimate, 150), rtol=1e-5)


def test_a_censoring_model_is_fitted_under_the_survey_weights():
    table = cohort(1, 120).assign(weight=lambda x: 1 + x["coin"])
    repeated = table.loc[table.index.repeat(table["weight"])].assign(id=lambda x: range(len(x)))
    options = {"method": "bt", "censoring": jc.CensoringModel("severe", family="exponential")}
    found = compare(censored(table, informative=True), weights="weight", **options)
    expected = compare(censored(repeated, informative=True), **options)
    assert_allclose(found.tidy()["estimate"], expected.tidy()["estimate"], rtol=1e-8)


def test_subgroups_of_censored_costs_are_the_analyses_of_their_subjects():
    table = cohort(1, 400)
    whole = compare(censored(table))
    by_level = whole.subgroups("severe").tidy().set_index("subgroup")
    for level in (0, 1):
        expected = compare(censored(table[table["severe"] == level])).tidy()[COLUMNS][:6]
        assert_allclose(by_level.loc[str(level), COLUMNS], expected, rtol=1e-8)


def test_a_subgroup_has_its_own_censoring_model_without_its_own_column():
    table = cohort(1, 400)
    found = compare(
        censored(table),
        method="bt",
        subgroup={"severe": 1},
        censoring=jc.CensoringModel("severe + risk"),
    )
    expected = compare(
        censored(table[table["severe"] == 1]), method="bt", censoring=jc.CensoringModel("risk")
    )
    assert_allclose(found.tidy()[COLUMNS], expected.tidy()[COLUMNS], rtol=1e-7)


def test_a_model_of_chances_takes_whole_totals_and_says_so():
    data, options = censored(cohort(1, 200)), {"adjust": WRONG, "model": {"cost": "two_part"}}
    result = compare(data, **options)
    assert "The model of cost needs whole totals" in result.summary()
    simple = compare(data, method="bt", **options)
    assert_allclose(result.tidy()[COLUMNS][:6:2], simple.tidy()[COLUMNS][:6:2], rtol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "risk", "method": "lin_total"}, "go with the methods"),
        ({"propensity": "risk", "variance": "chen"}, "variance='influence'"),
        ({"adjust": "time"}, "'time' is an outcome"),
        ({"subgroup": {"dead": 1}}, "'dead' is an outcome"),
        ({"subgroup": "luck < 0.5"}, "where luck is under 0.5: The horizon 3 is beyond follow-up"),
        ({"adjust": "I(luck < 0.02)", "method": "bt"}, "among those who are not censored"),
    ],
)
def test_what_censoring_rules_out_is_refused(options, message):
    with pytest.raises(jc.DataError, match=message):
        compare(censored(cohort(1, 200)), **options)
