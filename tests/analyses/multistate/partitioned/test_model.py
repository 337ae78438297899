"""What a partitioned model refuses, and how it shows itself."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import jaxcost as jc
from tests.progression import FREE, ILL, NEW, UTILITIES, fit_both, value_of

LAW = jc.Exponential(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition_costs": {(FREE, ILL): 1}}, "do not say how many.*progressing="),
        ({"transition_costs": {(ILL, "dead"): 1}}, "give it as death_cost"),
        ({"transition_costs": {(FREE, "dead"): 1, (ILL, "dead"): 2}}, "progressing="),
        ({"qaly_losses": {ILL: 0.1}}, "do not give the QALY loss of progressed"),
        ({"state_costs": {ILL: jc.Schedule(1, every=0.1)}}, "only the first state can have"),
        ({"utilities": {FREE: 1, ILL: jc.SinceEntry({0: 0.5, 1: 0.4})}}, "how long each has been"),
        ({"state_costs": {"progresed": 1}}, "Did you mean 'progressed'"),
        ({"state_costs": {ILL: "much"}}, "The cost of progressed"),
        ({"state_costs": None}, "Give some costs"),
        ({"profile": None}, "has covariates: give 'arm' in profile="),
        ({"profile": {"arm": ["new", "standard"]}}, "one at a time"),
        ({"discount": 3.5}, "discount"),
    ],
)
def test_amounts_that_cannot_be_valued_are_refused(model, options, message):
    with pytest.raises(jc.DataError, match=message):
        value_of(model, **{"profile": NEW} | options)


def test_questions_that_the_curves_leave_open_are_refused(model):
    for question in (model.qal_survival, model.qal_density, model.qal_quantiles):
        with pytest.raises(jc.DataError, match="not its distribution"):
            question([0.5], UTILITIES, profile=NEW)
    with pytest.raises(jc.DataError, match="no transition probabilities"):
        model.transition_probabilities([1], profile=NEW)
    with pytest.raises(jc.DataError, match="so heavy a tail"):
        jc.partitioned_survival({"alive": jc.LogLogistic(2, 0.9)}).time_in_states()


@pytest.mark.parametrize(
    ("curves", "options", "message"),
    [
        ([LAW, LAW], {}, "must be a dictionary"),
        ({FREE: LAW, "dead": LAW}, {}, "overall survival to the last living state"),
        ({FREE: 0.5}, {}, "cannot be a float"),
        ({FREE: jc.Discrete([1], [1])}, {}, "smooth curve"),
        ({FREE: LAW, ILL: LAW}, {"progressing": 80}, "share from 0 to 1"),
        ({FREE: LAW, ILL: LAW}, {"progressing": {ILL: 0.5}}, "no living state follows"),
        ({FREE: LAW}, {"same_patients": "id"}, "True, False or None"),
    ],
)
def test_bad_curves_and_options_are_refused(curves, options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.partitioned_survival(curves, **options)


def test_curves_that_end_with_follow_up_and_mixed_units_are_refused(trial):
    with pytest.raises(jc.DataError, match="end with follow-up"):
        jc.partitioned_survival({ILL: jc.kaplan_meier(trial, time="os_years", event="dead")})
    with pytest.raises(jc.DataError, match="units of time differ"):
        jc.partitioned_survival(fit_both(trial, time_unit="years"), time_unit="months")


def test_a_profile_that_changes_nothing_is_warned_of(fits):
    fixed = jc.partitioned_survival({k: x.at(NEW) for k, x in fits.items()}, time_unit="years")
    with (
        pytest.warns(jc.DataWarning, match="No curve or cost depends on 'arm'"),
        pytest.warns(jc.DataWarning, match="one curve is fixed at arm = new"),
    ):
        value_of(fixed, {"arm": "standard"})


def test_the_plot_stacks_the_occupancy(model):
    ax = model.plot(profile=NEW, horizon=10)
    table = model.occupancy([10], profile=NEW).tidy()
    tops = [x.get_paths()[0].vertices for x in ax.collections]
    assert_allclose([x[x[:, 0] == 10, 1].max() for x in tops], table["estimate"].cumsum())
    assert "beyond the data" in [x.get_text() for x in ax.get_legend().get_texts()]
    assert not table["identified"].any()
    plt.close(ax.figure)


def test_a_model_and_its_results_pickle_and_report(model, tmp_path):
    value = value_of(pickle.loads(pickle.dumps(model)), NEW)
    assert pickle.loads(pickle.dumps(value)).tidy().equals(value_of(model, NEW).tidy())
    assert value.settings["curves"][ILL]["time"] == "os_years"
    page = value.report(tmp_path / "value.html").read_text()
    for words in ("partitioned survival", "share 240 patients", "rests on extrapolation", "Woods"):
        assert words in page


def test_simulated_trials_have_their_true_curves():
    design = jc.simulate.ProgressionDesign(shortest_follow_up=99, longest_follow_up=99)
    table = jc.simulate.progression_table(0, 200_000, {"all": design})
    truth = jc.simulate.progression_truth(design)
    for column, law in zip(("pfs_years", "os_years"), truth.curves.values(), strict=True):
        spent = np.sort((law.rate * table[column]) ** law.shape)
        assert_allclose(-np.expm1(-spent), np.linspace(0, 1, len(spent)), atol=0.004)
    assert (table["pfs_years"] <= table["os_years"]).all()
    assert_allclose((table["pfs_years"] < table["os_years"]).mean(), truth.progressing, atol=0.003)
    with pytest.raises(jc.DataError, match="median_pfs must be below"):
        jc.simulate.progression_table(arms={"bad": jc.simulate.ProgressionDesign(median_pfs=3)})
