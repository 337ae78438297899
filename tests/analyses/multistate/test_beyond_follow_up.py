"""What a multi-state fit says of the time after its follow-up, against SciPy's integrals."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxcost as jc


@pytest.fixture(scope="module")
def fitted():
    """A log-normal fit, its survival, and the end of its follow-up."""
    table = jc.StateModel({("well", "dead"): jc.LogNormal(4, 2)}, "well").sample(120, censoring=5.0)
    roles = {name: name for name in ("id", "start", "stop", "state", "to")}
    fit = jc.multistate(jc.StateData(table, time_unit="years", **roles), hazards="lognormal")
    table["dead"] = table["to"].notna()
    alone = jc.parametric_survival(table, time="stop", event="dead", family="lognormal")
    location, spread = alone.tidy()["estimate"]
    return fit, stats.lognorm(np.exp(spread), scale=np.exp(location)).sf


def later(function, end):
    return integrate.quad(function, 5, end)[0] / integrate.quad(function, 0, end, points=[5])[0]


def test_a_present_value_and_its_comparison_give_the_share_and_the_survivors(fitted):
    fit, alive = fitted
    treated = fit.with_hazard_ratios({("well", "dead"): 0.8})
    with pytest.warns(jc.DataWarning, match="still alive"):
        values = {
            "old": fit.present_value(40, state_costs={"well": lambda t: t}),
            "new": treated.present_value(40, state_costs={"well": 1}),
        }
    shares = later(lambda t: t * alive(t), 40), later(alive, 40)
    assert "{:.0%} of the cost and {:.0%} of the time alive".format(*shares) in str(values["old"])
    assert values["old"].warnings[0].startswith(f"{alive(40):.0%} of patients are still alive")
    gain = later(lambda t: alive(t) ** 0.8 - alive(t), 40)
    text = " ".join(str(jc.compare_present_values(values, comparator="old")).split())
    assert f"{gain:.0%} of the difference in time alive" in text


def test_a_mean_says_so_only_if_it_goes_beyond_follow_up(fitted):
    fit, alive = fitted
    assert f"{later(alive, 10):.0%} of the expected time" in str(fit.time_in_states(10))
    assert "Beyond" not in str(fit.time_in_states(5))
    with pytest.warns(jc.DataWarning, match=f"{alive(100):.0%} of .* alive after 100 years"):
        fit.time_in_states()


@pytest.mark.parametrize(
    ("utility", "said"), [(8, "is 8, but"), (jc.Uncertain(0.8, 0.3), "passes")]
)
def test_a_utility_above_full_health_is_warned_of(utility, said):
    model = jc.partitioned_survival({"well": jc.Exponential(1)})
    with pytest.warns(jc.DataWarning, match=said):
        model.present_value(9, state_costs={"well": 1}, utilities={"well": utility})
    with pytest.raises(jc.DataError, match="Keep an Uncertain outside"):
        model.present_value(9, state_costs={"well": lambda t: jc.Uncertain(1, 1) * t})
