"""Every table of amounts or times says its unit."""

import pytest

import jaxcost as jc
from tests.samples import ILLNESS_DEATH, UTILITIES


def units(table):
    return dict(zip(table["term"], table["unit"], strict=True))


def test_days_and_years_of_one_model_are_told_apart():
    model = jc.StateModel(ILLNESS_DEATH, "well", time_unit="days")
    mean = model.mean_qal(UTILITIES, 100).tidy()
    value = model.present_value(100, state_costs={"ill": 1}, utilities=UTILITIES)
    assert units(mean) == {"qal": "days"}
    assert units(value.effects()) == {"life": "years", "qaly": "years"}
    assert units(value.tidy()) == {"ill": "money", "total": "money"}
    assert mean["estimate"].item() == pytest.approx(365.25 * value.effects()["estimate"][1])
    assert model.qal_quantiles(0.5, UTILITIES).tidy()["unit"].item() == "days"
    assert "Time is in days" in str(model.occupancy(10))
    unknown = jc.StateModel(ILLNESS_DEATH, "well").time_in_states(100)
    assert set(unknown.tidy()["unit"]) == {"units of time"}


@pytest.mark.parametrize(
    ("options", "effect", "per"),
    [
        ({"effect": "life"}, "days", "life-day"),
        ({"effect": "life", "effect_unit": "years"}, "years", "life-year"),
        ({"effect": "qaly"}, "QALYs", "QALY"),
        ({"effect": "survival"}, "probability", "survivor"),
    ],
)
def test_costs_and_effects_by_arm(options, effect, per):
    trial = jc.simulate.trial_data(seed=0)
    found = jc.cost_effectiveness(trial, 1461, comparator="standard", **options)
    expected = {"cost": "money", "effect": effect, "icer": f"money per {per}"}
    assert found.tidy().attrs["unit"] == expected
    assert any(" effect " in x and x.endswith(effect) for x in str(found).splitlines())
    fit = jc.cost_regression(trial, "arm", 1461, outcome="effect", **options)
    assert fit.average().tidy()["unit"].item() == effect
