"""Splines, cure models and the Gompertz and gamma families as the hazards of transitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc

FAMILIES = {
    ("well", "ill"): jc.Cure("weibull"),
    ("well", "dead"): "gompertz",
    ("ill", "dead"): jc.Spline(1, "odds"),
}
PROFILE, HORIZON = {"x": 1}, 25


@pytest.fixture(scope="module")
def rows():
    rng, size = np.random.default_rng(0), 500
    x, lost = np.arange(size) % 2, rng.uniform(6, 12, size)
    onset = np.where(rng.random(size) < 0.3, np.inf, rng.weibull(1.5, size) * (2 + x))
    death = rng.weibull(1.3, size) * 12
    left = np.minimum(onset, death)
    to = np.where(left > lost, None, np.where(onset < death, "ill", "dead"))
    common = {"id": np.arange(size), "x": x}
    well = pd.DataFrame(common | {"start": 0.0, "stop": np.minimum(left, lost), "to": to})
    end = well["stop"] + rng.lognormal(0.5, 0.8, size)
    ill = well.assign(start=well["stop"], stop=np.minimum(end, lost))
    ill["to"] = np.where(end < lost, "dead", None)
    return pd.concat([well.assign(state="well"), ill.assign(state="ill")[to == "ill"]])


def paths(rows):
    roles = {x: x for x in ("id", "start", "stop", "state", "to")}
    return jc.StateData(rows.reset_index(drop=True), **roles, time_unit="years")


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_they_equal_separate_fits_and_a_numerical_integral(rows, clock):
    fit = jc.multistate(paths(rows), "x", hazards=FAMILIES, clock=clock)
    edges, spent = np.linspace(0, HORIZON, 5001), {}
    for (state, to), family in FAMILIES.items():
        own = rows[rows["state"] == state].assign(moved=lambda x, to=to: x["to"] == to)
        if clock == "reset":
            own = own.assign(start=0.0, stop=own["stop"] - own["start"])
        columns = {"time": "stop", "event": "moved", "entry": "start", "family": family}
        form = {"covariates": "ph"} if to == "ill" else {}
        alone = jc.parametric_survival(own, "x", **columns, **form)
        terms = fit.tidy().query(f"transition == '{state} → {to}'")
        assert_allclose(terms[["estimate", "se"]], alone.tidy()[["estimate", "se"]], rtol=1e-6)
        if family == "gompertz":  # Its shape may be negative, unlike the Weibull's.
            assert_allclose(terms["lower"], alone.tidy()["lower"], rtol=1e-5)
        curve = alone.predict(PROFILE, edges, kind="cumulative_hazard")
        spent[state, to] = curve.tidy()["estimate"].to_numpy()

    well = np.exp(-spent["well", "ill"] - spent["well", "dead"])
    falling = np.diff(spent["well", "ill"]) * (well[1:] + well[:-1]) / 2
    middle = (spent["ill", "dead"][1:] + spent["ill", "dead"][:-1]) / 2
    if clock == "reset":
        ill = np.append(0, np.convolve(falling, np.exp(-middle))[: len(falling)])
    else:
        ill = np.append(0, np.cumsum(falling * np.exp(middle))) * np.exp(-spent["ill", "dead"])
    found = fit.occupancy([3, 20], profile=PROFILE).tidy().set_index("state")["estimate"]
    assert_allclose([found["well"], found["ill"]], [x[[600, 4000]] for x in (well, ill)], atol=2e-5)
    value = fit.present_value(
        HORIZON, profile=PROFILE, discount=0.03, state_costs={"well": 100, "ill": 1000}
    )
    rate = (100 * well + 1000 * ill) * np.exp(-0.03 * edges)
    total = value.tidy().set_index("term").loc["total"]
    assert_allclose(total["estimate"], np.trapezoid(rate, edges), rtol=5e-5)
    assert 0.02 < total["se"] / total["estimate"] < 0.2


def test_a_mean_over_all_of_life_is_refused_if_some_are_cured(rows):
    well = rows[rows["state"] == "well"].assign(
        to=lambda x: np.where(x["to"] == "ill", "dead", None)
    )
    fit = jc.multistate(paths(well), hazards=jc.Cure("weibull"))
    with pytest.raises(jc.DataError, match="Give a horizon"):
        fit.mean_qal({"well": 1})
    table = well.assign(dead=well["to"] == "dead")
    alone = jc.parametric_survival(table, time="stop", event="dead", family=jc.Cure("weibull"))
    with pytest.warns(jc.DataWarning, match="still alive.*partitioned_survival"):
        found = fit.mean_qal({"well": 1}, 60).tidy()
    own = alone.restricted_mean(None, 60).tidy()
    assert_allclose(found[["estimate", "se"]][-1:], own[["estimate", "se"]], rtol=1e-5)
    with pytest.raises(jc.DataError, match="one cure fraction"):
        jc.multistate(paths(well), hazards=jc.Cure("weibull", "x"))
