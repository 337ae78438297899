"""What is compiled again, and the cache between runs."""

import os
import subprocess
import sys

import jax
import pytest

import jaxcost as jc
from tests.estimators import ESTIMATORS, Study, draw
from tests.samples import cost_data, sojourn_table, state_data, tied_table


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_few_subjects_fewer_and_other_times_compile_nothing(name, traces):
    call, rows = ESTIMATORS[name][0], draw(1).rows
    call(Study(rows[rows["id"] < 40])).tidy()
    traces.clear()
    call(Study(rows[rows["id"] < 38], t=1.2, m=2.0)).tidy()
    assert traces == []


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
def test_another_horizon_discount_utility_or_seed_compiles_nothing(traces):
    study, sojourns = jax.jit(jax.random.normal), sojourn_table(100, step=10)

    def run(subjects, horizon, discount, utility, seed):
        data = cost_data(tied_table(seed, subjects, arms=2), group="arm")
        jc.cost_effectiveness(data, horizon, comparator=0, discount=discount).bootstrap(100, seed)
        paths = state_data(sojourns[: 100 + subjects], time_unit="years")
        fit, utilities = jc.multistate(paths), {"well": 1, "ill": utility}
        fit.qal_survival([horizon], utilities)
        fit.present_value(
            horizon, state_costs={"ill": seed}, utilities=utilities, discount=discount
        )
        jc.monte_carlo(study, 50, seed)

    run(60, 8, 0.0, 0.5, 1)
    assert traces
    traces.clear()
    run(57, 6.5, 0.035, 0.7, 2)
    assert traces == []


def test_the_cache_is_used_and_does_no_harm(tmp_path):
    tied_table().to_csv(tmp_path / "t.csv", index=False)
    flags = [f"--{x}={x}" for x in ("id", "time", "cost", "stop")] + ["--event=dead", "--horizon=8"]

    def run(cache):
        command = [sys.executable, "-m", "jaxcost", "cea", tmp_path / "t.csv", *flags]
        variables = os.environ | {"JAXCOST_CACHE": str(cache)}
        done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return done.stdout

    first = run(tmp_path / "cache")
    kept = {x: x.stat().st_ino for x in (tmp_path / "cache").rglob("*.program")}
    assert kept
    assert run(tmp_path / "cache") == first
    assert {x: x.stat().st_ino for x in (tmp_path / "cache").rglob("*.program")} == kept
    for path in kept:
        path.write_bytes(path.read_bytes()[:100])
    assert run(tmp_path / "cache") == first
    assert not any(path.exists() and path.stat().st_size == 100 for path in kept)
    assert run(tmp_path / "t.csv" / "nowhere") == first


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    from jaxcost.compiling.folder import _processor

    (tmp_path / _processor()).mkdir()
    (tmp_path / _processor()).chmod(0o777)
    assert jc.enable_cache(tmp_path) is None
