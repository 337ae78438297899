"""Power and sample size. A resampled or simulated trial must be what the front door would find."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import jaxcost as jc
from jaxcost.analyses.costs.planned_trial import draw_arm
from jaxcost.analyses.decisions.sample_size import relative_error, search
from jaxcost.analyses.decisions.trials import Effort
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.jobs import replicate_key, seed_words
from jaxcost.inference.replicate_draws import draw_counts
from jaxcost.inference.resized import draw_resized, strata_of
from jaxcost.inference.samples import design
from simulations import power as study

ARMS = jc.simulate.DEMO_ARMS
ROLES = {"id": "id", "time": "time", "event": "dead", "cost": "cost", "group": "arm"}
DATED = ROLES | {"start": "start", "stop": "stop", "qaly": "qaly", "time_unit": "days"}
EFFORT = Effort(200, 0, "float64", Running())
FEW = {"replicates": 200}
DRAW = jax.jit(draw_arm, static_argnums=2)


def people(sizes=(120, 120), gains=(0, 1), seed=0):
    """One row a subject, with censoring. The horizon is 4."""
    rng, total = np.random.default_rng(seed), sum(sizes)
    gain = np.repeat(gains, sizes)
    death, lost = rng.exponential(3 + 6 * gain), rng.uniform(1, 12, total)
    table = {"id": np.arange(total), "arm": np.repeat(list("abc")[: len(sizes)], sizes)}
    table |= {"time": np.minimum(death, lost), "dead": 1 * (death < lost)}
    return pd.DataFrame(table | {"cost": rng.gamma(9, 100 + 20 * gain)})


def compare(table, **options):
    options = {"comparator": "a", "totals": "within_horizon", "wtp": 1000} | options
    return jc.cost_effectiveness(jc.CostData(table, **ROLES), 4, **options)


def key_of(trial, stream):
    return jax.random.fold_in(replicate_key(seed_words(0), np.uint32(trial)), stream)


def trials_of(source, sizes):
    """Each trial's estimates by arm, and their errors."""
    trials = source._trials(1)[0]
    return trials.run(np.array(sizes), np.eye(2 * len(sizes)), EFFORT)


def assert_front_door(result, values, errors):
    means = result.tidy()[: len(values)]
    assert_allclose(values, means["estimate"], rtol=1e-8)
    assert_allclose(errors, means["se"], rtol=1e-8)


def copies(table, unit, counts):
    """The table with each unit's rows so many times, as new subjects of new units."""
    drawn = np.repeat(np.unique(table[unit]), np.asarray(counts, int)[: table[unit].nunique()])
    rows = pd.DataFrame({unit: drawn, "copy": range(len(drawn))}).merge(table)
    return rows.assign(id=range(len(rows)))


@pytest.fixture(scope="module")
def pilot():
    return compare(people())


def test_draws_have_the_total_of_each_stratum_and_hold_the_smaller_ones(x64):
    stratum = np.arange(30) % 3 == 0
    plan, draw = design(30, 64, stratum), jax.jit(jax.vmap(draw_resized, (0, None, None)))
    keys = jax.random.split(jax.random.key(0), 2000)
    small, own, large = (
        np.array(draw(keys, plan, np.int32(totals)[plan.stratum[plan.members]]))
        for totals in ([7, 3], [20, 10], [50, 95])
    )
    for counts, totals in ((small, [7, 3]), (large, [50, 95])):
        assert (counts[:, :30] @ np.eye(2)[1 * stratum] == totals).all()
        assert not counts[:, 30:].any()
    assert (small <= own).all()
    assert (own <= large).all()
    assert_array_equal(own[0], draw_counts(keys[0], plan))
    assert_allclose(large[:, :30][:, stratum].var(axis=0).mean(), 95 * 0.1 * 0.9, rtol=0.04)


def test_a_resampled_trial_is_the_analysis_of_copied_subjects(pilot, x64):
    table, sizes = people(), [100, 128]
    values, errors = trials_of(pilot, sizes)
    parts = [
        copies(own, "id", draw_resized(key_of(3, at), design(120, 128), np.full(128, size, "i4")))
        for at, (size, (_, own)) in enumerate(zip(sizes, table.groupby("arm"), strict=True))
    ]
    trial = compare(pd.concat(parts).assign(id=range(228)))
    assert trial.follow_up()["subjects"].tolist() == sizes
    assert_front_door(trial, values[3], errors[3])


def test_clusters_that_span_the_arms_are_drawn_whole(x64):
    table = people().assign(site=np.arange(240) % 60)
    clustered = compare(table, cluster="site")
    values, errors = trials_of(clustered, [120, 120])
    counts = draw_resized(key_of(0, 0), design(60, 64), np.full(64, 60, "i4"))
    assert_front_door(compare(copies(table, "site", counts), cluster="copy"), values[0], errors[0])
    assert clustered.power(110, **FEW)["clusters"].item() == 55
    found = clustered.sample_size(net_benefit=400, **FEW).iloc[0]
    assert 2 * found["clusters"] == found["subjects"]
    with pytest.raises(jc.DataError, match="resampled together"):
        clustered.power({"a": 100, "b": 200})
    with pytest.raises(jc.DataError, match="counts subjects and not clusters"):
        clustered.power(2)


def test_few_clusters_within_arms_are_counted_and_warned_of():
    with pytest.warns(jc.DataWarning, match="only 12 clusters"):
        clustered = compare(people().assign(site=np.arange(240) // 10), cluster="site")
    with pytest.warns(jc.DataWarning) as caught:
        table = clustered.power([54, 400], **FEW)
    assert table["clusters"].tolist() == [10, 80]
    assert table.attrs["warnings"] == tuple(str(x.message) for x in caught)
    assert "tells the variance" in table.attrs["warnings"][0]
    assert "only 5 subjects or clusters" in table.attrs["warnings"][-1]


def test_power_is_near_the_normal_formula_and_is_the_level_with_no_benefit(pilot):
    table = pilot.power(subjects=[120, 60, 240], wtp=[800, 1000], replicates=4000)
    assert table["subjects"].tolist() == [120, 60, 240] * 2
    benefit = pilot.net_benefit([800, 1000]).loc[[0, 0, 0, 1, 1, 1]].reset_index()
    assert_allclose(table["net_benefit"], benefit["estimate"])
    z = benefit["estimate"] / benefit["se"] * np.sqrt(table["subjects"] / 120)
    assert (np.abs(table["power"] - norm.cdf(z - 1.96)) < 4 * table["mc_se"]).all()
    assert table.attrs["warnings"] == ()
    null = pilot.power(1000, net_benefit=0, replicates=4000).iloc[0]
    assert abs(null["power"] - 0.025) < 3 * null["mc_se"]


def test_three_unequal_arms_with_the_comparator_in_the_middle():
    result = compare(people((120, 120, 120), (1, 0, 1)), comparator="b", level=0.9)
    table = result.power({"c": [40, 80], "a": [50, 100], "b": 60}, [900, 1000], **FEW)
    assert table["group"].tolist() == ["a vs b"] * 4 + ["c vs b"] * 4
    assert table["subjects"].tolist() == [50, 100, 50, 100, 40, 80, 40, 80]
    assert table["total"].tolist() == [150, 240] * 4
    contrast = np.array([[0, 0, 1, -900, -1, 900.0]])
    values, errors = result._trials(1)[0].run(np.array([100, 60, 80]), contrast, EFFORT)
    assert table["power"][5] == np.mean(values - norm.ppf(0.95) * errors > 0)
    assert jc.plot_power(table).get_xlabel() == "Subjects in all arms"
    pyplot.close("all")


def test_failed_trials_count_as_without_success(pilot):
    with pytest.warns(jc.DataWarning) as caught:
        found = pilot.power(3, net_benefit=1e9, **FEW).iloc[0]
    assert found["failed"] > 0
    assert_allclose(found["power"], 1 - found["failed"] / 200)
    assert f"{found['failed']} gave no estimate" in str(caught[0].message)
    assert "at the horizon in one arm" in str(caught[-1].message)


def test_the_size_for_a_power_has_that_power(pilot):
    found, benefit = pilot.sample_size(0.9, replicates=4000).iloc[0], pilot.net_benefit().iloc[0]
    assert pilot.power(found["subjects"], replicates=4000)["power"].item() == found["power"]
    assert 0.9 <= found["power"] < 0.91
    sizes = 120 * ((1.96 + 1.2816) * benefit["se"] / benefit[["upper", "estimate", "lower"]]) ** 2
    assert abs(found["subjects"] - sizes["estimate"]) < 3 * found["mc_se"] < 0.1 * found["subjects"]
    assert_allclose(
        [found["pilot_lower"], found["pilot_upper"]], sizes.iloc[[0, 2]].tolist(), atol=1
    )


def test_no_size_will_do_for_a_loss_and_a_tiny_benefit_is_extrapolated(pilot):
    with pytest.warns(jc.DataWarning, match="no size will do"):
        table = pilot.sample_size(wtp=[0, 1000], net_benefit=[-5, 1], **FEW)
    error = pilot.net_benefit()["se"].item()
    assert_allclose(table["subjects"], [np.inf, 120 * (2.80159 * error) ** 2], rtol=1e-4)
    assert "normal formula" in table["note"][1]
    assert "pilot_lower" not in table


def test_the_search_finds_steps_and_gives_up_on_a_ceiling():
    assert search(lambda n: 1.0 * (n >= 137), 5, 5000, 0.8, 0.95, 2000) == 137
    assert search(lambda n: 1.0, 900, 5000, 0.8, 0.95, 2000) == 2
    assert search(lambda n: 0.79, 100, 5000, 0.8, 0.95, 2000) is None


def test_the_error_of_a_size_covers():
    """Nested normal trials, whose exact size is 196.2."""
    rng, n, errors = np.random.default_rng(0), np.arange(1, 401), []
    for _ in range(300):
        z = np.cumsum(rng.normal(0.2, 1, (500, 400)), axis=1) / np.sqrt(n)
        power = np.append(0, (z > 1.96).mean(axis=0)).item
        size = search(power, 150, 300, 0.8, 0.95, 500)
        errors.append((size - 196.2) / (size * relative_error(power, size, 0.8, 500)))
    assert 0.91 < np.mean(np.abs(errors) < 1.96) < 0.98


def test_a_doubtful_pilot_is_warned_of_unless_the_benefit_is_given(pilot):
    icer = pilot.icers()["icer"].item()
    with pytest.warns(jc.DataWarning, match="even its sign is in doubt"):
        assert np.isinf(pilot.sample_size(wtp=1.3 * icer, **FEW)["pilot_upper"].item())
    assert pilot.power(200, 1.3 * icer, net_benefit=100, **FEW).attrs["warnings"] == ()


def test_a_thin_horizon_is_warned_of():
    table = people()
    late = table.index[(table["arm"] == "a") & (table["time"] >= 4)][6:]
    table.loc[late, ["time", "dead"]] = 3.0, 1
    with pytest.warns(jc.DataWarning, match="Few subjects"):
        thin = compare(table)
    with pytest.warns(jc.DataWarning, match="follows only 6 to the horizon in arm 'a'"):
        thin.power(1000, **FEW)


def test_other_intervals_change_nothing_and_are_warned_of_if_they_differ(pilot):
    wider = replace(pilot._estimates, analytic=2 * pilot._estimates.analytic)
    with pytest.warns(jc.DataWarning, match="1.41 times as far.*less power"):
        table = replace(pilot, _estimates=wider).power(100, net_benefit=400, **FEW)
    assert table.equals(pilot.power(100, net_benefit=400, **FEW))
    assert pilot.bootstrap(2000).power(100, **FEW).equals(pilot.power(100, **FEW))


def test_a_checkpoint_resumes_and_chunks_change_nothing(pilot, tmp_path):
    plain = pilot.power([50, 100], **FEW)
    for _ in range(2):
        assert pilot.power([50, 100], checkpoint=tmp_path, **FEW).equals(plain)
    assert sorted(x.name for x in tmp_path.iterdir()) == ["100-100", "50-50"]
    assert pilot.power(100, **FEW)["power"].item() == plain["power"][1]


def test_a_regression_draws_each_arm_at_its_own_size(x64):
    def fit(table):
        data = jc.CostData(table, **ROLES)
        model = jc.cost_regression(data, "arm", 4, totals="within_horizon")
        return model.cost_effectiveness(comparator="a", wtp=1000)

    table = people((110, 125))
    result = fit(table)
    values, errors = trials_of(result, [128, 100])
    plan = result._estimates.samples[0].design
    assert strata_of(result._estimates.samples).subjects.tolist() == [110, 125]
    counts = draw_resized(key_of(0, 0), plan, np.int32([128, 100])[plan.stratum[plan.members]])
    trial = copies(table, "id", counts)
    assert trial.groupby("arm").size().tolist() == [128, 100]
    assert_front_door(fit(trial), values[0], errors[0])


def test_present_values_are_resampled_as_one_group_and_known_laws_refused():
    def compared(values):
        return jc.compare_present_values(values, comparator="a", wtp=1000)

    paths = jc.StateData.from_events(
        people(), id="id", initial="alive", events={"dead": ("time", "dead")}, absorbing=["dead"]
    )
    fit, costs = jc.multistate(paths, "arm"), {"state_costs": {"alive": 100}}
    result = compared({x: fit.present_value(4, profile={"arm": x}, **costs) for x in "ab"})
    with pytest.warns(jc.DataWarning, match="2 times `subjects` in all"):
        found = result.power(60, replicates=500).iloc[0]
    benefit = result.net_benefit().iloc[0]
    expected = norm.cdf(benefit["estimate"] / benefit["se"] / np.sqrt(2) - 1.96)
    assert abs(found["power"] - expected) < 3 * found["mc_se"]

    law = jc.StateModel({("alive", "dead"): jc.Exponential(0.5)}, "alive")
    known = {x: law.present_value(4, state_costs={"alive": c}) for x, c in (("a", 1), ("b", 2))}
    with pytest.warns(jc.DataWarning, match="effects are equal"):
        result = compared(known)
    with pytest.raises(jc.DataError, match="no pilot to resample"):
        result.power(100)


@pytest.mark.filterwarnings("ignore:Costs are very skewed")
@pytest.mark.parametrize("effect", ["qaly", "life"])
def test_a_simulated_trial_is_the_analysis_of_its_table(effect, x64):
    options = {"comparator": "standard", "effect": effect, "discount": 0.05}
    options |= {"effect_discount": 0.02, "compounding": "annual"}
    plan, sizes, draw = jc.PlannedTrial(ARMS, 1461, **options), [200, 195], DRAW
    values, errors = trials_of(pickle.loads(pickle.dumps(plan)), sizes)
    unit = {"effect_unit": "years"} if effect == "life" else {}
    for trial in range(3):
        tables = []
        for at, (label, law) in enumerate(ARMS.items()):
            time, event, (who, start, stop, cost), qaly = jax.device_get(
                draw(key_of(trial, at), law, 200)
            )
            table = {"id": 200 * at + who, "arm": label, "time": time[who], "dead": 1 * event[who]}
            table |= {"start": start, "stop": stop, "cost": cost, "qaly": qaly.amount}
            tables.append(pd.DataFrame(table)[(who < sizes[at]) & ((cost != 0) | (stop > start))])
        whole = pd.concat(tables, ignore_index=True).astype(
            {"arm": pd.CategoricalDtype(list(ARMS))}
        )
        data = jc.CostData(whole, **DATED)
        result = jc.cost_effectiveness(data, 1461, **options, **unit)
        assert_front_door(result, values[trial], errors[trial])
    bias = values.mean(axis=0) - plan._trials(1)[0].means
    assert (np.abs(bias) < 3.5 * values.std(axis=0) / np.sqrt(len(values))).all()


def test_a_designs_size_has_its_power():
    found = study.PLAN.sample_size(wtp=90_000, **FEW).iloc[0]
    assert (
        study.PLAN.power([found["subjects"], 200], 90_000, **FEW)["power"][0]
        == found["power"]
        >= 0.8
    )


@pytest.mark.filterwarnings("ignore:The pilot tells the variance")
def test_resampled_pilots_have_the_power_of_whole_trials():
    table = study.check((100, 200), trials=600, pilots=10, pilot_size=200, each=200, loops=0)
    assert (table["errors"].abs() < 3).all()


def test_the_plot_has_a_line_for_each_wtp_or_each_size(pilot):
    table = pilot.power([200, 50, 100], [800, 1000], **FEW)
    lines = jc.plot_power(table, target=None).lines
    assert [x.get_label() for x in lines] == ["800", "1,000"]
    assert_array_equal(lines[1].get_xydata(), table.loc[[4, 5, 3], ["subjects", "power"]])
    assert len(jc.plot_power(table, against="wtp").lines) == 4
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.power(100.5), "whole number"),
        (lambda x: x.power([]), "at least one"),
        (lambda x: x.power(10**7), "limit is 1,000,000"),
        (lambda x: x.power({"a": 100}), "each arm once"),
        (lambda x: x.power({"a": [9, 10], "b": [9, 10, 11]}), "as many as"),
        (lambda x: x.power(100, net_benefit=[1, 2]), "one for each wtp"),
        (lambda x: x.power(100, checkpoint=3), "path of a folder"),
        (lambda x: x.sample_size(80), "write 0.8"),
        (lambda x: x.sample_size(0.02), "no more than chance"),
        (lambda x: x.sample_size(0.999), "10,000 replicates"),
        (lambda x: compare(people(), wtp=None).power(100), "Give a willingness"),
        (lambda x: jc.plot_power(x.net_benefit()), "table that power"),
        (lambda x: jc.PlannedTrial({"a": 1, "b": 2}, 9, comparator="a"), "ArmDesign"),
        (lambda x: jc.PlannedTrial(ARMS, 1461, comparator="old"), "not among the arms"),
        (lambda x: jc.PlannedTrial(ARMS, 3000, comparator="new"), "longest follow-up is"),
        (lambda x: jc.PlannedTrial(ARMS, 1461, comparator="new").power(99), "Give a willingness"),
    ],
)
def test_bad_arguments_are_refused(pilot, call, message):
    with pytest.raises(jc.DataError, match=message):
        call(pilot)


def test_a_horizon_in_years_is_warned_of():
    with pytest.warns(jc.DataWarning, match="read as 4 days"):
        jc.PlannedTrial(ARMS, 4, comparator="new")
