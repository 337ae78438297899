"""Tests between nested multi-state fits, against the same tests of each transition alone."""

import numpy as np
import pytest

import jaxcost as jc
from tests.samples import sojourn_table, state_data

ILL, DEATH = ("well", "ill"), ("ill", "dead")
ROWS = sojourn_table(300).assign(x=lambda t: np.cos(t["id"]), z=lambda t: t["id"] % 2)
PATHS = state_data(ROWS)


def statistics(table):
    return table.set_index("test")["statistic"]


def alone(pair, formula):
    own = ROWS[ROWS["state"] == pair[0]]
    own = own.assign(length=own["stop"] - own["start"], moved=own["to"] == pair[1])
    return jc.cox(own, formula, time="length", event="moved")


def test_cox_hazards_add_the_transitions_own_tests():
    small = jc.multistate(PATHS, {ILL: "x"})
    large = jc.multistate(PATHS, {ILL: "x + z", DEATH: "x"})
    expected = statistics(alone(ILL, "x + z").compare(alone(ILL, "x")))
    expected += statistics(alone(DEATH, "x").tests())[expected.index]
    for found in (small.compare(large), large.compare(small)):
        np.testing.assert_allclose(statistics(found), expected, rtol=1e-6)
        assert found["df"].tolist() == [2, 2]


def test_a_shared_coefficient_is_nested_in_separate_ones():
    formulas = {ILL: "x", DEATH: "x"}
    shared, apart = (jc.multistate(PATHS, formulas, shared=x) for x in ("x", ()))
    (a, se_a), (b, se_b) = (alone(x, "x").tidy().loc[0, ["estimate", "se"]] for x in formulas)
    found = statistics(shared.compare(apart))
    assert found["Wald"] == pytest.approx((a - b) ** 2 / (se_a**2 + se_b**2), rel=1e-6)
    assert found["likelihood ratio"] == pytest.approx(found["Wald"], rel=0.05)
    with pytest.raises(jc.DataError, match="not nested"):
        jc.multistate(PATHS, {ILL: "x"}).compare(
            jc.multistate(PATHS, {ILL: "x + z", DEATH: "x"}, shared="x")
        )


def test_families_are_compared_by_their_likelihoods_alone():
    small, large = (jc.multistate(PATHS, hazards=x) for x in ("exponential", "weibull"))
    found = small.compare(large)
    assert found[["test", "df"]].to_numpy().tolist() == [["likelihood ratio", 3]]
    assert found["statistic"].item() == pytest.approx(small.aic - large.aic + 6)


def test_fits_that_are_not_nested_are_refused():
    fit = jc.multistate(PATHS, hazards="exponential")
    others = {
        "not nested": jc.multistate(PATHS, {ILL: "x"}),
        "differ in paths": jc.multistate(state_data(ROWS[ROWS["id"] > 5]), hazards="weibull"),
        "of one size": fit,
        "only with another": alone(ILL, "x"),
    }
    for message, other in others.items():
        with pytest.raises(jc.DataError, match=message):
            fit.compare(other)
