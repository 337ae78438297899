"""Fits to the same patients are joined, and fits to other patients are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

import jaxcost as jc
from jaxcost.inference.models.row_labels import same_times
from tests.progression import FREE, ILL, NEW, STANDARD, fit_both, value_of


def error(curves, **options):
    """Of the mean time after progression, on which the correlation bears most."""
    model = jc.partitioned_survival(curves, time_unit="years", **options)
    return model.time_in_states(profile=NEW).tidy()["se"][1]


def compared(models, profiles=(None, None)):
    values = dict(zip("ab", map(value_of, models, profiles), strict=True))
    return jc.compare_present_values(values, comparator="a", wtp=30_000)


def slopes(fit):
    """Of the new arm's mean, exp(intercept + effect) Γ(1 + scale), in the coefficients."""

    def mean(theta):
        return np.exp(theta[0] + theta[1]) * gamma(1 + np.exp(theta[2]))

    theta = fit.tidy()["estimate"].to_numpy()
    return np.array([mean(theta + x) - mean(theta - x) for x in 1e-5 * np.eye(3)]) / 2e-5


def test_the_error_is_that_of_each_patients_influence_on_both_fits(fits):
    first, second = (x.influence().to_numpy() @ slopes(x) for x in fits.values())
    assert_allclose(error(fits), np.linalg.norm(second - first), 1e-5)
    apart = np.sqrt(sum(slopes(x) @ x.vcov().to_numpy() @ slopes(x) for x in fits.values()))
    assert_allclose(error(fits, same_patients=False), apart, 1e-5)
    assert apart > 1.1 * error(fits)


def test_a_weight_refits_both_curves(model, trial):
    value = value_of(model, NEW)
    weights = np.ones(240)
    weights[:20], weights[20:40] = 0, 2
    curves = fit_both(trial.assign(weight=weights), weights="weight", variance="robust")
    again = value_of(jc.partitioned_survival(curves, time_unit="years"), NEW)
    assert value.influence().index.tolist() == trial.index.tolist()
    assert_allclose(value.as_function()(weights), again.tidy()["estimate"], 1e-3)


def test_the_bootstrap_and_normal_draws_keep_the_correlation(model):
    result = compared([model, model], [STANDARD, NEW])
    errors = result.tidy()["se"][:6]
    assert_allclose(result.probabilistic(4000).tidy()["se"][:6], errors, 0.08)
    assert_allclose(result.bootstrap(500).tidy()["se"][:6], errors, 0.12)


def test_ids_join_tables_in_any_order(trial, fits):
    shuffled = trial.sample(frac=1, random_state=0, ignore_index=True)
    curves = fit_both(trial, shuffled.astype({"id": str}), id="id")
    assert "share 240 patients, matched by id" in jc.partitioned_survival(curves).summary()
    assert_allclose(error(curves), error(fits), 1e-6)


def test_row_labels_join_a_shuffled_table_a_part_and_repeated_labels(trial, fits):
    assert_allclose(error(fit_both(trial, trial.sample(frac=1, random_state=0))), error(fits), 1e-6)
    assert_allclose(error(fit_both(trial.set_axis([*range(120)] * 2))), error(fits), 1e-6)
    assert "share 200 patients" in jc.partitioned_survival(fit_both(trial[40:], trial)).summary()


def test_two_trials_with_the_same_row_labels_are_not_joined(trial):
    curves = fit_both(trial, jc.simulate.progression_table(seed=1, subjects=120))
    with pytest.warns(jc.DataWarning, match="taken to be of different patients: the inner time"):
        assert error(curves) == error(curves, same_patients=False)
    with pytest.warns(jc.DataWarning, match="of them are followed longer for 'progression_free'"):
        assert jc.partitioned_survival(curves, same_patients=True).settings["joined"]


def test_two_trials_with_the_same_ids_are_refused_unless_told_apart(trial):
    other = jc.simulate.progression_table(seed=1, subjects=120)
    curves = fit_both(trial, other, id="id")
    with pytest.raises(jc.DataError, match=r"share 240 ids, but for .* same_patients=False"):
        jc.partitioned_survival(curves)
    apart = fit_both(trial, other.assign(id=other["id"] + 1000), id="id")
    assert_allclose(error(curves, same_patients=False), error(apart))
    each = [jc.partitioned_survival(curves, time_unit="years", same_patients=False)] * 2
    assert len(compared(each, [STANDARD, NEW]).influence()) == 480
    with pytest.raises(jc.DataError, match="cannot be matched: they share no id"):
        jc.partitioned_survival(apart, same_patients=True)


def test_tables_read_from_published_curves_are_not_joined(trial):
    tables = [trial.sort_values(["arm", x], ignore_index=True) for x in ("pfs_years", "os_years")]
    assert (tables[0]["pfs_years"] <= tables[1]["os_years"]).all()
    with pytest.warns(jc.DataWarning, match="sorted by time"):
        assert not jc.partitioned_survival(fit_both(*tables)).settings["joined"]
    assert jc.partitioned_survival(fit_both(tables[1])).settings["joined"]


def test_a_long_table_without_ids_is_not_silently_taken_as_independent(trial):
    with pytest.warns(jc.DataWarning, match=r"share no row label.*give both fits id="):
        jc.partitioned_survival(fit_both(trial, trial.set_axis(range(240, 480))))


def test_clusters_are_kept(trial):
    sites = trial.assign(site=trial["id"] % 60)
    curves = fit_both(sites, cluster="site")
    first, second = (x.influence().to_numpy() @ slopes(x) for x in curves.values())
    assert_allclose(error(curves), np.linalg.norm(second - first), 1e-5)
    assert len(value_of(jc.partitioned_survival(curves, time_unit="years"), NEW).influence()) == 60


@pytest.mark.parametrize("id", [None, "id"])
def test_a_model_for_each_arm_is_joined_in_a_comparison(trial, model, id):
    # Each arm has fits of its own to the whole table, so only the patients are shared.
    each = [
        jc.partitioned_survival(
            {k: x.at(arm) for k, x in fit_both(trial, id=id).items()}, time_unit="years"
        )
        for arm in (STANDARD, NEW)
    ]
    assert_allclose(
        compared(each).tidy()["se"], compared([model] * 2, [STANDARD, NEW]).tidy()["se"], 1e-6
    )


@pytest.mark.filterwarnings("ignore:The curves cross")
def test_arms_that_were_fitted_apart_are_independent(trial):
    parts = [x for _, x in trial.groupby("arm", observed=True)]
    each = [jc.partitioned_survival(fit_both(x, formula="1"), time_unit="years") for x in parts]
    table = compared(each).tidy()["se"]
    assert_allclose(table[4:6], np.hypot(table[:2].to_numpy(), table[2:4].to_numpy()))
    again = fit_both(parts[1].reset_index(drop=True), formula="1")
    with pytest.warns(jc.DataWarning, match="same row labels but other times"):
        renumbered = compared([each[0], jc.partitioned_survival(again, time_unit="years")])
    assert_allclose(renumbered.tidy()["se"], table)


def test_a_cost_regression_is_joined_by_id_and_otherwise_warned_of(trial, model):
    costs = jc.cost_regression(
        trial.assign(cost=1000 * trial["os_years"]), "1", cost="cost", id="id"
    )
    named = jc.partitioned_survival(fit_both(trial, id="id"), time_unit="years")
    joined = value_of(named, NEW, state_costs={ILL: costs})
    with pytest.warns(jc.DataWarning, match="survival fits have no ids"):
        apart = value_of(model, NEW, state_costs={ILL: costs})
    assert (len(joined.influence()), len(apart.influence())) == (240, 480)
    assert joined.tidy()["se"][0] > 1.05 * apart.tidy()["se"][0]


def test_a_known_law_may_stand_beside_a_fit(fits):
    mixed = jc.partitioned_survival({FREE: jc.Weibull(3, 1), ILL: fits[ILL]})
    found = mixed.time_in_states(40, profile=NEW).tidy()
    assert_allclose(found["se"][2], fits[ILL].restricted_mean(NEW, 40).tidy()["se"][0], 1e-6)


def test_fits_in_the_wrong_order_are_warned_of(fits):
    with pytest.warns(jc.DataWarning, match="seem to be in the wrong order"):
        jc.partitioned_survival({ILL: fits[ILL], FREE: fits[FREE]})


def test_a_profile_that_a_fixed_curve_cannot_follow_is_warned_of(fits):
    model = jc.partitioned_survival(fits | {ILL: fits[ILL].at(NEW)})
    with pytest.warns(jc.DataWarning, match="fixed at arm = new"):
        assert model.time_in_states(5, profile=STANDARD).warnings
    assert not model.time_in_states(5, profile=NEW).warnings


def test_ties_at_a_common_cut_off_do_not_make_two_arms_the_same_people():
    rng = np.random.default_rng(0)
    one, other = np.sort(np.minimum(rng.exponential(200, (2, 4000)), 3))
    assert (one == other).mean() > 0.98
    assert not same_times(one, other)
    assert same_times(one, one)
